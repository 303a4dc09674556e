//! What the targets do with whatever their parser accepted.

use std::io::Cursor;
use std::time::Duration;

use recede::{Blueprint, Chunk, Design, Model, Port};
use recede_io::{Destination, Dialect, Format, Reader, Table, Timing, Writer};

const ROWS: usize = 12;

/// Reads a table from bytes.
pub fn read_bytes(bytes: Vec<u8>) {
    read(Table::from_reader(
        "",
        Cursor::new(bytes),
        Format::CSV,
        1,
        Dialect::default(),
    ));
}

/// Reads the numeric columns of a table, its time and its series, and writes them, as the command would.
pub fn read(table: recede_io::Result<Table>) -> Option<()> {
    let mut table = table.ok()?;
    let (columns, time) = (table.columns(), table.time_column());
    let is_data = |&at: &usize| columns[at].is_numeric() && !columns[at].is_counter();
    let numeric = Vec::from_iter((0..columns.len()).filter(is_data).take(8));
    let keys = table.series_columns(time, &[]).ok()?;
    if !keys.is_empty() {
        table.split_by(&keys).ok()?;
    }
    table.sort_by_time((numeric.len() % 2 == 1).then_some(10.0));
    time.and_then(|time| table.time_axis(time));
    let _unless_faulty = table.peek(
        &numeric,
        time.map(|time| (time, Timing::Even)),
        50,
        Duration::MAX,
    );

    let nowhere = Destination::from_writer("", std::io::sink(), Format::CSV).ok()?;
    let writer = Writer::new(nowhere, vec!["y".into(); numeric.len()]).ok()?;
    let mut reader = Reader::new(table, numeric).ok()?.with_rows(0, 2000);
    time.map(|time| reader.set_time(time, Timing::Followed));
    let mut writer = writer.with_stamps("t", reader.stamps());
    while !reader.is_finished() {
        writer.write(&reader.read(64).ok()?.values).ok()?;
    }
    writer.finish().ok()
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
