//! Works out a CSV table's delimiter, header and columns from its first lines.
//!
//! The rows of data are those of the commonest shape. The names stand right above the first of
//! them, or above its rows of units. Whatever stands above the names is passed over.

use super::lines::{Cells, is_comment};
use super::split::{Line, Row, Split};
use super::{Column, Decimal, Dialect, cell};

/// Words in a row of units or of logger statistics, in lower case and without SI prefixes.
const UNITS: &str = "s sec second seconds min h hr hz v volt volts a amp amps w ohm g m k c f degc degf deg rad \
    pa bar psi n t l db dbm lux ppm ppb rpm counts count sequence index samples utc unit units none \
    ts rn smp avg max tot std hh:mm:ss";

/// So many rows of numbers above the data are no instrument's header.
const SHORTEST_TABLE: usize = 5;

pub(crate) struct Layout {
    pub delimiter: u8,
    pub columns: Vec<Column>,
    /// The number of the first line of data.
    pub first_row: u64,
    /// What was assumed that the user should know.
    pub doubts: Vec<String>,
}

impl Layout {
    /// Returns `None` if the lines hold no row of numbers.
    pub fn of(head: &[Line], dialect: Dialect) -> Option<Self> {
        let split = Split::best(head);
        let parts = Parts::of(&split)?;
        if let Some(end) = parts.end_of_earlier_table() {
            return Self::of(
                &head[..head.partition_point(|(line, _)| *line <= end)],
                dialect,
            );
        }
        if !parts.is_one_column_with_commas(dialect) {
            return Some(parts.layout(head, dialect));
        }
        let doubt =
            "each line is taken as one number with a decimal comma; --decimal point makes it two";
        let single = Split::new(head, b';');
        let mut layout = Parts::of(&single)?.layout(
            head,
            Dialect {
                decimal: Some(Decimal::Comma),
                ..dialect
            },
        );
        layout
            .doubts
            .extend(dialect.decimal.is_none().then(|| doubt.into()));
        Some(layout)
    }
}

/// Which rows play which part.
struct Parts<'a> {
    split: &'a Split,
    /// For each cell of a row: whether it is mostly a number.
    numeric: Vec<bool>,
    names: Option<&'a Row>,
    units: Option<&'a Row>,
    body: &'a [Row],
}

impl<'a> Parts<'a> {
    fn of(split: &'a Split) -> Option<Self> {
        let (rows, (width, starts_with_value)) = (&split.rows, split.shape);
        let shaped: Vec<&Row> = rows
            .iter()
            .filter(|row| row.shape() == split.shape && row.has_number())
            .collect();
        let is_numeric = |column: usize| {
            let present = shaped
                .iter()
                .map(|row| &row.cells[column])
                .filter(|text| !cell::is_missing(text));
            let numbers = present
                .clone()
                .filter(|text| cell::looks_numeric(text))
                .count();
            numbers > 0 && 2 * numbers >= present.count()
        };
        let numeric: Vec<bool> = (0..width).map(is_numeric).collect();
        let is_clean = |row: &Row| {
            let fits = |(text, &is_numeric): (&Vec<u8>, &bool)| {
                !is_numeric || cell::looks_numeric(text) || cell::is_missing(text)
            };
            row.cells.iter().zip(&numeric).all(fits)
        };
        let first = rows
            .iter()
            .position(|row| row.shape() == split.shape && row.has_number() && is_clean(row))?;

        // Faulty rows of data must be reported, and not taken for a header.
        let is_data = |row: &&Row| {
            let is_empty = row.cells.iter().all(|text| cell::is_missing(text));
            let opens_with_value = row.shape().1 && !row.cells[0].is_empty();
            is_empty
                || opens_with_value
                || (!starts_with_value
                    && row.shape() == split.shape
                    && row.has_number()
                    && is_clean(row))
        };
        let mut start = first - rows[..first].iter().rev().take_while(is_data).count();
        let needed = numeric
            .iter()
            .rposition(|&is_numeric| is_numeric)
            .map_or(1, |last| last + 1);
        let is_names = |row: &&Row| row.used() + usize::from(width > 2) >= needed;
        let mut above: Vec<&Row> = rows[..start].iter().filter(|row| row.used() > 0).collect();
        let mut units = None;
        while let [.., names, last] = above[..]
            && is_units(last)
            && (is_names(&names) || is_units(names))
        {
            units = above.pop();
        }
        let is_faulty = |row: &Row| {
            let numbers = row.cells.iter().filter(|text| cell::looks_numeric(text));
            row.cells.len() == width && 2 * numbers.count() >= needed
        };
        if let [.., names, last] = above[..]
            && units.is_none()
            && is_faulty(last)
            && is_names(&names)
            && !names.has_number()
        {
            above.pop();
            start = rows.partition_point(|row| row.line < last.line);
        }
        let mut names = above.pop().filter(is_names);
        if names.is_none() {
            start += rows[start..first]
                .iter()
                .take_while(|row| row.cells.len() != width)
                .count();
            // A name may look like a number, but then another stands above numbers and does not.
            if (start < first && !is_clean(&rows[start]))
                || has_numbered_names(&rows[start..])
                || has_years_as_names(&rows[start..])
            {
                (names, start) = (Some(&rows[start]), start + 1);
            }
        }
        Some(Self {
            split,
            numeric,
            names,
            units,
            body: &rows[start..],
        })
    }

    /// Whether two columns of digits are really the halves of one number.
    fn is_one_column_with_commas(&self, dialect: Dialect) -> bool {
        let is_one =
            |row: &Row| cell::number(&row.cells.join(&b','), Some(Decimal::Comma)).is_some();
        let above = self.split.rows[..self.split.rows.len() - self.body.len()].last();
        let has_whole_numbers = self
            .body
            .iter()
            .rev()
            .skip(1)
            .any(|row| row.cells.len() == 1);
        let is_suggested = above.is_some_and(|row| row.cells.len() == 1) || has_whole_numbers;
        self.split.delimiter == b','
            && self.names.is_none_or(|names| names.cells.len() == 1)
            && self.body.iter().all(is_one)
            && dialect
                .decimal
                .map_or(is_suggested, |decimal| decimal == Decimal::Comma)
    }

    /// Whether the column with no name is the first, which then holds words, dates or R's row numbers.
    fn has_row_names(&self, used: usize) -> bool {
        let counts = (1..)
            .zip(self.body)
            .all(|(number, row)| row.cells[0] == number.to_string().as_bytes());
        self.numeric[used - 1] && (!self.numeric[0] || (counts && self.split.delimiter == b' '))
    }

    /// The last line of an earlier table of another shape, which must not pass for a header.
    fn end_of_earlier_table(&self) -> Option<u64> {
        let above = &self.split.rows[..self.split.rows.len() - self.body.len()];
        let is_data = |row: &Row| row.shape().1 && row.has_number();
        let runs = above.chunk_by(|a, b| a.shape() == b.shape() && is_data(a) && is_data(b));
        runs.filter(|run| run.len() >= SHORTEST_TABLE)
            .find_map(|run| Some(run.last()?.line))
    }

    fn layout(&self, head: &[Line], dialect: Dialect) -> Layout {
        let (delimiter, first_row) = (self.split.delimiter, self.body[0].line);
        let shaped = self
            .body
            .iter()
            .filter(|row| row.cells.len() == self.numeric.len());
        let used = shaped.map(Row::used).max().unwrap_or(0);
        let mut names = self.names.map(|row| row.cells[..row.used()].to_vec());
        names = names.or_else(|| commented_names(head, first_row, delimiter, used));
        let mut names = names.unwrap_or_default();
        if used > 2
            && names.len() + 1 == used
            && self.names.is_some_and(|row| row.cells.len() < used)
            && self.has_row_names(used)
        {
            names.insert(0, Vec::new());
        }
        let column = |index: usize| {
            let rows = self.body.iter().filter(|row| row.used() > 0);
            let cells = rows.filter_map(|row| Some((row.line, row.cells.get(index)?.clone())));
            let unit = self.units.and_then(|row| row.cells.get(index));
            let [name, unit] =
                [names.get(index), unit].map(|text| text.map(|text| cell::text(text).into_owned()));
            Column::new(index, name, unit, cells.collect())
        };
        let mut columns: Vec<Column> = (0..used.max(names.len().min(self.numeric.len())))
            .map(column)
            .collect();
        super::column::settle(&mut columns, dialect);
        let unsure = columns.iter().filter(|column| {
            delimiter == b';' && columns.len() > 1 && column.may_group_thousands()
        });
        let doubt = |column: &Column| {
            format!(
                "points in `{}` are taken as decimal points; --decimal comma makes them thousands marks",
                column.name()
            )
        };
        Layout {
            delimiter,
            doubts: unsure.map(doubt).collect(),
            columns,
            first_row,
        }
    }
}

/// Whether the rows start as pandas writes an array: `,0,1` above a row that is numbered 0.
fn has_numbered_names(rows: &[Row]) -> bool {
    let counts = |names: &[Vec<u8>]| {
        (0..)
            .zip(names)
            .all(|(number, name): (u32, _)| *name == number.to_string().as_bytes())
    };
    matches!(rows, [names, next, ..] if names.cells.len() > 1 && names.cells[0].is_empty() && counts(&names.cells[1..]) && next.cells[0] == b"0")
}

/// Whether the numbers of the first row are three or more years in a row, and those of the next are not.
fn has_years_as_names(rows: &[Row]) -> bool {
    let is_years = |row: &Row| {
        let numbers = Vec::from_iter(
            row.cells
                .iter()
                .filter_map(|text| cell::number(text, None))
                .filter(|x| !x.is_nan()),
        );
        numbers.len() >= 3
            && (1800.0..2100.0).contains(&numbers[0])
            && numbers.is_sorted_by(|year, next| *next == year.trunc() + 1.0)
    };
    matches!(rows, [names, next, ..] if is_years(names) && !is_years(next) && !cell::looks_numeric(&names.cells[0]))
}

/// Whether most of what a row holds is units.
fn is_units(row: &Row) -> bool {
    let is_unit = |text: &&Vec<u8>| {
        let text = cell::text(text).to_lowercase();
        let is_listed = |word: &str| UNITS.split_whitespace().any(|unit| unit == word);
        text.starts_with(['[', '(', '%', '°', '-'])
            || (text.contains(['/', '^', '²', '°']) && text.chars().count() <= 8)
            || is_listed(&text)
            || text
                .strip_prefix(['n', 'u', 'µ', 'μ', 'm', 'c', 'h', 'k'])
                .is_some_and(is_listed)
    };
    let words = || {
        row.cells
            .iter()
            .filter(|text| !text.is_empty() && !cell::looks_numeric(text))
    };
    2 * words().filter(is_unit).count() > words().count()
}

/// The names in a comment on the line before the data, if there is one for each column.
fn commented_names(
    head: &[Line],
    first_row: u64,
    delimiter: u8,
    width: usize,
) -> Option<Vec<Vec<u8>>> {
    let (_, text) = head
        .iter()
        .find(|(line, text)| line + 1 == first_row && is_comment(text))?;
    let mut cells = Cells::new(delimiter);
    cells.split(text[text.iter().position(|byte| !b"#%/ ".contains(byte))?..].as_ref());
    (width > 1 && cells.len() == width).then(|| cells.iter().map(<[u8]>::to_vec).collect())
}
