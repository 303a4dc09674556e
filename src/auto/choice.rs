//! The run with no options: a model and an estimator for a series, as a user could have given them.

use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;

use super::Trend;
use crate::base::progress::Announcement;
use crate::{Design, Error, Estimator, Model, Record, Result};

/// What is chosen for one series about which nothing is known.
///
/// ```
/// use recede::{Record, Stage, auto::Choice};
///
/// let samples: Vec<f64> = (0..500).map(|k| f64::from(10 * k + k * k % 7)).collect();
/// let choice = Choice::of(Record::new(&samples), 1.0)?;
/// assert!(choice.model.starts_with("polynomial:order=1,"));
/// let rows = choice.design()?.stage().run(&samples)?;
/// assert!((rows[2 * 250 + 1] - 10.0).abs() < 0.01);
/// # Ok::<(), recede::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Choice {
    /// The model, in the inline form and with no `dt`.
    pub model: String,
    /// The order of its polynomial.
    pub order: usize,
    /// The estimator, in the inline form.
    pub estimator: String,
    /// Whether the model has `Q` and `R`, so that the estimates have deviations.
    pub has_noise: bool,
    /// If the series is left as it is: why, as words that follow its name.
    pub remark: Option<String>,
    step: f64,
}

impl Choice {
    /// Chooses a [`Trend`] for one channel whose usual step is `step`. A series that has none is
    /// passed through.
    pub fn of(record: Record<'_>, step: f64) -> Result<Self> {
        match Trend::of(record, step) {
            Ok(trend) => Ok(Self {
                model: format!(
                    "polynomial:order={},Q={:e},R={:e}",
                    trend.order, trend.process_noise, trend.measurement_noise
                ),
                estimator: format!("mvf:horizon={},lag={}", trend.horizon, trend.lag),
                order: trend.order,
                has_noise: true,
                remark: (trend.horizon == 1)
                    .then(|| "shows too little white noise to smooth".into()),
                step,
            }),
            Err(Error::Record(reason)) => Ok(Self {
                model: "polynomial:order=0".into(),
                estimator: "ufir:horizon=1".into(),
                order: 0,
                has_noise: false,
                remark: Some(format!("is passed through: {reason}")),
                step,
            }),
            Err(error) => Err(error),
        }
    }

    /// The same for each of a record's `channels` by itself, on `rayon`'s global pool.
    pub fn of_each(record: Record<'_>, channels: usize, step: f64) -> Vec<Result<Self>> {
        let (task, done) = (
            Announcement::of("fitting a trend to each column"),
            AtomicUsize::new(0),
        );
        let choose = |channel: usize| {
            let samples = Vec::from_iter(
                record
                    .measurements
                    .iter()
                    .skip(channel)
                    .step_by(channels)
                    .copied(),
            );
            let choice = Self::of(
                Record {
                    measurements: &samples,
                    ..record
                },
                step,
            );
            task.reach((done.fetch_add(1, Ordering::Relaxed) + 1) as f64 / channels as f64);
            choice
        };
        (0..channels).into_par_iter().map(choose).collect()
    }

    /// Designs that estimator for that model.
    pub fn design(&self) -> Result<Design> {
        let model = self
            .model
            .parse::<Model>()?
            .to_builder()
            .step(self.step)
            .build()?;
        self.estimator.parse::<Estimator>()?.design(&model)
    }
}
