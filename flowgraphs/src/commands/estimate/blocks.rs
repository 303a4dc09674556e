//! The options of `recede estimate` as the blocks of a graph: an input, an estimator for each group of
//! columns, and an output.

use std::path::Path;

use anyhow::{Context, Error, Result, anyhow, ensure};
use recede::auto::front::WATCHED_COLUMNS;
use recede::auto::front::words::HABIT_KEYS;
use recede::{Estimator, Port};
use toml::{Table, Value};

use super::columns::{Column, Group, GroupPlan, columns};
use super::{Options, trend};
use crate::base::words::say;
use crate::graph::habit_watch::Watched;
use crate::graph::{
    GraphBuilder, Input, MAX_BLOCKS, Place, PortMismatch, Stream, VERSION, WriteKeys, reference,
};
use crate::options::described::{Precision, estimator_keys};
use crate::options::input::spelled;
use crate::options::output::is_stream;

pub const INPUT: &str = "input";

pub struct Blocks {
    /// What messages call the input, and its stream.
    pub table: String,
    pub input: Stream,
    /// The line that says which columns are read.
    pub selection: String,
    pub groups: Vec<Group>,
    pub columns: Vec<Column>,
    pub output: WriteKeys,
}

impl Blocks {
    /// With no `estimator` and its text, one is chosen for each column.
    pub fn add(
        builder: &mut GraphBuilder<'_>,
        options: &Options,
        (mut input, selection): (Input, String),
        estimator: Option<(&str, &Estimator)>,
    ) -> Result<Self> {
        let count = input.selection.groups.len();
        let habits = input.inspect(|table| options.habits.keys(table, &input.selection))??;
        // A choice on the start of a stream has not seen what comes later.
        let is_watched = estimator.map_or(input.is_live, |(_, estimator)| estimator.needs_model());
        let watched = is_watched.then(|| watched(&input)).transpose()?;
        let plans = match estimator {
            Some((text, estimator)) => {
                ensure!(
                    estimator.needs_model() || !options.habits.is_given(),
                    "--wrap, --held and --counter need an estimator with a model"
                );
                let keys = given_keys(options, text, estimator)?;
                Vec::from_iter(habits.into_iter().map(|habits| {
                    GroupPlan::of(Table::from_iter(keys.clone().into_iter().chain(habits)))
                }))
            }
            None => trend::plans(options, &mut input, habits)?,
        };
        let source = |group: usize| {
            let ports = input.selection.ports_of(group).into_iter();
            Table::from_iter(ports.map(|(port, places)| {
                (port.into(), reference(INPUT, &input.labels, places).into())
            }))
        };
        let sources = Vec::from_iter((0..count).map(source));
        let all = Value::from(reference(
            INPUT,
            &input.labels,
            0..watched.as_ref().map_or(0, Vec::len).max(1),
        ));
        // Uneven stamps are worth a warning to an estimator that has no model too.
        input.feeds(false);
        // A block that is given no port by name would choose its columns again.
        let is_nonlinear = options.model.nonlinear()?.is_some();
        let is_named = !input.selection.widths.names[0].is_empty();
        let (table, is_live) = (
            input.inspect(|table| table.name().to_owned())?,
            input.is_live,
        );
        let input = builder.add_input(INPUT, &table, input)?;

        let mut groups = Vec::new();
        for (number, (mut plan, mut ports)) in (1..).zip(plans.into_iter().zip(sources)) {
            let name = if count == 1 {
                "estimate".into()
            } else {
                format!("estimate{number}")
            };
            let measured = builder.stream(&Place::default(), &ports[Port::INPUT])?;
            let label = format!("`{}`", measured.labels.join("`, `"));
            ports.retain(|port, _| port != Port::MEASUREMENT_SD || plan.takes_deviations);
            plan.keys.insert(
                "from".into(),
                if ports.len() == 1 && !is_named {
                    ports[Port::INPUT].clone()
                } else {
                    ports.into()
                },
            );
            let outputs = builder.define(&name, &label, plan.keys.clone());
            let mut notes = builder.take_notes();
            notes.iter().for_each(say);
            let outputs =
                outputs.map_err(|error| reword(error, options, estimator.map(|given| given.1)))?;
            match plan.summary.take() {
                // The counts of a stream are long in coming.
                Some(summary) if is_live || options.show => {
                    notes.push(format!("  {label}: {summary}"));
                    say(&notes[notes.len() - 1]);
                }
                Some(summary) => builder.summarise(&outputs[0], summary),
                None => {}
            }
            plan.fitted = plan.fitted.or(builder.last_fit.take());
            groups.push(Group {
                name,
                plan,
                notes,
                measured,
                outputs,
            });
        }
        if let Some(mut columns) = watched.filter(|columns| !columns.is_empty()) {
            let keys = groups.iter().flat_map(|group| {
                std::iter::repeat_n(&group.plan.keys, group.measured.labels.len())
            });
            for (column, keys) in columns.iter_mut().zip(keys) {
                column.is_settled = HABIT_KEYS.map(|key| {
                    // Equations explain jumps of their own, and their estimators warn of the others.
                    keys.contains_key(key)
                        || is_nonlinear
                        || (key == "gate"
                            && (estimator.is_none() || !options.input.measurement_sd.is_empty()))
                });
            }
            let stream = builder.stream(&Place::default(), &all)?;
            builder.watch_habits(stream, columns)?;
        }

        let columns = columns(options, &groups)?;
        let (mut first, count) = rows_to_read(builder, options, &groups);
        let has_grid = builder.has_grid;
        match builder.input(&input) {
            Some(input) if input.series.is_none() && !input.is_reversed && !has_grid => {
                (input.start, input.count) = (first, count)
            }
            // A row then depends on others that may be anywhere.
            _ => first = 0,
        }
        let output = WriteKeys {
            path: options.output.clone(),
            format: options.output_format.map(|format| format.to_string()),
            names: columns
                .iter()
                .flat_map(|column| column.names.clone())
                .collect(),
            rate: None,
            start: Some(options.start - first).filter(|&start| start > 0),
            count: options.count,
            every: options.every.as_ref().map(|every| every.step),
            forecast: options.forecast,
        };
        let blocks = Self {
            table,
            input,
            selection,
            groups,
            columns,
            output,
        };
        builder.add_output("output", blocks.output.clone(), &blocks.written())?;
        builder.take_notes().iter().for_each(say);
        Ok(blocks)
    }

    /// The streams that are written.
    fn written(&self) -> Vec<Value> {
        let name = |column: &Column| match (&self.groups[column.group].name, column.port) {
            (block, Port::OUTPUT) => block.clone().into(),
            (block, port) => format!("{block}.{port}").into(),
        };
        self.columns.iter().map(name).collect()
    }

    /// The text of a graph file that gives the same rows, wherever it is kept.
    pub fn file(&self, builder: &mut GraphBuilder<'_>, options: &Options) -> Result<String> {
        ensure!(
            self.groups.len() + 2 <= MAX_BLOCKS,
            "a graph file has up to {MAX_BLOCKS} blocks; choose fewer columns with --columns"
        );
        let whole = |path: &Path| {
            if is_stream(path) {
                Ok(path.into())
            } else {
                std::path::absolute(path)
            }
        };
        let mut input = builder
            .input(&self.input)
            .context("the graph has no input")?
            .keys()?;
        input.path = whole(&input.path)?;
        let mut output = Table::try_from(WriteKeys {
            path: whole(&self.output.path)?,
            ..self.output.clone()
        })?;
        output.insert("from".into(), self.written().into());

        let mut text = format!("version = {VERSION}\n");
        if options.precision == Precision::F32 {
            text += "precision = \"f32\"\n";
        }
        let mut block = |name: &str, kind: Value, keys: Table| {
            text += &format!("\n[blocks.{name}]\nkind = {kind}\n");
            text.extend(
                keys.iter()
                    .filter(|(key, _)| *key != "kind")
                    .map(|(key, value)| format!("{key} = {value}\n")),
            );
        };
        block(INPUT, "read".into(), Table::try_from(input)?);
        self.groups.iter().for_each(|group| {
            block(
                &group.name,
                group.plan.keys["kind"].clone(),
                group.plan.keys.clone(),
            )
        });
        block("output", "write".into(), output);
        Ok(text)
    }
}

fn given_keys(options: &Options, text: &str, estimator: &Estimator) -> Result<Table> {
    let mut keys = estimator_keys(text)?;
    keys.extend(options.model.keys()?);
    if estimator.needs_model() {
        keys.extend(
            (options.no_fit || options.sd).then(|| ("fit".into(), (!options.no_fit).into())),
        );
        keys.extend(
            options
                .fit_rows
                .map(|rows| ("fit_rows".into(), rows.into())),
        );
    }
    Ok(keys)
}

/// The measured columns that are watched for habits: the first of a table of text that is one series.
fn watched(input: &Input) -> Result<Vec<Watched>> {
    input.inspect(|table| {
        let columns = input
            .selection
            .groups
            .concat()
            .into_iter()
            .zip(&input.labels);
        let columns = columns.take(if table.layout().is_some() && input.series.is_none() {
            WATCHED_COLUMNS
        } else {
            0
        });
        columns
            .map(|(column, label)| Watched {
                label: label.clone(),
                spelled: spelled(table, column),
                is_settled: [false; 4],
            })
            .collect()
    })
}

/// Puts a refusal of the builder in terms of the options.
fn reword(error: Error, options: &Options, estimator: Option<&Estimator>) -> Error {
    match (error.downcast_ref(), estimator) {
        (
            Some(PortMismatch {
                port, widths: None, ..
            }),
            _,
        ) if port == Port::MEASUREMENT_SD => {
            anyhow!("--measurement-sd needs kalman, rts, mvf or fms, or a nonlinear estimator")
        }
        (
            Some(PortMismatch {
                port, widths: None, ..
            }),
            _,
        ) => {
            anyhow!("--{port} needs kalman, rts, mvf, fms or a state-space adaptive filter")
        }
        (
            Some(PortMismatch {
                port,
                widths: Some([wanted, given]),
                ..
            }),
            _,
        ) => anyhow!("--{port} needs {wanted} columns, not {given}"),
        (None, Some(estimator)) if !error.is::<recede_io::Error>() => {
            error.context(options.model.naming(estimator))
        }
        _ => error,
    }
}

/// The first row and the number of rows that the rows to be written depend on.
fn rows_to_read(
    builder: &GraphBuilder<'_>,
    options: &Options,
    groups: &[Group],
) -> (u64, Option<u64>) {
    let streams = || groups.iter().filter_map(|group| group.outputs.first());
    // Near the end of the input a window reaches back a whole horizon, whatever the lag.
    let memory = |stream: &Stream| match builder.design_of(stream).and_then(|design| design.fir()) {
        Some(fir) => (fir.horizon() + fir.lag().min(0).unsigned_abs()) as u64,
        None => u64::MAX,
    };
    let memory = streams().map(memory).max().unwrap_or(1);
    // A long window is summed in blocks. Starting on the same grid gives the same roundings.
    let grid = memory.checked_next_power_of_two().unwrap_or(1);
    let first = options.start.saturating_sub(memory) / grid * grid;
    let delay = streams().try_fold(0, |longest, stream| Some(stream.delay?.max(longest)));
    let needed = options
        .count
        .zip(delay)
        .map(|(count, delay)| count.saturating_add(delay as u64));
    (
        first,
        needed.map(|needed| needed.saturating_add(options.start - first)),
    )
}
