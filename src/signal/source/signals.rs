//! Signals that no linear model with constant matrices gives, and plain lists of rows.

use std::f64::consts::TAU;

use nalgebra::{DMatrix, Vector2};
use serde::{Deserialize, Serialize};

use super::{Generator, Process, design, labelled, normal, output, source_kind};
use crate::base::values::{Entries, above_zero, at_least_zero, finite};
use crate::stage::setters;
use crate::{Design, Error, Port, Ports, Result};

fn unit() -> f64 {
    1.0
}

/// `van_der_pol`: `x0' = x1` and `x1' = damping (1 - x0²) x1 - x0`. It measures `x1`, with noise of
/// variance `R`, and its [`truth`](Port::TRUTH) is both states.
///
/// ```
/// use recede::{Chunk, Port, Stage, source::VanDerPol};
///
/// let (mut plant, mut states) = (VanDerPol::new(1.0).design()?.stage(), [0.0_f64; 2000]);
/// plant.process(Chunk::empty().with_output(Port::TRUTH, &mut states))?;
/// assert!(states.iter().step_by(2).all(|x| x.abs() < 2.01)); // the limit cycle
/// # Ok::<(), recede::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct VanDerPol {
    damping: f64,
    #[serde(rename = "dt")]
    step: f64,
    #[serde(rename = "x0")]
    initial_state: [f64; 2],
    #[serde(rename = "R")]
    measurement_noise: f64,
    seed: u64,
    count: Option<u64>,
}

impl Default for VanDerPol {
    fn default() -> Self {
        Self::new(1.0)
    }
}

impl VanDerPol {
    /// An oscillator that starts at (2, 0), and is sampled every 0.01 with no noise.
    pub fn new(damping: f64) -> Self {
        Self {
            damping,
            step: 0.01,
            initial_state: [2.0, 0.0],
            measurement_noise: 0.0,
            seed: 0,
            count: None,
        }
    }

    setters! {
        /// `dt`, the time from one row to the next.
        step: f64,
        /// `x0`.
        initial_state: [f64; 2],
        /// `R`.
        measurement_noise: f64,
    }

    /// Checks the settings.
    pub fn design(&self) -> Result<Design> {
        at_least_zero("R", self.measurement_noise)?;
        let size = finite("x0", self.initial_state[0].hypot(self.initial_state[1]))?.max(2.0);
        // Runge and Kutta's method needs steps well below the time in which the damping acts.
        let pace = 1.0 + at_least_zero("damping", self.damping)? * size * size;
        let parts = (above_zero("dt", self.step)? * pace / 0.1).ceil();
        if parts > 1e4 {
            return Err(Error::setting(
                "dt",
                "is too long for this damping and this start",
            ));
        }
        let process = Oscillator {
            plant: self.clone(),
            parts: parts as u32,
            state: Vector2::zeros(),
        };
        let ports = Ports::new([], [output(1), labelled(Port::TRUTH, &["x0", "x1"])]);
        Ok(design(ports, process, self.seed, self.count))
    }
}

#[derive(Clone, Debug)]
struct Oscillator {
    plant: VanDerPol,
    /// The steps of integration in one row.
    parts: u32,
    state: Vector2<f64>,
}

impl Process for Oscillator {
    fn start(&mut self, _: &mut Generator) {
        self.state = self.plant.initial_state.into();
    }

    fn emit(&mut self, _: u64, _: &[f64], chance: &mut Generator, outputs: &mut [f64]) {
        let VanDerPol {
            damping,
            step,
            measurement_noise,
            ..
        } = self.plant;
        let x = &mut self.state;
        outputs.copy_from_slice(&[x[1] + measurement_noise.sqrt() * normal(chance), x[0], x[1]]);
        let slope =
            |x: Vector2<f64>| Vector2::new(x[1], damping * (1.0 - x[0] * x[0]) * x[1] - x[0]);
        let h = step / f64::from(self.parts);
        for _ in 0..self.parts {
            let k1 = slope(*x);
            let k2 = slope(*x + h / 2.0 * k1);
            let k3 = slope(*x + h / 2.0 * k2);
            *x += h / 6.0 * (k1 + 2.0 * k2 + 2.0 * k3 + slope(*x + h * k3));
        }
    }
}

/// Defines a tone, with any further keys that it has.
macro_rules! tone {
    ($(#[$doc:meta])* $kind:ident { $($key:ident),* }) => {
        $(#[$doc])*
        #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
        #[serde(deny_unknown_fields)]
        pub struct $kind {
            frequency: f64,
            $($key: f64,)*
            #[serde(default = "unit")]
            amplitude: f64,
            #[serde(default)]
            phase: f64,
            #[serde(default)]
            complex: bool,
            #[serde(default = "unit", rename = "dt")]
            step: f64,
            #[serde(default, rename = "R")]
            measurement_noise: f64,
            #[serde(default)]
            seed: u64,
            count: Option<u64>,
        }

        impl $kind {
            /// A real signal of amplitude 1, with steps of 1 and no noise.
            pub fn new(frequency: f64, $($key: f64),*) -> Self {
                let (amplitude, phase, step, measurement_noise) = (1.0, 0.0, 1.0, 0.0);
                Self { frequency, $($key,)* amplitude, phase, complex: false, step, measurement_noise, seed: 0, count: None }
            }

            setters! {
                /// Its amplitude.
                amplitude: f64,
                /// Its phase at the first row, in radians.
                phase: f64,
                /// Makes it a complex exponential.
                complex: bool,
                /// `dt`, the time from one row to the next.
                step: f64,
                /// `R`, the variance of the noise on each real value.
                measurement_noise: f64,
            }
        }
    };
}

tone! {
    /// `tone`: a cosine or a complex exponential. Its [`truth`](Port::TRUTH) is the clean `re` and
    /// `im`, the `phase` from -π to π, and the `frequency`.
    ///
    /// ```
    /// use recede::{Chunk, Port, Stage, source::Tone};
    ///
    /// let (mut tone, mut samples) = (Tone::new(0.5).design()?.stage(), [0.0; 3]);
    /// tone.process(Chunk::empty().with_output(Port::OUTPUT, &mut samples))?;
    /// assert_eq!(samples, [1.0, -1.0, 1.0]);
    /// # Ok::<(), recede::Error>(())
    /// ```
    Tone {}
}

tone! {
    /// `chirp`: a [`Tone`] whose frequency grows by `sweep` in each unit of time.
    ///
    /// ```
    /// use recede::{Chunk, Port, Stage, source::Chirp};
    ///
    /// let (mut chirp, mut truth) = (Chirp::new(10.0, 4.0).step(0.5).design()?.stage(), [0.0; 8]);
    /// chirp.process(Chunk::empty().with_output(Port::TRUTH, &mut truth))?;
    /// assert_eq!([truth[3], truth[7]], [10.0, 12.0]);
    /// # Ok::<(), recede::Error>(())
    /// ```
    Chirp { sweep }
}

impl Tone {
    /// Checks the settings.
    pub fn design(&self) -> Result<Design> {
        let Self {
            frequency,
            amplitude,
            phase,
            complex,
            step,
            measurement_noise,
            seed,
            count,
        } = *self;
        Chirp {
            frequency,
            sweep: 0.0,
            amplitude,
            phase,
            complex,
            step,
            measurement_noise,
            seed,
            count,
        }
        .design()
    }
}

impl Chirp {
    /// Checks the settings.
    pub fn design(&self) -> Result<Design> {
        let numbers = [
            ("frequency", self.frequency),
            ("sweep", self.sweep),
            ("amplitude", self.amplitude),
            ("phase", self.phase),
        ];
        numbers
            .into_iter()
            .try_for_each(|(key, value)| finite(key, value).map(drop))?;
        above_zero("dt", self.step)?;
        at_least_zero("R", self.measurement_noise)?;
        let measured = if self.complex {
            labelled(Port::OUTPUT, &["i", "q"])
        } else {
            output(1)
        };
        let ports = Ports::new(
            [],
            [
                measured,
                labelled(Port::TRUTH, &["re", "im", "phase", "frequency"]),
            ],
        );
        Ok(design(ports, self.clone(), self.seed, self.count))
    }
}

impl Process for Chirp {
    fn emit(&mut self, row: u64, _: &[f64], chance: &mut Generator, outputs: &mut [f64]) {
        let time = row as f64 * self.step;
        let turns = self.phase / TAU + (self.frequency + 0.5 * self.sweep * time) * time;
        let phase = TAU * (turns - turns.round());
        let clean = [phase.cos(), phase.sin()].map(|part| self.amplitude * part);
        let (measured, truth) = outputs.split_at_mut(1 + usize::from(self.complex));
        truth.copy_from_slice(&[
            clean[0],
            clean[1],
            phase,
            self.frequency + self.sweep * time,
        ]);
        for (value, clean) in measured.iter_mut().zip(clean) {
            *value = clean + self.measurement_noise.sqrt() * normal(chance);
        }
    }
}

/// `sequence`: the rows that it is given. In a file, a flat list of `values` is one column.
///
/// ```
/// use recede::{Chunk, Port, Stage, nalgebra::dmatrix, source::Sequence};
///
/// let square = Sequence::new(&dmatrix![1.0; -1.0]).repeat(true).design()?;
/// let mut samples = [0.0; 3];
/// square.stage().process(Chunk::empty().with_output(Port::OUTPUT, &mut samples))?;
/// assert_eq!(samples, [1.0, -1.0, 1.0]);
/// # Ok::<(), recede::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Sequence {
    values: Entries,
    #[serde(default)]
    repeat: bool,
    count: Option<u64>,
}

impl Sequence {
    /// The rows of a matrix, once. A NaN is a missing value.
    pub fn new(values: &DMatrix<f64>) -> Self {
        Self {
            values: values.into(),
            repeat: false,
            count: None,
        }
    }

    setters! {
        /// Starts again at the end.
        repeat: bool,
    }

    /// Checks that there is a row.
    pub fn design(&self) -> Result<Design> {
        let frames = self.values.frames("values")?;
        let own = (!self.repeat).then_some(frames.ncols() as u64);
        let ports = Ports::new([], [output(frames.nrows())]);
        Ok(design(
            ports,
            Frames(frames),
            0,
            own.into_iter().chain(self.count).min(),
        ))
    }
}

/// A frame in each column.
#[derive(Clone, Debug)]
struct Frames(DMatrix<f64>);

impl Process for Frames {
    const HAS_GAPS: bool = true;

    fn emit(&mut self, row: u64, _: &[f64], _: &mut Generator, outputs: &mut [f64]) {
        outputs.copy_from_slice(
            self.0
                .column((row % self.0.ncols() as u64) as usize)
                .as_slice(),
        );
    }
}

/// `clock`: the time `t` of each row, from 0.
///
/// ```
/// use recede::{Chunk, Port, Stage, source::Clock};
///
/// let (mut clock, mut times) = (Clock::new(0.1).design()?.stage(), [0.0; 4]);
/// clock.process(Chunk::empty().with_output(Port::OUTPUT, &mut times))?;
/// assert_eq!(times, [0.0, 0.1, 0.2, 0.3]);
/// # Ok::<(), recede::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Clock {
    #[serde(default = "unit", rename = "dt")]
    step: f64,
    count: Option<u64>,
}

impl Clock {
    /// A clock with this time from one row to the next.
    pub fn new(step: f64) -> Self {
        Self { step, count: None }
    }

    /// Checks the step.
    pub fn design(&self) -> Result<Design> {
        above_zero("dt", self.step)?;
        Ok(design(
            Ports::new([], [labelled(Port::OUTPUT, &["t"])]),
            self.clone(),
            0,
            self.count,
        ))
    }
}

impl Process for Clock {
    fn emit(&mut self, row: u64, _: &[f64], _: &mut Generator, outputs: &mut [f64]) {
        // Dividing by a whole rate gives the shortest decimals.
        let rate = self.step.recip();
        outputs[0] = if rate.fract() == 0.0 {
            row as f64 / rate
        } else {
            row as f64 * self.step
        };
    }
}

source_kind!(random VanDerPol, "van_der_pol", "damping=1,R=0.001");
source_kind!(random Tone, "tone", "frequency=50,dt=0.001,R=0.01");
source_kind!(random Chirp, "chirp", "frequency=100,sweep=20,dt=0.001,complex=true");
source_kind!(Sequence, "sequence", "values=[1,1,-1],repeat=true");
source_kind!(Clock, "clock", "dt=0.01");
