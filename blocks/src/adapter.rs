//! The one adapter that turns any stage into a FutureSDR block.

use std::panic::{AssertUnwindSafe, catch_unwind};

// The derive macro cannot describe ports that are optional or known only at run time.
use futuresdr::runtime::__private::KernelInterface;
use futuresdr::runtime::dev::prelude::{
    BlockId, BlockInbox, BlockMeta, BufferReader, BufferWriter, DefaultCpuReader, DefaultCpuWriter,
    Kernel, MessageOutputs, Pmt, PortId, WorkIo,
};
use futuresdr::runtime::{BlockPortCtx, Error as RuntimeError};
use recede::{Chunk, Event, Port, Stage};

use crate::context::{conclude, is_ending, report};
use crate::message::answer;
use crate::ports::{Inlet, Outlet, Reading, RowTags};
use crate::{Error, EventCounts, Item, Result};

/// Any [`Stage`] as a block, with input items `I` and output items `O`.
///
/// - **Ports** have the stage's names. A frame is so many items in a row. An optional port may
///   stay unconnected, and is then not computed.
/// - **It waits** for one frame on each input and room for one on each output. The stage keeps
///   its own history, so a horizon may be far longer than any buffer.
/// - **Tags** leave on every output, on the first item of the row that they came in on, whatever
///   the lag. An [`Event`] becomes a `Tag::NamedF32` on its row. A warning is logged, once.
/// - **When an input ends,** the stage is flushed before the block finishes.
/// - **The message port `retune`** takes inline settings as a `Pmt::String`, such as
///   `Q=1e-3,R=0.1`. It answers `Pmt::Ok`, or the reason for a refusal as a `Pmt::String`.
///
/// ```
/// use futuresdr::blocks::{VectorSink, VectorSource};
/// use futuresdr::prelude::{Flowgraph, connect};
/// use recede::Kalman;
/// use recede_blocks::{Runtime, StageBlock};
///
/// let filter = StageBlock::<f32>::new(Kalman::new().design(&"A=1,C=1,Q=0,R=4".parse()?)?.stage());
/// let (source, deviations) = (VectorSource::<f32>::new(vec![7.0; 4]), VectorSink::<f32>::new(4));
///
/// let mut graph = Flowgraph::new();
/// connect!(graph, source > filter; filter.sd > deviations);
/// let graph = Runtime::new().run(graph)?;
/// assert_eq!(deviations.get(&graph)?.items()[3], 1.0);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct StageBlock<I: Item, O: Item<Real = I::Real> = I> {
    stage: Box<dyn Stage<I::Real>>,
    inlets: Vec<Inlet<I>>,
    time: Inlet<f64>,
    outlets: Vec<Outlet<O>>,
    /// What FutureSDR gave the ports, for those that are added later.
    binding: Option<(BlockId, BlockInbox)>,
    tags: RowTags,
    events: Vec<Event>,
    read: u64,
    written: u64,
    flushing: bool,
    name: Option<String>,
    counts: EventCounts,
}

impl<I: Item, O: Item<Real = I::Real>> StageBlock<I, O> {
    /// Wraps a stage.
    pub fn new(stage: impl Stage<I::Real> + 'static) -> Self {
        let ports = stage.ports();
        let samples = ports
            .inputs()
            .iter()
            .filter(|port| port.name() != Port::TIME);
        let outlet = |port: &Port| Outlet::writing(port.name(), Some(port));
        Self {
            inlets: samples
                .map(|port| Inlet::reading(port.name(), Some(port)))
                .collect(),
            time: Inlet::reading(Port::TIME, ports.input(Port::TIME).ok()),
            outlets: ports.outputs().iter().map(outlet).collect(),
            stage: Box::new(stage),
            binding: None,
            tags: RowTags::new(),
            events: Vec::new(),
            read: 0,
            written: 0,
            flushing: false,
            name: None,
            counts: EventCounts::default(),
        }
    }

    /// Gives it a name, with which its errors and warnings then start.
    #[must_use]
    pub fn named(mut self, name: &str) -> Self {
        self.name = Some(name.into());
        self
    }

    /// A view of the counts of its events, which stays valid while it runs and after.
    pub fn event_counts(&self) -> EventCounts {
        self.counts.clone()
    }

    /// The input port of this name. If the stage has none, a graph that uses it fails to start.
    pub fn input_named(&mut self, name: &'static str) -> &mut DefaultCpuReader<I> {
        let index = self.inlets.iter().position(|inlet| inlet.name == name);
        let index = index.unwrap_or_else(|| {
            self.inlets.push(Inlet::reading(name, None));
            self.bind();
            self.inlets.len() - 1
        });
        &mut self.inlets[index].buffer
    }

    /// The output port of this name. If the stage has none, a graph that uses it fails to start.
    pub fn output_named(&mut self, name: &'static str) -> &mut DefaultCpuWriter<O> {
        let index = self.outlets.iter().position(|outlet| outlet.name == name);
        let index = index.unwrap_or_else(|| {
            self.outlets.push(Outlet::writing(name, None));
            self.bind();
            self.outlets.len() - 1
        });
        &mut self.outlets[index].buffer
    }

    /// The port [`Port::TIME`], for `connect!`.
    pub fn time(&mut self) -> &mut DefaultCpuReader<f64> {
        &mut self.time.buffer
    }

    fn bind(&mut self) {
        let Some((id, inbox)) = self.binding.clone() else {
            return;
        };
        for inlet in all(&mut self.inlets, &mut self.time) {
            let name = inlet.name();
            inlet.reader().init(id, name.into(), inbox.clone());
        }
        for outlet in &mut self.outlets {
            outlet.buffer.init(id, outlet.name.into(), inbox.clone());
        }
    }

    /// Moves as many rows as the buffers allow.
    fn pump(&mut self, io: &mut WorkIo) -> Result<()> {
        let (mut waiting, mut is_source) = (usize::MAX, true);
        for inlet in connected(&mut self.inlets, &mut self.time) {
            let (rows, _) = inlet.waiting();
            self.flushing |= rows == 0 && inlet.reader().finished();
            (waiting, is_source) = (waiting.min(rows), false);
        }
        let outlets = self.outlets.iter_mut().filter(|outlet| outlet.is_used);
        let room = outlets.map(Outlet::room).min().unwrap_or(usize::MAX);
        let rows = if self.flushing {
            room
        } else {
            room.min(waiting)
        };
        if rows == 0 {
            return Ok(());
        }

        // A stage whose delay varies needs all the room there is, to catch up.
        let outcome = self.call_stage(
            rows,
            if self.stage.delay().is_none() {
                room
            } else {
                rows
            },
        );
        if let Err(Error::Stage(recede::Error::Diverged { row, .. })) = outcome {
            self.produce((row.saturating_sub(self.written) as usize).min(rows));
        }
        let written = outcome?;
        if !self.flushing {
            for inlet in connected(&mut self.inlets, &mut self.time) {
                inlet.consume(self.read, rows, &mut self.tags);
            }
            self.read += rows as u64;
        }
        self.produce(written);

        io.call_again = true;
        if written == 0 && self.flushing {
            io.finished = true;
            return self.check_nothing_is_left();
        }
        self.flushing |= is_source && (written == 0 || is_ending());
        Ok(())
    }

    fn call_stage(&mut self, rows: usize, room: usize) -> Result<usize> {
        let mut chunk = Chunk::empty().with_events(&mut self.events);
        for outlet in self.outlets.iter_mut().filter(|outlet| outlet.is_used) {
            chunk = chunk.with_output(outlet.name, outlet.frames(room));
        }
        if self.flushing {
            return Ok(self.stage.flush(chunk)?);
        }
        for inlet in self.inlets.iter_mut().filter(|inlet| inlet.is_used) {
            chunk = chunk.with_input(inlet.name, inlet.frames(rows));
        }
        if self.time.is_used {
            chunk = chunk.with_time(self.time.frames(rows));
        }
        Ok(self.stage.process(chunk)?)
    }

    fn produce(&mut self, rows: usize) {
        for event in self.events.drain(..) {
            if let Some(tag) = self.counts.take(&event, self.name.as_deref()) {
                self.tags
                    .entry(event.row.max(self.written))
                    .or_default()
                    .push(tag);
            }
        }
        for outlet in self.outlets.iter_mut().filter(|outlet| outlet.is_used) {
            outlet.produce(self.written, rows, &self.tags);
        }
        self.written += rows as u64;
        while let Some(sent) = self
            .tags
            .first_entry()
            .filter(|tags| *tags.key() < self.written)
        {
            sent.remove();
        }
    }

    fn check_nothing_is_left(&mut self) -> Result<()> {
        for inlet in connected(&mut self.inlets, &mut self.time) {
            if let (0, items @ 1..) = inlet.waiting()
                && inlet.reader().finished()
            {
                let problem = format!("ended inside row {}, after {items} of its items", self.read);
                return Err(recede::Error::port(inlet.name(), problem).into());
            }
        }
        Ok(())
    }

    fn retune(&mut self, message: &Pmt) -> Pmt {
        answer(message, |text| {
            text.parse()
                .and_then(|settings| self.stage.retune(&settings))
        })
    }
}

/// The methods through which `connect!` finds a port by its name.
macro_rules! port_methods {
    ($find:ident -> $buffer:ty: $($method:ident = $name:ident),*) => {
        impl<I: Item, O: Item<Real = I::Real>> StageBlock<I, O> {$(
            #[doc = concat!("The port [`Port::", stringify!($name), "`], for `connect!`.")]
            pub fn $method(&mut self) -> &mut $buffer {
                self.$find(Port::$name)
            }
        )*}
    };
}

port_methods!(input_named -> DefaultCpuReader<I>: input = INPUT, control = CONTROL, reference = REFERENCE,
    transition = TRANSITION, observation = OBSERVATION, measurement_sd = MEASUREMENT_SD, gain = GAIN, addend = ADDEND,
    truth_in = TRUTH, covariance_in = COVARIANCE);
port_methods!(output_named -> DefaultCpuWriter<O>:
    output = OUTPUT, sd = SD, fitted = FITTED, fitted_sd = FITTED_SD, residual = RESIDUAL,
    innovation = INNOVATION, adapted = ADAPTED, covariance = COVARIANCE, change = CHANGE, truth = TRUTH, bounds = BOUNDS);

fn all<'a, I: Item>(
    inlets: &'a mut [Inlet<I>],
    time: &'a mut Inlet<f64>,
) -> impl Iterator<Item = &'a mut dyn Reading> {
    let samples = inlets.iter_mut().map(|inlet| inlet as &mut dyn Reading);
    samples.chain([time as &mut dyn Reading])
}

fn connected<'a, I: Item>(
    inlets: &'a mut [Inlet<I>],
    time: &'a mut Inlet<f64>,
) -> impl Iterator<Item = &'a mut dyn Reading> {
    all(inlets, time).filter(|inlet| inlet.is_used())
}

#[doc(hidden)]
impl<I: Item, O: Item<Real = I::Real>> Kernel for StageBlock<I, O> {
    async fn init(
        &mut self,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
    ) -> futuresdr::runtime::Result<()> {
        self.inlets
            .iter_mut()
            .for_each(|inlet| inlet.is_used = inlet.is_connected());
        self.outlets
            .iter_mut()
            .for_each(|outlet| outlet.is_used = outlet.is_connected());
        self.time.is_used = self.time.is_connected();
        Ok(())
    }

    async fn work(
        &mut self,
        io: &mut WorkIo,
        _: &mut MessageOutputs,
        meta: &mut BlockMeta,
    ) -> futuresdr::runtime::Result<()> {
        // Under FutureSDR's own runtime, a block that panics leaves the run waiting for ever.
        let outcome = catch_unwind(AssertUnwindSafe(|| self.pump(io))).unwrap_or_else(|payload| {
            Err(Error::panic(
                meta.instance_name().unwrap_or("a stage"),
                &*payload,
            ))
        });
        let named = |cause| match &self.name {
            Some(name) => Error::Block {
                name: name.clone(),
                cause: Box::new(cause),
            },
            None => cause,
        };
        conclude(io, outcome.map_err(named))
    }
}

#[doc(hidden)]
impl<I: Item, O: Item<Real = I::Real>> KernelInterface for StageBlock<I, O> {
    fn is_blocking() -> bool {
        false
    }

    fn type_name() -> &'static str {
        "StageBlock"
    }

    fn stream_inputs(&self) -> Vec<String> {
        self.stage
            .ports()
            .inputs()
            .iter()
            .map(|port| port.name().into())
            .collect()
    }

    fn stream_outputs(&self) -> Vec<String> {
        self.stage
            .ports()
            .outputs()
            .iter()
            .map(|port| port.name().into())
            .collect()
    }

    fn stream_ports_init(&mut self, id: BlockId, inbox: BlockInbox) {
        self.binding = Some((id, inbox));
        self.bind();
    }

    fn stream_ports_validate(&self) -> Result<(), RuntimeError> {
        let inlets = self
            .inlets
            .iter()
            .map(|inlet| inlet.check(inlet.is_connected()));
        let outlets = self
            .outlets
            .iter()
            .map(|outlet| outlet.check(outlet.is_connected()));
        let mut checks = inlets
            .chain(outlets)
            .chain([self.time.check(self.time.is_connected())]);
        checks.try_for_each(|check| check).map_err(|error| {
            let text = error.to_string();
            report(error.into());
            RuntimeError::ValidationError(text)
        })
    }

    fn stream_input_finish(&mut self, port: PortId) -> Result<(), RuntimeError> {
        self.stream_input(&port).map(BufferReader::finish)
    }

    async fn stream_ports_notify_finished(&mut self) {
        for inlet in self.inlets.iter_mut().filter(|inlet| inlet.is_connected()) {
            inlet.buffer.notify_finished().await;
        }
        if self.time.is_connected() {
            self.time.buffer.notify_finished().await;
        }
        for outlet in self
            .outlets
            .iter_mut()
            .filter(|outlet| outlet.is_connected())
        {
            outlet.buffer.notify_finished().await;
        }
    }

    fn stream_input(&mut self, port: &PortId) -> Result<&mut dyn BufferReader, RuntimeError> {
        let inlet = all(&mut self.inlets, &mut self.time).find(|inlet| inlet.name() == port.name());
        inlet.map(Reading::reader).ok_or_else(|| no_such(port))
    }

    fn connect_stream_output(
        &mut self,
        port: &PortId,
        reader: &mut dyn BufferReader,
    ) -> Result<(), RuntimeError> {
        let outlet = self
            .outlets
            .iter_mut()
            .find(|outlet| outlet.name == port.name());
        outlet
            .ok_or_else(|| no_such(port))?
            .buffer
            .connect_dyn(reader)
    }

    fn message_inputs() -> &'static [&'static str] {
        &["retune"]
    }

    fn message_outputs() -> &'static [&'static str] {
        &[]
    }

    async fn call_handler(
        &mut self,
        _: &mut WorkIo,
        _: &mut MessageOutputs,
        _: &mut BlockMeta,
        port: PortId,
        message: Pmt,
    ) -> Result<Pmt, RuntimeError> {
        match port.name() {
            "retune" => Ok(self.retune(&message)),
            _ => Err(RuntimeError::InvalidMessagePort(BlockPortCtx::None, port)),
        }
    }
}

fn no_such(port: &PortId) -> RuntimeError {
    RuntimeError::InvalidStreamPort(BlockPortCtx::None, port.clone())
}
