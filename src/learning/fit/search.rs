//! The search for the maximum: a scan over time scales, and then Fisher scoring.
//!
//! Scoring works on the variances themselves and not on their logarithms, so a variance can reach
//! zero and leave it again. A full covariance is `L D L'`, which cannot be indefinite.

use nalgebra::{DMatrix, DVector};

use super::innovations::{Centred, Innovations};
use super::{Fit, Fitted, Parameter, verdict};
use crate::learning::normal::Normal;
use crate::learning::unknowns::{Unknown, Unknowns};
use crate::linalg::{norm, sandwich};
use crate::window::check_observable;
use crate::{Error, Model, Record, Result};

/// The relative step of a finite difference.
const NUDGE: f64 = 1e-5;
/// Unknowns that others explain up to this share cannot be told apart by such differences.
const DISTINCT: f64 = 1e-8;
/// The search ends when a step promises less than this in log likelihood.
const CONVERGED: f64 = 1e-9;
const MAX_STEPS: usize = 200;
/// A variance falls to no less than this share of itself in one step.
const STEEPEST: f64 = 1e-2;

/// One of the two noises: its unknowns, or its value if that is kept.
enum Noise {
    Kept(DMatrix<f64>),
    Free(Unknowns),
}

impl Noise {
    fn unknowns(&self) -> &[Unknown] {
        match self {
            Self::Kept(_) => &[],
            Self::Free(unknowns) => &unknowns.list,
        }
    }

    /// `L D L'`, where the variances are `D` and the other values are `L`.
    fn covariance(&self, values: &[f64]) -> DMatrix<f64> {
        match self {
            Self::Kept(covariance) => covariance.clone(),
            Self::Free(unknowns) => {
                let mut lower = unknowns.covariance(values).lower_triangle();
                let variances = DMatrix::from_diagonal(&lower.diagonal());
                lower.fill_diagonal(1.0);
                sandwich(&lower, &variances)
            }
        }
    }
}

/// The values of the unknowns, and what follows from them.
#[derive(Clone)]
struct Point {
    values: Vec<f64>,
    innovations: Innovations,
    /// The log likelihood, less its constant.
    height: f64,
}

pub(super) struct Search<'a> {
    model: &'a Model,
    process: Noise,
    measurement: Noise,
    /// The size of each channel's change from sample to sample, as a variance.
    roughness: DVector<f64>,
    record: Record<'a>,
}

impl<'a> Search<'a> {
    pub fn new(fit: &Fit, model: &'a Model, record: Record<'a>) -> Result<Self> {
        check_observable(&model.discretize()?)?;
        let noise = |given: Option<&DMatrix<f64>>, unknowns: Result<Unknowns>| match given {
            Some(given) if fit.keep_given => Ok(Noise::Kept(given.clone())),
            _ => unknowns.map(Noise::Free),
        };
        let measurement = Unknowns::behind("R", model.measurement_gain(), fit.structure);
        let search = Self {
            model,
            process: noise(
                model.process_noise(),
                Unknowns::process(model, fit.structure),
            )?,
            measurement: noise(model.measurement_noise(), measurement)?,
            roughness: DVector::zeros(0),
            record,
        };
        let present = record.measurements.iter().filter(|y| y.is_finite()).count();
        let needed = model.states() + search.unknowns().count() + 1;
        if present < needed {
            let problem =
                format!("fitting this model needs {needed} samples or more, not {present}");
            return Err(Error::Record(problem));
        }
        let roughness =
            (0..model.channels()).map(|channel| roughness(record, channel, model.channels()));
        Ok(Self {
            roughness: roughness.collect::<Result<Vec<_>>>()?.into(),
            ..search
        })
    }

    fn unknowns(&self) -> impl Iterator<Item = &Unknown> {
        self.process
            .unknowns()
            .iter()
            .chain(self.measurement.unknowns())
    }

    fn covariances(&self, values: &[f64]) -> (DMatrix<f64>, DMatrix<f64>) {
        let (q, r) = values.split_at(self.process.unknowns().len());
        (self.process.covariance(q), self.measurement.covariance(r))
    }

    /// `G Q G'` over one step, and `D R D'`.
    fn effects(&self, values: &[f64]) -> Result<(DMatrix<f64>, DMatrix<f64>)> {
        let (q, r) = self.covariances(values);
        Ok((
            self.model.process_effect(&q)?,
            sandwich(self.model.measurement_gain(), &r),
        ))
    }

    fn visit(&self, data: &Centred, values: Vec<f64>) -> Result<Point> {
        let ((process, measurement), mut innovations) =
            (self.effects(&values)?, Innovations::default());
        data.filter(process, measurement, &mut innovations)?;
        let (squares, logarithms) = innovations.sums();
        Ok(Point {
            values,
            innovations,
            height: -0.5 * (squares + logarithms),
        })
    }

    pub fn run(&self) -> Result<Fitted> {
        let guesses = self.guesses()?;
        let discrete = self.model.discretize()?;
        let (process, measurement) = self.effects(&guesses[0])?;
        let rough = Model::builder(
            discrete.transition().clone(),
            discrete.observation().clone(),
        )
        .control(discrete.control().clone())
        .process_noise(process)
        .measurement_noise(measurement);
        let data = Centred::new(&rough.build()?, self.record)?;

        let mut best = self.rescaled(&data, guesses[0].clone())?;
        for guess in &guesses[1..] {
            best = higher(best, self.rescaled(&data, guess.clone()));
        }
        // Each process noise has a time scale of its own.
        let sources = self
            .process
            .unknowns()
            .iter()
            .filter(|unknown| unknown.is_variance())
            .count();
        for source in (0..sources).filter(|_| sources > 1) {
            let centre = best.values.clone();
            for factor in [1e-6, 1e-4, 1e-2, 1e2, 1e4, 1e6] {
                let mut values = centre.clone();
                values[source] *= factor;
                best = higher(best, self.rescaled(&data, values));
            }
        }
        let (best, information, has_converged) = self.climb(&data, best)?;
        self.conclude(&data, best, &information, has_converged)
    }

    /// Noises that move the measurements as much as they change from sample to sample: the
    /// process noise at once, or over 4, 16, 64, ... rows.
    fn guesses(&self) -> Result<Vec<Vec<f64>>> {
        let discrete = self.model.discretize()?;
        let c = discrete.observation();
        let matching = |unknown: &Unknown, seen: &DMatrix<f64>| {
            let value = seen.diagonal().component_div(&self.roughness).max().recip();
            if unknown.is_variance() && value.is_normal() {
                value.abs()
            } else {
                0.0
            }
        };
        let sensed = self
            .measurement
            .unknowns()
            .iter()
            .map(|unknown| matching(unknown, &unknown.effect));
        let sensed: Vec<f64> = sensed.collect();
        let mut spreads: Vec<_> = self
            .process
            .unknowns()
            .iter()
            .map(|u| u.effect.clone())
            .collect();
        let (mut power, mut guesses) = (discrete.transition().clone(), Vec::new());
        // A noise takes up to a row for each state to reach the measurements.
        let first = self.model.states().next_power_of_two().ilog2();
        for doublings in 0..=self.record.rows(self.model).ilog2().max(first) {
            if doublings >= first && (doublings - first).is_multiple_of(2) {
                let driven = self.process.unknowns().iter().zip(&spreads);
                let driven: Vec<f64> = driven
                    .map(|(unknown, spread)| matching(unknown, &sandwich(c, spread)))
                    .collect();
                let factors: &[f64] = if guesses.is_empty() {
                    &[1.0, 1e3, 1e-2]
                } else {
                    &[1.0]
                };
                guesses.extend(
                    factors
                        .iter()
                        .map(|f| driven.iter().map(|q| q * f).chain(sensed.clone()).collect()),
                );
            }
            spreads
                .iter_mut()
                .for_each(|spread| *spread += sandwich(&power, spread));
            power = &power * &power;
        }
        Ok(guesses)
    }

    /// The best point with variances in these proportions, if none is kept.
    fn rescaled(&self, data: &Centred, values: Vec<f64>) -> Result<Point> {
        let mut point = self.visit(data, values)?;
        let ((squares, logarithms), count) =
            (point.innovations.sums(), point.innovations.count() as f64);
        let scale = squares / count;
        if count == 0.0 {
            return Err(Error::Record(
                "the samples are too few to predict any of them".into(),
            ));
        }
        if scale < 1e-26 {
            return Err(Error::Record(
                "the model fits exactly, so there is no noise to learn".into(),
            ));
        }
        if let (Noise::Free(_), Noise::Free(_)) = (&self.process, &self.measurement) {
            point.values.iter_mut().for_each(|value| *value *= scale);
            point
                .innovations
                .deviations
                .iter_mut()
                .for_each(|sd| *sd *= scale.sqrt());
            point.height = -0.5 * (count + logarithms + count * scale.ln());
        }
        Ok(point)
    }

    /// Fisher scoring. Returns the summit, the information there, and whether it was reached.
    fn climb(&self, data: &Centred, mut point: Point) -> Result<(Point, Normal, bool)> {
        let mut normal = Normal::new(point.values.len(), DISTINCT);
        for _ in 0..MAX_STEPS {
            self.score(data, &point, &mut normal)?;
            let bound = |(unknown, value): (&Unknown, &f64)| match unknown.is_variance() {
                true => (STEEPEST - 1.0) * value,
                false => f64::NEG_INFINITY,
            };
            let bounds: Vec<f64> = self.unknowns().zip(&point.values).map(bound).collect();
            normal.solve_above(|i| bounds[i]);
            let promise = normal.solution.dot(&normal.target).abs();
            let trial = |share: f64| {
                let values = point
                    .values
                    .iter()
                    .zip(&normal.solution)
                    .map(|(value, step)| value + share * step);
                self.visit(data, values.collect())
                    .ok()
                    .filter(|trial| trial.height > point.height)
            };
            let mut shares = (0..12).map(|halvings| 0.5_f64.powi(halvings));
            match (promise > CONVERGED)
                .then(|| shares.find_map(|share| Some((share, trial(share)?))))
                .flatten()
            {
                Some((share, next)) => {
                    // Under a wrong model the information misjudges the curvature, so go to the
                    // top of the parabola through what was found.
                    let bend = share * promise - (next.height - point.height);
                    let top = (0.5 * promise * share * share / bend.max(0.0)).min(8.0 * share);
                    let is_worth_it = (top / share - 1.0).abs() > 0.2;
                    point = (is_worth_it.then(|| trial(top)).flatten())
                        .filter(|top| top.height > next.height)
                        .unwrap_or(next);
                }
                None => return Ok((point, normal, promise < 1e-2)),
            }
        }
        Ok((point, normal, false))
    }

    /// Puts the information and the gradient at a point into the normal equations.
    fn score(&self, data: &Centred, point: &Point, normal: &mut Normal) -> Result<()> {
        let mut nudged = Vec::new();
        for (i, unknown) in self.unknowns().enumerate() {
            // Near zero, a step in proportion to the value would be lost in rounding.
            let detectable =
                Some(normal.gram[(i, i)].sqrt().recip()).filter(|size| size.is_finite());
            let fallback = if unknown.is_variance() {
                f64::MIN_POSITIVE.sqrt()
            } else {
                1e-3
            };
            let step = NUDGE * point.values[i].abs().max(detectable.unwrap_or(fallback));
            let mut values = point.values.clone();
            values[i] += step;
            nudged.push((self.visit(data, values)?.innovations, step));
        }
        normal.gram.fill(0.0);
        normal.target.fill(0.0);
        let Innovations { errors, deviations } = &point.innovations;
        let (mut by_error, mut by_deviation) = (normal.target.clone(), normal.target.clone());
        for (at, (error, sd)) in errors.iter().zip(deviations).enumerate() {
            for (i, (other, step)) in nudged.iter().enumerate() {
                let unit = (step * sd).recip();
                by_error[i] = (other.errors[at] - error) * unit;
                by_deviation[i] = (other.deviations[at] - sd) * unit;
            }
            if by_error.iter().all(|slope| slope.is_finite()) {
                let size = error / sd;
                for (i, (e, d)) in by_error.iter().zip(&by_deviation).enumerate() {
                    normal.target[i] += (size * size - 1.0) * d - size * e;
                    for j in 0..=i {
                        normal.gram[(i, j)] += e * by_error[j] + 2.0 * d * by_deviation[j];
                    }
                }
            }
        }
        normal.gram.fill_upper_triangle_with_lower_triangle();
        Ok(())
    }

    fn conclude(
        &self,
        data: &Centred,
        mut best: Point,
        information: &Normal,
        has_converged: bool,
    ) -> Result<Fitted> {
        for (i, _) in self
            .process
            .unknowns()
            .iter()
            .enumerate()
            .filter(|(_, u)| u.is_variance())
        {
            if best.values[i] * information.gram[(i, i)].sqrt() < 1e-4 {
                let mut values = best.values.clone();
                values[i] = 0.0;
                let is_as_good = |point: &Point| point.height > best.height - 1e-6;
                best = self
                    .visit(data, values)
                    .ok()
                    .filter(is_as_good)
                    .unwrap_or(best);
            }
        }
        let names: Vec<String> = self
            .unknowns()
            .map(|unknown| unknown.name.clone())
            .collect();
        let ambiguity = information.ambiguity(&names);
        let is_plain = ambiguity.is_none() && self.unknowns().all(Unknown::is_variance);
        let spread = information
            .gram
            .clone()
            .cholesky()
            .filter(|_| is_plain)
            .map(|factor| factor.inverse());
        let (q, r) = self.covariances(&best.values);
        let entries = (self
            .process
            .unknowns()
            .iter()
            .map(|unknown| q[unknown.places[0]]))
        .chain(
            self.measurement
                .unknowns()
                .iter()
                .map(|unknown| r[unknown.places[0]]),
        );
        let parameter = |(i, (name, value))| Parameter {
            name,
            value,
            standard_error: spread
                .as_ref()
                .map_or(f64::NAN, |spread| spread[(i, i)].sqrt()),
        };
        let parameters: Vec<_> = names
            .into_iter()
            .zip(entries)
            .enumerate()
            .map(parameter)
            .collect();
        let innovations: Vec<f64> = best.innovations.normalised().collect();
        let (whiteness, correlation) =
            verdict::whiteness(&innovations, self.model.channels(), parameters.len());
        Ok(Fitted {
            model: self
                .model
                .to_builder()
                .process_noise(q)
                .measurement_noise(r)
                .build()?,
            parameters,
            ambiguity,
            has_converged,
            log_likelihood: best.height
                - 0.5 * best.innovations.count() as f64 * std::f64::consts::TAU.ln(),
            size: verdict::sizes(&innovations),
            whiteness,
            correlation,
            outliers: innovations.iter().filter(|size| size.abs() > 4.0).count(),
            innovations,
        })
    }
}

fn higher(best: Point, trial: Result<Point>) -> Point {
    trial
        .ok()
        .filter(|trial| trial.height > best.height)
        .unwrap_or(best)
}

/// Half the mean square of a channel's change from one sample to the next.
fn roughness(record: Record<'_>, channel: usize, channels: usize) -> Result<f64> {
    let samples = record
        .measurements
        .iter()
        .skip(channel)
        .step_by(channels)
        .filter(|y| y.is_finite());
    let changes = samples
        .clone()
        .zip(samples.clone().skip(1))
        .map(|(a, b)| b - a);
    let size = norm(changes) / (2.0 * samples.count().max(1) as f64).sqrt();
    let which = if channels > 1 {
        format!(" of channel {}", channel + 1)
    } else {
        String::new()
    };
    match size {
        0.0 => Err(Error::Record(format!(
            "the samples{which} never change, so there is no noise to learn"
        ))),
        1e-60..1e60 => Ok(size * size),
        _ => Err(Error::Record(format!(
            "the samples{which} change by about {size:.0e}; rescale them"
        ))),
    }
}
