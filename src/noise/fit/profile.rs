//! A quick search for the `Q` and `R` of a small continuous model with one of each.
//!
//! With `R` concentrated out, the likelihood depends on their ratio alone. Four ratios are tried in each pass.

use std::borrow::Cow;

use super::Fit;
use super::search::Search;
use crate::filters::lanes::{LaneModel, Likelihoods};
use crate::math::vector::{QUAD, Quad, each_lane};
use crate::stage::StepChecker;
use crate::{Model, Record};

/// The most rows of a record with uneven steps, whose matrices are all kept.
const LONGEST: usize = 1 << 19;
/// The search ends when the neighbours of the best ratio are within this of its log likelihood.
const NEAR: f64 = 0.5;
/// A noise below this share of the first guess may be rounding, under a model that fits exactly.
const EXACT: f64 = 1e-16;
const PASSES: usize = 12;
/// The step in the logarithm of the ratio beyond those that have been tried.
const STRIDE: f64 = 4.6;

/// The maximum, to a small share of its standard errors.
#[derive(Clone, Copy)]
pub(crate) struct Peak {
    pub noise: [f64; 2],
    /// That of all but the skipped samples, less its constant.
    pub log_likelihood: f64,
}

/// The likelihood of a record as a function of the ratio of `Q` to `R`. It has a part for each piece.
pub(crate) struct Profile<'a>(Vec<Likelihoods<'a>>);

impl<'a> Profile<'a> {
    /// The first samples of each piece, so many as are `skipped`, only start the filter.
    pub fn new(model: &Model, record: Record<'a>, skipped: usize) -> Option<Self> {
        let (usual, checker, times) = (model.step()?, StepChecker::new(model).ok()?, record.times);
        if record.is_varying()
            || times.is_some_and(|times| times.len() != record.measurements.len())
        {
            return None;
        }
        let unit = model
            .to_builder()
            .process_noise(1.0)
            .measurement_noise(1.0)
            .build()
            .ok()?;
        let lanes = LaneModel::new(&unit, true)?;
        let part = |piece: Record<'a>| {
            let times = piece.times.unwrap_or_default();
            checker.check(times, 0).ok()?;
            let is_short = piece.measurements.len() <= LONGEST;
            let present = (is_short && model.is_continuous()).then(|| piece.without_gaps(usual));
            let (samples, times): (Cow<'a, _>, Cow<'a, _>) = match present.flatten() {
                Some([samples, times]) => (samples.into(), times.into()),
                None => (piece.measurements.into(), times.into()),
            };
            let steps = match times
                .windows(2)
                .any(|pair| checker.is_uneven(pair[0], pair[1]))
            {
                true if !is_short => return None,
                true => [usual]
                    .into_iter()
                    .chain(times.windows(2).map(|pair| pair[1] - pair[0]))
                    .collect(),
                false => Vec::new(),
            };
            Likelihoods::new(lanes.clone(), samples, (usual, &steps), skipped)
        };
        record.pieces(1).map(part).collect::<Option<_>>().map(Self)
    }

    /// For each ratio: the log likelihood less its constant, with the `R` that suits it best, and that `R`.
    pub fn at(&self, ratios: Quad) -> [(f64, f64); QUAD] {
        let add = |sums: [[f64; 3]; QUAD], more: [[f64; 3]; QUAD]| {
            each_lane(|lane| [0, 1, 2].map(|at| sums[lane][at] + more[lane][at]))
        };
        self.0
            .iter()
            .map(|part| part.at(ratios))
            .fold([[0.0; 3]; QUAD], add)
            .map(concentrated)
    }

    /// The same for each piece by itself.
    pub fn by_piece(&self, ratios: Quad) -> impl Iterator<Item = [(f64, f64); QUAD]> {
        self.0
            .iter()
            .map(move |part| part.at(ratios).map(concentrated))
    }
}

fn concentrated([squares, logarithms, count]: [f64; 3]) -> (f64, f64) {
    let scale = squares / count;
    (-0.5 * (count * (1.0 + scale.ln()) + logarithms), scale)
}

/// A logarithm of the ratio, its log likelihood, and its `R`.
type Trial = (f64, f64, f64);

/// The first samples, so many as are `skipped`, only start the filter. It stops early if the peak is plainly below
/// `rival`. It is `None` for a record that needs the care of a whole [`Fit`].
pub(crate) fn peak(model: &Model, record: Record<'_>, skipped: usize, rival: f64) -> Option<Peak> {
    let guesses = Search::new(&Fit::new(), model, record)
        .ok()?
        .guesses()
        .ok()?;
    let likelihoods = Profile::new(model, record, skipped)?;
    let (mut trials, mut places) = (
        Vec::<Trial>::new(),
        Vec::from_iter(guesses.iter().map(|guess| (guess[0] / guess[1]).ln())),
    );
    // The slowest guess is not worth a pass of its own. The search goes on that way if it must.
    places.pop_if(|_| guesses.len() > 2 * QUAD && guesses.len() % QUAD == 1);
    for _ in 0..PASSES {
        for places in places.chunks(QUAD) {
            let results = likelihoods.at(each_lane(|lane| places[lane % places.len()].exp()));
            trials.extend(
                places
                    .iter()
                    .zip(results)
                    .map(|(&place, (likelihood, scale))| (place, likelihood, scale)),
            );
        }
        let is_noisy = |trial: &Trial| {
            trial.2 * (1.0 + trial.0.exp() * guesses[0][1] / guesses[0][0]) > EXACT * guesses[0][1]
        };
        if !trials
            .iter()
            .all(|trial| trial.1.is_finite() && is_noisy(trial))
        {
            return None;
        }
        trials.sort_by(|a, b| a.0.total_cmp(&b.0));
        trials.dedup_by(|a, b| a.0 - b.0 < 1e-6);
        let best = (0..trials.len()).max_by(|&a, &b| trials[a].1.total_cmp(&trials[b].1))?;
        let (before, top, after) = (
            trials[best.saturating_sub(1)],
            trials[best],
            trials[(best + 1).min(trials.len() - 1)],
        );
        let (drop, is_inside) = (
            top.1 - before.1.min(after.1),
            before.0 < top.0 && top.0 < after.0,
        );
        if drop < if is_inside { NEAR } else { 1e-3 } || top.1 + 4.0 * drop < rival {
            let (place, log_likelihood, scale) = if is_inside {
                vertex([before, top, after])
            } else {
                top
            };
            return Some(Peak {
                noise: [place.exp() * scale, scale],
                log_likelihood,
            });
        }
        places = match is_inside {
            true => {
                let middle = vertex([before, top, after]).0;
                let towards = |end: Trial, share: f64| middle + share * (end.0 - middle);
                vec![
                    towards(before, 0.35),
                    towards(before, 0.07),
                    towards(after, 0.07),
                    towards(after, 0.35),
                ]
            }
            false => (1..=QUAD)
                .map(|step| {
                    top.0 + (STRIDE * step as f64).copysign(2.0 * top.0 - before.0 - after.0)
                })
                .collect(),
        };
    }
    None
}

/// The top of the parabola through three trials, of which the middle one is the best.
fn vertex([a, b, c]: [Trial; 3]) -> Trial {
    let (left, right) = ((b.1 - a.1) / (b.0 - a.0), (c.1 - b.1) / (c.0 - b.0));
    let shift = Some(left / (left - right))
        .filter(|shift| shift.is_finite())
        .unwrap_or(0.5);
    let place = 0.5 * (a.0 + b.0) + 0.5 * (c.0 - a.0) * shift;
    let through = |value: fn(Trial) -> f64| {
        let slopes = [
            (value(b) - value(a)) / (b.0 - a.0),
            (value(c) - value(b)) / (c.0 - b.0),
        ];
        value(a)
            + (place - a.0) * (slopes[0] + (place - b.0) * (slopes[1] - slopes[0]) / (c.0 - a.0))
    };
    (
        place,
        through(|trial| trial.1),
        through(|trial| trial.2.ln()).exp(),
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_profile_of_a_sparse_record_is_its_likelihood() {
        let sample = |k: i32| match k % 5 == 0 || k % 17 == 0 {
            true => f64::from(k * k % 23),
            false => f64::NAN,
        };
        let samples = Vec::from_iter((3..900).map(sample));
        let times = Vec::from_iter((3..900).map(|k| 0.5 * f64::from(k) + 0.1 * f64::from(k % 3)));
        let records = [
            Record::new(&samples),
            Record::new(&samples).with_time(&times),
        ];
        for (order, record) in (0..2).flat_map(|order| records.map(|record| (order, record))) {
            let builder = || Model::polynomial(order).step(0.5);
            let (profile, ratios) = (
                Profile::new(&builder().build().unwrap(), record, order + 1),
                [1e-6, 1e-3, 1.0, 1e2],
            );
            let count = samples.iter().filter(|y| y.is_finite()).count() - order - 1;
            for (ratio, (have, r)) in ratios.into_iter().zip(profile.unwrap().at(ratios)) {
                let model = builder().process_noise(ratio * r).measurement_noise(r);
                let want = super::super::log_likelihood(&model.build().unwrap(), record).unwrap();
                let constant = 0.5 * count as f64 * std::f64::consts::TAU.ln();
                assert!((have - constant - want).abs() < 1e-6, "{have} and {want}");
            }
        }
    }
}
