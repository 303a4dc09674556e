//! What `--plot` shows: each measurement with its estimate, and then the other columns written.

use std::ops::Range;

use anyhow::Result;
use futuresdr::runtime::{BlockId, Flowgraph};
use recede::{Port, Ports, Real};
use recede_blocks::{Item, StageBlock, Table};

use crate::plot::{MAX_PANELS, Panel, Style};
use crate::probe::{Probe, Tally};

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
    /// The name of the x axis, its value at row 0, and its step.
    axis: (String, f64, f64),
    panels: Vec<(String, Vec<Watched>)>,
}

impl Picture {
    pub fn new(
        table: &Table,
        time: Option<usize>,
        rate: Option<f64>,
        rows: Range<u64>,
        start: u64,
    ) -> Self {
        let by_rate = rate.map(|rate| ("time".into(), 0.0, rate.recip()));
        let axis = time
            .and_then(|time| table.time_axis(time))
            .or(by_rate)
            .unwrap_or(("row".into(), 0.0, 1.0));
        Self {
            rows,
            start,
            axis,
            panels: Vec::new(),
        }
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
        let (x_label, origin, step) = &self.axis;
        let x = |row: u64| origin + (self.start + row) as f64 * step;
        let panel = |(name, lines): &(String, Vec<Watched>)| Panel {
            title: name.clone(),
            x_label: x_label.clone(),
            y_label: name.clone(),
            lines: lines
                .iter()
                .map(|(label, style, probe)| probe.take().line(label, *style, x))
                .collect(),
            ..Panel::default()
        };
        self.panels.iter().map(panel).collect()
    }
}
