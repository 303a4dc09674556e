//! The means, over the recent windows, of their products and of what those are expected to be.
//!
//! Whole windows all have one expectation, so they are only counted.

use nalgebra::{DMatrix, DVector};

use super::moments::Moments;
use crate::math::sliding::SlidingSum;

#[derive(Clone, Debug)]
pub(super) struct WindowMeans {
    /// For each window: its products, and 1 if it is whole. All are 0 if it left no residual.
    products: SlidingSum,
    newest: Vec<f64>,
    /// The expectations of the windows that have gaps. It rests while it holds nothing but zeros.
    gapped: SlidingSum,
    windows: usize,
    /// For how many more windows it holds one.
    remembered: usize,
}

impl WindowMeans {
    pub fn new(moments: &Moments, windows: usize) -> Self {
        let width = moments.pairs.len() + 1;
        Self {
            products: SlidingSum::new(windows, width),
            newest: vec![0.0; width],
            gapped: SlidingSum::new(windows, moments.expected.len()),
            windows,
            remembered: 0,
        }
    }

    pub fn reset(&mut self) {
        self.products.reset();
        self.gapped.reset();
        self.remembered = 0;
    }

    /// Adds a window. One with gaps has an expectation of its own.
    pub fn push(&mut self, moments: &Moments, residuals: &[f64], own: Option<&DMatrix<f64>>) {
        let (count, newest) = (residuals.len(), &mut self.newest);
        for (square, residual) in newest.iter_mut().zip(residuals) {
            *square = residual * residual;
        }
        for (product, &(i, j)) in newest[count..].iter_mut().zip(&moments.pairs[count..]) {
            *product = residuals[i] * residuals[j];
        }
        newest[moments.pairs.len()] = f64::from(own.is_none());
        self.products.push_slice(newest);
        match own {
            Some(expected) => {
                self.gapped.push_slice(expected.as_slice());
                self.remembered = self.windows;
            }
            None => self.forget(),
        }
    }

    /// Adds a window that left no residual.
    pub fn skip(&mut self) {
        self.products.push(std::iter::repeat(0.0));
        self.forget();
    }

    fn forget(&mut self) {
        match self.remembered {
            0 => return,
            1 => self.gapped.reset(),
            _ => self.gapped.push(std::iter::repeat(0.0)),
        }
        self.remembered -= 1;
    }

    pub fn write(
        &self,
        moments: &Moments,
        products: &mut DVector<f64>,
        expected: &mut DMatrix<f64>,
    ) {
        let (share, whole) = (
            (self.products.count() as f64).recip(),
            self.products.total(products.len()),
        );
        for (at, mean) in products.iter_mut().enumerate() {
            *mean = share * self.products.total(at);
        }
        for (at, (mean, usual)) in expected
            .as_mut_slice()
            .iter_mut()
            .zip(moments.expected.as_slice())
            .enumerate()
        {
            let gapped = if self.remembered > 0 {
                self.gapped.total(at)
            } else {
                0.0
            };
            *mean = share * (whole * usual + gapped);
        }
    }
}
