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
        let frames = |ports: &[Port]| vec![0.0; ports.iter().map(Port::width).sum()];
        let mut stage = RowwiseStage {
            inputs: frames(self.ports.inputs()),
            outputs: frames(self.ports.outputs()),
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

impl<T: Real, W> RowwiseStage<T, W> {
    fn load(&mut self, streams: &[Option<&[T]>], at: usize) {
        let mut slots = self.inputs.iter_mut();
        for (port, frames) in self.ports.inputs().iter().zip(streams) {
            let mut values = frames.map(|frames| frame(frames, at, port.width()));
            for slot in slots.by_ref().take(port.width()) {
                *slot = values.as_mut().and_then(Iterator::next).unwrap_or(0.0);
            }
        }
    }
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
        let streams: SmallVec<[_; 4]> = self
            .ports
            .inputs()
            .iter()
            .map(|port| chunk.input(port.name()))
            .collect();
        let outputs = self
            .ports
            .outputs()
            .iter()
            .map(|port| (chunk.take_output(port.name()), port.width()));
        let mut outputs: SmallVec<[_; 4]> = outputs.collect();
        for at in 0..rows {
            self.load(&streams, at);
            self.work.check(self.next + at as u64, &self.inputs)?;
        }
        for at in 0..rows {
            self.load(&streams, at);
            self.work.step(&self.inputs, &mut self.outputs);
            if self.work.must_be_finite() && !self.outputs.iter().all(|value| value.is_finite()) {
                return Err(Error::diverged(self.next + at as u64, "model"));
            }
            let mut values = self.outputs.iter().copied();
            for (buffer, width) in &mut outputs {
                put(buffer, at, values.clone().take(*width));
                values.nth(*width - 1);
            }
        }
        self.next += rows as u64;
        Ok(rows)
    }

    fn reset(&mut self) {
        self.work.reset();
        self.next = 0;
    }
}
