//! Where the rows of all lanes go: side by side, in the order of the data, with any added rows after them.
//!
//! numpy makes the arrays, since it asks for huge pages. In small ones, touching a result takes longer than computing it.

use anyhow::Result;
use pyo3::IntoPyObject;
use recede::{Model, Port};

use super::Options;
use super::run::Piece;
use crate::grid::GridOptions;
use crate::input::{Data, Lane};
use crate::plan::Plan;

/// The highest order of a run with no options.
const HIGHEST_ORDER: usize = 2;

/// One port of all groups.
pub struct Block {
    pub port: &'static str,
    pub names: Vec<String>,
    /// The first column of each group, and one past the last group's.
    starts: Vec<usize>,
}

/// The labels of the rows that a grid or a forecast adds.
#[derive(Default, IntoPyObject)]
pub struct Added {
    /// For each: a row of the data that is of its series, and its time since the data's first row.
    rows: Vec<usize>,
    times: Vec<f64>,
    /// Their stamps, after those of the data's own rows if those are spelled too.
    stamps: Vec<String>,
}

pub struct Layout {
    pub blocks: Vec<Block>,
    pub rows: usize,
    /// Whether the arrays go column by column, so that each group fills a stretch of its own.
    pub is_by_columns: bool,
    /// Whether some entries may get no value.
    pub has_holes: bool,
    /// How many of the rows are the data's own.
    own_rows: usize,
    /// For each series: the times of the rows that are added, and the row of the first.
    pub added: Vec<(Vec<f64>, usize)>,
}

impl Layout {
    pub fn new(
        data: &Data,
        plans: &[Option<Plan>],
        grid: Option<&GridOptions>,
        options: &Options,
    ) -> Result<Self> {
        let own_rows = if grid.is_some_and(|grid| grid.every.is_some()) {
            0
        } else {
            data.rows
        };
        let (mut rows, mut added) = (own_rows, Vec::new());
        for series in 0..data.series.len() {
            let times = grid
                .map(|grid| {
                    grid.times(Lane {
                        data,
                        group: 0,
                        series,
                    })
                })
                .transpose()?
                .unwrap_or_default();
            let first = rows;
            rows += times.len();
            added.push((times, first));
        }
        let padding = options
            .is_padded
            .then(|| Model::polynomial(HIGHEST_ORDER).build())
            .transpose()?;
        let blocks = Vec::from_iter(
            options
                .ports
                .iter()
                .filter_map(|name| Block::new(name, data, plans, padding.as_ref())),
        );
        let width: usize = blocks.iter().map(|block| block.names.len()).sum();
        recede::check_memory(
            "the estimates",
            (8 * rows as u64).saturating_mul(width as u64),
        )?;
        Ok(Self {
            blocks,
            rows,
            is_by_columns: data.groups.len() > 1,
            has_holes: options.is_padded
                || data.series.iter().any(|series| series.rows.is_some())
                || plans.iter().any(Option::is_none),
            own_rows,
            added,
        })
    }

    /// Copies a piece of a lane into the array of each block.
    pub fn place(&self, lane: Lane<'_>, piece: &Piece, arrays: &mut [&mut [f64]]) {
        let (count, order) = (piece.written.rows, lane.order().filter(|_| !piece.is_added));
        let first = piece.first
            + if piece.is_added {
                self.added[lane.series].1
            } else {
                0
            };
        for (block, array) in self
            .blocks
            .iter()
            .zip(arrays)
            .filter(|_| piece.is_added || self.own_rows > 0)
        {
            let Some((port, values)) = piece
                .written
                .ports
                .iter()
                .find(|(port, _)| port.name() == block.port)
            else {
                continue;
            };
            let (width, columns, start) =
                (port.width(), block.names.len(), block.starts[lane.group]);
            let values = &values[..count * width];
            if order.is_none() && width == columns && !self.is_by_columns {
                array[first * width..][..count * width].copy_from_slice(values);
                continue;
            }
            let (down, across) = if self.is_by_columns {
                (1, self.rows)
            } else {
                (columns, 1)
            };
            let size = (block.starts[lane.group + 1] - start).isqrt();
            for entry in 0..width {
                // A smaller covariance is the corner of a larger one.
                let column = start
                    + if block.port == Port::COVARIANCE {
                        entry / width.isqrt() * size + entry % width.isqrt()
                    } else {
                        entry
                    };
                let (column, values) = (
                    &mut array[column * across..],
                    values.chunks_exact(width).map(|frame| frame[entry]),
                );
                match order {
                    Some(order) => order[first..]
                        .iter()
                        .zip(values)
                        .for_each(|(&row, value)| column[row * down] = value),
                    None if down == 1 => column[first..]
                        .iter_mut()
                        .zip(values)
                        .for_each(|(slot, value)| *slot = value),
                    None => (first..)
                        .zip(values)
                        .for_each(|(row, value)| column[row * down] = value),
                }
            }
        }
    }

    pub fn labels(&self, data: &Data, grid: &GridOptions) -> Added {
        let stamps = vec![String::new(); if grid.spells_all { self.own_rows } else { 0 }];
        let mut added = Added {
            stamps,
            ..Added::default()
        };
        for (series, (times, _)) in self.added.iter().enumerate() {
            let lane = Lane {
                data,
                group: 0,
                series,
            };
            for row in (0..lane.rows()).filter(|_| grid.spells_all && self.own_rows > 0) {
                added.stamps[lane.row(row)] = grid.spell(grid.time_of(lane, row));
            }
            added
                .stamps
                .extend(times.iter().map(|&time| grid.spell(time)));
            added
                .times
                .extend(times.iter().map(|time| time * grid.scale));
            added.rows.extend(times.iter().map(|_| lane.row(0)));
        }
        added
    }
}

impl Block {
    /// Each group is as wide as its widest series, or else as the `padding`. It is `None` if no estimator has this port.
    fn new(
        name: &str,
        data: &Data,
        plans: &[Option<Plan>],
        padding: Option<&Model>,
    ) -> Option<Self> {
        let padded = padding.and_then(|model| match name {
            Port::OUTPUT => {
                Some(Port::optional(Port::OUTPUT, model.states()).labelled(model.state_names()))
            }
            Port::SD => {
                Some(Port::optional(Port::SD, model.states()).labelled(model.state_names()))
            }
            Port::FITTED_SD => Some(Port::optional(Port::FITTED_SD, 1)),
            _ => None,
        });
        let (mut port, mut names, mut starts) = (None, Vec::new(), vec![0]);
        for (group, measured) in plans.chunks(data.series.len()).zip(&data.labels) {
            let own = group
                .iter()
                .flatten()
                .flat_map(|plan| plan.ports.outputs())
                .filter(|port| port.name() == name);
            if let Some(widest) = padded.as_ref().or(own.max_by_key(|port| port.width())) {
                names.extend(headings(widest, measured, data.groups.len() > 1));
                port = Some(widest.name());
            }
            starts.push(names.len());
        }
        Some(Self {
            port: port?,
            names,
            starts,
        })
    }
}

/// A deviation has the name of its estimate. Among several estimators, a state is known by the column that it comes from.
pub fn headings(port: &Port, measured: &[String], is_one_of_several: bool) -> Vec<String> {
    let own = match port.labels() {
        [] if port.width() == measured.len() && port.name() != Port::COVARIANCE => {
            return measured.into();
        }
        [] => Vec::from_iter((1..=port.width()).map(|number| format!("{}{number}", port.name()))),
        labels if port.name() == Port::SD => labels
            .iter()
            .map(|label| label.strip_suffix("_sd").unwrap_or(label).into())
            .collect(),
        labels => labels.into(),
    };
    own.into_iter()
        .map(|name| {
            if is_one_of_several {
                format!("{}.{name}", measured[0])
            } else {
                name
            }
        })
        .collect()
}
