//! Noise of zero mean, with five laws.

use nalgebra::{DMatrix, dmatrix};
use rand::Rng;
use serde::{Deserialize, Serialize};

use super::{CovarianceRoot, Generator, Process, design, labelled, normal, output, source_kind};
use crate::base::values::{Entries, at_least_zero, up_to_one, within};
use crate::math::linalg::{dot, spectral_radius, stationary};
use crate::signal::plumbing::one;
use crate::stage::setters;
use crate::{Design, Error, MAX_STATES, Port, Ports, Result};

fn unit() -> f64 {
    1.0
}

fn unit_covariance() -> Entries {
    Entries::number(1.0)
}

fn white(width: usize) -> Result<Ports> {
    Ok(Ports::new(
        [],
        [output(within("channels", width, 1..=MAX_STATES)?)],
    ))
}

/// `gaussian`: white Gaussian noise. Its `covariance` may be singular. A list is a diagonal.
///
/// ```
/// use recede::{Port, Stage, nalgebra::dmatrix, source::Gaussian};
///
/// let pair = Gaussian::with_covariance(&dmatrix![1.0, 0.5; 0.5, 2.0]).design()?.stage::<f32>();
/// assert_eq!(pair.ports().output(Port::OUTPUT)?.labels(), ["y0", "y1"]);
/// # Ok::<(), recede::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Gaussian {
    #[serde(default = "unit_covariance")]
    covariance: Entries,
    #[serde(default)]
    seed: u64,
    count: Option<u64>,
}

impl Gaussian {
    /// One channel.
    pub fn new(variance: f64) -> Self {
        Self::with_covariance(&dmatrix![variance])
    }

    /// A channel for each row of the matrix.
    pub fn with_covariance(covariance: &DMatrix<f64>) -> Self {
        Self {
            covariance: covariance.into(),
            seed: 0,
            count: None,
        }
    }

    /// Checks the covariance.
    pub fn design(&self) -> Result<Design> {
        let width = self.covariance.matrix("covariance")?.ncols();
        let ports = white(width)?;
        let spread =
            CovarianceRoot::new("covariance", &self.covariance.square("covariance", width)?)?;
        Ok(design(ports, spread, self.seed, self.count))
    }
}

impl Process for CovarianceRoot {
    fn emit(&mut self, _: u64, _: &[f64], chance: &mut Generator, outputs: &mut [f64]) {
        outputs.fill(0.0);
        self.add_to(outputs, chance);
    }
}

/// `uniform`: white noise that is even from `-√(3 variance)` to `√(3 variance)`.
///
/// ```
/// use recede::{Chunk, Port, Stage, source::Uniform};
///
/// let (mut noise, mut samples) = (Uniform::new(3.0).design()?.stage(), [0.0_f64; 100]);
/// noise.process(Chunk::empty().with_output(Port::OUTPUT, &mut samples))?;
/// assert!(samples.iter().all(|sample| sample.abs() <= 3.0));
/// # Ok::<(), recede::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Uniform {
    #[serde(default = "unit")]
    variance: f64,
    #[serde(default = "one")]
    channels: usize,
    #[serde(default)]
    seed: u64,
    count: Option<u64>,
}

impl Uniform {
    /// One channel.
    pub fn new(variance: f64) -> Self {
        Self {
            variance,
            channels: 1,
            seed: 0,
            count: None,
        }
    }

    setters! {
        /// The number of independent channels.
        channels: usize,
    }

    /// Checks the settings.
    pub fn design(&self) -> Result<Design> {
        at_least_zero("variance", self.variance)?;
        Ok(design(
            white(self.channels)?,
            self.clone(),
            self.seed,
            self.count,
        ))
    }
}

impl Process for Uniform {
    fn emit(&mut self, _: u64, _: &[f64], chance: &mut Generator, outputs: &mut [f64]) {
        let reach = 3.0_f64.sqrt() * self.variance.sqrt();
        outputs.fill_with(|| reach * chance.random_range(-1.0..1.0));
    }
}

/// `complex_gaussian`: circular white noise, as `re` and `im`. `variance` is its whole power.
///
/// ```
/// use recede::{Port, Stage, source::ComplexGaussian};
///
/// let noise = ComplexGaussian::new(0.1).design()?.stage::<f32>();
/// assert_eq!(noise.ports().output(Port::OUTPUT)?.labels(), ["re", "im"]);
/// # Ok::<(), recede::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ComplexGaussian {
    #[serde(default = "unit")]
    variance: f64,
    #[serde(default)]
    seed: u64,
    count: Option<u64>,
}

impl ComplexGaussian {
    /// Noise of this power.
    pub fn new(variance: f64) -> Self {
        Self {
            variance,
            seed: 0,
            count: None,
        }
    }

    /// Checks the variance.
    pub fn design(&self) -> Result<Design> {
        let each = at_least_zero("variance", self.variance)? / 2.0;
        let spread = CovarianceRoot(DMatrix::from_diagonal_element(2, 2, each.sqrt()));
        let ports = Ports::new([], [labelled(Port::OUTPUT, &["re", "im"])]);
        Ok(design(ports, spread, self.seed, self.count))
    }
}

/// `autoregressive`: `y[k] = a₁ y[k-1] + a₂ y[k-2] + ... + w[k]`, where `w` is Gaussian with this
/// `variance`. It is stationary from its first row.
///
/// ```
/// use recede::source::Autoregressive;
///
/// assert!(Autoregressive::new([0.9], 1.0).design().is_ok());
/// assert!(Autoregressive::new([1.1], 1.0).design().is_err());
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Autoregressive {
    coefficients: Vec<f64>,
    #[serde(default = "unit")]
    variance: f64,
    #[serde(default)]
    seed: u64,
    count: Option<u64>,
}

impl Autoregressive {
    /// One channel, with `a₁` first.
    pub fn new(coefficients: impl Into<Vec<f64>>, variance: f64) -> Self {
        Self {
            coefficients: coefficients.into(),
            variance,
            seed: 0,
            count: None,
        }
    }

    /// Checks that it is stable.
    pub fn design(&self) -> Result<Design> {
        let order = within(
            "the number of coefficients",
            self.coefficients.len(),
            1..=MAX_STATES,
        )?;
        let variance = at_least_zero("variance", self.variance)?;
        let shift = DMatrix::from_fn(order, order, |i, j| {
            if i == 0 {
                self.coefficients[j]
            } else {
                f64::from(i == j + 1)
            }
        });
        if !(self.coefficients.iter().all(|a| a.is_finite())
            && spectral_radius(&shift) < 1.0 - 1e-11)
        {
            return Err(Error::setting(
                "coefficients",
                "must be those of a stable filter",
            ));
        }
        let drive = DMatrix::from_fn(order, order, |i, j| variance * f64::from(i + j == 0));
        let process = Recursion {
            coefficients: self.coefficients.clone(),
            deviation: variance.sqrt(),
            first: CovarianceRoot::new("the stationary covariance", &stationary(shift, drive))?,
            past: vec![0.0; order],
        };
        Ok(design(white(1)?, process, self.seed, self.count))
    }
}

#[derive(Clone, Debug)]
struct Recursion {
    coefficients: Vec<f64>,
    deviation: f64,
    first: CovarianceRoot,
    /// The last samples, newest first.
    past: Vec<f64>,
}

impl Process for Recursion {
    fn start(&mut self, chance: &mut Generator) {
        self.past.fill(0.0);
        self.first.add_to(&mut self.past, chance);
    }

    fn emit(&mut self, _: u64, _: &[f64], chance: &mut Generator, outputs: &mut [f64]) {
        outputs[0] = dot(&self.coefficients, &self.past) + self.deviation * normal(chance);
        self.past.rotate_right(1);
        self.past[0] = outputs[0];
    }
}

/// `impulsive`: zero, or with some `probability` a Gaussian impulse of this `variance`.
///
/// ```
/// use recede::{Chunk, Port, Stage, source::Impulsive};
///
/// let (mut noise, mut samples) = (Impulsive::new(0.01, 100.0).design()?.stage(), [1.0; 1000]);
/// noise.process(Chunk::empty().with_output(Port::OUTPUT, &mut samples))?;
/// assert!(samples.iter().filter(|&&sample| sample != 0.0).count() < 30);
/// # Ok::<(), recede::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Impulsive {
    probability: f64,
    #[serde(default = "unit")]
    variance: f64,
    #[serde(default = "one")]
    channels: usize,
    #[serde(default)]
    seed: u64,
    count: Option<u64>,
}

impl Impulsive {
    /// One channel.
    pub fn new(probability: f64, variance: f64) -> Self {
        Self {
            probability,
            variance,
            channels: 1,
            seed: 0,
            count: None,
        }
    }

    setters! {
        /// The number of independent channels.
        channels: usize,
    }

    /// Checks the settings.
    pub fn design(&self) -> Result<Design> {
        up_to_one("probability", self.probability)?;
        at_least_zero("variance", self.variance)?;
        Ok(design(
            white(self.channels)?,
            self.clone(),
            self.seed,
            self.count,
        ))
    }
}

impl Process for Impulsive {
    fn emit(&mut self, _: u64, _: &[f64], chance: &mut Generator, outputs: &mut [f64]) {
        outputs.fill_with(|| match chance.random_bool(self.probability) {
            true => self.variance.sqrt() * normal(chance),
            false => 0.0,
        });
    }
}

source_kind!(random Gaussian, "gaussian", "covariance=[[1,0.5],[0.5,2]]");
source_kind!(random Uniform, "uniform", "variance=0.001");
source_kind!(random ComplexGaussian, "complex_gaussian", "variance=0.1");
source_kind!(random Autoregressive, "autoregressive", "coefficients=[1.2,-0.5]");
source_kind!(random Impulsive, "impulsive", "probability=0.01,variance=100");
