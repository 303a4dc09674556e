//! A Kalman filter with a finite-memory filter on guard beside it.
//!
//! Under the right model the difference of their estimates has the covariance `P_fir - P_kalman`.
//! When it is beyond chance, the Kalman filter starts again from the FIR estimate.

use std::marker::PhantomData;

use nalgebra::{DMatrix, DVector};
use serde::{Deserialize, Serialize};

use crate::filters::{Outputs, estimator_ports};
use crate::math::linalg::cholesky;
use crate::signal::metric::chi_square_bounds;
use crate::sqrt::SquareRootFilter;
use crate::stage::{Basis, Design, Kind, KindDesign, Length, Needs, setters};
use crate::stage::{Inputs, StepChecker};
use crate::{
    Chunk, Error, FirDesign, FirStage, Kalman, KalmanDesign, Model, Mvf, Port, Ports, Real, Result,
    Stage,
};

/// The share of the FIR variance that is added to that of the difference, which may be singular.
const RIDGE: f64 = 1e-9;

/// `guarded`: as good as a Kalman filter while the model holds, and as `mvf` when it does not. It
/// needs `Q` and `R`.
///
/// Each restart is an [`Event`](crate::Event) named `restart`, whose value is the chi-square
/// statistic that caused it.
///
/// ```
/// use recede::{Guarded, Model, Stage};
///
/// // This model has no room for a step, so a Kalman filter would never reach the new level.
/// let constant: Model = "A=1,C=1,Q=0,R=1".parse()?;
/// let samples = [[0.0_f32; 100], [50.0; 100]].concat();
/// let rows = Guarded::new(5).design(&constant)?.stage().run(&samples)?;
/// assert_eq!(rows[104], 50.0);
/// # Ok::<(), recede::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Guarded {
    horizon: usize,
    #[serde(default = "default_significance")]
    significance: f64,
}

fn default_significance() -> f64 {
    1e-4
}

impl Guarded {
    /// A filter whose guard remembers `horizon` samples.
    pub fn new(horizon: usize) -> Self {
        Self {
            horizon,
            significance: default_significance(),
        }
    }

    setters! {
        /// The chance of a needless restart on any one row. The default is 0.0001.
        significance: f64,
    }

    /// Designs both filters.
    pub fn design(&self, model: &Model) -> Result<GuardedDesign> {
        if !(1e-15..0.5).contains(&self.significance) {
            let problem = format!(
                "must be from 1e-15 to below 0.5, not {:e}",
                self.significance
            );
            return Err(Error::setting("significance", problem));
        }
        model.noise(Self::NAME)?;
        Ok(GuardedDesign {
            guard: Mvf::new(self.horizon).design(model)?,
            kalman: Kalman::new().design(model)?,
            step_checker: StepChecker::new(model)?,
            threshold: chi_square_bounds(model.states() as f64, 1.0 - 2.0 * self.significance)[1],
        })
    }
}

impl Kind for Guarded {
    const NAME: &'static str = "guarded";
    const EXAMPLE: &'static str = "guarded:horizon=10";
    const NEEDS: Needs = Needs::Noise;
    const LENGTHS: &'static [Length] = &[Length::Horizon];

    fn build(&self, basis: Basis<'_>) -> Result<Design> {
        self.design(basis.model()?).map(Design::new)
    }
}

/// The design of a [`Guarded`] filter.
#[derive(Clone, Debug)]
pub struct GuardedDesign {
    guard: FirDesign,
    kalman: KalmanDesign,
    step_checker: StepChecker,
    threshold: f64,
}

impl GuardedDesign {
    /// A running filter for one stream.
    pub fn stage<T: Real>(&self) -> GuardedStage<T> {
        let model = self.kalman.model();
        let n = model.states();
        let block = (65_536 / (n * n)).min(256);
        GuardedStage {
            ports: estimator_ports(model, true).timed(model),
            guard: self.guard.stage(),
            filter: self.kalman.filter(),
            next: 0,
            step_checker: self.step_checker.clone(),
            threshold: self.threshold,
            block,
            measurements: Vec::with_capacity(block * model.channels()),
            controls: Vec::with_capacity(block * model.controls()),
            states: vec![0.0; block * n],
            covariances: vec![0.0; block * n * n],
            difference: DVector::zeros(n),
            work: DMatrix::zeros(n, n),
            samples: PhantomData,
        }
    }
}

impl KindDesign for GuardedDesign {
    fn footprint(&self) -> u64 {
        self.guard.footprint() + self.kalman.footprint()
    }

    fn boxed<T: Real>(&self) -> Box<dyn Stage<T>> {
        Box::new(self.stage())
    }
}

/// A [`Guarded`] filter at work on one stream, with the ports of a [`FirStage`].
/// [`GuardedDesign::stage`] makes one.
#[derive(Clone, Debug)]
pub struct GuardedStage<T = f64> {
    ports: Ports,
    guard: FirStage,
    filter: SquareRootFilter,
    next: u64,
    step_checker: StepChecker,
    threshold: f64,
    /// The most rows that go through the guard at once, and its buffers for them.
    block: usize,
    measurements: Vec<f64>,
    controls: Vec<f64>,
    states: Vec<f64>,
    covariances: Vec<f64>,
    difference: DVector<f64>,
    work: DMatrix<f64>,
    samples: PhantomData<T>,
}

impl<T: Real> GuardedStage<T> {
    fn run_guard(&mut self, inputs: &Inputs<'_, T>, rows: std::ops::Range<usize>) -> Result<usize> {
        self.measurements.clear();
        self.measurements
            .extend(rows.clone().flat_map(|at| inputs.measurements(at)));
        self.controls.clear();
        self.controls
            .extend(rows.clone().flat_map(|at| inputs.controls(at)));
        let mut chunk = Chunk::new(&self.measurements, &mut self.states)
            .with_output(Port::COVARIANCE, &mut self.covariances);
        if !self.controls.is_empty() {
            chunk = chunk.with_input(Port::CONTROL, &self.controls);
        }
        if let Some(times) = inputs.times() {
            chunk = chunk.with_time(&times[rows]);
        }
        self.guard.process(chunk)
    }

    /// Restarts the filter if it is too far from row `at` of the guard, and returns how far.
    fn compare(&mut self, at: usize) -> Option<f64> {
        let n = self.difference.len();
        let (state, covariance) = (
            &self.states[at * n..][..n],
            &self.covariances[at * n * n..][..n * n],
        );
        let own = self
            .filter
            .estimate()
            .0
            .filter(|_| state.iter().all(|x| x.is_finite()))?;
        for (at, (entry, own)) in self.work.iter_mut().zip(own.covariance()).enumerate() {
            *entry = covariance[at] * if at % (n + 1) == 0 { 1.0 + RIDGE } else { 1.0 } - own;
        }
        (0..n).for_each(|i| self.difference[i] = own.state[i] - state[i]);
        let statistic =
            crate::math::linalg::normalised_square(&mut self.difference, &mut self.work).0;
        if statistic <= self.threshold {
            return None;
        }
        self.work.copy_from_slice(covariance);
        cholesky(&mut self.work);
        self.work.transpose_mut();
        self.filter.segment.set_state(state, self.work.as_slice());
        Some(statistic)
    }
}

impl<T: Real> Stage<T> for GuardedStage<T> {
    fn ports(&self) -> &Ports {
        &self.ports
    }

    fn process(&mut self, mut chunk: Chunk<'_, T>) -> Result<usize> {
        let inputs = Inputs::new(&chunk, &self.ports, Some(self.next))?;
        self.step_checker
            .admit(inputs.times(), self.next, inputs.rows())?;
        let mut rows = Outputs::new(&mut chunk);
        for at in 0..inputs.rows() {
            if at % self.block == 0 {
                self.run_guard(&inputs, at..inputs.rows().min(at + self.block))?;
            }
            let (row, step) = (self.next, self.step_checker.step_to(inputs.time(at)));
            if row > 0 {
                self.filter.predict(step);
            }
            self.next += 1;
            self.filter
                .update(inputs.measurements(at).chain(inputs.controls(at)));
            if let Some(statistic) = self.compare(at % self.block) {
                chunk.report(row, "restart", statistic);
            }
            let (estimate, dynamics) = self.filter.estimate();
            rows.write(estimate, dynamics.observation(), |channel| {
                dynamics.frame()[channel]
            });
        }
        Ok(rows.written)
    }

    fn reset(&mut self) {
        self.guard.reset();
        self.filter.reset();
        self.next = 0;
        self.step_checker.reset();
    }
}
