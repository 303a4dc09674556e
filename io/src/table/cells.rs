//! The rows of a table of text as cells, from its first lines, which were read to learn its layout, and then from the rest.

use std::borrow::Cow;
use std::collections::VecDeque;
use std::time::Duration;

use crate::Result;
use crate::source::Flow;
use crate::text::lines::{Cells, Lines, MAX_QUOTED_LINES, is_comment};
use crate::text::split::Line;

const OPEN_QUOTE: &str = "a quote is not closed";

/// What the next lines hold.
pub(super) enum Next {
    /// A row that starts on this line. It is in `cells`.
    Row(u64),
    /// A line that cannot be cut into cells, and why.
    Bad(u64, String),
    /// A line that is known to be no row, and what becomes of such lines.
    Skipped(u64, &'static str),
    /// No row, for this reason.
    Nothing(Flow),
}

pub(super) struct CellRows {
    pub lines: Lines,
    pub cells: Cells,
    /// How many empty rows have been passed since this was last cleared.
    pub empty: u64,
    state: State,
    pub width: usize,
    /// The line of the names, which a logger writes again when it restarts.
    names: Option<Vec<u8>>,
}

/// What goes back to the start after a look ahead.
#[derive(Clone)]
struct State {
    /// The first lines that have not been given yet.
    head: VecDeque<Line>,
    /// The lines so far of a row whose quote is open: the number of the first, their count, their text.
    open: Option<(u64, usize, Vec<u8>)>,
    has_rows: bool,
}

impl CellRows {
    /// `head` starts at the first row, and a row has `width` cells.
    pub fn new(
        lines: Lines,
        head: VecDeque<Line>,
        delimiter: u8,
        width: usize,
        names: Option<Vec<u8>>,
    ) -> Self {
        Self {
            lines,
            cells: Cells::new(delimiter),
            empty: 0,
            state: State {
                head,
                open: None,
                has_rows: false,
            },
            width,
            names,
        }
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
    pub fn next(&mut self, patience: Duration) -> Result<Next> {
        let state = &mut self.state;
        loop {
            let replayed = state.head.pop_front();
            let (line, text) = match &replayed {
                Some((line, text)) => (*line, &text[..]),
                None => match self.lines.next(patience)? {
                    Ok(line) => line,
                    Err(flow) => {
                        return Ok(match state.open.take_if(|_| flow == Flow::Ended) {
                            Some((line, ..)) => Next::Bad(line, OPEN_QUOTE.into()),
                            None => Next::Nothing(flow),
                        });
                    }
                },
            };
            let (line, count, joined) = match state.open.take() {
                None if is_comment(text) => continue,
                None if self.names.as_deref() == Some(text) => {
                    return Ok(Next::Skipped(
                        line,
                        "the names come again, and are passed over",
                    ));
                }
                None => (line, 0, Cow::Borrowed(text)),
                Some((first, count, start)) => {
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
            if self.cells.iter().any(|text| !text.is_empty()) {
                state.has_rows = true;
                return Ok(Next::Row(line));
            }
            // A row of empty cells is a missing frame. A blank line is one only in a lone column.
            self.empty +=
                u64::from(self.cells.len() >= self.width && (state.has_rows || self.width > 1));
        }
    }
}
