//! The state-space model that every estimator is designed for.

mod attitude;
mod builder;
mod coloured;
mod common;
mod description;
mod discretize;
mod equations;
mod flow;
mod nonlinear;
mod papers;
mod presets;
mod row;
mod sum;
mod track;

use std::sync::Arc;

use nalgebra::{DMatrix, DVector};

pub use builder::{Covariance, ModelBuilder};
pub use equations::Term;
pub(crate) use equations::{Equations, Motion, Tape, changed};
pub(crate) use flow::Flow;
pub use row::Matrices;
pub(crate) use row::RowModel;

use crate::math::linalg::sandwich;
use crate::{Error, Result};

/// The most states that a model may have. The same limit holds for its channels, its control
/// inputs and its noise sources.
pub const MAX_STATES: usize = 256;

/// A state-space model, checked when it was built.
///
/// ```text
/// x[k+1] = A x[k] + B u[k] + G w[k]      w ~ (0, Q)
/// y[k]   = C x[k] + D v[k]               v ~ (0, R)
/// ```
///
/// In a continuous model, `A`, `B` and `G` give the derivative of `x`, and `Q` is a spectral
/// density. `R` is always the variance of one sample.
///
/// A [nonlinear](Self::is_linear) model has formulas in place of `A`, `B` and `C`. It comes from the text of a file, or
/// [from closures](Self::from_closures).
///
/// Make one from a preset, from matrices, or from the text that the command line takes:
///
/// ```
/// use recede::{Model, nalgebra::dmatrix};
///
/// let trend = Model::polynomial(1).process_noise(1e-4).measurement_noise(0.01).build()?;
/// assert_eq!(trend, "polynomial:order=1,Q=1e-4,R=0.01".parse()?);
///
/// let decay = Model::builder(dmatrix![0.9], dmatrix![1.0]).build()?;
/// assert_eq!(decay, Model::from_toml("A = [[0.9]]\nC = [[1]]")?);
/// # Ok::<(), recede::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Model {
    transition: DMatrix<f64>,
    control: DMatrix<f64>,
    observation: DMatrix<f64>,
    process_gain: DMatrix<f64>,
    measurement_gain: DMatrix<f64>,
    process_noise: Option<DMatrix<f64>>,
    measurement_noise: Option<DMatrix<f64>>,
    initial_state: DVector<f64>,
    initial_covariance: Option<DMatrix<f64>>,
    state_names: Vec<String>,
    timing: Timing,
    pub(crate) nonlinear: Option<Nonlinear>,
}

/// What a model has in place of its matrices if it is not linear.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Nonlinear {
    Equations(Arc<Equations>),
    Attitude(Attitude),
    Track,
}

/// The keys of the preset `attitude`.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Attitude {
    /// 6 or 9. If it is not given, it is 9 until the input shows otherwise.
    pub axes: Option<usize>,
    /// The unit of each sensor, in rad/s and in m/s².
    pub gyroscope: f64,
    pub accelerometer: f64,
    pub euler: bool,
}

/// How a model relates to time.
#[derive(Clone, Debug, Default, PartialEq)]
struct Timing {
    continuous: bool,
    step: Option<f64>,
    /// Whether the step is 1 when nothing gives one.
    unit_step: bool,
    /// The frequencies of its real oscillators, which some steps cannot resolve.
    frequencies: Vec<f64>,
    /// The highest frequency of any oscillator, real or complex.
    highest: f64,
    schedule: Option<row::Schedule>,
}

impl Model {
    /// Starts a model from `A` and `C`.
    pub fn builder(transition: DMatrix<f64>, observation: DMatrix<f64>) -> ModelBuilder {
        ModelBuilder::new(transition, observation)
    }

    /// The number of states.
    pub fn states(&self) -> usize {
        self.transition.nrows()
    }

    /// The number of values in a measurement.
    pub fn channels(&self) -> usize {
        self.observation.nrows()
    }

    /// The number of control inputs.
    pub fn controls(&self) -> usize {
        self.control.ncols()
    }

    /// The name of each state.
    pub fn state_names(&self) -> &[String] {
        &self.state_names
    }

    /// `A`. For equations it is their Jacobian at `x0` with no inputs, with 0 where that has no value.
    pub fn transition(&self) -> &DMatrix<f64> {
        &self.transition
    }

    /// `B`, which has no columns if there are no control inputs. It is zero for equations.
    pub fn control(&self) -> &DMatrix<f64> {
        &self.control
    }

    /// `C`. For equations it is their Jacobian, as [`transition`](Self::transition) is.
    pub fn observation(&self) -> &DMatrix<f64> {
        &self.observation
    }

    /// `G`.
    pub fn process_gain(&self) -> &DMatrix<f64> {
        &self.process_gain
    }

    /// `D`.
    pub fn measurement_gain(&self) -> &DMatrix<f64> {
        &self.measurement_gain
    }

    /// `Q`, if it is known.
    pub fn process_noise(&self) -> Option<&DMatrix<f64>> {
        self.process_noise.as_ref()
    }

    /// `R`, if it is known.
    pub fn measurement_noise(&self) -> Option<&DMatrix<f64>> {
        self.measurement_noise.as_ref()
    }

    /// `x0`, the mean of the state at the first sample. It is zero unless given.
    pub fn initial_state(&self) -> &DVector<f64> {
        &self.initial_state
    }

    /// `P0`, the covariance of the state at the first sample, if anything is known of it.
    pub fn initial_covariance(&self) -> Option<&DMatrix<f64>> {
        self.initial_covariance.as_ref()
    }

    /// Whether the model is in continuous time.
    pub fn is_continuous(&self) -> bool {
        self.timing.continuous
    }

    /// `dt`, the time from one row to the next, if it was given.
    pub fn step(&self) -> Option<f64> {
        self.timing.step
    }

    /// Starts a changed copy of this model.
    pub fn to_builder(&self) -> ModelBuilder {
        ModelBuilder::from_model(self)
    }

    pub(crate) fn without_prior(self) -> Self {
        Self {
            initial_covariance: None,
            ..self
        }
    }

    /// The same model less its `Q`, or its `R`, or both.
    pub(crate) fn without_noise(self, [process, measurement]: [bool; 2]) -> Self {
        Self {
            process_noise: self.process_noise.filter(|_| !process),
            measurement_noise: self.measurement_noise.filter(|_| !measurement),
            ..self
        }
    }

    /// The same model with independent measurement errors of these variances, in place of `D` and `R`.
    pub(crate) fn with_variances(&self, variances: impl Fn(usize) -> f64) -> Self {
        let m = self.channels();
        Self {
            measurement_gain: DMatrix::identity(m, m),
            measurement_noise: Some(DMatrix::from_diagonal(&DVector::from_fn(m, |c, _| {
                variances(c)
            }))),
            ..self.clone()
        }
    }

    /// A warning if it has a tone that its sample rate cannot tell from a slower one.
    pub(crate) fn aliasing(&self) -> Option<String> {
        let (rate, highest) = (self.timing.step?.recip(), self.timing.highest);
        (highest > 0.5000001 * rate).then(|| {
            format!(
                "the frequency {highest} is above half the sample rate {}, so it is followed at its alias",
                rate as f32
            )
        })
    }

    /// `G Q G'` and `D R D'`, or an error that says what `user` lacks.
    pub(crate) fn noise(&self, user: &str) -> Result<(DMatrix<f64>, DMatrix<f64>)> {
        let missing = match (&self.process_noise, &self.measurement_noise) {
            (Some(q), Some(r)) => {
                let process = sandwich(&self.process_gain, q);
                return Ok((process, sandwich(&self.measurement_gain, r)));
            }
            (None, None) => "Q and R",
            (None, _) => "Q",
            (_, None) => "R",
        };
        let advice = if self.is_linear() {
            "; ufir works without noise covariances"
        } else {
            ""
        };
        Err(Error::setting(
            missing,
            format!("must be in the model for {user}{advice}"),
        ))
    }

    /// The same model, with its state in a unit that is so many times as large.
    pub(crate) fn in_unit(&self, unit: f64) -> Self {
        Self {
            observation: &self.observation * unit,
            control: &self.control / unit,
            process_gain: &self.process_gain / unit,
            ..self.clone()
        }
    }
}
