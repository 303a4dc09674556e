//! A running state-space adaptive filter.

use std::marker::PhantomData;

use nalgebra::{DMatrix, DVector};

use super::covariance::ErrorCovariance;
use super::design::GainRule;
use super::settling::Settling;
use super::unsettled::Unsettled;
use super::{AdaptiveDesign, Innovation};
use crate::filters::{Outputs, SteadyFilter, estimator_ports, residual};
use crate::math::linalg::flush_tiny;
use crate::math::vector::Lane;
use crate::model::RowModel;
use crate::sqrt::footprint;
use crate::stage::{Inputs, StepChecker};
use crate::stage::{KindDesign, frame, put};
use crate::{Chunk, Error, Port, Ports, Real, Result, Settings, Stage};

/// A state-space adaptive filter at work on one stream. [`AdaptiveDesign::stage`] makes one.
///
/// It has the ports of a [`FirStage`](crate::FirStage), and [`adapted`](Port::ADAPTED) for the
/// step size or forgetting factor after each row. It starts from the model's `x0`, and only predicts
/// through missing samples. Deviations must be taken from the first row on, or they are NaN.
/// It can be [retuned](Stage::retune) with `mu`, `forgetting` or `bandwidth`.
///
/// A design that is `varying` adds the optional inputs [`transition`](Port::TRANSITION) and
/// [`observation`](Port::OBSERVATION), whose frames are `A` and `C`, row by row. They override the
/// model, and a [schedule](crate::Model::with_schedule) can do the same from a closure:
///
/// ```
/// use recede::{Model, Ssrls, Stage};
///
/// // Fit y = a + b k, with the state (a, b) and C = [1, k].
/// let model: Model = "A=[[1,0],[0,1]],C=[[1,0]]".parse()?;
/// let model = model.with_schedule(|k, mut at| at.observation[(0, 1)] = k as f64);
/// let mut filter = Ssrls::new(1.0).delta(1e-9).design(&model)?.stage();
/// let rows = filter.run(&[5.0_f64, 7.0, 9.0])?;
/// assert!((rows[4] - 5.0).abs() < 1e-6 && (rows[5] - 2.0).abs() < 1e-6);
/// # Ok::<(), recede::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct AdaptiveStage<T = f64> {
    design: AdaptiveDesign,
    ports: Ports,
    row: RowModel,
    step_checker: StepChecker,
    /// The `A` of the last row, if that came as a stream.
    transition: DMatrix<f64>,
    is_streamed: bool,
    controls: DVector<f64>,
    observation: DMatrix<f64>,
    rule: GainRule,
    error_covariance: Option<ErrorCovariance>,
    /// The fast path of a constant gain, and whether the last row took it.
    steady: Option<Box<SteadyFilter>>,
    is_steady: bool,
    /// For the RLS family, whose gain is constant only once it has settled.
    settling: Option<Settling>,
    unsettled: Option<Box<Unsettled>>,
    /// The estimate of the last row's state.
    state: DVector<f64>,
    moved: DVector<f64>,
    innovation: Innovation,
    next: u64,
    samples: PhantomData<T>,
}

impl AdaptiveDesign {
    /// A running filter for one stream.
    pub fn stage<T: Real>(&self) -> AdaptiveStage<T> {
        AdaptiveStage::new(self)
    }
}

impl KindDesign for AdaptiveDesign {
    fn footprint(&self) -> u64 {
        footprint(&self.0.model, 0)
    }

    fn boxed<T: Real>(&self) -> Box<dyn Stage<T>> {
        Box::new(self.stage())
    }

    fn notes(&self) -> Vec<String> {
        self.0.notes.clone()
    }
}

impl<T: Real> AdaptiveStage<T> {
    fn new(design: &AdaptiveDesign) -> Self {
        let parts = &*design.0;
        let model = &parts.model;
        let (n, m) = (model.states(), model.channels());
        let matrices = [(Port::TRANSITION, n * n), (Port::OBSERVATION, m * n)];
        let streams = matrices.map(|(name, width)| Port::optional(name, width));
        let adapted = Port::optional(Port::ADAPTED, 1).labelled([parts.rule.key()]);
        Self {
            ports: estimator_ports(model, parts.error_covariance.is_some())
                .timed(model)
                .and(streams.into_iter().filter(|_| parts.is_varying), [adapted]),
            row: parts.row.clone(),
            step_checker: parts.step_checker.clone(),
            is_streamed: false,
            controls: DVector::zeros(model.controls()),
            transition: model.transition().clone(),
            observation: model.observation().clone(),
            rule: parts.rule.clone(),
            error_covariance: parts.error_covariance.clone(),
            steady: design.steady(),
            is_steady: false,
            settling: design.forgetting().map(|_| Settling::new(n, m)),
            unsettled: Unsettled::new(design).map(Box::new),
            state: model.initial_state().clone(),
            moved: DVector::zeros(n),
            innovation: Innovation::new(n, m),
            next: 0,
            samples: PhantomData,
            design: design.clone(),
        }
    }

    /// Writes the complete and even rows from `at` on with the constant gain, and returns how many.
    fn run_steady(
        &mut self,
        intake: &Inputs<'_, T>,
        at: usize,
        rows: &mut Outputs<'_, T>,
    ) -> Result<usize> {
        let is_ready = self.next > 0 && self.settling.as_ref().is_none_or(Settling::is_settled);
        let Some(steady) = self.steady.as_mut().filter(|_| is_ready) else {
            return Ok(0);
        };
        let ((m, n), frames) = (
            self.observation.shape(),
            intake.frames(at..intake.rows().min(at + SteadyFilter::PIECE)),
        );
        let complete = T::finite_run(frames) / m;
        let count = intake.times().map_or(complete, |times| {
            self.step_checker.pass_even(&times[at..][..complete])
        });
        if count == 0 {
            return Ok(0);
        } else if !std::mem::replace(&mut self.is_steady, true) {
            steady.start(self.state.as_slice());
        }
        let states = steady.run(count, |inputs| {
            intake.gather(at, self.controls.as_slice(), inputs)
        });
        self.state.copy_from_slice(&states[states.len() - n..]);
        rows.write_states(states, &self.observation, |at, channel| {
            frames[at * m + channel].to_f64()
        });
        check_finite(states, n, self.next, &self.rule)?;
        Ok(count)
    }

    /// Writes some rows from `at` on, and returns how many: any of the RLS family, and the uneven ones of the LMS family.
    fn run_unsettled(
        &mut self,
        intake: &Inputs<'_, T>,
        at: usize,
        rows: &mut Outputs<'_, T>,
    ) -> Result<usize> {
        let (Some(unsettled), 1..) = (&mut self.unsettled, self.next) else {
            return Ok(0);
        };
        let most = (intake.rows() - at).min(unsettled.stride);
        let most = match (&self.settling, intake.times()) {
            (Some(settling), _) => most.min(settling.unwatched(self.rule.value())),
            (None, Some(times)) => self.step_checker.uneven_run(&times[at..][..most]),
            (None, None) => 0,
        };
        let times = intake.times().map(|times| &times[at..][..most]);
        if most == 0 {
            return Ok(0);
        }
        self.is_steady = false;
        intake.gather(at, self.controls.as_slice(), unsettled.inputs(most));
        let states = unsettled.run(
            &mut self.rule,
            self.state.as_mut_slice(),
            most,
            times.zip(Some(&self.step_checker)),
        );
        let (m, n) = self.observation.shape();
        let (count, frames) = (states.len() / n, intake.frames(at..at + states.len() / n));
        let gap = frames.iter().rposition(|y| !y.to_f64().is_finite());
        let uneven = times.and_then(|times| self.step_checker.pass(&times[..count]));
        if let Some(settling) = &mut self.settling {
            settling.pass(count, gap.map(|at| at / m).max(uneven));
        }
        rows.write_states(states, &self.observation, |at, channel| {
            frames[at * m + channel].to_f64()
        });
        check_finite(states, n, self.next, &self.rule)?;
        Ok(count)
    }

    /// Writes one row, whatever it is like.
    fn run_one(
        &mut self,
        (chunk, intake): (&Chunk<'_, T>, &Inputs<'_, T>),
        at: usize,
        rows: &mut Outputs<'_, T>,
    ) -> Result<()> {
        self.is_steady = false;
        let (step, is_audited) = (
            self.step_checker.step_to(intake.time(at)),
            rows.wants_deviations(),
        );
        if self.next > 0 {
            self.predict(step, is_audited);
        }
        if self.design.0.is_varying || self.row.has_schedule() {
            self.load_matrices(chunk, at)?;
        }
        self.update(intake.measurements(at), is_audited);
        check_finite(
            self.state.as_slice(),
            self.state.len(),
            self.next,
            &self.rule,
        )?;
        self.watch_gain(step.is_none() && intake.measurements(at).all(f64::is_finite));
        self.write(intake.measurements(at), rows);
        Ok(())
    }

    /// Hands the gain of the RLS family to the fast path once it settles. A row that is not usual unsettles it.
    fn watch_gain(&mut self, is_usual: bool) {
        let (Some(settling), Some(steady), GainRule::Forgetting(rule)) =
            (&mut self.settling, &mut self.steady, &mut self.rule)
        else {
            return;
        };
        if !is_usual {
            settling.reset();
        } else if settling.follow(rule, &self.innovation.channels) {
            steady.set_gain(&settling.gain);
        }
    }

    /// Sets `A` and `C` for row `at` of the chunk.
    fn load_matrices(&mut self, chunk: &Chunk<'_, T>, at: usize) -> Result<()> {
        self.row.load(self.next, None);
        self.observation.copy_from(&self.row.observation);
        for (matrix, port) in [
            (&mut self.transition, Port::TRANSITION),
            (&mut self.observation, Port::OBSERVATION),
        ] {
            let (entries, columns) = (
                chunk
                    .input(port)
                    .map(|frames| frame(frames, at, matrix.len())),
                matrix.ncols(),
            );
            for (index, entry) in entries.into_iter().flatten().enumerate() {
                matrix[(index / columns, index % columns)] = entry;
            }
        }
        self.is_streamed = chunk.input(Port::TRANSITION).is_some();
        match !self.is_streamed || self.transition.iter().all(|entry| entry.is_finite()) {
            true => Ok(()),
            false => Err(Error::row(self.next, "an entry of A is missing")),
        }
    }

    fn update(&mut self, measurements: impl Iterator<Item = f64>, is_audited: bool) {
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
        let mut error_covariance = self.error_covariance.as_mut().filter(|_| is_audited);
        let gain = error_covariance
            .as_mut()
            .map(|error_covariance| &mut error_covariance.gain);
        self.rule.update(&mut self.state, &self.innovation, gain);
        if let Some(error_covariance) = error_covariance {
            error_covariance.update(&self.innovation.channels, &self.row.measurement.effect);
        }
    }

    fn write(&self, measurements: impl ExactSizeIterator<Item = f64>, rows: &mut Outputs<'_, T>) {
        let (at, (m, n)) = (rows.written, self.observation.shape());
        let fitted = |c: usize| self.observation.row(c).tr_dot(&self.state);
        put(&mut rows.state, at, self.state.iter().copied());
        put(&mut rows.fitted, at, (0..m).map(fitted));
        let residuals = measurements
            .enumerate()
            .map(|(c, y)| residual(y, fitted(c)));
        put(&mut rows.residual, at, residuals);
        if let Some(error_covariance) = &self.error_covariance {
            put(
                &mut rows.sd,
                at,
                (0..n).map(|i| error_covariance.deviation(i)),
            );
            let deviation = |c: usize| error_covariance.deviation_of(|j| self.observation[(c, j)]);
            put(&mut rows.fitted_sd, at, (0..m).map(deviation));
            put(
                &mut rows.covariance,
                at,
                error_covariance.covariance().iter().copied(),
            );
        }
        rows.written += 1;
    }

    /// Predicts the next row, which is `step` after the last unless that is the usual time.
    fn predict(&mut self, step: Option<f64>, is_audited: bool) {
        self.row.load(self.next - 1, step);
        let transition = if self.is_streamed {
            &self.transition
        } else {
            &self.row.transition
        };
        self.moved.gemv(1.0, transition, &self.state, 0.0);
        self.moved.gemv(1.0, &self.row.control, &self.controls, 1.0);
        std::mem::swap(&mut self.state, &mut self.moved);
        flush_tiny(self.state.as_mut_slice());
        self.rule.predict(transition);
        if let Some(error_covariance) = self.error_covariance.as_mut().filter(|_| is_audited) {
            error_covariance.predict(transition, &self.row.process.effect);
        }
    }
}

/// It takes the `states` of some rows from `first` on, `n` for each. One that is not finite makes all the later ones so.
fn check_finite(states: &[f64], n: usize, first: u64, rule: &GainRule) -> Result<()> {
    match states.iter().rev().take(n).all(|value| value.is_finite()) {
        true => Ok(()),
        false => Err(Error::diverged(
            first + (f64::finite_run(states) / n) as u64,
            rule.key(),
        )),
    }
}

impl<T: Real> Stage<T> for AdaptiveStage<T> {
    fn ports(&self) -> &Ports {
        &self.ports
    }

    fn process(&mut self, mut chunk: Chunk<'_, T>) -> Result<usize> {
        let intake = Inputs::new(&chunk, &self.ports, Some(self.next))?;
        self.step_checker
            .admit(intake.times(), self.next, intake.rows())?;
        let (mut rows, mut adapted) = (Outputs::new(&mut chunk), chunk.take_output(Port::ADAPTED));
        let is_audited = rows.wants_deviations();
        if let Some(error_covariance) = self
            .error_covariance
            .as_mut()
            .filter(|_| !is_audited && intake.rows() > 0)
        {
            error_covariance.lose_track();
        }
        while rows.written < intake.rows() {
            let at = rows.written;
            if is_audited
                || (self.run_steady(&intake, at, &mut rows)? == 0
                    && self.run_unsettled(&intake, at, &mut rows)? == 0)
            {
                self.run_one((&chunk, &intake), at, &mut rows)?;
            }
            if let Some(values) = &mut adapted {
                values[at..rows.written].fill(T::from_f64(self.rule.value()));
            }
            self.controls
                .iter_mut()
                .zip(intake.controls(rows.written - 1))
                .for_each(|(slot, input)| *slot = input);
            self.next += (rows.written - at) as u64;
        }
        Ok(rows.written)
    }

    fn reset(&mut self) {
        let first = &*self.design.0;
        self.rule.restart(&first.rule);
        if let Some((error_covariance, first)) = self
            .error_covariance
            .as_mut()
            .zip(first.error_covariance.as_ref())
        {
            error_covariance.restart(first);
        }
        self.state.copy_from(first.model.initial_state());
        self.step_checker.reset();
        self.settling.iter_mut().for_each(Settling::reset);
        self.next = 0;
    }

    fn retune(&mut self, settings: &Settings) -> Result<()> {
        self.design = self.design.retuned(settings)?;
        self.rule.set_value(self.design.tuning());
        (self.steady, self.is_steady) = (self.design.steady(), false);
        self.settling.iter_mut().for_each(Settling::reset);
        Ok(())
    }

    fn multiply_adds(&self) -> Option<f64> {
        let is_ready = self.settling.as_ref().is_none_or(Settling::is_settled);
        self.steady
            .as_ref()
            .filter(|_| is_ready)
            .map(|steady| steady.cost())
    }
}
