//! The design of a Kalman estimator: its checked model, and what it settles to.

use std::sync::Arc;

use nalgebra::DMatrix;

use super::KalmanStage;
use crate::base::memory::check_memory;
use crate::math::linalg::root;
use crate::sqrt::{
    Dynamics, Segment, check_growth, check_observable, footprint, settled_covariance,
};
use crate::stage::KindDesign;
use crate::stage::StepChecker;
use crate::{Error, MAX_HORIZON, Model, Real, Result, Stage};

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
    /// What is known before the first sample.
    prior: Segment,
    step_checker: StepChecker,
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
            footprint(model, reach.unsigned_abs()),
        )?;
        let discrete = model.discretize()?;
        let covariance_root = model.initial_covariance().and_then(root);
        if covariance_root.is_none() {
            check_observable(&discrete)?;
        }
        let dynamics = Dynamics::optimal(model, lag.map_or("rts", |_| "kalman"))?;
        if let Some(lag @ 1..) = lag {
            check_growth(&dynamics, "lag", lag.unsigned_abs())?;
        }
        let mut prior = dynamics.empty();
        if let Some(covariance_root) = covariance_root {
            prior.set_state(
                model.initial_state().as_slice(),
                covariance_root.transpose().as_slice(),
            );
        }
        Ok(Self(Arc::new(Parts {
            model: model.clone(),
            lag,
            dynamics,
            prior,
            step_checker: StepChecker::new(model)?,
        })))
    }

    /// A running estimator for one stream.
    pub fn stage<T: Real>(&self) -> KalmanStage<T> {
        KalmanStage::new(self)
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

    pub(super) fn step_checker(&self) -> &StepChecker {
        &self.0.step_checker
    }

    pub(crate) fn prior(&self) -> &Segment {
        &self.0.prior
    }
}

impl KindDesign for KalmanDesign {
    fn footprint(&self) -> u64 {
        footprint(self.model(), self.lag().unwrap_or(0).unsigned_abs())
    }

    fn boxed<T: Real>(&self) -> Box<dyn Stage<T>> {
        Box::new(self.stage())
    }
}
