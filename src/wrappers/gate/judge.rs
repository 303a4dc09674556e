//! Tests each sample against a Kalman filter on the accepted ones, and finds the steps.

use std::ops::Range;

use super::Rule;
use super::innovation::{Innovation, NEARBY};
use super::lookahead::{Lookahead, Verdict, View};
use crate::filters::kalman::{ForwardFilter, Wants};
use crate::stage::{History, RowQueue};
use crate::{Chunk, KalmanDesign, Ports, Real};

#[derive(Clone, Default)]
struct Channel {
    /// The innovations of its last accepted samples, oldest first.
    recent: Vec<Innovation>,
    /// How many of its samples in a row have been rejected with no explanation, and the row of the first.
    rejections: usize,
    rejected_from: u64,
}

impl Channel {
    fn accept(&mut self, innovation: Innovation) {
        self.recent
            .drain(..self.recent.len().saturating_sub(NEARBY - 1));
        self.recent.push(innovation);
        self.rejections = 0;
    }
}

/// A step that has been found.
pub(super) struct Step {
    /// From its first row to the one at which it was found.
    pub rows: Range<u64>,
    channel: usize,
}

pub(super) struct Judge<T> {
    rule: Rule,
    kalman: ForwardFilter,
    lookahead: Lookahead,
    /// The rows as they were measured, and with the rejected samples missing.
    pub history: History<T>,
    pub accepted: RowQueue<T>,
    channels: Vec<Channel>,
    /// The two differ only before this row, or have been tested that far.
    exact_until: u64,
    /// The first row that a step may be put at.
    floor: u64,
    /// Whether the first samples since the last start may be bad. Those that showed a step have been judged.
    doubts_start: bool,
}

impl<T: Real> Judge<T> {
    /// The estimator behind it has these `ports`, and may leave so many rows `waiting`.
    pub fn new(kalman: &KalmanDesign, rule: Rule, ports: &Ports, waiting: usize) -> Self {
        let (model, keep) = (kalman.model(), rule.ahead + rule.behind + 2);
        let channel = |_| Channel {
            recent: Vec::with_capacity(NEARBY),
            ..Channel::default()
        };
        Self {
            rule,
            kalman: ForwardFilter::new(kalman),
            lookahead: Lookahead::new(kalman, rule),
            history: History::new(model, Some(keep)),
            accepted: RowQueue::new(ports, keep + waiting),
            channels: (0..model.channels()).map(channel).collect(),
            exact_until: 0,
            floor: 0,
            doubts_start: true,
        }
    }

    pub fn reset(&mut self) {
        self.kalman.reset();
        self.history.reset();
        self.accepted.reset();
        self.forget();
        (self.exact_until, self.floor, self.doubts_start) = (0, 0, true);
    }

    fn forget(&mut self) {
        for channel in &mut self.channels {
            channel.recent.clear();
            channel.rejections = 0;
        }
    }

    pub fn retune(&mut self, kalman: &KalmanDesign) {
        self.kalman.retune(&self.history, kalman);
        self.lookahead.retune(kalman);
    }

    /// Tests the rows before `stop`, as far as the next step. [`restart`](Self::restart) must follow that.
    pub fn run(&mut self, stop: u64, chunk: &mut Chunk<'_, T>) -> Option<Step> {
        while self.kalman.next() < stop {
            if (self.kalman.next() < self.exact_until || !self.accept_fast(stop))
                && let Some(step) = self.test_row(chunk)
            {
                return Some(step);
            }
        }
        None
    }

    /// Goes back to the first row of a step, and takes back what was rejected since with no explanation.
    pub fn restart(&mut self, Step { rows, channel }: Step) {
        let own = &self.channels[channel];
        let unexplained = if own.rejections > 0 {
            own.rejected_from.max(rows.start)
        } else {
            rows.end
        };
        for row in unexplained..rows.end {
            self.accepted
                .set(row, channel, self.history.value(channel, row));
        }
        self.kalman.restart_at(&self.history, rows.start);
        self.forget();
        // Rows that have been written are not tested again.
        for row in if self.rule.looks_ahead() {
            0..0
        } else {
            rows.clone()
        } {
            self.kalman.predict_to(&self.history, row);
            self.update(row);
        }
        (self.exact_until, self.floor) = (self.exact_until.max(rows.end + 1), rows.start + 1);
    }

    /// Accepts rows on the fast path, as far as the next suspect. Returns whether the row after them is still untested.
    fn accept_fast(&mut self, stop: u64) -> bool {
        let wants = Wants {
            factors: true,
            predictions: true,
        };
        let Some(piece) = self.kalman.run_fast(&self.history, stop, wants) else {
            return false;
        };
        let ((lanes, start), first, rows) = (
            self.history.lanes_from(piece.first),
            piece.first,
            piece.rows,
        );
        let (m, limit, mut kept) = (self.channels.len(), self.rule.threshold.powi(2), rows);
        for (channel, lane) in lanes[..m].iter().enumerate() {
            let mut pairs = lane[start..][..kept]
                .iter()
                .zip(piece.predictions[channel..].iter().step_by(m));
            let passes = |y: f64, [predicted, variance]: [f64; 2]| {
                (y - predicted).powi(2) < limit * variance || !y.is_finite()
            };
            kept = pairs
                .position(|(y, &prediction)| !passes(y.to_f64(), prediction))
                .unwrap_or(kept);
        }
        let remembered = if self.rule.looks_ahead() { NEARBY } else { 1 };
        for (at, (channel, lane)) in self.channels.iter_mut().zip(lanes).enumerate() {
            let is_there = |&row: &usize| lane[start + row].to_f64().is_finite();
            let oldest = (0..kept)
                .rev()
                .filter(is_there)
                .take(remembered)
                .last()
                .unwrap_or(kept);
            for row in (oldest..kept).filter(is_there) {
                let [predicted, variance] = piece.predictions[row * m + at];
                let error = lane[start + row].to_f64() - predicted;
                channel.accept(Innovation {
                    row: first + row as u64,
                    error,
                    sd: variance.sqrt(),
                });
            }
        }
        if kept < rows {
            self.kalman.rewind(first, kept);
        }
        kept == rows
    }

    /// Tests the next row in square-root form, and takes it unless it is a step.
    fn test_row(&mut self, chunk: &mut Chunk<'_, T>) -> Option<Step> {
        let row = self.kalman.next();
        self.kalman.predict_to(&self.history, row);
        let step = (0..self.channels.len()).find_map(|channel| {
            let first = self.test_sample(row, channel, chunk)?;
            Some(Step {
                rows: first..row,
                channel,
            })
        });
        if step.is_none() {
            self.update(row);
        }
        step
    }

    fn update(&mut self, row: u64) {
        let samples = self.accepted.frame(row).iter().map(|y| y.to_f64());
        self.kalman
            .update(samples.chain(self.history.frame(row).skip(self.channels.len())));
    }

    /// Accepts or rejects one sample, or returns the first row of the step that it shows.
    fn test_sample(&mut self, row: u64, channel: usize, chunk: &mut Chunk<'_, T>) -> Option<u64> {
        let measured =
            Some(self.accepted.frame(row)[channel].to_f64()).filter(|y| y.is_finite())?;
        let filter = self.kalman.exact(&self.history);
        let (innovation, own) = (
            Innovation::of(filter, channel, measured),
            &self.channels[channel],
        );
        let rows = row..self.history.end().min(row + self.rule.ahead as u64 + 1);
        let view = View {
            history: &self.history,
            accepted: &self.accepted,
            rows,
            channel,
        };
        let is_first = self.rule.looks_ahead()
            && self.doubts_start
            && own.recent.is_empty()
            && innovation.sd.is_infinite();
        let verdict = match innovation.size() > self.rule.threshold {
            true if self.rule.looks_ahead() => {
                self.lookahead
                    .judge(&view, &filter.segment, innovation, &own.recent)
            }
            true => Verdict::Unexplained,
            false => Verdict::Feature,
        };
        if let Some((bad, size)) = is_first
            .then(|| self.lookahead.bad_start(&view, &filter.segment))
            .flatten()
        {
            self.reject(bad, channel, size, chunk);
        }
        let floor = self.floor.max(row.saturating_sub(self.rule.behind as u64));
        let own = &mut self.channels[channel];
        match verdict {
            Verdict::Step if floor <= row => {
                return Some(self.locate(innovation, channel, floor, chunk));
            }
            Verdict::Unexplained if own.rejections >= self.rule.patience && floor <= row => {
                let first = floor.max(own.rejected_from);
                self.doubts_start = true;
                return Some(if self.were_calm(first..row + 1, channel) {
                    first
                } else {
                    row
                });
            }
            Verdict::Unexplained => {
                own.rejected_from = if own.rejections == 0 {
                    row
                } else {
                    own.rejected_from
                };
                own.rejections += 1;
                self.reject(row..row + 1, channel, innovation.size(), chunk);
            }
            Verdict::Outliers { last } => {
                self.reject(row..last + 1, channel, innovation.size(), chunk)
            }
            Verdict::Feature | Verdict::Step => own.accept(innovation),
        }
        None
    }

    fn reject(&mut self, rows: Range<u64>, channel: usize, size: f64, chunk: &mut Chunk<'_, T>) {
        self.exact_until = self.exact_until.max(rows.end);
        for row in rows {
            if self.accepted.frame(row)[channel].to_f64().is_finite() {
                self.accepted.set(row, channel, f64::NAN);
                chunk.report(row, "outlier", size);
            }
        }
    }

    /// Whether the rejected samples of these rows agree with one another, and with the last.
    fn were_calm(&mut self, rows: Range<u64>, channel: usize) -> bool {
        let view = View {
            history: &self.history,
            accepted: &self.accepted,
            rows,
            channel,
        };
        self.lookahead.are_consistent(&view)
    }

    /// The first row of the step that an innovation shows. The samples before it belong to the new side if they lie nearer
    /// to that, or if a gap left them untested. One or two that lie between the sides belong to neither, and more are a stretch of their own.
    fn locate(
        &mut self,
        shown: Innovation,
        channel: usize,
        floor: u64,
        chunk: &mut Chunk<'_, T>,
    ) -> u64 {
        let threshold = self.rule.threshold;
        let is_weak = |one: &Innovation| {
            one.is_tested() && one.sd > 3.0 * shown.sd && one.sd * threshold > shown.error.abs()
        };
        self.doubts_start = self.channels[channel].recent.last().is_some_and(is_weak);
        let is_new = |one: &Innovation| one.error / shown.error > 0.5 || is_weak(one);
        let mut earlier = self.channels[channel]
            .recent
            .iter()
            .rev()
            .take_while(|one| one.row >= floor)
            .peekable();
        let first = std::iter::from_fn(|| earlier.next_if(|one| is_new(one)))
            .last()
            .map_or(shown.row, |one| one.row);
        let between = earlier
            .take_while(|one| one.size() > threshold)
            .enumerate()
            .last();
        match between {
            Some((0..2, &oldest)) => self.reject(oldest.row..first, channel, oldest.size(), chunk),
            Some((_, oldest)) => return oldest.row,
            None => {}
        }
        // In a gap, each row goes with the nearer side.
        let is_missing = |&row: &u64| {
            self.accepted
                .frame(row)
                .iter()
                .all(|y| !y.to_f64().is_finite())
        };
        let gap = (floor..first)
            .rev()
            .take_while(|row| !self.rule.is_held && is_missing(row))
            .count() as u64;
        let before = self.channels[channel]
            .recent
            .iter()
            .rfind(|one| one.row < first)
            .map_or(first, |one| one.row + 1);
        first - gap.min((first - before) / 2)
    }
}
