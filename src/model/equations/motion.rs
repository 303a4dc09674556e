//! The step of a model's equations from one row to the next: where it leads, its Jacobian, and the noise that it adds.

use nalgebra::DMatrix;

use super::integrator::Integrator;
use super::{Equations, Tape};
use crate::math::linalg::{add_scaled, root};
use crate::model::Flow;
use crate::{Model, Result};

/// A variance that other states explain up to this share adds no noise of its own.
const EXPLAINED: f64 = 1e-13;

/// Matrices are column by column.
#[derive(Clone, Debug)]
pub(crate) struct Motion {
    tape: Tape,
    law: Law,
    /// The states, with those first that `Q` drives itself. A root in this order changes smoothly along a path.
    order: Vec<usize>,
    work: Vec<f64>,
    pub next: Vec<f64>,
    pub jacobian: Vec<f64>,
    /// A square root of the covariance that the step adds.
    pub noise_root: Vec<f64>,
}

#[derive(Clone, Debug)]
enum Law {
    Discrete,
    /// With a constant Jacobian, `x + ∫ exp(A t) dt f(x, u)` is exact. The flow is over `time`.
    Affine {
        flow: Box<Flow>,
        time: f64,
    },
    Integrated(Box<Integrator>),
}

impl Motion {
    /// A `Q` that the model lacks is zero.
    pub fn new(equations: &Equations, model: &Model) -> Result<Self> {
        let (n, tape) = (model.states(), equations.dynamics.clone());
        let noise = model
            .effective_noise()
            .0
            .unwrap_or_else(|| DMatrix::zeros(n, n));
        let law = if !model.is_continuous() {
            Law::Discrete
        } else if tape.is_affine() {
            let identity = DMatrix::identity(n, n);
            let linear =
                Model::builder(model.transition().clone(), identity.clone()).control(identity);
            Law::Affine {
                flow: Box::new(Flow::new(&linear.process_noise(noise.clone()).build()?)),
                time: f64::NAN,
            }
        } else {
            Law::Integrated(Box::new(Integrator::new(tape.clone(), noise.as_slice())))
        };
        let mut order = Vec::from_iter(0..n);
        order.sort_by_key(|&i| noise[(i, i)] == 0.0);
        Ok(Self {
            tape,
            law,
            order,
            work: vec![0.0; n],
            next: vec![0.0; n],
            jacobian: model.transition().as_slice().into(),
            noise_root: root(&noise)
                .unwrap_or(noise)
                .resize_horizontally(n, 0.0)
                .data
                .into(),
        })
    }

    /// Allows an integration so many more steps. What it does not use is saved up, within a limit.
    #[inline]
    pub fn allow(&mut self, steps: usize) {
        if let Law::Integrated(integrator) = &mut self.law {
            integrator.allow(steps);
        }
    }

    /// Fills the three results, and returns whether they are finite. Discrete equations ignore the `time`.
    #[inline(always)]
    pub fn linearise(&mut self, state: &[f64], inputs: &[f64], time: f64) -> bool {
        match self.law {
            Law::Discrete if self.tape.is_affine() => {
                let next = &mut self.next[..state.len()];
                self.tape.evaluate(state, inputs, next);
                is_finite(next)
            }
            Law::Discrete => {
                self.tape
                    .linearise(state, inputs, &mut self.next, &mut self.jacobian);
                is_finite(&self.next) && is_finite(&self.jacobian)
            }
            _ => self.flow(state, inputs, time),
        }
    }

    /// Fills `next` and the root. Discrete equations need have no slope there.
    pub fn simulate(&mut self, state: &[f64], inputs: &[f64], time: f64) -> bool {
        match self.law {
            Law::Discrete => self.advance(state, inputs, time),
            _ => self.flow(state, inputs, time),
        }
    }

    fn flow(&mut self, state: &[f64], inputs: &[f64], time: f64) -> bool {
        match &mut self.law {
            Law::Affine { flow, time: known } if *known != time => {
                *known = f64::NAN;
                if !flow.over(time) {
                    return false;
                }
                *known = time;
                self.jacobian.copy_from_slice(flow.transition.as_slice());
                factorise(flow.noise.as_slice(), &self.order, &mut self.noise_root);
            }
            Law::Integrated(integrator) => {
                let Some([next, jacobian, noise]) = integrator.linearise(state, inputs, time)
                else {
                    return false;
                };
                self.next.copy_from_slice(next);
                self.jacobian.copy_from_slice(jacobian);
                factorise(noise, &self.order, &mut self.noise_root);
                return true;
            }
            _ => {}
        }
        self.advance(state, inputs, time)
    }

    /// Fills `next` alone, for another state in the step that was last linearised.
    #[inline]
    pub fn advance(&mut self, state: &[f64], inputs: &[f64], time: f64) -> bool {
        match &mut self.law {
            Law::Discrete => self.tape.evaluate(state, inputs, &mut self.next),
            Law::Affine { flow, .. } => {
                self.tape.evaluate(state, inputs, &mut self.work);
                self.next.copy_from_slice(state);
                for (column, &slope) in flow
                    .control
                    .as_slice()
                    .chunks_exact(state.len())
                    .zip(&self.work)
                {
                    add_scaled(&mut self.next, slope, column);
                }
            }
            Law::Integrated(integrator) => match integrator.advance(state, inputs, time) {
                Some(next) => self.next.copy_from_slice(next),
                None => return false,
            },
        }
        is_finite(&self.next)
    }
}

#[inline]
fn is_finite(values: &[f64]) -> bool {
    values.iter().all(|value| value.is_finite())
}

/// Cholesky's method on a semidefinite covariance, with its pivots in this order.
fn factorise(covariance: &[f64], order: &[usize], root: &mut [f64]) {
    let n = order.len();
    for (rank, &pivot) in order.iter().enumerate() {
        let (earlier, column) = root[..(rank + 1) * n].split_at_mut(rank * n);
        column.copy_from_slice(&covariance[pivot * n..][..n]);
        earlier
            .chunks_exact(n)
            .for_each(|other| add_scaled(column, -other[pivot], other));
        order[..rank].iter().for_each(|&done| column[done] = 0.0);
        let is_new = column[pivot] > EXPLAINED * covariance[pivot * (n + 1)].abs();
        let scale = if is_new {
            column[pivot].sqrt().recip()
        } else {
            0.0
        };
        column.iter_mut().for_each(|entry| *entry *= scale);
    }
}
