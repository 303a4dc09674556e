//! The chunks that come before the samples of a WAV file.

use std::io::{self, ErrorKind, Read};

use super::samples::Samples;
use super::{EXTENSIBLE, FLOATS, INTEGERS, UNKNOWN, auxi, number};
use crate::Signal;
use crate::error::invalid;
use crate::format::{Encoding, Number};
use crate::recording::Recording;
use crate::source::Store;

/// The most bytes of a chunk that are looked at.
const MAX_BODY: u64 = 1 << 16;

/// Reads up to the first sample.
pub(crate) fn open(name: &str, reader: Box<dyn Store>, is_pipe: bool) -> io::Result<Recording> {
    describe(name, reader, is_pipe).map_err(|error| match error.kind() {
        ErrorKind::UnexpectedEof => invalid("the WAV file ends before its samples start"),
        _ => error,
    })
}

fn describe(name: &str, mut reader: Box<dyn Store>, is_pipe: bool) -> io::Result<Recording> {
    let mut start = [0; 12];
    reader.read_exact(&mut start)?;
    if !(matches!(&start[..4], b"RIFF" | b"RF64" | b"BW64") && start.ends_with(b"WAVE")) {
        return Err(invalid("this is not a little-endian WAV file"));
    }
    let (mut format, mut long_sizes, mut tuning, mut position) = (None, None, None, 12);
    let size = loop {
        let (mut head, mut body) = ([0; 8], Vec::new());
        reader.read_exact(&mut head)?;
        let size = number(&head[4..]);
        position += 8;
        if head.starts_with(b"data") {
            break size;
        }
        let mut chunk = reader.by_ref().take(size.next_multiple_of(2));
        position += chunk.limit();
        chunk.by_ref().take(MAX_BODY).read_to_end(&mut body)?;
        io::copy(&mut chunk, &mut io::sink())?;
        match &head[..4] {
            b"fmt " => format = Some(read_format(&body)?),
            b"ds64" => {
                long_sizes = body
                    .get(..16)
                    .map(|sizes| (number(&sizes[..8]), number(&sizes[8..])))
            }
            b"auxi" => tuning = Some(auxi::read(&body)),
            _ => {}
        }
    };
    let (encoding, width, rate) =
        format.ok_or_else(|| invalid("the WAV file has no format before its samples"))?;
    let (riff, size) = long_sizes
        .filter(|_| size == UNKNOWN)
        .unwrap_or((number(&start[4..8]), size));
    // The bytes that the size of the whole leaves for chunks after the samples.
    let trailer = riff
        .saturating_add(8)
        .saturating_sub(position)
        .saturating_sub(size);
    let trailer = if riff == UNKNOWN { 0 } else { trailer };
    // A recorder that was cut off, or wrote to a pipe, leaves a size of 0 or of nearly 2 or 4 GiB.
    let promised = match size {
        UNKNOWN => None,
        0 if is_pipe && trailer <= 8 => None,
        0x7fff_0000..=0x8000_0000 | 0xffff_0000..UNKNOWN if trailer <= 8 => None,
        size => Some(size),
    };
    let tuning = tuning.filter(|_| width == 2);
    let (frequency, start) = tuning.unwrap_or_default();
    Ok(Recording {
        samples: Box::new(Samples::new(name, reader, promised, trailer)),
        encoding: Encoding {
            is_complex: tuning.is_some(),
            ..encoding
        },
        width,
        signal: Signal {
            rate: Some(rate).filter(|&rate| rate > 0.0),
            frequency,
            start,
            is_complex: tuning.is_some(),
        },
        tags: Vec::new(),
    })
}

/// The encoding, the number of channels and the rate.
fn read_format(body: &[u8]) -> io::Result<(Encoding, usize, f64)> {
    let field = |at: usize, length: usize| {
        body.get(at..at + length)
            .map(number)
            .ok_or_else(|| invalid("the WAV format is cut short"))
    };
    let (channels, frame, bits) = (
        field(2, 2)? as usize,
        field(12, 2)? as usize,
        field(14, 2)? as usize,
    );
    let code = match field(0, 2)? as u16 {
        EXTENSIBLE => field(24, 2)? as u16,
        code => code,
    };
    // Fewer valid bits stand at the top of their container, so its size sets the scale.
    let bytes = bits.div_ceil(8);
    let number = match (code, bytes) {
        (INTEGERS, 1) => Number::Unsigned,
        (INTEGERS, 2..=4) => Number::Signed,
        (FLOATS, 4 | 8) => Number::Float,
        _ => {
            return Err(invalid(format!(
                "WAV format {code} with {bits} bits is not plain integers or floats; convert it first"
            )));
        }
    };
    if channels == 0 || frame != channels * bytes {
        return Err(invalid(format!(
            "WAV frames of {frame} bytes do not fit {channels} channels of {bits} bits"
        )));
    }
    Ok((
        Encoding::new(number, bytes, false),
        channels,
        field(4, 4)? as f64,
    ))
}
