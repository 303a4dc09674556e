//! What `--plot` shows: each measurement with its estimate, and then the other columns written.

use std::ops::Range;

use anyhow::Result;
use futuresdr::runtime::{BlockId, Flowgraph};
use recede::{Port, Ports, Real};
use recede_blocks::{Item, StageBlock};
use recede_io::{Axis, Table};

use crate::graph::probe::{Probe, Tally};
use crate::report::plot::{Line, MAX_PANELS, Panel, Style};

/// A stream to be drawn: a port of a block, and the port of its deviations.
pub struct Drawn<'a> {
    pub block: BlockId,
    pub port: &'a str,
    pub sd: Option<&'static str>,
    pub width: usize,
}

impl<'a> Drawn<'a> {
    /// An output of an estimator, if it has it.
    pub fn output(block: BlockId, ports: &Ports, port: &'static str) -> Option<Self> {
        let sd = match port {
            Port::OUTPUT => Some(Port::SD),
            Port::FITTED => Some(Port::FITTED_SD),
            _ => None,
        };
        let sd = sd.filter(|sd| ports.output(sd).is_ok());
        Some(Self {
            block,
            port,
            sd,
            width: ports.output(port).ok()?.width(),
        })
    }
}

/// A line in the making: its label, its style, and the probe that gathers it.
type Watched = (&'static str, Style, Probe);

pub struct Picture {
    /// The rows of the run that are shown, and the row of the input that the first of them is.
    rows: Range<u64>,
    start: u64,
    axis: Axis,
    /// The time of each row, if the estimators follow the stamps.
    times: Option<Probe>,
    panels: Vec<(String, Vec<Watched>)>,
}

impl Picture {
    pub fn new(
        table: &Table,
        time: Option<usize>,
        is_timed: bool,
        rate: Option<f64>,
        rows: Range<u64>,
        start: u64,
    ) -> Self {
        let counted = |name: &str, step: f64| Axis {
            name: name.into(),
            origin: 0.0,
            scale: 1.0,
            step: Some(step),
        };
        let stamped = time
            .and_then(|time| table.time_axis(time))
            .filter(|axis| is_timed || axis.step.is_some());
        let times = (is_timed && stamped.is_some())
            .then(|| Probe::new(1, 0, Tally::new(rows.clone(), [], false)));
        let axis = stamped
            .or(rate.map(|rate| counted("time", rate.recip())))
            .unwrap_or(counted("row", 1.0));
        Self {
            rows,
            start,
            axis,
            times,
            panels: Vec::new(),
        }
    }

    /// Takes the times from the source, if it needs them.
    pub fn follow(&self, graph: &mut Flowgraph, source: BlockId) -> Result<()> {
        if let Some(times) = &self.times {
            let block = graph.add(StageBlock::<f64>::new(times.clone()));
            graph.stream_dyn(source, "times[0]", block, Port::INPUT)?;
        }
        Ok(())
    }

    /// Adds a panel for each column of some streams of one width.
    pub fn add<T: Real + Item<Real = T>>(
        &mut self,
        graph: &mut Flowgraph,
        names: &[String],
        streams: &[(&'static str, Style, &Drawn<'_>)],
    ) -> Result<()> {
        for (column, name) in names.iter().enumerate() {
            let mut lines = Vec::new();
            // Panels beyond the limit are only counted.
            for (label, style, drawn) in streams.iter().filter(|_| self.panels.len() < MAX_PANELS) {
                let probe = Probe::new(
                    drawn.width,
                    column,
                    Tally::new(self.rows.clone(), [], false),
                );
                let block = graph.add(StageBlock::<T>::new(probe.clone()));
                graph.stream_dyn(drawn.block, drawn.port, block, Port::INPUT)?;
                if let Some(sd) = drawn.sd {
                    graph.stream_dyn(drawn.block, sd, block, Port::SD)?;
                }
                lines.push((*label, *style, probe));
            }
            self.panels.push((name.clone(), lines));
        }
        Ok(())
    }

    pub fn panels(&self) -> Vec<Panel> {
        let Axis {
            name: x_label,
            origin,
            scale,
            step,
        } = &self.axis;
        let times = self.times.as_ref().map(Probe::take);
        let time = |row: u64| match &times {
            Some(times) => times.values.near(row),
            None => (self.start + row) as f64 * step.unwrap_or(1.0),
        };
        let x = |row: u64| origin + scale * time(row);
        let panel = |(name, lines): &(String, Vec<Watched>)| Panel {
            title: name.clone(),
            x_label: x_label.clone(),
            y_label: name.clone(),
            lines: lines
                .iter()
                .map(|(label, style, probe)| Line::of(&probe.take(), label, *style, x))
                .collect(),
            ..Panel::default()
        };
        self.panels.iter().map(panel).collect()
    }
}
