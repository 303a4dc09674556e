//! Continuous models of common signals, so that nobody has to write their matrices.

use std::f64::consts::TAU;

use nalgebra::{DMatrix, dmatrix};

use super::{MAX_STATES, Model, ModelBuilder};
use crate::Error;
use crate::math::linalg::{block_diagonal, side_by_side};

impl Model {
    /// A trend: a value and its first `order` derivatives, the last of which drifts with
    /// density `Q`. Order 0 is a level, 1 has a rate, and 2 has an acceleration.
    ///
    /// It steps by 1 unless it is given a step. The states are `value`, `rate`, `acceleration`,
    /// `jerk`, `derivative4`, and so on.
    pub fn polynomial(order: usize) -> ModelBuilder {
        Self::polynomial_axes(order, 1)
    }

    /// A [`polynomial`](Self::polynomial) on each of several axes, which are its channels.
    ///
    /// `Q` and `R` have a row for each axis. The states go axis by axis: `value_0`, `rate_0`,
    /// `value_1`, `rate_1`.
    pub fn polynomial_axes(order: usize, axes: usize) -> ModelBuilder {
        let n = order.saturating_add(1);
        if let Some(refusal) = refuse_count("axes", axes, n.saturating_mul(axes)) {
            return refusal;
        }
        let on_each_axis = |rows: usize, columns: usize, is_one: &dyn Fn(usize, usize) -> bool| {
            let block = DMatrix::from_fn(rows, columns, |i, j| f64::from(is_one(i, j)));
            block_diagonal(&vec![block; axes])
        };
        let name = |state: usize| {
            let known = ["value", "rate", "acceleration", "jerk"].get(state % n);
            let name =
                known.map_or_else(|| format!("derivative{}", state % n), |&name| name.into());
            match axes {
                1 => name,
                _ => format!("{name}_{}", state / n),
            }
        };
        let integrators = on_each_axis(n, n, &|i, j| j == i + 1);
        let mut builder = Self::builder(integrators, on_each_axis(1, n, &|_, j| j == 0))
            .process_gain(on_each_axis(n, 1, &|i, _| i == order))
            .state_names((0..n * axes).map(name))
            .continuous();
        builder.timing.unit_step = true;
        builder
    }

    /// A real periodic signal: `frequency` and its multiples up to `harmonics` times it.
    ///
    /// Each harmonic has two states, `in_phase` and `quadrature`, numbered from `_1` if there
    /// are several. The first is its present value, and their norm is its amplitude. `Q` is the
    /// density with which each state drifts.
    pub fn sinusoid(frequency: f64, harmonics: usize) -> ModelBuilder {
        if let Some(refusal) = refuse_count("harmonics", harmonics, harmonics.saturating_mul(2)) {
            return refusal;
        }
        if !(frequency.is_finite() && frequency > 0.0) {
            let problem = format!("must be above 0, not {frequency}");
            return ModelBuilder::refused(Error::setting("frequency", problem));
        }
        let frequencies: Vec<f64> = (1..=harmonics).map(|h| h as f64 * frequency).collect();
        let oscillators: Vec<_> = frequencies.iter().map(|f| rotation(-f)).collect();
        let names = (1..=harmonics).flat_map(|h| {
            ["in_phase", "quadrature"].map(|name| match harmonics {
                1 => name.into(),
                _ => format!("{name}_{h}"),
            })
        });
        let observation = side_by_side(&vec![dmatrix![1.0, 0.0]; harmonics]);
        let mut builder = Self::builder(block_diagonal(&oscillators), observation)
            .state_names(names)
            .continuous();
        builder.timing.frequencies = frequencies;
        builder.timing.highest = harmonics as f64 * frequency;
        builder
    }

    /// A complex exponential for IQ samples, at a `frequency` that may be zero or negative.
    ///
    /// Its two channels are I and Q, and its states are `re` and `im`.
    pub fn tone(frequency: f64) -> ModelBuilder {
        if !frequency.is_finite() {
            let problem = format!("must be finite, not {frequency}");
            return ModelBuilder::refused(Error::setting("frequency", problem));
        }
        let mut builder = Self::builder(rotation(frequency), DMatrix::identity(2, 2))
            .state_names(["re", "im"])
            .continuous();
        builder.timing.highest = frequency.abs();
        builder
    }
}

/// The derivative's matrix of a point that circles anticlockwise.
fn rotation(frequency: f64) -> DMatrix<f64> {
    dmatrix![0.0, -TAU * frequency; TAU * frequency, 0.0]
}

fn refuse_count(key: &str, count: usize, states: usize) -> Option<ModelBuilder> {
    let error = match states {
        _ if count == 0 => Error::setting(key, "must be at least 1"),
        ..=MAX_STATES => return None,
        _ => Error::setting(
            "the model",
            format!("would have {states} states, but the limit is {MAX_STATES}"),
        ),
    };
    Some(ModelBuilder::refused(error))
}
