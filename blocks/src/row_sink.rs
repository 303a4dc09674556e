//! The block that hands the rows of several streams to a function of the application's.

use futuresdr::runtime::dev::prelude::{
    Block, BlockMeta, BufferReader, CpuBufferReader, DefaultCpuReader, Kernel, MessageOutputs,
    WorkIo,
};

use crate::context::conclude;
use crate::wakes::then_wake;
use crate::{Item, Result, ports};

/// Some rows of a [`RowSink`].
#[non_exhaustive]
pub struct Rows<'a, T> {
    /// The frames of each port.
    pub frames: Vec<&'a [T]>,
    /// The time of each, if it takes times.
    pub times: &'a [f64],
    /// Whether they are the last.
    pub is_last: bool,
}

type Consumer<T> = dyn FnMut(Rows<'_, T>) -> Result<bool> + Send;

/// Gathers whole rows from the ports `inputs` and any `times[0]`, whatever their delays, and calls a function with them.
#[derive(Block)]
#[blocking]
pub struct RowSink<T: Item> {
    #[input]
    inputs: Vec<DefaultCpuReader<T>>,
    #[input]
    times: Vec<DefaultCpuReader<f64>>,
    /// The items in a frame of each port, and those that wait for the other ports.
    queues: Vec<(usize, Vec<T>)>,
    queued_times: Vec<f64>,
    consumer: Box<Consumer<T>>,
}

impl<T: Item> RowSink<T> {
    /// A sink with a port for each of these `widths`. The `consumer` returns whether it wants more.
    pub fn new(
        widths: &[usize],
        has_times: bool,
        consumer: impl FnMut(Rows<'_, T>) -> Result<bool> + Send + 'static,
    ) -> Self {
        Self {
            inputs: widths.iter().map(|&width| ports::reader(width)).collect(),
            times: Vec::from_iter(has_times.then(|| ports::reader(1))),
            queues: widths
                .iter()
                .map(|&width| (width.max(1), Vec::new()))
                .collect(),
            queued_times: Vec::new(),
            consumer: Box::new(consumer),
        }
    }

    fn pump(&mut self, io: &mut WorkIo) -> Result<()> {
        let samples = self
            .inputs
            .iter_mut()
            .zip(&mut self.queues)
            .map(|(port, (width, queue))| drain(port, queue, *width));
        let counts = Vec::from_iter(
            samples.chain(
                self.times
                    .iter_mut()
                    .map(|port| drain(port, &mut self.queued_times, 1)),
            ),
        );
        let rows = counts.iter().map(|&(rows, _)| rows).min().unwrap_or(0);
        let is_last = counts.contains(&(rows, true));
        if rows == 0 && !is_last {
            return Ok(());
        }
        let frames = self
            .queues
            .iter()
            .map(|(width, queue)| &queue[..rows * width])
            .collect();
        let timed = rows.min(self.queued_times.len());
        io.finished = !(self.consumer)(Rows {
            frames,
            times: &self.queued_times[..timed],
            is_last,
        })? || is_last;
        self.queues
            .iter_mut()
            .for_each(|(width, queue)| drop(queue.drain(..rows * *width)));
        self.queued_times.drain(..timed);
        Ok(())
    }
}

/// Moves what a port has into its queue. Returns the rows there, and whether those are all.
fn drain<I: Item>(
    port: &mut DefaultCpuReader<I>,
    queue: &mut Vec<I>,
    width: usize,
) -> (usize, bool) {
    let (has_ended, items) = (port.finished(), port.slice().len());
    queue.extend_from_slice(&port.slice()[..items]);
    then_wake(|| port.consume(items));
    (queue.len() / width, has_ended)
}

#[doc(hidden)]
impl<T: Item> Kernel for RowSink<T> {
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
