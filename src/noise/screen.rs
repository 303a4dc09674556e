//! Finds gross outliers and steps with no model, so that a first fit is not spoiled by them.
//!
//! A jump is a change from one sample to the next that the changes around it do not explain. One alone is a step,
//! and the few samples between a jump and a jump back are outliers. Jumps that go on one way are a fast signal.

use std::ops::Range;

use crate::Record;
use crate::math::order::{quantile, quantile_of};

/// In standard deviations of the changes around it.
const JUMP: f64 = 6.0;
/// How many changes on each side give the local slope, and the local roughness.
const SLOPE_REACH: usize = 4;
const REACH: usize = 10;
/// The most samples in a run of outliers.
const RUN: usize = 3;

/// A record's measurements with their outliers missing, and its breaks with its steps among them.
pub(crate) fn screen(record: Record<'_>, channels: usize) -> (Vec<f64>, Vec<usize>) {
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
        let samples = span.map(|row| (row, record.measurements[row * channels + channel]));
        let (rows, values) = samples.filter(|(_, y)| y.is_finite()).unzip();
        Self {
            rows,
            values,
            times: record
                .times
                .filter(|times| times.len() * channels == record.measurements.len()),
        }
    }

    /// The change to a sample from the one before, and the time that it took.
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
        let (count, mut work) = (self.values.len(), Vec::new());
        let bend = |at: usize| {
            self.values
                .get(at.wrapping_sub(1)..at + 2)
                .map_or(0.0, |y| (y[0] - y[1]) + (y[2] - y[1]))
        };
        let suspects = (1..count)
            .filter(|&at| bend(at - 1).abs().max(bend(at).abs()) > 0.8 * JUMP * roughness);
        let test = |at: usize| {
            let mut typical = |reach: usize, share: f64, of: &dyn Fn((f64, f64)) -> f64| {
                let near = (at.saturating_sub(reach).max(1)..count.min(at + reach + 1))
                    .filter(|&other| other != at);
                work.clear();
                work.extend(
                    near.map(|other| of(self.change(other)))
                        .filter(|value| !value.is_nan()),
                );
                quantile_of(&mut work, share)
            };
            let slope = typical(SLOPE_REACH, 0.5, &|(change, time)| {
                if time > 0.0 { change / time } else { f64::NAN }
            })?;
            let unexplained = |(change, time): (f64, f64)| change - slope * time;
            let local = typical(REACH, 0.68, &|change| unexplained(change).abs())?;
            // A gap leaves room for more.
            let gap = self.change(at).1 / typical(SLOPE_REACH, 0.5, &|(_, time)| time)?;
            let (size, limit) = (
                unexplained(self.change(at)),
                JUMP * roughness.max(local) * (gap / 2.0).max(1.0),
            );
            (size.abs() > limit).then_some(Jump { at, size, limit })
        };
        suspects.filter_map(test).collect()
    }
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
    // Of Gaussian bends, 60% lie within 0.84 sd, which is 1.46 sd of a change.
    let (noise, size) = (
        quantile(bends, 0.6)? / 1.46,
        quantile(all(1).step_by(stride).map(|y| y[0].abs()), 0.5)?,
    );
    let changes = || all(2).step_by(stride).map(|y| (y[1] - y[0]).abs());
    let (moves, repeats) = (
        changes().filter(|&change| change > 0.0),
        changes().any(|change| change == 0.0),
    );
    // A few large changes of a constant are no grid.
    let is_grid = |least: &f64| repeats && (moves.clone().count() > 8 || *least < 0.05 * size);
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
    if cluster.len() > 1 && 3 * turns < cluster.len() {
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
