//! One series: the rows that wait for its estimator, and those that wait to go out.

use std::collections::VecDeque;

use crate::stage::VARYING;
use crate::{Chunk, Design, Error, Event, Port, Real, Record, Result, Stage};

pub(super) struct Lane<T> {
    /// `Some(None)` if it could get no design.
    pub design: Option<Option<Design>>,
    pub stage: Option<Box<dyn Stage<T>>>,
    /// The frames of each input port that its stage has not had yet, their times, and their count.
    pub inputs: Vec<Vec<T>>,
    pub times: Vec<f64>,
    pub fresh: usize,
    /// The row of the whole stream for each of its rows that its stage has not given yet.
    pub rows: VecDeque<u64>,
    /// How many rows its stage has given.
    given: u64,
    /// The frames of each output port that wait to go out, and their count.
    pub outputs: Vec<VecDeque<T>>,
    pub ready: usize,
}

/// The ports that are in use, and the buffers that all lanes share.
pub(super) struct Wiring<T> {
    pub inputs: Vec<Port>,
    pub outputs: Vec<Port>,
    pub buffers: Vec<Vec<T>>,
    pub events: Vec<Event>,
}

impl<T: Real> Lane<T> {
    pub fn new(wiring: &Wiring<T>) -> Self {
        Self {
            design: None,
            stage: None,
            inputs: vec![Vec::new(); wiring.inputs.len()],
            times: Vec::new(),
            fresh: 0,
            rows: VecDeque::new(),
            given: 0,
            outputs: vec![VecDeque::new(); wiring.outputs.len()],
            ready: 0,
        }
    }

    /// Works on up to so many of the rows that its stage has not had.
    pub fn with_record<R>(
        &self,
        wiring: &Wiring<T>,
        rows: usize,
        work: impl FnOnce(Record<'_>) -> R,
    ) -> R {
        let frames = |name: &str| {
            let found = wiring
                .inputs
                .iter()
                .zip(&self.inputs)
                .filter(|(port, _)| port.name() == name);
            Vec::from_iter(
                found
                    .flat_map(|(port, frames)| frames.iter().take(rows * port.width()))
                    .map(|value| value.to_f64()),
            )
        };
        let (measurements, controls) = (frames(Port::INPUT), frames(Port::CONTROL));
        let times =
            Some(&self.times[..rows.min(self.times.len())]).filter(|times| !times.is_empty());
        let varying = VARYING.map(frames);
        work(Record {
            controls: &controls,
            times,
            varying: varying.each_ref().map(Vec::as_slice),
            ..Record::new(&measurements)
        })
    }

    /// Gives its stage the fresh rows.
    pub fn process(&mut self, wiring: &mut Wiring<T>) -> Result<()> {
        let rows = std::mem::take(&mut self.fresh);
        let outcome = self.call(wiring, rows, false);
        self.inputs.iter_mut().for_each(Vec::clear);
        self.times.clear();
        outcome.map(drop)
    }

    /// Ends its stream, and lets go of its stage.
    pub fn finish(&mut self, wiring: &mut Wiring<T>) -> Result<()> {
        while !self.rows.is_empty() && self.call(wiring, self.rows.len().min(4096), true)? > 0 {}
        self.stage = None;
        self.call(wiring, self.rows.len(), true)?;
        self.given = 0;
        Ok(())
    }

    /// With no stage, it gives so many `rows` of NaN.
    fn call(&mut self, wiring: &mut Wiring<T>, rows: usize, is_tail: bool) -> Result<usize> {
        let Wiring {
            inputs,
            outputs,
            buffers,
            events,
        } = wiring;
        let (known, mut written) = (events.len(), rows);
        let width = |stage: &Option<Box<dyn Stage<T>>>, port: &Port| {
            let own = stage.as_ref().and_then(|stage| {
                stage
                    .ports()
                    .outputs()
                    .iter()
                    .find(|own| own.name() == port.name())
            });
            own.map_or(0, Port::width)
        };
        let mut chunk = Chunk::empty().with_events(events);
        for (port, buffer) in outputs.iter().zip(buffers.iter_mut()) {
            buffer.resize(rows * width(&self.stage, port), T::default());
            chunk = if buffer.is_empty() {
                chunk
            } else {
                chunk.with_output(port.name(), buffer)
            };
        }
        if let Some(stage) = self.stage.as_mut().filter(|_| rows > 0) {
            chunk = inputs
                .iter()
                .zip(&self.inputs)
                .filter(|(port, _)| {
                    stage
                        .ports()
                        .inputs()
                        .iter()
                        .any(|own| own.name() == port.name())
                })
                .fold(chunk, |chunk, (port, frames)| {
                    chunk.with_input(port.name(), frames)
                });
            if !self.times.is_empty()
                && stage
                    .ports()
                    .inputs()
                    .iter()
                    .any(|port| port.name() == Port::TIME)
            {
                chunk = chunk.with_time(&self.times);
            }
            let outcome = if is_tail {
                stage.flush(chunk)
            } else {
                stage.process(chunk)
            };
            written = outcome.map_err(|error| self.relocate(error))?;
        } else {
            drop(chunk);
        }
        events[known..]
            .iter_mut()
            .for_each(|event| event.row = self.row_of(event.row));
        for ((port, buffer), queue) in outputs.iter().zip(buffers.iter()).zip(&mut self.outputs) {
            let (own, missing) = (
                width(&self.stage, port),
                std::iter::repeat(T::from_f64(f64::NAN)),
            );
            let frame = |row: usize| {
                buffer[row * own..][..own]
                    .iter()
                    .copied()
                    .chain(missing.clone())
                    .take(port.width())
            };
            queue.extend((0..written).flat_map(frame));
        }
        self.rows.drain(..written);
        (self.given, self.ready) = (self.given + written as u64, self.ready + written);
        Ok(written)
    }

    /// The row of the whole stream, for one that its stage counts.
    fn row_of(&self, own: u64) -> u64 {
        self.rows
            .get(own.saturating_sub(self.given) as usize)
            .or(self.rows.back())
            .copied()
            .unwrap_or(0)
    }

    fn relocate(&self, error: Error) -> Error {
        match error {
            Error::Row { row, problem } => Error::row(self.row_of(row), problem),
            Error::Diverged { row, .. } => {
                Error::row(self.row_of(row), format!("in its series, {error}"))
            }
            other => other,
        }
    }
}
