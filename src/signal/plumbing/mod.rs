//! Stages that only move values about.

mod hold;
mod rowwise;

use serde::{Deserialize, Serialize};

pub use hold::Hold;
pub(crate) use rowwise::{MAX_WIDTH, Rowwise, one, rowwise};

use crate::base::values::within;
use crate::stage::{Design, kind_without_model};
use crate::{Port, Ports, Result};

/// `add`: the sum of [`input`](Port::INPUT) and [`addend`](Port::ADDEND).
///
/// ```
/// use recede::{Add, Chunk, Port, Stage};
///
/// let mut sum = [0.0];
/// let chunk = Chunk::new(&[1.0], &mut sum).with_input(Port::ADDEND, &[2.0]);
/// Add::new(1).design()?.stage().process(chunk)?;
/// assert_eq!(sum, [3.0]);
/// # Ok::<(), recede::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Add {
    #[serde(default = "one")]
    width: usize,
}

impl Add {
    /// For frames of so many values.
    pub fn new(width: usize) -> Self {
        Self { width }
    }

    /// Checks the width.
    pub fn design(&self) -> Result<Design> {
        let width = within("width", self.width, 1..=MAX_WIDTH)?;
        let inputs = [Port::INPUT, Port::ADDEND].map(|name| Port::required(name, width));
        Ok(rowwise(
            Ports::new(inputs, [Port::optional(Port::OUTPUT, width)]),
            self.clone(),
        ))
    }
}

impl Rowwise for Add {
    fn step(&mut self, inputs: &[f64], outputs: &mut [f64]) {
        for (i, sum) in outputs.iter_mut().enumerate() {
            *sum = inputs[i] + inputs[self.width + i];
        }
    }
}

kind_without_model!(Add, "add", "width=2", Width);

/// `select`: some values of each frame, in any order, counted from 0.
///
/// ```
/// use recede::{Select, Stage};
///
/// assert_eq!(Select::new(3, [2, 0]).design()?.stage().run(&[5.0, 6.0, 7.0])?, [7.0, 5.0]);
/// # Ok::<(), recede::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Select {
    indices: Vec<usize>,
    #[serde(default = "one")]
    width: usize,
}

impl Select {
    /// These indices, from frames of `width` values.
    pub fn new(width: usize, indices: impl IntoIterator<Item = usize>) -> Self {
        Self {
            width,
            indices: Vec::from_iter(indices),
        }
    }

    /// Checks the indices.
    pub fn design(&self) -> Result<Design> {
        let width = within("width", self.width, 1..=MAX_WIDTH)?;
        let count = within("the number of indices", self.indices.len(), 1..=MAX_WIDTH)?;
        within(
            "indices",
            self.indices.iter().copied().fold(0, usize::max),
            0..=width - 1,
        )?;
        let ports = Ports::new(
            [Port::required(Port::INPUT, width)],
            [Port::optional(Port::OUTPUT, count)],
        );
        Ok(rowwise(ports, self.clone()))
    }
}

impl Rowwise for Select {
    fn step(&mut self, inputs: &[f64], outputs: &mut [f64]) {
        (outputs.iter_mut().zip(&self.indices)).for_each(|(value, &index)| *value = inputs[index]);
    }
}

kind_without_model!(Select, "select", "indices=[2,0],width=3", Width);
