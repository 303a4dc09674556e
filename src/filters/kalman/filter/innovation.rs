//! The innovation of an update. A step keeps only its prediction, and the rest is worked out when read.

use std::f64::consts::TAU;

use nalgebra::{DMatrix, DVector};

use super::{Filter, Form};
use crate::filters::residual;
use crate::math::linalg::{normalised_square, sandwich};
use crate::sqrt::{Dynamics, Sensor};

/// How a measurement differed from its prediction.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Innovation {
    /// `y - C x⁻`. It is NaN for a missing channel.
    pub error: DVector<f64>,
    /// Its covariance, `C P⁻ C' + R`.
    pub covariance: DMatrix<f64>,
    /// The logarithm of the density of the channels that were present. Summed over the updates, it is
    /// the log likelihood of a record.
    pub log_likelihood: f64,
}

#[derive(Clone, Debug)]
pub(super) struct LastUpdate {
    pub values: Vec<f64>,
    has_own_sensor: bool,
    /// The prediction before it.
    form: Form,
    state: Vec<f64>,
    covariance: Vec<f64>,
}

impl LastUpdate {
    pub fn new(states: usize, channels: usize) -> Self {
        Self {
            values: Vec::with_capacity(channels),
            has_own_sensor: false,
            form: Form::Undetermined,
            state: vec![0.0; states],
            covariance: vec![0.0; 2 * states * states],
        }
    }

    pub fn clear(&mut self) {
        self.form = Form::Undetermined;
    }

    #[inline]
    pub fn take(&mut self, values: impl Iterator<Item = f64>, has_own_sensor: bool) {
        self.values.clear();
        values.for_each(|value| self.values.push(value));
        (self.form, self.has_own_sensor) = (Form::Undetermined, has_own_sensor);
    }

    pub fn keep_prediction(&mut self, form: Form, state: &[f64], covariance: &[f64]) {
        self.form = form;
        self.state.copy_from_slice(state);
        self.covariance[..covariance.len()].copy_from_slice(covariance);
    }

    pub fn sensor<'a>(&self, own: &'a Sensor, dynamics: &'a Dynamics) -> &'a Sensor {
        if self.has_own_sensor {
            own
        } else {
            dynamics.sensor()
        }
    }
}

impl Filter {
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

        let present = Vec::from_iter((0..m).filter(|&i| values[i].is_finite()));
        let mut factor = covariance.select_rows(&present).select_columns(&present);
        let (square, _) = normalised_square(&mut error.select_rows(&present), &mut factor);
        let logarithms: f64 = factor
            .diagonal()
            .iter()
            .map(|root| (TAU * root * root).ln())
            .sum();
        Some(Innovation {
            error,
            covariance,
            log_likelihood: -0.5 * (square + logarithms),
        })
    }
}
