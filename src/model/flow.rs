//! What a continuous model does over any stretch of time, exactly and without allocating.
//!
//! A Taylor series covers a fraction of the time, and doubling covers the rest. Van Loan's block
//! exponential would hold `exp(-A dt)`, which overflows for a stiff model, and a Padé form loses
//! the small entries, such as `dt^5 / 20`, on which a fast-sampled polynomial depends.

use std::sync::Arc;

use nalgebra::DMatrix;

use super::Model;
use crate::math::linalg::{add_scaled, multiply, multiply_transposed, sandwich, symmetric};

#[derive(Clone, Debug)]
pub(crate) struct Flow {
    /// The terms of the three series below, over the time `unit`.
    pub terms: Arc<Vec<[DMatrix<f64>; 3]>>,
    pub unit: f64,
    /// Whether the series end, as those of a polynomial do, and so hold for any time.
    pub is_finite: bool,
    /// `exp(A t) - I`, which keeps the digits that adding the identity would round away.
    change: DMatrix<f64>,
    pub transition: DMatrix<f64>,
    pub control: DMatrix<f64>,
    pub noise: DMatrix<f64>,
    work: [DMatrix<f64>; 3],
}

impl Flow {
    pub fn new(model: &Model) -> Self {
        let n = model.states();
        let square = DMatrix::zeros(n, n);
        let density = model
            .process_noise()
            .map_or(square.clone(), |q| sandwich(&model.process_gain, q));
        // A power of two, so that scaling is exact, with `|A| unit` at most a quarter.
        let unit = (0.25 / model.transition.abs().row_sum().max())
            .log2()
            .floor()
            .exp2();
        let unit = if unit.is_finite() {
            unit.clamp(1e-300, 1e30)
        } else {
            1.0
        };
        let a = &model.transition * unit;
        let mut terms = vec![[a.clone(), &model.control * unit, symmetric(&density) * unit]];
        let (mut sums, mut is_finite) = (terms[0].clone(), false);
        for order in 2..2 * n + 30 {
            let [change, control, noise] = terms[order - 2]
                .each_ref()
                .map(|term| &a * term / order as f64);
            let next = [
                change,
                control,
                noise.map_with_location(|i, j, entry| entry + noise[(j, i)]),
            ];
            let mut has_changed = false;
            for (sum, term) in sums.iter_mut().zip(&next) {
                for (sum, term) in sum.as_mut_slice().iter_mut().zip(term.as_slice()) {
                    has_changed |= std::mem::replace(sum, *sum + term) != *sum;
                }
            }
            if !has_changed {
                // Later than this, a term may only have underflowed.
                is_finite = order <= 40
                    && next
                        .iter()
                        .all(|term| term.iter().all(|&entry| entry == 0.0));
                break;
            }
            terms.push(next);
        }
        Self {
            terms: Arc::new(terms),
            unit,
            is_finite,
            change: square.clone(),
            transition: square.clone(),
            control: model.control.clone(),
            noise: square.clone(),
            work: [square.clone(), square, model.control.clone()],
        }
    }

    /// Sets the matrices for a finite time of 0 or more, and returns whether they are finite.
    pub fn over(&mut self, mut time: f64) -> bool {
        let mut doublings = 0;
        while time > self.unit && !self.is_finite {
            (time, doublings) = (time / 2.0, doublings + 1);
        }
        let share = time / self.unit;
        let mut sums =
            [&mut self.change, &mut self.control, &mut self.noise].map(DMatrix::as_mut_slice);
        for (series, sum) in sums.iter_mut().enumerate() {
            sum.fill(0.0);
            for terms in self.terms.iter().rev() {
                for (sum, term) in sum.iter_mut().zip(terms[series].as_slice()) {
                    *sum = (*sum + term) * share;
                }
            }
        }
        self.add_identity();
        for _ in 0..doublings {
            self.double();
        }
        [&self.change, &self.control, &self.noise]
            .iter()
            .all(|matrix| matrix.as_slice().iter().all(|x| x.is_finite()))
    }

    fn add_identity(&mut self) {
        let size = self.change.nrows();
        self.transition
            .as_mut_slice()
            .copy_from_slice(self.change.as_slice());
        self.transition
            .as_mut_slice()
            .iter_mut()
            .step_by(size + 1)
            .for_each(|entry| *entry += 1.0);
    }

    fn double(&mut self) {
        let [half, whole, driven] = &mut self.work;
        multiply(half, &self.transition, &self.noise);
        multiply_transposed(whole, half, &self.transition);
        self.noise += &*whole;
        self.noise.fill_upper_triangle_with_lower_triangle();
        multiply(driven, &self.transition, &self.control);
        self.control += &*driven;
        multiply(half, &self.change, &self.change);
        add_scaled(half.as_mut_slice(), 2.0, self.change.as_slice());
        std::mem::swap(half, &mut self.change);
        self.add_identity();
    }
}
