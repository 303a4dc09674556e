//! Bytes that are read in order, and that a file lets us pass over without reading them.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};

pub(crate) trait Store: Read + Send {
    /// Passes over up to `length` bytes, and returns how many. It may leave any of them to be read.
    fn pass(&mut self, _length: u64) -> io::Result<u64> {
        Ok(0)
    }
}

/// Bytes that can only be read.
pub(crate) struct Stream<R>(pub R);

impl<R: Read> Read for Stream<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer)
    }
}

impl<R: Read + Send> Store for Stream<R> {}

impl Store for File {
    fn pass(&mut self, length: u64) -> io::Result<u64> {
        let position = self.stream_position()?;
        let length = length.min(self.metadata()?.len().saturating_sub(position));
        self.seek(SeekFrom::Start(position + length))
            .map(|_| length)
    }
}

impl Store for io::Take<Box<dyn Store>> {
    fn pass(&mut self, length: u64) -> io::Result<u64> {
        let limit = self.limit();
        let passed = self.get_mut().pass(length.min(limit))?;
        self.set_limit(limit - passed);
        Ok(passed)
    }
}
