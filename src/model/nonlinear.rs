//! What a model can say and do if it is not linear.

use std::f64::consts::TAU;
use std::sync::{Arc, LazyLock};

use nalgebra::DMatrix;

use super::equations::Equations;
use super::{Model, ModelBuilder, Nonlinear};
use crate::math::linalg::sandwich;
use crate::{Error, Result};

static TRACK_CHANNELS: LazyLock<[String; 2]> = LazyLock::new(|| ["lat", "lon"].map(String::from));

impl Equations {
    pub(super) fn builder(self) -> ModelBuilder {
        let states = Vec::from_iter(self.formulas.dynamics.iter().map(|(name, _)| name.clone()));
        let (channels, inputs) = (self.channels.len(), self.formulas.inputs.len());
        Nonlinear::Equations(Arc::new(self)).builder(states, channels, inputs)
    }
}

impl Nonlinear {
    /// A model of these sizes, whose matrices are zero.
    pub(super) fn builder(
        self,
        states: Vec<String>,
        channels: usize,
        inputs: usize,
    ) -> ModelBuilder {
        let n = states.len();
        let builder = Model::builder(DMatrix::zeros(n, n), DMatrix::zeros(channels, n));
        let mut builder = builder
            .control(DMatrix::zeros(n, inputs))
            .state_names(states);
        builder.nonlinear = Some(self);
        builder
    }
}

impl Model {
    /// Whether its matrices are the whole of it. Otherwise it needs a nonlinear estimator, such as [`Ekf`](crate::Ekf).
    pub fn is_linear(&self) -> bool {
        self.nonlinear.is_none()
    }

    /// For equations and for `track`: the name of each channel, which is that of its column. Other models have none.
    pub fn channel_names(&self) -> &[String] {
        match &self.nonlinear {
            Some(Nonlinear::Equations(equations)) => &equations.channels,
            Some(Nonlinear::Track) => &*TRACK_CHANNELS,
            _ => &[],
        }
    }

    /// The same for the control inputs.
    pub fn control_names(&self) -> &[String] {
        self.equations()
            .map_or(&[], |equations| &equations.formulas.inputs)
    }

    /// The period of the state or the channel of this name, if it is an angle.
    pub fn period(&self, name: &str) -> Option<f64> {
        match self.nonlinear.as_ref()? {
            Nonlinear::Equations(equations) => equations
                .formulas
                .angles
                .iter()
                .any(|angle| angle == name)
                .then_some(TAU),
            Nonlinear::Attitude(_) => ["roll", "yaw"].contains(&name).then_some(TAU),
            Nonlinear::Track => ["lon", "course"].contains(&name).then_some(360.0),
        }
    }

    pub(crate) fn equations(&self) -> Option<&Equations> {
        match &self.nonlinear {
            Some(Nonlinear::Equations(equations)) => Some(equations),
            _ => None,
        }
    }

    /// A copy, with other values for some parameters of its equations.
    pub(crate) fn with_parameters(&self, values: &[(&str, f64)]) -> Result<ModelBuilder> {
        let mut builder = self.to_builder();
        if let Some(equations) = self.equations().filter(|_| !values.is_empty()) {
            let mut formulas = equations.formulas.clone();
            for (name, own) in &mut formulas.parameters {
                *own = values
                    .iter()
                    .find(|(other, _)| other == name)
                    .map_or(*own, |(_, value)| *value);
            }
            builder.nonlinear = Some(Nonlinear::Equations(Arc::new(formulas.compile()?)));
        }
        Ok(builder)
    }

    /// The text of its file, unless it is linear.
    pub(super) fn nonlinear_toml(&self) -> Option<String> {
        let step = self
            .step()
            .map(|step| format!("dt = {step:?}\n"))
            .unwrap_or_default();
        Some(match self.nonlinear.as_ref()? {
            Nonlinear::Equations(equations) => step + &equations.to_toml(self),
            Nonlinear::Attitude(keys) => keys.to_toml() + &step,
            Nonlinear::Track => self.track_to_toml() + &step,
        })
    }

    pub(crate) fn check_linear(&self, user: &str) -> Result<()> {
        match self.is_linear() {
            true => Ok(()),
            false => Err(Error::setting(
                user,
                format!(
                    "needs a linear model, and this one is not{}",
                    if self.equations().is_some() {
                        "; equations run with ekf, ukf, rts and mhe"
                    } else {
                        ""
                    }
                ),
            )),
        }
    }

    /// `G Q G'` and `D R D'`, each if it is known.
    pub(crate) fn effective_noise(&self) -> (Option<DMatrix<f64>>, Option<DMatrix<f64>>) {
        (
            self.process_noise()
                .map(|q| sandwich(&self.process_gain, q)),
            self.measurement_noise()
                .map(|r| sandwich(&self.measurement_gain, r)),
        )
    }

    /// Puts the Jacobians of any equations at `x0` into `A` and `C`.
    pub(super) fn linearised(mut self) -> Self {
        if let Some(Nonlinear::Equations(equations)) = &self.nonlinear {
            let inputs = vec![0.0; self.control.ncols()];
            let parts = [
                (&equations.dynamics, &mut self.transition),
                (&equations.measurements, &mut self.observation),
            ];
            for (tape, matrix) in parts {
                tape.clone().linearise(
                    self.initial_state.as_slice(),
                    &inputs,
                    &mut [],
                    matrix.as_mut_slice(),
                );
                matrix
                    .iter_mut()
                    .filter(|entry| !entry.is_finite())
                    .for_each(|entry| *entry = 0.0);
            }
        }
        self
    }
}
