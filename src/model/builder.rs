//! Collects the parts of a model in any order, and checks them together.

use nalgebra::{DMatrix, DVector};

use super::{MAX_STATES, Model, Nonlinear, Timing};
use crate::base::error::counted;
use crate::math::linalg::{root, sandwich, symmetric};
use crate::{Error, Result};

/// A covariance: a number for that times the identity, a `Vec` for a diagonal, or a matrix.
#[derive(Clone, Debug, PartialEq)]
pub struct Covariance(Form);

#[derive(Clone, Debug, PartialEq)]
enum Form {
    Scalar(f64),
    Matrix(DMatrix<f64>),
    Diagonal(Vec<f64>),
}

impl From<f64> for Covariance {
    fn from(variance: f64) -> Self {
        Self(Form::Scalar(variance))
    }
}

impl From<Vec<f64>> for Covariance {
    fn from(variances: Vec<f64>) -> Self {
        Self(Form::Diagonal(variances))
    }
}

impl From<DMatrix<f64>> for Covariance {
    fn from(matrix: DMatrix<f64>) -> Self {
        Self(Form::Matrix(matrix))
    }
}

/// A model whose parts have not been checked yet. See [`Model`] for their meaning.
#[derive(Clone, Debug)]
#[must_use]
pub struct ModelBuilder {
    transition: DMatrix<f64>,
    observation: DMatrix<f64>,
    control: Option<DMatrix<f64>>,
    process_gain: Option<DMatrix<f64>>,
    measurement_gain: Option<DMatrix<f64>>,
    process_noise: Option<Covariance>,
    measurement_noise: Option<Covariance>,
    initial_state: Option<DVector<f64>>,
    initial_covariance: Option<Covariance>,
    state_names: Option<Vec<String>>,
    pub(super) timing: Timing,
    pub(super) nonlinear: Option<Nonlinear>,
    /// What a preset found wrong with its arguments, for `build` to report.
    refusal: Option<Error>,
}

impl ModelBuilder {
    pub(super) fn new(transition: DMatrix<f64>, observation: DMatrix<f64>) -> Self {
        Self {
            transition,
            observation,
            control: None,
            process_gain: None,
            measurement_gain: None,
            process_noise: None,
            measurement_noise: None,
            initial_state: None,
            initial_covariance: None,
            state_names: None,
            timing: Timing::default(),
            nonlinear: None,
            refusal: None,
        }
    }

    pub(super) fn refused(error: Error) -> Self {
        Self {
            refusal: Some(error),
            ..Self::new(DMatrix::zeros(0, 0), DMatrix::zeros(0, 0))
        }
    }

    pub(super) fn from_model(model: &Model) -> Self {
        let model = model.clone();
        Self {
            control: Some(model.control),
            process_gain: Some(model.process_gain),
            measurement_gain: Some(model.measurement_gain),
            process_noise: model.process_noise.map(Into::into),
            measurement_noise: model.measurement_noise.map(Into::into),
            initial_state: Some(model.initial_state),
            initial_covariance: model.initial_covariance.map(Into::into),
            state_names: Some(model.state_names),
            timing: model.timing,
            nonlinear: model.nonlinear,
            ..Self::new(model.transition, model.observation)
        }
    }

    /// `B`, with a column for each control input.
    pub fn control(mut self, matrix: DMatrix<f64>) -> Self {
        self.control = Some(matrix);
        self
    }

    /// `G`. The default is the identity.
    pub fn process_gain(mut self, matrix: DMatrix<f64>) -> Self {
        self.process_gain = Some(matrix);
        self
    }

    /// `D`. The default is the identity.
    pub fn measurement_gain(mut self, matrix: DMatrix<f64>) -> Self {
        self.measurement_gain = Some(matrix);
        self
    }

    /// `Q`, which may be singular or zero.
    pub fn process_noise(mut self, covariance: impl Into<Covariance>) -> Self {
        self.process_noise = Some(covariance.into());
        self
    }

    /// `R`, which must be positive definite.
    pub fn measurement_noise(mut self, covariance: impl Into<Covariance>) -> Self {
        self.measurement_noise = Some(covariance.into());
        self
    }

    /// `x0`. The default is zero.
    pub fn initial_state(mut self, state: DVector<f64>) -> Self {
        self.initial_state = Some(state);
        self
    }

    /// `P0`. Without it, a Kalman filter starts exactly, with no prior.
    pub fn initial_covariance(mut self, covariance: impl Into<Covariance>) -> Self {
        self.initial_covariance = Some(covariance.into());
        self
    }

    /// The name of each state. The default is `x0`, `x1`, and so on.
    pub fn state_names(mut self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.state_names = Some(names.into_iter().map(Into::into).collect());
        self
    }

    /// Makes the model continuous in time.
    pub fn continuous(mut self) -> Self {
        self.timing.continuous = true;
        self
    }

    /// `dt`, the time from one row to the next. A discrete model only records it.
    pub fn step(mut self, step: f64) -> Self {
        self.timing.step = Some(step);
        self
    }

    /// Checks every part against the others.
    pub fn build(self) -> Result<Model> {
        if let Some(error) = self.refusal {
            return Err(error);
        }
        let (a, c) = (self.transition, self.observation);
        usable("A", &a)?;
        usable("C", &c)?;
        let (n, m) = (a.nrows(), c.nrows());
        Size::of("it", n, "row").check("A", "columns", a.ncols())?;
        let (states, channels) = match self.nonlinear {
            None => (Size::of("A", n, "state"), Size::of("C", m, "row")),
            Some(_) => (
                Size::of("the model", n, "state"),
                Size::of("the model", m, "channel"),
            ),
        };
        states.check("C", "columns", c.ncols())?;

        let control = self.control.unwrap_or_else(|| DMatrix::zeros(n, 0));
        if control.ncols() > 0 {
            usable("B", &control)?;
        }
        states.check("B", "rows", control.nrows())?;
        let (process_gain, disturbances) = gain("G", self.process_gain, &states)?;
        let (measurement_gain, errors) = gain("D", self.measurement_gain, &channels)?;

        let process_noise = covariance("Q", self.process_noise, &disturbances)?;
        let measurement_noise = covariance("R", self.measurement_noise, &errors)?;
        if let Some(r) = &measurement_noise {
            definite("R", r)?;
            definite("D R D'", &sandwich(&measurement_gain, r))?;
        }

        let initial_state = self.initial_state.unwrap_or_else(|| DVector::zeros(n));
        states.check("x0", "entries", initial_state.len())?;
        finite("x0", initial_state.as_slice())?;
        let initial_covariance = covariance("P0", self.initial_covariance, &states)?;

        let numbered = || (0..n).map(|i| format!("x{i}")).collect();
        let state_names = self.state_names.unwrap_or_else(numbered);
        states.check("states", "names", state_names.len())?;
        distinct(&state_names)?;
        if let Some(step) = self.timing.step.filter(|dt| !(dt.is_finite() && *dt > 0.0)) {
            return Err(Error::setting("dt", format!("must be above 0, not {step}")));
        }

        Ok(Model {
            transition: a,
            control,
            observation: c,
            process_gain,
            measurement_gain,
            process_noise,
            measurement_noise,
            initial_state,
            initial_covariance,
            state_names,
            timing: self.timing,
            nonlinear: self.nonlinear,
        }
        .linearised())
    }
}

/// A size that other parts must match, and the words for where it comes from.
#[derive(Clone, Copy)]
struct Size {
    owner: &'static str,
    count: usize,
    noun: &'static str,
}

impl Size {
    fn of(owner: &'static str, count: usize, noun: &'static str) -> Self {
        Self { owner, count, noun }
    }

    fn check(&self, key: &'static str, unit: &'static str, actual: usize) -> Result<()> {
        if actual == self.count {
            return Ok(());
        }
        let singular = if unit == "entries" {
            "entry"
        } else {
            unit.trim_end_matches('s')
        };
        Err(Error::Shape {
            key,
            unit: if actual == 1 { singular } else { unit },
            expected: self.count,
            actual,
            reason: format!("{} has {}", self.owner, counted(self.count, self.noun)),
        })
    }
}

/// A noise gain, or the identity, and the size of the noise that it takes.
fn gain(
    key: &'static str,
    given: Option<DMatrix<f64>>,
    rows: &Size,
) -> Result<(DMatrix<f64>, Size)> {
    let Some(matrix) = given else {
        return Ok((DMatrix::identity(rows.count, rows.count), *rows));
    };
    usable(key, &matrix)?;
    rows.check(key, "rows", matrix.nrows())?;
    let columns = Size::of(key, matrix.ncols(), "column");
    Ok((matrix, columns))
}

fn covariance(
    key: &'static str,
    given: Option<Covariance>,
    size: &Size,
) -> Result<Option<DMatrix<f64>>> {
    let matrix = match given.map(|covariance| covariance.0) {
        None => return Ok(None),
        Some(Form::Scalar(variance)) => {
            DMatrix::from_diagonal_element(size.count, size.count, variance)
        }
        Some(Form::Diagonal(variances)) => {
            size.check(key, "entries", variances.len())?;
            DMatrix::from_diagonal(&variances.into())
        }
        Some(Form::Matrix(matrix)) => matrix,
    };
    size.check(key, "rows", matrix.nrows())?;
    size.check(key, "columns", matrix.ncols())?;
    finite(key, matrix.as_slice())?;
    let sd = matrix.diagonal().map(|variance| variance.abs().sqrt());
    for (i, j) in (0..size.count).flat_map(|i| (0..i).map(move |j| (i, j))) {
        let (below, above) = (matrix[(i, j)], matrix[(j, i)]);
        if (below - above).abs() > 1e-9 * sd[i] * sd[j] {
            let (i, j) = (i + 1, j + 1);
            let problem = format!(
                "is not symmetric: row {i}, column {j} is {below}, but row {j}, column {i} is {above}"
            );
            return Err(Error::setting(key, problem));
        }
    }
    let matrix = symmetric(&matrix);
    // R has to pass a stricter test, which has the better message.
    if key != "R" && root(&matrix).is_none() {
        let problem = "is not positive semidefinite: it gives some direction a negative variance";
        return Err(Error::setting(key, problem));
    }
    Ok(Some(matrix))
}

fn definite(key: &str, matrix: &DMatrix<f64>) -> Result<()> {
    match root(matrix) {
        Some(factor) if factor.is_square() => Ok(()),
        _ => Err(Error::setting(
            key,
            "is not positive definite: every combination of channels needs a variance above 0",
        )),
    }
}

fn usable(key: &str, matrix: &DMatrix<f64>) -> Result<()> {
    let (rows, columns) = matrix.shape();
    if matrix.is_empty() {
        return Err(Error::setting(key, "is empty"));
    }
    if rows.max(columns) > MAX_STATES {
        let problem = format!("is {rows} by {columns}, but the limit is {MAX_STATES} each way");
        return Err(Error::setting(key, problem));
    }
    finite(key, matrix.as_slice())
}

fn finite(key: &str, values: &[f64]) -> Result<()> {
    match values.iter().find(|value| !value.is_finite()) {
        Some(value) => Err(Error::setting(
            key,
            format!("holds {value}, but every entry must be finite"),
        )),
        None => Ok(()),
    }
}

fn distinct(names: &[String]) -> Result<()> {
    for (i, name) in names.iter().enumerate() {
        if name.is_empty() {
            return Err(Error::setting("states", "holds an empty name"));
        }
        if names[..i].contains(name) {
            return Err(Error::setting("states", format!("names `{name}` twice")));
        }
    }
    Ok(())
}
