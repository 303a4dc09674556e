//! The keys that linear models and equations share.

use nalgebra::DVector;
use serde::Deserialize;
use toml::Value;

use super::{Covariance, ModelBuilder};
use crate::base::values::{flat, matrix, number};
use crate::{Error, Result};

#[derive(Deserialize)]
pub(super) struct Common {
    #[serde(rename = "Q")]
    process_noise: Option<Value>,
    #[serde(rename = "R")]
    measurement_noise: Option<Value>,
    x0: Option<Value>,
    #[serde(rename = "P0")]
    initial_covariance: Option<Value>,
    dt: Option<f64>,
    states: Option<Vec<String>>,
}

impl Common {
    pub fn apply(self, mut builder: ModelBuilder) -> Result<ModelBuilder> {
        if let Some(q) = &self.process_noise {
            builder = builder.process_noise(covariance("Q", q)?);
        }
        if let Some(r) = &self.measurement_noise {
            builder = builder.measurement_noise(covariance("R", r)?);
        }
        if let Some(x0) = &self.x0 {
            let entries = flat(x0).ok_or_else(|| Error::setting("x0", "must be a list of numbers"));
            builder = builder.initial_state(DVector::from_vec(entries?));
        }
        if let Some(p0) = &self.initial_covariance {
            builder = builder.initial_covariance(covariance("P0", p0)?);
        }
        if let Some(dt) = self.dt {
            builder = builder.step(dt);
        }
        if let Some(names) = self.states {
            builder = builder.state_names(names);
        }
        Ok(builder)
    }
}

fn covariance(key: &str, value: &Value) -> Result<Covariance> {
    match (number(value), flat(value)) {
        (Some(variance), _) => Ok(variance.into()),
        (_, Some(variances)) => Ok(variances.into()),
        _ => matrix(key, value).map(Into::into),
    }
}
