//! Windows with missing measurements.
//!
//! A missing value moves the residuals along a known direction by an unknown amount. Projecting
//! that direction out leaves residuals whose moments are still linear in `Q` and `R`. The
//! projection is oblique, so that the large slow residuals do not leak into the small fast ones.
//!
//! It is `I - U K'`, and turns a covariance `S` into `S - U V' - V U'`. Only the entries in use are worked out.

use nalgebra::DMatrix;
use pulp::{Simd, WithSimd};

use super::moments::Moments;
use crate::math::vector::{Factor, OVERRUN, add_scaled, arch, dot};

/// What is left below this share of a quantity is rounding.
const GONE: f64 = 1e-12;

#[derive(Clone, Debug)]
pub(super) struct Gaps {
    /// `U`, whose columns are orthonormal under the weights of the moments, and `K`, which is each times those weights.
    directions: Vec<f64>,
    weighted: Vec<f64>,
    /// `V`, for one covariance at a time.
    pulled: Vec<f64>,
    shares: Vec<f64>,
    /// What that covariance loses at each pair.
    losses: Vec<f64>,
    /// The expected products of the projected residuals, laid out like those of a whole window.
    pub expected: DMatrix<f64>,
}

impl Gaps {
    pub fn new(moments: &Moments) -> Self {
        let size = moments.weights.len();
        Self {
            directions: vec![0.0; size * size],
            weighted: vec![0.0; size * size],
            pulled: vec![0.0; size * size + OVERRUN],
            shares: vec![0.0; size],
            losses: vec![0.0; moments.pairs.len()],
            expected: moments.expected.clone(),
        }
    }

    /// It takes the residuals that a window has with zeros in its gaps, projects them, and sets their expected products.
    /// Returns false if none is left.
    pub fn project(&mut self, moments: &Moments, window: &[f64], residuals: &mut [f64]) -> bool {
        arch().dispatch(Job {
            gaps: self,
            moments,
            window,
            residuals,
        })
    }

    /// Makes a `column` the direction after so many others, and returns whether they left anything of it.
    #[inline(always)]
    fn add_direction<S: Simd>(
        &mut self,
        simd: S,
        count: usize,
        column: &[f64],
        weights: &[f64],
    ) -> bool {
        let size = column.len();
        let ((earlier, own), (duals, dual)) = (
            self.directions.split_at_mut(count * size),
            self.weighted.split_at_mut(count * size),
        );
        let (own, dual) = (&mut own[..size], &mut dual[..size]);
        own.copy_from_slice(column);
        let before = weighted_square(simd, own, weights, dual);
        for _ in 0..2 {
            remove(simd, [earlier, duals], &mut self.shares, own);
        }
        let after = weighted_square(simd, own, weights, dual);
        let scale = after.sqrt().recip();
        for (own, dual) in own.iter_mut().zip(dual) {
            (*own, *dual) = (*own * scale, *dual * scale);
        }
        after > GONE * GONE.sqrt() * before
    }

    /// Sets the expected products for a unit of one unknown.
    #[inline(always)]
    fn expect<S: Simd>(&mut self, simd: S, moments: &Moments, unknown: usize, count: usize) {
        let size = moments.weights.len();
        let duals = Factor {
            values: &self.weighted,
            stride: size,
            columns: size,
        };
        moments.covariances[unknown].multiply_packed(&[duals], count, &mut self.pulled);
        self.losses.fill(0.0);
        let (squares, products) = self.losses.split_at_mut(size);
        for (c, v) in self.pulled.chunks_exact_mut(size).take(count).enumerate() {
            let (directions, duals) = (
                &self.directions[..(c + 1) * size],
                &self.weighted[..(c + 1) * size],
            );
            // `V = S K - U T`, where `T` is the triangle with `T + T' = K' S K`.
            let (u, k) = (&directions[c * size..], &duals[c * size..]);
            let half = 0.5 * dot(simd, k, v);
            let earlier = [&directions[..c * size], &duals[..c * size]];
            remove(simd, earlier, &mut self.shares, v);
            add_scaled(simd, v, -half, u);
            for ((loss, u), v) in squares.iter_mut().zip(u).zip(&*v) {
                *loss += 2.0 * u * v;
            }
            for (loss, &(i, j)) in products.iter_mut().zip(&moments.pairs[size..]) {
                *loss += u[i] * v[j] + v[i] * u[j];
            }
        }
        let (whole, mut expected) = (
            moments.expected.row(unknown),
            self.expected.row_mut(unknown),
        );
        for ((entry, whole), loss) in expected.iter_mut().zip(&whole).zip(&self.losses) {
            *entry = whole - loss;
        }
        if expected.lp_norm(1) < GONE * whole.lp_norm(1) {
            expected.fill(0.0);
        }
    }
}

struct Job<'a> {
    gaps: &'a mut Gaps,
    moments: &'a Moments,
    window: &'a [f64],
    residuals: &'a mut [f64],
}

impl WithSimd for Job<'_> {
    type Output = bool;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> bool {
        let (gaps, moments, size) = (self.gaps, self.moments, self.residuals.len());
        let (columns, mut count) = (moments.projection.as_slice().chunks_exact(size), 0);
        for (value, column) in self.window.iter().zip(columns) {
            if !value.is_finite() {
                let weights = moments.weights.as_slice();
                count += usize::from(gaps.add_direction(simd, count, column, weights));
            }
            if count == size {
                return false;
            }
        }
        let all = [
            &gaps.directions[..count * size],
            &gaps.weighted[..count * size],
        ];
        remove(simd, all, &mut gaps.shares, self.residuals);
        for unknown in 0..moments.covariances.len() {
            gaps.expect(simd, moments, unknown, count);
        }
        true
    }
}

/// Writes the vector times the weights, and returns its product with that.
#[inline(always)]
fn weighted_square<S: Simd>(simd: S, vector: &[f64], weights: &[f64], weighted: &mut [f64]) -> f64 {
    for ((slot, entry), weight) in weighted.iter_mut().zip(vector).zip(weights) {
        *slot = entry * weight;
    }
    dot(simd, vector, weighted)
}

/// `vector -= U K' vector`
#[inline(always)]
fn remove<S: Simd>(
    simd: S,
    [directions, duals]: [&[f64]; 2],
    shares: &mut [f64],
    vector: &mut [f64],
) {
    for (share, dual) in shares.iter_mut().zip(duals.chunks_exact(vector.len())) {
        *share = dot(simd, dual, vector);
    }
    for (share, direction) in shares.iter().zip(directions.chunks_exact(vector.len())) {
        add_scaled(simd, vector, -share, direction);
    }
}

#[cfg(test)]
mod tests {
    use nalgebra::DVector;

    use super::*;
    use crate::math::vector::paths_of_this_machine;
    use crate::{Model, Residuals};

    #[test]
    fn every_path_matches_the_whole_projection() {
        for text in ["polynomial:order=1", "polynomial:order=1,axes=2"] {
            let learner = Residuals::new(100)
                .window(12)
                .structure(crate::Structure::Full);
            let design = learner.design(&text.parse::<Model>().unwrap()).unwrap();
            let moments = &design.0.moments;
            let (size, length) = moments.projection.shape();
            let is_missing = |at: usize| [0, 4, 5, 9].contains(&at);
            let window =
                Vec::from_iter((0..length).map(|at| if is_missing(at) { f64::NAN } else { 1.0 }));
            let moved = moments.projection.select_columns(&[0, 4, 5, 9]);
            let weighted = moved.transpose() * DMatrix::from_diagonal(&moments.weights);
            let inverse = (&weighted * &moved).try_inverse().unwrap();
            let projector = DMatrix::identity(size, size) - &moved * inverse * weighted;
            let given = DVector::from_fn(size, |i, _| (i as f64).sin());
            for arch in paths_of_this_machine() {
                let (mut gaps, mut residuals) = (Gaps::new(moments), given.clone());
                assert!(arch.dispatch(Job {
                    gaps: &mut gaps,
                    moments,
                    window: &window,
                    residuals: residuals.as_mut_slice(),
                }));
                assert!((residuals - &projector * &given).amax() < 1e-9);
                for (panel, have) in moments.covariances.iter().zip(gaps.expected.row_iter()) {
                    let whole = DMatrix::from_fn(size, size, |i, j| panel.get(i, j));
                    let want = &projector * &whole * projector.transpose();
                    for (have, &pair) in have.iter().zip(&moments.pairs) {
                        assert!((have - want[pair]).abs() < 1e-9 * whole.amax(), "{arch:?}");
                    }
                }
            }
        }
    }
}
