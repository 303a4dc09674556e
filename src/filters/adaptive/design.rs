//! The design of a state-space adaptive filter: its checked model and its first gain rule.

use std::f64::consts::PI;
use std::sync::Arc;

use nalgebra::{DMatrix, DVector};
use serde::Deserialize;

use super::covariance::Audit;
use super::forgetting::Forgetting;
use super::step_size::StepSize;
use super::{AdaptiveStage, Innovation, Memory, lms, rls};
use crate::base::values::{above_zero, brief};
use crate::filters::Steady;
use crate::model::RowModel;
use crate::sqrt::footprint;
use crate::stage::Pacer;
use crate::stage::Plan;
use crate::{Error, Model, Real, Result, Settings, Stage};

/// A model prepared for one of the state-space adaptive filters. Clones share it.
#[derive(Clone, Debug)]
pub struct AdaptiveDesign(pub(super) Arc<Parts>);

#[derive(Debug)]
pub(super) struct Parts {
    /// The model as it was given, which may be continuous.
    pub model: Model,
    pub row: RowModel,
    pub pacer: Pacer,
    pub rule: Rule,
    pub audit: Option<Audit>,
    pub is_varying: bool,
    notes: Vec<String>,
}

impl AdaptiveDesign {
    pub(super) fn new(
        model: &Model,
        rule: Rule,
        is_varying: bool,
        notes: Vec<String>,
    ) -> Result<Self> {
        Ok(Self(Arc::new(Parts {
            audit: Audit::new(model),
            row: RowModel::new(model)?,
            pacer: Pacer::new(model)?,
            model: model.clone(),
            rule,
            is_varying,
            notes,
        })))
    }

    /// The same design with another step size, forgetting factor or bandwidth.
    pub(super) fn retuned(&self, settings: &Settings) -> Result<Self> {
        let Parts {
            model,
            rule,
            is_varying,
            ..
        } = &*self.0;
        settings.allow_only(&[rule.key(), "bandwidth"])?;
        let Change { value, bandwidth } = settings.pick()?;
        let (value, memory) = match rule {
            Rule::StepSize(rule) => (
                lms::retuned(rule, model, *is_varying, value, bandwidth)?,
                rule.memory,
            ),
            Rule::Forgetting(rule) => (
                rls::forgetting(value, bandwidth, &model.discretize()?)?.0,
                rule.memory,
            ),
        };
        if let Some(Memory { least, most, .. }) =
            memory.filter(|memory| !(memory.least..=memory.most).contains(&value))
        {
            return Err(Error::setting(
                rule.key(),
                format!("must lie from {} to {}", brief(least), brief(most)),
            ));
        }
        let mut rule = rule.clone();
        rule.set_value(value);
        Self::new(model, rule, *is_varying, Vec::new())
    }

    /// The fast path, if the gain is constant.
    pub(super) fn steady(&self) -> Option<Box<Steady>> {
        let is_constant = matches!(&self.0.rule, Rule::StepSize(rule) if rule.memory.is_none())
            && !self.0.is_varying;
        let mut steady = Steady::new(&self.0.model.discretize().ok().filter(|_| is_constant)?)?;
        steady.set_gain(&self.gains()?);
        Some(Box::new(steady))
    }

    /// A running filter for one stream.
    pub fn stage<T: Real>(&self) -> AdaptiveStage<T> {
        AdaptiveStage::new(self)
    }

    /// For the LMS family: the `mu` that it starts with, given or from a bandwidth.
    pub fn step_size(&self) -> Option<f64> {
        matches!(self.0.rule, Rule::StepSize(_)).then(|| self.pace())
    }

    /// For the RLS family: the forgetting factor that it starts with, given or from a bandwidth.
    pub fn forgetting(&self) -> Option<f64> {
        matches!(self.0.rule, Rule::Forgetting(_)).then(|| self.pace())
    }

    /// Whichever of those it has.
    pub(super) fn pace(&self) -> f64 {
        self.0.rule.value()
    }

    /// For the LMS family: the paper's G, given or chosen.
    pub fn shape(&self) -> Option<&DMatrix<f64>> {
        match &self.0.rule {
            Rule::StepSize(rule) => Some(&rule.shape),
            Rule::Forgetting(_) => None,
        }
    }

    /// For the LMS family: the first gain `K`, in `x += K (y - C x)`.
    pub fn gains(&self) -> Option<DMatrix<f64>> {
        let Rule::StepSize(mut rule) = self.0.rule.clone() else {
            return None;
        };
        Some(self.pace() * rule.direction(&self.0.model.observation().transpose()))
    }
}

#[derive(Deserialize)]
struct Change {
    #[serde(rename = "mu", alias = "forgetting")]
    value: Option<f64>,
    bandwidth: Option<f64>,
}

impl Plan for AdaptiveDesign {
    fn footprint(&self) -> u64 {
        footprint(&self.0.model, 0)
    }

    fn boxed<T: Real>(&self) -> Box<dyn Stage<T>> {
        Box::new(self.stage())
    }

    fn notes(&self) -> Vec<String> {
        self.0.notes.clone()
    }
}

/// Where the gain of a row comes from.
#[derive(Clone, Debug)]
pub(super) enum Rule {
    StepSize(Box<StepSize>),
    Forgetting(Box<Forgetting>),
}

impl Rule {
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

    pub fn correct(
        &mut self,
        state: &mut DVector<f64>,
        innovation: &Innovation,
        gain: Option<&mut DMatrix<f64>>,
    ) {
        match self {
            Self::StepSize(rule) => rule.correct(state, innovation, gain),
            Self::Forgetting(rule) => rule.correct(state, innovation, gain),
        }
    }

    pub fn advance(&mut self, transition: &DMatrix<f64>) {
        match self {
            Self::StepSize(rule) => rule.advance(transition),
            Self::Forgetting(rule) => rule.advance(transition),
        }
    }
}

/// How fast a filter follows the data, in one of the two ways that a user can say it.
#[derive(Clone, Copy)]
pub(super) enum Pace {
    /// The step size or the forgetting factor itself.
    Given(f64),
    /// The share of an error that is left after one row.
    Decay(f64),
}

impl Pace {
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
