//! The innovation of one sample, and the size and the shape of a few in a row.

use crate::sqrt::SquareRootFilter;

/// How many samples on each side give the local size of the innovations.
pub(super) const NEARBY: usize = 8;

/// The error in predicting one sample. Its deviation is infinite if the state was not known.
#[derive(Clone, Copy, Debug)]
pub(super) struct Innovation {
    pub row: u64,
    pub error: f64,
    pub sd: f64,
}

impl Innovation {
    /// That of a channel's sample, for a filter that has predicted its row.
    pub fn of(filter: &mut SquareRootFilter, channel: usize, measured: f64) -> Self {
        let row = filter.row;
        let (Some(prediction), dynamics) = filter.estimate() else {
            return Self {
                row,
                error: 0.0,
                sd: f64::INFINITY,
            };
        };
        let weights = dynamics.observation().row(channel);
        let predicted: f64 = weights
            .iter()
            .zip(&prediction.state)
            .map(|(c, x)| c * x)
            .sum();
        let noise = dynamics.sensor().noise()[(channel, channel)].sqrt();
        Self {
            row,
            error: measured - predicted,
            sd: prediction
                .deviation_of(weights.iter().copied())
                .hypot(noise),
        }
    }

    /// In standard deviations.
    pub fn size(&self) -> f64 {
        // `min` also takes the place of a NaN.
        (self.error / self.sd).abs().min(f64::MAX)
    }

    pub fn is_tested(&self) -> bool {
        self.sd != f64::INFINITY
    }
}

/// How much the test widens where innovations have this typical size. Chance alone leaves it as it is.
pub(super) fn widening(typical: f64) -> f64 {
    if typical > 1.7 { 1.2 * typical } else { 1.0 }
}

pub(super) fn rms(innovations: &[Innovation]) -> f64 {
    let sizes = innovations
        .iter()
        .filter(|one| one.is_tested())
        .map(Innovation::size);
    (sizes.clone().map(|size| size * size).sum::<f64>() / sizes.count().max(1) as f64).sqrt()
}

/// A typical size that other outliers among them do not move, by the one that has so many below it.
pub(super) fn typical(innovations: &[Innovation], rank: usize) -> f64 {
    /// About the sizes of eight Gaussian innovations, in order.
    const USUAL: [f64; NEARBY] = [0.14, 0.29, 0.44, 0.62, 0.72, 1.0, 1.3, 1.8];
    let mut sizes = [0.0; NEARBY];
    sizes
        .iter_mut()
        .zip(innovations)
        .for_each(|(size, one)| *size = one.size());
    sizes.sort_unstable_by(f64::total_cmp);
    sizes[rank] / USUAL[rank]
}

/// Whether some samples in a row stand out from what is predicted as a smooth bump does: they rise and they fall.
pub(super) fn is_bump(run: &[Innovation]) -> bool {
    let height = |one: &Innovation| one.error.abs();
    height(&run[0]).max(height(&run[run.len() - 1]))
        < 0.6 * run.iter().map(height).fold(0.0, f64::max)
        && !is_erratic(run)
}

/// Whether they go up and down by more than their noise, as no pulse and no peak does.
fn is_erratic(run: &[Innovation]) -> bool {
    let changes = run
        .windows(2)
        .map(|pair| pair[1].error - pair[0].error)
        .filter(|change| change.abs() > 5.0 * run[0].sd);
    let heights = [run[0].error]
        .into_iter()
        .chain(changes)
        .chain([-run[run.len() - 1].error]);
    heights
        .clone()
        .zip(heights.skip(1))
        .filter(|(a, b)| a * b < 0.0)
        .count()
        > 1
}

/// Whether they are far beyond a `limit` to their end, and neither a pulse nor a peak.
pub(super) fn is_garbage(run: &[Innovation], limit: f64) -> bool {
    let (first, last) = (run[0], run[run.len() - 1]);
    let is_level = run
        .iter()
        .all(|one| (one.error - first.error).abs() < 5.0 * first.sd);
    let is_abrupt = run
        .iter()
        .all(|one| first.error.abs().min(last.error.abs()) > 0.2 * one.error.abs());
    !is_level && run.iter().all(|one| one.size() > 2.0 * limit) && (is_abrupt || is_erratic(run))
}
