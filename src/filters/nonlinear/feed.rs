//! Turns the frames of a chunk into rows, and counts what they lack.

use super::{Row, Sink};
use crate::stage::{StepChecker, frame};
use crate::{Chunk, Error, Model, Port, Ports, Real, Result};

#[derive(Clone, Debug)]
pub(crate) struct Feed {
    step_checker: StepChecker,
    usual_step: f64,
    samples: Vec<f64>,
    weights: Vec<f64>,
    /// The last value of each, or NaN.
    inputs: Vec<f64>,
    /// How many rows it has taken, and how many of those came before every input had a value.
    pub taken: u64,
    pub skipped: u64,
}

/// The checked inputs of a chunk. Those that it lacks are empty.
pub(crate) struct Frames<'a, T> {
    pub rows: usize,
    samples: &'a [T],
    controls: &'a [T],
    deviations: &'a [T],
    times: Option<&'a [f64]>,
}

impl Feed {
    pub fn new(model: &Model) -> Result<Self> {
        let mut feed = Self {
            step_checker: StepChecker::new(model)?,
            usual_step: model.usual_step()?,
            samples: vec![0.0; model.channels()],
            weights: vec![1.0; model.channels()],
            inputs: vec![f64::NAN; model.controls()],
            taken: 0,
            skipped: 0,
        };
        feed.retune(model);
        Ok(feed)
    }

    pub fn retune(&mut self, model: &Model) {
        if let Some(noise) = model.effective_noise().1 {
            self.weights = noise
                .map_diagonal(|variance| variance.sqrt().recip())
                .data
                .into();
        }
    }

    pub fn reset(&mut self) {
        self.step_checker.reset();
        self.inputs.fill(f64::NAN);
        (self.taken, self.skipped) = (0, 0);
    }

    pub fn check<'a, T: Real>(&self, chunk: &Chunk<'a, T>, ports: &Ports) -> Result<Frames<'a, T>> {
        let [samples, controls, deviations] = [Port::INPUT, Port::CONTROL, Port::MEASUREMENT_SD]
            .map(|port| chunk.input(port).unwrap_or_default());
        let rows = chunk.rows(ports)?;
        self.step_checker
            .check(chunk.time().unwrap_or_default(), self.taken)?;
        let pairs = samples
            .iter()
            .zip(deviations)
            .map(|(y, sd)| (y.to_f64(), sd.to_f64()));
        match pairs
            .enumerate()
            .find(|(_, (y, sd))| y.is_finite() && sd.is_finite() && !(1e-150..1e150).contains(sd))
        {
            Some((at, (_, sd))) => Err(Error::bad_deviation(
                self.taken + (at / self.samples.len()) as u64,
                sd,
            )),
            None => Ok(Frames {
                rows,
                samples,
                controls,
                deviations,
                times: chunk.time(),
            }),
        }
    }

    /// A row of the chunk, and whether its inputs are known. One that is missing keeps its last value. The `sink` counts
    /// rows from the first whose inputs are known.
    #[inline(always)]
    pub fn row<T: Real>(
        &mut self,
        frames: &Frames<'_, T>,
        at: usize,
        sink: &mut impl Sink,
    ) -> (Row<'_>, bool) {
        let (m, number) = (self.samples.len(), (self.taken - self.skipped) as usize);
        for (channel, sample) in frames.samples[at * m..][..m].iter().enumerate() {
            self.samples[channel] = sample.to_f64();
        }
        if !frames.deviations.is_empty() {
            for ((sample, weight), sd) in
                self.samples
                    .iter_mut()
                    .zip(&mut self.weights)
                    .zip(frame(frames.deviations, at, m))
            {
                if sample.is_finite() && !sd.is_finite() {
                    *sample = f64::NAN;
                    sink.report(number, "unweighted", 1.0);
                }
                *weight = if sample.is_finite() { sd.recip() } else { 1.0 };
            }
        }
        let (mut is_whole, mut is_known) = (true, true);
        for (input, own) in frame(frames.controls, at, self.inputs.len()).zip(&mut self.inputs) {
            *own = if input.is_finite() { input } else { *own };
            (is_whole, is_known) = (is_whole && input.is_finite(), is_known && own.is_finite());
        }
        if !is_whole {
            sink.report(
                number,
                if is_known { "held_input" } else { "no_input" },
                1.0,
            );
        }
        self.taken += 1;
        self.skipped += u64::from(!is_known);
        let step = self
            .step_checker
            .step_to(frames.times.map(|times| times[at]))
            .unwrap_or(self.usual_step);
        (self.last(step), is_known)
    }

    /// The last row, with this step.
    #[inline]
    pub fn last(&self, step: f64) -> Row<'_> {
        Row {
            step,
            samples: &self.samples,
            weights: &self.weights,
            inputs: &self.inputs,
        }
    }
}
