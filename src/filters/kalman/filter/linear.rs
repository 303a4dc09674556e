//! The stepped filter of a linear model.
//!
//! Like the stage, it holds its covariance as `L D L'` on even steps once the state is known, and as a
//! square root otherwise. An update keeps only its prediction, and its innovation is worked out when read.

use nalgebra::{DMatrix, DVector};

use super::{Innovation, RESERVED_CHANNELS, Snapshot};
use crate::filters::kalman::factored::{UdFilter, WhitenedModel};
use crate::filters::residual;
use crate::math::linalg::sandwich;
use crate::sqrt::{Dynamics, Sensor, SquareRootFilter};
use crate::stage::StepChecker;
use crate::{Model, Result};

#[derive(Clone, Debug)]
pub(super) struct LinearFilter {
    states: usize,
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

impl LinearFilter {
    pub fn new(model: &Model) -> Result<Self> {
        let (n, m, dynamics) = (
            model.states(),
            model.channels(),
            Dynamics::optimal(model, "a filter")?,
        );
        let mut filter = Self {
            states: n,
            step_checker: StepChecker::new(model)?,
            whitened: WhitenedModel::new(&model.discretize()?, &dynamics),
            exact: SquareRootFilter::new(model, dynamics),
            factored: UdFilter::new(n, m),
            form: Form::Undetermined,
            sensor: Sensor::new(RESERVED_CHANNELS, n, n + 1),
            trial: (
                Sensor::new(RESERVED_CHANNELS, n, n + 1),
                Vec::with_capacity(RESERVED_CHANNELS),
            ),
            last: LastUpdate::new(n, m.max(RESERVED_CHANNELS)),
        };
        filter.step_checker.admit(None, 0, 1)?;
        filter.solve();
        Ok(filter)
    }

    #[inline]
    pub fn update(&mut self, values: impl Iterator<Item = f64>) {
        self.last.take(values, false);
        if let (Form::Factored, Some(whitened)) = (self.form, &self.whitened) {
            let last = &mut self.last;
            last.form = Form::Factored;
            let prediction = [&mut last.state[..], &mut last.covariance[..]];
            return self.factored.measure(whitened, &last.values, prediction);
        }
        self.exact.dynamics.sensor_mut().whiten(&self.last.values);
        self.correct();
    }

    /// Returns false, and changes nothing, if the noise is not definite.
    pub fn update_with(
        &mut self,
        measurement: impl Iterator<Item = f64>,
        observation: impl Fn(usize, usize) -> f64,
        noise: impl Fn(usize, usize) -> f64,
    ) -> bool {
        let (sensor, values) = &mut self.trial;
        values.clear();
        values.extend(measurement);
        let (m, n) = (values.len(), self.states);
        if m > sensor.channels() {
            *sensor = Sensor::new(m, n, n + 1);
        }
        for (i, row) in sensor
            .rows_mut()
            .chunks_exact_mut(n + 1)
            .take(m)
            .enumerate()
        {
            (0..n).for_each(|j| row[j] = observation(i, j));
        }
        let own = sensor.noise_mut();
        (0..m).for_each(|j| (0..m).for_each(|i| own[(i, j)] = noise(i, j)));
        let rows = sensor.whiten(values);
        let is_tame = rows
            .chunks_exact(n + 1)
            .all(|row| row[..n].iter().all(WhitenedModel::is_tame));
        if !sensor.is_definite() {
            return false;
        }
        std::mem::swap(sensor, &mut self.sensor);
        self.last.take(values.iter().copied(), true);
        if !is_tame {
            self.use_square_root();
        }
        self.correct();
        true
    }

    #[inline]
    pub fn state(&self) -> Option<&[f64]> {
        match self.form {
            Form::Undetermined => None,
            Form::SquareRoot => Some(self.moments().0),
            Form::Factored => Some(&self.factored.state),
        }
    }

    pub fn covariance(&self) -> Option<DMatrix<f64>> {
        self.form.covariance(self.states, self.moments().1)
    }

    pub fn innovation(&self) -> Option<Innovation> {
        let LastUpdate {
            values,
            state,
            form,
            ..
        } = &self.last;
        let (m, n, sensor) = (
            values.len(),
            state.len(),
            self.last.sensor(&self.sensor, &self.exact.dynamics),
        );
        let observation = DMatrix::from_fn(m, n, |i, j| sensor.observation(i, j));
        let covariance = sandwich(&observation, &form.covariance(n, &self.last.covariance)?)
            + sensor.noise().view((0, 0), (m, m));
        let predicted = observation * DVector::from_column_slice(state);
        let error = DVector::from_fn(m, |i, _| residual(values[i], predicted[i]));
        Some(Innovation::new(error, covariance))
    }

    pub fn set_state(&mut self, state: &[f64], root: &DMatrix<f64>) {
        self.exact
            .segment
            .set_state(state, root.transpose().as_slice());
        self.solve();
    }

    pub fn restart(&mut self) {
        self.exact.restart();
        self.solve();
    }

    pub fn snapshot(&self) -> Snapshot {
        let mut segment = self.exact.segment.clone();
        if self.form == Form::Factored {
            self.factored.clone().hand_back(&mut segment);
        }
        Snapshot::new(
            self.exact.row,
            segment.is_initialised(),
            segment.parts_mut().map(|part| part.to_vec()),
        )
    }

    pub fn restore(&mut self, snapshot: &Snapshot) -> Result<()> {
        let mut segment = self.exact.dynamics.empty();
        if snapshot.is_initialised {
            segment.set_state(&[], &[]);
        }
        snapshot.copy_to(segment.parts_mut())?;
        self.step_checker.admit(None, snapshot.row, 1)?;
        self.exact.restart();
        (self.exact.segment, self.exact.row) = (segment, snapshot.row);
        self.exact.dynamics.look_at(snapshot.row);
        self.solve();
        self.last.clear();
        Ok(())
    }

    #[inline]
    pub fn predict(&mut self, controls: &[f64], time: Option<f64>) -> Result<()> {
        let time = time.filter(|&time| self.step_checker.is_uneven(0.0, time));
        if let Some(whitened) = self.whitened.as_ref().filter(|_| time.is_none()) {
            if self.form == Form::SquareRoot && self.factored.take_over(&mut self.exact.segment) {
                self.form = Form::Factored;
            }
            if self.form == Form::Factored && self.factored.predict(whitened, controls) {
                self.exact.row += 1;
                self.last.clear();
                return Ok(());
            }
        }
        self.predict_square_root(controls, time)
    }

    fn predict_square_root(&mut self, controls: &[f64], time: Option<f64>) -> Result<()> {
        self.step_checker.admit(None, self.exact.row + 1, 1)?;
        self.use_square_root();
        self.exact.dynamics.load_controls(controls);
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

#[derive(Clone, Debug)]
struct LastUpdate {
    values: Vec<f64>,
    has_own_sensor: bool,
    /// The prediction before it.
    form: Form,
    state: Vec<f64>,
    covariance: Vec<f64>,
}

impl LastUpdate {
    fn new(states: usize, channels: usize) -> Self {
        Self {
            values: Vec::with_capacity(channels),
            has_own_sensor: false,
            form: Form::Undetermined,
            state: vec![0.0; states],
            covariance: vec![0.0; 2 * states * states],
        }
    }

    #[inline]
    fn clear(&mut self) {
        self.form = Form::Undetermined;
    }

    #[inline]
    fn take(&mut self, values: impl Iterator<Item = f64>, has_own_sensor: bool) {
        self.values.clear();
        self.values.extend(values);
        (self.form, self.has_own_sensor) = (Form::Undetermined, has_own_sensor);
    }

    fn keep_prediction(&mut self, form: Form, state: &[f64], covariance: &[f64]) {
        self.form = form;
        self.state.copy_from_slice(state);
        self.covariance[..covariance.len()].copy_from_slice(covariance);
    }

    fn sensor<'a>(&self, own: &'a Sensor, dynamics: &'a Dynamics) -> &'a Sensor {
        if self.has_own_sensor {
            own
        } else {
            dynamics.sensor()
        }
    }
}
