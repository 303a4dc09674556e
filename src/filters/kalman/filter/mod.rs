//! The Kalman filter that its user steps by hand, on the engine of the stage.
//!
//! Like the stage, it holds its covariance as `L D L'` on even steps once the state is known, and as a
//! square root otherwise.

mod innovation;
mod snapshot;

use nalgebra::{DMatrix, DVectorView, Dim, Matrix, RawStorage, Vector};

pub use innovation::Innovation;
use innovation::LastUpdate;
pub use snapshot::Snapshot;

use super::factored::{UdFilter, WhitenedModel};
use crate::base::error::counted;
use crate::math::linalg::root;
use crate::sqrt::{Dynamics, Sensor, SquareRootFilter};
use crate::stage::StepChecker;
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
#[derive(Clone, Debug)]
pub struct Filter {
    model: Model,
    step_checker: StepChecker,
    exact: SquareRootFilter,
    /// The factored form, unless the model has a schedule or extreme sizes.
    whitened: Option<WhitenedModel>,
    factored: UdFilter,
    form: Form,
    /// The `C` and the `R` of the last update that brought its own.
    sensor: Sensor,
    /// The same and the values of the next, until they have been checked.
    trial: (Sensor, Vec<f64>),
    last: LastUpdate,
    controls: Vec<f64>,
}

/// Where the estimate is held.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Form {
    /// In `exact`, where the samples do not yet determine it.
    Undetermined,
    SquareRoot,
    Factored,
}

impl Form {
    /// The covariance of `n` states, given row by row as a root or as `L` and `D` in one triangle.
    fn covariance(self, n: usize, entries: &[f64]) -> Option<DMatrix<f64>> {
        let root = match self {
            Self::Undetermined => return None,
            Self::SquareRoot => DMatrix::from_row_slice(n, 2 * n, entries),
            Self::Factored => DMatrix::from_fn(n, n, |i, j| match i.cmp(&j) {
                std::cmp::Ordering::Less => 0.0,
                std::cmp::Ordering::Equal => entries[j * n + j].sqrt(),
                std::cmp::Ordering::Greater => entries[i * n + j] * entries[j * n + j].sqrt(),
            }),
        };
        Some(&root * root.transpose())
    }
}

impl Filter {
    /// A filter for a model that has `Q` and `R`. Other sensors may see what its `C` does not.
    pub fn new(model: &Model) -> Result<Self> {
        let (n, m, dynamics) = (
            model.states(),
            model.channels(),
            Dynamics::optimal(model, "a filter")?,
        );
        let mut filter = Self {
            model: model.clone(),
            step_checker: StepChecker::new(model)?,
            whitened: WhitenedModel::new(&model.discretize()?, &dynamics),
            exact: SquareRootFilter::new(model, dynamics),
            factored: UdFilter::new(n, 1),
            form: Form::Undetermined,
            sensor: Sensor::new(RESERVED_CHANNELS, n, n + 1),
            trial: (
                Sensor::new(RESERVED_CHANNELS, n, n + 1),
                Vec::with_capacity(RESERVED_CHANNELS),
            ),
            last: LastUpdate::new(n, m.max(RESERVED_CHANNELS)),
            controls: vec![0.0; model.controls()],
        };
        filter.step_checker.admit(None, 0, 1)?;
        filter.solve();
        Ok(filter)
    }

    /// The model that it was made for.
    pub fn model(&self) -> &Model {
        &self.model
    }

    /// Moves on by one step of a model with no `B`.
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

    /// Moves a continuous model with no `B` on by any time.
    pub fn predict_by(&mut self, time: f64) -> Result<()> {
        self.check_controls(0)?;
        self.step(self.uneven(time)?)
    }

    /// Moves a continuous model on by any time, through which these control inputs are held.
    pub fn predict_by_with<D: Dim>(
        &mut self,
        time: f64,
        control: &Vector<f64, D, impl RawStorage<f64, D>>,
    ) -> Result<()> {
        self.take_controls(control)?;
        self.step(self.uneven(time)?)
    }

    /// Takes in a measurement of the model's channels. An entry that is NaN or infinite is missing.
    pub fn update<M: Dim>(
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
        self.last.take(measurement.iter().copied(), false);
        self.exact.dynamics.sensor_mut().whiten(&self.last.values);
        self.correct();
        Ok(())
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
        let (sensor, values) = &mut self.trial;
        if m > sensor.channels() {
            *sensor = Sensor::new(m, n, n + 1);
        }
        for (i, row) in sensor
            .rows_mut()
            .chunks_exact_mut(n + 1)
            .take(m)
            .enumerate()
        {
            (0..n).for_each(|j| row[j] = observation[(i, j)]);
        }
        let own = sensor.noise_mut();
        (0..m).for_each(|j| (0..m).for_each(|i| own[(i, j)] = noise[(i, j)]));
        values.clear();
        values.extend(measurement.iter());
        let rows = sensor.whiten(values);
        let is_tame = rows
            .chunks_exact(n + 1)
            .all(|row| row[..n].iter().all(WhitenedModel::is_tame));
        if !(is_symmetric && sensor.is_definite()) {
            return Err(Error::setting(
                "R",
                "must be finite, symmetric and positive definite",
            ));
        }
        std::mem::swap(sensor, &mut self.sensor);
        self.last.take(values.iter().copied(), true);
        if !is_tame {
            self.use_square_root();
        }
        self.correct();
        Ok(())
    }

    /// The estimate of the state, once the samples determine it.
    pub fn state(&self) -> Option<DVectorView<'_, f64>> {
        (self.form != Form::Undetermined).then(|| self.moments().0.into())
    }

    /// The covariance of that estimate's error.
    pub fn covariance(&self) -> Option<DMatrix<f64>> {
        self.form.covariance(self.model.states(), self.moments().1)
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
        self.exact
            .segment
            .set_state(&state, root.transpose().as_slice());
        self.solve();
        Ok(())
    }

    /// Forgets the state, which the next samples then determine afresh.
    pub fn restart(&mut self) {
        self.exact.restart();
        self.solve();
    }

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

    /// The time, unless it is the usual step.
    fn uneven(&self, time: f64) -> Result<Option<f64>> {
        if !self.model.is_continuous() {
            return Err(Error::setting("a time step", "needs a continuous model"));
        } else if !(0.0..=f64::MAX).contains(&time) {
            return Err(Error::setting(
                "a time step",
                format!("must be 0 or more, not {time}"),
            ));
        }
        Ok(self.step_checker.is_uneven(0.0, time).then_some(time))
    }

    fn step(&mut self, time: Option<f64>) -> Result<()> {
        if let Some(whitened) = self.whitened.as_ref().filter(|_| time.is_none()) {
            if self.form == Form::SquareRoot && self.factored.take_over(&mut self.exact.segment) {
                self.form = Form::Factored;
            }
            if self.form == Form::Factored && self.factored.predict(whitened, &self.controls) {
                self.exact.row += 1;
                self.last.clear();
                return Ok(());
            }
        }
        self.step_checker.admit(None, self.exact.row + 1, 1)?;
        self.use_square_root();
        self.exact.dynamics.load_controls(&self.controls);
        self.exact.predict(time);
        self.solve();
        self.last.clear();
        Ok(())
    }

    /// Applies the measurements that have just been whitened.
    fn correct(&mut self) {
        let (state, covariance) = moments(self.form, &self.factored, &self.exact);
        self.last.keep_prediction(self.form, state, covariance);
        let rows = self
            .last
            .sensor(&self.sensor, &self.exact.dynamics)
            .whitened();
        match self
            .whitened
            .as_ref()
            .filter(|_| self.form == Form::Factored)
        {
            Some(whitened) => self.factored.update(whitened, rows),
            None => {
                self.exact.segment.update(rows);
                self.solve();
            }
        }
    }

    fn use_square_root(&mut self) {
        if self.form == Form::Factored {
            self.factored.hand_back(&mut self.exact.segment);
            self.solve();
        }
    }

    /// Takes the estimate from the square-root form.
    fn solve(&mut self) {
        self.form = self
            .exact
            .estimate()
            .0
            .map_or(Form::Undetermined, |_| Form::SquareRoot);
    }

    fn moments(&self) -> (&[f64], &[f64]) {
        moments(self.form, &self.factored, &self.exact)
    }
}

/// The state, and its covariance as that form holds it.
fn moments<'a>(
    form: Form,
    factored: &'a UdFilter,
    exact: &'a SquareRootFilter,
) -> (&'a [f64], &'a [f64]) {
    match (form, exact.last_estimate()) {
        (Form::Factored, _) => (&factored.state, &factored.factors),
        (_, estimate) => (&estimate.state, &estimate.covariance_root),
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
