//! The caller's buffers for one call of a stage.

use std::ops::Range;

use smallvec::SmallVec;

use super::{Port, Ports};
use crate::{Error, Real, Result};

/// Something that happened at one row, such as a restart or an outlier.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Event {
    /// The row, counted from 0 at the start of the stream.
    pub row: u64,
    /// What happened.
    pub name: &'static str,
    /// Its size, in a unit that the stage documents.
    pub value: f64,
    /// Whether it is something that the user should be told. Its name is then a sentence.
    pub is_warning: bool,
}

/// The buffers of one call to a [`Stage`](crate::Stage), by port name. Making one is free.
///
/// ```
/// use recede::{Chunk, Kalman, Model, Port, Stage};
///
/// let model: Model = "A=[[1]],C=[[1]],Q=0,R=4".parse()?;
/// let mut filter = Kalman::new().design(&model)?.stage();
///
/// let (mut level, mut sd) = ([0.0_f32; 4], [0.0; 4]);
/// filter.process(Chunk::new(&[1.0, 2.0, 3.0, 6.0], &mut level).with_output(Port::SD, &mut sd))?;
/// assert_eq!((level[3], sd[3]), (3.0, 1.0));
/// # Ok::<(), recede::Error>(())
/// ```
#[derive(Debug)]
pub struct Chunk<'a, T> {
    inputs: SmallVec<[(&'static str, &'a [T]); 4]>,
    outputs: SmallVec<[(&'static str, &'a mut [T]); 8]>,
    time: Option<&'a [f64]>,
    events: Option<&'a mut Vec<Event>>,
    /// The most rows that may be written, whatever the buffers hold.
    limit: usize,
}

/// The caller's side.
impl<'a, T> Chunk<'a, T> {
    /// Buffers for the main input and the main output.
    pub fn new(input: &'a [T], output: &'a mut [T]) -> Self {
        Self::empty()
            .with_input(Port::INPUT, input)
            .with_output(Port::OUTPUT, output)
    }

    /// No buffers yet.
    pub fn empty() -> Self {
        Self {
            inputs: SmallVec::new(),
            outputs: SmallVec::new(),
            time: None,
            events: None,
            limit: usize::MAX,
        }
    }

    /// Sets the frames of an input port.
    #[must_use]
    pub fn with_input(mut self, port: &'static str, frames: &'a [T]) -> Self {
        self.inputs.retain(|(name, _)| *name != port);
        self.inputs.push((port, frames));
        self
    }

    /// Sets the buffer of an output port.
    #[must_use]
    pub fn with_output(mut self, port: &'static str, frames: &'a mut [T]) -> Self {
        self.outputs.retain(|(name, _)| *name != port);
        self.outputs.push((port, frames));
        self
    }

    /// Sets the time of each input row, counted from the first stamp of the stream.
    #[must_use]
    pub fn with_time(mut self, time: &'a [f64]) -> Self {
        self.time = Some(time);
        self
    }

    /// Sets a list to which the stage appends its events. Without one they are dropped.
    #[must_use]
    pub fn with_events(mut self, events: &'a mut Vec<Event>) -> Self {
        self.events = Some(events);
        self
    }
}

/// The stage's side.
impl<'a, T> Chunk<'a, T> {
    /// Checks every buffer against the ports, and returns the number of input rows.
    pub fn rows(&self, ports: &Ports) -> Result<usize> {
        let time = self.time.map(|time| (Port::TIME, time.len()));
        let samples = self.inputs.iter().map(|(name, data)| (*name, data.len()));
        let given = samples.chain(time);
        require(ports.inputs(), given.clone().map(|(name, _)| name))?;
        let mut first = None;
        for (name, length) in given {
            let width = ports.input(name)?.width();
            if length % width != 0 {
                let problem = format!("has {length} values, which is not whole frames of {width}");
                return Err(Error::port(name, problem));
            }
            let (other, rows) = *first.get_or_insert((name, length / width));
            if length / width != rows {
                let problem = format!("has {} rows, but `{other}` has {rows}", length / width);
                return Err(Error::port(name, problem));
            }
        }
        let rows = first.map_or(0, |(_, rows)| rows);
        match self.tightest(ports)? {
            Some((name, room)) if room < rows => Err(Error::port(
                name,
                format!("has room for {room} rows, but the chunk brings {rows}"),
            )),
            _ => Ok(rows),
        }
    }

    /// Checks the output buffers against the ports, and returns how many rows they all fit.
    pub fn room(&self, ports: &Ports) -> Result<usize> {
        Ok(self
            .tightest(ports)?
            .map_or(self.limit, |(_, room)| room.min(self.limit)))
    }

    /// The frames of an input port, if the caller gave them.
    pub fn input(&self, port: &str) -> Option<&'a [T]> {
        let found = self.inputs.iter().find(|(name, _)| *name == port);
        found.map(|(_, frames)| *frames)
    }

    /// The time of each input row, if the caller gave it.
    pub fn time(&self) -> Option<&'a [f64]> {
        self.time
    }

    /// Takes the buffer of an output port out of the chunk, if the caller gave one.
    pub fn take_output(&mut self, port: &str) -> Option<&'a mut [T]> {
        let index = self.outputs.iter().position(|(name, _)| *name == port)?;
        Some(self.outputs.swap_remove(index).1)
    }

    /// Reports an event, no later than the call that writes its row.
    pub fn report(&mut self, row: u64, name: &'static str, value: f64) {
        if let Some(events) = &mut self.events {
            events.push(Event {
                row,
                name,
                value,
                is_warning: false,
            });
        }
    }

    /// Reports that rows from this one on are not what the user would expect, and why.
    pub fn warn(&mut self, row: u64, sentence: &'static str) {
        if let Some(events) = &mut self.events {
            events.push(Event {
                row,
                name: sentence,
                value: f64::NAN,
                is_warning: true,
            });
        }
    }

    /// Reports the events of an inner stage.
    pub(crate) fn pass_on(&mut self, more: impl Iterator<Item = Event>) {
        if let Some(events) = &mut self.events {
            events.extend(more);
        }
    }

    /// Limits its room, for a stage that has kept some outputs to itself.
    pub(crate) fn limited_to(self, limit: usize) -> Self {
        Self { limit, ..self }
    }

    /// The input `rows` of a checked chunk, with its outputs from row `written` on.
    pub(crate) fn part(
        &mut self,
        ports: &Ports,
        rows: Range<usize>,
        written: usize,
    ) -> Chunk<'_, T> {
        let width = |port: Result<&Port>| port.map_or(0, Port::width);
        let inputs = self.inputs.iter().map(|&(name, frames)| {
            let width = width(ports.input(name));
            (name, &frames[rows.start * width..rows.end * width])
        });
        let outputs = self
            .outputs
            .iter_mut()
            .map(|(name, frames)| (*name, &mut frames[written * width(ports.output(name))..]));
        Chunk {
            inputs: inputs.collect(),
            outputs: outputs.collect(),
            time: self.time.map(|time| &time[rows]),
            events: self.events.as_deref_mut(),
            limit: self.limit - written,
        }
    }

    /// No inputs, and room for so many `rows` from row `written` on. With no `written` it has no outputs either.
    pub(crate) fn outlet(
        &mut self,
        ports: &Ports,
        written: Option<usize>,
        rows: usize,
    ) -> Chunk<'_, T> {
        let outputs = self.outputs.iter_mut().filter_map(|(name, frames)| {
            let width = ports.output(name).ok()?.width();
            Some((*name, &mut frames[written? * width..][..rows * width]))
        });
        Chunk {
            outputs: outputs.collect(),
            events: self.events.as_deref_mut(),
            limit: rows,
            ..Chunk::empty()
        }
    }

    /// Takes the frames of an input port out of the chunk, for an inner stage that lacks it.
    pub(crate) fn take_input(&mut self, port: &str) -> Option<&'a [T]> {
        let index = self.inputs.iter().position(|(name, _)| *name == port)?;
        Some(self.inputs.remove(index).1)
    }

    /// Its inputs and its times, with nowhere to write.
    pub(crate) fn inputs_only<'b>(&self) -> Chunk<'b, T>
    where
        'a: 'b,
    {
        Chunk {
            inputs: self.inputs.iter().copied().collect(),
            time: self.time,
            ..Chunk::empty()
        }
    }

    /// Takes the inputs and the times of another.
    pub(crate) fn with_inputs_of(self, other: &Self) -> Self {
        Self {
            inputs: other.inputs.clone(),
            time: other.time,
            ..self
        }
    }

    /// The buffer of an output port, if the caller gave one.
    pub(crate) fn output_mut(&mut self, port: &str) -> Option<&mut [T]> {
        self.outputs
            .iter_mut()
            .find(|(name, _)| *name == port)
            .map(|(_, frames)| &mut **frames)
    }

    /// Calls an inner stage whose row 0 is row `first` of the stream, and renumbers its events and its errors.
    pub(crate) fn counting_from<R>(
        &mut self,
        first: u64,
        call: impl FnOnce(&mut Self) -> Result<R>,
    ) -> Result<R> {
        let known = self.events.as_ref().map_or(0, |events| events.len());
        let outcome = call(self);
        self.events
            .iter_mut()
            .flat_map(|events| &mut events[known..])
            .for_each(|event| event.row += first);
        outcome.map_err(|mut error| {
            if let Error::Row { row, .. } | Error::Diverged { row, .. } = &mut error {
                *row += first;
            }
            error
        })
    }

    /// The output with the least room, and that room in rows.
    fn tightest(&self, ports: &Ports) -> Result<Option<(&'static str, usize)>> {
        require(ports.outputs(), self.outputs.iter().map(|(name, _)| *name))?;
        let mut tightest = None;
        for (name, frames) in &self.outputs {
            let room = frames.len() / ports.output(name)?.width();
            if tightest.is_none_or(|(_, least)| room < least) {
                tightest = Some((*name, room));
            }
        }
        Ok(tightest)
    }
}

fn require(ports: &[Port], given: impl Iterator<Item = &'static str> + Clone) -> Result<()> {
    let absent = |port: &&Port| !port.is_optional() && !given.clone().any(|n| n == port.name());
    match ports.iter().find(absent) {
        Some(port) => Err(Error::port(
            port.name(),
            "is required, but the chunk has no buffer for it",
        )),
        None => Ok(()),
    }
}

/// The values of frame `at`.
pub(crate) fn frame<T: Real>(
    frames: &[T],
    at: usize,
    width: usize,
) -> impl ExactSizeIterator<Item = f64> + Clone {
    frames[at * width..][..width]
        .iter()
        .map(|value| value.to_f64())
}

/// Writes frame `at` of an output, if it was asked for.
pub(crate) fn put<T: Real>(
    buffer: &mut Option<&mut [T]>,
    at: usize,
    values: impl IntoIterator<Item = f64, IntoIter: ExactSizeIterator>,
) {
    let (Some(buffer), values) = (buffer, values.into_iter()) else {
        return;
    };
    for (out, value) in buffer[at * values.len()..].iter_mut().zip(values) {
        *out = T::from_f64(value);
    }
}
