//! A running state-space adaptive filter.

use std::fmt;
use std::marker::PhantomData;

use nalgebra::{DMatrix, DMatrixViewMut, DVector};

use super::audit::Audit;
use super::design::Rule;
use super::{AdaptiveDesign, Innovation};
use crate::linalg::flush_tiny;
use crate::stage::{frame, put};
use crate::window::{Intake, Rows, estimator_ports, residual};
use crate::{Chunk, Error, Port, Ports, Real, Result, Stage};

/// The matrices of one row, for a schedule to change. They start as those of the model.
#[derive(Debug)]
#[non_exhaustive]
pub struct Matrices<'a> {
    /// `A`, which leads from this row to the next.
    pub transition: DMatrixViewMut<'a, f64>,
    /// `C`.
    pub observation: DMatrixViewMut<'a, f64>,
}

struct Schedule(Box<dyn Fn(u64, Matrices<'_>) + Send>);

impl fmt::Debug for Schedule {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Schedule")
    }
}

/// A state-space adaptive filter at work on one stream. [`AdaptiveDesign::stage`] makes one.
///
/// It has the ports of a [`FirStage`](crate::FirStage), and [`adapted`](Port::ADAPTED) for the
/// step size or forgetting factor after each row. It starts from the model's `x0`, and coasts
/// through missing samples. Deviations must be taken from the first row on, or they are NaN.
///
/// A design that is `varying` adds the optional inputs [`transition`](Port::TRANSITION) and
/// [`observation`](Port::OBSERVATION), whose frames are `A` and `C`, row by row. A closure can do
/// the same:
///
/// ```
/// use recede::{Model, Ssrls, Stage};
///
/// // Fit y = a + b k, with the state (a, b) and C = [1, k].
/// let model: Model = "A=[[1,0],[0,1]],C=[[1,0]]".parse()?;
/// let design = Ssrls::new(1.0).delta(1e-9).varying(true).design(&model)?;
/// let mut filter = design.stage().with_schedule(|k, mut at| at.observation[(0, 1)] = k as f64);
/// let rows = filter.run(&[5.0_f64, 7.0, 9.0])?;
/// assert!((rows[4] - 5.0).abs() < 1e-6 && (rows[5] - 2.0).abs() < 1e-6);
/// # Ok::<(), recede::Error>(())
/// ```
#[derive(Debug)]
pub struct AdaptiveStage<T = f64> {
    design: AdaptiveDesign,
    ports: Ports,
    schedule: Option<Schedule>,
    transition: DMatrix<f64>,
    observation: DMatrix<f64>,
    rule: Rule,
    audit: Option<Audit>,
    /// The prediction of the next row's state.
    state: DVector<f64>,
    moved: DVector<f64>,
    innovation: Innovation,
    next: u64,
    samples: PhantomData<T>,
}

impl<T: Real> AdaptiveStage<T> {
    pub(super) fn new(design: &AdaptiveDesign) -> Self {
        let parts = &*design.0;
        let model = &parts.model;
        let (n, m) = (model.states(), model.channels());
        let matrices = [(Port::TRANSITION, n * n), (Port::OBSERVATION, m * n)];
        let streams = matrices.map(|(name, width)| Port::optional(name, width));
        let adapted = Port::optional(Port::ADAPTED, 1).labelled([parts.rule.key()]);
        Self {
            ports: estimator_ports(model, parts.audit.is_some())
                .and(streams.into_iter().filter(|_| parts.is_varying), [adapted]),
            schedule: None,
            transition: model.transition().clone(),
            observation: model.observation().clone(),
            rule: parts.rule.clone(),
            audit: parts.audit.clone(),
            state: model.initial_state().clone(),
            moved: DVector::zeros(n),
            innovation: Innovation::new(n, m),
            next: 0,
            samples: PhantomData,
            design: design.clone(),
        }
    }

    /// Calls `schedule` with the number and the matrices of each row, after any that came as
    /// streams have been put in.
    #[must_use]
    pub fn with_schedule(self, schedule: impl Fn(u64, Matrices<'_>) + Send + 'static) -> Self {
        Self {
            schedule: Some(Schedule(Box::new(schedule))),
            ..self
        }
    }

    /// Sets `A` and `C` for row `at` of the chunk.
    fn load_matrices(&mut self, chunk: &Chunk<'_, T>, at: usize) -> Result<()> {
        let model = &self.design.0.model;
        for (matrix, constant, port) in [
            (&mut self.transition, model.transition(), Port::TRANSITION),
            (
                &mut self.observation,
                model.observation(),
                Port::OBSERVATION,
            ),
        ] {
            matrix.copy_from(constant);
            let entries = chunk
                .input(port)
                .map(|frames| frame(frames, at, constant.len()));
            for (index, entry) in entries.into_iter().flatten().enumerate() {
                matrix[(index / constant.ncols(), index % constant.ncols())] = entry;
            }
        }
        if let Some(Schedule(schedule)) = &self.schedule {
            let matrices = Matrices {
                transition: self.transition.as_view_mut(),
                observation: self.observation.as_view_mut(),
            };
            schedule(self.next, matrices);
        }
        match self.transition.iter().all(|entry| entry.is_finite()) {
            true => Ok(()),
            false => Err(Error::row(self.next, "an entry of A is missing")),
        }
    }

    fn correct(&mut self, measurements: impl Iterator<Item = f64>, is_audited: bool) {
        let Innovation { channels, error } = &mut self.innovation;
        for (c, measured) in measurements.enumerate() {
            let h = self.observation.row(c);
            error[c] = measured - h.tr_dot(&self.state);
            if error[c].is_finite() {
                channels.column_mut(c).tr_copy_from(&h);
            } else {
                error[c] = 0.0;
                channels.column_mut(c).fill(0.0);
            }
        }
        let mut audit = self.audit.as_mut().filter(|_| is_audited);
        let gain = audit.as_mut().map(|audit| &mut audit.gain);
        self.rule.correct(&mut self.state, &self.innovation, gain);
        if let Some(audit) = audit {
            audit.correct(&self.innovation.channels);
        }
    }

    fn write(&self, measurements: impl ExactSizeIterator<Item = f64>, rows: &mut Rows<'_, T>) {
        let (at, (m, n)) = (rows.written, self.observation.shape());
        let fitted = |c: usize| self.observation.row(c).tr_dot(&self.state);
        put(&mut rows.state, at, self.state.iter().copied());
        put(&mut rows.fitted, at, (0..m).map(fitted));
        let residuals = measurements
            .enumerate()
            .map(|(c, y)| residual(y, fitted(c)));
        put(&mut rows.residual, at, residuals);
        if let Some(audit) = &self.audit {
            put(&mut rows.sd, at, (0..n).map(|i| audit.deviation(i)));
            let deviation = |c: usize| audit.deviation_of(|j| self.observation[(c, j)]);
            put(&mut rows.fitted_sd, at, (0..m).map(deviation));
            put(&mut rows.covariance, at, audit.covariance().iter().copied());
        }
        rows.written += 1;
    }

    fn advance(&mut self, controls: impl Iterator<Item = f64>, is_audited: bool) {
        self.moved.gemv(1.0, &self.transition, &self.state, 0.0);
        for (input, gains) in controls.zip(self.design.0.model.control().column_iter()) {
            self.moved.axpy(input, &gains, 1.0);
        }
        std::mem::swap(&mut self.state, &mut self.moved);
        flush_tiny(self.state.as_mut_slice());
        self.rule.advance(&self.transition);
        if let Some(audit) = self.audit.as_mut().filter(|_| is_audited) {
            audit.advance(&self.transition);
        }
        self.next += 1;
    }
}

impl<T: Real> Stage<T> for AdaptiveStage<T> {
    fn ports(&self) -> &Ports {
        &self.ports
    }

    fn process(&mut self, mut chunk: Chunk<'_, T>) -> Result<usize> {
        let intake = Intake::new(&chunk, &self.ports, Some(self.next))?;
        let (mut rows, mut adapted) = (Rows::new(&mut chunk), chunk.take_output(Port::ADAPTED));
        let is_audited = rows.wants_deviations();
        if let Some(audit) = self
            .audit
            .as_mut()
            .filter(|_| !is_audited && intake.rows() > 0)
        {
            audit.lose_track();
        }
        for at in 0..intake.rows() {
            if self.design.0.is_varying || self.schedule.is_some() {
                self.load_matrices(&chunk, at)?;
            }
            self.correct(intake.measurements(at), is_audited);
            if !self.state.iter().all(|value| value.is_finite()) {
                return Err(Error::diverged(self.next, self.rule.key()));
            }
            self.write(intake.measurements(at), &mut rows);
            put(&mut adapted, at, [self.rule.value()]);
            self.advance(intake.controls(at), is_audited);
        }
        Ok(rows.written)
    }

    fn reset(&mut self) {
        let first = &*self.design.0;
        self.rule.restart(&first.rule);
        if let Some((audit, first)) = self.audit.as_mut().zip(first.audit.as_ref()) {
            audit.restart(first);
        }
        self.state.copy_from(first.model.initial_state());
        self.next = 0;
    }
}
