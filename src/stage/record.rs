//! A whole recording in memory, to be estimated or learned from in one call.

use std::borrow::Cow;
use std::ops::Range;

use super::whole::{Calls, calls};
use crate::base::memory::{check_memory, doubles};
use crate::math::order::quantile;
use crate::{Chunk, Error, Event, Model, Port, Ports, Real, Result, Stage};

/// Rows of measurements, frame after frame, and their control inputs if the model has `B`.
///
/// A NaN or infinite measurement is missing.
#[derive(Clone, Copy, Debug)]
pub struct Record<'a> {
    pub(crate) measurements: &'a [f64],
    pub(crate) controls: &'a [f64],
    pub(crate) times: Option<&'a [f64]>,
    /// The frames of each of the [`VARYING`] ports, or none.
    pub(crate) varying: [&'a [f64]; 3],
    /// The rows at which a fit starts afresh, in order.
    pub(crate) breaks: &'a [usize],
}

/// The ports that give a model's `R`, `C` and `A` row by row.
pub(crate) const VARYING: [&str; 3] = [Port::MEASUREMENT_SD, Port::OBSERVATION, Port::TRANSITION];

impl<'a> Record<'a> {
    /// A record with no control inputs.
    pub fn new(measurements: &'a [f64]) -> Self {
        Self {
            measurements,
            controls: &[],
            times: None,
            varying: [&[]; 3],
            breaks: &[],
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

    /// Adds the standard deviation of each measurement, for an estimator with `measurement_sd=true` or a fit.
    #[must_use]
    pub fn with_measurement_sd(mut self, deviations: &'a [f64]) -> Self {
        self.varying[0] = deviations;
        self
    }

    /// Adds the `C` of each row, row by row, for an estimator with `varying=true` or a fit.
    #[must_use]
    pub fn with_observation(mut self, matrices: &'a [f64]) -> Self {
        self.varying[1] = matrices;
        self
    }

    /// The same for the `A` that leads from each row to the next.
    #[must_use]
    pub fn with_transition(mut self, matrices: &'a [f64]) -> Self {
        self.varying[2] = matrices;
        self
    }

    /// Its measurements, frame after frame.
    pub fn measurements(&self) -> &'a [f64] {
        self.measurements
    }

    /// The median step between its times, leaving aside those that repeat.
    pub fn usual_step(&self) -> Option<f64> {
        let steps = self.times?.windows(2).map(|pair| pair[1] - pair[0]);
        quantile(steps.filter(|&step| step > 0.0), 0.5)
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

    /// The usual number of rows from one sample of a channel to the next, as a mean that long gaps do not move.
    pub(crate) fn spacing(&self, channel: usize, channels: usize) -> f64 {
        let samples = self.measurements.iter().skip(channel).step_by(channels);
        let rows = Vec::from_iter(
            samples
                .enumerate()
                .filter(|(_, y)| y.is_finite())
                .map(|(row, _)| row),
        );
        let stride = 16.min(rows.len().saturating_sub(1)).max(1);
        let spans = rows
            .iter()
            .step_by(stride)
            .zip(rows.iter().step_by(stride).skip(1))
            .map(|(a, b)| (b - a) as f64);
        quantile(spans, 0.5).map_or(1.0, |span| span / stride as f64)
    }

    /// If half of the rows of its one channel are missing: the samples of the others, and their times. A continuous model
    /// makes the same of those, in less time.
    pub(crate) fn without_gaps(&self, step: f64) -> Option<[Vec<f64>; 2]> {
        let present = || (self.measurements.iter().enumerate()).filter(|(_, y)| y.is_finite());
        let time = |row: usize| self.times.map_or(row as f64 * step, |times| times[row]);
        let is_plain = self.controls.is_empty() && !self.is_varying();
        (is_plain && 2 * present().count() <= self.measurements.len()).then(|| {
            let (samples, times) = present().map(|(row, &y)| (y, time(row))).unzip();
            [samples, times]
        })
    }

    /// Up to so many of its first rows.
    pub(crate) fn first(&self, model: &Model, rows: usize) -> Self {
        let breaks = &self.breaks[..self.breaks.partition_point(|&row| row < rows)];
        Self {
            breaks,
            ..self.part(model.channels(), 0..rows.min(self.rows(model)))
        }
    }

    /// Some of its rows, with no breaks.
    pub(crate) fn part(&self, channels: usize, rows: Range<usize>) -> Self {
        let all = (self.measurements.len() / channels).max(1);
        if rows == (0..all) {
            return Self {
                breaks: &[],
                ..*self
            };
        }
        let cut = |values: &'a [f64]| {
            &values[values.len() / all * rows.start..values.len() / all * rows.end]
        };
        Self {
            measurements: cut(self.measurements),
            controls: cut(self.controls),
            times: self.times.map(cut),
            varying: self.varying.map(cut),
            breaks: &[],
        }
    }

    /// The rows from each break to the next.
    pub(crate) fn spans(&self, channels: usize) -> impl Iterator<Item = Range<usize>> + use<'a> {
        let (breaks, end) = (
            self.breaks.iter().copied(),
            self.measurements.len() / channels,
        );
        let spans = std::iter::once(0)
            .chain(breaks.clone())
            .zip(breaks.chain([end]));
        spans
            .map(|(start, end)| start..end)
            .filter(|span| !span.is_empty())
    }

    /// Those rows as records.
    pub(crate) fn pieces(self, channels: usize) -> impl Iterator<Item = Self> {
        self.spans(channels)
            .map(move |span| self.part(channels, span))
    }

    /// The same rows with other measurements.
    #[must_use]
    pub fn with_measurements(self, measurements: &'a [f64]) -> Self {
        Self {
            measurements,
            ..self
        }
    }

    /// Whether any of a model's matrices come with its rows.
    pub(crate) fn is_varying(&self) -> bool {
        self.varying.iter().any(|frames| !frames.is_empty())
    }

    /// Whether its rows have their own `C` or `A`.
    pub(crate) fn has_matrices(&self) -> bool {
        self.varying[1..].iter().any(|frames| !frames.is_empty())
    }

    /// If its measurements have deviations: the model with the median of their variances for its `R`.
    pub(crate) fn weighing(&self, model: &Model) -> Option<Model> {
        let (deviations, m) = (
            Some(self.varying[0]).filter(|given| !given.is_empty())?,
            model.channels(),
        );
        Some(model.with_variances(|channel| {
            let variances = deviations.iter().skip(channel).step_by(m).map(|sd| sd * sd);
            quantile(variances.filter(|variance| variance.is_normal()), 0.5).unwrap_or(1.0)
        }))
    }

    /// Refuses a record whose inputs do not have the rows of its measurements.
    pub(crate) fn check(&self, model: &Model) -> Result<()> {
        let (n, m) = (model.states(), model.channels());
        let sides = VARYING.into_iter().zip(self.varying).zip([m, m * n, n * n]);
        let sides = sides.filter(|((_, frames), _)| !frames.is_empty());
        let own = [
            ((Port::INPUT, self.measurements), m),
            ((Port::CONTROL, self.controls), model.controls()),
        ];
        let times = self.times.map(|times| ((Port::TIME, times), 1));
        let rows = self.rows(model);
        match own
            .into_iter()
            .chain(times)
            .chain(sides)
            .find(|((_, frames), width)| frames.len() != rows * width)
        {
            Some(((port, frames), width)) => Err(Error::port(
                port,
                format!(
                    "has {} values, but {rows} rows of {width} are needed",
                    frames.len()
                ),
            )),
            None => Ok(()),
        }
    }

    /// What a new stage writes to one port, for each piece in turn. It ignores the inputs that it does not take.
    pub(crate) fn through(&self, mut stage: impl Stage, port: &'static str) -> Result<Vec<f64>> {
        let (record, mut rows) = (self.for_ports(stage.ports()), Vec::new());
        for piece in record.pieces(stage.ports().input(Port::INPUT)?.width()) {
            let mut more = piece
                .feed(&mut stage, &[port], &mut Vec::new())?
                .swap_remove(0);
            match rows.is_empty() {
                true => rows = more,
                false => rows.append(&mut more),
            }
            stage.reset();
        }
        Ok(rows)
    }

    /// The record less the times and the matrices that a stage does not take.
    pub(crate) fn for_ports(mut self, ports: &Ports) -> Self {
        self.times = self.times.filter(|_| ports.input(Port::TIME).is_ok());
        for (frames, _) in self
            .varying
            .iter_mut()
            .zip(VARYING)
            .filter(|(_, port)| ports.input(port).is_err())
        {
            *frames = &[];
        }
        self
    }

    /// What a stage writes to each of these ports for the whole record, tail included.
    pub(crate) fn feed<T: Real>(
        &self,
        stage: &mut (impl Stage<T> + ?Sized),
        outputs: &[&'static str],
        events: &mut Vec<Event>,
    ) -> Result<Vec<Vec<T>>> {
        let ports = stage.ports().clone();
        self.feed_by(&ports, &mut calls(stage), outputs, events)
    }

    /// The part of that which is compiled once for all stages.
    fn feed_by<T: Real>(
        &self,
        ports: &Ports,
        call: &mut Calls<'_, T>,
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
        let (varying, mut written) = (self.varying.map(in_precision::<T>), 0);
        for is_tail in std::iter::once(false).chain(std::iter::repeat(true)) {
            let mut chunk = Chunk::empty()
                .with_events(events)
                .with_input(Port::INPUT, &measurements);
            if !controls.is_empty() {
                chunk = chunk.with_input(Port::CONTROL, &controls);
            }
            for (port, frames) in VARYING
                .into_iter()
                .zip(&varying)
                .filter(|(_, frames)| !frames.is_empty())
            {
                chunk = chunk.with_input(port, frames);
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
