//! The rows of a Kalman filter with the usual step, with its covariance as `L D L'`.
//!
//! These are Bierman's measurement update and Thornton's time update. They need no square roots,
//! and since `D` changes only by sums and ratios of positive numbers, it cannot become negative.

mod step;

use nalgebra::DMatrix;

use crate::Model;
use crate::math::linalg::cholesky;
use crate::sqrt::{Dynamics, Segment};
use step::Task;

/// A variance outside this range is left to the square-root form, which has twice the range.
const RANGE: std::ops::Range<f64> = 1e-150..1e150;

/// The matrices of a model, each row by row.
#[derive(Clone, Debug)]
pub(crate) struct WhitenedModel {
    transition: Vec<f64>,
    control: Vec<f64>,
    /// The lower Cholesky factor of the process noise.
    noise: Vec<f64>,
    /// The lower triangle that makes a frame's measurements independent and of unit variance.
    pub whitener: Vec<f64>,
    /// If so, it takes only complete frames.
    pub is_correlated: bool,
    /// `C`, for those whitened measurements.
    pub channels: Vec<f64>,
}

impl WhitenedModel {
    /// For a discrete model, unless its sizes are too extreme.
    pub fn new(model: &Model, dynamics: &Dynamics) -> Option<Self> {
        let (n, m, (_, mut root)) = (model.states(), model.channels(), model.noise("").ok()?);
        let whitener = cholesky(&mut root)
            .then(|| root.solve_lower_triangular(&DMatrix::identity(m, m)))??;
        let by_rows = |matrix: &DMatrix<f64>| matrix.transpose().as_slice().to_vec();
        let whitened = Self {
            transition: by_rows(model.transition()),
            control: by_rows(model.control()),
            noise: by_rows(&DMatrix::from_column_slice(n, n, dynamics.process_root())),
            whitener: by_rows(&whitener),
            is_correlated: whitener != DMatrix::from_diagonal(&whitener.diagonal()),
            channels: by_rows(&(&whitener * model.observation())),
        };
        let mut entries = whitened
            .transition
            .iter()
            .chain(&whitened.noise)
            .chain(&whitened.channels);
        (entries.all(Self::is_tame) && !model.has_schedule()).then_some(whitened)
    }

    /// One step from a variance within the range must stay within that of a double.
    #[inline]
    pub fn is_tame(entry: &f64) -> bool {
        *entry == 0.0 || (1e-70..1e35).contains(&entry.abs())
    }
}

#[derive(Clone, Debug)]
pub(crate) struct UdFilter {
    pub state: Vec<f64>,
    /// `L` below the diagonal and `D` on it, row by row.
    pub factors: Vec<f64>,
    /// The gain of each channel when it was last measured.
    pub gains: Vec<f64>,
    work: [Vec<f64>; 4],
}

impl UdFilter {
    pub fn new(states: usize, channels: usize) -> Self {
        let (vector, square) = (vec![0.0; states], vec![0.0; states * states]);
        Self {
            state: vector.clone(),
            factors: square.clone(),
            gains: vec![0.0; states * channels],
            work: [square.clone(), square, vector.clone(), vector],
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
        root.fill(0.0);
        self.covariance_root(&mut root);
        filter.set_state(&self.state, &root);
        self.work[0] = root;
    }

    /// Writes the lower triangle of `L sqrt(D)`, row by row.
    pub fn covariance_root(&self, covariance_root: &mut [f64]) {
        let n = self.state.len();
        for j in 0..n {
            let deviation = self.factors[j * n + j].sqrt();
            covariance_root[j * n + j] = deviation;
            (j + 1..n)
                .for_each(|i| covariance_root[i * n + j] = self.factors[i * n + j] * deviation);
        }
    }

    /// Moves on by one step, unless a variance is too large.
    pub fn predict(&mut self, model: &WhitenedModel, controls: &[f64]) -> bool {
        step::run(self, model, controls, Task::Predict) == 1
    }

    /// Takes in whitened measurements, each a row `[h | z]`.
    pub fn update(&mut self, model: &WhitenedModel, rows: &[f64]) {
        step::run(self, model, rows, Task::Update);
    }

    /// Goes on from a row that has been measured. It takes rows of measurements and the last row's
    /// control inputs, and writes their states. It returns how many it took, which is fewer once a
    /// variance is too large.
    pub fn estimate(&mut self, model: &WhitenedModel, rows: &[f64], states: &mut [f64]) -> usize {
        step::run(self, model, rows, Task::States(states))
    }

    /// Goes on from a row that has been predicted. It takes rows of measurements and a push on each
    /// state, and writes the error and the deviation of each measurement. It returns the same.
    pub fn innovations(
        &mut self,
        model: &WhitenedModel,
        rows: &[f64],
        errors: &mut [f64],
        deviations: &mut [f64],
    ) -> usize {
        step::run(self, model, rows, Task::Innovations(errors, deviations))
    }

    /// The same for complete rows and only their errors, with the gains as they are.
    pub fn run_steady(&mut self, model: &WhitenedModel, rows: &[f64], errors: &mut [f64]) -> usize {
        step::run(self, model, rows, Task::Errors(errors))
    }
}
