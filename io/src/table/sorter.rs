//! Puts the rows of each series in the order of time, and gives each its time.
//!
//! Rows wait in one queue, in which a late row moves ahead of the newer ones of its series. Without a
//! window that the user gave, a run of late rows is judged first: one that covers earlier times again is
//! a clock that was reset, or another series, and sorting would blend the two.

use std::collections::VecDeque;
use std::time::Instant;

use super::Batch;
use super::notices::Notices;
use super::store::RowStore;
use super::timeline::{Mark, Order, Timeline};
use crate::text::cell;
use crate::text::clock::Clock;
use crate::text::pace::backwards;
use crate::{Error, Pace, Tag, Timing};

/// By how many rows one may be late with no window, and the most that wait with one.
const HELD: usize = 20_000;
const MOST_HELD: usize = 1_000_000;
/// The most rows of a table in reverse.
const MOST_REVERSED: usize = 10_000_000;
/// So many late rows that rise are judged as a run.
const RUN: usize = 8;
/// No row is late that is earlier than the first by so many steps.
const EARLY: f64 = 100.0;

#[derive(Clone, Copy)]
struct Row {
    mark: Mark,
    /// Its time in the direction of the table, and how many rows came before it.
    key: f64,
    arrival: u64,
}

/// One series, in keys.
struct Track {
    first: f64,
    newest: f64,
    released: f64,
    /// The late rows since the last that was not.
    run: Vec<Row>,
    clock: Clock,
}

pub(crate) struct Sorter {
    order: Order,
    timing: Timing,
    sign: f64,
    pace: Option<Pace>,
    paces: Vec<Option<Pace>>,
    notices: Notices,
    store: RowStore,
    queue: VecDeque<Row>,
    tracks: Vec<Track>,
    /// Each tag with the number of its row, and how many rows have been given.
    tags: VecDeque<(u64, Tag)>,
    given: u64,
    /// For each batch that waits within a window: the arrival after its last, and when it came.
    came: VecDeque<(u64, Instant)>,
    /// How many rows were put in their place, and those that came too late for that.
    pub late: u64,
    pub too_late: Vec<u64>,
    /// Why no more rows are taken.
    pub failure: Option<Error>,
}

impl Sorter {
    /// For the rows of a batch, unless their stamps are only labels.
    pub fn of(batch: &Batch) -> Option<Self> {
        let Timeline {
            order,
            timing,
            sign,
            pace,
            paces,
            notices,
            ..
        } = batch.timeline.clone()?;
        (timing != Timing::Labels).then(|| Self {
            order,
            timing,
            sign,
            pace,
            paces,
            notices,
            store: RowStore::new(batch.columns.len()),
            queue: VecDeque::new(),
            tracks: Vec::new(),
            tags: VecDeque::new(),
            given: 0,
            came: VecDeque::new(),
            late: 0,
            too_late: Vec::new(),
            failure: None,
        })
    }

    pub fn is_empty(&self) -> bool {
        self.queue.is_empty()
    }

    /// Takes the rows and the tags out of a batch.
    pub fn take(&mut self, batch: &mut Batch) {
        let (first, text) = self.store.push(batch);
        self.tags.extend(
            batch
                .tags
                .drain(..)
                .map(|(row, tag)| (first + row as u64, tag)),
        );
        for (arrival, &mark) in (first..).zip(&batch.marks) {
            let (mark, key) = (
                Mark {
                    text: text + mark.text,
                    ..mark
                },
                self.sign * mark.stamp.time,
            );
            match self.tracks.get_mut(mark.series) {
                _ if self.failure.is_some() => break,
                Some(track)
                    if key >= track.newest && track.first <= key && track.run.is_empty() =>
                {
                    track.newest = key;
                    self.queue.push_back(Row { mark, key, arrival });
                }
                _ => self.place(mark, arrival),
            }
        }
        if matches!(self.order, Order::OfTime { window: Some(_) })
            && !batch.marks.is_empty()
            && self.sign > 0.0
        {
            self.came
                .push_back((first + batch.marks.len() as u64, Instant::now()));
        }
        batch.clear();
        if self.sign < 0.0 && self.failure.is_none() {
            self.check_size_in_reverse();
        }
    }

    fn check_size_in_reverse(&mut self) {
        let bytes = 2 * (self.store.bytes() + size_of::<Row>() * self.queue.len()) as u64;
        let problem = format!(
            "a table with its newest row first has up to {MOST_REVERSED} rows; turn it round, such as with `tac`"
        );
        self.failure = match self.queue.len() > MOST_REVERSED {
            true => Some(Error::input(&self.notices.name, problem)),
            false => recede::check_memory("turning the table round", bytes)
                .err()
                .map(Error::from),
        };
        if self.failure.is_some() {
            self.queue.clear();
        }
    }

    fn place(&mut self, mark: Mark, arrival: u64) {
        while self.tracks.len() <= mark.series {
            let pace = self
                .paces
                .get(self.tracks.len())
                .copied()
                .flatten()
                .or(self.pace);
            let never = f64::NEG_INFINITY;
            self.tracks.push(Track {
                first: f64::NAN,
                newest: never,
                released: never,
                run: Vec::new(),
                clock: Clock::new(pace),
            });
        }
        let track = &mut self.tracks[mark.series];
        let key = if mark.stamp.time.is_nan() {
            track.newest
        } else {
            self.sign * mark.stamp.time
        };
        let row = Row { mark, key, arrival };
        match self.order {
            Order::OfTime { window: None } if key < track.newest && track.run.len() < HELD => {
                track.run.push(row)
            }
            Order::OfTime {
                window: Some(window),
            } if key < track.newest => {
                match key < track.released
                    || track.newest - key > window * (1.0 + 1e-9) + mark.stamp.noise
                {
                    true => self.leave_out(row),
                    false => self.insert(row),
                }
            }
            _ if !track.run.is_empty() => {
                self.settle(mark.series);
                if self.failure.is_none() {
                    self.place(mark, arrival);
                }
            }
            _ => {
                (track.first, track.newest) = (track.first.min(key), key);
                self.queue.push_back(row);
            }
        }
    }

    /// Puts a series' run of late rows in their places, or gives up the order.
    fn settle(&mut self, series: usize) {
        let run = std::mem::take(&mut self.tracks[series].run);
        let Some(&first) = run.first() else { return };
        if self.is_only_late(&run) {
            run.into_iter().for_each(|row| self.insert(row));
        } else if self.timing == Timing::Even {
            self.order = Order::AsTheyCome;
            self.queue.extend(run);
        } else {
            let place = format!(
                "{}, {} {}",
                self.notices.name, self.notices.unit, first.mark.line
            );
            self.failure.get_or_insert(Error::input(
                place,
                backwards(self.store.text(first.mark.text)),
            ));
        }
    }

    fn is_only_late(&self, run: &[Row]) -> bool {
        let (series, keys) = (run[0].mark.series, run.iter().map(|row| row.key));
        let (low, high) = keys.fold((f64::MAX, f64::MIN), |(low, high), key| {
            (low.min(key), high.max(key))
        });
        let (track, step) = (
            &self.tracks[series],
            self.pace.map_or(0.0, |pace| pace.step),
        );
        let rises = run
            .windows(2)
            .filter(|pair| pair[1].key >= pair[0].key)
            .count();
        // A clock that starts again shows in fewer rows.
        let starts_again = low <= track.first + step && track.newest - high > RUN as f64 * step;
        let is_a_run = (run.len() >= RUN || starts_again) && 10 * rises >= 9 * (run.len() - 1);
        let covers_others = || {
            let own = self
                .queue
                .iter()
                .rev()
                .filter(|row| row.mark.series == series)
                .take_while(|row| row.key >= low);
            low < track.first || own.filter(|row| row.key <= high).nth(2).is_some()
        };
        run.len() < HELD
            && low >= track.released
            && low >= track.first - EARLY * step
            && !(is_a_run && covers_others())
    }

    fn insert(&mut self, row: Row) {
        let own = self
            .queue
            .iter()
            .enumerate()
            .rev()
            .filter(|(_, other)| other.mark.series == row.mark.series);
        let at = own
            .take_while(|(_, other)| other.key > row.key)
            .last()
            .map_or(self.queue.len(), |(at, _)| at);
        self.queue.insert(at, row);
        self.late += 1;
        let text = cell::shown(self.store.text(row.mark.text));
        let warning = format_args!(
            "the time {text} is out of order; such rows are estimated in the order of time, and written as they came"
        );
        self.notices.once("late", row.mark.line, warning);
    }

    fn leave_out(&mut self, row: Row) {
        self.too_late.push(row.arrival);
        let text = cell::shown(self.store.text(row.mark.text));
        self.notices.once(
            "too late",
            row.mark.line,
            format_args!(
                "the time {text} is later than --reorder allows; such rows are written as NaN"
            ),
        );
    }

    /// Whether the first row need wait no longer. A stream that `is_idle` has had time to send any before it.
    #[inline]
    pub fn has_due(&self, is_idle: bool) -> bool {
        let Some(row) = self.queue.front() else {
            return false;
        };
        match self.order {
            Order::AsTheyCome => true,
            _ if self.sign < 0.0 => false,
            Order::OfTime { window: None } => self.queue.len() > HELD,
            Order::OfTime {
                window: Some(window),
            } => {
                let came = || self.came.iter().find(|(end, _)| row.arrival < *end);
                self.tracks[row.mark.series].newest - row.key >= window
                    || self.queue.len() > MOST_HELD
                    || (is_idle
                        && came().is_some_and(|(_, when)| when.elapsed().as_secs_f64() > window))
            }
        }
    }

    /// No more rows will come.
    pub fn end(&mut self) {
        (0..self.tracks.len()).for_each(|series| self.settle(series));
        self.order = Order::AsTheyCome;
        if std::mem::replace(&mut self.sign, 1.0) < 0.0 {
            self.queue.make_contiguous().reverse();
        }
    }

    /// Fills an empty batch with up to `limit` rows that are due.
    pub fn give(&mut self, batch: &mut Batch, limit: usize, is_idle: bool) {
        while batch.arrivals.len() < limit && self.has_due(is_idle) {
            let series = self.queue[0].mark.series;
            if !self.tracks[series].run.is_empty() {
                self.settle(series);
            }
            let Some(Row { mark, key, arrival }) = self.queue.pop_front() else {
                break;
            };
            let track = &mut self.tracks[mark.series];
            track.released = key;
            self.store
                .values(arrival)
                .iter()
                .for_each(|&value| batch.values.push(value));
            batch.arrivals.push(arrival);
            if mark.stamp.time.is_nan() {
                continue;
            }
            let (time, oddity) = track.clock.tick(mark.stamp, self.timing);
            batch
                .times
                .extend((self.timing == Timing::Followed).then_some(time));
            if let Some(oddity) = oddity.filter(|oddity| !self.notices.has_given(oddity.sort())) {
                self.notices.once(
                    oddity.sort(),
                    mark.line,
                    oddity.warning(self.store.text(mark.text)),
                );
            }
        }
        let (first, end) = (self.given, self.given + batch.arrivals.len() as u64);
        let due = self.tags.partition_point(|(row, _)| *row < end);
        batch.tags.extend(
            self.tags
                .drain(..due)
                .map(|(row, tag)| (row.saturating_sub(first) as usize, tag)),
        );
        self.given = end;
        self.tidy();
    }

    fn tidy(&mut self) {
        if self.store.len() > 3 * self.queue.len() + 4096 {
            let rows = self
                .queue
                .iter()
                .chain(self.tracks.iter().flat_map(|track| &track.run));
            let oldest = rows.map(|row| (row.arrival, row.mark.text)).min();
            self.store.keep_from(oldest);
            self.came
                .retain(|(end, _)| oldest.is_some_and(|(arrival, _)| arrival < *end));
        }
    }
}
