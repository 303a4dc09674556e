//! The model and the window of a smoother for plain samples: those with a sensor's habits undone.

use super::runs::Runs;
use super::trend::{HIGHEST_ORDER, likeliest};
use crate::base::values::brief;
use crate::math::order::quantile;
use crate::noise::Profile;
use crate::noise::horizon::{self, DEFAULT_MARGIN};
use crate::{Fit, Model, Port, Record, Result, Rts, Stage};

/// The samples in each of the blocks that are asked for a calmer `Q`, and the share of them that must prefer it.
const BLOCK: usize = 128;
const RESTING: f64 = 0.2;
/// What a block must gain in log likelihood to prefer one.
const PREFERENCE: f64 = 3.0;
/// The longest time constant of a calm level, in samples, and the factor from one level's to the next.
const CALMEST: f64 = 50.0;
const CALMER: f64 = 6.0;

/// From this time constant on, in samples, cross-validation is asked. It lengthens that by so much at a time.
const ROUGH: f64 = 0.3;
const LONGER: f64 = 1.25;
/// What a higher order must gain by it.
const WORTH_AN_ORDER: f64 = 0.5;

/// The share by which a window's variance may exceed an endless one's. A shorter window would cut the lobes that
/// keep a smooth signal free of bias. A signal at rest needs none.
const MARGIN: f64 = 1e-3;

/// How many samples of coloured noise are taken to be alike, and the longest time constant that it passes for.
const COLOURED: usize = 6;
const SMOOTH: f64 = 1.5;

/// A gap of so many time constants is a long one.
const FAR: f64 = 10.0;

/// A polynomial with its noise.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Smoother {
    pub order: usize,
    pub process_noise: f64,
    pub measurement_noise: f64,
    /// So many samples in a row have errors that are alike. It is fitted on one of them, and its `R` is that much larger.
    pub alike: usize,
    pub step: f64,
}

impl Smoother {
    /// The most likely one, if the errors of so many samples in a row are `alike`.
    pub fn fit(record: Record<'_>, step: f64, alike: usize) -> Result<Self> {
        Self::up_to(HIGHEST_ORDER, record, step, alike)
    }

    /// The same, of at most this order.
    pub fn up_to(order: usize, record: Record<'_>, step: f64, alike: usize) -> Result<Self> {
        let model = likeliest(
            record.with_measurements(&thinned(record.measurements, alike)),
            step,
            order,
        )?;
        let [q, r] = [model.process_noise(), model.measurement_noise()]
            .map(|noise| noise.map_or(0.0, |noise| noise[0]));
        Ok(Self {
            order: model.states() - 1,
            process_noise: q,
            measurement_noise: r * alike as f64,
            alike,
            step,
        })
    }

    /// The same for what its runs show. The errors of a staircase are alike along a part of a tread, which is widened
    /// until the fit takes them for noise on a ramp.
    pub fn of_runs(record: Record<'_>, step: f64, runs: &Runs) -> Result<Self> {
        let Some(tread) = runs.tread() else {
            return Self::fit(record, step, 1);
        };
        let is_ramp = |fit: &Self| {
            fit.order > 0
                && fit.measurement_noise > 0.6 * fit.at_least(runs.quantum).measurement_noise
        };
        let fits = [5, 3]
            .into_iter()
            .map(|parts| Self::fit(record, step, tread.div_ceil(parts)));
        fits.flatten()
            .find(is_ramp)
            .map_or_else(|| Self::fit(record, step, tread.div_ceil(5)), Ok)
    }

    /// The same again for a record that differs in a few samples. The less those matter, the less is searched.
    pub fn fit_again(self, record: Record<'_>, runs: &Runs) -> Result<Self> {
        let profile = self
            .model()
            .ok()
            .filter(|_| self.alike == 1)
            .and_then(|model| Profile::new(&model, record, HIGHEST_ORDER + 1));
        let ratios =
            [1.0, 0.8, 1.25, 1.0].map(|times| times * self.process_noise / self.measurement_noise);
        let Some([own, lower, higher, _]) = profile.map(|profile| profile.at(ratios)) else {
            return Self::of_runs(record, self.step, runs);
        };
        match (own.1 / self.measurement_noise).ln().abs() {
            ..0.05 if own.0 > lower.0.max(higher.0) - 0.5 => Ok(self),
            ..0.2 if self.time_constant(record.spacing(0, 1)) < SMOOTH => {
                Self::up_to(self.order, record, self.step, 1)
            }
            _ => Self::of_runs(record, self.step, runs),
        }
    }

    /// The one that joins the samples by straight lines.
    pub fn through_samples(record: Record<'_>, step: f64) -> Result<Self> {
        let fitted = Fit::new().keep_given(true).run(
            &Model::polynomial(0).step(step).process_noise(0.0).build()?,
            record,
        )?;
        let variance = fitted
            .model
            .measurement_noise()
            .map_or(1.0, |noise| noise[0]);
        Ok(Self {
            order: 0,
            process_noise: variance / step,
            measurement_noise: 1e-16 * variance,
            alike: 1,
            step,
        })
    }

    /// The likeliest one, made the best for smoothing this record.
    pub fn refined(self, record: Record<'_>) -> Self {
        let smoother = self.past_coloured_noise(record).unwrap_or(self);
        let spacing = record.spacing(0, 1);
        if bridging_lag(record, 1) as f64
            <= FAR * spacing * smoother.time_constant(spacing).max(1.0)
        {
            return smoother.cross_validated(record);
        }
        // Across a long gap, a parabola swings wide, and only the likeliest `Q` gives honest error bars.
        let lower =
            (smoother.order > 1).then(|| Self::up_to(1, record, self.step, smoother.alike).ok());
        lower.flatten().unwrap_or(smoother)
    }

    /// If it takes for a random walk what is noise that was filtered, or vibration: the one that smooths that too.
    ///
    /// Such noise looks white from afar. So would a fast wave or a row of peaks, but those repeat or stand out.
    fn past_coloured_noise(self, record: Record<'_>) -> Option<Self> {
        let spacing = record.spacing(0, 1);
        let count = record.measurements.iter().filter(|y| y.is_finite()).count();
        if self.order > 0
            || self.alike > 1
            || self.time_constant(spacing) > SMOOTH
            || count < 50 * COLOURED
            || record.is_varying()
        {
            return None;
        }
        let far = Self::fit(record, self.step, COLOURED)
            .ok()
            .filter(|far| far.time_constant(spacing) > 0.5 * COLOURED as f64)?;
        let mut residuals = record
            .through(
                Rts::new().design(&far.model().ok()?).ok()?.stage(),
                Port::RESIDUAL,
            )
            .ok()?;
        residuals.retain(|residual| residual.is_finite());
        let moment = |lag: usize| {
            residuals
                .iter()
                .zip(&residuals[lag..])
                .map(|(a, b)| a * b)
                .sum::<f64>()
        };
        let kurtosis = residuals
            .iter()
            .map(|residual| residual.powi(4))
            .sum::<f64>()
            * residuals.len() as f64
            / moment(0).powi(2);
        let echo = (3 * COLOURED..10 * COLOURED)
            .take_while(|&lag| lag < residuals.len())
            .map(moment)
            .fold(0.0, f64::max)
            / moment(0);
        (kurtosis < 15.0 && echo < 0.2).then_some(far)
    }

    /// The same, or a higher order and a longer time constant if those are better by generalised cross-validation.
    ///
    /// The likelihood takes a signal for a random walk of its order. One that is smoother gets too little smoothing.
    fn cross_validated(self, record: Record<'_>) -> Self {
        let samples = thinned(record.measurements, self.alike);
        let (rows, thinned) = (record.spacing(0, 1), record.with_measurements(&samples));
        let longest = record.spans(1).map(|span| span.len()).max().unwrap_or(0) as f64 / rows;
        let present = Vec::from_iter(thinned.pieces(1).map(|piece| piece.without_gaps(self.step)));
        let pieces = Vec::from_iter(thinned.pieces(1).zip(&present).map(|(piece, present)| {
            (present.as_ref()).map_or(piece, |[samples, times]| {
                Record::new(samples).with_time(times)
            })
        }));
        let score = |smoother: Self| Some((smoother.cross_validation(&pieces)?, smoother));
        let is_worth_it =
            (ROUGH..longest / 2.0).contains(&self.time_constant(rows)) && !record.is_varying();
        let Some(mut best) = is_worth_it.then(|| score(self)).flatten() else {
            return self;
        };
        for order in self.order..=HIGHEST_ORDER {
            let at = |samples: f64| {
                let other = Self { order, ..self };
                score(Self {
                    process_noise: other.ratio(samples, rows) * self.measurement_noise,
                    ..other
                })
            };
            let start = best.1.time_constant(rows);
            let lengths =
                std::iter::successors(Some(start * LONGER), |samples| Some(samples * LONGER));
            let mut own = if order == self.order {
                Some(best)
            } else {
                at(start)
            };
            for next in lengths
                .take_while(|&samples| samples < longest)
                .map_while(at)
            {
                match own {
                    Some(own) if next.0 >= own.0 => break,
                    _ => own = Some(next),
                }
            }
            best = own
                .filter(|own| {
                    own.0
                        + if order == self.order {
                            0.0
                        } else {
                            WORTH_AN_ORDER
                        }
                        < best.0
                })
                .unwrap_or(best);
        }
        best.1
    }

    /// The criterion, on the scale of a log likelihood, for the pieces of a record that has been thinned.
    fn cross_validation(self, pieces: &[Record<'_>]) -> Option<f64> {
        let noise = self.measurement_noise / self.alike as f64;
        let mut stage = Rts::new()
            .design(
                &Self {
                    measurement_noise: noise,
                    ..self
                }
                .model()
                .ok()?,
            )
            .ok()?
            .stage::<f64>();
        let (mut squares, mut freedom, mut count) = (0.0, 0.0, 0.0);
        for piece in pieces {
            let outputs = piece
                .feed(
                    &mut stage,
                    &[Port::RESIDUAL, Port::FITTED_SD],
                    &mut Vec::new(),
                )
                .ok()?;
            for (residual, sd) in outputs[0]
                .iter()
                .zip(&outputs[1])
                .filter(|(residual, _)| residual.is_finite())
            {
                (squares, freedom, count) = (
                    squares + residual * residual,
                    freedom + 1.0 - sd * sd / noise,
                    count + 1.0,
                );
            }
            stage.reset();
        }
        Some(0.5 * count * (squares / (freedom * freedom)).ln()).filter(|score| score.is_finite())
    }

    /// With no less noise than rounding to a quantum gives.
    pub fn at_least(self, quantum: Option<f64>) -> Self {
        Self {
            measurement_noise: self
                .measurement_noise
                .max(self.alike as f64 * quantum.unwrap_or(0.0).powi(2) / 12.0),
            ..self
        }
    }

    /// To four digits.
    pub fn rounded(self) -> Self {
        Self {
            process_noise: brief(self.process_noise).0,
            measurement_noise: brief(self.measurement_noise).0,
            ..self
        }
    }

    pub fn model(self) -> Result<Model> {
        let builder = Model::polynomial(self.order).step(self.step);
        builder
            .process_noise(self.process_noise)
            .measurement_noise(self.measurement_noise)
            .build()
    }

    /// The ratio of `Q` to `R` that gives a time constant of so many samples, at so many rows for each.
    fn ratio(self, samples: f64, spacing: f64) -> f64 {
        let power = 2 * self.order as i32 + 2;
        samples.powi(-power) * (self.step * spacing).powi(1 - power)
    }

    /// In samples.
    pub fn time_constant(self, spacing: f64) -> f64 {
        (self.ratio(1.0, spacing) * self.measurement_noise / self.process_noise)
            .powf(0.5 / (self.order + 1) as f64)
    }

    /// The shares of `Q` that suit the stretches where the signal rests, if those are many. The noise that
    /// they show becomes its `R` if motion has hidden that.
    pub fn calm_levels(&mut self, record: Record<'_>) -> Vec<f64> {
        let spacing = record.spacing(0, 1);
        let first = (4.0 * self.time_constant(spacing)).max(1.5);
        let ratios = [1.0, CALMER, CALMER * CALMER].map(|times| self.ratio(times * first, spacing));
        let rows = (spacing * (8.0 * first).max(BLOCK as f64)) as usize;
        let breaks = Vec::from_iter(record.spans(1).flat_map(|span| span.step_by(rows)).skip(1));
        let blocks = Record {
            breaks: &breaks,
            ..record
        };
        let Some(profile) = self
            .model()
            .ok()
            .filter(|_| first <= CALMEST)
            .and_then(|model| Profile::new(&model, blocks, HIGHEST_ORDER + 1))
        else {
            return Vec::new();
        };
        let own = self.process_noise / self.measurement_noise;
        let preference = |trials: [(f64, f64); 4]| {
            let best = (1..4).rfind(|&at| {
                trials[at].0 > trials[0].0 + PREFERENCE
                    && trials
                        .iter()
                        .all(|other| trials[at].0 > other.0 - PREFERENCE)
            });
            best.map_or((0, 0.0), |at| (at, trials[at].1))
        };
        let judged = profile
            .by_piece([own, ratios[0], ratios[1], ratios[2]])
            .zip(blocks.spans(1));
        let wishes = Vec::from_iter(
            judged
                .filter(|(_, span)| 2 * span.len() > rows)
                .map(|(trials, _)| preference(trials)),
        );
        let is_wished = |&level: &usize| {
            let count = wishes.iter().filter(|wish| wish.0 > level).count();
            count >= 2
                && count as f64 >= RESTING * wishes.len() as f64
                && first * CALMER.powi(level as i32) <= CALMEST
        };
        let levels = (0..3).take_while(is_wished).count();
        if let Some(noise) = quantile(
            wishes.iter().filter(|wish| wish.0 > 0).map(|wish| wish.1),
            0.5,
        )
        .filter(|_| levels > 0)
        {
            self.measurement_noise = self.measurement_noise.max(noise);
        }
        let share = |ratio: &f64| brief(ratio * self.measurement_noise / self.process_noise).0;
        ratios[..levels]
            .iter()
            .map(share)
            .filter(|&share| share > 0.0 && share < 0.5)
            .collect()
    }

    /// How far each way the window must reach to be nearly as good as an endless one, with this share of `Q`.
    pub fn reach(self, record: Record<'_>, share: f64) -> Result<usize> {
        let model = Self {
            process_noise: share * self.process_noise,
            ..self
        }
        .model()?;
        let enough = horizon::try_within_margin(
            &horizon::thinned(&model, record)?,
            0,
            if share < 1.0 { DEFAULT_MARGIN } else { MARGIN },
        )?;
        let longest = record.spans(1).map(|span| span.len()).max().unwrap_or(1);
        Ok(enough.unwrap_or(usize::MAX).min(longest) - 1)
    }
}

/// The least lag at which every row of a record has so many samples within it, on whichever side.
pub(super) fn bridging_lag(record: Record<'_>, samples: usize) -> usize {
    let needed = |piece: Record<'_>| {
        let present = piece
            .measurements
            .iter()
            .enumerate()
            .filter(|(_, y)| y.is_finite())
            .map(|(row, _)| row + 1);
        let edges = Vec::from_iter(
            [0].into_iter()
                .chain(present)
                .chain([piece.measurements.len() + 1]),
        );
        let spans = edges
            .windows((samples + 1).min(edges.len()))
            .map(|rows| rows[rows.len() - 1] - rows[0] - 1);
        spans.max()
    };
    record
        .pieces(1)
        .filter_map(needed)
        .max()
        .unwrap_or(0)
        .max(record.rows_to_span(samples) - 1)
}

/// One sample in each `stride`, at places that follow no period, and the others missing.
fn thinned(samples: &[f64], stride: usize) -> Vec<f64> {
    let mut count = 0;
    let mut is_kept = || {
        let (block, place) = (count / stride, count % stride);
        count += 1;
        let hash = (block as u64 + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        ((hash ^ (hash >> 29)).wrapping_mul(0xbf58_476d_1ce4_e5b9) >> 33) as usize % stride == place
    };
    samples
        .iter()
        .map(|&y| {
            if y.is_finite() && is_kept() {
                y
            } else {
                f64::NAN
            }
        })
        .collect()
}
