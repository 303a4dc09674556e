//! The plants of the papers' experiments, with their noise.

use nalgebra::{DMatrix, dmatrix, dvector};

use super::{Model, ModelBuilder};

impl Model {
    /// The F-404 engine of Kwon, Kwon and Han. `delta` is its model error: 0, or in their fault 0.1.
    pub fn f404(delta: f64) -> ModelBuilder {
        let transition = dmatrix![
            0.9305 + delta, 0.0, 0.1107;
            0.0077, 0.9802 + delta, -0.0173;
            0.0142, 0.0, 0.8953 + 0.1 * delta
        ];
        Self::builder(transition, DMatrix::identity(2, 3) * (1.0 + 0.1 * delta))
            .process_gain(dmatrix![1.0; 1.0; 1.0])
            .process_noise(0.02)
            .measurement_noise(0.02)
    }

    /// The oscillation model of Kim and Kwon, a constant acceleration in steps of 0.01. `delta` is
    /// its model error: 0, or in their fault 0.02.
    pub fn oscillation(delta: f64) -> ModelBuilder {
        let (t, d) = (0.01, 0.25 * delta);
        let transition = dmatrix![1.0 + d, t + d, t * t / 2.0 + d; 0.0, 1.0, t; 0.0, 0.0, 1.0];
        Self::builder(transition, dmatrix![1.0 + 2.0 * d, 2.0 * d, 2.0 * d])
            .process_gain(dmatrix![1.0; 0.3; 0.3])
            .process_noise(0.01)
            .measurement_noise(0.04)
            .step(t)
    }

    /// The moving target of Shin, Thien and Kim. Its measurement has the noise of a sensor and
    /// that of its surroundings.
    pub fn target() -> ModelBuilder {
        Self::builder(dmatrix![1.0, 0.005; 0.0, 1.0], dmatrix![1.0, 0.0])
            .process_gain(dmatrix![0.0; 1.0])
            .measurement_gain(dmatrix![1.0, 1.0])
            .process_noise(0.25)
            .measurement_noise(vec![0.64, 0.09])
            .initial_state(dvector![4.0, 10.0])
            .initial_covariance(vec![10.0, 2.5])
            .state_names(["position", "velocity"])
            .step(0.005)
    }

    /// Their two sensors of one constant: Model 1, or with a noise that both share, Model 2.
    pub fn sensors(has_shared_noise: bool) -> ModelBuilder {
        let sources = 2 + usize::from(has_shared_noise);
        Self::builder(dmatrix![1.0], dmatrix![1.0; 1.0])
            .measurement_gain(
                dmatrix![1.0, 0.0, 1.0; 0.0, 1.0, 1.0].resize_horizontally(sources, 0.0),
            )
            .process_noise(0.0)
            .measurement_noise([0.1, 0.8, 0.3][..sources].to_vec())
            .initial_covariance(1.0)
    }
}
