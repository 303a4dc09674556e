//! The named ports of a stage.

use crate::{Error, Model, Result};

/// One stream into or out of a stage.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Port {
    name: &'static str,
    width: usize,
    optional: bool,
    labels: Vec<String>,
}

impl Port {
    /// The main input. For an estimator, the measurements `y`.
    pub const INPUT: &'static str = "input";
    /// The control inputs `u`. Row k drives the step from row k to row k + 1.
    pub const CONTROL: &'static str = "control";
    /// The signal that a transversal filter turns into its input.
    pub const REFERENCE: &'static str = "reference";
    /// The `A` that leads from each row to the next, row by row.
    pub const TRANSITION: &'static str = "transition";
    /// The `C` of each row, row by row.
    pub const OBSERVATION: &'static str = "observation";
    /// The standard deviation of each measurement, in place of `R`.
    pub const MEASUREMENT_SD: &'static str = "measurement_sd";
    /// The noise gain of each row, row by row.
    pub const GAIN: &'static str = "gain";
    /// The time of each row, for a continuous model whose rows are not `dt` apart. It is always
    /// `f64`: see [`Chunk::with_time`](crate::Chunk::with_time).
    pub const TIME: &'static str = "time";
    /// The number of each row's series: see [`BySeries`](crate::BySeries).
    pub const SERIES: &'static str = "series";
    /// The main output. For an estimator, the states `x`.
    pub const OUTPUT: &'static str = "output";
    /// The standard deviation of each state's error.
    pub const SD: &'static str = "sd";
    /// The whole covariance of the state's error, row by row.
    pub const COVARIANCE: &'static str = "covariance";
    /// The measurements that the estimate implies, `C x`.
    pub const FITTED: &'static str = "fitted";
    /// The standard deviation of the error of `C x`.
    pub const FITTED_SD: &'static str = "fitted_sd";
    /// What the estimate leaves unexplained, `y - C x`.
    pub const RESIDUAL: &'static str = "residual";
    /// The error of the prediction from the rows before, `y - C x⁻`.
    pub const INNOVATION: &'static str = "innovation";
    /// What a stage tunes in itself: a step size, a forgetting factor, a horizon, or `Q` and `R`.
    pub const ADAPTED: &'static str = "adapted";
    /// How much the last row of its horizon changed a covariance estimate.
    pub const CHANGE: &'static str = "change";
    /// The true state: an output of a plant, and an input of a metric.
    pub const TRUTH: &'static str = "truth";
    /// The lower and the upper bound of a consistency measure.
    pub const BOUNDS: &'static str = "bounds";
    /// What is added to the input.
    pub const ADDEND: &'static str = "addend";

    /// A port that every chunk must have a buffer for. A `width` of 0 counts as 1.
    pub fn required(name: &'static str, width: usize) -> Self {
        Self {
            name,
            width: width.max(1),
            optional: false,
            labels: Vec::new(),
        }
    }

    /// A port that may be left out. An output that is left out is not computed.
    pub fn optional(name: &'static str, width: usize) -> Self {
        Self {
            optional: true,
            ..Self::required(name, width)
        }
    }

    /// Names each value of a frame.
    #[must_use]
    pub fn labelled(self, labels: impl IntoIterator<Item = impl Into<String>>) -> Self {
        let labels = labels.into_iter().map(Into::into).collect();
        Self { labels, ..self }
    }

    /// The frames of so many channels side by side. Labels gain the channel's number from 1.
    pub(crate) fn repeated(&self, count: usize) -> Self {
        let labels = (1..=count).flat_map(|channel| {
            self.labels
                .iter()
                .map(move |label| format!("{channel}.{label}"))
        });
        Self {
            width: count * self.width,
            labels: labels.collect(),
            ..*self
        }
    }

    /// The name of each value of a frame. A port that follows the measured channels has none.
    pub fn labels(&self) -> &[String] {
        &self.labels
    }

    /// Its name.
    pub fn name(&self) -> &'static str {
        self.name
    }

    /// The number of values in one frame. A complex sample counts as two.
    pub fn width(&self) -> usize {
        self.width
    }

    /// Whether it may be left out.
    pub fn is_optional(&self) -> bool {
        self.optional
    }
}

/// All the ports of a stage.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Ports {
    inputs: Vec<Port>,
    outputs: Vec<Port>,
}

impl Ports {
    /// Lists the ports of a stage.
    pub fn new(
        inputs: impl IntoIterator<Item = Port>,
        outputs: impl IntoIterator<Item = Port>,
    ) -> Self {
        Self {
            inputs: inputs.into_iter().collect(),
            outputs: outputs.into_iter().collect(),
        }
    }

    /// These ports and some more.
    pub(crate) fn and(
        mut self,
        inputs: impl IntoIterator<Item = Port>,
        outputs: impl IntoIterator<Item = Port>,
    ) -> Self {
        self.inputs.extend(inputs);
        self.outputs.extend(outputs);
        self
    }

    /// These ports, and [`Port::TIME`] if the model is continuous.
    pub(crate) fn timed(self, model: &Model) -> Self {
        self.and(
            model.is_continuous().then(|| Port::optional(Port::TIME, 1)),
            [],
        )
    }

    /// The input ports.
    pub fn inputs(&self) -> &[Port] {
        &self.inputs
    }

    /// The output ports.
    pub fn outputs(&self) -> &[Port] {
        &self.outputs
    }

    /// The input port of this name.
    pub fn input(&self, name: &'static str) -> Result<&Port> {
        find(&self.inputs, name, "input")
    }

    /// The output port of this name.
    pub fn output(&self, name: &'static str) -> Result<&Port> {
        find(&self.outputs, name, "output")
    }
}

fn find<'a>(ports: &'a [Port], name: &'static str, side: &str) -> Result<&'a Port> {
    ports.iter().find(|port| port.name == name).ok_or_else(|| {
        let names: Vec<&str> = ports.iter().map(Port::name).collect();
        let problem = format!(
            "is not an {side} of this stage, which has [{}]",
            names.join(", ")
        );
        Error::port(name, problem)
    })
}
