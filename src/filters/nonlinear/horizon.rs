//! Moving-horizon estimation with no arrival cost: each row is from the most likely path through its window alone.
//!
//! The search starts from the last window's path. Where that cannot be trusted, or fits poorly, it also starts from `x0`,
//! and the lower cost wins.

use nalgebra::DMatrix;
use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::engine::{DOMAIN, Engine, Sink, UNCONVERGED};
use super::gate::Gate;
use super::path::{PathSolver, Reader, Stretch};
use super::{Estimate, Recursion, Row, Rows, equations_of};
use crate::stage::Screening;
use crate::{Model, Result};

/// A fit is poor, or wild, if its cost is so many standard deviations above what the noise explains.
const POOR: f64 = 2.3;
const WILD: f64 = 7.0;
/// Two costs within this share of each other are equal.
const TIE: f64 = 1e-6;

#[derive(Clone, Debug)]
pub(crate) struct MovingHorizon {
    horizon: usize,
    lag: isize,
    rows: Rows,
    solver: PathSolver,
    reader: Reader,
    /// The first row of the path in hand, if it is closed.
    first: Option<usize>,
    /// Whether that path is the only one that the next window needs to start from.
    is_trusted: bool,
    /// How many windows in a row have been wild.
    wild: usize,
    written: usize,
    /// `x0`, how far from it a start is drawn, and the one that was.
    origin: Vec<f64>,
    reach: Vec<f64>,
    drawn: Vec<f64>,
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
        let origin = model.initial_state().as_slice();
        let reach = |i: usize| {
            let known = model
                .initial_covariance()
                .map(|covariance| covariance[(i, i)].sqrt());
            known
                .filter(|&sd| sd > 0.0)
                .unwrap_or(origin[i].abs().max(1.0))
        };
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
            solver: PathSolver::new(model, equations, user, span)?,
            reader: Reader::new(n),
            first: None,
            is_trusted: false,
            wild: 0,
            written: 0,
            origin: origin.into(),
            reach: (0..n).map(reach).collect(),
            drawn: origin.into(),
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
        if let Some(first) = self.first.filter(|_| *resting == 0 && self.wild == 0) {
            self.reader.start(&self.solver, true);
            let last = self
                .reader
                .read(&self.solver, number - 1 - first)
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
        let end = self.rows.end();
        let stretch = Stretch {
            rows: &self.rows,
            numbers: end.saturating_sub(Self::span(self.horizon, self.lag))..end,
            hidden: end.saturating_add_signed(self.lag.min(0)),
            prior: None,
        };
        let seen = (stretch.numbers.start..stretch.hidden)
            .flat_map(|number| self.rows.get(number).samples);
        let (samples, solver) = (
            seen.filter(|sample| sample.is_finite()).count(),
            &mut self.solver,
        );
        // The quantile of the chi-square law, by Wilson and Hilferty.
        let is_beyond = |solver: &PathSolver, deviations: f64| {
            let freedom = samples.saturating_sub(solver.rank()).max(1) as f64;
            let variance = 2.0 / (9.0 * freedom);
            solver.cost() > freedom * (1.0 - variance + deviations * variance.sqrt()).powi(3)
        };
        let try_from = |solver: &mut PathSolver, state: &[f64], margin: f64| {
            let best = solver.cost();
            solver.exchange();
            solver.search_from(&stretch, |_| state);
            if best.is_finite() && solver.cost() > best + margin * (1.0 + best) {
                solver.exchange();
            }
        };
        match self
            .first
            .filter(|first| stretch.numbers.start - first + 1 < stretch.numbers.len())
        {
            Some(first) => {
                solver.search_on(&stretch, stretch.numbers.start - first);
                if !self.is_trusted || !solver.is_settled() || is_beyond(solver, POOR) {
                    // A path that a fault has left behind must not win a tie, such as that of a whole turn.
                    try_from(
                        solver,
                        &self.origin,
                        if self.is_trusted { -TIE } else { TIE },
                    );
                }
            }
            None => solver.search_from(&stretch, |_| &self.origin),
        }
        if is_beyond(solver, WILD) {
            // `x0` may be outside the domain, or where the formulas have no slope.
            let mut chance = Xoshiro256PlusPlus::seed_from_u64(end as u64);
            for ((drawn, origin), reach) in self.drawn.iter_mut().zip(&self.origin).zip(&self.reach)
            {
                *drawn = origin + reach * chance.sample::<f64, _>(StandardNormal);
            }
            try_from(solver, &self.drawn, -TIE);
        }
        self.first = solver.cost().is_finite().then_some(stretch.numbers.start);
        self.wild = if is_beyond(solver, WILD) {
            self.wild + 1
        } else {
            0
        };
        self.is_trusted = self.wild == 0 && samples > 2 * solver.rank();
        if self.wild > 0 && self.first.is_some() {
            sink.report(end - 1, "misfit", solver.cost());
        }
    }

    /// Takes a row, and makes ready to read its window.
    pub fn take(&mut self, row: Row<'_>, sink: &mut impl Sink, wants_covariance: bool) {
        self.admit(row, sink);
        self.search(sink);
        if self.first.is_some() {
            self.reader.start(&self.solver, wants_covariance);
        }
    }

    /// Whether that window holds a fault that may yet pass.
    pub fn is_disturbed(&self) -> bool {
        (1..=self.horizon).contains(&self.wild)
    }

    /// The estimate of a row of that window, or the name of the event that there is in its place.
    pub fn read(&mut self, number: usize) -> Result<&Estimate, &'static str> {
        self.reader
            .read(&self.solver, number - self.first.ok_or(DOMAIN)?)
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
        } else if self.first.is_some() && sink.wants_covariance() && !self.reader.has_covariance() {
            self.reader.start(&self.solver, true);
        }
        self.write_next(sink);
        Ok(true)
    }

    fn reset(&mut self) {
        self.rows.clear();
        self.solver.reset();
        (self.first, self.is_trusted, self.wild, self.written) = (None, false, 0, 0);
        if let Some(judge) = &mut self.judge {
            judge.gate.reset();
            judge.filter.restart();
            judge.resting = 0;
        }
    }
}
