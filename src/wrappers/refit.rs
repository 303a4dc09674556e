//! The key `refit`: watches the innovations of a stream, and fits `Q` and `R` again when they stop matching.

use super::Gate;
use crate::base::memory::doubles;
use crate::noise::log_likelihood;
use crate::stage::{Inputs, KindDesign};
use crate::{
    Chunk, Design, Fit, Kalman, KalmanDesign, KalmanStage, Model, Port, Ports, Real, Record,
    Result, Settings, Stage,
};

/// The innovations are judged once in so many rows, if they are so many.
const BLOCK: usize = 128;
const FEWEST: f64 = 48.0;
/// A new fit is made on the rows since the mismatch began, within these bounds.
const SHORTEST: usize = 2 * BLOCK;
const LONGEST: usize = 32 * BLOCK;
/// A squared innovation counts for at most this, so that a spike is no mismatch.
const CLIP: f64 = 16.0;
/// The mean squares beyond which the innovations do not match. Too small ones must be so for [`LONGEST`] rows more
/// than the estimator holds back, since a new noise applies to those too.
const TOO_LARGE: f64 = 2.5;
const TOO_SMALL: f64 = 0.3;
/// What a new fit must gain in log likelihood.
const WORTH_IT: f64 = 20.0;

#[derive(Clone, Debug)]
pub(crate) struct RefitDesign {
    inner: Design,
    predictor: KalmanDesign,
    /// The model less the noises that are fitted.
    lacking: Model,
    gate: Option<Gate>,
}

impl RefitDesign {
    /// `fitted` says whether `Q` is fitted again, and whether `R` is.
    pub fn new(
        inner: Design,
        model: &Model,
        fitted: [bool; 2],
        gate: Option<Gate>,
    ) -> Result<Self> {
        model.check_constant("refit")?;
        let model = model.clone().without_prior();
        Ok(Self {
            inner,
            predictor: Kalman::new().lag(-1).design(&model)?,
            lacking: model.without_noise(fitted),
            gate,
        })
    }
}

impl KindDesign for RefitDesign {
    fn boxed<T: Real>(&self) -> Box<dyn Stage<T>> {
        let (inner, model) = (self.inner.stage(), &self.lacking);
        Box::new(RefitStage {
            ports: inner.ports().clone(),
            inner,
            predictor: self.predictor.stage(),
            predictions: [(); 2].map(|()| vec![0.0; BLOCK * model.channels()]),
            recent: [model.channels(), model.controls(), 1]
                .map(|width| Vec::with_capacity(2 * LONGEST * width)),
            tally: Tally::default(),
            design: self.clone(),
        })
    }

    fn footprint(&self) -> u64 {
        let width = self.lacking.channels() + self.lacking.controls() + 1;
        3 * self.inner.footprint() + self.predictor.footprint() + doubles([8 * LONGEST, width])
    }

    fn notes(&self) -> Vec<String> {
        self.inner.notes()
    }
}

#[derive(Default)]
struct Tally {
    next: u64,
    /// The sum of the squared innovations since they were last judged, and their count.
    squares: f64,
    count: f64,
    /// Where the innovations last matched, and where they last were not too small.
    matched: u64,
    sizeable: u64,
    /// The row of the last fit that was tried, and how long the next must wait.
    tried: u64,
    wait: u64,
    is_retuned: bool,
}

struct RefitStage<T: Real> {
    design: RefitDesign,
    ports: Ports,
    inner: Box<dyn Stage<T>>,
    predictor: KalmanStage,
    /// The errors of a block's predictions, and their deviations.
    predictions: [Vec<f64>; 2],
    /// The measurements, control inputs and times of the last rows.
    recent: [Vec<f64>; 3],
    tally: Tally,
}

impl<T: Real> RefitStage<T> {
    /// The last rows, as many as there are.
    fn last<'a>(recent: &'a [Vec<f64>; 3], channels: usize, rows: usize) -> Record<'a> {
        let ([samples, controls, times], held) = (recent, recent[0].len() / channels);
        let all = Record {
            controls,
            times: Some(&times[..]).filter(|times| !times.is_empty()),
            ..Record::new(samples)
        };
        all.part(channels, held.saturating_sub(rows)..held)
    }

    /// Keeps some rows, and adds up their innovations.
    fn watch(&mut self, inputs: &Inputs<'_, T>, rows: std::ops::Range<usize>) -> Result<()> {
        let m = self.design.lacking.channels();
        if self.recent[0].len() == 2 * LONGEST * m {
            self.recent
                .iter_mut()
                .for_each(|values| drop(values.drain(..values.len() / 2)));
        }
        self.recent[0].extend(inputs.frames(rows.clone()).iter().map(|y| y.to_f64()));
        self.recent[1].extend(
            inputs
                .control_frames(rows.clone())
                .iter()
                .map(|u| u.to_f64()),
        );
        self.recent[2].extend(
            inputs
                .times()
                .into_iter()
                .flat_map(|times| &times[rows.clone()]),
        );

        let (fresh, [errors, deviations]) = (
            Self::last(&self.recent, m, rows.len()),
            &mut self.predictions,
        );
        let mut chunk = Chunk::empty().with_input(Port::INPUT, fresh.measurements);
        chunk = if fresh.controls.is_empty() {
            chunk
        } else {
            chunk.with_input(Port::CONTROL, fresh.controls)
        };
        chunk = fresh.times.into_iter().fold(chunk, Chunk::with_time);
        self.predictor.process(
            chunk
                .with_output(Port::RESIDUAL, errors)
                .with_output(Port::FITTED_SD, deviations),
        )?;
        let model = self.predictor.design().model();
        for (channel, gain) in model.measurement_gain().row_iter().enumerate() {
            let pairs = |i: usize| (0..gain.len()).map(move |j| (i, j));
            let noise = model.measurement_noise().map_or(0.0, |r| {
                (0..gain.len())
                    .flat_map(pairs)
                    .map(|(i, j)| gain[i] * r[(i, j)] * gain[j])
                    .sum()
            });
            let own = errors
                .iter()
                .zip(&*deviations)
                .take(rows.len() * m)
                .skip(channel)
                .step_by(m);
            for square in own
                .map(|(error, sd)| error * error / (sd * sd + noise))
                .filter(|square| !square.is_nan())
            {
                (self.tally.squares, self.tally.count) = (
                    self.tally.squares + square.min(CLIP),
                    self.tally.count + 1.0,
                );
            }
        }
        self.tally.next += rows.len() as u64;
        Ok(())
    }

    /// At the end of a block: fits again if that is due, and returns the mean square that called for it.
    fn judge(&mut self) -> Option<f64> {
        let tally = &mut self.tally;
        let (next, size) = (
            tally.next,
            Some(tally.squares / tally.count).filter(|_| tally.count >= FEWEST)?,
        );
        (tally.squares, tally.count) = (0.0, 0.0);
        tally.sizeable = if size < TOO_SMALL {
            tally.sizeable
        } else {
            next
        };
        let since = if size > TOO_LARGE {
            tally.matched
        } else {
            tally.sizeable
        };
        tally.matched = if size > TOO_LARGE {
            tally.matched
        } else {
            next
        };
        if (size <= TOO_LARGE && next - since < (LONGEST + self.inner.delay().unwrap_or(0)) as u64)
            || next < tally.tried + tally.wait
        {
            return None;
        }
        // A stream that calls for one fit after another waits ever longer for them.
        tally.wait = if next - tally.tried > 4 * LONGEST as u64 {
            0
        } else {
            (2 * tally.wait).clamp(BLOCK as u64, LONGEST as u64)
        };
        (tally.tried, tally.sizeable) = (next, next);
        let noise = self.better_noise(
            ((next - since) as usize).clamp(SHORTEST, LONGEST),
            size > TOO_LARGE,
        );
        // After a step, the predictor would stay far off under any noise.
        self.predictor.reset();
        self.retune(&noise?).ok()?;
        self.tally.is_retuned = true;
        Some(size)
    }

    fn better_noise(&self, rows: usize, has_grown: bool) -> Option<Settings> {
        let RefitDesign { lacking, gate, .. } = &self.design;
        let record = Self::last(&self.recent, lacking.channels(), rows);
        let (fit, own) = (Fit::new().keep_given(true), self.predictor.design().model());
        let (mut fitted, mut verdicts) = fit.run_gated(lacking, record, *gate).ok()?;
        // Motion that the model can hardly follow hides the sensor's noise, and does not lower it.
        if has_grown && fitted.model.measurement_noise()?.trace() < own.measurement_noise()?.trace()
        {
            let kept = own
                .clone()
                .without_noise([lacking.process_noise().is_none(), false]);
            (fitted, verdicts) = fit.run_gated(&kept, record, *gate).ok()?;
        }
        let before = log_likelihood(own, verdicts.applied_to(record)).ok()?;
        let noise = Settings::new().with_matrix("Q", fitted.model.process_noise()?);
        (fitted.log_likelihood > before + WORTH_IT)
            .then_some(noise.with_matrix("R", fitted.model.measurement_noise()?))
    }
}

impl<T: Real> Stage<T> for RefitStage<T> {
    fn ports(&self) -> &Ports {
        &self.ports
    }

    fn delay(&self) -> Option<usize> {
        self.inner.delay()
    }

    fn process(&mut self, mut chunk: Chunk<'_, T>) -> Result<usize> {
        let inputs = Inputs::new(&chunk, &self.ports, Some(self.tally.next))?;
        let (mut read, mut written) = (0, 0);
        while read < inputs.rows() {
            let rows = read..inputs
                .rows()
                .min(read + BLOCK - (self.tally.next % BLOCK as u64) as usize);
            written += self
                .inner
                .process(chunk.part(&self.ports, rows.clone(), written))?;
            self.watch(&inputs, rows.clone())?;
            read = rows.end;
            if let Some(size) = self
                .tally
                .next
                .is_multiple_of(BLOCK as u64)
                .then(|| self.judge())
                .flatten()
            {
                chunk.warn(self.tally.next - 1, "the innovations no longer match the fit, so the noise is fitted again on the latest rows");
                chunk.report(self.tally.next - 1, "refit", size);
            }
        }
        Ok(written)
    }

    fn flush(&mut self, chunk: Chunk<'_, T>) -> Result<usize> {
        self.inner.flush(chunk)
    }

    fn reset(&mut self) {
        if std::mem::take(&mut self.tally).is_retuned {
            (self.inner, self.predictor) =
                (self.design.inner.stage(), self.design.predictor.stage());
        }
        self.inner.reset();
        self.predictor.reset();
        self.recent.iter_mut().for_each(Vec::clear);
    }

    fn retune(&mut self, settings: &Settings) -> Result<()> {
        self.inner.retune(settings)?;
        self.predictor.retune(settings)
    }
}
