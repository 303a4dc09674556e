//! What the samples after a suspect say of it, by trials of the Kalman filter.
//!
//! An outlier is entered and left by a jump. A step is a jump that lasts, with calm after it. Anything else is a
//! feature of the signal. Where the innovations nearby are larger than the model says, the test widens with them.

use std::ops::Range;

use super::Rule;
use super::innovation::{Innovation, NEARBY, is_bump, is_garbage, rms, typical, widening};
use crate::sqrt::{Segment, SquareRootFilter};
use crate::stage::{Frames, History, RowQueue};
use crate::{KalmanDesign, Real};

/// The most samples in a burst of garbage, whatever the patience.
const BURST: usize = 10;
/// An innovation of so many standard deviations is no feature, unless the signal goes on that way.
const GROSS: f64 = 50.0;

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
    /// neither those that are `skipped`, nor one or two in a row that fail the test.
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
                    let failures = seen
                        .iter()
                        .skip(skipped.end)
                        .rev()
                        .take_while(|one| one.size() > rule.threshold)
                        .count();
                    let is_lone = failures < 2;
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
            return self.judge_amid_motion(view, start, suspect, before);
        }
        if before.last().is_some_and(|last| {
            last.size() > 2.5 && (0.25..1.0).contains(&(last.error / suspect.error))
        }) && size < GROSS
        {
            // It has been on its way up.
            let rest = self.trial(view, Some(start), 0..usize::MAX, 2);
            if rest
                .get(1)
                .is_some_and(|next| next.error / suspect.error > 1.2)
            {
                return Verdict::Feature;
            }
        }
        let run = self.trial(view, Some(start), 0..usize::MAX, patience.max(BURST) + 1);
        let is_back = |pair: &[Innovation]| {
            pair[1].size() < limit && (pair[0].error - pair[1].error).abs() > pair[1].error.abs()
        };
        if let Some(last) = run
            .windows(2)
            .position(is_back)
            .filter(|&last| last < patience || is_garbage(&run[..=last], limit))
        {
            let (is_bump, row) = (is_bump(&run[..=last]) && size < GROSS / 2.0, run[last].row);
            let after = self.trial(view, Some(start), 0..last + 1, last + 1 + NEARBY);
            let after = |rank: usize| threshold * widening(typical(&after[last + 1..], rank));
            return match !is_bump && size > after(4).min(3.0 * after(2)) {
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
        // Another step may follow soon. A stair needs as many level samples as determine the state.
        let stair = run.get(1..start.states().max(2));
        let is_stair = stair.is_some_and(|stair| {
            stair
                .iter()
                .all(|one| (one.error - first.error).abs() < 4.0 * first.sd)
        });
        // A level has been read on its way to the next.
        let is_between = start.states() == 1
            && second.error / first.error > 1.0
            && (third.error - second.error).abs() < 4.0 * first.sd;
        if ((is_stair || is_between) && size > 3.0 * limit)
            || (lasts(second) && lasts(third) && self.is_calm(view, size))
        {
            Verdict::Step
        } else if !grows && size > GROSS * limit / threshold {
            Verdict::Unexplained
        } else {
            Verdict::Feature
        }
    }

    /// The same for one that is no larger than those before it make likely.
    fn judge_amid_motion<T: Real>(
        &mut self,
        view: &View<'_, T>,
        start: &Segment,
        suspect: Innovation,
        before: &[Innovation],
    ) -> Verdict {
        let (
            Rule {
                threshold,
                patience,
                ..
            },
            size,
        ) = (self.rule, suspect.size());
        // What widened the test may have been one outlier that was let through.
        if size > 2.0 * threshold * widening(typical(before, 4)) && self.is_lone(view, start, size)
        {
            return Verdict::Outliers { last: suspect.row };
        }
        // A model that cannot follow a feature stays far off, and must start afresh after it.
        let is_off = |one: &&Innovation| one.size() > threshold && one.error / suspect.error > 0.5;
        let is_lost = before.iter().rev().take_while(is_off).count() >= patience.clamp(3, NEARBY);
        if is_lost && self.is_calm(view, threshold) {
            Verdict::Step
        } else {
            Verdict::Feature
        }
    }

    /// Whether the samples after the first are calm without it, beside its `size`.
    fn is_lone<T: Real>(&mut self, view: &View<'_, T>, start: &Segment, size: f64) -> bool {
        let (threshold, after) = (
            self.rule.threshold,
            &self.trial(view, Some(start), 0..1, 1 + NEARBY)[1..],
        );
        after.first().is_some_and(|next| next.size() < 0.2 * size)
            && size > 2.0 * threshold * widening(typical(after, 4))
    }

    /// Whether a filter that starts afresh finds its first samples calm, beside an innovation of this `size`.
    fn is_calm<T: Real>(&mut self, view: &View<'_, T>, size: f64) -> bool {
        let (threshold, count) = (
            self.rule.threshold,
            (self.filter.segment.states() + 2).max(4),
        );
        let typical = rms(self.trial(view, None, 0..0, count));
        typical < 2.5 || size >= threshold * widening(typical)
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
            .filter(|&at| at <= untested + patience)?;
        let size = all[failure].size();
        let mut best: Option<(f64, usize, Range<u64>)> = None;
        // More than the patience may go only if they disagree among themselves.
        let lengths = (1..=NEARBY).filter(|&length| length <= patience || failure < length);
        for skipped in lengths
            .flat_map(|length| (0..=failure.min(NEARBY)).map(move |first| first..first + length))
        {
            let seen = self.trial(view, Some(start), skipped.clone(), count + skipped.len());
            let rest = seen
                .iter()
                .enumerate()
                .filter(|(at, one)| one.is_tested() && !skipped.contains(at));
            let sizes = rest.map(|(_, one)| one.size());
            let is_calm = sizes.clone().count() >= 2
                && sizes.clone().take(2).all(|size| size <= threshold)
                && sizes.clone().filter(|&size| size > threshold).count() <= 1;
            let cost = sizes.map(|size| size.min(threshold).powi(2)).sum::<f64>()
                + 0.5 * threshold.powi(2) * skipped.len() as f64;
            if is_calm && skipped.end < seen.len() && best.as_ref().is_none_or(|best| cost < best.0)
            {
                best = Some((
                    cost,
                    skipped.start,
                    seen[skipped.start].row..seen[skipped.end - 1].row + 1,
                ));
            }
        }
        // A sample that fails by itself is judged in its turn.
        best.filter(|best| best.1 < failure)
            .map(|(.., rows)| (rows, size))
    }
}
