//! The readings of one channel, turned into the samples of a plain signal.

use super::angle::Unwrapper;

/// A total that falls below this share of its last reading has started again. A smaller fall is noise.
const RESET: f64 = 0.9;

#[derive(Clone, Debug)]
pub(super) struct Habit {
    pub missing: Vec<f64>,
    /// After so many rows, a repeated value counts again.
    pub held: Option<u64>,
    pub period: Option<f64>,
    pub is_counter: bool,
}

/// What was made of a reading.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Remark {
    Sentinel,
    /// A total has fallen. Its next change shows whether it has started again, or has only read low.
    Fall,
    Reset,
    Return,
}

#[derive(Clone, Debug)]
pub(super) struct Channel {
    pub habit: Habit,
    state: State,
}

#[derive(Clone, Debug, Default)]
struct State {
    /// The last reading, and the rows since one counted.
    last: Option<f64>,
    age: u64,
    unwrapper: Unwrapper,
    /// What a total has lost in its resets.
    offset: f64,
    /// The reading before a reset, until the total has moved again.
    fallen_from: Option<f64>,
    /// The last rise of a total.
    rise: f64,
}

impl Channel {
    pub fn new(habit: &Habit) -> Self {
        Self {
            habit: habit.clone(),
            state: State::default(),
        }
    }

    pub fn reset(&mut self) {
        self.state = State::default();
    }

    /// What has been added to a total.
    pub fn offset(&self) -> f64 {
        self.state.offset
    }

    /// The sample for the next reading, which is NaN if that is no new measurement.
    #[inline]
    pub fn read(&mut self, reading: f64, time: f64) -> (f64, Option<Remark>) {
        let Self { habit, state } = self;
        state.age += 1;
        // A reading may have passed through `f32`.
        if habit
            .missing
            .iter()
            .any(|&sentinel| reading == sentinel || reading == f64::from(sentinel as f32))
        {
            return (f64::NAN, Some(Remark::Sentinel));
        }
        if !reading.is_finite()
            || (state.last == Some(reading) && habit.held.is_some_and(|rows| state.age < rows))
        {
            return (f64::NAN, None);
        }
        let last = state.last.replace(reading).unwrap_or(reading);
        state.age = 0;
        match habit.period {
            Some(period) => (state.unwrapper.unwrap(reading, time, period), None),
            None if habit.is_counter => {
                let remark = state.count(last, reading);
                (
                    if remark == Some(Remark::Fall) {
                        f64::NAN
                    } else {
                        reading + state.offset
                    },
                    remark,
                )
            }
            None => (reading, None),
        }
    }
}

impl State {
    /// Follows a total.
    fn count(&mut self, last: f64, reading: f64) -> Option<Remark> {
        if reading == last {
            return None;
        }
        let fallen_from = self.fallen_from.take();
        if let Some(total) =
            fallen_from.filter(|&total| reading > RESET * total && reading - last > 4.0 * self.rise)
        {
            self.offset -= total;
            return Some(Remark::Return);
        }
        if last > 0.0 && reading < RESET * last {
            (self.offset, self.fallen_from) = (self.offset + last, Some(last));
            return Some(Remark::Fall);
        }
        self.rise = (reading - last).abs();
        fallen_from.map(|_| Remark::Reset)
    }
}
