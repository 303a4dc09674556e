//! State-space LMS, its normalised form, and the form with adaptive memory.

use std::ops::Range;

use nalgebra::DMatrix;
use serde::{Deserialize, Serialize};

use super::convergence::{ErrorLoop, settled_gain};
use super::design::{GainRule, Tuning};
use super::step_size::StepSize;
use super::{Adaptation, AdaptiveDesign, adaptive_kind};
use crate::base::values::{Entries, at_least_zero, brief};
use crate::math::linalg::pseudoinverse;
use crate::stage::setters;
use crate::{Error, Model, Result};

/// `sslms`: corrects the predicted state by `mu G C'` times the prediction error.
///
/// ```
/// use recede::{Model, Sslms, Stage};
///
/// let level = Model::polynomial(0).build()?;
/// assert_eq!(Sslms::new(0.5).design(&level)?.stage().run(&[8.0, 8.0, 8.0])?, [4.0, 6.0, 7.0]);
/// assert!(Sslms::new(2.5).design(&level).is_err());
/// # Ok::<(), recede::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Sslms {
    mu: Option<f64>,
    bandwidth: Option<f64>,
    shape: Option<Entries>,
    #[serde(default)]
    varying: bool,
}

/// `ssnlms`: [`Sslms`] with the gain `mu G C' (gamma I + C C')⁻¹`, which does not depend on the
/// size of `C`.
///
/// ```
/// use recede::{Model, Ssnlms, Stage};
///
/// let amplified: Model = "A=[[1]],C=[[100]]".parse()?;
/// let rows = Ssnlms::new(0.5).design(&amplified)?.stage().run(&[800.0_f32, 800.0])?;
/// assert_eq!(rows, [4.0, 6.0]);
/// # Ok::<(), recede::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Ssnlms {
    mu: Option<f64>,
    bandwidth: Option<f64>,
    #[serde(default)]
    gamma: f64,
    shape: Option<Entries>,
    #[serde(default)]
    varying: bool,
}

/// `sslmswam`: [`Sslms`] with adaptive memory. Its step size descends the squared error.
///
/// ```
/// use recede::{Chunk, Model, Port, Sslmswam, Stage};
///
/// let mut filter = Sslmswam::new(0.01).design(&Model::polynomial(0).build()?)?.stage();
/// let ramp: Vec<f64> = (0..100).map(|k| 0.1 * f64::from(k)).collect();
/// let mut steps = [0.0; 100];
/// let chunk = Chunk::empty().with_input(Port::INPUT, &ramp);
/// filter.process(chunk.with_output(Port::ADAPTED, &mut steps))?;
/// assert!(steps[99] > 10.0 * steps[0]);
/// # Ok::<(), recede::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Sslmswam {
    mu: Option<f64>,
    bandwidth: Option<f64>,
    #[serde(default = "default_alpha")]
    alpha: f64,
    mu_min: Option<f64>,
    mu_max: Option<f64>,
    shape: Option<Entries>,
    #[serde(default)]
    varying: bool,
}

fn default_alpha() -> f64 {
    0.01
}

/// What the three kinds have in common. The arguments are the defaults of their other keys.
macro_rules! lms_family {
    ($kind:ident { $($key:ident: $default:expr),* }) => {
        impl $kind {
            /// A filter with this step size.
            pub fn new(mu: f64) -> Self {
                Self { mu: Some(mu), bandwidth: None, shape: None, varying: false, $($key: $default),* }
            }

            /// A filter whose errors decay as `exp(-π bandwidth t)`. On a sinusoid, its residual
            /// is a notch of that full width.
            pub fn with_bandwidth(bandwidth: f64) -> Self {
                Self { mu: None, bandwidth: Some(bandwidth), ..Self::new(0.0) }
            }

            /// The paper's G. The default is the identity if any step size converges with it, and
            /// otherwise the shape of a least-squares gain.
            #[must_use]
            pub fn shape(self, shape: &DMatrix<f64>) -> Self {
                Self { shape: Some(shape.into()), ..self }
            }

            setters! {
                /// Lets `A` and `C` change with time: see [`AdaptiveStage`](crate::AdaptiveStage).
                /// Convergence is then not checked.
                varying: bool,
            }

            fn request<'a>(&'a self, given: &'a Model, regulariser: Option<f64>) -> Result<Request<'a>> {
                let model = given.discretize()?;
                Ok(Request {
                    tuning: Tuning::new("mu", self.mu, self.bandwidth, &model)?,
                    shape: self.shape.as_ref(),
                    is_varying: self.varying || given.has_schedule(),
                    given,
                    regulariser,
                    model,
                })
            }
        }
    };
}

lms_family!(Sslms {});
lms_family!(Ssnlms { gamma: 0.0 });
lms_family!(Sslmswam {
    alpha: default_alpha(),
    mu_min: None,
    mu_max: None
});

impl Sslms {
    /// Checks that the step size converges, and prepares the model for running.
    pub fn design(&self, model: &Model) -> Result<AdaptiveDesign> {
        self.request(model, None)?.design(|_| Ok(None))
    }
}

impl Ssnlms {
    setters! {
        /// The paper's γ, which limits the gain where `C` is small. The default is 0.
        gamma: f64,
    }

    /// Checks that the step size converges, and prepares the model for running.
    pub fn design(&self, model: &Model) -> Result<AdaptiveDesign> {
        let gamma = at_least_zero("gamma", self.gamma)?;
        self.request(model, Some(gamma))?.design(|_| Ok(None))
    }
}

impl Sslmswam {
    setters! {
        /// The rate at which the step size adapts. The default of 0.01 suits data of size 1, and
        /// data `s` times as large needs `1 / s²` of it.
        alpha: f64,
        /// The smallest step size. The default is a thousandth of the first, if that converges.
        mu_min: f64,
        /// The largest step size. The default is half of the largest that converges.
        mu_max: f64,
    }

    /// Checks that the first step size converges, and prepares the model for running.
    pub fn design(&self, model: &Model) -> Result<AdaptiveDesign> {
        let request = self.request(model, None)?;
        request.design(|(mu, range)| {
            let least = (1e-3 * mu).max(2.0 * range.start).min(mu);
            let most = if range.end.is_finite() {
                range.end / 2.0
            } else {
                10.0 * mu
            };
            let (least, most) = (
                self.mu_min.unwrap_or(least),
                self.mu_max.unwrap_or(most.max(mu)),
            );
            if !(at_least_zero("mu_min", least)?..=most).contains(&mu) {
                let problem = format!("= {mu} must lie from mu_min = {least} to mu_max = {most}");
                return Err(Error::setting("mu", problem));
            }
            let rate = at_least_zero("alpha", self.alpha)?;
            Ok(Some(Adaptation { rate, least, most }))
        })
    }
}

/// A new step size for a rule, checked like its first.
pub(super) fn retuned(
    rule: &StepSize,
    given: &Model,
    is_varying: bool,
    mu: Option<f64>,
    bandwidth: Option<f64>,
) -> Result<f64> {
    let (model, shape) = (given.discretize()?, Entries::from(&rule.shape));
    let tuning = Tuning::new("mu", mu, bandwidth, &model)?;
    let request = Request {
        given,
        model,
        tuning,
        shape: Some(&shape),
        regulariser: rule.regulariser,
        is_varying,
    };
    Ok(request.design(|_| Ok(None))?.tuning())
}

struct Request<'a> {
    given: &'a Model,
    /// The discrete model.
    model: Model,
    tuning: Tuning,
    shape: Option<&'a Entries>,
    regulariser: Option<f64>,
    is_varying: bool,
}

impl Request<'_> {
    /// `adaptation` is given the step size, and the range that converges.
    fn design(
        self,
        adaptation: impl FnOnce((f64, Range<f64>)) -> Result<Option<Adaptation>>,
    ) -> Result<AdaptiveDesign> {
        let n = self.model.states();
        let given = self
            .shape
            .map(|shape| shape.square("shape", n))
            .transpose()?;
        let mut rule = self.rule(given.unwrap_or_else(|| DMatrix::identity(n, n)));
        let mut notes = Vec::new();
        let identity_fails = || self.error_loop(&rule).range(rule.value).is_none();
        if self.shape.is_none() && !self.is_varying && identity_fails() {
            rule = self.least_squares_rule()?;
            let shape = Entries::from(&rule.shape.map(|entry| brief(entry).0));
            notes.push(format!(
                "no step size converges with the identity, so shape={shape}"
            ));
        } else if let Tuning::Decay(decay) = self.tuning {
            rule.value = self.error_loop(&rule).step_with(decay).map_err(|best| {
                let widest = brief(Tuning::bandwidth(best, &self.model).abs());
                Error::setting(
                    "bandwidth",
                    format!("can reach only {widest} with this shape"),
                )
            })?;
        }
        if let Tuning::Decay(_) = self.tuning {
            notes.push(format!("this bandwidth is mu={}", brief(rule.value)));
        }
        rule.adaptation = adaptation((rule.value, self.converging(&rule)?))?;
        let rule = GainRule::StepSize(Box::new(rule));
        AdaptiveDesign::new(self.given, rule, self.is_varying, notes)
    }

    fn rule(&self, shape: DMatrix<f64>) -> StepSize {
        let (Tuning::Given(step) | Tuning::Decay(step)) = self.tuning;
        StepSize::new(step, shape, self.regulariser, self.model.channels())
    }

    fn error_loop(&self, rule: &StepSize) -> ErrorLoop {
        let channels = self.model.observation().transpose();
        ErrorLoop::new(&self.model, rule.clone().direction(&channels))
    }

    /// The range around the rule's step size that converges, or a refusal that gives it.
    fn converging(&self, rule: &StepSize) -> Result<Range<f64>> {
        if self.is_varying {
            return Ok(0.0..f64::INFINITY);
        }
        let (error_loop, mu) = (self.error_loop(rule), rule.value);
        match error_loop.range(mu) {
            Some(range) if error_loop.converges(mu) => Ok(range),
            // So small a step converges too slowly for the test to see.
            Some(range) if range.start == 0.0 && mu < range.end / 2.0 => Ok(range),
            Some(Range { start, end }) => {
                let (mu, start, end) = (brief(mu), brief(start), brief(end));
                let problem = format!(
                    "= {mu} cannot converge for this model; it must be above {start} and below {end}"
                );
                Err(Error::setting("mu", problem))
            }
            None => Err(Error::setting(
                "shape",
                "converges at no step size for this model; leave it out to have one chosen",
            )),
        }
    }

    /// The rule whose gain is that of a settled SSRLS. Its step size is the share of an error
    /// that the fitted measurement takes up.
    fn least_squares_rule(&self) -> Result<StepSize> {
        let (c, m) = (self.model.observation(), self.model.channels());
        let states_per_channel = self.model.states() as f64 / m as f64;
        let (step, share) = match self.tuning {
            Tuning::Given(step) => (step, step.min(0.9)),
            Tuning::Decay(decay) => [1.0 - decay.powf(states_per_channel); 2].into(),
        };
        let forgetting = (1.0 - share).powf(states_per_channel.recip());
        let mut direction = settled_gain(&self.model, forgetting)? / share;
        if let Some(regulariser) = self.regulariser {
            direction *= c * c.transpose() + DMatrix::identity(m, m) * regulariser;
        }
        let mut rule = self.rule(direction * pseudoinverse(&c.transpose()));
        rule.value = step;
        Ok(rule)
    }
}

adaptive_kind!(Sslms, "sslms", "sslms:mu=0.1", restarts: false);
adaptive_kind!(Ssnlms, "ssnlms", "ssnlms:mu=0.3,gamma=0.5", restarts: false);
adaptive_kind!(Sslmswam, "sslmswam", "sslmswam:mu=0.1,alpha=0.001", restarts: false);
