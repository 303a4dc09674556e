//! The two filters that run from each pivot of a sliding stretch, and the tables of what they know.
//!
//! The stretch that ends at row `e` is cut at the last multiple of a period, which is about its length. The forward chain of that
//! pivot covers the samples from there to `e`, and the backward chain the rest. The chains of two pivots
//! fill the four lanes. Each is at its entry `e` of a ring.

#![allow(
    clippy::needless_range_loop,
    reason = "the indices are those of the equations"
)]

use std::ops::Range;
use std::sync::Arc;

use pulp::{Simd, WithSimd};

use super::algebra::{Algebra, ONE, QuadVec, Stack, UNKNOWN, ZERO, zeros};
use super::lane_sized;
use super::steps::{LaneModel, Step, StepLanes};
use super::table::{Table, parts};
use crate::Real;
use crate::math::vector::{QUAD, Quad, each_lane, splat, with_quads};
use crate::stage::History;

/// An innovation of a larger variance would cancel too many digits.
const WILDEST: Quad = [1e10; QUAD];
/// So would a state that has grown by more than this since the pivot.
const STEEPEST: Quad = [1e3; QUAD];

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

impl Run {
    /// Where the entry of a step goes.
    #[inline(always)]
    fn place_at(&self, step: usize) -> usize {
        match self.is_backward {
            true => self.place.wrapping_sub(step),
            false => self.place + step,
        }
    }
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
    /// The state of no samples.
    empty: Vec<f64>,
    /// The states of the lanes after each of four steps. Between batches, the first is the latest.
    recent: QuadVec,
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
        Self {
            period: (length - excess) as u64,
            excess,
            looks_back,
            tables: [(); 2].map(|()| Table::new(entries, 2 * length)),
            reached: [None; 2],
            steps: StepLanes::new(model),
            empty: (0..entries)
                .map(|entry| f64::from(entry < n * (n + 1) && entry.is_multiple_of(n + 2)))
                .collect(),
            recent: zeros(QUAD * entries),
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
                        self.tables[1].fill(top - depth..=top, &self.empty);
                    } else if self.excess == 0 {
                        self.tables[1].fill(top..=top, &self.empty);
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

    fn run<T: Real>(&mut self, history: &History<T>, mut runs: [Run; QUAD]) {
        let forward = &self.tables[0];
        for (entry, (state, &empty)) in self.recent.iter_mut().zip(&self.empty).enumerate() {
            *state = each_lane(|lane| match runs[lane].resumes && runs[lane].count > 0 {
                true => forward.get(entry, runs[lane].place - 1),
                false => empty,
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
                run.place = run.place_at(count);
                run.row = match run.is_backward {
                    true => run.row.wrapping_sub(count as u64),
                    false => run.row + count as u64,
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
                let slots = self.inputs[..count * width].chunks_exact_mut(width);
                let mut slots = slots.map(|frame| &mut frame[index][lane]);
                let put = |(slot, value): (&mut f64, &T)| *slot = value.to_f64();
                if run.is_backward {
                    slots.zip(stream[..=first].iter().rev()).for_each(put);
                } else if index < width - controls {
                    slots.zip(&stream[first..]).for_each(put);
                } else {
                    // A control input acts in the step after its row.
                    slots.by_ref().take(stays).for_each(|slot| *slot = 0.0);
                    slots.zip(&stream[first + stays - 1..]).for_each(put);
                }
            }
            let kinds = &mut self.kinds[stays..count];
            let (rows, usual) = match run.is_backward {
                true => (run.row + 2 - count as u64..run.row + 2, Step::BACKWARD),
                false => (
                    run.row + stays as u64..run.row + count as u64,
                    Step::FORWARD,
                ),
            };
            kinds.iter_mut().for_each(|kinds| kinds[lane] = usual);
            let (skipped, times) = history.noted_steps(rows);
            let put = |(kinds, &time): (&mut [Step; QUAD], &f64)| kinds[lane] = usual.over(time);
            match run.is_backward {
                true => kinds
                    .iter_mut()
                    .rev()
                    .skip(skipped)
                    .zip(times)
                    .for_each(put),
                false => kinds[skipped..].iter_mut().zip(times).for_each(put),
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
            recent,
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
        let (size, mut stack) = (parts(n).iter().sum(), Stack::<N, 10>::ZERO);
        let (recent, (state, work)) = (
            &mut recent[..QUAD * size],
            stack.or(work).split_at_mut(size),
        );
        let work = &mut work[..2 * n * (n + 1) + 1];
        state.copy_from_slice(&recent[..size]);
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
            recent[step % QUAD * size..][..size].copy_from_slice(state);
            if step % QUAD == QUAD - 1 || step + 1 == self.count {
                let steps = step / QUAD * QUAD..step + 1;
                keep(n, tables, self.runs, *looks_back, recent, steps);
            }
        }
        recent[..size].copy_from_slice(state);
    }
}

/// Writes the `recent` states of up to four `steps` into the tables.
#[inline(always)]
fn keep(
    n: usize,
    tables: &mut [Table; 2],
    runs: &[Run; QUAD],
    looks_back: bool,
    recent: &[Quad],
    steps: Range<usize>,
) {
    let (size, first) = (parts(n).iter().sum::<usize>(), steps.start);
    let state = |step: usize| &recent[step * size..][..size];
    for (lane, run) in runs.iter().enumerate() {
        let (table, count) = (
            &mut tables[usize::from(run.is_backward)],
            run.count.min(steps.end).saturating_sub(first),
        );
        // A chain's last entry is whole, so that it can go on from there.
        let is_whole = run.is_backward == looks_back || first + count == run.count;
        if count == QUAD {
            let order = if run.is_backward {
                [3, 2, 1, 0]
            } else {
                [0, 1, 2, 3]
            };
            let [a, b, c, d] = each_lane(|at| state(order[at]));
            table.write(
                n,
                run.place_at(first + order[0]),
                is_whole,
                #[inline(always)]
                |entry| {
                    [
                        a[entry][lane],
                        b[entry][lane],
                        c[entry][lane],
                        d[entry][lane],
                    ]
                },
            );
            continue;
        }
        for step in 0..count {
            let (place, state) = (run.place_at(first + step), state(step));
            table.write(n, place, is_whole, |entry| [state[entry][lane]]);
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
    if N == 0 {
        // A row that is idle in all lanes is passed over. The refusal of one must not depend on the others.
        information[0] = v.add_product(information[0], ZERO, weight);
    }
    algebra.absorb(information, row, weight, 0);
}
