//! Rows of binary frames.

use std::time::Duration;

use bytemuck::cast_slice_mut;
use recede::Real;
use tracing::warn;

use super::Batch;
use crate::ending::PATIENCE;
use crate::format::{Encoding, MAX_WIDTH};
use crate::source::{ByteSource, Flow};
use crate::{Error, Result};

pub(super) struct RawRows {
    pub source: ByteSource,
    /// Whether a part of a frame at the end is a recorder's last write, and no sign of a wrong format.
    pub may_be_torn: bool,
    encoding: Encoding,
    width: usize,
    /// How many rows have been read.
    count: u64,
    frames: Vec<f64>,
    /// The values that stand for a missing one.
    missing: Vec<f64>,
}

impl RawRows {
    pub fn open(mut source: ByteSource, encoding: Encoding, width: usize) -> Result<Self> {
        if !(1..=MAX_WIDTH).contains(&width) {
            let problem = format!("a frame must have from 1 to {MAX_WIDTH} values, not {width}");
            return Err(Error::input(&source.name, problem));
        }
        if encoding.is_complex && !width.is_multiple_of(2) {
            let problem =
                format!("complex samples are pairs, so a frame cannot have {width} values");
            return Err(Error::input(&source.name, problem));
        }
        if !source.is_live() && source.refill(Duration::ZERO)? == Flow::Ended {
            return Err(empty(&source));
        }
        Ok(Self {
            source,
            may_be_torn: false,
            encoding,
            width,
            count: 0,
            frames: Vec::new(),
            missing: Vec::new(),
        })
    }

    /// Any numbers among these words stand for a missing value, as the file stores them.
    pub fn take_as_missing(&mut self, words: &[String]) {
        let numbers = words.iter().filter_map(|word| word.trim().parse().ok());
        self.missing = numbers
            .map(|number| self.encoding.value_of(number))
            .collect();
    }

    /// Marks the start of the rows, and returns the way back to it.
    pub fn mark(&mut self) -> impl FnOnce(&mut Self) + use<> {
        self.source.mark();
        |rows| {
            rows.source.rewind();
            rows.count = 0;
        }
    }

    /// It stops at the next tag, which a read must apply.
    pub fn seek(&mut self, rows: u64) -> Result<u64> {
        let frame = self.encoding.size(self.width) as u64;
        let rows = rows.min(self.source.tags.clear_run(self.count) as u64);
        let bytes = self.source.pass(rows.saturating_mul(frame))?;
        // Only the end of the file is within a frame. A slice that reaches it reports that.
        self.count += bytes / frame;
        Ok(bytes / frame)
    }

    /// Fills frames with the rows of a file that need nothing but their values, and returns how many.
    /// It stops before a tag, an error or the end, which are for [`read`](Self::read).
    pub fn read_plain<T: Real>(&mut self, frames: &mut [T]) -> usize {
        let is_plain = !self.source.is_live() && self.missing.is_empty();
        let Some(convert) = self.encoding.converter().filter(|_| is_plain) else {
            return 0;
        };
        let (frame, mut done) = (self.encoding.size(self.width), 0);
        let wanted = (frames.len() / self.width).min(self.source.tags.clear_run(self.count));
        while done < wanted {
            let rows = (wanted - done).min(self.source.bytes().len() / frame);
            let values = &mut frames[done * self.width..][..rows * self.width];
            convert(self.source.take(rows * frame), values);
            done += rows;
            if done < wanted && self.encoding.is_native::<T>() {
                let rest = &mut frames[done * self.width..wanted * self.width];
                done += self.source.read_frames(cast_slice_mut(rest), frame);
            }
            if done < wanted && !matches!(self.source.refill(PATIENCE), Ok(Flow::Flowing)) {
                break;
            }
        }
        self.count += done as u64;
        done
    }

    pub fn read(&mut self, batch: &mut Batch, limit: usize) -> Result<Flow> {
        let frame = self.encoding.size(self.width);
        loop {
            if batch.take_tags(&mut self.source.tags, self.count, limit) {
                return Ok(Flow::Flowing);
            } else if self.source.bytes().len() >= frame {
                break;
            }
            match (self.source.refill(PATIENCE)?, self.source.bytes().len()) {
                (Flow::Flowing, _) => {}
                (flow, _) if self.source.is_cut() => return Ok(flow),
                (Flow::Ended, 0) if self.count == 0 => return Err(empty(&self.source)),
                (Flow::Ended, left @ 1..) if self.may_be_torn && self.count > 0 => {
                    if !self.source.is_marked() {
                        warn!(
                            "{}: its last {left} byte(s) are not a whole frame, and are left out",
                            self.source.name
                        );
                        self.source.take(left);
                    }
                    return Ok(Flow::Ended);
                }
                (Flow::Ended, left @ 1..) => {
                    let problem = format!(
                        "it ends {left} bytes into a frame of {frame}, after {} whole frames; \
                         check the format and the number of channels",
                        self.count
                    );
                    return Err(Error::input(&self.source.name, problem));
                }
                (flow, _) => return Ok(flow),
            }
        }
        let rows = limit
            .min(self.source.bytes().len() / frame)
            .min(self.source.tags.clear_run(self.count));
        let bytes = self.source.take(rows * frame);
        self.frames.clear();
        let values = if batch.takes_all(self.width) {
            &mut batch.values
        } else {
            &mut self.frames
        };
        let start = values.len();
        self.encoding.decode(bytes, values);
        for missing in &self.missing {
            values[start..]
                .iter_mut()
                .filter(|value| *value == missing)
                .for_each(|value| *value = f64::NAN);
        }
        for (row, frame) in (self.count + 1..).zip(self.frames.chunks_exact(self.width)) {
            if let Some(time) = batch.time_column().map(|time| frame[time]) {
                let stamped = batch.stamp(zmij::Buffer::new().format(time).as_bytes(), row, 0);
                stamped.map_err(|problem| {
                    Error::input(format!("{}, frame {row}", self.source.name), problem)
                })?;
            }
            batch
                .summaries
                .iter_mut()
                .zip(frame)
                .for_each(|(summary, &value)| summary.add_number(value));
            batch
                .values
                .extend(batch.columns.iter().map(|&column| frame[column]));
        }
        self.count += rows as u64;
        Ok(Flow::Flowing)
    }
}

fn empty(source: &ByteSource) -> Error {
    Error::input(&source.name, "it is empty")
}
