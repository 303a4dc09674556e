//! How long a horizon should be, which the papers leave open.
//!
//! If the model is right, a longer horizon is never worse, and the question is how soon it stops
//! being better: [`within_margin`]. If it may be wrong, a recording must tell: [`best_for_mvf`]
//! and [`best_for_ufir`].

use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;

use crate::base::progress::Announcement;
use crate::base::values::above_zero;
use crate::sqrt::{Dynamics, Windows, check_observable, first_where, settled_covariance};
use crate::{Error, FirDesign, MAX_HORIZON, Model, Mvf, Port, Record, Result, Ufir};

pub(crate) const DEFAULT_MARGIN: f64 = 0.05;

/// The search of a recording ends after this many horizons in a row have been no better.
const PATIENCE: usize = 8;

/// A channel with at most one sample in so many rows is a slow one.
const SPARSE: f64 = 1.5;

/// A step of so many usual ones is a pause. No horizon is judged on its predictions across one.
const PAUSE: f64 = 50.0;

/// The shortest horizon at which the `mvf` error variance of every state is at most `1 + margin`
/// times that of a Kalman estimator with the same lag.
///
/// ```
/// use recede::{Kalman, Model, Mvf, horizon};
///
/// let model: Model = "polynomial:order=1,Q=1e-4,R=0.01".parse()?;
/// let fir = Mvf::new(horizon::within_margin(&model, 0, 0.01)?).design(&model)?;
/// let kalman = Kalman::new().design(&model)?.covariance().unwrap();
/// assert!(fir.covariance().unwrap()[(1, 1)] <= 1.01 * kalman[(1, 1)]);
/// # Ok::<(), recede::Error>(())
/// ```
pub fn within_margin(model: &Model, lag: isize, margin: f64) -> Result<usize> {
    try_within_margin(model, lag, margin)?.ok_or_else(|| {
        let problem = format!(
            "has no length up to {MAX_HORIZON} that comes within {margin} of the Kalman variance: \
             Q is too small or misses a state. Give a length"
        );
        Error::setting("horizon", problem)
    })
}

pub(crate) fn try_within_margin(model: &Model, lag: isize, margin: f64) -> Result<Option<usize>> {
    let _task = Announcement::of("choosing a horizon");
    let factor = (1.0 + above_zero("margin", margin)?).sqrt();
    let dynamics = Dynamics::optimal(&checked(model, lag)?, "horizon=auto")?;
    let Some(kalman) = settled_covariance(&dynamics, Some(lag)) else {
        return Ok(None);
    };
    let limits = kalman.diagonal().map(|variance| factor * variance.sqrt());
    let mut windows = Windows::new(&dynamics, lag);
    Ok(least(|horizon| {
        let estimate = windows.estimate(horizon);
        estimate.is_some_and(|e| e.deviations().zip(&limits).all(|(sd, &limit)| sd <= limit))
    }))
}

/// The shortest horizon that determines the state at this lag.
pub(crate) fn shortest(model: &Model, lag: isize) -> Result<usize> {
    let mut windows = Windows::new(&Dynamics::unweighted(&checked(model, lag)?)?, lag);
    least(|horizon| windows.estimate(horizon).is_some()).ok_or(Error::Unobservable)
}

/// The model whose channels, with a sample in every row, tell as much as they do in a record that has fewer.
pub(crate) fn thinned(model: &Model, record: Record<'_>) -> Result<Model> {
    let m = model.channels();
    let factors = DVector::from_fn(m, |channel, _| record.spacing(channel, m).sqrt());
    match factors.iter().all(|&factor| factor == 1.0) {
        true => Ok(model.clone()),
        false => model
            .to_builder()
            .measurement_gain(DMatrix::from_diagonal(&factors) * model.measurement_gain())
            .build(),
    }
}

/// If a channel has a sample in only some rows: the rows that hold enough of them to determine the state.
pub(crate) fn spanning_samples(model: &Model, record: Record<'_>) -> Result<Option<usize>> {
    let m = model.channels();
    let spacing = (0..m)
        .map(|channel| record.spacing(channel, m))
        .fold(1.0, f64::max);
    let rows = (spacing * (shortest(model, -1)? + 1) as f64) as usize;
    Ok((spacing >= SPARSE).then_some(rows.min(MAX_HORIZON)))
}

fn checked(model: &Model, lag: isize) -> Result<Model> {
    if lag.unsigned_abs() >= MAX_HORIZON {
        return Err(Error::setting(
            "lag",
            format!("must be within {MAX_HORIZON} of 0, not {lag}"),
        ));
    }
    model.check_constant("choosing a horizon")?;
    let discrete = model.discretize()?;
    check_observable(&discrete)?;
    Ok(discrete)
}

/// The least horizon that passes a test which all longer ones pass too.
fn least(mut passes: impl FnMut(usize) -> bool) -> Option<usize> {
    let doubled = (0..=MAX_HORIZON.ilog2()).map(|bit| 1 << bit);
    let enough = doubled
        .chain([MAX_HORIZON])
        .find(|&horizon| passes(horizon))?;
    Some(first_where(enough / 2, enough, passes))
}

/// The horizon at which `mvf` best predicts each sample of a record from those before it.
///
/// Horizons are tried in steps of about a quarter, and each channel counts alike whatever its unit.
pub fn best_for_mvf(model: &Model, record: Record<'_>) -> Result<usize> {
    best_up_to(usize::MAX, model, record)
}

pub(crate) fn best_up_to(longest: usize, model: &Model, record: Record<'_>) -> Result<usize> {
    best(longest, model, record, |horizon| {
        Mvf::new(horizon).lag(-1).design(model)
    })
}

/// The same for `ufir`, which needs no `Q` or `R`.
///
/// ```
/// use recede::{Model, Record, horizon};
///
/// // The mean of one whole period is the best guess at an alternating signal.
/// let samples = [1.0, -1.0].repeat(100);
/// assert_eq!(horizon::best_for_ufir(&Model::polynomial(0).build()?, Record::new(&samples))?, 2);
/// # Ok::<(), recede::Error>(())
/// ```
pub fn best_for_ufir(model: &Model, record: Record<'_>) -> Result<usize> {
    best(usize::MAX, model, record, |horizon| {
        Ufir::new(horizon).lag(-1).design(model)
    })
}

fn best(
    longest: usize,
    model: &Model,
    record: Record<'_>,
    predictor: impl Fn(usize) -> Result<FirDesign> + Sync,
) -> Result<usize> {
    let _task = Announcement::of("choosing a horizon");
    let (times, usual) = (
        record.times.unwrap_or_default(),
        record.usual_step().unwrap_or(f64::INFINITY),
    );
    let pauses = (1..times.len().min(record.rows(model)))
        .filter(|&row| times[row] - times[row - 1] > PAUSE * usual);
    let mut breaks = Vec::from_iter(pauses.chain(record.breaks.iter().copied()));
    breaks.sort_unstable();
    // Bursts of a few rows have nothing but pauses to be judged on.
    let record = if breaks.len() * PAUSE as usize <= record.rows(model) {
        Record {
            breaks: &breaks,
            ..record
        }
    } else {
        record
    };
    let mut first = shortest(model, -1)?.max(spanning_samples(model, record)?.unwrap_or(0));
    let longest = longest
        .min(
            record
                .spans(model.channels())
                .map(|span| span.len())
                .max()
                .unwrap_or(0),
        )
        .max(first);
    let next =
        |&horizon: &usize| (horizon < longest).then(|| longest.min(horizon + 1 + horizon / 4));
    // All are judged on the samples that the shortest can predict, which with gaps may be longer.
    let mut baseline = record.through(predictor(first)?.stage(), Port::RESIDUAL)?;
    while !baseline.iter().any(|error| error.is_finite()) {
        let too_few = || Error::Record("the samples are too few to choose a horizon".into());
        first = next(&first).ok_or_else(too_few)?;
        baseline = record.through(predictor(first)?.stage(), Port::RESIDUAL)?;
    }
    let (mut best, mut misses) = ((first, score(&baseline, &baseline, model)), 0);
    // A model that grows can be followed only so far.
    let judge = |&horizon: &usize| {
        let errors = record.through(predictor(horizon).ok()?.stage(), Port::RESIDUAL);
        Some(errors.map(|errors| (horizon, score(&errors, &baseline, model))))
    };
    let horizons = Vec::from_iter(std::iter::successors(next(&first), next));
    let pairs = horizons
        .chunks(2)
        .map(|pair| pair.par_iter().map(judge).collect::<Vec<_>>());
    for trial in pairs.flatten().map_while(|trial| trial) {
        (best, misses) = match trial? {
            trial if trial.1 < best.1 - 1e-9 => (trial, 0),
            _ => (best, misses + 1),
        };
        if misses == PATIENCE {
            break;
        }
    }
    Ok(best.0)
}

/// The sum over the channels of the logarithm of the error.
fn score(errors: &[f64], baseline: &[f64], model: &Model) -> f64 {
    let of_channel = |channel: usize| {
        let pairs = errors
            .iter()
            .zip(baseline)
            .skip(channel)
            .step_by(model.channels());
        let judged = pairs.filter(|(_, baseline)| baseline.is_finite());
        (crate::math::linalg::norm(judged.map(|(error, _)| *error)) + f64::MIN_POSITIVE).ln()
    };
    (0..model.channels()).map(of_channel).sum()
}
