//! The exact discrete model of a continuous one.
//!
//! A Taylor series covers a fraction of the step, and doubling covers the rest. Van Loan's block
//! exponential would hold `exp(-A dt)`, which overflows for a stiff model, and a Padé form loses
//! the small entries, such as `dt^5 / 20`, on which a fast-sampled polynomial depends.

use nalgebra::DMatrix;

use super::{Model, Timing};
use crate::linalg::{sandwich, symmetric};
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
        if !self.timing.continuous {
            return Ok(self.clone());
        }
        let step = self.timing.resolved_step()?;
        let n = self.states();
        let density = match &self.process_noise {
            Some(q) => sandwich(&self.process_gain, q),
            None => DMatrix::zeros(n, n),
        };
        let flow =
            Flow::over(step, &self.transition, &self.control, &density).ok_or_else(|| {
                let problem = format!("= {step} is too long for this model: one step overflows");
                Error::setting("dt", problem)
            })?;
        Ok(Model {
            transition: flow.change + DMatrix::identity(n, n),
            control: flow.control,
            process_gain: DMatrix::identity(n, n),
            process_noise: self.process_noise.is_some().then_some(flow.noise),
            timing: Timing {
                step: Some(step),
                ..Timing::default()
            },
            ..self.clone()
        })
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
    fn resolved_step(&self) -> Result<f64> {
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
                     where a sinusoid is unobservable",
                    (1.0 / step) as f32
                ),
            )),
        }
    }
}

/// What a continuous model does over a stretch of time.
struct Flow {
    /// `exp(A t) - I`, which keeps the digits that adding the identity would round away.
    change: DMatrix<f64>,
    control: DMatrix<f64>,
    noise: DMatrix<f64>,
}

impl Flow {
    fn over(time: f64, a: &DMatrix<f64>, b: &DMatrix<f64>, density: &DMatrix<f64>) -> Option<Self> {
        let reach = a.abs().row_sum().max() * time;
        if !reach.is_finite() {
            return None;
        }
        let doublings = (4.0 * reach).log2().ceil().max(0.0) as i32;
        let mut flow = Self::brief(time * 0.5_f64.powi(doublings), a, b, density);
        for _ in 0..doublings {
            flow.double();
        }
        let entries = flow.change.iter().chain(&flow.control).chain(&flow.noise);
        entries.into_iter().all(|x| x.is_finite()).then_some(flow)
    }

    /// Sums the series until a term changes no entry. `|A| time` is at most a quarter.
    fn brief(time: f64, a: &DMatrix<f64>, b: &DMatrix<f64>, density: &DMatrix<f64>) -> Self {
        let a = a * time;
        let mut terms = [a.clone(), b * time, density * time];
        let mut sums = terms.clone();
        for order in 2..2 * a.nrows() + 30 {
            let [change, control, noise] = terms.map(|term| &a * term / order as f64);
            terms = [change, control, &noise + noise.transpose()];
            let before = sums.clone();
            for (sum, term) in sums.iter_mut().zip(&terms) {
                *sum += term;
            }
            if sums == before {
                break;
            }
        }
        let [change, control, noise] = sums;
        Self {
            change,
            control,
            noise: symmetric(&noise),
        }
    }

    fn double(&mut self) {
        let n = self.change.nrows();
        let transition = &self.change + DMatrix::identity(n, n);
        self.noise += sandwich(&transition, &self.noise);
        self.control += &transition * &self.control;
        self.change = &self.change * 2.0 + &self.change * &self.change;
    }
}
