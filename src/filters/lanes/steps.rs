//! The model of one step in each lane: forwards or backwards, over the usual time or any other.

#![allow(
    clippy::needless_range_loop,
    reason = "the indices are those of the equations"
)]

use std::sync::Arc;

use bytemuck::cast;
use nalgebra::DMatrix;
use pulp::{Simd, WithSimd};

use super::algebra::{Algebra, ONE, QuadVec, UNKNOWN, ZERO, zeros};
use super::lane_sized;
use crate::Model;
use crate::math::linalg::{absorb, cholesky, flush_tiny, side_by_side};
use crate::math::vector::{QUAD, Quad, each_lane, splat, with_quads};
use crate::model::Flow;

/// The time that a lane moves by. It is negative backwards, and infinite for the usual step.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Step(f64);

impl Step {
    pub const FORWARD: Self = Self(f64::INFINITY);
    pub const BACKWARD: Self = Self(f64::NEG_INFINITY);
    pub const STAY: Self = Self(0.0);

    #[inline(always)]
    pub fn forward(time: Option<f64>) -> Self {
        time.map_or(Self::FORWARD, Self)
    }

    #[inline(always)]
    pub fn backward(time: Option<f64>) -> Self {
        Self(-Self::forward(time).0)
    }

    /// A step the same way over this time, unless that is NaN.
    #[inline(always)]
    pub fn over(self, time: f64) -> Self {
        Self(if time.is_nan() {
            self.0
        } else {
            time.copysign(self.0)
        })
    }
}

/// Whether they have the same bits, which is one test for all lanes.
#[inline(always)]
fn are_same(a: Quad, b: Quad) -> bool {
    cast::<_, [u64; QUAD]>(a) == cast::<_, [u64; QUAD]>(b)
}

/// A model with no schedule, as lanes need it.
#[derive(Debug)]
pub(crate) struct LaneModel {
    pub states: usize,
    pub controls: usize,
    /// The [entries](StepLanes::entries) of the usual step forwards.
    forward: Vec<f64>,
    /// Each of those, beside that of the step backwards and that of none.
    usual: Vec<[f64; 3]>,
    pub is_reversible: bool,
    /// The time of the usual step, if several steps are the same as one over their whole time.
    pub additive_step: Option<f64>,
    flow: Option<Series>,
    /// For each channel: the inverse of its noise's deviation, and its row of `C` times that.
    pub channels: Vec<(f64, Vec<f64>)>,
    /// Those of the channels' noises, unless they are independent.
    pub correlations: Option<DMatrix<f64>>,
}

/// The Taylor series of a continuous model's step: see [`Flow`].
#[derive(Debug)]
struct Series {
    /// The terms that are not zero, the highest first: the entry of `[exp(A t) - I | covariance | 0 | B]` that each
    /// adds to, its power of the time less one, and its coefficient.
    terms: Vec<(usize, usize, f64)>,
    unit: f64,
    is_finite: bool,
}

fn by_rows(parts: &[&DMatrix<f64>]) -> Vec<f64> {
    parts
        .iter()
        .flat_map(|part| Vec::from(part.transpose().data))
        .collect()
}

/// A lower triangular root of the covariance that any other has.
fn lower_root(root: &DMatrix<f64>) -> DMatrix<f64> {
    let mut triangle = vec![0.0; root.nrows().pow(2)];
    for column in root.column_iter() {
        absorb(&mut triangle, &mut column.as_slice().to_vec());
    }
    DMatrix::from_vec(root.nrows(), root.nrows(), triangle)
}

impl LaneModel {
    /// `A` over the usual step, row by row.
    pub fn transition(&self) -> &[f64] {
        &self.forward[..self.states * self.states]
    }

    /// For a discrete model with no control inputs: one with no channels whose step forwards is so many of its own.
    pub fn repeated(&self, steps: usize) -> Option<Arc<Self>> {
        if self.flow.is_some() || self.controls > 0 {
            return None;
        }
        let n = self.states;
        let part = |at: usize| DMatrix::from_row_slice(n, n, &self.forward[at * n * n..][..n * n]);
        let join = |[first, noise]: &[DMatrix<f64>; 2], [then, more]: &[DMatrix<f64>; 2]| {
            let mut both = [
                then * first,
                lower_root(&side_by_side(&[then * noise, more.clone()])),
            ];
            both.iter_mut()
                .for_each(|part| flush_tiny(part.as_mut_slice()));
            both
        };
        let (one, mut all) = ([part(0), part(1)], [part(0), part(1)]);
        for bit in (0..steps.checked_ilog2()?).rev() {
            all = join(&all, &all);
            if steps >> bit & 1 == 1 {
                all = join(&all, &one);
            }
        }
        let forward = by_rows(&[&all[0], &all[1], &DMatrix::repeat(1, n, 1.0)]);
        let usual = forward.iter().zip(&self.usual);
        Some(Arc::new(Self {
            usual: usual
                .map(|(&forward, &[.., none])| [forward, 0.0, none])
                .collect(),
            forward,
            is_reversible: false,
            flow: None,
            channels: Vec::new(),
            correlations: None,
            ..*self
        }))
    }

    /// Unless it `is_weighted`, it has no process noise, and channels of equal weight.
    pub fn new(given: &Model, is_weighted: bool) -> Option<Arc<Self>> {
        let model = given
            .discretize()
            .ok()
            .filter(|model| !model.has_schedule())?;
        let (n, m, a, b) = (
            model.states(),
            model.channels(),
            model.transition(),
            model.control(),
        );
        let (zero, identity, ones) = (
            DMatrix::zeros(n, n),
            DMatrix::identity(n, n),
            DMatrix::repeat(1, n, 1.0),
        );
        let (mut root, noise) = match is_weighted {
            true => model.noise("").ok()?,
            false => (zero.clone(), DMatrix::identity(m, m)),
        };
        let process = crate::math::linalg::root(&root)?;
        root.fill(0.0);
        root.columns_mut(0, process.ncols()).copy_from(&process);
        let inverse = a.clone().lu().try_inverse().filter(|inverse| {
            let is_exact = (inverse * a - &identity)
                .abs()
                .zip_map(&(inverse.abs() * a.abs()), |error, size| {
                    error <= 1e-14 * size
                });
            is_exact.iter().all(|&entry| entry) && (inverse.abs() * a.abs()).diagonal().max() < 1e4
        });
        let back = inverse.as_ref().unwrap_or(&zero);
        let flow = given
            .is_continuous()
            .then(|| Flow::new(given))
            .map(|flow| Series {
                terms: (flow.terms.iter().enumerate().rev())
                    .flat_map(|(power, [change, control, noise])| {
                        let entries = by_rows(&[
                            change,
                            if is_weighted { noise } else { &zero },
                            &zero.rows(0, 1).into(),
                            control,
                        ]);
                        (0..)
                            .zip(entries)
                            .filter(|term| term.1 != 0.0)
                            .map(move |(entry, term)| (entry, power, term))
                    })
                    .collect(),
                unit: flow.unit,
                is_finite: flow.is_finite,
            });
        let channel = |c: usize| {
            let weight = noise[(c, c)].sqrt().recip();
            (
                weight,
                Vec::from_iter(model.observation().row(c).iter().map(|h| weight * h)),
            )
        };
        let channels = Vec::from_iter((0..m).map(channel));
        let correlations = (noise != DMatrix::from_diagonal(&noise.diagonal()))
            .then(|| noise.map_with_location(|i, j, entry| entry * channels[i].0 * channels[j].0));
        let [forward, backward, none] = [
            by_rows(&[a, &lower_root(&root), &ones, b]),
            by_rows(&[back, &lower_root(&(back * &root)), &ones, &-(back * b)]),
            by_rows(&[&identity, &zero, &ones, &(b * 0.0)]),
        ];
        let lanes = Self {
            states: n,
            controls: model.controls(),
            usual: Vec::from_iter((0..none.len()).map(|at| [forward[at], backward[at], none[at]])),
            forward,
            is_reversible: inverse.is_some(),
            additive_step: (flow.is_some() && model.controls() == 0)
                .then(|| given.step().unwrap_or(1.0)),
            flow,
            channels,
            correlations,
        };
        // Their squares, and the products of those, must stay within the range of a double.
        let rows = lanes.channels.iter().flat_map(|(_, row)| row);
        let is_tame = lanes
            .forward
            .iter()
            .chain(rows)
            .all(|entry| *entry == 0.0 || (1e-45..1e35).contains(&entry.abs()));
        (is_tame && cholesky(&mut noise.clone())).then(|| Arc::new(lanes))
    }
}

#[derive(Clone, Debug)]
pub(crate) struct StepLanes {
    pub model: Arc<LaneModel>,
    /// `A`, the columns of a lower triangular root of the noise, their weights, and `B`.
    pub entries: QuadVec,
    /// The times of the steps that those are for.
    loaded: Quad,
    /// At least the `2 n` that a polynomial needs, which a loop of known length makes.
    powers: QuadVec,
    work: [QuadVec; 2],
}

impl StepLanes {
    pub fn new(model: &Arc<LaneModel>) -> Self {
        let entries = zeros(model.usual.len());
        let highest = model.flow.as_ref().and_then(|series| series.terms.first());
        Self {
            model: model.clone(),
            powers: zeros(highest.map_or(0, |term| term.1 + 1).max(2 * model.states)),
            work: [entries.clone(), entries.clone()],
            entries,
            loaded: UNKNOWN,
        }
    }

    #[inline(always)]
    pub fn load<S: Simd, const N: usize>(&mut self, algebra: Algebra<S, N>, steps: [Step; QUAD]) {
        let times = each_lane(|lane| steps[lane].0);
        if !are_same(times, self.loaded) {
            self.replace(algebra, times);
        }
    }

    /// All the kernels of one size share one copy of this.
    #[inline(never)]
    fn replace<S: Simd, const N: usize>(&mut self, algebra: Algebra<S, N>, times: Quad) {
        let v = algebra.v;
        v.0.vectorize(
            #[inline(always)]
            || {
                let uneven = v.if_less(v.abs(times), splat(f64::INFINITY), times, ZERO);
                let sizes = v.abs(uneven);
                if !are_same(sizes, ZERO) {
                    self.evaluate(algebra, uneven);
                }
                if !are_same(v.if_less(ZERO, sizes, ZERO, ONE), ZERO) {
                    let usual = &self.model.usual[..self.entries.len()];
                    each_entry(
                        algebra.n(),
                        &mut self.entries,
                        #[inline(always)]
                        |at, entry| {
                            let [forward, backward, none] = usual[at];
                            let usual = v.if_less(ZERO, times, splat(forward), splat(none));
                            let usual = v.if_less(times, ZERO, splat(backward), usual);
                            *entry = v.if_less(ZERO, sizes, *entry, usual);
                        },
                    );
                }
                self.loaded = times;
            },
        );
    }

    /// Writes a frame `[A | root of the noise | B]` for each time. The root is lower triangular.
    pub fn write_frames(&mut self, times: &[f64], frames: &mut [f64]) {
        fn with<const N: usize>(steps: &mut StepLanes, times: &[f64], frames: &mut [f64]) {
            with_quads::<N, _>(Job::<N> {
                steps,
                times,
                frames,
            });
        }
        lane_sized!(self.model.states, with(self, times, frames));
    }

    /// Sums the series as [`Flow::over`] does. Over a negative time they give the step backwards.
    #[inline(always)]
    fn evaluate<S: Simd, const N: usize>(&mut self, algebra: Algebra<S, N>, times: Quad) {
        let (v, n, Some(series)) = (algebra.v, algebra.n(), &self.model.flow) else {
            return;
        };
        self.loaded = UNKNOWN;
        let (mut share, mut doublings) = (v.mul(times, splat(series.unit.recip())), ZERO);
        if !series.is_finite {
            (share, doublings) = halved(share);
        }
        let (mut power, entries, powers) = (ONE, &mut self.entries[..], &mut self.powers[..]);
        let (low, high) = powers.split_at_mut(2 * n);
        for powers in [low, high] {
            for slot in powers {
                power = v.mul(power, share);
                *slot = power;
            }
        }
        each_entry(n, entries, |_, entry| *entry = ZERO);
        for &(entry, power, term) in &series.terms {
            entries[entry] = v.add_product(entries[entry], splat(term), powers[power]);
        }
        if !are_same(doublings, ZERO) {
            self.double_all(algebra, doublings);
        }
        let (transition, rest) = self.entries.split_at_mut(n * n);
        let (noise, weights) = rest[..n * n + n].split_at_mut(n * n);
        let sign = v.if_less(times, ZERO, splat(-1.0), ONE);
        for j in 0..n {
            transition[j * n + j] = v.add(transition[j * n + j], ONE);
            let (variance, mut inverse) = (v.mul(sign, noise[j * n + j]), ZERO);
            for i in j..n {
                let mut rest = v.mul(sign, noise[i * n + j]);
                for k in 0..j {
                    rest =
                        v.sub_product(rest, v.mul(noise[i * n + k], weights[k]), noise[j * n + k]);
                }
                if i == j {
                    weights[j] =
                        v.if_less(rest, v.mul(variance, splat(4.0 * f64::EPSILON)), ZERO, rest);
                    (noise[j * n + j], inverse) = (ONE, algebra.inverse(weights[j]));
                } else {
                    (noise[i * n + j], noise[j * n + i]) = (v.mul(rest, inverse), ZERO);
                }
            }
        }
    }

    /// Doubles the time of each lane so many times.
    #[inline(never)]
    fn double_all<S: Simd, const N: usize>(&mut self, algebra: Algebra<S, N>, doublings: Quad) {
        algebra.v.0.vectorize(
            #[inline(always)]
            || {
                for round in 0..doublings.into_iter().fold(0.0, f64::max) as usize {
                    self.double(algebra, splat(round as f64), doublings);
                }
            },
        );
    }

    /// Doubles the time of the lanes in which `round` is less than `doublings`.
    #[inline(always)]
    fn double<S: Simd, const N: usize>(
        &mut self,
        algebra: Algebra<S, N>,
        round: Quad,
        doublings: Quad,
    ) {
        let (v, n, p, old, [moved, new]) = (
            algebra.v,
            algebra.n(),
            self.model.controls,
            &self.entries,
            &mut self.work,
        );
        // Each part times `exp(A t)` from the left.
        for (start, width) in [(0, n), (n * n, n), (2 * n * n + n, p)] {
            for at in 0..n * width {
                let (i, j, mut sum) = (at / width, at % width, old[start + at]);
                for k in 0..n {
                    sum = v.add_product(sum, old[i * n + k], old[start + k * width + j]);
                }
                (moved[start + at], new[start + at]) = (sum, v.add(old[start + at], sum));
            }
        }
        for at in 0..n * n {
            for k in 0..n {
                new[n * n + at] = v.add_product(
                    new[n * n + at],
                    moved[n * n + at / n * n + k],
                    old[at % n * n + k],
                );
            }
        }
        for (entry, &new) in self.entries.iter_mut().zip(new.iter()) {
            *entry = v.if_less(round, doublings, new, *entry);
        }
    }
}

/// Visits the [entries](StepLanes::entries) for `n` states. Those before `B` have a loop of known length.
#[inline(always)]
fn each_entry(n: usize, entries: &mut [Quad], mut visit: impl FnMut(usize, &mut Quad)) {
    let (own, controls) = entries.split_at_mut(2 * n * n + n);
    for at in 0..own.len() {
        visit(at, &mut own[at]);
    }
    for at in 0..controls.len() {
        visit(own.len() + at, &mut controls[at]);
    }
}

/// Halves each share until its size is at most 1. Returns what is left, and how often each was halved.
#[inline]
fn halved(mut share: Quad) -> (Quad, Quad) {
    let mut counts = ZERO;
    for lane in 0..QUAD {
        while share[lane].abs() > 1.0 && counts[lane] < 2100.0 {
            (share[lane], counts[lane]) = (share[lane] / 2.0, counts[lane] + 1.0);
        }
    }
    (share, counts)
}

/// The work of [`StepLanes::write_frames`]. The times and the frames make whole quads.
struct Job<'a, const N: usize> {
    steps: &'a mut StepLanes,
    times: &'a [f64],
    frames: &'a mut [f64],
}

impl<const N: usize> WithSimd for Job<'_, N> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let steps = self.steps;
        let algebra = Algebra::<S, N>::new(simd, steps.model.states);
        let (v, n) = (algebra.v, algebra.n());
        let width = n * (2 * n + steps.model.controls);
        for (&times, frames) in self
            .times
            .as_chunks()
            .0
            .iter()
            .zip(self.frames.chunks_exact_mut(QUAD * width))
        {
            steps.evaluate(algebra, times);
            let (square, rest) = steps.entries.split_at_mut(2 * n * n);
            for j in 0..n {
                let deviation = v.sqrt(rest[j]);
                for i in j..n {
                    square[n * n + i * n + j] = v.mul(square[n * n + i * n + j], deviation);
                }
            }
            algebra.scatter(square, frames, width);
            algebra.scatter(&rest[n..], &mut frames[2 * n * n..], width);
        }
    }
}
