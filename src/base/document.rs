//! What the text of a TOML file says beyond its values: the order of formulas, and where each stands.

use toml::de::{DeTable, DeValue};
use toml::{Table, Value};

use crate::Error;

/// The tables of a model whose order has a meaning.
const ORDERED: [&str; 3] = ["dynamics", "measurements", "define"];

/// Turns the formulas of each model in a table into lists of `[name, formula]` pairs, in the order of the text.
/// A table sorts its keys, and the feature of `toml` that stops that would change every program that uses this crate.
pub(super) fn keep_order(table: &mut Table, parsed: &DeTable<'_>, is_section: bool) {
    let is_model = !is_section && ORDERED[..2].iter().all(|&key| table.contains_key(key));
    for (key, parsed) in parsed {
        let key = key.get_ref().as_ref();
        match table.get_mut(key) {
            Some(value) if is_model => keep_order_of(key, value, parsed.get_ref()),
            // The keys of these sections of a graph file are names that the user chose.
            Some(value) => descend(
                value,
                parsed.get_ref(),
                !is_section && ["blocks", "models", "series"].contains(&key),
            ),
            None => {}
        }
    }
}

/// The same for one key of what may be a model.
pub(super) fn keep_order_of(key: &str, value: &mut Value, parsed: &DeValue<'_>) {
    match (&*value, parsed) {
        (Value::Table(table), DeValue::Table(parsed)) if ORDERED.contains(&key) => {
            let mut names = Vec::from_iter(parsed.keys());
            names.sort_by_key(|name| name.span().start);
            let entries = names
                .iter()
                .filter_map(|name| table.get_key_value(name.get_ref().as_ref()));
            *value = Vec::from_iter(
                entries.map(|(name, formula)| vec![name.as_str().into(), formula.clone()]),
            )
            .into();
        }
        _ => descend(value, parsed, false),
    }
}

fn descend(value: &mut Value, parsed: &DeValue<'_>, is_section: bool) {
    match (value, parsed) {
        (Value::Table(table), DeValue::Table(parsed)) => keep_order(table, parsed, is_section),
        (Value::Array(entries), DeValue::Array(parsed)) => {
            entries
                .iter_mut()
                .zip(parsed.iter())
                .for_each(|(entry, parsed)| descend(entry, parsed.get_ref(), false));
        }
        _ => {}
    }
}

/// Gives a mistake in a formula its line and its column in the text of the model file.
pub(crate) fn locate(mut error: Error, text: &str) -> Error {
    if let Error::Formula {
        table,
        name,
        character,
        place,
        ..
    } = &mut error
    {
        *place = byte_of(text, table, name, *character)
            .and_then(|at| text.get(..at))
            .map(|before| {
                let line = before.rsplit('\n').next().unwrap_or_default();
                (1 + before.matches('\n').count(), 1 + line.chars().count())
            });
    }
    error
}

/// Where a character of a formula stands. For character 0 that is its name.
fn byte_of(text: &str, table: &str, name: &str, character: usize) -> Option<usize> {
    let parsed = DeTable::parse(text).ok()?;
    let holder = parsed.get_ref().get(table)?;
    let Some((key, value)) = holder
        .get_ref()
        .as_table()
        .and_then(|table| table.get_key_value(name))
    else {
        let entry = holder.get_ref().as_array().and_then(|list| {
            list.iter()
                .find(|entry| entry.get_ref().as_str() == Some(name))
        });
        return Some(entry.unwrap_or(holder).span().start);
    };
    let Some(formula) = value.get_ref().as_str().filter(|_| character > 0) else {
        return Some(key.span().start);
    };
    let within: usize = formula
        .chars()
        .take(character - 1)
        .map(char::len_utf8)
        .sum();
    // A formula with escapes is not in the text as it is, and is pointed at as a whole.
    Some(
        value.span().start
            + text
                .get(value.span())?
                .find(formula)
                .map_or(0, |start| start.max(1) + within),
    )
}
