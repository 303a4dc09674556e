//! State-space RLS: exponentially weighted least squares on the state, with a fixed or an adapted
//! forgetting factor.

use serde::{Deserialize, Serialize};

use super::design::{GainRule, Tuning};
use super::forgetting::Forgetting;
use super::{Adaptation, AdaptiveDesign, adaptive_kind};
use crate::base::values::{at_least, at_least_zero, up_to_one};
use crate::sqrt::check_observable;
use crate::stage::setters;
use crate::{Error, Model, Result};

/// `ssrls`: the least-squares fit of the noise-free model, in which a sample of age `j` weighs
/// `forgetting` to the power `j`.
///
/// ```
/// use recede::{Model, Ssrls, Stage};
///
/// let line: Vec<f64> = (0..50).map(|k| 3.0 * f64::from(k)).collect();
/// let rows = Ssrls::new(0.9).design(&Model::polynomial(1).build()?)?.stage().run(&line)?;
/// assert!((rows[99] - 3.0).abs() < 1e-6);
/// # Ok::<(), recede::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Ssrls {
    forgetting: Option<f64>,
    bandwidth: Option<f64>,
    #[serde(default = "default_delta")]
    delta: f64,
    #[serde(default)]
    varying: bool,
}

/// `ssrlswam`: [`Ssrls`] with adaptive memory. Its forgetting factor descends the squared error.
///
/// ```
/// use recede::{Chunk, Model, Port, Ssrlswam, Stage};
///
/// let mut filter = Ssrlswam::new(0.99).design(&Model::polynomial(0).build()?)?.stage();
/// let ramp: Vec<f64> = (0..100).map(|k| 0.1 * f64::from(k)).collect();
/// let mut factors = [0.0; 100];
/// let chunk = Chunk::empty().with_input(Port::INPUT, &ramp);
/// filter.process(chunk.with_output(Port::ADAPTED, &mut factors))?;
/// assert!(factors[99] < 0.9);
/// # Ok::<(), recede::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Ssrlswam {
    forgetting: Option<f64>,
    bandwidth: Option<f64>,
    #[serde(default = "default_alpha")]
    alpha: f64,
    forgetting_min: Option<f64>,
    forgetting_max: Option<f64>,
    #[serde(default = "default_delta")]
    delta: f64,
    #[serde(default)]
    varying: bool,
}

pub(super) fn default_delta() -> f64 {
    1e-3
}

fn default_alpha() -> f64 {
    1e-3
}

/// What the two kinds have in common. The arguments are the defaults of their other keys.
macro_rules! rls_family {
    ($kind:ident { $($key:ident: $default:expr),* }) => {
        impl $kind {
            /// A filter with this forgetting factor, from 0.001 to 1.
            pub fn new(forgetting: f64) -> Self {
                let (forgetting, delta) = (Some(forgetting), default_delta());
                Self { forgetting, bandwidth: None, delta, varying: false, $($key: $default),* }
            }

            /// A filter whose errors decay as `exp(-π bandwidth t)`. On a sinusoid, its residual
            /// is a notch of that full width.
            pub fn with_bandwidth(bandwidth: f64) -> Self {
                Self { forgetting: None, bandwidth: Some(bandwidth), ..Self::new(1.0) }
            }

            setters! {
                /// What the first guess of the state weighs, in samples. The default is 0.001.
                delta: f64,
                /// Lets `A` and `C` change with time: see [`AdaptiveStage`](crate::AdaptiveStage).
                varying: bool,
            }

            /// Checks the model, and prepares it for running.
            pub fn design(&self, model: &Model) -> Result<AdaptiveDesign> {
                let (given, model) = (model, model.discretize()?);
                if !self.varying {
                    check_observable(&model)?;
                }
                let (value, note) = forgetting(self.forgetting, self.bandwidth, &model)?;
                let (adaptation, delta) = (self.adaptation(value)?, at_least("delta", self.delta, 1e-18)?);
                let rule = Forgetting::new(value, adaptation, delta, &model);
                let rule = GainRule::Forgetting(Box::new(rule));
                AdaptiveDesign::new(given, rule, self.varying, Vec::from_iter(note))
            }
        }
    };
}

rls_family!(Ssrls {});
rls_family!(Ssrlswam {
    alpha: default_alpha(),
    forgetting_min: None,
    forgetting_max: None
});

/// A forgetting factor. One below a thousandth would leave too few digits of the past.
pub(super) fn factor(key: &str, value: f64) -> Result<f64> {
    at_least(key, up_to_one(key, value)?, 1e-3)
}

/// The forgetting factor, and a note if it had to be worked out.
pub(super) fn forgetting(
    value: Option<f64>,
    bandwidth: Option<f64>,
    model: &Model,
) -> Result<(f64, Option<String>)> {
    Ok(match Tuning::new("forgetting", value, bandwidth, model)? {
        Tuning::Given(value) => (factor("forgetting", value)?, None),
        Tuning::Decay(value) => (
            value,
            Some(format!("this bandwidth is forgetting={value:.9}")),
        ),
    })
}

impl Ssrls {
    fn adaptation(&self, _: f64) -> Result<Option<Adaptation>> {
        Ok(None)
    }
}

impl Ssrlswam {
    setters! {
        /// The rate at which the forgetting factor adapts. The default of 0.001 suits data of
        /// size 1, and data `s` times as large needs `1 / s²` of it.
        alpha: f64,
        /// The smallest forgetting factor. The default is 0.5, or the first if that is smaller.
        forgetting_min: f64,
        /// The largest forgetting factor. The default is 0.999, or the first if that is larger.
        forgetting_max: f64,
    }

    fn adaptation(&self, first: f64) -> Result<Option<Adaptation>> {
        let least = factor(
            "forgetting_min",
            self.forgetting_min.unwrap_or(first.min(0.5)),
        )?;
        let most = factor(
            "forgetting_max",
            self.forgetting_max.unwrap_or(first.max(0.999)),
        )?;
        if !(least..=most).contains(&first) {
            let problem = format!(
                "= {first} must lie from forgetting_min = {least} to forgetting_max = {most}"
            );
            return Err(Error::setting("forgetting", problem));
        }
        let rate = at_least_zero("alpha", self.alpha)?;
        Ok(Some(Adaptation { rate, least, most }))
    }
}

adaptive_kind!(Ssrls, "ssrls", "ssrls:forgetting=0.97", restarts: true);
adaptive_kind!(
    Ssrlswam,
    "ssrlswam",
    "ssrlswam:forgetting=0.97,alpha=0.0001", restarts: true);
