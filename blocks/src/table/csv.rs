//! Rows of a CSV table.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::feed::{Feed, Flow, PATIENCE};
use super::layout::{Layout, Line};
use super::lines::{Cells, Lines, is_comment};
use super::{Batch, Column, cell};
use crate::{Error, Result};

/// How much of a table its layout is learned from.
const HEAD_LINES: usize = 1000;
const HEAD_BYTES: usize = 2 << 20;
/// How long a pipe is given to deliver that much, once three of its lines are there.
const HEAD_WAIT: Duration = Duration::from_millis(500);

pub(super) struct CsvRows {
    lines: Lines,
    /// The lines that were read to learn the layout, and have not been sent yet.
    head: VecDeque<Line>,
    cells: Cells,
    /// Whether `cells` holds a row that waits behind empty ones, and its line.
    held: Option<u64>,
    /// How many empty rows have been passed. They count only if a row follows them.
    empty: u64,
    has_rows: bool,
    has_warned: bool,
}

impl CsvRows {
    pub fn open(feed: Feed) -> Result<(Vec<Column>, Self)> {
        let mut lines = Lines::new(feed);
        let head = read_head(&mut lines)?;
        let Some(layout) = Layout::of(&head) else {
            let problem = match head.iter().all(|(_, text)| text.trim_ascii().is_empty()) {
                true => "it is empty",
                false => "it holds no row of numbers; if it is not CSV, give its format",
            };
            return Err(Error::input(&lines.feed.name, problem));
        };
        if layout.delimiter == b';' {
            for column in layout
                .columns
                .iter()
                .filter(|column| column.may_group_thousands())
            {
                let (file, name) = (&lines.feed.name, column.name());
                futuresdr::tracing::warn!(
                    "{file}: points in `{name}` are taken as decimal points, not as thousands marks"
                );
            }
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
                    Err(flow) => return Ok(flow),
                },
            };
            if self.empty > 0 && batch.clock.is_none() {
                self.warn_of_empty_rows(line);
                batch.values.extend(batch.columns.iter().map(|_| f64::NAN));
                (self.empty, self.held) = (self.empty - 1, Some(line));
                continue;
            }
            self.empty = 0;
            let length = batch.values.len();
            if let Err(problem) = self.decode(batch, columns) {
                batch.values.truncate(length);
                return Err(self.lines.error(line, problem));
            }
        }
        Ok(Flow::Flowing)
    }

    /// Marks the start of the rows, and returns the way back to it.
    pub fn mark(&mut self) -> impl FnOnce(&mut Self) + use<> {
        let (rewind, head) = (self.lines.mark(), self.head.clone());
        move |rows| {
            rewind(&mut rows.lines);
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
                    Err(flow) => return Ok(Err(flow)),
                },
            };
            if is_comment(text) && !cell::is_missing(&text[..text.len().min(4)]) {
                continue;
            }
            if !self.cells.split(text) {
                return Err(self
                    .lines
                    .error(line, "a quote is not closed by the end of the line"));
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
        if cells.len() < width || (width..cells.len()).any(|extra| !cells.get(extra).is_empty()) {
            return Err(format!(
                "the table has {width} columns, but this line has {}",
                cells.len()
            ));
        }
        for &column in &batch.columns {
            let text = cells.get(column);
            batch.values.push(cell::number(text).ok_or_else(|| {
                let advice = if text.contains(&b',') {
                    "; write decimals with a point"
                } else {
                    ""
                };
                let name = columns[column].name();
                format!(
                    "{} in column `{name}` is not a number{advice}",
                    cell::shown(text)
                )
            })?);
        }
        if let Some(clock) = &mut batch.clock {
            let text = cells.get(clock.column);
            clock.tick(text)?;
            batch.stamps.extend_from_slice(text);
            batch.stamps.push(b'\n');
        }
        Ok(())
    }

    fn warn_of_empty_rows(&mut self, before: u64) {
        if self.cells.len() == 1 && !std::mem::replace(&mut self.has_warned, true) {
            let name = &self.lines.feed.name;
            futuresdr::tracing::warn!(
                "{name}: empty lines, the first before line {before}, are taken as missing samples"
            );
        }
    }
}

fn read_head(lines: &mut Lines) -> Result<Vec<Line>> {
    let (mut head, mut bytes, mut filled) = (Vec::new(), 0, 0);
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
                filled += usize::from(!is_comment(text) && !text.is_empty());
                bytes += text.len() + 1;
                head.push((number, text.to_vec()));
            }
            Err(Flow::Idle) if deadline.is_none() => {}
            Err(_) => break,
        }
        if filled >= 3 {
            deadline.get_or_insert_with(|| Instant::now() + HEAD_WAIT);
        }
    }
    Ok(head)
}
