//! Stages that bring a carrier down to a phase that a polynomial model can follow.

use std::f64::consts::TAU;

use num_complex::Complex64;
use serde::{Deserialize, Serialize};

use crate::base::values::{above_zero, within};
use crate::signal::plumbing::{Rowwise, one, rowwise};
use crate::stage::{Design, kind_without_model};
use crate::{Error, Port, Ports, Result};

fn ports(width: usize, labels: &[&str]) -> Ports {
    Ports::new(
        [Port::required(Port::INPUT, width)],
        [Port::optional(Port::OUTPUT, labels.len()).labelled(labels.iter().copied())],
    )
}

/// `mix`: moves `frequency` to zero. Its input is real, or I and Q, and its output is I and Q.
///
/// The phase of its oscillator is a whole number of 2⁻⁶⁴ turns, so no error builds up in it.
///
/// ```
/// use recede::{Mix, Stage};
///
/// let rows = Mix::new(2, 1.0, 4.0).design()?.stage().run(&[1.0_f64, 0.0, 0.0, 1.0])?;
/// assert!((rows[2] - 1.0).abs() < 1e-15 && rows[3].abs() < 1e-15);
/// # Ok::<(), recede::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Mix {
    frequency: f64,
    rate: f64,
    #[serde(default = "one")]
    width: usize,
}

impl Mix {
    /// For frames of 1 or 2 values, at `rate` a second.
    pub fn new(width: usize, frequency: f64, rate: f64) -> Self {
        Self {
            frequency,
            rate,
            width,
        }
    }

    /// Checks its settings.
    pub fn design(&self) -> Result<Design> {
        let turns = self.frequency / above_zero("rate", self.rate)?;
        if !(-0.5..=0.5).contains(&turns) {
            return Err(Error::setting(
                "frequency",
                format!("must be within ±{}, half the rate", self.rate / 2.0),
            ));
        }
        let oscillator = Oscillator {
            phase: 0,
            step: (turns * 64_f64.exp2()) as i64,
        };
        Ok(rowwise(
            ports(within("width", self.width, 1..=2)?, &["i", "q"]),
            oscillator,
        ))
    }
}

#[derive(Clone, Debug)]
struct Oscillator {
    phase: i64,
    step: i64,
}

impl Rowwise for Oscillator {
    fn step(&mut self, inputs: &[f64], outputs: &mut [f64]) {
        let sample = Complex64::new(inputs[0], inputs.get(1).copied().unwrap_or(0.0));
        let mixed = sample * Complex64::cis(-TAU * self.phase as f64 / 64_f64.exp2());
        outputs.copy_from_slice(&[mixed.re, mixed.im]);
        self.phase = self.phase.wrapping_add(self.step);
    }

    fn reset(&mut self) {
        self.phase = 0;
    }
}

kind_without_model!(Mix, "mix", "frequency=1e3,rate=48e3", Width, Rate);

/// `power`: raises I and Q to a whole power, which turns a carrier with so many phases into a line.
///
/// ```
/// use recede::{Power, Stage};
///
/// assert_eq!(Power::new(2).design()?.stage().run(&[0.0, 3.0])?, [-9.0, 0.0]);
/// # Ok::<(), recede::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Power {
    power: usize,
}

impl Power {
    /// 2 suits BPSK, and 4 QPSK.
    pub fn new(power: usize) -> Self {
        Self { power }
    }

    /// Checks the power.
    pub fn design(&self) -> Result<Design> {
        within("power", self.power, 1..=16)?;
        Ok(rowwise(ports(2, &["i", "q"]), self.clone()))
    }
}

impl Rowwise for Power {
    fn step(&mut self, inputs: &[f64], outputs: &mut [f64]) {
        let raised = Complex64::new(inputs[0], inputs[1]).powu(self.power as u32);
        outputs.copy_from_slice(&[raised.re, raised.im]);
    }
}

kind_without_model!(Power, "power", "power=2");

/// `phase`: the unwrapped phase of I and Q in turns, divided by `power`.
///
/// A sample that is zero or missing has no phase. Across a gap, whole turns are counted at the
/// recent frequency.
///
/// ```
/// use recede::{Phase, Stage};
///
/// let quarters = [1.0_f32, 0.0, 0.0, 1.0, -1.0, 0.0, 0.0, -1.0];
/// assert_eq!(Phase::new(1).design()?.stage().run(&quarters)?, [0.0, 0.25, 0.5, 0.75]);
/// # Ok::<(), recede::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Phase {
    #[serde(default = "one")]
    power: usize,
}

impl Phase {
    /// For a carrier that was raised to this power.
    pub fn new(power: usize) -> Self {
        Self { power }
    }

    /// Checks the power.
    pub fn design(&self) -> Result<Design> {
        let power = within("power", self.power, 1..=16)? as f64;
        Ok(rowwise(
            ports(2, &["phase"]),
            Unwrapper {
                power,
                ..Unwrapper::default()
            },
        ))
    }
}

/// The rows over which the recent frequency is averaged.
const MEMORY: f64 = 64.0;

#[derive(Clone, Debug, Default)]
struct Unwrapper {
    power: f64,
    last: Option<f64>,
    /// The rows since then that had no phase.
    missed: f64,
    /// The mean turns a row, and how many steps it is the mean of.
    pace: f64,
    steps: f64,
}

impl Rowwise for Unwrapper {
    fn step(&mut self, inputs: &[f64], outputs: &mut [f64]) {
        let sample = Complex64::new(inputs[0], inputs[1]);
        if !sample.is_finite() || sample == Complex64::ZERO {
            (outputs[0], self.missed) = (f64::NAN, self.missed + 1.0);
            return;
        }
        let (mut phase, missed) = (sample.arg() / TAU, std::mem::take(&mut self.missed));
        if let Some(last) = self.last {
            phase += (last + missed * self.pace - phase).round();
            self.steps = MEMORY.min(self.steps + 1.0);
            self.pace += ((phase - last) / (missed + 1.0) - self.pace) / self.steps;
        }
        (outputs[0], self.last) = (phase / self.power, Some(phase));
    }

    fn reset(&mut self) {
        *self = Self {
            power: self.power,
            ..Self::default()
        };
    }
}

kind_without_model!(Phase, "phase", "power=2");
