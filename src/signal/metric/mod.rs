//! Metrics: how wrong an estimate is, and whether it knows.
//!
//! A metric compares [`input`](Port::INPUT) with [`truth`](Port::TRUTH), value by value. With no
//! truth, the input is the error. Averages run from the first row, or over a `window` of the last
//! ones. Missing values are left out, and an average of none is NaN.
//!
//! ```
//! use recede::{Chunk, Port, Stage, metric::Rmse};
//!
//! let mut rmse = [0.0; 2];
//! let chunk = Chunk::new(&[11.0, 17.0], &mut rmse).with_input(Port::TRUTH, &[10.0, 10.0]);
//! Rmse::new(1).design()?.stage().process(chunk)?;
//! assert_eq!(rmse, [1.0, 5.0]);
//! # Ok::<(), recede::Error>(())
//! ```

mod averages;
mod consistency;
mod errors;

pub use averages::{Bias, Mse, Peak, Rmse};
pub use consistency::{Nees, Nis, chi_square_bounds};
pub use errors::{Difference, Norms, Recovery};

use crate::base::values::within;
use crate::math::sliding::check_size;
use crate::signal::plumbing::MAX_WIDTH;
use crate::{Port, Ports, Result};

/// The ports of a metric of frames of `width`, with an output like its input.
fn ports(width: usize) -> Result<Ports> {
    Ok(Ports::new(
        inputs(width)?,
        [Port::optional(Port::OUTPUT, width)],
    ))
}

fn inputs(width: usize) -> Result<[Port; 2]> {
    let width = within("width", width, 1..=MAX_WIDTH)?;
    Ok([
        Port::required(Port::INPUT, width),
        Port::optional(Port::TRUTH, width),
    ])
}

/// The errors of a row that starts with those two inputs.
fn errors(inputs: &[f64], width: usize) -> impl ExactSizeIterator<Item = f64> + Clone {
    (0..width).map(move |i| inputs[i] - inputs[width + i])
}

/// The length of a sliding sum of vectors of `width`.
fn length(window: Option<usize>, width: usize) -> Result<usize> {
    window.map_or(Ok(0), |window| check_size("window", window, width))
}
