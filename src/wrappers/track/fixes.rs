//! Which rows of a receiver's log are new fixes.

use super::earth::Place;
use crate::{Error, Result};

/// A fix that repeats counts again after so many times the last interval, since the receiver may be at rest.
const PATIENCE: f64 = 1.5;

#[derive(Clone, Debug, Default)]
pub(super) struct Fixes {
    /// The last that counted, with its time, and the time from the one before it.
    last: Option<([f64; 2], f64)>,
    interval: Option<f64>,
    /// When it last counted as a repeat.
    repeated: f64,
}

/// Why a row has no fix, as the name of its event.
pub(super) type Lack = Option<&'static str>;

impl Fixes {
    /// Refuses frames that hold no latitude and longitude in degrees. `first` is the number of the first.
    pub fn check(frames: impl Iterator<Item = [f64; 2]>, first: u64) -> Result<()> {
        let is_wild = |&(_, [lat, lon]): &(u64, [f64; 2])| {
            (lat + lon).is_finite() && (lat.abs() > 90.0 || lon.abs() > 720.0)
        };
        match (first..).zip(frames).find(is_wild) {
            Some((row, [lat, lon])) => Err(Error::row(
                row,
                format!(
                    "{lat}, {lon} is no latitude and longitude in degrees; check the order of the columns, or mark it as missing"
                ),
            )),
            None => Ok(()),
        }
    }

    pub fn take(&mut self, [lat, lon]: [f64; 2], time: f64) -> Result<Place, Lack> {
        if !(lat + lon).is_finite() {
            return Err(None);
        } else if [lat, lon] == [0.0; 2] {
            // Receivers write this until they have a fix.
            return Err(Some("sentinel"));
        }
        match self.last {
            Some((last, _)) if last == [lat, lon] => {
                if self
                    .interval
                    .is_none_or(|interval| time - self.repeated < PATIENCE * interval)
                {
                    return Err(Some("repeat"));
                }
            }
            Some((_, then)) => {
                // A rest is no sign that the receiver has become slower.
                let longest = self
                    .interval
                    .filter(|&interval| interval > 0.0)
                    .map_or(f64::MAX, |interval| PATIENCE * interval);
                (self.interval, self.last) =
                    (Some((time - then).min(longest)), Some(([lat, lon], time)));
            }
            None => self.last = Some(([lat, lon], time)),
        }
        self.repeated = time;
        Ok(Place { lat, lon })
    }
}
