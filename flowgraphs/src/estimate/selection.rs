//! Which columns of the input play which part.

use anyhow::{Result, bail, ensure};
use recede_blocks::Table;

use super::Options;

pub struct Selection {
    pub time: Option<usize>,
    /// The measured columns of each estimator.
    pub groups: Vec<Vec<usize>>,
    pub controls: Vec<usize>,
}

impl Selection {
    pub fn new(options: &Options, table: &Table, channels: usize, inputs: usize) -> Result<Self> {
        let controls = find_all(table, &options.inputs)?;
        ensure!(
            controls.len() == inputs,
            "the model's B takes {inputs} control input(s), but --inputs names {}",
            controls.len()
        );
        let mut measured = find_all(table, &options.columns)?;
        let time = match &options.time {
            Some(name) => Some(table.find(name)?),
            None => (table.time_column())
                .filter(|time| !measured.contains(time) && !controls.contains(time)),
        };
        if measured.is_empty() {
            let columns = table.columns();
            let is_free = |index: &usize| Some(*index) != time && !controls.contains(index);
            measured = (0..columns.len())
                .filter(is_free)
                .filter(|&i| columns[i].is_numeric())
                .collect();
            // A column that counts the rows is data only if the model cannot do without it.
            if let Some(counter) = measured.iter().position(|&i| columns[i].is_counter())
                && measured.len() > channels
            {
                measured.remove(counter);
            }
        }
        if measured.is_empty() {
            bail!(
                "{}: there is no numeric column to estimate from; name one with --columns",
                table.name()
            );
        }
        ensure!(
            measured.len().is_multiple_of(channels),
            "{}: the model has {channels} channels, which does not fit the column(s) {}; choose with --columns",
            table.name(),
            names(table, &measured)
        );
        Ok(Self {
            time,
            groups: measured.chunks(channels).map(<[usize]>::to_vec).collect(),
            controls,
        })
    }

    /// What was picked, in a line.
    pub fn summary(&self, table: &Table, step: Option<f64>) -> String {
        let mut line = format!(
            "{}: measured {}",
            table.name(),
            names(table, &self.groups.concat())
        );
        if self.groups.len() > 1 {
            line += &format!(" ({} estimators)", self.groups.len());
        }
        if !self.controls.is_empty() {
            line += &format!("; inputs {}", names(table, &self.controls));
        }
        if let Some(time) = self.time {
            line += &format!("; time {}", names(table, &[time]));
        }
        if let Some(step) = step {
            line += &format!(", in steps of {}", step as f32);
        }
        line
    }
}

/// Each list is split at its commas, unless it is the name of a column as it stands.
fn find_all(table: &Table, lists: &[String]) -> Result<Vec<usize>> {
    let mut found = Vec::new();
    for list in lists {
        match table.find(list) {
            Ok(column) => found.push(column),
            Err(_) => found.extend(
                list.split(',')
                    .map(|name| table.find(name))
                    .collect::<Result<Vec<_>, _>>()?,
            ),
        }
    }
    Ok(found)
}

fn names(table: &Table, columns: &[usize]) -> String {
    let quoted = columns
        .iter()
        .map(|&index| format!("`{}`", table.columns()[index].name()));
    quoted.collect::<Vec<_>>().join(", ")
}
