//! A bank of FIR filters over shared inputs: the kernel of the finite-memory estimators.
//!
//! Vectors run along time. A tile of several vectors for each of up to three outputs stays in
//! registers while the taps are broadcast, so each load feeds up to three multiply-adds. Every
//! row sums its own window in the same order, whatever tile it falls in, so a result depends
//! neither on the chunking nor on any sample outside its window.

use nalgebra::DMatrix;
use pulp::{Arch, Simd, WithSimd};

use super::normal;
use crate::Real;

/// How many values past the last window the kernel may read. They reach no output.
pub(crate) const OVERRUN: usize = 16;

/// How many outputs share a tile.
const GROUP: usize = 3;

#[derive(Clone, Debug)]
pub(crate) struct Bank<T> {
    arch: Arch,
    outputs: usize,
    /// For each group of outputs, the lanes that reach it.
    groups: Vec<Vec<Path<T>>>,
}

/// The taps from one input lane to one group of outputs: oldest first, then output by output.
#[derive(Clone, Debug)]
struct Path<T> {
    lane: usize,
    taps: Vec<T>,
}

impl<T: Real> Bank<T> {
    /// Each gain has a row for each output, and its columns go frame by frame, oldest first,
    /// over so many lanes. The lanes of one gain follow those of the one before.
    pub fn new(gains: &[(&DMatrix<f64>, usize)]) -> Self {
        let outputs = gains[0].0.nrows();
        let lanes =
            (gains.iter()).flat_map(|&(gain, lanes)| (0..lanes).map(move |i| (gain, lanes, i)));
        let group = |first: usize| {
            let paths = lanes
                .clone()
                .enumerate()
                .map(|(lane, (gain, width, index))| {
                    let rows = first..outputs.min(first + GROUP);
                    let mut taps = vec![T::default(); gain.ncols() / width * rows.len()];
                    for (at, row) in rows.clone().enumerate() {
                        let frames = gain.as_slice().chunks_exact(width * outputs);
                        for (taps, frame) in taps.chunks_exact_mut(rows.len()).zip(frames) {
                            taps[at] = normal(frame[index * outputs + row]);
                        }
                    }
                    Path { lane, taps }
                });
            paths
                .filter(|path| path.taps.iter().any(|&tap| tap != T::default()))
                .collect()
        };
        Self {
            arch: super::arch(),
            outputs,
            groups: (0..outputs).step_by(GROUP).map(group).collect(),
        }
    }

    /// The multiply-adds of a row, of which two in `f32` count as one.
    pub fn cost(&self) -> f64 {
        let taps: usize = self
            .groups
            .iter()
            .flatten()
            .map(|path| path.taps.len())
            .sum();
        (taps * size_of::<T>()) as f64 / 8.0
    }

    /// Fills `frames`. The window of the first starts at `start` in each lane.
    pub fn apply(&self, lanes: &[Vec<T>], start: usize, frames: &mut [T]) {
        T::convolve(Job {
            bank: self,
            lanes,
            start,
            frames,
        });
    }
}

pub struct Job<'a, T> {
    bank: &'a Bank<T>,
    lanes: &'a [Vec<T>],
    start: usize,
    frames: &'a mut [T],
}

impl<T: Real> WithSimd for Job<'_, T> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) {
        let bank = self.bank;
        // Sums, taps and one vector of samples must fit in 32 registers, or else in 16.
        let roomy = S::REGISTER_COUNT >= 32;
        for (index, paths) in bank.groups.iter().enumerate() {
            let first = index * GROUP;
            match (bank.outputs - first, roomy) {
                (1, _) => self.group::<S, 1, 8>(simd, paths, first),
                (2, true) => self.group::<S, 2, 8>(simd, paths, first),
                (2, false) => self.group::<S, 2, 4>(simd, paths, first),
                (_, true) => self.group::<S, 3, 8>(simd, paths, first),
                (_, false) => self.group::<S, 3, 4>(simd, paths, first),
            }
        }
    }
}

impl<T> Job<'_, T> {
    pub(super) fn arch(&self) -> Arch {
        self.bank.arch
    }
}

impl<T: Real> Job<'_, T> {
    /// Computes the `OUTPUTS` outputs from `first` on, for every row.
    #[inline(always)]
    fn group<S: Simd, const OUTPUTS: usize, const VECTORS: usize>(
        &mut self,
        simd: S,
        paths: &[Path<T>],
        first: usize,
    ) {
        let (width, lanes) = (
            self.bank.outputs,
            size_of::<T::Vector<S>>() / size_of::<T>(),
        );
        let mut start = self.start;
        let mut tiles = self.frames.chunks_exact_mut(VECTORS * lanes * width);
        for frames in &mut tiles {
            let sums = tile::<T, S, OUTPUTS, VECTORS>(simd, paths, self.lanes, start);
            interleave(&sums, frames, width, first);
            start += VECTORS * lanes;
        }
        for frames in tiles.into_remainder().chunks_mut(lanes * width) {
            let sums = tile::<T, S, OUTPUTS, 1>(simd, paths, self.lanes, start);
            interleave(&sums, frames, width, first);
            start += lanes;
        }
    }
}

#[inline(always)]
fn tile<T: Real, S: Simd, const OUTPUTS: usize, const VECTORS: usize>(
    simd: S,
    paths: &[Path<T>],
    lanes: &[Vec<T>],
    start: usize,
) -> [[T::Vector<S>; VECTORS]; OUTPUTS] {
    let rows = size_of::<[T::Vector<S>; VECTORS]>() / size_of::<T>();
    let mut sums = [[T::default().splat(simd); VECTORS]; OUTPUTS];
    for path in paths {
        let (taps, _) = path.taps.as_chunks::<OUTPUTS>();
        let samples = &lanes[path.lane][start..][..taps.len() + rows - 1];
        let done = if OUTPUTS == 1 {
            add_by_phases::<T, S, VECTORS>(simd, &path.taps, samples, &mut sums[0])
        } else {
            0
        };
        let (taps, samples) = (&taps[done..], &samples[done..]);
        for (taps, samples) in taps.iter().zip(samples.windows(rows)) {
            let samples: [T::Vector<S>; VECTORS] =
                bytemuck::pod_read_unaligned(bytemuck::cast_slice(samples));
            for (v, &samples) in samples.iter().enumerate() {
                for (sums, tap) in sums.iter_mut().zip(taps) {
                    sums[v] = T::multiply_add(simd, tap.splat(simd), samples, sums[v]);
                }
            }
        }
    }
    sums
}

/// Adds the first taps of a lone output, and returns how many. With one output, a load would feed only one multiply-add. But
/// taps that are a vector's length apart meet the same vectors of samples, so four such taps share each load.
#[inline(always)]
fn add_by_phases<T: Real, S: Simd, const VECTORS: usize>(
    simd: S,
    taps: &[T],
    samples: &[T],
    sums: &mut [T::Vector<S>; VECTORS],
) -> usize {
    const SHARED: usize = 4;
    const { assert!(VECTORS <= 8) };
    let lanes = size_of::<T::Vector<S>>() / size_of::<T>();
    let span = SHARED * lanes;
    for (taps, samples) in taps
        .chunks_exact(span)
        .zip(samples.windows(span + VECTORS * lanes - 1).step_by(span))
    {
        for phase in 0..lanes {
            let shared = [
                taps[phase],
                taps[phase + lanes],
                taps[phase + 2 * lanes],
                taps[phase + 3 * lanes],
            ];
            let shared = [
                shared[0].splat(simd),
                shared[1].splat(simd),
                shared[2].splat(simd),
                shared[3].splat(simd),
            ];
            let samples = &samples[phase..][..(VECTORS + SHARED - 1) * lanes];
            macro_rules! each_vector {
                ($($at:literal)*) => { $(if $at < VECTORS + SHARED - 1 {
                    let vector = bytemuck::pod_read_unaligned(bytemuck::cast_slice(&samples[$at * lanes..][..lanes]));
                    for (back, &tap) in shared.iter().enumerate() {
                        if let Some(sum) = sums.get_mut(usize::wrapping_sub($at, back)) {
                            *sum = T::multiply_add(simd, tap, vector, *sum);
                        }
                    }
                })* };
            }
            each_vector!(0 1 2 3 4 5 6 7 8 9 10);
        }
    }
    taps.len() / span * span
}

/// Turns a run of values for each output into frames of `width`, from column `first` on.
#[inline(always)]
fn interleave<T: Real, Run: bytemuck::Pod, const OUTPUTS: usize>(
    sums: &[Run; OUTPUTS],
    frames: &mut [T],
    width: usize,
    first: usize,
) {
    let sums: &[T] = bytemuck::cast_slice(sums);
    let run = size_of::<Run>() / size_of::<T>();
    if width == OUTPUTS && frames.len() == sums.len() {
        // With every size a constant, the compiler turns this into vector shuffles.
        let (frames, _) = frames[..run * OUTPUTS].as_chunks_mut::<OUTPUTS>();
        for (row, frame) in frames.iter_mut().enumerate() {
            for (output, value) in frame.iter_mut().enumerate() {
                *value = sums[output * run + row];
            }
        }
    } else {
        for (row, frame) in frames.chunks_exact_mut(width).take(run).enumerate() {
            for (output, value) in frame[first..][..OUTPUTS].iter_mut().enumerate() {
                *value = sums[output * run + row];
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::prelude::*;

    use super::*;

    fn every_path_matches_the_plain_sum<T: Real>(tolerance: f64) {
        let mut rng = StdRng::seed_from_u64(1);
        for outputs in 1..=7 {
            for rows in [0, 1, 7, 64, 128, 129, 300] {
                let (horizon, start) = (
                    rng.random_range(1..if outputs == 1 { 150 } else { 40 }),
                    rng.random_range(0..20),
                );
                let mut draw = || T::from_f64(rng.random_range(-1.0..1.0));
                let gain = DMatrix::from_fn(outputs, 2 * horizon, |_, _| draw().to_f64());
                let mut lanes =
                    vec![vec![T::from_f64(f64::NAN); start + horizon + rows + OVERRUN]; 2];
                for lane in &mut lanes {
                    lane[start..][..horizon + rows - 1].fill_with(&mut draw);
                }
                for arch in crate::math::vector::paths_of_this_machine() {
                    let bank = Bank {
                        arch,
                        ..Bank::new(&[(&gain, 2)])
                    };
                    let mut frames = vec![T::default(); rows * outputs];
                    bank.apply(&lanes, start, &mut frames);
                    for (at, have) in frames.iter().enumerate() {
                        let (row, output) = (at / outputs, at % outputs);
                        let sample = |j: usize| lanes[j % 2][start + row + j / 2].to_f64();
                        let want: f64 = (0..2 * horizon)
                            .map(|j| gain[(output, j)] * sample(j))
                            .sum();
                        let error = (have.to_f64() - want).abs();
                        assert!(
                            error < tolerance,
                            "{arch:?}, row {row} of {rows}: off by {error}"
                        );
                    }
                }
            }
        }
    }

    #[test]
    fn every_path_matches_the_plain_sum_in_f32() {
        every_path_matches_the_plain_sum::<f32>(1e-5);
    }

    #[test]
    fn every_path_matches_the_plain_sum_in_f64() {
        every_path_matches_the_plain_sum::<f64>(1e-13);
    }
}
