//! The tags of tables, to and from those of FutureSDR.

use futuresdr::runtime::Pmt;
use futuresdr::runtime::dev::prelude::Tag as StreamTag;
use recede_io::{Tag, Value};

/// Messages that were passed over are only counted, and have no tag.
pub(crate) fn to_stream(tag: &Tag) -> Option<StreamTag> {
    match tag {
        Tag::Lost(rows) => Some(StreamTag::NamedUsize("lost".into(), *rows as usize)),
        Tag::Gap => Some(StreamTag::NamedUsize("gap".into(), 0)),
        Tag::Fields(fields) => Some(StreamTag::Data(to_pmt(&Value::Map(fields.clone())))),
        _ => None,
    }
}

/// A value with no name is called `tag`.
pub(crate) fn from_stream(tag: &StreamTag) -> Tag {
    match tag {
        StreamTag::NamedUsize(name, rows) if name == "lost" => Tag::Lost(*rows as u64),
        StreamTag::NamedUsize(name, value) => Tag::named(name, Value::Unsigned(*value as u64)),
        StreamTag::NamedF32(name, value) => Tag::named(name, Value::Float((*value).into())),
        StreamTag::NamedAny(name, _) => Tag::named(name, Value::Null),
        StreamTag::Id(id) => Tag::named("tag", Value::Unsigned(*id)),
        StreamTag::String(text) => Tag::named("tag", Value::Text(text.clone())),
        StreamTag::Data(value) => match from_pmt(value) {
            Value::Map(fields) => Tag::Fields(fields),
            value => Tag::named("tag", value),
        },
        _ => Tag::named("tag", Value::Null),
    }
}

fn to_pmt(value: &Value) -> Pmt {
    match value {
        Value::Bool(flag) => Pmt::Bool(*flag),
        Value::Signed(number) => Pmt::Isize(*number as isize),
        Value::Unsigned(number) => Pmt::U64(*number),
        Value::Float(number) => Pmt::F64(*number),
        Value::Text(text) => Pmt::String(text.clone()),
        Value::Bytes(bytes) => Pmt::Blob(bytes.clone()),
        Value::Floats(numbers) => Pmt::VecF32(numbers.clone()),
        Value::List(values) => Pmt::VecPmt(values.iter().map(to_pmt).collect()),
        Value::Map(map) => Pmt::MapStrPmt(
            map.iter()
                .map(|(key, value)| (key.clone(), to_pmt(value)))
                .collect(),
        ),
        _ => Pmt::Null,
    }
}

fn from_pmt(value: &Pmt) -> Value {
    match value {
        Pmt::Bool(flag) => Value::Bool(*flag),
        Pmt::Isize(number) => Value::Signed(*number as i64),
        Pmt::Usize(number) => Value::Unsigned(*number as u64),
        Pmt::U32(number) => Value::Unsigned((*number).into()),
        Pmt::U64(number) => Value::Unsigned(*number),
        Pmt::F32(number) => Value::Float((*number).into()),
        Pmt::F64(number) => Value::Float(*number),
        Pmt::String(text) => Value::Text(text.clone()),
        Pmt::Blob(bytes) => Value::Bytes(bytes.clone()),
        Pmt::VecF32(numbers) => Value::Floats(numbers.clone()),
        Pmt::VecU64(numbers) => Value::List(numbers.iter().copied().map(Value::Unsigned).collect()),
        Pmt::VecCF32(numbers) => Value::List(
            numbers
                .iter()
                .map(|z| Value::Floats(vec![z.re, z.im]))
                .collect(),
        ),
        Pmt::VecPmt(values) => Value::List(values.iter().map(from_pmt).collect()),
        Pmt::MapStrPmt(map) => Value::Map(
            map.iter()
                .map(|(key, value)| (key.clone(), from_pmt(value)))
                .collect(),
        ),
        _ => Value::Null,
    }
}
