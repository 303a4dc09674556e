use std::io::Write;
use std::sync::{Arc, Mutex};

use recede_io::{Destination, Format, Losses, Reader, Result, Table, TableOptions, Timing, Writer};

/// A table in a file of its own.
pub struct Opened {
    pub table: Table,
    _file: tempfile::NamedTempFile,
}

pub fn open_with(
    bytes: impl AsRef<[u8]>,
    change: impl FnOnce(&mut TableOptions),
) -> Result<Opened> {
    let (mut file, mut options) = (
        tempfile::NamedTempFile::new().unwrap(),
        TableOptions::default(),
    );
    file.write_all(bytes.as_ref()).unwrap();
    change(&mut options);
    Ok(Opened {
        table: Table::open(file.path(), Format::CSV, 1, options)?,
        _file: file,
    })
}

#[track_caller]
pub fn open(bytes: impl AsRef<[u8]>) -> Opened {
    open_with(bytes, |_| {}).unwrap()
}

pub fn lines(count: usize, line: impl Fn(usize) -> String) -> String {
    (0..count).map(|k| line(k) + "\n").collect()
}

/// One column as an estimator gets it, and what a writer makes of it.
#[derive(Debug, Default)]
pub struct Read {
    pub values: Vec<f64>,
    pub times: Vec<f64>,
    pub written: String,
    pub losses: Losses,
}

impl Read {
    /// The steps between its times, rounded to a nanosecond.
    pub fn steps(&self) -> Vec<f64> {
        self.times
            .windows(2)
            .map(|pair| ((pair[1] - pair[0]) * 1e9).round() / 1e9)
            .collect()
    }
}

#[derive(Clone, Default)]
struct Shared(Arc<Mutex<Vec<u8>>>);

impl Write for Shared {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        self.0.lock().unwrap().write(bytes)
    }

    fn flush(&mut self) -> std::io::Result<()> {
        Ok(())
    }
}

impl Opened {
    pub fn read(self, column: &str) -> Result<Read> {
        self.read_within(column, None)
    }

    pub fn read_within(mut self, column: &str, window: Option<f64>) -> Result<Read> {
        self.table.sort_by_time(window);
        let (column, time) = (self.table.find(column)?, self.table.time_column());
        let (mut reader, output) = (
            Reader::new(&mut self.table, vec![column])?,
            Shared::default(),
        );
        let mut writer = Writer::new(
            Destination::from_writer("", output.clone(), Format::CSV)?,
            vec!["y".into()],
        )?;
        if let Some(time) = time {
            reader.set_time(time, Timing::Followed)?;
            writer = writer.with_stamps("t", reader.stamps());
        }
        let mut read = Read::default();
        while !reader.is_finished() {
            let batch = reader.read(777)?;
            read.values.extend(&batch.values);
            read.times.extend(&batch.times);
            writer.write(&batch.values)?;
        }
        writer.finish()?;
        let written = String::from_utf8(output.0.lock().unwrap().clone()).unwrap();
        Ok(Read {
            written,
            losses: reader.losses(),
            ..read
        })
    }
}

/// The message with which a column cannot be read.
#[track_caller]
pub fn refusal(bytes: impl AsRef<[u8]>, column: &str) -> String {
    open_with(bytes, |_| {})
        .and_then(|opened| opened.read(column))
        .unwrap_err()
        .to_string()
}
