//! A running transversal filter.
//!
//! A complex filter runs as a real one with twice the weights, to which each sample brings two
//! measurements: its real and its imaginary part.

use std::marker::PhantomData;

use nalgebra::DVector;
use pulp::{Simd, WithSimd};

use super::{TransversalDesign, Update};
use crate::filters::adaptive::Innovation;
use crate::filters::adaptive::least_squares::LeastSquares;
use crate::filters::residual;
use crate::math::linalg::flush_tiny;
use crate::math::vector::{add_scaled, arch, dot};
use crate::stage::put;
use crate::{Chunk, Error, Port, Ports, Real, Result, Settings, Stage};

/// An output this many times the largest desired sample can only be divergence.
const RUNAWAY: f64 = 1e9;
/// The most rows that go through at once.
const PIECE: usize = 256;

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
/// The weights hold while the desired sample, or any reference in the taps, is missing. It can be
/// [retuned](Stage::retune) with `mu` or `forgetting`.
#[derive(Clone, Debug)]
pub struct TransversalStage<T = f64> {
    ports: Ports,
    filter: Filter,
    /// The desired samples of a piece, and then its outputs.
    desired: Vec<f64>,
    fitted: Vec<f64>,
    samples: PhantomData<T>,
}

/// The part that does not depend on the precision of the samples.
#[derive(Clone, Debug)]
struct Filter {
    design: TransversalDesign,
    /// For each part of the output, what the weights multiply: newest first, from `newest` on.
    lines: Vec<Vec<f64>>,
    newest: usize,
    weights: DVector<f64>,
    change: DVector<f64>,
    innovation: Innovation,
    /// For RLS: its present state, and its first.
    fit: Option<[LeastSquares; 2]>,
    largest: f64,
    next: u64,
}

impl<T: Real> TransversalStage<T> {
    pub(super) fn new(design: &TransversalDesign) -> Self {
        let (parts, size) = (design.parts, design.taps * design.parts);
        let name = |index: usize| match parts {
            1 => format!("w{index}"),
            _ => format!("w{}_{}", index / 2, ["re", "im"][index % 2]),
        };
        let reference = (design.delay == 0).then(|| Port::required(Port::REFERENCE, parts));
        let (kept, piece) = (size + design.delay * parts, PIECE * parts);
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
            filter: Filter {
                lines: vec![vec![0.0; 2 * kept + piece]; parts],
                newest: kept + piece,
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
                design: design.clone(),
            },
            desired: vec![0.0; piece],
            fitted: vec![0.0; piece],
            samples: PhantomData,
        }
    }
}

impl Filter {
    /// Puts the references of a piece ahead of the newest.
    fn lay_out<T: Real>(&mut self, references: &[T]) {
        let kept = self.weights.len() + self.design.delay * self.design.parts;
        if self.newest < references.len() {
            let end = self.lines[0].len() - kept;
            self.lines
                .iter_mut()
                .for_each(|line| line.copy_within(self.newest..self.newest + kept, end));
            self.newest = end;
        }
        match &mut self.lines[..] {
            [real, imaginary] => {
                let frames = real[..self.newest]
                    .rchunks_exact_mut(2)
                    .zip(imaginary[..self.newest].rchunks_exact_mut(2));
                for ((real, imaginary), sample) in frames.zip(references.chunks_exact(2)) {
                    let (re, im) = (sample[0].to_f64(), sample[1].to_f64());
                    real.copy_from_slice(&[re, -im]);
                    imaginary.copy_from_slice(&[im, re]);
                }
            }
            lines => lines[0][..self.newest]
                .iter_mut()
                .rev()
                .zip(references)
                .for_each(|(slot, sample)| *slot = sample.to_f64()),
        }
    }

    /// Takes rows whose references have been laid out. Returns how many came before any divergence.
    fn run(&mut self, desired: &[f64], fitted: &mut [f64]) -> usize {
        arch().dispatch(Batch {
            filter: self,
            desired,
            fitted,
        })
    }

    #[inline(always)]
    fn row<S: Simd, const PARTS: usize>(
        &mut self,
        simd: S,
        desired: &[f64; PARTS],
        fitted: &mut [f64; PARTS],
    ) -> bool {
        self.newest -= PARTS;
        let (weights, first) = (
            self.weights.as_mut_slice(),
            self.newest + self.design.delay * PARTS,
        );
        let (mut taps, mut errors) = ([&[][..]; PARTS], [0.0; PARTS]);
        for part in 0..PARTS {
            taps[part] = &self.lines[part][first..][..weights.len()];
            fitted[part] = dot(simd, taps[part], weights);
            errors[part] = desired[part] - fitted[part];
        }
        if errors.iter().all(|error| error.is_finite()) {
            match (self.design.update, &mut self.fit) {
                (Update::Gradient { mu, gamma }, _) => {
                    let step = match gamma {
                        Some(gamma) => mu / (gamma + dot(simd, taps[0], taps[0])),
                        // Only plain LMS can diverge: whether it does depends on the power of the reference.
                        None => {
                            self.largest = desired
                                .iter()
                                .fold(self.largest, |most, d| most.max(d.abs()));
                            if errors
                                .iter()
                                .any(|error| error.abs() > RUNAWAY * self.largest)
                            {
                                return false;
                            }
                            mu
                        }
                    };
                    for part in (0..PARTS).filter(|_| step.is_finite()) {
                        add_scaled(simd, weights, step * errors[part], taps[part]);
                    }
                }
                (Update::LeastSquares { forgetting, .. }, Some([fit, _])) => {
                    let Innovation { channels, error } = &mut self.innovation;
                    channels
                        .as_mut_slice()
                        .chunks_exact_mut(weights.len())
                        .zip(taps)
                        .for_each(|(h, taps)| h.copy_from_slice(taps));
                    error.as_mut_slice().copy_from_slice(&errors);
                    self.change.as_mut_slice().fill(0.0);
                    fit.forget(forgetting);
                    fit.observe(channels, error, &mut self.change);
                    add_scaled(simd, weights, 1.0, self.change.as_slice());
                }
                (Update::LeastSquares { .. }, None) => {}
            }
        }
        self.next += 1;
        if self.next.is_multiple_of(PIECE as u64) {
            flush_tiny(weights);
        }
        true
    }
}

struct Batch<'a> {
    filter: &'a mut Filter,
    desired: &'a [f64],
    fitted: &'a mut [f64],
}

impl Batch<'_> {
    #[inline(always)]
    fn run<S: Simd, const PARTS: usize>(self, simd: S) -> usize {
        let (desired, fitted) = (
            self.desired.as_chunks::<PARTS>().0,
            self.fitted.as_chunks_mut().0,
        );
        for (at, (desired, fitted)) in desired.iter().zip(fitted).enumerate() {
            if !self.filter.row(simd, desired, fitted) {
                return at;
            }
        }
        desired.len()
    }
}

impl WithSimd for Batch<'_> {
    type Output = usize;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> usize {
        if self.filter.design.parts == 1 {
            self.run::<S, 1>(simd)
        } else {
            self.run::<S, 2>(simd)
        }
    }
}

impl<T: Real> Stage<T> for TransversalStage<T> {
    fn ports(&self) -> &Ports {
        &self.ports
    }

    fn process(&mut self, mut chunk: Chunk<'_, T>) -> Result<usize> {
        let (rows, parts) = (chunk.rows(&self.ports)?, self.filter.design.parts);
        let desired = chunk.input(Port::INPUT).unwrap_or_default();
        let reference = chunk.input(Port::REFERENCE).unwrap_or(desired);
        let [mut weights, mut outputs, mut errors] =
            [Port::OUTPUT, Port::FITTED, Port::RESIDUAL].map(|port| chunk.take_output(port));
        let piece = if weights.is_some() { 1 } else { PIECE };
        for first in (0..rows).step_by(piece) {
            let values = first * parts..rows.min(first + piece) * parts;
            let (wanted, fitted) = (
                &mut self.desired[..values.len()],
                &mut self.fitted[..values.len()],
            );
            wanted
                .iter_mut()
                .zip(&desired[values.clone()])
                .for_each(|(slot, sample)| *slot = sample.to_f64());
            self.filter.lay_out(&reference[values.clone()]);
            let count = self.filter.run(wanted, fitted);
            outputs
                .iter_mut()
                .for_each(|outputs| T::narrow(fitted, &mut outputs[values.clone()]));
            if let Some(errors) = &mut errors {
                for ((error, &wanted), &fitted) in errors[values.clone()]
                    .iter_mut()
                    .zip(&*wanted)
                    .zip(&*fitted)
                {
                    *error = T::from_f64(residual(wanted, fitted));
                }
            }
            if count * parts < values.len() {
                return Err(Error::diverged(self.filter.next, "mu"));
            }
            put(&mut weights, first, self.filter.weights.iter().copied());
        }
        Ok(rows)
    }

    fn reset(&mut self) {
        let filter = &mut self.filter;
        filter.lines.iter_mut().for_each(|line| line.fill(0.0));
        filter.weights.fill(0.0);
        if let Some([fit, first]) = &mut filter.fit {
            fit.restart(first);
        }
        (filter.largest, filter.next) = (0.0, 0);
    }

    fn retune(&mut self, settings: &Settings) -> Result<()> {
        self.filter.design.update = self.filter.design.update.retuned(settings)?;
        Ok(())
    }

    fn multiply_adds(&self) -> Option<f64> {
        let (size, parts) = (self.filter.weights.len(), self.filter.design.parts);
        Some(match self.filter.design.update {
            Update::Gradient { gamma, .. } => size * (2 * parts + usize::from(gamma.is_some())),
            Update::LeastSquares { .. } => size * size * 3 * parts,
        } as f64)
    }
}
