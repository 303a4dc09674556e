//! What `recede estimate --plot` shows: panels of streams against the time of their input.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use anyhow::{Context, Result};
use recede::Port;
use recede_blocks::EventCounts;
use recede_io::{Axis, Table, Timing};

use super::plot::{Epoch, Line, Panel, Style};
use crate::graph::grid::Interpolators;
use crate::graph::probe::Tally;
use crate::graph::{GraphBuilder, Place, Stream};
use recede::auto::front::grid::values_on;

/// A line of each panel: its label, its style, its stream and the stream of its deviations.
pub type Drawn<'a> = (&'static str, Style, &'a Stream, Option<&'a Stream>);

pub struct Picture {
    /// The rows of the run that are shown, and the row of the input that the first of them is.
    rows: Range<u64>,
    start: u64,
    axis: Axis,
    epoch: Option<Epoch>,
    /// The name of each series that has panels, or one `None` for a table that is not split.
    series: Vec<Option<String>>,
    /// Whether the first probes hold the times of those. The others are the lines, in order.
    has_times: bool,
    /// The panels beyond so many are only named.
    most: usize,
    panels: Vec<PanelPlan>,
    /// The names of two columns that are drawn against each other. Their probes come last, a pair for each series.
    path: Option<[String; 2]>,
}

struct PanelPlan {
    name: String,
    /// The estimator's block, and the column of its streams.
    block: String,
    column: usize,
    series: usize,
    /// If its lines wrap.
    period: Option<f64>,
    lines: Vec<LinePlan>,
}

struct LinePlan {
    label: &'static str,
    style: Style,
    /// For a forecast: where it is kept, and its ports.
    forecast: Option<(Interpolators, [&'static str; 2])>,
}

/// The axis of a time column. Dates and Unix time are put on the calendar.
fn time_axis(table: &Table, time: usize) -> Option<(Axis, Option<Epoch>)> {
    /// From 1985 to 2096.
    const UNIX: Range<f64> = 5e8..4e9;
    let (axis, format, name) = (
        table.time_axis(time)?,
        table.stamp_format(time)?,
        table.columns()[time].name(),
    );
    let (origin, name, epoch) = match format.first_second() {
        Some(first) => (
            first,
            if format.is_utc() {
                format!("{name} as UTC")
            } else {
                name.into()
            },
            if format.has_dates() {
                Epoch::Year1970
            } else {
                Epoch::Midnight
            },
        ),
        None if UNIX.contains(&(axis.origin / axis.scale)) => (
            axis.origin / axis.scale,
            format!("{name} as UTC"),
            Epoch::Year1970,
        ),
        None => return Some((axis, None)),
    };
    Some((
        Axis {
            name,
            origin,
            scale: 1.0,
            step: axis.step,
        },
        Some(epoch),
    ))
}

impl Picture {
    /// For these `rows` of an input, once its estimators have been added. It has up to so many panels.
    pub fn new(
        builder: &mut GraphBuilder<'_>,
        source: &Stream,
        rate: Option<f64>,
        rows: Range<u64>,
        most: usize,
    ) -> Result<Self> {
        let input = builder.input(source).context("a picture needs an input")?;
        let (start, is_followed) = (input.start + rows.start, input.timing == Timing::Followed);
        let stamped = input.inspect(|table| time_axis(table, input.selection.time?))?;
        let stamped = stamped.filter(|(axis, _)| is_followed || axis.step.is_some());
        let series = match &input.series {
            Some((_, names)) => names.all().into_iter().map(Some).collect(),
            None => vec![None],
        };
        let counted = |name: &str, step: f64| {
            (
                Axis {
                    name: name.into(),
                    origin: 0.0,
                    scale: 1.0,
                    step: Some(step),
                },
                None,
            )
        };
        let rated = rate
            .or(input.selection.signal.rate)
            .map(|rate| counted("time", rate.recip()));
        let times = builder.times(
            Some(source).filter(|_| is_followed && stamped.is_some()),
            true,
        );
        let (axis, epoch) = stamped.or(rated).unwrap_or(counted("row", 1.0));
        let picture = Self {
            rows,
            start,
            axis,
            epoch,
            series,
            has_times: times.is_some(),
            most,
            panels: Vec::new(),
            path: None,
        };
        for (series, (_, times)) in (0..picture.series.len().min(most)).zip(times.iter().cycle()) {
            builder.probe(
                &Place::default(),
                times.clone(),
                [None, None],
                picture.tally(series),
            )?;
        }
        Ok(picture)
    }

    fn tally(&self, series: usize) -> Tally {
        let mut tally = Tally::new(self.rows.clone(), [], false);
        tally.series = self.series[series].is_some().then_some(series);
        tally
    }

    /// Adds a panel for each of the named columns of some streams of a `block`, and for each series.
    pub fn add(
        &mut self,
        builder: &mut GraphBuilder<'_>,
        block: &str,
        names: &[(usize, String)],
        streams: &[Drawn<'_>],
        period: impl Fn(usize) -> Option<f64>,
    ) -> Result<()> {
        for ((column, name), series) in names
            .iter()
            .flat_map(|named| std::iter::repeat(named).zip(0..self.series.len()))
            .collect::<Vec<_>>()
        {
            let mut lines = Vec::new();
            for &(label, style, stream, sd) in
                streams.iter().filter(|_| self.panels.len() < self.most)
            {
                let forecast = builder.interpolators(stream).map(|all| {
                    (
                        all.clone(),
                        [stream.port, sd.map_or(Port::INPUT, |sd| sd.port)],
                    )
                });
                let (stream, sd) = (
                    builder.column(stream, *column)?,
                    sd.map(|sd| builder.column(sd, *column)).transpose()?,
                );
                builder.probe(&Place::default(), stream, [None, sd], self.tally(series))?;
                lines.push(LinePlan {
                    label,
                    style,
                    forecast,
                });
            }
            self.panels.push(PanelPlan {
                name: name.clone(),
                block: block.into(),
                column: *column,
                series,
                period: period(*column),
                lines,
            });
        }
        Ok(())
    }

    /// Adds a first panel, in which one column is drawn against another. No more can be added after it.
    pub fn add_path(
        &mut self,
        builder: &mut GraphBuilder<'_>,
        names: [String; 2],
        streams: [Stream; 2],
    ) -> Result<()> {
        for series in 0..self.series.len().min(self.most) {
            for stream in &streams {
                builder.probe(
                    &Place::default(),
                    stream.clone(),
                    [None, None],
                    self.tally(series).with_trail(),
                )?;
            }
        }
        self.path = Some(names);
        Ok(())
    }

    /// `events` are those of each block, by its name.
    pub fn panels(&self, tallies: &[Tally], events: &BTreeMap<String, EventCounts>) -> Vec<Panel> {
        let (times, mut tallies) = tallies.split_at(if self.has_times {
            self.series.len().min(self.most)
        } else {
            0
        });
        let panel = |plan: &PanelPlan| {
            let own = tallies.split_off(..plan.lines.len()).unwrap_or_default();
            let time = |row: u64| match times.get(plan.series) {
                Some(times) => times.values.near(row),
                None => (self.start + row) as f64 * self.axis.step.unwrap_or(1.0),
            };
            self.panel(plan, own, events.get(&plan.block), &|row| {
                self.axis.origin + self.axis.scale * time(row)
            })
        };
        let panels = Vec::from_iter(self.panels.iter().map(panel));
        let line = |([across, up], series): (&[Tally; 2], &Option<String>)| {
            Line::against(
                up,
                across,
                series.as_deref().unwrap_or("estimate"),
                Style::Estimate,
            )
        };
        let path = self.path.clone().map(|[x_label, y_label]| Panel {
            title: format!("{y_label} against {x_label}"),
            lines: tallies
                .as_chunks()
                .0
                .iter()
                .zip(&self.series)
                .map(line)
                .collect(),
            x_label,
            y_label,
            is_path: true,
            ..Panel::default()
        });
        path.into_iter().chain(panels).collect()
    }

    /// `x` gives the place of one of the series' rows.
    fn panel(
        &self,
        plan: &PanelPlan,
        tallies: &[Tally],
        events: Option<&EventCounts>,
        x: &dyn Fn(u64) -> f64,
    ) -> Panel {
        let title = self.series[plan.series]
            .as_ref()
            .map_or(plan.name.clone(), |series| {
                format!("{} of {series}", plan.name)
            });
        let mut panel = Panel {
            y_label: title.clone(),
            title,
            x_label: self.axis.name.clone(),
            epoch: self.epoch,
            ..Panel::default()
        };
        let rows_of = |names: &[&str]| {
            let rows = names
                .iter()
                .flat_map(|name| events.map(|events| events.rows(name)).unwrap_or_default());
            BTreeSet::from_iter(rows.filter_map(|row| tallies.first()?.place_of(row)))
        };
        panel.marks.restarts = rows_of(&["step", "restart", "reset", "resumed"])
            .into_iter()
            .map(x)
            .collect();
        for (
            LinePlan {
                label,
                style,
                forecast,
            },
            tally,
        ) in plan.lines.iter().zip(tallies)
        {
            let mut line = Line::of(tally, label, *style, x);
            if *style == Style::Measured {
                panel.marks.find_gaps(&line.points);
                let (outliers, mut rows) = (
                    rows_of(&["outlier", "sentinel"]),
                    tally.values.points(|row| row as f64).into_iter(),
                );
                let is_outlier = |point: &mut (f64, f64)| {
                    rows.next()
                        .is_some_and(|(row, _)| outliers.contains(&(row as u64)))
                        && !point.1.is_nan()
                };
                panel.marks.outliers = line.points.extract_if(.., is_outlier).collect();
            }
            if let Some(((all, ports), &(last, _))) = forecast.as_ref().zip(line.points.last()) {
                for point in all.forecast(plan.series) {
                    let [value, sd] = ports.map(|port| {
                        values_on(port, &point)
                            .get(plan.column)
                            .copied()
                            .unwrap_or(f64::NAN)
                    });
                    let place = last + self.axis.scale * point.time;
                    line.points.push((place, value));
                    line.band.extend((!line.band.is_empty()).then_some([
                        place,
                        value - 2.0 * sd,
                        value + 2.0 * sd,
                    ]));
                    panel.marks.forecast = Some([last, place]);
                }
            }
            plan.period
                .into_iter()
                .for_each(|period| line.break_at_turns(period));
            panel.lines.push(line);
        }
        panel
    }
}
