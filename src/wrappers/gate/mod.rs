//! The outlier gate: a test of each innovation, in front of any estimator.
//!
//! A Kalman filter on the accepted samples tests each innovation. In front of a filter, a sample that fails goes on
//! as a missing one, and too many in a row are a step. In front of a smoother, the samples after it decide whether
//! it is an outlier, a step or a real feature. At a step, the estimator starts afresh.

mod innovation;
mod judge;
mod lookahead;
mod restarts;
mod robust;
mod stage;
mod verdicts;

use statrs::distribution::{ContinuousCDF, Normal};

use super::{CalmDesign, VaryingDesign};
use crate::base::memory::doubles;
use crate::base::values::within;
use crate::stage::{KindDesign, RowMatrices, StepChecker, VARYING};
use crate::{Design, Error, Kalman, KalmanDesign, Model, Real, Result, Stage};
pub(crate) use robust::without_sentinels;
use stage::GatedStage;
pub(crate) use verdicts::Verdicts;

pub(crate) const DEFAULT_PATIENCE: usize = 3;
/// A lag or a patience beyond so many rows does not make the gate look further.
const FARTHEST: usize = 500;

/// The keys of a gate.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Gate {
    /// The chance that a good sample fails the test.
    pub significance: f64,
    pub patience: Option<usize>,
    /// Whether missing samples are repeats, which stay with the reading that they repeat.
    pub is_held: bool,
}

#[derive(Clone, Copy, Debug)]
struct Rule {
    /// In standard deviations.
    threshold: f64,
    patience: usize,
    /// How many rows after a sample may decide on it, and how many before it a step may be put.
    ahead: usize,
    behind: usize,
    is_held: bool,
}

impl Rule {
    fn looks_ahead(self) -> bool {
        self.ahead > 0
    }

    /// How many rows the gate holds back.
    fn delay(self) -> usize {
        if self.looks_ahead() {
            self.ahead + self.behind
        } else {
            0
        }
    }
}

impl Gate {
    /// How many standard deviations off a sample must be.
    pub fn threshold(self) -> Result<f64> {
        let Self { significance, .. } = self;
        match significance > 0.0 && significance < 1.0 {
            true => Ok(-Normal::standard().inverse_cdf(significance / 2.0)),
            false => Err(Error::setting(
                "gate",
                format!("is a chance between 0 and 1, such as 0.001, not {significance}"),
            )),
        }
    }

    /// The threshold and the patience, for an estimator that gates its own samples.
    pub fn rule(self) -> Result<(f64, usize)> {
        Ok((
            self.threshold()?,
            within(
                "patience",
                self.patience.unwrap_or(DEFAULT_PATIENCE),
                1..=1 << 30,
            )?,
        ))
    }

    /// The gate in front of an estimator. After a step that is `later`, the same with no prior, if it starts afresh.
    pub fn around(self, first: Design, later: Option<Design>, model: &Model) -> Result<Design> {
        let threshold = self.threshold()?;
        model.noise("gate")?;
        // A window must still determine the state once it has lost so many samples.
        let bare = first
            .downcast()
            .map(VaryingDesign::inner)
            .or(first.downcast().map(CalmDesign::first))
            .unwrap_or(&first);
        let spare = bare.fir().map_or(usize::MAX, |fir| {
            fir.horizon().saturating_sub(model.states())
        });
        if spare == 0 {
            return Err(Error::setting(
                "gate",
                "needs a horizon above the number of states",
            ));
        }
        let patience = self.patience.unwrap_or(DEFAULT_PATIENCE.min(spare));
        let patience = within("patience", patience, 1..=spare.min(1 << 30))?;

        let stage = first.stage::<f64>();
        let (lag, run) = (
            stage.delay().unwrap_or(FARTHEST).min(FARTHEST),
            patience.min(FARTHEST),
        );
        let (ahead, behind) = if lag > 0 {
            (lag + run + 11, lag / 2 + run + 2)
        } else {
            (0, 32 * run)
        };
        let varying = VARYING.map(|port| stage.ports().input(port).is_ok());
        let judged = match varying.contains(&true) {
            true => RowMatrices::new(model, [false; 3], None).schedule(model),
            false => model.clone(),
        };
        Ok(Design::new(GatedDesign {
            rule: Rule {
                threshold,
                patience,
                ahead,
                behind,
                is_held: self.is_held,
            },
            kalman: Kalman::new().design(&judged)?,
            step_checker: StepChecker::new(model)?,
            varying,
            first,
            later,
        }))
    }
}

#[derive(Clone, Debug)]
struct GatedDesign {
    first: Design,
    later: Option<Design>,
    kalman: KalmanDesign,
    step_checker: StepChecker,
    /// Which of the [`VARYING`] ports the estimator has.
    varying: [bool; 3],
    rule: Rule,
}

impl KindDesign for GatedDesign {
    fn footprint(&self) -> u64 {
        let (model, Rule { ahead, behind, .. }) = (self.kalman.model(), self.rule);
        let held = doubles([4, ahead + behind, model.channels() + model.controls() + 1]);
        self.first.footprint()
            + self.later.as_ref().map_or(0, Design::footprint)
            + 2 * self.kalman.footprint()
            + held
    }

    fn boxed<T: Real>(&self) -> Box<dyn Stage<T>> {
        Box::new(GatedStage::new(self))
    }

    fn notes(&self) -> Vec<String> {
        self.first.notes()
    }
}
