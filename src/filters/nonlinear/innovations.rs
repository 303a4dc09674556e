//! The innovations of the extended filter on a record, from which its likelihood follows.

use super::Filtering;
use super::engine::Unread;
use super::feed::Feed;
use super::filter::Arrival;
use crate::filters::estimator_ports;
use crate::stage::Screening;
use crate::{Chunk, Model, Port, Record, Result};

#[derive(Clone, Debug)]
pub(crate) struct Innovations {
    /// For each sample: its innovation in standard deviations, and the logarithm of that one's variance. Both are NaN if the
    /// filter did not use it.
    pub sizes: Vec<f64>,
    pub log_variances: Vec<f64>,
    /// How many rows had a formula with no value.
    pub failures: usize,
}

impl Innovations {
    /// `gate` is a threshold and a patience.
    pub fn of(model: &Model, record: Record<'_>, gate: Option<(f64, usize)>) -> Result<Self> {
        let (m, unknown) = (model.channels(), vec![f64::NAN; record.measurements.len()]);
        let (mut feed, mut filter) = (
            Feed::new(model)?,
            Filtering::new(
                model,
                "a fit",
                None,
                Screening {
                    gate,
                    is_weighted: false,
                },
            )?,
        );
        let ports = estimator_ports(model, false)
            .and([Port::optional(Port::MEASUREMENT_SD, m)], [])
            .timed(model);
        let sides = [
            (Port::CONTROL, record.controls),
            (Port::MEASUREMENT_SD, record.varying[0]),
        ];
        let chunk = sides
            .into_iter()
            .filter(|(_, frames)| !frames.is_empty())
            .fold(
                Chunk::empty().with_input(Port::INPUT, record.measurements),
                |chunk, (port, frames)| chunk.with_input(port, frames),
            );
        let chunk = record
            .for_ports(&ports)
            .times
            .into_iter()
            .fold(chunk, Chunk::with_time);
        let (frames, mut all) = (
            feed.check(&chunk, &ports)?,
            Self {
                sizes: unknown.clone(),
                log_variances: unknown,
                failures: 0,
            },
        );
        for at in 0..frames.rows {
            let (row, true) = feed.row(&frames, at, &mut Unread) else {
                continue;
            };
            let (arrival, is_finite) =
                (filter.predict(row, &mut Unread), filter.update(&mut Unread));
            for (c, [innovation, variance]) in filter.recursion.innovations.iter().enumerate() {
                let unit = filter.recursion.sensor.noise.pivot(c) / row.weights[c];
                (all.sizes[at * m + c], all.log_variances[at * m + c]) =
                    (innovation / variance.sqrt(), (variance * unit * unit).ln());
            }
            all.failures += usize::from(arrival == Arrival::Moved || !is_finite);
        }
        Ok(all)
    }

    pub fn log_likelihood(&self) -> f64 {
        let used = self
            .sizes
            .iter()
            .zip(&self.log_variances)
            .filter(|(size, _)| !size.is_nan());
        -0.5 * used
            .map(|(size, logarithm)| size * size + logarithm + std::f64::consts::TAU.ln())
            .sum::<f64>()
    }
}
