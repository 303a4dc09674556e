//! The header that GNU Radio's ZeroMQ blocks put before their samples when they pass tags.
//!
//! It holds a magic number, a version, the number of the first item, and the tags. Those numbers
//! are little-endian, and the tags' values are in GNU Radio's big-endian serial form.

use crate::Value;

const MAGIC: [u8; 3] = [0xf0, 0x5f, 1];
/// The most values in the tags of a message. Each may be one byte there, and takes dozens here.
const MAX_VALUES: usize = 1 << 20;
const MAX_DEPTH: usize = 32;

const TRUE: u8 = 0;
const FALSE: u8 = 1;
const SYMBOL: u8 = 2;
const INT32: u8 = 3;
const DOUBLE: u8 = 4;
const COMPLEX: u8 = 5;
const NULL: u8 = 6;
const PAIR: u8 = 7;
const VECTOR: u8 = 8;
const DICT: u8 = 9;
const UNIFORM: u8 = 10;
const UINT64: u8 = 11;
const TUPLE: u8 = 12;
const INT64: u8 = 13;

pub(super) struct Header {
    pub first: u64,
    /// The item, the key and the value of each.
    pub tags: Vec<(u64, String, Value)>,
}

impl Header {
    /// The header of a message, and the samples that follow it.
    pub fn split(message: &[u8]) -> Option<(Self, &[u8])> {
        let mut rest = Reader {
            bytes: message.strip_prefix(&MAGIC)?,
            values: 0,
        };
        let (first, count) = (
            u64::from_le_bytes(rest.bytes()?),
            u64::from_le_bytes(rest.bytes()?),
        );
        let tag = |_| {
            let (item, key) = (u64::from_le_bytes(rest.bytes()?), rest.value(0)?);
            let (value, _source) = (rest.value(0)?, rest.value(0)?);
            Some((
                item,
                if let Value::Text(key) = key {
                    key
                } else {
                    "tag".into()
                },
                value,
            ))
        };
        let tags = (0..count).map(tag).collect::<Option<_>>()?;
        Some((Self { first, tags }, rest.bytes))
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let mut bytes = [
            &MAGIC[..],
            &self.first.to_le_bytes(),
            &(self.tags.len() as u64).to_le_bytes(),
        ]
        .concat();
        for (item, key, value) in &self.tags {
            bytes.extend(
                [
                    item.to_le_bytes().to_vec(),
                    symbol(key),
                    serial(value),
                    vec![FALSE],
                ]
                .concat(),
            );
        }
        bytes
    }
}

struct Reader<'a> {
    bytes: &'a [u8],
    values: usize,
}

impl<'a> Reader<'a> {
    fn bytes<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.take(N)?.try_into().ok()
    }

    fn take(&mut self, length: usize) -> Option<&'a [u8]> {
        self.bytes.split_off(..length)
    }

    fn value(&mut self, depth: usize) -> Option<Value> {
        self.values += 1;
        let [sort] = self
            .bytes()
            .filter(|_| depth < MAX_DEPTH && self.values <= MAX_VALUES)?;
        Some(match sort {
            TRUE | FALSE => Value::Bool(sort == TRUE),
            NULL => Value::Null,
            SYMBOL => {
                let length = u16::from_be_bytes(self.bytes()?);
                Value::Text(String::from_utf8_lossy(self.take(length.into())?).into())
            }
            INT32 => Value::Signed(i32::from_be_bytes(self.bytes()?) as i64),
            INT64 => Value::Signed(i64::from_be_bytes(self.bytes()?)),
            UINT64 => Value::Unsigned(u64::from_be_bytes(self.bytes()?)),
            DOUBLE => Value::Float(f64::from_be_bytes(self.bytes()?)),
            COMPLEX => Value::List(
                [self.bytes()?, self.bytes()?]
                    .map(f64::from_be_bytes)
                    .map(Value::Float)
                    .into(),
            ),
            VECTOR | TUPLE => {
                let count = u32::from_be_bytes(self.bytes()?);
                Value::List(
                    (0..count)
                        .map(|_| self.value(depth + 1))
                        .collect::<Option<_>>()?,
                )
            }
            PAIR | DICT => self.list(sort, depth)?,
            UNIFORM => self.uniform()?,
            _ => return None,
        })
    }

    /// A chain of pairs. That of a dictionary holds pairs of a key and a value.
    fn list(&mut self, sort: u8, depth: usize) -> Option<Value> {
        let mut values = vec![self.value(depth + 1)?];
        while let [PAIR | DICT, rest @ ..] = self.bytes {
            self.bytes = rest;
            values.push(self.value(depth + 1)?);
        }
        values.extend(Some(self.value(depth + 1)?).filter(|last| *last != Value::Null));
        let entry = |pair: &Value| match pair {
            Value::List(pair) if sort == DICT => match &pair[..] {
                [Value::Text(key), value] => Some((key.clone(), value.clone())),
                _ => None,
            },
            _ => None,
        };
        Some(
            values
                .iter()
                .map(entry)
                .collect::<Option<_>>()
                .map_or(Value::List(values), Value::Map),
        )
    }

    /// A vector of numbers. Those that are not `f32` stay as their bytes.
    fn uniform(&mut self) -> Option<Value> {
        let ([sort], count, [padding]) = (
            self.bytes()?,
            u32::from_be_bytes(self.bytes()?),
            self.bytes()?,
        );
        let size: &usize = [1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16].get(usize::from(sort))?;
        self.take(padding.into())?;
        let bytes = self.take(size.checked_mul(count as usize)?)?;
        Some(match sort {
            8 => Value::Floats(
                bytes
                    .as_chunks()
                    .0
                    .iter()
                    .map(|&word| f32::from_be_bytes(word))
                    .collect(),
            ),
            _ => Value::Bytes(bytes.into()),
        })
    }
}

/// GNU Radio reads symbols of up to 1024 bytes.
fn symbol(text: &str) -> Vec<u8> {
    let length = (0..=text.len().min(1024))
        .rfind(|&end| text.is_char_boundary(end))
        .unwrap_or(0);
    [
        &[SYMBOL],
        &(length as u16).to_be_bytes()[..],
        &text.as_bytes()[..length],
    ]
    .concat()
}

fn serial(value: &Value) -> Vec<u8> {
    let number = |sort: u8, bytes: [u8; 8]| [&[sort], &bytes[..]].concat();
    let counted = |start: &[u8], count: usize, rest: &[u8]| {
        [start, &(count as u32).to_be_bytes(), rest].concat()
    };
    match value {
        Value::Bool(flag) => vec![if *flag { TRUE } else { FALSE }],
        Value::Text(text) => symbol(text),
        Value::Signed(whole) => number(INT64, whole.to_be_bytes()),
        Value::Unsigned(whole) => number(UINT64, whole.to_be_bytes()),
        Value::Float(real) => number(DOUBLE, real.to_be_bytes()),
        Value::Bytes(bytes) => counted(&[UNIFORM, 0], bytes.len(), &[&[0], &bytes[..]].concat()),
        Value::Floats(reals) => {
            let bytes = [0]
                .into_iter()
                .chain(reals.iter().flat_map(|real| real.to_be_bytes()));
            counted(&[UNIFORM, 8], reals.len(), &Vec::from_iter(bytes))
        }
        Value::List(values) => counted(
            &[TUPLE],
            values.len(),
            &Vec::from_iter(values.iter().flat_map(serial)),
        ),
        Value::Map(map) => {
            let entries = map
                .iter()
                .flat_map(|(key, value)| [vec![DICT, PAIR], symbol(key), serial(value)].concat());
            entries.chain([NULL]).collect()
        }
        Value::Null => vec![NULL],
    }
}
