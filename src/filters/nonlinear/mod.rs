//! The estimators of a model that is given as equations. Their kinds stand beside their linear twins.

pub(crate) mod attitude;
mod engine;
mod factors;
mod feed;
mod filter;
mod gate;
mod guarded;
mod horizon;
mod innovations;
mod path;
mod recursion;
mod rows;
mod searcher;
mod sensor;
mod smoother;
mod stage;
mod unscented;

pub(crate) use engine::Sink;
pub(crate) use factors::Factors;
pub(crate) use filter::Filtering;
pub(crate) use guarded::Guarding;
pub(crate) use horizon::MovingHorizon;
pub(crate) use innovations::Innovations;
pub(crate) use recursion::Recursion;
pub(crate) use rows::{Estimate, Row, Rows};
pub(crate) use sensor::{Sensor, Whitener};
pub(crate) use smoother::Smoother;
pub(crate) use stage::design;

use crate::model::Equations;
use crate::{Error, Model, Result};

pub(crate) fn equations_of<'a>(model: &'a Model, user: &str) -> Result<&'a Equations> {
    match model.equations() {
        Some(_) if model.has_schedule() => Err(Error::setting(
            user,
            "needs equations with no schedule; let them take inputs",
        )),
        Some(equations) => Ok(equations),
        None => Err(Error::setting(
            user,
            "does not take this preset; `recede estimate` runs it with no --estimator",
        )),
    }
}
