//! A bank at work. Each thread keeps to its own columns of every frame, so no sample changes cores.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use nalgebra::DMatrixViewMut;
use rayon::{ThreadPool, ThreadPoolBuilder};
use smallvec::SmallVec;

use crate::math::vector::sized;
use crate::{Chunk, Event, Port, Ports, Real, Result, Settings, Stage};

/// The most rows that go through at once, and those that are then put in their place together.
pub(super) const PIECE: usize = 512;
const STRIP: usize = 64;
/// A thread that is done waits so long for the other before it sleeps. To be woken can take as long as a chunk does.
const WAKEFUL: Duration = Duration::from_micros(200);

/// For each output port that is connected: some values of its frames, with a frame in each column.
type Views<'a, T> = SmallVec<[Option<DMatrixViewMut<'a, T>>; 8]>;

pub(super) struct BankStage<T: Real> {
    ports: Ports,
    /// The ports of one channel.
    single: Ports,
    /// The groups of each thread.
    shares: Vec<Vec<Group<T>>>,
    /// The threads beside the caller's.
    pool: Option<ThreadPool>,
}

/// One inner stage, its channels, and a piece of each of its ports.
struct Group<T: Real> {
    stage: Box<dyn Stage<T>>,
    channels: Range<usize>,
    inputs: Vec<Vec<T>>,
    outputs: Vec<Vec<T>>,
    events: Vec<Event>,
}

impl<T: Real> BankStage<T> {
    /// `stage` makes an inner stage for up to `size` channels.
    pub fn new(
        channels: usize,
        threads: usize,
        size: usize,
        stage: impl Fn(usize) -> Box<dyn Stage<T>> + Sync,
    ) -> Self {
        let single = stage(1).ports().clone();
        let widen = |port: &Port| match port.name() {
            Port::TIME => port.clone(),
            _ => port.repeated(channels),
        };
        let group = |first: usize| {
            let count = size.min(channels - first);
            let buffer = |port: &Port| vec![T::default(); PIECE * count * port.width()];
            Group {
                stage: stage(count),
                channels: first..first + count,
                inputs: single.inputs().iter().map(buffer).collect(),
                outputs: single.outputs().iter().map(buffer).collect(),
                events: Vec::new(),
            }
        };
        let groups = channels.div_ceil(size);
        let threads = threads.min(groups);
        let pool = || {
            ThreadPoolBuilder::new()
                .num_threads(threads - 1)
                .build()
                .ok()
        };
        let pool = (threads > 1).then(pool).flatten();
        let threads = 1 + pool.as_ref().map_or(0, ThreadPool::current_num_threads);
        let share = |thread: usize| {
            let own = groups * thread / threads..groups * (thread + 1) / threads;
            own.map(|index| group(index * size)).collect()
        };
        // What one thread allocates lies side by side, and two cores that write there would keep taking it from each other.
        let mut shares = vec![share(0)];
        if let Some(pool) = &pool {
            shares.extend(pool.broadcast(|thread| share(1 + thread.index())));
        }
        Self {
            ports: Ports::new(
                single.inputs().iter().map(widen),
                single.outputs().iter().map(widen),
            ),
            shares,
            pool,
            single,
        }
    }

    fn groups(&mut self) -> impl Iterator<Item = &mut Group<T>> {
        self.shares.iter_mut().flatten()
    }

    fn work(&mut self, mut chunk: Chunk<'_, T>, rows: usize, is_flush: bool) -> Result<usize> {
        let view = |port: &Port| {
            let frames = &mut chunk.take_output(port.name())?[..rows * port.width()];
            Some(DMatrixViewMut::from_slice(frames, port.width(), rows))
        };
        let views = self.ports.outputs().iter().map(view).collect();
        let job = Job {
            single: &self.single,
            whole: &self.ports,
            chunk: &chunk,
            pool: self.pool.as_ref(),
            rows,
            is_flush,
        };
        let written = job.share(&mut self.shares, views);
        self.groups()
            .for_each(|group| chunk.pass_on(group.events.drain(..)));
        written
    }
}

/// One call of the bank: it takes so many rows of the chunk, or flushes up to so many.
struct Job<'a, 'c, T> {
    single: &'a Ports,
    whole: &'a Ports,
    chunk: &'a Chunk<'c, T>,
    pool: Option<&'a ThreadPool>,
    rows: usize,
    is_flush: bool,
}

impl<T: Real> Job<'_, '_, T> {
    fn share(&self, shares: &mut [Vec<Group<T>>], mut views: Views<'_, T>) -> Result<usize> {
        let Some(pool) = self.pool.filter(|_| shares.len() > 1) else {
            return self.run(&mut shares[0], &mut views);
        };
        let (left, right) = shares.split_at_mut(shares.len() / 2);
        let channels = right[0][0].channels.start - left[0][0].channels.start;
        let halves = views
            .iter_mut()
            .zip(self.single.outputs())
            .map(|(view, port)| {
                let middle = channels * port.width();
                view.as_mut()
                    .map(|view| view.rows_range_pair_mut(..middle, middle..))
                    .unzip()
            });
        let (upper, lower) = halves.unzip();
        let (mut second, is_done) = (Ok(0), AtomicBool::new(false));
        let first = pool.in_place_scope(|scope| {
            scope.spawn(|_| {
                second = self.share(right, lower);
                is_done.store(true, Ordering::Relaxed);
            });
            let (first, start) = (self.share(left, upper), Instant::now());
            while !is_done.load(Ordering::Relaxed) && start.elapsed() < WAKEFUL {
                std::thread::yield_now();
            }
            first
        });
        first.and(second)
    }

    fn run(&self, groups: &mut [Group<T>], views: &mut Views<'_, T>) -> Result<usize> {
        let (origin, mut written) = (groups[0].channels.start, 0);
        for first in (0..self.rows).step_by(PIECE) {
            let mut count = 0;
            for group in groups.iter_mut() {
                count = self.piece(group, first..self.rows.min(first + PIECE), views)?;
            }
            for (index, (view, port)) in views.iter_mut().zip(self.single.outputs()).enumerate() {
                let Some(view) = view else { continue };
                for top in (0..count).step_by(STRIP) {
                    for group in groups.iter() {
                        let (left, width) = (
                            (group.channels.start - origin) * port.width(),
                            group.channels.len() * port.width(),
                        );
                        let frames =
                            &group.outputs[index][top * width..count.min(top + STRIP) * width];
                        sized!(
                            width,
                            scatter::<T>(frames, width, view, left, written + top)
                        );
                    }
                }
            }
            written += count;
        }
        Ok(written)
    }

    fn piece(
        &self,
        group: &mut Group<T>,
        rows: Range<usize>,
        views: &Views<'_, T>,
    ) -> Result<usize> {
        let mut chunk = Chunk::empty()
            .with_events(&mut group.events)
            .limited_to(rows.len());
        for ((port, buffer), view) in self
            .single
            .outputs()
            .iter()
            .zip(&mut group.outputs)
            .zip(views)
        {
            if view.is_some() {
                chunk = chunk.with_output(port.name(), buffer);
            }
        }
        if self.is_flush {
            return group.stage.flush(chunk);
        }
        for ((port, whole), buffer) in self
            .single
            .inputs()
            .iter()
            .zip(self.whole.inputs())
            .zip(&mut group.inputs)
        {
            if let Some(frames) = self.chunk.input(port.name()) {
                let (left, width) = (
                    group.channels.start * port.width(),
                    group.channels.len() * port.width(),
                );
                let (frames, own) = (
                    &frames[rows.start * whole.width() + left..],
                    &mut buffer[..rows.len() * width],
                );
                sized!(width, gather::<T>(frames, whole.width(), own, width));
                chunk = chunk.with_input(port.name(), own);
            }
        }
        if let Some(time) = self.chunk.time() {
            chunk = chunk.with_time(&time[rows]);
        }
        group.stage.process(chunk)
    }
}

/// Copies the first `width` values of each frame.
fn gather<const N: usize, T: Real>(frames: &[T], stride: usize, own: &mut [T], width: usize) {
    let width = if N > 0 { N } else { width };
    for (own, frame) in own.chunks_exact_mut(width).zip(frames.chunks(stride)) {
        own.copy_from_slice(&frame[..width]);
    }
}

/// Copies frames of `width` into those of the view from `first` on, after their first `left` values.
fn scatter<const N: usize, T: Real>(
    own: &[T],
    width: usize,
    view: &mut DMatrixViewMut<'_, T>,
    left: usize,
    first: usize,
) {
    let width = if N > 0 { N } else { width };
    for (own, row) in own.chunks_exact(width).zip(first..) {
        view.column_mut(row).as_mut_slice()[left..][..width].copy_from_slice(own);
    }
}

impl<T: Real> Stage<T> for BankStage<T> {
    fn ports(&self) -> &Ports {
        &self.ports
    }

    fn delay(&self) -> Option<usize> {
        self.shares[0][0].stage.delay()
    }

    fn process(&mut self, chunk: Chunk<'_, T>) -> Result<usize> {
        let rows = chunk.rows(&self.ports)?;
        self.work(chunk, rows, false)
    }

    fn flush(&mut self, chunk: Chunk<'_, T>) -> Result<usize> {
        let room = chunk.room(&self.ports)?;
        self.work(chunk, room.min(PIECE), true)
    }

    fn reset(&mut self) {
        self.groups().for_each(|group| group.stage.reset());
    }

    fn retune(&mut self, settings: &Settings) -> Result<()> {
        self.groups()
            .try_for_each(|group| group.stage.retune(settings))
    }

    fn multiply_adds(&self) -> Option<f64> {
        self.shares
            .iter()
            .flatten()
            .map(|group| group.stage.multiply_adds())
            .sum()
    }
}
