//! What a sensor does to its readings, as a record of them shows it.

use std::f64::consts::TAU;

use super::runs::{Runs, is_mostly_zero};
use crate::math::order::quantile;
use crate::noise::sentinels;
use crate::wrappers::{Readings, Verdicts, wrapped};
use crate::{Record, Result, Settings};

/// Degrees and radians, and then what whole numbers of 8, 10, 12, 16 and 32 bits roll over at.
const PERIODS: [f64; 7] = [360.0, TAU, 256.0, 1024.0, 4096.0, 65_536.0, 4_294_967_296.0];

/// The habits of one channel. Each is an [`Estimator`](crate::Estimator)'s key.
///
/// ```
/// use recede::{Record, auto::Habits};
///
/// let heading: Vec<f64> = (0..200).map(|k| f64::from((7 * k + k * k % 3) % 360)).collect();
/// assert_eq!(Habits::of(Record::new(&heading)).wrap, Some(360.0));
/// ```
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Habits {
    /// The numbers that stand for no reading.
    pub missing: Vec<f64>,
    /// If it repeats each reading until the next: after how many rows a repeat counts again.
    pub held: Option<usize>,
    /// The period, if it wraps.
    pub wrap: Option<f64>,
    /// Whether it is a total that starts again.
    pub counter: bool,
    /// How many samples lie far off by themselves, with the habits above undone.
    pub outliers: usize,
    /// How many lasting jumps it then has.
    pub steps: usize,
}

impl Habits {
    /// Finds them in a record of one channel.
    pub fn of(record: Record<'_>) -> Self {
        Self::beside(record, &Settings::new())
            .map(|(habits, ..)| habits)
            .unwrap_or_default()
    }

    /// Finds those that are not `given`. It also returns the keys for all of them, the samples with them undone, and
    /// what a screen makes of those.
    pub(super) fn beside(
        record: Record<'_>,
        given: &Settings,
    ) -> Result<(Self, Settings, Vec<f64>, Verdicts)> {
        let (mut habits, mut keys) = (Self::default(), given.clone());
        let is_open = |key: &str| given.get(key).is_none();
        let undone = |keys: &Settings| keys.pick::<Readings>()?.undo(record, 1);

        if is_open("missing") {
            habits.missing = sentinels(record.measurements.iter().copied());
            keys.set_some(
                "missing",
                Some(habits.missing.clone()).filter(|found| !found.is_empty()),
            );
        }
        let readings = undone(&keys.without(&["held", "wrap", "counter"]))?;
        if is_open("held") {
            habits.held = Runs::of(record.with_measurements(&readings)).hold();
            keys.set_some("held", habits.held.map(|rows| rows as i64));
        }
        let is_plain = |key: &str| {
            given
                .get(key)
                .is_none_or(|value| value.as_bool() == Some(false) || value.as_integer() == Some(0))
        };
        let fresh = undone(&keys.without(&["wrap", "counter"]))?;
        let changes = changes(record.with_measurements(&fresh));
        if is_open("wrap") && is_plain("counter") {
            habits.wrap = PERIODS
                .into_iter()
                .find(|&period| wraps_at(period, &changes));
            keys.set_some("wrap", habits.wrap);
        }
        if is_open("counter") && is_plain("wrap") && habits.wrap.is_none() {
            habits.counter = is_counter(&changes);
            keys.set_some("counter", habits.counter.then_some(true));
        }
        let samples = undone(&keys)?;
        let plain = record.with_measurements(&samples);
        let screened = if is_mostly_zero(&samples) {
            Verdicts::none(plain)
        } else {
            Verdicts::screened(plain, 1)
        };
        (habits.outliers, habits.steps) = screened.counts(plain);
        Ok((habits, keys, samples, screened))
    }
}

/// Each sample with the one after it.
fn changes(record: Record<'_>) -> Vec<[f64; 2]> {
    let of_piece = |piece: Record<'_>| {
        let samples = piece.measurements.iter().copied().filter(|y| y.is_finite());
        Vec::from_iter(samples.clone().zip(samples.skip(1)).map(<[f64; 2]>::from))
    };
    record.pieces(1).flat_map(of_piece).collect()
}

/// Whether the samples keep to one period, and jump by about a whole one where they would otherwise change as usual.
fn wraps_at(period: f64, changes: &[[f64; 2]]) -> bool {
    let share = |test: &dyn Fn([f64; 2]) -> bool| {
        changes.iter().filter(|pair| test(**pair)).count() as f64 / changes.len() as f64
    };
    let is_turn = |[a, b]: &[f64; 2]| (0.5 * period..1.01 * period).contains(&(b - a).abs());
    let turns = Vec::from_iter(changes.iter().filter(|pair| is_turn(pair)));
    if turns.is_empty() {
        return false;
    }
    let is_inside = |y: f64, start: f64| (y / period - start - 0.5).abs() <= 0.501;
    // A spike may leave the range, but the signal does not.
    let is_astray = |[a, b]: [f64; 2], start: f64| {
        !is_inside(a, start) && !is_inside(b, start) && (b - a).abs() < period / 8.0
    };
    let is_kept = |&start: &f64| {
        share(&|[y, _]| is_inside(y, start)) > 0.9 && share(&|pair| is_astray(pair, start)) < 0.002
    };
    let is_whole = share(&|[y, _]| y.fract() == 0.0) == 1.0;
    let suits = if period == TAU {
        !is_whole
    } else {
        period == 360.0 || is_whole
    };
    let Some(start) = [0.0, -0.5].into_iter().find(is_kept).filter(|_| suits) else {
        return false;
    };
    let change = |[a, b]: &[f64; 2]| wrapped(b - a, period);
    let usual = quantile(changes.iter().map(change), 0.5).unwrap_or(0.0);
    let (all, moves) = (changes.iter(), |pair: &[f64; 2]| {
        (change(pair) - usual).abs()
    });
    let others = || {
        all.clone()
            .filter(|[a, b]| (b - a).abs() < 0.5 * period && a != b)
            .map(moves)
    };
    let (Some(typical), Some(large)) = (quantile(others(), 0.75), quantile(others(), 0.99)) else {
        return false;
    };
    let limit = (5.0 * typical)
        .max(1.5 * large.min(20.0 * typical))
        .max(0.01 * usual.abs())
        .min(period / 4.0);
    let is_smooth = |&at: &usize| {
        let near = changes[at.saturating_sub(4)..changes.len().min(at + 5)]
            .iter()
            .filter(|pair| !is_turn(pair));
        is_turn(&changes[at])
            && moves(&changes[at])
                <= limit
                    .max(3.0 * quantile(near.map(moves), 0.75).unwrap_or(0.0))
                    .min(period / 4.0)
    };
    let smooth = Vec::from_iter(
        (0..changes.len())
            .filter(is_smooth)
            .filter(|&at| changes[at].iter().all(|&y| is_inside(y, start))),
    );
    // A spike may be about a period high by chance, but it does not stay.
    let stays = |is_high: bool| {
        changes.windows(3).any(|run| {
            run.as_flattened()
                .iter()
                .all(|&y| (y > (start + 0.5) * period) == is_high)
        })
    };
    let is_telling = (!smooth.is_empty() && stays(true) && stays(false))
        || (smooth.len() >= 4 && 2 * smooth.len() >= turns.len());
    // A switch between two fixed levels is no angle.
    let has_spread = |is_high: bool| {
        let middle = (turns[0][0] + turns[0][1]) / 2.0;
        let mut side = changes
            .iter()
            .map(|[y, _]| *y)
            .filter(|&y| (y > middle) == is_high);
        side.next().is_some_and(|first| side.any(|y| y != first))
    };
    typical < period / 8.0 && is_telling && has_spread(true) && has_spread(false)
}

/// Whether the samples only rise, but for rare falls to about zero.
fn is_counter(changes: &[[f64; 2]]) -> bool {
    let rises = Vec::from_iter(
        changes
            .iter()
            .map(|[a, b]| b - a)
            .filter(|&rise| rise > 0.0),
    );
    let falls = changes.iter().filter(|[a, b]| b < a).count();
    // It would fail the last test, however many of these were resets.
    if 5 * falls > rises.len() {
        return false;
    }
    let large = quantile(rises.iter().copied(), 0.95).unwrap_or(0.0);
    let is_reset = |pair: &[[f64; 2]]| {
        let [[before, after], [_, next]] = [pair[0], pair[1]];
        (0.0..=2.0 * large).contains(&after) && after < 0.5 * before && next < 0.5 * before
    };
    let resets = changes.windows(2).filter(|pair| is_reset(pair)).count();
    resets > 0 && rises.len() >= 10 * resets && 50 * (falls - resets) <= rises.len()
}
