//! Reads the estimates along a path that has been searched: its states after one more linear step, and their covariances.

use super::PathSolver;
use super::nodes::{Node, Path};
use crate::filters::nonlinear::Estimate;
use crate::math::linalg::add_product;
use crate::math::vector::sized;

/// A row has settled if the step that is left moves no state by more than this share of its deviation, or by rounding.
const NEAR: f64 = 0.05;
const ROUNDING: f64 = 1e-13;
/// A sum that is less than this share of its terms is zero.
const CANCELLED: f64 = 1e-7;

#[derive(Clone, Debug)]
pub(in crate::filters::nonlinear) struct Reader {
    /// That of the last row that was read.
    pub estimate: Estimate,
    /// The node in hand, and the step that is left there.
    at: usize,
    change: Vec<f64>,
    has_covariance: bool,
    /// The directions that nothing determines, so many of them.
    unknown: Vec<f64>,
    nullity: usize,
    columns: Vec<f64>,
    weights: Vec<f64>,
    noise: Vec<f64>,
}

impl Reader {
    pub fn new(n: usize) -> Self {
        Self {
            estimate: Estimate::new(n),
            at: 0,
            change: vec![0.0; n],
            has_covariance: false,
            unknown: vec![0.0; n * n],
            nullity: 0,
            columns: vec![0.0; 2 * n * n],
            weights: vec![1.0; 2 * n],
            noise: vec![0.0; n],
        }
    }

    pub fn has_covariance(&self) -> bool {
        self.has_covariance
    }

    /// Goes to the first node of a closed path. Covariances are left out unless they are `wanted`.
    pub fn start(&mut self, solver: &PathSolver, is_wanted: bool) {
        let (n, start) = (self.change.len(), &solver.start);
        (self.at, self.has_covariance, self.nullity) =
            (0, is_wanted || !solver.is_settled(), n - start.rank);
        self.change.copy_from_slice(&solver.first_change);
        for (number, direction) in (start.rank..n).zip(self.unknown.chunks_exact_mut(n)) {
            start.direction(number, direction);
        }
        if self.has_covariance {
            (0..start.rank)
                .for_each(|number| start.direction(number, &mut self.columns[number * n..][..n]));
            self.estimate
                .covariance
                .set(&mut self.columns, &self.weights[n..n + start.rank]);
        }
    }

    /// Goes on to a node, and returns its estimate unless the search has not settled there.
    pub fn read(&mut self, solver: &PathSolver, node: usize) -> Option<&Estimate> {
        let n = self.change.len();
        sized!(n, advance(self, &solver.path, node));
        let (Estimate { state, covariance }, mut is_settled) = (&mut self.estimate, true);
        for (i, &planned) in solver.path.node::<0>(node).state.iter().enumerate() {
            let is_unknown = self.unknown[..self.nullity * n]
                .chunks_exact(n)
                .any(|direction| direction[i] != 0.0);
            let is_near = || {
                self.change[i].abs()
                    <= NEAR * covariance.covariance(i, i).sqrt() + ROUNDING * planned.abs()
            };
            state[i] = if is_unknown {
                f64::NAN
            } else {
                planned + self.change[i]
            };
            is_settled &= is_unknown || solver.is_settled() || is_near();
        }
        is_settled.then_some(&self.estimate)
    }
}

/// `N` is the number of states, or 0.
fn advance<const N: usize>(reader: &mut Reader, path: &Path, to: usize) {
    let n = if N > 0 { N } else { reader.change.len() };
    let (noise, columns, change) = (
        &mut reader.noise[..n],
        &mut reader.columns[..2 * n * n],
        &mut reader.change[..n],
    );
    for at in reader.at..to {
        let node = path.node::<N>(at);

        follow(&node, change, |_, target| target, noise, &mut columns[..n]);
        change.copy_from_slice(&columns[..n]);
        for direction in reader.unknown[..reader.nullity * n].chunks_exact_mut(n) {
            for (i, moved) in columns[..n].iter_mut().enumerate() {
                let terms = || (0..n).map(|j| node.jacobian[j * n + i] * direction[j]);
                *moved = Some(terms().sum::<f64>())
                    .filter(|sum| {
                        sum.is_nan() || sum.abs() >= CANCELLED * terms().map(f64::abs).sum::<f64>()
                    })
                    .unwrap_or(0.0);
            }
            direction.copy_from_slice(&columns[..n]);
        }
        if reader.has_covariance {
            let (covariance, (moved, added)) =
                (&mut reader.estimate.covariance, columns.split_at_mut(n * n));
            let none = &mut reader.estimate.state[..n];
            none.fill(0.0);
            for j in 0..n {
                follow(
                    &node,
                    &covariance.lower[j * n..][..n],
                    |_, _| 0.0,
                    noise,
                    &mut moved[j * n..][..n],
                );
                follow(
                    &node,
                    none,
                    |row, _| f64::from(row == j),
                    noise,
                    &mut added[j * n..][..n],
                );
            }
            reader.weights[..n].copy_from_slice(&covariance.diagonal);
            covariance.set(columns, &reader.weights);
        }
    }
    reader.at = to;
}

/// Where a change of the state leads, once the noise has answered it. See [`Node::steer`].
#[inline(always)]
fn follow(
    node: &Node<&[f64]>,
    change: &[f64],
    target: impl Fn(usize, f64) -> f64,
    noise: &mut [f64],
    moved: &mut [f64],
) {
    node.steer(change, target, noise);
    moved.fill(0.0);
    add_product(moved, 1.0, node.jacobian, change);
    add_product(moved, 1.0, node.noise_root, noise);
}
