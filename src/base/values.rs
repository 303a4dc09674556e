//! The values of keys: numbers within their bounds, and matrices.

use std::fmt;
use std::ops::RangeInclusive;

use nalgebra::DMatrix;
use serde::{Deserialize, Serialize};
use toml::Value;

use crate::{Error, Result};

fn require(key: &str, value: f64, is_valid: bool, bound: &str) -> Result<f64> {
    match is_valid && value.is_finite() {
        true => Ok(value),
        false => Err(Error::setting(key, format!("must be {bound}, not {value}"))),
    }
}

pub(crate) fn finite(key: &str, value: f64) -> Result<f64> {
    require(key, value, true, "finite")
}

pub(crate) fn above_zero(key: &str, value: f64) -> Result<f64> {
    require(key, value, value > 0.0, "above 0")
}

pub(crate) fn at_least_zero(key: &str, value: f64) -> Result<f64> {
    require(key, value, value >= 0.0, "0 or more")
}

pub(crate) fn at_least(key: &str, value: f64, least: f64) -> Result<f64> {
    require(key, value, value >= least, &format!("at least {least:e}"))
}

pub(crate) fn up_to_one(key: &str, value: f64) -> Result<f64> {
    require(
        key,
        value,
        value > 0.0 && value <= 1.0,
        "above 0 and at most 1",
    )
}

pub(crate) fn within(key: &str, value: usize, range: RangeInclusive<usize>) -> Result<usize> {
    if range.contains(&value) {
        return Ok(value);
    }
    let (least, most) = range.into_inner();
    Err(Error::setting(
        key,
        format!("must be from {least} to {most}, not {value}"),
    ))
}

/// A number with four significant digits.
#[derive(Clone, Copy)]
pub(crate) struct Brief(pub f64);

pub(crate) fn brief(value: f64) -> Brief {
    Brief(format!("{value:.3e}").parse().unwrap_or(value))
}

impl fmt::Display for Brief {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0.abs() {
            0.0 | 1e-4..1e9 => write!(f, "{}", self.0),
            _ => write!(f, "{:e}", self.0),
        }
    }
}

/// A matrix as a key holds it, before its size is known.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct Entries(Value);

impl Entries {
    pub fn number(value: f64) -> Self {
        Self(value.into())
    }

    /// A list of rows or of lone values, as a matrix with a column for each.
    pub fn frames(&self, key: &str) -> Result<DMatrix<f64>> {
        let given = matrix(key, &self.0)?;
        match (given.is_empty(), flat(&self.0)) {
            (true, _) => Err(Error::setting(key, "is empty")),
            (false, Some(_)) => Ok(given),
            (false, None) => Ok(given.transpose()),
        }
    }

    /// A list of rows, or a single row.
    pub fn matrix(&self, key: &str) -> Result<DMatrix<f64>> {
        let matrix = matrix(key, &self.0)?;
        match !matrix.is_empty() && matrix.iter().all(|entry| entry.is_finite()) {
            true => Ok(matrix),
            false => Err(Error::setting(key, "must hold finite numbers")),
        }
    }

    /// A square matrix. A number stands for that times the identity, and a list for a diagonal.
    pub fn square(&self, key: &str, size: usize) -> Result<DMatrix<f64>> {
        let given = self.matrix(key)?;
        match given.shape() {
            shape if shape == (size, size) => Ok(given),
            (1, 1) => Ok(DMatrix::from_diagonal_element(size, size, given[0])),
            (1, length) if length == size => Ok(DMatrix::from_diagonal(&given.row(0).transpose())),
            (rows, columns) => Err(Error::setting(
                key,
                format!("is {rows} by {columns}, but this model needs {size} by {size}"),
            )),
        }
    }
}

impl From<&DMatrix<f64>> for Entries {
    fn from(matrix: &DMatrix<f64>) -> Self {
        let rows = matrix.row_iter().map(|row| row.iter().copied().collect());
        Self(rows.collect::<Vec<Vec<f64>>>().into())
    }
}

impl From<Entries> for Value {
    fn from(entries: Entries) -> Self {
        entries.0
    }
}

/// Writes TOML with no blanks, or with `{:#}` a blank after each comma.
impl fmt::Display for Entries {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&spelled(&self.0, if f.alternate() { ", " } else { "," }))
    }
}

/// A value in TOML's syntax. Unlike TOML's own writer, it uses exponents.
pub(crate) fn spelled(value: &Value, comma: &str) -> String {
    match value {
        Value::Float(number) if number.is_finite() => format!("{number:?}"),
        Value::Array(entries) => {
            let entries: Vec<String> = entries.iter().map(|entry| spelled(entry, comma)).collect();
            format!("[{}]", entries.join(comma))
        }
        other => other.to_string(),
    }
}

pub(crate) fn number(value: &Value) -> Option<f64> {
    (value.as_float()).or_else(|| value.as_integer().map(|whole| whole as f64))
}

/// The entries of a list of numbers, or of a lone number.
pub(crate) fn flat(value: &Value) -> Option<Vec<f64>> {
    match value {
        Value::Array(entries) => entries.iter().map(number).collect(),
        _ => number(value).map(|entry| vec![entry]),
    }
}

/// A list of rows, or a single row.
pub(crate) fn matrix(key: &str, value: &Value) -> Result<DMatrix<f64>> {
    let rows: Option<Vec<Vec<f64>>> = match flat(value) {
        Some(row) => Some(vec![row]),
        None => (value.as_array()).and_then(|rows| rows.iter().map(flat).collect()),
    };
    let rows = rows.ok_or_else(|| {
        Error::setting(key, "must be rows of numbers, such as [[1, 0.5], [0, 1]]")
    })?;
    let columns = rows.first().map_or(0, Vec::len);
    if let Some(odd) = rows.iter().position(|row| row.len() != columns) {
        let (number, length) = (odd + 1, rows[odd].len());
        let problem = format!("is ragged: row 1 has length {columns}, and row {number} {length}");
        return Err(Error::setting(key, problem));
    }
    Ok(DMatrix::from_fn(rows.len(), columns, |i, j| rows[i][j]))
}
