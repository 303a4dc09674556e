//! Matrices to and from the buffers of ports.
//!
//! A port holds a matrix row by row, and nalgebra column by column, so `as_slice` and `from_vec` would
//! transpose it. These two do not. They serve for the matrix of one row, such as a
//! [`transition`](crate::Port::TRANSITION), and for a whole stream with a row for each frame.
//!
//! ```
//! use recede::{frames, nalgebra::dmatrix};
//!
//! let transition = dmatrix![1.0, 2.0; 3.0, 4.0];
//! let frame: Vec<f32> = frames::from_matrix(&transition);
//! assert_eq!(frame, [1.0, 2.0, 3.0, 4.0]);
//! assert_eq!(frames::to_matrix(&frame, 2), Some(transition));
//! ```

use nalgebra::{DMatrix, Dim, Matrix, RawStorage};

use crate::Real;

/// The entries of a matrix, as a port takes them.
pub fn from_matrix<T: Real, R: Dim, C: Dim>(
    matrix: &Matrix<f64, R, C, impl RawStorage<f64, R, C>>,
) -> Vec<T> {
    let (rows, columns) = matrix.shape();
    (0..rows * columns)
        .map(|at| T::from_f64(matrix[(at / columns, at % columns)]))
        .collect()
}

/// The matrix with so many columns that a port's values stand for, unless they are not whole rows.
pub fn to_matrix<T: Real>(values: &[T], columns: usize) -> Option<DMatrix<f64>> {
    let rows = values
        .len()
        .checked_div(columns)
        .filter(|rows| rows * columns == values.len())?;
    Some(DMatrix::from_fn(rows, columns, |i, j| {
        values[i * columns + j].to_f64()
    }))
}
