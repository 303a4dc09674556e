//! The models that a user gave, as one model with the step of its input.

use crate::{Error, Model, Result};

/// The parts of a model, whose step may still have to come from the input.
pub struct Parts {
    pub parts: Vec<Model>,
    pub process_ar: Vec<f64>,
    /// Whether the estimator counts in seconds even if the model does not.
    pub is_timed: bool,
    /// The rate that the user gave.
    pub rate: Option<f64>,
}

impl Parts {
    fn takes_step(&self, part: &Model) -> bool {
        self.is_timed || part.is_continuous()
    }

    pub fn needs_step(&self) -> bool {
        self.parts.iter().any(|part| self.takes_step(part))
    }

    /// Whether one has a `dt` of its own.
    pub fn has_step(&self) -> bool {
        self.parts.iter().any(|part| part.step().is_some())
    }

    /// Whether they cannot be used unless the input gives a step.
    pub fn lacks_step(&self) -> bool {
        let lacks = |part: &Model| {
            part.step().is_none()
                && (self.is_timed || (part.is_continuous() && part.discretize().is_err()))
        };
        self.parts.iter().any(lacks)
    }

    /// The rate, or else the step that was `found` in the input, replaces the `dt` of every part that needs
    /// one. A part that has neither takes `fallback`.
    pub fn sum(&self, found: Option<f64>, fallback: Option<f64>) -> Result<(Model, Vec<String>)> {
        let step = self.rate.map(f64::recip).or(found);
        let mut timed = self
            .parts
            .iter()
            .filter(|part| self.rate.is_none() && self.takes_step(part));
        let mut notes = Vec::from_iter(timed.find_map(|part| step_clash(part, found)));
        let stepped = |part: &Model| match step.or(part.step()).or(fallback) {
            Some(step) if self.takes_step(part) => part.to_builder().step(step).build(),
            _ => Ok(part.clone()),
        };
        let model = Model::sum(&self.parts.iter().map(stepped).collect::<Result<Vec<_>>>()?)?;
        for (number, part) in (1..).zip(&self.parts) {
            if part.process_noise().is_none() && model.process_noise().is_some() {
                notes.push(format!(
                    "model {number} has no Q, so it is taken not to drift"
                ));
            }
        }
        match &self.process_ar[..] {
            [] => Ok((model, notes)),
            coefficients => Ok((
                model
                    .with_autoregressive_noise(coefficients)
                    .map_err(|error| Error::Syntax(format!("--process-ar: {error}")))?,
                notes,
            )),
        }
    }
}

/// A warning if the step of the input is so far from a model's `dt` that their units may differ.
fn step_clash(model: &Model, found: Option<f64>) -> Option<String> {
    let (own, found) = model.step().zip(found)?;
    (!(0.5..=2.0).contains(&(found / own))).then(|| {
        format!(
            "warning: the model has dt = {}, but the input's step of {} is used; if their units differ, give the rate {}",
            own as f32, found as f32, own.recip() as f32
        )
    })
}
