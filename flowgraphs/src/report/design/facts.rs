//! The properties of a design, as tables.

use anyhow::{Context, Result};
use recede::nalgebra::DMatrix;
use recede::{AdaptiveDesign, Design, FirDesign, FmsDesign, KalmanDesign, Model};

/// A table of numbers, row by row.
pub struct Sheet {
    pub names: Vec<String>,
    pub values: Vec<f64>,
}

pub struct Facts<'a> {
    pub model: &'a Model,
    pub design: &'a Design,
    /// The time from one row to the next, if it is known.
    pub step: Option<f64>,
}

const UNSETTLED: &str = "this Kalman estimator does not settle: some state is not reached by the \
    process noise, or not seen by the measurements";

impl<'a> Facts<'a> {
    pub fn new(model: &'a Model, design: &'a Design, step: Option<f64>) -> Self {
        Self {
            model,
            design,
            step,
        }
    }

    /// For FIR: a row for each sample. For a recursion: its constant gain, a row a channel.
    pub fn gains(&self) -> Result<Sheet> {
        if let Some(fir) = self.design.fir() {
            return Ok(self.taps(fir));
        }
        let gains = match self.design.downcast().and_then(AdaptiveDesign::gains) {
            Some(gains) => gains,
            None => self.kalman()?.gains().context(UNSETTLED)?,
        };
        Ok(self.by_state(&gains))
    }

    pub fn covariance(&self) -> Result<Sheet> {
        let covariance = match self.design.fir() {
            Some(fir) => fir
                .covariance()
                .cloned()
                .context("the error covariance needs Q and R in the model")?,
            None => self.kalman()?.covariance().context(UNSETTLED)?,
        };
        Ok(self.by_state(&covariance))
    }

    fn kalman(&self) -> Result<&KalmanDesign> {
        self.design
            .downcast()
            .context("it is not known for this estimator before it runs")
    }

    /// For `fms`: the error covariance of the primary window's initial estimate.
    pub fn initial_covariance(&self) -> Option<Sheet> {
        let design: &FmsDesign = self.design.downcast()?;
        design
            .initial()
            .covariance()
            .map(|covariance| self.by_state(covariance))
    }

    /// The response at the ends of so many equal intervals, from `low` to `top` cycles per sample.
    pub fn response(&self, intervals: usize, [low, top]: [f64; 2]) -> Result<Sheet> {
        let fir = self
            .design
            .fir()
            .context("the frequency response is given for FIR estimators only")?;
        let paths = self.paths("y", self.model.channels());
        let names = paths
            .iter()
            .flat_map(|path| [format!("{path}_magnitude"), format!("{path}_phase")]);
        let mut values = Vec::new();
        for point in 0..=intervals {
            let frequency = low + (top - low) * point as f64 / intervals as f64;
            values.push(frequency / self.step.unwrap_or(1.0));
            values.extend(
                fir.response(frequency)
                    .iter()
                    .flat_map(|gain| [gain.norm(), gain.arg()]),
            );
        }
        Ok(Sheet {
            names: ["frequency".into()].into_iter().chain(names).collect(),
            values,
        })
    }

    fn taps(&self, fir: &FirDesign) -> Sheet {
        let (n, m, p) = (
            self.model.states(),
            self.model.channels(),
            self.model.controls(),
        );
        let oldest = fir.lag() + 1 - fir.horizon() as isize;
        let rows = fir
            .horizon()
            .max(fir.control_gains().ncols().checked_div(p).unwrap_or(0));
        let mut values = Vec::new();
        for row in 0..rows {
            values.push((oldest + row as isize) as f64);
            for (gains, width) in [(fir.gains(), n * m), (fir.control_gains(), n * p)] {
                let gain = |at: usize| {
                    gains
                        .as_slice()
                        .get(row * width + at)
                        .copied()
                        .unwrap_or(0.0)
                };
                values.extend((0..width).map(gain));
            }
        }
        Sheet {
            names: [
                vec!["offset".into()],
                self.paths("y", m),
                self.paths("u", p),
            ]
            .concat(),
            values,
        }
    }

    /// A name for each state and each of `count` signals. A lone measurement goes without saying.
    fn paths(&self, signal: &str, count: usize) -> Vec<String> {
        let name = |index: usize, state: &String| match (signal, count) {
            ("y", 1) => state.clone(),
            _ => format!("{state}.{signal}{index}"),
        };
        let states = self.model.state_names();
        (0..count)
            .flat_map(|index| states.iter().map(move |state| name(index, state)))
            .collect()
    }

    /// The transpose of a matrix that has a row for each state.
    fn by_state(&self, matrix: &DMatrix<f64>) -> Sheet {
        Sheet {
            names: self.model.state_names().to_vec(),
            values: matrix.as_slice().to_vec(),
        }
    }
}
