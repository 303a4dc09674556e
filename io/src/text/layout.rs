//! Works out a delimited table's delimiter, header and columns from its first lines.

use std::sync::Arc;

use super::beside::SideSettings;
use super::body::Parts;
use super::column::Content;
use super::missing::Missing;
use super::sampling::Sampling;
use super::split::{Line, Row, Split};
use super::{Column, Decimal, TableOptions, cell, header};

pub(crate) struct Layout {
    pub delimiter: u8,
    /// One for each cell of a row. Their roles are not settled yet.
    pub columns: Vec<Column>,
    /// The line of the names, and the first line of data.
    pub header_line: Option<u64>,
    pub first_row: u64,
    pub sampling: Option<Sampling>,
    /// The decimal mark, if the layout rests on one.
    pub decimal: Option<Decimal>,
    /// What was assumed or left out that the user should know.
    pub doubts: Vec<String>,
}

impl Layout {
    /// Returns `None` if the lines hold no row of numbers.
    pub fn of(head: &[Line], options: &TableOptions) -> Option<Self> {
        let missing = Arc::new(Missing::new(&options.missing));
        let below = &head[head.partition_point(|(line, _)| Some(*line) <= options.header_line)..];
        let mut split = options.delimiter.map_or_else(
            || Split::best(below),
            |delimiter| Split::new(below, delimiter),
        );
        let beside = SideSettings::take(&mut split);
        let parts = Parts::of(&split, &missing)?;
        if let Some(end) = parts.end_of_earlier_table() {
            return Self::of(
                &head[..head.partition_point(|(line, _)| *line <= end)],
                options,
            );
        }
        if options.delimiter.is_some() || !parts.is_one_column_with_commas(options.dialect) {
            return Some(Self::new(
                head,
                &parts,
                &beside,
                options.header_line,
                &missing,
            ));
        }
        let single = Split::new(below, b';');
        let mut layout = Self::new(
            head,
            &Parts::of(&single, &missing)?,
            &beside,
            options.header_line,
            &missing,
        );
        let doubt =
            "each line is taken as one number with a decimal comma; --decimal point makes it two";
        layout.decimal = Some(Decimal::Comma);
        layout
            .doubts
            .extend(options.dialect.decimal.is_none().then(|| doubt.into()));
        Some(layout)
    }

    fn new(
        head: &[Line],
        parts: &Parts<'_>,
        beside: &SideSettings,
        header_line: Option<u64>,
        missing: &Arc<Missing>,
    ) -> Self {
        let (delimiter, first_row, samples) = (
            parts.split.delimiter,
            parts.body[0].line,
            parts.samples(missing),
        );
        // Below names that were given, only rows that describe the columns are no data.
        let unasked = parts
            .above()
            .iter()
            .find(|row| header_line.is_some() && row.has_number() && !header::is_units(row));
        let first_row = unasked.map_or(first_row, |row| row.line);
        let shaped = parts
            .body
            .iter()
            .filter(|row| row.cells.len() == parts.numeric.len());
        let used = shaped.map(Row::used).max().unwrap_or(0);

        let given = head
            .iter()
            .find(|(line, _)| Some(*line) == header_line)
            .map(|line| header::uncommented(line, delimiter));
        let comments = header::commented(head, first_row, delimiter, used);
        let mut commented = Vec::from_iter(&comments);
        let commented_units = header::pass_descriptions(&mut commented, |_| true);
        let (header, units) = match (header_line, parts.names) {
            (Some(_), below) => (
                given.as_ref(),
                parts.units.or(below).filter(|row| header::is_units(row)),
            ),
            (None, Some(names)) => (Some(names), parts.units),
            (None, None) => (commented.pop(), parts.units.or(commented_units)),
        };
        let names = names(header, parts, &samples, used);

        let column = |index: usize| {
            let cells = samples
                .iter()
                .map(|row| (row.line, row.cells.get(index).cloned().unwrap_or_default()));
            let unit = units.and_then(|row| row.cells.get(index));
            let unit_is_number = unit.is_some_and(|text| cell::is_number(text));
            let [name, unit] =
                [names.get(index), unit].map(|text| text.map(|text| cell::text(text).into_owned()));
            let mut column = Column::new(index, name, unit, cells.collect(), missing);
            if beside.columns.contains(&index) || (column.is_blank() && unit_is_number) {
                column.content = Content::Other;
            }
            column
        };
        let columns =
            Vec::from_iter((0..used.max(names.len().min(parts.numeric.len()))).map(column));
        let settings = [
            settings_above(head, first_row, delimiter),
            settings_across(header, units),
            beside.lines.clone(),
        ];
        let doubts = [
            misfit_of_names(header, &names, parts, &columns).filter(|_| header_line != Some(0)),
            numbers_above(parts, header),
        ];
        Self {
            delimiter,
            columns,
            header_line: header.map(|row| row.line),
            first_row,
            sampling: Sampling::stated(&settings.concat()),
            decimal: None,
            doubts: doubts.into_iter().flatten().collect(),
        }
    }
}

/// The name of each column, as far as there are names.
fn names(header: Option<&Row>, parts: &Parts<'_>, samples: &[&Row], used: usize) -> Vec<Vec<u8>> {
    let Some(header) = header else {
        return (0..used)
            .map(|index| label_before(samples, index).unwrap_or_default())
            .collect();
    };
    let mut names = header.cells[..header.used()].to_vec();
    if parts.split.delimiter == b' ' && names.len() > used {
        header::join_units(&mut names);
    }
    if used > 2 && names.len() + 1 == used && header.cells.len() < used && parts.has_row_names(used)
    {
        names.insert(0, Vec::new());
    }
    names
}

/// The name of a column that has a label before it on every row, as in `temp: 21.5`.
fn label_before(samples: &[&Row], index: usize) -> Option<Vec<u8>> {
    let is_constant = |at: usize| {
        samples
            .iter()
            .all(|row| row.cells.get(at) == samples[0].cells.get(at))
    };
    let cell = |at: usize| samples.first()?.cells.get(at).filter(|_| is_constant(at));
    match &cell(index.checked_sub(1)?)?[..] {
        b":" | b"=" => cell(index.checked_sub(2)?).cloned(),
        [name @ .., b':' | b'='] => Some(name.to_vec()),
        _ => None,
    }
}

/// The lines above the data. A comma that is no delimiter may be a decimal mark.
fn settings_above(head: &[Line], first_row: u64, delimiter: u8) -> Vec<(u64, String)> {
    let setting = |(line, text): &Line| match cell::text(text) {
        text if delimiter != b',' && text.contains(['\t', ';']) => (*line, text.replace(',', ".")),
        text => (*line, text.into_owned()),
    };
    head.iter()
        .take_while(|(line, _)| *line < first_row)
        .map(setting)
        .collect()
}

/// Settings whose names are among those of the columns, with their values in the row of units.
fn settings_across(names: Option<&Row>, units: Option<&Row>) -> Vec<(u64, String)> {
    let Some((names, units)) = names.zip(units) else {
        return Vec::new();
    };
    let pairs = names
        .cells
        .iter()
        .zip(&units.cells)
        .filter(|(_, value)| cell::is_number(value));
    pairs
        .map(|(name, value)| {
            (
                units.line,
                format!(
                    "{}={}",
                    cell::text(name),
                    cell::text(value).replace(',', ".")
                ),
            )
        })
        .collect()
}

/// A warning if there are too few names, or between blanks too many.
fn misfit_of_names(
    header: Option<&Row>,
    names: &[Vec<u8>],
    parts: &Parts<'_>,
    columns: &[Column],
) -> Option<String> {
    let width = columns.len();
    let Some(header) = header else {
        let row = parts
            .above()
            .last()
            .filter(|row| row.used() > 1 && !row.has_number() && parts.split.delimiter != b' ')?;
        let (line, count) = (row.line, row.used());
        return Some(format!(
            "line {line} has only {count} names for {width} columns, and is not used; --header-line {line} takes it"
        ));
    };
    let is_short = header.cells.len() < width && names.len() < width;
    (is_short || (parts.split.delimiter == b' ' && names.len() > width)).then(|| {
        let (line, count) = (header.line, names.len());
        format!("line {line} has {count} names for {width} columns, so they may not be in their places; --columns also takes numbers")
    })
}

/// A warning if lines above the table look like data.
fn numbers_above(parts: &Parts<'_>, header: Option<&Row>) -> Option<String> {
    let is_data = |row: &&Row| {
        let numbers = row
            .cells
            .iter()
            .filter(|text| cell::is_number(text))
            .count();
        let is_full = row.cells.len() == parts.numeric.len()
            && numbers >= 2
            && row.used() == parts.body[0].used()
            && !header::is_units(row);
        let starts_with_value = !row.cells[0].is_empty() && row.shape().1 && row.has_number();
        header.is_none_or(|header| row.line < header.line)
            && (starts_with_value || (is_full && header.is_none()))
    };
    let mut lines = parts.above().iter().filter(is_data).map(|row| row.line);
    let first = lines.next()?;
    Some(format!(
        "{} line(s) of numbers above the table, from line {first}, are left out; --header-line says where it starts",
        1 + lines.count()
    ))
}
