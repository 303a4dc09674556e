//! Seeded properties of the estimators on random models.

use rand::prelude::*;
use recede::nalgebra::DMatrix;
use recede::{Chunk, Estimator, Model, Mvf, Port, Settings, Stage, Ufir};

use crate::support::{Streams, assert_close, drive, random_model, run, seeded, simulate, stage_of};

/// An estimator of each FIR kind, with its horizon and lag.
fn fir_estimators(rng: &mut StdRng) -> [(String, usize, isize); 3] {
    ["mvf", "ufir", "fms"].map(|kind| {
        let horizon = rng.random_range(10..40);
        let lag = rng.random_range(-4..horizon as i32) as isize;
        let length = match kind {
            "fms" => format!("primary={},auxiliary=6", horizon - 6),
            _ => format!("horizon={horizon}"),
        };
        (format!("{kind}:{length},lag={lag}"), horizon, lag)
    })
}

#[test]
fn noise_free_data_is_recovered_from_any_first_state() {
    for seed in 0..60 {
        let mut rng = seeded(seed);
        let model = random_model(&mut rng);
        let record = simulate(&model, 120, 0.0, &mut rng);
        for (estimator, _, lag) in fir_estimators(&mut rng) {
            let have = &run(&estimator, &model, &record.inputs)[Port::OUTPUT];
            let from = model.states().saturating_add_signed(-lag.min(0)) * model.states();
            assert_close(
                &have[from..],
                &record.states[from..],
                1e-9,
                &format!("seed {seed}, {estimator}"),
            );
        }
    }
}

#[test]
fn a_wild_sample_changes_no_row_whose_window_lacks_it() {
    const ROWS: usize = 200;
    for seed in 0..40 {
        let mut rng = seeded(seed);
        let model = random_model(&mut rng);
        let (n, m) = (model.states(), model.channels());
        let mut inputs = simulate(&model, ROWS, 1.0, &mut rng).inputs;
        // Gaps put some rows on the path that solves them one by one.
        for _ in 0..seed % 4 {
            inputs.get_mut(Port::INPUT).unwrap()[rng.random_range(0..ROWS * m)] = f64::NAN;
        }
        for (estimator, horizon, lag) in fir_estimators(&mut rng) {
            let calm = &run(&estimator, &model, &inputs)[Port::OUTPUT];
            for wild in [1e300, f64::NAN] {
                let (at, mut spoiled) = (rng.random_range(0..ROWS - 10), inputs.clone());
                spoiled.get_mut(Port::INPUT).unwrap()[at * m] = wild;
                let have = &run(&estimator, &model, &spoiled)[Port::OUTPUT];
                let bits = |rows: &[f64], row: usize| {
                    rows[row * n..][..n]
                        .iter()
                        .map(|x| x.to_bits())
                        .collect::<Vec<_>>()
                };
                let changed: Vec<usize> = (0..ROWS)
                    .filter(|&row| bits(have, row) != bits(calm, row))
                    .collect();
                assert!(wild.is_nan() || !changed.is_empty());
                for row in changed {
                    let end = (row + 1).saturating_add_signed(lag).min(ROWS);
                    let window = end.saturating_sub(horizon)..end;
                    assert!(
                        window.contains(&at),
                        "seed {seed}, {estimator}: sample {at} reached row {row}"
                    );
                }
            }
        }
    }
}

#[test]
fn the_reported_covariance_matches_monte_carlo_error() {
    const RUNS: usize = 1500;
    const ROWS: usize = 20;
    // Five standard errors of a sample covariance, in units of the two deviations.
    let tolerance = 5.0 * (2.0 / RUNS as f64).sqrt();
    for seed in 0..4 {
        let mut rng = seeded(seed);
        let model = random_model(&mut rng);
        let n = model.states();
        let records: Vec<_> = (0..RUNS)
            .map(|_| simulate(&model, ROWS, 1.0, &mut rng))
            .collect();
        let kinds = [
            "mvf:horizon=10,lag=3",
            "ufir:horizon=10,lag=-2",
            "fms:primary=4,auxiliary=6",
            "kalman:lag=2",
            "rts",
        ];
        for estimator in kinds {
            let design = estimator
                .parse::<Estimator>()
                .unwrap()
                .design(&model)
                .unwrap();
            let mut stage = design.stage();
            let (mut moments, mut sd) = (vec![DMatrix::<f64>::zeros(n, n); ROWS], vec![]);
            for record in &records {
                let mut outputs = drive(&mut stage, &record.inputs, || usize::MAX);
                stage.reset();
                for (row, moment) in moments.iter_mut().enumerate() {
                    let error =
                        |i: usize| outputs[Port::OUTPUT][row * n + i] - record.states[row * n + i];
                    *moment += DMatrix::from_fn(n, n, |i, j| error(i) * error(j) / RUNS as f64);
                }
                sd = outputs.remove(Port::SD).unwrap();
            }
            for (row, i) in (6..ROWS).flat_map(|row| (0..n).map(move |i| (row, i))) {
                let ratio = moments[row][(i, i)] / sd[row * n + i].powi(2);
                assert!(
                    (ratio - 1.0).abs() < tolerance,
                    "seed {seed}, {estimator}, row {row}: {ratio}"
                );
            }
            if let Some(fir) = design.fir() {
                let want = fir.covariance().unwrap();
                let off = (&moments[14] - want)
                    .map_with_location(|i, j, x| x / (want[(i, i)] * want[(j, j)]).sqrt());
                assert!(off.amax() < tolerance, "seed {seed}, {estimator}: {off}");
            }
        }
    }
}

#[test]
fn single_precision_follows_double() {
    let mut rng = seeded(1);
    let model = random_model(&mut rng);
    let inputs = simulate(&model, 500, 1.0, &mut rng).inputs;
    let narrow: Streams<f32> = (inputs.iter())
        .map(|(&port, x)| (port, x.iter().map(|&x| x as f32).collect()))
        .collect();
    for estimator in ["mvf:horizon=80,lag=10", "kalman:lag=5"] {
        let single = drive(&mut stage_of::<f32>(estimator, &model), &narrow, || 100);
        let single: Vec<f64> = single[Port::OUTPUT].iter().map(|&x| x.into()).collect();
        assert_close(
            &single,
            &run(estimator, &model, &inputs)[Port::OUTPUT],
            1e-4,
            estimator,
        );
    }
}

#[test]
fn a_horizon_too_long_for_the_kernel_gives_the_moving_mean() {
    const HORIZON: usize = 60_000;
    let mut rng = seeded(2);
    let samples: Vec<f64> = (0..2 * HORIZON + 500)
        .map(|_| rng.random_range(0..1000) as f64)
        .collect();
    let level = Model::polynomial(0).build().unwrap();
    let have = Ufir::new(HORIZON)
        .lag(100)
        .design(&level)
        .unwrap()
        .stage()
        .run(&samples)
        .unwrap();
    for row in (0..samples.len()).step_by(4001) {
        let end = samples.len().min(row + 101);
        let window = &samples[end.saturating_sub(HORIZON)..end];
        assert_close(
            &[have[row]],
            &[window.iter().sum::<f64>() / window.len() as f64],
            1e-11,
            "mean",
        );
    }
}

#[test]
fn a_retuned_fir_estimator_equals_a_new_one_from_the_next_row() {
    let before: Model = "polynomial:order=1,Q=1e-6,R=1".parse().unwrap();
    let after: Model = "polynomial:order=1,Q=0.5,R=2".parse().unwrap();
    let samples: Vec<f64> = (0..100)
        .map(|k| if k == 45 { f64::NAN } else { (k as f64).sin() })
        .collect();
    let estimator = Mvf::new(20).lag(4);
    let whole = |model| {
        estimator
            .design(model)
            .unwrap()
            .stage()
            .run(&samples)
            .unwrap()
    };

    let (mut stage, mut have) = (estimator.design(&before).unwrap().stage(), vec![0.0; 200]);
    let mut rows = stage
        .process(Chunk::new(&samples[..50], &mut have))
        .unwrap();
    assert!(stage.retune(&"R=-1".parse().unwrap()).is_err());
    stage
        .retune(&Settings::new().with_number("Q", 0.5).with_number("R", 2.0))
        .unwrap();
    rows += stage
        .process(Chunk::new(&samples[50..], &mut have[2 * rows..]))
        .unwrap();
    stage.flush(Chunk::new(&[], &mut have[2 * rows..])).unwrap();
    assert_eq!(have[..92], whole(&before)[..92]);
    assert_eq!(have[92..], whole(&after)[92..]);
}

#[test]
fn a_retuned_kalman_filter_weighs_later_samples_by_the_new_noise() {
    let mut stage = stage_of("kalman", &"A=1,C=1,Q=0,R=1".parse().unwrap());
    let mut mean = [0.0];
    stage.process(Chunk::new(&[10.0], &mut mean)).unwrap();
    stage.retune(&"R=4".parse().unwrap()).unwrap();
    stage.process(Chunk::new(&[20.0], &mut mean)).unwrap();
    assert_close(
        &mean,
        &[(10.0 + 20.0 / 4.0) / (1.0 + 1.0 / 4.0)],
        1e-14,
        "weighted mean",
    );
}

#[test]
fn the_kalman_covariance_survives_a_vast_prior_and_a_precise_sensor() {
    // P - K C P rounds to zero or below here. The truth is the variance of a line fit.
    let model: Model = "polynomial:order=1,Q=0,R=1e-12,P0=1e12".parse().unwrap();
    let sd = &run(
        "kalman",
        &model,
        &Streams::from([(Port::INPUT, vec![0.0; 1000])]),
    )[Port::SD];
    for k in [2.0_f64, 3.0, 50.0, 1000.0] {
        let want = [
            2.0 * (2.0 * k - 1.0) / (k * (k + 1.0)),
            12.0 / (k * (k * k - 1.0)),
        ];
        for (have, want) in sd[2 * (k as usize - 1)..].iter().zip(want) {
            assert!(
                (have * 1e6 / want.sqrt() - 1.0).abs() < 1e-3,
                "after {k} samples: {have}"
            );
        }
    }
}
