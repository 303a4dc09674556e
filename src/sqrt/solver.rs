//! Solves a segment for its unknown first state, and says whether the end state is determined.
//!
//! This is QR with column pivoting on `U`, with every column scaled to unit length, since states
//! differ by many orders in real models. Where the rank falls short, the end state is still
//! determined if it does not depend on the missing directions, as happens with a singular `A`.

use nalgebra::DMatrix;

use super::Segment;
use crate::math::linalg::{Rotation, add_scaled, dot, norm};
use crate::math::vector::sized;

/// A scaled pivot below this is taken for rounding: the samples do not show its direction.
const RANK: f64 = 1e-11;
/// A dependence on a missing direction is real above this share of the state's largest one...
const DEPENDENCE: f64 = 1e-9;
/// ...and above this share of the state's standard deviation, which rounding alone can reach.
const ROUNDING: f64 = 1e-14;

/// A state and the size of its error.
#[derive(Clone, Debug)]
pub(crate) struct Estimate {
    pub state: Vec<f64>,
    /// A row for each state. The error covariance is `covariance_root covariance_root'`.
    pub covariance_root: Vec<f64>,
}

impl Estimate {
    fn columns(&self) -> usize {
        self.covariance_root.len() / self.state.len()
    }

    /// The standard deviation of each state.
    pub fn deviations(&self) -> impl Iterator<Item = f64> {
        (self.covariance_root.chunks_exact(self.columns())).map(|line| norm(line.iter().copied()))
    }

    /// The covariance, row by row.
    pub fn covariance(&self) -> impl Iterator<Item = f64> {
        let lines = || self.covariance_root.chunks_exact(self.columns());
        lines().flat_map(move |first| lines().map(move |second| dot(first, second)))
    }

    /// The standard deviation of a weighted sum of the states.
    pub fn deviation_of(&self, weights: impl Iterator<Item = f64> + Clone) -> f64 {
        let columns = self.columns();
        norm((0..columns).map(|j| {
            let column = self.covariance_root[j..].iter().step_by(columns);
            column.zip(weights.clone()).map(|(s, w)| s * w).sum()
        }))
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Solver {
    states: usize,
    width: usize,
    transition: Vec<f64>,
    information_root: Vec<f64>,
    /// For each column after pivoting: the state that it was, and the length that it had.
    columns: Vec<(usize, f64)>,
    rank: usize,
    /// `F U⁻¹`, row by row.
    weights: Vec<f64>,
    estimate: Estimate,
}

impl Solver {
    /// A solver for segments of the same size as `like`.
    pub fn new(like: &Segment) -> Self {
        let (n, width) = (like.states(), like.width());
        Self {
            states: n,
            width,
            transition: vec![0.0; n * width],
            information_root: vec![0.0; n * width],
            columns: vec![(0, 0.0); n],
            rank: 0,
            weights: vec![0.0; n * n],
            estimate: Estimate {
                state: vec![0.0; n],
                covariance_root: vec![0.0; n * 2 * n],
            },
        }
    }

    /// The end state of the segment, or `None` if its samples do not determine it.
    pub fn solve(&mut self, segment: &Segment) -> Option<&Estimate> {
        let (n, width) = (self.states, self.width);
        self.transition.copy_from_slice(&segment.transition);
        self.weights.fill(0.0);
        self.rank = 0;
        if !segment.is_initialised() {
            self.information_root
                .copy_from_slice(&segment.information_root);
            self.scale()?;
            self.triangularize();
            self.eliminate(segment.covariance_root())?;
        }
        let roots = self.estimate.covariance_root.chunks_exact_mut(2 * n);
        for (i, (covariance_root, line)) in
            roots.zip(self.transition.chunks_exact(width)).enumerate()
        {
            self.estimate.state[i] = line[n];
            if segment.sources() > 0 {
                covariance_root.copy_from_slice(&line[n + 1..][..2 * n]);
            } else {
                for (entry, source) in covariance_root
                    .iter_mut()
                    .zip(segment.covariance_root().chunks_exact(n))
                {
                    *entry = source[i];
                }
                covariance_root[n..].copy_from_slice(&self.weights[i * n..][..n]);
            }
        }
        Some(&self.estimate)
    }

    /// The estimate of the last successful solve.
    pub fn estimate(&self) -> &Estimate {
        &self.estimate
    }

    /// Whether the last solve found the first state too.
    pub fn has_full_rank(&self) -> bool {
        self.rank == self.states
    }

    /// The smallest pivot that the last solve used, from 1 (well conditioned) down.
    pub fn weakest_pivot(&self) -> f64 {
        let pivots = (0..self.rank).map(|p| self.information_root[p * self.width + p].abs());
        pivots.fold(1.0, f64::min)
    }

    /// Adds `F (U'U)⁻¹ row'` for each of some `rows`: how the end state answers a whitened innovation
    /// with that sensitivity to the first state.
    pub fn add_responses(&self, rows: &[f64], responses: &mut [f64]) {
        fn of_size<const N: usize>(solver: &Solver, rows: &[f64], responses: &mut [f64]) {
            let n = if N > 0 { N } else { solver.states };
            let (columns, weights) = (&solver.columns[..n], &solver.weights[..n * n]);
            let root = DMatrix::from_fn(n, n, |q, p| solver.information_root[q * solver.width + p]);
            let (root, work) = (&root.as_slice()[..n * n], &mut vec![0.0; n][..n]);
            for (row, response) in rows.chunks_exact(n).zip(responses.chunks_exact_mut(n)) {
                for p in (0..n).filter(|&p| p < solver.rank) {
                    let ((state, length), root) = (columns[p], &root[p * n..][..=p]);
                    work[p] = (row[state] / length - dot(&work[..p], root)) / root[p];
                }
                for (entry, weights) in response.iter_mut().zip(weights.chunks_exact(n)) {
                    *entry += dot(weights, work);
                }
            }
        }
        sized!(self.states, of_size(self, rows, responses));
    }

    /// Fails if a state that was never measured reaches the end.
    fn scale(&mut self) -> Option<()> {
        for j in 0..self.states {
            let length = norm(
                self.information_root[j..]
                    .iter()
                    .step_by(self.width)
                    .copied(),
            );
            self.columns[j] = (j, length);
            let information_root = self.information_root[j..].iter_mut().step_by(self.width);
            let mut entries =
                information_root.chain(self.transition[j..].iter_mut().step_by(self.width));
            if length >= f64::MIN_POSITIVE {
                entries.for_each(|entry| *entry /= length);
            } else if entries.any(|entry| *entry != 0.0) {
                return None;
            }
        }
        Some(())
    }

    fn triangularize(&mut self) {
        let (n, width) = (self.states, self.width);
        for p in 0..n {
            let below = &self.information_root[p * width..];
            let squares =
                (p..n).map(|j| (j, below[j..].iter().step_by(width).map(|x| x * x).sum()));
            let longest = squares.fold((p, 0.0), |a, b: (_, f64)| if b.1 > a.1 { b } else { a });
            if longest.1 <= RANK * RANK {
                return;
            }
            self.columns.swap(p, longest.0);
            for line in (self.information_root.chunks_exact_mut(width))
                .chain(self.transition.chunks_exact_mut(width))
            {
                line.swap(p, longest.0);
            }
            let (pivot, below) = self.information_root[p * width..].split_at_mut(width);
            for line in below.chunks_exact_mut(width).filter(|line| line[p] != 0.0) {
                Rotation::new(pivot[p], line[p]).apply(&mut pivot[p..], &mut line[p..]);
            }
            self.rank = p + 1;
        }
    }

    /// Substitutes `[U | z]` into `[F | m]`. Fails if a missing direction is left over.
    fn eliminate(&mut self, root: &[f64]) -> Option<()> {
        let (n, width) = (self.states, self.width);
        let largest = |values: &[f64]| values.iter().fold(0.0, |most, x| x.abs().max(most));
        let lines = (self.transition.chunks_exact_mut(width)).zip(self.weights.chunks_exact_mut(n));
        for (i, (line, weights)) in lines.enumerate() {
            let dependence = largest(&line[..n]);
            for (p, pivot) in self
                .information_root
                .chunks_exact(width)
                .take(self.rank)
                .enumerate()
            {
                weights[p] = line[p] / pivot[p];
                if weights[p] != 0.0 {
                    add_scaled(&mut line[p + 1..], -weights[p], &pivot[p + 1..]);
                }
            }
            if self.rank < n {
                let deviation = norm(weights.iter().chain(root[i..].iter().step_by(n)).copied());
                if largest(&line[self.rank..n]) > DEPENDENCE * dependence + ROUNDING * deviation {
                    return None;
                }
            }
        }
        Some(())
    }
}
