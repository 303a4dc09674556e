//! Small normal equations that may be singular, solved without allocating.

use nalgebra::{DMatrix, DVector};

use crate::base::values::brief;

/// `gram x = target`, for a positive semidefinite `gram`.
#[derive(Clone, Debug)]
pub(super) struct NormalEquations {
    pub gram: DMatrix<f64>,
    pub target: DVector<f64>,
    pub solution: DVector<f64>,
    /// A direction that the others explain up to this share is not determined.
    tolerance: f64,
    /// The unknowns that are held at their bounds.
    held: Vec<bool>,
    diagonalised: DMatrix<f64>,
    directions: DMatrix<f64>,
    rest: DVector<f64>,
}

impl NormalEquations {
    pub fn new(size: usize, tolerance: f64) -> Self {
        Self {
            gram: DMatrix::zeros(size, size),
            target: DVector::zeros(size),
            solution: DVector::zeros(size),
            tolerance,
            held: vec![false; size],
            diagonalised: DMatrix::zeros(size, size),
            directions: DMatrix::zeros(size, size),
            rest: DVector::zeros(size),
        }
    }

    /// Finds the solution of least norm.
    pub fn solve(&mut self) {
        self.solve_above(|_| f64::NEG_INFINITY);
    }

    /// The same, with each unknown that would fall below its bound held there.
    pub fn solve_above(&mut self, bound: impl Fn(usize) -> f64) {
        self.held.fill(false);
        loop {
            for (i, value) in self.solution.iter_mut().enumerate() {
                *value = if self.held[i] { bound(i) } else { 0.0 };
            }
            self.solve_free();
            let shortfall = |i: usize| (bound(i) - self.solution[i]) * self.gram[(i, i)].sqrt();
            let below =
                (0..self.held.len()).filter(|&i| !self.held[i] && self.solution[i] < bound(i));
            match below.max_by(|&i, &j| shortfall(i).total_cmp(&shortfall(j))) {
                Some(worst) => self.held[worst] = true,
                None => return,
            }
        }
    }

    fn solve_free(&mut self) {
        self.rest.copy_from(&self.target);
        self.rest.gemv(-1.0, &self.gram, &self.solution, 1.0);
        self.diagonalised.copy_from(&self.gram);
        for i in (0..self.held.len()).filter(|&i| self.held[i]) {
            self.diagonalised.fill_row(i, 0.0);
            self.diagonalised.fill_column(i, 0.0);
        }
        self.diagonalise();
        for (j, direction) in self.directions.column_iter().enumerate() {
            let sizes = direction
                .iter()
                .enumerate()
                .map(|(i, v)| v * v * self.gram[(i, i)]);
            let strength = self.diagonalised[(j, j)];
            if strength > self.tolerance * sizes.sum::<f64>() {
                self.solution
                    .axpy(direction.dot(&self.rest) / strength, &direction, 1.0);
            }
        }
    }

    /// Jacobi's method, which keeps its relative accuracy when the unknowns differ vastly in size.
    fn diagonalise(&mut self) {
        let (matrix, size) = (&mut self.diagonalised, self.held.len());
        self.directions.fill_with_identity();
        for _ in 0..60 {
            let mut is_diagonal = true;
            for (p, q) in (0..size).flat_map(|q| (0..q).map(move |p| (p, q))) {
                let (first, second, cross) = (matrix[(p, p)], matrix[(q, q)], matrix[(p, q)]);
                if cross.abs() <= f64::EPSILON * first.abs().sqrt() * second.abs().sqrt() {
                    continue;
                }
                is_diagonal = false;
                let spread = (second - first) / (2.0 * cross);
                let tan = spread.signum() / (spread.abs() + spread.hypot(1.0));
                let cos = tan.hypot(1.0).recip();
                for rotated in [&mut *matrix, &mut self.directions] {
                    for mut row in rotated.row_iter_mut() {
                        (row[p], row[q]) =
                            (cos * (row[p] - tan * row[q]), cos * (row[q] + tan * row[p]));
                    }
                }
                (matrix[(p, p)], matrix[(q, q)]) = (first - tan * cross, second + tan * cross);
                (matrix[(p, q)], matrix[(q, p)]) = (0.0, 0.0);
                for i in 0..size {
                    (matrix[(p, i)], matrix[(q, i)]) = (matrix[(i, p)], matrix[(i, q)]);
                }
            }
            if is_diagonal {
                return;
            }
        }
    }

    /// If some unknowns cannot be told apart: a sentence that lists what can be known.
    pub fn ambiguity(&self, names: &[String]) -> Option<String> {
        let size = names.len();
        let scales = self
            .gram
            .diagonal()
            .map(|square| square.sqrt().max(f64::MIN_POSITIVE));
        let mut rows = self
            .gram
            .map_with_location(|i, j, entry| entry / scales[i] / scales[j]);
        let mut pivots = Vec::new();
        for p in 0..size {
            if rows[(p, p)] > self.tolerance {
                let pivot = rows.row(p) / rows[(p, p)];
                rows -= rows.column(p) * &pivot;
                rows.set_row(p, &pivot);
                pivots.push(p);
            }
        }
        let combination = |&p: &usize| {
            let others =
                (0..size).filter(|&j| j != p && rows[(p, j)].abs() > self.tolerance.sqrt());
            others.fold(names[p].clone(), |sum, j| {
                let weight = rows[(p, j)] * scales[j] / scales[p];
                let sign = if weight < 0.0 { '-' } else { '+' };
                match brief(weight.abs()) {
                    factor if factor.0 == 1.0 => format!("{sum} {sign} {}", names[j]),
                    factor => format!("{sum} {sign} {factor} {}", names[j]),
                }
            })
        };
        let known: Vec<String> = pivots.iter().map(combination).collect();
        let known = if known.is_empty() {
            "nothing".into()
        } else {
            known.join(", ")
        };
        (pivots.len() < size).then(|| {
            format!("the covariance cannot be identified in full; what can be known is {known}")
        })
    }
}
