//! Models from text: the keys of a model file, which the inline form shares.

use std::str::FromStr;

use nalgebra::DMatrix;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use toml::Value;

use super::common::Common;
use super::{Model, ModelBuilder, attitude, equations, track};
use crate::base::document::locate;
use crate::base::settings::keys_of;
use crate::base::values::{Entries, flat, matrix, within};
use crate::{Error, Result, Settings};

/// Reads the keys of one kind of model.
type Reader = fn(&Settings) -> Result<ModelBuilder>;

const PRESETS: [(&str, Reader); 9] = [
    ("polynomial", read::<Polynomial>),
    ("sinusoid", read::<Sinusoid>),
    ("tone", read::<Tone>),
    ("attitude", attitude::read),
    ("track", track::read),
    ("f404", read::<Engine>),
    ("oscillation", read::<Oscillation>),
    ("target", read::<Target>),
    ("sensors", read::<Sensors>),
];

impl Model {
    /// Reads a model's keys: matrices, equations, or a preset's `kind` and its own keys.
    pub fn from_settings(settings: &Settings) -> Result<Model> {
        let (kind, keys) = settings.split_kind()?;
        let reader = match kind {
            None if equations::is_described(&keys) => equations::read,
            None => read::<Matrices>,
            Some(kind) => match PRESETS.iter().find(|(name, _)| *name == kind) {
                Some((_, reader)) => *reader,
                None => {
                    return Err(Error::unknown(
                        "model",
                        &kind,
                        &PRESETS.map(|(name, _)| name),
                    ));
                }
            },
        };
        reader(&keys)?.build()
    }

    /// Reads the text of a model file.
    pub fn from_toml(text: &str) -> Result<Model> {
        Self::from_settings(&Settings::from_toml(text)?).map_err(|error| locate(error, text))
    }

    /// The text of a model file that reads back as the same matrices, exactly.
    ///
    /// ```
    /// use recede::Model;
    ///
    /// let model: Model = "A=[[1,0.1],[0,1]],C=[1,0],G=[0,1],Q=1e-20,R=0.3".parse()?;
    /// assert_eq!(Model::from_toml(&model.to_toml())?, model);
    /// # Ok::<(), recede::Error>(())
    /// ```
    pub fn to_toml(&self) -> String {
        if let Some(text) = self.nonlinear_toml() {
            return text;
        }
        let start = &self.initial_state;
        let matrices = [
            ("A", Some(&self.transition)),
            ("B", Some(&self.control).filter(|b| !b.is_empty())),
            ("C", Some(&self.observation)),
            ("D", unless_identity(&self.measurement_gain)),
            ("G", unless_identity(&self.process_gain)),
            ("Q", self.process_noise()),
            ("R", self.measurement_noise()),
            ("P0", self.initial_covariance()),
        ];
        let mut text = format!("states = {}\n", Value::from(self.state_names.clone()));
        if self.timing.continuous {
            text += "continuous = true\n";
        }
        if let Some(step) = self.timing.step.or(self.timing.unit_step.then_some(1.0)) {
            text += &format!("dt = {step:?}\n");
        }
        for (key, matrix) in matrices {
            text.extend(matrix.map(|matrix| format!("{key} = {:#}\n", Entries::from(matrix))));
        }
        if start.iter().any(|&entry| entry != 0.0) {
            text += &format!("x0 = {:?}\n", start.as_slice());
        }
        text
    }

    /// A copy with a new `Q`, `R` or both.
    pub(crate) fn retuned(&self, settings: &Settings) -> Result<Model> {
        settings.allow_only(&["Q", "R"])?;
        settings.pick::<Common>()?.apply(self.to_builder())?.build()
    }
}

fn unless_identity(gain: &DMatrix<f64>) -> Option<&DMatrix<f64>> {
    (!(gain.is_square() && gain.is_identity(0.0))).then_some(gain)
}

/// Reads the inline form, such as `polynomial:order=2,Q=1e-4,R=0.01`.
impl FromStr for Model {
    type Err = Error;

    fn from_str(text: &str) -> Result<Model> {
        Self::from_settings(&text.parse()?)
    }
}

/// The keys that give a model its matrices.
trait Structure: DeserializeOwned {
    fn builder(self) -> Result<ModelBuilder>;
}

fn read<S: Structure>(keys: &Settings) -> Result<ModelBuilder> {
    keys.allow_only(&[keys_of::<S>(), keys_of::<Common>()].concat())?;
    keys.pick::<Common>()?.apply(keys.pick::<S>()?.builder()?)
}

#[derive(Deserialize)]
#[serde(rename_all = "UPPERCASE")]
struct Matrices {
    a: Value,
    b: Option<Value>,
    c: Value,
    d: Option<Value>,
    g: Option<Value>,
    #[serde(default, rename = "continuous")]
    continuous: bool,
}

impl Structure for Matrices {
    fn builder(self) -> Result<ModelBuilder> {
        // A flat list is a row of C or D, and a column of B or G.
        let column = |key: &str, value: &Value| match flat(value) {
            Some(entries) => Ok(DMatrix::from_vec(entries.len(), 1, entries)),
            None => matrix(key, value),
        };
        let mut builder = Model::builder(matrix("A", &self.a)?, matrix("C", &self.c)?);
        if let Some(b) = &self.b {
            builder = builder.control(column("B", b)?);
        }
        if let Some(g) = &self.g {
            builder = builder.process_gain(column("G", g)?);
        }
        if let Some(d) = &self.d {
            builder = builder.measurement_gain(matrix("D", d)?);
        }
        builder.timing.continuous = self.continuous;
        Ok(builder)
    }
}

#[derive(Deserialize)]
struct Polynomial {
    order: usize,
    axes: Option<usize>,
}

impl Structure for Polynomial {
    fn builder(self) -> Result<ModelBuilder> {
        Ok(Model::polynomial_axes(self.order, self.axes.unwrap_or(1)))
    }
}

#[derive(Deserialize)]
struct Sinusoid {
    frequency: f64,
    harmonics: Option<usize>,
}

impl Structure for Sinusoid {
    fn builder(self) -> Result<ModelBuilder> {
        Ok(Model::sinusoid(self.frequency, self.harmonics.unwrap_or(1)))
    }
}

#[derive(Deserialize)]
struct Tone {
    frequency: f64,
}

impl Structure for Tone {
    fn builder(self) -> Result<ModelBuilder> {
        Ok(Model::tone(self.frequency))
    }
}

#[derive(Deserialize)]
struct Engine {
    #[serde(default)]
    delta: f64,
}

impl Structure for Engine {
    fn builder(self) -> Result<ModelBuilder> {
        Ok(Model::f404(self.delta))
    }
}

#[derive(Deserialize)]
struct Oscillation {
    #[serde(default)]
    delta: f64,
}

impl Structure for Oscillation {
    fn builder(self) -> Result<ModelBuilder> {
        Ok(Model::oscillation(self.delta))
    }
}

#[derive(Deserialize)]
struct Target {}

impl Structure for Target {
    fn builder(self) -> Result<ModelBuilder> {
        Ok(Model::target())
    }
}

#[derive(Deserialize)]
struct Sensors {
    model: usize,
}

impl Structure for Sensors {
    fn builder(self) -> Result<ModelBuilder> {
        Ok(Model::sensors(within("model", self.model, 1..=2)? == 2))
    }
}
