//! The series of each row, by the text of its key columns.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};

use crate::sync::lock;
use crate::text::lines::Cells;
use crate::text::{Column, cell};

/// The most series in a table.
pub(crate) const MAX_SERIES: usize = 10_000;
const MAX_KEY: usize = 1024;

/// The names of a table's series, numbered from 0 as they are found. Clones share them.
#[derive(Clone, Debug, Default)]
pub struct SeriesNames(Arc<Mutex<Register>>);

#[derive(Debug, Default)]
struct Register {
    names: Vec<String>,
    keys: Vec<Vec<u8>>,
    numbers: HashMap<Vec<u8>, usize>,
}

impl SeriesNames {
    /// Those that have been found so far.
    pub fn all(&self) -> Vec<String> {
        lock(&self.0).names.clone()
    }

    /// The name of one. The values of several key columns are joined by `/`.
    pub fn get(&self, number: usize) -> Option<String> {
        lock(&self.0).names.get(number).cloned()
    }

    /// The labels of one, each of which ends in a line feed.
    pub(crate) fn key(&self, number: usize) -> Vec<u8> {
        lock(&self.0).keys.get(number).cloned().unwrap_or_default()
    }

    /// The number of the series whose key is these labels, each of which ends in a line feed.
    pub(super) fn number(&self, key: &[u8]) -> Result<usize, String> {
        let mut register = lock(&self.0);
        let next = register.names.len();
        if let Some(&known) = register.numbers.get(key) {
            return Ok(known);
        } else if next == MAX_SERIES || key.len() > MAX_KEY {
            return Err(format!(
                "a table has up to {MAX_SERIES} series, with names of up to {MAX_KEY} bytes; check --by"
            ));
        }
        register.names.push(cell::printable(
            &cell::text(&key[..key.len() - 1]).replace('\n', "/"),
        ));
        register.keys.push(key.into());
        register.numbers.insert(key.into(), next);
        Ok(next)
    }
}

/// How a table is split into series.
#[derive(Clone)]
pub(crate) struct Keys {
    pub columns: Vec<usize>,
    /// The column of each row's series' number.
    pub numbers: usize,
    pub names: SeriesNames,
}

impl Keys {
    /// Puts the labels of a row's series in `key`.
    pub fn spell(
        &self,
        cells: &Cells,
        columns: &[Column],
        scratch: &mut Vec<u8>,
        key: &mut Vec<u8>,
    ) {
        key.clear();
        for &column in &self.columns {
            key.extend_from_slice(columns[column].text(cells, scratch));
            key.push(b'\n');
        }
    }

    /// The rows of the head that each series has.
    pub fn head_rows(&self, columns: &[Column]) -> Result<Vec<Vec<usize>>, String> {
        let mut rows = Vec::<Vec<usize>>::new();
        for row in 0..columns[0].head.len() {
            let labels = self
                .columns
                .iter()
                .flat_map(|&column| [&columns[column].head[row].1[..], b"\n"]);
            let series = self.names.number(&Vec::from_iter(labels).concat())?;
            rows.resize(rows.len().max(series + 1), Vec::new());
            rows[series].push(row);
        }
        Ok(rows)
    }
}
