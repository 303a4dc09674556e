//! Stages with no output, which keep what plots, tables and a live view need of a stream.

use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

use recede::{Chunk, Port, Ports, Real, Stage};

use super::Envelope;
use super::trail::Trail;

/// The most rows that are kept one by one.
const MAX_KEPT: usize = 10_000_000;

/// The most rows of a series whose places in the stream are kept.
const MAX_PLACED: usize = 100_000;

/// The sums of the values that are there.
#[derive(Clone, Copy, Default)]
pub struct Sums {
    pub count: f64,
    pub values: f64,
    pub squares: f64,
    pub peak: f64,
}

impl Sums {
    pub fn add(&mut self, value: f64) {
        if !value.is_nan() {
            self.join(&Self {
                count: 1.0,
                values: value,
                squares: value * value,
                peak: value.abs(),
            });
        }
    }

    pub fn join(&mut self, other: &Self) {
        self.count += other.count;
        self.values += other.values;
        self.squares += other.squares;
        self.peak = self.peak.max(other.peak);
    }

    pub fn mean(&self) -> f64 {
        self.values / self.count
    }
}

/// What a probe has seen. A new one says what is to be kept.
#[derive(Clone, Default)]
pub struct Tally {
    /// The rows that count, and the next to come.
    rows: Range<u64>,
    next: u64,
    pub spans: Vec<(Range<u64>, Sums)>,
    /// Every value, for a statistic of each row across runs.
    pub kept: Option<Vec<f64>>,
    /// The only series that counts.
    pub series: Option<usize>,
    /// The rows of the stream that its first rows were.
    pub series_rows: Vec<u64>,
    pub values: Envelope,
    /// For a plot against another stream.
    pub trail: Option<Trail>,
    /// Two standard deviations below the values, and above them.
    pub band: [Envelope; 2],
}

impl Tally {
    pub fn new(
        rows: Range<u64>,
        spans: impl IntoIterator<Item = Range<u64>>,
        keeps_rows: bool,
    ) -> Self {
        Self {
            rows,
            spans: spans
                .into_iter()
                .map(|span| (span, Sums::default()))
                .collect(),
            kept: keeps_rows.then(Vec::new),
            ..Self::default()
        }
    }

    pub fn with_trail(self) -> Self {
        Self {
            trail: Some(Trail::default()),
            ..self
        }
    }

    /// Which of its values is that of a row of the stream, if one is.
    pub fn place_of(&self, row: u64) -> Option<u64> {
        match self.series {
            Some(_) => self
                .series_rows
                .binary_search(&row)
                .ok()
                .map(|place| place as u64),
            None => self.rows.contains(&row).then(|| row - self.rows.start),
        }
    }

    fn push(&mut self, value: f64, deviation: Option<f64>, series: Option<f64>) {
        let row = self.next;
        self.next += 1;
        if !self.rows.contains(&row) || series.map(|series| series as usize) != self.series {
            return;
        }
        let spans = self
            .spans
            .iter_mut()
            .filter(|(span, _)| span.contains(&row));
        spans.for_each(|(_, sums)| sums.add(value));
        self.kept.iter_mut().for_each(|kept| kept.push(value));
        self.values.push(value);
        self.trail.iter_mut().for_each(|trail| trail.push(value));
        self.series_rows
            .extend((self.series.is_some() && self.series_rows.len() < MAX_PLACED).then_some(row));
        if let Some(deviation) = deviation {
            self.band[0].push(value - 2.0 * deviation);
            self.band[1].push(value + 2.0 * deviation);
        }
    }
}

/// Watches `input`, or `time` in its place, and `sd` and `series` if those are connected. Clones share the tally.
#[derive(Clone)]
pub struct Probe {
    ports: Ports,
    tally: Arc<Mutex<Tally>>,
}

impl Probe {
    pub fn new(tally: Tally) -> Self {
        let others = [Port::SD, Port::SERIES, Port::TIME].map(|name| Port::optional(name, 1));
        let inputs = [Port::required(Port::INPUT, 1)].into_iter().chain(others);
        Self {
            ports: Ports::new(inputs, []),
            tally: Arc::new(Mutex::new(tally)),
        }
    }

    pub fn take(&self) -> Tally {
        std::mem::take(&mut self.tally.lock().unwrap_or_else(PoisonError::into_inner))
    }
}

impl<T: Real> Stage<T> for Probe {
    fn ports(&self) -> &Ports {
        &self.ports
    }

    fn process(&mut self, chunk: Chunk<'_, T>) -> recede::Result<usize> {
        let rows = chunk.rows(&self.ports)?;
        let mut tally = self.tally.lock().unwrap_or_else(PoisonError::into_inner);
        if tally
            .kept
            .as_ref()
            .is_some_and(|kept| kept.len() + rows > MAX_KEPT)
        {
            return Err(recede::Error::row(
                MAX_KEPT as u64,
                "a plot across runs cannot hold more rows",
            ));
        }
        for at in 0..rows {
            let value = |port| chunk.input(port).map(|frames| frames[at].to_f64());
            let main = chunk.time().map(|times| times[at]).or(value(Port::INPUT));
            tally.push(
                main.unwrap_or(f64::NAN),
                value(Port::SD),
                value(Port::SERIES),
            );
        }
        Ok(rows)
    }

    fn reset(&mut self) {
        self.take();
    }
}

/// Keeps the number of rows of a stream, and its last frame.
#[derive(Clone)]
pub struct Gauge {
    ports: Ports,
    seen: Arc<Mutex<(u64, Vec<f64>)>>,
}

impl Gauge {
    pub fn new(width: usize) -> Self {
        Self {
            ports: Ports::new([Port::required(Port::INPUT, width)], []),
            seen: Arc::new(Mutex::new((0, vec![f64::NAN; width]))),
        }
    }

    pub fn seen(&self) -> std::sync::MutexGuard<'_, (u64, Vec<f64>)> {
        self.seen.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<T: Real> Stage<T> for Gauge {
    fn ports(&self) -> &Ports {
        &self.ports
    }

    fn process(&mut self, chunk: Chunk<'_, T>) -> recede::Result<usize> {
        let (rows, (count, last)) = (chunk.rows(&self.ports)?, &mut *self.seen());
        let values = chunk.input(Port::INPUT).unwrap_or_default();
        last.iter_mut()
            .rev()
            .zip(values.iter().rev())
            .for_each(|(last, value)| *last = value.to_f64());
        *count += rows as u64;
        Ok(rows)
    }

    fn reset(&mut self) {
        self.seen().0 = 0;
    }
}
