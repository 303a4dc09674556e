//! What `recede estimate --plot` shows: panels of streams against the time of their input.

use std::ops::Range;

use anyhow::{Context, Result};
use recede_io::{Axis, Timing};

use super::plot::{Line, MAX_PANELS, Panel, Style};
use crate::graph::probe::Tally;
use crate::graph::{GraphBuilder, Place, Stream};

/// A line of each panel: its label, its style, its stream and the stream of its deviations.
pub type Drawn<'a> = (&'static str, Style, &'a Stream, Option<&'a Stream>);

pub struct Picture {
    /// The rows of the run that are shown, and the row of the input that the first of them is.
    rows: Range<u64>,
    start: u64,
    axis: Axis,
    /// The name of each series that has panels, or one `None` for a table that is not split.
    series: Vec<Option<String>>,
    /// Whether the first probes hold the times of those. The others are the lines, in order.
    has_times: bool,
    panels: Vec<PanelPlan>,
}

struct PanelPlan {
    name: String,
    series: usize,
    lines: Vec<(&'static str, Style)>,
}

impl Picture {
    /// For these `rows` of an input, once its estimators have been added.
    pub fn new(
        builder: &mut GraphBuilder<'_>,
        source: &Stream,
        rate: Option<f64>,
        rows: Range<u64>,
    ) -> Result<Self> {
        let input = builder.input(source).context("a picture needs an input")?;
        let (start, is_followed) = (input.start + rows.start, input.timing == Timing::Followed);
        let stamped = input.inspect(|table| table.time_axis(input.selection.time?))?;
        let stamped = stamped.filter(|axis| is_followed || axis.step.is_some());
        let series = match &input.series {
            Some((_, names)) => names.all().into_iter().map(Some).collect(),
            None => vec![None],
        };
        let counted = |name: &str, step: f64| Axis {
            name: name.into(),
            origin: 0.0,
            scale: 1.0,
            step: Some(step),
        };
        let rated = rate
            .or(input.selection.signal.rate)
            .map(|rate| counted("time", rate.recip()));
        let times = builder.times(
            Some(source).filter(|_| is_followed && stamped.is_some()),
            true,
        );
        let axis = stamped.or(rated).unwrap_or(counted("row", 1.0));
        let picture = Self {
            rows,
            start,
            axis,
            series,
            has_times: times.is_some(),
            panels: Vec::new(),
        };
        for (series, (_, times)) in
            (0..picture.series.len().min(MAX_PANELS)).zip(times.iter().cycle())
        {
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

    /// Adds a panel for each column of some streams of one width, and for each series.
    pub fn add(
        &mut self,
        builder: &mut GraphBuilder<'_>,
        names: &[String],
        streams: &[Drawn<'_>],
    ) -> Result<()> {
        let count = self.series.len();
        for (column, series) in
            (0..names.len()).flat_map(|column| (0..count).map(move |series| (column, series)))
        {
            let mut lines = Vec::new();
            // Panels beyond the limit are only counted.
            for &(label, style, stream, sd) in
                streams.iter().filter(|_| self.panels.len() < MAX_PANELS)
            {
                let (stream, sd) = (
                    builder.column(stream, column)?,
                    sd.map(|sd| builder.column(sd, column)).transpose()?,
                );
                builder.probe(&Place::default(), stream, [None, sd], self.tally(series))?;
                lines.push((label, style));
            }
            self.panels.push(PanelPlan {
                name: names[column].clone(),
                series,
                lines,
            });
        }
        Ok(())
    }

    pub fn panels(&self, tallies: &[Tally]) -> Vec<Panel> {
        let Axis {
            name: x_label,
            origin,
            scale,
            step,
        } = &self.axis;
        let (times, lines) = tallies.split_at(if self.has_times {
            self.series.len().min(MAX_PANELS)
        } else {
            0
        });
        let mut tallies = lines.iter();
        let panel = |PanelPlan {
                         name,
                         series,
                         lines,
                     }: &PanelPlan| {
            let time = |row: u64| match times.get(*series) {
                Some(times) => times.values.near(row),
                None => (self.start + row) as f64 * step.unwrap_or(1.0),
            };
            let x = |row: u64| origin + scale * time(row);
            Panel {
                title: self.series[*series]
                    .as_ref()
                    .map_or(name.clone(), |series| format!("{name} of {series}")),
                x_label: x_label.clone(),
                y_label: name.clone(),
                lines: lines
                    .iter()
                    .zip(&mut tallies)
                    .map(|((label, style), tally)| Line::of(tally, label, *style, x))
                    .collect(),
                ..Panel::default()
            }
        };
        self.panels.iter().map(panel).collect()
    }
}
