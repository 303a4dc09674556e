//! A fit that outliers do not move: it is made on the samples that the gate accepts under the fitted model.
//!
//! A screen with no model starts that circle, since one spike is enough to hide others from a plain fit.

use super::{Gate, Verdicts};
use crate::noise::sentinels;
use crate::wrappers::track::unrolled;
use crate::{Fit, Fitted, Model, Record, Result, Structure};

/// The most fits after the first.
const ROUNDS: usize = 3;
/// A fit whose variances have moved by less than this factor is the last.
const SETTLED: f64 = 1.5;
/// A looser gate would trim the noise itself, and each round would find less of it.
const LOOSEST: f64 = 1e-3;

impl Gate {
    /// A gate for a fit that has none: clean records of usual lengths lose no sample to it.
    pub const STRICT: Self = Self {
        significance: 1e-7,
        patience: None,
        is_held: false,
    };

    /// Makes a `fit`, whose model is the first of its two parts, and returns the second with the gate's verdicts. It starts
    /// from those of a screen.
    /// The fit starts afresh at each step only if it `restarts`. One that `is_clean` spares a record a second look.
    pub fn fit<F>(
        self,
        (record, mut verdicts): (Record<'_>, Verdicts),
        restarts: bool,
        mut fit: impl FnMut(Record<'_>) -> Result<(Model, F)>,
        is_clean: impl Fn(&F, f64) -> bool,
    ) -> Result<(F, Verdicts)> {
        let gate = Self {
            significance: self.significance.min(LOOSEST),
            ..self
        };
        let mut fit = |verdicts: &Verdicts| {
            let breaks = if restarts {
                &verdicts.breaks[..]
            } else {
                record.breaks
            };
            fit(Record {
                breaks,
                ..verdicts.applied_to(record)
            })
        };

        let (mut model, mut fitted) = fit(&verdicts)?;
        if verdicts.counts(record) == (0, 0) && is_clean(&fitted, gate.threshold()?) {
            return Ok((fitted, verdicts));
        }
        // Among many lone spikes the gate lets a few through, which would hide more in each round.
        let screened = verdicts.are_dense(record).then(|| verdicts.samples.clone());
        let judged = screened
            .as_ref()
            .map_or(record, |samples| record.with_measurements(samples));
        for _ in 0..ROUNDS {
            let next = gate.verdicts(&model, judged)?;
            let Some(Ok(again)) = (!next.agree_with(&verdicts)).then(|| fit(&next)) else {
                break;
            };
            let is_settled = is_near(&model, &again.0);
            ((model, fitted), verdicts) = (again, next);
            if is_settled {
                break;
            }
        }
        Ok((fitted, verdicts))
    }
}

fn is_near(a: &Model, b: &Model) -> bool {
    let variances = |model: &Model| {
        let noises = [model.process_noise(), model.measurement_noise()];
        Vec::from_iter(
            noises
                .into_iter()
                .flatten()
                .flat_map(|noise| Vec::from(noise.diagonal().data)),
        )
    };
    a.states() == b.states()
        && variances(a)
            .into_iter()
            .zip(variances(b))
            .all(|(a, b)| a.max(b) <= SETTLED * a.min(b))
}

impl Fit {
    /// The same as [`run`](Self::run), less the sentinels and the outliers, which are counted in [`Fitted::left_out`]. A clean
    /// record has the same fit.
    ///
    /// With the significance of a `gate`, it leaves out what that would in front of a smoother, and starts afresh
    /// at each step. With none it leaves out only what is far off, and the model has to follow the steps.
    ///
    /// ```
    /// use recede::{Fit, Model, Record};
    ///
    /// let mut samples = [20.0, 22.0].repeat(50);
    /// samples[30] = 5000.0;
    /// let fitted = Fit::new().keep_given(true).run_robustly(&"A=1,C=1,Q=0".parse()?, Record::new(&samples), None)?;
    /// assert_eq!(fitted.left_out, 1);
    /// assert!((fitted.model.measurement_noise().unwrap()[0] - 1.01).abs() < 0.01);
    /// # Ok::<(), recede::Error>(())
    /// ```
    pub fn run_robustly(
        &self,
        model: &Model,
        record: Record<'_>,
        gate: Option<f64>,
    ) -> Result<Fitted> {
        Ok(self
            .run_gated(
                model,
                record,
                gate.map(|significance| Gate {
                    significance,
                    ..Gate::STRICT
                }),
            )?
            .0)
    }

    /// The same, with the record as the fit saw it.
    pub(crate) fn run_gated(
        &self,
        model: &Model,
        record: Record<'_>,
        gate: Option<Gate>,
    ) -> Result<(Fitted, Verdicts)> {
        gate.map(Gate::threshold).transpose()?;
        if model.is_track() {
            return self.run_on_track(model, record, gate);
        }
        let plain = || Ok((self.run(model, record)?, Verdicts::none(record)));
        if record.check(model).is_err() {
            return plain();
        }
        let readings = without_sentinels(record, model.channels());
        let fit = |record: Record<'_>| {
            self.run(model, record)
                .map(|fitted| (fitted.model.clone(), fitted))
        };
        let is_clean = |fitted: &Fitted, threshold: f64| {
            !fitted.innovations.iter().any(|size| size.abs() > threshold)
        };
        let seen = record.with_measurements(&readings);
        let mut screened = Verdicts::screened(seen, model.channels());
        // Equations explain their own steps, such as those of an angle.
        screened
            .breaks
            .retain(|row| model.is_linear() || record.breaks.contains(row));
        let seen = (seen, screened);
        // What is left may be too little, or have no noise at all.
        let Ok((mut fitted, mut verdicts)) =
            gate.unwrap_or(Gate::STRICT)
                .fit(seen, gate.is_some(), fit, is_clean)
        else {
            return plain();
        };
        (fitted.left_out, fitted.steps) = verdicts.counts(record);
        if gate.is_none() {
            verdicts.breaks = record.breaks.to_vec();
        }
        Ok((fitted, verdicts))
    }

    /// One `Q` and one `R` for the north and the east, in metres.
    fn run_on_track(
        &self,
        model: &Model,
        record: Record<'_>,
        gate: Option<Gate>,
    ) -> Result<(Fitted, Verdicts)> {
        record.check(model)?;
        let (metres, fit) = (unrolled(record)?, self.clone().structure(Structure::Scalar));
        let (mut fitted, mut verdicts) = fit.run_gated(
            &model.in_metres(2)?,
            record.with_measurements(&metres),
            gate,
        )?;
        fitted.model = fitted.model.to_track()?;
        verdicts
            .samples
            .iter_mut()
            .zip(record.measurements)
            .for_each(|(kept, fix)| *kept = fix + 0.0 * *kept);
        Ok((fitted, verdicts))
    }
}

/// The measurements of a record, with the sentinels of each channel missing.
pub(crate) fn without_sentinels(record: Record<'_>, channels: usize) -> Vec<f64> {
    let mut samples = record.measurements.to_vec();
    for channel in 0..channels {
        let found = sentinels(
            record
                .measurements
                .iter()
                .skip(channel)
                .step_by(channels)
                .copied(),
        );
        samples
            .iter_mut()
            .skip(channel)
            .step_by(channels)
            .filter(|y| found.contains(y))
            .for_each(|y| *y = f64::NAN);
    }
    samples
}
