//! Which columns of the input play which part.

use std::collections::BTreeMap;
use std::fmt::Arguments;
use std::ops::Range;
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use recede::Port;
use recede::auto::front::words::{brief, duration};

use super::spelling::{describe_time, names, series_names};
use super::{Widths, named};
use crate::{Pace, Signal, Table};

/// Parts of the names of columns that count the rows.
const COUNTERS: [&str; 12] = [
    "column", "count", "index", "idx", "seq", "rec", "row", "sample", "num", "no", "nr", "id",
];

/// The columns of a table on each port of an estimator.
pub type Roles = BTreeMap<&'static str, Vec<usize>>;

/// Gives a line to the user.
type Say = fn(Arguments<'_>);

/// What the user has said of the columns. The lists are those of the options with these names.
#[derive(Default)]
pub struct Request {
    pub columns: Vec<String>,
    pub inputs: Vec<String>,
    pub measurement_sd: Vec<String>,
    pub observation: Vec<String>,
    pub transition: Vec<String>,
    pub time: Option<String>,
    pub has_time_unit: bool,
    pub reorder: Option<f64>,
    /// Whether the series are named, or said to be one.
    pub is_split_given: bool,
    /// A file of raw samples, whose name may tell its rate.
    pub raw_file: Option<PathBuf>,
    /// The last columns of a frame, which are beside its data, as an index is. They are measured only by name.
    pub labels: Vec<usize>,
}

pub struct Selection {
    pub time: Option<usize>,
    /// What it was chosen for.
    pub widths: Widths,
    /// The measured columns of each estimator.
    pub groups: Vec<Vec<usize>>,
    /// The columns of each other port. The estimators share them, unless each has deviations of its own.
    pub sides: Vec<(&'static str, Vec<usize>)>,
    /// The columns that play no part, if the user named none.
    pub left_out: Vec<usize>,
    /// How many columns the table had when it was opened.
    pub width: usize,
    /// The pace of the time stamps, if the step was taken from them.
    pub pace: Option<Pace>,
    pub signal: Signal,
    /// The rate in the name of a raw file, until it is taken.
    pub named_rate: Option<f64>,
    say: Say,
}

impl Selection {
    pub fn new(options: &Request, table: &mut Table, mut widths: Widths, say: Say) -> Result<Self> {
        let (port, wanted) = widths.inputs;
        let width =
            table.columns().len() - usize::from(table.series().is_some()) - options.labels.len();
        let mut measured = named::columns(table, &options.columns, &widths.names[0], "--columns")?;
        let mut sides = vec![(
            port,
            named::columns(table, &options.inputs, &widths.names[1], "--inputs")?,
        )];
        if sides[0].1.is_empty() && !widths.names[1].is_empty() && width >= widths.measured + wanted
        {
            // Columns with no names come in the model's order, and its inputs last.
            sides[0].1.extend(width - wanted..width);
        }
        let taker = match port {
            Port::CONTROL if !widths.names[1].is_empty() => format!(
                "the model takes the input(s) {}",
                widths.names[1].join(", ")
            ),
            Port::CONTROL => format!("the model's B takes {wanted} control input(s)"),
            _ => format!("this estimator's {port} takes {wanted} column(s)"),
        };
        ensure!(
            sides[0].1.len() == wanted,
            "{taker}, but --inputs names {}",
            sides[0].1.len()
        );
        for (port, names) in [
            (Port::TRANSITION, &options.transition),
            (Port::OBSERVATION, &options.observation),
            (Port::MEASUREMENT_SD, &options.measurement_sd),
        ] {
            sides.push((port, table.find_all(names)?));
        }
        sides.retain(|(_, columns)| !columns.is_empty());
        let controls: Vec<usize> = sides
            .iter()
            .flat_map(|(_, columns)| columns)
            .copied()
            .collect();
        let time = match options
            .time
            .as_ref()
            .map(|list| table.find_all(std::slice::from_ref(list)))
            .transpose()?
        {
            Some(parts) if parts.len() > 1 => Some(table.join_time(&parts)?),
            Some(whole) => whole.first().copied(),
            None => (table.time_column())
                .filter(|time| table.series().is_none_or(|(keys, ..)| !keys.contains(time)))
                // Equations may take the time as an input.
                .filter(|time| {
                    !measured.contains(time)
                        && (!controls.contains(time) || !widths.names[1].is_empty())
                }),
        };
        ensure!(
            time.is_some() || !options.has_time_unit,
            "{}: --time-unit needs a time, and none was found; name it with --time",
            table.name()
        );
        ensure!(
            time.is_some() || options.reorder.is_none(),
            "{}: --reorder needs a time, and none was found; name it with --time",
            table.name()
        );
        table.sort_by_time(options.reorder);
        if !options.is_split_given {
            split_if_plain(table, time, &[&measured[..], &controls].concat(), say)?;
        }
        let mut left_out = Vec::new();
        if measured.is_empty() {
            let keys = table
                .series()
                .map(|(keys, numbers, _)| [keys, &[numbers]].concat())
                .unwrap_or_default();
            (measured, left_out) = unnamed_columns(
                table,
                time,
                &[controls, keys, options.labels.clone()].concat(),
                widths.fewest.unwrap_or(widths.measured),
                say,
            );
            if let Some(fewest) = widths.fewest {
                let count = if measured.len() < widths.measured {
                    fewest
                } else {
                    widths.measured
                };
                left_out.extend(measured.drain(count.min(measured.len())..));
                left_out.sort_unstable();
            }
        }
        let channels = widths
            .fewest
            .filter(|&fewest| fewest == measured.len())
            .unwrap_or(widths.measured);
        widths.measured = channels;
        ensure!(
            measured.len().is_multiple_of(channels),
            "{}: the estimator takes {channels} channels, which does not fit the column(s) {}; choose with --columns",
            table.name(),
            names(table, &measured)
        );
        if let Some((_, deviations)) = sides
            .iter_mut()
            .find(|(port, _)| *port == Port::MEASUREMENT_SD)
        {
            ensure!(
                [1, channels, measured.len()].contains(&deviations.len()),
                "--measurement-sd names {} columns; it needs one for all, or one for each of {}",
                deviations.len(),
                names(table, &measured)
            );
            *deviations = deviations.repeat(if deviations.len() == 1 { channels } else { 1 });
        }
        let mut signal = table.signal();
        let named = options
            .raw_file
            .as_deref()
            .filter(|_| signal.rate.is_none())
            .map(Signal::from_path)
            .unwrap_or_default();
        signal.frequency = signal.frequency.or(named.frequency);
        Ok(Self {
            time,
            widths,
            groups: measured.chunks(channels).map(<[usize]>::to_vec).collect(),
            sides,
            left_out,
            width,
            pace: None,
            signal,
            named_rate: named.rate.filter(|_| time.is_none()),
            say,
        })
    }

    /// Takes the usual step from the time stamps, if there are any.
    pub fn take_step(&mut self, table: &Table) -> Result<()> {
        if self.pace.is_some() {
            return Ok(());
        }
        let pace = self.time.map(|time| table.pace(time)).transpose();
        self.pace = pace
            .context("cannot take the step from the time stamps")?
            .flatten();
        if let Some((time, pace)) = self
            .time
            .zip(self.pace)
            .filter(|(_, pace)| pace.rows_per_stamp >= 1.5)
        {
            (self.say)(format_args!(
                "warning: {}: {} repeats, so {} rows are taken as one instant; if they are several series, give --by, and if they are evenly spaced, give the rate {}",
                table.name(),
                names(table, &[time]),
                brief(pace.rows_per_stamp),
                brief(pace.rows_per_stamp / pace.step)
            ));
        }
        Ok(())
    }

    pub fn step(&self) -> Option<f64> {
        self.pace
            .map(|pace| pace.step)
            .or(self.signal.rate.map(f64::recip))
    }

    /// The measured columns, and then those of the other ports.
    pub fn columns(&self) -> Vec<usize> {
        let sides = self.sides.iter().map(|(_, columns)| columns);
        self.groups.iter().chain(sides).flatten().copied().collect()
    }

    /// The places among the [`columns`](Self::columns) of those on each port of a group's estimator.
    pub fn ports_of(&self, group: usize) -> Vec<(&'static str, Range<usize>)> {
        let (channels, mut end) = (
            self.widths.measured,
            self.groups.len() * self.widths.measured,
        );
        let own = |start: usize| start + group * channels..start + (group + 1) * channels;
        let sides = self.sides.iter().map(|(port, columns)| {
            end += columns.len();
            let start = end - columns.len();
            (
                *port,
                if *port == Port::MEASUREMENT_SD && columns.len() > channels {
                    own(start)
                } else {
                    start..end
                },
            )
        });
        [(Port::INPUT, own(0))].into_iter().chain(sides).collect()
    }

    /// The same as the table's own columns.
    pub fn roles(&self, group: usize) -> Roles {
        let columns = self.columns();
        self.ports_of(group)
            .into_iter()
            .map(|(port, places)| (port, columns[places].to_vec()))
            .collect()
    }

    /// What was picked, in a line. The user may have given a step.
    pub fn summary(&self, table: &Table, has_step: bool) -> String {
        let mut line = format!(
            "{}: measured {}",
            table.name(),
            names(table, &self.groups.concat())
        );
        if self.groups.len() > 1 {
            line += &format!(" ({} estimators)", self.groups.len());
        }
        for (port, columns) in &self.sides {
            line += &format!("; {port} {}", names(table, columns));
        }
        if let Some(time) = self.time {
            line += &format!("; time {}", describe_time(table, time));
        } else if self.signal.rate.is_none() && !has_step {
            line += "; no time, so rates are per row";
        }
        if let Some(pace) = self.pace {
            let steps = if pace.is_even {
                "steps of"
            } else {
                "uneven steps of about"
            };
            let unit = if pace.is_in_seconds { " s" } else { "" };
            line += &format!(", in {steps} {}{unit}", pace.step as f32);
            line.extend(
                (!pace.is_in_seconds && pace.step >= 100.0)
                    .then_some(" (--time-unit names their unit)"),
            );
            line.extend(
                (pace.is_in_seconds && pace.step < 1e-3)
                    .then(|| format!(" ({})", duration(pace.step))),
            );
        }
        if let Some(rate) = self.signal.rate {
            line += &format!("; {rate} rows a second");
        }
        if let Some(hertz) = self.signal.frequency {
            line += &format!("; centred on {hertz} Hz");
        }
        if let Some((keys, _, series)) = table.series() {
            line += &format!(
                "; by {}, {}",
                names(table, keys),
                series_names(table, series)
            );
        }
        if !self.left_out.is_empty() {
            line += &format!("; left out {}", names(table, &self.left_out));
        }
        line
    }

    /// For a run that cannot do without a rate: takes the one in the file's name, and says so.
    pub fn take_named_rate(&mut self, table: &Table) {
        if let Some(rate) = self.named_rate.take() {
            self.signal.rate = Some(rate);
            (self.say)(format_args!(
                "{}: the rate {rate} is taken from its name; a given rate overrides that",
                table.name()
            ));
        }
    }

    /// Says so if the file's name has a rate that the run does without.
    pub fn mention_named_rate(&self, table: &Table) {
        if let Some(rate) = self.named_rate {
            (self.say)(format_args!(
                "{}: its name has the rate {rate}, which this run does without; give that rate to count in seconds",
                table.name()
            ));
        }
    }

    /// Says so if the step of a grid is given with a unit, though neither a rate nor the stamps have one.
    pub fn mention_grid_unit(&self, table: &Table, every: &str) {
        let pace = self.time.and_then(|time| table.pace(time).ok()?);
        let has_seconds = pace.map_or(self.signal.rate.is_some(), |pace| pace.is_in_seconds);
        if every.ends_with(char::is_alphabetic) && !has_seconds {
            let (unit, remedy) = match pace {
                Some(_) => (
                    "its stamps have no unit, and are taken as seconds",
                    "--time-unit",
                ),
                None => (
                    "its rows have no time, and their step is taken to be in seconds",
                    "--rate",
                ),
            };
            (self.say)(format_args!(
                "{}: for --every {every}, {unit}; {remedy} overrides that",
                table.name()
            ));
        }
    }

    /// What a recording of the rows should say of them.
    pub fn recorded(&self) -> Signal {
        let mut signal = self.signal;
        signal.rate = signal.rate.or(self.named_rate);
        signal
    }
}

fn split_if_plain(table: &mut Table, time: Option<usize>, taken: &[usize], say: Say) -> Result<()> {
    let keys = table.series_columns(time, taken)?;
    if !keys.is_empty() {
        table.split_by(&keys)?;
        say(format_args!(
            "{}: each value of {} is taken as a series of its own; --by chooses other columns, or none",
            table.name(),
            names(table, &keys)
        ));
    }
    Ok(())
}

/// The columns that are measured if the user names none, and those that are then left out.
fn unnamed_columns(
    table: &Table,
    time: Option<usize>,
    taken: &[usize],
    channels: usize,
    say: Say,
) -> (Vec<usize>, Vec<usize>) {
    let columns = table.columns();
    let is_free = |&at: &usize| {
        Some(at) != time
            && !taken.contains(&at)
            && !(time.is_some() && columns[at].is_part_of_time())
    };
    let is_data =
        |&at: &usize| columns[at].is_numeric() && !(time.is_some() && columns[at].is_time());
    let (mut measured, mut left_out): (Vec<_>, Vec<_>) =
        (0..columns.len()).filter(is_free).partition(is_data);
    for column in (0..columns.len()).filter(is_free).map(|at| &columns[at]) {
        let (table, name) = (table.name(), column.name());
        if column.is_blank() {
            say(format_args!(
                "{table}: `{name}` starts with no numbers, and is left out unless --columns names it"
            ));
        } else if time.is_none() && column.runs_backwards() {
            say(format_args!(
                "warning: {table}: `{name}` is in no order, so it is not taken as the time; --time takes it"
            ));
        }
    }
    // A column that counts the rows is data only if the model cannot do without it.
    let is_named = |name: &str| {
        COUNTERS
            .iter()
            .any(|word| name.to_lowercase().contains(word))
            || name.chars().count() == 1
    };
    let is_delimited = table
        .layout()
        .is_none_or(|layout| layout.delimiter.is_some());
    let is_counter = |&at: &usize| {
        columns[at].is_counter()
            && ((at == measured[0] && is_delimited) || is_named(columns[at].name()))
    };
    if let Some(counter) = measured.iter().position(is_counter)
        && measured.len() > channels
    {
        left_out.push(measured.remove(counter));
    }
    left_out.sort_unstable();
    (measured, left_out)
}
