//! Uneven time and scheduled matrices, against one dense least-squares problem for each row.

use rand::prelude::*;
use recede::nalgebra::{DMatrix, DVector, dmatrix};
use recede::{Chunk, Fit, Model, Port, Record, Stage};

use crate::support::{Streams, assert_close, drive, gaussian, run, seeded, stage_of};

const ROWS: usize = 40;

/// `A`, `B`, `C`, `G Q G'` and `R` of one row.
type Row = [DMatrix<f64>; 5];

/// The best unbiased estimate of one state from some rows, and its deviations. Without `weighs`,
/// the least-squares one.
fn best(
    models: &[Row],
    inputs: &Streams,
    window: std::ops::Range<usize>,
    wanted: usize,
    weighs: bool,
) -> Option<(Vec<f64>, Vec<f64>)> {
    let (first, last) = (window.start, wanted.max(window.end - 1));
    // Each state as a function of the first and of every noise, and its known part.
    let mut reach = vec![DMatrix::identity(2, 2 * (last - first + 1))];
    let mut known = vec![DVector::zeros(2)];
    let mut noise = DMatrix::zeros(reach[0].ncols(), reach[0].ncols());
    for (at, [a, b, _, q, _]) in models[first..last].iter().enumerate() {
        let mut next = a * &reach[at];
        next.view_mut((0, 2 * at + 2), (2, 2)).fill_with_identity();
        noise
            .view_mut((2 * at + 2, 2 * at + 2), (2, 2))
            .copy_from(q);
        reach.push(next);
        known.push(a * &known[at] + b * inputs[Port::CONTROL][first + at]);
    }
    let seen: Vec<usize> = window
        .filter(|&row| !inputs[Port::INPUT][row].is_nan())
        .collect();
    let lines: Vec<_> = seen
        .iter()
        .map(|&row| (&models[row][2] * &reach[row - first]).row(0).into_owned())
        .collect();
    let h = (lines.len() >= 2).then(|| DMatrix::from_rows(&lines))?;
    let y = DVector::from_fn(seen.len(), |i, _| {
        inputs[Port::INPUT][seen[i]] - (&models[seen[i]][2] * &known[seen[i] - first])[0]
    });
    let r = DMatrix::from_diagonal(&DVector::from_fn(seen.len(), |i, _| models[seen[i]][4][0]));
    let (target, assumed) = (&reach[wanted - first], &noise * f64::from(weighs));
    let weight = (&h * &assumed * h.transpose() + if weighs { r.clone() } else { r.pow(0) })
        .try_inverse()?;
    let (start, cross) = (h.columns(0, 2), target * &assumed * h.transpose() * &weight);
    let information = start.transpose() * &weight * start;
    let inverse = information
        .clone()
        .try_inverse()
        .filter(|_| information.determinant() > 1e-9)?;
    let gain =
        (target.columns(0, 2) - &cross * start) * inverse * start.transpose() * &weight + cross;
    let leak = &gain * &h - target;
    let covariance = &leak * noise * leak.transpose() + &gain * r * gain.transpose();
    Some((
        (gain * y + &known[wanted - first]).data.into(),
        covariance.diagonal().map(f64::sqrt).data.into(),
    ))
}

fn check(model: &Model, models: &[Row], inputs: &Streams) {
    for (estimator, horizon, lag) in [
        ("mvf:horizon=6", 6, 0),
        ("mvf:horizon=7,lag=3", 7, 3),
        ("mvf:horizon=5,lag=-4", 5, -4),
        ("ufir:horizon=6,lag=2", 6, 2),
        ("kalman", ROWS, 0),
        ("guarded:horizon=6,significance=1e-15", ROWS, 0),
        ("kalman:lag=2", ROWS, 2),
        ("kalman:lag=-3", ROWS, -3),
        ("rts", ROWS, ROWS as isize),
    ] {
        let rows = drive(&mut stage_of(estimator, model), inputs, || 7);
        let mut undetermined = 0;
        for row in 4..ROWS {
            let end = (row + 1).saturating_add_signed(lag).min(ROWS);
            let want = best(
                models,
                inputs,
                end.saturating_sub(horizon)..end,
                row,
                !estimator.starts_with("ufir"),
            );
            let Some((state, sd)) = want else {
                assert!(
                    rows[Port::OUTPUT][2 * row].is_nan() && rows[Port::SD][2 * row].is_nan(),
                    "{estimator}, row {row}"
                );
                undetermined += 1;
                continue;
            };
            let (what, fitted) = (
                format!("{estimator}, row {row}"),
                models[row][2][0] * state[0] + models[row][2][1] * state[1],
            );
            assert_close(&rows[Port::OUTPUT][2 * row..][..2], &state, 1e-7, &what);
            assert_close(&rows[Port::SD][2 * row..][..2], &sd, 1e-7, &what);
            assert_close(&rows[Port::FITTED][row..=row], &[fitted], 1e-7, &what);
        }
        assert!(
            undetermined < 4,
            "{estimator}: {undetermined} rows had no answer"
        );
    }
}

fn samples(seed: u64) -> Streams {
    let [mut measured, controls] =
        [0, 1].map(|part| Vec::from((gaussian(&mut seeded(seed + part), ROWS, 1) * 0.1).data));
    measured[31] = f64::NAN;
    Streams::from([(Port::INPUT, measured), (Port::CONTROL, controls)])
}

/// A pushed mass over a step, in closed form.
fn mass(t: f64) -> Row {
    let noise = dmatrix![t * t * t / 3.0, t * t / 2.0; t * t / 2.0, t] * 0.3;
    [
        dmatrix![1.0, t; 0.0, 1.0],
        dmatrix![t * t / 2.0; t],
        dmatrix![1.0, 0.0],
        noise,
        dmatrix![0.5],
    ]
}

const MASS: &str = "continuous=true,A=[[0,1],[0,0]],B=[0,1],C=[1,0],G=[0,1],Q=0.3,R=0.5,dt=0.5";

#[test]
fn uneven_and_repeated_stamps_are_followed_exactly() {
    let mut rng = seeded(1);
    let jittery: Vec<f64> = (0..ROWS).map(|_| rng.random_range(0.2..1.5)).collect();
    let mut mostly_even = vec![0.5; ROWS];
    (mostly_even[9], mostly_even[20]) = (0.0, 3.25);
    for steps in [jittery, mostly_even] {
        let mut inputs = samples(2);
        inputs.insert(
            Port::TIME,
            (0..ROWS).map(|row| steps[..row].iter().sum()).collect(),
        );
        check(
            &MASS.parse().unwrap(),
            &Vec::from_iter(steps.into_iter().map(mass)),
            &inputs,
        );
    }
}

#[test]
fn a_schedule_of_a_c_q_and_r_is_followed_exactly() {
    let at = |row: u64| -> Row {
        let k = row as f64;
        let a = dmatrix![0.9, 0.3 * k.sin(); -0.2, 1.0];
        [
            a,
            dmatrix![1.0; 2.0],
            dmatrix![k.cos(), 1.0 + (row % 3) as f64],
            dmatrix![1.0, 0.5; 0.5, 0.25] * (row % 4) as f64,
            dmatrix![0.1 + (row % 5) as f64],
        ]
    };
    let model: Model = "A=[[1,0],[0,1]],B=[1,2],C=[0,0],G=[1,0.5],Q=1,R=1"
        .parse()
        .unwrap();
    let model = model.with_schedule(move |row, mut matrices| {
        let [a, _, c, q, r] = at(row);
        matrices.transition.copy_from(&a);
        matrices.observation.copy_from(&c);
        (matrices.process_noise[0], matrices.measurement_noise[0]) = (q[0], r[0]);
    });
    check(
        &model,
        &Vec::from_iter((0..ROWS as u64).map(at)),
        &samples(4),
    );
}

#[test]
fn an_oscillator_and_an_adaptive_filter_follow_uneven_time() {
    let mut rng = seeded(5);
    let times: Vec<f64> = (0..3000)
        .map(|k| {
            0.01 * (f64::from(k) + rng.random_range(0.0..1.0)) + if k > 2000 { 7.3 } else { 0.0 }
        })
        .collect();
    let wave: Vec<f64> = times
        .iter()
        .map(|t| (std::f64::consts::TAU * 7.0 * t + 1.0).cos())
        .collect();
    let inputs = Streams::from([(Port::INPUT, wave.clone()), (Port::TIME, times)]);
    for estimator in [
        "ufir:horizon=1500,lag=-20",
        "sslms:mu=0.2",
        "ssrls:forgetting=0.9",
    ] {
        let rows = run(
            estimator,
            &"sinusoid:frequency=7,dt=0.01".parse().unwrap(),
            &inputs,
        );
        assert_close(&rows[Port::FITTED][500..], &wave[500..], 1e-9, estimator);
    }
}

#[test]
fn a_fit_follows_uneven_time() {
    let (mut rng, mut state, mut time) = (seeded(6), DMatrix::zeros(2, 1), 0.0);
    let (mut times, mut samples) = (vec![], vec![]);
    for _ in 0..3000 {
        times.push(time);
        samples.push(state[0] + 0.5_f64.sqrt() * gaussian(&mut rng, 1, 1)[0]);
        let step = if rng.random_bool(0.2) { 4.0 } else { 0.5 };
        let [a, _, _, q, _] = mass(step);
        (state, time) = (
            a * state + q.cholesky().unwrap().l() * gaussian(&mut rng, 2, 1),
            time + step,
        );
    }
    let model = "polynomial:order=1,dt=0.5".parse().unwrap();
    let fitted = Fit::new()
        .run(&model, Record::new(&samples).with_time(&times))
        .unwrap();
    for (found, truth) in fitted.parameters.iter().zip([0.3, 0.5]) {
        assert!(
            (found.value - truth).abs() < 3.0 * found.standard_error,
            "{found:?}"
        );
    }
}

#[test]
fn bad_times_and_bad_schedules_are_refused_with_their_row() {
    let level: Model = "polynomial:order=0,Q=1,R=1".parse().unwrap();
    for estimator in [
        "mvf:horizon=3",
        "kalman",
        "guarded:horizon=3",
        "sslms:mu=0.5",
        "kalman:gate=0.01",
        "kalman:learn=100",
    ] {
        let mut stage = stage_of::<f64>(estimator, &level);
        let mut feed = |times: &[f64]| {
            stage.process(
                Chunk::empty()
                    .with_input(Port::INPUT, &[1.0; 2])
                    .with_time(times),
            )
        };
        feed(&[0.0, 5.0]).unwrap();
        assert_eq!(
            feed(&[4.0, 6.0]).unwrap_err().to_string(),
            "row 2: time runs backwards, from 5 to 4"
        );
        assert!(
            feed(&[5.0, f64::NAN])
                .unwrap_err()
                .to_string()
                .starts_with("row 3")
        );
    }
    let negative = level.with_schedule(|row, mut at| at.measurement_noise[0] = 2.0 - row as f64);
    let message = stage_of::<f64>("mvf:horizon=3", &negative)
        .run(&[0.0; 5])
        .unwrap_err()
        .to_string();
    assert_eq!(
        message,
        "row 2: the schedule gives an R that is not positive definite"
    );
    for estimator in [
        "akf:window=9",
        "residuals:horizon=99",
        "mvf:horizon=auto",
        "kalman:colour=0.5",
    ] {
        let design = estimator
            .parse::<recede::Estimator>()
            .unwrap()
            .design(&negative);
        assert!(
            design.unwrap_err().to_string().contains("no schedule"),
            "{estimator}"
        );
    }
}
