//! The likelihood of one channel under four ratios of `Q` to `R` at once.

use std::borrow::Cow;
use std::sync::Arc;

use pulp::{Simd, WithSimd};

use super::algebra::{Algebra, ONE, Stack, ZERO};
use super::steps::{LaneModel, StepLanes};
use crate::math::vector::{QUAD, Quad, Quads, each_lane, splat, with_quads};

/// The variance of the first state, against that of a sample. It stands in for no prior at all.
const VAGUE: f64 = 1e16;
/// A state that keeps this share of that variance has not been determined.
const UNSEEN: f64 = 1e-6;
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
            1 => with_quads::<0, _>(OneState(self, ratios)),
            2 => with_quads::<0, _>(Job::<2>(self, ratios)),
            _ => with_quads::<0, _>(Job::<LARGEST>(self, ratios)),
        }
    }

    /// From the frame of one row to that of the next.
    fn stride(&self) -> usize {
        let size = 2 * self.model.states.pow(2);
        if self.frames.len() > size { size } else { 0 }
    }

    /// The variance of the first state before any sample.
    fn prior(&self, ratios: Quad) -> Quad {
        each_lane(|lane| VAGUE * (1.0 + ratios[lane] * self.spreads[0]))
    }
}

/// A lone state's variance is kept as the fraction `top / bottom`. No step then waits for a division, and `bottom`
/// is the product of the innovations' variances.
struct OneState<'a>(&'a Likelihoods<'a>, Quad);

impl WithSimd for OneState<'_> {
    type Output = [[f64; 3]; QUAD];

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Self::Output {
        let (Self(own, ratios), v) = (self, Quads(simd));
        let (h, stride, prior) = (
            splat(own.model.channels[0].1[0]),
            own.stride(),
            own.prior(ratios),
        );
        let (mut x, mut top, mut bottom) = (ZERO, prior, ONE);
        let (mut squares, mut logarithms, mut seen) = (ZERO, ZERO, 0);
        for (row, &sample) in own.samples.iter().enumerate() {
            if seen > 0 {
                let frame = &own.frames[row * stride..][..2];
                let (a, root) = (splat(frame[0]), splat(frame[1]));
                let noise = v.mul(v.mul(root, root), ratios);
                x = v.mul(a, x);
                top = v.add_product(v.mul(v.mul(a, a), top), noise, bottom);
            }
            if !sample.is_finite() {
                continue;
            }
            let (before, error) = (bottom, v.sub_product(splat(sample), h, x));
            bottom = v.add_product(bottom, v.mul(h, h), top);
            let inverse = v.recip(bottom);
            x = v.add_product(x, v.mul(v.mul(h, top), inverse), error);
            seen += 1;
            if seen > own.skipped {
                squares = v.add_product(squares, v.mul(error, v.mul(before, inverse)), error);
                if bottom[0] + bottom[1] + bottom[2] + bottom[3] < 1e100 {
                    continue;
                }
                logarithms = v.add(logarithms, each_lane(|lane| bottom[lane].ln()));
            }
            (top, bottom) = (v.mul(top, inverse), ONE);
            if seen == own.skipped && top[0] > UNSEEN * prior[0] {
                return [[f64::NAN; 3]; QUAD];
            }
        }
        let count = seen.saturating_sub(own.skipped) as f64;
        each_lane(|lane| [squares[lane], logarithms[lane] + bottom[lane].ln(), count])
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
        let (algebra, stride) = (Algebra::<S, N>::new(simd, N), self.0.stride());
        let ([mut x, mut h, mut cross], mut stack) = ([[ZERO; N]; 3], Stack::<N, 8>::ZERO);
        let (factors, rest) = stack.or(&mut []).split_at_mut(N * N);
        let (v, (step, work)) = (algebra.v, rest.split_at_mut(3 * N * N));
        let prior = self.0.prior(ratios);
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
                && (0..N)
                    .any(|i| factors[i * N + i][0] * spreads[0] > UNSEEN * prior[0] * spreads[i])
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
