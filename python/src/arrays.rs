//! Columns and matrices, between numpy and the library.

use std::collections::BTreeMap;
use std::sync::Arc;

use numpy::{
    AllowTypeChange, IntoPyArray, PyArray2, PyArrayLikeDyn, PyArrayMethods, PyReadonlyArray1,
    PyUntypedArray,
};
use pyo3::IntoPyObjectExt;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::{PyFloat, PyList};
use recede::nalgebra::DMatrix;
use recede_io::frame::{Frame, FrameColumn, Values};

/// The forms that `recede._values` gives the values of a column.
#[derive(FromPyObject)]
enum Given<'py> {
    Numbers(PyReadonlyArray1<'py, f64>),
    Integers(PyReadonlyArray1<'py, i64>),
    Dates(PyReadonlyArray1<'py, i64>, u32, bool),
    Words(PyReadonlyArray1<'py, i64>, Vec<String>),
}

impl Given<'_> {
    fn to_values(&self) -> Values {
        match self {
            Self::Numbers(numbers) => Values::Numbers(numbers.as_array().to_vec().into()),
            Self::Integers(integers) => Values::Integers(integers.as_array().to_vec()),
            &Self::Dates(ref ticks, decimals, is_utc) => Values::Dates {
                ticks: ticks.as_array().to_vec(),
                decimals: decimals.min(9),
                is_utc,
            },
            // A number below 0 has no word, and so is missing.
            Self::Words(numbers, words) => Values::Words {
                numbers: numbers
                    .as_array()
                    .iter()
                    .map(|&number| number as usize)
                    .collect(),
                words: words.clone(),
            },
        }
    }
}

/// The name, the values and `is_plain` of each column, whether the names are their own, the count of rows, and any head.
#[derive(FromPyObject)]
pub struct GivenFrame<'py>(
    Vec<(String, Bound<'py, PyAny>, bool)>,
    bool,
    u64,
    Option<BTreeMap<usize, Given<'py>>>,
);

impl GivenFrame<'_> {
    /// A copy, so that work on it can outlive an interrupted call.
    pub fn to_frame(&self) -> anyhow::Result<Arc<Frame>> {
        recede::check_memory(
            "a copy of the data",
            self.2.saturating_mul(8 * self.0.len() as u64),
        )?;
        // One column is borrowed at a time, since each borrow of an array is checked against all others.
        let column = |(name, given, is_plain): &(String, Bound<'_, PyAny>, bool)| {
            Ok(FrameColumn {
                name: name.clone(),
                values: given.extract::<Given<'_>>()?.to_values(),
                is_plain: *is_plain,
            })
        };
        Ok(Arc::new(Frame {
            columns: self.0.iter().map(column).collect::<PyResult<_>>()?,
            has_names: self.1,
            head: self.3.as_ref().map(|head| {
                head.iter()
                    .map(|(&at, given)| (at, given.to_values()))
                    .collect()
            }),
        }))
    }
}

/// The same forms, the other way.
pub fn from_values(py: Python<'_>, values: Values) -> PyResult<Bound<'_, PyAny>> {
    match values {
        Values::Numbers(numbers) => Arc::unwrap_or_clone(numbers)
            .into_pyarray(py)
            .into_bound_py_any(py),
        Values::Integers(integers) => integers.into_pyarray(py).into_bound_py_any(py),
        Values::Dates {
            ticks,
            decimals,
            is_utc,
        } => (ticks.into_pyarray(py), decimals, is_utc).into_bound_py_any(py),
        Values::Words { numbers, words } => (numbers.into_pyarray(py), words).into_bound_py_any(py),
    }
}

/// Values that go row by row.
pub fn from_rows(
    py: Python<'_>,
    values: Vec<f64>,
    width: usize,
) -> PyResult<Bound<'_, PyArray2<f64>>> {
    let rows = values.len() / width.max(1);
    values.into_pyarray(py).reshape([rows, width])
}

pub fn from_matrix<'py>(
    py: Python<'py>,
    matrix: &DMatrix<f64>,
) -> PyResult<Bound<'py, PyArray2<f64>>> {
    matrix
        .transpose()
        .as_slice()
        .to_vec()
        .into_pyarray(py)
        .reshape([matrix.nrows(), matrix.ncols()])
}

/// The numbers of anything that numpy takes for an array, row by row, and its shape.
fn numbers(given: &Bound<'_, PyAny>) -> PyResult<(Vec<f64>, Vec<usize>)> {
    // What a masked array hides is missing.
    let is_plain =
        given.is_exact_instance_of::<PyUntypedArray>() || given.is_exact_instance_of::<PyList>();
    let given = match !is_plain && given.hasattr("filled")? {
        true => given
            .call_method1("astype", ("f8",))?
            .call_method1("filled", (f64::NAN,))?,
        false => given.clone(),
    };
    let array = given.extract::<PyArrayLikeDyn<'_, f64, AllowTypeChange>>()?;
    let array = array.as_array();
    Ok((array.iter().copied().collect(), array.shape().into()))
}

/// Replaces `values` with a number, or the numbers of a list or of an array of any shape.
pub fn to_vector(given: &Bound<'_, PyAny>, values: &mut Vec<f64>) -> PyResult<()> {
    match given.cast::<PyFloat>() {
        Ok(number) => {
            values.clear();
            values.push(number.value());
        }
        Err(_) => *values = numbers(given)?.0,
    }
    Ok(())
}

/// A number or a list is a row, or else the diagonal of a `square` matrix of that size.
pub fn to_matrix(given: &Bound<'_, PyAny>, square: Option<usize>) -> PyResult<DMatrix<f64>> {
    let (values, shape) = numbers(given)?;
    Ok(match (&shape[..], square) {
        ([], Some(size)) => DMatrix::from_diagonal_element(size, size, values[0]),
        ([_], Some(_)) => DMatrix::from_diagonal(&values.into()),
        ([] | [_], None) => DMatrix::from_row_slice(1, values.len(), &values),
        (&[rows, columns], _) => DMatrix::from_row_slice(rows, columns, &values),
        _ => {
            return Err(PyValueError::new_err(format!(
                "a matrix has two axes, not {}",
                shape.len()
            )));
        }
    })
}
