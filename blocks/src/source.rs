//! The block that streams columns of a table into a graph.

use std::time::Duration;

use futuresdr::runtime::dev::prelude::BufferWriter;
use futuresdr::runtime::dev::prelude::{
    Block, BlockMeta, CpuBufferWriter, DefaultCpuWriter, Kernel, MessageOutputs, WorkIo,
};
use recede::Real;

use crate::runtime::conclude;
use crate::table::{Batch, Clock, Flow};
use crate::{Error, Item, Result, Stamps, Table, Timing, ports};

/// The most rows that are read before any is sent on.
const BATCH: usize = 4096;

/// Streams a [`Table`]. Each port of `outputs` carries one group of columns, frame by frame.
///
/// It sends rows as soon as they can be read, and adds no tags. At a bad row it sends the rows
/// before it, and the graph fails with the line and the cause.
#[derive(Block)]
#[blocking]
pub struct TableSource<T: Real + Item> {
    #[output]
    outputs: Vec<DefaultCpuWriter<T>>,
    #[output]
    times: Vec<DefaultCpuWriter<f64>>,
    widths: Vec<usize>,
    table: Table,
    batch: Batch,
    stamps: Vec<Stamps>,
    skip: u64,
    remaining: u64,
}

impl<T: Real + Item> TableSource<T> {
    /// A source with a port for each group of column numbers, counted from 0.
    pub fn new(table: Table, groups: &[Vec<usize>]) -> Result<Self> {
        if groups.is_empty() || groups.iter().any(Vec::is_empty) {
            return Err(Error::input(table.name(), "no column was chosen"));
        }
        let columns = groups.concat();
        columns
            .iter()
            .try_for_each(|&column| table.column(column).map(drop))?;
        Ok(Self {
            outputs: groups
                .iter()
                .map(|group| ports::writer(group.len()))
                .collect(),
            times: Vec::new(),
            widths: groups.iter().map(Vec::len).collect(),
            table,
            batch: Batch::new(columns),
            stamps: Vec::new(),
            skip: 0,
            remaining: u64::MAX,
        })
    }

    /// Sends only `count` rows, from row `start` on.
    #[must_use]
    pub fn with_rows(self, start: u64, count: u64) -> Self {
        Self {
            skip: start,
            remaining: count,
            ..self
        }
    }

    /// Says which column is the time, and what its stamps are for.
    ///
    /// If they are [followed](Timing::Followed), the port `times[0]` carries the time of each row
    /// since the first, for the `time` port of an estimator.
    pub fn set_time(&mut self, column: usize, timing: Timing) -> Result<()> {
        self.batch.clock = Some(Clock::new(column, self.table.column(column)?, timing));
        self.times = Vec::from_iter((timing == Timing::Followed).then(|| ports::writer(1)));
        Ok(())
    }

    /// The text of the time column, for one [`TableSink`](crate::TableSink).
    pub fn stamps(&mut self) -> Stamps {
        let stamps = Stamps::default();
        self.stamps.push(stamps.clone());
        stamps
    }

    /// The table that it reads.
    pub fn table(&self) -> &Table {
        &self.table
    }

    /// The first `rows` of the table, port by port, and then their times if those are followed. They
    /// are kept, and still sent when it runs.
    ///
    /// From a slow pipe it makes do with fewer, once it has 100 and has waited for `patience`.
    pub fn peek(&mut self, rows: usize, patience: Duration) -> Result<Vec<Vec<f64>>> {
        let mut batch = self.batch.clone();
        self.table.peek(&mut batch, rows, patience)?;
        let mut ports = vec![Vec::new(); self.widths.len()];
        let mut values = batch.values.iter();
        for _ in 0..batch.rows() {
            for (frames, &width) in ports.iter_mut().zip(&self.widths) {
                frames.extend(values.by_ref().take(width));
            }
        }
        ports.extend((!self.times.is_empty()).then_some(batch.times));
        Ok(ports)
    }

    fn pump(&mut self, io: &mut WorkIo) -> Result<()> {
        let ports = self.outputs.iter_mut().zip(&self.widths);
        let times = self.times.iter_mut().map(|port| port.slice().len());
        let room = ports
            .map(|(port, width)| port.slice().len() / width)
            .chain(times)
            .min();
        let wanted = match self.skip {
            0 => self.remaining.min(room.unwrap_or(0) as u64),
            skip => skip,
        };
        io.finished = self.remaining == 0;
        if wanted == 0 {
            return Ok(());
        }
        let flow = self
            .table
            .read(&mut self.batch, wanted.min(BATCH as u64) as usize);
        let rows = self.batch.rows();
        if self.skip > 0 {
            self.skip -= rows as u64;
        } else {
            self.stamps
                .iter()
                .for_each(|stamps| stamps.push(&self.batch.stamps));
            self.send(rows);
        }
        io.finished |= flow? == Flow::Ended;
        io.call_again = true;
        Ok(())
    }

    fn send(&mut self, rows: usize) {
        let mut first = 0;
        for (port, &width) in self.outputs.iter_mut().zip(&self.widths) {
            let frames = &mut port.slice()[..rows * width];
            if self.widths.len() == 1 {
                convert(frames, &self.batch.values);
            } else {
                let rows = self.batch.values.chunks_exact(self.batch.columns.len());
                for (frame, row) in frames.chunks_exact_mut(width).zip(rows) {
                    convert(frame, &row[first..]);
                }
            }
            port.produce(rows * width);
            first += width;
        }
        for port in &mut self.times {
            port.slice()[..rows].copy_from_slice(&self.batch.times);
            port.produce(rows);
        }
        self.remaining -= rows as u64;
    }
}

fn convert<T: Real>(frames: &mut [T], values: &[f64]) {
    for (sample, &value) in frames.iter_mut().zip(values) {
        *sample = T::from_f64(value);
    }
}

#[doc(hidden)]
impl<T: Real + Item> Kernel for TableSource<T> {
    async fn work(
        &mut self,
        io: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
    ) -> futuresdr::runtime::Result<()> {
        let outcome = self.pump(io);
        conclude(io, outcome)
    }
}
