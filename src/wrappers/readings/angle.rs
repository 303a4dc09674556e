//! Unwraps an angle, so that neither a spike nor a gap slips a turn.

use crate::math::order::quantile_of;

/// How many samples an angle is predicted from.
const RECENT: usize = 16;

/// The angle within half a period of 0.
pub(crate) fn wrapped(angle: f64, period: f64) -> f64 {
    angle - period * (angle / period).round()
}

#[derive(Clone, Debug, Default)]
pub(super) struct Unwrapper {
    /// The time and the unwrapped value of the last samples, newest first.
    recent: [(f64, f64); RECENT],
    count: usize,
    /// How many samples in a row have been close to the one before, in time and in value.
    calm: usize,
}

impl Unwrapper {
    /// The angle plus the whole turns that bring it nearest to where the last samples point.
    pub fn unwrap(&mut self, angle: f64, time: f64, period: f64) -> f64 {
        let near = |reference: f64| angle - period * ((angle - reference) / period).round();
        let [(then, last), (before, _), ..] = self.recent;
        let mut value = if self.count == 0 { angle } else { near(last) };
        let is_close = (value - last).abs() < period / 8.0 && time - then <= 3.0 * (then - before);
        self.calm = if is_close { self.calm + 1 } else { 0 };
        if self.count > 2 && self.calm < 3 {
            value = near(self.predict(time, period));
        }
        self.recent.copy_within(..RECENT - 1, 1);
        (self.recent[0], self.count) = ((time, value), RECENT.min(self.count + 1));
        value
    }

    /// The median of the last five samples, each carried on at the median rate if that stands out from its scatter. The
    /// rates do not depend on the turns that were chosen, so a wrong one does not last.
    fn predict(&self, time: f64, period: f64) -> f64 {
        let (recent, mut work) = (&self.recent[..self.count], [0.0; RECENT]);
        let rates = &mut work[..self.count - 1];
        for (rate, pair) in rates.iter_mut().zip(recent.windows(2)) {
            *rate = Some(wrapped(pair[0].1 - pair[1].1, period) / (pair[0].0 - pair[1].0))
                .filter(|rate| rate.is_finite())
                .unwrap_or(0.0);
        }
        let middle = quantile_of(rates, 0.5).unwrap_or(0.0);
        rates
            .iter_mut()
            .for_each(|rate| *rate = (*rate - middle).abs());
        let rate = if quantile_of(rates, 0.5) < Some(middle.abs() / 2.0) {
            middle
        } else {
            0.0
        };
        let guesses = &mut work[..self.count.min(5)];
        for (guess, (then, value)) in guesses.iter_mut().zip(recent) {
            *guess = value + rate * (time - then);
        }
        quantile_of(guesses, 0.5).unwrap_or(recent[0].1)
    }
}
