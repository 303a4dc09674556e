//! The first state of a path, from the rows `[R | z]` that say `R δ = z` of its change. They need not determine it.

use super::householder::reflect;
use crate::math::linalg::{dot, norm};

/// A column that the others explain up to this share adds nothing to the rank.
const EXPLAINED: f64 = 1e-9;

/// A QR factorisation with pivoting on scaled columns.
#[derive(Clone, Debug)]
pub(super) struct Start {
    rows: Vec<f64>,
    /// The row of each pivot, in their order. The columns that are no pivot follow in `order`.
    folded: Vec<f64>,
    order: Vec<usize>,
    pub rank: usize,
    scales: Vec<f64>,
    work: Vec<f64>,
}

impl Start {
    pub fn new(n: usize) -> Self {
        Self {
            rows: vec![0.0; 2 * n * (n + 1)],
            folded: vec![0.0; n * (n + 1)],
            order: (0..n).collect(),
            rank: 0,
            scales: vec![0.0; n],
            work: vec![0.0; n + 1],
        }
    }

    /// Factorises the rows, with one more for each state that pulls its change to zero with this weight. Returns how far
    /// the best change lowers the cost.
    pub fn factorise(&mut self, information: &[f64], damping: impl Fn(usize) -> f64) -> f64 {
        let (n, width) = (self.order.len(), self.work.len());
        let count = if (0..n).any(|i| damping(i) != 0.0) {
            2 * n
        } else {
            n
        };
        let is_sharp = |j: usize| {
            let above: f64 = (0..j).map(|i| information[i * width + j].powi(2)).sum();
            information[j * width + j].powi(2) > 1e-6 * above + 1e-260
        };
        if count == n && (0..n).all(is_sharp) {
            // The triangle needs no pivoting.
            self.folded.copy_from_slice(information);
            (0..n).for_each(|j| self.order[j] = j);
            self.rank = n;
        } else {
            self.pivot(information, damping, count);
        }
        self.folded
            .chunks_exact(width)
            .map(|row| row[n] * row[n])
            .sum()
    }

    /// There are `count` rows with those of the damping.
    fn pivot(&mut self, information: &[f64], damping: impl Fn(usize) -> f64, count: usize) {
        let (n, width) = (self.order.len(), self.work.len());
        let rows = &mut self.rows[..count * width];
        rows.fill(0.0);
        rows[..n * width].copy_from_slice(information);
        (0..count - n).for_each(|i| rows[(n + i) * width + i] = damping(i));
        let length = |rows: &[f64], j: usize| norm(rows[j..].iter().step_by(width).copied());
        (0..n).for_each(|j| (self.order[j], self.scales[j]) = (j, length(rows, j)));
        self.folded.fill(0.0);
        self.rank = 0;
        while self.rank < n {
            let shares = (self.rank..n).map(|at| {
                (
                    at,
                    length(rows, self.order[at]) / self.scales[self.order[at]],
                )
            });
            let usable = shares
                .filter(|&(at, share)| share > EXPLAINED && self.scales[self.order[at]] > 1e-130);
            let Some((best, _)) =
                usable.reduce(|best, next| if next.1 > best.1 { next } else { best })
            else {
                break;
            };
            self.order.swap(self.rank, best);
            reflect(
                &mut self.folded[self.rank * width..][..width],
                rows,
                [0, self.order[self.rank]],
                &mut self.work,
            );
            self.rank += 1;
        }
    }

    /// The best change. It leaves the states that are no pivot as they are.
    pub fn solve(&self, change: &mut [f64]) {
        change.fill(0.0);
        self.substitute(change, |_, row| row[row.len() - 1]);
    }

    /// A column of a root of that change's covariance. Beyond the rank, a direction that the rows say nothing of.
    pub fn direction(&self, number: usize, column: &mut [f64]) {
        column.fill(0.0);
        if number >= self.rank {
            column[self.order[number]] = 1.0;
        }
        self.substitute(column, |at, _| f64::from(at == number));
        if number >= self.rank {
            let rounding = 100.0 * EXPLAINED * self.scales[self.order[number]];
            self.order[..self.rank].iter().for_each(|&j| {
                column[j] *= f64::from((column[j] * self.scales[j]).abs() > rounding)
            });
        }
    }

    fn substitute(&self, unknowns: &mut [f64], target: impl Fn(usize, &[f64]) -> f64) {
        for (at, row) in self
            .folded
            .chunks_exact(unknowns.len() + 1)
            .enumerate()
            .take(self.rank)
            .rev()
        {
            unknowns[self.order[at]] =
                (target(at, row) - dot(&row[..unknowns.len()], unknowns)) / row[self.order[at]];
        }
    }
}
