//! What every format and protocol that takes rows implements.

use std::io;

use crate::format::Encoding;
use crate::{Signal, Tag};

/// What the rows will be.
pub(crate) struct Shape {
    /// `None` for text.
    pub encoding: Option<Encoding>,
    pub width: usize,
    pub names: Vec<String>,
    pub signal: Signal,
    /// Whether the rows have time stamps, even if the format leaves them out.
    pub is_stamped: bool,
}

/// Whole rows, encoded, and their tags with the number of each one's row in the output.
#[derive(Clone, Copy)]
pub(crate) struct Encoded<'a> {
    pub bytes: &'a [u8],
    pub tags: &'a [(u64, Tag)],
}

pub(crate) trait Outlet: Send {
    fn start(&mut self, _shape: &Shape) -> io::Result<()> {
        Ok(())
    }

    fn write(&mut self, rows: Encoded<'_>) -> io::Result<()>;

    fn finish(&mut self) -> io::Result<()> {
        Ok(())
    }
}
