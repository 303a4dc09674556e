//! `Q`, `R` and the parameters of equations, by Fisher scoring on the likelihood of the extended filter's innovations.
//!
//! With innovations `e` of variance `s`, the information is `Σ e' e'ᵀ / s + s' s'ᵀ / 2s²`. The derivatives are finite
//! differences, by the logarithm of each variance and by each parameter itself.

use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;

use super::diagnostics::{sizes, whiteness};
use super::{Fit, Fitted, Parameter};
use crate::base::memory::{check_memory, doubles};
use crate::filters::nonlinear::{Innovations, equations_of};
use crate::math::order::quantile;
use crate::{Error, Model, Record, Result, Structure};

const MOST_ROUNDS: usize = 200;
/// The search ends when a step would raise the log likelihood by less than this.
const SETTLED: f64 = 1e-4;
/// The information that is added for each logarithm, so that a variance on its way to zero comes to rest.
const RIDGE: f64 = 0.01;
/// What a row costs whose formulas have no value.
const FAILURE: f64 = 50.0;

/// Variances of `Q` (0) or of `R` (1) that move together, or a parameter.
enum Unknown {
    Variances(usize, Vec<usize>),
    Parameter,
}

struct Search<'a> {
    model: &'a Model,
    record: Record<'a>,
    /// The `Q` and the `R` that a point of zeros stands for.
    noise: [DMatrix<f64>; 2],
    unknowns: Vec<(String, Unknown)>,
}

/// Values of the unknowns, and what the filter makes of the record under them.
struct Point {
    values: DVector<f64>,
    innovations: Innovations,
    score: f64,
}

pub(super) fn run(fit: &Fit, model: &Model, record: Record<'_>) -> Result<Fitted> {
    record.check(model)?;
    let (search, start) = Search::new(fit, model, record)?;
    let (samples, count) = (
        record.measurements.iter().filter(|y| y.is_finite()).count(),
        start.len(),
    );
    if samples < 3 * count {
        return Err(Error::Record(format!(
            "{samples} sample(s) are too few to fit {count} number(s)"
        )));
    }
    check_memory(
        "this fit",
        doubles([5, count + 2, record.measurements.len()]),
    )?;
    let mut point = search.at(start)?;
    for noise in 0..2 {
        let is_own =
            |at: usize| matches!(search.unknowns[at].1, Unknown::Variances(own, _) if own == noise);
        let together = DVector::from_fn(count, |at, _| f64::from(is_own(at)));
        let moves = (-5..=3)
            .filter(|_| together.sum() > 0.0)
            .map(|power| &together * (f64::from(power) * 4.0));
        point = search
            .best_move(&point, moves.collect(), 0.0)
            .unwrap_or(point);
    }
    let mut has_converged = search.climb(&mut point);
    // Where a variance is far too small, the likelihood has no slope.
    for _ in 0..count {
        let variances =
            (0..count).filter(|&at| matches!(search.unknowns[at].1, Unknown::Variances(..)));
        let moves = variances.flat_map(|at| {
            [3.0, 6.0, 10.0, 15.0]
                .map(|rise| DVector::from_fn(count, |i, _| if i == at { rise } else { 0.0 }))
        });
        let Some(better) = search.best_move(&point, moves.collect(), 0.05) else {
            break;
        };
        point = better;
        has_converged = search.climb(&mut point);
    }
    search.fitted(point, has_converged)
}

/// The variance of a channel's noise, as far as its second differences show it.
fn roughness(record: Record<'_>, channel: usize, channels: usize) -> f64 {
    let samples = Vec::from_iter(
        record
            .measurements
            .iter()
            .skip(channel)
            .step_by(channels)
            .filter(|y| y.is_finite()),
    );
    let sizes = samples
        .windows(3)
        .map(|three| (three[0] - 2.0 * three[1] + three[2]).abs());
    let median = quantile(sizes.filter(|&size| size > 0.0), 0.5);
    median
        .map(|median| (median / 0.6745).powi(2) / 6.0)
        .filter(|variance| variance.is_normal())
        .unwrap_or(1.0)
}

impl<'a> Search<'a> {
    /// The search, and the values that it starts from.
    fn new(fit: &Fit, model: &'a Model, record: Record<'a>) -> Result<(Self, DVector<f64>)> {
        let (equations, m, (process, measurement)) = (
            equations_of(model, "a fit")?,
            model.channels(),
            model.effective_noise(),
        );
        if fit.structure == Structure::Full {
            return Err(Error::setting(
                "structure",
                "must be scalar or diagonal for equations; correlations that the model has are kept",
            ));
        }
        let is_kept = [
            fit.keep_given && process.is_some(),
            (fit.keep_given && measurement.is_some()) || !record.varying[0].is_empty(),
        ];
        let scale = |i: usize| {
            model
                .initial_covariance()
                .map(|prior| prior[(i, i)])
                .filter(|&variance| variance > 0.0 && fit.structure != Structure::Scalar)
        };
        let noise = [
            process.unwrap_or_else(|| {
                DMatrix::from_diagonal(&DVector::from_fn(model.states(), |i, _| {
                    1e-3 * scale(i).unwrap_or(1.0)
                }))
            }),
            measurement.unwrap_or_else(|| {
                DMatrix::from_diagonal(&DVector::from_fn(m, |c, _| {
                    roughness(
                        record,
                        if fit.structure == Structure::Scalar {
                            0
                        } else {
                            c
                        },
                        m,
                    )
                }))
            }),
        ];
        let mut unknowns = Vec::new();
        for (which, (key, names)) in [("Q", model.state_names()), ("R", model.channel_names())]
            .into_iter()
            .enumerate()
        {
            let free = Vec::from_iter(
                (0..names.len()).filter(|&i| !is_kept[which] && noise[which][(i, i)] > 0.0),
            );
            match fit.structure {
                Structure::Scalar if !free.is_empty() => {
                    unknowns.push((key.into(), Unknown::Variances(which, free)))
                }
                _ => unknowns.extend(free.iter().map(|&i| {
                    (
                        format!("{key}.{}", names[i]),
                        Unknown::Variances(which, vec![i]),
                    )
                })),
            }
        }
        let (mut start, given) = (vec![0.0; unknowns.len()], &equations.formulas.parameters);
        for name in &fit.parameters {
            let known = || Vec::from_iter(given.iter().map(|(name, _)| name.as_str()));
            let (_, value) = given
                .iter()
                .find(|(own, _)| own == name)
                .ok_or_else(|| Error::unknown("parameter", name, &known()))?;
            if unknowns.iter().all(|(own, _)| own != name) {
                unknowns.push((name.clone(), Unknown::Parameter));
                start.push(*value);
            }
        }
        match unknowns.is_empty() {
            true => Err(Error::Record("the model's Q and R are kept, and no parameter is named, so there is nothing to fit".into())),
            false => Ok((Self { model, record, noise, unknowns }, start.into())),
        }
    }

    fn model_at(&self, values: &DVector<f64>) -> Result<Model> {
        let (mut noise, mut parameters) = (self.noise.clone(), Vec::new());
        for ((name, unknown), &value) in self.unknowns.iter().zip(values) {
            match unknown {
                Unknown::Parameter => parameters.push((name.as_str(), value)),
                Unknown::Variances(which, places) => {
                    for &i in places {
                        noise[*which].row_mut(i).scale_mut((value / 2.0).exp());
                        noise[*which].column_mut(i).scale_mut((value / 2.0).exp());
                    }
                }
            }
        }
        let [process, measurement] = noise;
        let identity = |size: usize| DMatrix::identity(size, size);
        let builder = self
            .model
            .with_parameters(&parameters)?
            .process_gain(identity(process.nrows()))
            .measurement_gain(identity(measurement.nrows()));
        builder
            .process_noise(process)
            .measurement_noise(measurement)
            .build()
    }

    fn at(&self, values: DVector<f64>) -> Result<Point> {
        let innovations = Innovations::of(&self.model_at(&values)?, self.record, None)?;
        let score = innovations.log_likelihood() - FAILURE * innovations.failures as f64;
        Ok(Point {
            values,
            innovations,
            score: score.max(f64::MIN),
        })
    }

    /// The best of some moves, if it gains more than the `least`.
    fn best_move(&self, point: &Point, moves: Vec<DVector<f64>>, least: f64) -> Option<Point> {
        let tried = moves
            .into_par_iter()
            .filter_map(|step| self.at(&point.values + step).ok());
        tried
            .filter(|other| other.score > point.score + least)
            .max_by(|a, b| a.score.total_cmp(&b.score))
    }

    /// The slope of the log likelihood, and Fisher's information.
    fn slopes(&self, point: &Point) -> (DVector<f64>, DMatrix<f64>) {
        let (
            count,
            Innovations {
                sizes,
                log_variances,
                ..
            },
        ) = (point.values.len(), &point.innovations);
        // For each sample: the slope of its innovation in standard deviations, and that of its log variance over √2.
        let column = |at: usize| {
            let step = match self.unknowns[at].1 {
                Unknown::Parameter if point.values[at] != 0.0 => 1e-6 * point.values[at].abs(),
                _ => 1e-5,
            };
            let mut values = point.values.clone();
            values[at] += step;
            let moved = self
                .at(values)
                .map_or_else(|_| point.innovations.clone(), |moved| moved.innovations);
            let pair = |k: usize| {
                let widening = (moved.log_variances[k] - log_variances[k]) / step;
                [
                    (moved.sizes[k] - sizes[k]) / step + 0.5 * sizes[k] * widening,
                    widening * 0.5_f64.sqrt(),
                ]
            };
            Vec::from_iter(
                (0..sizes.len())
                    .flat_map(pair)
                    .map(|slope| if slope.is_finite() { slope } else { 0.0 }),
            )
        };
        let jacobian = DMatrix::from_vec(
            2 * sizes.len(),
            count,
            (0..count).into_par_iter().flat_map_iter(column).collect(),
        );
        let pulls = sizes.iter().flat_map(|&size| {
            if size.is_nan() {
                [0.0; 2]
            } else {
                [-size, (size * size - 1.0) * 0.5_f64.sqrt()]
            }
        });
        (
            jacobian.tr_mul(&DVector::from_iterator(2 * sizes.len(), pulls)),
            jacobian.tr_mul(&jacobian),
        )
    }

    /// The information with its ridge, and with this share of its diagonal added.
    fn damped(&self, information: &DMatrix<f64>, share: f64) -> DMatrix<f64> {
        let added = |at: usize, _| {
            let ridge = if matches!(self.unknowns[at].1, Unknown::Parameter) {
                1e-200
            } else {
                RIDGE
            };
            ridge + share * information[(at, at)]
        };
        information + DMatrix::from_diagonal(&DVector::from_fn(information.nrows(), added))
    }

    /// Goes to the nearest maximum, and returns whether it got there.
    fn climb(&self, point: &mut Point) -> bool {
        for _ in 0..MOST_ROUNDS {
            let (gradient, information) = self.slopes(point);
            let step = |share: f64| {
                let step = self
                    .damped(&information, share)
                    .cholesky()?
                    .solve(&gradient);
                let limit = |at: usize| {
                    if matches!(self.unknowns[at].1, Unknown::Parameter) {
                        f64::MAX
                    } else {
                        3.0
                    }
                };
                Some(step.map_with_location(|at, _, entry| entry.clamp(-limit(at), limit(at))))
            };
            let expected = step(1e-9).map_or(f64::NAN, |step| 0.5 * step.dot(&gradient).abs());
            if expected < SETTLED {
                return true;
            }
            let better = |share: f64| {
                self.best_move(
                    point,
                    step(share).map(|step| vec![&step / 2.0, step])?,
                    0.01 * SETTLED,
                )
            };
            match [1e-9, 1e-3, 0.1, 3.0, 100.0, 1e4]
                .into_iter()
                .find_map(better)
            {
                Some(better) => *point = better,
                None => return expected < 0.1,
            }
        }
        false
    }

    fn fitted(&self, point: Point, has_converged: bool) -> Result<Fitted> {
        let (model, information, rows) = (
            self.model_at(&point.values)?,
            self.slopes(&point).1,
            self.record.rows(self.model),
        );
        if 2 * point.innovations.failures > rows || point.score == f64::MIN {
            return Err(Error::Record("the filter cannot follow this record: its formulas have no value, or it overflows; check x0 and the parameters".into()));
        }
        let inverse = self
            .damped(&information, 1e-12)
            .cholesky()
            .map(|factor| factor.inverse());
        let parameter = |(at, (name, unknown)): (usize, &(String, Unknown))| {
            // One that the others explain all but wholly is not determined.
            let variance = inverse
                .as_ref()
                .map(|inverse| inverse[(at, at)])
                .filter(|variance| (1e-3..1e7).contains(&(variance * information[(at, at)])));
            let (value, unit) = match unknown {
                Unknown::Parameter => (point.values[at], 1.0),
                Unknown::Variances(which, places) => {
                    [self.noise[*which][(places[0], places[0])] * point.values[at].exp(); 2].into()
                }
            };
            let is_bounded = |error: &f64| matches!(unknown, Unknown::Parameter) || *error < 3.0;
            Parameter {
                name: name.clone(),
                value,
                standard_error: unit
                    * variance
                        .map(f64::sqrt)
                        .filter(is_bounded)
                        .unwrap_or(f64::NAN),
            }
        };
        let parameters = Vec::from_iter(self.unknowns.iter().enumerate().map(parameter));
        let vague = parameters
            .iter()
            .zip(&self.unknowns)
            .filter(|(fitted, (_, unknown))| {
                fitted.standard_error.is_nan() && matches!(unknown, Unknown::Parameter)
            });
        let vague = Vec::from_iter(vague.map(|(fitted, _)| fitted.name.as_str())).join(", ");
        let (whiteness, correlation) =
            whiteness(&point.innovations.sizes, model.channels(), parameters.len());
        Ok(Fitted {
            model,
            parameters,
            ambiguity: (!vague.is_empty())
                .then(|| format!("this record does not determine {vague}")),
            has_converged,
            log_likelihood: point.innovations.log_likelihood(),
            size: sizes(&point.innovations.sizes),
            whiteness,
            correlation,
            outliers: point
                .innovations
                .sizes
                .iter()
                .filter(|size| size.abs() > 4.0)
                .count(),
            left_out: 0,
            steps: 0,
            innovations: point.innovations.sizes,
        })
    }
}
