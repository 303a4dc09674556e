//! The one stage behind everything that turns each row into a row at once, in `f64`.

use std::fmt::Debug;
use std::marker::PhantomData;

use smallvec::SmallVec;

use crate::base::memory::doubles;
use crate::stage::KindDesign;
use crate::stage::{frame, put};
use crate::{Chunk, Design, Error, Port, Ports, Real, Result, Stage};

/// The most values in a frame: the covariance of the largest model.
pub(crate) const MAX_WIDTH: usize = crate::MAX_STATES * crate::MAX_STATES;

/// The default of a width.
pub(crate) fn one() -> usize {
    1
}

/// The work on one row.
pub(crate) trait Rowwise: Clone + Debug + Send + Sync + 'static {
    /// Each slice is the frames of its ports, end to end. An input that is left out is zeros.
    fn step(&mut self, inputs: &[f64], outputs: &mut [f64]);

    fn reset(&mut self) {}

    /// Its bytes, if they are many more than those of a frame.
    fn footprint(&self) -> u64 {
        0
    }

    /// For a source: how many rows it has, if it ends.
    fn count(&self) -> Option<u64> {
        None
    }

    /// Whether an output that is not finite is a failure.
    fn must_be_finite(&self) -> bool {
        false
    }

    /// Refuses the inputs of a row, before any row of their chunk is taken.
    fn check(&self, _row: u64, _inputs: &[f64]) -> Result<()> {
        Ok(())
    }
}

pub(crate) fn rowwise(ports: Ports, work: impl Rowwise) -> Design {
    Design::new(RowwiseDesign { ports, work })
}

#[derive(Clone, Debug)]
struct RowwiseDesign<W> {
    ports: Ports,
    work: W,
}

impl<W: Rowwise> KindDesign for RowwiseDesign<W> {
    fn footprint(&self) -> u64 {
        let ports = self.ports.inputs().iter().chain(self.ports.outputs());
        self.work.footprint() + doubles([8, ports.map(Port::width).sum()])
    }

    fn count(&self) -> Option<u64> {
        self.work.count()
    }

    fn boxed<T: Real>(&self) -> Box<dyn Stage<T>> {
        let mut stage = RowwiseStage {
            inputs: blank_row(self.ports.inputs()),
            outputs: blank_row(self.ports.outputs()),
            ports: self.ports.clone(),
            work: self.work.clone(),
            next: 0,
            samples: PhantomData,
        };
        stage.reset();
        Box::new(stage)
    }
}

struct RowwiseStage<T, W> {
    ports: Ports,
    work: W,
    inputs: Vec<f64>,
    outputs: Vec<f64>,
    next: u64,
    samples: PhantomData<T>,
}

/// For each port, its buffer if it has one, and its width.
type PerPort<B> = SmallVec<[(Option<B>, usize); 4]>;

/// The buffers of a chunk, in the order of the ports.
struct Buffers<'a, T> {
    inputs: PerPort<&'a [T]>,
    outputs: PerPort<&'a mut [T]>,
}

impl<'a, T: Real> Buffers<'a, T> {
    fn new(ports: &Ports, chunk: &mut Chunk<'a, T>) -> Self {
        let inputs = ports.inputs().iter();
        let outputs = ports.outputs().iter();
        Self {
            inputs: (inputs.map(|port| (chunk.input(port.name()), port.width()))).collect(),
            outputs: (outputs.map(|port| (chunk.take_output(port.name()), port.width()))).collect(),
        }
    }

    fn load(&self, at: usize, row: &mut [f64]) {
        let mut slots = row.iter_mut();
        for &(frames, width) in &self.inputs {
            let mut values = frames.map(|frames| frame(frames, at, width));
            for slot in slots.by_ref().take(width) {
                *slot = values.as_mut().and_then(Iterator::next).unwrap_or(0.0);
            }
        }
    }

    fn store(&mut self, at: usize, row: &[f64]) {
        let mut values = row.iter().copied();
        for (buffer, width) in &mut self.outputs {
            put(buffer, at, values.clone().take(*width));
            values.nth(*width - 1);
        }
    }
}

/// A row of zeros for these ports.
fn blank_row(ports: &[Port]) -> Vec<f64> {
    vec![0.0; ports.iter().map(Port::width).sum()]
}

impl<T: Real, W: Rowwise> Stage<T> for RowwiseStage<T, W> {
    fn ports(&self) -> &Ports {
        &self.ports
    }

    fn process(&mut self, mut chunk: Chunk<'_, T>) -> Result<usize> {
        let mut rows = chunk.rows(&self.ports)?;
        if self.ports.inputs().is_empty() {
            let left = self
                .work
                .count()
                .map_or(u64::MAX, |count| count - self.next);
            // With no buffer at all there is nothing to fill.
            let room = Some(chunk.room(&self.ports)?).filter(|&room| room < usize::MAX);
            rows = left.min(room.unwrap_or(0) as u64) as usize;
        }
        let mut buffers = Buffers::new(&self.ports, &mut chunk);
        for at in 0..rows {
            buffers.load(at, &mut self.inputs);
            self.work.check(self.next + at as u64, &self.inputs)?;
        }
        for at in 0..rows {
            buffers.load(at, &mut self.inputs);
            self.work.step(&self.inputs, &mut self.outputs);
            if self.work.must_be_finite() && !self.outputs.iter().all(|value| value.is_finite()) {
                return Err(Error::diverged(self.next + at as u64, "model"));
            }
            buffers.store(at, &self.outputs);
        }
        self.next += rows as u64;
        Ok(rows)
    }

    fn reset(&mut self) {
        self.work.reset();
        self.next = 0;
    }
}
