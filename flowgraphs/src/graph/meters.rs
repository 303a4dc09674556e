//! Times the blocks of a graph while it runs.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use recede::{Chunk, Ports, Real, Result, Stage};

/// What each block has done, over any number of runs.
#[derive(Clone, Default)]
pub struct Meters(Arc<Mutex<Vec<Meter>>>);

#[derive(Default)]
pub struct Meter {
    pub name: String,
    pub rows: u64,
    pub calls: u64,
    pub busy: Duration,
    pub delay: Option<usize>,
    pub multiply_adds: Option<f64>,
}

impl Meters {
    pub fn lock(&self) -> MutexGuard<'_, Vec<Meter>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn update(&self, name: &str, change: impl FnOnce(&mut Meter)) {
        let mut meters = self.lock();
        let index = meters
            .iter()
            .position(|meter| meter.name == name)
            .unwrap_or_else(|| {
                meters.push(Meter {
                    name: name.into(),
                    ..Meter::default()
                });
                meters.len() - 1
            });
        change(&mut meters[index]);
    }

    /// The same stage, with its calls timed.
    pub fn around<T: Real>(&self, name: &str, stage: Box<dyn Stage<T>>) -> Box<dyn Stage<T>> {
        self.update(name, |meter| meter.delay = stage.delay());
        Box::new(Timed {
            name: name.into(),
            meters: self.clone(),
            stage,
        })
    }

    /// Counts the rows of a block that is no stage.
    pub fn count(&self, name: &str, rows: u64) {
        self.update(name, |meter| meter.rows += rows);
    }
}

struct Timed<T> {
    name: String,
    meters: Meters,
    stage: Box<dyn Stage<T>>,
}

impl<T: Real> Timed<T> {
    fn time(&mut self, call: impl FnOnce(&mut dyn Stage<T>) -> Result<usize>) -> Result<usize> {
        let start = Instant::now();
        let rows = call(&mut *self.stage)?;
        let busy = start.elapsed();
        self.meters.update(&self.name, |meter| {
            meter.rows += rows as u64;
            meter.calls += 1;
            meter.busy += busy;
            meter.multiply_adds = self.stage.multiply_adds().or(meter.multiply_adds);
        });
        Ok(rows)
    }
}

impl<T: Real> Stage<T> for Timed<T> {
    fn ports(&self) -> &Ports {
        self.stage.ports()
    }

    fn delay(&self) -> Option<usize> {
        self.stage.delay()
    }

    fn process(&mut self, chunk: Chunk<'_, T>) -> Result<usize> {
        self.time(|stage| stage.process(chunk))
    }

    fn flush(&mut self, chunk: Chunk<'_, T>) -> Result<usize> {
        self.time(|stage| stage.flush(chunk))
    }

    fn reset(&mut self) {
        self.stage.reset();
    }
}
