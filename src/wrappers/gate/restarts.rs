//! Runs an estimator afresh on each stretch between two steps, as if each were a stream of its own.

use std::collections::VecDeque;
use std::ops::Range;

use crate::stage::{History, RowQueue};
use crate::{Chunk, Design, Ports, Real, Result, Settings, Stage};

pub(super) struct Restarts<T: Real> {
    /// The estimator of the first stretch, and that of the later ones if it differs by having no prior.
    first: Box<dyn Stage<T>>,
    later: Option<Box<dyn Stage<T>>>,
    is_first: bool,
    /// The steps that the estimator has not reached.
    steps: VecDeque<u64>,
    /// The first row of the stretch in hand, the next that its estimator takes, and the next that it gives.
    start: u64,
    fed: u64,
    given: u64,
}

impl<T: Real> Restarts<T> {
    /// So many rows may be `held` in front of it.
    pub fn new(first: &Design, later: Option<&Design>, held: usize) -> Self {
        let stage = first.stage();
        Self {
            steps: VecDeque::with_capacity(stage.delay().unwrap_or(0) + held + History::<T>::BLOCK),
            first: stage,
            later: later.filter(|later| !later.is(first)).map(Design::stage),
            is_first: true,
            start: 0,
            fed: 0,
            given: 0,
        }
    }

    pub fn estimator(&self) -> &dyn Stage<T> {
        &*self.first
    }

    fn current(&mut self) -> &mut dyn Stage<T> {
        &mut **self
            .later
            .as_mut()
            .filter(|_| !self.is_first)
            .unwrap_or(&mut self.first)
    }

    pub fn reset(&mut self) {
        self.first.reset();
        self.steps.clear();
        (self.is_first, self.start, self.fed, self.given) = (true, 0, 0, 0);
    }

    pub fn retune(&mut self, settings: &Settings) -> Result<()> {
        self.first.retune(settings)?;
        self.later
            .iter_mut()
            .try_for_each(|later| later.retune(settings))
    }

    /// The first row that it still needs.
    pub fn fed(&self) -> u64 {
        self.fed
    }

    /// The next row that it writes.
    pub fn given(&self) -> u64 {
        self.given
    }

    /// Notes a step at a row that it has not taken.
    pub fn cut_at(&mut self, row: u64) {
        self.steps.push_back(row);
    }

    fn start_at(&mut self, row: u64) {
        (self.is_first, self.start, self.fed) = (false, row, row);
        self.current().reset();
    }

    /// For an estimator with no delay: starts afresh on rows that have been written.
    pub fn replay(&mut self, queue: &RowQueue<T>, rows: Range<u64>) -> Result<()> {
        self.start_at(rows.start);
        self.fed = rows.end;
        match rows.is_empty() {
            true => Ok(()),
            false => self
                .current()
                .process(queue.fill(Chunk::empty(), rows))
                .map(drop),
        }
    }

    /// Takes rows before `ready`, and writes those before `due`. The chunk's outputs start at row `first`. The stream ends
    /// at `ready` if it `has_ended`.
    pub fn run(
        &mut self,
        (queue, ready, has_ended): (&RowQueue<T>, u64, bool),
        (chunk, ports): (&mut Chunk<'_, T>, &Ports),
        Range {
            start: first,
            end: due,
        }: Range<u64>,
    ) -> Result<()> {
        let delay = self.first.delay().map_or(u64::MAX, |rows| rows as u64);
        loop {
            let end = self.steps.front().copied().or(has_ended.then_some(ready));
            let (limit, owed) = (
                end.map_or(ready, |end| end.min(ready)),
                due.saturating_sub(self.given),
            );
            let (start, fed, place) = (self.start, self.fed, Some((self.given - first) as usize));
            // The rows that only fill its delay need no room.
            let (stop, place) = match start.saturating_add(delay) {
                primed if fed < primed => (limit.min(primed), None),
                _ => (limit.min(fed + owed), place),
            };
            if stop > fed {
                let (stage, rows) = (self.current(), (stop - fed) as usize);
                let call = |chunk: &mut Chunk<'_, T>| {
                    stage.process(queue.fill(chunk.outlet(ports, place, rows), fed..stop))
                };
                self.given += chunk.counting_from(start, call)? as u64;
                self.fed = stop;
            } else if self.steps.front() == Some(&self.given) {
                self.steps.pop_front();
                self.start_at(self.given);
            } else if end == Some(fed) && owed > 0 && self.given < fed {
                let (place, rows) = (
                    (self.given - first) as usize,
                    owed.min(fed - self.given) as usize,
                );
                let stage = self.current();
                match chunk.counting_from(start, |chunk| {
                    stage.flush(chunk.outlet(ports, Some(place), rows))
                })? {
                    0 => return Ok(()),
                    rows => self.given += rows as u64,
                }
            } else {
                return Ok(());
            }
        }
    }
}
