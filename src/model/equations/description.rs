//! Equations to and from the keys of a model file.

use std::fmt::Write;

use nalgebra::{DMatrix, DVector};
use serde::Deserialize;
use toml::{Table, Value};

use super::{Equations, Formulas, names};
use crate::base::settings::keys_of;
use crate::base::values::{Entries, number};
use crate::model::common::Common;
use crate::{Error, Model, ModelBuilder, Result, Settings};

#[derive(Deserialize)]
struct Keys {
    dynamics: Value,
    measurements: Value,
    define: Option<Value>,
    #[serde(default)]
    parameters: Table,
    #[serde(default)]
    inputs: Vec<String>,
    #[serde(default)]
    angles: Vec<String>,
    #[serde(default)]
    continuous: bool,
}

/// Whether these keys are meant as equations.
pub fn is_described(keys: &Settings) -> bool {
    ["dynamics", "measurements"]
        .iter()
        .any(|key| keys.get(key).is_some())
}

pub fn read(keys: &Settings) -> Result<ModelBuilder> {
    let common = keys_of::<Common>().iter().filter(|&&key| key != "states");
    keys.allow_only(&Vec::from_iter(
        keys_of::<Keys>().iter().chain(common).copied(),
    ))?;
    let own: Keys = keys.pick()?;
    let parameter = |(name, value): (String, Value)| match number(&value) {
        Some(value) => Ok((name, value)),
        None => Err(Error::formula(
            "parameters",
            &name,
            0,
            "it must be a number; a formula belongs in [define]",
        )),
    };
    let equations = Formulas {
        dynamics: formulas("dynamics", Some(&own.dynamics))?,
        measurements: formulas("measurements", Some(&own.measurements))?,
        define: formulas("define", own.define.as_ref())?,
        parameters: own
            .parameters
            .into_iter()
            .map(parameter)
            .collect::<Result<_>>()?,
        inputs: own.inputs,
        angles: own.angles,
    }
    .compile()?;

    let (states, mut keys) = (names(&equations.formulas.dynamics), keys.clone());
    for (key, names) in [
        ("x0", &states),
        ("P0", &states),
        ("Q", &states),
        ("R", &equations.channels),
    ] {
        let entries = match keys.get(key) {
            Some(Value::Table(table)) => Some(by_name(key, table, names)?),
            other => other.and_then(number).map(|all| vec![all; names.len()]),
        };
        keys.set_some(key, entries);
    }
    let mut builder = keys.pick::<Common>()?.apply(equations.builder())?;
    builder.timing.continuous = own.continuous;
    Ok(builder)
}

/// The keys of a model, with some in their place. Formulas and parameters that these do not name stay as they are.
pub fn changed(whole: Settings, changes: &Settings) -> Result<Settings> {
    let mut merged = whole.clone().with_all(changes);
    for table in ["parameters", "define", "dynamics", "measurements"] {
        let (Some(old), Some(new)) = (whole.get(table), changes.get(table)) else {
            continue;
        };
        let mut entries = pairs(table, old)?;
        for (name, value) in pairs(table, new)? {
            let known = Vec::from_iter(entries.iter().map(|(name, _)| *name));
            let at = known
                .iter()
                .position(|own| *own == name)
                .ok_or_else(|| Error::unknown("name", name, &known))?;
            entries[at].1 = value;
        }
        let entries = entries
            .into_iter()
            .map(|(name, value)| (name.to_owned(), value.clone()));
        match old {
            Value::Table(_) => merged.set(table, Table::from_iter(entries)),
            _ => merged.set(
                table,
                Vec::from_iter(entries.map(|(name, value)| vec![name.into(), value])),
            ),
        }
    }
    Ok(merged)
}

/// The entries of a table, or of a list of pairs.
fn pairs<'a>(table: &str, value: &'a Value) -> Result<Vec<(&'a str, &'a Value)>> {
    let pair = |pair: &'a Value| match pair.as_array()?.as_slice() {
        [Value::String(name), value] => Some((name.as_str(), value)),
        _ => None,
    };
    let entries = match value {
        Value::Table(table) => Some(
            table
                .iter()
                .map(|(name, value)| (name.as_str(), value))
                .collect(),
        ),
        _ => value
            .as_array()
            .and_then(|list| list.iter().map(pair).collect()),
    };
    entries
        .ok_or_else(|| Error::setting(table, "must be a table, or a list of [name, formula] pairs"))
}

/// A table of formulas, which [`Settings`] holds as pairs so that they keep their order.
fn formulas(table: &'static str, value: Option<&Value>) -> Result<Vec<(String, String)>> {
    if value
        .and_then(Value::as_table)
        .is_some_and(|table| table.len() > 1)
    {
        return Err(Error::setting(
            table,
            "has lost its order; give it as a list of [name, formula] pairs",
        ));
    }
    let entry = |(name, formula): (&str, &Value)| match (formula.as_str(), number(formula)) {
        (Some(text), _) => Ok((name.into(), text.into())),
        (_, Some(value)) => Ok((name.into(), format!("{value:?}"))),
        _ => Err(Error::formula(
            table,
            name,
            0,
            "it must be a formula in quotes",
        )),
    };
    value
        .map_or(Ok(Vec::new()), |value| pairs(table, value))?
        .into_iter()
        .map(entry)
        .collect()
}

/// A number for each name, which is 0 if it is left out.
fn by_name(key: &'static str, table: &Table, names: &[String]) -> Result<Vec<f64>> {
    let mut entries = vec![0.0; names.len()];
    for (name, value) in table {
        let refusal = |problem: String| Error::formula(key, name, 0, problem);
        let known = Vec::from_iter(names.iter().map(String::as_str));
        let what = if key == "R" { "channel" } else { "state" };
        let at = known.iter().position(|own| own == name);
        let at = at.ok_or_else(|| refusal(Error::unknown(what, name, &known).to_string()))?;
        entries[at] = number(value).ok_or_else(|| refusal("it must be a number".into()))?;
    }
    match names
        .iter()
        .zip(&entries)
        .find(|(_, variance)| key == "R" && **variance <= 0.0)
    {
        Some((name, _)) => Err(Error::formula(
            key,
            name,
            0,
            "every channel needs a variance above 0",
        )),
        None => Ok(entries),
    }
}

impl Equations {
    /// The text of the file of a model that has these equations, but for `dt`.
    pub fn to_toml(&self, model: &Model) -> String {
        let Formulas {
            inputs,
            angles,
            parameters,
            define,
            dynamics,
            measurements,
        } = &self.formulas;
        let mut text = String::from(if model.is_continuous() {
            "continuous = true\n"
        } else {
            ""
        });
        for (key, list) in [("inputs", inputs), ("angles", angles)] {
            text.extend(
                (!list.is_empty()).then(|| format!("{key} = {}\n", Value::from(list.clone()))),
            );
        }
        let states = model.state_names();
        text += &format!("x0 = {}\n", named(states, model.initial_state()));
        let (process, measurement) = model.effective_noise();
        let covariances = [
            ("P0", model.initial_covariance(), states),
            ("Q", process.as_ref(), states),
            ("R", measurement.as_ref(), &self.channels),
        ];
        for (key, matrix, names) in covariances {
            text.extend(matrix.map(|matrix| {
                match *matrix == DMatrix::from_diagonal(&matrix.diagonal()) {
                    true => format!("{key} = {}\n", named(names, &matrix.diagonal())),
                    false => format!("{key} = {:#}\n", Entries::from(matrix)),
                }
            }));
        }
        let numbers = parameters
            .iter()
            .map(|(name, value)| (name, format!("{value:?}")));
        section(&mut text, "parameters", numbers);
        for (table, formulas) in [
            ("define", define),
            ("dynamics", dynamics),
            ("measurements", measurements),
        ] {
            section(
                &mut text,
                table,
                formulas
                    .iter()
                    .map(|(name, formula)| (name, Value::from(formula.as_str()).to_string())),
            );
        }
        text
    }
}

/// A key, in quotes if it needs them.
fn key(name: &str) -> String {
    let line = Table::from_iter([(name.into(), 0.into())]).to_string();
    line.trim_end()
        .trim_end_matches('0')
        .trim_end_matches(" = ")
        .into()
}

/// A table of the entries that are not 0.
fn named(names: &[String], values: &DVector<f64>) -> String {
    let entries = names.iter().zip(values).filter(|(_, value)| **value != 0.0);
    match Vec::from_iter(entries.map(|(name, value)| format!("{} = {value:?}", key(name))))
        .join(", ")
    {
        entries if entries.is_empty() => "0".into(),
        entries => format!("{{ {entries} }}"),
    }
}

fn section<'a>(
    text: &mut String,
    table: &str,
    entries: impl Iterator<Item = (&'a String, String)>,
) {
    for (at, (name, value)) in entries.enumerate() {
        text.extend((at == 0).then(|| format!("\n[{table}]\n")));
        let _never_fails = writeln!(text, "{} = {value}", key(name));
    }
}
