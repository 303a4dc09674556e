//! A running adaptive Kalman filter.

use std::marker::PhantomData;

use nalgebra::{DMatrix, DVector, DVectorView};

use super::AkfDesign;
use crate::filters::{Outputs, estimator_ports};
use crate::math::linalg::{cholesky, dot};
use crate::math::sliding::SlidingSum;
use crate::noise::rhlse::CovarianceSolver;
use crate::noise::unknowns::{Unknown, Unknowns};
use crate::sqrt::SquareRootFilter;
use crate::stage::Inputs;
use crate::stage::put;
use crate::{Chunk, Port, Ports, Real, Result, Stage};

/// The least share of the innovations' covariance that `R̃` must hold to be taken.
const LEAST_SHARE: f64 = 1e-3;
/// The share of their first values below which `Q̃` and the reported variances do not fall.
const FLOOR: f64 = 1e-9;

/// What is learned of one of the two noises.
#[derive(Clone, Debug)]
pub(super) struct Side {
    /// The transformed covariance that is in force, and the first.
    noise: DMatrix<f64>,
    first: DMatrix<f64>,
    /// The innovation or the correction of the row in hand, and the outer products of the last.
    vector: DVector<f64>,
    outers: SlidingSum,
    pub recovery: CovarianceSolver,
    floors: Vec<f64>,
    work: DMatrix<f64>,
}

impl Side {
    /// `first` is the transformed covariance of the original one that was `given`.
    pub fn new(
        first: DMatrix<f64>,
        window: usize,
        recovery: CovarianceSolver,
        given: Option<&DMatrix<f64>>,
    ) -> Self {
        let floor = |unknown: &Unknown| match given {
            Some(given) if unknown.is_variance() => FLOOR * given[unknown.places[0]],
            _ => f64::NEG_INFINITY,
        };
        Self {
            noise: first.clone(),
            vector: DVector::zeros(first.nrows()),
            outers: SlidingSum::new(window, first.len()),
            floors: recovery.unknowns.list.iter().map(floor).collect(),
            recovery,
            work: first.clone(),
            first,
        }
    }

    pub fn footprint(&self) -> u64 {
        self.outers.footprint() + self.recovery.footprint()
    }

    /// Takes in `vector`. Once the window is full, puts the sample covariance into `work`.
    fn gather(&mut self) -> bool {
        let vector = &self.vector;
        self.outers.push(
            vector
                .iter()
                .flat_map(|a| vector.iter().map(move |b| a * b)),
        );
        self.work
            .iter_mut()
            .zip(self.outers.mean())
            .for_each(|(entry, mean)| *entry = mean);
        self.outers.is_full() && self.work.iter().all(|entry| entry.is_finite())
    }

    fn report(&mut self, values: &mut [f64]) {
        self.recovery.push(&self.noise);
        let learned = self.recovery.values();
        for ((value, learned), floor) in values.iter_mut().zip(learned).zip(&self.floors) {
            *value = learned.max(*floor);
        }
    }

    fn reset(&mut self) {
        self.noise.copy_from(&self.first);
        self.outers.reset();
        self.recovery.reset();
    }
}

/// An [`Akf`](crate::Akf) at work on one stream. [`AkfDesign::stage`] makes one.
///
/// It has the ports of a [`FirStage`](crate::FirStage), and [`adapted`](Port::ADAPTED) for the
/// entries of `Q` and then those of `R`. It learns from complete frames only.
#[derive(Clone, Debug)]
pub struct AkfStage<T = f64> {
    parts: AkfDesign,
    ports: Ports,
    filter: SquareRootFilter,
    /// A root of `C P C'`, with a column for each channel.
    seen: DMatrix<f64>,
    learned: Vec<f64>,
    samples: PhantomData<T>,
}

impl<T> AkfStage<T> {
    pub(super) fn new(design: &AkfDesign) -> Self {
        let unknowns = [&design.process, &design.measurement].map(|side| &side.recovery.unknowns);
        let names: Vec<String> = unknowns.into_iter().flat_map(Unknowns::names).collect();
        let model = design.kalman.model();
        Self {
            ports: estimator_ports(model, true).and(
                [],
                [Port::optional(Port::ADAPTED, names.len()).labelled(&names)],
            ),
            filter: design.kalman.filter(),
            seen: DMatrix::zeros(2 * model.states(), model.channels()),
            learned: vec![0.0; names.len()],
            samples: PhantomData,
            parts: design.clone(),
        }
    }

    /// Learns `R̃` from the row in hand. Returns whether it has a complete innovation.
    fn learn_measurement_noise(&mut self, measurements: impl Iterator<Item = f64>) -> bool {
        let (Some(prior), _) = self.filter.estimate() else {
            return false;
        };
        let (c, side) = (
            self.parts.kalman.model().observation(),
            &mut self.parts.measurement,
        );
        self.parts.process.vector.copy_from_slice(&prior.state);
        side.vector
            .iter_mut()
            .zip(measurements)
            .for_each(|(slot, y)| *slot = y);
        side.vector.gemv(-1.0, c, &self.parts.process.vector, 1.0);
        if !side.vector.iter().all(|error| error.is_finite()) {
            return false;
        }
        if !side.gather() {
            return true;
        }
        self.seen.fill(0.0);
        for (state, covariance_root) in prior
            .covariance_root
            .chunks_exact(self.seen.nrows())
            .enumerate()
        {
            self.seen.ger(
                1.0,
                &DVectorView::from(covariance_root),
                &c.column(state),
                1.0,
            );
        }
        let m = c.nrows();
        let predicted = |at: usize| {
            dot(
                self.seen.column(at % m).as_slice(),
                self.seen.column(at / m).as_slice(),
            )
        };
        for (at, entry) in side.work.iter_mut().enumerate() {
            *entry = (1.0 - LEAST_SHARE) * *entry - predicted(at);
        }
        if cholesky(&mut side.work) {
            for (at, (entry, mean)) in side.noise.iter_mut().zip(side.outers.mean()).enumerate() {
                *entry = mean - predicted(at);
            }
            self.filter.dynamics.assume_measurement_noise(&side.noise);
        }
        true
    }

    /// Learns `Q̃` from the correction that the row in hand made.
    fn learn_process_noise(&mut self) {
        let side = &mut self.parts.process;
        side.vector -= DVectorView::from(&self.filter.last_estimate().state[..]);
        if side.gather() {
            side.noise
                .zip_zip_apply(&side.work, &side.first, |noise, mean, first| {
                    *noise = mean + FLOOR * first
                });
            self.assume_process_noise();
        }
    }

    fn assume_process_noise(&mut self) {
        let side = &mut self.parts.process;
        side.work.copy_from(&side.noise);
        cholesky(&mut side.work);
        self.filter.dynamics.assume_process_noise(&side.work);
    }
}

impl<T: Real> Stage<T> for AkfStage<T> {
    fn ports(&self) -> &Ports {
        &self.ports
    }

    fn process(&mut self, mut chunk: Chunk<'_, T>) -> Result<usize> {
        let inputs = Inputs::new(&chunk, &self.ports, Some(self.filter.row))?;
        let (mut rows, mut adapted) = (Outputs::new(&mut chunk), chunk.take_output(Port::ADAPTED));
        for at in 0..inputs.rows() {
            if self.filter.row == 0 {
                self.filter
                    .dynamics
                    .assume_measurement_noise(&self.parts.measurement.noise);
                self.assume_process_noise();
            }
            let is_complete = self.learn_measurement_noise(inputs.measurements(at));
            self.filter
                .update(inputs.measurements(at).chain(inputs.controls(at)));
            let (estimate, _) = self.filter.estimate();
            let measured = |channel| inputs.measurements(at).nth(channel).unwrap_or(f64::NAN);
            rows.write(estimate, self.parts.kalman.model().observation(), measured);
            if is_complete {
                self.learn_process_noise();
            }
            let (q, r) = self.learned.split_at_mut(self.parts.process.floors.len());
            self.parts.process.report(q);
            self.parts.measurement.report(r);
            put(&mut adapted, at, self.learned.iter().copied());
            self.filter.predict(None);
        }
        Ok(rows.written)
    }

    fn reset(&mut self) {
        self.parts.process.reset();
        self.parts.measurement.reset();
        self.filter.reset();
    }
}
