//! The connections of the flowgraph: a source, an estimator for each group of columns, a sink.

use anyhow::Result;
use futuresdr::runtime::{BlockId, Flowgraph};
use recede::{Hold, Port, Ports, Real, Stage};
use recede_blocks::{EventCounts, Item, StageBlock, TableSink, TableSource};

use crate::options::input::Selection;
use crate::report::picture::{Drawn, Picture};
use crate::report::plot::Style;
use crate::report::watch::Watch;

/// One output port of one estimator, on its way to the sink.
pub struct Tap {
    pub group: usize,
    pub port: &'static str,
    pub names: Vec<String>,
}

pub struct Wired {
    pub graph: Flowgraph,
    pub counts: Vec<EventCounts>,
    pub source: BlockId,
    pub estimators: Vec<BlockId>,
}

pub fn longest_delay<T: Real>(stages: &[Box<dyn Stage<T>>]) -> Option<usize> {
    stages
        .iter()
        .try_fold(0, |longest, stage| Some(stage.delay()?.max(longest)))
}

/// The source has a port for each stage, and then one for each side input that they share.
pub fn wire<T: Real + Item<Real = T>>(
    source: TableSource<T>,
    selection: &Selection,
    stages: Vec<Box<dyn Stage<T>>>,
    sink: TableSink<T>,
    taps: &[Tap],
    is_timed: bool,
) -> Result<Wired> {
    let mut graph = Flowgraph::new();
    let (source, sink) = (graph.add(source), graph.add(sink));
    let (longest, groups) = (longest_delay(&stages), stages.len());
    let (mut estimators, mut counts) = (Vec::new(), Vec::new());
    for (group, stage) in stages.into_iter().enumerate() {
        let lead = longest
            .zip(stage.delay())
            .map_or(0, |(longest, own)| longest - own);
        let block = StageBlock::<T>::new(stage);
        counts.push(block.event_counts());
        let estimator = graph.add(block);
        if is_timed {
            graph.stream_dyn(source, "times[0]", estimator, Port::TIME)?;
        }
        let sides = (groups..).zip(selection.sides.iter().map(|(port, _)| *port));
        for (output, port) in [(group, Port::INPUT)].into_iter().chain(sides) {
            graph.stream_dyn(source, format!("outputs[{output}]"), estimator, port)?;
        }
        estimators.push((estimator.id(), lead));
    }
    for (index, tap) in taps.iter().enumerate() {
        let ((mut block, lead), mut port) = (estimators[tap.group], tap.port);
        if lead > 0 {
            let hold = graph.add(StageBlock::<T>::new(Hold::new(tap.names.len(), Some(lead))));
            graph.stream_dyn(block, port, hold, Port::INPUT)?;
            (block, port) = (hold.id(), Port::OUTPUT);
        }
        graph.stream_dyn(block, port, sink, format!("inputs[{index}]"))?;
    }
    let estimators = estimators.into_iter().map(|(block, _)| block).collect();
    Ok(Wired {
        graph,
        counts,
        source: source.id(),
        estimators,
    })
}

impl Wired {
    /// Shows each group's measurements, and then what is written for it.
    pub fn watch<T: Real + Item<Real = T>>(
        &mut self,
        watch: &mut Watch,
        measured: &[Vec<String>],
        taps: &[Tap],
    ) -> Result<()> {
        for (group, names) in measured.iter().enumerate() {
            let labels = |side: &str, names: &[String]| {
                Vec::from_iter(names.iter().map(|name| format!("{side} {name}")))
            };
            watch.add::<T>(
                &mut self.graph,
                self.source,
                &format!("outputs[{group}]"),
                &labels("in ", names),
            )?;
            for tap in taps.iter().filter(|tap| tap.group == group) {
                watch.add::<T>(
                    &mut self.graph,
                    self.estimators[group],
                    tap.port,
                    &labels("out", &tap.names),
                )?;
            }
        }
        Ok(())
    }

    /// Adds the probes of a picture. `ports` and `measured` have an entry for each group.
    pub fn draw<T: Real + Item<Real = T>>(
        &mut self,
        picture: &mut Picture,
        ports: &[Ports],
        measured: &[Vec<String>],
        taps: &[Tap],
    ) -> Result<()> {
        picture.follow(&mut self.graph, self.source)?;
        let output =
            |group: usize, port| Drawn::output(self.estimators[group], &ports[group], port);
        for (group, names) in measured.iter().enumerate() {
            let port = format!("outputs[{group}]");
            let samples = Drawn {
                block: self.source,
                port: &port,
                sd: None,
                width: names.len(),
            };
            let fitted = output(group, Port::FITTED);
            let fitted = fitted
                .as_ref()
                .map(|fitted| ("estimate", Style::Estimate, fitted));
            let streams = Vec::from_iter(
                [("measured", Style::Measured, &samples)]
                    .into_iter()
                    .chain(fitted),
            );
            picture.add::<T>(&mut self.graph, names, &streams)?;
        }
        for tap in taps {
            // A lone state is all but the same picture as its measurement.
            let is_new = match tap.port {
                Port::OUTPUT => tap.names.len() > 1 || output(tap.group, Port::FITTED).is_none(),
                port => [Port::RESIDUAL, Port::ADAPTED].contains(&port),
            };
            if let Some(drawn) = output(tap.group, tap.port).filter(|_| is_new) {
                let label = if tap.port == Port::RESIDUAL {
                    "residual"
                } else {
                    "estimate"
                };
                picture.add::<T>(
                    &mut self.graph,
                    &tap.names,
                    &[(label, Style::Estimate, &drawn)],
                )?;
            }
        }
        Ok(())
    }
}
