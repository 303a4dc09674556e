//! Plans a `write` block that has `every` or `forecast`.

use anyhow::Result;
use recede::Port;
use recede::auto::front::grid::check_grid;
use recede_io::StampFormat;

use super::{GraphBuilder, Stream};
use crate::graph::ends::WriteKeys;
use crate::graph::file::Place;
use crate::graph::grid::{GridPlan, Interpolators, Labelling};

impl GraphBuilder<'_> {
    /// The interpolators of the estimator that gives a stream, if its rows are written on a grid.
    pub fn interpolators(&self, stream: &Stream) -> Option<&Interpolators> {
        self.interpolators.get(&stream.node)?.as_ref().ok()
    }

    /// The plan, and the inputs of the block, which start with the `streams` that it writes.
    pub(super) fn grid(
        &mut self,
        place: &Place,
        keys: &WriteKeys,
        streams: &[Stream],
    ) -> Result<(GridPlan, Vec<(String, Stream)>)> {
        let (file, what) = (
            self.file,
            if keys.every.is_some() {
                "every"
            } else {
                "forecast"
            },
        );
        let name = if file.is_implicit {
            format!("--{what}")
        } else {
            what.into()
        };
        let refuse = |problem: &str| file.error(&place.at(what), format!("{name}: {problem}"));
        let (mut inputs, mut nodes, mut written, mut estimators) =
            (streams.to_vec(), Vec::new(), Vec::new(), Vec::new());
        for stream in streams {
            let is_estimate =
                [Port::OUTPUT, Port::SD, Port::FITTED, Port::FITTED_SD].contains(&stream.port);
            let interpolators = match self
                .interpolators
                .get(&stream.node)
                .filter(|_| is_estimate && stream.reader == streams[0].reader)
            {
                Some(outcome) => outcome.clone().map_err(|problem| refuse(&problem))?,
                None => {
                    return Err(refuse(
                        "it gives only whole states, fitted values and their deviations, of estimators with a model on one input",
                    ));
                }
            };
            if !nodes.contains(&stream.node) {
                let outputs = Vec::from_iter(
                    self.done
                        .values()
                        .flatten()
                        .filter(|output| output.node == stream.node),
                );
                let [state, covariance] = [Port::OUTPUT, Port::COVARIANCE].map(|port| {
                    inputs.push((*outputs.iter().find(|output| output.port == port)?).clone());
                    Some(inputs.len() - 1)
                });
                nodes.push(stream.node);
                estimators.push((interpolators, state.unwrap_or(0), covariance));
            }
            written.push((
                nodes
                    .iter()
                    .position(|&node| node == stream.node)
                    .unwrap_or(0),
                stream.port,
            ));
        }
        let is_continuous = estimators.iter().all(|(all, ..)| all.is_continuous);
        let step = self
            .stamped_step(place, &streams[0], false)?
            .or(streams[0].step)
            .unwrap_or(1.0);
        check_grid(keys.every, keys.forecast, step, is_continuous)
            .map_err(|problem| refuse(&problem))?;
        inputs.extend(self.series(&streams[0]).map(|(_, numbers)| numbers));
        let times = self.times(Some(&streams[0]).filter(|_| is_continuous), true);
        let counted = Labelling {
            format: StampFormat::default(),
            scale: 1.0,
            series: None,
        };
        let labelling = self
            .input(&streams[0])
            .map_or(Ok(counted), |input| input.labelling())?;
        let plan = GridPlan {
            every: keys.every,
            forecast: keys.forecast.unwrap_or(0),
            step,
            widths: inputs.iter().map(|stream| stream.labels.len()).collect(),
            has_times: times.is_some(),
            written,
            estimators,
            labelling,
        };
        let inputs = inputs
            .into_iter()
            .enumerate()
            .map(|(index, stream)| (format!("inputs[{index}]"), stream));
        Ok((
            plan,
            inputs
                .chain(times.map(|(_, times)| ("times[0]".into(), times)))
                .collect(),
        ))
    }
}
