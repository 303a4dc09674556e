//! The preset `track`: a path on the earth, whose velocity drifts alike in every direction.

use serde::Deserialize;

use super::{Model, ModelBuilder, Nonlinear};
use crate::{Result, Settings};

#[derive(Deserialize)]
struct Keys {
    #[serde(rename = "Q")]
    process_noise: Option<f64>,
    #[serde(rename = "R")]
    measurement_noise: Option<f64>,
    dt: Option<f64>,
}

pub(super) fn read(keys: &Settings) -> Result<ModelBuilder> {
    let Keys {
        process_noise,
        measurement_noise,
        dt,
    } = keys.parse()?;
    Ok(with(builder(), [process_noise, measurement_noise, dt]))
}

fn builder() -> ModelBuilder {
    let mut builder = Nonlinear::Track
        .builder(
            ["lat", "lon", "speed", "course"].map(String::from).into(),
            2,
            0,
        )
        .continuous();
    builder.timing.unit_step = true;
    builder
}

fn with(mut builder: ModelBuilder, [process, measurement, step]: [Option<f64>; 3]) -> ModelBuilder {
    builder.timing.step = step;
    builder = process
        .into_iter()
        .fold(builder, ModelBuilder::process_noise);
    measurement
        .into_iter()
        .fold(builder, ModelBuilder::measurement_noise)
}

impl Model {
    pub(crate) fn is_track(&self) -> bool {
        self.nonlinear == Some(Nonlinear::Track)
    }

    /// For a track or its linear model: its `Q`, `R` and `dt`.
    fn track_keys(&self) -> [Option<f64>; 3] {
        [
            self.process_noise().map(|q| q[0]),
            self.measurement_noise().map(|r| r[0]),
            self.step(),
        ]
    }

    /// For a track: the linear model of its position and velocity on so many axes, in metres.
    pub(crate) fn in_metres(&self, axes: usize) -> Result<Model> {
        with(Model::polynomial_axes(1, axes), self.track_keys()).build()
    }

    /// For such a model: its track.
    pub(crate) fn to_track(&self) -> Result<Model> {
        with(builder(), self.track_keys()).build()
    }

    /// The lines of a track's file, but for `dt`.
    pub(super) fn track_to_toml(&self) -> String {
        let lines = ["Q", "R"]
            .into_iter()
            .zip(self.track_keys())
            .filter_map(|(key, value)| Some(format!("{key} = {:?}\n", value?)));
        lines.fold("kind = \"track\"\n".into(), |text, line| text + &line)
    }
}
