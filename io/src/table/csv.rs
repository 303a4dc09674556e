//! The rows of a table of text, as numbers.

use std::time::Duration;

use super::Batch;
use super::cells::{CellRows, Next};
use super::faults::{Fault, Faults, is_like_data};
use super::head::{Opened, TextLayout};
use super::notices::Notices;
use crate::ending::PATIENCE;
use crate::source::Flow;
use crate::text::column::Content;
use crate::text::{Column, Decimal, cell, marks};
use crate::{Result, Tag};

pub(super) struct CsvRows {
    pub rows: CellRows,
    pub layout: TextLayout,
    pub is_all_in_head: bool,
    /// A column of a stream whose change may start another series.
    pub watched: Option<usize>,
    /// The line of a row that waits in the cells behind missing ones.
    held: Option<u64>,
    /// The cells that a row must have: those up to the last number.
    needed: usize,
    /// The first column that holds anything, and whether that is words.
    lead: usize,
    starts_with_word: bool,
    /// Whether a first cell such as `max` is a label of the data, and so marks no total.
    has_labels_like_totals: bool,
    faults: Faults,
    notices: Notices,
    scratch: Vec<u8>,
    /// The labels of the last row's series.
    key: Vec<u8>,
}

impl CsvRows {
    pub fn new(
        Opened {
            columns,
            layout,
            rows,
            is_all_in_head,
        }: Opened,
        skips_bad_lines: bool,
        is_link: bool,
    ) -> (Vec<Column>, Self) {
        let cells = &columns[..rows.width];
        let last_number = cells
            .iter()
            .rposition(|column| column.content == Content::Numbers);
        let lead = cells
            .iter()
            .position(|column| !column.is_blank())
            .unwrap_or(0);
        let decoder = Self {
            lead,
            held: None,
            needed: last_number.map_or(0, |last| last + 1),
            starts_with_word: cells
                .get(lead)
                .is_none_or(|first| matches!(first.content, Content::Text | Content::Other)),
            has_labels_like_totals: layout.delimiter.is_none()
                || cells.get(lead).is_some_and(|first| {
                    first.texts().any(cell::is_total) && first.content == Content::Text
                }),
            faults: Faults::new(skips_bad_lines, is_link),
            notices: Notices::new(&rows.lines.source.name),
            scratch: Vec::new(),
            key: Vec::new(),
            is_all_in_head,
            watched: None,
            layout,
            rows,
        };
        (columns, decoder)
    }

    /// Marks the start of the rows, and returns the way back to it.
    pub fn mark(&mut self) -> impl FnOnce(&mut Self) + use<> {
        let rewind = self.rows.mark();
        self.notices.is_quiet = true;
        move |decoder| {
            rewind(&mut decoder.rows);
            decoder.faults.reset();
            (decoder.held, decoder.notices.is_quiet) = (None, false);
        }
    }

    pub fn read(&mut self, batch: &mut Batch, limit: usize, columns: &[Column]) -> Result<Flow> {
        for count in 0..limit {
            // Rows in hand go out at once, and do not wait for the next.
            let patience = if count == 0 { PATIENCE } else { Duration::ZERO };
            let next = self
                .held
                .take()
                .map_or_else(|| self.rows.next(patience), |line| Ok(Next::Row(line)))?;
            let fault = match next {
                Next::Row(line) => self.take_row(line, batch, columns)?,
                Next::Bad(fault) => Some(fault),
                Next::LeftOut(line, tag, what) => {
                    self.notices.once(what, line, what);
                    batch.tag(tag);
                    None
                }
                Next::Nothing(flow) => {
                    let lines = &mut self.rows.lines;
                    if batch.take_tags(&mut lines.source.tags, lines.number, 1) {
                        return Ok(Flow::Flowing);
                    } else if flow == Flow::Ended {
                        self.faults.end(&self.notices);
                    }
                    return Ok(flow);
                }
            };
            if let Some(fault) = fault {
                self.faults
                    .take(fault, &self.rows.lines, &mut self.notices, batch)?;
            }
        }
        Ok(Flow::Flowing)
    }

    /// Adds the row in the cells to the batch, or else a missing one that comes before it.
    fn take_row(
        &mut self,
        line: u64,
        batch: &mut Batch,
        columns: &[Column],
    ) -> Result<Option<Fault>> {
        let tags = &mut self.rows.lines.source.tags;
        if !tags.is_empty() && batch.take_tags(tags, line - 1, 1) {
            self.held = Some(line);
            return Ok(None);
        }
        if self.faults.is_in_footer() {
            return Ok(Some(Fault {
                line,
                problem: String::new(),
                is_like_data: self.is_like_data(),
            }));
        }
        if self.rows.empty > 0
            && (self.is_like_data() || cell::is_missing(self.rows.cells.get(self.lead)))
            && self.take_empty(line, batch, columns)
        {
            self.held = Some(line);
            return Ok(None);
        }
        let length = batch.values.len();
        if let Err(problem) = self.decode(line, batch, columns) {
            batch.values.truncate(length);
            return Ok(Some(Fault {
                line,
                problem,
                is_like_data: self.is_like_data(),
            }));
        }
        self.faults.accept();
        if self.rows.lines.unended == Some(line) && self.has_fewer_decimals(line, columns) {
            self.notices.warn(line, "the last line has no end, and its last number has fewer decimals than the others, so it may be cut short");
        }
        if let Some(name) = &self.rows.unknown {
            self.notices.once("field", line, format_args!("{name} is in none of the first rows, so it is left out, as are other such fields"));
        }
        self.rows.cells.row += 1;
        Ok(None)
    }

    /// Whether the last cell has fewer than the first rows all have.
    fn has_fewer_decimals(&self, line: u64, columns: &[Column]) -> bool {
        let decimals = |text: &[u8]| {
            text.iter()
                .rev()
                .position(|byte| b".,".contains(byte))
                .unwrap_or(0)
        };
        let (last, column) = (
            self.rows.cells.get(self.rows.width - 1),
            &columns[self.rows.width - 1],
        );
        let others = Vec::from_iter(
            column
                .head
                .iter()
                .filter(|(own, _)| *own != line)
                .map(|(_, text)| decimals(text)),
        );
        column.is_numeric()
            && others.len() >= 5
            && cell::is_number(last)
            && others
                .iter()
                .all(|&count| count == others[0] && count > decimals(last))
    }

    fn is_like_data(&self) -> bool {
        self.layout.delimiter.is_none()
            || is_like_data(
                &self.rows.cells,
                self.rows.width,
                (self.lead, self.starts_with_word),
            )
    }

    /// Adds a missing row for an empty one before this line. Returns false if they lack the labels for that.
    fn take_empty(&mut self, line: u64, batch: &mut Batch, columns: &[Column]) -> bool {
        let counted = batch
            .time_column()
            .map(|time| &columns[time])
            .filter(|time| time.stated_on().is_some() && batch.keys.is_none());
        let is_stamped = |time: &Column| {
            batch
                .stamp(time.text(&self.rows.cells, &mut self.scratch), line, 0)
                .is_ok()
        };
        if !counted.is_some_and(is_stamped) && batch.has_labels() {
            self.notices.once(
                "empty",
                line,
                "empty rows before this one have no time or series, and are passed over",
            );
            batch.tag(Tag::Skipped(std::mem::take(&mut self.rows.empty)));
            return false;
        }
        if self.rows.width == 1 {
            self.notices.once(
                "empty",
                line,
                "empty lines before this one are taken as missing samples",
            );
        }
        batch.add_missing(1);
        (self.rows.empty, self.rows.cells.row) = (self.rows.empty - 1, self.rows.cells.row + 1);
        true
    }

    fn check_shape(&self, batch: &Batch) -> Result<(), String> {
        let (cells, width) = (&self.rows.cells, self.rows.width);
        let (time, keys) = (
            batch.time_column(),
            batch.keys.iter().flat_map(|keys| &keys.columns),
        );
        let is_cut_off = |&at: &usize| (cells.len()..width).contains(&at);
        let is_short = cells.len() < width
            && (cells.len() < self.needed
                || batch
                    .columns
                    .iter()
                    .chain(&time)
                    .chain(keys)
                    .any(is_cut_off));
        if is_short || (width..cells.len()).any(|extra| !cells.get(extra).is_empty()) {
            return Err(format!(
                "the table has {width} columns, but this line has {}",
                cells.len()
            ));
        } else if cell::is_total(cells.get(self.lead)) && !self.has_labels_like_totals {
            return Err(format!(
                "{} marks a row that is no sample",
                cell::shown(cells.get(self.lead))
            ));
        }
        Ok(())
    }

    fn decode(&mut self, line: u64, batch: &mut Batch, columns: &[Column]) -> Result<(), String> {
        let cells = &self.rows.cells;
        if cells.len() != self.rows.width
            || cells
                .get(self.lead)
                .first()
                .is_some_and(u8::is_ascii_alphabetic)
        {
            self.check_shape(batch)?;
        }
        for &at in &batch.columns {
            let column = &columns[at];
            if let Some(value) = column.plain_value(cells) {
                batch.values.push(value);
                continue;
            }
            let text = column.text(cells, &mut self.scratch);
            let value = column.value(text).or_else(|| {
                let is_open = column.decimal.is_none()
                    && self.layout.delimiter == Some(b';')
                    && self.rows.width > 1;
                cell::number(text, Some(Decimal::Comma))
                    .filter(|_| is_open)
                    .inspect(|_| self.notices.once("marks", line, marks::COMMA))
            });
            let value = value.or_else(|| (!batch.summaries.is_empty()).then_some(f64::NAN));
            batch
                .values
                .push(value.ok_or_else(|| not_a_number(text, column))?);
        }
        let mut series = 0;
        if let Some(keys) = &batch.keys {
            keys.spell(cells, columns, &mut self.scratch, &mut self.key);
            series = keys.names.number(&self.key)?;
            let row = batch
                .values
                .iter_mut()
                .rev()
                .zip(batch.columns.iter().rev());
            row.filter(|(_, at)| **at == keys.numbers)
                .for_each(|(value, _)| *value = series as f64);
        }
        if let Some(time) = batch.time_column() {
            batch.stamp(columns[time].text(cells, &mut self.scratch), line, series)?;
        }
        if batch.keys.is_some() {
            batch.labels.extend_from_slice(&self.key);
        }
        for (summary, column) in batch.summaries.iter_mut().zip(columns) {
            summary.add(column, column.text(cells, &mut self.scratch));
        }
        for (at, kept) in &mut batch.texts {
            kept.extend(
                columns[*at]
                    .text(cells, &mut self.scratch)
                    .iter()
                    .chain(b"\n"),
            );
        }
        if let Some(column) = self.watched.map(|at| &columns[at]) {
            self.watch(line, column);
        }
        Ok(())
    }

    fn watch(&mut self, line: u64, column: &Column) {
        let text = column.text(&self.rows.cells, &mut self.scratch);
        if column.texts().next() != Some(text) && !self.notices.has_given("series") {
            let (name, text) = (column.name(), cell::shown(text));
            self.notices.once("series", line, format_args!("`{name}` changes to {text}, but all rows are taken as one series; --by {name} tells them apart"));
        }
    }
}

pub(crate) fn not_a_number(text: &[u8], column: &Column) -> String {
    let problem = match column.decimal {
        _ if !cell::is_number(text) => "is not a number; --missing names words that mean a missing value, and --skip-bad-lines passes over their lines".into(),
        Some(decimal) => format!("does not have the decimal {decimal} of the other numbers"),
        None => "could have a decimal comma or a thousands mark; settle it with --decimal comma or --decimal point".into(),
    };
    format!(
        "{} in column `{}` {problem}",
        cell::shown(text),
        column.name()
    )
}
