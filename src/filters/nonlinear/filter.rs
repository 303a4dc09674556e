//! `ekf` and `ukf` on a stream: the recursion, its gate, and a watch on its innovations.

use super::engine::{DOMAIN, Engine, Sink};
use super::gate::Gate;
use super::{Recursion, Row, equations_of};
use crate::stage::Screening;
use crate::{Model, Result};

/// An innovation whose square is above this is counted.
const WILD: f64 = 100.0;
/// The filter is taken for lost when the mean square of about so many innovations is above this. One counts up to a limit.
const REMEMBERED: f64 = 50.0;
const LOST: f64 = 16.0;
const LARGEST: f64 = 50.0;

#[derive(Clone, Debug)]
pub(crate) struct Filtering {
    pub recursion: Recursion,
    spread: Option<[f64; 3]>,
    gate: Option<Gate>,
    /// The number of the next row, and the inputs of the last.
    pub next: usize,
    inputs: Vec<f64>,
    misfit: f64,
}

/// How the step into a row went.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Arrival {
    Followed,
    /// The gate has found a step.
    Widened,
    /// A formula had no value.
    Moved,
}

impl Filtering {
    pub fn new(
        model: &Model,
        user: &str,
        spread: Option<[f64; 3]>,
        screening: Screening,
    ) -> Result<Self> {
        Ok(Self {
            recursion: Recursion::new(model, equations_of(model, user)?, user, spread)?,
            spread,
            gate: screening.gate.map(|gate| Gate::new(gate, model.channels())),
            next: 0,
            inputs: vec![0.0; model.controls()],
            misfit: 0.0,
        })
    }

    /// Predicts a row, compares it, and leaves out its outliers.
    pub fn predict(&mut self, row: Row<'_>, sink: &mut impl Sink) -> Arrival {
        let (number, recursion) = (self.next, &mut self.recursion);
        let is_followed = number == 0 || recursion.predict(&self.inputs, row.step);
        self.inputs.copy_from_slice(row.inputs);
        if !(recursion.observe(row) && is_followed) {
            return Arrival::Moved;
        }
        let gate = self.gate.as_mut();
        let Some(size) = gate
            .and_then(|gate| gate.test(recursion, |_, size| sink.report(number, "outlier", size)))
        else {
            return Arrival::Followed;
        };
        sink.report(number, "step", size);
        recursion.widen(1.0);
        if recursion.observe(row) {
            Arrival::Widened
        } else {
            Arrival::Moved
        }
    }

    /// Takes in that row, and returns whether the estimate stayed finite.
    pub fn update(&mut self, sink: &mut impl Sink) -> bool {
        let is_finite = self.recursion.update();
        self.finish_row(sink);
        is_finite
    }

    /// Counts the innovations that the model does not explain.
    #[inline(always)]
    fn finish_row(&mut self, sink: &mut impl Sink) {
        for [innovation, variance] in self
            .recursion
            .innovations
            .iter()
            .filter(|[innovation, _]| !innovation.is_nan())
        {
            let square = innovation * innovation / variance;
            if square > WILD && self.gate.is_none() {
                sink.report(self.next, "wild", square.sqrt());
            }
            self.misfit += (square.min(LARGEST) - self.misfit) * REMEMBERED.recip();
        }
        if self.misfit > LOST {
            sink.report(self.next, "astray", self.misfit);
        }
        self.next += 1;
    }

    /// Both, which returns whether the row has an estimate.
    #[inline(always)]
    pub fn step(&mut self, row: Row<'_>, sink: &mut impl Sink) -> bool {
        let is_plain = self.next > 0 && self.gate.is_none();
        let is_known = match is_plain
            .then(|| self.recursion.step_plainly(&self.inputs, row))
            .flatten()
        {
            Some(is_finite) => {
                if !row.inputs.is_empty() {
                    self.inputs.copy_from_slice(row.inputs);
                }
                self.finish_row(sink);
                is_finite
            }
            None => (self.predict(row, sink) != Arrival::Moved) & self.update(sink),
        };
        if !is_known {
            sink.report(self.next - 1, DOMAIN, 1.0);
        }
        is_known
    }
}

impl Engine for Filtering {
    fn delay(&self) -> Option<usize> {
        Some(0)
    }

    #[inline(always)]
    fn push(&mut self, row: Row<'_>, sink: &mut impl Sink) -> Result<()> {
        let is_known = self.step(row, sink);
        sink.write(row, is_known.then_some(&self.recursion.estimate));
        Ok(())
    }

    fn reset(&mut self) {
        self.recursion.restart();
        self.gate.iter_mut().for_each(Gate::reset);
        (self.next, self.misfit) = (0, 0.0);
    }

    fn retune(&mut self, model: &Model) -> Result<()> {
        let mut retuned =
            Self::new(model, "a filter", self.spread, Screening::default())?.recursion;
        retuned.estimate.copy_from(&self.recursion.estimate);
        self.recursion = retuned;
        Ok(())
    }
}
