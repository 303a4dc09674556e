//! The rows that the nonlinear estimators take, and what they make of each.

use std::ops::Range;

use super::Factors;
use crate::Model;

/// One instant of a stream.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Row<'a> {
    /// The time since the row before.
    pub step: f64,
    /// One that is not finite is missing.
    pub samples: &'a [f64],
    /// The inverse of each sample's standard deviation.
    pub weights: &'a [f64],
    pub inputs: &'a [f64],
}

/// The last rows of a stream, by their numbers.
#[derive(Clone, Debug)]
pub(crate) struct Rows {
    channels: usize,
    width: usize,
    values: Vec<f64>,
    numbers: Range<usize>,
    /// How many must stay, or `None` for all.
    keep: Option<usize>,
}

impl Rows {
    pub fn width(model: &Model) -> usize {
        1 + 2 * model.channels() + model.controls()
    }

    pub fn new(model: &Model, keep: Option<usize>) -> Self {
        let width = Self::width(model);
        Self {
            channels: model.channels(),
            width,
            values: vec![0.0; 2 * keep.unwrap_or(0) * width],
            numbers: 0..0,
            keep,
        }
    }

    pub fn clear(&mut self) {
        self.numbers = 0..0;
    }

    /// The number of the next row.
    pub fn end(&self) -> usize {
        self.numbers.end
    }

    pub fn push(&mut self, row: Row<'_>) {
        let (width, held) = (self.width, self.numbers.len());
        match self.keep.filter(|_| held * width == self.values.len()) {
            Some(keep) => {
                self.values.copy_within(keep * width.., 0);
                self.numbers.start += keep;
            }
            None => self
                .values
                .resize(self.values.len().max((held + 1) * width), 0.0),
        }
        let values = std::iter::once(&row.step)
            .chain(row.samples)
            .chain(row.weights)
            .chain(row.inputs);
        let slots = &mut self.values[self.numbers.len() * width..];
        values
            .enumerate()
            .for_each(|(at, value)| slots[at] = *value);
        self.numbers.end += 1;
    }

    #[inline]
    pub fn get(&self, number: usize) -> Row<'_> {
        let values = &self.values[(number - self.numbers.start) * self.width..][..self.width];
        let (samples, rest) = values[1..].split_at(self.channels);
        let (weights, inputs) = rest.split_at(self.channels);
        Row {
            step: values[0],
            samples,
            weights,
            inputs,
        }
    }
}

/// A state, and the covariance of its error. A state that is not known is NaN.
#[derive(Clone, Debug)]
pub(crate) struct Estimate {
    pub state: Vec<f64>,
    pub covariance: Factors,
}

impl Estimate {
    pub fn new(states: usize) -> Self {
        Self {
            state: vec![0.0; states],
            covariance: Factors::new(states),
        }
    }

    pub fn copy_from(&mut self, other: &Self) {
        self.state.copy_from_slice(&other.state);
        self.covariance.copy_from(&other.covariance);
    }

    #[inline]
    pub fn is_finite(&self) -> bool {
        self.state
            .iter()
            .zip(&self.covariance.diagonal)
            .all(|(x, variance)| (x + variance).is_finite())
    }
}
