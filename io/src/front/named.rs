//! The columns that a model asks for by name.

use anyhow::{Context, Result};

use crate::Table;

/// Other names that a column often has.
const ALIASES: [(&str, &[&str]); 2] = [
    ("lat", &["latitude"]),
    ("lon", &["longitude", "long", "lng"]),
];

/// The columns that the user has `given`, or else those that have these `names`, if the table's columns have names.
/// `option` gives them.
pub(super) fn columns(
    table: &Table,
    given: &[String],
    names: &[String],
    option: &str,
) -> Result<Vec<usize>> {
    if !given.is_empty() || !table.has_names() {
        return Ok(table.find_all(given)?);
    }
    let find = |name: &String| match similar(table, name)[..] {
        [only] => Ok(table.find(name).unwrap_or(only)),
        _ => table.find(name).with_context(|| {
            format!(
                "the model reads {}, unless {option} names others",
                names.join(", ")
            )
        }),
    };
    names.iter().map(find).collect()
}

/// The columns that have a name or an alias of it, in any case and before any unit in brackets.
fn similar(table: &Table, name: &str) -> Vec<usize> {
    let aliases = ALIASES
        .iter()
        .filter(|(own, _)| *own == name)
        .flat_map(|(_, others)| *others);
    let is_similar = |&at: &usize| {
        let bare = table.columns()[at]
            .name()
            .split(['(', '['])
            .next()
            .unwrap_or_default()
            .trim();
        aliases
            .clone()
            .chain([&name])
            .any(|name| name.eq_ignore_ascii_case(bare))
    };
    (0..table.columns().len()).filter(is_similar).collect()
}
