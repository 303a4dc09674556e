//! FutureSDR's runtime, set up so that nothing listens, logs stay off standard output, and a
//! failure reaches the caller with its cause.
//!
//! FutureSDR only logs a block's error, and then terminates every block, which drops the rows in
//! flight. So here each block runs with a slot for the first failure of its graph. One of our
//! blocks that fails fills the slot and finishes as at the end of a stream, and the rows before
//! the failure arrive.

use std::future::Future;
use std::net::SocketAddr;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex};

use futuresdr::futures::FutureExt;
use futuresdr::runtime::channel::mpsc::{self, Sender};
use futuresdr::runtime::channel::oneshot;
use futuresdr::runtime::dev::{Block, MaybeSend};
use futuresdr::runtime::scheduler::{Scheduler, SmolScheduler, Task};
use futuresdr::runtime::{
    BlockId, Flowgraph, FlowgraphHandle, FlowgraphMessage, RunningFlowgraph, config,
};

use crate::Result;
use crate::context::{Slot, lock};
use crate::log::show_warnings;

/// Runs flowgraphs, of our blocks and FutureSDR's alike.
///
/// Unlike FutureSDR's own, it opens no port unless asked, returns the cause when a
/// block fails, and ends the run when any block panics. Unless the program has set a `tracing`
/// subscriber, warnings go to standard error.
pub struct Runtime {
    inner: futuresdr::runtime::Runtime<Supervisor>,
    /// Held while a graph starts, so that it gets its own slot.
    starting: Mutex<()>,
    ending: Arc<AtomicBool>,
}

impl Runtime {
    /// A runtime with a thread for each core.
    pub fn new() -> Self {
        Self::with(None, SmolScheduler::default())
    }

    /// A runtime with so many threads, but at least one. Sources and sinks that may wait have their own.
    ///
    /// One thread does the most for its time, since no sample then travels between cores.
    pub fn with_threads(threads: usize) -> Self {
        Self::with(None, SmolScheduler::new(threads.max(1), false))
    }

    /// A runtime that serves FutureSDR's REST interface at `address`. That interface has no
    /// authentication, and accepts requests from any web page.
    pub fn with_control_port(address: SocketAddr) -> Self {
        Self::with(Some(address), SmolScheduler::default())
    }

    fn with(control_port: Option<SocketAddr>, threads: SmolScheduler) -> Self {
        // FutureSDR reads these from a global, so two runtimes must not be made at once.
        static CONFIGURING: Mutex<()> = Mutex::new(());
        let _only_one = CONFIGURING.lock();
        show_warnings();
        config::set("ctrlport_enable", control_port.is_some());
        if let Some(address) = control_port {
            config::set("ctrlport_bind", address.to_string());
        }
        Self {
            inner: futuresdr::runtime::Runtime::with_scheduler(Supervisor {
                threads,
                next: Arc::default(),
            }),
            starting: Mutex::new(()),
            ending: Arc::default(),
        }
    }

    /// A flag that ends every graph of this runtime at its sources, once it is set. The rows that
    /// have arrived go through, and the tails are flushed. It suits a signal handler.
    ///
    /// FutureSDR's own sources do not look at it.
    pub fn end_flag(&self) -> Arc<AtomicBool> {
        Arc::clone(&self.ending)
    }

    /// Does the work before a run, such as [`TableSource::peek`](crate::TableSource::peek), so that
    /// the [end flag](Self::end_flag) also ends its waits for live rows.
    pub fn prepare<T>(&self, work: impl FnOnce() -> T) -> T {
        Slot::new(self.end_flag()).around(work)
    }

    /// Runs a graph to its end, and gives it back.
    pub fn run(&self, graph: Flowgraph) -> Result<Flowgraph> {
        self.start(graph)?.wait()
    }

    /// Starts a graph, and returns while it runs.
    pub fn start(&self, graph: Flowgraph) -> Result<Running<'_>> {
        let _only_one = self.starting.lock();
        let failure = Slot::new(self.end_flag());
        *lock(&self.inner.scheduler().next) = failure.clone();
        match self.inner.start(graph) {
            Ok(graph) => Ok(Running {
                graph,
                failure,
                _runtime: self,
            }),
            Err(generic) => Err(failure.take().unwrap_or(generic.into())),
        }
    }
}

impl Default for Runtime {
    fn default() -> Self {
        Self::new()
    }
}

/// A flowgraph that has been started.
#[must_use = "dropping it cancels the graph"]
pub struct Running<'a> {
    graph: RunningFlowgraph,
    failure: Slot,
    _runtime: &'a Runtime,
}

impl Running<'_> {
    /// FutureSDR's handle, which sends messages to blocks.
    ///
    /// Its `stop` drops the rows in flight. To keep the tail, use [`Runtime::end_flag`].
    pub fn handle(&self) -> FlowgraphHandle {
        self.graph.handle()
    }

    /// Waits for the end, and gives the graph back.
    pub fn wait(self) -> Result<Flowgraph> {
        let ended = self.graph.wait();
        self.failure.take().map_or_else(|| Ok(ended?), Err)
    }
}

/// FutureSDR's default scheduler, with every block watched.
#[derive(Clone)]
struct Supervisor {
    threads: SmolScheduler,
    /// The slot of the graph that is starting.
    next: Arc<Mutex<Slot>>,
}

impl Supervisor {
    /// A sender that passes messages on to the graph, and a future that is ready at the first.
    fn relay(
        &self,
        graph: Sender<FlowgraphMessage>,
    ) -> (Sender<FlowgraphMessage>, impl Future + Clone + Send + use<>) {
        let ((sender, messages), (heard, first)) = (mpsc::channel(1), oneshot::channel::<()>());
        let forward = async move {
            let mut heard = Some(heard);
            while let Some(message) = messages.recv().await {
                drop(heard.take());
                let _unless_gone = graph.send(message).await;
            }
        };
        self.spawn(forward).detach();
        (sender, first.shared())
    }
}

impl Scheduler for Supervisor {
    fn run_flowgraph(
        &self,
        blocks: Vec<Box<dyn Block>>,
        graph: &Sender<FlowgraphMessage>,
    ) -> Vec<Task<(BlockId, Box<dyn Block>)>> {
        // FutureSDR tells the blocks to start one by one, and a block drops whatever it hears
        // before that. If a short source ends in between, its reader waits for ever. So every
        // block waits until the last one has answered.
        let (relay, all_were_told) = self.relay(graph.clone());
        let last = blocks.last().map(|block| block.id());
        let spawn = |mut block: Box<dyn Block>| {
            let is_last = Some(block.id()) == last;
            let graph = if is_last { &relay } else { graph }.clone();
            let (failure, all_were_told) = (lock(&self.next).clone(), all_were_told.clone());
            let (block_id, blocking) = (block.id(), block.is_blocking());
            let name = block
                .instance_name()
                .unwrap_or(block.type_name())
                .to_owned();
            let task = async move {
                if !is_last {
                    all_were_told.await;
                }
                if !failure.watch(&name, block.run(graph.clone())).await {
                    let _unless_gone = graph.send(FlowgraphMessage::BlockError { block_id }).await;
                }
                (block_id, block)
            };
            if blocking {
                self.spawn_blocking(task)
            } else {
                self.spawn(task)
            }
        };
        blocks.into_iter().map(spawn).collect()
    }

    fn spawn<T: MaybeSend + 'static>(
        &self,
        future: impl Future<Output = T> + MaybeSend + 'static,
    ) -> Task<T> {
        self.threads.spawn(future)
    }

    fn spawn_blocking<T: MaybeSend + 'static>(
        &self,
        future: impl Future<Output = T> + MaybeSend + 'static,
    ) -> Task<T> {
        self.threads.spawn_blocking(future)
    }
}
