//! Samples as bytes. Integers are scaled to ±1.

use std::fmt;

use recede::Real;

/// Fills values from their bytes.
type Converter<T> = fn(&[u8], &mut [T]);

/// How the values of a binary format are stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Encoding {
    pub number: Number,
    /// The size of one value. Pairs of 12 bits are packed into three bytes, I in the lower bits.
    pub bits: usize,
    pub is_complex: bool,
    pub is_big_endian: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Number {
    Float,
    Signed,
    /// Zero is half the range, as in WAV and SigMF: 128 for a byte.
    Unsigned,
    /// Zero lies between the two middle codes, as an RTL-SDR has it: 127.5 for a byte.
    Centred,
}

impl Encoding {
    pub const fn new(number: Number, bytes: usize, is_complex: bool) -> Self {
        Self {
            number,
            bits: 8 * bytes,
            is_complex,
            is_big_endian: false,
        }
    }

    /// Reads names such as `f32`, `cu8` and `s16_be`, and SigMF's, such as `ri16_le`.
    pub fn parse(name: &str) -> Option<Self> {
        let (name, order) = name.split_once('_').unwrap_or((name, "le"));
        let is_complex = name.starts_with('c');
        let (letter, bits) = name
            .strip_prefix(['c', 'r'])
            .unwrap_or(name)
            .split_at_checked(1)?;
        let number = match (letter, bits) {
            ("f", "32" | "64") => Number::Float,
            ("s" | "i", "8" | "16" | "24" | "32") => Number::Signed,
            ("s" | "i", "12") if is_complex && order == "le" => Number::Signed,
            ("u", "8" | "16" | "32") => Number::Centred,
            _ => return None,
        };
        ["le", "be"].contains(&order).then_some(Self {
            is_big_endian: order == "be",
            bits: bits.parse().ok()?,
            number,
            is_complex,
        })
    }

    /// The same, as WAV and SigMF scale it.
    pub fn in_container(self) -> Self {
        match self.number {
            Number::Centred => Self {
                number: Number::Unsigned,
                ..self
            },
            _ => self,
        }
    }

    /// Whether its bytes are those that values of this type have in memory.
    pub fn is_native<T: Real>(self) -> bool {
        self.number == Number::Float
            && self.bits == 8 * size_of::<T>()
            && self.is_big_endian == cfg!(target_endian = "big")
    }

    /// The values in one sample.
    pub fn parts(self) -> usize {
        1 + usize::from(self.is_complex)
    }

    /// The bytes that so many values take.
    pub fn size(self, values: usize) -> usize {
        self.bits * values / 8
    }

    /// A frame of missing values. Integers hold them as 0.
    pub fn missing(self, width: usize) -> Vec<u8> {
        let mut bytes = Vec::new();
        self.encode(std::iter::repeat_n(f64::NAN, width), &mut bytes);
        bytes
    }

    /// For integers: the code of zero, which is also the number of codes from 0 to 1.
    fn scale(self) -> f64 {
        f64::from(1_u32 << (self.bits - 1))
            - if self.number == Number::Centred {
                0.5
            } else {
                0.0
            }
    }

    /// What a number that is stored is read as.
    pub fn value_of(self, stored: f64) -> f64 {
        match (self.number, self.bits) {
            (Number::Float, 32) => f64::from(stored as f32),
            (Number::Float, _) => stored,
            (Number::Signed, _) => stored / self.scale(),
            _ => (stored - self.scale()) / self.scale(),
        }
    }

    /// Flipping this turns a signed code into an unsigned one.
    fn sign_bit(self) -> u64 {
        u64::from(self.number == Number::Signed) << (self.bits - 1)
    }

    pub fn decode(self, bytes: &[u8], values: &mut Vec<f64>) {
        match (self.number, self.bits) {
            _ if self.is_native::<f32>() => values.extend(
                bytes
                    .as_chunks()
                    .0
                    .iter()
                    .map(|&own| f64::from(f32::from_ne_bytes(own))),
            ),
            _ if self.is_native::<f64>() => values.extend(
                bytes
                    .as_chunks()
                    .0
                    .iter()
                    .map(|&own| f64::from_ne_bytes(own)),
            ),
            (Number::Float, 32) => values.extend(
                self.words::<4>(bytes)
                    .map(|word| f64::from(f32::from_bits(word as u32))),
            ),
            (Number::Float, _) => values.extend(self.words::<8>(bytes).map(f64::from_bits)),
            (_, 8) => self.decode_integers(self.words::<1>(bytes), values),
            (_, 12) => self.decode_integers(
                self.words::<3>(bytes)
                    .flat_map(|pair| [pair & 0xfff, pair >> 12]),
                values,
            ),
            (_, 16) => self.decode_integers(self.words::<2>(bytes), values),
            (_, 24) => self.decode_integers(self.words::<3>(bytes), values),
            _ => self.decode_integers(self.words::<4>(bytes), values),
        }
    }

    /// How its values go straight into those of a type, if they are this machine's own floats.
    pub fn converter<T: Real>(self) -> Option<Converter<T>> {
        fn convert<U: Real, T: Real>(bytes: &[u8], values: &mut [T]) {
            for (value, own) in values.iter_mut().zip(bytes.chunks_exact(size_of::<U>())) {
                *value = T::from_f64(bytemuck::pod_read_unaligned::<U>(own).to_f64());
            }
        }
        match self {
            _ if self.is_native::<T>() => {
                Some(|bytes, values| bytemuck::cast_slice_mut(values).copy_from_slice(bytes))
            }
            _ if self.is_native::<f32>() => Some(convert::<f32, T>),
            _ => self.is_native::<f64>().then_some(convert::<f64, T>),
        }
    }

    fn decode_integers(self, words: impl Iterator<Item = u64>, values: &mut Vec<f64>) {
        let (scale, sign) = (self.scale(), self.sign_bit());
        values.extend(words.map(|word| (f64::from((word ^ sign) as u32) - scale) / scale));
    }

    fn words<const N: usize>(self, bytes: &[u8]) -> impl Iterator<Item = u64> {
        bytes.as_chunks::<N>().0.iter().map(move |chunk| {
            let mut word = [0; 8];
            word[..N].copy_from_slice(chunk);
            match self.is_big_endian {
                true => u64::from_be_bytes(word) >> (64 - 8 * N),
                false => u64::from_le_bytes(word),
            }
        })
    }

    /// Returns how many values an integer could not hold: those beyond ±1, and missing ones.
    pub fn encode(self, values: impl ExactSizeIterator<Item = f64>, bytes: &mut Vec<u8>) -> u64 {
        match (self.number, self.bits) {
            (Number::Float, 32) => {
                self.put::<4>(values.map(|value| (value as f32).to_bits().into()), bytes)
            }
            (Number::Float, _) => self.put::<8>(values.map(f64::to_bits), bytes),
            (_, bits) => {
                let (scale, mut spoiled) = (self.scale(), 0);
                let top = ((1_u64 << bits) - 1) as f64;
                let mut words = values.map(|value| {
                    spoiled += u64::from(!(-1.0..=1.0).contains(&value));
                    let value = if value.is_nan() { 0.0 } else { value };
                    (value * scale + scale).round().clamp(0.0, top) as u64 ^ self.sign_bit()
                });
                match bits {
                    8 => self.put::<1>(words, bytes),
                    12 => {
                        let pairs = 0..words.len() / 2;
                        let mut next = || words.next().unwrap_or_default();
                        self.put::<3>(pairs.map(|_| next() | next() << 12), bytes);
                    }
                    16 => self.put::<2>(words, bytes),
                    24 => self.put::<3>(words, bytes),
                    _ => self.put::<4>(words, bytes),
                }
                return spoiled;
            }
        }
        0
    }

    fn put<const N: usize>(self, words: impl ExactSizeIterator<Item = u64>, bytes: &mut Vec<u8>) {
        let start = bytes.len();
        bytes.resize(start + N * words.len(), 0);
        for (slot, word) in bytes[start..].as_chunks_mut::<N>().0.iter_mut().zip(words) {
            let word = if self.is_big_endian {
                (word << (64 - 8 * N)).swap_bytes()
            } else {
                word
            };
            slot.copy_from_slice(&word.to_le_bytes()[..N]);
        }
    }
}

impl fmt::Display for Encoding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let letter = match self.number {
            Number::Float => 'f',
            Number::Signed => 's',
            Number::Unsigned | Number::Centred => 'u',
        };
        let (complex, order) = (
            if self.is_complex { "c" } else { "" },
            if self.is_big_endian { "_be" } else { "" },
        );
        write!(f, "{complex}{letter}{}{order}", self.bits)
    }
}
