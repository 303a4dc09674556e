//! Rows of binary frames.

use std::time::Duration;

use futuresdr::tracing::warn;

use super::feed::{Feed, Flow, PATIENCE};
use super::{Batch, Encoding};
use crate::{Error, Result};

/// The most values in a frame.
pub(crate) const MAX_WIDTH: usize = 65_536;

pub(super) struct RawRows {
    pub feed: Feed,
    /// Whether a part of a frame at the end is a recorder's last write, and no sign of a wrong format.
    pub may_be_torn: bool,
    encoding: Encoding,
    width: usize,
    /// How many rows have been read.
    count: u64,
    frames: Vec<f64>,
}

impl RawRows {
    pub fn open(mut feed: Feed, encoding: Encoding, width: usize) -> Result<Self> {
        if !(1..=MAX_WIDTH).contains(&width) {
            let problem = format!("a frame must have from 1 to {MAX_WIDTH} values, not {width}");
            return Err(Error::input(&feed.name, problem));
        }
        if encoding.is_complex && !width.is_multiple_of(2) {
            let problem =
                format!("complex samples are pairs, so a frame cannot have {width} values");
            return Err(Error::input(&feed.name, problem));
        }
        if !feed.is_live() && feed.refill(Duration::ZERO)? == Flow::Ended {
            return Err(empty(&feed));
        }
        Ok(Self {
            feed,
            may_be_torn: false,
            encoding,
            width,
            count: 0,
            frames: Vec::new(),
        })
    }

    /// Marks the start of the rows, and returns the way back to it.
    pub fn mark(&mut self) -> impl FnOnce(&mut Self) + use<> {
        self.feed.mark();
        |rows| {
            rows.feed.rewind();
            rows.count = 0;
        }
    }

    /// It stops at the next mark, which a read must apply.
    pub fn seek(&mut self, rows: u64) -> Result<u64> {
        let frame = self.encoding.size(self.width) as u64;
        let rows = rows.min(self.feed.marks.clear_run(self.count) as u64);
        let bytes = self.feed.pass(rows.saturating_mul(frame))?;
        // Only the end of the file is within a frame. A slice that reaches it reports that.
        self.count += bytes / frame;
        Ok(bytes / frame)
    }

    pub fn read(&mut self, batch: &mut Batch, limit: usize) -> Result<Flow> {
        let frame = self.encoding.size(self.width);
        loop {
            if self.feed.marks.apply(self.count, batch, limit) {
                return Ok(Flow::Flowing);
            } else if self.feed.bytes().len() >= frame {
                break;
            }
            match (self.feed.refill(PATIENCE)?, self.feed.bytes().len()) {
                (Flow::Flowing, _) => {}
                (flow, _) if self.feed.is_cut() => return Ok(flow),
                (Flow::Ended, 0) if self.count == 0 => return Err(empty(&self.feed)),
                (Flow::Ended, left @ 1..) if self.may_be_torn && self.count > 0 => {
                    if !self.feed.is_marked() {
                        warn!(
                            "{}: its last {left} byte(s) are not a whole frame, and are left out",
                            self.feed.name
                        );
                        self.feed.take(left);
                    }
                    return Ok(Flow::Ended);
                }
                (Flow::Ended, left @ 1..) => {
                    let problem = format!(
                        "it ends {left} bytes into a frame of {frame}, after {} whole frames; \
                         check the format and the number of channels",
                        self.count
                    );
                    return Err(Error::input(&self.feed.name, problem));
                }
                (flow, _) => return Ok(flow),
            }
        }
        let rows = limit
            .min(self.feed.bytes().len() / frame)
            .min(self.feed.marks.clear_run(self.count));
        let bytes = self.feed.take(rows * frame);
        self.frames.clear();
        let is_whole = batch.clock.is_none() && batch.columns.iter().copied().eq(0..self.width);
        let values = if is_whole {
            &mut batch.values
        } else {
            &mut self.frames
        };
        self.encoding.decode(bytes, values);
        for (row, frame) in (self.count + 1..).zip(self.frames.chunks_exact(self.width)) {
            if let Some(time) = batch.clock.as_ref().map(|clock| frame[clock.column]) {
                let stamped = batch.stamp(zmij::Buffer::new().format(time).as_bytes());
                stamped.map_err(|problem| {
                    Error::input(format!("{}, frame {row}", self.feed.name), problem)
                })?;
            }
            batch
                .values
                .extend(batch.columns.iter().map(|&column| frame[column]));
        }
        self.count += rows as u64;
        Ok(Flow::Flowing)
    }
}

fn empty(feed: &Feed) -> Error {
    Error::input(&feed.name, "it is empty")
}
