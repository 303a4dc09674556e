//! The design of a Kalman estimator: its checked model, and what it settles to.

use std::sync::{Arc, OnceLock};

use nalgebra::DMatrix;

use crate::base::memory::check_memory;
use crate::filters::lanes::{LaneModel, WindowSolver};
use crate::math::linalg::spectral_radius;
use crate::sqrt::{
    Dynamics, SquareRootFilter, check_growth, check_observable, footprint, settled_covariance,
};
use crate::stage::StepChecker;
use crate::{Error, MAX_HORIZON, Model, Result};

/// A model prepared for a [`Kalman`](crate::Kalman) or [`Rts`](crate::Rts) estimator. Clones
/// share it.
#[derive(Clone, Debug)]
pub struct KalmanDesign(Arc<Parts>);

#[derive(Debug)]
struct Parts {
    /// The model as it was given, which may be continuous.
    model: Model,
    lag: Option<isize>,
    dynamics: Dynamics,
    lanes: Option<Arc<LaneModel>>,
    step_checker: StepChecker,
    has_decaying_modes: OnceLock<bool>,
    growth: f64,
}

impl KalmanDesign {
    pub(super) fn new(model: &Model, lag: Option<isize>) -> Result<Self> {
        if let Some(lag) = lag.filter(|lag| lag.unsigned_abs() > MAX_HORIZON) {
            let problem = format!("must be within {MAX_HORIZON} of 0, not {lag}");
            return Err(Error::setting("lag", problem));
        }
        let reach = lag.unwrap_or(0);
        check_memory(
            &format!("lag = {reach} on this model"),
            Self::bytes(model, reach),
        )?;
        let discrete = model.discretize()?;
        if model.initial_covariance().is_none() {
            check_observable(&discrete)?;
        }
        let dynamics = Dynamics::optimal(model, lag.map_or("rts", |_| "kalman"))?;
        if let Some(lag @ 1..) = lag {
            check_growth(&dynamics, "lag", lag.unsigned_abs())?;
        }
        Ok(Self(Arc::new(Parts {
            model: model.clone(),
            lag,
            dynamics,
            lanes: LaneModel::new(model, true),
            step_checker: StepChecker::new(model)?,
            has_decaying_modes: OnceLock::new(),
            growth: spectral_radius(discrete.transition()),
        })))
    }

    /// About the memory of a stage with this lag.
    pub(super) fn bytes(model: &Model, lag: isize) -> u64 {
        footprint(model, lag.unsigned_abs())
            + WindowSolver::footprint(model.states(), lag.max(0).unsigned_abs())
    }

    /// How many later samples a row uses, or `None` if it uses them all.
    pub fn lag(&self) -> Option<isize> {
        self.0.lag
    }

    /// The model that it was designed for.
    pub fn model(&self) -> &Model {
        &self.0.model
    }

    /// The error covariance that a row settles to, far from the ends and from missing samples.
    ///
    /// It is `None` if there is no such limit within 2⁴⁰ rows, as when no noise reaches a state
    /// that does not decay.
    pub fn covariance(&self) -> Option<DMatrix<f64>> {
        self.model().check_constant("").ok()?;
        settled_covariance(&self.0.dynamics, self.0.lag)
    }

    /// The gain `K` that the filter settles to, in `x += K (y - C x)`, if it settles.
    pub fn gains(&self) -> Option<DMatrix<f64>> {
        self.model().check_constant("").ok()?;
        let filtered = settled_covariance(&self.0.dynamics, Some(0))?;
        let (_, noise) = self.model().noise("").ok()?;
        let cross = self.model().observation() * filtered;
        Some(noise.cholesky()?.solve(&cross).transpose())
    }

    pub(crate) fn dynamics(&self) -> &Dynamics {
        &self.0.dynamics
    }

    pub(super) fn lanes(&self) -> Option<&Arc<LaneModel>> {
        self.0.lanes.as_ref()
    }

    pub(super) fn has_decaying_modes(&self) -> bool {
        *self.0.has_decaying_modes.get_or_init(|| {
            let inverse = self
                .model()
                .discretize()
                .ok()
                .and_then(|model| model.transition().clone().lu().try_inverse());
            inverse.is_none_or(|inverse| spectral_radius(&inverse) > 1.0 + 1e-9)
        })
    }

    /// The factor by which its fastest mode grows in a usual step.
    pub(super) fn growth(&self) -> f64 {
        self.0.growth
    }

    pub(super) fn step_checker(&self) -> &StepChecker {
        &self.0.step_checker
    }

    /// A filter at its prior.
    pub(crate) fn filter(&self) -> SquareRootFilter {
        SquareRootFilter::new(self.model(), self.0.dynamics.clone())
    }
}
