//! Whether an estimator's errors are as large as it says: NEES and NIS.

use nalgebra::{DMatrix, DVector};
use serde::{Deserialize, Serialize};
use statrs::distribution::{ChiSquared, ContinuousCDF, Normal};

use super::{errors, inputs, length};
use crate::base::values::within;
use crate::math::linalg::{multiply, multiply_transposed, normalised_square, sandwich};
use crate::math::sliding::SlidingSum;
use crate::signal::plumbing::{Rowwise, one, rowwise};
use crate::stage::{Basis, Kind, Needs, Wrapper, kind_without_model, setters};
use crate::{Design, Error, MAX_STATES, Model, Port, Ports, Result};

/// From so many degrees of freedom on, Wilson and Hilferty's form is good to six digits.
const MANY: f64 = 2000.0;

/// The bounds within which a chi-square variable lies with this confidence, with equal tails.
/// They are NaN unless `freedom` is above 0 and `confidence` is between 0 and 1.
///
/// ```
/// let [low, high] = recede::metric::chi_square_bounds(10.0, 0.95);
/// assert!((low - 3.247).abs() < 1e-3 && (high - 20.483).abs() < 1e-3);
/// ```
pub fn chi_square_bounds(freedom: f64, confidence: f64) -> [f64; 2] {
    let law = ChiSquared::new(freedom)
        .ok()
        .filter(|_| confidence > 0.0 && confidence < 1.0);
    let Some(law) = law else { return [f64::NAN; 2] };
    [0.5 - confidence / 2.0, 0.5 + confidence / 2.0].map(|share| {
        let spread = 2.0 / (9.0 * freedom);
        let near = 1.0 - spread + Normal::standard().inverse_cdf(share) * spread.sqrt();
        if freedom >= MANY {
            return freedom * near.powi(3);
        }
        // Bisection on the logarithm keeps the digits of a tiny lower bound.
        let (mut low, mut high) = (-100.0_f64, (4.0 * freedom + 200.0).ln());
        for _ in 0..45 {
            let middle = low.midpoint(high);
            *(if law.cdf(middle.exp()) < share {
                &mut low
            } else {
                &mut high
            }) = middle;
        }
        high.exp()
    })
}

fn default_confidence() -> f64 {
    0.95
}

/// `nees`: the mean of `e' P⁻¹ e`, for the error `e` and the estimator's own
/// [`covariance`](Port::COVARIANCE) `P`. It should be the number of states.
///
/// [`bounds`](Port::BOUNDS) holds it with the given confidence if the rows are independent. An
/// estimator's errors are not, so they are exact only for a `window` of 1.
///
/// ```
/// use recede::{Chunk, Port, Stage, metric::Nees};
///
/// let mut nees = [0.0];
/// let chunk = Chunk::new(&[2.0, 3.0], &mut nees).with_input(Port::COVARIANCE, &[4.0, 0.0, 0.0, 1.0]);
/// Nees::new(2).design()?.stage().process(chunk)?;
/// assert_eq!(nees, [10.0]);
/// # Ok::<(), recede::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Nees {
    window: Option<usize>,
    #[serde(default = "default_confidence")]
    confidence: f64,
    #[serde(default = "one")]
    width: usize,
}

impl Nees {
    /// For so many states, over every row so far.
    pub fn new(width: usize) -> Self {
        Self {
            window: None,
            confidence: default_confidence(),
            width,
        }
    }

    setters! {
        /// Uses only so many of the last rows.
        window: usize,
        /// The confidence of the bounds. The default is 0.95.
        confidence: f64,
    }

    /// Checks the settings.
    pub fn design(&self) -> Result<Design> {
        let n = within("width", self.width, 1..=MAX_STATES)?;
        let work = Normalised::new(n, self.window, self.confidence)?;
        Ok(rowwise(ports("nees", inputs(n)?, n), work))
    }
}

kind_without_model!(Nees, "nees", "window=1", Width);

/// `nis`: the mean of `ε' (C P C' + D R D')⁻¹ ε`. It needs no truth, and should be the number of
/// channels.
///
/// Its inputs are the [`residual`](Port::RESIDUAL) and the [`covariance`](Port::COVARIANCE) of an
/// estimator with a lag of -1. [`bounds`](Port::BOUNDS) holds it with the given confidence if
/// those residuals are white, as a Kalman predictor's are.
///
/// ```
/// use recede::{Chunk, Model, Port, Stage, metric::Nis};
///
/// let (model, mut nis): (Model, _) = ("A=1,C=1,R=3".parse()?, [0.0]);
/// let chunk = Chunk::new(&[6.0], &mut nis).with_input(Port::COVARIANCE, &[1.0]);
/// Nis::new().design(&model)?.stage().process(chunk)?;
/// assert_eq!(nis, [9.0]);
/// # Ok::<(), recede::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Nis {
    window: Option<usize>,
    confidence: f64,
}

impl Default for Nis {
    fn default() -> Self {
        Self::new()
    }
}

impl Nis {
    /// Over every row so far.
    pub fn new() -> Self {
        Self {
            window: None,
            confidence: default_confidence(),
        }
    }

    setters! {
        /// Uses only so many of the last rows.
        window: usize,
        /// The confidence of the bounds. The default is 0.95.
        confidence: f64,
    }

    /// Takes `C` and the measurement noise from the model.
    pub fn design(&self, model: &Model) -> Result<Design> {
        model.check_constant(Self::NAME)?;
        let (n, m) = (model.states(), model.channels());
        let noise = model
            .measurement_noise()
            .ok_or_else(|| Error::setting("R", "must be in the model for nis"))?;
        let work = Innovations {
            normalised: Normalised::new(m, self.window, self.confidence)?,
            observation: model.observation().clone(),
            noise: sandwich(model.measurement_gain(), noise),
            predicted: DMatrix::zeros(n, n),
            half: DMatrix::zeros(m, n),
        };
        Ok(rowwise(
            ports("nis", [Port::required(Port::INPUT, m)], n),
            work,
        ))
    }
}

impl Kind for Nis {
    const NAME: &'static str = "nis";
    const EXAMPLE: &'static str = "nis:window=100";
    const NEEDS: Needs = Needs::Model;
    const WRAPPERS: &'static [Wrapper] = &[];

    fn build(&self, basis: Basis<'_>) -> Result<Design> {
        self.design(basis.model()?)
    }
}

fn ports(name: &str, first: impl IntoIterator<Item = Port>, states: usize) -> Ports {
    Ports::new(
        first
            .into_iter()
            .chain([Port::required(Port::COVARIANCE, states * states)]),
        [
            Port::optional(Port::OUTPUT, 1).labelled([name]),
            Port::optional(Port::BOUNDS, 2).labelled(["low", "high"]),
        ],
    )
}

#[derive(Clone, Debug)]
struct Normalised {
    error: DVector<f64>,
    covariance: DMatrix<f64>,
    /// The normalised squares, their degrees of freedom, and the rows that had any.
    sums: SlidingSum,
    confidence: f64,
    /// The last degrees of freedom, and their bounds.
    known: (f64, [f64; 2]),
}

impl Normalised {
    fn new(size: usize, window: Option<usize>, confidence: f64) -> Result<Self> {
        if !(confidence > 0.0 && confidence < 1.0) {
            return Err(Error::setting(
                "confidence",
                format!("must be between 0 and 1, not {confidence}"),
            ));
        }
        Ok(Self {
            error: DVector::zeros(size),
            covariance: DMatrix::zeros(size, size),
            sums: SlidingSum::new(length(window, 3)?, 3),
            confidence,
            known: (0.0, [f64::NAN; 2]),
        })
    }

    /// Takes in `error` and `covariance`. A value that is missing, or that the others fix, is no
    /// degree of freedom.
    fn finish(&mut self, outputs: &mut [f64]) {
        for (i, _) in self
            .error
            .iter()
            .enumerate()
            .filter(|(_, error)| error.is_nan())
        {
            self.covariance.fill_row(i, 0.0);
            self.covariance.fill_column(i, 0.0);
        }
        let (square, freedom) = normalised_square(&mut self.error, &mut self.covariance);
        self.sums.push([square, freedom, f64::from(freedom > 0.0)]);
        let [square, freedom, rows] = [0, 1, 2].map(|i| self.sums.total(i));
        if freedom != self.known.0 {
            self.known = (freedom, chi_square_bounds(freedom, self.confidence));
        }
        outputs.copy_from_slice(&[square, self.known.1[0], self.known.1[1]].map(|sum| sum / rows));
    }
}

impl Rowwise for Normalised {
    fn footprint(&self) -> u64 {
        self.sums.footprint()
    }

    fn step(&mut self, inputs: &[f64], outputs: &mut [f64]) {
        let n = self.error.len();
        (self.error.iter_mut().zip(errors(inputs, n))).for_each(|(slot, error)| *slot = error);
        self.covariance.copy_from_slice(&inputs[2 * n..]);
        self.finish(outputs);
    }

    fn reset(&mut self) {
        self.sums.reset();
    }
}

#[derive(Clone, Debug)]
struct Innovations {
    normalised: Normalised,
    observation: DMatrix<f64>,
    noise: DMatrix<f64>,
    predicted: DMatrix<f64>,
    half: DMatrix<f64>,
}

impl Rowwise for Innovations {
    fn footprint(&self) -> u64 {
        self.normalised.footprint()
    }

    fn step(&mut self, inputs: &[f64], outputs: &mut [f64]) {
        let (innovation, predicted) = inputs.split_at(self.noise.nrows());
        self.normalised.error.copy_from_slice(innovation);
        self.predicted.copy_from_slice(predicted);
        multiply(&mut self.half, &self.observation, &self.predicted);
        multiply_transposed(
            &mut self.normalised.covariance,
            &self.half,
            &self.observation,
        );
        self.normalised.covariance += &self.noise;
        self.normalised.finish(outputs);
    }

    fn reset(&mut self) {
        self.normalised.reset();
    }
}
