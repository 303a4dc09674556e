//! Every row of every estimator against dense algebra that shares no formula with the library:
//! the batch equations of Kwon, Kwon and Han, written for any set of samples.

use std::ops::Range;

use rand::prelude::*;
use recede::nalgebra::{DMatrix, DVector};
use recede::{Model, Port};

use crate::support::{Streams, assert_close_or_missing, random_model, run, seeded, simulate};

#[derive(Debug, PartialEq)]
pub enum NoAnswer {
    /// The row's state depends on a direction that no sample sees.
    Undetermined,
    /// The window's first state is too poorly determined for this plain method.
    IllConditioned,
}

/// The estimate of `row` from the samples in `window`, and its covariance.
pub fn batch(
    model: &Model,
    inputs: &Streams,
    window: Range<usize>,
    row: usize,
    weighted: bool,
) -> Result<(DVector<f64>, DMatrix<f64>), NoAnswer> {
    let (n, m, p, g) = (
        model.states(),
        model.channels(),
        model.controls(),
        model.process_gain().ncols(),
    );
    let length = window.end.max(row + 1) - window.start;
    // Each state as first * x + noise * (w, v) + known.
    let (mut first, mut known) = (DMatrix::<f64>::identity(n, n), DVector::<f64>::zeros(n));
    let mut noise = DMatrix::<f64>::zeros(n, length * (g + m));
    let mut sources = DMatrix::<f64>::zeros(length * (g + m), length * (g + m));
    let (mut seen, mut heard, mut values, mut wanted) = (vec![], vec![], vec![], None);
    for (i, k) in (window.start..window.start + length).enumerate() {
        let (w, v) = (i * (g + m), i * (g + m) + g);
        sources
            .view_mut((w, w), (g, g))
            .copy_from(model.process_noise().unwrap());
        sources
            .view_mut((v, v), (m, m))
            .copy_from(model.measurement_noise().unwrap());
        if k == row {
            wanted = Some((first.clone(), noise.clone(), known.clone()));
        }
        for (channel, c) in model.observation().row_iter().enumerate() {
            let y = inputs[Port::INPUT][k * m + channel];
            if k < window.end && y.is_finite() {
                let mut mixed = c * &noise;
                mixed[v + channel] = 1.0;
                seen.push(c * &first);
                heard.push(mixed);
                values.push(y - (c * &known)[0]);
            }
        }
        let u = inputs
            .get(Port::CONTROL)
            .map_or(&[][..], |u| &u[k * p..][..p]);
        first = model.transition() * first;
        known = model.transition() * known + model.control() * DVector::from_column_slice(u);
        noise = model.transition() * noise;
        noise.columns_mut(w, g).copy_from(model.process_gain());
    }
    let (first, noise, known) = wanted.unwrap();
    let gram = seen
        .iter()
        .fold(DMatrix::zeros(n, n), |sum, row| sum + row.transpose() * row)
        .symmetric_eigen();
    let mut unseen = (0..n).filter(|&j| gram.eigenvalues[j] <= 1e-15 * gram.eigenvalues.max());
    if unseen.any(|j| (&first * gram.eigenvectors.column(j)).amax() > 1e-4) {
        return Err(NoAnswer::Undetermined);
    } else if seen.len() < n {
        return Err(NoAnswer::IllConditioned);
    }
    let (seen, heard) = (DMatrix::from_rows(&seen), DMatrix::from_rows(&heard));
    let singular = seen.singular_values();
    if singular.min() < 1e-2 * singular.max() {
        return Err(NoAnswer::IllConditioned);
    }
    let gain = if weighted {
        let precision = (&heard * &sources * heard.transpose())
            .try_inverse()
            .unwrap();
        let cross = &noise * &sources * heard.transpose() * &precision;
        let fit = (seen.transpose() * &precision * &seen)
            .try_inverse()
            .unwrap()
            * seen.transpose()
            * precision;
        (first - &cross * seen) * fit + cross
    } else {
        first * (seen.transpose() * &seen).try_inverse().unwrap() * seen.transpose()
    };
    let leak = &gain * heard - noise;
    Ok((
        gain * DVector::from_vec(values) + known,
        &leak * sources * leak.transpose(),
    ))
}

fn matches_the_batch_equations(kind: &str) {
    const ROWS: usize = 36;
    let (mut checked, mut undetermined, mut left_out) = (0, 0, 0);
    for seed in 0..40 {
        let mut rng = seeded(seed);
        let model = random_model(&mut rng);
        let mut inputs = simulate(&model, ROWS, 1.0, &mut rng).inputs;
        for y in inputs.get_mut(Port::INPUT).unwrap() {
            if rng.random_bool([0.0, 0.03, 0.2][seed as usize % 3]) {
                *y = *[f64::NAN, f64::INFINITY].choose(&mut rng).unwrap();
            }
        }
        let horizon = rng.random_range(5..14);
        let lag = rng.random_range(-4..horizon as i32) as isize;
        let (estimator, horizon, lag) = match kind {
            "kalman" => (format!("kalman:lag={lag}"), ROWS, lag),
            "rts" => (kind.into(), ROWS, ROWS as isize),
            _ => (format!("{kind}:horizon={horizon},lag={lag}"), horizon, lag),
        };
        let have = run(&estimator, &model, &inputs);
        let c = model.observation();
        for row in (0..ROWS).step_by(if horizon == ROWS { 7 } else { 1 }) {
            let end = (row + 1).saturating_add_signed(lag).min(ROWS);
            let window = end.saturating_sub(horizon)..end;
            let (x, p) = match batch(&model, &inputs, window, row, kind != "ufir") {
                Ok(answer) => answer,
                Err(NoAnswer::Undetermined) => {
                    let ours = &have[Port::OUTPUT][row * c.ncols()..][..c.ncols()];
                    assert!(
                        ours.iter().all(|x| x.is_nan()),
                        "seed {seed}, {estimator}, row {row}: {ours:?}"
                    );
                    undetermined += 1;
                    continue;
                }
                Err(NoAnswer::IllConditioned) => {
                    left_out += 1;
                    continue;
                }
            };
            let y =
                DVector::from_column_slice(&inputs[Port::INPUT][row * c.nrows()..][..c.nrows()]);
            for (port, want) in [
                (Port::SD, p.diagonal().map(f64::sqrt)),
                (
                    Port::FITTED_SD,
                    (c * &p * c.transpose()).diagonal().map(f64::sqrt),
                ),
                (Port::FITTED, c * &x),
                (
                    Port::RESIDUAL,
                    (y - c * &x).map(|r| if r.is_finite() { r } else { f64::NAN }),
                ),
                (Port::OUTPUT, x),
            ] {
                let have = &have[port][row * want.len()..][..want.len()];
                assert_close_or_missing(
                    have,
                    want.as_slice(),
                    1e-8,
                    &format!("seed {seed}, {estimator}, row {row}, {port}"),
                );
            }
            checked += 1;
        }
    }
    // The whole record determines every row.
    assert!(
        checked > 150 && 2 * left_out < checked && (undetermined > 0) == (kind != "rts"),
        "{checked} rows were compared, {undetermined} were NaN, and {left_out} were left out"
    );
}

#[test]
fn mvf() {
    matches_the_batch_equations("mvf");
}

#[test]
fn ufir() {
    matches_the_batch_equations("ufir");
}

#[test]
fn kalman() {
    matches_the_batch_equations("kalman");
}

#[test]
fn rts() {
    matches_the_batch_equations("rts");
}
