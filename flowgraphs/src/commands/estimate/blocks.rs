//! The options of `recede estimate` as the blocks of a graph: an input, an estimator for each group of
//! columns, and an output.

use std::path::Path;

use anyhow::{Context, Error, Result, anyhow, ensure};
use recede::{Estimator, Port};
use toml::{Table, Value};

use super::columns::{Column, Group, columns};
use super::{Options, trend};
use crate::base::words::say;
use crate::graph::{
    FIT_ROWS, GraphBuilder, Input, MAX_BLOCKS, Place, PortMismatch, Stream, VERSION, WriteKeys,
    reference,
};
use crate::options::described::{Precision, estimator_keys};
use crate::options::output::is_stream;

pub const INPUT: &str = "input";

pub struct Blocks {
    /// What messages call the input, and its stream.
    pub table: String,
    pub input: Stream,
    pub groups: Vec<Group>,
    pub columns: Vec<Column>,
    pub output: WriteKeys,
}

impl Blocks {
    /// With no `estimator` and its text, one is chosen for each column.
    pub fn add(
        builder: &mut GraphBuilder<'_>,
        options: &Options,
        mut input: Input,
        estimator: Option<(&str, &Estimator)>,
    ) -> Result<Self> {
        let count = input.selection.groups.len();
        let all_keys = match estimator {
            Some((text, estimator)) => vec![given_keys(options, text, estimator)?; count],
            None => trend::keys(options, &mut input)?,
        };
        // The input's columns are those of each group, and then those of each other port.
        let mut end = 0;
        let mut next = |columns: &Vec<usize>| {
            end += columns.len();
            Value::from(reference(INPUT, &input.labels, end - columns.len()..end))
        };
        let measured = Vec::from_iter(input.selection.groups.iter().map(&mut next));
        let sides = Table::from_iter(
            input
                .selection
                .sides
                .iter()
                .map(|(port, columns)| ((*port).into(), next(columns))),
        );
        // Uneven stamps are worth a warning to an estimator that has no model too.
        input.feeds(false);
        let table = input.inspect(|table| table.name().to_owned())?;
        let input = builder.add_input(INPUT, &table, input)?;

        let mut groups = Vec::new();
        for (number, (mut keys, from)) in (1..).zip(all_keys.into_iter().zip(measured)) {
            let name = if count == 1 {
                "estimate".into()
            } else {
                format!("estimate{number}")
            };
            let measured = builder.stream(&Place::default(), &from)?;
            let mut ports = sides.clone();
            ports.insert(Port::INPUT.into(), from.clone());
            keys.insert(
                "from".into(),
                if sides.is_empty() { from } else { ports.into() },
            );
            let outputs = builder.define(
                &name,
                &format!("`{}`", measured.labels.join("`, `")),
                keys.clone(),
            );
            builder.take_notes().iter().for_each(say);
            let outputs =
                outputs.map_err(|error| reword(error, options, estimator.map(|given| given.1)))?;
            groups.push(Group {
                name,
                keys,
                measured,
                outputs,
            });
        }

        let columns = columns(options, &groups)?;
        let (mut first, count) = rows_to_read(builder, options, &groups);
        match builder.input(&input) {
            Some(input) if input.series.is_none() && !input.is_reversed => {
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
        };
        let blocks = Self {
            table,
            input,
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
        self.groups
            .iter()
            .for_each(|group| block(&group.name, group.keys["kind"].clone(), group.keys.clone()));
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
            (options.fit_rows != FIT_ROWS).then(|| ("fit_rows".into(), options.fit_rows.into())),
        );
    }
    Ok(keys)
}

/// Puts a refusal of the builder in terms of the options.
fn reword(error: Error, options: &Options, estimator: Option<&Estimator>) -> Error {
    let matrix = if options.transition.is_empty() {
        Port::OBSERVATION
    } else {
        Port::TRANSITION
    };
    match (error.downcast_ref(), estimator) {
        (Some(PortMismatch { widths: None, .. }), _) => {
            anyhow!("--{matrix} needs an adaptive filter with varying=true")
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
