//! Times one stage on noise, with no flowgraph around it.

use std::time::{Duration, Instant};

use anyhow::Result;
use recede::source::Uniform;
use recede::{Chunk, Design, Port, Real, Stage};

use super::Figures;

/// The most rows in a call, and the most values.
const ROWS: usize = 8192;
const VALUES: usize = 1 << 18;
/// How many calls with one row are timed, if the time allows.
const CALLS: usize = 2000;
/// The size of an outlier, in deviations of the noise.
const OUTLIER: f64 = 100.0;

pub struct Work {
    pub design: Design,
    /// If not, its residual is taken, since its weights are seldom wanted on every row.
    pub has_state: bool,
    /// The shares of the samples that are missing and that are outliers, and by which a step may vary.
    pub missing: f64,
    pub outliers: f64,
    pub jitter: f64,
    pub step: f64,
    /// Those of the channels' noise, which repeat if they are too few.
    pub deviations: Vec<f64>,
    pub time: Duration,
}

/// A stage with a buffer on each port that it needs.
struct Rig<T: Real> {
    stage: Box<dyn Stage<T>>,
    inputs: Vec<(Port, Vec<T>)>,
    output: (&'static str, Vec<T>),
    rows: usize,
    /// The step to each row if they vary, the times of the last call, and the last of those.
    steps: Vec<f64>,
    times: Vec<f64>,
    now: f64,
}

impl Work {
    pub fn measure<T: Real>(&self) -> Result<Figures> {
        let mut rig = self.rig::<T>()?;
        // Until its window is full, or its gain has settled.
        let start = Instant::now();
        let window = self.design.fir().map_or(0, |fir| fir.horizon());
        for _ in 0..window.div_ceil(rig.rows) {
            rig.call(0, rig.rows)?;
        }
        while start.elapsed() < self.time / 5 {
            rig.call(0, rig.rows)?;
        }

        let (start, mut rows) = (Instant::now(), 0);
        while rows == 0 || start.elapsed() < self.time {
            rig.call(0, rig.rows)?;
            rows += rig.rows;
        }
        let rows_per_second = rows as f64 / start.elapsed().as_secs_f64();

        let (start, mut times) = (Instant::now(), Vec::new());
        while rig.stage.delay().is_some() && times.len() < CALLS && start.elapsed() < self.time {
            let call = Instant::now();
            rig.call(times.len() % rig.rows, 1)?;
            times.push(call.elapsed().as_secs_f64());
        }
        times.sort_by(f64::total_cmp);
        let percentile = |share: usize| times.get(times.len() * share / 100).copied();
        Ok(Figures {
            rows_per_second,
            latency_seconds: percentile(50),
            latency_99_seconds: percentile(99),
            delay_rows: rig.stage.delay(),
            multiply_adds_per_row: rig
                .stage
                .multiply_adds()
                .filter(|_| self.missing + self.outliers + self.jitter == 0.0),
            ..Figures::default()
        })
    }

    fn rig<T: Real>(&self) -> Result<Rig<T>> {
        let stage = self.design.stage::<T>();
        let residual = stage
            .ports()
            .output(Port::RESIDUAL)
            .ok()
            .filter(|_| !self.has_state);
        let output = residual.map_or_else(|| stage.ports().output(Port::OUTPUT), Ok)?;
        let rows = (VALUES / output.width()).clamp(1, ROWS);
        let mut inputs = Vec::new();
        for (seed, port) in (0..)
            .zip(stage.ports().inputs())
            .filter(|(_, port)| !port.is_optional())
        {
            let (draws, is_measured) = (
                draws(3 * rows * port.width(), seed)?,
                port.name() == Port::INPUT,
            );
            let sample = |(draws, deviation): (&[f64], &f64)| {
                let noise = (draws[0] - 0.5) * 12.0_f64.sqrt();
                T::from_f64(match is_measured {
                    true if draws[1] < self.missing => f64::NAN,
                    true if draws[2] < self.outliers => OUTLIER.copysign(noise) * deviation,
                    true => noise * deviation,
                    // A known input must not move the state away from measurements that ignore it.
                    false if port.name() == Port::CONTROL => 1e-9 * noise,
                    false => draws[0] - 0.5,
                })
            };
            inputs.push((
                port.clone(),
                draws
                    .chunks(3)
                    .zip(self.deviations.iter().cycle())
                    .map(sample)
                    .collect(),
            ));
        }
        Ok(Rig {
            output: (output.name(), vec![T::default(); rows * output.width()]),
            stage,
            inputs,
            rows,
            steps: draws(if self.jitter > 0.0 { rows } else { 0 }, 99)?
                .iter()
                .map(|draw| self.step * (1.0 + self.jitter * (2.0 * draw - 1.0)))
                .collect(),
            times: Vec::new(),
            now: 0.0,
        })
    }
}

impl<T: Real> Rig<T> {
    fn call(&mut self, first: usize, rows: usize) -> Result<()> {
        let (name, output) = &mut self.output;
        let mut chunk = Chunk::empty().with_output(name, output);
        for (port, frames) in &self.inputs {
            chunk = chunk.with_input(
                port.name(),
                &frames[first * port.width()..][..rows * port.width()],
            );
        }
        if let Some(steps) = self.steps.get(first..first + rows) {
            self.times.clear();
            self.times.extend(steps.iter().map(|step| {
                self.now += step;
                self.now
            }));
            chunk = chunk.with_time(&self.times);
        }
        self.stage.process(chunk)?;
        // A stage that keeps all its rows does its work at the end.
        if self.stage.delay().is_none() {
            while self.stage.flush(Chunk::empty().with_output(name, output))? > 0 {}
            self.stage.reset();
        }
        Ok(())
    }
}

/// Uniform numbers from 0 to 1.
fn draws(count: usize, seed: u64) -> Result<Vec<f64>> {
    let (mut draws, mut source) = (
        vec![0.0; count],
        Uniform::new(1.0 / 12.0).seed(seed).design()?.stage(),
    );
    source.process(Chunk::empty().with_output(Port::OUTPUT, &mut draws))?;
    Ok(draws.iter().map(|draw| draw + 0.5).collect())
}
