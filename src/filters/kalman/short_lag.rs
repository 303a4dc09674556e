//! The states of a smoother with a short lag, by Rauch-Tung-Striebel steps back from the last sample of each row.
//!
//! Every row shares the gains `J` with its neighbours, so it costs only a small product for each row of the lag.

use super::KalmanDesign;
use super::backward::Floors;
use super::fast::{FastFilter, Piece, Wants};
use crate::Real;
use crate::filters::lanes::RtsGains;
use crate::math::vector::sized;
use crate::stage::History;

/// The longest lag, and the most states.
const LARGEST: usize = 32;

#[derive(Clone, Debug)]
pub(super) struct ShortLag {
    lag: usize,
    /// A filter that goes on from the end of a piece, so that the stage's own can stay there.
    ahead: FastFilter,
    gains: RtsGains,
    floors: Floors,
    /// Those of the rows in hand, and of `lag` more.
    states: Vec<f64>,
    factors: Vec<f64>,
}

impl ShortLag {
    pub fn new(design: &KalmanDesign, lag: usize) -> Option<Self> {
        let (n, rows) = (design.model().states(), FastFilter::PIECE + lag);
        let lanes = design
            .lanes()
            .filter(|_| lag > 0 && lag.max(n) <= LARGEST)?;
        Some(Self {
            lag,
            ahead: FastFilter::new(design)?,
            gains: RtsGains::new(lanes, rows, false),
            floors: Floors::new(design),
            states: Vec::with_capacity(rows * n),
            factors: Vec::with_capacity(rows * n * n),
        })
    }

    /// The smoothed states of a piece's rows from `at` on, as far as they can be trusted.
    pub fn run<T: Real>(&mut self, history: &History<T>, piece: Piece<'_>, at: usize) -> &[f64] {
        let (n, end, wants) = (
            piece.state(0).len(),
            piece.first + piece.rows as u64,
            Wants {
                factors: true,
                predictions: false,
            },
        );
        self.states.clear();
        self.factors.clear();
        append(piece, at, [&mut self.states, &mut self.factors]);
        self.ahead.start(
            piece.state(piece.rows - 1),
            piece.factors_of(piece.rows - 1),
        );
        let (mut row, stop) = (end, end + self.lag as u64);
        while row < stop && self.ahead.run(history, row..stop, wants) > row {
            append(
                self.ahead.piece(wants),
                0,
                [&mut self.states, &mut self.factors],
            );
            row += self.ahead.piece(wants).rows as u64;
        }
        let Some(count @ 1..) = (self.states.len() / n).checked_sub(self.lag) else {
            return &[];
        };
        self.floors.set(&self.factors[..n * n], &mut self.gains);
        self.gains.compute(
            history,
            piece.first + at as u64,
            &self.states,
            &self.factors[..self.factors.len() - n * n],
        );
        let states = &mut self.states[..count * n];
        sized!(n, smooth(&self.gains, self.lag, n, states));
        &states[..states
            .iter()
            .position(|x| !x.is_finite())
            .map_or(count, |at| at / n)
            * n]
    }
}

/// Appends the states and the factors of a piece's rows from `at` on.
fn append(piece: Piece<'_>, at: usize, [states, factors]: [&mut Vec<f64>; 2]) {
    states.extend_from_slice(&piece.states[at * piece.state(0).len()..]);
    for _ in 0..if piece.is_steady { piece.rows - at } else { 1 } {
        factors.extend_from_slice(piece.factors_from(at));
    }
}

/// Adds to each filtered state what its later rows say. `N` is the number of states, or 0.
fn smooth<const N: usize>(gains: &RtsGains, lag: usize, n: usize, states: &mut [f64]) {
    let (n, mut added, mut error) = (if N > 0 { N } else { n }, [0.0; LARGEST], [0.0; LARGEST]);
    for (row, state) in states.chunks_exact_mut(n).enumerate() {
        let frames = gains.frames[row * 2 * n * n..][..lag * 2 * n * n].chunks_exact(2 * n * n);
        added[..n].fill(0.0);
        for (gain, correction) in frames.rev().zip(
            gains.corrections[row * n..][..lag * n]
                .chunks_exact(n)
                .rev(),
        ) {
            (0..n).for_each(|j| error[j] = added[j] + correction[j]);
            for i in 0..n {
                added[i] = (1..n).fold(gain[i * n] * error[0], |sum, j| {
                    sum + gain[i * n + j] * error[j]
                });
            }
        }
        state
            .iter_mut()
            .zip(&added)
            .for_each(|(x, added)| *x += added);
    }
}
