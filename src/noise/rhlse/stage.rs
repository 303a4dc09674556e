//! A running receding-horizon least-squares estimator.

use std::marker::PhantomData;

use nalgebra::DMatrix;

use super::{CovarianceSolver, Norm, RhlseDesign};
use crate::math::linalg::multiply;
use crate::math::sliding::SlidingSum;
use crate::noise::normal::NormalEquations;
use crate::noise::unknowns::Unknowns;
use crate::stage::{frame, put};
use crate::{Chunk, Port, Ports, Real, Result, Stage};

/// An [`Rhlse`](crate::Rhlse) estimator at work on one stream. [`RhlseDesign::stage`] makes one.
///
/// A frame of [`input`](Port::INPUT) is a seen covariance, and one of [`output`](Port::OUTPUT) is
/// the estimate, each row by row. [`adapted`](Port::ADAPTED) is the horizon that was used, and for
/// a constant gain [`change`](Port::CHANGE) is what the best-horizon rule measures there. A row
/// with a missing entry is passed over.
#[derive(Clone, Debug)]
pub struct RhlseStage<T = f64> {
    ports: Ports,
    recovery: CovarianceSolver,
    varying: Option<Varying>,
    seen: DMatrix<f64>,
    norm: Norm,
    samples: PhantomData<T>,
}

impl<T: Real> RhlseStage<T> {
    pub(super) fn new(design: &RhlseDesign) -> Self {
        let (n, p) = design.gain.shape();
        let gain = design.is_varying.then(|| Port::required(Port::GAIN, n * p));
        let change = Some(Port::optional(Port::CHANGE, 2).labelled(["absolute", "relative"]));
        let names = (0..p * p).map(|at| format!("X{}_{}", at / p, at % p));
        Self {
            ports: Ports::new(
                [Port::required(Port::INPUT, n * n)].into_iter().chain(gain),
                [
                    Port::optional(Port::OUTPUT, p * p).labelled(names),
                    Port::optional(Port::ADAPTED, 1).labelled(["horizon"]),
                ]
                .into_iter()
                .chain(change.filter(|_| !design.is_varying)),
            ),
            recovery: design.recovery.clone(),
            varying: design.is_varying.then(|| Varying::new(design)),
            seen: DMatrix::zeros(n, n),
            norm: design.norm,
            samples: PhantomData,
        }
    }
}

impl<T: Real> Stage<T> for RhlseStage<T> {
    fn ports(&self) -> &Ports {
        &self.ports
    }

    fn process(&mut self, mut chunk: Chunk<'_, T>) -> Result<usize> {
        let rows = chunk.rows(&self.ports)?;
        let [covariances, gains] =
            [Port::INPUT, Port::GAIN].map(|port| chunk.input(port).unwrap_or_default());
        let [mut output, mut adapted] =
            [Port::OUTPUT, Port::ADAPTED].map(|port| chunk.take_output(port));
        let mut change = chunk.take_output(Port::CHANGE);
        for at in 0..rows {
            load(&mut self.seen, covariances, at);
            let (estimate, horizon) = match &mut self.varying {
                Some(varying) => {
                    load(&mut varying.gain, gains, at);
                    varying.push(&self.seen, &self.recovery.unknowns);
                    varying.estimate(&self.recovery.unknowns)
                }
                None => {
                    self.recovery.push(&self.seen);
                    self.recovery.estimate()
                }
            };
            put(&mut output, at, estimate.iter().copied());
            put(&mut adapted, at, [horizon as f64]);
            if change.is_some() {
                put(&mut change, at, self.recovery.last_change(self.norm));
            }
        }
        Ok(rows)
    }

    fn reset(&mut self) {
        self.recovery.reset();
        self.varying
            .iter_mut()
            .for_each(|varying| varying.sum.reset());
    }
}

/// Fills a matrix from a frame that holds it row by row.
fn load<T: Real>(matrix: &mut DMatrix<f64>, frames: &[T], at: usize) {
    let columns = matrix.ncols();
    for (index, entry) in frame(frames, at, matrix.len()).enumerate() {
        matrix[(index / columns, index % columns)] = entry;
    }
}

/// Theorem 4: `Σ M X M = Σ A' B A` over the horizon, with `M = A' A`.
#[derive(Clone, Debug)]
struct Varying {
    gain: DMatrix<f64>,
    /// Each row's normal equations: their matrix, and then their right side.
    sum: SlidingSum,
    normal: NormalEquations,
    /// `M`, `B A` and `A' B A`.
    gram: DMatrix<f64>,
    half: DMatrix<f64>,
    pulled: DMatrix<f64>,
    estimate: DMatrix<f64>,
}

impl Varying {
    fn new(design: &RhlseDesign) -> Self {
        let (p, count) = (design.gain.ncols(), design.recovery.unknowns.len());
        Self {
            gain: design.gain.clone(),
            sum: SlidingSum::new(design.horizon, count * (count + 1)),
            normal: NormalEquations::new(count, 1e-12),
            gram: DMatrix::zeros(p, p),
            half: design.gain.clone(),
            pulled: DMatrix::zeros(p, p),
            estimate: DMatrix::zeros(p, p),
        }
    }

    fn push(&mut self, seen: &DMatrix<f64>, unknowns: &Unknowns) {
        if !seen.iter().chain(&self.gain).all(|entry| entry.is_finite()) {
            return;
        }
        self.gain.tr_mul_to(&self.gain, &mut self.gram);
        multiply(&mut self.half, seen, &self.gain);
        self.gain.tr_mul_to(&self.half, &mut self.pulled);
        let (m, pulled) = (&self.gram, &self.pulled);
        let patterns = || unknowns.list.iter().map(|unknown| &unknown.places[..]);
        let overlap = |first: &[(usize, usize)], second: &[(usize, usize)]| {
            let with = |&(i, j): &(usize, usize)| -> f64 {
                second.iter().map(|&(k, l)| m[(i, k)] * m[(j, l)]).sum()
            };
            first.iter().map(with).sum::<f64>() * unit(first) * unit(second)
        };
        let matrix =
            patterns().flat_map(|first| patterns().map(move |second| overlap(first, second)));
        let side = patterns()
            .map(|places| places.iter().map(|&at| pulled[at]).sum::<f64>() * unit(places));
        self.sum.push(matrix.chain(side));
    }

    fn estimate(&mut self, unknowns: &Unknowns) -> (&DMatrix<f64>, usize) {
        if self.sum.count() == 0 {
            self.estimate.fill(f64::NAN);
            return (&self.estimate, 0);
        }
        let entries = self.normal.gram.iter_mut().chain(&mut self.normal.target);
        entries
            .zip(self.sum.mean())
            .for_each(|(entry, mean)| *entry = mean);
        self.normal.solve();
        for (value, unknown) in self.normal.solution.iter_mut().zip(&unknowns.list) {
            *value *= unit(&unknown.places);
        }
        unknowns.write(self.normal.solution.as_slice(), &mut self.estimate);
        (&self.estimate, self.sum.count())
    }
}

/// The entry that gives a pattern a norm of 1.
fn unit(places: &[(usize, usize)]) -> f64 {
    (places.len() as f64).sqrt().recip()
}
