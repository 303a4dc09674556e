//! The ports that the estimators share, and how estimates are written to them.

use std::ops::Range;

use nalgebra::DMatrix;

use crate::math::linalg::{factored_covariance, factored_variance};
use crate::math::vector::sized;
use crate::sqrt::Estimate;
use crate::{Chunk, Model, Port, Ports, Real};

/// How many rows have their `C x` worked out at once.
const BLOCK: usize = 64;

pub(crate) fn estimator_ports(model: &Model, has_deviations: bool) -> Ports {
    let (n, m, p) = (model.states(), model.channels(), model.controls());
    let control = (p > 0).then(|| Port::required(Port::CONTROL, p));
    let names = model.state_names();
    let estimates = [
        Port::optional(Port::OUTPUT, n).labelled(names),
        Port::optional(Port::FITTED, m),
        Port::optional(Port::RESIDUAL, m),
    ];
    let deviations = [
        Port::optional(Port::SD, n).labelled(names.iter().map(|name| format!("{name}_sd"))),
        Port::optional(Port::FITTED_SD, m),
        Port::optional(Port::COVARIANCE, n * n),
    ];
    Ports::new(
        [Port::required(Port::INPUT, m)].into_iter().chain(control),
        (estimates.into_iter()).chain(deviations.into_iter().filter(|_| has_deviations)),
    )
}

/// The output buffers of a chunk, and how many rows they hold so far.
pub(crate) struct Outputs<'a, T> {
    pub state: Option<&'a mut [T]>,
    pub sd: Option<&'a mut [T]>,
    pub fitted: Option<&'a mut [T]>,
    pub fitted_sd: Option<&'a mut [T]>,
    pub covariance: Option<&'a mut [T]>,
    pub residual: Option<&'a mut [T]>,
    pub innovation: Option<&'a mut [T]>,
    pub written: usize,
}

impl<'a, T: Real> Outputs<'a, T> {
    pub fn new(chunk: &mut Chunk<'a, T>) -> Self {
        Self {
            state: chunk.take_output(Port::OUTPUT),
            sd: chunk.take_output(Port::SD),
            fitted: chunk.take_output(Port::FITTED),
            fitted_sd: chunk.take_output(Port::FITTED_SD),
            covariance: chunk.take_output(Port::COVARIANCE),
            residual: chunk.take_output(Port::RESIDUAL),
            innovation: chunk.take_output(Port::INNOVATION),
            written: 0,
        }
    }

    pub fn wants_deviations(&self) -> bool {
        self.sd.is_some() || self.fitted_sd.is_some() || self.covariance.is_some()
    }

    /// Writes many rows with no deviations. `measured` takes the number of one among them, and a channel.
    pub fn write_states(
        &mut self,
        states: &[f64],
        observation: &DMatrix<f64>,
        measured: impl Fn(usize, usize) -> f64,
    ) {
        let (n, first) = (observation.ncols(), self.written);
        self.written += states.len() / n;
        self.state
            .iter_mut()
            .for_each(|frames| T::narrow(states, &mut frames[first * n..]));
        if self.fitted.is_none() && self.residual.is_none() {
            return;
        }
        let (m, mut fitted) = (observation.nrows(), [0.0; BLOCK]);
        for (states, start) in states.chunks(BLOCK * n).zip((0..).step_by(BLOCK)) {
            let fitted = &mut fitted[..states.len() / n];
            for c in 0..m {
                sized!(n, observe(states, observation, c, fitted));
                let from = (first + start) * m + c;
                if let Some(frames) = &mut self.fitted {
                    for (slot, &fitted) in frames[from..].iter_mut().step_by(m).zip(&*fitted) {
                        *slot = T::from_f64(fitted);
                    }
                }
                if let Some(frames) = &mut self.residual {
                    let slots = frames[from..].iter_mut().step_by(m);
                    for (at, (slot, &fitted)) in slots.zip(&*fitted).enumerate() {
                        *slot = T::from_f64(residual(measured(start + at, c), fitted));
                    }
                }
            }
        }
    }

    /// The same with deviations, from covariances as `L` and `D` in one triangle: one for each row, or one for all.
    pub fn write_factored(
        &mut self,
        states: &[f64],
        factors: &[f64],
        observation: &DMatrix<f64>,
        measured: impl Fn(usize, usize) -> f64,
    ) {
        let first = self.written;
        self.write_states(states, observation, measured);
        sized!(
            observation.ncols(),
            write_deviations::<T>(self, first, factors, observation)
        );
    }

    /// Writes the innovation of the next row, before the rest of it.
    pub fn write_innovation(
        &mut self,
        prediction: Option<&Estimate>,
        observation: &DMatrix<f64>,
        measured: impl Fn(usize) -> f64,
    ) {
        let error = |prediction: &Estimate, c: usize| {
            let terms = prediction
                .state
                .iter()
                .enumerate()
                .map(|(j, x)| observation[(c, j)] * x);
            residual(measured(c), terms.sum())
        };
        let m = observation.nrows();
        fill(
            &mut self.innovation,
            self.written,
            m,
            prediction.map(|e| (0..m).map(|c| error(e, c))),
        );
    }

    /// Writes one row, which is NaN if there is no estimate.
    pub fn write(
        &mut self,
        estimate: Option<&Estimate>,
        observation: &DMatrix<f64>,
        measured: impl Fn(usize) -> f64,
    ) {
        let (m, n) = observation.shape();
        let at = self.written;
        self.written += 1;
        let channel = |c: usize| (0..n).map(move |j| observation[(c, j)]);
        let fitted = |estimate: &Estimate, c: usize| -> f64 {
            channel(c).zip(&estimate.state).map(|(c, x)| c * x).sum()
        };
        let residual = |e: &Estimate, c: usize| residual(measured(c), fitted(e, c));
        fill(
            &mut self.state,
            at,
            n,
            estimate.map(|e| e.state.iter().copied()),
        );
        fill(&mut self.sd, at, n, estimate.map(Estimate::deviations));
        fill(
            &mut self.fitted,
            at,
            m,
            estimate.map(|e| (0..m).map(|c| fitted(e, c))),
        );
        fill(
            &mut self.residual,
            at,
            m,
            estimate.map(|e| (0..m).map(|c| residual(e, c))),
        );
        let deviations = estimate.map(|e| (0..m).map(|c| e.deviation_of(channel(c))));
        fill(&mut self.fitted_sd, at, m, deviations);
        fill(
            &mut self.covariance,
            at,
            n * n,
            estimate.map(Estimate::covariance),
        );
    }
}

/// One channel of `C x` for each state. `N` is the number of states, or 0.
fn observe<const N: usize>(
    states: &[f64],
    observation: &DMatrix<f64>,
    channel: usize,
    fitted: &mut [f64],
) {
    let n = if N > 0 { N } else { observation.ncols() };
    let weights: [f64; N] = std::array::from_fn(|j| observation[(channel, j)]);
    let weight = |j: usize| match N {
        0 => observation[(channel, j)],
        _ => weights[j],
    };
    for (fitted, state) in fitted.iter_mut().zip(states.chunks_exact(n)) {
        *fitted = (0..n).map(|j| weight(j) * state[j]).sum();
    }
}

/// Writes what follows from the covariances of the rows from `first` on. `N` is the number of states, or 0.
fn write_deviations<const N: usize, T: Real>(
    out: &mut Outputs<'_, T>,
    first: usize,
    factors: &[f64],
    observation: &DMatrix<f64>,
) {
    let (m, n, rows) = (
        observation.nrows(),
        if N > 0 { N } else { observation.ncols() },
        first..out.written,
    );
    fill_from_factors(&mut out.sd, &rows, [n, n], factors, |factors, i| {
        factored_covariance(factors, n, i, i).sqrt()
    });
    fill_from_factors(
        &mut out.covariance,
        &rows,
        [n, n * n],
        factors,
        |factors, at| factored_covariance(factors, n, at / n, at % n),
    );
    fill_from_factors(&mut out.fitted_sd, &rows, [n, m], factors, |factors, c| {
        factored_variance(factors, n, |i| observation[(c, i)]).sqrt()
    });
}

/// A missing measurement has a missing residual, also where it was given as infinite.
#[inline]
pub(crate) fn residual(measured: f64, fitted: f64) -> f64 {
    if measured.is_finite() {
        measured - fitted
    } else {
        f64::NAN
    }
}

fn fill<T: Real>(
    buffer: &mut Option<&mut [T]>,
    at: usize,
    width: usize,
    values: Option<impl Iterator<Item = f64>>,
) {
    let Some(buffer) = buffer else { return };
    let frame = &mut buffer[at * width..][..width];
    match values {
        Some(values) => (frame.iter_mut().zip(values)).for_each(|(out, x)| *out = T::from_f64(x)),
        None => frame.fill(T::from_f64(f64::NAN)),
    }
}

/// Fills the frames of `rows`, each from its own factors for `n` states. Those that have none repeat the first.
#[inline(always)]
fn fill_from_factors<T: Real>(
    buffer: &mut Option<&mut [T]>,
    rows: &Range<usize>,
    [n, width]: [usize; 2],
    factors: &[f64],
    value: impl Fn(&[f64], usize) -> f64,
) {
    let Some(buffer) = buffer else { return };
    let frames = &mut buffer[rows.start * width..rows.end * width];
    for (frame, factors) in frames
        .chunks_exact_mut(width)
        .zip(factors.chunks_exact(n * n))
    {
        for (at, slot) in frame.iter_mut().enumerate() {
            *slot = T::from_f64(value(factors, at));
        }
    }
    repeat_frames(frames, factors.len() / (n * n) * width);
}

/// Repeats the first values, so many as are `filled`, to the end.
pub(crate) fn repeat_frames<T: Copy>(frames: &mut [T], mut filled: usize) {
    while filled < frames.len() {
        let count = filled.min(frames.len() - filled);
        frames.copy_within(..count, filled);
        filled += count;
    }
}
