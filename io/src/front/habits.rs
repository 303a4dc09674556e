//! The options `wrap`, `held` and `counter`, as keys of each estimator.

use std::f64::consts::TAU;

use anyhow::{Context, Result, bail, ensure};
use toml::Value;

use super::{Selection, names};
use crate::Table;

/// What each of them takes for no column at all.
const NONE: &str = "none";

/// Reads what follows a column's name and `=`, or its absence.
type Parse = fn(Option<&str>) -> Result<Value>;

fn period(text: Option<&str>) -> Result<Value> {
    let text = text.context("a period is needed, as in heading=360")?;
    let number = match text.strip_suffix("pi").or(text.strip_suffix('π')) {
        Some("") => Ok(TAU / 2.0),
        Some(times) => times
            .trim_end_matches('*')
            .parse()
            .map(|times: f64| times * TAU / 2.0),
        None => text.parse(),
    };
    let number = number
        .ok()
        .filter(|period| period.is_normal() && *period > 0.0);
    Ok(number
        .with_context(|| format!("the period must be above 0, such as 360 or 2pi, not `{text}`"))?
        .into())
}

fn hold(text: Option<&str>) -> Result<Value> {
    let rows = |text: &str| {
        text.parse::<u32>()
            .ok()
            .filter(|&rows| rows > 0)
            .with_context(|| format!("`{text}` is no number of rows"))
    };
    Ok(text.map(rows).transpose()?.map_or(true.into(), Value::from))
}

fn flag(text: Option<&str>) -> Result<Value> {
    ensure!(text.is_none(), "it takes only the names of columns");
    Ok(true.into())
}

/// For each group of measured columns: the keys of its estimator. A column that `none` covers has a key that says no.
pub fn habit_keys(
    table: &Table,
    selection: &Selection,
    [wrap, held, counter]: [&[String]; 3],
) -> Result<Vec<toml::Table>> {
    let (mut all, measured) = (
        vec![toml::Table::new(); selection.groups.len()],
        selection.groups.concat(),
    );
    let options: [(_, _, Parse, Value); 3] = [
        ("wrap", wrap, period, 0.into()),
        ("held", held, hold, false.into()),
        ("counter", counter, flag, false.into()),
    ];
    for (key, lists, parse, no) in options {
        let mut given = Vec::new();
        for list in lists {
            given.extend(match list == NONE && table.find(NONE).is_err() {
                true => Vec::from_iter(measured.iter().map(|&column| (column, no.clone()))),
                false => entries(table, &measured, list, parse)
                    .with_context(|| format!("--{key} {list}"))?,
            });
        }
        for (keys, group) in all.iter_mut().zip(&selection.groups) {
            let own = |column: &usize| {
                given
                    .iter()
                    .rfind(|(own, _)| own == column)
                    .map(|(_, value)| value.clone())
            };
            match &Vec::from_iter(group.iter().map(own))[..] {
                values if values.iter().all(Option::is_none) => None,
                [Some(one)] => keys.insert(key.into(), one.clone()),
                values => keys.insert(
                    key.into(),
                    Vec::from_iter(
                        values
                            .iter()
                            .map(|value| value.clone().unwrap_or(no.clone())),
                    )
                    .into(),
                ),
            };
        }
    }
    Ok(all)
}

/// The columns in a list, each with its value. A whole name wins over splitting it, and a lone period is for all.
fn entries(
    table: &Table,
    measured: &[usize],
    list: &str,
    parse: Parse,
) -> Result<Vec<(usize, Value)>> {
    let entry = |text: &str| {
        let (name, value) = match text.rsplit_once('=').filter(|_| table.find(text).is_err()) {
            Some((name, value)) => (name, Some(value)),
            None => (text, None),
        };
        let column = table.find(name)?;
        if !measured.contains(&column) {
            bail!(
                "{} is not measured; the measured columns are {}",
                names(table, &[column]),
                names(table, measured)
            );
        }
        Ok((column, parse(value)?))
    };
    if let (Err(_), Ok(value)) = (parse(None), parse(Some(list))) {
        return Ok(measured
            .iter()
            .map(|&column| (column, value.clone()))
            .collect());
    }
    entry(list)
        .map(|one| vec![one])
        .or_else(|_| list.split(',').map(entry).collect())
}
