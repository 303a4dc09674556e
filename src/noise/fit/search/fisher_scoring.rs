//! Fisher scoring, with derivatives by finite differences.

use rayon::prelude::*;

use super::{Point, Search};
use crate::Result;
use crate::math::vector::sized;
use crate::noise::fit::innovations::{CentredRecord, Innovations};
use crate::noise::normal::NormalEquations;
use crate::noise::unknowns::Unknown;

/// The relative step of a finite difference.
const NUDGE: f64 = 1e-5;
/// Unknowns that others explain up to this share cannot be told apart by such differences.
const DISTINCT: f64 = 1e-8;
/// The search ends when a step promises less than this in log likelihood.
const CONVERGED: f64 = 1e-9;
const MAX_STEPS: usize = 200;
/// The dampings that a step is tried with, in order.
const DAMPINGS: [f64; 9] = [0.0, 1e-3, 1e-2, 0.1, 1.0, 10.0, 1e2, 1e4, 1e6];
/// A variance falls to no less than this share of itself in one step.
const STEEPEST: f64 = 1e-2;

impl Search<'_> {
    /// Fisher scoring in the unknowns that are free. Returns the maximum, the information there,
    /// and whether it was reached.
    pub(super) fn fisher_scoring(
        &self,
        data: &CentredRecord,
        mut point: Point,
        is_free: fn(&Unknown) -> bool,
    ) -> Result<(Point, NormalEquations, bool)> {
        let (mut normal, mut gained) = (
            NormalEquations::new(point.values.len(), DISTINCT),
            f64::INFINITY,
        );
        for _ in 0..MAX_STEPS {
            self.score(data, &point, is_free, &mut normal)?;
            let Some(next) = DAMPINGS
                .iter()
                .find_map(|&damping| self.step(data, &point, normal.clone(), damping))
            else {
                return Ok((point, normal, true));
            };
            (gained, point) = (next.log_likelihood - point.log_likelihood, next);
        }
        Ok((point, normal, gained < 1e-4))
    }

    /// One step with Marquardt's damping, if that gains anything.
    fn step(
        &self,
        data: &CentredRecord,
        point: &Point,
        mut normal: NormalEquations,
        damping: f64,
    ) -> Option<Point> {
        let bound = |(unknown, value): (&Unknown, &f64)| match unknown.is_variance() {
            true => (STEEPEST - 1.0) * value,
            false => f64::NEG_INFINITY,
        };
        let bounds: Vec<f64> = self.unknowns().zip(&point.values).map(bound).collect();
        for (i, unknown) in self.unknowns().enumerate() {
            // An entry of `L` beside a variance of zero has no information, and must not run away.
            let ridge = if unknown.is_variance() {
                0.0
            } else {
                damping + 1e-6
            };
            normal.gram[(i, i)] += damping * normal.gram[(i, i)] + ridge;
        }
        normal.solve_above(|i| bounds[i]);
        let promise = Some(normal.solution.dot(&normal.target))
            .filter(|promise| promise.abs() > CONVERGED)?;
        let trial = |share: f64, to_beat: f64| {
            let values = point
                .values
                .iter()
                .zip(&normal.solution)
                .map(|(value, step)| value + share * step);
            self.visit(data, values.collect())
                .ok()
                .filter(|trial| trial.log_likelihood > to_beat)
        };
        let next = trial(1.0, point.log_likelihood)?;
        // Under a wrong model the information misjudges the curvature, so go on to the top of the
        // parabola through what was found.
        let top = (0.5 * promise
            / (promise - (next.log_likelihood - point.log_likelihood)).max(0.0))
        .min(8.0);
        Some(
            ((top - 1.0).abs() > 0.2)
                .then(|| trial(top, next.log_likelihood))
                .flatten()
                .unwrap_or(next),
        )
    }

    /// Puts the information and the gradient at a point into the normal equations.
    fn score(
        &self,
        data: &CentredRecord,
        point: &Point,
        is_free: fn(&Unknown) -> bool,
        normal: &mut NormalEquations,
    ) -> Result<()> {
        let nudge = |(i, unknown): (usize, &Unknown)| {
            // Near zero, a step in proportion to the value would be lost in rounding.
            let detectable =
                Some(normal.gram[(i, i)].sqrt().recip()).filter(|size| size.is_finite());
            let least = if unknown.is_variance() {
                detectable.unwrap_or(f64::MIN_POSITIVE.sqrt())
            } else {
                1.0
            };
            let step = NUDGE * point.values[i].abs().max(least);
            let mut values = point.values.clone();
            values[i] += step;
            let moved = match is_free(unknown) {
                true => self.innovations(data, &values)?,
                false => point.innovations.clone(),
            };
            Ok((moved, step.recip()))
        };
        let unknowns = Vec::from_iter(self.unknowns().enumerate());
        let nudged: Vec<_> = unknowns.into_par_iter().map(nudge).collect::<Result<_>>()?;
        sized!(nudged.len(), gather(&point.innovations, &nudged, normal));
        normal.gram.fill_lower_triangle_with_upper_triangle();
        Ok(())
    }
}

/// Sums the gradient and the upper triangle of the information. Each of the `nudged` innovations comes with the
/// inverse of its step. `N` is their number, or 0.
fn gather<const N: usize>(
    own: &Innovations,
    nudged: &[(Innovations, f64)],
    normal: &mut NormalEquations,
) {
    let (count, length) = (if N > 0 { N } else { nudged.len() }, own.errors.len());
    normal.gram.fill(0.0);
    normal.target.fill(0.0);
    // Those of a fixed size stay in registers.
    let (mut fixed, mut any) = (
        ([[0.0; N]; N], [0.0; N], [(0.0, 0.0); N]),
        vec![(0.0, 0.0); count],
    );
    // For each unknown: the slopes of the error and of the deviation, in deviations.
    let (gram, target, slopes) = match N {
        0 => (
            normal.gram.as_mut_slice(),
            normal.target.as_mut_slice(),
            &mut any[..],
        ),
        _ => (
            fixed.0.as_flattened_mut(),
            &mut fixed.1[..],
            &mut fixed.2[..],
        ),
    };
    for at in 0..length {
        let (error, sd, mut is_finite) = (own.errors[at], own.deviations[at], true);
        let per_deviation = sd.recip();
        for (slope, (other, per_step)) in slopes.iter_mut().zip(&nudged[..count]) {
            let unit = per_step * per_deviation;
            *slope = (
                (other.errors[at] - error) * unit,
                (other.deviations[at] - sd) * unit,
            );
            is_finite &= slope.0.is_finite();
        }
        if !is_finite {
            continue;
        }
        let size = error * per_deviation;
        for i in 0..count {
            let (e, d) = slopes[i];
            target[i] += (size * size - 1.0) * d - size * e;
            for j in 0..i + 1 {
                gram[i * count + j] += e * slopes[j].0 + 2.0 * d * slopes[j].1;
            }
        }
    }
    if N > 0 {
        normal.gram.copy_from_slice(fixed.0.as_flattened());
        normal.target.copy_from_slice(&fixed.1);
    }
}
