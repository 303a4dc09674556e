//! Blocks that join a running graph to an application's own threads.

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender};
use futuresdr::runtime::dev::prelude::{
    Block, BlockMeta, BufferReader, BufferWriter, CpuBufferReader, CpuBufferWriter,
    DefaultCpuReader, DefaultCpuWriter, Kernel, MessageOutputs, WorkIo,
};

use crate::context::is_ending;
use crate::wakes::then_wake;
use crate::{Item, ports};

/// How long a block waits for its channel before it looks whether its graph has ended.
const PATIENCE: std::time::Duration = std::time::Duration::from_millis(100);

/// Streams the items that arrive on a channel, in batches of any size, and ends when its senders
/// are gone. With a bounded channel, a sender that is too quick has to wait.
///
/// ```
/// use futuresdr::prelude::{Flowgraph, connect};
/// use recede::{Model, Ufir};
/// use recede_blocks::crossbeam_channel::bounded;
/// use recede_blocks::{ChannelSink, ChannelSource, Runtime, StageBlock};
///
/// let ((samples, receiver), (sender, means)) = (bounded(16), bounded(16));
/// let (source, sink) = (ChannelSource::<f64>::new(receiver), ChannelSink::<f64>::new(sender, 1));
/// let mean = StageBlock::<f64>::new(Ufir::new(2).design(&Model::polynomial(0).build()?)?.stage());
/// let (mut graph, runtime) = (Flowgraph::new(), Runtime::new());
/// connect!(graph, source > mean > sink);
/// let running = runtime.start(graph)?;
///
/// for (sample, mean) in [(2.0, 2.0), (4.0, 3.0)] {
///     samples.send(vec![sample])?;
///     assert!((means.recv()?[0] - mean).abs() < 1e-12);
/// }
/// drop(samples);
/// running.wait()?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Block)]
#[blocking]
pub struct ChannelSource<T: Item> {
    #[output]
    output: DefaultCpuWriter<T>,
    receiver: Receiver<Vec<T>>,
    batch: Vec<T>,
    sent: usize,
    /// Once the graph is told to end: how many batches had arrived by then, and are still to go.
    left: Option<usize>,
}

impl<T: Item> ChannelSource<T> {
    /// A source of what `receiver` receives.
    pub fn new(receiver: Receiver<Vec<T>>) -> Self {
        Self {
            output: ports::writer(1),
            receiver,
            batch: Vec::new(),
            sent: 0,
            left: None,
        }
    }
}

#[doc(hidden)]
impl<T: Item> Kernel for ChannelSource<T> {
    async fn work(
        &mut self,
        io: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
    ) -> futuresdr::runtime::Result<()> {
        if self.sent == self.batch.len() {
            self.left = self
                .left
                .or_else(|| is_ending().then(|| self.receiver.len()));
            if self.left == Some(0) {
                io.finished = true;
                return Ok(());
            }
            self.left = self.left.map(|left| left - 1);
            match self.receiver.recv_timeout(PATIENCE) {
                Ok(batch) => (self.batch, self.sent) = (batch, 0),
                Err(error) => io.finished = error == RecvTimeoutError::Disconnected,
            }
        }
        let (room, waiting) = (self.output.slice(), &self.batch[self.sent..]);
        let count = room.len().min(waiting.len());
        room[..count].copy_from_slice(&waiting[..count]);
        io.call_again = count == waiting.len();
        then_wake(|| self.output.produce(count));
        self.sent += count;
        Ok(())
    }
}

/// Sends a stream to a channel, in batches of whole frames, and ignores tags.
///
/// A full channel holds the graph up. It closes the channel when the stream ends, and ends quietly
/// when the receivers are gone.
#[derive(Block)]
#[blocking]
pub struct ChannelSink<T: Item> {
    #[input]
    input: DefaultCpuReader<T>,
    sender: Option<Sender<Vec<T>>>,
    width: usize,
}

impl<T: Item> ChannelSink<T> {
    /// A sink for frames of `width` items.
    pub fn new(sender: Sender<Vec<T>>, width: usize) -> Self {
        Self {
            input: ports::reader(width),
            sender: Some(sender),
            width: width.max(1),
        }
    }
}

#[doc(hidden)]
impl<T: Item> Kernel for ChannelSink<T> {
    async fn work(
        &mut self,
        io: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
    ) -> futuresdr::runtime::Result<()> {
        io.finished = self.input.finished();
        let items = self.input.slice();
        let count = if io.finished {
            items.len()
        } else {
            items.len() / self.width * self.width
        };
        if let Some(sender) = self.sender.as_ref().filter(|_| count > 0) {
            io.finished |= sender.send(items[..count].to_vec()).is_err();
        }
        then_wake(|| self.input.consume(count));
        Ok(())
    }

    async fn deinit(
        &mut self,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
    ) -> futuresdr::runtime::Result<()> {
        self.sender = None;
        Ok(())
    }
}
