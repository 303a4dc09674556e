//! The loops of the factored filter: which steps each row takes, and what is written for it.

use pulp::Simd;

use super::step::{Step, Task, dot};
use super::{Results, Rows, WhitenedModel};
use crate::math::linalg::factored_variance;
use crate::math::vector::fused;

/// Whole rows, and what is to be written for each.
pub(super) enum Run<'a> {
    States(Rows<'a>, Results<'a>),
    Innovations(Rows<'a>, &'a mut [f64], &'a mut [f64]),
    Errors(Rows<'a>, &'a mut [f64]),
}

/// A step, and its control inputs.
pub(super) struct Predict<'a>(pub &'a [f64], pub &'a [f64]);

/// Whitened measurements, each a row `[h | z]`.
pub(super) struct Update<'a>(pub &'a [f64]);

/// A frame of the model's own channels, and where the state and the factors before it go.
pub(super) struct Measure<'a>(pub &'a [f64], pub [&'a mut [f64]; 2]);

/// Rows whose gains are known. Only their states and the means of their predictions are written.
pub(super) struct Replay<'a> {
    pub values: &'a [f64],
    pub gains: &'a [f64],
    pub results: Results<'a>,
}

impl Task for Replay<'_> {
    #[inline(always)]
    fn run<S: Simd, const N: usize>(
        self,
        mut step: Step<'_, S, N>,
        model: &WhitenedModel,
        _: &mut [f64],
    ) -> usize {
        let (
            n,
            m,
            Results {
                states,
                predictions,
                ..
            },
        ) = (step.x.len(), model.variances.len(), self.results);
        let rows = self.values.chunks_exact(m + model.step.len() / n - 2 * n);
        for (at, (row, state)) in rows.zip(states.chunks_exact_mut(n)).enumerate() {
            step.predict_state(&model.step[..n * n]);
            step.add_controls(&model.step, &row[m..]);
            for c in 0..m.min(predictions.len()) {
                predictions[at * m + c][0] =
                    dot::<S>(0.0, &model.observation[c * n..][..n], step.x);
            }
            for c in 0..m {
                let y = whitened(model, &row[..m], c);
                if y.is_finite() {
                    step.update_state(
                        &model.channels[c * n..][..n],
                        y,
                        &self.gains[(at * m + c) * n..][..n],
                    );
                }
            }
            state.copy_from_slice(step.x);
        }
        0
    }
}

impl Task for Run<'_> {
    #[inline(always)]
    fn run<S: Simd, const N: usize>(
        self,
        step: Step<'_, S, N>,
        model: &WhitenedModel,
        gains: &mut [f64],
    ) -> usize {
        step.run(model, gains, self)
    }
}

impl Task for Predict<'_> {
    #[inline(always)]
    fn run<S: Simd, const N: usize>(
        self,
        mut step: Step<'_, S, N>,
        _: &WhitenedModel,
        _: &mut [f64],
    ) -> usize {
        if !step.is_in_range() {
            return 0;
        }
        step.predict(self.0, self.1);
        1
    }
}

impl Task for Update<'_> {
    #[inline(always)]
    fn run<S: Simd, const N: usize>(
        self,
        mut step: Step<'_, S, N>,
        _: &WhitenedModel,
        gains: &mut [f64],
    ) -> usize {
        let (n, mut rows) = (step.x.len(), self.0);
        while let Some((row, rest)) = rows.split_at_checked(n + 1) {
            step.update_covariance(&row[..n], &mut gains[..n]);
            step.update_state(&row[..n], -row[n], &gains[..n]);
            rows = rest;
        }
        0
    }
}

impl Task for Measure<'_> {
    #[inline(always)]
    fn run<S: Simd, const N: usize>(
        self,
        mut step: Step<'_, S, N>,
        model: &WhitenedModel,
        gains: &mut [f64],
    ) -> usize {
        let Self(frame, [state, factors]) = self;
        state[..step.x.len()].copy_from_slice(step.x);
        factors[..step.p.len()].copy_from_slice(step.p);
        match frame {
            // One channel is spared the loop.
            &[sample] if N > 0 => step.measure(model, &[sample], gains),
            _ => step.measure(model, frame, gains),
        }
        0
    }
}

impl<S: Simd, const N: usize> Step<'_, S, N> {
    /// Takes in the samples of a frame, and writes the gain of each.
    #[inline(always)]
    fn measure(&mut self, model: &WhitenedModel, frame: &[f64], gains: &mut [f64]) {
        let n = self.x.len();
        for c in 0..frame.len() {
            let (h, gain) = (&model.channels[c * n..][..n], &mut gains[c * n..][..n]);
            let y = whitened(model, frame, c);
            if y.is_finite() {
                self.update_covariance(h, gain);
                self.update_state(h, y, gain);
            }
        }
    }

    #[inline(always)]
    fn run(mut self, model: &WhitenedModel, gains: &mut [f64], task: Run<'_>) -> usize {
        let (Run::States(rows, _) | Run::Innovations(rows, ..) | Run::Errors(rows, _)) = task;
        let (
            n,
            m,
            Rows {
                values: rows,
                steps,
            },
        ) = (self.x.len(), model.variances.len(), rows);
        let (size, a) = (model.step.len(), &model.step[..n * n]);
        let (steps, stride) = if steps.is_empty() {
            (&model.step[..], 0)
        } else {
            (steps, size)
        };
        let (h, mut count) = (|c: usize| &model.channels[c * n..][..n], 0);
        match task {
            // The plainest rows are spared the loops over channels and inputs.
            Run::States(_, results)
                if (1..=4).contains(&N)
                    && (m, size) == (1, 2 * n * n)
                    && results.predictions.is_empty() =>
            {
                let (weight, h, mut gain) = (model.whitener[0], h(0), [0.0; N]);
                gain.copy_from_slice(gains);
                for (sample, state) in rows.iter().zip(results.states.chunks_exact_mut(n)) {
                    if !self.is_in_range() {
                        break;
                    }
                    self.predict(&steps[count * stride..][..2 * n * n], &[]);
                    let y = weight * sample;
                    if y.is_finite() {
                        self.update_covariance(h, &mut gain);
                        self.update_state(h, y, &gain);
                    }
                    state.copy_from_slice(self.x);
                    if !results.factors.is_empty() {
                        results.factors[count * n * n..][..n * n].copy_from_slice(self.p);
                    }
                    count += 1;
                }
                gains.copy_from_slice(&gain);
            }
            Run::States(
                _,
                Results {
                    states,
                    factors,
                    predictions,
                },
            ) => {
                for (row, state) in rows
                    .chunks_exact(m + size / n - 2 * n)
                    .zip(states.chunks_exact_mut(n))
                {
                    if !self.is_in_range() {
                        break;
                    }
                    self.predict(&steps[count * stride..], &row[m..]);
                    for c in 0..m.min(predictions.len()) {
                        let weights = &model.observation[c * n..][..n];
                        let variance =
                            factored_variance(self.p, n, |i| weights[i]) + model.variances[c];
                        predictions[count * m + c] = [dot::<S>(0.0, weights, self.x), variance];
                    }
                    self.measure(model, &row[..m], gains);
                    state.copy_from_slice(self.x);
                    if !factors.is_empty() {
                        factors[count * n * n..][..n * n].copy_from_slice(self.p);
                    }
                    count += 1;
                }
            }
            Run::Innovations(_, errors, deviations) => {
                for row in rows.chunks_exact(m + n) {
                    if !self.is_in_range() {
                        break;
                    }
                    for c in 0..m {
                        let (y, gain) = (whitened(model, &row[..m], c), &mut gains[c * n..][..n]);
                        let (unit, at) = (model.whitener[c * m + c].recip(), count * m + c);
                        (errors[at], deviations[at]) = (f64::NAN, f64::NAN);
                        if y.is_finite() {
                            deviations[at] = unit * self.update_covariance(h(c), gain).sqrt();
                            errors[at] = unit * self.update_state(h(c), y, gain);
                        }
                    }
                    self.predict_driven(&steps[count * stride..][..n * n], &row[m..]);
                    self.predict_covariance(&steps[count * stride..]);
                    count += 1;
                }
            }
            // With one channel the state need not wait for its error before it moves on.
            Run::Errors(_, errors) if m == 1 && N > 0 => {
                let (unit, mut moved) = (model.whitener[0].recip(), [0.0; N]);
                for i in 0..N {
                    moved[i] = dot::<S>(0.0, &a[i * n..][..n], gains);
                }
                for (row, error) in rows.chunks_exact(1 + n).zip(errors) {
                    let excess = dot::<S>(-model.whitener[0] * row[0], h(0), self.x);
                    self.predict_driven(a, &row[1..]);
                    for (x, gain) in self.x.iter_mut().zip(moved) {
                        *x = fused::<S>(-gain, excess, *x);
                    }
                    (*error, count) = (-unit * excess, count + 1);
                }
            }
            Run::Errors(_, errors) => {
                for (row, errors) in rows.chunks_exact(m + n).zip(errors.chunks_exact_mut(m)) {
                    for (c, error) in errors.iter_mut().enumerate() {
                        let (y, unit) = (
                            whitened(model, &row[..m], c),
                            model.whitener[c * m + c].recip(),
                        );
                        *error = unit * self.update_state(h(c), y, &gains[c * n..][..n]);
                    }
                    self.predict_driven(a, &row[m..]);
                    count += 1;
                }
            }
        }
        count
    }
}

#[inline(always)]
fn whitened(model: &WhitenedModel, frame: &[f64], channel: usize) -> f64 {
    let weights = &model.whitener[channel * frame.len()..][..channel + 1];
    match model.is_correlated {
        true => crate::math::linalg::dot(weights, frame),
        false => weights[channel] * frame[channel],
    }
}
