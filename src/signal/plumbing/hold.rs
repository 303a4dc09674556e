//! A stage that only holds rows back.

use std::collections::VecDeque;

use crate::base::memory::{check_memory, doubles};
use crate::{Chunk, Port, Ports, Real, Result, Stage};

/// About so many values go through at once.
const PIECE: usize = 1024;

/// Passes rows on unchanged, but later.
///
/// Where two branches of a graph join, the one with the shorter delay runs ahead and can fill its
/// buffers before the other has written a row. A hold for the difference keeps them in step.
///
/// ```
/// use recede::{Chunk, Hold, Stage};
///
/// let (mut hold, mut rows) = (Hold::new(1, Some(2)), [0.0; 3]);
/// assert_eq!(hold.process(Chunk::new(&[1.0, 2.0, 3.0], &mut rows))?, 1);
/// assert_eq!(rows[0], 1.0);
/// # Ok::<(), recede::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Hold<T = f64> {
    ports: Ports,
    width: usize,
    delay: Option<usize>,
    held: VecDeque<T>,
}

impl<T: Real> Hold<T> {
    /// Holds so many frames of `width` values, or with `None` all of them until it is flushed.
    pub fn new(width: usize, delay: Option<usize>) -> Self {
        let input = Port::required(Port::INPUT, width);
        let width = input.width();
        Self {
            ports: Ports::new([input], [Port::optional(Port::OUTPUT, width)]),
            width,
            delay,
            held: VecDeque::with_capacity(
                width
                    .saturating_mul(delay.unwrap_or(0).saturating_add(1))
                    .min(1 << 20)
                    + PIECE,
            ),
        }
    }

    /// Writes so many of the oldest values, from `start` on.
    fn release(&mut self, output: &mut Option<&mut [T]>, start: usize, count: usize) {
        let values = self.held.drain(..count);
        if let Some(output) = output {
            for (slot, value) in output[start..].iter_mut().zip(values) {
                *slot = value;
            }
        }
    }
}

impl<T: Real> Stage<T> for Hold<T> {
    fn ports(&self) -> &Ports {
        &self.ports
    }

    fn delay(&self) -> Option<usize> {
        self.delay
    }

    fn process(&mut self, mut chunk: Chunk<'_, T>) -> Result<usize> {
        chunk.rows(&self.ports)?;
        let (mut output, mut written) = (chunk.take_output(Port::OUTPUT), 0);
        let input = chunk.input(Port::INPUT).unwrap_or_default();
        for frames in input.chunks(PIECE.next_multiple_of(self.width)) {
            if self.held.len() + frames.len() > self.held.capacity() {
                check_memory(
                    "holding rows back",
                    doubles([2, self.held.len() + frames.len()]),
                )?;
            }
            self.held.extend(frames);
            let rows =
                (self.held.len() / self.width).saturating_sub(self.delay.unwrap_or(usize::MAX));
            self.release(&mut output, written * self.width, rows * self.width);
            written += rows;
        }
        Ok(written)
    }

    fn flush(&mut self, mut chunk: Chunk<'_, T>) -> Result<usize> {
        let rows = chunk.room(&self.ports)?.min(self.held.len() / self.width);
        let mut output = chunk.take_output(Port::OUTPUT);
        self.release(&mut output, 0, rows * self.width);
        Ok(rows)
    }

    fn reset(&mut self) {
        self.held.clear();
    }
}
