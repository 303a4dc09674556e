//! A path through a stretch of rows, with the equations linearised along it.
//!
//! ```text
//! x[k+1] = f(x[k], u[k]) + G w[k] - c[k]      cost = Σ |w[k]|² + Σ |whitened errors of row k|²
//! ```
//!
//! `G` is a square root of the step's covariance, which may be singular. A path with no gaps `c` is *closed*.
//! A constant `N` is the number of states, or 0 for any.

mod registers;

use super::householder::reflect;
use crate::math::linalg::dot;
use crate::math::vector::{Short, quad_size, sized, with_quads};
use registers::Sweep;

/// What a path holds for one row and the step out of it.
pub(super) struct Node<S> {
    pub state: S,
    pub noise: S,
    pub gap: S,
    /// `A` and `G`, column by column.
    pub jacobian: S,
    pub noise_root: S,
    /// The rows `[U | T | t]`: the best change of the noise has `U δw + T δx = t`. `U` has its diagonal inverted.
    pub policy: S,
    /// The whitened lines of the channels. That of a missing one is zero.
    pub lines: S,
}

#[derive(Clone, Debug)]
pub(super) struct Path {
    states: usize,
    pub stride: usize,
    pub values: Vec<f64>,
    /// How many nodes it has.
    pub length: usize,
    pub cost: f64,
    pub is_closed: bool,
    /// The rows `[R | z]` that the whole path gives for the change of its first state.
    pub information: Vec<f64>,
    /// How far a Gauss-Newton step is expected to lower the cost.
    pub decrement: f64,
}

macro_rules! split {
    ($values:expr, $n:expr, $split:ident) => {{
        let (state, rest) = $values.$split($n);
        let (noise, rest) = rest.$split($n);
        let (gap, rest) = rest.$split($n);
        let (jacobian, rest) = rest.$split($n * $n);
        let (noise_root, rest) = rest.$split($n * $n);
        let (policy, lines) = rest.$split($n * (2 * $n + 1));
        Node {
            state,
            noise,
            gap,
            jacobian,
            noise_root,
            policy,
            lines,
        }
    }};
}

impl Path {
    pub fn stride(n: usize, channels: usize) -> usize {
        4 * n + 4 * n * n + channels * (n + 1)
    }

    /// It has room for so many nodes.
    pub fn new(n: usize, channels: usize, room: usize) -> Self {
        let stride = Self::stride(n, channels);
        Self {
            states: n,
            stride,
            values: vec![0.0; room * stride],
            length: 0,
            cost: f64::INFINITY,
            is_closed: false,
            information: vec![0.0; n * (n + 1)],
            decrement: f64::INFINITY,
        }
    }

    pub fn resize(&mut self, length: usize) {
        self.values
            .resize(self.values.len().max(length * self.stride), 0.0);
        self.length = length;
    }

    #[inline(always)]
    pub fn node<const N: usize>(&self, at: usize) -> Node<&[f64]> {
        let n = if N > 0 { N } else { self.states };
        split!(self.values[at * self.stride..][..self.stride], n, split_at)
    }

    #[inline(always)]
    pub fn node_mut<const N: usize>(&mut self, at: usize) -> Node<&mut [f64]> {
        let n = if N > 0 { N } else { self.states };
        split!(
            self.values[at * self.stride..][..self.stride],
            n,
            split_at_mut
        )
    }

    /// A square-root information filter from the last row to the first, which inverts neither `A` nor `Q`. It sets each
    /// policy and the information, and returns how far the policies lower the cost.
    pub fn sweep_back(&mut self, work: &mut Work) -> f64 {
        sized!(quad_size(self.states), sweep_back(self, work))
    }
}

/// The room that a sweep needs.
#[derive(Clone, Debug)]
pub(super) struct Work {
    sums: Vec<f64>,
    joint: Vec<f64>,
    rows: Vec<f64>,
    lines: Vec<(Short, f64)>,
}

impl Work {
    pub fn new(n: usize, channels: usize) -> Self {
        Self {
            sums: vec![0.0; 2 * n + 1],
            joint: vec![0.0; n * (2 * n + 1)],
            rows: vec![0.0; (n + channels) * (n + 1)],
            lines: vec![Default::default(); channels],
        }
    }
}

fn sweep_back<const N: usize>(
    path: &mut Path,
    Work {
        sums,
        joint,
        rows,
        lines,
    }: &mut Work,
) -> f64 {
    if N > 0 {
        return with_quads::<N, _>(Sweep::<N> { path, lines });
    }
    let (n, mut information, mut gain) = (path.states, std::mem::take(&mut path.information), 0.0);
    let (narrow, wide) = (n + 1, 2 * n + 1);
    rows.fill(0.0);
    for at in (0..path.length).rev() {
        let (is_last, node) = (at + 1 == path.length, path.node_mut::<0>(at));
        if !is_last {
            // The rows `[R G | R A | z - R c]`, under the rows `[1 | 0 | -w]`.
            for (row, known) in joint
                .chunks_exact_mut(wide)
                .zip(information.chunks_exact(narrow))
            {
                let columns = node
                    .noise_root
                    .chunks_exact(n)
                    .chain(node.jacobian.chunks_exact(n));
                row.iter_mut()
                    .zip(columns)
                    .for_each(|(entry, column)| *entry = dot(&known[..n], column));
                row[2 * n] = known[n] - dot(&known[..n], node.gap);
            }
            for (j, top) in node.policy.chunks_exact_mut(wide).enumerate() {
                top.fill(0.0);
                (top[j], top[2 * n]) = (1.0, -node.noise[j]);
                reflect(top, joint, [j, j], sums);
                top[j] = top[j].recip();
                gain += top[2 * n] * top[2 * n];
            }
            rows.chunks_exact_mut(narrow)
                .zip(joint.chunks_exact(wide))
                .for_each(|(row, rest)| row.copy_from_slice(&rest[n..]));
        }
        rows[n * narrow..].copy_from_slice(node.lines);
        information.fill(0.0);
        information
            .chunks_exact_mut(narrow)
            .enumerate()
            .for_each(|(j, top)| reflect(top, rows, [j, j], sums));
    }
    path.information = information;
    gain
}

impl Node<&[f64]> {
    pub fn cost(&self) -> f64 {
        let errors = self
            .lines
            .iter()
            .skip(self.state.len())
            .step_by(self.state.len() + 1);
        errors.chain(self.noise).map(|error| error * error).sum()
    }

    /// Solves `U δw = target - T δx`, where `target` takes a row's number and its `t`.
    #[inline(always)]
    pub fn steer(&self, change: &[f64], target: impl Fn(usize, f64) -> f64, noise: &mut [f64]) {
        let n = self.state.len();
        let (change, noise) = (&change[..n], &mut noise[..n]);
        for j in (0..n).rev() {
            let row = &self.policy[j * (2 * n + 1)..][..2 * n + 1];
            let rest = (0..n).fold(target(j, row[2 * n]), |rest, i| {
                rest - row[n + i] * change[i]
            });
            noise[j] = (j + 1..n)
                .rev()
                .fold(rest, |rest, i| rest - row[i] * noise[i])
                * row[j];
        }
    }
}
