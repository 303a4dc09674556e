//! Which outputs of the estimators are written, and under which headings.

use anyhow::{Result, bail, ensure};
use recede::{Fitted, Port};
use toml::Table;

use super::{Emit, Options};
use crate::graph::Stream;

/// The keys of one estimator's block, and what is known of how they came about.
pub struct GroupPlan {
    pub keys: Table,
    pub takes_deviations: bool,
    /// If they were chosen: a line that says so, and the command that gives them.
    pub summary: Option<String>,
    pub command: Option<String>,
    pub fitted: Option<Fitted>,
}

impl GroupPlan {
    pub fn of(keys: Table) -> Self {
        Self {
            keys,
            takes_deviations: true,
            summary: None,
            command: None,
            fitted: None,
        }
    }
}

/// One estimator.
pub struct Group {
    pub name: String,
    pub plan: GroupPlan,
    /// What has been said of its design.
    pub notes: Vec<String>,
    pub measured: Stream,
    pub outputs: Vec<Stream>,
}

impl Group {
    pub fn output(&self, port: &str) -> Option<&Stream> {
        self.outputs.iter().find(|stream| stream.port == port)
    }
}

/// One output port of one estimator, on its way to the output.
pub struct Column {
    pub group: usize,
    pub port: &'static str,
    pub names: Vec<String>,
}

pub fn columns(options: &Options, groups: &[Group]) -> Result<Vec<Column>> {
    let (main, sd) = match (options.emit, options.sd) {
        (Emit::State, sd) => (Port::OUTPUT, sd.then_some(Port::SD)),
        (Emit::Fitted, sd) => (Port::FITTED, sd.then_some(Port::FITTED_SD)),
        (Emit::Residual, false) => (Port::RESIDUAL, None),
        (Emit::Residual, true) => {
            bail!("--sd is the error of an estimate; use it with --emit state or fitted")
        }
    };
    let wanted = [
        (Some(main), "this estimator has only its states to --emit"),
        (
            sd,
            "--sd needs Q and R in the model, and an estimator of its state",
        ),
        (
            options.adapted.then_some(Port::ADAPTED),
            "--adapted needs an estimator that adapts",
        ),
    ];
    for (port, refusal) in wanted {
        ensure!(
            port.is_none_or(|port| groups.iter().any(|group| group.output(port).is_some())),
            refusal
        );
    }
    let mut columns = Vec::new();
    for (index, group) in groups.iter().enumerate() {
        for stream in wanted.iter().filter_map(|(port, _)| group.output((*port)?)) {
            // Among several estimators, a state is known by the column that it comes from.
            let name = |label: &String| match groups.len() > 1 && !stream.has_input_labels {
                true => format!("{}.{label}", group.measured.labels[0]),
                false => label.clone(),
            };
            columns.push(Column {
                group: index,
                port: stream.port,
                names: stream.labels.iter().map(name).collect(),
            });
        }
    }
    Ok(columns)
}
