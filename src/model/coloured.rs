//! Models with coloured noise, rewritten as models with white noise. They are the two examples
//! of Shin, Thien and Kim, (3) to (11).

use nalgebra::DMatrix;

use super::{MAX_STATES, Model, Timing};
use crate::base::values::within;
use crate::math::linalg::{root, sandwich, side_by_side};
use crate::{Error, Result};

impl Model {
    /// The discrete model in which each process noise is autoregressive:
    /// `η[k] = a₁ η[k-1] + a₂ η[k-2] + ... + w[k]`, where `Q` is the covariance of `w`.
    ///
    /// The new states, `noise0`, `noise0_lag1` and so on, follow the old. `x0` and `P0` are
    /// dropped. A continuous model holds `η` through each step, and `w` has covariance `Q / dt`.
    ///
    /// ```
    /// use recede::{Model, nalgebra::dmatrix};
    ///
    /// let white: Model = "A=[[0.9]],C=[[1]],Q=1,R=1".parse()?;
    /// let coloured = white.with_autoregressive_noise(&[0.5, 0.2])?;
    /// assert_eq!(coloured.transition(), &dmatrix![0.9, 1.0, 0.0; 0.0, 0.5, 0.2; 0.0, 1.0, 0.0]);
    /// # Ok::<(), recede::Error>(())
    /// ```
    pub fn with_autoregressive_noise(&self, coefficients: &[f64]) -> Result<Model> {
        self.check_constant("coloured noise")?;
        let (n, p, r) = (self.states(), self.controls(), self.process_gain.ncols());
        let most = (MAX_STATES - n) / r;
        let order = within("the autoregressive order", coefficients.len(), 1..=most)?;
        let mut held = self.clone();
        held.control = side_by_side(&[self.control.clone(), self.process_gain.clone()]);
        let held = held.discretize()?;

        let size = n + order * r;
        let mut transition = held.transition.resize(size, size, 0.0);
        transition
            .view_mut((0, n), (n, r))
            .copy_from(&held.control.columns(p, r));
        for (lag, &coefficient) in coefficients.iter().enumerate() {
            transition
                .view_mut((n, n + lag * r), (r, r))
                .fill_diagonal(coefficient);
        }
        transition.view_range_mut(n + r.., n..).fill_diagonal(1.0);
        let name = |state: usize| match state / r {
            0 => format!("noise{}", state % r),
            lag => format!("noise{}_lag{lag}", state % r),
        };
        let mut model = Model::builder(transition, held.observation.resize_horizontally(size, 0.0))
            .control(held.control.resize(size, p, 0.0))
            .process_gain(DMatrix::from_fn(size, r, |i, j| f64::from(i == n + j)))
            .measurement_gain(held.measurement_gain)
            .state_names(held.state_names.into_iter().chain((0..order * r).map(name)))
            .build()?;
        let step = held.timing.step.filter(|_| self.is_continuous());
        model.process_noise = self.process_noise().map(|q| q / step.unwrap_or(1.0));
        model.measurement_noise = held.measurement_noise;
        model.timing = held.timing;
        Ok(model)
    }

    /// The discrete model that has white noise if this one's measurement noise is coloured:
    /// `y = C x + η`, with `η[k+1] = Ψ η[k] + D v[k]`. It needs `Q` and `R`.
    ///
    /// Its measurement is `z[k] = y[k+1] - Ψ y[k] - C B u[k]`. The noise of `z` holds the process
    /// noise, and feeding `z` back takes that correlation out. So its control inputs are `u`
    /// and then `z`. The key `colour` of an [`Estimator`](crate::Estimator) does all of this.
    ///
    /// ```
    /// use recede::{Model, nalgebra::dmatrix};
    ///
    /// let model: Model = "A=[[1]],C=[[1]],Q=1,R=3".parse()?;
    /// let white = model.differenced(&dmatrix![0.5])?;
    /// assert_eq!((white.observation()[0], white.control()[0]), (0.5, 0.25));
    /// # Ok::<(), recede::Error>(())
    /// ```
    pub fn differenced(&self, colour: &DMatrix<f64>) -> Result<Model> {
        self.check_constant("coloured noise")?;
        let m = self.channels();
        if colour.shape() != (m, m) {
            return Err(Error::setting(
                "colour",
                format!("must be {m} by {m} for this model"),
            ));
        }
        let model = self.discretize()?;
        let (process, measurement) = model.noise("coloured measurement noise")?;
        let (a, c) = (&model.transition, &model.observation);
        let noise = sandwich(c, &process) + &measurement;
        let refusal = || Error::setting("Q and R", "differ too much in size to be differenced");
        let feedback = noise
            .clone()
            .cholesky()
            .ok_or_else(refusal)?
            .solve(&(c * &process))
            .transpose();
        let observation = c * a - colour * c;
        // Joseph's form, from roots, so that rounding cannot make it indefinite.
        let kept = DMatrix::identity(a.nrows(), a.nrows()) - &feedback * c;
        let (w, v) = root(&process).zip(root(&measurement)).ok_or_else(refusal)?;
        let left = side_by_side(&[kept * w, &feedback * v]);
        let mut builder = Model::builder(a - &feedback * &observation, observation)
            .control(side_by_side(&[model.control.clone(), feedback]))
            .process_noise(&left * left.transpose())
            .measurement_noise(noise)
            .initial_state(model.initial_state.clone())
            .state_names(&model.state_names);
        builder.timing = Timing {
            step: model.step(),
            ..Timing::default()
        };
        match model.initial_covariance {
            Some(prior) => builder.initial_covariance(prior).build(),
            None => builder.build(),
        }
    }
}
