//! The design of an FIR estimator, computed once and shared by every stream that runs it.

use std::f64::consts::TAU;
use std::sync::{Arc, OnceLock};

use nalgebra::DMatrix;
use num_complex::Complex64;

use super::cascade::{self, CascadePlans};
use super::gains::{Gains, gains};
use crate::MAX_HORIZON;
use crate::base::memory::{check_memory, doubles};
use crate::base::progress::Announcement;
use crate::filters::lanes::{LaneModel, WindowSolver};
use crate::math::linalg::spectral_radius;
use crate::sqrt::{Dynamics, check_growth, check_observable, footprint, shortest_window};
use crate::stage::StepChecker;
use crate::{Error, Model, Result};

/// The most numbers that the gains may hold. Computing them takes three times as many.
const MAX_GAINS: usize = 100_000_000;

/// What is asked of a design.
#[derive(Clone, Copy, Debug)]
pub(super) struct Window {
    /// The kind of estimator, for messages.
    pub kind: &'static str,
    /// What the user called the length, for messages.
    pub key: &'static str,
    pub horizon: usize,
    pub lag: isize,
    /// Whether samples are weighed by `Q` and `R`.
    pub weighted: bool,
}

/// The gains and the error covariance of a finite-memory estimator. Clones share them.
///
/// With `Y` for the measurements of a complete window and `U` for the control inputs, each
/// stacked oldest first, the estimate is `H Y + L U`. A model with a schedule has no gains that
/// hold for every row, so they then have no columns, and the covariance is NaN.
#[derive(Clone, Debug)]
pub struct FirDesign(Arc<Parts>);

#[derive(Debug)]
struct Parts {
    window: Window,
    /// The model as it was given, which may be continuous.
    model: Model,
    dynamics: Dynamics,
    /// For an unweighted design with known noise: the same, following the true error too.
    with_true_error: Option<Dynamics>,
    lanes: OnceLock<Option<Arc<LaneModel>>>,
    gains: Gains,
    cascades: OnceLock<CascadePlans>,
    /// Whether no mode grows, so that no other noise can make the window too long.
    is_stable: OnceLock<bool>,
    step_checker: StepChecker,
}

impl Window {
    pub fn design(self, model: &Model) -> Result<FirDesign> {
        self.check_sizes(model)?;
        check_observable(&model.discretize()?)?;
        self.design_checked(model, OnceLock::new())
    }

    /// For a model whose sizes and observability have been checked.
    fn design_checked(self, model: &Model, is_stable: OnceLock<bool>) -> Result<FirDesign> {
        let task = Announcement::of("computing the gains");
        let (dynamics, with_true_error) = if self.weighted {
            (Dynamics::optimal(model, self.kind)?, None)
        } else {
            let with_true_error = Dynamics::with_true_error(model, self.kind).ok();
            (Dynamics::unweighted(model)?, with_true_error)
        };
        if is_stable.get() != Some(&true) {
            check_growth(&dynamics, self.key, self.horizon)?;
        }
        let gains = match model.has_schedule() {
            true => Gains::unknown(dynamics.usual_model()),
            false => self.gains(dynamics.usual_model(), &dynamics, &task)?,
        };
        Ok(FirDesign(Arc::new(Parts {
            window: self,
            model: model.clone(),
            dynamics,
            with_true_error,
            gains,
            lanes: OnceLock::new(),
            cascades: OnceLock::new(),
            is_stable,
            step_checker: StepChecker::new(model)?,
        })))
    }

    fn gains(&self, discrete: &Model, dynamics: &Dynamics, task: &Announcement) -> Result<Gains> {
        let wanted = (self.horizon - 1).saturating_add_signed(-self.lag);
        let gains = gains(discrete, dynamics, self.horizon, wanted, task)
            .ok_or_else(|| self.undetermined(dynamics))?;
        if !(gains.measurement.iter().chain(&gains.control)).all(|gain| gain.is_finite()) {
            let problem = "reaches too far for this model: the gains overflow";
            return Err(Error::setting("lag", problem));
        }
        Ok(gains)
    }

    fn check_sizes(&self, model: &Model) -> Result<()> {
        let Self {
            key, horizon, lag, ..
        } = *self;
        check_window(key, horizon, lag)?;
        match self.columns(model).saturating_mul(model.states()) {
            ..=MAX_GAINS => check_memory(
                &format!("{key} = {horizon} on this model"),
                self.footprint(model),
            ),
            count => Err(Error::setting(
                key,
                format!(
                    "= {horizon} needs {count} gains for this model, but the limit is {MAX_GAINS}"
                ),
            )),
        }
    }

    /// The columns of `H` and of `L`.
    fn columns(&self, model: &Model) -> usize {
        let controls = self.rows().saturating_mul(model.controls());
        self.horizon
            .saturating_mul(model.channels())
            .saturating_add(controls)
    }

    /// The rows from the start of a window to its end, or on to a predicted row.
    fn rows(&self) -> usize {
        self.horizon + self.lag.min(0).unsigned_abs()
    }

    fn footprint(&self, model: &Model) -> u64 {
        let (n, m, columns) = (model.states(), model.channels(), self.columns(model));
        // An unweighted design also follows its true error, in segments four times as large.
        let follows_error = !self.weighted && model.noise("").is_ok();
        let solving = footprint(model, self.rows()) * if follows_error { 6 } else { 1 };
        solving
            + WindowSolver::footprint(n, self.horizon)
            + doubles([columns, 3 * n + 1])
            + cascade::footprint(self.horizon, n + m, columns)
    }

    fn undetermined(&self, dynamics: &Dynamics) -> Error {
        match shortest_window(dynamics, self.horizon, self.lag) {
            Some(needed) => Error::TooShort {
                key: self.key,
                actual: self.horizon,
                needed,
            },
            None => Error::Unobservable,
        }
    }
}

impl FirDesign {
    /// The number of samples in a window.
    pub fn horizon(&self) -> usize {
        self.0.window.horizon
    }

    /// How many later samples a row uses.
    pub fn lag(&self) -> isize {
        self.0.window.lag
    }

    /// The model that it was designed for.
    pub fn model(&self) -> &Model {
        &self.0.model
    }

    /// `H`: a row for each state, and a column for each channel of each sample, oldest first.
    pub fn gains(&self) -> &DMatrix<f64> {
        &self.0.gains.measurement
    }

    /// `L`: a row for each state, and a column for each control input of each step.
    ///
    /// The steps run from the first sample of the window to its last, or on to the predicted row.
    pub fn control_gains(&self) -> &DMatrix<f64> {
        &self.0.gains.control
    }

    /// The error covariance of a row whose window is complete, if the model has `Q` and `R`.
    pub fn covariance(&self) -> Option<&DMatrix<f64>> {
        self.0.gains.covariance.as_ref()
    }

    /// The frequency response from each channel (columns) to each state (rows).
    ///
    /// `frequency` is in cycles per sample. Phase is measured at the estimated row, so a
    /// symmetric smoother has none.
    pub fn response(&self, frequency: f64) -> DMatrix<Complex64> {
        let channels = self.model().channels();
        let oldest = self.lag() as f64 + 1.0 - self.horizon() as f64;
        let mut response = DMatrix::zeros(self.model().states(), channels);
        for (j, gains) in self.gains().column_iter().enumerate() {
            let turns = frequency * (oldest + (j / channels) as f64);
            let phasor = Complex64::cis(TAU * turns.fract());
            for (sum, gain) in response.column_mut(j % channels).iter_mut().zip(&gains) {
                *sum += phasor * gain;
            }
        }
        response
    }

    pub(super) fn dynamics(&self) -> (&Dynamics, Option<&Dynamics>) {
        (&self.0.dynamics, self.0.with_true_error.as_ref())
    }

    /// Its cascades. They are planned for the first stage, and shared.
    pub(super) fn cascades(&self) -> &OnceLock<CascadePlans> {
        &self.0.cascades
    }

    /// `H` and `L` once more, by way of a state in another unit.
    pub(super) fn gains_rounded_otherwise(&self) -> Option<[DMatrix<f64>; 2]> {
        const UNIT: f64 = 1.3;
        let twin = self.redesigned(&self.model().in_unit(UNIT)).ok()?;
        Some([twin.gains() * UNIT, twin.control_gains() * UNIT])
    }

    /// The fast solver of incomplete windows, if it takes this model.
    pub(super) fn window_solver(&self) -> Option<Box<WindowSolver>> {
        let lanes = self
            .0
            .lanes
            .get_or_init(|| LaneModel::new(self.model(), self.0.window.weighted));
        WindowSolver::new(lanes.as_ref()?, Some(self.horizon()), self.lag()).map(Box::new)
    }

    pub(super) fn bytes(&self) -> u64 {
        self.0.window.footprint(self.model())
    }

    pub(super) fn step_checker(&self) -> &StepChecker {
        &self.0.step_checker
    }

    /// The same window for its model with other noise, or in another unit.
    pub(super) fn redesigned(&self, model: &Model) -> Result<Self> {
        let usual = self.0.dynamics.usual_model();
        self.0.is_stable.get_or_init(|| {
            !usual.has_schedule() && spectral_radius(usual.transition()) <= 1.0 + 1e-9
        });
        self.0
            .window
            .design_checked(model, self.0.is_stable.clone())
    }
}

/// `key` is the name of the horizon.
pub(super) fn check_window(key: &str, horizon: usize, lag: isize) -> Result<()> {
    if !(1..=MAX_HORIZON).contains(&horizon) {
        let problem = format!("must be from 1 to {MAX_HORIZON}, not {horizon}");
        return Err(Error::setting(key, problem));
    }
    if !(-(MAX_HORIZON as isize)..horizon as isize).contains(&lag) {
        let problem = format!(
            "must be less than the horizon of {horizon} and at least -{MAX_HORIZON}, not {lag}"
        );
        return Err(Error::setting("lag", problem));
    }
    Ok(())
}
