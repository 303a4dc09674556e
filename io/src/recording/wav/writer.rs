//! Writes WAV with the plainest header that fits, since SDR programs read it at fixed offsets.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};

use tracing::warn;

use super::{EXTENSIBLE, FLOATS, INTEGERS, UNKNOWN, auxi};
use crate::Signal;
use crate::error::invalid;
use crate::format::Number;
use crate::outlet::{Encoded, Outlet, Shape};

/// What follows the format code in the identifier of an extensible format.
const IDENTIFIER: [u8; 14] = [0, 0, 0, 0, 0x10, 0, 0x80, 0, 0, 0xaa, 0, 0x38, 0x9b, 0x71];

/// Where a WAV file goes. One that can seek has its sizes set after every write, so it is always valid.
pub(crate) enum Medium {
    File(File),
    Stream(Box<dyn Write + Send>),
}

pub(crate) struct Writer {
    medium: Medium,
    /// The body of the format chunk.
    format: Vec<u8>,
    /// The signal, if an `auxi` chunk describes it.
    tuning: Option<Signal>,
    frame: usize,
    size: u64,
}

fn chunk(name: &[u8], body: &[u8]) -> Vec<u8> {
    [name, &(body.len() as u32).to_le_bytes(), body].concat()
}

impl Writer {
    pub fn new(medium: Medium) -> Self {
        Self {
            medium,
            format: Vec::new(),
            tuning: None,
            frame: 1,
            size: 0,
        }
    }

    fn frames(&self) -> u64 {
        self.size / self.frame as u64
    }

    /// The chunks that describe the samples.
    fn description(&self) -> Vec<u8> {
        let auxi = self
            .tuning
            .and_then(|signal| auxi::write(signal, self.frames(), self.frame));
        let auxi = auxi.map(|body| chunk(b"auxi", &body)).unwrap_or_default();
        [chunk(b"fmt ", &self.format), auxi].concat()
    }

    /// The size of the RIFF chunk.
    fn whole(&self) -> u64 {
        12 + self.description().len() as u64 + self.size.next_multiple_of(2)
    }

    /// A stream has no sizes, and neither has a file that has outgrown them.
    fn header(&self) -> Vec<u8> {
        let [whole, size] = match (&self.medium, self.whole()) {
            (Medium::File(_), whole @ ..UNKNOWN) => [whole, self.size],
            _ => [UNKNOWN; 2],
        }
        .map(|size| (size as u32).to_le_bytes());
        [
            b"RIFF",
            &whole,
            b"WAVE",
            &self.description()[..],
            b"data",
            &size,
        ]
        .concat()
    }

    fn rf64_header(&self) -> Vec<u8> {
        let sizes = [self.whole() + 36, self.size, self.frames()].map(u64::to_le_bytes);
        let ds64 = chunk(b"ds64", &[sizes.as_flattened(), &[0; 4]].concat());
        [
            &b"RF64\xff\xff\xff\xffWAVE"[..],
            &ds64,
            &self.header()[12..],
        ]
        .concat()
    }

    fn append(&mut self, bytes: &[u8]) -> io::Result<()> {
        let header = self.header();
        match &mut self.medium {
            Medium::Stream(stream) => stream.write_all(bytes).and_then(|()| stream.flush()),
            Medium::File(file) => {
                file.write_all(bytes)?;
                file.rewind()?;
                file.write_all(&header)?;
                file.seek(SeekFrom::End(0)).map(drop)
            }
        }
    }
}

/// Puts a longer header in place of the first `old` bytes of a file, and moves the rest to make room.
fn replace_header(file: &mut File, old: u64, header: &[u8]) -> io::Result<()> {
    let (mut end, mut buffer) = (file.seek(SeekFrom::End(0))?, vec![0; 1 << 20]);
    while end > old {
        let length = (end - old).min(buffer.len() as u64);
        let piece = &mut buffer[..length as usize];
        end -= length;
        file.seek(SeekFrom::Start(end))?;
        file.read_exact(piece)?;
        file.seek(SeekFrom::Start(end - old + header.len() as u64))?;
        file.write_all(piece)?;
    }
    file.rewind()?;
    file.write_all(header)
}

fn whole_rate(signal: Signal) -> io::Result<u32> {
    let exact = signal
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
    Ok(rate as u32)
}

impl Outlet for Writer {
    fn start(&mut self, shape: &Shape) -> io::Result<()> {
        let (bytes, channels) = (
            shape.encoding.map_or(4, |encoding| encoding.size(1)),
            shape.width,
        );
        let frame = u16::try_from(channels * bytes)
            .map_err(|_| invalid(format!("WAV cannot hold {channels} channels")))?;
        let (rate, bits) = (whole_rate(shape.signal)?, (8 * bytes as u16).to_le_bytes());
        let code = match shape.encoding.map(|encoding| encoding.number) {
            None | Some(Number::Float) => FLOATS,
            Some(_) => INTEGERS,
        };
        let is_extensible = channels > 2;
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
            &rate.to_le_bytes(),
            &rate.saturating_mul(frame.into()).to_le_bytes(),
            &frame.to_le_bytes(),
            &bits,
            if is_extensible { &extension } else { &[] },
        ]
        .concat();
        self.frame = frame.into();
        self.tuning = Some(shape.signal).filter(|signal| signal.is_complex && channels == 2);
        if let Some(hertz) = self.tuning.and_then(|signal| signal.frequency)
            && auxi::write(shape.signal, 0, self.frame).is_none()
        {
            warn!("WAV cannot hold a centre frequency of {hertz} Hz, so it is left out; SigMF can");
        }
        self.append(&self.header())
    }

    fn write(&mut self, rows: Encoded<'_>) -> io::Result<()> {
        self.size += rows.bytes.len() as u64;
        self.append(rows.bytes)
    }

    fn finish(&mut self) -> io::Result<()> {
        let (is_long, old, rf64) = (
            self.whole() >= UNKNOWN,
            self.header().len(),
            self.rf64_header(),
        );
        let Medium::File(file) = &mut self.medium else {
            return Ok(());
        };
        file.write_all(&[0][..(self.size % 2) as usize])?;
        match is_long {
            true => replace_header(file, old as u64, &rf64),
            false => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::number;
    use super::*;

    #[test]
    fn a_file_of_more_than_four_gibibytes_becomes_rf64() -> io::Result<()> {
        let mut file = tempfile::tempfile()?;
        let mut writer = Writer {
            format: vec![0; 16],
            frame: 4,
            size: 5 << 30,
            ..Writer::new(Medium::File(file.try_clone()?))
        };
        // These stand for the five gibibytes.
        let samples = Vec::from_iter((0..3_000_000).map(|k| (k % 251) as u8));
        writer.append(&[writer.header(), samples.clone()].concat())?;
        writer.finish()?;

        let mut bytes = Vec::new();
        file.rewind().and_then(|()| file.read_to_end(&mut bytes))?;
        assert_eq!(bytes[..20], *b"RF64\xff\xff\xff\xffWAVEds64\x1c\0\0\0");
        let sizes = [20, 28, 36].map(|at| number(&bytes[at..at + 8]));
        assert_eq!(sizes, [(5 << 30) + 72, 5 << 30, 5 << 28]);
        assert_eq!(bytes[72..80], *b"data\xff\xff\xff\xff");
        assert!(bytes[80..] == samples);
        Ok(())
    }
}
