//! Moving-horizon estimation with no arrival cost: each row is from the most likely path through its window alone.

use nalgebra::DMatrix;

use super::engine::{DOMAIN, Engine, Sink, UNCONVERGED};
use super::gate::Gate;
use super::path::{PathSolver, Reader, Stretch};
use super::searcher::Searcher;
use super::{Estimate, Recursion, Row, Rows, equations_of};
use crate::stage::Screening;
use crate::{Model, Result};

#[derive(Clone, Debug)]
pub(crate) struct MovingHorizon {
    horizon: usize,
    lag: isize,
    rows: Rows,
    /// How many empty rows before the first sample can matter. Discrete equations may set a state whatever it was.
    lead: usize,
    searcher: Searcher,
    reader: Reader,
    written: usize,
    judge: Option<Judge>,
}

/// Tests each row against the prediction from the last window.
#[derive(Clone, Debug)]
struct Judge {
    gate: Gate,
    filter: Recursion,
    samples: Vec<f64>,
    /// After a step it lets every sample through, until the window is clear of that.
    resting: usize,
}

impl MovingHorizon {
    /// How many rows a path can have.
    pub fn span(horizon: usize, lag: isize) -> usize {
        horizon + lag.min(0).unsigned_abs()
    }

    pub fn footprint(model: &Model, rows: usize) -> u64 {
        PathSolver::footprint(model, 3, rows)
    }

    pub fn new(
        model: &Model,
        user: &str,
        horizon: usize,
        lag: isize,
        screening: Screening,
    ) -> Result<Self> {
        let (equations, n, span) = (
            equations_of(model, user)?,
            model.states(),
            Self::span(horizon, lag),
        );
        let judge = |gate| {
            Ok(Judge {
                gate: Gate::new(gate, model.channels()),
                filter: Recursion::with_prior(model, equations, user, None, &DMatrix::zeros(n, n))?,
                samples: vec![0.0; model.channels()],
                resting: 0,
            })
        };
        Ok(Self {
            horizon,
            lag,
            rows: Rows::new(model, Some(span)),
            lead: if model.is_continuous() { 0 } else { n },
            searcher: Searcher::new(
                model,
                PathSolver::new(model, equations, user, span)?,
                horizon,
            ),
            reader: Reader::new(n),
            written: 0,
            judge: screening.gate.map(judge).transpose()?,
        })
    }

    /// Stores a row, less its outliers.
    fn admit(&mut self, row: Row<'_>, sink: &mut impl Sink) {
        let number = self.rows.end();
        let Some(Judge {
            gate,
            filter,
            samples,
            resting,
        }) = &mut self.judge
        else {
            return self.rows.push(row);
        };
        samples.copy_from_slice(row.samples);
        *resting = resting.saturating_sub(1);
        if let Some(first) = self
            .searcher
            .first
            .filter(|_| *resting == 0 && self.searcher.wild == 0)
        {
            self.reader.start(&self.searcher.solver, true);
            let last = self
                .reader
                .read(&self.searcher.solver, number - 1 - first)
                .filter(|last| last.is_finite());
            let is_ready = last.map(|last| filter.estimate.copy_from(last)).is_some();
            if is_ready
                && filter.predict(self.rows.get(number - 1).inputs, row.step)
                && filter.observe(row)
            {
                let reject = |channel: usize, size| {
                    samples[channel] = f64::NAN;
                    sink.report(number, "outlier", size);
                };
                if let Some(size) = gate.test(filter, reject) {
                    sink.report(number, "step", size);
                    *resting = self.horizon;
                }
            }
        }
        self.rows.push(Row { samples, ..row });
    }

    /// Finds the path through the window that ends at the newest row.
    fn search(&mut self, sink: &mut impl Sink) {
        let (end, rows) = (self.rows.end(), &self.rows);
        let (start, hidden) = (
            end.saturating_sub(Self::span(self.horizon, self.lag)),
            end.saturating_add_signed(self.lag.min(0)),
        );
        let count = |number: usize| {
            rows.get(number)
                .samples
                .iter()
                .filter(|sample| sample.is_finite())
                .count()
        };
        // Empty rows at the start say nothing, and a path back through them may run away.
        let first_sample = (start..end)
            .find(|&number| count(number) > 0)
            .unwrap_or(end - 1);
        let start = start.max(
            first_sample
                .saturating_sub(self.lead)
                .min((end - 1).saturating_add_signed(-self.lag.max(0))),
        );
        let stretch = Stretch {
            rows,
            numbers: start..end,
            hidden,
            prior: None,
        };
        let samples = (start..hidden).map(count).sum();
        self.searcher.search(&stretch, samples);
        if self.searcher.wild > 0 && self.searcher.first.is_some() {
            sink.report(end - 1, "misfit", self.searcher.solver.cost());
        }
    }

    /// Takes a row, and makes ready to read its window.
    pub fn take(&mut self, row: Row<'_>, sink: &mut impl Sink, wants_covariance: bool) {
        self.admit(row, sink);
        self.search(sink);
        if self.searcher.first.is_some() {
            self.reader.start(&self.searcher.solver, wants_covariance);
        }
    }

    /// Whether that window holds a fault that may yet pass.
    pub fn is_disturbed(&self) -> bool {
        (1..=self.horizon).contains(&self.searcher.wild)
    }

    /// The estimate of a row of that window, or the name of the event that there is in its place.
    pub fn read(&mut self, number: usize) -> Result<&Estimate, &'static str> {
        self.reader
            .read(
                &self.searcher.solver,
                number - self.searcher.first.ok_or(DOMAIN)?,
            )
            .ok_or(UNCONVERGED)
    }

    fn write_next(&mut self, sink: &mut impl Sink) {
        let number = self.written;
        let outcome = self.read(number).map(drop);
        if let Err(event) = outcome {
            sink.report(number, event, 1.0);
        }
        sink.write(
            self.rows.get(number),
            outcome.is_ok().then_some(&self.reader.estimate),
        );
        self.written += 1;
    }
}

impl Engine for MovingHorizon {
    fn delay(&self) -> Option<usize> {
        Some(self.lag.max(0).unsigned_abs())
    }

    fn push(&mut self, row: Row<'_>, sink: &mut impl Sink) -> Result<()> {
        self.take(row, sink, sink.wants_covariance());
        if self.rows.end() > self.lag.max(0).unsigned_abs() {
            self.write_next(sink);
        }
        Ok(())
    }

    fn drain(&mut self, sink: &mut impl Sink) -> Result<bool> {
        if self.written == self.rows.end() {
            return Ok(false);
        } else if self.searcher.first.is_some()
            && sink.wants_covariance()
            && !self.reader.has_covariance()
        {
            self.reader.start(&self.searcher.solver, true);
        }
        self.write_next(sink);
        Ok(true)
    }

    fn reset(&mut self) {
        self.rows.clear();
        self.searcher.reset();
        self.written = 0;
        if let Some(judge) = &mut self.judge {
            judge.gate.reset();
            judge.filter.restart();
            judge.resting = 0;
        }
    }
}
