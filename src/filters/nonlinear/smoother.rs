//! `rts` on equations: the most likely path of the whole record, searched from the extended filter's.
//!
//! The record is cut at each step that a gate finds. A stretch whose search fails is cut where the filter left the domain,
//! or else in half, so that one bad place spoils few rows. Each stretch starts from the filter's prediction, and so knows all the rows before it.

use std::ops::Range;

use super::engine::{DOMAIN, Engine, Sink, UNCONVERGED};
use super::filter::{Arrival, Filtering};
use super::path::{PathSolver, Reader, Stretch};
use super::{Estimate, Row, Rows, equations_of};
use crate::stage::Screening;
use crate::{Model, Result, check_memory};

/// A stretch of up to so many rows is not halved.
const SHORTEST: usize = 16;

#[derive(Clone, Debug)]
pub(crate) struct Smoother {
    model: Model,
    filter: Filtering,
    rows: Rows,
    samples: Vec<f64>,
    /// For each row: the filter's state, and its prediction as a state, `L` and `D`.
    filtered: Vec<f64>,
    /// The stretches that are still to be searched, and whether each has estimates. At the end they are turned round.
    stretches: Vec<(Range<usize>, bool)>,
    /// The rows at which the filter left the domain.
    moved: Vec<usize>,
    solver: PathSolver,
    reader: Reader,
    prior: Estimate,
    /// The rows that are left of the stretch in hand, and its first row if it has a path.
    unread: Range<usize>,
    first: Option<usize>,
}

impl Smoother {
    pub fn new(model: &Model, screening: Screening) -> Result<Self> {
        Ok(Self {
            model: model.clone(),
            filter: Filtering::new(model, "rts", None, screening)?,
            rows: Rows::new(model, None),
            samples: vec![0.0; model.channels()],
            filtered: Vec::new(),
            stretches: Vec::new(),
            moved: Vec::new(),
            solver: PathSolver::new(model, equations_of(model, "rts")?, "rts", 0)?,
            reader: Reader::new(model.states()),
            prior: Estimate::new(model.states()),
            unread: 0..0,
            first: None,
        })
    }

    /// Searches a stretch, and returns whether every row of it has settled.
    fn search(&mut self, numbers: Range<usize>) -> bool {
        let n = self.prior.state.len();
        let filtered = |number: usize| &self.filtered[number * n * (n + 3)..][..n * (n + 3)];
        let (state, factors) = filtered(numbers.start)[n..].split_at(n);
        self.prior.state.copy_from_slice(state);
        self.prior
            .covariance
            .lower
            .copy_from_slice(&factors[..n * n]);
        self.prior
            .covariance
            .diagonal
            .copy_from_slice(&factors[n * n..]);
        let stretch = Stretch {
            rows: &self.rows,
            numbers: numbers.clone(),
            hidden: usize::MAX,
            prior: Some(&self.prior),
        };
        self.solver
            .search_from(&stretch, |number| &filtered(number)[..n], f64::INFINITY);
        if !self.solver.cost().is_finite() {
            return false;
        }
        self.reader.start(&self.solver, false);
        self.solver.is_settled()
            || (1..=numbers.len()).all(|node| self.reader.read(&self.solver, node).is_some())
    }

    /// Takes up the next stretch, and returns whether there was one.
    fn next_stretch(&mut self, sink: &mut impl Sink) -> bool {
        let Some((mut numbers, mut is_known)) = self.stretches.pop() else {
            return false;
        };
        while is_known && !self.search(numbers.clone()) {
            let [from, to] = [numbers.start, numbers.end]
                .map(|row| self.moved.partition_point(|&moved| moved < row));
            let (end, next) = match self.moved[from..to].get((to - from) / 2) {
                Some(&row) => (row, row + 1),
                None if numbers.len() > SHORTEST => [numbers.start + numbers.len() / 2; 2].into(),
                None => break,
            };
            self.stretches.extend(
                [(next..numbers.end, true), (end..next, false)]
                    .into_iter()
                    .filter(|(rows, _)| !rows.is_empty()),
            );
            if end == numbers.start {
                (numbers, is_known) = self.stretches.pop().unwrap_or_default();
            } else {
                numbers.end = end;
                sink.report(end, "cut", 1.0);
            }
        }
        self.first = (is_known && self.solver.cost().is_finite()).then_some(numbers.start);
        if self.first.is_some() {
            self.reader.start(&self.solver, sink.wants_covariance());
        }
        self.unread = numbers;
        true
    }
}

impl Engine for Smoother {
    fn delay(&self) -> Option<usize> {
        None
    }

    fn push(&mut self, row: Row<'_>, sink: &mut impl Sink) -> Result<()> {
        let (number, n) = (self.rows.end(), self.prior.state.len());
        if number.is_power_of_two() || number.is_multiple_of(1 << 16) {
            check_memory(
                "rts on this record",
                PathSolver::footprint(&self.model, 3, number),
            )?;
        }
        let (arrival, place) = (self.filter.predict(row, sink), self.filtered.len());
        let (recursion, samples) = (&self.filter.recursion, &mut self.samples);
        let Estimate { state, covariance } = if number == 0 {
            &recursion.prior
        } else {
            &recursion.estimate
        };
        self.filtered.extend(
            [
                &recursion.estimate.state,
                state,
                &covariance.lower,
                &covariance.diagonal,
            ]
            .into_iter()
            .flatten(),
        );
        let is_outlier = |c: usize| arrival == Arrival::Followed && recursion.error(c).is_nan();
        (0..samples.len()).for_each(|c| {
            samples[c] = if is_outlier(c) {
                f64::NAN
            } else {
                row.samples[c]
            }
        });
        self.rows.push(Row { samples, ..row });
        if self.filter.update(sink) && arrival != Arrival::Moved {
            self.filtered[place..][..n].copy_from_slice(&self.filter.recursion.estimate.state);
        } else {
            // The search starts from where the filter has moved to, also in the row that led it out.
            self.filtered
                .copy_within(place..place + n, place.saturating_sub(n * (n + 3)));
            self.moved.push(number);
        }
        match self.stretches.last_mut() {
            Some((last, _)) if arrival != Arrival::Widened => last.end += 1,
            _ => self.stretches.push((number..number + 1, true)),
        }
        Ok(())
    }

    fn drain(&mut self, sink: &mut impl Sink) -> Result<bool> {
        if self.unread.end == 0 {
            self.stretches.reverse();
        }
        if self.unread.is_empty() && !self.next_stretch(sink) {
            return Ok(false);
        } else if self.first.is_some() && sink.wants_covariance() && !self.reader.has_covariance() {
            self.reader.start(&self.solver, true);
        }
        let number = self.unread.start;
        let outcome = self.first.ok_or(DOMAIN).and_then(|first| {
            self.reader
                .read(&self.solver, 1 + number - first)
                .ok_or(UNCONVERGED)
        });
        if let Err(event) = outcome {
            sink.report(number, event, 1.0);
        }
        sink.write(self.rows.get(number), outcome.ok());
        self.unread.start += 1;
        Ok(true)
    }

    fn reset(&mut self) {
        self.filter.reset();
        self.solver.reset();
        self.rows.clear();
        self.filtered.clear();
        self.stretches.clear();
        self.moved.clear();
        self.unread = 0..0;
    }
}
