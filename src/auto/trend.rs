//! A smoother for a series about which nothing is known.

use crate::base::values::brief;
use crate::noise::horizon::{self, DEFAULT_MARGIN};
use crate::noise::{Peak, peak};
use crate::{Error, Model, Record, Result};
use crate::{Fit, Fitted};

pub(super) const HIGHEST_ORDER: usize = 2;
/// What a higher order must gain in log likelihood.
const WORTH_AN_ORDER: f64 = 2.0;
/// If an order loses so much, those above it are not tried.
const HOPELESS: f64 = 100.0;
/// With more samples than this, the orders are compared by a quick search.
const LONG: usize = 1000;
/// With more than this, its first samples hardly matter to that search.
const ENOUGH: usize = 50;
/// The longest gap that the window is widened to bridge.
const LONGEST_BRIDGE: usize = 1000;

/// A [`polynomial`](Model::polynomial) model and an [`Mvf`](crate::Mvf) window, chosen for a series.
///
/// The order, up to 2, is the most likely one. The window is centred. It reaches as far each way
/// as `horizon=auto` would reach back, or far enough to bridge the longest gap.
///
/// ```
/// use recede::{Record, Trend};
///
/// let ramp: Vec<f64> = (0..500).map(|k| f64::from(10 * k + k * k % 7)).collect();
/// assert_eq!(Trend::of(Record::new(&ramp), 1.0)?.order, 1);
/// # Ok::<(), recede::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Trend {
    /// The order of the polynomial.
    pub order: usize,
    /// Its `Q`, to four digits.
    pub process_noise: f64,
    /// Its `R`, to four digits.
    pub measurement_noise: f64,
    /// The horizon.
    pub horizon: usize,
    /// The lag.
    pub lag: usize,
}

impl Trend {
    /// Chooses for one channel whose usual step is `step`. It is an [`Error::Record`] if the samples
    /// are too few, or if they lie exactly on a polynomial.
    pub fn of(record: Record<'_>, step: f64) -> Result<Self> {
        let samples = record.measurements;
        let (order, fitted) = match likeliest_order(record, step, HIGHEST_ORDER, LONG) {
            Some((order, model, peak)) => (order, Fit::new().run_from(peak, &model, record)?),
            None => fit_each_order(record, step, HIGHEST_ORDER)?,
        };
        let noises = [
            fitted.model.process_noise(),
            fitted.model.measurement_noise(),
        ];
        let [q, r] = noises.map(|noise| brief(noise.map_or(0.0, |noise| noise[0])).0);
        let model = fitted
            .model
            .to_builder()
            .process_noise(q)
            .measurement_noise(r)
            .build()?;
        let enough = horizon::try_within_margin(&model, 0, DEFAULT_MARGIN)?.unwrap_or(usize::MAX);
        let reach =
            horizon::best_up_to(enough, &model, record).unwrap_or(enough.min(samples.len()));
        let inside = samples.split(|y| y.is_finite()).skip(1).map(<[f64]>::len);
        let gap = inside
            .filter(|&gap| gap <= LONGEST_BRIDGE)
            .max()
            .unwrap_or(0);
        let fewest = record.rows_to_span(order + 1);
        let lag = (reach - 1).max(if gap > 0 { gap + fewest } else { fewest - 1 });
        Ok(Self {
            order,
            process_noise: q,
            measurement_noise: r,
            horizon: 2 * lag + 1,
            lag,
        })
    }
}

/// The most likely polynomial up to the `highest` order, with its `Q` and `R`, to a small share of their standard errors.
pub(super) fn likeliest(record: Record<'_>, step: f64, highest: usize) -> Result<Model> {
    match likeliest_order(record, step, highest, ENOUGH) {
        Some((_, model, Peak { noise: [q, r], .. })) => model
            .to_builder()
            .process_noise(q)
            .measurement_noise(r)
            .build(),
        None => Ok(fit_each_order(record, step, highest)?.1.model),
    }
}

/// The order from a quick search of each, if the record has more than so many `samples`.
fn likeliest_order(
    record: Record<'_>,
    step: f64,
    highest: usize,
    samples: usize,
) -> Option<(usize, Model, Peak)> {
    record
        .measurements
        .iter()
        .filter(|y| y.is_finite())
        .nth(samples)?;
    let mut best: Option<(usize, Model, Peak)> = None;
    for order in 0..=highest {
        let model = Model::polynomial(order).step(step).build().ok()?;
        let rival = best.as_ref().map_or(f64::NEG_INFINITY, |best| {
            best.2.log_likelihood + WORTH_AN_ORDER
        });
        let peak = peak(&model, record, HIGHEST_ORDER + 1, rival)?;
        if peak.log_likelihood > rival {
            best = Some((order, model, peak));
        } else if peak.log_likelihood < rival - HOPELESS {
            break;
        }
    }
    best
}

fn fit_each_order(record: Record<'_>, step: f64, highest: usize) -> Result<(usize, Fitted)> {
    let samples = record.measurements;
    let mut best: Option<(usize, Fitted, f64)> = None;
    let present = samples.iter().filter(|y| y.is_finite()).count();
    for order in (0..=highest).filter(|order| *order == 0 || present >= 8 * order) {
        let model = Model::polynomial(order).step(step).build()?;
        let fitted = Fit::new().run(&model, record)?;
        let likelihood = comparable(&fitted, record)?;
        if best
            .as_ref()
            .is_none_or(|(_, _, best)| likelihood > best + WORTH_AN_ORDER)
        {
            best = Some((order, fitted, likelihood));
        }
    }
    let (order, fitted, _) = best.ok_or_else(|| Error::Record("there are no samples".into()))?;
    Ok((order, fitted))
}

/// The log likelihood of all but the first samples that the highest order needs to start, so that
/// every order is judged on the same ones.
fn comparable(fitted: &Fitted, record: Record<'_>) -> Result<f64> {
    let start = |piece: Record<'_>| {
        let samples = piece.measurements;
        let mut present = (0..samples.len()).filter(|&row| samples[row].is_finite());
        let rows = present.nth(HIGHEST_ORDER + 1).unwrap_or(samples.len());
        crate::noise::log_likelihood(&fitted.model, piece.part(1, 0..rows))
    };
    Ok(fitted.log_likelihood - record.pieces(1).map(start).sum::<Result<f64>>()?)
}
