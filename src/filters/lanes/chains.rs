//! The two filters that run from each pivot of a sliding stretch, and the tables of what they know.
//!
//! The stretch that ends at row `e` is cut at the last multiple of a period, which is about its length. The forward chain of that
//! pivot covers the samples from there to `e`, and the backward chain the rest. The chains of two pivots
//! fill the four lanes. Each is at its entry `e` of a ring.

#![allow(
    clippy::needless_range_loop,
    reason = "the indices are those of the equations"
)]

use std::sync::Arc;

use pulp::{Simd, WithSimd};

use super::algebra::{Algebra, ONE, QuadVec, Stack, UNKNOWN, ZERO, zeros};
use super::lane_sized;
use super::steps::{LaneModel, Step, StepLanes};
use crate::Real;
use crate::math::vector::{QUAD, Quad, each_lane, splat, with_quads};
use crate::stage::{Frames, History};

/// An innovation of a larger variance would cancel too many digits.
const WILDEST: Quad = [1e10; QUAD];
/// So would a state that has grown by more than this since the pivot.
const STEEPEST: Quad = [1e3; QUAD];

/// The sizes of `[F | m]`, of the covariance and of the information, which make up the state of a chain.
#[inline(always)]
pub(super) fn parts(n: usize) -> [usize; 3] {
    [n * (n + 1), n * n, n * (n + 1)]
}

/// Calls `each` with the place of every entry of `[F | m]` and the covariance.
#[inline(always)]
pub(super) fn estimate_entries(n: usize, mut each: impl FnMut(usize)) {
    for i in 0..n {
        for j in 0..n + 1 {
            each(i * (n + 1) + j);
        }
        for j in 0..i + 1 {
            each(n * (n + 1) + i * n + j);
        }
    }
}

/// The same for the information.
#[inline(always)]
pub(super) fn information_entries(n: usize, mut each: impl FnMut(usize)) {
    for i in 0..n {
        for j in i..n + 1 {
            each(n * (2 * n + 1) + i * (n + 1) + j);
        }
    }
}

/// For each entry of a state, its value at each place of the ring.
#[derive(Clone, Debug)]
pub(super) struct Table {
    values: Vec<f64>,
    stride: usize,
}

impl Table {
    /// An entry at four places in a row.
    #[inline(always)]
    pub fn quad(&self, entry: usize, place: usize) -> Quad {
        let values = &self.values[entry * self.stride + place..][..QUAD];
        [values[0], values[1], values[2], values[3]]
    }
}

/// What one lane has to do.
#[derive(Clone, Copy, Default)]
struct Run {
    is_backward: bool,
    /// The row that it updates with first, and where that entry goes.
    row: u64,
    place: usize,
    count: usize,
    /// Whether it goes on from the entry before.
    resumes: bool,
}

#[derive(Clone, Debug)]
pub(super) struct Chains {
    /// The rows from one pivot to the next, and how many more than that a stretch has: 0 or 1.
    period: u64,
    excess: usize,
    /// Whether the estimate is wanted at the start of each stretch, and not at its end.
    looks_back: bool,
    /// The forward chains, and the backward ones.
    pub tables: [Table; 2],
    /// For each half of the ring: its pivot, and the row that the forward chain takes next.
    reached: [Option<(u64, u64)>; 2],
    steps: StepLanes,
    /// The state of no samples, and that of each lane.
    empty: Vec<f64>,
    state: QuadVec,
    work: QuadVec,
    /// For each channel: what [`whiten`] makes of it.
    whitened: QuadVec,
    /// The samples and the control inputs of each lane's steps, and the steps themselves.
    inputs: QuadVec,
    kinds: Vec<[Step; QUAD]>,
}

/// The most steps whose inputs are gathered at once.
const BATCH: usize = 128;

impl Chains {
    /// The numbers in its tables.
    pub fn size(states: usize, length: usize) -> usize {
        2 * parts(states).iter().sum::<usize>() * (2 * length + 3 * QUAD)
    }

    pub fn new(model: &Arc<LaneModel>, length: usize, looks_back: bool) -> Self {
        let (n, m) = (model.states, model.channels.len());
        let (entries, excess) = (
            parts(n).iter().sum(),
            usize::from(!looks_back && length > 1 && length % 2 == 1),
        );
        // An odd number of cache lines, so that the entries do not share one set of the cache.
        let stride = 8 * ((2 * length + QUAD).div_ceil(8) | 1);
        Self {
            period: (length - excess) as u64,
            excess,
            looks_back,
            tables: [(); 2].map(|()| Table {
                values: vec![0.0; entries * stride],
                stride,
            }),
            reached: [None; 2],
            steps: StepLanes::new(model),
            empty: (0..entries)
                .map(|entry| f64::from(entry < n * (n + 1) && entry.is_multiple_of(n + 2)))
                .collect(),
            state: zeros(entries),
            work: zeros(entries + 2 * n * (n + 1) + 1),
            whitened: zeros(m * (n + 1 + m)),
            inputs: zeros(BATCH * (m + model.controls)),
            kinds: vec![[Step::STAY; QUAD]; BATCH],
        }
    }

    pub fn reset(&mut self) {
        self.reached = [None; 2];
    }

    /// Makes entries for the stretch that ends at `end`, and for as many up to `last` as suits the lanes.
    /// Returns its place in the ring, and how many entries follow on from there. `end` must not go back.
    pub fn cover<T: Real>(&mut self, history: &History<T>, end: u64, last: u64) -> (usize, usize) {
        let (period, pivot) = (self.period, end / self.period * self.period);
        let half = |pivot: u64| (pivot / period % 2) as usize;
        let place = |row: u64| (row % (2 * period)) as usize;
        let next = |reached: &[Option<(u64, u64)>; 2], pivot| {
            reached[half(pivot)]
                .filter(|known| known.0 == pivot)
                .map(|known| known.1)
        };
        if next(&self.reached, pivot).is_none_or(|next| next <= end) {
            let mut runs = [Run::default(); QUAD];
            for pivot in [pivot, pivot + period]
                .into_iter()
                .filter(|&pivot| pivot <= last)
            {
                let (known, stop, lane) = (
                    next(&self.reached, pivot),
                    (pivot + period).min(last + 1),
                    2 * half(pivot),
                );
                let row = known.unwrap_or(pivot);
                runs[lane] = Run {
                    is_backward: false,
                    row,
                    place: place(row),
                    count: stop.saturating_sub(row) as usize,
                    resumes: known.is_some(),
                };
                runs[lane + 1].is_backward = true;
                if known.is_none() {
                    let (top, depth) = (
                        place(pivot + period - 1),
                        (pivot + period - 1 - end.max(pivot)) as usize,
                    );
                    // At the start of the stream no stretch has anything before its pivot.
                    if pivot == 0 {
                        self.clear_backward(top - depth..=top);
                    } else if self.excess == 0 {
                        self.clear_backward(top..=top);
                    }
                    if pivot > 0 && depth + self.excess > 0 {
                        runs[lane + 1] = Run {
                            is_backward: true,
                            row: pivot - 1,
                            place: top + self.excess - 1,
                            count: depth + self.excess,
                            resumes: false,
                        };
                    }
                }
                self.reached[half(pivot)] = Some((pivot, stop.max(row)));
            }
            self.run(history, runs);
        }
        let stop = next(&self.reached, pivot).unwrap_or(end);
        let follows = next(&self.reached, pivot + period)
            .filter(|_| half(pivot) == 0 && stop == pivot + period);
        (place(end), (follows.unwrap_or(stop) - end) as usize)
    }

    /// Makes these backward entries those of no samples.
    fn clear_backward(&mut self, places: std::ops::RangeInclusive<usize>) {
        let table = &mut self.tables[1];
        for (values, &empty) in table.values.chunks_exact_mut(table.stride).zip(&self.empty) {
            values[places.clone()].fill(empty);
        }
    }

    fn run<T: Real>(&mut self, history: &History<T>, mut runs: [Run; QUAD]) {
        let forward = &self.tables[0];
        for (entry, state) in self.state.iter_mut().enumerate() {
            *state = each_lane(|lane| match runs[lane].resumes && runs[lane].count > 0 {
                true => forward.values[entry * forward.stride + runs[lane].place - 1],
                false => self.empty[entry],
            });
        }
        while let count @ 1.. = runs
            .iter()
            .map(|run| run.count.min(BATCH))
            .max()
            .unwrap_or(0)
        {
            self.gather(history, &runs, count);
            step_all(self, &runs, count);
            for run in &mut runs {
                (run.count, run.resumes) = (run.count.saturating_sub(count), true);
                (run.row, run.place) = match run.is_backward {
                    true => (
                        run.row.wrapping_sub(count as u64),
                        run.place.wrapping_sub(count),
                    ),
                    false => (run.row + count as u64, run.place + count),
                };
            }
        }
    }

    /// Takes the inputs of the next `count` steps of each lane. One that has finished has no samples.
    fn gather<T: Real>(&mut self, history: &History<T>, runs: &[Run; QUAD], count: usize) {
        let (width, controls) = (self.inputs.len() / BATCH, self.steps.model.controls);
        self.inputs[..count * width].fill(UNKNOWN);
        self.kinds[..count].fill([Step::STAY; QUAD]);
        for (lane, run) in runs.iter().enumerate().filter(|(_, run)| run.count > 0) {
            let ((streams, first), count) = (history.lanes_from(run.row), run.count.min(count));
            let stays = usize::from(!run.is_backward && !run.resumes);
            for (index, stream) in streams.iter().enumerate() {
                let (is_control, inputs) = (index >= width - controls, &mut self.inputs[index..]);
                for step in 0..count {
                    inputs[step * width][lane] = match (run.is_backward, is_control) {
                        (true, _) => stream[first - step].to_f64(),
                        (false, true) if step < stays => 0.0,
                        (false, _) => stream[first + step - usize::from(is_control)].to_f64(),
                    };
                }
            }
            for step in stays..count {
                self.kinds[step][lane] = match run.is_backward {
                    true => Step::backward(history.step_to(run.row + 1 - step as u64)),
                    false => Step::forward(history.step_to(run.row + step as u64)),
                };
            }
        }
    }
}

fn step_all(chains: &mut Chains, runs: &[Run; QUAD], count: usize) {
    fn with<const N: usize>(chains: &mut Chains, runs: &[Run; QUAD], count: usize) {
        with_quads::<N, _>(Job::<N> {
            chains,
            runs,
            count,
        });
    }
    lane_sized!(chains.steps.model.states, with(chains, runs, count));
}

struct Job<'a, const N: usize> {
    chains: &'a mut Chains,
    runs: &'a [Run; QUAD],
    count: usize,
}

impl<const N: usize> WithSimd for Job<'_, N> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Chains {
            steps,
            state,
            work,
            whitened,
            inputs,
            kinds,
            tables,
            looks_back,
            ..
        } = self.chains;
        let (model, width) = (steps.model.clone(), inputs.len() / BATCH);
        let algebra = Algebra::<S, N>::new(simd, model.states);
        let (n, channels) = (algebra.n(), &model.channels);
        let (home, mut stack) = (&mut state[..parts(n).iter().sum()], Stack::<N, 10>::ZERO);
        let (state, work) = stack.or(work).split_at_mut(home.len());
        let work = &mut work[..2 * n * (n + 1) + 1];
        state.copy_from_slice(home);
        for (step, inputs) in inputs.chunks_exact(width).take(self.count).enumerate() {
            steps.load(algebra, kinds[step]);
            let (mean, rest) = state.split_at_mut(parts(n)[0]);
            let (factors, information) = rest.split_at_mut(parts(n)[1]);
            let (entries, (samples, controls)) = (
                &steps.entries[..2 * n * n + n + n * model.controls],
                inputs.split_at(channels.len()),
            );
            algebra.predict_mean(entries, controls, mean, n + 1, work);
            algebra.predict_covariance(entries, factors, work);
            whiten(algebra, &model, samples, whitened);
            for channel in 0..channels.len() {
                let measurement = &whitened[channel * (n + 1 + channels.len())..][..n + 1];
                update(algebra, measurement, [mean, factors, information], work);
            }
            home.copy_from_slice(state);
            for (lane, run) in self
                .runs
                .iter()
                .enumerate()
                .filter(|(_, run)| step < run.count)
            {
                let Table { values, stride } = &mut tables[usize::from(run.is_backward)];
                let values = &mut values[if run.is_backward {
                    run.place - step
                } else {
                    run.place + step
                }..];
                let mut keep = |entry: usize| values[entry * *stride] = home[entry][lane];
                information_entries(n, &mut keep);
                // A chain's last entry is whole, so that it can go on from there.
                if run.is_backward == *looks_back || step + 1 == run.count {
                    estimate_entries(n, &mut keep);
                }
            }
        }
    }
}

/// Makes the samples independent and of unit variance. Each channel gets a row `[h | z]`, which is zero in a
/// lane that lacks its sample. Its row of the Cholesky factor of the correlations follows, the pivot inverted.
#[inline(always)]
fn whiten<S: Simd, const N: usize>(
    algebra: Algebra<S, N>,
    model: &LaneModel,
    samples: &[Quad],
    rows: &mut [Quad],
) {
    let (v, n, infinity) = (algebra.v, algebra.n(), splat(f64::INFINITY));
    let width = n + 1 + samples.len();
    for (c, ((weight, observation), &sample)) in model.channels.iter().zip(samples).enumerate() {
        let (earlier, row) = rows.split_at_mut(c * width);
        let (size, observation, row) = (v.abs(sample), &observation[..n], &mut row[..width]);
        for i in 0..n {
            row[i] = v.if_less(size, infinity, splat(observation[i]), ZERO);
        }
        row[n] = v.if_less(size, infinity, v.mul(sample, splat(*weight)), ZERO);
        let Some(correlations) = &model.correlations else {
            continue;
        };
        let mut variance = ONE;
        for (j, other) in earlier.chunks_exact(width).enumerate() {
            let mut share = splat(correlations[(c, j)]);
            for k in n + 1..n + 1 + j {
                share = v.sub_product(share, row[k], other[k]);
            }
            share = v.mul(share, other[n + 1 + j]);
            (row[n + 1 + j], variance) = (share, v.sub_product(variance, share, share));
            for k in 0..n + 1 {
                row[k] = v.sub_product(row[k], share, other[k]);
            }
        }
        row[n + 1 + c] = v.if_less(size, infinity, v.recip(v.sqrt(variance)), ZERO);
        for k in 0..n + 1 {
            row[k] = v.mul(row[k], row[n + 1 + c]);
        }
    }
}

/// Takes in one whitened measurement `[h | z]`.
#[inline(always)]
fn update<S: Simd, const N: usize>(
    algebra: Algebra<S, N>,
    h: &[Quad],
    [mean, factors, information]: [&mut [Quad]; 3],
    work: &mut [Quad],
) {
    let (v, n) = (algebra.v, algebra.n());
    let (cross, row) = work[..2 * n + 1].split_at_mut(n);
    let (variance, inverse) = algebra.update_covariance(h, factors, cross);
    // The innovation is `row[n] - row[..n] s`, where `s` is the state at the pivot.
    for j in 0..n + 1 {
        row[j] = v.mul(h[0], mean[j]);
    }
    for i in 1..n {
        algebra.add_scaled(row, h[i], &mean[i * (n + 1)..][..n + 1]);
    }
    let mut weight = v.if_less(variance, WILDEST, inverse, UNKNOWN);
    row[n] = v.sub(h[n], row[n]);
    for i in 0..n {
        let gain = v.mul(cross[i], inverse);
        weight = v.if_less(v.abs(mean[i * (n + 2)]), STEEPEST, weight, UNKNOWN);
        algebra.add_scaled(&mut mean[i * (n + 1)..][..n], v.sub(ZERO, gain), &row[..n]);
        mean[i * (n + 1) + n] = v.add_product(mean[i * (n + 1) + n], gain, row[n]);
    }
    algebra.absorb(information, row, weight, 0);
}
