//! The rows of a Kalman filter with the usual step, with its covariance as `L D L'`.
//!
//! These are Bierman's measurement update and Thornton's time update. They need no square roots,
//! and since `D` changes only by sums and ratios of positive numbers, it cannot become negative.

use crate::vector::sized;

/// A variance outside this range is left to the square-root form, which has twice the range.
pub(super) const RANGE: std::ops::Range<f64> = 1e-150..1e150;

/// The matrices of a model, each row by row.
#[derive(Clone, Debug)]
pub(super) struct Plant {
    pub transition: Vec<f64>,
    pub control: Vec<f64>,
    /// The lower Cholesky factor of the process noise.
    pub noise: Vec<f64>,
    /// `C`, for independent measurements of unit variance.
    pub channels: Vec<f64>,
}

#[derive(Clone, Debug)]
pub(super) struct Factored {
    pub state: Vec<f64>,
    /// `L` below the diagonal and `D` on it, row by row.
    pub factors: Vec<f64>,
    /// The gain of each channel when it was last measured.
    pub gains: Vec<f64>,
    work: [Vec<f64>; 4],
}

impl Factored {
    pub fn new(states: usize, channels: usize) -> Self {
        let (vector, square) = (vec![0.0; states], vec![0.0; states * states]);
        Self {
            state: vector.clone(),
            factors: square.clone(),
            gains: vec![0.0; states * channels],
            work: [square.clone(), square, vector.clone(), vector],
        }
    }

    /// Takes rows of whitened measurements and the last row's control inputs, and writes their
    /// states. It returns how many it took, which is fewer once a variance is too large.
    pub fn run(&mut self, plant: &Plant, inputs: &[f64], states: &mut [f64]) -> usize {
        sized!(self.state.len(), rows(self, plant, inputs, states))
    }
}

fn rows<const N: usize>(
    filter: &mut Factored,
    plant: &Plant,
    inputs: &[f64],
    states: &mut [f64],
) -> usize {
    let Factored {
        state,
        factors,
        gains,
        work,
    } = filter;
    crate::vector::arch().dispatch(
        #[inline(always)]
        || {
            if N == 0 {
                let work = work.each_mut().map(Vec::as_mut_slice);
                return Step {
                    n: state.len(),
                    x: state,
                    p: factors,
                    work,
                }
                .rows(plant, inputs, gains, states);
            }
            // Copies on the stack, which the compiler can keep in registers.
            let ([mut x, mut a, mut b], [mut p, mut w, mut v]) =
                ([[0.0; N]; 3], [[[0.0; N]; N]; 3]);
            x.copy_from_slice(state);
            p.as_flattened_mut().copy_from_slice(factors);
            let work = [w.as_flattened_mut(), v.as_flattened_mut(), &mut a, &mut b];
            let count = Step {
                n: N,
                x: &mut x,
                p: p.as_flattened_mut(),
                work,
            }
            .rows(plant, inputs, gains, states);
            state.copy_from_slice(&x);
            factors.copy_from_slice(p.as_flattened());
            count
        },
    )
}

struct Step<'a> {
    n: usize,
    x: &'a mut [f64],
    p: &'a mut [f64],
    work: [&'a mut [f64]; 4],
}

impl Step<'_> {
    #[inline(always)]
    fn rows(
        mut self,
        plant: &Plant,
        inputs: &[f64],
        gains: &mut [f64],
        states: &mut [f64],
    ) -> usize {
        let n = self.n;
        let (m, controls) = (plant.channels.len() / n, plant.control.len() / n);
        let (a, noise) = (&plant.transition[..n * n], &plant.noise[..n * n]);
        let mut count = 0;
        for (row, state) in inputs
            .chunks_exact(m + controls)
            .zip(states.chunks_exact_mut(n))
        {
            if !(0..n).fold(true, |all, j| all & (self.p[j * n + j] < RANGE.end)) {
                break;
            }
            self.advance(a, noise);
            for (c, input) in row[m..].iter().enumerate() {
                (0..n).for_each(|i| self.x[i] += plant.control[i * controls + c] * input);
            }
            for ((h, gain), &y) in plant
                .channels
                .chunks_exact(n)
                .zip(gains.chunks_exact_mut(n))
                .zip(row)
            {
                if y.is_finite() {
                    self.measure(h, y, gain);
                }
            }
            state.copy_from_slice(self.x);
            count += 1;
        }
        count
    }

    /// Weighted Gram-Schmidt on the rows of `[A L | noise]`, whose weights are `[D | I]`.
    #[inline(always)]
    fn advance(&mut self, a: &[f64], noise: &[f64]) {
        let (n, p, [w, v, d, moved]) = (self.n, &mut *self.p, &mut self.work);
        v.copy_from_slice(noise);
        for i in 0..n {
            let a = &a[i * n..][..n];
            moved[i] = (1..n).fold(a[0] * self.x[0], |sum, k| sum + a[k] * self.x[k]);
            for j in 0..n {
                w[i * n + j] = (j + 1..n).fold(a[j], |sum, k| sum + a[k] * p[k * n + j]);
            }
            d[i] = p[i * n + i];
        }
        self.x.copy_from_slice(moved);
        for j in 0..n {
            (0..n).for_each(|k| moved[k] = d[k] * w[j * n + k]);
            let mut inverse = 0.0;
            for i in j..n {
                let old = (1..n).fold(w[i * n] * moved[0], |sum, k| sum + w[i * n + k] * moved[k]);
                let product = old
                    + (1..j + 1).fold(v[i * n] * v[j * n], |sum, k| {
                        sum + v[i * n + k] * v[j * n + k]
                    });
                if i == j {
                    (p[j * n + j], inverse) = if product > 1e-290 {
                        (product, product.recip())
                    } else {
                        (0.0, 0.0)
                    };
                    continue;
                }
                let share = product * inverse;
                p[i * n + j] = share;
                (0..n).for_each(|k| w[i * n + k] -= share * w[j * n + k]);
                (0..j + 1).for_each(|k| v[i * n + k] -= share * v[j * n + k]);
            }
        }
    }

    #[inline(always)]
    fn measure(&mut self, h: &[f64], y: f64, gain: &mut [f64]) {
        let (n, p, [.., b]) = (self.n, &mut *self.p, &mut self.work);
        let (mut variance, mut inverse) = (1.0, 1.0);
        for j in (0..n).rev() {
            let seen = (j + 1..n).fold(h[j], |sum, i| sum + p[i * n + j] * h[i]);
            let (before, pull) = (variance, -seen * inverse);
            b[j] = p[j * n + j] * seen;
            variance += b[j] * seen;
            inverse = variance.recip();
            p[j * n + j] *= before * inverse;
            for i in j + 1..n {
                let old = p[i * n + j];
                p[i * n + j] = old + b[i] * pull;
                b[i] += old * b[j];
            }
        }
        let error = (0..n).fold(y, |rest, i| rest - h[i] * self.x[i]);
        for i in 0..n {
            gain[i] = b[i] * inverse;
            self.x[i] += b[i] * inverse * error;
        }
    }
}
