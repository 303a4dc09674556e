//! The rows whose windows are complete: their sums, and the deviations that they share.

use std::cell::LazyCell;
use std::ops::Range;
use std::sync::Arc;

use nalgebra::DMatrix;

use super::FirDesign;
use super::cascade::{CASCADED, Cascade, CascadePlan, CascadePlans};
use crate::Real;
use crate::base::progress::Announcement;
use crate::filters::{Outputs, repeat_frames, residual};
use crate::math::linalg::sandwich;
use crate::math::vector::Bank;
use crate::stage::History;

/// From this horizon on, a cascade sums in `f64` whatever the samples, whose own rounding then averages out.
/// Its rounding grows with the modes too, so with more than three states that comes sooner in proportion.
const WIDENED: usize = 160;
/// Beyond this horizon, solving each row costs less than summing its window directly.
const LONGEST_SUM: usize = 50_000;
/// A multiply-add of a cascade takes about so many times as long as one of a direct sum.
const OVERHEAD: f64 = 1.3;

fn plan_cascades(design: &FirDesign) -> CascadePlans {
    let _task = Announcement::of("planning the filter");
    let (horizon, states) = (design.horizon(), design.model().states());
    let twins = LazyCell::new(|| design.gains_rounded_otherwise());
    let plan = |is_fitted: bool| {
        let seen = |gain: DMatrix<f64>| {
            if is_fitted {
                design.model().observation() * gain
            } else {
                gain
            }
        };
        let plan = |gains: &[(&DMatrix<f64>, usize)]| {
            CascadePlan::new(gains, horizon, design.lag(), states, || {
                Some(twins.clone()?.map(seen))
            })
            .map(Arc::new)
        };
        // The edges of a large model's blocks would be most of its window.
        (CASCADED.contains(&horizon) && horizon >= 24 * states)
            .then(|| with_gains(design, is_fitted, plan))?
    };
    let (states, observation) = (plan(false), design.model().observation());
    // A sum of states may be known far better than they are, so it needs a plan of its own.
    let has_sums =
        (observation.row_iter()).any(|row| row.iter().filter(|&&c| c != 0.0).count() > 1);
    let fitted = match &states {
        Some(states) if !has_sums => Some(Arc::new(states.seen_through(observation))),
        _ => plan(true),
    };
    [states, fitted]
}

fn with_gains<R>(
    design: &FirDesign,
    is_fitted: bool,
    then: impl FnOnce(&[(&DMatrix<f64>, usize)]) -> R,
) -> R {
    let model = design.model();
    let (c, h, l) = (model.observation(), design.gains(), design.control_gains());
    match is_fitted {
        true => then(&[(&(c * h), model.channels()), (&(c * l), model.controls())]),
        false => then(&[(h, model.channels()), (l, model.controls())]),
    }
}

#[derive(Clone, Debug)]
enum Sum<T> {
    Direct(Arc<Bank<T>>),
    Cascade(Cascade<T>),
    Wide(Cascade<f64>),
}

impl<T: Real> Sum<T> {
    fn new(design: &FirDesign, is_fitted: bool, is_brief: bool) -> Option<Self> {
        let direct = (design.horizon() <= LONGEST_SUM)
            .then(|| Self::Direct(Arc::new(with_gains(design, is_fitted, Bank::<T>::new))));
        if is_brief && direct.is_some() {
            return direct;
        }
        let plans = design.cascades().get_or_init(|| plan_cascades(design));
        let cascade = plans[usize::from(is_fitted)].as_ref().map(|plan| {
            match design.horizon() * design.model().states().max(3) < 3 * WIDENED {
                true => Self::Cascade(Cascade::new(plan)),
                false => Self::Wide(Cascade::new(plan)),
            }
        });
        let budget = direct.as_ref().map_or(f64::INFINITY, Self::cost);
        cascade
            .filter(|cascade| OVERHEAD * cascade.cost() < budget)
            .or(direct)
    }

    fn cost(&self) -> f64 {
        match self {
            Self::Direct(bank) => bank.cost(),
            Self::Cascade(cascade) => cascade.cost(),
            Self::Wide(cascade) => cascade.cost(),
        }
    }

    fn reset(&mut self) {
        match self {
            Self::Direct(_) => {}
            Self::Cascade(cascade) => cascade.reset(),
            Self::Wide(cascade) => cascade.reset(),
        }
    }

    fn apply(&mut self, history: &History<T>, first: u64, frames: &mut [T]) {
        match self {
            Self::Cascade(cascade) => cascade.apply(history, first, frames),
            Self::Wide(cascade) => cascade.apply(history, first, frames),
            Self::Direct(bank) => {
                let (lanes, start) = history.lanes_from(first);
                bank.apply(lanes, start, frames);
            }
        }
    }
}

#[derive(Clone, Debug)]
pub(super) struct Kernels<T> {
    state: Sum<T>,
    fitted: Sum<T>,
    sd: Vec<T>,
    fitted_sd: Vec<T>,
    covariance: Vec<T>,
}

impl<T: Real> Kernels<T> {
    /// Returns `None` if every row must be solved by itself. If it `is_brief`, no cascade is planned.
    pub fn new(design: &FirDesign, is_brief: bool) -> Option<Self> {
        let model = Some(design.model()).filter(|model| !model.has_schedule())?;
        let deviations = |covariance: Option<DMatrix<f64>>, width: usize| {
            let variance = |i: usize| covariance.as_ref().map_or(f64::NAN, |p| p[(i, i)].max(0.0));
            (0..width)
                .map(|i| T::from_f64(variance(i).sqrt()))
                .collect()
        };
        Some(Self {
            state: Sum::new(design, false, is_brief)?,
            fitted: Sum::new(design, true, is_brief)?,
            covariance: design
                .covariance()
                .into_iter()
                .flatten()
                .map(|&entry| T::from_f64(entry))
                .collect(),
            sd: deviations(design.covariance().cloned(), model.states()),
            fitted_sd: deviations(
                design
                    .covariance()
                    .map(|p| sandwich(model.observation(), p)),
                model.channels(),
            ),
        })
    }

    /// The multiply-adds of a row of states.
    pub fn cost(&self) -> f64 {
        self.state.cost()
    }

    pub fn reset(&mut self) {
        self.state.reset();
        self.fitted.reset();
    }

    /// Writes the rows `wanted`. The window of the first of them starts at `first`.
    pub fn write(
        &mut self,
        history: &History<T>,
        first: u64,
        wanted: Range<u64>,
        rows: &mut Outputs<'_, T>,
    ) {
        let (n, m) = (self.sd.len(), self.fitted_sd.len());
        let (at, count) = (rows.written, (wanted.end - wanted.start) as usize);
        let place = |width: usize| at * width..(at + count) * width;
        rows.written += count;

        if let Some(state) = &mut rows.state {
            self.state.apply(history, first, &mut state[place(n)]);
        }
        if let Some(fitted) = &mut rows.fitted {
            self.fitted.apply(history, first, &mut fitted[place(m)]);
        }
        if let Some(frames) = &mut rows.residual {
            let frames = &mut frames[place(m)];
            match &rows.fitted {
                Some(fitted) => frames.copy_from_slice(&fitted[place(m)]),
                None => self.fitted.apply(history, first, frames),
            }
            for (frame, row) in frames.chunks_exact_mut(m).zip(wanted) {
                for (channel, value) in frame.iter_mut().enumerate() {
                    *value = T::from_f64(residual(history.value(channel, row), value.to_f64()));
                }
            }
        }
        for (frames, constant) in [
            (&mut rows.sd, &self.sd),
            (&mut rows.fitted_sd, &self.fitted_sd),
            (&mut rows.covariance, &self.covariance),
        ] {
            if let Some(frames) = frames
                .as_mut()
                .map(|frames| &mut frames[place(constant.len())])
            {
                frames[..constant.len()].copy_from_slice(constant);
                repeat_frames(frames, constant.len());
            }
        }
    }
}
