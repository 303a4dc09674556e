//! The measurements, control inputs and times of a chunk, checked.

use super::{History, StepChecker, frame};
use crate::{Chunk, Error, Port, Ports, Real, Result};

/// The checked inputs of a chunk.
#[derive(Clone)]
pub(crate) struct Inputs<'a, T> {
    measurements: &'a [T],
    controls: &'a [T],
    times: Option<&'a [f64]>,
    rows: usize,
    channels: usize,
    inputs: usize,
}

impl<'a, T: Real> Inputs<'a, T> {
    /// `next` is the number of the chunk's first row, or `None` if the stream has ended.
    pub fn new(chunk: &Chunk<'a, T>, ports: &Ports, next: Option<u64>) -> Result<Self> {
        let rows = chunk.rows(ports)?;
        let next = next.ok_or_else(Error::flushed)?;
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

    pub fn control_frames(&self, rows: std::ops::Range<usize>) -> &'a [T] {
        &self.controls[rows.start * self.inputs..rows.end * self.inputs]
    }

    /// Appends these rows, each its measurements and then its control inputs.
    pub fn append_rows(&self, rows: std::ops::Range<usize>, values: &mut Vec<f64>) {
        match self.inputs {
            0 => values.extend(self.frames(rows).iter().map(|y| y.to_f64())),
            _ => values.extend(rows.flat_map(|at| self.measurements(at).chain(self.controls(at)))),
        }
    }

    /// Fills frames from row `first` on, each with its measurements and the control inputs of the row before, which for the
    /// first are `earlier`.
    pub fn gather(&self, first: usize, earlier: &[f64], frames: &mut [f64]) {
        let width = self.channels + self.inputs;
        if self.inputs == 0 {
            let values = frames.iter_mut().zip(&self.measurements[first * width..]);
            return values.for_each(|(slot, y)| *slot = y.to_f64());
        }
        for (frame, at) in frames.chunks_exact_mut(width).zip(first..) {
            let (measured, controls) = frame.split_at_mut(self.channels);
            measured
                .iter_mut()
                .zip(self.measurements(at))
                .for_each(|(slot, y)| *slot = y);
            match at == first {
                true => controls.copy_from_slice(earlier),
                false => controls
                    .iter_mut()
                    .zip(self.controls(at - 1))
                    .for_each(|(slot, u)| *slot = u),
            }
        }
    }

    pub fn times(&self) -> Option<&'a [f64]> {
        self.times
    }

    pub fn time(&self, at: usize) -> Option<f64> {
        self.times.map(|times| times[at])
    }

    /// Moves the next block of rows into the history. Returns false when none is left.
    pub fn feed(&mut self, history: &mut History<T>, step_checker: &mut StepChecker) -> bool {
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
                let even = step_checker.pass_even(times);
                if even < rows {
                    history.note_steps(first + even as u64, |steps| {
                        step_checker.write_steps(&times[even..], steps);
                    });
                }
            }
            None => step_checker.reset(),
        }
        (self.measurements, self.controls) = (measurements.1, controls.1);
        self.rows -= rows;
        true
    }
}
