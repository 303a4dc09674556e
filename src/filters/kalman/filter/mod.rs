//! The Kalman filter that its user steps by hand, on the engines of the stages. This file checks what it is given.

mod innovation;
mod linear;
mod nonlinear;
mod snapshot;

use nalgebra::{DMatrix, DVectorView, Dim, Matrix, RawStorage, Vector};

pub use innovation::Innovation;
use linear::LinearFilter;
use nonlinear::NonlinearFilter;
pub use snapshot::Snapshot;

use super::Ukf;
use crate::base::error::counted;
use crate::math::linalg::root;
use crate::{Error, Model, Result};

/// An update with its own `C` allocates only when it has more channels than this.
const RESERVED_CHANNELS: usize = 12;

/// A Kalman filter with `predict` and `update`, on nalgebra's vectors and matrices of fixed or
/// dynamic size. A step allocates nothing, and one that is refused changes nothing.
///
/// ```
/// use recede::nalgebra::{matrix, vector};
/// use recede::{Filter, Model};
///
/// let model = Model::polynomial(1).process_noise(0.1).measurement_noise(4.0).build()?;
/// let mut filter = Filter::new(&model)?;
///
/// filter.update(&vector![10.0])?; // a position
/// filter.update_with(&vector![3.0], &matrix![0.0, 1.0], &matrix![0.01])?; // a speed
/// filter.predict_by(0.5)?;
/// assert!((filter.state().unwrap()[0] - 11.5).abs() < 1e-12);
/// # Ok::<(), recede::Error>(())
/// ```
///
/// It starts at the time of the first sample, from the model's `x0` and `P0`. With no `P0` it needs no
/// guess, and has no state until the samples determine one. An update, and then a prediction and an
/// update for each later sample, give the rows of [`Kalman`](crate::Kalman).
///
/// On equations it is the extended filter, or the [unscented](Self::unscented) one, and gives the rows of
/// [`Ekf`](crate::Ekf) or [`Ukf`]. Those need `P0`. Where a formula has no value, they have no state until a later
/// prediction has succeeded.
#[derive(Clone, Debug)]
pub struct Filter {
    model: Model,
    core: Core,
    controls: Vec<f64>,
}

#[derive(Clone, Debug)]
enum Core {
    Linear(Box<LinearFilter>),
    Nonlinear(Box<NonlinearFilter>),
}

/// Calls what both cores have.
macro_rules! either {
    ($core:expr, $filter:ident => $call:expr) => {
        match $core {
            Core::Linear($filter) => $call,
            Core::Nonlinear($filter) => $call,
        }
    };
}

impl Filter {
    /// A filter for a model that has `Q` and `R`. Other sensors may see what its `C` does not.
    pub fn new(model: &Model) -> Result<Self> {
        Self::with_spread(model, None)
    }

    /// The unscented filter with these settings. On a linear model that is the same filter.
    pub fn unscented(model: &Model, settings: &Ukf) -> Result<Self> {
        Self::with_spread(model, settings.spread())
    }

    fn with_spread(model: &Model, spread: Option<[f64; 3]>) -> Result<Self> {
        let core = match model.is_linear() {
            true => Core::Linear(Box::new(LinearFilter::new(model)?)),
            false => Core::Nonlinear(Box::new(NonlinearFilter::new(model, spread)?)),
        };
        Ok(Self {
            model: model.clone(),
            core,
            controls: vec![0.0; model.controls()],
        })
    }

    /// The model that it was made for.
    pub fn model(&self) -> &Model {
        &self.model
    }

    /// Moves on by one step of a model with no inputs.
    #[inline]
    pub fn predict(&mut self) -> Result<()> {
        self.check_controls(0)?;
        self.step(None)
    }

    /// Moves on by one step, under these control inputs.
    pub fn predict_with<D: Dim>(
        &mut self,
        control: &Vector<f64, D, impl RawStorage<f64, D>>,
    ) -> Result<()> {
        self.take_controls(control)?;
        self.step(None)
    }

    /// Moves a continuous model with no inputs on by any time.
    pub fn predict_by(&mut self, time: f64) -> Result<()> {
        self.check_controls(0)?;
        self.step(Some(time))
    }

    /// Moves a continuous model on by any time, through which these control inputs are held.
    pub fn predict_by_with<D: Dim>(
        &mut self,
        time: f64,
        control: &Vector<f64, D, impl RawStorage<f64, D>>,
    ) -> Result<()> {
        self.take_controls(control)?;
        self.step(Some(time))
    }

    /// Takes in a measurement of the model's channels. An entry that is NaN or infinite is missing.
    pub fn update<M: Dim>(
        &mut self,
        measurement: &Vector<f64, M, impl RawStorage<f64, M>>,
    ) -> Result<()> {
        if self
            .model
            .equations()
            .is_some_and(|equations| equations.measurements.uses_inputs())
        {
            return Err(Error::setting(
                "u",
                "is used by the model's measurements; call update_with_control",
            ));
        }
        self.correct(measurement)
    }

    /// The same, for equations whose measurements use the control inputs of their instant.
    pub fn update_with_control<M: Dim, D: Dim>(
        &mut self,
        measurement: &Vector<f64, M, impl RawStorage<f64, M>>,
        control: &Vector<f64, D, impl RawStorage<f64, D>>,
    ) -> Result<()> {
        self.take_controls(control)?;
        self.correct(measurement)
    }

    /// Takes in a measurement from another sensor, which has this `C` and this `R`.
    pub fn update_with<M: Dim, N: Dim>(
        &mut self,
        measurement: &Vector<f64, M, impl RawStorage<f64, M>>,
        observation: &Matrix<f64, M, N, impl RawStorage<f64, M, N>>,
        noise: &Matrix<f64, M, M, impl RawStorage<f64, M, M>>,
    ) -> Result<()> {
        let (m, n) = (measurement.len(), self.model.states());
        check_size("C", "rows", observation.nrows(), m, "y", "channel")?;
        check_size("C", "columns", observation.ncols(), n, "the model", "state")?;
        check_size("R", "rows", noise.nrows(), m, "y", "channel")?;
        check_size("R", "columns", noise.ncols(), m, "y", "channel")?;
        if !observation.iter().all(|entry| entry.is_finite()) {
            return Err(Error::setting("C", "must be finite"));
        }
        let is_even = |i: usize, j: usize| {
            (noise[(i, j)] - noise[(j, i)]).abs() <= 1e-9 * (noise[(i, i)] + noise[(j, j)])
        };
        let is_symmetric = (0..m).all(|i| (0..=i).all(|j| is_even(i, j)));
        let (values, entry, noise) = (
            measurement.iter().copied(),
            |i, j| observation[(i, j)],
            |i, j| noise[(i, j)],
        );
        match is_symmetric
            && either!(&mut self.core, filter => filter.update_with(values, entry, noise))
        {
            true => Ok(()),
            false => Err(Error::setting(
                "R",
                "must be finite, symmetric and positive definite",
            )),
        }
    }

    /// The estimate of the state, once the samples determine it.
    #[inline]
    pub fn state(&self) -> Option<DVectorView<'_, f64>> {
        either!(&self.core, filter => filter.state()).map(Into::into)
    }

    /// The covariance of that estimate's error.
    pub fn covariance(&self) -> Option<DMatrix<f64>> {
        either!(&self.core, filter => filter.covariance())
    }

    /// The innovation of the update that was just made, if the state was determined before it.
    ///
    /// ```
    /// use recede::{Filter, nalgebra::vector};
    ///
    /// let mut filter = Filter::new(&"A=1,C=1,Q=0,R=1,x0=5,P0=3".parse()?)?;
    /// filter.update(&vector![7.0])?;
    /// let innovation = filter.innovation().unwrap();
    /// assert_eq!((innovation.error[0], innovation.covariance[0].round()), (2.0, 4.0));
    /// # Ok::<(), recede::Error>(())
    /// ```
    pub fn innovation(&self) -> Option<Innovation> {
        either!(&self.core, filter => filter.innovation())
    }

    /// Sets the estimate, and the covariance of its error. That may be singular.
    pub fn set_state<N: Dim>(
        &mut self,
        state: &Vector<f64, N, impl RawStorage<f64, N>>,
        covariance: &Matrix<f64, N, N, impl RawStorage<f64, N, N>>,
    ) -> Result<()> {
        let n = self.model.states();
        check_size("x", "entries", state.len(), n, "the model", "state")?;
        check_size("P", "rows", covariance.nrows(), n, "the model", "state")?;
        check_size("P", "columns", covariance.ncols(), n, "the model", "state")?;
        let (state, covariance) = (
            Vec::from_iter(state.iter().copied()),
            DMatrix::from_iterator(n, n, covariance.iter().copied()),
        );
        if !state.iter().all(|entry| entry.is_finite()) {
            return Err(Error::setting("x", "must be finite"));
        }
        let is_symmetric =
            (&covariance - covariance.transpose()).amax() <= 1e-9 * covariance.amax();
        let root = root(&covariance).filter(|_| is_symmetric);
        let root = root.ok_or_else(|| {
            Error::setting("P", "must be finite, symmetric and positive semidefinite")
        })?;
        either!(&mut self.core, filter => filter.set_state(&state, &root));
        Ok(())
    }

    /// Forgets the state, which the next samples then determine afresh. On equations it goes back to `x0` and `P0`.
    pub fn restart(&mut self) {
        either!(&mut self.core, filter => filter.restart());
    }

    /// What it knows now, also before the state is determined.
    pub fn snapshot(&self) -> Snapshot {
        either!(&self.core, filter => filter.snapshot())
    }

    /// Goes on from a snapshot of a filter with as many states.
    pub fn restore(&mut self, snapshot: &Snapshot) -> Result<()> {
        either!(&mut self.core, filter => filter.restore(snapshot))
    }

    #[inline]
    fn check_controls(&self, count: usize) -> Result<()> {
        check_size(
            "u",
            "entries",
            count,
            self.controls.len(),
            "the model",
            "control input",
        )
    }

    fn take_controls<D: Dim>(
        &mut self,
        control: &Vector<f64, D, impl RawStorage<f64, D>>,
    ) -> Result<()> {
        self.check_controls(control.len())?;
        if !control.iter().all(|input| input.is_finite()) {
            return Err(Error::setting(
                "u",
                "must be finite, since the state cannot be followed without it",
            ));
        }
        self.controls
            .iter_mut()
            .zip(control.iter())
            .for_each(|(own, input)| *own = *input);
        Ok(())
    }

    /// With no `time`, that is the usual step.
    #[inline]
    fn step(&mut self, time: Option<f64>) -> Result<()> {
        if time.is_some() && !self.model.is_continuous() {
            return Err(Error::setting("a time step", "needs a continuous model"));
        } else if let Some(time) = time.filter(|time| !(0.0..=f64::MAX).contains(time)) {
            return Err(Error::setting(
                "a time step",
                format!("must be 0 or more, not {time}"),
            ));
        }
        either!(&mut self.core, filter => filter.predict(&self.controls, time))
    }

    fn correct<M: Dim>(
        &mut self,
        measurement: &Vector<f64, M, impl RawStorage<f64, M>>,
    ) -> Result<()> {
        check_size(
            "y",
            "entries",
            measurement.len(),
            self.model.channels(),
            "the model",
            "channel",
        )?;
        match &mut self.core {
            Core::Linear(filter) => filter.update((0..measurement.len()).map(|i| measurement[i])),
            Core::Nonlinear(filter) => filter.update(measurement.iter().copied(), &self.controls),
        }
        Ok(())
    }
}

/// Refuses a `key` with another number of `unit` than its `owner` has of `noun`.
#[inline]
fn check_size(
    key: &'static str,
    unit: &'static str,
    actual: usize,
    expected: usize,
    owner: &str,
    noun: &str,
) -> Result<()> {
    match actual == expected {
        true => Ok(()),
        false => Err(Error::Shape {
            key,
            unit,
            expected,
            actual,
            reason: format!("{owner} has {}", counted(expected, noun)),
        }),
    }
}
