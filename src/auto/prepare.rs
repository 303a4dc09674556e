//! Takes from a record what a model and an estimator lack: `Q`, `R` and window lengths.

use crate::wrappers::{Verdicts, without_sentinels};
use crate::{Error, Estimator, Fit, Fitted, Model, Record, Result};

/// When a `Q` or an `R` that a model lacks is fitted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fitting {
    /// If the estimator cannot do without it.
    #[default]
    IfNeeded,
    /// Also if it would only give the estimates their deviations.
    Always,
    /// Never.
    Never,
}

/// An estimator and a model that are ready to be designed. [`Estimator::prepare`] makes them.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Prepared {
    /// The estimator, with no length left `auto`.
    pub estimator: Estimator,
    /// The model, with any noise that was fitted.
    pub model: Model,
    /// The fit, if there was one.
    pub fitted: Option<Fitted>,
}

impl Estimator {
    /// Whether it must see a record before it can be designed for this model.
    pub fn needs_record(&self, model: &Model, fitting: Fitting) -> bool {
        self.must_fit(model, fitting) || self.resolve(model, None).is_err()
    }

    /// Fits what the model lacks, and then [resolves](Self::resolve) the lengths that are `auto`. With no
    /// record, nothing is fitted. Both are [robust](Fit::run_robustly), and see the record as the estimator would.
    ///
    /// ```
    /// use recede::{Estimator, Record, auto::Fitting};
    ///
    /// let (estimator, model) = ("kalman".parse::<Estimator>()?, "polynomial:order=0,Q=0".parse()?);
    /// let prepared = estimator.prepare(&model, Some(Record::new(&[1.0, 3.0, 5.0, 7.0, 9.0])), Fitting::IfNeeded)?;
    /// assert!((prepared.model.measurement_noise().unwrap()[0] - 10.0).abs() < 1e-3);
    /// # Ok::<(), recede::Error>(())
    /// ```
    pub fn prepare(
        &self,
        model: &Model,
        record: Option<Record<'_>>,
        fitting: Fitting,
    ) -> Result<Prepared> {
        self.check_suits(model)?;
        let Some(record) = record else {
            return Ok(Prepared {
                estimator: self.resolve(model, None)?,
                model: model.clone(),
                fitted: None,
            });
        };
        let (channels, is_whole) = (model.channels(), record.check(model).is_ok());
        let readings = self.samples_of(model, record)?;
        let record = record.with_measurements(&readings);
        let (fitted, verdicts) = if self.must_fit(model, fitting) {
            let failed = |cause| {
                Error::Record(format!(
                    "the model lacks Q or R, and fitting failed: {cause}"
                ))
            };
            let (fitted, verdicts) = Fit::new()
                .keep_given(true)
                .run_gated(model, record, self.gate())
                .map_err(failed)?;
            (Some(fitted), verdicts)
        } else if is_whole {
            let readings = without_sentinels(record, channels);
            let mut verdicts = Verdicts::screened(record.with_measurements(&readings), channels);
            verdicts
                .breaks
                .retain(|row| self.gate().is_some() || record.breaks.contains(row));
            (None, verdicts)
        } else {
            (None, Verdicts::none(record))
        };
        let model = fitted
            .as_ref()
            .map_or(model, |fitted| &fitted.model)
            .clone();
        Ok(Prepared {
            estimator: self.resolve(&model, Some(verdicts.applied_to(record)))?,
            model,
            fitted,
        })
    }

    /// The measurements of a record as it sees them: with its keys `missing`, `held`, `wrap` and `counter` applied.
    pub fn samples_of(&self, model: &Model, record: Record<'_>) -> Result<Vec<f64>> {
        if self.readings.is_plain() {
            return Ok(record.measurements.to_vec());
        }
        record.check(model)?;
        self.readings.undo(record, model.channels())
    }

    fn must_fit(&self, model: &Model, fitting: Fitting) -> bool {
        let lacks_noise = model.process_noise().is_none()
            || (model.measurement_noise().is_none() && !self.is_weighted());
        lacks_noise
            && (fitting == Fitting::Always || (fitting == Fitting::IfNeeded && self.needs_fit()))
    }
}
