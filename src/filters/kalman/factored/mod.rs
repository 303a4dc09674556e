//! The rows of a Kalman filter, with its covariance as `L D L'`.
//!
//! These are Bierman's measurement update and Thornton's time update. They need no square roots,
//! and since `D` changes only by sums and ratios of positive numbers, it cannot become negative.

mod correlated;
mod recovery;
mod step;
mod tasks;

use nalgebra::DMatrix;

use crate::Model;
use crate::math::linalg::{cholesky, root_of_factors};
use crate::sqrt::{Dynamics, Segment};
use correlated::Whitening;
pub(crate) use recovery::Recovery;
use tasks::{Measure, Predict, Run, Update};

/// A variance outside this range is left to the square-root form, which has twice the range.
const RANGE: std::ops::Range<f64> = 1e-150..1e150;

/// The matrices of a model, each row by row.
#[derive(Clone, Debug)]
pub(crate) struct WhitenedModel {
    /// The usual step: `A`, the lower Cholesky factor of the process noise, and `B`.
    pub step: Vec<f64>,
    observation: Vec<f64>,
    /// The covariance of the channels' noises, and its diagonal.
    noise: Vec<f64>,
    variances: Vec<f64>,
    /// The lower triangle that makes a frame's measurements independent and of unit variance.
    pub whitener: Vec<f64>,
    /// If so, a fit takes only complete frames.
    pub is_correlated: bool,
    /// `C`, for those whitened measurements.
    pub channels: Vec<f64>,
}

impl WhitenedModel {
    /// For a discrete model, unless its sizes are too extreme.
    pub fn new(model: &Model, dynamics: &Dynamics) -> Option<Self> {
        let (n, m, (_, mut root)) = (model.states(), model.channels(), model.noise("").ok()?);
        let (variances, noise) = (root.diagonal().data.into(), root.as_slice().to_vec());
        let whitener = cholesky(&mut root)
            .then(|| root.solve_lower_triangular(&DMatrix::identity(m, m)))??;
        let by_rows = |matrix: &DMatrix<f64>| matrix.transpose().as_slice().to_vec();
        let whitened = Self {
            step: [
                model.transition(),
                &DMatrix::from_column_slice(n, n, dynamics.process_root()),
                model.control(),
            ]
            .map(by_rows)
            .concat(),
            observation: by_rows(model.observation()),
            noise,
            variances,
            whitener: by_rows(&whitener),
            is_correlated: whitener != DMatrix::from_diagonal(&whitener.diagonal()),
            channels: by_rows(&(&whitener * model.observation())),
        };
        let mut entries = whitened.step[..2 * n * n].iter().chain(&whitened.channels);
        (entries.all(Self::is_tame) && !model.has_schedule()).then_some(whitened)
    }

    /// One step from a variance within the range must stay within that of a double.
    const TAME: std::ops::Range<f64> = 1e-70..1e35;

    #[inline]
    pub fn is_tame(entry: &f64) -> bool {
        *entry == 0.0 || Self::TAME.contains(&entry.abs())
    }
}

/// Rows for the filter to take. `steps` has a frame like the usual step for each, or is empty if they all have that.
#[derive(Clone, Copy)]
pub(crate) struct Rows<'a> {
    pub values: &'a [f64],
    pub steps: &'a [f64],
}

/// Where the results of some rows go. Either of the last two may be empty.
pub(crate) struct Results<'a> {
    pub states: &'a mut [f64],
    pub factors: &'a mut [f64],
    /// For each channel of each row: its prediction from the rows before, and the variance of its innovation.
    pub predictions: &'a mut [[f64; 2]],
}

#[derive(Clone, Debug)]
pub(crate) struct UdFilter {
    pub state: Vec<f64>,
    /// `L` below the diagonal and `D` on it, row by row.
    pub factors: Vec<f64>,
    /// The gain of each channel when it was last measured.
    pub gains: Vec<f64>,
    work: [Vec<f64>; 4],
    whitening: Whitening,
}

impl UdFilter {
    pub fn new(states: usize, channels: usize) -> Self {
        let (vector, width) = (vec![0.0; states], step::large_width(states));
        Self {
            state: vector.clone(),
            factors: vec![0.0; states * states],
            gains: vec![0.0; states * channels],
            work: [
                vec![0.0; states * width],
                vec![0.0; 2 * width],
                vector.clone(),
                vector,
            ],
            whitening: Whitening::new(states, channels),
        }
    }

    /// Takes over from a filter in square-root form, and returns whether it could.
    pub fn take_over(&mut self, filter: &mut Segment) -> bool {
        let n = filter.states();
        let is_fit = |(j, line): (usize, &[f64])| {
            RANGE.contains(&line[j].powi(2)) || line.iter().all(|&x| x == 0.0)
        };
        if !(filter.is_initialised()
            && filter
                .covariance_root()
                .chunks_exact(n)
                .enumerate()
                .all(is_fit))
        {
            return false;
        }
        for (j, line) in filter.covariance_root().chunks_exact(n).enumerate() {
            self.factors[j * n + j] = line[j].powi(2);
            for i in j + 1..n {
                self.factors[i * n + j] = if line[j] == 0.0 {
                    0.0
                } else {
                    line[i] / line[j]
                };
            }
        }
        self.state
            .iter_mut()
            .zip(filter.mean())
            .for_each(|(own, x)| *own = *x);
        true
    }

    /// Gives its estimate to a filter in square-root form.
    pub fn hand_back(&mut self, filter: &mut Segment) {
        let mut root = std::mem::take(&mut self.work[0]);
        let square = &mut root[..self.factors.len()];
        square.fill(0.0);
        self.covariance_root(square);
        filter.set_state(&self.state, square);
        self.work[0] = root;
    }

    /// Writes the lower triangle of `L sqrt(D)`, row by row.
    pub fn covariance_root(&self, covariance_root: &mut [f64]) {
        root_of_factors(&self.factors, covariance_root);
    }

    /// Moves on by one step, unless a variance is too large.
    pub fn predict(&mut self, model: &WhitenedModel, controls: &[f64]) -> bool {
        step::run(self, model, Predict(&model.step, controls)) == 1
    }

    /// Takes in a frame of the model's own channels. Its state and its factors from before go to `prediction`.
    pub fn measure(&mut self, model: &WhitenedModel, frame: &[f64], prediction: [&mut [f64]; 2]) {
        step::run(self, model, Measure(frame, prediction));
        if model.is_correlated {
            self.measure_after_gap(model, frame);
        }
    }

    /// Takes in whitened measurements, each a row `[h | z]`.
    pub fn update(&mut self, model: &WhitenedModel, rows: &[f64]) {
        step::run(self, model, Update(rows));
    }

    /// Goes on from a row that has been measured. It takes rows of measurements and the last row's
    /// control inputs, and writes their states. It returns how many it took, which is fewer once a
    /// variance is too large.
    pub fn estimate(
        &mut self,
        model: &WhitenedModel,
        rows: Rows<'_>,
        results: Results<'_>,
    ) -> usize {
        match model.is_correlated {
            true => self.estimate_correlated(model, rows, results),
            false => step::run(self, model, Run::States(rows, results)),
        }
    }

    /// Moves on by a step `[A | root of the noise]` of its own, unless a variance is too large.
    pub fn propagate(&mut self, model: &WhitenedModel, step: &[f64]) -> bool {
        step::run(self, model, Predict(step, &[])) == 1
    }

    /// Goes on from a row that has been predicted. It takes rows of measurements and a push on each
    /// state, and writes the error and the deviation of each measurement. It returns the same.
    pub fn innovations(
        &mut self,
        model: &WhitenedModel,
        rows: Rows<'_>,
        errors: &mut [f64],
        deviations: &mut [f64],
    ) -> usize {
        step::run(self, model, Run::Innovations(rows, errors, deviations))
    }

    /// The same for complete rows and only their errors, with the gains as they are.
    pub fn run_steady(&mut self, model: &WhitenedModel, rows: &[f64], errors: &mut [f64]) -> usize {
        step::run(
            self,
            model,
            Run::Errors(
                Rows {
                    values: rows,
                    steps: &[],
                },
                errors,
            ),
        )
    }
}
