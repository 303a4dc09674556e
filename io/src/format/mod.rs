//! The ways in which a table can be stored.

mod encoding;

use std::fmt;
use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::str::FromStr;

pub(crate) use encoding::{Encoding, Number};

/// The most values in a frame.
pub(crate) const MAX_WIDTH: usize = 65_536;

/// How a table is stored. It is read from these names:
///
/// | Name | Format |
/// |---|---|
/// | `csv` | Text, with a line for each row |
/// | `f32`, `f64`, `s8`, `s16`, `s24`, `s32`, `u8`, `u16`, `u32` | Raw values, frame after frame. `c` in front makes them pairs of I and Q, and `_be` behind makes them big-endian |
/// | `cs12` | Pairs of 12 bits in three bytes, as SoapySDR packs them |
/// | `wav`, `sigmf` | A recording. It is written as `f32`, unless another follows: `wav:s16` |
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Format(pub(crate) Kind);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Csv,
    Raw(Encoding),
    Wav(Encoding),
    /// With no encoding, it is written as `f32` or `cf32` to suit the stream.
    Sigmf(Option<Encoding>),
}

impl Format {
    /// Text.
    pub const CSV: Self = Self(Kind::Csv);
    /// Raw `f32`.
    pub const F32: Self = Self(Kind::Raw(Encoding::new(Number::Float, 4, false)));
    /// Raw pairs of `f32`: I, then Q.
    pub const CF32: Self = Self(Kind::Raw(Encoding::new(Number::Float, 4, true)));

    /// The format that a file's extension names, if it names one.
    pub fn from_path(path: impl AsRef<Path>) -> Option<Self> {
        let name = path.as_ref().file_name()?.to_string_lossy();
        match path.as_ref().extension()?.to_str()?.to_lowercase().as_str() {
            "raw" if name.contains("gqrx_") && name.ends_with("_fc.raw") => "cf32",
            // Universal Radio Hacker counts the bits of a whole pair.
            "complex" => "cf32",
            "complex16s" => "cs8",
            "complex16u" => "cu8",
            "complex32s" => "cs16",
            "complex32u" => "cu16",
            "sigmf-meta" | "sigmf-data" => "sigmf",
            "cfile" | "fc32" => "cf32",
            "sc16" => "cs16",
            "rf64" => "wav",
            other => other,
        }
        .parse()
        .ok()
    }

    /// Whether the file holds CSV under a name that stands for this format. Format version 1 wrote
    /// CSV under some such names.
    pub(crate) fn is_misnamed_text(self, path: &Path) -> bool {
        let extension = path
            .extension()
            .unwrap_or_default()
            .to_string_lossy()
            .to_lowercase();
        let could_be_text =
            extension.starts_with("complex") || extension.ends_with("12") || extension == "raw";
        let mut head = Vec::new();
        could_be_text
            && Self::from_path(path) == Some(self)
            && File::open(path)
                .and_then(|file| file.take(1 << 16).read_to_end(&mut head))
                .is_ok()
            && head
                .iter()
                .all(|byte| !byte.is_ascii_control() || b"\t\r\n".contains(byte))
            && head.split(|&byte| byte == b'\n').nth(1).is_some_and(|row| {
                row.rsplit(|&byte| byte == b',')
                    .next()
                    .is_some_and(|cell| fast_float2::parse::<f64, _>(cell.trim_ascii()).is_ok())
            })
    }

    /// Whether it is WAV, which needs a sample rate.
    pub fn is_wav(self) -> bool {
        matches!(self.0, Kind::Wav(_))
    }

    /// Whether its values come in pairs of I and Q.
    pub fn is_complex(self) -> bool {
        self.encoding().is_some_and(|encoding| encoding.is_complex)
    }

    /// Whether it is SigMF, which is an archive or the two files that [`sigmf_files`](crate::sigmf_files) names.
    pub fn is_sigmf(self) -> bool {
        matches!(self.0, Kind::Sigmf(_))
    }

    pub(crate) fn encoding(self) -> Option<Encoding> {
        match self.0 {
            Kind::Csv => None,
            Kind::Raw(encoding) | Kind::Wav(encoding) => Some(encoding),
            Kind::Sigmf(encoding) => encoding,
        }
    }
}

impl FromStr for Format {
    type Err = recede::Error;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let name = text.to_lowercase();
        let contained = |name| Encoding::parse(name).map(Encoding::in_container);
        let kind = match name.split_once(':').unwrap_or((&name, "")) {
            ("csv", "") => Some(Kind::Csv),
            ("wav", "") => contained("f32").map(Kind::Wav),
            ("wav", inner @ ("u8" | "s16" | "s24" | "s32" | "f32" | "f64")) => {
                contained(inner).map(Kind::Wav)
            }
            ("sigmf", "") => Some(Kind::Sigmf(None)),
            ("sigmf", inner) if !inner.contains("24") && !inner.contains("12") => {
                contained(inner).map(Some).map(Kind::Sigmf)
            }
            _ => Encoding::parse(&name).map(Kind::Raw),
        };
        let problem = "is not a format; some are csv, f32, f64, s16, cf32, cs16, cs12, cs8, cu8, wav, wav:s16 and sigmf";
        kind.map(Self)
            .ok_or_else(|| recede::Error::setting(format!("`{text}`"), problem))
    }
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            Kind::Csv => f.write_str("csv"),
            Kind::Raw(encoding) => encoding.fmt(f),
            Kind::Wav(encoding) => write!(f, "wav:{encoding}"),
            Kind::Sigmf(None) => f.write_str("sigmf"),
            Kind::Sigmf(Some(encoding)) => write!(f, "sigmf:{encoding}"),
        }
    }
}
