//! The outlier gate: a test of each innovation, in front of any estimator.
//!
//! A Kalman filter on the accepted samples tests each innovation. A sample that fails goes on as a
//! missing one. When a channel has been rejected too often in a row, the signal has really moved: the
//! filter restarts, and so accepts what comes next.

use statrs::distribution::{ContinuousCDF, Normal};

use crate::base::values::within;
use crate::filters::kalman::{ForwardFilter, Wants};
use crate::stage::KindDesign;
use crate::stage::{History, Inputs, StepChecker};
use crate::{
    Chunk, Design, Error, Kalman, KalmanDesign, Model, Port, Ports, Real, Result, Settings, Stage,
};

pub(crate) const DEFAULT_PATIENCE: usize = 3;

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
            kalman: ForwardFilter::new(&self.kalman),
            history: History::new(self.kalman.model(), Some(2)),
            rejections: vec![0; channels],
            sizes: vec![0.0; channels],
            accepted: Vec::with_capacity(History::<T>::BLOCK * channels),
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
    kalman: ForwardFilter,
    history: History<T>,
    /// For each channel: how many of its samples in a row have been rejected.
    rejections: Vec<usize>,
    /// For each channel: the size of the row's sample if it is an outlier, or else 0.
    sizes: Vec<f64>,
    accepted: Vec<T>,
}

impl<T: Real> GatedStage<T> {
    /// Accepts rows on the fast path, as far as the next outlier. Returns whether the row after them is still untested.
    fn accept_fast(&mut self) -> bool {
        let (history, wants) = (
            &self.history,
            Wants {
                factors: true,
                predictions: true,
            },
        );
        let Some(piece) = self.kalman.run_fast(history, history.end(), wants) else {
            return false;
        };
        let ((lanes, start), first, rows) =
            (history.lanes_from(piece.first), piece.first, piece.rows);
        let (m, limit, mut kept) = (self.rejections.len(), self.design.threshold.powi(2), rows);
        for (channel, lane) in lanes[..m].iter().enumerate() {
            let mut pairs = lane[start..][..kept]
                .iter()
                .zip(piece.predictions[channel..].iter().step_by(m));
            let passes = |y: f64, [predicted, variance]: [f64; 2]| {
                (y - predicted).powi(2) < limit * variance || !y.is_finite()
            };
            kept = pairs
                .position(|(y, &prediction)| !passes(y.to_f64(), prediction))
                .unwrap_or(kept);
        }
        for (run, lane) in self.rejections.iter_mut().zip(lanes) {
            if lane[start..][..kept].iter().any(|y| y.to_f64().is_finite()) {
                *run = 0;
            }
        }
        if kept < rows {
            self.kalman.rewind(first, kept);
        }
        kept == rows
    }

    fn test_innovations(&mut self, row: u64) {
        self.sizes.fill(0.0);
        let measurements = self.history.frame(row).take(self.sizes.len());
        let (Some(prediction), dynamics) = self.kalman.predict_to(&self.history, row).estimate()
        else {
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

    /// Tests the next row in square-root form. The rows of `accepted` start at `first`.
    fn gate_row(&mut self, first: u64, chunk: &mut Chunk<'_, T>) {
        let (row, m) = (self.kalman.next(), self.sizes.len());
        self.test_innovations(row);
        if self
            .rejections
            .iter()
            .any(|&run| run > self.design.patience)
        {
            self.kalman.exact(&self.history).restart();
            self.rejections.fill(0);
            self.sizes.fill(0.0);
            chunk.report(row, "step", 0.0);
        }
        self.sizes
            .iter()
            .filter(|&&size| size > 0.0)
            .for_each(|&size| chunk.report(row, "outlier", size));
        let kept = &mut self.accepted[(row - first) as usize * m..][..m];
        for (sample, _) in kept
            .iter_mut()
            .zip(&self.sizes)
            .filter(|(_, size)| **size > 0.0)
        {
            *sample = T::from_f64(f64::NAN);
        }
        self.kalman.update(
            kept.iter()
                .map(|y| y.to_f64())
                .chain(self.history.frame(row).skip(m)),
        );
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
        let mut inputs = Inputs::new(&chunk, &self.ports, Some(self.history.end()))?;
        self.design
            .step_checker
            .admit(inputs.times(), self.history.end(), inputs.rows())?;
        let (count, mut written) = (inputs.rows(), 0);
        for start in (0..count).step_by(History::<T>::BLOCK) {
            let (rows, first) = (
                start..count.min(start + History::<T>::BLOCK),
                self.history.end(),
            );
            self.accepted.clear();
            self.accepted
                .extend_from_slice(inputs.frames(0..rows.len()));
            inputs.feed(&mut self.history, &mut self.design.step_checker);
            while self.kalman.next() < self.history.end() {
                if !self.accept_fast() {
                    self.gate_row(first, &mut chunk);
                }
            }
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
        self.history.reset();
        self.design.step_checker.reset();
        self.rejections.fill(0);
    }

    fn retune(&mut self, settings: &Settings) -> Result<()> {
        let kalman = Kalman::new().design(&self.design.kalman.model().retuned(settings)?)?;
        self.inner.retune(settings)?;
        self.kalman.retune(&self.history, &kalman);
        self.design.kalman = kalman;
        Ok(())
    }
}
