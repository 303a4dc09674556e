//! The search for the maximum: a scan over time scales, and then Fisher scoring.
//!
//! Scoring works on the variances themselves and not on their logarithms, so a variance can reach
//! zero and leave it again. A full covariance is `L D L'`, which cannot be indefinite.

mod fisher_scoring;

use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;

use super::innovations::{CentredRecord, Innovations};
use super::{Fit, Fitted, Parameter, diagnostics};
use crate::base::memory::{check_memory, doubles};
use crate::base::progress::Announcement;
use crate::math::linalg::{norm, sandwich};
use crate::noise::normal::NormalEquations;
use crate::noise::unknowns::{Unknown, Unknowns};
use crate::sqrt::check_observable;
use crate::{Error, Model, Record, Result};

/// So many guesses are always tried.
const FAST_GUESSES: usize = 4;
/// A guess is hopeless if it loses this much log likelihood for each sample, as errors of 2.7 times the variance do.
const HOPELESS: f64 = 0.5;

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
    /// An entry of `L` is counted in the ratio of its two `units`, so that it has no unit itself.
    fn covariance(&self, values: &[f64], units: &[f64]) -> DMatrix<f64> {
        match self {
            Self::Kept(covariance) => covariance.clone(),
            Self::Free(unknowns) => {
                let mut lower = unknowns.covariance(values).lower_triangle();
                let variances = DMatrix::from_diagonal(&lower.diagonal());
                let ratio = |i: usize, j: usize| {
                    Some((units.get(i)? / units.get(j)?).sqrt()).filter(|r| r.is_normal())
                };
                lower = lower.map_with_location(|i, j, entry| entry * ratio(i, j).unwrap_or(1.0));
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
    log_likelihood: f64,
}

impl Point {
    fn new(values: Vec<f64>, (squares, logarithms): (f64, f64), innovations: Innovations) -> Self {
        Self {
            values,
            innovations,
            log_likelihood: -0.5 * (squares + logarithms),
        }
    }
}

pub(super) struct Search<'a> {
    model: &'a Model,
    process: Noise,
    measurement: Noise,
    /// The size of each channel's change from sample to sample, as a variance.
    roughness: DVector<f64>,
    record: Record<'a>,
    /// A typical size of each variance.
    units: Vec<f64>,
}

impl<'a> Search<'a> {
    pub fn new(fit: &Fit, model: &'a Model, record: Record<'a>) -> Result<Self> {
        model.check_constant("a fit")?;
        if !record.has_matrices() {
            check_observable(&model.discretize()?)?;
        }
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
            measurement: match model
                .measurement_noise()
                .filter(|_| !record.varying[0].is_empty())
            {
                Some(usual) => Noise::Kept(usual.clone()),
                None => noise(model.measurement_noise(), measurement)?,
            },
            roughness: DVector::zeros(0),
            units: Vec::new(),
            record,
        };
        let present = record.measurements.iter().filter(|y| y.is_finite()).count();
        let needed = model.states() + search.unknowns().count() + 1;
        if present < needed {
            let problem =
                format!("fitting this model needs {needed} samples or more, not {present}");
            return Err(Error::Record(problem));
        }
        // A trial for each unknown and a few more, each with two numbers for every sample.
        let trials = search.unknowns().count() + 2 * rayon::current_num_threads() + 4;
        let (rows, width) = (
            record.rows(model),
            2 * trials * model.channels() + 3 * model.states() + 8,
        );
        check_memory(&format!("a fit to {rows} rows"), doubles([rows, width]))?;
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
        let count = self.process.unknowns().len();
        let ((q, r), (q_units, r_units)) = (values.split_at(count), self.units.split_at(count));
        (
            self.process.covariance(q, q_units),
            self.measurement.covariance(r, r_units),
        )
    }

    fn trial(&self, values: &[f64]) -> Result<Model> {
        let (q, r) = self.covariances(values);
        self.model
            .to_builder()
            .process_noise(q)
            .measurement_noise(r)
            .build()
    }

    fn innovations(&self, data: &CentredRecord, values: &[f64]) -> Result<Innovations> {
        let mut innovations = Innovations::default();
        data.filter(&self.trial(values)?, &mut innovations)?;
        Ok(innovations)
    }

    fn visit(&self, data: &CentredRecord, values: Vec<f64>) -> Result<Point> {
        let innovations = self.innovations(data, &values)?;
        Ok(Point::new(values, innovations.sums(), innovations))
    }

    /// It scans for a start unless it is given one.
    pub fn run(mut self, start: Option<Vec<f64>>) -> Result<Fitted> {
        let _task = Announcement::of("fitting Q and R");
        let guesses = self.guesses()?;
        self.units.clone_from(&guesses[0]);
        let data = CentredRecord::new(&self.trial(&guesses[0])?.without_prior(), self.record)?;

        let mut best = self.scan(&data, start.map_or(guesses, |start| vec![start]))?;
        // Each process noise has a time scale of its own.
        let sources = self
            .process
            .unknowns()
            .iter()
            .filter(|unknown| unknown.is_variance())
            .count();
        for source in (0..sources).filter(|_| sources > 1) {
            let trial = |factor: f64| {
                let mut values = best.values.clone();
                values[source] *= factor;
                values
            };
            let trials = [1e-6, 1e-4, 1e-2, 1e2, 1e4, 1e6].map(trial).into();
            best = higher(Ok(best), self.highest(&data, trials))?;
        }
        if !self.unknowns().all(Unknown::is_variance) {
            best = self.fisher_scoring(&data, best, Unknown::is_variance)?.0;
        }
        let (best, information, has_converged) = self.fisher_scoring(&data, best, |_| true)?;
        self.conclude(&data, best, &information, has_converged)
    }

    /// Noises that move the measurements as much as they change from sample to sample: the
    /// process noise at once, or over 4, 16, 64, ... rows.
    pub fn guesses(&self) -> Result<Vec<Vec<f64>>> {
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
                    .map(|(unknown, covariance_root)| {
                        matching(unknown, &sandwich(c, covariance_root))
                    })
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
                .for_each(|covariance_root| *covariance_root += sandwich(&power, covariance_root));
            power = &power * &power;
        }
        Ok(guesses)
    }

    /// The best of the guesses, which go from fast to slow. A slow one takes long, since its filter never settles. So none is
    /// tried after one that is hopeless.
    fn scan(&self, data: &CentredRecord, guesses: Vec<Vec<f64>>) -> Result<Point> {
        let (fast, slow) = guesses.split_at(guesses.len().min(FAST_GUESSES));
        let mut best = self.highest(data, fast.into());
        for pair in slow.chunks(2) {
            let points = pair
                .par_iter()
                .map(|values| self.rescaled(data, values.clone()));
            let points: Vec<_> = points.collect();
            let slowest = points
                .last()
                .and_then(|point| Some(point.as_ref().ok()?.log_likelihood));
            best = points.into_iter().fold(best, higher);
            if let (Ok(best), Some(slowest)) = (&best, slowest)
                && best.log_likelihood - slowest
                    > HOPELESS * best.innovations.count().max(1000) as f64
            {
                break;
            }
        }
        best
    }

    /// The first of the best of some trials, which run on all cores.
    fn highest(&self, data: &CentredRecord, trials: Vec<Vec<f64>>) -> Result<Point> {
        let points = trials
            .into_par_iter()
            .map(|values| self.rescaled(data, values));
        points
            .reduce_with(higher)
            .unwrap_or_else(|| Err(Error::Record("there is nothing to try".into())))
    }

    /// The best point with variances in these proportions, if none is kept.
    fn rescaled(&self, data: &CentredRecord, values: Vec<f64>) -> Result<Point> {
        let innovations = self.innovations(data, &values)?;
        let ((squares, logarithms), count) = (innovations.sums(), innovations.count() as f64);
        let mut point = Point::new(values, (squares, logarithms), innovations);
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
            point.log_likelihood = -0.5 * (count + logarithms + count * scale.ln());
        }
        Ok(point)
    }

    fn conclude(
        &self,
        data: &CentredRecord,
        mut best: Point,
        information: &NormalEquations,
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
                let is_as_good = |point: &Point| point.log_likelihood > best.log_likelihood - 1e-6;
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
        // The unknowns of a full covariance are not its entries, so their sums would mislead.
        let advice =
            "the covariance cannot be identified in full; a diagonal structure has fewer unknowns";
        let is_diagonal = self.unknowns().all(Unknown::is_variance);
        let ambiguity = information
            .ambiguity(&names)
            .map(|known| if is_diagonal { known } else { advice.into() });
        let is_plain = ambiguity.is_none() && is_diagonal;
        let covariance_root = information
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
            standard_error: covariance_root
                .as_ref()
                .map_or(f64::NAN, |covariance_root| covariance_root[(i, i)].sqrt()),
        };
        let parameters: Vec<_> = names
            .into_iter()
            .zip(entries)
            .enumerate()
            .map(parameter)
            .collect();
        let innovations: Vec<f64> = best.innovations.normalised().collect();
        let (whiteness, correlation) =
            diagnostics::whiteness(&innovations, self.model.channels(), parameters.len());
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
            log_likelihood: best.log_likelihood
                - 0.5 * best.innovations.count() as f64 * std::f64::consts::TAU.ln(),
            size: diagnostics::sizes(&innovations),
            whiteness,
            correlation,
            outliers: innovations.iter().filter(|size| size.abs() > 4.0).count(),
            innovations,
            left_out: 0,
            steps: 0,
        })
    }
}

fn higher(first: Result<Point>, second: Result<Point>) -> Result<Point> {
    match (first, second) {
        (Ok(first), Ok(second)) if second.log_likelihood > first.log_likelihood => Ok(second),
        (Err(_), Ok(second)) => Ok(second),
        (first, _) => first,
    }
}

/// Half the mean square of a channel's change from one sample to the next.
fn roughness(record: Record<'_>, channel: usize, channels: usize) -> Result<f64> {
    let samples = record
        .measurements
        .iter()
        .skip(channel)
        .step_by(channels)
        .filter(|y| y.is_finite());
    let mut last = None;
    let changes = (samples.clone()).filter_map(move |y| Some(y - last.replace(y)?));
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
            "the samples{which} change by about {size:.0e}, and a fit needs 1e-60 to 1e60; rescale them, or remove outliers"
        ))),
    }
}
