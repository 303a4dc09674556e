//! The run with no options: a model and an estimator for a series, as a user could have given them.

use super::Habits;
use super::runs::Runs;
use super::smoother::{Smoother, bridging_lag};
use super::trend::HIGHEST_ORDER;
use crate::math::order::quantile;
use crate::wrappers::{DEFAULT_PATIENCE, Gate, Readings, Verdicts};
use crate::{Design, Error, Estimator, Fit, Fitted, Model, Port, Record, Result, Settings, Ufir};

/// A smoother whose time constant is below this share of a step changes nothing that one could see.
const NO_SMOOTHING: f64 = 0.2;

/// The longest lag on a stream. A new fit applies to all the rows that wait.
const LONGEST_WAIT: usize = 500;

/// A signal with a longer time constant than this, in samples, loses little by being taken for a level.
const STILL: f64 = 10.0;

/// What is chosen for one series about which nothing is known.
///
/// ```
/// use recede::{Record, Stage, auto::Choice};
///
/// let mut samples: Vec<f64> = (0..500).map(|k| f64::from(10 * k + k * k % 7)).collect();
/// samples[250] = 1e6;
/// let choice = Choice::of(Record::new(&samples), 1.0)?;
/// assert!(choice.model.starts_with("polynomial:order=1,") && choice.habits.outliers == 1);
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
    /// The rows in its window.
    pub horizon: usize,
    /// Whether the model has `Q` and `R`, so that the estimates have deviations.
    pub has_noise: bool,
    /// The standard deviation of a sample's error, if that is enough for the estimator to change what one could see.
    pub noise: Option<f64>,
    /// What was found in the series. Its outliers and steps are those that the gate finds.
    pub habits: Habits,
    /// What else its owner should know, such as why it is left as it is.
    pub remark: Option<String>,
    step: f64,
    /// The keys of the estimator that undo the habits.
    keys: Settings,
}

impl Choice {
    /// Chooses for a whole record of one channel, whose usual step is `step`.
    ///
    /// It undoes the [`Habits`], fits the most likely polynomial with outliers and steps left aside, and gives that a
    /// centred `mvf` window. A series with no noise is passed through, with its gaps filled if that can be done exactly.
    pub fn of(record: Record<'_>, step: f64) -> Result<Self> {
        Self::beside(record, step, &Settings::new())
    }

    /// The same with some keys of the estimator `given`, such as `wrap=360` or `held=false`. For a record that is only a
    /// part of the series, give `gate`, and for the start of a stream also `refit`. They are dropped where they do not suit.
    pub fn beside(record: Record<'_>, step: f64, given: &Settings) -> Result<Self> {
        record.check(&Model::polynomial(0).build()?)?;
        let (habits, keys, samples, screened) = Habits::beside(record, given)?;
        let blank = Self {
            model: String::new(),
            order: 0,
            estimator: String::new(),
            horizon: 1,
            has_noise: true,
            noise: None,
            habits,
            remark: None,
            step,
            keys,
        };
        let record = record.with_measurements(&samples);
        match blank.clone().smoothing(record, screened.clone()) {
            Err(Error::Record(reason)) => blank.exact(record, &screened, &reason),
            outcome => outcome,
        }
    }

    fn smoothing(mut self, record: Record<'_>, screened: Verdicts) -> Result<Self> {
        let (runs, step) = (
            Runs::of(record.with_measurements(&screened.samples)),
            self.step,
        );
        // A state that is noiseless between its changes would be all steps.
        let is_state = runs.is_mostly_zero
            || (runs.is_piecewise()
                && runs.tread().is_none()
                && (self.habits.outliers == 0 || runs.is_erratic()));
        // A few readings that are held last long enough to be real.
        let is_held = self.keys.pick::<Readings>()?.is_held();
        let patience = is_held.then_some(1);
        let significance = self.keys.get("gate").and_then(toml::Value::as_float);
        let gate = Gate {
            significance: significance.unwrap_or(Gate::STRICT.significance),
            patience,
            is_held,
        };
        let mut last = None::<Smoother>;
        let fit = |record: Record<'_>| {
            let fitted = last.map_or_else(
                || Smoother::of_runs(record, step, &runs),
                |last| last.fit_again(record, &runs),
            )?;
            let smoother = last.insert(fitted).at_least(runs.quantum);
            Ok((smoother.model()?, smoother))
        };
        let (mut smoother, mut verdicts) = match is_state {
            true if runs.is_switched() => (
                Smoother::through_samples(record, step)?,
                Verdicts::none(record),
            ),
            true => (Smoother::fit(record, step, 1)?, Verdicts::none(record)),
            false => gate.fit((record, screened), true, fit, |_, _| false)?,
        };
        // Only a level can stand on one sample.
        let needs_level = !is_state
            && verdicts.drop_a_stair(record)
            && smoother.time_constant(record.spacing(0, 1)) > STILL;
        if needs_level {
            let fit = |record: Record<'_>| {
                Smoother::up_to(0, record, step, 1).and_then(|level| Ok((level.model()?, level)))
            };
            (smoother, verdicts) = gate.fit((record, verdicts), true, fit, |_, _| false)?;
        }
        let may_rise = !needs_level && !has_short_stretch(verdicts.applied_to(record));
        (self.habits.outliers, self.habits.steps) = verdicts.counts(record);
        let is_gated = !is_state && (significance.is_some() || verdicts.counts(record) != (0, 0));
        let (record, is_weighted) = (verdicts.applied_to(record), !record.varying[0].is_empty());
        let calm = if runs.quantum.is_some() && runs.is_piecewise() || is_state {
            Vec::new()
        } else {
            smoother.calm_levels(record)
        };
        let smoother = if calm.is_empty() && !is_state && may_rise {
            smoother.refined(record)
        } else {
            smoother
        }
        .rounded();

        let spare = if is_gated {
            patience.unwrap_or(DEFAULT_PATIENCE)
        } else {
            0
        };
        let longest = if self.keys.get("refit").is_some() {
            LONGEST_WAIT
        } else {
            usize::MAX
        };
        let lag = smoother
            .reach(record, calm.last().copied().unwrap_or(1.0))?
            .min(longest)
            .max(bridging_lag(record, smoother.order + 1 + spare));
        let is_smoothed =
            !calm.is_empty() || smoother.time_constant(record.spacing(0, 1)) >= NO_SMOOTHING;
        self.noise =
            is_smoothed.then(|| (smoother.measurement_noise / smoother.alike as f64).sqrt());
        self.remark = match (runs.tread(), calm.is_empty()) {
            (Some(_), _) => Some("a staircase, taken as its ramp".into()),
            (_, false) => Some("smoothed more where it rests".into()),
            _ if smoother.alike > 1 => Some("its noise is not white".into()),
            _ if !is_smoothed => Some("too little white noise to smooth".into()),
            _ => None,
        };
        let mut keys = self.keys.without(if is_weighted || is_state {
            &["gate", "refit"]
        } else {
            &["gate"]
        });
        keys.set_some("calm", Some(calm).filter(|shares| !shares.is_empty()));
        keys.set_some("gate", is_gated.then_some(gate.significance));
        keys.set_some(
            "patience",
            patience.filter(|_| is_gated).map(|rows| rows as i64),
        );
        Ok(self.with(smoother, lag, &keys))
    }

    fn with(
        self,
        Smoother {
            order,
            process_noise,
            measurement_noise,
            ..
        }: Smoother,
        lag: usize,
        keys: &Settings,
    ) -> Self {
        let model = format!("polynomial:order={order},Q={process_noise:e},R={measurement_noise:e}");
        Self {
            model,
            order,
            ..self
        }
        .with_window("mvf", lag, keys)
    }

    fn with_window(self, kind: &str, lag: usize, keys: &Settings) -> Self {
        let (horizon, keys) = (2 * lag + 1, keys.to_string());
        let estimator = format!(
            "{kind}:horizon={horizon},lag={lag}{}{keys}",
            if keys.is_empty() { "" } else { "," }
        );
        Self {
            estimator,
            horizon,
            ..self
        }
    }

    /// For a series that could not be fitted, for this `reason`.
    fn exact(mut self, record: Record<'_>, verdicts: &Verdicts, reason: &str) -> Result<Self> {
        let (kept, keys) = (
            verdicts.applied_to(record),
            self.keys.without(&["gate", "refit", "measurement_sd"]),
        );
        let order = |record: Record<'_>| {
            (0..=HIGHEST_ORDER).find(|&order| fits_exactly(order, record, self.step))
        };
        if let Some(order) = order(kept).filter(|_| self.habits.outliers > 0) {
            // Any noise will do that is far below the outliers.
            let sizes = kept
                .measurements
                .iter()
                .map(|y| y.abs())
                .filter(|size| size.is_normal());
            let measurement_noise = (1e-9 * quantile(sizes, 1.0).unwrap_or(1.0)).powi(2);
            let smoother = Smoother {
                order,
                process_noise: 0.0,
                measurement_noise,
                alike: 1,
                step: self.step,
            }
            .rounded();
            self.remark = Some("no noise but its outliers".into());
            let keys = keys.with_number("gate", Gate::STRICT.significance);
            return Ok(self.with(
                smoother,
                bridging_lag(kept, order + 1 + DEFAULT_PATIENCE),
                &keys,
            ));
        }
        let has_gaps = record.measurements.iter().any(|y| !y.is_finite());
        let (order, lag) = order(record)
            .filter(|_| has_gaps)
            .map_or((0, 0), |order| (order, bridging_lag(record, order + 1)));
        (self.habits.outliers, self.habits.steps) = (0, 0);
        let remark = format!(
            "passed through{}: {reason}",
            if lag > 0 { " with its gaps filled" } else { "" }
        );
        let model = format!("polynomial:order={order}");
        Ok(Self {
            model,
            order,
            has_noise: false,
            remark: Some(remark),
            ..self
        }
        .with_window("ufir", lag, &keys))
    }

    /// That model, with the step of the series.
    pub fn stepped_model(&self) -> Result<Model> {
        self.model
            .parse::<Model>()?
            .to_builder()
            .step(self.step)
            .build()
    }

    /// Designs that estimator for that model.
    pub fn design(&self) -> Result<Design> {
        self.estimator
            .parse::<Estimator>()?
            .design(&self.stepped_model()?)
    }

    /// A whole fit of its polynomial to the same record, for its diagnostics.
    pub fn diagnose(&self, record: Record<'_>) -> Result<Fitted> {
        let estimator: Estimator = self.estimator.parse()?;
        let samples = estimator.readings.undo(record, 1)?;
        Ok(Fit::new()
            .run_gated(
                &self.stepped_model()?,
                record.with_measurements(&samples),
                estimator.gate(),
            )?
            .0)
    }
}

/// Whether a piece of a record has too few samples for the highest order.
fn has_short_stretch(record: Record<'_>) -> bool {
    record.pieces(1).any(|piece| {
        piece
            .measurements
            .iter()
            .filter(|y| y.is_finite())
            .nth(HIGHEST_ORDER + 1)
            .is_none()
    })
}

/// Whether every piece of a record lies on a polynomial of this order, to rounding.
fn fits_exactly(order: usize, record: Record<'_>, step: f64) -> bool {
    let errors = || {
        let lag = bridging_lag(record, order + 2);
        let design = Ufir::new(2 * lag + 1)
            .lag(lag as isize)
            .design(&Model::polynomial(order).step(step).build()?)?;
        record.through(design.stage(), Port::RESIDUAL)
    };
    let size = record
        .measurements
        .iter()
        .filter(|y| y.is_finite())
        .fold(0.0, |size, y| y.abs().max(size));
    errors().is_ok_and(|errors| {
        errors.iter().any(|error| error.is_finite())
            && !errors.iter().any(|error| error.abs() > 1e-11 * size)
    })
}
