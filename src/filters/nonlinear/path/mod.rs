//! The most likely path through a stretch of rows, by Gauss-Newton, in time linear in their number.
//!
//! Each step is a sweep back through the linearised equations, and a run forward through the true ones, in which the
//! noise steers towards the path that the sweep planned. This is the iterative LQR of Li and Todorov. Its paths obey the
//! equations exactly, so a zero in `Q` is exact, and the cost of each can be compared with the last. A step that does not
//! lower it is damped, as by Levenberg and Marquardt.

mod householder;
mod nodes;
mod reader;
mod start;

use std::ops::Range;

use super::{Estimate, Rows, Sensor};
use crate::base::memory::doubles;
use crate::math::angle::wrap;
use crate::math::linalg::{add_product, dot};
use crate::math::vector::{quad_size, sized, vectorised};
use crate::model::{Equations, Motion};
use crate::{Model, Result};
use nodes::{Path, Work};
pub(super) use reader::Reader;
use start::Start;

/// The search ends when a step would lower the cost by less than this. It is then within 1e-6 standard deviations.
const SETTLED: f64 = 1e-12;
const NEARLY: f64 = 1e-9;
/// Below this, rounding can hide the change in the cost, and a step is judged by the next one instead.
const CLOSE: f64 = 1e-6;
/// The most trial paths of one search.
const TRIALS: usize = 100;
/// The steps of integration that each visit of a node adds to the allowance.
const STEPS: usize = 1000;

/// The rows that a path runs through.
#[derive(Clone)]
pub(super) struct Stretch<'a> {
    pub rows: &'a Rows,
    pub numbers: Range<usize>,
    /// The samples from this row on are not used.
    pub hidden: usize,
    /// What is known of the first state. It is a node of its own, whose step leads there from anywhere.
    pub prior: Option<&'a Estimate>,
}

impl Stretch<'_> {
    fn nodes(&self) -> usize {
        self.numbers.len() + usize::from(self.prior.is_some())
    }
}

#[derive(Clone, Debug)]
pub(super) struct PathSolver {
    system: System,
    path: Path,
    trial: Path,
    /// A path that has been put aside while another is searched.
    kept: Path,
    start: Start,
    /// The undamped change of the first state, and how far that lowers the cost.
    first_change: Vec<f64>,
    first_gain: f64,
    work: Work,
}

#[derive(Clone, Debug)]
struct System {
    motion: Motion,
    sensor: Sensor,
    angles: Vec<usize>,
    state: Vec<f64>,
    change: Vec<f64>,
}

impl PathSolver {
    /// The bytes of so many paths through so many rows, with those rows.
    pub fn footprint(model: &Model, paths: usize, rows: usize) -> u64 {
        doubles([
            rows,
            paths * Path::stride(model.states(), model.channels()) + 2 * Rows::width(model),
        ])
    }

    /// It has room for stretches of so many rows.
    pub fn new(model: &Model, equations: &Equations, user: &str, room: usize) -> Result<Self> {
        let (n, m) = (model.states(), model.channels());
        let path = Path::new(n, m, room);
        Ok(Self {
            system: System {
                sensor: Sensor::new(equations, &model.noise(user)?.1),
                motion: Motion::new(equations, model)?,
                angles: equations.angle_states.clone(),
                state: vec![0.0; n],
                change: vec![0.0; n],
            },
            trial: path.clone(),
            kept: path.clone(),
            path,
            start: Start::new(n),
            first_change: vec![0.0; n],
            first_gain: 0.0,
            work: Work::new(n, m),
        })
    }

    pub fn reset(&mut self) {
        self.system.motion.allow(usize::MAX);
    }

    /// The cost of the path in hand, which is infinite if it could not be closed.
    pub fn cost(&self) -> f64 {
        if self.path.is_closed {
            self.path.cost
        } else {
            f64::INFINITY
        }
    }

    /// The logarithm of the determinant by which the samples narrow down the noise along that path. It is 0 if they tell
    /// nothing of it.
    pub fn flexibility(&self) -> f64 {
        let n = self.first_change.len();
        let pivots = |at: usize| {
            self.path
                .node::<0>(at)
                .policy
                .iter()
                .step_by(2 * n + 2)
                .product::<f64>()
                .ln()
        };
        if self.path.is_closed {
            -2.0 * (0..self.path.length - 1).map(pivots).sum::<f64>()
        } else {
            0.0
        }
    }

    pub fn last_state(&self) -> &[f64] {
        self.path.node::<0>(self.path.length - 1).state
    }

    /// How many directions of its first state are determined.
    pub fn rank(&self) -> usize {
        self.start.rank
    }

    pub fn is_settled(&self) -> bool {
        self.path.is_closed && self.path.decrement < CLOSE
    }

    /// Puts the path in hand aside, and takes up the one that was there.
    pub fn exchange(&mut self) {
        std::mem::swap(&mut self.path, &mut self.kept);
        self.plan_start();
    }

    /// Searches from a state for each row, which need not obey the equations. It gives up early if the cost shows no sign
    /// of coming below the `bound`.
    pub fn search_from<'a>(
        &mut self,
        stretch: &Stretch<'_>,
        guess: impl Fn(usize) -> &'a [f64],
        bound: f64,
    ) {
        let (path, ahead) = (&mut self.path, stretch.nodes() - stretch.numbers.len());
        path.resize(stretch.nodes());
        (path.cost, path.is_closed) = (0.0, false);
        for at in 0..path.length {
            let number = stretch.numbers.start + at.saturating_sub(ahead);
            self.system.state.copy_from_slice(guess(number));
            path.node_mut::<0>(at).noise.fill(0.0);
            path.cost += self.system.visit::<0>(stretch, path, at);
            if at + 1 < path.length {
                let (gap, next) = (
                    path.node_mut::<0>(at).gap,
                    guess(stretch.numbers.start + at + 1 - ahead),
                );
                self.system.offset::<0>(next);
                gap.copy_from_slice(&self.system.change);
            }
        }
        self.search(stretch, bound);
    }

    /// Searches from the closed path in hand, less so many of its first rows, and with no noise in its new step.
    pub fn search_on(&mut self, stretch: &Stretch<'_>, dropped: usize) {
        let (last, path) = (self.path.length - dropped - 1, &mut self.path);
        path.values
            .copy_within(dropped * path.stride..path.length * path.stride, 0);
        path.resize(stretch.nodes());
        for at in last..path.length {
            let node = path.node_mut::<0>(at);
            node.noise.fill(0.0);
            node.gap.fill(0.0);
        }
        // The nodes before the one whose samples are new stay as they are.
        let first = last.min(stretch.hidden.saturating_sub(stretch.numbers.start + 1));
        self.system
            .state
            .copy_from_slice(path.node::<0>(first).state);
        path.cost = (0..first).map(|at| path.node::<0>(at).cost()).sum();
        for at in first..path.length {
            path.cost += self.system.visit::<0>(stretch, path, at);
        }
        self.search(stretch, f64::INFINITY);
    }

    fn search(&mut self, stretch: &Stretch<'_>, bound: f64) {
        self.path.is_closed &= self.path.cost.is_finite();
        if !self.path.cost.is_finite() {
            return;
        }
        self.plan();
        let (mut damping, mut before) = (0.0, 0.0);
        for trial in 0..TRIALS {
            let Path {
                cost,
                decrement,
                is_closed,
                ..
            } = self.path;
            // The step that is left is taken when the path is read, and at this pace the one after it is not needed.
            let is_settled = decrement < SETTLED
                || (decrement < NEARLY && decrement * decrement < 0.1 * SETTLED * before);
            if (is_closed && is_settled)
                || (trial > TRIALS / 10 && cost - decrement > 0.5 * bound)
                || !decrement.is_finite()
                || damping > if decrement < CLOSE { 30.0 } else { 1e8 }
            {
                break;
            }
            let share = self.try_step(stretch, damping);
            let (fall, expected) = (cost - self.trial.cost, share * (2.0 - share) * decrement);
            let is_lower = !is_closed || (decrement > CLOSE && fall > 1e-3 * expected);
            // The sweep does not know how the noise of a continuous step changes with the path, and so near the end the
            // cost may rise a little.
            let is_level = decrement < 1.0 + 1e-3 * cost && fall.abs() < CLOSE + decrement.sqrt();
            let mut is_taken = self.trial.cost.is_finite() && (is_lower || is_level);
            if is_taken {
                std::mem::swap(&mut self.path, &mut self.trial);
                self.plan();
                is_taken = self.path.decrement
                    < if is_lower {
                        f64::INFINITY
                    } else {
                        (1.0 - 0.02 * share) * decrement
                    };
                if !is_taken {
                    std::mem::swap(&mut self.path, &mut self.trial);
                    self.plan_start();
                }
            }
            before = if is_taken && is_closed {
                decrement
            } else {
                0.0
            };
            damping = match (is_taken, is_closed && is_lower, fall / expected) {
                (false, ..) | (_, true, ..0.25) => 4.0 * damping + 0.25,
                (_, true, 0.6..) if damping > 0.25 => damping / 3.0,
                (_, true, 0.6..) => 0.0,
                _ if is_closed => damping,
                _ => 0.0,
            };
        }
        self.path.is_closed &= self.path.decrement.is_finite();
    }

    /// Plans a step from the path in hand.
    fn plan(&mut self) {
        let gain = self.path.sweep_back(&mut self.work);
        self.plan_start();
        let is_finite = self.path.information.iter().all(|entry| entry.is_finite());
        self.path.decrement = if is_finite {
            gain + self.first_gain
        } else {
            f64::INFINITY
        };
    }

    fn plan_start(&mut self) {
        self.first_gain = self.start.factorise(&self.path.information, |_| 0.0);
        self.start.solve(&mut self.first_change);
    }

    /// Runs the planned step into `trial`, and returns the share of it that the damping leaves.
    fn try_step(&mut self, stretch: &Stretch<'_>, damping: f64) -> f64 {
        let (system, share) = (&mut self.system, (1.0 + damping).recip());
        system.state.copy_from_slice(&self.first_change);
        if damping > 0.0 {
            // Each state pays alike for its whole change, so one that gains little by a large change gives way first.
            let price = (damping * self.first_gain).sqrt();
            self.start.factorise(&self.path.information, |i| {
                Some(price / self.first_change[i].abs())
                    .filter(|weight| *weight < 1e100)
                    .unwrap_or(0.0)
            });
            self.start.solve(&mut system.state);
            self.start.factorise(&self.path.information, |_| 0.0);
        }
        system
            .state
            .iter_mut()
            .zip(self.path.node::<0>(0).state)
            .for_each(|(state, old)| *state += old);
        self.trial.resize(self.path.length);
        self.trial.is_closed = self.path.is_closed || damping == 0.0;
        sized!(
            quad_size(self.first_change.len()),
            steer(system, stretch, &self.path, share, &mut self.trial)
        );
        share
    }
}

/// Runs forward from the state in hand, under a share of the step that is planned from an old path.
fn steer<const N: usize>(
    system: &mut System,
    stretch: &Stretch<'_>,
    old: &Path,
    share: f64,
    path: &mut Path,
) {
    vectorised(
        #[inline(always)]
        || {
            path.cost = 0.0;
            for at in 0..path.length {
                let (plan, node) = (old.node::<N>(at), path.node_mut::<N>(at));
                system.offset::<N>(plan.state);
                plan.steer(&system.change, |_, target| share * target, node.noise);
                for i in 0..node.gap.len() {
                    (node.noise[i], node.gap[i]) =
                        (node.noise[i] + plan.noise[i], (1.0 - share) * plan.gap[i]);
                }
                path.cost += system.visit::<N>(stretch, path, at);
                if !path.cost.is_finite() {
                    return;
                } else if !path.is_closed {
                    system
                        .state
                        .iter_mut()
                        .zip(path.node::<N>(at).gap)
                        .for_each(|(state, gap)| *state -= gap);
                }
            }
        },
    );
}

impl System {
    /// Puts the state in hand, less another, into `change`.
    #[inline(always)]
    fn offset<const N: usize>(&mut self, other: &[f64]) {
        let n = if N > 0 { N } else { other.len() };
        let (state, change) = (&self.state[..n], &mut self.change[..n]);
        (0..n).for_each(|i| change[i] = state[i] - other[i]);
        self.angles
            .iter()
            .for_each(|&i| change[i] = wrap(change[i]));
    }

    /// Linearises a node at the state in hand, and moves that on under the node's noise. Returns the node's cost, which is
    /// infinite if a formula has no value.
    #[inline(always)]
    fn visit<const N: usize>(&mut self, stretch: &Stretch<'_>, path: &mut Path, at: usize) -> f64 {
        let (is_last, node) = (at + 1 == path.length, path.node_mut::<N>(at));
        let n = node.state.len();
        let (state, mut cost) = (&mut self.state[..n], 0.0);
        node.state.copy_from_slice(state);
        if let Some(prior) = stretch.prior.filter(|_| at == 0) {
            node.lines.fill(0.0);
            node.jacobian.fill(0.0);
            for (root, (column, variance)) in node
                .noise_root
                .chunks_exact_mut(n)
                .zip(prior.covariance.columns())
            {
                (0..n).for_each(|i| root[i] = column[i] * variance.sqrt());
            }
            state.copy_from_slice(&prior.state);
        } else {
            let number = stretch.numbers.start + at - usize::from(stretch.prior.is_some());
            let (row, is_seen) = (stretch.rows.get(number), number < stretch.hidden);
            if is_seen && !self.sensor.linearise(state, row, node.lines) {
                return f64::INFINITY;
            }
            self.sensor.noise.whiten(node.lines, n + 1);
            for line in node.lines.chunks_exact_mut(n + 1) {
                if line[n].is_nan() || !is_seen {
                    line.fill(0.0);
                }
                cost += line[n] * line[n];
            }
            self.motion.allow(STEPS);
            if is_last {
                return cost;
            } else if !self
                .motion
                .linearise(state, row.inputs, stretch.rows.get(number + 1).step)
            {
                return f64::INFINITY;
            }
            node.jacobian
                .copy_from_slice(&self.motion.jacobian[..n * n]);
            node.noise_root
                .copy_from_slice(&self.motion.noise_root[..n * n]);
            state.copy_from_slice(&self.motion.next[..n]);
        }
        add_product(state, 1.0, node.noise_root, node.noise);
        cost + dot(node.noise, node.noise)
    }
}
