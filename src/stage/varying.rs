//! `R`, `C` and `A` that come with each row of a stream, as the schedule of a model.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use nalgebra::DMatrixViewMut;

use super::History;
use crate::base::memory::{check_memory, doubles};
use crate::{Error, Matrices, Model, Real, Result};

/// The recent frames of the [`VARYING`](super::VARYING) ports. Clones share them.
#[derive(Clone)]
pub(crate) struct RowMatrices(Arc<Mutex<Frames>>);

struct Frames {
    widths: [usize; 3],
    /// A port that is not in use has none.
    ports: [VecDeque<f64>; 3],
    rows: Range<u64>,
    /// How many rows before the newest block must stay, or `None` for all.
    keep: Option<usize>,
}

impl RowMatrices {
    /// It has room for the ports that are `used`.
    pub fn new(model: &Model, used: [bool; 3], keep: Option<usize>) -> Self {
        let (n, m, rows) = (
            model.states(),
            model.channels(),
            keep.map_or(0, |keep| keep + History::<f64>::BLOCK),
        );
        let widths = [m, m * n, n * n];
        let ports = std::array::from_fn(|at| {
            VecDeque::with_capacity(usize::from(used[at]) * rows * widths[at])
        });
        Self(Arc::new(Mutex::new(Frames {
            widths,
            ports,
            rows: 0..0,
            keep,
        })))
    }

    fn frames(&self) -> MutexGuard<'_, Frames> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// The model that follows these rows. Where they have deviations, its `D` must be the identity.
    pub fn schedule(&self, model: &Model) -> Model {
        let shared = self.clone();
        model.with_checked_schedule(move |row, matrices| shared.frames().apply(row, matrices))
    }

    pub fn reset(&self) {
        let frames = &mut *self.frames();
        frames.ports.iter_mut().for_each(VecDeque::clear);
        frames.rows = 0..0;
    }

    /// Adds the rows of these `samples`. A sample whose deviation or whose row of `C` is missing becomes
    /// missing itself, and is `reported` by its row.
    pub fn push<T: Real>(
        &self,
        samples: &mut [T],
        given: [&[T]; 3],
        mut report: impl FnMut(u64),
    ) -> Result<()> {
        let frames = &mut *self.frames();
        let ([deviations, observations, transitions], [m, area, square]) = (given, frames.widths);
        let (first, n) = (frames.rows.end, area / m);
        let is_known = |value: &T| value.to_f64().is_finite();
        if let Some(at) = transitions.iter().position(|entry| !is_known(entry)) {
            let problem = "an entry of its transition is missing, and the state cannot be followed without it";
            return Err(Error::row(first + (at / square) as u64, problem));
        }
        for (at, sample) in samples
            .iter_mut()
            .enumerate()
            .filter(|(_, sample)| is_known(sample))
        {
            let (row, weights) = (
                first + (at / m) as u64,
                observations.get(at * n..(at + 1) * n),
            );
            if !deviations
                .get(at)
                .into_iter()
                .chain(weights.unwrap_or_default())
                .all(is_known)
            {
                *sample = T::from_f64(f64::NAN);
                report(row);
            } else if let Some(sd) = deviations
                .get(at)
                .map(|sd| sd.to_f64())
                .filter(|sd| !(1e-150..1e150).contains(sd))
            {
                return Err(Error::bad_deviation(row, sd));
            }
        }
        frames.extend(given, samples.len() / m)
    }
}

impl Frames {
    fn extend<T: Real>(&mut self, given: [&[T]; 3], rows: usize) -> Result<()> {
        let held = (self.rows.end - self.rows.start) as usize;
        let dropped = held.saturating_sub(self.keep.unwrap_or(held));
        for (((queue, width), frames), port) in self
            .ports
            .iter_mut()
            .zip(self.widths)
            .zip(given)
            .zip(super::VARYING)
        {
            if held > 0 && rows > 0 && frames.is_empty() != queue.is_empty() {
                return Err(Error::port(
                    port,
                    "must be in every chunk of a stream, or in none",
                ));
            }
            queue.drain(..queue.len().min(dropped * width));
            if queue.len() + frames.len() > queue.capacity() {
                check_memory(
                    "keeping the matrices of each row",
                    doubles([2, queue.len() + frames.len()]),
                )?;
            }
            queue.extend(frames.iter().map(|value| value.to_f64()));
        }
        self.rows = self.rows.start + dropped as u64..self.rows.end + rows as u64;
        Ok(())
    }

    fn apply(&self, row: u64, mut matrices: Matrices<'_>) {
        if !self.rows.contains(&row) {
            return;
        }
        let at = (row - self.rows.start) as usize;
        let frame = |port: usize| {
            self.ports[port]
                .iter()
                .skip(at * self.widths[port])
                .take(self.widths[port])
        };
        for (channel, sd) in frame(0).enumerate() {
            matrices.measurement_noise[(channel, channel)] =
                Some(sd * sd).filter(|r| r.is_normal()).unwrap_or(1.0);
        }
        let fill = |matrix: &mut DMatrixViewMut<'_, f64>, port: usize| {
            let columns = matrix.ncols();
            frame(port)
                .enumerate()
                .for_each(|(at, &entry)| matrix[(at / columns, at % columns)] = entry);
        };
        fill(&mut matrices.observation, 1);
        fill(&mut matrices.transition, 2);
    }
}
