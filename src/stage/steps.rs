//! The time stamps of a stream: whether they are in order, and which steps are not the usual one.

use crate::model::RowModel;
use crate::{Error, Model, Result};

/// A step within this share of the usual one is taken for it.
const EVEN: f64 = 1e-9;

#[derive(Clone, Debug)]
pub(crate) struct StepChecker {
    usual: f64,
    last: Option<f64>,
    /// The model, if it has a schedule to check.
    scheduled: Option<Box<RowModel>>,
}

impl StepChecker {
    pub fn new(model: &Model) -> Result<Self> {
        let scheduled = model
            .has_foreign_schedule()
            .then(|| RowModel::new(model).map(Box::new));
        let usual = model.step().unwrap_or(1.0);
        Ok(Self {
            usual,
            last: None,
            scheduled: scheduled.transpose()?,
        })
    }

    /// For a stream whose stamps only have to be in order.
    pub fn unit() -> Self {
        Self {
            usual: 1.0,
            last: None,
            scheduled: None,
        }
    }

    pub fn reset(&mut self) {
        self.last = None;
    }

    /// Checks the times and the schedule of so many rows from `first` on.
    pub fn admit(&mut self, times: Option<&[f64]>, first: u64, rows: usize) -> Result<()> {
        self.check(times.unwrap_or_default(), first)?;
        match &mut self.scheduled {
            Some(model) => (first..).take(rows).try_for_each(|row| model.check(row)),
            None => Ok(()),
        }
    }

    pub fn check(&self, times: &[f64], first: u64) -> Result<()> {
        let mut last = self.last.unwrap_or(f64::MIN / 2.0);
        for (row, &time) in (first..).zip(times) {
            if !(time - last).is_finite() {
                return Err(Error::row(row, "its time is missing"));
            } else if time < last {
                return Err(Error::row(
                    row,
                    format!("time runs backwards, from {last} to {time}"),
                ));
            }
            last = time;
        }
        Ok(())
    }

    /// Moves on to the next row, and returns the step to it unless that is the usual one.
    pub fn step_to(&mut self, time: Option<f64>) -> Option<f64> {
        let (last, time) = std::mem::replace(&mut self.last, time).zip(time)?;
        self.is_uneven(last, time).then_some(time - last)
    }

    /// Moves on over some rows, at least one, and writes the step to each. The usual one is NaN.
    pub fn write_steps(&mut self, times: &[f64], steps: &mut [f64]) {
        steps[0] = self.step_to(Some(times[0])).unwrap_or(f64::NAN);
        for ((step, &last), &time) in steps[1..].iter_mut().zip(times).zip(&times[1..]) {
            *step = match self.is_uneven(last, time) {
                true => time - last,
                false => f64::NAN,
            };
        }
        self.last = times.last().copied();
    }

    /// How many of the next rows have the usual step.
    pub fn even_run(&self, times: &[f64]) -> usize {
        let mut last = self.last;
        let is_even = |&&time: &&f64| {
            last.replace(time)
                .is_none_or(|last| !self.is_uneven(last, time))
        };
        times.iter().take_while(is_even).count()
    }

    /// Moves on over those, and returns how many they are.
    pub fn pass_even(&mut self, times: &[f64]) -> usize {
        let count = self.even_run(times);
        self.last = times[..count].last().copied().or(self.last);
        count
    }

    /// How many of the first of these rows have a step that is not the usual one.
    pub fn uneven_run(&self, times: &[f64]) -> usize {
        let mut last = self.last;
        let is_uneven = |&&time: &&f64| {
            last.replace(time)
                .is_some_and(|last| self.is_uneven(last, time))
        };
        times.iter().take_while(is_uneven).count()
    }

    /// Moves on over some rows, and returns the last of them whose step is not the usual one.
    pub fn pass(&mut self, times: &[f64]) -> Option<usize> {
        let first = self.last;
        self.last = times.last().copied().or(first);
        (0..times.len()).rfind(|&at| {
            let last = at.checked_sub(1).map(|at| times[at]).or(first);
            last.is_some_and(|last| self.is_uneven(last, times[at]))
        })
    }

    pub fn is_uneven(&self, last: f64, time: f64) -> bool {
        (time - last - self.usual).abs() > EVEN * self.usual + 2.0 * f64::EPSILON * time.abs()
    }
}
