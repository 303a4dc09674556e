//! The streaming trait behind every estimator, and the buffers that it works on.

mod chunk;
mod design;
mod estimates;
pub mod frames;
mod history;
mod inputs;
mod kind;
mod port;
mod queue;
mod record;
mod steps;
mod varying;
mod whole;

pub use chunk::{Chunk, Event};
pub(crate) use chunk::{frame, put};
pub use design::Design;
pub(crate) use design::KindDesign;
pub use estimates::Estimates;
pub(crate) use history::{Frames, History};
pub(crate) use inputs::Inputs;
pub use kind::Inherited;
pub(crate) use kind::{
    Basis, Kind, Length, Needs, Screening, Wrapper, kind_without_model, setters,
};
pub use port::{Port, Ports};
pub(crate) use queue::RowQueue;
pub use record::Record;
pub(crate) use record::VARYING;
pub(crate) use steps::StepChecker;
pub(crate) use varying::RowMatrices;

use crate::{Error, Real, Result, Settings};

/// A step of a stream: rows of samples in, as many rows out.
///
/// A *row* is one frame on each port. Buffers are flat, frame after frame, and belong to the
/// caller. Every stage keeps these promises:
///
/// - Output row k belongs to input row k. It may come out later, by [`delay`](Self::delay) rows,
///   and the rest come out of [`flush`](Self::flush).
/// - The rows do not depend on how the stream is cut into chunks, beyond rounding.
/// - It allocates only when it is retuned, unless its delay is unbounded.
///
/// ```
/// use recede::{Chunk, Model, Stage, Ufir};
///
/// let level = Model::polynomial(0).build()?;
/// let mut mean = Ufir::new(3).lag(1).design(&level)?.stage();
///
/// let mut rows = [0.0_f32; 4];
/// assert_eq!(mean.process(Chunk::new(&[3.0, 6.0, 9.0, 12.0], &mut rows))?, 3);
/// assert_eq!(mean.flush(Chunk::new(&[], &mut rows[3..]))?, 1);
/// assert_eq!(rows.map(f32::round), [5.0, 6.0, 9.0, 9.0]);
/// # Ok::<(), recede::Error>(())
/// ```
pub trait Stage<T: Real = f64>: Send {
    /// The names and widths of its ports, which never change.
    fn ports(&self) -> &Ports;

    /// How many rows it holds back, or `None` if it may hold them all until it is flushed.
    fn delay(&self) -> Option<usize> {
        Some(0)
    }

    /// Takes every input row of the chunk, and returns how many rows it wrote.
    ///
    /// The outputs need room for as many rows as the inputs hold. A stage with no input port is
    /// a source: it fills the outputs, and writes no rows once it has ended.
    fn process(&mut self, chunk: Chunk<'_, T>) -> Result<usize>;

    /// Ends the stream. Writes as many of the rows held back as fit, and returns how many.
    ///
    /// Call it until it returns 0, then [`reset`](Self::reset) before any other stream. It
    /// ignores the inputs of the chunk.
    fn flush(&mut self, _chunk: Chunk<'_, T>) -> Result<usize> {
        Ok(0)
    }

    /// Forgets the stream, as if the stage were new. Its settings stay.
    fn reset(&mut self);

    /// Changes settings between two rows. A refused change leaves the stage as it was.
    fn retune(&mut self, _settings: &Settings) -> Result<()> {
        Err(Error::setting(
            "this stage",
            "has no settings that can change while it runs",
        ))
    }

    /// How many multiply-adds a row takes on its fastest path, if it knows. Two in `f32` count as one.
    fn multiply_adds(&self) -> Option<f64> {
        None
    }

    /// Runs a whole record from `input` to `output`, tail included, and resets the stage.
    fn run(&mut self, input: &[T]) -> Result<Vec<T>> {
        let widths = whole::widths(self.ports())?;
        let output = whole::run(widths, &mut whole::calls(self), input)?;
        self.reset();
        Ok(output)
    }

    /// Runs a whole record, with any control inputs and times, and resets the stage. It gives every
    /// output that the stage has.
    ///
    /// ```
    /// use recede::{Model, Record, Rts, Stage};
    ///
    /// let model: Model = "polynomial:order=1,Q=0,R=1".parse()?;
    /// let record = Record::new(&[0.0, 2.0, 8.0]).with_time(&[0.0, 1.0, 4.0]);
    /// let estimates = Rts::new().design(&model)?.stage::<f64>().estimate(record)?;
    ///
    /// let (rate, variance) = (estimates.states().unwrap()[(0, 1)], estimates.covariance(0).unwrap()[(1, 1)]);
    /// assert!((rate - 2.0).abs() < 1e-12 && (variance - 3.0 / 26.0).abs() < 1e-12);
    /// # Ok::<(), recede::Error>(())
    /// ```
    fn estimate(&mut self, record: Record<'_>) -> Result<Estimates> {
        let all = whole::output_names(self.ports());
        self.estimate_only(record, &all)
    }

    /// The same for only these outputs, which is quicker.
    fn estimate_only(&mut self, record: Record<'_>, ports: &[&'static str]) -> Result<Estimates> {
        let mut events = Vec::new();
        let buffers = record.feed(self, ports, &mut events);
        self.reset();
        Ok(Estimates::new(self.ports(), ports, buffers?, events))
    }
}

impl<T: Real, S: Stage<T> + ?Sized> Stage<T> for Box<S> {
    fn ports(&self) -> &Ports {
        (**self).ports()
    }

    fn delay(&self) -> Option<usize> {
        (**self).delay()
    }

    fn process(&mut self, chunk: Chunk<'_, T>) -> Result<usize> {
        (**self).process(chunk)
    }

    fn flush(&mut self, chunk: Chunk<'_, T>) -> Result<usize> {
        (**self).flush(chunk)
    }

    fn reset(&mut self) {
        (**self).reset();
    }

    fn retune(&mut self, settings: &Settings) -> Result<()> {
        (**self).retune(settings)
    }

    fn multiply_adds(&self) -> Option<f64> {
        (**self).multiply_adds()
    }
}
