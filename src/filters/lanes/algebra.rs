//! The updates of a factored Kalman filter, on quads. Matrices are row by row.
//!
//! A covariance is `L D L'`, with `L` below the diagonal and `D` on it. Information is `[R | z]` with
//! `R' D R` for its matrix and `R x = z`, with `D` on the diagonal in place of the ones of `R`.

#![allow(
    clippy::needless_range_loop,
    reason = "the indices are those of the equations"
)]

use aligned_vec::{AVec, ConstAlign};
use pulp::Simd;

use crate::math::vector::{QUAD, Quad, Quads, each_lane, splat, unrolled};

pub const ZERO: Quad = [0.0; QUAD];
pub const ONE: Quad = [1.0; QUAD];
pub const UNKNOWN: Quad = [f64::NAN; QUAD];
/// A variance or a weight below this is zero.
const TINY: Quad = [1e-280; QUAD];

/// For `N` states, or for any number if that is 0.
#[derive(Clone, Copy)]
pub(crate) struct Algebra<S, const N: usize> {
    pub v: Quads<S>,
    states: usize,
}

impl<S: Simd, const N: usize> Algebra<S, N> {
    #[inline(always)]
    pub fn new(simd: S, states: usize) -> Self {
        Self {
            v: Quads(simd),
            states,
        }
    }

    #[inline(always)]
    pub fn n(self) -> usize {
        if N == 0 { self.states } else { N }
    }

    /// The inverse, or 0 for what is as good as zero.
    #[inline(always)]
    pub fn inverse(self, a: Quad) -> Quad {
        self.v.if_less(a, TINY, ZERO, self.v.recip(a))
    }

    /// Whether a factor is zero in all lanes, in a model so large that it pays to ask.
    #[inline(always)]
    pub fn is_idle(self, a: Quad) -> bool {
        N == 0 && (a[0] == 0.0) & (a[1] == 0.0) & (a[2] == 0.0) & (a[3] == 0.0)
    }

    /// `sums += factor values`
    #[inline(always)]
    pub fn add_scaled(self, sums: &mut [Quad], factor: Quad, values: &[Quad]) {
        if self.is_idle(factor) {
            return;
        }
        for (sum, &value) in sums.iter_mut().zip(values) {
            *sum = self.v.add_product(*sum, factor, value);
        }
    }

    /// `sum(weights a b)`, in two sums that do not wait for each other.
    #[inline(always)]
    fn product(self, weights: &[Quad], a: &[Quad], b: &[Quad]) -> Quad {
        let (v, [a, b], mut sums) = (
            self.v,
            [&a[..weights.len()], &b[..weights.len()]],
            [ZERO; 2],
        );
        for k in 0..weights.len() {
            sums = [
                sums[1],
                v.add_product(sums[0], v.mul(weights[k], a[k]), b[k]),
            ];
        }
        v.add(sums[0], sums[1])
    }

    /// Puts four frames into the lanes of `quads`, which has a frame's length.
    #[inline(always)]
    pub fn gather(self, frames: &[f64], rows: [usize; QUAD], quads: &mut [Quad]) {
        let width = quads.len();
        if width == 0 {
            return;
        }
        let [a, b, c, d] = each_lane(
            #[inline(always)]
            |lane| &frames[rows[lane] * width..][..width],
        );
        for k in 0..width {
            quads[k] = [a[k], b[k], c[k], d[k]];
        }
    }

    /// Writes the lanes of `quads` at the start of four frames of this `width`.
    #[inline(always)]
    pub fn scatter(self, quads: &[Quad], frames: &mut [f64], width: usize) {
        for lane in 0..QUAD {
            let frame = &mut frames[lane * width..][..quads.len()];
            for k in 0..quads.len() {
                frame[k] = quads[k][lane];
            }
        }
    }

    /// `out = a L`, into the first columns of rows of length `width`.
    #[inline(always)]
    pub fn times_lower(self, a: &[Quad], factors: &[Quad], out: &mut [Quad], width: usize) {
        let n = self.n();
        for i in 0..n {
            let (line, a) = (&mut out[i * width..][..n], &a[i * n..][..n]);
            for k in 0..n {
                line[k] = a[k];
                self.add_scaled(&mut line[..k], a[k], &factors[k * n..][..k]);
            }
        }
    }

    /// Thornton's method: the factors of `W diag(weights) W'`, by weighted Gram-Schmidt on the rows of `W`. Those up
    /// to row `j` are zero from column `reach(j)` on. Any rows after the first `n` are left with what those do not
    /// explain, and their shares follow the factors.
    #[inline(always)]
    pub fn factorise(
        self,
        rows: &mut [Quad],
        weights: &[Quad],
        factors: &mut [Quad],
        reach: impl Fn(usize) -> usize,
    ) {
        let (v, n, width) = (self.v, self.n(), weights.len());
        unrolled::<N>(
            n,
            #[inline(always)]
            |j| {
                let ((pivot, rest), weights) =
                    (rows[j * width..].split_at_mut(width), &weights[..reach(j)]);
                let square = self.product(weights, pivot, pivot);
                let inverse = self.inverse(square);
                for i in 0..rest.len() / width {
                    let row = &mut rest[i * width..][..weights.len()];
                    let share = v.mul(self.product(weights, pivot, row), inverse);
                    if !self.is_idle(share) {
                        for (entry, &pivot) in row.iter_mut().zip(&*pivot) {
                            *entry = v.sub_product(*entry, share, pivot);
                        }
                    }
                    factors[(j + 1 + i) * n + j] = share;
                }
                factors[j * n + j] = v.if_less(square, TINY, ZERO, square);
            },
        );
    }

    /// `P = A P A' + Q`. `step` is as [`StepLanes`](super::StepLanes) has it. `work` holds `2 n (n + 1)`.
    #[inline(always)]
    pub fn predict_covariance(self, step: &[Quad], factors: &mut [Quad], work: &mut [Quad]) {
        let n = self.n();
        let (rows, weights) = work[..2 * n * (n + 1)].split_at_mut(2 * n * n);
        self.predicted_rows(step, factors, rows, weights);
        self.factorise(rows, weights, factors, |j| n + j + 1);
    }

    /// The rows `[A L | noise]` and their weights.
    #[inline(always)]
    pub fn predicted_rows(
        self,
        step: &[Quad],
        factors: &[Quad],
        rows: &mut [Quad],
        weights: &mut [Quad],
    ) {
        let n = self.n();
        self.times_lower(step, factors, rows, 2 * n);
        for i in 0..n {
            for j in 0..n {
                rows[i * 2 * n + n + j] = step[n * n + i * n + j];
            }
            (weights[i], weights[n + i]) = (factors[i * n + i], step[2 * n * n + i]);
        }
    }

    /// `X = A X`, and then the last column gains `B u`. `X` has `width` columns, and `work` holds as many quads.
    #[inline(always)]
    pub fn predict_mean(
        self,
        step: &[Quad],
        controls: &[Quad],
        x: &mut [Quad],
        width: usize,
        work: &mut [Quad],
    ) {
        let (v, n) = (self.v, self.n());
        let (x, work) = (&mut x[..n * width], &mut work[..n * width]);
        for i in 0..n {
            let line = &mut work[i * width..][..width];
            for j in 0..width {
                line[j] = v.mul(step[i * n], x[j]);
            }
            for k in 1..n {
                self.add_scaled(line, step[i * n + k], &x[k * width..][..width]);
            }
        }
        for i in 0..n {
            for j in 0..width {
                // What decays would otherwise end among the subnormal numbers, which are slow.
                let (moved, floor) = (
                    work[i * width + j],
                    if j + 1 < width { splat(1e-130) } else { TINY },
                );
                x[i * width + j] = v.if_less(v.abs(moved), floor, ZERO, moved);
            }
        }
        for (c, &input) in controls.iter().enumerate() {
            for i in 0..n {
                let gain = step[2 * n * n + n + i * controls.len() + c];
                x[i * width + width - 1] = v.add_product(x[i * width + width - 1], gain, input);
            }
        }
    }

    /// Bierman's update for a measurement `h x` of unit variance. Writes `P h'`, and returns the
    /// innovation's variance and its inverse.
    #[inline(always)]
    pub fn update_covariance(
        self,
        h: &[Quad],
        factors: &mut [Quad],
        cross: &mut [Quad],
    ) -> (Quad, Quad) {
        let (v, n, mut variance, mut inverse) = (self.v, self.n(), ONE, ONE);
        unrolled::<N>(
            n,
            #[inline(always)]
            |back| {
                let j = n - 1 - back;
                let mut seen = h[j];
                for i in j + 1..n {
                    seen = v.add_product(seen, factors[i * n + j], h[i]);
                }
                if self.is_idle(seen) {
                    cross[j] = ZERO;
                    return;
                }
                let (before, pull) = (variance, v.mul(seen, inverse));
                cross[j] = v.mul(factors[j * n + j], seen);
                variance = v.add_product(variance, cross[j], seen);
                inverse = v.recip(variance);
                factors[j * n + j] = v.mul(factors[j * n + j], v.mul(before, inverse));
                for i in j + 1..n {
                    let old = factors[i * n + j];
                    factors[i * n + j] = v.sub_product(old, cross[i], pull);
                    cross[i] = v.add_product(cross[i], old, cross[j]);
                }
            },
        );
        (variance, inverse)
    }

    /// Gentleman's rotations: the information gains the equation `row`, with this weight. The row is zero
    /// before its entry `first`, and is used up.
    #[inline(always)]
    pub fn absorb(
        self,
        information: &mut [Quad],
        row: &mut [Quad],
        mut weight: Quad,
        first: usize,
    ) {
        let (v, n) = (self.v, self.n());
        unrolled::<N>(
            n,
            #[inline(always)]
            |i| {
                if i < first || self.is_idle(row[i]) {
                    return;
                }
                let (line, lead) = (&mut information[i * (n + 1)..][..n + 1], row[i]);
                let (weighted, old) = (v.mul(weight, lead), line[i]);
                line[i] = v.add_product(old, weighted, lead);
                let inverse = self.inverse(line[i]);
                let (cos, sin) = (
                    v.if_less(v.add(old, TINY), line[i], v.mul(old, inverse), ONE),
                    v.mul(weighted, inverse),
                );
                weight = v.mul(weight, cos);
                for k in i + 1..n + 1 {
                    let entry = row[k];
                    row[k] = v.sub_product(entry, lead, line[k]);
                    // The first form loses no digits to a weak equation, and the second none to a strong one.
                    let (nudged, mixed) = (
                        v.add_product(line[k], sin, row[k]),
                        v.add_product(v.mul(cos, line[k]), sin, entry),
                    );
                    line[k] = v.if_less(cos, splat(0.5), mixed, nudged);
                }
            },
        );
    }

    /// Solves `L X = B` in place, where `X` has `width` columns.
    #[inline(always)]
    pub fn solve_lower(self, factors: &[Quad], x: &mut [Quad], width: usize) {
        let n = self.n();
        for i in 1..n {
            for k in 0..i {
                let (earlier, line) = x.split_at_mut(i * width);
                self.add_scaled(
                    &mut line[..width],
                    self.v.sub(ZERO, factors[i * n + k]),
                    &earlier[k * width..][..width],
                );
            }
        }
    }

    /// Zero where each pivot holds more than this share of its variable, and otherwise NaN. `entry` gives
    /// the factor's entry from an earlier variable to a later one, and `pivot` their pivots.
    #[inline(always)]
    pub fn doubt(
        self,
        share: f64,
        pivot: impl Fn(usize) -> Quad,
        entry: impl Fn(usize, usize) -> Quad,
    ) -> Quad {
        let (v, mut doubt) = (self.v, ZERO);
        for i in 0..self.n() {
            let mut explained = ZERO;
            for k in 0..i {
                explained = v.add_product(explained, v.mul(pivot(k), entry(k, i)), entry(k, i));
            }
            let least = v.add_product(splat(1e-250), splat(share), explained);
            doubt = v.if_less(least, pivot(i), doubt, UNKNOWN);
            doubt = v.if_less(pivot(i), splat(1e250), doubt, UNKNOWN);
        }
        doubt
    }
}

/// Quads that do not straddle cache lines.
pub(super) type QuadVec = AVec<Quad, ConstAlign<64>>;

pub(super) fn zeros(count: usize) -> QuadVec {
    AVec::from_iter(64, std::iter::repeat_n(ZERO, count))
}

/// Scratch of `K` squares for `N` states, which the compiler can keep in registers.
#[repr(align(64))]
pub(super) struct Stack<const N: usize, const K: usize>([[[Quad; N]; N]; K]);

impl<const N: usize, const K: usize> Stack<N, K> {
    pub const ZERO: Self = Self([[[ZERO; N]; N]; K]);

    /// Its quads, or those on the heap if `N` is 0.
    #[inline(always)]
    pub fn or<'a>(&'a mut self, heap: &'a mut [Quad]) -> &'a mut [Quad] {
        if N > 0 {
            self.0.as_flattened_mut().as_flattened_mut()
        } else {
            heap
        }
    }
}
