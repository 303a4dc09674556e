//! The figures of `recede bench`.

pub mod alone;

use std::time::{Duration, Instant};

use serde::Serialize;

use crate::base::words::{aligned, figure, printable};
use crate::graph::meters::Meters;

#[derive(Default, Serialize)]
pub struct Figures {
    pub name: String,
    /// With every channel of a bank counted.
    pub rows_per_second: f64,
    /// The time of one call: with a single row, or in a graph with the rows that were waiting.
    pub latency_seconds: Option<f64>,
    pub latency_99_seconds: Option<f64>,
    /// The later rows that a row waits for.
    pub delay_rows: Option<usize>,
    pub multiply_adds_per_row: Option<f64>,
    pub share_of_peak: Option<f64>,
}

/// The most `f64` multiply-adds that one core was seen to do in a second.
pub fn peak() -> f64 {
    let burst = |_| {
        let start = Instant::now();
        recede::multiply_add_burst() as f64 / start.elapsed().as_secs_f64()
    };
    (0..200).map(burst).fold(0.0, f64::max)
}

/// Each stage by the time that it was busy, and then the whole graph by the time that it ran.
pub fn of_graph(meters: &Meters, elapsed: Duration) -> Vec<Figures> {
    let meters = meters.lock();
    let stages = meters
        .iter()
        .filter(|meter| meter.calls > 0)
        .map(|meter| Figures {
            name: meter.name.clone(),
            rows_per_second: meter.rows as f64 / meter.busy.as_secs_f64(),
            latency_seconds: Some(meter.busy.as_secs_f64() / meter.calls as f64),
            delay_rows: meter.delay,
            multiply_adds_per_row: meter.multiply_adds,
            ..Figures::default()
        });
    let rows = meters.iter().map(|meter| meter.rows).max().unwrap_or(0);
    let whole = Figures {
        name: "the whole graph".into(),
        rows_per_second: rows as f64 / elapsed.as_secs_f64(),
        ..Figures::default()
    };
    stages.chain([whole]).collect()
}

pub fn table(peak: f64, results: &[Figures]) -> String {
    let heading = [
        "",
        "Million rows/s",
        "Latency, µs",
        "99%",
        "Delay, rows",
        "% of peak",
    ]
    .map(String::from);
    let row = |figures: &Figures| {
        let numbers = [
            Some(figures.rows_per_second / 1e6),
            figures.latency_seconds.map(|seconds| seconds * 1e6),
            figures.latency_99_seconds.map(|seconds| seconds * 1e6),
            figures.delay_rows.map(|rows| rows as f64),
            figures.share_of_peak.map(|share| (100.0 * share).round()),
        ];
        let numbers = numbers.map(|number| figure(number.unwrap_or(f64::NAN)));
        [printable(&figures.name, 60)]
            .into_iter()
            .chain(numbers)
            .collect()
    };
    let cells = Vec::from_iter([heading.into()].into_iter().chain(results.iter().map(row)));
    format!(
        "{}, with a peak of {} billion multiply-adds a second on one core\n\n{}",
        recede::instruction_set(),
        figure(peak / 1e9),
        aligned(&cells)
    )
}
