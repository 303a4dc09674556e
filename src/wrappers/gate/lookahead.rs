//! What the samples after a suspect say of it, by trials of the Kalman filter.
//!
//! An outlier is entered and left by a jump. A step is a jump that lasts, with calm after it. Anything else is a
//! feature of the signal. Where the innovations nearby are larger than the model says, the test widens with them.

use std::ops::Range;

use super::Rule;
use crate::sqrt::{Segment, SquareRootFilter};
use crate::stage::{Frames, History, RowQueue};
use crate::{KalmanDesign, Real};

/// How many samples on each side give the local size of the innovations.
pub(super) const NEARBY: usize = 8;
/// An innovation of so many standard deviations is no feature, unless the signal goes on that way.
const GROSS: f64 = 50.0;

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

    fn is_tested(&self) -> bool {
        self.sd != f64::INFINITY
    }
}

/// How much the test widens where innovations have this typical size. Chance alone leaves it as it is.
fn widening(typical: f64) -> f64 {
    if typical > 1.7 { 1.2 * typical } else { 1.0 }
}

fn rms(innovations: &[Innovation]) -> f64 {
    let sizes = innovations
        .iter()
        .filter(|one| one.is_tested())
        .map(Innovation::size);
    (sizes.clone().map(|size| size * size).sum::<f64>() / sizes.count().max(1) as f64).sqrt()
}

/// A typical size that two other outliers among them do not move.
fn third_largest(innovations: &[Innovation]) -> f64 {
    let mut largest = [0.0; 3];
    for size in innovations.iter().map(Innovation::size) {
        largest[0] = size.max(largest[0]);
        largest.sort_unstable_by(f64::total_cmp);
    }
    largest[0]
}

pub(super) enum Verdict {
    Feature,
    /// The samples as far as this row are outliers.
    Outliers {
        last: u64,
    },
    Step,
    /// It is far off, and the samples after it do not say why.
    Unexplained,
}

/// The rows that a trial may look at, and the channel in question.
pub(super) struct View<'a, T> {
    pub history: &'a History<T>,
    pub accepted: &'a RowQueue<T>,
    pub rows: Range<u64>,
    pub channel: usize,
}

pub(super) struct Lookahead {
    rule: Rule,
    filter: SquareRootFilter,
    frame: Vec<f64>,
    /// The innovations of the last trial.
    seen: Vec<Innovation>,
}

impl Lookahead {
    pub fn new(kalman: &KalmanDesign, rule: Rule) -> Self {
        Self {
            rule,
            filter: kalman.filter(),
            frame: vec![0.0; kalman.model().channels()],
            seen: Vec::with_capacity(rule.ahead + rule.behind + 1),
        }
    }

    pub fn retune(&mut self, kalman: &KalmanDesign) {
        self.filter = kalman.filter();
    }

    /// Filters the first `count` samples of the channel, from a prediction of the first row or else afresh. It takes
    /// neither those that are `skipped`, nor a lone one that fails the test.
    fn trial<T: Real>(
        &mut self,
        view: &View<'_, T>,
        start: Option<&Segment>,
        skipped: Range<usize>,
        count: usize,
    ) -> &[Innovation] {
        let Self {
            rule,
            filter,
            frame,
            seen,
        } = self;
        filter.restart_at(view.rows.start);
        start
            .into_iter()
            .for_each(|start| filter.segment.copy_from(start));
        seen.clear();
        for row in view.rows.clone() {
            if row > view.rows.start {
                filter.predict(view.history.step_to(row));
            }
            frame
                .iter_mut()
                .zip(view.accepted.frame(row))
                .for_each(|(slot, y)| *slot = y.to_f64());
            for (channel, sample) in frame.iter_mut().enumerate().filter(|(_, y)| y.is_finite()) {
                let innovation = Innovation::of(filter, channel, *sample);
                let mut is_left_out = innovation.size() > rule.threshold;
                if channel == view.channel {
                    let is_lone = seen.last().is_none_or(|last| last.size() <= rule.threshold);
                    is_left_out = skipped.contains(&seen.len()) || (is_left_out && is_lone);
                    seen.push(innovation);
                }
                *sample = if is_left_out { f64::NAN } else { *sample };
            }
            if seen.len() >= count {
                break;
            }
            filter.update(
                frame
                    .iter()
                    .copied()
                    .chain(view.history.frame(row).skip(frame.len())),
            );
        }
        seen
    }

    /// Judges the `suspect` in the first row. `before` are the last innovations of its channel that were accepted.
    pub fn judge<T: Real>(
        &mut self,
        view: &View<'_, T>,
        start: &Segment,
        suspect: Innovation,
        before: &[Innovation],
    ) -> Verdict {
        let Rule {
            threshold,
            patience,
            ..
        } = self.rule;
        let (size, limit) = (suspect.size(), threshold * widening(rms(before)));
        if size <= limit {
            // A model that cannot follow a feature stays far off, and must start afresh after it.
            let is_off =
                |one: &&Innovation| one.size() > threshold && one.error / suspect.error > 0.5;
            let is_lost =
                before.iter().rev().take_while(is_off).count() >= patience.clamp(3, NEARBY);
            return if is_lost && self.is_calm(view, threshold) {
                Verdict::Step
            } else {
                Verdict::Feature
            };
        }
        let run = self.trial(view, Some(start), 0..usize::MAX, patience.max(2) + 1);
        let is_back = |pair: &[Innovation]| {
            pair[1].size() < limit && (pair[0].error - pair[1].error).abs() > pair[1].error.abs()
        };
        if let Some(last) = run.windows(2).take(patience).position(is_back) {
            let height = |one: &Innovation| one.error.abs();
            let peak = run[..=last].iter().map(height).fold(0.0, f64::max);
            let (is_bump, row) = (
                2.0 * height(&run[0]).max(height(&run[last])) < peak,
                run[last].row,
            );
            let after = self.trial(view, Some(start), 0..last + 1, last + 1 + NEARBY);
            return match !is_bump && size > threshold * widening(third_largest(&after[last + 1..]))
            {
                true => Verdict::Outliers { last: row },
                false => Verdict::Feature,
            };
        }
        let [first, second, third, ..] = *run else {
            return Verdict::Unexplained;
        };
        let lasts = |later: Innovation| {
            (later.error - first.error).abs() < 0.5 * first.error.abs() + 3.0 * later.sd
        };
        let grows = second.error / first.error > 1.3 && third.error / second.error > 0.9;
        if lasts(second) && lasts(third) && self.is_calm(view, size) {
            Verdict::Step
        } else if !grows && size > GROSS * limit / threshold {
            Verdict::Unexplained
        } else {
            Verdict::Feature
        }
    }

    /// Whether a filter that starts afresh finds its first samples calm, beside an innovation of this `size`.
    fn is_calm<T: Real>(&mut self, view: &View<'_, T>, size: f64) -> bool {
        let (threshold, count) = (
            self.rule.threshold,
            (self.filter.segment.states() + 2).max(4),
        );
        size >= threshold * widening(rms(self.trial(view, None, 0..0, count)))
    }

    /// Whether a filter that starts afresh passes every sample as it was measured.
    pub fn are_consistent<T: Real>(&mut self, view: &View<'_, T>) -> bool {
        self.filter.restart_at(view.rows.start);
        view.rows.clone().all(|row| {
            if row > view.rows.start {
                self.filter.predict(view.history.step_to(row));
            }
            let measured = view.history.value(view.channel, row);
            let passes = !measured.is_finite()
                || Innovation::of(&mut self.filter, view.channel, measured).size()
                    <= self.rule.threshold;
            self.filter.update(view.history.frame(row));
            passes
        })
    }

    /// Among the first samples, which nothing before them tests: the rows of the bad ones, and how far off they put the rest.
    pub fn bad_start<T: Real>(
        &mut self,
        view: &View<'_, T>,
        start: &Segment,
    ) -> Option<(Range<u64>, f64)> {
        let Rule {
            threshold,
            patience,
            ..
        } = self.rule;
        let count = start.states() + 6;
        let all = self.trial(view, Some(start), 0..0, count);
        let untested = all.iter().take_while(|one| !one.is_tested()).count();
        let failure = all
            .iter()
            .position(|one| one.size() > threshold)
            .filter(|&at| at <= untested.max(patience))?;
        let size = all[failure].size();
        for length in 1..=patience.min(NEARBY) {
            let mut best: Option<(f64, usize, Range<u64>)> = None;
            for first in 0..=failure.min(NEARBY) {
                let (seen, skipped) = (
                    self.trial(view, Some(start), first..first + length, count + length),
                    first..first + length,
                );
                let rest = seen
                    .iter()
                    .enumerate()
                    .filter(|(at, one)| one.is_tested() && !skipped.contains(at));
                let sizes = rest.map(|(_, one)| one.size());
                let is_calm = sizes.clone().count() >= 2
                    && sizes.clone().take(2).all(|size| size <= threshold)
                    && sizes.clone().filter(|&size| size > threshold).count() <= 1;
                let cost: f64 = sizes.map(|size| size.min(threshold).powi(2)).sum();
                if is_calm
                    && skipped.end < seen.len()
                    && best.as_ref().is_none_or(|best| cost < best.0)
                {
                    best = Some((cost, first, seen[first].row..seen[skipped.end - 1].row + 1));
                }
            }
            if let Some((_, first, rows)) = best {
                // A sample that fails by itself is judged in its turn.
                return (first < failure).then_some((rows, size));
            }
        }
        None
    }
}
