//! The time of each row of one series, in which steps that are even up to their rounding are exactly so.

use super::cell;
use super::pace::Pace;
use super::stamp::Stamp;

/// What the stamps of a time column are for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Timing {
    /// They only label the rows.
    Labels,
    /// The rows are taken as evenly spaced. A warning is logged if the stamps show otherwise.
    Even,
    /// They give the time of each row. One that cannot be read, or that runs backwards in a table that is not
    /// [sorted](crate::Table::sort_by_time), is an error.
    Followed,
}

/// A step this many times the usual one is worth a word.
const GAP: f64 = 10.0;

/// A step that the user should know of.
#[derive(Clone, Copy)]
pub(crate) enum Oddity {
    /// It is uneven, and is taken as even.
    Ignored,
    /// It is so many even ones, which may be a dropout or a stamp that is misread.
    Gap(f64),
}

#[derive(Clone)]
pub(crate) struct Clock {
    pace: Option<Pace>,
    previous: Option<Stamp>,
    /// The time of the last row that came after an uneven step, and the even steps since.
    run: (f64, f64),
}

impl Clock {
    pub fn new(pace: Option<Pace>) -> Self {
        Self {
            pace,
            previous: None,
            run: (0.0, 0.0),
        }
    }

    /// Takes the next stamp, and returns its time.
    #[inline]
    pub fn tick(&mut self, stamp: Stamp, timing: Timing) -> (f64, Option<Oddity>) {
        let (step, is_even) = self
            .pace
            .map_or((0.0, false), |pace| (pace.step, pace.is_even));
        let time = |(start, steps): (f64, f64)| start + steps * step;
        let mut oddity = None;
        match self.previous.replace(stamp) {
            None => self.run = (stamp.time, 0.0),
            Some(previous) if is_even && stamp.follows(previous, step) => self.run.1 += 1.0,
            Some(previous) if timing == Timing::Even => {
                let is_regular = if step > 0.0 {
                    stamp.follows(previous, step)
                } else {
                    stamp.time > previous.time
                };
                oddity = (!is_regular).then_some(Oddity::Ignored);
            }
            Some(previous) => {
                let gap = stamp.time - previous.time;
                self.run = (time(self.run) + gap, 0.0);
                oddity = (is_even && gap >= GAP * step).then(|| Oddity::Gap((gap / step).round()));
            }
        }
        (time(self.run), oddity)
    }
}

impl Oddity {
    pub fn sort(self) -> &'static str {
        match self {
            Self::Ignored => "uneven",
            Self::Gap(_) => "gap",
        }
    }

    /// The warning about it, for a stamp with this text.
    pub fn warning(self, text: &[u8]) -> String {
        let text = cell::shown(text);
        match self {
            Self::Ignored => format!(
                "the time {text} is not one even step after the one before it, but this estimator \
                 steps once a row; a continuous model would follow the stamps"
            ),
            Self::Gap(steps) => format!(
                "the time {text} comes {steps} steps after the one before it, and such gaps are followed; \
                 a sample rate would close them"
            ),
        }
    }
}
