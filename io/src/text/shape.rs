//! The notation of a table, and the columns that its first lines show in it.

use std::collections::HashMap;
use std::sync::Arc;

use super::column::{Content, Origin};
use super::layout::Layout;
use super::lines::is_comment;
use super::margin::Margin;
use super::missing::Missing;
use super::records::{Names, Notation};
use super::sampling::Sampling;
use super::split::Line;
use super::{Column, Decimal, TableOptions, joining, marks, roles};

/// How a line becomes cells.
#[derive(Clone)]
pub(crate) enum Syntax {
    /// A logger that restarts writes its line of `names` again.
    Delimited {
        delimiter: u8,
        names: Option<Vec<u8>>,
    },
    Records(Box<Notation>, Names),
}

pub(crate) struct Shape {
    pub syntax: Syntax,
    pub margin: Option<Margin>,
    /// The first `width` columns are the cells of a line, and the rest are derived.
    pub columns: Vec<Column>,
    pub width: usize,
    pub header_line: Option<u64>,
    pub first_row: u64,
    /// What was assumed or left out that the user should know.
    pub doubts: Vec<String>,
}

impl Shape {
    /// `None` if the lines hold no row of numbers. `is_whole` if no more lines will be waited for.
    pub fn of(
        head: &[Line],
        margin: Option<Margin>,
        options: &TableOptions,
        is_whole: bool,
    ) -> Result<Option<Self>, &'static str> {
        let margin =
            margin.or_else(|| Margin::of(head).filter(|_| options.delimiter != Some(b' ')));
        let (mut margins, mut lines) = (HashMap::new(), Vec::new());
        for (line, text) in head {
            let (before, rest) = margin.map_or((&[][..], &text[..]), |margin| margin.split(text));
            margins.insert(*line, before);
            lines.push((*line, rest.to_vec()));
        }
        let mut options = options.clone();
        // What a terminal shows is a program's output, whose `20,45` is two numbers.
        if margin.is_some()
            && !lines
                .iter()
                .any(|(_, text)| memchr::memchr2(b';', b'\t', text).is_some())
        {
            options.dialect.decimal.get_or_insert(Decimal::Point);
        }
        let notation = match options.delimiter.is_none() && options.header_line.is_none() {
            true => Notation::of(
                &lines,
                options.dialect.decimal,
                margin != Some(Margin::Topic),
            )?,
            false => None,
        };
        let layout = || Layout::of(&lines, &options);
        let found = match notation {
            Some(notation @ Notation::Labelled(_)) => {
                let has_one_unit = !notation.changes_units(&lines);
                let records = Self::of_records(notation, &lines, &options, is_whole);
                match layout().filter(|layout| {
                    has_one_unit
                        && records
                            .as_ref()
                            .is_none_or(|records| records.is_no_better(layout))
                }) {
                    Some(layout) => Some(Self::of_layout(layout, &lines, &options)),
                    None => records.map(|shape| (shape, None)),
                }
            }
            Some(notation) => {
                Self::of_records(notation, &lines, &options, is_whole).map(|shape| (shape, None))
            }
            None => layout().map(|layout| Self::of_layout(layout, &lines, &options)),
        };
        Ok(found.map(|(mut shape, sampling)| {
            if let Some(margin) = margin {
                shape.add_margin(margin, &margins, &options);
            }
            roles::settle(&mut shape.columns, sampling);
            shape
        }))
    }

    fn of_layout(
        layout: Layout,
        lines: &[Line],
        options: &TableOptions,
    ) -> (Self, Option<Sampling>) {
        let Layout {
            delimiter,
            mut columns,
            header_line,
            first_row,
            sampling,
            decimal,
            mut doubts,
        } = layout;
        roles::settle_decimals(&mut columns, options, decimal);
        if delimiter == b';' && columns.len() > 1 && options.dialect.decimal.is_none() {
            doubts.extend(marks::settle_between_semicolons(&mut columns));
        }
        let names = lines
            .iter()
            .find(|(line, _)| Some(*line) == header_line)
            .map(|(_, text)| text.clone());
        let syntax = Syntax::Delimited { delimiter, names };
        (
            Self {
                syntax,
                margin: None,
                width: columns.len(),
                columns,
                header_line,
                first_row,
                doubts,
            },
            sampling,
        )
    }

    fn of_records(
        notation: Notation,
        lines: &[Line],
        options: &TableOptions,
        is_whole: bool,
    ) -> Option<Self> {
        let records = notation.records(lines, is_whole);
        let (names, missing) = (
            Names::of(&records),
            Arc::new(Missing::new(&options.missing)),
        );
        let rows = Vec::from_iter(
            records
                .iter()
                .map(|record| (record.line, names.cells(record).0)),
        );
        let column = |(index, name): (usize, &String)| {
            let head = rows
                .iter()
                .map(|(line, cells)| (*line, cells[index].into()));
            Column::new(
                index,
                Some(name.clone()),
                notation.unit(name),
                head.collect(),
                &missing,
            )
        };
        let mut columns = Vec::from_iter(names.in_order.iter().enumerate().map(column));
        roles::settle_decimals(&mut columns, options, None);
        let is_nmea = matches!(notation, Notation::Nmea(_));
        for (index, column) in columns.iter_mut().enumerate() {
            // A receiver may have no fix for long.
            if is_nmea && index > 0 {
                column.content = Content::Numbers;
            }
            // Only a text can have a decimal comma, and no option makes the point of a number a thousands mark.
            if !column.texts().any(|text| text.contains(&b',')) {
                column.decimal = Some(Decimal::Point);
            }
        }
        let first_row = if is_nmea { 1 } else { records.first()?.line };
        let is_unread = |(line, text): &&Line| {
            *line < first_row && !is_comment(text) && text.iter().any(u8::is_ascii_digit)
        };
        let unread = lines.iter().filter(is_unread).count();
        let doubts = (unread > 0).then(|| format!("{unread} line(s) with digits before the first row, in line {first_row}, are left out"));
        columns.iter().any(Column::is_numeric).then(|| Self {
            syntax: Syntax::Records(notation.into(), names),
            margin: None,
            width: columns.len(),
            columns,
            header_line: None,
            first_row,
            doubts: doubts.into_iter().collect(),
        })
    }

    /// Whether delimiters find as much in the same lines, or a row of names above them. They then count,
    /// so that each column keeps its number.
    fn is_no_better(&self, layout: &Layout) -> bool {
        let numbers = |columns: &[Column]| {
            let numeric = columns.iter().filter(|column| column.is_numeric());
            numeric
                .flat_map(Column::numbers)
                .flatten()
                .filter(|number| !number.is_nan())
                .count()
        };
        let count =
            |columns: &[Column]| columns.iter().filter(|column| column.is_numeric()).count();
        let is_named =
            layout.header_line.is_some() && layout.delimiter != b' ' && count(&layout.columns) > 0;
        is_named
            || (count(&layout.columns) >= count(&self.columns)
                && numbers(&layout.columns) >= numbers(&self.columns))
    }

    fn add_margin(
        &mut self,
        margin: Margin,
        margins: &HashMap<u64, &[u8]>,
        options: &TableOptions,
    ) {
        let rows = self.columns.first().map_or(&[][..], |first| &first.head);
        let head = rows
            .iter()
            .map(|(line, _)| (*line, margins[line].to_vec()))
            .collect();
        let (name, content) = match margin {
            Margin::Stamp => (
                joining::free_name(&self.columns, &joining::TIME_NAMES),
                Content::Dates,
            ),
            Margin::Topic => (
                joining::free_name(&self.columns, &["topic", "mqtt_topic"]),
                Content::Text,
            ),
        };
        let mut column = Column::derived(name, Origin::Margin, head);
        (column.content, column.dates, self.margin) =
            (content, options.dialect.dates, Some(margin));
        self.columns.push(column);
    }
}
