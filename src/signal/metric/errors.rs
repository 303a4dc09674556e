//! The error itself, its norms, and how long it lasts.

use nalgebra::DMatrix;
use serde::{Deserialize, Serialize};

use super::{errors, inputs, ports};
use crate::base::values::{above_zero, within};
use crate::math::angle::wrap;
use crate::signal::plumbing::{Rowwise, one, rowwise};
use crate::stage::{kind_without_model, setters};
use crate::{Design, Error, Norm, Port, Ports, Result};

/// `error`: the input less the truth.
///
/// ```
/// use recede::{Chunk, Port, Stage, metric::Difference};
///
/// let mut error = [0.0];
/// let chunk = Chunk::new(&[5.0], &mut error).with_input(Port::TRUTH, &[3.0]);
/// Difference::new(1).design()?.stage().process(chunk)?;
/// assert_eq!(error, [2.0]);
/// # Ok::<(), recede::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Difference {
    #[serde(default = "one")]
    width: usize,
    #[serde(default)]
    angles: Vec<usize>,
}

impl Difference {
    /// For frames of so many values.
    pub fn new(width: usize) -> Self {
        Self {
            width,
            angles: Vec::new(),
        }
    }

    setters! {
        /// The columns, from 1, that are angles in radians. Their errors go the short way round.
        angles: Vec<usize>,
    }

    /// Checks the width.
    pub fn design(&self) -> Result<Design> {
        let inputs = inputs(self.width)?.map(|port| Port::required(port.name(), self.width));
        self.angles
            .iter()
            .try_for_each(|&column| within("angles", column, 1..=self.width).map(drop))?;
        let ports = Ports::new(inputs, [Port::optional(Port::OUTPUT, self.width)]);
        Ok(rowwise(ports, self.clone()))
    }
}

impl Rowwise for Difference {
    fn step(&mut self, inputs: &[f64], outputs: &mut [f64]) {
        (outputs.iter_mut().zip(errors(inputs, self.width)))
            .for_each(|(value, error)| *value = error);
        self.angles
            .iter()
            .for_each(|column| outputs[column - 1] = wrap(outputs[column - 1]));
    }
}

/// `recovery`: the rows from the end of a fault to the last error so far that was above a
/// `threshold`, or missing. Its last row is the recovery time. It is NaN until the fault is over.
///
/// ```
/// use recede::{Stage, metric::Recovery};
///
/// let rows = Recovery::new(1, 0, 0.5).design()?.stage().run(&[9.0, 3.0, 0.1, -0.6, 0.2, 0.1])?;
/// assert_eq!(rows[1..], [1.0, 1.0, 3.0, 3.0, 3.0]);
/// # Ok::<(), recede::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Recovery {
    after: u64,
    threshold: f64,
    #[serde(default = "one")]
    width: usize,
}

impl Recovery {
    /// For frames of `width` values, and a fault whose last row is `after`.
    pub fn new(width: usize, after: u64, threshold: f64) -> Self {
        Self {
            after,
            threshold,
            width,
        }
    }

    /// Checks the settings.
    pub fn design(&self) -> Result<Design> {
        above_zero("threshold", self.threshold)?;
        let ports = ports(self.width)?;
        Ok(rowwise(
            ports,
            Recovering {
                metric: self.clone(),
                row: 0,
                times: vec![0.0; self.width],
            },
        ))
    }
}

#[derive(Clone, Debug)]
struct Recovering {
    metric: Recovery,
    row: u64,
    times: Vec<f64>,
}

impl Rowwise for Recovering {
    fn step(&mut self, inputs: &[f64], outputs: &mut [f64]) {
        let Recovery {
            after,
            threshold,
            width,
        } = self.metric;
        outputs.fill(f64::NAN);
        if self.row > after {
            for (time, error) in self.times.iter_mut().zip(errors(inputs, width)) {
                if error.is_nan() || error.abs() > threshold {
                    *time = (self.row - after) as f64;
                }
            }
            outputs.copy_from_slice(&self.times);
        }
        self.row += 1;
    }

    fn reset(&mut self) {
        self.times.fill(0.0);
        self.row = 0;
    }
}

/// `norms`: each [`Norm`] of the error of a square matrix, which is given row by row.
///
/// ```
/// use recede::{Stage, metric::Norms};
///
/// let norms = Norms::new(2).design()?.stage().run(&[3.0_f32, 0.0, 0.0, -4.0])?;
/// assert_eq!(norms, [5.0, 4.0, 4.0, 4.0, 4.0]);
/// # Ok::<(), recede::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Norms {
    #[serde(default = "one")]
    width: usize,
}

impl Norms {
    /// For matrices of so many rows and columns.
    pub fn new(size: usize) -> Self {
        Self {
            width: size.saturating_mul(size),
        }
    }

    /// Checks that a frame is a square.
    pub fn design(&self) -> Result<Design> {
        let (inputs, size) = (inputs(self.width)?, self.width.isqrt());
        if size * size != self.width {
            return Err(Error::setting(
                "width",
                format!("= {} is not that of a square matrix", self.width),
            ));
        }
        let output = Port::optional(Port::OUTPUT, 5).labelled([
            "frobenius",
            "max",
            "one",
            "infinity",
            "spectral",
        ]);
        let square = DMatrix::zeros(size, size);
        let work = Measuring {
            error: square.clone(),
            work: [square.clone(), square],
        };
        Ok(rowwise(Ports::new(inputs, [output]), work))
    }
}

#[derive(Clone, Debug)]
struct Measuring {
    error: DMatrix<f64>,
    work: [DMatrix<f64>; 2],
}

impl Rowwise for Measuring {
    fn step(&mut self, inputs: &[f64], outputs: &mut [f64]) {
        let size = self.error.nrows();
        for (at, error) in errors(inputs, size * size).enumerate() {
            self.error[(at / size, at % size)] = error;
        }
        let is_missing = self.error.iter().any(|entry| entry.is_nan());
        let norms = [
            Norm::Frobenius,
            Norm::Max,
            Norm::One,
            Norm::Infinity,
            Norm::Spectral,
        ];
        let measure = |norm: Norm| {
            if is_missing {
                f64::NAN
            } else {
                norm.measure(&self.error, &mut self.work)
            }
        };
        outputs.copy_from_slice(&norms.map(measure));
    }
}

kind_without_model!(Difference, "error", "width=2", Width);
kind_without_model!(Recovery, "recovery", "after=100,threshold=0.5", Width);
kind_without_model!(Norms, "norms", "width=4", Width);
