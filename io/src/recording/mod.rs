//! Recordings that describe their own samples: WAV and SigMF.

mod name;
pub(crate) mod sigmf;
pub(crate) mod wav;

use std::time::{Duration, SystemTime};

use crate::table::{Encoding, Mark, Store};

/// What is known of a stream beside its samples.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Signal {
    /// Rows per second.
    pub rate: Option<f64>,
    /// The radio frequency at its centre, in hertz.
    pub frequency: Option<f64>,
    /// Whether its columns are pairs of I and Q.
    pub is_complex: bool,
    /// The time of its first row.
    pub start: Option<SystemTime>,
}

impl Signal {
    /// The time of a row, if the start and the rate give it.
    pub fn time_of(self, row: u64) -> Option<SystemTime> {
        let seconds = if row == 0 {
            0.0
        } else {
            row as f64 / self.rate?
        };
        self.start?
            .checked_add(Duration::try_from_secs_f64(seconds).ok()?)
    }
}

/// A recording whose description has been read.
pub(crate) struct Recording {
    /// Its samples, and nothing else.
    pub samples: Box<dyn Store>,
    pub encoding: Encoding,
    /// The values in a frame.
    pub width: usize,
    pub signal: Signal,
    pub marks: Vec<(u64, Mark)>,
}
