//! The model of a signal that is the sum of several others.

use nalgebra::{DMatrix, DVector};

use super::{MAX_STATES, Model, Timing};
use crate::base::error::counted;
use crate::math::linalg::{block_diagonal, sandwich, side_by_side};
use crate::{Error, Result};

impl Model {
    /// The model whose measurement is the sum of the parts' measurements.
    ///
    /// States and control inputs follow one another in the order of the parts, and a repeated
    /// state name gains its part's number. Measurement noises add, so give `R` to one part. If
    /// some parts have `Q`, the others do not drift. Continuous parts beside a discrete one are
    /// discretised at its step.
    ///
    /// ```
    /// use recede::Model;
    ///
    /// let parts = [Model::polynomial(1).build()?, Model::sinusoid(50.0, 1).build()?];
    /// let model = Model::sum(&parts)?;
    /// assert_eq!(model.state_names(), ["value", "rate", "in_phase", "quadrature"]);
    /// # Ok::<(), recede::Error>(())
    /// ```
    pub fn sum(parts: &[Model]) -> Result<Model> {
        let timing = match parts {
            [] => return Err(refusal("needs at least one part".into())),
            [only] => return Ok(only.clone()),
            _ => common_timing(parts)?,
        };
        check_sizes(parts)?;
        parts
            .iter()
            .try_for_each(|part| part.check_constant("a sum of models"))?;
        let parts = &parts
            .iter()
            .map(|part| {
                let mut part = part.clone();
                part.timing.step = timing.step;
                if timing.continuous {
                    Ok(part)
                } else {
                    part.discretize()
                }
            })
            .collect::<Result<Vec<_>>>()?;
        let each =
            |pick: &dyn Fn(&Model) -> DMatrix<f64>| parts.iter().map(pick).collect::<Vec<_>>();

        let mut sum = Model::builder(
            block_diagonal(&each(&|part| part.transition.clone())),
            side_by_side(&each(&|part| part.observation.clone())),
        )
        .control(block_diagonal(&each(&|part| part.control.clone())))
        .process_gain(block_diagonal(&each(&|part| part.process_gain.clone())))
        .initial_state(DVector::from_vec(
            (parts.iter().flat_map(|part| &part.initial_state).copied()).collect(),
        ))
        .state_names(distinct_names(parts));
        sum.timing = timing;

        if parts.iter().any(|part| part.process_noise.is_some()) {
            sum = sum.process_noise(block_diagonal(&each(&|part| {
                let size = part.process_gain.ncols();
                (part.process_noise.clone()).unwrap_or_else(|| DMatrix::zeros(size, size))
            })));
        }
        let measurement_noises = parts
            .iter()
            .filter_map(|part| Some(sandwich(&part.measurement_gain, part.measurement_noise()?)));
        if let Some(total) = measurement_noises.reduce(|total, noise| total + noise) {
            sum = sum.measurement_noise(total);
        }
        let priors: Vec<_> =
            (parts.iter().filter_map(Model::initial_covariance).cloned()).collect();
        match priors.len() {
            0 => sum.build(),
            all if all == parts.len() => sum.initial_covariance(block_diagonal(&priors)).build(),
            _ => Err(refusal("needs P0 in every part or in none".into())),
        }
    }
}

fn refusal(problem: String) -> Error {
    Error::setting("a sum of models", problem)
}

fn check_sizes(parts: &[Model]) -> Result<()> {
    let channels = parts[0].channels();
    if let Some(odd) = parts.iter().position(|part| part.channels() != channels) {
        return Err(refusal(format!(
            "needs equal measurements, but part 1 has {} and part {} has {}",
            counted(channels, "channel"),
            odd + 1,
            parts[odd].channels()
        )));
    }
    match parts.iter().map(Model::states).sum() {
        ..=MAX_STATES => Ok(()),
        states => Err(refusal(format!(
            "would have {states} states, but the limit is {MAX_STATES}"
        ))),
    }
}

fn common_timing(parts: &[Model]) -> Result<Timing> {
    let mut steps = parts.iter().filter_map(Model::step);
    let step = steps.next();
    if let Some((first, other)) = step.zip(steps.find(|&other| Some(other) != step)) {
        return Err(refusal(format!(
            "needs one dt, but its parts have {first} and {other}"
        )));
    }
    let timings = || parts.iter().map(|part| &part.timing);
    Ok(Timing {
        continuous: timings().all(|timing| timing.continuous),
        step,
        unit_step: timings().all(|timing| timing.unit_step),
        frequencies: timings().flat_map(|t| &t.frequencies).copied().collect(),
        highest: timings().map(|timing| timing.highest).fold(0.0, f64::max),
        schedule: None,
    })
}

fn distinct_names(parts: &[Model]) -> Vec<String> {
    let mut names: Vec<String> = Vec::new();
    for (index, part) in parts.iter().enumerate() {
        for name in &part.state_names {
            let mut name = name.clone();
            while names.contains(&name) {
                name = format!("{name}_{}", index + 1);
            }
            names.push(name);
        }
    }
    names
}
