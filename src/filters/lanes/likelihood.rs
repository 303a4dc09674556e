//! The likelihood of one channel under four ratios of `Q` to `R` at once.

use std::borrow::Cow;
use std::sync::Arc;

use pulp::{Simd, WithSimd};

use super::algebra::{Algebra, ONE, Stack, ZERO};
use super::steps::{LaneModel, StepLanes};
use crate::math::vector::{QUAD, Quad, each_lane, splat, with_quads};

/// The variance of the first state, against that of a sample. It stands in for no prior at all.
const VAGUE: f64 = 1e16;
/// The most states that it takes.
const LARGEST: usize = 3;

/// A record, and a model with no control inputs whose `Q` and `R` are 1.
pub(crate) struct Likelihoods<'a> {
    model: Arc<LaneModel>,
    samples: Cow<'a, [f64]>,
    /// The frame of the step to each row, or one for all.
    frames: Vec<f64>,
    /// The variance that a usual step adds to each state.
    spreads: Vec<f64>,
    /// How many samples only start the filter.
    skipped: usize,
}

impl<'a> Likelihoods<'a> {
    /// `steps` has the time to each row from the one before, or is empty if they are all `usual`.
    pub fn new(
        model: Arc<LaneModel>,
        samples: Cow<'a, [f64]>,
        (usual, steps): (f64, &[f64]),
        skipped: usize,
    ) -> Option<Self> {
        let (n, mut lanes) = (
            Some(model.states).filter(|&n| n <= LARGEST)?,
            StepLanes::new(&model),
        );
        let mut frames_of = |times: &[f64]| {
            let times = [times, &[usual; QUAD]].concat();
            let mut frames = vec![0.0; times.len() * 2 * n * n];
            lanes.write_frames(&times, &mut frames);
            frames.truncate((times.len() - QUAD).max(1) * 2 * n * n);
            frames
        };
        let spreads = frames_of(&[])[n * n..]
            .chunks(n)
            .map(|row| row.iter().map(|x| x * x).sum())
            .collect();
        Some(Self {
            frames: frames_of(steps),
            model,
            samples,
            spreads,
            skipped,
        })
    }

    /// For each ratio: the sum of the squared innovations, that of the logarithms of their variances, and their count.
    /// They are NaN if the skipped samples do not determine the state.
    pub fn at(&self, ratios: Quad) -> [[f64; 3]; QUAD] {
        match self.model.states {
            1 => with_quads::<0, _>(Job::<1>(self, ratios)),
            2 => with_quads::<0, _>(Job::<2>(self, ratios)),
            _ => with_quads::<0, _>(Job::<LARGEST>(self, ratios)),
        }
    }
}

struct Job<'a, const N: usize>(&'a Likelihoods<'a>, Quad);

impl<const N: usize> WithSimd for Job<'_, N> {
    type Output = [[f64; 3]; QUAD];

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Self::Output {
        let Self(
            Likelihoods {
                model,
                samples,
                frames,
                spreads,
                skipped,
            },
            ratios,
        ) = self;
        let (algebra, stride) = (
            Algebra::<S, N>::new(simd, N),
            if frames.len() > 2 * N * N {
                2 * N * N
            } else {
                0
            },
        );
        let ([mut x, mut h, mut cross], mut stack) = ([[ZERO; N]; 3], Stack::<N, 8>::ZERO);
        let (factors, rest) = stack.or(&mut []).split_at_mut(N * N);
        let (v, (step, work)) = (algebra.v, rest.split_at_mut(3 * N * N));
        let prior = each_lane(|lane| VAGUE * (1.0 + ratios[lane] * spreads[0]));
        for i in 0..N {
            (h[i], step[2 * N * N + i]) = (splat(model.channels[0].1[i]), ratios);
            factors[i * N + i] = v.mul(prior, splat(spreads[i] / spreads[0]));
        }
        let (mut squares, mut product, mut logarithms, mut seen) = (ZERO, ONE, ZERO, 0);
        for (row, &sample) in samples.iter().enumerate() {
            if seen > 0 {
                for (entry, &value) in step.iter_mut().zip(&frames[row * stride..][..2 * N * N]) {
                    *entry = splat(value);
                }
                algebra.predict_mean(step, &[], &mut x, 1, work);
                algebra.predict_covariance(step, factors, work);
            }
            if !sample.is_finite() {
                continue;
            }
            let ((variance, inverse), mut error) = (
                algebra.update_covariance(&h, factors, &mut cross),
                splat(sample),
            );
            for i in 0..N {
                error = v.sub_product(error, h[i], x[i]);
            }
            let pull = v.mul(error, inverse);
            for i in 0..N {
                x[i] = v.add_product(x[i], cross[i], pull);
            }
            seen += 1;
            if seen == *skipped
                && (0..N).any(|i| factors[i * N + i][0] * spreads[0] > 1e-6 * prior[0] * spreads[i])
            {
                return [[f64::NAN; 3]; QUAD];
            } else if seen > *skipped {
                (squares, product) = (
                    v.add_product(squares, error, pull),
                    v.mul(product, variance),
                );
            }
            if product[0] + product[1] + product[2] + product[3] > 1e200 {
                (logarithms, product) =
                    (v.add(logarithms, each_lane(|lane| product[lane].ln())), ONE);
            }
        }
        let count = seen.saturating_sub(*skipped) as f64;
        each_lane(|lane| [squares[lane], logarithms[lane] + product[lane].ln(), count])
    }
}
