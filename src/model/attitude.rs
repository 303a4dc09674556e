//! The preset `attitude`: the orientation of an inertial sensor.

use serde::Deserialize;
use toml::Value;

use super::{Attitude, Model, ModelBuilder, Nonlinear};
use crate::base::values::{above_zero, number};
use crate::{Error, Result, Settings};

const RATES: [(&str, f64); 2] = [("rad/s", 1.0), ("deg/s", std::f64::consts::PI / 180.0)];
const FORCES: [(&str, f64); 3] = [("m/s2", 1.0), ("g", 9.80665), ("mg", 0.009_806_65)];

#[derive(Deserialize)]
struct Keys {
    axes: Option<usize>,
    gyroscope: Option<Value>,
    accelerometer: Option<Value>,
    #[serde(default)]
    euler: bool,
    dt: Option<f64>,
}

fn unit(key: &str, value: Option<Value>, units: &[(&str, f64)]) -> Result<f64> {
    let Some(value) = value else { return Ok(1.0) };
    let named = units.iter().find(|(name, _)| value.as_str() == Some(name));
    let names = || Vec::from_iter(units.iter().map(|(name, _)| *name)).join(", ");
    let size = named.map(|(_, size)| *size).or(number(&value));
    above_zero(
        key,
        size.ok_or_else(|| {
            Error::setting(
                key,
                format!(
                    "must be one of {}, or the size of a unit in {}",
                    names(),
                    units[0].0
                ),
            )
        })?,
    )
}

pub(super) fn read(keys: &Settings) -> Result<ModelBuilder> {
    let Keys {
        axes,
        gyroscope,
        accelerometer,
        euler,
        dt,
    } = keys.parse()?;
    if let Some(axes) = axes.filter(|axes| ![6, 9].contains(axes)) {
        return Err(Error::setting(
            "axes",
            format!("must be 6 or 9, not {axes}"),
        ));
    }
    let (gyroscope, accelerometer) = (
        unit("gyroscope", gyroscope, &RATES)?,
        unit("accelerometer", accelerometer, &FORCES)?,
    );
    Ok(Attitude {
        axes,
        gyroscope,
        accelerometer,
        euler,
    }
    .builder(dt))
}

impl Attitude {
    fn builder(self, step: Option<f64>) -> ModelBuilder {
        let names = [
            "qw", "qx", "qy", "qz", "bias_x", "bias_y", "bias_z", "roll", "pitch", "yaw",
        ];
        let (names, channels) = (
            names.into_iter().take(if self.euler { 10 } else { 7 }),
            self.axes.unwrap_or(9),
        );
        // Its filter has its own noise, so there is nothing to fit.
        let mut builder = Nonlinear::Attitude(self)
            .builder(names.map(String::from).collect(), channels, 0)
            .process_noise(0.0)
            .measurement_noise(1.0)
            .continuous();
        builder.timing.step = step;
        builder
    }

    /// The lines of its file, but for `dt`.
    pub(super) fn to_toml(&self) -> String {
        let Self {
            gyroscope,
            accelerometer,
            euler,
            ..
        } = self;
        let axes = self
            .axes
            .map(|axes| format!("axes = {axes}\n"))
            .unwrap_or_default();
        format!(
            "kind = \"attitude\"\n{axes}gyroscope = {gyroscope:?}\naccelerometer = {accelerometer:?}\neuler = {euler}\n"
        )
    }
}

impl Model {
    /// The same model for another number of channels, if it can do with those, as `attitude` can with six.
    pub fn for_channels(&self, channels: usize) -> Option<Model> {
        match &self.nonlinear {
            Some(Nonlinear::Attitude(keys)) if keys.axes.unwrap_or(6) == channels => Attitude {
                axes: Some(channels),
                ..keys.clone()
            }
            .builder(self.step())
            .build()
            .ok(),
            _ => None,
        }
    }
}
