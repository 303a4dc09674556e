//! `sslmswam` on several channels at once, one in each lane of the vectors.

use std::marker::PhantomData;

use nalgebra::DMatrix;

use super::design::GainRule;
use super::{Adaptation, AdaptiveDesign};
use crate::filters::estimator_ports;
use crate::math::linalg::flush_tiny;
use crate::math::vector::{sized, vectorised};
use crate::{Chunk, Error, Model, Port, Ports, Real, Result, Settings, Stage};

/// Enough channels that the vector units work while each step waits for the last.
pub(crate) const LANES: usize = 32;

type Lanes = [f64; LANES];

impl AdaptiveDesign {
    pub(crate) fn has_lanes(&self) -> bool {
        let (parts, model) = (&self.0, &self.0.model);
        let adapts = matches!(&parts.rule, GainRule::StepSize(rule) if rule.adaptation.is_some());
        adapts && !parts.is_varying && parts.error_covariance.is_none() && model.controls() == 0
    }

    /// A stage for up to [`LANES`] channels, for a design that has lanes.
    pub(crate) fn lanes<T: Real>(&self, count: usize) -> Box<dyn Stage<T>> {
        let (GainRule::StepSize(rule), model) = (&self.0.rule, &self.0.model) else {
            return Box::new(self.stage());
        };
        let (Some(adaptation), (m, n)) = (rule.adaptation, model.observation().shape()) else {
            return Box::new(self.stage());
        };
        let single = estimator_ports(model, false)
            .and([], [Port::optional(Port::ADAPTED, 1).labelled(["mu"])]);
        let widen = |ports: &[Port]| Vec::from_iter(ports.iter().map(|port| port.repeated(count)));
        let lanes = |size: usize| vec![[0.0; LANES]; size];
        let mut stage = LaneStage {
            ports: Ports::new(widen(single.inputs()), widen(single.outputs())),
            filter: Filter {
                transition: self.0.row.transition.clone(),
                observation: model.observation().clone(),
                direction: &rule.shape * model.observation().transpose(),
                adaptation,
                step: [0.0; LANES],
                state: lanes(n),
                sensitivity: lanes(n),
                moved: lanes(n),
                measured: lanes(m),
                errors: lanes(m),
                seen: lanes(m),
                next: 0,
            },
            design: self.clone(),
            count,
            samples: PhantomData,
        };
        stage.reset();
        Box::new(stage)
    }
}

struct Filter {
    transition: DMatrix<f64>,
    observation: DMatrix<f64>,
    direction: DMatrix<f64>,
    adaptation: Adaptation,
    step: Lanes,
    state: Vec<Lanes>,
    sensitivity: Vec<Lanes>,
    moved: Vec<Lanes>,
    measured: Vec<Lanes>,
    errors: Vec<Lanes>,
    seen: Vec<Lanes>,
    next: u64,
}

#[inline(always)]
fn multiply(products: &mut [Lanes], matrix: &DMatrix<f64>, vectors: &[Lanes]) {
    for (i, product) in products.iter_mut().enumerate() {
        let mut sum = [0.0; LANES];
        for (j, vector) in vectors.iter().enumerate() {
            let entry = matrix[(i, j)];
            for lane in 0..LANES {
                sum[lane] += entry * vector[lane];
            }
        }
        *product = sum;
    }
}

impl Filter {
    /// The recursion of `StepSize`, on the row in `measured`. Returns whether the states are finite.
    fn row(&mut self) -> bool {
        vectorised(
            #[inline(always)]
            || {
                if self.next > 0 {
                    for vectors in [&mut self.state, &mut self.sensitivity] {
                        multiply(&mut self.moved, &self.transition, vectors);
                        std::mem::swap(&mut self.moved, vectors);
                        if self.next.is_multiple_of(32) {
                            flush_tiny(vectors.as_flattened_mut());
                        }
                    }
                }
                multiply(&mut self.errors, &self.observation, &self.state);
                multiply(&mut self.seen, &self.observation, &self.sensitivity);
                let (step, mut descent, mut is_finite) = (self.step, [0.0; LANES], true);
                for ((errors, seen), measured) in self
                    .errors
                    .iter_mut()
                    .zip(&mut self.seen)
                    .zip(&self.measured)
                {
                    for lane in 0..LANES {
                        let error = measured[lane] - errors[lane];
                        let (error, slope) = if error.is_finite() {
                            (error, seen[lane])
                        } else {
                            (0.0, 0.0)
                        };
                        descent[lane] += slope * error;
                        (errors[lane], seen[lane]) =
                            (step[lane] * error, error - step[lane] * slope);
                    }
                }
                for (vectors, pushes) in [
                    (&mut self.sensitivity, &self.seen),
                    (&mut self.state, &self.errors),
                ] {
                    multiply(&mut self.moved, &self.direction, pushes);
                    crate::math::linalg::add_scaled(
                        vectors.as_flattened_mut(),
                        1.0,
                        self.moved.as_flattened(),
                    );
                }
                for lane in 0..LANES {
                    let adapted = step[lane] + self.adaptation.rate * descent[lane];
                    self.step[lane] = if adapted.is_nan() {
                        step[lane]
                    } else {
                        adapted.max(self.adaptation.least).min(self.adaptation.most)
                    };
                }
                for x in self.state.as_flattened() {
                    is_finite &= x.is_finite();
                }
                is_finite
            },
        )
    }
}

struct LaneStage<T> {
    design: AdaptiveDesign,
    ports: Ports,
    filter: Filter,
    count: usize,
    samples: PhantomData<T>,
}

impl<T: Real> LaneStage<T> {
    fn put(&self, buffer: &mut Option<&mut [T]>, at: usize, values: &[Lanes]) {
        let Some(buffer) = buffer else { return };
        let frames = &mut buffer[at * self.count * values.len()..][..self.count * values.len()];
        sized!(values.len(), interleave::<T>(values, frames));
    }
}

/// Writes the frame of each channel.
fn interleave<const N: usize, T: Real>(values: &[Lanes], frames: &mut [T]) {
    vectorised(
        #[inline(always)]
        || {
            let width = if N > 0 { N } else { values.len() };
            let values = &values[..width];
            for (frame, lane) in frames.chunks_exact_mut(width).zip(0..LANES) {
                for (slot, lanes) in frame.iter_mut().zip(values) {
                    *slot = T::from_f64(lanes[lane]);
                }
            }
        },
    );
}

impl<T: Real> Stage<T> for LaneStage<T> {
    fn ports(&self) -> &Ports {
        &self.ports
    }

    fn process(&mut self, mut chunk: Chunk<'_, T>) -> Result<usize> {
        let (rows, m) = (chunk.rows(&self.ports)?, self.filter.measured.len());
        let [mut states, mut fitted, mut residuals, mut steps] =
            [Port::OUTPUT, Port::FITTED, Port::RESIDUAL, Port::ADAPTED]
                .map(|port| chunk.take_output(port));
        for (at, frames) in chunk
            .input(Port::INPUT)
            .unwrap_or_default()
            .chunks_exact(self.count * m)
            .enumerate()
        {
            for (channel, lanes) in self.filter.measured.iter_mut().enumerate() {
                match m {
                    1 => lanes
                        .iter_mut()
                        .zip(frames)
                        .for_each(|(slot, sample)| *slot = sample.to_f64()),
                    _ => (lanes.iter_mut().zip(frames.chunks_exact(m)))
                        .for_each(|(slot, frame)| *slot = frame[channel].to_f64()),
                }
            }
            if !self.filter.row() {
                return Err(Error::diverged(self.filter.next, "mu"));
            }
            self.filter.next += 1;
            self.put(&mut states, at, &self.filter.state);
            self.put(&mut steps, at, &[self.filter.step]);
            if fitted.is_some() || residuals.is_some() {
                multiply(
                    &mut self.filter.seen,
                    &self.filter.observation,
                    &self.filter.state,
                );
                self.put(&mut fitted, at, &self.filter.seen);
                let pairs = self
                    .filter
                    .seen
                    .as_flattened_mut()
                    .iter_mut()
                    .zip(self.filter.measured.as_flattened());
                pairs.for_each(|(slot, &measured)| {
                    *slot = crate::filters::residual(measured, *slot)
                });
                self.put(&mut residuals, at, &self.filter.seen);
            }
        }
        Ok(rows)
    }

    fn reset(&mut self) {
        let (filter, model): (_, &Model) = (&mut self.filter, &self.design.0.model);
        filter
            .state
            .iter_mut()
            .zip(model.initial_state())
            .for_each(|(lanes, &x)| *lanes = [x; LANES]);
        filter.sensitivity.fill([0.0; LANES]);
        (filter.step, filter.next) = ([self.design.tuning(); LANES], 0);
    }

    fn retune(&mut self, settings: &Settings) -> Result<()> {
        self.design = self.design.retuned(settings)?;
        self.filter.step = [self.design.tuning(); LANES];
        Ok(())
    }
}
