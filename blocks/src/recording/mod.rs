//! Recordings that describe their own samples: WAV and SigMF.

pub(crate) mod sigmf;
pub(crate) mod wav;

use crate::table::{Encoding, Mark, Store};

/// What is known of a stream beside its samples.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Signal {
    /// Rows per second.
    pub rate: Option<f64>,
    /// The radio frequency at its centre, in hertz.
    pub frequency: Option<f64>,
    /// Whether its columns are pairs of I and Q.
    pub is_complex: bool,
}

/// A recording whose description has been read.
pub(crate) struct Recording {
    /// Its samples, and nothing else.
    pub samples: Box<dyn Store>,
    pub encoding: Encoding,
    /// The values in a frame.
    pub width: usize,
    pub signal: Signal,
    pub marks: Vec<(u64, Mark)>,
}
