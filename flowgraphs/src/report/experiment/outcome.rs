//! From what the probes saw to figures and panels.

use serde::Serialize;
use toml::Value;

use super::Experiment;
use super::runs::Gathered;
use super::views::{PlotView, Series, Statistic, TableView};
use crate::graph::Envelope;
use crate::graph::probe::Sums;
use crate::report::plot::{Line, Panel};

#[derive(Clone, Copy, Serialize)]
pub struct Figure {
    pub value: f64,
    /// From the spread of the runs. It is NaN where they do not give one.
    pub standard_error: f64,
}

#[derive(Serialize)]
pub struct Row {
    pub label: String,
    pub figures: Vec<Figure>,
}

#[derive(Serialize)]
pub struct Sheet {
    pub title: String,
    /// The heading of the labels.
    #[serde(skip)]
    pub corner: String,
    pub columns: Vec<String>,
    pub rows: Vec<Row>,
}

pub struct Outcome {
    pub tables: Vec<Sheet>,
    /// Each with whether it is also drawn as text.
    pub panels: Vec<(Panel, bool)>,
}

impl Outcome {
    pub(super) fn new(experiment: &Experiment, gathered: &[Vec<Gathered>]) -> Self {
        let sweep = experiment.sweep.as_ref();
        let seen = Seen {
            key: sweep.map_or("", |sweep| sweep.key.rsplit('.').next().unwrap_or_default()),
            values: sweep.map_or(&[], |sweep| &sweep.values),
            gathered,
        };
        Self {
            tables: experiment
                .views
                .tables
                .iter()
                .map(|view| seen.sheet(view))
                .collect(),
            panels: experiment
                .views
                .plots
                .iter()
                .map(|view| (seen.panel(view), view.keys.glance))
                .collect(),
        }
    }
}

struct Seen<'a> {
    /// The swept key, and its values.
    key: &'a str,
    values: &'a [Value],
    gathered: &'a [Vec<Gathered>],
}

impl Seen<'_> {
    fn figure(&self, plan: usize, series: &Series, span: usize) -> Figure {
        across_runs(
            series.statistic,
            &self.gathered[plan][series.probe].spans[span],
        )
    }

    /// Each series under each value of the sweep, with its label.
    fn each<'a>(&'a self, all: &'a [Series]) -> impl Iterator<Item = (usize, &'a Series, String)> {
        let label = move |plan: usize, series: &Series| match self.values.get(plan) {
            Some(value) if all.len() == 1 => format!("{} = {value}", self.key),
            Some(value) => format!("{}, {} = {value}", series.label, self.key),
            None => series.label.clone(),
        };
        all.iter().flat_map(move |series| {
            (0..self.gathered.len()).map(move |plan| (plan, series, label(plan, series)))
        })
    }

    fn sheet(&self, view: &TableView) -> Sheet {
        let title = view.title.clone();
        if view.spans.len() == 1 && !self.values.is_empty() {
            let row = |(plan, value): (usize, &Value)| Row {
                label: value.to_string(),
                figures: view
                    .series
                    .iter()
                    .map(|series| self.figure(plan, series, 0))
                    .collect(),
            };
            let columns = view
                .series
                .iter()
                .map(|series| series.label.clone())
                .collect();
            return Sheet {
                title,
                corner: self.key.into(),
                columns,
                rows: self.values.iter().enumerate().map(row).collect(),
            };
        }
        let row = |(plan, series, label)| Row {
            label,
            figures: (0..view.spans.len())
                .map(|span| self.figure(plan, series, span))
                .collect(),
        };
        Sheet {
            title,
            corner: String::new(),
            columns: view.spans.clone(),
            rows: self.each(&view.series).map(row).collect(),
        }
    }

    fn panel(&self, view: &PlotView) -> Panel {
        let keys = &view.keys;
        let place = |row: u64| keys.x_start + row as f64 * keys.x_step.unwrap_or(1.0);
        let x = |row: u64| place(view.first_row + row);
        let against_rows = |(plan, series, label): (usize, &Series, String)| {
            let Gathered { first, rows, .. } = &self.gathered[plan][series.probe];
            if let Some(across) = series.against {
                return Line::against(
                    first,
                    &self.gathered[plan][across].first,
                    &label,
                    series.style,
                );
            }
            match series.statistic {
                Statistic::First => Line::of(first, &label, series.style, x),
                statistic => {
                    let envelope: Envelope =
                        rows.iter().map(|sums| of_sums(statistic, sums)).collect();
                    Line {
                        label,
                        style: series.style,
                        points: envelope.points(x),
                        band: Vec::new(),
                    }
                }
            }
        };
        let against_sweep = |series: &Series| {
            let point = |(plan, value): (usize, &Value)| {
                let number = value
                    .as_float()
                    .or(value.as_integer().map(|whole| whole as f64));
                (
                    number.unwrap_or(plan as f64 + 1.0),
                    self.figure(plan, series, 0).value,
                )
            };
            let mut points: Vec<_> = self.values.iter().enumerate().map(point).collect();
            points.sort_by(|a, b| a.0.total_cmp(&b.0));
            Line {
                label: series.label.clone(),
                style: series.style,
                points,
                band: Vec::new(),
            }
        };
        let is_path = view.series.iter().any(|series| series.against.is_some());
        Panel {
            is_path,
            title: keys.title.clone(),
            x_label: keys
                .x
                .clone()
                .or(is_path.then(String::new))
                .unwrap_or_else(|| {
                    match (
                        keys.against_sweep,
                        keys.x_start == 0.0 && keys.x_step.is_none(),
                    ) {
                        (true, _) => self.key,
                        (false, true) => "row",
                        (false, false) => "time",
                    }
                    .into()
                }),
            y_label: keys.y.clone(),
            is_log: keys.log,
            fault: keys.fault.filter(|_| !is_path).map(|rows| rows.map(place)),
            lines: match keys.against_sweep {
                true => view.series.iter().map(against_sweep).collect(),
                false => self.each(&view.series).map(against_rows).collect(),
            },
            ..Panel::default()
        }
    }
}

fn of_sums(statistic: Statistic, sums: &Sums) -> f64 {
    match statistic {
        _ if sums.count == 0.0 => f64::NAN,
        Statistic::Rms => (sums.squares / sums.count).sqrt(),
        Statistic::Peak => sums.peak,
        Statistic::Sd => {
            ((sums.squares - sums.values * sums.mean()).max(0.0) / (sums.count - 1.0)).sqrt()
        }
        Statistic::First | Statistic::Mean | Statistic::Median => sums.mean(),
    }
}

fn across_runs(statistic: Statistic, runs: &[Sums]) -> Figure {
    let mut pooled = Sums::default();
    runs.iter().for_each(|run| pooled.join(run));
    let each = |of: fn(&Sums) -> f64| -> Vec<f64> {
        runs.iter()
            .map(of)
            .filter(|value| !value.is_nan())
            .collect()
    };
    let (mut means, pooled) = (each(Sums::mean), of_sums(statistic, &pooled));
    let root = (means.len() as f64).sqrt();
    let (value, standard_error) = match statistic {
        Statistic::First => (runs[0].mean(), f64::NAN),
        Statistic::Peak => (pooled, f64::NAN),
        Statistic::Mean => (pooled, deviation(&means) / root),
        Statistic::Rms => (
            pooled,
            deviation(&each(|run| run.squares / run.count)) / root / (2.0 * pooled),
        ),
        Statistic::Sd => (deviation(&means), deviation(&means) / root / 2.0_f64.sqrt()),
        Statistic::Median => {
            means.sort_by(f64::total_cmp);
            // The rank of the median varies by half the root of the number of runs.
            let at = |shift: f64| {
                let rank = ((means.len() as f64 - 1.0 + shift) / 2.0).max(0.0);
                let value = |rank: f64| means.get(rank as usize).copied().unwrap_or(f64::NAN);
                value(rank.floor()).midpoint(value(rank.ceil()))
            };
            (at(0.0), (at(root) - at(-root)) / 2.0)
        }
    };
    Figure {
        value,
        standard_error,
    }
}

fn deviation(values: &[f64]) -> f64 {
    let mean = values.iter().sum::<f64>() / values.len() as f64;
    let squares: f64 = values.iter().map(|value| (value - mean).powi(2)).sum();
    if values.len() < 2 {
        f64::NAN
    } else {
        (squares / (values.len() - 1) as f64).sqrt()
    }
}
