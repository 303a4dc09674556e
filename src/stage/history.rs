//! The recent rows of a stream, with each channel contiguous for the vector kernel.

use std::ops::Range;

use crate::base::memory::{check_memory, doubles};
use crate::math::vector::OVERRUN;
use crate::{Model, Real, Result};

/// Rows of measurements followed by control inputs, by their number in the stream.
pub(crate) trait Frames {
    fn read(&self, row: u64, frame: &mut [f64]);

    /// The time to a row from the one before, unless that is the usual step.
    fn step_to(&self, row: u64) -> Option<f64>;
}

#[derive(Clone, Debug)]
pub(crate) struct History<T> {
    /// The measurement channels, then the control inputs.
    lanes: Vec<Vec<T>>,
    channels: usize,
    /// The row at the front of each lane.
    first: u64,
    held: usize,
    /// How many rows before the newest chunk must stay, or `None` for all of them.
    keep: Option<usize>,
    /// Beside the lanes: the step to each row, or NaN for the usual one. It follows their growth only once it is used.
    steps: Vec<f64>,
    /// The rows outside this range have the usual step, and no entry in `steps`.
    uneven: Range<u64>,
}

impl<T: Real> History<T> {
    /// The most rows that may be pushed at once. Their samples stay in the first-level cache.
    pub const BLOCK: usize = 2048;

    /// The rows of a chunk, a block at a time.
    pub fn blocks(rows: usize) -> impl Iterator<Item = Range<usize>> {
        (0..rows)
            .step_by(Self::BLOCK)
            .map(move |start| start..rows.min(start + Self::BLOCK))
    }

    pub fn new(model: &Model, keep: Option<usize>) -> Self {
        let (channels, controls) = (model.channels(), model.controls());
        // Twice what is kept, so that each row is moved to the front once on average.
        let length = 2 * keep.unwrap_or(0) + Self::BLOCK + OVERRUN;
        Self {
            lanes: vec![vec![T::default(); length]; channels + controls],
            channels,
            first: 0,
            held: 0,
            keep,
            steps: vec![0.0; if model.is_continuous() { length } else { 0 }],
            uneven: 0..0,
        }
    }

    pub fn reset(&mut self) {
        (self.first, self.held, self.uneven) = (0, 0, 0..0);
    }

    /// How many rows the stream has had.
    pub fn end(&self) -> u64 {
        self.first + self.held as u64
    }

    /// The lanes, and where a row is in each. At least [`OVERRUN`] values follow the newest.
    pub fn lanes_from(&self, row: u64) -> (&[Vec<T>], usize) {
        (&self.lanes, (row - self.first) as usize)
    }

    pub fn channels(&self) -> usize {
        self.channels
    }

    /// The last of `rows` with a missing measurement or an uneven step.
    pub fn last_gap(&self, rows: Range<u64>) -> Option<u64> {
        let is_missing =
            |row: u64| (0..self.channels).any(|channel| !self.value(channel, row).is_finite());
        (self.next_gap(rows.clone())..rows.end)
            .rfind(|&row| self.step_to(row).is_some() || is_missing(row))
    }

    pub fn value(&self, lane: usize, row: u64) -> f64 {
        self.lanes[lane][(row - self.first) as usize].to_f64()
    }

    /// The measurements of a row, and then its control inputs.
    pub fn frame(&self, row: u64) -> impl Iterator<Item = f64> {
        (0..self.lanes.len()).map(move |lane| self.value(lane, row))
    }

    /// Fills frames, from row `first` on, each with its measurements and the control inputs of the row before.
    pub fn gather(&self, first: u64, frames: &mut [f64]) {
        let width = self.lanes.len();
        for (index, lane) in self.lanes.iter().enumerate() {
            let values =
                &lane[(first - self.first) as usize - usize::from(index >= self.channels)..];
            match width {
                1 => frames
                    .iter_mut()
                    .zip(values)
                    .for_each(|(slot, value)| *slot = value.to_f64()),
                _ => frames
                    .chunks_exact_mut(width)
                    .zip(values)
                    .for_each(|(frame, value)| frame[index] = value.to_f64()),
            }
        }
    }

    /// The first of `rows` with a missing measurement or an uneven step, or their end if there is none.
    pub fn next_gap(&self, rows: Range<u64>) -> u64 {
        self.next_uneven(rows.start..self.next_missing(rows))
    }

    /// The same for a missing measurement alone.
    pub fn next_missing(&self, rows: Range<u64>) -> u64 {
        let (lanes, start) = self.lanes_from(rows.start);
        let whole = (rows.end - rows.start) as usize;
        let run = |run: usize, lane: &Vec<T>| T::finite_run(&lane[start..][..run]);
        rows.start + lanes[..self.channels].iter().fold(whole, run) as u64
    }

    /// The first of `rows` with an uneven step, or their end if there is none.
    pub fn next_uneven(&self, rows: Range<u64>) -> u64 {
        let mut suspects = rows.start.max(self.uneven.start)..rows.end.min(self.uneven.end);
        suspects
            .find(|&row| self.step_to(row).is_some())
            .unwrap_or(rows.end)
    }

    /// The steps to those of `rows` that may be uneven, with NaN for the usual one, and how many rows come before those.
    pub fn noted_steps(&self, rows: Range<u64>) -> (usize, &[f64]) {
        let noted = rows.start.max(self.uneven.start)..rows.end.min(self.uneven.end);
        if noted.is_empty() {
            return (0, &[]);
        }
        let place = |row: u64| (row - self.first) as usize;
        (
            (noted.start - rows.start) as usize,
            &self.steps[place(noted.start)..place(noted.end)],
        )
    }

    /// Notes the steps to the newest rows, from `row` on. `fill` writes them, with NaN for the usual one.
    pub fn note_steps(&mut self, row: u64, fill: impl FnOnce(&mut [f64])) {
        if self.steps.len() < self.lanes[0].len() {
            self.steps.resize(self.lanes[0].len(), 0.0);
        }
        if self.uneven.end <= self.first {
            self.uneven = row..row;
        }
        self.steps[(self.uneven.end - self.first) as usize..(row - self.first) as usize]
            .fill(f64::NAN);
        let steps = &mut self.steps[(row - self.first) as usize..self.held];
        fill(steps);
        let last = steps.iter().rposition(|step| !step.is_nan());
        self.uneven.end = row + last.map_or(0, |at| at as u64 + 1);
    }

    pub fn push(&mut self, measurements: &[T], controls: &[T]) {
        let rows = measurements.len() / self.channels;
        self.make_room(rows);
        let (channels, inputs) = self.lanes.split_at_mut(self.channels);
        for (lanes, frames) in [(channels, measurements), (inputs, controls)] {
            let width = lanes.len();
            for (index, lane) in lanes.iter_mut().enumerate() {
                let fresh = &mut lane[self.held..][..rows];
                if width == 1 {
                    fresh.copy_from_slice(frames);
                } else {
                    for (value, frame) in fresh.iter_mut().zip(frames.chunks_exact(width)) {
                        *value = frame[index];
                    }
                }
            }
        }
        self.held += rows;
    }

    /// If it keeps all its rows, makes room for so many more.
    pub fn reserve(&mut self, rows: usize) -> Result<()> {
        let needed = self.held + rows + OVERRUN;
        if self.keep.is_some() || needed <= self.lanes[0].len() {
            return Ok(());
        } else if needed > self.lanes[0].capacity() {
            let length = needed + needed / 2;
            check_memory(
                "keeping the whole record",
                doubles([length, self.lanes.len() + 1]),
            )?;
            self.lanes
                .iter_mut()
                .for_each(|lane| lane.reserve_exact(length - lane.len()));
        }
        // The spare room stays untouched, and so costs nothing.
        self.lanes
            .iter_mut()
            .for_each(|lane| lane.resize(needed, T::default()));
        Ok(())
    }

    fn make_room(&mut self, rows: usize) {
        let Some(keep) = self
            .keep
            .filter(|_| self.held + rows + OVERRUN > self.lanes[0].len())
        else {
            return;
        };
        let dropped = self.held.saturating_sub(keep);
        for lane in &mut self.lanes {
            lane.copy_within(dropped..self.held, 0);
        }
        if self.uneven.end > self.first {
            self.steps.copy_within(dropped..self.held, 0);
        }
        self.first += dropped as u64;
        self.held -= dropped;
    }
}

impl<T: Real> Frames for History<T> {
    fn read(&self, row: u64, frame: &mut [f64]) {
        for (lane, value) in frame.iter_mut().enumerate() {
            *value = self.value(lane, row);
        }
    }

    fn step_to(&self, row: u64) -> Option<f64> {
        let noted = self
            .uneven
            .contains(&row)
            .then(|| self.steps[(row - self.first) as usize]);
        noted.filter(|step| !step.is_nan())
    }
}
