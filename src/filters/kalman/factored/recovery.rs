//! How a settled covariance comes back after one missing row.
//!
//! That way is the same each time, so its factors and gains are kept, and a later recovery has only the state to update.

use std::ops::Range;

use super::step;
use super::tasks::Replay;
use super::{Results, Rows, UdFilter, WhitenedModel};

/// About so many numbers are kept.
const KEPT: usize = 4096;

#[derive(Clone, Debug)]
pub(crate) struct Recovery {
    /// It is at the last row that is known, and `known` counts those.
    filter: UdFilter,
    known: usize,
    /// For each row from the missing one on.
    factors: Vec<f64>,
    gains: Vec<f64>,
    predictions: Vec<[f64; 2]>,
    /// One row of inputs, and its state.
    inputs: Vec<f64>,
    state: Vec<f64>,
}

impl Recovery {
    pub fn new(states: usize, channels: usize, controls: usize) -> Self {
        let rows = KEPT / (states * (states + channels) + 2 * channels);
        Self {
            filter: UdFilter::new(states, channels),
            known: 0,
            factors: vec![0.0; rows * states * states],
            gains: vec![0.0; rows * states * channels],
            predictions: vec![[0.0; 2]; rows * channels],
            inputs: vec![0.0; channels + controls],
            state: vec![0.0; states],
        }
    }

    /// The most rows that it keeps.
    pub fn rows(&self) -> usize {
        self.gains.len() / self.filter.gains.len()
    }

    /// Starts again, from a filter that has settled.
    pub fn restart(&mut self, settled: &UdFilter) {
        self.filter.factors.copy_from_slice(&settled.factors);
        self.filter.gains.copy_from_slice(&settled.gains);
        self.known = 0;
    }

    /// Works out so many rows of the way, and returns whether it could.
    pub fn knows(&mut self, model: &WhitenedModel, rows: usize) -> bool {
        rows <= self.rows() && (self.known..rows).all(|_| self.extend(model))
    }

    /// The factors of the missing row, once it knows that.
    pub fn first(&self) -> &[f64] {
        &self.factors[..self.filter.factors.len()]
    }

    /// Does what [`UdFilter::estimate`] would, to the last bit, for some `rows` of the way that it knows. Row 0 is missing,
    /// and the others are complete.
    pub fn replay(
        &self,
        filter: &mut UdFilter,
        model: &WhitenedModel,
        (rows, values): (Range<usize>, &[f64]),
        results: Results<'_>,
    ) -> usize {
        let (factor_size, gain_size) = (filter.factors.len(), filter.gains.len());
        let of = |size: usize| rows.start * size..rows.end * size;
        let (factors, gains) = (&self.factors[of(factor_size)], &self.gains[of(gain_size)]);
        let predictions = &self.predictions[of(model.variances.len())];
        if !results.factors.is_empty() {
            results.factors[..factors.len()].copy_from_slice(factors);
        }
        if !results.predictions.is_empty() {
            results.predictions[..predictions.len()].copy_from_slice(predictions);
        }
        step::run(
            filter,
            model,
            Replay {
                values,
                gains,
                results,
            },
        );
        filter
            .factors
            .copy_from_slice(&factors[factors.len() - factor_size..]);
        filter
            .gains
            .copy_from_slice(&gains[gains.len() - gain_size..]);
        rows.len()
    }

    /// Works out one more row, unless a variance is too large.
    fn extend(&mut self, model: &WhitenedModel) -> bool {
        let (row, m, size) = (self.known, model.variances.len(), self.filter.gains.len());
        self.inputs[..m].fill(if row == 0 { f64::NAN } else { 0.0 });
        let results = Results {
            states: &mut self.state,
            factors: &mut self.factors[row * self.filter.factors.len()..],
            predictions: &mut self.predictions[row * m..],
        };
        self.known += self.filter.estimate(
            model,
            Rows {
                values: &self.inputs,
                steps: &[],
            },
            results,
        );
        self.gains[row * size..][..size].copy_from_slice(&self.filter.gains);
        self.known > row
    }
}
