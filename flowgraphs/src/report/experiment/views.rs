//! The tables and the plots that a file asks for, and the probes behind them.

use std::ops::Range;

use anyhow::Result;
use serde::Deserialize;
use toml::{Table, Value};

use crate::graph::probe::Tally;
use crate::graph::{GraphBuilder, Place, Top, Written};
use crate::report::plot::Style;

/// How the values of many rows and runs become one.
#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Statistic {
    /// The mean in the first run.
    First,
    Mean,
    Rms,
    Peak,
    /// The median and the standard deviation, across runs, of the mean in each.
    Median,
    Sd,
}

#[derive(Deserialize)]
struct TableKeys {
    title: String,
    statistic: Option<Statistic>,
    truth: Option<Value>,
    series: Table,
    #[serde(default)]
    spans: Table,
}

#[derive(Deserialize)]
pub struct PlotKeys {
    pub title: String,
    statistic: Option<Statistic>,
    truth: Option<Value>,
    series: Table,
    pub x: Option<String>,
    #[serde(default)]
    pub x_start: f64,
    pub x_step: Option<f64>,
    #[serde(default)]
    pub y: String,
    #[serde(default)]
    pub log: bool,
    pub fault: Option<[u64; 2]>,
    rows: Option<Value>,
    #[serde(default)]
    pub against_sweep: bool,
    #[serde(default)]
    pub glance: bool,
}

#[derive(Deserialize)]
struct SeriesKeys {
    from: Value,
    sd: Option<Value>,
    against: Option<Value>,
    statistic: Option<Statistic>,
    #[serde(default)]
    style: Style,
}

pub struct Series {
    pub label: String,
    pub statistic: Statistic,
    pub style: Style,
    /// Its place among the probes of a run.
    pub probe: usize,
    /// That of the stream that it is drawn against, if it is.
    pub against: Option<usize>,
}

pub struct TableView {
    pub title: String,
    pub spans: Vec<String>,
    pub series: Vec<Series>,
}

pub struct PlotView {
    pub keys: PlotKeys,
    pub first_row: u64,
    pub series: Vec<Series>,
}

#[derive(Default)]
pub struct Views {
    pub tables: Vec<TableView>,
    pub plots: Vec<PlotView>,
    probes: usize,
}

const ALL_ROWS: Range<u64> = 0..u64::MAX;

impl Views {
    /// With `wants_plot`, a file that has no plots gets one of each column that it writes.
    pub fn new(
        builder: &mut GraphBuilder<'_>,
        top: &Top,
        has_sweep: bool,
        wants_plot: bool,
    ) -> Result<Self> {
        let (file, mut views) = (builder.file, Self::default());
        for (index, value) in top.tables.iter().enumerate() {
            let place = Place::top("tables").at(index);
            let keys: TableKeys = file.read(&place, value)?;
            let spans = file.in_order(&place.at("spans"), &keys.spans).into_iter();
            let spans = spans.map(|(label, rows)| {
                Ok((
                    label.clone(),
                    span(builder, &place.at("spans").at(label), rows)?,
                ))
            });
            let (mut labels, mut spans): (Vec<_>, Vec<_>) = spans.collect::<Result<_>>()?;
            if spans.is_empty() {
                (labels, spans) = (vec!["all rows".into()], vec![ALL_ROWS]);
            }
            let wanted = Wanted {
                statistic: keys.statistic.unwrap_or(Statistic::Rms),
                truth: keys.truth.as_ref(),
                rows: ALL_ROWS,
                spans,
            };
            let series = views.series(builder, &place, &keys.series, &wanted)?;
            views.tables.push(TableView {
                title: keys.title,
                spans: labels,
                series,
            });
        }
        let written = if wants_plot && top.plots.is_empty() {
            builder.written_columns()
        } else {
            Vec::new()
        };
        let plot_of = |Written {
                           heading,
                           from,
                           step,
                       }| {
            let series = Table::from_iter([(heading.clone(), from.into())]);
            let mut keys = Table::from_iter([
                ("title".into(), heading.into()),
                ("series".into(), series.into()),
            ]);
            if let Some(step) = step {
                keys.extend([
                    ("x".into(), "time since the first row".into()),
                    ("x_step".into(), step.into()),
                ]);
            }
            keys.into()
        };
        let plots: Vec<Value> = top
            .plots
            .iter()
            .cloned()
            .chain(written.into_iter().map(plot_of))
            .collect();
        for (index, value) in plots.iter().enumerate() {
            let place = Place::top("plots").at(index);
            let keys: PlotKeys = file.read(&place, value)?;
            if keys.against_sweep && !has_sweep {
                return Err(file.error(&place.at("against_sweep"), "there is no [sweep]"));
            }
            let rows = keys
                .rows
                .as_ref()
                .map_or(Ok(ALL_ROWS), |rows| span(builder, &place.at("rows"), rows))?;
            let spans = Vec::from_iter(keys.against_sweep.then_some(ALL_ROWS));
            let wanted = Wanted {
                statistic: keys.statistic.unwrap_or(Statistic::First),
                truth: keys.truth.as_ref(),
                rows,
                spans,
            };
            let series = views.series(builder, &place, &keys.series, &wanted)?;
            views.plots.push(PlotView {
                first_row: wanted.rows.start,
                keys,
                series,
            });
        }
        Ok(views)
    }

    fn series(
        &mut self,
        builder: &mut GraphBuilder<'_>,
        view: &Place,
        list: &Table,
        wanted: &Wanted<'_>,
    ) -> Result<Vec<Series>> {
        let (file, mut series) = (builder.file, Vec::new());
        let truth = wanted
            .truth
            .map(|truth| builder.stream(&view.at("truth"), truth))
            .transpose()?;
        for (label, value) in file.in_order(&view.at("series"), list) {
            let place = view.at("series").at(label);
            let keys = match value {
                Value::Table(_) => file.read(&place, value)?,
                from => SeriesKeys {
                    from: from.clone(),
                    sd: None,
                    against: None,
                    statistic: None,
                    style: Style::default(),
                },
            };
            let (statistic, is_by_row) = (
                keys.statistic.unwrap_or(wanted.statistic),
                wanted.spans.is_empty(),
            );
            if is_by_row && statistic == Statistic::Median {
                return Err(file.error(&place, "a plot against rows cannot show a median"));
            }
            let stream = builder.stream(&place, &keys.from)?;
            let sd = keys.sd.map(|sd| builder.stream(&place, &sd)).transpose()?;
            let tally = Tally::new(
                wanted.rows.clone(),
                wanted.spans.clone(),
                is_by_row && statistic != Statistic::First,
            );
            if keys.against.is_some() && !(is_by_row && statistic == Statistic::First) {
                return Err(file.error(
                    &place.at("against"),
                    "only a plot of the first run's rows can be against another stream",
                ));
            } else if series
                .first()
                .is_some_and(|first: &Series| first.against.is_some() != keys.against.is_some())
            {
                return Err(file.error(
                    &place,
                    "either every series of a plot has `against`, or none",
                ));
            }
            let tally = if keys.against.is_some() {
                tally.with_trail()
            } else {
                tally
            };
            builder.probe(&place, stream, [truth.clone(), sd], tally.clone())?;
            if let Some(across) = &keys.against {
                let across = builder.stream(&place, across)?;
                builder.probe(&place, across, [None, None], tally)?;
            }
            series.push(Series {
                label: label.clone(),
                statistic,
                style: keys.style,
                probe: self.probes,
                against: keys.against.is_some().then_some(self.probes + 1),
            });
            self.probes += 1 + usize::from(keys.against.is_some());
        }
        match series.is_empty() {
            true => Err(file.error(&view.at("series"), "there is no series")),
            false => Ok(series),
        }
    }
}

/// What a table or a plot asks of each of its series.
struct Wanted<'a> {
    statistic: Statistic,
    truth: Option<&'a Value>,
    rows: Range<u64>,
    spans: Vec<Range<u64>>,
}

/// `[first, last]`, or one row.
fn span(builder: &GraphBuilder<'_>, place: &Place, value: &Value) -> Result<Range<u64>> {
    let ends = value
        .clone()
        .try_into()
        .or_else(|_| value.clone().try_into().map(|row: u64| [row; 2]));
    match ends {
        Ok([first, last]) if first <= last => Ok(first..last + 1),
        _ => Err(builder
            .file
            .error(place, format!("{value} is neither a row nor [first, last]"))),
    }
}
