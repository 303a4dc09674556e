//! The text of time stamps, on its way from a reader to a writer beside the stages.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};

use crate::sync::lock;

/// The time stamps of the rows between a [`Reader`](crate::Reader) and a
/// [`Writer`](crate::Writer), as text, so that they are written as they were read.
///
/// It holds only the rows in flight, so one writer must take it.
#[derive(Clone, Debug, Default)]
pub struct Stamps(Arc<Mutex<VecDeque<u8>>>);

impl Stamps {
    /// Adds stamps, each of which ends in a line feed.
    pub(crate) fn push(&self, texts: &[u8]) -> recede::Result<()> {
        if Arc::strong_count(&self.0) > 1 {
            let mut queue = lock(&self.0);
            if queue.len() + texts.len() > queue.capacity() {
                recede::check_memory(
                    "keeping the time stamps",
                    2 * (queue.len() + texts.len()) as u64,
                )?;
            }
            queue.extend(texts);
        }
        Ok(())
    }

    /// Moves the oldest `count` stamps into `texts`.
    pub(crate) fn take(&self, count: usize, texts: &mut Vec<u8>) {
        let mut queue = lock(&self.0);
        let (front, back) = queue.as_slices();
        let ends = memchr::memchr_iter(b'\n', front)
            .chain(memchr::memchr_iter(b'\n', back).map(|at| front.len() + at));
        let length = ends.take(count).last().map_or(0, |end| end + 1);
        texts.extend(queue.drain(..length));
    }

    pub(crate) fn split(texts: &[u8]) -> impl Iterator<Item = &[u8]> {
        texts.split(|&byte| byte == b'\n')
    }
}
