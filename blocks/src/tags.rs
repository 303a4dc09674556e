//! Tags as named values, which is how SigMF and GNU Radio see them.

use std::collections::BTreeMap;

use futuresdr::runtime::Pmt;
pub(crate) use futuresdr::runtime::dev::prelude::Tag;
use serde_json::Value;

pub(crate) fn of(fields: impl IntoIterator<Item = (String, Pmt)>) -> Tag {
    Tag::Data(Pmt::MapStrPmt(fields.into_iter().collect()))
}

/// The centre frequency from this row on, under GNU Radio's name for it.
pub(crate) fn of_frequency(hertz: f64) -> Tag {
    of([("rx_freq".into(), Pmt::F64(hertz))])
}

pub(crate) fn frequency(tag: &Tag) -> Option<f64> {
    match &fields(tag)[..] {
        [(name, Pmt::F64(hertz))] if name == "rx_freq" => Some(*hertz),
        _ => None,
    }
}

/// The rows that were lost here, if the tag tells of a loss.
pub(crate) fn lost(tag: &Tag) -> Option<u64> {
    match tag {
        Tag::NamedUsize(name, rows) if name == "lost" => Some(*rows as u64),
        _ => None,
    }
}

/// In the order of their names. A value with no name is called `tag`.
pub(crate) fn fields(tag: &Tag) -> Vec<(String, Pmt)> {
    let (name, value) = match tag {
        Tag::Data(Pmt::MapStrPmt(map)) => {
            let mut fields = Vec::from_iter(map.clone());
            fields.sort_by(|a, b| a.0.cmp(&b.0));
            return fields;
        }
        Tag::NamedUsize(name, value) => (name.as_str(), Pmt::Usize(*value)),
        Tag::NamedF32(name, value) => (name.as_str(), Pmt::F32(*value)),
        Tag::NamedAny(name, _) => (name.as_str(), Pmt::Null),
        Tag::Id(id) => ("tag", Pmt::U64(*id)),
        Tag::String(text) => ("tag", Pmt::String(text.clone())),
        Tag::Data(value) => ("tag", value.clone()),
        _ => ("tag", Pmt::Null),
    };
    vec![(name.into(), value)]
}

pub(crate) fn from_json(value: &Value) -> Pmt {
    match value {
        Value::Null => Pmt::Null,
        Value::Bool(flag) => Pmt::Bool(*flag),
        Value::Number(number) => number
            .as_u64()
            .map_or(Pmt::F64(number.as_f64().unwrap_or(f64::NAN)), Pmt::U64),
        Value::String(text) => Pmt::String(text.clone()),
        Value::Array(values) => Pmt::VecPmt(values.iter().map(from_json).collect()),
        Value::Object(map) => Pmt::MapStrPmt(
            map.iter()
                .map(|(key, value)| (key.clone(), from_json(value)))
                .collect(),
        ),
    }
}

pub(crate) fn to_json(value: &Pmt) -> Value {
    match value {
        Pmt::Bool(flag) => (*flag).into(),
        Pmt::String(text) => text.as_str().into(),
        Pmt::Usize(number) => (*number).into(),
        Pmt::Isize(number) => (*number).into(),
        Pmt::U32(number) => (*number).into(),
        Pmt::U64(number) => (*number).into(),
        Pmt::F32(number) => (*number).into(),
        Pmt::F64(number) => (*number).into(),
        Pmt::VecF32(numbers) => numbers.as_slice().into(),
        Pmt::VecU64(numbers) => numbers.as_slice().into(),
        Pmt::VecCF32(numbers) => numbers.iter().map(|z| Value::from([z.re, z.im])).collect(),
        Pmt::Blob(bytes) => bytes.as_slice().into(),
        Pmt::VecPmt(values) => values.iter().map(to_json).collect(),
        Pmt::MapStrPmt(map) => BTreeMap::from_iter(map)
            .into_iter()
            .map(|(key, value)| (key.clone(), to_json(value)))
            .collect(),
        _ => Value::Null,
    }
}
