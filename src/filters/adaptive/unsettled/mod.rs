//! The rows of a small adaptive filter whose step is uneven, or whose gain is still moving, as it is near gaps.

mod kernels;

use nalgebra::DMatrix;

use self::kernels::{ConstantGain, Potter, Rows};
use super::design::{AdaptiveDesign, GainRule};
use super::least_squares::safe_variance;
use crate::filters::lanes::{LaneModel, UnevenSteps};
use crate::math::vector::QUAD;
use crate::stage::StepChecker;

/// The most states that it takes.
const LARGEST: usize = 6;

#[derive(Clone, Debug)]
pub(super) struct Unsettled {
    /// The frame of the usual step, as [`UnevenSteps`] gives those of others.
    usual: Vec<f64>,
    uneven: Option<UnevenSteps>,
    /// `C'`, and room for it with only the channels of one row.
    channels: DMatrix<f64>,
    present: DMatrix<f64>,
    controls: usize,
    /// For each state: the variance up to which no measurement needs a cap.
    limits: Vec<f64>,
    inputs: Vec<f64>,
    states: Vec<f64>,
    /// The most rows that it tries at once, which are few after a refusal.
    pub stride: usize,
}

impl Unsettled {
    /// The most rows in one call.
    const PIECE: usize = 128;

    /// Unless the model is too large, or it or the tuning changes from row to row.
    pub fn new(design: &AdaptiveDesign) -> Option<Self> {
        let (given, model) = (&design.0.model, design.constant_model()?);
        let weights = model.observation().column_iter();
        let lanes = || LaneModel::new(given, false).filter(|_| given.is_continuous());
        let parts = [
            model.transition().transpose(),
            model.transition() * 0.0,
            model.control().transpose(),
        ];
        (model.states() <= LARGEST).then(|| Self {
            usual: parts.iter().flatten().copied().collect(),
            uneven: lanes().map(|lanes| UnevenSteps::new(&lanes, Self::PIECE)),
            controls: model.controls(),
            stride: Self::PIECE,
            channels: model.observation().transpose(),
            present: model.observation().transpose(),
            limits: weights.map(|own| safe_variance(own.amax())).collect(),
            inputs: vec![0.0; Self::PIECE * (model.channels() + model.controls())],
            states: vec![0.0; Self::PIECE * model.states()],
        })
    }

    /// Room for the inputs of so many rows: the measurements of each, and the control inputs of the row before.
    pub fn inputs(&mut self, rows: usize) -> &mut [f64] {
        &mut self.inputs[..rows * (self.channels.ncols() + self.controls)]
    }

    /// Takes up to so many `rows` of those inputs, and returns their states. Any `times` are theirs, with the checker
    /// of the row before.
    pub fn run(
        &mut self,
        rule: &mut GainRule,
        state: &mut [f64],
        rows: usize,
        times: Option<(&[f64], &StepChecker)>,
    ) -> &[f64] {
        let (n, even) = (
            state.len(),
            times.map_or(rows, |(times, checker)| checker.even_run(times)),
        );
        let (steps, count) = match times.zip(self.uneven.as_mut()).filter(|_| even < rows) {
            Some(((times, checker), uneven)) => {
                let mut checker = checker.clone();
                uneven.frames(
                    &self.usual,
                    times.iter().map(|&time| checker.step_to(Some(time))),
                )
            }
            None => (&self.usual[..], even),
        };
        let job = Rows {
            steps,
            inputs: &self.inputs,
            channels: &self.channels,
            controls: self.controls,
            state,
            states: &mut self.states[..count * n],
        };
        let taken = match rule {
            GainRule::Forgetting(rule) => job.by_least_squares(Potter {
                root: rule.fit.root_mut(),
                growth: rule.value.sqrt().recip(),
                limits: &self.limits,
            }),
            GainRule::StepSize(rule) => job.by_constant_gain(ConstantGain {
                rule,
                present: &mut self.present,
            }),
        };
        self.stride = if taken < rows {
            QUAD
        } else {
            Self::PIECE.min(2 * self.stride)
        };
        &self.states[..taken * n]
    }
}
