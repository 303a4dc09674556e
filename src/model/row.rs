//! Models that change from row to row: by a schedule, or because their steps are uneven.

use std::fmt;
use std::sync::Arc;

use nalgebra::{DMatrix, DMatrixViewMut};

use super::Model;
use super::flow::Flow;
use crate::math::linalg::{cholesky, multiply, multiply_transposed};
use crate::{Error, Result};

/// The matrices of one row, for a schedule to change. They start as those of the
/// [discrete](Model::discretize) model, over this row's own step.
#[derive(Debug)]
#[non_exhaustive]
pub struct Matrices<'a> {
    /// `A`, which leads from this row to the next.
    pub transition: DMatrixViewMut<'a, f64>,
    /// `C`.
    pub observation: DMatrixViewMut<'a, f64>,
    /// `Q`, for the same step as `A`. It has no effect unless the model has one.
    pub process_noise: DMatrixViewMut<'a, f64>,
    /// `R`. It has no effect unless the model has one.
    pub measurement_noise: DMatrixViewMut<'a, f64>,
}

#[derive(Clone)]
pub(super) struct Schedule {
    apply: Arc<dyn Fn(u64, Matrices<'_>) + Send + Sync>,
    /// Whether it is the user's own, so that what it gives must be checked.
    is_foreign: bool,
}

impl fmt::Debug for Schedule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Schedule")
    }
}

impl PartialEq for Schedule {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.apply, &other.apply)
    }
}

impl Model {
    /// This model with matrices that vary with time.
    ///
    /// `schedule` is called with the number of a row, from 0. It is called for a row more than
    /// once and not in order, and must do the same each time. FIR, Kalman and state-space adaptive
    /// estimators follow it, and other stages refuse it. Whether the state is determined then
    /// shows only in the rows, which are NaN where it is not. A model file cannot hold it.
    ///
    /// ```
    /// use recede::{Kalman, Model, Stage};
    ///
    /// // The second sample is three times as noisy, so it weighs a third.
    /// let constant: Model = "A=1,C=1,Q=0,R=1".parse()?;
    /// let model = constant.with_schedule(|row, mut at| at.measurement_noise[0] += 2.0 * row as f64);
    /// assert_eq!(Kalman::new().design(&model)?.stage().run(&[4.0_f32, 8.0])?, [4.0, 5.0]);
    /// # Ok::<(), recede::Error>(())
    /// ```
    #[must_use]
    pub fn with_schedule(
        &self,
        schedule: impl Fn(u64, Matrices<'_>) + Send + Sync + 'static,
    ) -> Model {
        let mut model = self.clone();
        model.timing.schedule = Some(Schedule {
            apply: Arc::new(schedule),
            is_foreign: true,
        });
        model
    }

    /// The same for a schedule whose matrices have been checked. It takes the place of any other.
    pub(crate) fn with_checked_schedule(
        &self,
        schedule: impl Fn(u64, Matrices<'_>) + Send + Sync + 'static,
    ) -> Model {
        let mut model = self.clone();
        model.timing.schedule = Some(Schedule {
            apply: Arc::new(schedule),
            is_foreign: false,
        });
        model
    }

    pub(crate) fn has_foreign_schedule(&self) -> bool {
        self.timing
            .schedule
            .as_ref()
            .is_some_and(|schedule| schedule.is_foreign)
    }

    pub(crate) fn has_schedule(&self) -> bool {
        self.timing.schedule.is_some()
    }

    /// Refuses a schedule on behalf of `user`.
    pub(crate) fn check_constant(&self, user: &str) -> Result<()> {
        self.check_linear(user)?;
        match self.has_schedule() {
            true => Err(Error::setting(user, "needs a model with no schedule")),
            false => Ok(()),
        }
    }
}

/// The discrete model of the row in hand.
#[derive(Clone, Debug)]
pub(crate) struct RowModel {
    usual: Arc<Model>,
    flow: Option<Flow>,
    is_usual: bool,
    pub transition: DMatrix<f64>,
    pub control: DMatrix<f64>,
    pub observation: DMatrix<f64>,
    pub process: Noise,
    pub measurement: Noise,
}

/// A noise, before and after its gain.
#[derive(Clone, Debug)]
pub(crate) struct Noise {
    original: DMatrix<f64>,
    half: DMatrix<f64>,
    pub effect: DMatrix<f64>,
    work: DMatrix<f64>,
}

impl Noise {
    fn new(gain: &DMatrix<f64>) -> Self {
        let (effect, original) = (
            gain * gain.transpose(),
            DMatrix::identity(gain.ncols(), gain.ncols()),
        );
        Self {
            original,
            half: gain.clone(),
            work: effect.clone(),
            effect,
        }
    }

    fn start_from(&mut self, covariance: Option<&DMatrix<f64>>) {
        match covariance {
            Some(covariance) => self.original.copy_from(covariance),
            None => self.original.fill_with_identity(),
        }
    }

    fn pass(&mut self, gain: &DMatrix<f64>) {
        multiply(&mut self.half, gain, &self.original);
        multiply_transposed(&mut self.effect, &self.half, gain);
    }

    /// The lower Cholesky factor of its effect.
    pub fn factor(&mut self) -> &DMatrix<f64> {
        self.work
            .as_mut_slice()
            .copy_from_slice(self.effect.as_slice());
        cholesky(&mut self.work);
        &self.work
    }

    /// Whether its effect is symmetric, and definite once each variance has gained `slack` of itself.
    fn is_covariance(&mut self, slack: f64) -> bool {
        let effect = &self.effect;
        self.work.copy_from(effect);
        for i in 0..effect.nrows() {
            self.work[(i, i)] += slack * (effect[(i, i)] + f64::MIN_POSITIVE);
        }
        let is_even = |i: usize, j: usize| {
            (effect[(i, j)] - effect[(j, i)]).abs() <= 1e-9 * (effect[(i, i)] + effect[(j, j)])
        };
        (0..effect.nrows()).all(|i| (0..=i).all(|j| is_even(i, j))) && cholesky(&mut self.work)
    }
}

impl RowModel {
    /// It starts with the usual matrices, and no schedule applied.
    pub fn new(model: &Model) -> Result<Self> {
        let (usual, flow) = model.discretize_with_flow()?;
        let mut row = Self {
            flow,
            is_usual: true,
            transition: usual.transition.clone(),
            control: usual.control.clone(),
            observation: usual.observation.clone(),
            process: Noise::new(&usual.process_gain),
            measurement: Noise::new(&usual.measurement_gain),
            usual: Arc::new(usual),
        };
        row.restore();
        row.pass_noises();
        Ok(row)
    }

    /// The discrete model of a row with the usual step.
    pub fn usual(&self) -> &Model {
        &self.usual
    }

    pub fn has_schedule(&self) -> bool {
        self.usual.has_schedule()
    }

    /// Whether the row in hand has the usual step and no schedule.
    pub fn is_usual(&self) -> bool {
        self.is_usual
    }

    /// Becomes the model of a row. `step` is the time to the next, unless that is the usual one.
    pub fn load(&mut self, row: u64, step: Option<f64>) {
        let (step, was_usual) = (step.filter(|_| self.flow.is_some()), self.is_usual);
        self.is_usual = step.is_none() && !self.has_schedule();
        if self.is_usual && was_usual {
            return;
        }
        if step.is_none() || self.has_schedule() {
            self.restore();
        }
        if let Some((flow, step)) = self.flow.as_mut().zip(step) {
            flow.over(step);
            for (own, flowed) in [
                (&mut self.transition, &flow.transition),
                (&mut self.control, &flow.control),
                (&mut self.process.original, &flow.noise),
                (&mut self.process.effect, &flow.noise),
            ] {
                own.as_mut_slice().copy_from_slice(flowed.as_slice());
            }
        }
        if let Some(schedule) = &self.usual.timing.schedule {
            let matrices = Matrices {
                transition: self.transition.as_view_mut(),
                observation: self.observation.as_view_mut(),
                process_noise: self.process.original.as_view_mut(),
                measurement_noise: self.measurement.original.as_view_mut(),
            };
            (schedule.apply)(row, matrices);
        }
        if step.is_none() || self.has_schedule() {
            self.pass_noises();
        }
    }

    fn restore(&mut self) {
        self.transition.copy_from(&self.usual.transition);
        self.control.copy_from(&self.usual.control);
        self.observation.copy_from(&self.usual.observation);
        self.process.start_from(self.usual.process_noise());
        self.measurement.start_from(self.usual.measurement_noise());
    }

    fn pass_noises(&mut self) {
        self.process.pass(&self.usual.process_gain);
        self.measurement.pass(&self.usual.measurement_gain);
    }

    /// Refuses what the schedule gives for a row.
    pub fn check(&mut self, row: u64) -> Result<()> {
        self.load(row, None);
        let problem = match () {
            () if !self
                .transition
                .iter()
                .chain(&self.observation)
                .all(|entry| entry.is_finite()) =>
            {
                "an A or a C that is not finite"
            }
            () if !self.process.is_covariance(1e-9) => "a Q that is not positive semidefinite",
            () if self.usual.measurement_noise.is_some()
                && !self.measurement.is_covariance(0.0) =>
            {
                "an R that is not positive definite"
            }
            () => return Ok(()),
        };
        Err(Error::row(row, format!("the schedule gives {problem}")))
    }
}
