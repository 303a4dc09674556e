//! What a stage gives for a whole record, as matrices.

use nalgebra::DMatrix;

use super::{Event, Port, Ports, frames};
use crate::Real;

/// The outputs of a stage for a whole record. [`Stage::estimate`](super::Stage::estimate) makes them.
///
/// Each is a matrix with a row for each row of the record, so a column is one quantity over time.
#[derive(Clone, Debug)]
pub struct Estimates {
    ports: Vec<(&'static str, DMatrix<f64>)>,
    events: Vec<Event>,
}

impl Estimates {
    /// Takes the frames that a stage with these ports wrote to each of the outputs that are named.
    pub(super) fn new<T: Real>(
        ports: &Ports,
        names: &[&'static str],
        buffers: Vec<Vec<T>>,
        events: Vec<Event>,
    ) -> Self {
        let matrix = |(&name, values): (&&'static str, Vec<T>)| {
            let width = ports.output(name).ok()?.width();
            Some((name, frames::to_matrix(&values, width)?))
        };
        Self {
            ports: names.iter().zip(buffers).filter_map(matrix).collect(),
            events,
        }
    }

    /// The rows of any output port, if the stage has it and it was asked for.
    pub fn port(&self, name: &str) -> Option<&DMatrix<f64>> {
        self.ports
            .iter()
            .find(|(own, _)| *own == name)
            .map(|(_, rows)| rows)
    }

    /// The states.
    pub fn states(&self) -> Option<&DMatrix<f64>> {
        self.port(Port::OUTPUT)
    }

    /// The standard deviation of each state's error.
    pub fn sd(&self) -> Option<&DMatrix<f64>> {
        self.port(Port::SD)
    }

    /// The covariance of the error in one row.
    pub fn covariance(&self, row: usize) -> Option<DMatrix<f64>> {
        let frame = self
            .port(Port::COVARIANCE)
            .filter(|rows| row < rows.nrows())?
            .row(row)
            .transpose();
        frames::to_matrix(frame.as_slice(), frame.len().isqrt())
    }

    /// What happened on the way, such as outliers and warnings.
    pub fn events(&self) -> &[Event] {
        &self.events
    }
}
