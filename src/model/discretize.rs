//! The exact discrete model of a continuous one.

use nalgebra::DMatrix;

use super::flow::Flow;
use super::{Model, Timing};
use crate::math::linalg::sandwich;
use crate::{Error, Result};

impl Model {
    /// The discrete model that equals this one at the sampling instants, with the control
    /// inputs held through each step. A discrete model is returned as it is.
    ///
    /// Estimators do this themselves when they are designed.
    ///
    /// ```
    /// use recede::{Model, nalgebra::dmatrix};
    ///
    /// let model = Model::polynomial(1).step(0.5).build()?.discretize()?;
    /// assert_eq!(model.transition(), &dmatrix![1.0, 0.5; 0.0, 1.0]);
    /// # Ok::<(), recede::Error>(())
    /// ```
    pub fn discretize(&self) -> Result<Model> {
        Ok(self.discretize_with_flow()?.0)
    }

    /// The same, and the flow of a continuous model.
    pub(super) fn discretize_with_flow(&self) -> Result<(Model, Option<Flow>)> {
        self.check_linear("this")?;
        if !self.timing.continuous {
            return Ok((self.clone(), None));
        }
        let step = self.timing.resolved_step()?;
        let n = self.states();
        let mut flow = Flow::new(self);
        if !flow.over(step) {
            let problem = format!("= {step} is too long for this model: one step overflows");
            return Err(Error::setting("dt", problem));
        }
        let discrete = Model {
            transition: flow.transition.clone(),
            control: flow.control.clone(),
            process_gain: DMatrix::identity(n, n),
            process_noise: self.process_noise.is_some().then(|| flow.noise.clone()),
            timing: Timing {
                step: Some(step),
                schedule: self.timing.schedule.clone(),
                ..Timing::default()
            },
            ..self.clone()
        };
        Ok((discrete, Some(flow)))
    }

    /// The time from one row to the next where there are no stamps. A discrete model counts in rows.
    pub(crate) fn usual_step(&self) -> Result<f64> {
        if self.timing.continuous {
            self.timing.resolved_step()
        } else {
            Ok(1.0)
        }
    }

    /// The covariance that one step adds to the state if `Q` is this symmetric matrix, which
    /// need not be a covariance.
    pub(crate) fn process_effect(&self, noise: &DMatrix<f64>) -> Result<DMatrix<f64>> {
        let mut model = self.clone();
        model.process_noise = Some(noise.clone());
        let discrete = model.discretize()?;
        Ok(sandwich(
            &discrete.process_gain,
            discrete.process_noise().unwrap_or(noise),
        ))
    }
}

impl Timing {
    pub(super) fn resolved_step(&self) -> Result<f64> {
        let step = (self.step.or(self.unit_step.then_some(1.0))).ok_or_else(|| {
            let problem = "is needed by a continuous model: give it, a sample rate or time stamps";
            Error::setting("dt", problem)
        })?;
        // Sampled a whole number of half turns apart, an oscillator never shows its quadrature.
        let is_hidden = |frequency: &&f64| {
            let half_turns = 2.0 * **frequency * step;
            (half_turns - half_turns.round()).abs() <= 1e-9 * half_turns
        };
        match self.frequencies.iter().find(is_hidden) {
            None => Ok(step),
            Some(frequency) => Err(Error::setting(
                "frequency",
                format!(
                    "or a harmonic of it, {frequency}, is a multiple of half the sample rate {}, \
                     where a sinusoid is unobservable. Check the rate and its unit; \
                     a tone at just half of it is the model A=-1,C=1",
                    (1.0 / step) as f32
                ),
            )),
        }
    }
}
