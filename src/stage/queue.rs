//! The input rows that a wrapper holds for its inner stage, on every port.

use std::ops::Range;

use super::History;
use crate::base::memory::{check_memory, doubles};
use crate::{Chunk, Error, Port, Ports, Real, Result};

pub(crate) struct RowQueue<T> {
    /// Each port but the time, with its width. The measurements are first. One that is not in use has no frames.
    ports: Vec<(&'static str, usize, Vec<T>)>,
    times: Vec<f64>,
    /// The rows that it holds, and how many it has room for.
    rows: Range<u64>,
    capacity: usize,
}

impl<T: Real> RowQueue<T> {
    /// It does not allocate while at most `held` rows wait, and they come a block at a time.
    pub fn new(ports: &Ports, held: usize) -> Self {
        let capacity = 2 * held + History::<T>::BLOCK;
        let samples = ports
            .inputs()
            .iter()
            .filter(|port| port.name() != Port::TIME);
        let queue = |port: &Port| {
            (
                port.name(),
                port.width(),
                Vec::with_capacity(capacity * port.width()),
            )
        };
        Self {
            ports: samples.map(queue).collect(),
            times: Vec::with_capacity(ports.input(Port::TIME).map_or(0, |_| capacity)),
            rows: 0..0,
            capacity,
        }
    }

    pub fn reset(&mut self) {
        self.ports
            .iter_mut()
            .for_each(|(.., frames)| frames.clear());
        self.times.clear();
        self.rows = 0..0;
    }

    /// Adds some `rows` of a chunk. Those before row `needed` of the stream may go.
    pub fn push(&mut self, chunk: &Chunk<'_, T>, rows: Range<usize>, needed: u64) -> Result<()> {
        self.make_room(rows.len(), needed)?;
        let is_new = self.rows.is_empty();
        let changed = |port| Error::port(port, "must be in every chunk of a stream, or in none");
        for (port, width, frames) in &mut self.ports {
            match chunk.input(port) {
                given if !is_new && given.is_some() == frames.is_empty() => {
                    return Err(changed(port));
                }
                Some(given) => {
                    frames.extend_from_slice(&given[rows.start * *width..rows.end * *width])
                }
                None => {}
            }
        }
        match chunk.time() {
            given if !is_new && given.is_some() == self.times.is_empty() => {
                return Err(changed(Port::TIME));
            }
            Some(times) => self.times.extend_from_slice(&times[rows.clone()]),
            None => {}
        }
        self.rows.end += rows.len() as u64;
        Ok(())
    }

    fn make_room(&mut self, more: usize, needed: u64) -> Result<()> {
        let held = (self.rows.end - self.rows.start) as usize;
        if held + more <= self.capacity {
            return Ok(());
        }
        let dropped = (needed.clamp(self.rows.start, self.rows.end) - self.rows.start) as usize;
        for (_, width, frames) in &mut self.ports {
            frames.drain(..frames.len().min(dropped * *width));
        }
        self.times.drain(..self.times.len().min(dropped));
        self.rows.start += dropped as u64;
        if held - dropped + more > self.capacity {
            self.capacity = 2 * (held - dropped + more);
            let width: usize = self.ports.iter().map(|(_, width, _)| width).sum();
            check_memory("holding rows back", doubles([self.capacity, width + 1]))?;
        }
        Ok(())
    }

    /// The measurements of a row.
    pub fn frame(&self, row: u64) -> &[T] {
        let (_, width, frames) = &self.ports[0];
        &frames[(row - self.rows.start) as usize * width..][..*width]
    }

    pub fn set(&mut self, row: u64, channel: usize, value: f64) {
        let (_, width, frames) = &mut self.ports[0];
        frames[(row - self.rows.start) as usize * *width + channel] = T::from_f64(value);
    }

    /// Gives a chunk these rows as its inputs.
    pub fn fill<'a>(&'a self, chunk: Chunk<'a, T>, rows: Range<u64>) -> Chunk<'a, T> {
        let [start, end] = [rows.start, rows.end].map(|row| (row - self.rows.start) as usize);
        let used = self.ports.iter().filter(|(.., frames)| !frames.is_empty());
        let chunk = used.fold(chunk, |chunk, (port, width, frames)| {
            chunk.with_input(port, &frames[start * width..end * width])
        });
        match self.times.get(start..end) {
            Some(times) => chunk.with_time(times),
            None => chunk,
        }
    }
}
