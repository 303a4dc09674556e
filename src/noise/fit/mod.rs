//! `Q` and `R` by maximum likelihood, from a whole record.

mod diagnostics;
mod innovations;
mod nonlinear;
mod profile;
mod search;

use super::Structure;
use crate::stage::setters;
use crate::{Error, Model, Record, Result};
use innovations::{CentredRecord, Innovations};
pub(crate) use profile::{Peak, Profile, peak};
use search::Search;

/// Finds the `Q` and `R` under which a record is most likely. It needs no starting values.
///
/// The start is exactly diffuse: nothing is assumed of the first state, and `x0` and `P0` are not
/// used. Missing measurements are left out exactly. Trials run on `rayon`'s global pool, and the
/// result does not depend on its size.
///
/// For equations the likelihood is that of the extended filter, from `x0` and `P0`. The search starts from any `Q` and `R`
/// that they have, and a zero in that `Q` stays.
///
/// ```
/// use recede::{Fit, Model, Record};
///
/// // With no drift, R is the sample variance.
/// let constant = Model::polynomial(0).process_noise(0.0).build()?;
/// let fitted = Fit::new().keep_given(true).run(&constant, Record::new(&[1.0, 3.0, 5.0, 7.0, 9.0]))?;
/// assert!((fitted.model.measurement_noise().unwrap()[0] - 10.0).abs() < 1e-3);
/// # Ok::<(), recede::Error>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Fit {
    structure: Structure,
    keep_given: bool,
    parameters: Vec<String>,
}

impl Fit {
    /// A fit of a diagonal `Q` and `R`.
    pub fn new() -> Self {
        Self::default()
    }

    setters! {
        /// Which entries of `Q` and `R` are fitted.
        structure: Structure,
        /// Keeps a `Q` or an `R` that the model has. By default both are fitted afresh.
        keep_given: bool,
    }

    /// Also fits these parameters of a model's equations, from the values that it has.
    #[must_use]
    pub fn parameters(mut self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.parameters = names.into_iter().map(Into::into).collect();
        self
    }

    /// Fits a model to every sample of a record, and judges the result. See also [`run_robustly`](Self::run_robustly).
    ///
    /// If the record [has deviations](Record::with_measurement_sd), only `Q` is fitted, and `R` is the median of their variances.
    pub fn run(&self, model: &Model, record: Record<'_>) -> Result<Fitted> {
        if record.is_varying() {
            record.check(model)?;
        }
        let weighing = record.weighing(model);
        match weighing.as_ref().unwrap_or(model) {
            model if !model.is_linear() => nonlinear::run(self, model, record),
            model if self.parameters.is_empty() => Search::new(self, model, record)?.run(None),
            _ => Err(Error::setting(
                "parameters",
                "can be fitted only in a model that is given as equations",
            )),
        }
    }

    /// The same, from a peak that has been found.
    pub(crate) fn run_from(&self, peak: Peak, model: &Model, record: Record<'_>) -> Result<Fitted> {
        Search::new(self, model, record)?.run(Some(peak.noise.into()))
    }
}

/// A fitted model, and how well it fits.
///
/// An *innovation* is the error in predicting a sample from those before it, divided by its
/// standard deviation. Under the right model they are independent, and of size 1.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Fitted {
    /// The model that was given, with its `Q` and `R`.
    pub model: Model,
    /// The entries that were fitted.
    pub parameters: Vec<Parameter>,
    /// If the record cannot tell some of them apart: a sentence that says what can be known.
    pub ambiguity: Option<String>,
    /// Whether the search reached a maximum.
    pub has_converged: bool,
    /// The log likelihood of the samples, given the first few that determine the state.
    pub log_likelihood: f64,
    /// An innovation for each sample, frame after frame. It is NaN for a missing one, and for
    /// those first few.
    pub innovations: Vec<f64>,
    /// The mean square of the innovations, in the first half of the record and in the second.
    /// Fitting both noises makes it 1 over the whole, so only the halves can show a misfit.
    pub size: [f64; 2],
    /// The chance that white innovations would look as correlated as these, by the Ljung-Box
    /// test. Below 0.01, the model misses something.
    pub whiteness: f64,
    /// The largest autocorrelation among the lags of that test, and its lag.
    pub correlation: (f64, usize),
    /// How many innovations are beyond 4, where a Gaussian has 1 in 16,000.
    pub outliers: usize,
    /// For a [robust](Fit::run_robustly) fit: how many samples were left out as outliers or sentinels.
    pub left_out: usize,
    /// For such a fit: how many steps were found.
    pub steps: usize,
}

/// One fitted entry of `Q` or `R`, or a parameter of equations.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Parameter {
    /// `Q` for a lone variance, `Q1` on the diagonal, `Q0_1` off it. For equations: `Q.state`, `R.channel`, or a parameter's name.
    pub name: String,
    /// Its value.
    pub value: f64,
    /// Its standard error, from Fisher's information. It is NaN where that is not known.
    pub standard_error: f64,
}

/// The log likelihood of a record under a model with no prior, as [`Fitted`] counts it.
pub(crate) fn log_likelihood(model: &Model, record: Record<'_>) -> Result<f64> {
    let mut innovations = Innovations::default();
    CentredRecord::new(model, record)?.filter(model, &mut innovations)?;
    let (squares, logarithms) = innovations.sums();
    Ok(-0.5 * (squares + logarithms + innovations.count() as f64 * std::f64::consts::TAU.ln()))
}
