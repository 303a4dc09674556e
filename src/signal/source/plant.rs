//! A linear model as a source, with faults.

use std::ops::RangeInclusive;

use nalgebra::{DMatrix, DVector, DVectorView, DVectorViewMut};
use serde::{Deserialize, Serialize};

use super::{CovarianceRoot, Generator, Process, design, labelled, output};
use crate::math::linalg::sandwich;
use crate::stage::{Basis, Inherited, Kind, Needs, Wrapper, setters};
use crate::{Design, Error, Model, Port, Ports, Result, Settings};

/// `plant`: runs a model, and gives its measurements as [`output`](Port::OUTPUT) and its states as
/// [`truth`](Port::TRUTH).
///
/// It starts at `x0`, plus a draw from `P0` if there is one. A `Q` or `R` that the model lacks is
/// zero. A model with `B` takes [`control`](Port::CONTROL), and then has as many rows as that.
///
/// In a file, each of `faults` has the rows `from` and `to`, and either a whole `model` in the
/// inline form, or the model keys that change: `{ from = 50, to = 100, R = 4 }`.
///
/// ```
/// use recede::{Chunk, Model, Port, Stage, source::Plant};
///
/// let (steady, doubling): (Model, Model) = ("A=1,C=1,x0=1".parse()?, "A=2,C=1".parse()?);
/// let mut plant = Plant::new().fault(1..=2, &doubling).design(&steady)?.stage();
/// let mut states = [0.0; 5];
/// plant.process(Chunk::empty().with_output(Port::TRUTH, &mut states))?;
/// assert_eq!(states, [1.0, 1.0, 2.0, 4.0, 4.0]);
/// # Ok::<(), recede::Error>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Plant {
    #[serde(default)]
    faults: Vec<Settings>,
    #[serde(default)]
    seed: u64,
    count: Option<u64>,
}

#[derive(Deserialize)]
struct Fault {
    from: u64,
    to: u64,
    model: Option<String>,
}

impl Plant {
    /// A plant with no faults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Follows another model on these rows, and in the steps that leave them. Where faults
    /// overlap, the last counts.
    #[must_use]
    pub fn fault(mut self, rows: RangeInclusive<u64>, model: &Model) -> Self {
        let mut fault = Settings::new();
        for (key, row) in [("from", *rows.start()), ("to", *rows.end())] {
            fault.set(key, i64::try_from(row).unwrap_or(i64::MAX));
        }
        fault.set("model", keys_of(model).to_string());
        self.faults.push(fault);
        self
    }

    setters! {
        /// The seed of its noise. The default is 0.
        seed: u64,
        /// Ends it after so many rows, if it has no control inputs.
        count: u64,
    }

    /// Checks the faults against the model.
    pub fn design(&self, model: &Model) -> Result<Design> {
        model.check_constant(Self::NAME)?;
        let discrete = model.discretize()?;
        let (n, p) = (model.states(), model.controls());
        let fault = |(keys, number): (&Settings, usize)| {
            faulty(keys, model, discrete.step()).map_err(|error| {
                Error::setting("faults", format!("has an error in entry {number}: {error}"))
            })
        };
        let start = model
            .initial_covariance()
            .cloned()
            .unwrap_or_else(|| DMatrix::zeros(n, n));
        let process = Running {
            usual: Phase::new(&discrete)?,
            faults: self
                .faults
                .iter()
                .zip(1..)
                .map(fault)
                .collect::<Result<_>>()?,
            start: CovarianceRoot::new("P0", &start)?,
            state: DVector::zeros(n),
            moved: DVector::zeros(n),
        };
        let control = (p > 0).then(|| Port::required(Port::CONTROL, p));
        let ports = Ports::new(
            control,
            [
                output(model.channels()),
                labelled(Port::TRUTH, model.state_names()),
            ],
        );
        Ok(design(ports, process, self.seed, self.count))
    }
}

impl Kind for Plant {
    const NAME: &'static str = "plant";
    const EXAMPLE: &'static str = "plant:faults=[{from=50,to=100,R=4}]";
    const NEEDS: Needs = Needs::Model;
    const WRAPPERS: &'static [Wrapper] = &[];
    const INHERITS: &'static [Inherited] = &[Inherited::Count, Inherited::Seed];

    fn build(&self, basis: Basis<'_>) -> Result<Design> {
        self.design(basis.model()?)
    }
}

fn keys_of(model: &Model) -> Settings {
    Settings::from_toml(&model.to_toml()).expect("a model's own file reads back")
}

fn faulty(
    keys: &Settings,
    usual: &Model,
    step: Option<f64>,
) -> Result<(RangeInclusive<u64>, Phase)> {
    let Fault { from, to, model } = keys.pick()?;
    if to < from {
        return Err(Error::setting(
            "to",
            format!("= {to} is before from = {from}"),
        ));
    }
    let whole = model.map_or_else(|| Ok(keys_of(usual)), |text| text.parse())?;
    let mut model = Model::from_settings(&whole.with_all(&keys.without(&["from", "to", "model"])))?;
    let sizes = |model: &Model| (model.states(), model.channels(), model.controls());
    if sizes(&model) != sizes(usual) {
        return Err(Error::setting(
            "its model",
            "must have the plant's states, channels and inputs",
        ));
    }
    if let Some(step) = step {
        model = model.to_builder().step(step).build()?;
    }
    Ok((from..=to, Phase::new(&model.discretize()?)?))
}

/// A discrete model, with its noises ready to be drawn.
#[derive(Clone, Debug)]
struct Phase {
    model: Model,
    process: CovarianceRoot,
    measurement: CovarianceRoot,
}

impl Phase {
    fn new(model: &Model) -> Result<Self> {
        let spread = |key: &str, gain: &DMatrix<f64>, noise: Option<&DMatrix<f64>>| match noise {
            Some(noise) => CovarianceRoot::new(key, &sandwich(gain, noise)),
            None => Ok(CovarianceRoot(DMatrix::zeros(gain.nrows(), 0))),
        };
        Ok(Self {
            process: spread("G Q G'", model.process_gain(), model.process_noise())?,
            measurement: spread(
                "D R D'",
                model.measurement_gain(),
                model.measurement_noise(),
            )?,
            model: model.clone(),
        })
    }
}

#[derive(Clone, Debug)]
struct Running {
    usual: Phase,
    faults: Vec<(RangeInclusive<u64>, Phase)>,
    start: CovarianceRoot,
    state: DVector<f64>,
    moved: DVector<f64>,
}

impl Process for Running {
    fn start(&mut self, chance: &mut Generator) {
        self.state.copy_from(self.usual.model.initial_state());
        self.start.add_to(self.state.as_mut_slice(), chance);
    }

    fn emit(&mut self, row: u64, controls: &[f64], chance: &mut Generator, outputs: &mut [f64]) {
        let fault = self.faults.iter().rfind(|(rows, _)| rows.contains(&row));
        let Phase {
            model,
            process,
            measurement,
        } = fault.map_or(&self.usual, |(_, phase)| phase);
        let (measured, truth) = outputs.split_at_mut(model.channels());
        truth.copy_from_slice(self.state.as_slice());
        DVectorViewMut::from(&mut *measured).gemv(1.0, model.observation(), &self.state, 0.0);
        measurement.add_to(measured, chance);

        self.moved.gemv(1.0, model.transition(), &self.state, 0.0);
        self.moved
            .gemv(1.0, model.control(), &DVectorView::from(controls), 1.0);
        process.add_to(self.moved.as_mut_slice(), chance);
        std::mem::swap(&mut self.state, &mut self.moved);
    }
}
