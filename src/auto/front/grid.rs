//! Rows that the input lacks: those of an even grid, and those after its last.

use crate::auto::{Interpolator, Point};
use crate::{Design, Estimator, Model, Port};

/// A time within this share of a step of the grid lies on it.
const NEAR: f64 = 1e-6;
/// The most rows of a grid for each of the input's, and the most rows of a forecast.
const FINEST: f64 = 1e6;
const FARTHEST: u64 = 100_000_000;

/// The times of an even grid, as the rows of one series pass them.
#[derive(Clone, Copy)]
pub struct Grid {
    every: f64,
    next: i64,
}

impl Grid {
    /// For a series whose first row has this time.
    pub fn new(every: f64, first: f64) -> Self {
        Self {
            every,
            next: (first / every - NEAR).ceil() as i64,
        }
    }

    /// Those before the time of a row. A later row may have the same time.
    pub fn before(&mut self, time: f64) -> impl Iterator<Item = f64> + use<> {
        self.until(time, -NEAR, 0)
    }

    /// Those up to the time of the last row, and so many `more`.
    pub fn rest(&mut self, time: f64, more: u64) -> impl Iterator<Item = f64> + use<> {
        self.until(time, NEAR, more)
    }

    fn until(&mut self, time: f64, margin: f64, more: u64) -> impl Iterator<Item = f64> + use<> {
        let every = self.every;
        let end = ((time / every + margin).floor() as i64)
            .saturating_add(1)
            .max(self.next)
            .saturating_add_unsigned(more);
        (std::mem::replace(&mut self.next, end)..end).map(move |point| {
            match (point as f64 - time / every).abs() <= NEAR {
                true => time,
                false => point as f64 * every,
            }
        })
    }
}

/// Refuses a grid or a forecast that rows with this usual `step` cannot give.
pub fn check_grid(
    every: Option<f64>,
    forecast: Option<u64>,
    step: f64,
    is_continuous: bool,
) -> Result<(), String> {
    match every.map(|every| every / step) {
        Some(rows) if !(rows.is_finite() && rows * FINEST >= 1.0) => Err(format!(
            "the step must be above 0, and no finer than a millionth of the input's {step}"
        )),
        Some(rows) if !is_continuous && (rows.round() / rows - 1.0).abs() > 1e-6 => Err(format!(
            "a discrete model has estimates only at whole steps of {step}; a continuous one has them anywhere"
        )),
        _ if forecast > Some(FARTHEST) => Err(format!("a forecast has up to {FARTHEST} rows")),
        _ => Ok(()),
    }
}

/// That of an estimator with this model and this design, or why it has none.
pub fn interpolator(
    estimator: &Estimator,
    model: &Model,
    design: &Design,
) -> Result<Interpolator, String> {
    let stage = design.stage::<f64>();
    match stage
        .ports()
        .output(Port::OUTPUT)
        .is_ok_and(|port| port.labels() == model.state_names())
    {
        true => estimator
            .interpolator(model)
            .map_err(|error| error.to_string()),
        false => Err("this estimator does not give the state of its model".into()),
    }
}

/// The values of a point on one of an estimator's ports.
pub fn values_on(port: &str, point: &Point) -> Vec<f64> {
    match port {
        Port::OUTPUT => point.state.as_slice().into(),
        Port::SD => point
            .covariance
            .diagonal()
            .iter()
            .map(|variance| variance.sqrt())
            .collect(),
        Port::FITTED => point.fitted[0].as_slice().into(),
        Port::FITTED_SD => point.fitted[1].as_slice().into(),
        _ => Vec::new(),
    }
}

/// A discrete model counts in its own steps, which are the rows.
pub fn own_time(interpolator: &Interpolator, time: f64, step: f64) -> f64 {
    let model = interpolator.model();
    if model.is_continuous() {
        time
    } else {
        time / step * model.step().unwrap_or(1.0)
    }
}
