//! Runs an estimator on plain samples, and writes its values in the terms of the readings.

use std::collections::VecDeque;
use std::ops::Range;

use super::ReadingsDesign;
use super::channel::{Channel, Remark};
use crate::stage::History;
use crate::{Chunk, Port, Ports, Real, Result, Settings, Stage};

/// How a channel's estimates are put back: a total's offset, or where an angle's range starts.
struct Terms {
    now: Option<f64>,
    /// The changes that are still to come, each with the first row that it holds for.
    changes: VecDeque<(u64, f64)>,
    /// The least and the greatest reading of an angle, and the last start that they gave.
    seen: (f64, f64),
    start: Option<f64>,
}

impl Terms {
    const UNSEEN: (f64, f64) = (f64::INFINITY, f64::NEG_INFINITY);

    /// Takes a reading, and returns where the range starts if that is news.
    fn widen(&mut self, angle: f64, period: f64) -> Option<f64> {
        if (self.seen.0..=self.seen.1).contains(&angle)
            || self.start.is_some()
            || angle.abs() > period
        {
            return None;
        }
        self.seen = (self.seen.0.min(angle), self.seen.1.max(angle));
        // Rounding may take π a little beyond itself.
        let (is_signed, is_unsigned) = (self.seen.0 < 0.0, self.seen.1 > 0.501 * period);
        self.start =
            (is_signed != is_unsigned).then_some(if is_signed { -period / 2.0 } else { 0.0 });
        self.start
    }
}

pub(super) struct ReadingsStage<T: Real> {
    design: ReadingsDesign,
    ports: Ports,
    inner: Box<dyn Stage<T>>,
    channels: Vec<(Channel, Terms)>,
    samples: Vec<T>,
    /// How many rows have come in, and gone out.
    read: u64,
    written: u64,
}

impl<T: Real> ReadingsStage<T> {
    pub fn new(design: &ReadingsDesign) -> Self {
        let inner = design.inner.stage();
        let waiting = inner.delay().unwrap_or(0) + History::<T>::BLOCK;
        let channel = |habit: &super::Habit| {
            let changes = VecDeque::with_capacity(if habit.is_counter { waiting } else { 1 });
            (
                Channel::new(habit),
                Terms {
                    now: None,
                    changes,
                    seen: Terms::UNSEEN,
                    start: None,
                },
            )
        };
        Self {
            ports: inner.ports().clone(),
            channels: design.habits.iter().map(channel).collect(),
            samples: Vec::with_capacity(History::<T>::BLOCK * design.habits.len()),
            read: 0,
            written: 0,
            inner,
            design: design.clone(),
        }
    }

    /// Fills `samples` from the readings of a chunk.
    fn undo(&mut self, chunk: &mut Chunk<'_, T>) {
        let (readings, delay) = (
            chunk.input(Port::INPUT).unwrap_or_default(),
            self.inner.delay(),
        );
        self.samples.clear();
        for (at, frame) in readings.chunks_exact(self.channels.len()).enumerate() {
            let (row, time) = (
                self.read,
                chunk.time().map_or(self.read as f64, |times| times[at]),
            );
            for (reading, (channel, terms)) in frame.iter().zip(&mut self.channels) {
                let (sample, remark) = channel.read(reading.to_f64(), time);
                self.samples.push(T::from_f64(sample));
                match remark {
                    Some(Remark::Sentinel) => chunk.report(row, "sentinel", reading.to_f64()),
                    Some(Remark::Fall) => terms.changes.push_back((row, channel.offset())),
                    Some(Remark::Reset) => chunk.report(row, "reset", channel.offset()),
                    Some(Remark::Return) => {
                        // The fall is taken back for the rows that are still to be written.
                        let unwritten = delay.map_or(0, |delay| row.saturating_sub(delay as u64));
                        let fall = terms.changes.back().map_or(0, |&(fall, _)| fall);
                        terms
                            .changes
                            .push_back((fall.max(unwritten), channel.offset()));
                    }
                    None => {}
                }
                let period = channel.habit.period.filter(|_| sample.is_finite());
                if let Some(start) = period.and_then(|period| terms.widen(reading.to_f64(), period))
                {
                    terms.changes.push_back((
                        delay.map_or(0, |delay| row.saturating_sub(delay as u64)),
                        start,
                    ));
                }
            }
            self.read += 1;
        }
    }

    /// Puts some `rows` of a chunk's outputs back into the terms of the readings.
    fn restore(&mut self, chunk: &mut Chunk<'_, T>, rows: Range<usize>) {
        let (n, m, first) = (self.design.states, self.channels.len(), self.written);
        self.written += rows.len() as u64;
        let moved = self
            .channels
            .iter_mut()
            .enumerate()
            .filter(|(_, (own, _))| own.habit.is_counter || own.habit.period.is_some());
        for (at, (channel, terms)) in moved {
            for (row, place) in (first..).zip(rows.clone()) {
                while let Some(&(_, change)) =
                    terms.changes.front().filter(|(from, _)| *from <= row)
                {
                    terms.now = Some(change);
                    terms.changes.pop_front();
                }
                let restored = |value: f64| match (channel.habit.period, terms.now) {
                    (Some(period), Some(start)) => {
                        start + (value - start).rem_euclid(period) % period
                    }
                    // The readings so far fit either range, so the estimate stays near them.
                    (Some(period), None) => {
                        period / 4.0 + super::wrapped(value - period / 4.0, period)
                    }
                    (None, offset) => value - offset.unwrap_or(0.0),
                };
                let level = self.design.levels[at]
                    .map(|(state, weight)| (Port::OUTPUT, place * n + state, weight));
                for (port, index, weight) in
                    level
                        .into_iter()
                        .chain([(Port::FITTED, place * m + at, 1.0)])
                {
                    if let Some(frames) = chunk.output_mut(port) {
                        frames[index] =
                            T::from_f64(restored(frames[index].to_f64() * weight) / weight);
                    }
                }
            }
        }
    }
}

impl<T: Real> Stage<T> for ReadingsStage<T> {
    fn ports(&self) -> &Ports {
        &self.ports
    }

    fn delay(&self) -> Option<usize> {
        self.inner.delay()
    }

    fn process(&mut self, mut chunk: Chunk<'_, T>) -> Result<usize> {
        let (count, mut written) = (chunk.rows(&self.ports)?, 0);
        for rows in History::<T>::blocks(count) {
            let mut part = chunk.part(&self.ports, rows, written);
            self.undo(&mut part);
            let more = self
                .inner
                .process(part.with_input(Port::INPUT, &self.samples))?;
            self.restore(&mut chunk, written..written + more);
            written += more;
        }
        Ok(written)
    }

    fn flush(&mut self, mut chunk: Chunk<'_, T>) -> Result<usize> {
        let room = chunk
            .room(&self.ports)?
            .min((self.read - self.written) as usize);
        let written = self.inner.flush(chunk.outlet(&self.ports, Some(0), room))?;
        self.restore(&mut chunk, 0..written);
        Ok(written)
    }

    fn reset(&mut self) {
        self.inner.reset();
        for (channel, terms) in &mut self.channels {
            channel.reset();
            terms.changes.clear();
            (terms.now, terms.seen, terms.start) = (None, Terms::UNSEEN, None);
        }
        (self.read, self.written) = (0, 0);
    }

    fn retune(&mut self, settings: &Settings) -> Result<()> {
        self.inner.retune(settings)
    }
}
