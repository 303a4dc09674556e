//! Reads the stamp of each row as it comes, and follows the jumps of each series' clock.

use super::notices::Notices;
use crate::text::column::Content;
use crate::text::pace::backwards;
use crate::text::rollover::Rollovers;
use crate::text::stamp::{Stamp, StampReader};
use crate::text::{Column, cell};
use crate::{Pace, Timing};

/// The order in which rows are given.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Order {
    AsTheyCome,
    /// That of time. A row may be late by so much time, or else by as many rows as are held.
    OfTime {
        window: Option<f64>,
    },
}

/// When and where a row is.
#[derive(Clone, Copy)]
pub(crate) struct Mark {
    /// Its time is NaN if it could not be read.
    pub stamp: Stamp,
    pub line: u64,
    pub series: usize,
    /// Where the text of its stamp starts among the labels.
    pub text: usize,
}

#[derive(Clone)]
pub(crate) struct Timeline {
    pub column: usize,
    pub timing: Timing,
    pub order: Order,
    /// -1 if the newest row is first and the rows are turned round, and otherwise 1.
    pub sign: f64,
    /// The pace of the table, and that of each series among the first rows.
    pub pace: Option<Pace>,
    pub paces: Vec<Option<Pace>>,
    pub notices: Notices,
    /// Whether the column holds numbers or dates, and not labels of some other form.
    holds_times: bool,
    reader: StampReader,
    /// For each series: its jumps, and its last time.
    tracks: Vec<(Rollovers, f64)>,
}

impl Timeline {
    pub fn new(
        table: &str,
        (index, column): (usize, &Column),
        timing: Timing,
        order: Order,
        pace: Option<Pace>,
    ) -> Self {
        let order = if timing == Timing::Labels {
            Order::AsTheyCome
        } else {
            order
        };
        let is_turned = order != Order::AsTheyCome && pace.is_some_and(|pace| pace.is_reversed);
        Self {
            column: index,
            timing,
            order,
            sign: if is_turned { -1.0 } else { 1.0 },
            pace,
            paces: Vec::new(),
            notices: Notices::new(table),
            holds_times: matches!(column.content, Content::Numbers | Content::Dates),
            reader: StampReader::new(column),
            tracks: Vec::new(),
        }
    }

    /// The next stamp of a series, unless it is only a label, or else what is wrong with it.
    #[inline]
    pub fn read(&mut self, text: &[u8], line: u64, series: usize) -> Result<Option<Stamp>, String> {
        // A word among the times marks a row that is no sample.
        if self.holds_times && !text.iter().any(u8::is_ascii_digit) && !cell::is_missing(text) {
            return Err(format!(
                "{} in the time column is not a time",
                cell::shown(text)
            ));
        } else if self.timing == Timing::Labels {
            return Ok(None);
        }
        let (stamp, face) = match self.reader.read(text) {
            Err(_) if self.timing == Timing::Even => return Ok(Some(Stamp::UNKNOWN)),
            read => read?,
        };
        if series >= self.tracks.len() {
            self.tracks
                .resize(series + 1, (Rollovers::new(self.sign), f64::NEG_INFINITY));
        }
        let (rollovers, last) = &mut self.tracks[series];
        let (stamp, jump) = rollovers.follow(stamp, face);
        if let Some(what) = jump {
            let text = cell::shown(text);
            self.notices.once(
                what,
                line,
                format_args!(
                    "{what} at {text}, and the time goes on; --rate does without the stamps"
                ),
            );
        }
        if (self.order, self.timing) == (Order::AsTheyCome, Timing::Followed) && stamp.time < *last
        {
            return Err(backwards(text));
        }
        *last = stamp.time;
        Ok(Some(stamp))
    }
}
