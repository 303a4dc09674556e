//! A Kalman filter with a finite-memory filter on guard beside it.
//!
//! Under the right model the difference of their estimates has the covariance `P_fir - P_kalman`.
//! When it is beyond chance, the Kalman filter starts again from the FIR estimate.

use nalgebra::DMatrix;
use serde::{Deserialize, Serialize};

use crate::base::values::within;
use crate::filters::kalman::{ForwardFilter, Piece, Wants};
use crate::filters::nonlinear::{self, Guarding, MovingHorizon};
use crate::filters::{Outputs, estimator_ports};
use crate::math::linalg::{cholesky, factored_covariance};
use crate::math::vector::sized;
use crate::signal::metric::chi_square_bounds;
use crate::stage::{Basis, Design, Kind, KindDesign, Length, Needs, Wrapper, setters};
use crate::stage::{History, Inputs, StepChecker};
use crate::{
    Chunk, Error, FirDesign, FirStage, Kalman, KalmanDesign, MAX_HORIZON, Model, Mvf, Port, Ports,
    Real, Result, Stage,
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

    /// Designs both filters for a linear model.
    pub fn design(&self, model: &Model) -> Result<GuardedDesign> {
        let threshold = self.threshold(model)?;
        model.noise(Self::NAME)?;
        Ok(GuardedDesign {
            guard: Mvf::new(self.horizon).design(model)?,
            kalman: Kalman::new().design(model)?,
            step_checker: StepChecker::new(model)?,
            threshold,
        })
    }

    /// The same for a model that may be nonlinear. The filter is then `ekf`, and its guard `mhe`.
    pub fn design_nonlinear(&self, model: &Model) -> Result<Design> {
        self.build(Basis::of::<Self>(model))
    }

    fn threshold(&self, model: &Model) -> Result<f64> {
        if !(1e-15..0.5).contains(&self.significance) {
            let problem = format!(
                "must be from 1e-15 to below 0.5, not {:e}",
                self.significance
            );
            return Err(Error::setting("significance", problem));
        }
        Ok(chi_square_bounds(model.states() as f64, 1.0 - 2.0 * self.significance)[1])
    }
}

impl Kind for Guarded {
    const NAME: &'static str = "guarded";
    const EXAMPLE: &'static str = "guarded:horizon=10";
    const NEEDS: Needs = Needs::Noise;
    const LENGTHS: &'static [Length] = &[Length::Horizon];
    const WRAPPERS: &'static [Wrapper] = &[Wrapper::Gate, Wrapper::Readings, Wrapper::Weighted];
    const NONLINEAR: &'static str = Self::NAME;

    fn build(&self, basis: Basis<'_>) -> Result<Design> {
        let model = basis.model()?;
        if model.is_linear() {
            return self.design(model).map(Design::new);
        }
        let (horizon, threshold) = (
            within("horizon", self.horizon, 1..=MAX_HORIZON)?,
            self.threshold(model)?,
        );
        nonlinear::design(
            model,
            Self::NAME,
            basis.screening,
            MovingHorizon::footprint(model, horizon),
            || Guarding::new(model, horizon, threshold, basis.screening),
        )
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
            filter: ForwardFilter::new(&self.kalman),
            history: History::new(model, Some(2)),
            observation: model.observation().clone(),
            step_checker: self.step_checker.clone(),
            block,
            measurements: Vec::with_capacity(block * model.channels()),
            controls: Vec::with_capacity(block * model.controls()),
            states: vec![0.0; block * n],
            covariances: vec![0.0; block * n * n],
            test: Test {
                threshold: self.threshold,
                root: DMatrix::zeros(n, n),
                weights: vec![0.0; n],
                difference: vec![0.0; n],
            },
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
    filter: ForwardFilter,
    history: History<T>,
    observation: DMatrix<f64>,
    step_checker: StepChecker,
    test: Test,
    /// The most rows that go through the guard at once, and its buffers for them.
    block: usize,
    measurements: Vec<f64>,
    controls: Vec<f64>,
    states: Vec<f64>,
    covariances: Vec<f64>,
}

impl<T: Real> GuardedStage<T> {
    fn run_guard(&mut self, inputs: &Inputs<'_, T>, rows: std::ops::Range<usize>) -> Result<usize> {
        self.measurements.clear();
        self.measurements
            .extend(inputs.frames(rows.clone()).iter().map(|y| y.to_f64()));
        self.controls.clear();
        self.controls.extend(
            inputs
                .control_frames(rows.clone())
                .iter()
                .map(|u| u.to_f64()),
        );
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

    /// Writes rows on the fast path, as far as `stop` or the next restart. Returns whether the row after them is
    /// still untested. `at` is the guard's place for the first.
    fn write_fast(&mut self, at: usize, stop: u64, rows: &mut Outputs<'_, T>) -> bool {
        let (history, n) = (&self.history, self.observation.ncols());
        let Some(piece) = self.filter.run_fast(
            history,
            stop,
            Wants {
                factors: true,
                predictions: false,
            },
        ) else {
            return false;
        };
        let guard = [&self.states[at * n..], &self.covariances[at * n * n..]];
        let (
            kept,
            Piece {
                first, rows: count, ..
            },
        ) = (sized!(n, passes(&mut self.test, piece, guard)), piece);
        rows.write_factored(
            &piece.states[..kept * n],
            piece.factors,
            &self.observation,
            |at, channel| history.value(channel, first + at as u64),
        );
        if kept < count {
            self.filter.rewind(first, kept);
        }
        kept == count
    }

    /// Writes the next row in square-root form. If it is too far from row `at` of the guard, the filter restarts, and
    /// the statistic is returned.
    fn write_exact(&mut self, at: usize, rows: &mut Outputs<'_, T>) -> Option<f64> {
        let (n, row, test) = (self.observation.ncols(), self.filter.next(), &mut self.test);
        let (state, covariance) = (
            &self.states[at * n..][..n],
            &self.covariances[at * n * n..][..n * n],
        );
        self.filter.predict_to(&self.history, row);
        let filter = self.filter.update(self.history.frame(row));
        let own = filter
            .estimate()
            .0
            .filter(|_| state.iter().all(|x| x.is_finite()));
        let statistic = own.map(|own| {
            test.expect(covariance, own.covariance());
            test.statistic::<0>(&own.state, state)
        });
        let statistic =
            statistic.filter(|statistic| statistic.is_nan() || *statistic > test.threshold);
        if statistic.is_some() {
            test.root.copy_from_slice(covariance);
            cholesky(&mut test.root);
            test.root.transpose_mut();
            filter.segment.set_state(state, test.root.as_slice());
        }
        let (estimate, dynamics) = filter.estimate();
        rows.write(estimate, dynamics.observation(), |channel| {
            self.history.value(channel, row)
        });
        statistic
    }
}

/// The chi-square test of the difference between the two estimates.
#[derive(Clone, Debug)]
struct Test {
    threshold: f64,
    /// The Cholesky factor of the difference's covariance, and the inverse of each pivot, or 0 if it has none.
    root: DMatrix<f64>,
    weights: Vec<f64>,
    difference: Vec<f64>,
}

impl Test {
    /// Takes up the covariances of the guard and of the filter.
    fn expect(&mut self, guard: &[f64], own: impl Iterator<Item = f64>) {
        let n = self.weights.len();
        for ((entry, guard), own) in self.root.iter_mut().zip(guard).zip(own) {
            *entry = guard - own;
        }
        (0..n).for_each(|i| self.root[(i, i)] += RIDGE * guard[i * (n + 1)]);
        cholesky(&mut self.root);
        for (i, weight) in self.weights.iter_mut().enumerate() {
            *weight = if self.root[(i, i)] > 0.0 {
                self.root[(i, i)].recip()
            } else {
                0.0
            };
        }
    }

    /// `N` is the number of states, or 0.
    #[inline(always)]
    fn statistic<const N: usize>(&mut self, own: &[f64], guard: &[f64]) -> f64 {
        let (n, mut registers, mut sum) = (if N > 0 { N } else { own.len() }, [0.0; N], 0.0);
        let whitened = if N > 0 {
            &mut registers[..]
        } else {
            &mut self.difference
        };
        let (root, weights) = (&self.root.as_slice()[..n * n], &self.weights[..n]);
        for i in 0..n {
            let rest = (0..i).fold(own[i] - guard[i], |rest, j| {
                rest - root[j * n + i] * whitened[j]
            });
            whitened[i] = if weights[i] > 0.0 {
                rest * weights[i]
            } else {
                0.0
            };
            sum += whitened[i] * whitened[i];
        }
        sum
    }
}

/// How many of a piece's rows pass the test against the guard's states and covariances. `N` is the number of
/// states, or 0.
fn passes<const N: usize>(
    test: &mut Test,
    piece: Piece<'_>,
    [states, covariances]: [&[f64]; 2],
) -> usize {
    let (n, mut known) = (if N > 0 { N } else { test.weights.len() }, None::<&[f64]>);
    let guard = states.chunks_exact(n).zip(covariances.chunks_exact(n * n));
    for (at, (own, (state, covariance))) in piece.states.chunks_exact(n).zip(guard).enumerate() {
        let is_known = |known: &[f64]| {
            known[..n * n]
                .iter()
                .zip(covariance)
                .fold(true, |all, (a, b)| all & (a == b))
        };
        if !known.is_some_and(is_known) {
            let factors = piece.factors_of(at);
            test.expect(
                covariance,
                (0..n * n).map(|at| factored_covariance(factors, n, at / n, at % n)),
            );
            known = piece.is_steady.then_some(covariance);
        }
        if !(test.statistic::<N>(own, state) <= test.threshold
            || state.iter().any(|x| !x.is_finite()))
        {
            return at;
        }
    }
    piece.rows
}

impl<T: Real> Stage<T> for GuardedStage<T> {
    fn ports(&self) -> &Ports {
        &self.ports
    }

    fn process(&mut self, mut chunk: Chunk<'_, T>) -> Result<usize> {
        let start = self.history.end();
        let inputs = Inputs::new(&chunk, &self.ports, Some(start))?;
        self.step_checker
            .admit(inputs.times(), start, inputs.rows())?;
        let (mut rows, mut rest) = (Outputs::new(&mut chunk), inputs.clone());
        while rest.feed(&mut self.history, &mut self.step_checker) {
            for first in (self.filter.next()..self.history.end()).step_by(self.block) {
                let stop = self.history.end().min(first + self.block as u64);
                self.run_guard(&inputs, (first - start) as usize..(stop - start) as usize)?;
                while self.filter.next() < stop {
                    if self.write_fast((self.filter.next() - first) as usize, stop, &mut rows) {
                        continue;
                    }
                    let row = self.filter.next();
                    if let Some(statistic) = self.write_exact((row - first) as usize, &mut rows) {
                        chunk.report(row, "restart", statistic);
                    }
                }
            }
        }
        Ok(rows.written)
    }

    fn reset(&mut self) {
        self.guard.reset();
        self.filter.reset();
        self.history.reset();
        self.step_checker.reset();
    }
}
