//! The design of a state-space adaptive filter: its checked model and its first gain rule.

use std::f64::consts::PI;
use std::sync::Arc;

use nalgebra::{DMatrix, DVector};

use super::Innovation;
use super::covariance::ErrorCovariance;
use super::forgetting::Forgetting;
use super::step_size::StepSize;
use crate::base::values::{above_zero, brief};
use crate::filters::SteadyFilter;
use crate::model::RowModel;
use crate::stage::StepChecker;
use crate::{Error, Model, Result};

/// A model prepared for one of the state-space adaptive filters. Clones share it.
#[derive(Clone, Debug)]
pub struct AdaptiveDesign(pub(super) Arc<Parts>);

#[derive(Debug)]
pub(super) struct Parts {
    /// The model as it was given, which may be continuous.
    pub model: Model,
    pub row: RowModel,
    pub step_checker: StepChecker,
    pub rule: GainRule,
    pub error_covariance: Option<ErrorCovariance>,
    pub is_varying: bool,
    pub notes: Vec<String>,
}

impl AdaptiveDesign {
    pub(super) fn new(
        model: &Model,
        rule: GainRule,
        is_varying: bool,
        notes: Vec<String>,
    ) -> Result<Self> {
        Ok(Self(Arc::new(Parts {
            error_covariance: ErrorCovariance::new(model),
            row: RowModel::new(model)?,
            step_checker: StepChecker::new(model)?,
            model: model.clone(),
            rule,
            is_varying,
            notes,
        })))
    }

    /// The discrete model, if neither that nor the tuning changes from row to row.
    pub(super) fn constant_model(&self) -> Option<Model> {
        let is_fixed = match &self.0.rule {
            GainRule::StepSize(rule) => rule.adaptation.is_none(),
            GainRule::Forgetting(rule) => rule.adaptation.is_none(),
        };
        let model = self.0.model.discretize().ok()?;
        (is_fixed && !self.0.is_varying && !model.has_schedule()).then_some(model)
    }

    /// The fast path, if the gain is constant or can become so.
    pub(super) fn steady(&self) -> Option<Box<SteadyFilter>> {
        let mut steady = SteadyFilter::new(&self.constant_model()?)?;
        self.gains().inspect(|gain| steady.set_gain(gain));
        Some(Box::new(steady))
    }

    /// For the LMS family: the `mu` that it starts with, given or from a bandwidth.
    pub fn step_size(&self) -> Option<f64> {
        matches!(self.0.rule, GainRule::StepSize(_)).then(|| self.tuning())
    }

    /// For the RLS family: the forgetting factor that it starts with, given or from a bandwidth.
    pub fn forgetting(&self) -> Option<f64> {
        matches!(self.0.rule, GainRule::Forgetting(_)).then(|| self.tuning())
    }

    /// Whichever of those it has.
    pub(super) fn tuning(&self) -> f64 {
        self.0.rule.value()
    }

    /// For the LMS family: the paper's G, given or chosen.
    pub fn shape(&self) -> Option<&DMatrix<f64>> {
        match &self.0.rule {
            GainRule::StepSize(rule) => Some(&rule.shape),
            GainRule::Forgetting(_) => None,
        }
    }

    /// For the LMS family: the first gain `K`, in `x += K (y - C x)`.
    pub fn gains(&self) -> Option<DMatrix<f64>> {
        let GainRule::StepSize(mut rule) = self.0.rule.clone() else {
            return None;
        };
        Some(self.tuning() * rule.direction(&self.0.model.observation().transpose()))
    }
}

/// Where the gain of a row comes from.
#[derive(Clone, Debug)]
pub(super) enum GainRule {
    StepSize(Box<StepSize>),
    Forgetting(Box<Forgetting>),
}

impl GainRule {
    pub fn key(&self) -> &'static str {
        match self {
            Self::StepSize(_) => "mu",
            Self::Forgetting(_) => "forgetting",
        }
    }

    pub fn value(&self) -> f64 {
        match self {
            Self::StepSize(rule) => rule.value,
            Self::Forgetting(rule) => rule.value,
        }
    }

    pub fn set_value(&mut self, value: f64) {
        match self {
            Self::StepSize(rule) => rule.value = value,
            Self::Forgetting(rule) => rule.value = value,
        }
    }

    pub fn restart(&mut self, first: &Self) {
        match (self, first) {
            (Self::StepSize(rule), Self::StepSize(first)) => rule.restart(first),
            (Self::Forgetting(rule), Self::Forgetting(first)) => rule.restart(first),
            (rule, first) => rule.clone_from(first),
        }
    }

    pub fn update(
        &mut self,
        state: &mut DVector<f64>,
        innovation: &Innovation,
        gain: Option<&mut DMatrix<f64>>,
    ) {
        match self {
            Self::StepSize(rule) => rule.update(state, innovation, gain),
            Self::Forgetting(rule) => rule.update(state, innovation, gain),
        }
    }

    pub fn predict(&mut self, transition: &DMatrix<f64>) {
        match self {
            Self::StepSize(rule) => rule.predict(transition),
            Self::Forgetting(rule) => rule.predict(transition),
        }
    }
}

/// How fast a filter follows the data, in one of the two ways that a user can say it.
#[derive(Clone, Copy)]
pub(super) enum Tuning {
    /// The step size or the forgetting factor itself.
    Given(f64),
    /// The share of an error that is left after one row.
    Decay(f64),
}

impl Tuning {
    /// Under a bandwidth `B`, errors decay as `exp(-π B t)`.
    pub fn new(
        key: &str,
        value: Option<f64>,
        bandwidth: Option<f64>,
        model: &Model,
    ) -> Result<Self> {
        let bandwidth = match (value, bandwidth) {
            (Some(value), None) => return above_zero(key, value).map(Self::Given),
            (None, Some(bandwidth)) => above_zero("bandwidth", bandwidth)?,
            (None, None) => return Err(Error::setting(key, "or bandwidth is required")),
            _ => return Err(Error::setting(key, "and bandwidth cannot both be given")),
        };
        let step = model.step().ok_or_else(|| {
            let problem = "needs the time between rows: give dt, a sample rate or time stamps";
            Error::setting("bandwidth", problem)
        })?;
        if bandwidth * step >= 1.0 {
            let problem = format!("must be below the sample rate of {}", brief(step.recip()));
            return Err(Error::setting("bandwidth", problem));
        }
        Ok(Self::Decay((-PI * bandwidth * step).exp()))
    }

    /// The bandwidth that a decay stands for.
    pub fn bandwidth(decay: f64, model: &Model) -> f64 {
        -decay.ln() / (PI * model.step().unwrap_or(1.0))
    }
}
