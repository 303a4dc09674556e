//! Turns the filter's estimates into those of a fixed-lag smoother, or of a predictor.

use nalgebra::DMatrix;

use super::KalmanDesign;
use super::fast::{FastFilter, Piece};
use super::short_lag::ShortLag;
use super::steady_smoother::SteadySmoother;
use crate::Real;
use crate::filters::Outputs;
use crate::filters::lanes::{Past, Solved, WindowSolver};
use crate::math::linalg::root_of_factors;
use crate::sqrt::{Segment, TwoFilterSmoother};
use crate::stage::History;

#[derive(Clone, Debug)]
pub(super) struct FixedLag {
    lag: isize,
    steady: Option<SteadySmoother>,
    short: Option<ShortLag>,
    lanes: Option<WindowSolver>,
    states: Vec<f64>,
    /// One filtered estimate in square-root form, for a row that the lanes refuse.
    filtered: Segment,
    root: Vec<f64>,
}

impl FixedLag {
    pub fn new(design: &KalmanDesign, lag: isize) -> Self {
        let n = design.model().states();
        Self {
            lag,
            steady: SteadySmoother::new(design, lag.max(0).unsigned_abs()),
            short: ShortLag::new(design, lag.max(0).unsigned_abs()),
            lanes: design
                .lanes()
                .and_then(|lanes| WindowSolver::new(lanes, None, lag)),
            states: vec![0.0; FastFilter::PIECE * n],
            filtered: design.dynamics().empty(),
            root: vec![0.0; n * n],
        }
    }

    pub fn reset(&mut self) {
        self.lanes.iter_mut().for_each(WindowSolver::reset);
    }

    /// What it adds to the multiply-adds of a row once that has settled.
    pub fn cost(&self) -> Option<f64> {
        self.steady.as_ref().map(SteadySmoother::cost)
    }

    /// Writes a row for each of the piece's. The rows before `stop` are the next that will be asked for.
    pub fn write<T: Real>(
        &mut self,
        history: &History<T>,
        piece: Piece<'_>,
        stop: u64,
        (smoother, observation): (&mut TwoFilterSmoother, &DMatrix<f64>),
        out: &mut Outputs<'_, T>,
    ) {
        let (n, first, mut at) = (
            observation.ncols(),
            piece.first + self.lag.min(0).unsigned_abs() as u64,
            0,
        );
        let measured =
            |row: u64| move |at: usize, channel: usize| history.value(channel, row + at as u64);
        if let Some(steady) = &mut self.steady {
            at = steady.run(history, piece, &mut self.states);
            out.write_factored(
                &self.states[..at * n],
                &steady.factors,
                observation,
                measured(first),
            );
        }
        if let Some(short) = self
            .short
            .as_mut()
            .filter(|_| at < piece.rows && !out.wants_deviations())
        {
            let states = short.run(history, piece, at);
            out.write_states(states, observation, measured(first + at as u64));
            at += states.len() / n;
        }
        while at < piece.rows {
            let (row, end) = (first + at as u64, first + piece.rows as u64);
            if let Some(lanes) = &mut self.lanes {
                let past = Past::Filter(&piece.states[at * n..], piece.factors_from(at));
                let Solved { states, factors } =
                    lanes.solve(history, row..end, stop, past, out.wants_deviations());
                out.write_factored(states, factors, observation, measured(row));
                at += states.len() / n;
                if !states.is_empty() {
                    continue;
                }
            }
            root_of_factors(piece.factors_of(at), &mut self.root);
            self.filtered.set_state(piece.state(at), &self.root);
            let end = (row + 1).saturating_add_signed(self.lag as i64);
            let (estimate, observation) =
                smoother.estimate_from_filtered(&mut self.filtered, history, row, end);
            out.write(estimate, observation, |channel| history.value(channel, row));
            at += 1;
        }
    }
}
