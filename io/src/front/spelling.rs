//! Columns, series and users' text, as messages and options give them.

use crate::{SeriesNames, Table};

/// On each line, stars take the place of what stands between `://`, or a mistyped `mqtt:`, and the
/// last `@`.
pub fn without_credentials(text: &str) -> String {
    let hide = |line: &str| {
        let hidden = ["://", "mqtt:", "mqtts:"].into_iter().find_map(|mark| {
            let (start, rest) = line.split_once(mark)?;
            Some(format!("{start}{mark}***@{}", rest.rsplit_once('@')?.1))
        });
        hidden.unwrap_or_else(|| line.into())
    };
    text.split_inclusive('\n').map(hide).collect()
}

/// A user's text with no control characters, cut to at most `length` characters.
pub fn printable(text: &str, length: usize) -> String {
    let text = &without_credentials(text);
    let is_shown = |c: char| !c.is_control() && !matches!(c, '\u{fffe}' | '\u{ffff}');
    let characters = text.chars().map(|c| if is_shown(c) { c } else { ' ' });
    match text.chars().count() > length {
        true => characters.take(length - 1).chain(['…']).collect(),
        false => characters.collect(),
    }
}

/// How many series are known, and the first of them.
pub fn series_names(table: &Table, names: &SeriesNames) -> String {
    const SHOWN: usize = 6;
    let all = names.all();
    let shown = Vec::from_iter(
        all.iter()
            .take(SHOWN)
            .map(|name| format!("`{}`", printable(name, 40))),
    )
    .join(", ");
    let (so_far, more) = (
        if table.is_live() { " so far" } else { "" },
        if all.len() > SHOWN { ", ..." } else { "" },
    );
    format!("{} series{so_far}: {shown}{more}", all.len())
}

/// The columns that a time is in, or the line that gives it.
pub fn describe_time(table: &Table, time: usize) -> String {
    let column = &table.columns()[time];
    match (column.stated_on(), &column.parts()[..]) {
        (Some(line), _) => format!("from the step in line {line}"),
        (None, []) => names(table, &[time]),
        (None, parts) => names(table, parts),
    }
}

pub fn names(table: &Table, columns: &[usize]) -> String {
    let quoted = columns
        .iter()
        .map(|&index| format!("`{}`", table.columns()[index].name()));
    quoted.collect::<Vec<_>>().join(", ")
}

/// What --time takes for a time, which may be in several columns.
pub fn spelled_time(table: &Table, time: usize) -> String {
    match table.columns()[time].parts() {
        parts if parts.is_empty() || parts.contains(&time) => spelled(table, time),
        parts => {
            let plain = |&part: &usize| {
                Some(spelled(table, part))
                    .filter(|name| !name.contains(','))
                    .unwrap_or(format!("{}", part + 1))
            };
            Vec::from_iter(parts.iter().map(plain)).join(",")
        }
    }
}

/// A column's name if that finds it, and otherwise its number.
pub fn spelled(table: &Table, column: usize) -> String {
    let name = table.columns()[column].name();
    let is_plain = !name.starts_with('-') && !name.contains(char::is_control);
    // Another column may be named like that number.
    let numbers = (1..9).map(|width| format!("{:0width$}", column + 1));
    let mut ways = is_plain.then(|| name.to_owned()).into_iter().chain(numbers);
    ways.find(|way| table.find(way).is_ok_and(|found| found == column))
        .unwrap_or_else(|| name.into())
}
