//! The Savitzky-Golay filter with SciPy's conventions: `ufir` on a polynomial, for one derivative.
//!
//! The rows within half a window of an end lie on the polynomial of the window at that end. Between those,
//! an even window has no middle sample, and gives the value halfway to the next row.

use std::ops::Range;

use nalgebra::{DMatrix, DVectorView};

use crate::math::vector::{Bank, OVERRUN};
use crate::{Error, FirDesign, FirStage, Model, Port, Record, Result, Stage, Ufir};

/// The rows that share a look for missing samples, unless the window is long.
const BLOCK: usize = 2048;
/// Beyond this window, the stage's cascade for all derivatives is quicker than a direct sum for one.
const LONGEST_SUM: usize = 1024;

pub struct SavitzkyGolay {
    design: FirDesign,
    stage: Option<FirStage<f64>>,
    derivative: usize,
    /// What turns a derivative by the row into one by the time.
    scale: f64,
    sum: Option<Bank<f64>>,
    lane: [Vec<f64>; 1],
}

impl SavitzkyGolay {
    /// For samples that are `step` apart. If it `is_timed`, that is only their usual step.
    pub fn new(
        window: usize,
        order: usize,
        derivative: usize,
        step: f64,
        is_timed: bool,
    ) -> Result<Self> {
        let model = Model::polynomial(order)
            .step(if is_timed { step } else { 1.0 })
            .build()?;
        let mut filter = Self {
            design: Ufir::new(window)
                .lag((window / 2) as isize)
                .design(&model)?,
            stage: None,
            derivative,
            scale: if is_timed {
                1.0
            } else {
                step.powi(-(derivative.min(1000) as i32))
            },
            sum: None,
            lane: Default::default(),
        };
        if !is_timed && window <= LONGEST_SUM {
            let (gains, offset) = (filter.design.gains(), filter.shift(0, None));
            let taps = DMatrix::from_fn(1, window, |_, at| {
                filter.evaluate(gains.column(at).as_slice(), offset)
            });
            filter.sum = Some(Bank::new(&[(&taps, 1)]));
        }
        Ok(filter)
    }

    /// Fills the rows from `first` on, of a series with these samples and any times.
    pub fn apply(
        &mut self,
        samples: &[f64],
        times: Option<&[f64]>,
        first: usize,
        rows: &mut [f64],
    ) -> Result<()> {
        let (window, count, end) = (self.design.horizon(), samples.len(), first + rows.len());
        if count < window || count < end || times.is_some_and(|times| times.len() != count) {
            return Err(Error::Record(
                "the series needs a whole window of samples, and a time for each if any".into(),
            ));
        }
        let (half, block) = (window / 2, BLOCK.max(16 * window));
        let within =
            |range: Range<usize>| range.start.clamp(first, end)..range.end.clamp(first, end);
        let time = |row: usize| times.map_or(row as f64, |times| times[row]);
        for (edge, middle) in [
            (0..half, window - 1 - half),
            (count - half..count, count - 1 - half),
        ] {
            if !within(edge.clone()).is_empty() {
                let state = self.states(samples, times, middle..middle + 1)?;
                within(edge).for_each(|row| {
                    rows[row - first] = self.evaluate(&state, time(row) - time(middle))
                });
            }
        }
        let inner = within(half..count - half);
        for start in inner.clone().step_by(block) {
            let range = start..inner.end.min(start + block);
            let (rows, seen) = (
                &mut rows[range.start - first..range.end - first],
                &samples[self.seen_by(&range)],
            );
            match self.sum.as_ref().filter(|_| is_whole(seen)) {
                Some(sum) => {
                    seen.clone_into(&mut self.lane[0]);
                    self.lane[0].extend([0.0; OVERRUN]);
                    sum.apply(&self.lane, 0, rows);
                }
                None => {
                    let states = self.states(samples, times, range.clone())?;
                    for ((row, value), state) in range
                        .zip(rows)
                        .zip(states.chunks_exact(self.design.model().states()))
                    {
                        *value = self.evaluate(state, self.shift(row, times));
                    }
                }
            }
        }
        Ok(())
    }

    /// The samples in the windows of some rows.
    fn seen_by(&self, rows: &Range<usize>) -> Range<usize> {
        let window = self.design.horizon();
        rows.start - (window - 1) / 2..rows.end + window / 2
    }

    /// How long after a row the middle of its window is.
    fn shift(&self, row: usize, times: Option<&[f64]>) -> f64 {
        match self.design.horizon() % 2 {
            0 => times.map_or(1.0, |times| times[row + 1] - times[row]) / 2.0,
            _ => 0.0,
        }
    }

    /// The value and its derivatives at each of some rows whose windows lie within the series.
    fn states(
        &mut self,
        samples: &[f64],
        times: Option<&[f64]>,
        rows: Range<usize>,
    ) -> Result<Vec<f64>> {
        let (seen, n) = (self.seen_by(&rows), self.design.model().states());
        let samples = &samples[seen.clone()];
        if rows.len() == 1 && times.is_none() && is_whole(samples) {
            return Ok(
                (self.design.gains() * DVectorView::from_slice(samples, samples.len()))
                    .as_slice()
                    .into(),
            );
        }
        let record = Record {
            times: times.map(|times| &times[seen.clone()]),
            ..Record::new(samples)
        };
        let stage = self.stage.get_or_insert_with(|| self.design.stage());
        let states = record.feed(stage, &[Port::OUTPUT], &mut Vec::new());
        Stage::<f64>::reset(stage);
        Ok(states?[0][(rows.start - seen.start) * n..][..rows.len() * n].into())
    }

    /// The wanted derivative, so long after the row of a state, by its Taylor series.
    fn evaluate(&self, state: &[f64], offset: f64) -> f64 {
        let terms = state.iter().skip(self.derivative).enumerate().rev();
        self.scale
            * terms.fold(0.0, |sum, (power, term)| {
                term + sum * offset / (power + 1) as f64
            })
    }
}

fn is_whole(samples: &[f64]) -> bool {
    // With no early exit, this is compiled to vectors.
    samples
        .iter()
        .fold(true, |is_whole, sample| is_whole & sample.is_finite())
}

#[cfg(test)]
mod tests {
    use super::SavitzkyGolay;

    #[test]
    fn the_slope_of_a_parabola_is_exact_at_the_edges_and_across_gaps() {
        let times = Vec::from_iter((0..3000).map(|k| f64::from(k) / 2.0));
        let mut samples = Vec::from_iter(times.iter().map(|t| t * t));
        (samples[1], samples[2500]) = (f64::NAN, f64::INFINITY);
        for (window, is_timed) in [(9, false), (9, true), (8, false), (8, true)] {
            let mut slopes = vec![0.0; 3000];
            let mut filter = SavitzkyGolay::new(window, 2, 1, 0.5, is_timed).unwrap();
            filter
                .apply(&samples, is_timed.then_some(&times), 0, &mut slopes)
                .unwrap();
            for (row, (slope, time)) in slopes.iter().zip(&times).enumerate() {
                let shift = if window == 8 && (4..2996).contains(&row) {
                    0.25
                } else {
                    0.0
                };
                assert!(
                    (slope - 2.0 * (time + shift)).abs() < 1e-7,
                    "{window}, {is_timed}, row {row}"
                );
            }
        }
    }
}
