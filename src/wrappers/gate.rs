//! The outlier gate: a test of each innovation, in front of any estimator.
//!
//! A Kalman filter on the accepted samples tests each innovation. A sample that fails goes on as a
//! missing one. When a channel has been rejected too often in a row, the signal has really moved: the
//! filter restarts, and so accepts what comes next.

use statrs::distribution::{ContinuousCDF, Normal};

use crate::base::values::within;
use crate::sqrt::SquareRootFilter;
use crate::stage::KindDesign;
use crate::stage::{Inputs, StepChecker};
use crate::{
    Chunk, Design, Error, Kalman, KalmanDesign, Model, Port, Ports, Real, Result, Settings, Stage,
};

pub(crate) const DEFAULT_PATIENCE: usize = 3;
/// The most rows that go to the inner estimator at once.
const BLOCK: usize = 1024;

#[derive(Clone, Debug)]
pub(crate) struct GatedDesign {
    inner: Design,
    kalman: KalmanDesign,
    step_checker: StepChecker,
    /// In standard deviations.
    threshold: f64,
    patience: usize,
}

impl GatedDesign {
    /// A good sample is rejected with the chance `significance`.
    pub fn new(
        inner: Design,
        model: &Model,
        significance: f64,
        patience: Option<usize>,
    ) -> Result<Self> {
        if !(significance > 0.0 && significance < 1.0) {
            let problem = format!("is a chance between 0 and 1, such as 0.001, not {significance}");
            return Err(Error::setting("gate", problem));
        }
        model.noise("gate")?;
        // A window must still determine the state once it has lost so many samples.
        let spare = inner.fir().map_or(usize::MAX, |fir| {
            fir.horizon().saturating_sub(model.states())
        });
        if spare == 0 {
            return Err(Error::setting(
                "gate",
                "needs a horizon above the number of states",
            ));
        }
        Ok(Self {
            patience: within(
                "patience",
                patience.unwrap_or(DEFAULT_PATIENCE.min(spare)),
                1..=spare.min(1 << 30),
            )?,
            threshold: -Normal::standard().inverse_cdf(significance / 2.0),
            kalman: Kalman::new().design(model)?,
            step_checker: StepChecker::new(model)?,
            inner,
        })
    }
}

impl KindDesign for GatedDesign {
    fn footprint(&self) -> u64 {
        self.inner.footprint() + self.kalman.footprint()
    }

    fn boxed<T: Real>(&self) -> Box<dyn Stage<T>> {
        let (inner, channels) = (self.inner.stage(), self.kalman.model().channels());
        Box::new(GatedStage {
            ports: inner.ports().clone(),
            inner,
            kalman: self.kalman.filter(),
            next: 0,
            rejections: vec![0; channels],
            sizes: vec![0.0; channels],
            accepted: Vec::with_capacity(BLOCK * channels),
            design: self.clone(),
        })
    }

    fn notes(&self) -> Vec<String> {
        self.inner.notes()
    }
}

struct GatedStage<T: Real> {
    design: GatedDesign,
    ports: Ports,
    inner: Box<dyn Stage<T>>,
    kalman: SquareRootFilter,
    next: u64,
    /// For each channel: how many of its samples in a row have been rejected.
    rejections: Vec<usize>,
    /// For each channel: the size of the row's sample if it is an outlier, or else 0.
    sizes: Vec<f64>,
    accepted: Vec<T>,
}

impl<T: Real> GatedStage<T> {
    fn test_innovations(&mut self, measurements: impl Iterator<Item = f64>) {
        self.sizes.fill(0.0);
        let (Some(prediction), dynamics) = self.kalman.estimate() else {
            return;
        };
        for (channel, measured) in measurements.enumerate().filter(|(_, y)| y.is_finite()) {
            let weights = dynamics.observation().row(channel);
            let predicted: f64 = weights
                .iter()
                .zip(&prediction.state)
                .map(|(c, x)| c * x)
                .sum();
            let deviation = prediction.deviation_of(weights.iter().copied());
            let size = (measured - predicted).abs()
                / deviation.hypot(dynamics.sensor().noise()[(channel, channel)].sqrt());
            let is_outlier = size.is_nan() || size > self.design.threshold;
            self.sizes[channel] = if is_outlier { size.min(f64::MAX) } else { 0.0 };
            self.rejections[channel] = if is_outlier {
                self.rejections[channel] + 1
            } else {
                0
            };
        }
    }

    fn gate_row(&mut self, inputs: &Inputs<'_, T>, at: usize, chunk: &mut Chunk<'_, T>) {
        let (row, step) = (self.next, self.design.step_checker.step_to(inputs.time(at)));
        if row > 0 {
            self.kalman.predict(step);
        }
        self.next += 1;
        self.test_innovations(inputs.measurements(at));
        if self
            .rejections
            .iter()
            .any(|&run| run > self.design.patience)
        {
            self.kalman.restart();
            self.rejections.fill(0);
            self.sizes.fill(0.0);
            chunk.report(row, "step", 0.0);
        }
        self.sizes
            .iter()
            .filter(|&&size| size > 0.0)
            .for_each(|&size| chunk.report(row, "outlier", size));
        let kept = inputs
            .measurements(at)
            .zip(&self.sizes)
            .map(|(y, &size)| if size > 0.0 { f64::NAN } else { y });
        self.accepted.extend(kept.clone().map(T::from_f64));
        self.kalman.update(kept.chain(inputs.controls(at)));
    }
}

impl<T: Real> Stage<T> for GatedStage<T> {
    fn ports(&self) -> &Ports {
        &self.ports
    }

    fn delay(&self) -> Option<usize> {
        self.inner.delay()
    }

    fn process(&mut self, mut chunk: Chunk<'_, T>) -> Result<usize> {
        let inputs = Inputs::new(&chunk, &self.ports, Some(self.next))?;
        self.design
            .step_checker
            .admit(inputs.times(), self.next, inputs.rows())?;
        let mut written = 0;
        for first in (0..inputs.rows()).step_by(BLOCK) {
            let rows = first..inputs.rows().min(first + BLOCK);
            self.accepted.clear();
            rows.clone()
                .for_each(|at| self.gate_row(&inputs, at, &mut chunk));
            let part = chunk.part(&self.ports, rows, written);
            written += self
                .inner
                .process(part.with_input(Port::INPUT, &self.accepted))?;
        }
        Ok(written)
    }

    fn flush(&mut self, chunk: Chunk<'_, T>) -> Result<usize> {
        self.inner.flush(chunk)
    }

    fn reset(&mut self) {
        self.inner.reset();
        self.kalman.reset();
        self.next = 0;
        self.design.step_checker.reset();
        self.rejections.fill(0);
    }

    fn retune(&mut self, settings: &Settings) -> Result<()> {
        let kalman = Kalman::new().design(&self.design.kalman.model().retuned(settings)?)?;
        self.inner.retune(settings)?;
        self.kalman.retune(kalman.dynamics());
        self.design.kalman = kalman;
        Ok(())
    }
}
