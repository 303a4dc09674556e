//! A running FIR estimator.
//!
//! Rows whose window is complete go through the vector kernel. Those around missing samples and uneven
//! steps are solved in lanes. The square-root engine takes what the lanes refuse, the end of the stream, and
//! a model with a schedule.

use super::FirDesign;
use super::kernels::Kernels;
use crate::filters::lanes::{Past, Solved, WindowSolver};
use crate::filters::{Outputs, estimator_ports};
use crate::sqrt::{Dynamics, Role, SlidingSegment, TwoFilterSmoother};
use crate::stage::{History, Inputs, KindDesign, StepChecker};
use crate::{Chunk, Ports, Real, Result, Settings, Stage};

/// A design that lasts fewer rows than this is not worth planning a cascade for.
const BRIEF: u64 = 16_384;

/// A finite-memory estimator at work on one stream. [`FirDesign::stage`] makes one.
///
/// Its inputs are [`input`](crate::Port::INPUT), and [`control`](crate::Port::CONTROL) if the
/// model has `B`. Its outputs, all optional, are [`output`](crate::Port::OUTPUT),
/// [`fitted`](crate::Port::FITTED) and [`residual`](crate::Port::RESIDUAL), and with known noise
/// [`sd`](crate::Port::SD), [`fitted_sd`](crate::Port::FITTED_SD) and
/// [`covariance`](crate::Port::COVARIANCE).
///
/// With a continuous model it also takes [`time`](crate::Port::TIME), which must not run backwards.
/// Two rows with one time are two measurements of one instant.
///
/// It can be [retuned](Stage::retune) with `Q` and `R`, which apply to every row not yet written.
///
/// ```
/// use recede::{Model, Stage, Ufir};
///
/// let line = Model::polynomial(1).build()?;
/// let rows = Ufir::new(4).lag(1).design(&line)?.stage().run(&[1.0, 3.0, f64::NAN, 7.0, 9.0])?;
/// let (value, rate) = (rows[4], rows[5]);
/// assert!((value - 5.0).abs() < 1e-12 && (rate - 2.0).abs() < 1e-12);
/// # Ok::<(), recede::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct FirStage<T = f64> {
    design: FirDesign,
    ports: Ports,
    kernels: Option<Kernels<T>>,
    /// After a retuning that soon follows another, they are made only if a row needs them.
    solvers: Option<Solvers>,
    history: History<T>,
    step_checker: StepChecker,
    /// The next row to write.
    next: u64,
    /// The samples before this one have been searched for missing values.
    searched: u64,
    /// A window that ends here or later holds none of those that were found.
    complete_from: u64,
    /// The same two for the uneven steps between a predicted row and its window.
    checked: u64,
    even_from: u64,
    /// The first row since the last warning that a whole window left undetermined.
    undetermined: Option<u64>,
    /// The next row when it was last retuned.
    retuned_at: Option<u64>,
    ended: bool,
}

impl FirDesign {
    /// A running estimator for one stream.
    pub fn stage<T: Real>(&self) -> FirStage<T> {
        FirStage::new(self, false)
    }

    /// The same with no cascade, which is quicker to start.
    pub(crate) fn direct_stage<T: Real>(&self) -> FirStage<T> {
        FirStage::new(self, true)
    }
}

impl KindDesign for FirDesign {
    fn footprint(&self) -> u64 {
        self.bytes()
    }

    fn boxed<T: Real>(&self) -> Box<dyn Stage<T>> {
        Box::new(self.stage())
    }
}

impl<T: Real> FirStage<T> {
    fn new(design: &FirDesign, is_direct: bool) -> Self {
        let model = design.model();
        let keep = design.horizon() + design.lag().min(0).unsigned_abs();
        Self {
            ports: estimator_ports(model, design.covariance().is_some()).timed(model),
            step_checker: design.step_checker().clone(),
            even_from: 0,
            checked: 0,
            kernels: Kernels::new(design, is_direct),
            solvers: Some(Solvers::new(design)),
            retuned_at: None,
            history: History::new(model, Some(keep)),
            next: 0,
            searched: 0,
            undetermined: None,
            complete_from: design.horizon() as u64,
            ended: false,
            design: design.clone(),
        }
    }

    /// The design that it runs.
    pub fn design(&self) -> &FirDesign {
        &self.design
    }

    /// One past the last sample of a row's window, if the stream goes on.
    fn window_end(&self, row: u64) -> u64 {
        (row + 1).saturating_add_signed(self.design.lag() as i64)
    }

    /// Writes every row before `stop`.
    fn write_until(&mut self, stop: u64, rows: &mut Outputs<'_, T>) {
        let horizon = self.design.horizon() as u64;
        while self.next < stop {
            let end = self.window_end(self.next);
            self.searched = self.searched.max(end.saturating_sub(horizon));
            // Step over the gaps that this window holds, and stop at the next one.
            while self.searched < end {
                self.searched = self
                    .history
                    .next_gap(self.searched..self.window_end(stop - 1));
                if self.searched < end {
                    self.searched += 1;
                    self.complete_from = self.searched + horizon;
                }
            }
            let even_until = self.even_until(stop);
            match &mut self.kernels {
                Some(kernels) if end >= self.complete_from && self.next >= self.even_from => {
                    let last = (self.next + (self.searched - end)).min(even_until - 1);
                    kernels.write(&self.history, end - horizon, self.next..last + 1, rows);
                    self.next = last + 1;
                }
                _ => self.write_incomplete(stop, rows),
            }
        }
    }

    /// Writes the next row, and those after it whose windows are incomplete too, up to `stop`.
    fn write_incomplete(&mut self, stop: u64, rows: &mut Outputs<'_, T>) {
        // A gap that comes before the last one has left the window makes the stretch longer.
        let limit = self.window_end(stop - 1);
        while let Some(gap) = self
            .history
            .last_gap(self.searched..self.complete_from.min(limit).max(self.searched))
        {
            (self.searched, self.complete_from) = (gap + 1, gap + 1 + self.design.horizon() as u64);
        }
        let complete = (self.complete_from - 1).saturating_add_signed(-self.design.lag() as i64);
        let stop = if self.kernels.is_some() {
            complete.clamp(self.next + 1, stop)
        } else {
            stop
        };
        let wants_deviations = rows.wants_deviations();
        while self.next < stop {
            let solvers = self
                .solvers
                .get_or_insert_with(|| Solvers::new(&self.design));
            let takes_lanes = !(wants_deviations && solvers.with_true_error.is_some());
            if let Some(lanes) = solvers.lanes.as_mut().filter(|_| takes_lanes) {
                let (row, observation) = (self.next, self.design.model().observation());
                let Solved { states, factors } = lanes.solve(
                    &self.history,
                    row..stop,
                    stop,
                    Past::Window,
                    wants_deviations,
                );
                rows.write_factored(states, factors, observation, |at, channel| {
                    self.history.value(channel, row + at as u64)
                });
                self.next += (states.len() / observation.ncols()) as u64;
                if !states.is_empty() {
                    continue;
                }
            }
            self.solve_next(self.window_end(self.next), rows);
        }
    }

    /// The first row after the next, and up to `stop`, that a predictor reaches by an uneven step.
    fn even_until(&mut self, stop: u64) -> u64 {
        let lead = self.design.lag().min(0).unsigned_abs() as u64;
        self.checked = self.checked.max(self.next.saturating_sub(lead));
        while lead > 0 && self.checked <= self.next {
            self.checked = self.history.next_uneven(self.checked..stop);
            if self.checked <= self.next {
                self.even_from = self.checked + lead;
                self.checked += 1;
            }
        }
        if lead > 0 { self.checked } else { stop }
    }

    fn solve_next(&mut self, end: u64, rows: &mut Outputs<'_, T>) {
        let solvers = self
            .solvers
            .get_or_insert_with(|| Solvers::new(&self.design));
        let RowSolver { before, smoother } = match &mut solvers.with_true_error {
            Some(with_true_error) if rows.wants_deviations() => with_true_error,
            _ => &mut solvers.plain,
        };
        let (row, first) = (self.next, end.saturating_sub(self.design.horizon() as u64));
        let before = before.cover(first..row.min(end), &mut smoother.dynamics, &self.history);
        let (estimate, observation) = smoother.estimate(before, &self.history, row, end);
        if estimate.is_none() && first > 0 {
            self.undetermined.get_or_insert(row);
        }
        rows.write(estimate, observation, |channel| {
            self.history.value(channel, row)
        });
        self.next += 1;
    }
}

impl<T: Real> Stage<T> for FirStage<T> {
    fn ports(&self) -> &Ports {
        &self.ports
    }

    fn delay(&self) -> Option<usize> {
        Some(self.design.lag().max(0).unsigned_abs())
    }

    fn process(&mut self, mut chunk: Chunk<'_, T>) -> Result<usize> {
        let next = (!self.ended).then(|| self.history.end());
        let mut inputs = Inputs::new(&chunk, &self.ports, next)?;
        self.step_checker
            .admit(inputs.times(), self.history.end(), inputs.rows())?;
        let mut rows = Outputs::new(&mut chunk);
        let delay = self.design.lag().max(0) as u64;
        while inputs.feed(&mut self.history, &mut self.step_checker) {
            self.write_until(self.history.end().saturating_sub(delay), &mut rows);
        }
        if let Some(row) = self.undetermined.take() {
            chunk.warn(
                row,
                "a gap or a repeated time leaves too few samples in the window, so some rows are NaN",
            );
        }
        Ok(rows.written)
    }

    fn flush(&mut self, mut chunk: Chunk<'_, T>) -> Result<usize> {
        let room = chunk.room(&self.ports)?;
        let mut rows = Outputs::new(&mut chunk);
        self.ended = true;
        while self.next < self.history.end() && rows.written < room {
            self.solve_next(self.history.end(), &mut rows);
        }
        Ok(rows.written)
    }

    fn reset(&mut self) {
        self.solvers.iter_mut().for_each(Solvers::reset);
        self.kernels.iter_mut().for_each(Kernels::reset);
        self.history.reset();
        self.step_checker.reset();
        (self.next, self.searched, self.checked, self.even_from) = (0, 0, 0, 0);
        self.complete_from = self.design.horizon() as u64;
        (self.undetermined, self.retuned_at, self.ended) = (None, None, false);
    }

    fn retune(&mut self, settings: &Settings) -> Result<()> {
        let model = self.design.model().retuned(settings)?;
        self.design = self.design.redesigned(&model)?;
        let is_brief = self
            .retuned_at
            .is_some_and(|row| (row + 1..row + BRIEF).contains(&self.next));
        (self.kernels, self.retuned_at) = (Kernels::new(&self.design, is_brief), Some(self.next));
        self.solvers = (!is_brief).then(|| Solvers::new(&self.design));
        Ok(())
    }

    fn multiply_adds(&self) -> Option<f64> {
        self.kernels.as_ref().map(Kernels::cost)
    }
}

/// What solves the rows whose windows are incomplete.
#[derive(Clone, Debug)]
struct Solvers {
    lanes: Option<Box<WindowSolver>>,
    plain: RowSolver,
    /// Takes the place of `plain` when it cannot give the deviations that are asked for.
    with_true_error: Option<RowSolver>,
}

impl Solvers {
    fn new(design: &FirDesign) -> Self {
        let (plain, with_true_error) = design.dynamics();
        Self {
            lanes: design.window_solver(),
            plain: RowSolver::new(plain, design),
            with_true_error: with_true_error.map(|dynamics| RowSolver::new(dynamics, design)),
        }
    }

    fn reset(&mut self) {
        for solver in [&mut self.plain]
            .into_iter()
            .chain(&mut self.with_true_error)
        {
            solver.before.reset();
            solver.smoother.reset();
        }
        self.lanes.iter_mut().for_each(|lanes| lanes.reset());
    }
}

/// Solves single rows, whatever their windows lack.
#[derive(Clone, Debug)]
struct RowSolver {
    before: SlidingSegment,
    smoother: TwoFilterSmoother,
}

impl RowSolver {
    fn new(dynamics: &Dynamics, design: &FirDesign) -> Self {
        let before = design.horizon() - (design.lag() + 1).max(0).unsigned_abs();
        Self {
            before: SlidingSegment::new(dynamics, Role::Earlier, before),
            smoother: TwoFilterSmoother::new(dynamics.clone(), design.lag()),
        }
    }
}
