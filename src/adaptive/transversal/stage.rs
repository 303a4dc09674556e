//! A running transversal filter.
//!
//! A complex filter runs as a real one with twice the weights, to which each sample brings two
//! measurements: its real and its imaginary part.

use std::marker::PhantomData;

use nalgebra::{DMatrix, DVector};

use super::{TransversalDesign, Update};
use crate::adaptive::Innovation;
use crate::adaptive::least_squares::LeastSquares;
use crate::linalg::flush_tiny;
use crate::stage::{frame, put};
use crate::window::residual;
use crate::{Chunk, Error, Port, Ports, Real, Result, Stage};

/// An output this many times the largest desired sample can only be divergence.
const RUNAWAY: f64 = 1e9;

/// A transversal filter at work on one stream. [`TransversalDesign::stage`] makes one.
///
/// | Port | Frame |
/// |---|---|
/// | [`input`](Port::INPUT) | the desired sample `d[k]` |
/// | [`reference`](Port::REFERENCE) | the reference `u[k]`, unless the filter predicts |
/// | [`output`](Port::OUTPUT) | the weights after the row's update, that of `u[k]` first |
/// | [`fitted`](Port::FITTED) | `Σ w[j] u[k-j]`, from the weights before the update |
/// | [`residual`](Port::RESIDUAL) | `d[k]` less that |
///
/// The weights hold while the desired sample, or any reference in the taps, is missing.
#[derive(Clone, Debug)]
pub struct TransversalStage<T = f64> {
    design: TransversalDesign,
    ports: Ports,
    /// The samples that the reference comes from, newest first from `newest`, twice over so that
    /// the taps are always one slice.
    line: Vec<f64>,
    newest: usize,
    weights: DVector<f64>,
    change: DVector<f64>,
    innovation: Innovation,
    /// For RLS: its present state, and its first.
    fit: Option<[LeastSquares; 2]>,
    largest: f64,
    next: u64,
    samples: PhantomData<T>,
}

impl<T: Real> TransversalStage<T> {
    pub(super) fn new(design: &TransversalDesign) -> Self {
        let (parts, size) = (design.parts, design.taps * design.parts);
        let name = |index: usize| match parts {
            1 => format!("w{index}"),
            _ => format!("w{}_{}", index / 2, ["re", "im"][index % 2]),
        };
        let reference = (design.delay == 0).then(|| Port::required(Port::REFERENCE, parts));
        Self {
            ports: Ports::new(
                [Port::required(Port::INPUT, parts)]
                    .into_iter()
                    .chain(reference),
                [
                    Port::optional(Port::OUTPUT, size).labelled((0..size).map(name)),
                    Port::optional(Port::FITTED, parts),
                    Port::optional(Port::RESIDUAL, parts),
                ],
            ),
            line: vec![0.0; 2 * (size + design.delay * parts)],
            newest: 0,
            weights: DVector::zeros(size),
            change: DVector::zeros(size),
            innovation: Innovation::new(size, parts),
            fit: match design.update {
                Update::LeastSquares { delta, .. } => {
                    Some([(); 2].map(|()| LeastSquares::new(size, delta)))
                }
                Update::Gradient { .. } => None,
            },
            largest: 0.0,
            next: 0,
            samples: PhantomData,
            design: design.clone(),
        }
    }

    /// Moves a sample into the delay line, and the taps into the rows of `C`.
    fn shift(&mut self, sample: impl Iterator<Item = f64>) {
        let (parts, length) = (self.design.parts, self.line.len() / 2);
        self.newest = self.newest.checked_sub(parts).unwrap_or(length - parts);
        for (at, value) in (self.newest..).zip(sample) {
            (self.line[at], self.line[at + length]) = (value, value);
        }
        let taps = &self.line[self.newest..][self.design.delay * parts..length];
        let (real, imaginary) = self
            .innovation
            .channels
            .as_mut_slice()
            .split_at_mut(taps.len());
        real.copy_from_slice(taps);
        for (real, imaginary) in real.chunks_exact_mut(2).zip(imaginary.chunks_exact_mut(2)) {
            imaginary.copy_from_slice(&[real[1], real[0]]);
            real[1] = -real[1];
        }
    }

    fn update(&mut self) {
        let Innovation { channels, error } = &self.innovation;
        match (self.design.update, &mut self.fit) {
            (Update::Gradient { mu, gamma }, _) => {
                let step = mu / gamma.map_or(1.0, |gamma| gamma + energy(channels));
                if step.is_finite() {
                    self.weights.gemv(step, channels, error, 1.0);
                }
            }
            (Update::LeastSquares { forgetting, .. }, Some([fit, _])) => {
                fit.forget(forgetting);
                self.change.fill(0.0);
                fit.observe(channels, error, &mut self.change);
                self.weights += &self.change;
            }
            (Update::LeastSquares { .. }, None) => {}
        }
        flush_tiny(self.weights.as_mut_slice());
    }

    /// Only plain LMS can diverge: whether it does depends on the power of the reference.
    fn check_bounded(&mut self, desired: impl Iterator<Item = f64>) -> Result<()> {
        if let Update::Gradient { gamma: None, .. } = self.design.update {
            self.largest = desired.fold(self.largest, |most, d| most.max(d.abs()));
            if self.innovation.error.amax() > RUNAWAY * self.largest {
                return Err(Error::diverged(self.next, "mu"));
            }
        }
        Ok(())
    }
}

fn energy(channels: &DMatrix<f64>) -> f64 {
    channels.column(0).dot(&channels.column(0))
}

impl<T: Real> Stage<T> for TransversalStage<T> {
    fn ports(&self) -> &Ports {
        &self.ports
    }

    fn process(&mut self, mut chunk: Chunk<'_, T>) -> Result<usize> {
        let (rows, parts) = (chunk.rows(&self.ports)?, self.design.parts);
        let desired = chunk.input(Port::INPUT).unwrap_or_default();
        let reference = chunk.input(Port::REFERENCE).unwrap_or(desired);
        let [mut weights, mut outputs, mut errors] =
            [Port::OUTPUT, Port::FITTED, Port::RESIDUAL].map(|port| chunk.take_output(port));
        for at in 0..rows {
            self.shift(frame(reference, at, parts));
            let Innovation { channels, error } = &mut self.innovation;
            error.gemv_tr(1.0, channels, &self.weights, 0.0);
            put(&mut outputs, at, error.iter().copied());
            for (error, wanted) in error.iter_mut().zip(frame(desired, at, parts)) {
                *error = residual(wanted, *error);
            }
            put(&mut errors, at, error.iter().copied());
            if error.iter().all(|error| error.is_finite()) {
                self.check_bounded(frame(desired, at, parts))?;
                self.update();
            }
            put(&mut weights, at, self.weights.iter().copied());
            self.next += 1;
        }
        Ok(rows)
    }

    fn reset(&mut self) {
        self.line.fill(0.0);
        self.weights.fill(0.0);
        if let Some([fit, first]) = &mut self.fit {
            fit.restart(first);
        }
        (self.newest, self.largest, self.next) = (0, 0.0, 0);
    }
}
