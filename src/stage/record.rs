//! A whole recording in memory, for what is learned from one.

use crate::{Chunk, Model, Port, Result, Stage};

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

    /// What a new stage writes to one port for the whole record.
    pub(crate) fn through(&self, mut stage: impl Stage, port: &'static str) -> Result<Vec<f64>> {
        let ports = stage.ports();
        let rows = self.measurements.len() / ports.input(Port::INPUT)?.width();
        let width = ports.output(port)?.width();
        let mut frames = vec![0.0; rows * width];
        let mut chunk = Chunk::empty().with_input(Port::INPUT, self.measurements);
        if !self.controls.is_empty() {
            chunk = chunk.with_input(Port::CONTROL, self.controls);
        }
        if let Some(times) = self
            .times
            .filter(|_| stage.ports().input(Port::TIME).is_ok())
        {
            chunk = chunk.with_time(times);
        }
        let written = stage.process(chunk.with_output(port, &mut frames))?;
        stage.flush(Chunk::empty().with_output(port, &mut frames[written * width..]))?;
        Ok(frames)
    }
}
