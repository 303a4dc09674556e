//! The options that say what a sensor does to its readings, which `estimate` and `fit` share.

use std::f64::consts::TAU;

use anyhow::{Context, Result, bail, ensure};
use recede_io::Table;
use toml::Value;

use super::input::{Selection, names};

/// What each of them takes for no column at all.
const NONE: &str = "none";

#[derive(Clone, clap::Args)]
#[command(next_help_heading = "What the sensor does (found with no model; `none` turns one off)")]
pub struct HabitOptions {
    /// A column wraps with this period, such as heading=360 or phase=2pi. Its value is written in its own range
    #[arg(long, value_name = "A=PERIOD")]
    wrap: Vec<String>,

    /// A repeated value in these columns is no new measurement. With A=N, it is one again after N rows
    #[arg(long, value_name = "A,B")]
    held: Vec<String>,

    /// These columns are totals that can start again from zero. The value follows the meter, and the rate goes on
    #[arg(long, value_name = "A,B")]
    counter: Vec<String>,
}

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

impl HabitOptions {
    pub fn is_given(&self) -> bool {
        !(self.wrap.is_empty() && self.held.is_empty() && self.counter.is_empty())
    }

    /// For each group of measured columns: the keys of its estimator. A column that `none` covers has a key that says no.
    pub fn keys(&self, table: &Table, selection: &Selection) -> Result<Vec<toml::Table>> {
        let (mut all, measured) = (
            vec![toml::Table::new(); selection.groups.len()],
            selection.groups.concat(),
        );
        let options: [(_, _, Parse, Value); 3] = [
            ("wrap", &self.wrap, period, 0.into()),
            ("held", &self.held, hold, false.into()),
            ("counter", &self.counter, flag, false.into()),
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
