//! A new step size, forgetting factor or bandwidth for a running filter, checked like its first.

use serde::Deserialize;

use super::design::{GainRule, Parts};
use super::{Adaptation, AdaptiveDesign, lms, rls};
use crate::base::values::brief;
use crate::{Error, Result, Settings};

#[derive(Deserialize)]
struct Change {
    #[serde(rename = "mu", alias = "forgetting")]
    value: Option<f64>,
    bandwidth: Option<f64>,
}

impl AdaptiveDesign {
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
        let (value, adaptation) = match rule {
            GainRule::StepSize(rule) => (
                lms::retuned(rule, model, *is_varying, value, bandwidth)?,
                rule.adaptation,
            ),
            GainRule::Forgetting(rule) => (
                rls::forgetting(value, bandwidth, &model.discretize()?)?.0,
                rule.adaptation,
            ),
        };
        if let Some(Adaptation { least, most, .. }) =
            adaptation.filter(|adaptation| !(adaptation.least..=adaptation.most).contains(&value))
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
}
