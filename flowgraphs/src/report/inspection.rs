//! What `recede inspect` prints.

use recede_io::{Column, Decimal, Losses, Pace, Summary, Table};

use crate::base::words::{brief, duration, printable};
use crate::options::input::{
    InputOptions, Selection, describe_time, names, series_names, spell_delimiter,
};

pub struct Inspection<'a> {
    pub input: &'a InputOptions,
    pub table: &'a Table,
    pub selection: &'a Selection,
    pub summaries: Vec<Summary>,
    pub losses: Losses,
    pub rows: usize,
    pub pace: Option<recede_io::Result<Option<Pace>>>,
}

impl Inspection<'_> {
    pub fn to_text(&self) -> String {
        let facts = self
            .layout()
            .into_iter()
            .chain(self.time())
            .chain([self.series(), self.rows()]);
        let facts = Vec::from_iter(
            facts.map(|(what, found, option)| vec![what.into(), found, option.into()]),
        );
        let heading = ["#", "column", "type", "range", "missing", "used as"]
            .map(String::from)
            .into();
        let columns = (0..self.table.columns().len()).filter_map(|at| self.column(at));
        format!(
            "{}\n{}\n{}\n--columns chooses what is measured, and --missing names more missing values.\n",
            printable(self.table.name(), 200),
            to_the_left(&facts),
            to_the_left(&Vec::from_iter([heading].into_iter().chain(columns)))
        )
    }

    fn layout(&self) -> Vec<Fact> {
        let Some(layout) = self.table.layout() else {
            return vec![(
                "format",
                self.input.format().to_string(),
                "--format, --channels",
            )];
        };
        let is_workbook = layout.format.contains("workbook");
        let mut facts = vec![(
            "format",
            layout.format.clone(),
            if is_workbook {
                "--sheet"
            } else {
                "--format, --delimiter"
            },
        )];
        if let Some(delimiter) = layout.delimiter {
            let header = layout
                .header_line
                .map_or("none".into(), |line| format!("line {line}"));
            facts.extend((!is_workbook).then(|| {
                (
                    "delimiter",
                    format!("`{}`", spell_delimiter(delimiter)),
                    "--delimiter",
                )
            }));
            facts.push((
                "header",
                format!("{header}, with data from line {}", layout.first_row),
                "--header-line",
            ));
        }
        if self
            .table
            .columns()
            .iter()
            .any(|column| column.is_numeric() && column.decimal() == Some(Decimal::Comma))
        {
            facts.push(("decimals", "comma".into(), "--decimal"));
        }
        facts
    }

    fn time(&self) -> Vec<Fact> {
        let (Some(time), Some(pace)) = (self.selection.time, &self.pace) else {
            let rate = self.selection.recorded().rate;
            return vec![(
                "time",
                rate.map_or("none, so rates are per row".into(), |rate| {
                    format!("{rate} rows a second")
                }),
                "--time, --rate",
            )];
        };
        let mut facts = vec![("time", describe_time(self.table, time), "--time")];
        facts.push(match self.table.time_unit(time) {
            Some(seconds) => ("unit", duration(seconds), "--time-unit"),
            None if self.table.holds_dates(time) => (
                "unit",
                "dates or times of day, counted in seconds".into(),
                "--dates",
            ),
            None => (
                "unit",
                "not known, so rates are per unit of the stamps".into(),
                "--time-unit",
            ),
        });
        let step = match pace {
            Ok(Some(pace)) => {
                let step = if pace.is_in_seconds {
                    duration(pace.step)
                } else {
                    brief(pace.step)
                };
                let order = if pace.is_reversed {
                    ", newest row first"
                } else {
                    ""
                };
                if pace.is_even {
                    format!("{step}{order}")
                } else {
                    format!("uneven, about {step}{order}")
                }
            }
            Ok(None) => "none".into(),
            Err(error) => format!("none: {error}"),
        };
        facts.push(("step", step, "--rate"));
        facts
    }

    fn series(&self) -> Fact {
        let describe = |(keys, _, series)| {
            format!(
                "by {}, {}",
                names(self.table, keys),
                series_names(self.table, series)
            )
        };
        (
            "series",
            self.table.series().map_or("one".into(), describe),
            "--by",
        )
    }

    fn rows(&self) -> Fact {
        let Losses {
            rows,
            skipped,
            late,
            too_late,
            ..
        } = self.losses;
        let counts = [
            (rows, "lost"),
            (skipped, "line(s) passed over"),
            (late, "late"),
            (too_late, "too late"),
        ];
        let others = counts
            .iter()
            .filter(|(count, _)| *count > 0)
            .map(|(count, what)| format!(", {count} {what}"));
        (
            "rows",
            format!("{}{}", self.rows, String::from_iter(others)),
            "--skip-bad-lines, --reorder",
        )
    }

    fn column(&self, at: usize) -> Option<Vec<String>> {
        let (column, summary, series) = (
            &self.table.columns()[at],
            &self.summaries[at],
            self.table.series(),
        );
        let role = match series {
            Some((_, numbers, _)) if numbers == at => return None,
            Some((keys, ..)) if keys.contains(&at) => "series",
            _ if self.selection.time == Some(at) => "time",
            _ if self
                .selection
                .groups
                .iter()
                .flatten()
                .any(|&measured| measured == at) =>
            {
                "measured"
            }
            _ if column.is_part_of_time() => "part of the time",
            _ => "left out",
        };
        let range = match (summary.range, &summary.ends) {
            (Some((low, high)), _) if summary.numbers >= summary.others => {
                format!("{} to {}", digits(low), digits(high))
            }
            (_, Some((first, last))) => {
                format!("{} ... {}", printable(first, 24), printable(last, 24))
            }
            _ => String::new(),
        };
        let name = printable(
            &format!("{} {}", column.name(), in_brackets(column.unit())),
            40,
        );
        Some(vec![
            (at + 1).to_string(),
            name,
            kind(column, summary),
            range,
            summary.missing.to_string(),
            role.into(),
        ])
    }
}

/// What is found, how, and the option that overrides it.
type Fact = (&'static str, String, &'static str);

fn kind(
    column: &Column,
    &Summary {
        numbers, others, ..
    }: &Summary,
) -> String {
    match (numbers, others) {
        (0, 0) => "empty".into(),
        (_, 0) => "numbers".into(),
        (0, _) if column.is_time() || column.is_part_of_time() => "dates".into(),
        (0, _) => "text".into(),
        _ => format!("{numbers} numbers, {others} text"),
    }
}

/// Up to ten significant digits.
fn digits(value: f64) -> String {
    let rounded: f64 = format!("{value:.9e}").parse().unwrap_or(value);
    if rounded == 0.0 || (1e-4..1e10).contains(&rounded.abs()) {
        rounded.to_string()
    } else {
        format!("{rounded:e}")
    }
}

fn in_brackets(unit: &str) -> String {
    if unit.is_empty() || unit.starts_with(['(', '[']) {
        unit.into()
    } else {
        format!("[{unit}]")
    }
}

fn to_the_left(rows: &[Vec<String>]) -> String {
    let width = |column: usize| {
        rows.iter()
            .map(|row| row[column].trim_end().chars().count())
            .max()
            .unwrap_or(0)
    };
    let widths = Vec::from_iter((0..rows[0].len()).map(width));
    let line = |row: &Vec<String>| {
        let cells = row
            .iter()
            .zip(&widths)
            .map(|(cell, width)| format!("  {:width$} ", cell.trim_end()));
        format!("{}\n", String::from_iter(cells).trim_end())
    };
    rows.iter().map(line).collect()
}
