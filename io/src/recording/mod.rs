//! Recordings that describe their own samples: WAV and SigMF.

pub(crate) mod sigmf;
pub(crate) mod wav;

use crate::Signal;
use crate::Tag;
use crate::format::Encoding;
use crate::source::Store;

/// A recording whose description has been read.
pub(crate) struct Recording {
    /// Its samples, and nothing else.
    pub samples: Box<dyn Store>,
    pub encoding: Encoding,
    /// The values in a frame.
    pub width: usize,
    pub signal: Signal,
    pub tags: Vec<(u64, Tag)>,
}
