//! A model as a source, with faults.

use std::ops::RangeInclusive;

use nalgebra::{DMatrix, DVector, DVectorView, DVectorViewMut};
use serde::{Deserialize, Serialize};

use super::{CovarianceRoot, Generator, Process, design, labelled, normal, output};
use crate::math::angle::wrap;
use crate::math::linalg::add_scaled;
use crate::model::{Equations, Motion, changed};
use crate::stage::{Basis, Inherited, Kind, Needs, Wrapper, setters};
use crate::{Design, Error, Model, Port, Ports, Result, Settings};

/// `plant`: runs a model, and gives its measurements as [`output`](Port::OUTPUT) and its states as
/// [`truth`](Port::TRUTH).
///
/// It starts at `x0`, plus a draw from `P0` if there is one. A `Q` or `R` that the model lacks is
/// zero. A model with `B` takes [`control`](Port::CONTROL), and then has as many rows as that.
///
/// In a file, each of `faults` has the rows `from` and `to`, and either a whole `model` in the
/// inline form, or the model keys that change: `{ from = 50, to = 100, R = 4 }`. Formulas and parameters change by name.
///
/// A step of continuous equations is their flow, plus the noise that `ekf` expects along it.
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
        let (usual, n, p) = (Phase::new(model)?, model.states(), model.controls());
        let step = model
            .step()
            .or(model.usual_step().ok().filter(|_| model.is_continuous()));
        let fault = |(keys, number): (&Settings, usize)| {
            faulty(keys, model, step).map_err(|error| {
                Error::setting("faults", format!("has an error in entry {number}: {error}"))
            })
        };
        let start = model
            .initial_covariance()
            .cloned()
            .unwrap_or_else(|| DMatrix::zeros(n, n));
        let process = Running {
            usual,
            origin: model.initial_state().clone(),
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
                if model.is_linear() {
                    output(model.channels())
                } else {
                    labelled(Port::OUTPUT, model.channel_names())
                },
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
    const NONLINEAR: &'static str = Self::NAME;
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
    let mut model =
        Model::from_settings(&changed(whole, &keys.without(&["from", "to", "model"]))?)?;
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
    Ok((from..=to, Phase::new(&model)?))
}

/// A model, with its noises ready to be drawn.
#[derive(Clone, Debug)]
struct Phase {
    law: Law,
    measurement: CovarianceRoot,
}

#[derive(Clone, Debug)]
enum Law {
    /// A discrete model, and its process noise.
    Matrices(Box<Model>, CovarianceRoot),
    /// The last is the time of a step.
    Equations(Box<Equations>, Box<Motion>, f64),
}

impl Phase {
    fn new(model: &Model) -> Result<Self> {
        let spread = |key: &str, size: usize, noise: Option<DMatrix<f64>>| match noise {
            Some(noise) => CovarianceRoot::new(key, &noise),
            None => Ok(CovarianceRoot(DMatrix::zeros(size, 0))),
        };
        let law = match model.equations().filter(|_| !model.has_schedule()) {
            Some(equations) => Law::Equations(
                Box::new(equations.clone()),
                Box::new(Motion::new(equations, model)?),
                model.usual_step()?,
            ),
            None => {
                if model.equations().is_none() && !model.is_linear() {
                    return Err(Error::setting(
                        Plant::NAME,
                        "needs matrices or equations, and this preset has neither",
                    ));
                }
                model.check_constant(Plant::NAME)?;
                let discrete = model.discretize()?;
                let process = spread("G Q G'", model.states(), discrete.effective_noise().0)?;
                Law::Matrices(Box::new(discrete), process)
            }
        };
        Ok(Self {
            law,
            measurement: spread("D R D'", model.channels(), model.effective_noise().1)?,
        })
    }
}

#[derive(Clone, Debug)]
struct Running {
    usual: Phase,
    faults: Vec<(RangeInclusive<u64>, Phase)>,
    origin: DVector<f64>,
    start: CovarianceRoot,
    state: DVector<f64>,
    moved: DVector<f64>,
}

impl Process for Running {
    fn start(&mut self, chance: &mut Generator) {
        self.state.copy_from(&self.origin);
        self.start.add_to(self.state.as_mut_slice(), chance);
    }

    fn emit(&mut self, row: u64, controls: &[f64], chance: &mut Generator, outputs: &mut [f64]) {
        let fault = self
            .faults
            .iter_mut()
            .rfind(|(rows, _)| rows.contains(&row));
        let Phase { law, measurement } = fault.map_or(&mut self.usual, |(_, phase)| phase);
        let (measured, truth) = outputs.split_at_mut(outputs.len() - self.state.len());
        truth.copy_from_slice(self.state.as_slice());
        match law {
            Law::Matrices(model, process) => {
                DVectorViewMut::from(&mut *measured).gemv(
                    1.0,
                    model.observation(),
                    &self.state,
                    0.0,
                );
                measurement.add_to(measured, chance);
                self.moved.gemv(1.0, model.transition(), &self.state, 0.0);
                self.moved
                    .gemv(1.0, model.control(), &DVectorView::from(controls), 1.0);
                process.add_to(self.moved.as_mut_slice(), chance);
            }
            Law::Equations(equations, motion, step) => {
                equations.measurements.evaluate(truth, controls, measured);
                measurement.add_to(measured, chance);
                motion.allow(usize::MAX);
                match motion.simulate(truth, controls, *step) {
                    true => self.moved.copy_from_slice(&motion.next),
                    false => self.moved.fill(f64::NAN),
                }
                for direction in motion.noise_root.chunks_exact(truth.len()) {
                    add_scaled(self.moved.as_mut_slice(), normal(chance), direction);
                }
                equations
                    .angle_states
                    .iter()
                    .for_each(|&i| truth[i] = wrap(truth[i]));
                let angles = measured
                    .iter_mut()
                    .zip(&equations.is_angle_channel)
                    .filter(|(_, is_angle)| **is_angle);
                angles.for_each(|(angle, _)| *angle = wrap(*angle));
            }
        }
        std::mem::swap(&mut self.state, &mut self.moved);
    }
}
