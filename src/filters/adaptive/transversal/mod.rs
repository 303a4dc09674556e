//! Transversal LMS, NLMS and RLS: the weights of an FIR filter that turns a reference signal into
//! a desired one. They need no model.

mod stage;

use serde::{Deserialize, Serialize};

pub use stage::TransversalStage;

use super::rls::{default_delta, factor};
use crate::base::memory::{check_memory, doubles};
use crate::base::values::number;
use crate::base::values::{above_zero, at_least_zero, within};
use crate::stage::{Basis, Design, Kind, KindDesign, Needs, setters};
use crate::{Error, Real, Result, Settings, Stage};

/// The most taps of `lms` and `nlms`, and the longest prediction.
const MAX_TAPS: usize = 1 << 20;
/// The most taps of `rls`, whose memory and time go with their square.
const MAX_RLS_TAPS: usize = 2048;

/// `lms`: moves the weights by `mu` times the error times the conjugate of the reference.
///
/// ```
/// use recede::{Chunk, Lms, Port, Stage};
///
/// let reference = [1.0, -1.0].repeat(50);
/// let desired: Vec<f64> = reference.iter().map(|u| 3.0 * u).collect();
/// let mut weights = [0.0; 100];
/// let chunk = Chunk::new(&desired, &mut weights).with_input(Port::REFERENCE, &reference);
/// Lms::new(1, 0.5).design()?.stage().process(chunk)?;
/// assert!((weights[99] - 3.0).abs() < 1e-12);
/// # Ok::<(), recede::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Lms {
    taps: usize,
    mu: f64,
    #[serde(default)]
    complex: bool,
    #[serde(default)]
    predict: usize,
}

/// `nlms`: [`Lms`] with its step divided by `gamma` plus the energy in the taps. It converges for
/// any reference if `mu` is below 2.
///
/// ```
/// use recede::{Nlms, Stage};
///
/// let doubling = [1.0_f32, 2.0, 4.0, 8.0];
/// let weights = Nlms::new(1, 1.0).gamma(0.0).predict(1).design()?.stage().run(&doubling)?;
/// assert_eq!(weights, [0.0, 2.0, 2.0, 2.0]);
/// # Ok::<(), recede::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Nlms {
    taps: usize,
    mu: f64,
    #[serde(default = "default_gamma")]
    gamma: f64,
    #[serde(default)]
    complex: bool,
    #[serde(default)]
    predict: usize,
}

fn default_gamma() -> f64 {
    1e-6
}

/// `rls`: the least-squares weights, where a sample of age `j` weighs `forgetting` to the power
/// `j`. It stays finite however long the reference is silent.
///
/// ```
/// use recede::{Rls, Stage};
///
/// let fibonacci = [1.0, 1.0, 2.0, 3.0, 5.0, 8.0];
/// let weights = Rls::new(2, 1.0).delta(1e-8).predict(1).design()?.stage().run(&fibonacci)?;
/// assert!(weights[10..].iter().all(|weight: &f64| (weight - 1.0).abs() < 1e-6));
/// # Ok::<(), recede::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Rls {
    taps: usize,
    forgetting: f64,
    #[serde(default = "default_delta")]
    delta: f64,
    #[serde(default)]
    complex: bool,
    #[serde(default)]
    predict: usize,
}

/// What the three kinds have in common.
macro_rules! transversal_family {
    ($kind:ident, $name:literal, $keys:literal, $tuning:ident { $($key:ident: $default:expr),* }) => {
        impl $kind {
            /// A real filter with a reference input, whose weights start at zero.
            pub fn new(taps: usize, $tuning: f64) -> Self {
                Self { taps, $tuning, complex: false, predict: 0, $($key: $default),* }
            }

            setters! {
                /// Makes the signals and the weights complex.
                complex: bool,
                /// Takes the desired signal, delayed by so many rows, as the reference.
                predict: usize,
            }

            /// Checks the settings.
            pub fn design(&self) -> Result<TransversalDesign> {
                let design = TransversalDesign {
                    taps: within("taps", self.taps, 1..=MAX_TAPS)?,
                    parts: 1 + usize::from(self.complex),
                    delay: within("predict", self.predict, 0..=MAX_TAPS)?,
                    update: self.update()?,
                };
                check_memory(&format!("taps = {}", self.taps), design.footprint())?;
                Ok(design)
            }
        }

        impl Kind for $kind {
            const NAME: &'static str = $name;
            const EXAMPLE: &'static str = concat!($name, ":", $keys);
            const NEEDS: Needs = Needs::Nothing;

            fn build(&self, _: Basis<'_>) -> Result<Design> {
                self.design().map(Design::new)
            }
        }
    };
}

transversal_family!(Lms, "lms", "taps=16,mu=0.01", mu {});
transversal_family!(
    Nlms,
    "nlms",
    "taps=16,mu=0.5",
    mu {
        gamma: default_gamma()
    }
);
transversal_family!(
    Rls,
    "rls",
    "taps=8,forgetting=0.998",
    forgetting {
        delta: default_delta()
    }
);

impl Lms {
    fn update(&self) -> Result<Update> {
        let mu = above_zero("mu", self.mu)?;
        Ok(Update::Gradient { mu, gamma: None })
    }
}

impl Nlms {
    setters! {
        /// The energy below which the reference counts as silent. The default is 10⁻⁶.
        gamma: f64,
    }

    fn update(&self) -> Result<Update> {
        let (mu, gamma) = (self.mu, Some(at_least_zero("gamma", self.gamma)?));
        if mu > 0.0 && mu < 2.0 {
            return Ok(Update::Gradient { mu, gamma });
        }
        let problem = format!("= {mu} cannot converge; it must be above 0 and below 2");
        Err(Error::setting("mu", problem))
    }
}

impl Rls {
    setters! {
        /// What the first weights of zero weigh, as an energy. The default is 0.001.
        delta: f64,
    }

    fn update(&self) -> Result<Update> {
        within("taps", self.taps, 1..=MAX_RLS_TAPS)?;
        Ok(Update::LeastSquares {
            forgetting: factor("forgetting", self.forgetting)?,
            delta: above_zero("delta", self.delta)?,
        })
    }
}

#[derive(Clone, Copy, Debug)]
enum Update {
    Gradient { mu: f64, gamma: Option<f64> },
    LeastSquares { forgetting: f64, delta: f64 },
}

impl Update {
    fn retuned(self, settings: &Settings) -> Result<Self> {
        let key = if let Self::Gradient { .. } = self {
            "mu"
        } else {
            "forgetting"
        };
        settings.allow_only(&[key])?;
        let value = settings.get(key).and_then(number);
        match (
            self,
            value.ok_or_else(|| Error::setting(key, "must be given, as a number"))?,
        ) {
            (Self::Gradient { gamma: None, .. }, mu) => Lms::new(1, mu).update(),
            (
                Self::Gradient {
                    gamma: Some(gamma), ..
                },
                mu,
            ) => Nlms::new(1, mu).gamma(gamma).update(),
            (Self::LeastSquares { delta, .. }, forgetting) => {
                Rls::new(1, forgetting).delta(delta).update()
            }
        }
    }
}

/// The checked settings of an [`Lms`], [`Nlms`] or [`Rls`] filter.
#[derive(Clone, Debug)]
pub struct TransversalDesign {
    taps: usize,
    /// The numbers in a sample: 2 if it is complex.
    parts: usize,
    /// How far the desired signal is delayed to give the reference, or 0 if that is an input.
    delay: usize,
    update: Update,
}

impl TransversalDesign {
    /// A running filter for one stream.
    pub fn stage<T: Real>(&self) -> TransversalStage<T> {
        TransversalStage::new(self)
    }
}

impl KindDesign for TransversalDesign {
    fn footprint(&self) -> u64 {
        let size = self.taps * self.parts;
        let squares = if let Update::LeastSquares { .. } = self.update {
            4
        } else {
            0
        };
        doubles([squares, size, size]) + doubles([24, size]) + doubles([8, self.delay])
    }

    fn boxed<T: Real>(&self) -> Box<dyn Stage<T>> {
        Box::new(self.stage())
    }
}
