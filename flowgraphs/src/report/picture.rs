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
    /// Whether the first probe holds the time of each row. The others are the lines, in order.
    has_times: bool,
    panels: Vec<(String, Vec<(&'static str, Style)>)>,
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
        let has_times = times.is_some();
        if let Some((_, times)) = times {
            builder.probe(
                &Place::default(),
                times,
                [None, None],
                Tally::new(rows.clone(), [], false),
            )?;
        }
        let axis = stamped.or(rated).unwrap_or(counted("row", 1.0));
        Ok(Self {
            rows,
            start,
            axis,
            has_times,
            panels: Vec::new(),
        })
    }

    /// Adds a panel for each column of some streams of one width.
    pub fn add(
        &mut self,
        builder: &mut GraphBuilder<'_>,
        names: &[String],
        streams: &[Drawn<'_>],
    ) -> Result<()> {
        for (column, name) in names.iter().enumerate() {
            let mut lines = Vec::new();
            // Panels beyond the limit are only counted.
            for &(label, style, stream, sd) in
                streams.iter().filter(|_| self.panels.len() < MAX_PANELS)
            {
                let (stream, sd) = (
                    builder.column(stream, column)?,
                    sd.map(|sd| builder.column(sd, column)).transpose()?,
                );
                builder.probe(
                    &Place::default(),
                    stream,
                    [None, sd],
                    Tally::new(self.rows.clone(), [], false),
                )?;
                lines.push((label, style));
            }
            self.panels.push((name.clone(), lines));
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
        let mut tallies = tallies.iter();
        let times = self.has_times.then(|| tallies.next()).flatten();
        let time = |row: u64| match times {
            Some(times) => times.values.near(row),
            None => (self.start + row) as f64 * step.unwrap_or(1.0),
        };
        let x = |row: u64| origin + scale * time(row);
        let panel = |(name, lines): &(String, Vec<(&str, Style)>)| Panel {
            title: name.clone(),
            x_label: x_label.clone(),
            y_label: name.clone(),
            lines: lines
                .iter()
                .zip(&mut tallies)
                .map(|((label, style), tally)| Line::of(tally, label, *style, x))
                .collect(),
            ..Panel::default()
        };
        self.panels.iter().map(panel).collect()
    }
}
