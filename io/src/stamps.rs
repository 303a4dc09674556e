//! The labels of rows and the order that they came in, on their way from a reader to a writer beside the stages.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};

use crate::SeriesNames;
use crate::sync::lock;

/// The time stamps of the rows between a [`Reader`](crate::Reader) and a
/// [`Writer`](crate::Writer), as text, so that they are written as they were read. The names of their
/// series go with them, and the order that they came in.
///
/// It holds only the rows in flight, so one writer must take it.
#[derive(Clone, Debug, Default)]
pub struct Stamps(Arc<Mutex<InFlight>>);

#[derive(Debug, Default)]
struct InFlight {
    /// The names of the columns that tell series apart, and whether those are the only labels.
    keys: Vec<String>,
    lacks_time: bool,
    /// In the order that the rows came in. Each ends in a line feed.
    labels: VecDeque<u8>,
    /// For each row in the order that it was given in: how many came before it.
    arrivals: VecDeque<u64>,
    /// The same for rows that were not given.
    absent: Vec<u64>,
}

impl Stamps {
    /// With no reader: for rows that have a time, and the series that columns of these names tell apart.
    pub fn of_series(keys: Vec<String>) -> Self {
        let stamps = Self::default();
        stamps.describe(keys, true);
        stamps
    }

    /// Labels one more row, which was not read. `series` has its number among some names.
    pub fn add(&self, stamp: &str, series: Option<(&SeriesNames, usize)>) {
        let mut flight = lock(&self.0);
        if !flight.lacks_time {
            flight
                .labels
                .extend(stamp.bytes().filter(|&byte| byte != b'\n').chain([b'\n']));
        }
        flight.labels.extend(
            series
                .map(|(names, number)| names.key(number))
                .unwrap_or_default(),
        );
    }

    pub(crate) fn describe(&self, keys: Vec<String>, has_time: bool) {
        let mut flight = lock(&self.0);
        (flight.lacks_time, flight.keys) = (!has_time && !keys.is_empty(), keys);
    }

    /// The headings of the labels, given that of the time.
    pub(crate) fn names(&self, time: &str) -> Vec<String> {
        let flight = lock(&self.0);
        (!flight.lacks_time)
            .then(|| time.into())
            .into_iter()
            .chain(flight.keys.clone())
            .collect()
    }

    pub(crate) fn push_labels(&self, labels: &[u8]) -> recede::Result<()> {
        if Arc::strong_count(&self.0) > 1 {
            let queue = &mut lock(&self.0).labels;
            if queue.len() + labels.len() > queue.capacity() {
                recede::check_memory(
                    "keeping the time stamps",
                    2 * (queue.len() + labels.len()) as u64,
                )?;
            }
            queue.extend(labels);
        }
        Ok(())
    }

    pub(crate) fn push_order(&self, arrivals: &[u64], absent: &[u64]) {
        if Arc::strong_count(&self.0) > 1 {
            let mut flight = lock(&self.0);
            flight.arrivals.extend(arrivals);
            flight.absent.extend(absent);
        }
    }

    /// Moves the oldest `count` labels into `texts`.
    pub(crate) fn take_labels(&self, count: usize, texts: &mut Vec<u8>) {
        let queue = &mut lock(&self.0).labels;
        let (front, back) = queue.as_slices();
        let (in_front, ends) = length_of(front, count);
        let length = in_front + length_of(back, count - ends).0;
        let split = length.min(front.len());
        texts.extend_from_slice(&front[..split]);
        texts.extend_from_slice(&back[..length - split]);
        queue.drain(..length);
    }

    /// The arrivals of the next `count` rows, or none if the rows are as they came, and those that are absent.
    pub(crate) fn take_order(&self, count: usize) -> (Vec<u64>, Vec<u64>) {
        let mut flight = lock(&self.0);
        let count = count.min(flight.arrivals.len());
        (
            flight.arrivals.drain(..count).collect(),
            std::mem::take(&mut flight.absent),
        )
    }

    pub(crate) fn split(texts: &[u8]) -> impl Iterator<Item = &[u8]> {
        texts.split(|&byte| byte == b'\n')
    }
}

/// The bytes of up to `count` labels at the start of a text, or else of all of it, and how many labels end there.
fn length_of(text: &[u8], count: usize) -> (usize, usize) {
    let (mut length, mut ends) = (0, 0);
    for piece in text.chunks(1024) {
        let more = memchr::memchr_iter(b'\n', piece).count();
        if ends + more >= count {
            let last = memchr::memchr_iter(b'\n', piece).take(count - ends).last();
            return (length + last.map_or(0, |at| at + 1), count);
        }
        (length, ends) = (length + piece.len(), ends + more);
    }
    (length, ends)
}
