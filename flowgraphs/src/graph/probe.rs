//! A stage with no output, which keeps what plots and tables need of one column.

use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

use recede::{Chunk, Port, Ports, Real, Stage};

use super::Envelope;

/// The most rows that are kept one by one.
const MAX_KEPT: usize = 10_000_000;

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
    pub values: Envelope,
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

    fn push(&mut self, value: f64, deviation: Option<f64>) {
        let row = self.next;
        self.next += 1;
        if !self.rows.contains(&row) {
            return;
        }
        let spans = self
            .spans
            .iter_mut()
            .filter(|(span, _)| span.contains(&row));
        spans.for_each(|(_, sums)| sums.add(value));
        self.kept.iter_mut().for_each(|kept| kept.push(value));
        self.values.push(value);
        if let Some(deviation) = deviation {
            self.band[0].push(value - 2.0 * deviation);
            self.band[1].push(value + 2.0 * deviation);
        }
    }
}

/// Watches one column of `input`, and of `sd` if that is connected. Clones share the tally.
#[derive(Clone)]
pub struct Probe {
    ports: Ports,
    column: usize,
    tally: Arc<Mutex<Tally>>,
}

impl Probe {
    pub fn new(width: usize, column: usize, tally: Tally) -> Self {
        let inputs = [
            Port::required(Port::INPUT, width),
            Port::optional(Port::SD, width),
        ];
        Self {
            ports: Ports::new(inputs, []),
            column,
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
        let (rows, width) = (chunk.rows(&self.ports)?, self.ports.inputs()[0].width());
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
            let value = |port| {
                chunk
                    .input(port)
                    .map(|frames| frames[at * width + self.column].to_f64())
            };
            tally.push(value(Port::INPUT).unwrap_or(f64::NAN), value(Port::SD));
        }
        Ok(rows)
    }

    fn reset(&mut self) {
        self.take();
    }
}
