//! The class `Model`.

use std::sync::Arc;

use anyhow::{Context, Result, anyhow};
use numpy::{PyArray1, PyArray2};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyType};
use recede::nalgebra::DMatrix;

use crate::arrays::from_matrix;
use crate::described::{Description, table};
use crate::messages::Outcome;

/// A state-space model: matrices, equations, or a preset.
///
/// `description` is the inline form, the path or the text of a model file, or
/// another model. Keywords are the keys of a model file, and replace those of
/// the description. A model never changes.
///
/// >>> recede.Model("polynomial:order=1", Q=1e-4, R=0.01).state_names
/// ['value', 'rate']
/// >>> recede.Model(A=[[1, 1], [0, 1]], C=[1, 0], Q=np.eye(2), R=4).R
/// array([[4.]])
/// >>> pendulum = recede.Model(
/// ...     continuous=True,
/// ...     dynamics={"angle": "speed", "speed": "-9.81 * sin(angle)"},
/// ...     measurements={"x": "sin(angle)"},
/// ...     P0=1, Q={"speed": 0.01}, R=1e-4,
/// ... )
/// >>> pendulum.channel_names, pendulum.is_linear
/// (['x'], False)
#[pyclass(frozen, from_py_object, module = "recede")]
#[derive(Clone)]
pub struct Model {
    pub inner: Arc<recede::Model>,
    /// What it was made from. A preset with no `dt` differs from its matrices in taking any step without a word.
    keys: Option<Arc<toml::Table>>,
}

impl From<recede::Model> for Model {
    fn from(model: recede::Model) -> Self {
        Arc::new(model).into()
    }
}

impl From<Arc<recede::Model>> for Model {
    fn from(inner: Arc<recede::Model>) -> Self {
        Self { inner, keys: None }
    }
}

impl Model {
    fn text(&self) -> String {
        self.keys
            .as_ref()
            .map_or_else(|| self.inner.to_toml(), |keys| format!("{keys}\n"))
    }

    fn read(description: Description) -> Result<Self> {
        let model = match &description.toml {
            Some(text) => recede::Model::from_toml(text),
            None => recede::Model::from_settings(&description.settings()?),
        };
        Ok(Self {
            inner: Arc::new(model.context(description.name)?),
            keys: Some(Arc::new(description.keys)),
        })
    }

    fn linear<'py>(
        &self,
        py: Python<'py>,
        matrix: &DMatrix<f64>,
    ) -> PyResult<Option<Bound<'py, PyArray2<f64>>>> {
        optional(py, Some(matrix).filter(|_| self.inner.is_linear()))
    }
}

fn optional<'py>(
    py: Python<'py>,
    matrix: Option<&DMatrix<f64>>,
) -> PyResult<Option<Bound<'py, PyArray2<f64>>>> {
    matrix
        .filter(|matrix| !matrix.is_empty())
        .map(|matrix| from_matrix(py, matrix))
        .transpose()
}

#[pymethods]
#[expect(non_snake_case, reason = "matrices have the letters of a model file")]
impl Model {
    #[new]
    #[pyo3(signature = (description = None, /, **keys))]
    pub fn new(
        description: Option<&Bound<'_, PyAny>>,
        keys: Option<&Bound<'_, PyDict>>,
    ) -> Outcome<Self> {
        let other = description.and_then(|given| given.extract::<Self>().ok());
        let mut description = match (other, description, keys) {
            (Some(other), _, None) => return Ok(other),
            (Some(other), ..) => Description::of_toml("model".into(), other.text())?,
            (None, Some(given), _) => Description::of("model", given)?,
            (None, None, Some(keys)) => Description::of("model", keys)?,
            (None, None, None) => {
                return Err(anyhow!(
                    "a model needs a description or keys, such as Model(\"polynomial:order=1\")"
                )
                .into());
            }
        };
        if let Some(keys) = keys {
            description.keys.extend(table(keys, 0)?);
            description.toml = None;
        }
        Ok(Self::read(description)?)
    }

    /// The names of its states.
    #[getter]
    fn state_names(&self) -> &[String] {
        self.inner.state_names()
    }

    /// The columns that it measures, if it names them.
    #[getter]
    fn channel_names(&self) -> &[String] {
        self.inner.channel_names()
    }

    /// The columns of its control inputs, if it names them.
    #[getter]
    fn input_names(&self) -> &[String] {
        self.inner.control_names()
    }

    /// How many values it measures in a row.
    #[getter]
    fn channels(&self) -> usize {
        self.inner.channels()
    }

    /// How many control inputs it has.
    #[getter]
    fn inputs(&self) -> usize {
        self.inner.controls()
    }

    /// Whether it is matrices.
    #[getter]
    fn is_linear(&self) -> bool {
        self.inner.is_linear()
    }

    /// Whether it gives derivatives, and so follows any steps of time.
    #[getter]
    fn is_continuous(&self) -> bool {
        self.inner.is_continuous()
    }

    /// The time from one row to the next, if it has one.
    #[getter]
    fn dt(&self) -> Option<f64> {
        self.inner.step()
    }

    /// The transition of a linear model. In continuous time it gives the derivative.
    #[getter]
    fn A<'py>(&self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyArray2<f64>>>> {
        self.linear(py, self.inner.transition())
    }

    /// The gain of its control inputs, if it is linear and has any.
    #[getter]
    fn B<'py>(&self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyArray2<f64>>>> {
        self.linear(py, self.inner.control())
    }

    /// The observation of a linear model.
    #[getter]
    fn C<'py>(&self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyArray2<f64>>>> {
        self.linear(py, self.inner.observation())
    }

    /// The gain of the measurement noise of a linear model.
    #[getter]
    fn D<'py>(&self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyArray2<f64>>>> {
        self.linear(py, self.inner.measurement_gain())
    }

    /// The gain of the process noise of a linear model.
    #[getter]
    fn G<'py>(&self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyArray2<f64>>>> {
        self.linear(py, self.inner.process_gain())
    }

    /// The covariance of the process noise, or in continuous time its density.
    #[getter]
    fn Q<'py>(&self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyArray2<f64>>>> {
        optional(py, self.inner.process_noise())
    }

    /// The covariance of the measurement noise.
    #[getter]
    fn R<'py>(&self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyArray2<f64>>>> {
        optional(py, self.inner.measurement_noise())
    }

    /// The first state.
    #[getter]
    fn x0<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray1<f64>> {
        PyArray1::from_slice(py, self.inner.initial_state().as_slice())
    }

    /// The covariance of its error, unless nothing is assumed of it.
    #[getter]
    fn P0<'py>(&self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyArray2<f64>>>> {
        optional(py, self.inner.initial_covariance())
    }

    /// The same linear model in discrete time, over its `dt`.
    ///
    /// >>> recede.Model("polynomial:order=1", dt=0.5).discretize().A
    /// array([[1. , 0.5],
    ///        [0. , 1. ]])
    fn discretize(&self) -> Outcome<Self> {
        Ok(self.inner.discretize()?.into())
    }

    /// The text of a model file, which the command reads too.
    ///
    /// >>> model = recede.Model(A=0.9, C=1, Q=1, R=2)
    /// >>> recede.Model(model.to_toml()) == model
    /// True
    fn to_toml(&self) -> String {
        self.inner.to_toml()
    }

    fn __eq__(&self, other: &Self) -> bool {
        self.inner == other.inner || self.to_toml() == other.to_toml()
    }

    fn __repr__(&self) -> String {
        let noise = |name: &str, matrix: Option<&DMatrix<f64>>| match matrix {
            Some(matrix) if matrix.len() == 1 => {
                format!("{name} = {}", recede::auto::front::words::brief(matrix[0]))
            }
            Some(_) => format!("with {name}"),
            None => format!("no {name}"),
        };
        let (states, q, r) = (
            self.inner.state_names().join(", "),
            noise("Q", self.inner.process_noise()),
            noise("R", self.inner.measurement_noise()),
        );
        recede_io::escaped(&format!(
            "<recede.Model of {states}; {} channel(s); {q}; {r}>",
            self.inner.channels()
        ))
    }

    fn __reduce__<'py>(&self, py: Python<'py>) -> (Bound<'py, PyType>, (String,)) {
        (py.get_type::<Self>(), (self.text(),))
    }
}
