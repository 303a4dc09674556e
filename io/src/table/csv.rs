//! Rows of a CSV table.

use std::borrow::Cow;
use std::collections::VecDeque;
use std::time::{Duration, Instant};

use tracing::warn;

use super::Batch;
use crate::Tag;
use crate::ending::PATIENCE;
use crate::source::{ByteSource, Flow};
use crate::text::layout::Layout;
use crate::text::lines::{Cells, Lines, MAX_QUOTED_LINES, is_comment};
use crate::text::split::Line;
use crate::text::{Column, Decimal, Dialect, cell};
use crate::{Error, Result};

/// How much of a table its layout is learned from.
const HEAD_LINES: usize = 1000;
const HEAD_BYTES: usize = 2 << 20;
/// How long a pipe is given to deliver that much, once its first rows are there.
const HEAD_WAIT: Duration = Duration::from_millis(500);

/// So many bad lines in a row are no longer noise on a link.
const MAX_GARBLED: usize = 100;

const OPEN_QUOTE: &str = "a quote is not closed";

pub(super) struct CsvRows {
    pub lines: Lines,
    /// The lines that were read to learn the layout, and have not been sent yet.
    head: VecDeque<Line>,
    cells: Cells,
    /// Whether `cells` holds a row that waits behind empty ones, and its line.
    held: Option<u64>,
    /// How many empty rows have been passed. They count only if a row follows them.
    empty: u64,
    has_rows: bool,
    has_warned: bool,
    /// The lines so far of a row whose quote is open: the number of the first, their count, their text.
    open: Option<(u64, usize, Vec<u8>)>,
    /// The cells that a row must have: those up to the last number.
    needed: usize,
    /// Whether it is only looking ahead, and so gives no warnings.
    is_peeking: bool,
    /// From a sensor, where a bad line is a lost row: how many have come in a row.
    garbled: Option<usize>,
}

impl CsvRows {
    pub fn open(
        source: ByteSource,
        mut dialect: Dialect,
        is_link: bool,
    ) -> Result<(Vec<Column>, Self)> {
        let mut lines = Lines::new(source);
        let head = read_head(&mut lines, dialect)?;
        // A sensor's `20,45` is two numbers, even under a line of one word.
        if is_link
            && !head
                .iter()
                .any(|(_, text)| memchr::memchr2(b';', b'\t', text).is_some())
        {
            dialect.decimal.get_or_insert(Decimal::Point);
        }
        let Some(layout) = Layout::of(&head, dialect) else {
            let problem = match head.iter().all(|(_, text)| text.trim_ascii().is_empty()) {
                true => "it is empty",
                false => "it holds no row of numbers; if it is not CSV, give its format",
            };
            return Err(Error::input(&lines.source.name, problem));
        };
        for doubt in &layout.doubts {
            warn!("{}: {doubt}", lines.source.name);
        }
        let rows = Self {
            lines,
            head: head
                .into_iter()
                .filter(|(number, _)| *number >= layout.first_row)
                .collect(),
            cells: Cells::new(layout.delimiter),
            held: None,
            empty: 0,
            has_rows: false,
            has_warned: false,
            open: None,
            needed: layout
                .columns
                .iter()
                .rposition(Column::is_numeric)
                .map_or(0, |last| last + 1),
            is_peeking: false,
            garbled: is_link.then_some(0),
        };
        Ok((layout.columns, rows))
    }

    pub fn read(&mut self, batch: &mut Batch, limit: usize, columns: &[Column]) -> Result<Flow> {
        for count in 0..limit {
            // Rows in hand go out at once, and do not wait for the next.
            let patience = if count == 0 { PATIENCE } else { Duration::ZERO };
            let line = match self.held.take() {
                Some(line) => line,
                None => match self.next_row(patience, columns.len())? {
                    Ok(line) => line,
                    Err(flow) => {
                        let has_more =
                            batch.take_tags(&mut self.lines.source.tags, self.lines.number, 1);
                        return Ok(if has_more { Flow::Flowing } else { flow });
                    }
                },
            };
            if batch.take_tags(&mut self.lines.source.tags, line - 1, 1) {
                self.held = Some(line);
                continue;
            }
            if self.empty > 0 && batch.clock.is_none() {
                self.warn_of_empty_rows(line);
                batch.add_missing(1);
                (self.empty, self.held) = (self.empty - 1, Some(line));
                continue;
            }
            self.empty = 0;
            let length = batch.values.len();
            if let Err(problem) = self.decode(batch, columns) {
                batch.values.truncate(length);
                match self.garbled.filter(|&run| run < MAX_GARBLED) {
                    Some(run) => self.garble(run, line, &problem, batch),
                    None => return self.fail(line, problem),
                }
                continue;
            }
            self.garbled = self.garbled.and(Some(0));
            if let Some(warning) = batch.clock.as_mut().and_then(|clock| clock.warning.take()) {
                self.warn(line, &warning);
            }
        }
        Ok(Flow::Flowing)
    }

    fn garble(&mut self, run: usize, line: u64, problem: &str, batch: &mut Batch) {
        self.garbled = Some(run + 1);
        if !self.is_peeking && !std::mem::replace(&mut self.has_warned, true) {
            self.warn(line, &format!("{problem}; such lines are taken as lost"));
        }
        batch.tag(Tag::Lost(1));
        batch.add_missing(usize::from(batch.clock.is_none()));
    }

    /// A fault is an error, unless it is in a last line that has no end: the writer was cut off.
    fn fail(&self, line: u64, problem: String) -> Result<Flow> {
        if self.lines.unended != Some(line) {
            return Err(self.lines.error(line, problem));
        }
        self.warn(
            line,
            &format!("the last line seems cut short, and is left out: {problem}"),
        );
        Ok(Flow::Ended)
    }

    fn warn(&self, line: u64, warning: &str) {
        if !self.is_peeking {
            warn!("{}, line {line}: {warning}", self.lines.source.name);
        }
    }

    /// Marks the start of the rows, and returns the way back to it.
    pub fn mark(&mut self) -> impl FnOnce(&mut Self) + use<> {
        let (rewind, head) = (self.lines.mark(), self.head.clone());
        self.is_peeking = true;
        move |rows| {
            (rows.is_peeking, rows.open) = (false, None);
            rewind(&mut rows.lines);
            rows.garbled = rows.garbled.and(Some(0));
            (rows.head, rows.held, rows.empty, rows.has_rows) = (head, None, 0, false);
        }
    }

    /// Puts the next row that is not empty into `cells`, and returns its line.
    fn next_row(&mut self, patience: Duration, width: usize) -> Result<Result<u64, Flow>> {
        loop {
            let replayed = self.head.pop_front();
            let (line, text) = match &replayed {
                Some((line, text)) => (*line, &text[..]),
                None => match self.lines.next(patience)? {
                    Ok(line) => line,
                    Err(flow) => {
                        return match self.open {
                            Some((line, ..)) if flow == Flow::Ended => {
                                self.fail(line, OPEN_QUOTE.into()).map(Err)
                            }
                            _ => Ok(Err(flow)),
                        };
                    }
                },
            };
            let (line, count, joined) = match self.open.take() {
                None if is_comment(text) => continue,
                None => (line, 0, Cow::Borrowed(text)),
                Some((first, count, start)) => {
                    (first, count + 1, [&start, text].join(&b' ').into())
                }
            };
            if !self.cells.split(&joined) {
                self.open = Some((line, count, joined.into_owned()));
                if count == MAX_QUOTED_LINES {
                    return Err(self.lines.error(line, OPEN_QUOTE));
                }
                continue;
            }
            if self.cells.iter().any(|text| !text.is_empty()) {
                self.has_rows = true;
                return Ok(Ok(line));
            }
            // A row of empty cells is a missing frame. A blank line is one only in a lone column.
            self.empty += u64::from(self.cells.len() >= width && (self.has_rows || width > 1));
        }
    }

    fn decode(&self, batch: &mut Batch, columns: &[Column]) -> Result<(), String> {
        let (cells, width) = (&self.cells, columns.len());
        let time = batch.clock.as_ref().map(|clock| clock.column);
        let is_short = cells.len() < width
            && (cells.len() < self.needed
                || batch
                    .columns
                    .iter()
                    .chain(&time)
                    .any(|&at| at >= cells.len()));
        if is_short || (width..cells.len()).any(|extra| !cells.get(extra).is_empty()) {
            return Err(format!(
                "the table has {width} columns, but this line has {}",
                cells.len()
            ));
        }
        for &at in &batch.columns {
            let (text, column) = (cells.get(at), &columns[at]);
            batch.values.push(
                cell::number(text, column.decimal).ok_or_else(|| not_a_number(text, column))?,
            );
        }
        match batch
            .clock
            .as_ref()
            .map(|clock| (clock.column, clock.has_date))
        {
            Some((time, true)) => batch.stamp(&[cells.get(time - 1), cells.get(time)].join(&b' ')),
            Some((time, false)) => batch.stamp(cells.get(time)),
            None => Ok(()),
        }
    }

    fn warn_of_empty_rows(&mut self, before: u64) {
        if self.cells.len() == 1
            && !self.is_peeking
            && !std::mem::replace(&mut self.has_warned, true)
        {
            let name = &self.lines.source.name;
            warn!(
                "{name}: empty lines, the first before line {before}, are taken as missing samples"
            );
        }
    }
}

fn not_a_number(text: &[u8], column: &Column) -> String {
    let problem = match column.decimal {
        _ if !cell::is_number(text) => "is not a number".into(),
        Some(decimal) => format!("does not have the decimal {decimal} of the other numbers"),
        None => "could have a decimal comma or a thousands mark; settle it with --decimal comma or --decimal point".into(),
    };
    format!(
        "{} in column `{}` {problem}",
        cell::shown(text),
        column.name()
    )
}

fn read_head(lines: &mut Lines, dialect: Dialect) -> Result<Vec<Line>> {
    let (mut head, mut bytes, mut filled, mut judged) = (Vec::new(), 0, 0, 0);
    let mut deadline: Option<Instant> = None;
    while filled < HEAD_LINES && bytes < HEAD_BYTES {
        let patience = deadline.map_or(PATIENCE, |deadline| {
            deadline.saturating_duration_since(Instant::now())
        });
        match lines.next(patience)? {
            Ok((number, text)) if text.contains(&0) => {
                return Err(lines.error(number, "this is not text; give its format, such as f32"));
            }
            Ok((number, text)) => {
                // Lines with no digit say nothing of the data, so any number of them may come first.
                filled += usize::from(!is_comment(text) && text.iter().any(u8::is_ascii_digit));
                bytes += text.len() + 1;
                head.push((number, text.to_vec()));
            }
            Err(Flow::Idle) if deadline.is_none() => {}
            Err(_) => break,
        }
        let is_new = std::mem::replace(&mut judged, filled) < filled;
        if deadline.is_none()
            && is_new
            && (filled < 20 || filled % 20 == 0)
            && shows_layout(&head, dialect)
        {
            deadline = Some(Instant::now() + HEAD_WAIT);
        }
    }
    Ok(head)
}

/// A lone column shows in one row. Others take two, to tell a time or a counter.
fn shows_layout(head: &[Line], dialect: Dialect) -> bool {
    Layout::of(head, dialect).is_some_and(|layout| {
        let is_lone = layout.columns.len() == 1;
        layout
            .columns
            .iter()
            .any(|column| column.is_numeric() && (is_lone || column.head.len() > 1))
    })
}
