//! A graph that has been checked: its blocks in order, each after those that feed it.

use std::collections::BTreeMap;
use std::path::PathBuf;

use recede::{Blueprint, Design, Model};
use recede_io::{Format, Signal};
use toml::Table;

use super::ends::{Input, WriteKeys};
use super::grid::GridPlan;
use super::habit_watch::HabitWatch;
use super::probe::{Gauge, Tally};
use crate::CarrierTracker;
use crate::options::described::Precision;

#[derive(Default)]
pub struct GraphPlan {
    pub(super) nodes: Vec<Node>,
    pub(super) model_files: Vec<PathBuf>,
    pub(super) precision: Precision,
    /// Whether its user knows the names of its blocks.
    pub(super) is_named: bool,
    /// What the designs chose or found.
    pub notes: Vec<String>,
    /// By node: a line that is said after the run, with the counts of its events.
    pub(super) summaries: BTreeMap<usize, String>,
    /// Whether a source has no end of its own, so that a signal is the usual way to end the run.
    pub is_live: bool,
    /// About the bytes that its designs and stages take, and those of the buffers of one run.
    pub footprint: u64,
    pub buffers: u64,
}

pub(super) struct Node {
    pub name: String,
    /// What messages call it.
    pub label: String,
    pub work: Work,
    /// For each input port, the node and the port that feed it.
    pub inputs: Vec<(String, usize, String)>,
}

pub(super) enum Work {
    Stage(Design),
    /// A stage that each run designs with a seed of its own.
    Seeded {
        keys: Table,
        model: Option<Box<Model>>,
        seed: u64,
    },
    Hold {
        width: usize,
        rows: Option<usize>,
    },
    Read(Box<Input>),
    Write {
        keys: Box<WriteKeys>,
        format: Format,
        header: Vec<Vec<String>>,
        reader: Option<usize>,
        signal: Signal,
        /// Whether the delay of a stream varies.
        has_queues: bool,
        grid: Option<Box<GridPlan>>,
    },
    Carrier {
        tracker: CarrierTracker,
        rate: f64,
        is_complex: bool,
    },
    Probe(Box<Tally>),
    Gauge(Gauge),
    Watch(Box<HabitWatch>),
}

/// The port of a source that carries the time of each row, which is `f64` in any precision.
pub(super) const TIMES: &str = "times[0]";

pub(super) fn design(kind: &Blueprint, model: Option<&Model>) -> recede::Result<Design> {
    model.map_or_else(|| kind.design_alone(), |model| kind.design(model))
}
