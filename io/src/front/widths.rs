//! How many columns an estimator takes, and under which names.

use recede::auto::front::Parts;
use recede::{Model, Port, Ports, Result};

#[derive(Clone)]
pub struct Widths {
    pub measured: usize,
    /// The port that `--inputs` feeds, and its width.
    pub inputs: (&'static str, usize),
    /// The names of the measured columns and of those inputs, if the model has them.
    pub names: [Vec<String>; 2],
    /// For a model that takes the first columns that there are: how few it can do with.
    pub fewest: Option<usize>,
}

impl Widths {
    pub const ONE: Self = Self {
        measured: 1,
        inputs: (Port::CONTROL, 0),
        names: [Vec::new(), Vec::new()],
        fewest: None,
    };

    pub fn of_parts(Parts { parts, .. }: &Parts) -> Self {
        Self {
            measured: parts.first().map_or(0, Model::channels),
            inputs: (Port::CONTROL, parts.iter().map(Model::controls).sum()),
            names: [Model::channel_names, Model::control_names]
                .map(|names| parts.iter().flat_map(names).cloned().collect()),
            fewest: parts.first().and_then(|model| {
                (1..=model.channels()).find(|&count| model.for_channels(count).is_some())
            }),
        }
    }

    /// Those of a stage that has no model.
    pub fn of(ports: &Ports) -> Result<Self> {
        Ok(Self {
            measured: ports.input(Port::INPUT)?.width(),
            inputs: ports
                .inputs()
                .get(1)
                .map_or((Port::REFERENCE, 0), |port| (port.name(), port.width())),
            ..Self::ONE
        })
    }
}
