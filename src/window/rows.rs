//! The ports that the estimators share, and how rows enter and leave through them.

use nalgebra::DMatrix;

use super::{Estimate, History, Pacer};
use crate::stage::frame;
use crate::{Chunk, Error, Model, Port, Ports, Real, Result};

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

/// The checked inputs of a chunk.
pub(crate) struct Intake<'a, T> {
    measurements: &'a [T],
    controls: &'a [T],
    times: Option<&'a [f64]>,
    rows: usize,
    channels: usize,
    inputs: usize,
}

impl<'a, T: Real> Intake<'a, T> {
    /// `next` is the number of the chunk's first row, or `None` if the stream has ended.
    pub fn new(chunk: &Chunk<'a, T>, ports: &Ports, next: Option<u64>) -> Result<Self> {
        let rows = chunk.rows(ports)?;
        let next = next.ok_or_else(|| {
            Error::port(
                Port::INPUT,
                "was flushed; reset the stage to start another stream",
            )
        })?;
        let controls = chunk.input(Port::CONTROL).unwrap_or_default();
        if let Some(at) = controls.iter().position(|u| !u.to_f64().is_finite()) {
            let width = controls.len() / rows;
            let problem = format!(
                "control input {} is missing, and the state cannot be followed without it",
                at % width + 1
            );
            return Err(Error::row(next + (at / width) as u64, problem));
        }
        let measurements = chunk.input(Port::INPUT).unwrap_or_default();
        Ok(Self {
            measurements,
            controls,
            times: chunk.time(),
            rows,
            channels: measurements.len() / rows.max(1),
            inputs: controls.len() / rows.max(1),
        })
    }

    pub fn rows(&self) -> usize {
        self.rows
    }

    pub fn measurements(
        &self,
        at: usize,
    ) -> impl ExactSizeIterator<Item = f64> + Clone + use<'a, T> {
        frame(self.measurements, at, self.channels)
    }

    pub fn controls(&self, at: usize) -> impl ExactSizeIterator<Item = f64> + Clone + use<'a, T> {
        frame(self.controls, at, self.inputs)
    }

    /// The measurements of these rows, frame after frame.
    pub fn frames(&self, rows: std::ops::Range<usize>) -> &'a [T] {
        &self.measurements[rows.start * self.channels..rows.end * self.channels]
    }

    pub fn times(&self) -> Option<&'a [f64]> {
        self.times
    }

    pub fn time(&self, at: usize) -> Option<f64> {
        self.times.map(|times| times[at])
    }

    /// Moves the next block of rows into the history. Returns false when none is left.
    pub fn feed(&mut self, history: &mut History<T>, pacer: &mut Pacer) -> bool {
        if self.rows == 0 {
            return false;
        }
        let rows = self.rows.min(History::<T>::BLOCK);
        let split = |frames: &'a [T]| frames.split_at(frames.len() / self.rows * rows);
        let (measurements, controls) = (split(self.measurements), split(self.controls));
        let first = history.end();
        history.push(measurements.0, controls.0);
        match self
            .times
            .as_mut()
            .and_then(|times| times.split_off(..rows))
        {
            Some(times) => {
                let steps = (first..)
                    .zip(times)
                    .filter_map(|(row, &time)| Some((row, pacer.step_to(Some(time))?)));
                steps.for_each(|(row, step)| history.note_step(row, step));
            }
            None => pacer.reset(),
        }
        (self.measurements, self.controls) = (measurements.1, controls.1);
        self.rows -= rows;
        true
    }
}

/// The output buffers of a chunk, and how many rows they hold so far.
pub(crate) struct Rows<'a, T> {
    pub state: Option<&'a mut [T]>,
    pub sd: Option<&'a mut [T]>,
    pub fitted: Option<&'a mut [T]>,
    pub fitted_sd: Option<&'a mut [T]>,
    pub covariance: Option<&'a mut [T]>,
    pub residual: Option<&'a mut [T]>,
    pub written: usize,
}

impl<'a, T: Real> Rows<'a, T> {
    pub fn new(chunk: &mut Chunk<'a, T>) -> Self {
        Self {
            state: chunk.take_output(Port::OUTPUT),
            sd: chunk.take_output(Port::SD),
            fitted: chunk.take_output(Port::FITTED),
            fitted_sd: chunk.take_output(Port::FITTED_SD),
            covariance: chunk.take_output(Port::COVARIANCE),
            residual: chunk.take_output(Port::RESIDUAL),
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
        let ((m, n), first) = (observation.shape(), self.written);
        self.written += states.len() / n;
        self.state
            .iter_mut()
            .for_each(|frames| T::narrow(states, &mut frames[first * n..]));
        for (frames, is_residual) in [(&mut self.fitted, false), (&mut self.residual, true)] {
            let frames = frames
                .as_mut()
                .map_or(&mut [][..], |frames| &mut frames[first * m..]);
            for (at, (frame, state)) in frames
                .chunks_exact_mut(m)
                .zip(states.chunks_exact(n))
                .enumerate()
            {
                for (c, slot) in frame.iter_mut().enumerate() {
                    let fitted = observation
                        .as_slice()
                        .chunks_exact(m)
                        .zip(state)
                        .map(|(column, x)| column[c] * x)
                        .sum();
                    *slot = T::from_f64(if is_residual {
                        residual(measured(at, c), fitted)
                    } else {
                        fitted
                    });
                }
            }
        }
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
