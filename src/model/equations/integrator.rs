//! The flow of continuous equations, by the Runge-Kutta pair 5(4) of Dormand and Prince, with control of the error.
//!
//! ```text
//! x' = f(x, u)      Φ' = A Φ      S' = A S + S A' + Q      where A is the Jacobian of f at x
//! ```

use super::Tape;
use crate::math::linalg::add_scaled;

/// The error of a step, as a share of each state and of the diagonal of `Φ`, and of each variance in `S`.
const TOLERANCE: f64 = 1e-9;
const NOISE_TOLERANCE: f64 = 1e-7;
/// The most steps that can be saved up for a long gap. Equations that are stiff or that blow up run out of them.
const MOST_STEPS: usize = 2_000_000;
/// After each so many steps, it gives up if the rest would not suffice at that pace.
const REVIEW: usize = 2048;

/// The weights of each stage. The last are those of the result, whose slope is the next step's first.
const STAGES: [&[f64]; 6] = [
    &[0.2],
    &[3.0 / 40.0, 9.0 / 40.0],
    &[44.0 / 45.0, -56.0 / 15.0, 32.0 / 9.0],
    &[
        19372.0 / 6561.0,
        -25360.0 / 2187.0,
        64448.0 / 6561.0,
        -212.0 / 729.0,
    ],
    &[
        9017.0 / 3168.0,
        -355.0 / 33.0,
        46732.0 / 5247.0,
        49.0 / 176.0,
        -5103.0 / 18656.0,
    ],
    &[
        35.0 / 384.0,
        0.0,
        500.0 / 1113.0,
        125.0 / 192.0,
        -2187.0 / 6784.0,
        11.0 / 84.0,
    ],
];
/// The fifth-order weights less those of the fourth.
const ERROR: [f64; 7] = [
    71.0 / 57600.0,
    0.0,
    -71.0 / 16695.0,
    71.0 / 1920.0,
    -17253.0 / 339200.0,
    22.0 / 525.0,
    -1.0 / 40.0,
];

#[derive(Clone, Debug)]
pub(super) struct Integrator {
    slope: Slope,
    /// `x`, and then `Φ` and `S`, column by column.
    point: Vec<f64>,
    trial: Vec<f64>,
    slopes: [Vec<f64>; 7],
    /// How large each entry gets on the way. An entry that starts from 0 has no other scale for its error.
    sizes: Vec<f64>,
    steps_left: usize,
}

#[derive(Clone, Debug)]
struct Slope {
    tape: Tape,
    states: usize,
    jacobian: Vec<f64>,
    density: Vec<f64>,
}

impl Integrator {
    pub fn new(tape: Tape, density: &[f64]) -> Self {
        let states = density.len().isqrt();
        let point = vec![0.0; states + 2 * density.len()];
        Self {
            slope: Slope {
                tape,
                states,
                jacobian: density.into(),
                density: density.into(),
            },
            trial: point.clone(),
            slopes: std::array::from_fn(|_| point.clone()),
            sizes: point.clone(),
            point,
            steps_left: MOST_STEPS,
        }
    }

    /// Allows so many more steps.
    pub fn allow(&mut self, steps: usize) {
        self.steps_left = self.steps_left.saturating_add(steps).min(MOST_STEPS);
    }

    /// `x`, `Φ` and `S` after so much time.
    pub fn linearise(&mut self, state: &[f64], inputs: &[f64], time: f64) -> Option<[&[f64]; 3]> {
        let n = state.len();
        self.point.fill(0.0);
        self.point[n..n + n * n]
            .iter_mut()
            .step_by(n + 1)
            .for_each(|one| *one = 1.0);
        self.sizes.copy_from_slice(&self.point);
        self.run(state, inputs, time, self.point.len())?;
        let (state, matrices) = self.point.split_at(n);
        Some([state, &matrices[..n * n], &matrices[n * n..]])
    }

    /// `x` alone, for a start that is near the last one that was linearised.
    pub fn advance(&mut self, state: &[f64], inputs: &[f64], time: f64) -> Option<&[f64]> {
        self.run(state, inputs, time, state.len())?;
        Some(&self.point[..state.len()])
    }

    /// Integrates the first `length` entries.
    fn run(&mut self, state: &[f64], inputs: &[f64], time: f64, length: usize) -> Option<()> {
        self.point[..state.len()].copy_from_slice(state);
        self.slope
            .at(&self.point[..length], inputs, &mut self.slopes[0]);
        if !self.slopes[0][..length]
            .iter()
            .all(|slope| slope.is_finite())
        {
            return None;
        }
        let (mut left, mut step, mut taken) = (time, time, 0_usize);
        while left > 0.0 {
            self.steps_left = self
                .steps_left
                .checked_sub(1)
                .filter(|_| step > 1e-14 * time)?;
            taken += 1;
            if taken.is_multiple_of(REVIEW)
                && taken as f64 * left > self.steps_left as f64 * (time - left)
            {
                return None;
            }
            step = step.min(left);
            let error = self.attempt(inputs, step, length);
            if error <= 1.0 {
                left -= step;
                self.point[..length].copy_from_slice(&self.trial[..length]);
                self.slopes.swap(0, 6);
            }
            step *= (0.9 * error.powf(-0.2)).clamp(0.1, 5.0);
        }
        Some(())
    }

    /// Takes a step into `trial`, and returns its error as a share of what is allowed.
    fn attempt(&mut self, inputs: &[f64], step: f64, length: usize) -> f64 {
        let (n, trial) = (self.slope.states, &mut self.trial[..length]);
        for (stage, weights) in STAGES.iter().enumerate() {
            trial.copy_from_slice(&self.point[..length]);
            for (weight, slope) in weights.iter().zip(&self.slopes) {
                add_scaled(trial, step * weight, &slope[..length]);
            }
            self.slope.at(trial, inputs, &mut self.slopes[stage + 1]);
        }
        if !trial
            .iter()
            .chain(&self.slopes[6][..length])
            .all(|entry| entry.is_finite())
        {
            return f64::INFINITY;
        }
        let error = |at: usize| {
            (step
                * ERROR
                    .iter()
                    .zip(&self.slopes)
                    .map(|(weight, slope)| weight * slope[at])
                    .sum::<f64>())
            .abs()
        };
        // The diagonals do not depend on the units of the states.
        let diagonal = |start: usize| (start..length.min(start + n * n)).step_by(n + 1);
        let controlled = || {
            let exact = (0..n).chain(diagonal(n)).map(|at| (at, TOLERANCE));
            exact.chain(diagonal(n + n * n).map(|at| (at, NOISE_TOLERANCE)))
        };
        // A step that is far too long would leave sizes that are far too large.
        if length > n
            && diagonal(n).all(|at| error(at) < 1e-3 * self.sizes[at].max(self.point[at].abs()))
        {
            controlled().for_each(|(at, _)| self.sizes[at] = self.sizes[at].max(trial[at].abs()));
        }
        let share = |(at, tolerance): (usize, f64)| {
            let size = self.sizes[at]
                .max(self.point[at].abs())
                .max(trial[at].abs());
            // A state need not be known far better than its noise lets it be.
            let noise = if at < n {
                self.sizes[n + n * n + at * (n + 1)].sqrt()
            } else {
                0.0
            };
            error(at) / (tolerance * (size + noise) + f64::MIN_POSITIVE)
        };
        controlled().map(share).fold(0.0, f64::max)
    }
}

impl Slope {
    /// The slope at a point, which is `x` alone or has the matrices too.
    fn at(&mut self, point: &[f64], inputs: &[f64], slope: &mut [f64]) {
        let n = self.states;
        let ((state, matrices), (velocity, changes)) = (point.split_at(n), slope.split_at_mut(n));
        if matrices.is_empty() {
            return self.tape.evaluate(state, inputs, velocity);
        }
        self.tape
            .linearise(state, inputs, velocity, &mut self.jacobian);
        changes.fill(0.0);
        for (at, &entry) in self
            .jacobian
            .iter()
            .enumerate()
            .filter(|(_, entry)| **entry != 0.0)
        {
            let (row, column) = (at % n, at / n);
            for (change, source) in changes.chunks_exact_mut(n).zip(matrices.chunks_exact(n)) {
                change[row] += entry * source[column];
            }
        }
        let noise = &mut changes[n * n..];
        for i in 0..n {
            for j in 0..=i {
                let sum = noise[i * n + j] + noise[j * n + i] + self.density[i * n + j];
                (noise[i * n + j], noise[j * n + i]) = (sum, sum);
            }
        }
    }
}
