//! What the targets do with whatever their parser accepted.

use std::time::Duration;

use recede::{Blueprint, Chunk, Design, Model, Port};
use recede_io::{Table, Timing};

const ROWS: usize = 12;

/// Reads the numeric columns of a table and its time, as the command would.
pub fn read(table: recede_io::Result<Table>) -> Option<()> {
    let mut table = table.ok()?;
    let (columns, time) = (table.columns(), table.time_column());
    let is_data = |&at: &usize| columns[at].is_numeric() && !columns[at].is_counter();
    let numeric = Vec::from_iter((0..columns.len()).filter(is_data).take(8));
    time.and_then(|time| table.time_axis(time));
    let time = time.map(|time| (time, Timing::Followed));
    table
        .peek(&numeric, time, 2000, Duration::MAX)
        .ok()
        .map(drop)
}

/// Designs a stage, and runs a few rows through it.
pub fn run(blueprint: &str, model: &Model) -> Option<()> {
    let design: Design = blueprint.parse::<Blueprint>().ok()?.design(model).ok()?;
    let mut stage = design.stage::<f64>();
    let ports = stage.ports().clone();
    let (output, widest) = (
        ports.outputs().first()?,
        ports.inputs().iter().map(Port::width).max(),
    );
    let samples = Vec::from_iter((0..ROWS * widest.unwrap_or(0)).map(|k| (k * k % 7) as f64));
    let mut rows = vec![0.0; ROWS * output.width()];
    let mut chunk = Chunk::empty().with_output(output.name(), &mut rows);
    for port in ports.inputs().iter().filter(|port| !port.is_optional()) {
        chunk = chunk.with_input(port.name(), &samples[..ROWS * port.width()]);
    }
    stage.process(chunk).ok()?;
    stage
        .flush(Chunk::empty().with_output(output.name(), &mut rows))
        .ok()
        .map(drop)
}
