//! The class `Filter`. It is all compiled, since a layer of Python would cost more than a step does.

use numpy::{PyArray1, PyArray2};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyType};
use recede::Ukf;
use recede::nalgebra::DVectorView;

use crate::arrays::{from_matrix, to_matrix, to_vector};
use crate::described::table;
use crate::messages::Outcome;
use crate::model::Model;

/// A Kalman filter that is stepped by hand, for a model that has Q and R.
///
/// It starts at the time of the first sample. With no P0 it needs no guess, and
/// `state` is None until the samples determine one. On equations it is the
/// extended filter. `unscented` makes it the unscented one: True, or a dict of
/// `alpha`, `beta` and `kappa`. A step that is refused changes nothing.
///
/// >>> f = recede.Filter("polynomial:order=1,Q=0.1,R=4")
/// >>> f.update(10.0)                     # a position
/// >>> f.update(3.0, C=[0, 1], R=0.01)    # a speed, from another sensor
/// >>> f.predict(dt=0.5)
/// >>> f.state.round(9)
/// array([11.5,  3. ])
#[pyclass(module = "recede")]
pub struct Filter {
    inner: recede::Filter,
    /// The model that it was made for.
    #[pyo3(get)]
    model: Model,
    unscented: Option<toml::Table>,
    measurement: Vec<f64>,
    control: Vec<f64>,
}

fn view(values: &[f64]) -> DVectorView<'_, f64> {
    DVectorView::from_slice(values, values.len())
}

/// What pickle needs: the class, the arguments that make one, and its snapshot.
type Pickled<'py> = (
    Bound<'py, PyType>,
    (Model, Option<Bound<'py, PyDict>>),
    String,
);

#[pymethods]
#[expect(non_snake_case, reason = "matrices have the letters of a model file")]
impl Filter {
    #[new]
    #[pyo3(signature = (model, unscented = None))]
    fn new(model: &Bound<'_, PyAny>, unscented: Option<&Bound<'_, PyAny>>) -> Outcome<Self> {
        // A fit stands for its model.
        let model = Model::new(
            Some(model.getattr_opt("model")?.as_ref().unwrap_or(model)),
            None,
        )?;
        let unscented = match unscented.map(|given| (given.cast::<PyDict>(), given)) {
            Some((Ok(keys), _)) => Some(table(keys, 0)?),
            Some((_, flag)) => flag.extract::<bool>()?.then(toml::Table::new),
            None => None,
        };
        let inner = match &unscented {
            Some(keys) => recede::Filter::unscented(
                &model.inner,
                &keys
                    .clone()
                    .try_into::<recede::Settings>()?
                    .parse::<Ukf>()?,
            ),
            None => recede::Filter::new(&model.inner),
        }?;
        Ok(Self {
            inner,
            model,
            unscented,
            measurement: Vec::new(),
            control: Vec::new(),
        })
    }

    /// Moves on by one step, or a continuous model by `dt`, under the control inputs `u`.
    #[pyo3(signature = (u = None, *, dt = None))]
    fn predict(&mut self, u: Option<&Bound<'_, PyAny>>, dt: Option<f64>) -> Outcome<()> {
        self.control.clear();
        u.map(|u| to_vector(u, &mut self.control)).transpose()?;
        Ok(match dt {
            Some(time) => self.inner.predict_by_with(time, &view(&self.control)),
            None => self.inner.predict_with(&view(&self.control)),
        }?)
    }

    /// Takes in the measurement `y`. An entry that is NaN is missing, and None is all missing.
    ///
    /// `C` and `R` are those of another sensor. `u` is for equations whose
    /// measurements use the control inputs.
    #[pyo3(signature = (y, *, C = None, R = None, u = None))]
    fn update(
        &mut self,
        y: &Bound<'_, PyAny>,
        C: Option<&Bound<'_, PyAny>>,
        R: Option<&Bound<'_, PyAny>>,
        u: Option<&Bound<'_, PyAny>>,
    ) -> Outcome<()> {
        let model = &self.model.inner;
        let observation = C.map(|given| to_matrix(given, None)).transpose()?;
        match y.is_none() {
            true => {
                self.measurement = vec![
                    f64::NAN;
                    observation
                        .as_ref()
                        .map_or(model.channels(), |matrix| matrix.nrows())
                ]
            }
            false => to_vector(y, &mut self.measurement)?,
        }
        let y = view(&self.measurement);
        Ok(match (observation, R, u) {
            (None, None, None) => self.inner.update(&y),
            (None, None, Some(u)) => {
                to_vector(u, &mut self.control)?;
                self.inner.update_with_control(&y, &view(&self.control))
            }
            (Some(observation), Some(noise), None) => {
                self.inner
                    .update_with(&y, &observation, &to_matrix(noise, Some(y.len()))?)
            }
            (None, Some(noise), None) if model.is_linear() => {
                self.inner
                    .update_with(&y, model.observation(), &to_matrix(noise, Some(y.len()))?)
            }
            (.., Some(_)) => Err(recede::Error::setting(
                "u",
                "is for the model's own measurements, and so goes with neither C nor R",
            )),
            (None, ..) => Err(recede::Error::setting(
                "R",
                "needs C too, since this model has no matrices",
            )),
            (Some(_), ..) => Err(recede::Error::setting("C", "needs the R of its sensor too")),
        }?)
    }

    /// A copy of the estimate, once the samples determine it.
    #[getter]
    fn state<'py>(&self, py: Python<'py>) -> Option<Bound<'py, PyArray1<f64>>> {
        self.inner
            .state()
            .map(|state| PyArray1::from_slice(py, state.as_slice()))
    }

    /// The covariance of that estimate's error.
    #[getter]
    fn covariance<'py>(&self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyArray2<f64>>>> {
        self.inner
            .covariance()
            .map(|matrix| from_matrix(py, &matrix))
            .transpose()
    }

    /// The last measurement less its prediction, if the state was determined before it.
    ///
    /// >>> f = recede.Filter("A=1,C=1,Q=0,R=1,x0=5,P0=3")
    /// >>> f.update(7.0)
    /// >>> f.innovation, f.innovation_covariance.round(9)
    /// (array([2.]), array([[4.]]))
    #[getter]
    fn innovation<'py>(&self, py: Python<'py>) -> Option<Bound<'py, PyArray1<f64>>> {
        self.inner
            .innovation()
            .map(|innovation| PyArray1::from_slice(py, innovation.error.as_slice()))
    }

    /// The covariance of that innovation.
    #[getter]
    fn innovation_covariance<'py>(
        &self,
        py: Python<'py>,
    ) -> PyResult<Option<Bound<'py, PyArray2<f64>>>> {
        self.inner
            .innovation()
            .map(|innovation| from_matrix(py, &innovation.covariance))
            .transpose()
    }

    /// The logarithm of that innovation's density.
    #[getter]
    fn log_likelihood(&self) -> Option<f64> {
        self.inner
            .innovation()
            .map(|innovation| innovation.log_likelihood)
    }

    /// Sets the estimate, and the covariance of its error: a matrix, its diagonal, or one variance for all.
    fn set_state(
        &mut self,
        state: &Bound<'_, PyAny>,
        covariance: &Bound<'_, PyAny>,
    ) -> Outcome<()> {
        let mut values = Vec::new();
        to_vector(state, &mut values)?;
        Ok(self.inner.set_state(
            &view(&values),
            &to_matrix(covariance, Some(self.model.inner.states()))?,
        )?)
    }

    /// Forgets the state, which the next samples determine afresh. Equations go back to x0 and P0.
    fn restart(&mut self) {
        self.inner.restart();
    }

    fn __reduce__<'py>(&self, py: Python<'py>) -> Outcome<Pickled<'py>> {
        let keys = |keys: &toml::Table| {
            let numbers = keys.iter().map(|(key, value)| {
                (
                    key,
                    value
                        .as_float()
                        .or(value.as_integer().map(|whole| whole as f64)),
                )
            });
            pyo3::types::IntoPyDict::into_py_dict(numbers, py)
        };
        let arguments = (
            self.model.clone(),
            self.unscented.as_ref().map(keys).transpose()?,
        );
        Ok((
            py.get_type::<Self>(),
            arguments,
            toml::to_string(&self.inner.snapshot())?,
        ))
    }

    fn __setstate__(&mut self, snapshot: &str) -> Outcome<()> {
        Ok(self.inner.restore(&toml::from_str(snapshot)?)?)
    }
}
