//! Drives a stage, and gathers what it writes.

use recede::{Chunk, Event, Port, Real, Result, Stage};

/// The rows that a stage has written to some of its ports.
pub struct Written<T> {
    pub ports: Vec<(Port, Vec<T>)>,
    pub rows: usize,
    pub events: Vec<Event>,
}

impl<T: Real> Written<T> {
    /// With room for so many rows on each of the `wanted` ports that the stage has.
    pub fn new(stage: &dyn Stage<T>, wanted: &[impl AsRef<str>], rows: usize) -> Result<Self> {
        let ports = stage
            .ports()
            .outputs()
            .iter()
            .filter(|port| wanted.iter().any(|name| name.as_ref() == port.name()));
        let width: usize = ports.clone().map(Port::width).sum();
        recede::check_memory(
            "the estimates",
            (rows as u64).saturating_mul(8 * width as u64),
        )?;
        Ok(Self {
            ports: ports
                .map(|port| (port.clone(), vec![T::default(); rows * port.width()]))
                .collect(),
            rows: 0,
            events: Vec::new(),
        })
    }

    /// Gives the stage these frames of its input ports, and any times.
    pub fn process(
        &mut self,
        stage: &mut dyn Stage<T>,
        inputs: &[(&'static str, &[T])],
        times: Option<&[f64]>,
    ) -> Result<()> {
        let mut chunk = self.chunk();
        for &(port, frames) in inputs {
            chunk = chunk.with_input(port, frames);
        }
        if let Some(times) = times {
            chunk = chunk.with_time(times);
        }
        self.rows += stage.process(chunk)?;
        Ok(())
    }

    /// Takes the rows that the stage has held back.
    pub fn flush(&mut self, stage: &mut dyn Stage<T>) -> Result<()> {
        while let rows @ 1.. = stage.flush(self.chunk())? {
            self.rows += rows;
        }
        Ok(())
    }

    /// The same for as many as there is room for.
    pub fn flush_some(&mut self, stage: &mut dyn Stage<T>) -> Result<()> {
        self.rows += stage.flush(self.chunk())?;
        Ok(())
    }

    /// Lets go of the room that is left.
    pub fn trim(&mut self) {
        self.ports
            .iter_mut()
            .for_each(|(port, values)| values.truncate(self.rows * port.width()));
    }

    fn chunk(&mut self) -> Chunk<'_, T> {
        let rooms = self
            .ports
            .iter_mut()
            .map(|(port, values)| (port.name(), &mut values[self.rows * port.width()..]));
        rooms.fold(
            Chunk::empty().with_events(&mut self.events),
            |chunk, (port, room)| chunk.with_output(port, room),
        )
    }
}
