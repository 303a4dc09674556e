//! The five matrix norms of the paper.

use nalgebra::DMatrix;
use serde::{Deserialize, Serialize};

use crate::math::linalg::{multiply, norm};

/// A matrix norm.
///
/// ```
/// use recede::{Norm, nalgebra::dmatrix};
///
/// let matrix = dmatrix![1.0, -2.0; 2.0, 4.0];
/// assert_eq!([Norm::Frobenius, Norm::Max, Norm::One].map(|n| n.of(&matrix)), [5.0, 4.0, 6.0]);
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Norm {
    /// The root of the sum of squares.
    #[default]
    Frobenius,
    /// The largest entry.
    Max,
    /// The largest sum down a column.
    One,
    /// The largest sum along a row.
    Infinity,
    /// The largest singular value.
    Spectral,
}

impl Norm {
    /// The norm of a matrix.
    pub fn of(self, matrix: &DMatrix<f64>) -> f64 {
        let square = DMatrix::zeros(matrix.ncols(), matrix.ncols());
        self.measure(matrix, &mut [square.clone(), square])
    }

    /// The same, without allocating. `work` is square, with as many columns as the matrix.
    pub(crate) fn measure(self, matrix: &DMatrix<f64>, work: &mut [DMatrix<f64>; 2]) -> f64 {
        match self {
            Self::Frobenius => norm(matrix.iter().copied()),
            Self::Max => matrix.iter().fold(0.0, |most, entry| entry.abs().max(most)),
            Self::One => matrix
                .column_iter()
                .map(|line| line.lp_norm(1))
                .fold(0.0, f64::max),
            Self::Infinity => matrix
                .row_iter()
                .map(|line| line.lp_norm(1))
                .fold(0.0, f64::max),
            Self::Spectral => {
                matrix.tr_mul_to(matrix, &mut work[0]);
                largest_eigenvalue(work).sqrt()
            }
        }
    }
}

/// The largest eigenvalue of the positive semidefinite `power`, from the traces of its squares.
fn largest_eigenvalue([power, square]: &mut [DMatrix<f64>; 2]) -> f64 {
    let (mut largest, mut exponent) = (1.0, 1.0);
    for _ in 0..54 {
        let trace = power.trace();
        if trace == 0.0 {
            return 0.0;
        }
        largest *= trace.powf(exponent);
        exponent /= 2.0;
        *power /= trace;
        multiply(square, power, power);
        std::mem::swap(power, square);
    }
    largest
}
