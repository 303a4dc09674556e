//! A whole recording in memory, to be estimated or learned from in one call.

use std::borrow::Cow;

use crate::base::memory::{check_memory, doubles};
use crate::{Chunk, Event, Model, Port, Ports, Real, Result, Stage};

/// Rows of measurements, frame after frame, and their control inputs if the model has `B`.
///
/// A NaN or infinite measurement is missing.
#[derive(Clone, Copy, Debug)]
pub struct Record<'a> {
    pub(crate) measurements: &'a [f64],
    pub(crate) controls: &'a [f64],
    pub(crate) times: Option<&'a [f64]>,
}

impl<'a> Record<'a> {
    /// A record with no control inputs.
    pub fn new(measurements: &'a [f64]) -> Self {
        Self {
            measurements,
            controls: &[],
            times: None,
        }
    }

    /// Adds the control inputs of each row.
    #[must_use]
    pub fn with_control(self, controls: &'a [f64]) -> Self {
        Self { controls, ..self }
    }

    /// Adds the time of each row, which a continuous model then follows.
    #[must_use]
    pub fn with_time(self, times: &'a [f64]) -> Self {
        Self {
            times: Some(times),
            ..self
        }
    }

    /// Its measurements, frame after frame.
    pub fn measurements(&self) -> &'a [f64] {
        self.measurements
    }

    /// The median step between its times, leaving aside those that repeat.
    pub fn usual_step(&self) -> Option<f64> {
        let mut steps = Vec::from_iter(
            self.times?
                .windows(2)
                .map(|pair| pair[1] - pair[0])
                .filter(|&step| step > 0.0),
        );
        let middle = steps.len().checked_sub(1)? / 2;
        Some(*steps.select_nth_unstable_by(middle, f64::total_cmp).1)
    }

    pub(crate) fn rows(&self, model: &Model) -> usize {
        self.measurements.len() / model.channels()
    }

    /// How many rows in a row are sure to hold so many instants, where times repeat.
    pub(crate) fn rows_to_span(&self, instants: usize) -> usize {
        const LONGEST_TIE: usize = 1000;
        let ties = self.times.unwrap_or_default().chunk_by(|a, b| a == b);
        let longest = ties.map(<[f64]>::len).max().unwrap_or(1);
        1 + instants.saturating_sub(1) * longest.min(LONGEST_TIE)
    }

    /// Up to so many of its first rows.
    pub(crate) fn first(&self, model: &Model, rows: usize) -> Self {
        let cut = |values: &'a [f64], width: usize| &values[..values.len().min(rows * width)];
        Self {
            measurements: cut(self.measurements, model.channels()),
            controls: cut(self.controls, model.controls()),
            times: self.times.map(|times| cut(times, 1)),
        }
    }

    /// What a new stage writes to one port for the whole record. One that takes no times ignores them.
    pub(crate) fn through(&self, mut stage: impl Stage, port: &'static str) -> Result<Vec<f64>> {
        let times = self
            .times
            .filter(|_| stage.ports().input(Port::TIME).is_ok());
        let mut buffers = Self { times, ..*self }.feed(&mut stage, &[port], &mut Vec::new())?;
        Ok(buffers.swap_remove(0))
    }

    /// What a stage writes to each of these ports for the whole record, tail included.
    pub(super) fn feed<T: Real>(
        &self,
        stage: &mut (impl Stage<T> + ?Sized),
        outputs: &[&'static str],
        events: &mut Vec<Event>,
    ) -> Result<Vec<Vec<T>>> {
        let ports = stage.ports().clone();
        let call = &mut |chunk: Chunk<'_, T>, is_tail| {
            if is_tail {
                stage.flush(chunk)
            } else {
                stage.process(chunk)
            }
        };
        self.feed_by(&ports, call, outputs, events)
    }

    /// The part of that which is compiled once for all stages.
    fn feed_by<T: Real>(
        &self,
        ports: &Ports,
        call: &mut dyn FnMut(Chunk<'_, T>, bool) -> Result<usize>,
        outputs: &[&'static str],
        events: &mut Vec<Event>,
    ) -> Result<Vec<Vec<T>>> {
        let rows = self.measurements.len() / ports.input(Port::INPUT)?.width();
        let width = |name: &&'static str| ports.output(name).map(Port::width);
        let widths = outputs.iter().map(width).collect::<Result<Vec<_>>>()?;
        check_memory(
            "the estimates of this record",
            doubles([2, rows, widths.iter().sum()]),
        )?;
        let mut buffers =
            Vec::from_iter(widths.iter().map(|width| vec![T::default(); rows * width]));
        let [measurements, controls] = [self.measurements, self.controls].map(in_precision::<T>);
        let mut written = 0;
        for is_tail in std::iter::once(false).chain(std::iter::repeat(true)) {
            let mut chunk = Chunk::empty()
                .with_events(events)
                .with_input(Port::INPUT, &measurements);
            if !controls.is_empty() {
                chunk = chunk.with_input(Port::CONTROL, &controls);
            }
            if let Some(times) = self.times {
                chunk = chunk.with_time(times);
            }
            for ((&name, width), buffer) in outputs.iter().zip(&widths).zip(&mut buffers) {
                chunk = chunk.with_output(name, &mut buffer[written * width..]);
            }
            let count = call(chunk, is_tail)?;
            written += count;
            if written == rows || (is_tail && count == 0) {
                break;
            }
        }
        Ok(buffers)
    }
}

fn in_precision<T: Real>(values: &[f64]) -> Cow<'_, [T]> {
    match size_of::<T>() {
        8 => bytemuck::cast_slice(values).into(),
        _ => values.iter().map(|&value| T::from_f64(value)).collect(),
    }
}
