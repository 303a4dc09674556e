//! Many channels through one design.

use std::ops::Range;

use rayon::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::adaptive::LANES;
use crate::estimator::Plan;
use crate::plumbing::MAX_WIDTH;
use crate::values::within;
use crate::{
    AdaptiveDesign, Chunk, Design, Error, Event, Port, Ports, Real, Result, Settings, Stage,
};

/// The most rows that go through at once, and those that one thread then puts in their place.
const PIECE: usize = 1024;
const STRIP: usize = 64;

/// One estimator for each of many channels, as one stage.
///
/// It has the ports of the design, with the frames of the channels side by side. They share `time`.
/// FIR filters and constant gains are vectorised along time in each channel. `sslmswam`, whose
/// recursion is serial, is vectorised across the channels, if its model has no `B`, `Q` or `R`; it
/// then takes no `time`.
///
/// ```
/// use recede::{Bank, Estimator, Stage};
///
/// let design = "sslms:mu=0.5".parse::<Estimator>()?.design(&"A=1,C=1".parse()?)?;
/// let mut bank = Bank::new(&design, 2).threads(2).design()?.stage();
/// assert_eq!(bank.run(&[8.0, 80.0, 8.0, 80.0])?, [4.0, 40.0, 6.0, 60.0]);
/// # Ok::<(), recede::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Bank {
    single: Design,
    channels: usize,
    threads: usize,
}

impl Bank {
    /// For so many channels, on the caller's thread.
    pub fn new(design: &Design, channels: usize) -> Self {
        Self {
            single: design.clone(),
            channels,
            threads: 1,
        }
    }

    /// Gives each stage so many threads of its own, over which it spreads its channels.
    #[must_use]
    pub fn threads(self, threads: usize) -> Self {
        Self { threads, ..self }
    }

    /// Checks its sizes.
    pub fn design(&self) -> Result<Design> {
        let stage = self.single.stage::<f32>();
        let ports = stage.ports();
        if ports.inputs().is_empty() || stage.delay().is_none() {
            return Err(Error::setting(
                "a bank",
                "cannot hold a source, or a stage that keeps all its rows",
            ));
        }
        let widest = ports
            .inputs()
            .iter()
            .chain(ports.outputs())
            .map(Port::width)
            .fold(1, usize::max);
        within(
            "the channels of this bank",
            self.channels,
            1..=4096.min(MAX_WIDTH / widest),
        )?;
        within("threads", self.threads, 1..=1024)?;
        Ok(Design::new(self.clone()))
    }
}

impl Plan for Bank {
    fn boxed<T: Real>(&self) -> Box<dyn Stage<T>> {
        let lanes = self
            .single
            .downcast::<AdaptiveDesign>()
            .filter(|design| design.has_lanes());
        let size = if lanes.is_some() { LANES } else { 1 };
        let ranges = Vec::from_iter(
            (0..self.channels)
                .step_by(size)
                .map(|first| first..self.channels.min(first + size)),
        );
        let stage = |channels: &Range<usize>| {
            lanes.map_or_else(
                || self.single.stage(),
                |design| design.lanes(channels.len()),
            )
        };
        let (stages, single) = (
            Vec::from_iter(ranges.iter().map(stage)),
            stage(&(0..1)).ports().clone(),
        );
        let widen = |port: &Port| match port.name() {
            Port::TIME => port.clone(),
            _ => port.repeated(self.channels),
        };
        let buffers = |ports: &[Port], count: usize| {
            Vec::from_iter(
                ports
                    .iter()
                    .map(|port| vec![T::default(); PIECE * count * port.width()]),
            )
        };
        let group = |channels: Range<usize>| Group {
            inputs: buffers(single.inputs(), channels.len()),
            outputs: buffers(single.outputs(), channels.len()),
            events: Vec::new(),
            written: Ok(0),
            channels,
        };
        Box::new(BankStage {
            ports: Ports::new(
                single.inputs().iter().map(widen),
                single.outputs().iter().map(widen),
            ),
            groups: ranges.into_iter().map(group).collect(),
            pool: (self.threads > 1)
                .then(|| {
                    ThreadPoolBuilder::new()
                        .num_threads(self.threads)
                        .build()
                        .ok()
                })
                .flatten(),
            stages,
            single,
        })
    }

    fn notes(&self) -> Vec<String> {
        self.single.notes()
    }
}

struct BankStage<T: Real> {
    ports: Ports,
    /// The ports of one channel.
    single: Ports,
    stages: Vec<Box<dyn Stage<T>>>,
    groups: Vec<Group<T>>,
    pool: Option<ThreadPool>,
}

/// The channels of one inner stage, and a piece of each of its ports.
struct Group<T> {
    channels: Range<usize>,
    inputs: Vec<Vec<T>>,
    outputs: Vec<Vec<T>>,
    events: Vec<Event>,
    written: Result<usize>,
}

impl<T: Real> Group<T> {
    /// Takes `rows` of the chunk, or flushes up to so many.
    fn run(
        &mut self,
        stage: &mut dyn Stage<T>,
        single: &Ports,
        whole: &Chunk<'_, T>,
        rows: Range<usize>,
        total: Option<usize>,
    ) {
        let (channels, mut chunk) = (
            &self.channels,
            Chunk::empty()
                .with_events(&mut self.events)
                .limited_to(rows.len()),
        );
        for (port, buffer) in single
            .outputs()
            .iter()
            .zip(&mut self.outputs)
            .filter(|(port, _)| whole.has_output(port.name()))
        {
            chunk = chunk.with_output(port.name(), buffer);
        }
        let Some(total) = total else {
            self.written = stage.flush(chunk);
            return;
        };
        for (port, buffer) in single.inputs().iter().zip(&mut self.inputs) {
            let Some(frames) = whole.input(port.name()) else {
                continue;
            };
            let (width, all) = (channels.len() * port.width(), total * port.width());
            let own = &mut buffer[..rows.len() * width];
            copy_columns(
                &frames[rows.start * all + channels.start * port.width()..],
                all,
                own,
                width,
                width,
            );
            chunk = chunk.with_input(port.name(), own);
        }
        if let Some(time) = whole.time() {
            chunk = chunk.with_time(&time[rows]);
        }
        self.written = stage.process(chunk);
    }
}

/// Copies the first `width` values of each row.
fn copy_columns<T: Copy>(
    from: &[T],
    from_stride: usize,
    to: &mut [T],
    to_stride: usize,
    width: usize,
) {
    if width < 8 {
        for column in 0..width {
            to[column..]
                .iter_mut()
                .step_by(to_stride)
                .zip(from[column..].iter().step_by(from_stride))
                .for_each(|(to, from)| *to = *from);
        }
    } else {
        to.chunks_mut(to_stride)
            .zip(from.chunks(from_stride))
            .for_each(|(to, from)| to[..width].copy_from_slice(&from[..width]));
    }
}

impl<T: Real> BankStage<T> {
    /// Runs one piece into the outputs from row `first` on, and returns how many rows it wrote.
    fn piece(
        &mut self,
        chunk: &mut Chunk<'_, T>,
        rows: Range<usize>,
        first: usize,
        is_flush: bool,
    ) -> Result<usize> {
        let (single, total, whole) = (
            &self.single,
            self.groups.last().map_or(0, |group| group.channels.end),
            &*chunk,
        );
        let run = |(stage, group): (&mut Box<dyn Stage<T>>, &mut Group<T>)| {
            group.run(
                stage,
                single,
                whole,
                rows.clone(),
                (!is_flush).then_some(total),
            )
        };
        match &self.pool {
            Some(pool) => pool.install(|| {
                self.stages
                    .par_iter_mut()
                    .zip(&mut self.groups)
                    .for_each(run)
            }),
            None => self.stages.iter_mut().zip(&mut self.groups).for_each(run),
        }
        let mut written = 0;
        for group in &mut self.groups {
            chunk.pass_on(group.events.drain(..));
            written = std::mem::replace(&mut group.written, Ok(0))?;
        }
        for (index, port) in single.outputs().iter().enumerate() {
            let (Some(frames), all) = (chunk.output(port.name()), total * port.width()) else {
                continue;
            };
            let place = |(strip, frames): (usize, &mut [T])| {
                for group in &self.groups {
                    let width = group.channels.len() * port.width();
                    let own = &group.outputs[index][strip * STRIP * width..];
                    copy_columns(
                        own,
                        width,
                        &mut frames[group.channels.start * port.width()..],
                        all,
                        width,
                    );
                }
            };
            let frames = &mut frames[first * all..][..written * all];
            match &self.pool {
                Some(pool) => pool.install(|| {
                    frames
                        .par_chunks_mut(STRIP * all)
                        .enumerate()
                        .for_each(place)
                }),
                None => frames.chunks_mut(STRIP * all).enumerate().for_each(place),
            }
        }
        Ok(written)
    }
}

impl<T: Real> Stage<T> for BankStage<T> {
    fn ports(&self) -> &Ports {
        &self.ports
    }

    fn delay(&self) -> Option<usize> {
        self.stages[0].delay()
    }

    fn process(&mut self, mut chunk: Chunk<'_, T>) -> Result<usize> {
        let (rows, mut written) = (chunk.rows(&self.ports)?, 0);
        for first in (0..rows).step_by(PIECE) {
            written += self.piece(&mut chunk, first..rows.min(first + PIECE), written, false)?;
        }
        Ok(written)
    }

    fn flush(&mut self, mut chunk: Chunk<'_, T>) -> Result<usize> {
        let room = chunk.room(&self.ports)?;
        self.piece(&mut chunk, 0..room.min(PIECE), 0, true)
    }

    fn reset(&mut self) {
        self.stages.iter_mut().for_each(Stage::reset);
    }

    fn retune(&mut self, settings: &Settings) -> Result<()> {
        self.stages
            .iter_mut()
            .try_for_each(|stage| stage.retune(settings))
    }

    fn multiply_adds(&self) -> Option<f64> {
        self.stages.iter().map(Stage::multiply_adds).sum()
    }
}
