//! The keys of a model or an estimator, from text, a path or a dictionary.

use std::path::PathBuf;

use anyhow::{Context, Result, bail, ensure};
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyDict, PyFloat, PyInt, PyList, PyString, PyTuple};
use recede::Settings;
use recede_io::front::described::{is_file, read_text};
use toml::{Table, Value};

use crate::messages::Outcome;

/// The tables of a model whose order has a meaning. The library takes them as lists of pairs.
const ORDERED: [&str; 3] = ["dynamics", "measurements", "define"];
const DEEPEST: usize = 8;

/// What was given for a model or an estimator.
pub struct Description {
    pub keys: Table,
    /// The text of a file, in which a mistake can be located.
    pub toml: Option<String>,
    /// What messages call it.
    pub name: String,
}

impl Description {
    /// `what` is `model` or `estimator`. Text of several lines is that of a file.
    pub fn of(what: &str, given: &Bound<'_, PyAny>) -> Result<Self> {
        let path = match given.extract::<String>() {
            Ok(text) if text.contains('\n') => return Self::of_toml(what.into(), text),
            Ok(text) if is_file(&text) => PathBuf::from(text),
            Ok(text) => {
                let name = format!("{what} {text}");
                return Ok(Self {
                    keys: Table::try_from(text.parse::<Settings>().context(name.clone())?)?,
                    toml: None,
                    name,
                });
            }
            Err(_) => match given.cast::<PyDict>() {
                Ok(keys) => {
                    return Ok(Self {
                        keys: table(keys, 0)?,
                        toml: None,
                        name: what.into(),
                    });
                }
                Err(_) => given.extract().map_err(|_| {
                    PyTypeError::new_err(format!(
                        "{what} must be text, a path or a dict, not {}",
                        type_of(given)
                    ))
                })?,
            },
        };
        let name = path.display().to_string();
        Self::of_toml(name.clone(), read_text(&path).context(name)?)
    }

    pub fn of_toml(name: String, text: String) -> Result<Self> {
        Ok(Self {
            keys: Table::try_from(Settings::from_toml(&text).context(name.clone())?)?,
            toml: Some(text),
            name,
        })
    }

    pub fn settings(&self) -> Result<Settings> {
        Ok(self.keys.clone().try_into()?)
    }
}

fn type_of(given: &Bound<'_, PyAny>) -> String {
    given
        .get_type()
        .name()
        .map(|name| name.to_string())
        .unwrap_or_default()
}

/// A key whose value is `None` is left out.
pub fn table(keys: &Bound<'_, PyDict>, depth: usize) -> Result<Table> {
    let mut table = Table::new();
    for (key, given) in keys.iter().filter(|(_, given)| !given.is_none()) {
        let key: String = key.extract()?;
        let given = match given.cast::<PyDict>() {
            Ok(formulas) if depth == 0 && ORDERED.contains(&key.as_str()) => {
                formulas.items().into_any()
            }
            _ => given,
        };
        let value = value(&given, depth + 1).context(key.clone())?;
        table.insert(key, value);
    }
    Ok(table)
}

fn value(given: &Bound<'_, PyAny>, depth: usize) -> Result<Value> {
    ensure!(depth < DEEPEST, "it is nested too deeply");
    Ok(if given.is_instance_of::<PyBool>() {
        given.extract::<bool>()?.into()
    } else if given.is_instance_of::<PyInt>() {
        given.extract::<i64>()?.into()
    } else if given.is_instance_of::<PyFloat>() {
        given.extract::<f64>()?.into()
    } else if given.is_instance_of::<PyString>() {
        given.extract::<String>()?.into()
    } else if let Ok(keys) = given.cast::<PyDict>() {
        table(keys, depth)?.into()
    } else if given.is_instance_of::<PyList>() || given.is_instance_of::<PyTuple>() {
        given
            .try_iter()?
            .map(|entry| value(&entry?, depth + 1))
            .collect::<Result<Vec<_>>>()?
            .into()
    } else if given.hasattr("tolist")? {
        value(&given.call_method0("tolist")?, depth + 1)?
    } else {
        bail!(
            "it must be a real number, text, a list, an array or a dict, not {}",
            type_of(given)
        )
    })
}

/// The keys of the inline form, such as `mvf:horizon=80`, as TOML.
#[pyfunction]
pub fn inline_as_toml(text: &str) -> Outcome<String> {
    Ok(Table::try_from(text.parse::<Settings>()?)?.to_string())
}
