//! WAV files, with the extensible header and the 64-bit sizes of RF64 (EBU Tech 3306).
//!
//! The usual crates read neither RF64 nor a stream of unknown length.

use std::io::{self, ErrorKind, Read, Seek, SeekFrom, Write};

use futuresdr::tracing::warn;

use super::{Recording, Signal};
use crate::destination::{Outlet, Rows, Shape};
use crate::error::invalid;
use crate::table::{Encoding, Number, Store};

const INTEGERS: u16 = 1;
const FLOATS: u16 = 3;
const EXTENSIBLE: u16 = 0xfffe;
/// What follows the format code in the identifier of an extensible format.
const IDENTIFIER: [u8; 14] = [0, 0, 0, 0, 0x10, 0, 0x80, 0, 0, 0xaa, 0, 0x38, 0x9b, 0x71];
/// A size that does not fit, or was not known when it was written.
const UNKNOWN: u64 = u32::MAX as u64;

/// Reads up to the first sample.
pub(crate) fn open(name: &str, reader: Box<dyn Store>) -> io::Result<Recording> {
    describe(name, reader).map_err(|error| match error.kind() {
        ErrorKind::UnexpectedEof => invalid("the WAV file ends before its samples start"),
        _ => error,
    })
}

fn describe(name: &str, mut reader: Box<dyn Store>) -> io::Result<Recording> {
    let mut start = [0; 12];
    reader.read_exact(&mut start)?;
    if !(matches!(&start[..4], b"RIFF" | b"RF64" | b"BW64") && start.ends_with(b"WAVE")) {
        return Err(invalid("this is not a little-endian WAV file"));
    }
    let (mut format, mut long_size, mut position) = (None, None, 12);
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
        chunk.by_ref().take(40).read_to_end(&mut body)?;
        io::copy(&mut chunk, &mut io::sink())?;
        match &head[..4] {
            b"fmt " => format = Some(read_format(&body)?),
            b"ds64" => long_size = body.get(8..16).map(number),
            _ => {}
        }
    };
    let (encoding, width, rate) =
        format.ok_or_else(|| invalid("the WAV file has no format before its samples"))?;
    // A recorder that was cut off, or wrote to a pipe, leaves a size of 0 or of nearly 2 or 4 GiB.
    let promised = match size {
        UNKNOWN => long_size.filter(|&size| size > 0),
        0 if number(&start[4..8]) <= position => None,
        0x7fff_0000..=0x8000_0000 | 0xffff_0000.. if number(&start[4..8]) <= size + position => {
            None
        }
        size => Some(size),
    };
    Ok(Recording {
        samples: Box::new(Samples {
            name: name.into(),
            reader: reader.take(promised.unwrap_or(u64::MAX)),
            is_sized: promised.is_some(),
        }),
        encoding,
        width,
        signal: Signal {
            rate: Some(rate).filter(|&rate| rate > 0.0),
            ..Signal::default()
        },
        marks: Vec::new(),
    })
}

fn number(bytes: &[u8]) -> u64 {
    bytes
        .iter()
        .rfold(0, |number, &byte| number << 8 | u64::from(byte))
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

/// The samples, with a warning if there are fewer than the header promised.
struct Samples {
    name: String,
    reader: io::Take<Box<dyn Store>>,
    is_sized: bool,
}

impl Read for Samples {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let (length, left) = (self.reader.read(buffer)?, self.reader.limit());
        if length == 0 && left > 0 && !buffer.is_empty() && std::mem::take(&mut self.is_sized) {
            warn!(
                "{}: it was cut short, {left} bytes before the end that its header gives",
                self.name
            );
        }
        Ok(length)
    }
}

impl Store for Samples {
    fn pass(&mut self, length: u64) -> io::Result<u64> {
        self.reader.pass(length)
    }
}

/// Where a WAV file goes. One that can seek has its sizes set after every write, so it is always valid.
pub(crate) enum Medium {
    File(std::fs::File),
    Stream(Box<dyn Write + Send>),
}

pub(crate) struct Writer {
    medium: Medium,
    /// The body of the format chunk.
    format: Vec<u8>,
    frame: u64,
    size: u64,
}

impl Writer {
    pub fn new(medium: Medium) -> Self {
        Self {
            medium,
            format: Vec::new(),
            frame: 1,
            size: 0,
        }
    }

    /// Room for RF64's sizes is kept as a chunk that readers skip, until the file passes 4 GiB.
    fn header(&self, size: Option<u64>) -> Vec<u8> {
        let whole = size.map(|size| 72 + self.format.len() as u64 - 4 + size.next_multiple_of(2));
        let is_long = whole.is_some_and(|whole| whole >= UNKNOWN);
        let frames = size.map(|size| size / self.frame);
        let short =
            |size: Option<u64>| (size.filter(|_| !is_long).unwrap_or(UNKNOWN) as u32).to_le_bytes();
        let long =
            [whole, size, frames].map(|size| size.filter(|_| is_long).unwrap_or(0).to_le_bytes());
        let (riff, sizes) = if is_long {
            (b"RF64", b"ds64")
        } else {
            (b"RIFF", b"JUNK")
        };
        [
            riff,
            &short(whole)[..],
            b"WAVE",
            sizes,
            &28_u32.to_le_bytes(),
            long.as_flattened(),
            &[0; 4],
            b"fmt ",
            &(self.format.len() as u32).to_le_bytes(),
            &self.format,
            b"fact",
            &4_u32.to_le_bytes(),
            &short(frames),
            b"data",
            &short(size),
        ]
        .concat()
    }

    fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        let header = self.header(Some(self.size));
        match &mut self.medium {
            Medium::Stream(stream) => stream.write_all(bytes).and_then(|()| stream.flush()),
            Medium::File(file) => {
                file.write_all(bytes)?;
                let end = file.stream_position()?;
                file.rewind()?;
                file.write_all(&header)?;
                file.seek(SeekFrom::Start(end)).map(drop)
            }
        }
    }
}

impl Outlet for Writer {
    fn start(&mut self, shape: &Shape) -> io::Result<()> {
        let (bytes, channels) = (
            shape.encoding.map_or(4, |encoding| encoding.bytes),
            shape.width,
        );
        let frame = u16::try_from(channels * bytes)
            .map_err(|_| invalid(format!("WAV cannot hold {channels} channels")))?;
        let exact = shape
            .signal
            .rate
            .ok_or_else(|| invalid("WAV needs a sample rate, and the rows have none"))?;
        let rate = exact.round();
        if !(1.0..=f64::from(u32::MAX)).contains(&rate) {
            return Err(invalid(format!(
                "WAV cannot hold a sample rate of {exact}; SigMF can"
            )));
        } else if (rate - exact).abs() > 1e-9 * rate {
            warn!("WAV holds a whole sample rate, so {exact} is written as {rate}");
        }
        let is_float = shape
            .encoding
            .is_none_or(|encoding| encoding.number == Number::Float);
        let (code, bits) = (
            if is_float { FLOATS } else { INTEGERS },
            (8 * bytes as u16).to_le_bytes(),
        );
        let is_extensible = channels > 2 || (!is_float && bytes > 2);
        let extension = [
            &22_u16.to_le_bytes()[..],
            &bits,
            &[0; 4],
            &code.to_le_bytes(),
            &IDENTIFIER,
        ]
        .concat();
        self.format = [
            &if is_extensible { EXTENSIBLE } else { code }.to_le_bytes()[..],
            &(channels as u16).to_le_bytes(),
            &(rate as u32).to_le_bytes(),
            &((rate * f64::from(frame)) as u32).to_le_bytes(),
            &frame.to_le_bytes(),
            &bits,
            if is_extensible { &extension } else { &[0; 2] },
        ]
        .concat();
        self.frame = frame.into();
        self.append(&self.header(None))
    }

    fn write(&mut self, rows: Rows<'_>) -> io::Result<()> {
        self.size += rows.bytes.len() as u64;
        self.append(rows.bytes)
    }

    fn finish(&mut self) -> io::Result<()> {
        match self.medium {
            Medium::File(_) if self.size % 2 == 1 => self.append(&[0]),
            _ => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_of_more_than_four_gibibytes_becomes_rf64() {
        let writer = Writer {
            format: vec![0; 18],
            frame: 4,
            ..Writer::new(Medium::Stream(Box::new(io::sink())))
        };
        let header = writer.header(Some(5 << 30));
        assert_eq!(
            (&header[..8], &header[12..16]),
            (&b"RF64\xff\xff\xff\xff"[..], &b"ds64"[..])
        );
        let sizes = [20, 28, 36].map(|at| number(&header[at..at + 8]));
        assert_eq!(
            sizes,
            [(5 << 30) + header.len() as u64 - 8, 5 << 30, 5 << 28]
        );
    }
}
