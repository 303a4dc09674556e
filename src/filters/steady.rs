//! A filter whose gain is constant, run eight rows a step.
//!
//! It is the linear recursion `x[k] = F x[k-1] + G z[k]`, where `z` is a row's measurements and the
//! control inputs of the row before. So the eight states of a block are one matrix times its inputs
//! and the state before it, and only that state has to be followed serially. It is carried as
//! `x += (F⁸ - I) x + ...`, which keeps the digits that a slow filter would lose in `F⁸`.

use nalgebra::DMatrix;

use crate::Model;
use crate::math::linalg::{add_scaled, flush_tiny, multiply};
use crate::math::vector::{Factor, PADDING, Panel, Recursion};

const BLOCK: usize = PADDING;
/// Beyond so many states or inputs, a block's matrix outgrows the caches.
const LARGEST: usize = 32;

#[derive(Clone, Debug)]
pub(crate) struct SteadyFilter {
    transition: DMatrix<f64>,
    control: DMatrix<f64>,
    observation: DMatrix<f64>,
    /// From the inputs of a block to their share of its last state.
    pushes: Panel,
    /// From the state before a block, and its inputs, to its states.
    states: Panel,
    /// `F⁸ - I`.
    change: DMatrix<f64>,
    work: [DMatrix<f64>; 2],
    responses: [DMatrix<f64>; 2],
    /// The state before the block in hand, of which `pending` rows have been seen.
    state: Vec<f64>,
    pending: usize,
    /// Where the states of the last run are.
    last: std::ops::Range<usize>,
    blocks: u64,
    inputs: Vec<f64>,
    starts: Vec<f64>,
    rows: Vec<f64>,
}

impl SteadyFilter {
    /// The most rows in one call.
    pub const PIECE: usize = 256;

    /// For a discrete model, unless it is too large.
    pub fn new(model: &Model) -> Option<Self> {
        let (n, p) = (model.states(), model.channels() + model.controls());
        let (square, rows) = (DMatrix::zeros(n, n), Self::PIECE + BLOCK);
        (n.max(p) <= LARGEST && !model.has_schedule()).then(|| Self {
            transition: model.transition().clone(),
            control: model.control().clone(),
            observation: model.observation().clone(),
            pushes: Panel::zeros(n, BLOCK * p),
            states: Panel::zeros(BLOCK * n, BLOCK * p + n),
            work: [square.clone(), square.clone()],
            change: square,
            responses: [(); 2].map(|()| DMatrix::zeros(n, p)),
            state: vec![0.0; n],
            pending: 0,
            last: 0..0,
            blocks: 0,
            inputs: vec![0.0; rows * p],
            starts: vec![0.0; rows / BLOCK * n.next_multiple_of(PADDING)],
            rows: vec![0.0; rows * n],
        })
    }

    /// The multiply-adds of a row.
    pub fn cost(&self) -> f64 {
        (self.pushes.cost() + self.states.cost() + self.change.len()) as f64 / BLOCK as f64
    }

    /// Takes up the gain `K` of `x += K (y - C x)`.
    pub fn set_gain(&mut self, gain: &DMatrix<f64>) {
        let ([step, product], [response, next]) = (&mut self.work, &mut self.responses);
        let ((n, m), p) = (gain.shape(), response.ncols());
        multiply(product, gain, &self.observation);
        product.neg_mut();
        // F - I = (A - I) - K C A, and G = [K | B - K C B].
        multiply(step, product, &self.transition);
        for (i, j) in (0..n).flat_map(|i| (0..n).map(move |j| (i, j))) {
            step[(i, j)] += self.transition[(i, j)] - f64::from(i == j);
        }
        response.columns_mut(0, m).copy_from(gain);
        for (mut response, control) in response
            .column_iter_mut()
            .skip(m)
            .zip(self.control.column_iter())
        {
            response.copy_from(&control);
            response.gemv(1.0, product, &control, 1.0);
        }
        self.change.copy_from(step);
        for age in 0..BLOCK {
            for i in 0..n {
                for j in 0..n {
                    self.states
                        .set(age * n + i, j, self.change[(i, j)] + f64::from(i == j));
                }
                for c in 0..p {
                    self.pushes
                        .set(i, (BLOCK - 1 - age) * p + c, response[(i, c)]);
                    (age..BLOCK).for_each(|row| {
                        self.states
                            .set(row * n + i, n + (row - age) * p + c, response[(i, c)])
                    });
                }
            }
            if age + 1 < BLOCK {
                multiply(next, step, response);
                *response += &*next;
                multiply(product, step, &self.change);
                *product += &*step;
                self.change += &*product;
            }
        }
    }

    /// Goes on from this estimate of the last row.
    pub fn start(&mut self, state: &[f64]) {
        self.state.copy_from_slice(state);
        (self.pending, self.blocks) = (0, 0);
    }

    /// The states of the next `count` rows, whose finite inputs `fill` writes.
    ///
    /// A block that is not whole is computed again as it fills, so the chunking changes nothing.
    pub fn run(&mut self, count: usize, fill: impl FnOnce(&mut [f64])) -> &[f64] {
        let (n, p) = self.responses[0].shape();
        let (first, end) = (self.pending, self.pending + count);
        fill(&mut self.inputs[first * p..end * p]);
        self.step(end);
        self.last = first * n..end * n;
        self.last_states()
    }

    pub fn last_states(&self) -> &[f64] {
        &self.rows[self.last.clone()]
    }

    fn step(&mut self, end: usize) {
        let ((n, p), whole) = (self.responses[0].shape(), end / BLOCK);
        let length = end.next_multiple_of(BLOCK) * n;
        let recursion = Recursion {
            responses: &self.states,
            change: self.change.as_slice(),
            inputs: &self.inputs,
            first: self.blocks,
            whole,
            state: &mut self.state,
            rows: &mut self.rows[..length],
        };
        if !recursion.run() {
            self.step_in_tiles(whole, length);
        }
        self.inputs.copy_within(whole * BLOCK * p..end * p, 0);
        (self.pending, self.blocks) = (end % BLOCK, self.blocks + whole as u64);
    }

    fn step_in_tiles(&mut self, whole: usize, length: usize) {
        let ((n, p), stride) = (self.responses[0].shape(), self.pushes.height());
        let inputs = Factor {
            values: &self.inputs,
            stride: BLOCK * p,
            columns: BLOCK * p,
        };
        let (starts, last) = self.starts.split_at_mut(whole * stride);
        self.pushes.multiply(&[inputs], starts);
        // The push of each block gives way to the state before it.
        for (push, block) in starts.chunks_exact_mut(stride).zip(self.blocks..) {
            let push = &mut push[..n];
            for (column, &x) in self.change.as_slice().chunks_exact(n).zip(&self.state) {
                add_scaled(push, x, column);
            }
            for (push, x) in push.iter_mut().zip(&mut self.state) {
                (*push, *x) = (*x, *x + *push);
            }
            if block % 32 == 0 {
                flush_tiny(&mut self.state);
            }
        }
        last[..n].copy_from_slice(&self.state);
        let starts = Factor {
            values: &self.starts,
            stride,
            columns: n,
        };
        self.states
            .multiply(&[starts, inputs], &mut self.rows[..length]);
    }
}
