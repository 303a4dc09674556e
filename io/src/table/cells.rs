//! The rows of a table of text as cells, from its first lines, which were read to learn its layout, and then from the rest.

use std::borrow::Cow;
use std::collections::VecDeque;
use std::time::Duration;

use super::faults::Fault;
use crate::source::Flow;
use crate::text::lines::{Cells, Lines, MAX_QUOTED_LINES, is_comment};
use crate::text::margin::Margin;
use crate::text::records::{Outcome, Record, is_record};
use crate::text::shape::Syntax;
use crate::text::split::Line;
use crate::{Result, Tag};

const OPEN_QUOTE: &str = "a quote is not closed";

/// What the next lines hold.
pub(super) enum Next {
    /// A row that starts on this line. It is in `cells`.
    Row(u64),
    /// A line that cannot be cut into cells.
    Bad(Fault),
    /// A line that is known to be no row, how it is counted, and what becomes of such lines.
    LeftOut(u64, Tag, &'static str),
    /// No row, for this reason.
    Nothing(Flow),
}

pub(super) struct CellRows {
    pub lines: Lines,
    pub cells: Cells,
    /// How many empty rows have been passed since this was last cleared.
    pub empty: u64,
    /// The cells of a row.
    pub width: usize,
    pub margin: Option<Margin>,
    /// The name of a field that the last row has, and no column.
    pub unknown: Option<String>,
    state: State,
}

/// What goes back to the start after a look ahead.
#[derive(Clone)]
struct State {
    syntax: Syntax,
    /// The first lines that have not been given yet.
    head: VecDeque<Line>,
    /// The lines so far of a row whose quote is open: the number of the first, their count, their text.
    open: Option<(u64, usize, Vec<u8>)>,
    has_rows: bool,
}

impl CellRows {
    /// `head` starts at the first row.
    pub fn new(
        lines: Lines,
        head: VecDeque<Line>,
        syntax: Syntax,
        margin: Option<Margin>,
        width: usize,
    ) -> Self {
        let delimiter = if let Syntax::Delimited { delimiter, .. } = syntax {
            delimiter
        } else {
            b','
        };
        let state = State {
            syntax,
            head,
            open: None,
            has_rows: false,
        };
        Self {
            lines,
            cells: Cells::new(delimiter),
            empty: 0,
            width,
            margin,
            unknown: None,
            state,
        }
    }

    /// The rows of other `lines` of the same text, from line `first_row` on. These must not have been read.
    pub fn again(&self, mut lines: Lines, first_row: u64) -> Result<Self> {
        while lines.number + 1 < first_row && lines.next(Duration::MAX)?.is_ok() {}
        Ok(Self::new(
            lines,
            VecDeque::new(),
            self.state.syntax.clone(),
            self.margin,
            self.width,
        ))
    }

    /// Marks the start of the rows, and returns the way back to it.
    pub fn mark(&mut self) -> impl FnOnce(&mut Self) + use<> {
        let (rewind, state) = (self.lines.mark(), self.state.clone());
        move |rows| {
            rewind(&mut rows.lines);
            (rows.state, rows.empty, rows.cells.row) = (state, 0, 0);
        }
    }

    /// Moves on to the next row that is not empty.
    #[inline]
    pub fn next(&mut self, patience: Duration) -> Result<Next> {
        loop {
            let state = &mut self.state;
            let replayed = state.head.pop_front();
            let (line, mut text) = match &replayed {
                Some((line, text)) => (*line, &text[..]),
                None => match self.lines.next(patience)? {
                    Ok(line) => line,
                    Err(Flow::Ended) => return Ok(self.end()),
                    Err(flow) => return Ok(Next::Nothing(flow)),
                },
            };
            if let Some(margin) = self.margin {
                let before;
                (before, text) = margin.split(text);
                before.clone_into(&mut self.cells.margin);
            }
            let (line, count, joined) = match (state.open.take(), &mut state.syntax) {
                (None, _) if is_comment(text) => continue,
                (_, Syntax::Records(..)) if text.trim_ascii().is_empty() => continue,
                (_, Syntax::Records(notation, _)) => {
                    return Ok(match notation.take(line, text) {
                        Outcome::Nothing => continue,
                        Outcome::Record(record) => self.take(&record),
                        Outcome::Bad(problem) => Next::Bad(Fault {
                            line,
                            problem,
                            is_like_data: text.starts_with(b"{") || is_record(text),
                        }),
                        Outcome::Lost(what) => Next::LeftOut(line, Tag::Lost(1), what),
                        Outcome::Skipped(what) => Next::LeftOut(line, Tag::Skipped(1), what),
                    });
                }
                (
                    None,
                    Syntax::Delimited {
                        names: Some(names), ..
                    },
                ) if names == text => {
                    return Ok(Next::LeftOut(
                        line,
                        Tag::Skipped(1),
                        "the names come again, and are passed over",
                    ));
                }
                (None, _) => (line, 0, Cow::Borrowed(text)),
                (Some((first, count, start)), _) => {
                    (first, count + 1, [&start, text].join(&b' ').into())
                }
            };
            if !self.cells.split(&joined) {
                state.open = Some((line, count, joined.into_owned()));
                if count == MAX_QUOTED_LINES {
                    return Err(self.lines.error(line, OPEN_QUOTE));
                }
                continue;
            }
            if !self.cells.get(0).is_empty() || self.cells.iter().any(|text| !text.is_empty()) {
                state.has_rows = true;
                return Ok(Next::Row(line));
            }
            // A row of empty cells is a missing frame. A blank line is one only in a lone column.
            let is_row = self.cells.len() >= self.width && (state.has_rows || self.width > 1);
            self.empty += u64::from(is_row && self.margin.is_none());
        }
    }

    fn take(&mut self, record: &Record) -> Next {
        if let Syntax::Records(_, names) = &self.state.syntax {
            let (cells, unknown) = names.cells(record);
            self.cells.set(cells);
            self.unknown = unknown;
        }
        Next::Row(record.line)
    }

    fn end(&mut self) -> Next {
        if let Syntax::Records(notation, _) = &mut self.state.syntax
            && let Some(record) = notation.flush()
        {
            return self.take(&record);
        }
        match self.state.open.take() {
            Some((line, ..)) => Next::Bad(Fault {
                line,
                problem: OPEN_QUOTE.into(),
                is_like_data: true,
            }),
            None => Next::Nothing(Flow::Ended),
        }
    }
}
