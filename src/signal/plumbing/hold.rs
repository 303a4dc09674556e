//! A stage that only holds rows back.

use std::collections::VecDeque;

use crate::base::memory::{check_memory, doubles};
use crate::{Chunk, Port, Ports, Real, Result, Stage};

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
                    .min(1 << 20),
            ),
        }
    }

    /// Writes the oldest frame as row `at`.
    fn release(&mut self, output: &mut Option<&mut [T]>, at: usize) {
        crate::stage::put(output, at, self.held.drain(..self.width).map(T::to_f64));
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
        for frame in chunk
            .input(Port::INPUT)
            .unwrap_or_default()
            .chunks_exact(self.width)
        {
            if self.held.len() + self.width > self.held.capacity() {
                check_memory(
                    "holding rows back",
                    doubles([2, self.held.len() + self.width]),
                )?;
            }
            self.held.extend(frame);
            if self
                .delay
                .is_some_and(|delay| self.held.len() / self.width > delay)
            {
                self.release(&mut output, written);
                written += 1;
            }
        }
        Ok(written)
    }

    fn flush(&mut self, mut chunk: Chunk<'_, T>) -> Result<usize> {
        let rows = chunk.room(&self.ports)?.min(self.held.len() / self.width);
        let mut output = chunk.take_output(Port::OUTPUT);
        (0..rows).for_each(|at| self.release(&mut output, at));
        Ok(rows)
    }

    fn reset(&mut self) {
        self.held.clear();
    }
}
