//! Which columns of the input play which part.

use std::ops::Range;

use anyhow::{Result, ensure};
use recede::Port;
use recede_io::{Pace, SeriesNames, Signal, Table};

use super::{InputOptions, Roles, Widths, named};
use crate::base::words::{duration, printable, say};

/// Parts of the names of columns that count the rows.
const COUNTERS: [&str; 12] = [
    "column", "count", "index", "idx", "seq", "rec", "row", "sample", "num", "no", "nr", "id",
];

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
    pub(super) named_rate: Option<f64>,
}

impl Selection {
    pub(super) fn new(
        options: &InputOptions,
        table: &mut Table,
        mut widths: Widths,
    ) -> Result<Self> {
        let (port, wanted) = widths.inputs;
        let width = table.columns().len() - usize::from(table.series().is_some());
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
                // Equations may take the time as an input.
                .filter(|time| {
                    !measured.contains(time)
                        && (!controls.contains(time) || !widths.names[1].is_empty())
                }),
        };
        ensure!(
            time.is_some() || options.layout.time_unit.is_none(),
            "{}: --time-unit needs a time, and none was found; name it with --time",
            table.name()
        );
        ensure!(
            time.is_some() || options.layout.reorder.is_none(),
            "{}: --reorder needs a time, and none was found; name it with --time",
            table.name()
        );
        table.sort_by_time(options.layout.reorder);
        if options.layout.by.is_empty() {
            split_if_plain(table, time, &[&measured[..], &controls].concat())?;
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
                &[controls, keys].concat(),
                widths.fewest.unwrap_or(widths.measured),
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
        let named = match signal.rate.is_none() && options.is_raw_file() {
            true => Signal::from_path(&options.path),
            false => Signal::default(),
        };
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
        })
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
            say(format_args!(
                "{}: the rate {rate} is taken from its name; a given rate overrides that",
                table.name()
            ));
        }
    }

    /// Says so if the file's name has a rate that the run does without.
    pub fn mention_named_rate(&self, table: &Table) {
        if let Some(rate) = self.named_rate {
            say(format_args!(
                "{}: its name has the rate {rate}, which this run does without; give that rate to count in seconds",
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

fn split_if_plain(table: &mut Table, time: Option<usize>, taken: &[usize]) -> Result<()> {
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

/// How many series are known, and the first of them.
pub fn series_names(table: &Table, names: &SeriesNames) -> String {
    const SHOWN: usize = 6;
    let all = names.all();
    let shown = Vec::from_iter(
        all.iter()
            .take(SHOWN)
            .map(|name| format!("`{}`", printable(name, 40))),
    )
    .join(", ");
    let (so_far, more) = (
        if table.is_live() { " so far" } else { "" },
        if all.len() > SHOWN { ", ..." } else { "" },
    );
    format!("{} series{so_far}: {shown}{more}", all.len())
}

/// The columns that are measured if the user names none, and those that are then left out.
fn unnamed_columns(
    table: &Table,
    time: Option<usize>,
    taken: &[usize],
    channels: usize,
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
        .is_some_and(|layout| layout.delimiter.is_some());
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

/// The columns that a time is in, or the line that gives it.
pub fn describe_time(table: &Table, time: usize) -> String {
    let column = &table.columns()[time];
    match (column.stated_on(), &column.parts()[..]) {
        (Some(line), _) => format!("from the step in line {line}"),
        (None, []) => names(table, &[time]),
        (None, parts) => names(table, parts),
    }
}

pub fn names(table: &Table, columns: &[usize]) -> String {
    let quoted = columns
        .iter()
        .map(|&index| format!("`{}`", table.columns()[index].name()));
    quoted.collect::<Vec<_>>().join(", ")
}

/// What --time takes for a time, which may be in several columns.
pub fn spelled_time(table: &Table, time: usize) -> String {
    match table.columns()[time].parts() {
        parts if parts.is_empty() || parts.contains(&time) => spelled(table, time),
        parts => {
            let plain = |&part: &usize| {
                Some(spelled(table, part))
                    .filter(|name| !name.contains(','))
                    .unwrap_or(format!("{}", part + 1))
            };
            Vec::from_iter(parts.iter().map(plain)).join(",")
        }
    }
}

/// A column's name if that finds it, and otherwise its number.
pub fn spelled(table: &Table, column: usize) -> String {
    let name = table.columns()[column].name();
    let is_plain = !name.starts_with('-') && !name.contains(char::is_control);
    // Another column may be named like that number.
    let numbers = (1..9).map(|width| format!("{:0width$}", column + 1));
    let mut ways = is_plain.then(|| name.to_owned()).into_iter().chain(numbers);
    ways.find(|way| table.find(way).is_ok_and(|found| found == column))
        .unwrap_or_else(|| name.into())
}
