//! Finds gross outliers and steps with no model, so that a first fit is not spoiled by them.
//!
//! A jump is a change from one sample to the next that the changes around it do not explain. One alone is a step,
//! and the few samples between a jump and a jump back are outliers. Jumps that go on one way are a fast signal.

use std::f64::consts::SQRT_2;
use std::ops::Range;

use crate::Record;
use crate::math::order::{quantile, quantile_of};

/// In standard deviations of the changes around it.
const JUMP: f64 = 6.0;
/// How many changes on each side give the local slope, and the local roughness.
const REACH: usize = 10;
/// How many samples on each side show a small step.
const SIDE: usize = 10;
/// The most samples in a run of outliers.
const RUN: usize = 3;

/// A record's measurements with their outliers missing, and its breaks with its steps among them.
pub(crate) fn screen(record: Record<'_>, channels: usize) -> (Vec<f64>, Vec<usize>) {
    let present = |samples: &[f64]| samples.iter().filter(|y| y.is_finite()).count();
    let (mut outcome, mut before) = (pass(record, channels), present(record.measurements));
    // Where outliers are dense, some hide others.
    for _ in 0..3 {
        let left = present(&outcome.0);
        if 100 * (std::mem::replace(&mut before, left) - left) <= left {
            break;
        }
        outcome = pass(record.with_measurements(&outcome.0), channels);
    }
    outcome
}

fn pass(record: Record<'_>, channels: usize) -> (Vec<f64>, Vec<usize>) {
    let (mut samples, mut breaks) = (record.measurements.to_vec(), record.breaks.to_vec());
    for channel in 0..channels {
        let pieces = Vec::from_iter(
            record
                .spans(channels)
                .map(|span| Series::of(record, span, channel, channels)),
        );
        let Some(roughness) = roughness(&pieces) else {
            continue;
        };
        for series in pieces {
            for cluster in series.jumps(roughness).chunk_by(|a, b| b.at - a.at <= RUN) {
                let (outliers, step) = explain(cluster, series.values.len());
                series.rows[outliers]
                    .iter()
                    .for_each(|row| samples[row * channels + channel] = f64::NAN);
                breaks.extend(step.map(|at| series.rows[at]));
            }
        }
    }
    breaks.sort_unstable();
    breaks.dedup();
    (samples, breaks)
}

/// The samples that one channel has in a piece of a record.
struct Series<'a> {
    rows: Vec<usize>,
    values: Vec<f64>,
    times: Option<&'a [f64]>,
}

/// A jump to the sample `at`, and the least size that it needed.
struct Jump {
    at: usize,
    size: f64,
    limit: f64,
}

impl<'a> Series<'a> {
    fn of(record: Record<'a>, span: Range<usize>, channel: usize, channels: usize) -> Self {
        let sample = |row: &usize| record.measurements[row * channels + channel];
        let mut rows = Vec::from_iter(span);
        rows.retain(|row| sample(row).is_finite());
        let values = rows.iter().map(sample).collect();
        Self {
            rows,
            values,
            times: record
                .times
                .filter(|times| times.len() * channels == record.measurements.len()),
        }
    }

    /// The change to a sample from the one before, and the time that it took.
    #[inline]
    fn change(&self, at: usize) -> (f64, f64) {
        let time = |at: usize| {
            self.times
                .map_or(self.rows[at] as f64, |times| times[self.rows[at]])
        };
        (
            self.values[at] - self.values[at - 1],
            time(at) - time(at - 1),
        )
    }

    fn jumps(&self, roughness: f64) -> Vec<Jump> {
        let count = self.values.len();
        let bend = |at: usize| {
            self.values
                .get(at.wrapping_sub(1)..at + 2)
                .map_or(0.0, |y| (y[0] - y[1]) + (y[2] - y[1]))
        };
        let suspects = (1..count)
            .filter(|&at| bend(at - 1).abs().max(bend(at).abs()) > 0.8 * JUMP * roughness);
        let mut jumps = Vec::from_iter(suspects.filter_map(|at| self.jump(at, roughness)));
        let known = jumps.len();
        for at in (SIDE..count.saturating_sub(SIDE))
            .filter(|&at| (bend(at - 1) - bend(at)).abs() > 4.0 * roughness)
        {
            let is_alone = |jumps: &[Jump]| {
                jumps
                    .get(jumps.partition_point(|jump| jump.at + SIDE <= at))
                    .is_none_or(|jump| jump.at >= at + SIDE)
            };
            let step = (is_alone(&jumps[..known]) && is_alone(&jumps[known..]))
                .then(|| self.small_step(at, roughness));
            jumps.extend(step.flatten());
        }
        jumps.sort_by_key(|jump| jump.at);
        jumps
    }

    /// The jump to a sample, if the changes around it do not explain it.
    fn jump(&self, at: usize, roughness: f64) -> Option<Jump> {
        let around = at.saturating_sub(REACH).max(1)..self.values.len().min(at + REACH + 1);
        let (mut near, count) = ([(0.0, 0.0); 2 * REACH], around.len() - 1);
        for (slot, other) in near.iter_mut().zip(around.start..).take(count) {
            *slot = self.change(other + usize::from(other >= at));
        }
        let near = &near[..count];
        let slope = median(
            near.iter()
                .filter(|(_, time)| *time > 0.0)
                .map(|(change, time)| change / time),
        )?;
        let unexplained = |&(change, time): &(f64, f64)| change - slope * time;
        let size = unexplained(&self.change(at));
        let sizes = || near.iter().map(|change| unexplained(change).abs() / 0.75);
        // Most are ruled out by a count, which is quicker than a median.
        let larger = sizes().filter(|other| JUMP * other >= size.abs()).count();
        if size.abs() <= JUMP * roughness || larger > near.len() / 2 {
            return None;
        }
        // A gap leaves room for more.
        let gap = self.change(at).1 / median(near.iter().map(|&(_, time)| time))?;
        let limit = JUMP * roughness.max(median(sizes())?) * (gap / 2.0).max(1.0);
        (size.abs() > limit).then_some(Jump { at, size, limit })
    }

    /// A step that the samples on both sides show together, by least squares with a common slope.
    fn small_step(&self, at: usize, roughness: f64) -> Option<Jump> {
        let (side, noise) = (SIDE as f64, roughness / SQRT_2);
        let sides = [at - SIDE, at].map(|start| &self.values[start..start + SIDE]);
        let means = sides.map(|values| values.iter().sum::<f64>() / side);
        let centred = || {
            sides.iter().zip(means).flat_map(|(values, mean)| {
                (0..)
                    .zip(*values)
                    .map(move |(k, y)| (f64::from(k) - (side - 1.0) / 2.0, y - mean))
            })
        };
        let slope = centred().map(|(time, y)| time * y).sum::<f64>()
            / centred().map(|(time, _)| time * time).sum::<f64>();
        let scatter = (centred()
            .map(|(time, y)| (y - slope * time).powi(2))
            .sum::<f64>()
            / (2.0 * side - 3.0))
            .sqrt();
        // With ten samples a side, the step is known to 0.9 of the noise.
        let (size, limit) = (means[1] - means[0] - slope * side, 4.8 * noise.max(scatter));
        let is_even = self.change(at).1 <= 2.0 * self.change(at - 1).1;
        (size.abs() > limit && scatter < 1.4 * noise && is_even).then_some(Jump { at, size, limit })
    }
}

/// Of no more values than lie around a change.
fn median(values: impl Iterator<Item = f64>) -> Option<f64> {
    let (mut few, mut count) = ([0.0; 2 * REACH], 0);
    for value in values {
        few[count] = value;
        count += usize::from(!value.is_nan());
    }
    quantile_of(&mut few[..count], 0.5)
}

/// The standard deviation of a change that noise causes. For readings that mostly repeat, it is their least change.
fn roughness(pieces: &[Series<'_>]) -> Option<f64> {
    let all = |length: usize| {
        pieces
            .iter()
            .flat_map(move |series| series.values.windows(length))
    };
    let stride = pieces
        .iter()
        .map(|series| series.values.len())
        .sum::<usize>()
        / 4096
        + 1;
    let bends = all(3)
        .step_by(stride)
        .map(|y| ((y[0] - y[1]) + (y[2] - y[1])).abs());
    // Of Gaussian bends, 40% lie within 0.52 sd, which is 0.91 sd of a change.
    let (noise, size) = (
        quantile(bends, 0.4)? / 0.91,
        quantile(all(1).step_by(stride).map(|y| y[0].abs()), 0.5)?,
    );
    let changes = || all(2).step_by(stride).map(|y| (y[1] - y[0]).abs());
    let (moves, repeats) = (
        changes().filter(|&change| change > 0.0),
        changes().any(|change| change == 0.0),
    );
    // A few spikes on a constant are no grid.
    let lasts = || all(4).any(|y| y[0] == y[1] && y[1] != y[2] && y[2] == y[3]);
    let is_grid =
        |least: &f64| repeats && (moves.clone().count() > 8 || *least < 0.05 * size || lasts());
    let least = moves.clone().reduce(f64::min).filter(is_grid);
    Some(noise.max(least.unwrap_or(0.0) / 2.0).max(1e-12 * size))
}

/// The outliers that a cluster of jumps holds, and the sample at which it leaves a step, among so many.
fn explain(cluster: &[Jump], count: usize) -> (Range<usize>, Option<usize>) {
    let (first, last) = (cluster[0].at, cluster[cluster.len() - 1].at);
    let turns = cluster
        .windows(2)
        .filter(|pair| pair[0].size * pair[1].size < 0.0)
        .count();
    // A step that was caught half way.
    if let [up, on] = cluster
        && turns == 0
        && on.at == up.at + 1
    {
        return (first..last, Some(last));
    }
    let heights = cluster.iter().scan(0.0, |height, jump| {
        *height += jump.size;
        Some(f64::abs(*height))
    });
    let is_abrupt = if turns > 1 { 0.2 } else { 0.4 } * heights.fold(0.0, f64::max)
        < cluster[0]
            .size
            .abs()
            .max(cluster[cluster.len() - 1].size.abs());
    if cluster.len() > 1 && 3 * turns < cluster.len() && !(is_abrupt && (turns > 0 || first <= RUN))
    {
        return (0..0, None);
    }
    let net: f64 = cluster.iter().map(|jump| jump.size).sum();
    match cluster.iter().all(|jump| net.abs() > jump.limit) {
        false => (first..last, None),
        true if first <= RUN => (0..last, None),
        true if count - last <= RUN => (first..count, None),
        true => (first..last, Some(last)),
    }
}
