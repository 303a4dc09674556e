//! The streaming estimators of noise, and the models for coloured noise.

use recede::nalgebra::{DMatrix, DVector, dmatrix, dvector};
use recede::{Model, Norm, Port, Residuals, Rhlse, Structure};

use crate::support::{
    Streams, assert_close, drive, gaussian, refusal, run, seeded, simulate, stage_of,
};

const TARGET: &str = "A=[[1,0.005],[0,1]],G=[0,1],C=[1,0],Q=0.25,R=0.73";

fn model(text: &str) -> Model {
    text.parse().unwrap()
}

fn sensors() -> DMatrix<f64> {
    dmatrix![1.0, 0.0, 1.0; 0.0, 1.0, 1.0]
}

fn covariances(seed: u64, size: usize, count: usize) -> Vec<DMatrix<f64>> {
    let mut rng = seeded(seed);
    let factors = (0..count).map(|_| gaussian(&mut rng, size, size));
    factors.map(|factor| &factor * factor.transpose()).collect()
}

fn frames(matrices: &[DMatrix<f64>]) -> Vec<f64> {
    matrices
        .iter()
        .flat_map(|matrix| Vec::from(matrix.transpose().data))
        .collect()
}

/// The least-norm minimiser of the criterion, from its Kronecker form.
fn literal(gains: &[DMatrix<f64>], seen: &[DMatrix<f64>]) -> Vec<f64> {
    let blocks: Vec<_> = gains.iter().map(|gain| gain.kronecker(gain)).collect();
    let rows = blocks[0].nrows();
    let system = DMatrix::from_fn(rows * blocks.len(), blocks[0].ncols(), |i, j| {
        blocks[i / rows][(i % rows, j)]
    });
    (system.pseudo_inverse(1e-10).unwrap() * DVector::from_vec(frames(seen)))
        .data
        .into()
}

#[test]
fn every_form_of_rhlse_minimises_the_criterion() {
    for (n, p) in [(2, 2), (3, 2), (2, 3), (1, 3)] {
        let (seen, mut rng) = (covariances(1, n, 9), seeded(2));
        let varying: Vec<_> = (0..9).map(|_| gaussian(&mut rng, n, p)).collect();
        let constant = vec![varying[0].clone(); 9];
        for (gains, is_varying, horizon) in [
            (&constant, false, 1),
            (&constant, false, 4),
            (&varying, true, 4),
            (&constant, true, 4),
        ] {
            let design = Rhlse::new(&gains[0], horizon)
                .varying(is_varying)
                .design()
                .unwrap();
            let mut inputs = Streams::from([(Port::INPUT, frames(&seen))]);
            inputs.extend(is_varying.then(|| (Port::GAIN, frames(gains))));
            let rows = drive(&mut design.stage(), &inputs, || 2);
            for (row, have) in rows[Port::OUTPUT].chunks(p * p).enumerate() {
                let window = (row + 1).saturating_sub(horizon)..=row;
                assert_close(
                    have,
                    &literal(&gains[window.clone()], &seen[window]),
                    1e-7,
                    "stream",
                );
            }
        }
        let recursive = Rhlse::new(&constant[0], 9)
            .design()
            .unwrap()
            .estimates(&seen)
            .unwrap();
        for (first, have) in (0..9).rev().zip(&recursive) {
            assert_close(
                have.as_slice(),
                &literal(&constant[first..], &seen[first..]),
                1e-9,
                "recursion",
            );
        }
    }
}

#[test]
fn a_diagonal_structure_recovers_what_the_least_norm_cannot() {
    let truth = DMatrix::from_diagonal(&dvector![0.1, 0.8, 0.3]);
    let seen = [sensors() * &truth * sensors().transpose()];
    let full = Rhlse::new(&sensors(), 1).design().unwrap();
    let least_norm = full.estimates(&seen).unwrap()[0].diagonal();
    assert_close(
        least_norm.as_slice(),
        &[0.167, 0.4, 0.233],
        5e-4,
        "least norm",
    );
    assert!(full.ambiguity().is_some());

    let diagonal = Rhlse::new(&sensors(), 1)
        .structure(Structure::Diagonal)
        .design()
        .unwrap();
    assert_close(
        diagonal.estimates(&seen).unwrap()[0].as_slice(),
        truth.as_slice(),
        1e-15,
        "diagonal",
    );
    assert_eq!(diagonal.ambiguity(), None);

    let summed = Rhlse::new(&dmatrix![1.0, 2.0], 1)
        .structure(Structure::Diagonal)
        .design()
        .unwrap();
    assert!(
        summed
            .ambiguity()
            .unwrap()
            .ends_with("what can be known is X0 + 4 X1")
    );
}

#[test]
fn the_best_horizon_is_the_first_that_changes_little_in_the_true_norm() {
    let matrix = dmatrix![1.0, -2.0, 0.5; 3.0, 4.0, -6.0];
    let spectral = matrix.singular_values().max();
    let norms = [
        Norm::Frobenius,
        Norm::Max,
        Norm::One,
        Norm::Infinity,
        Norm::Spectral,
    ];
    assert_close(
        &norms.map(|norm| norm.of(&matrix)),
        &[66.25_f64.sqrt(), 6.0, 6.5, 13.0, spectral],
        1e-14,
        "norms",
    );

    let seen = covariances(4, 2, 60);
    let inverse =
        sensors().transpose() * (sensors() * sensors().transpose()).try_inverse().unwrap();
    let mean = |horizon: usize| seen[60 - horizon..].iter().sum::<DMatrix<f64>>() / horizon as f64;
    let over = |horizon: usize| &inverse * mean(horizon) * inverse.transpose();
    for (norm, relative) in norms.into_iter().zip([false, true, false, true, false]) {
        let change = |horizon| norm.of(&(over(horizon) - over(horizon - 1)));
        let unit = |horizon| {
            if relative {
                norm.of(&over(horizon))
            } else {
                1.0
            }
        };
        let want = (2..60)
            .find(|&horizon| change(horizon) < 0.05 * unit(horizon))
            .unwrap();
        let design = Rhlse::new(&sensors(), 60)
            .tolerance(0.05)
            .norm(norm)
            .relative(relative)
            .design()
            .unwrap();
        let rows = drive(
            &mut design.stage(),
            &Streams::from([(Port::INPUT, frames(&seen))]),
            || 9,
        );
        assert_eq!(rows[Port::ADAPTED][59], want as f64);
        assert_close(
            &rows[Port::CHANGE][118..119],
            &[change(want)],
            1e-12,
            "change",
        );
        assert_close(
            &rows[Port::OUTPUT][59 * 9..],
            over(want).as_slice(),
            1e-12,
            "estimate",
        );
    }
}

#[test]
fn akf_follows_the_paper_while_that_stays_positive() {
    let plant = model(&format!("{TARGET},P0=1"));
    let inputs = simulate(&plant, 500, 1.0, &mut seeded(6)).inputs;
    let rows = run("akf:window=100,horizon=1", &plant, &inputs);
    let (a, c) = (plant.transition(), plant.observation());
    let (mut x, mut p) = (DMatrix::zeros(2, 1), DMatrix::identity(2, 2));
    let (mut q, mut r) = (dmatrix![0.0, 0.0; 0.0, 0.25], 0.73);
    let (mut innovations, mut corrections) = (vec![], vec![]);
    for (row, y) in inputs[Port::INPUT].iter().enumerate() {
        let (innovation, predicted) = (y - (c * &x)[0], (c * &p * c.transpose())[0]);
        innovations.push(innovation * innovation);
        if row >= 99 {
            r = innovations[row - 99..].iter().sum::<f64>() / 100.0 - predicted;
        }
        let gain = &p * c.transpose() / (predicted + r);
        corrections.push(&gain * gain.transpose() * innovation * innovation);
        (x, p) = (x + &gain * innovation, &p - &gain * c * &p);
        if row >= 99 {
            q = corrections[row - 99..].iter().sum::<DMatrix<f64>>() / 100.0;
        }
        assert_close(
            &rows[Port::OUTPUT][2 * row..][..2],
            x.as_slice(),
            1e-6,
            "state",
        );
        assert_close(
            &rows[Port::ADAPTED][2 * row..][..2],
            &[q[(1, 1)], r],
            1e-6,
            "noise",
        );
        (x, p) = (a * x, a * p * a.transpose() + &q);
    }
}

#[test]
fn akf_stays_positive_where_the_paper_does_not() {
    // The predicted variance dwarfs the innovations, so (32) gives a negative R.
    let quiet = simulate(&model(TARGET), 3000, 1e-3, &mut seeded(7)).inputs;
    let rows = run("akf:window=3,horizon=1", &model(TARGET), &quiet);
    assert!(
        rows[Port::ADAPTED]
            .iter()
            .chain(&rows[Port::SD][4..])
            .all(|&size| size > 0.0)
    );
}

#[test]
fn residuals_are_consistent_on_the_moving_target() {
    let (plant, mut mean) = (model(TARGET), [0.0; 2]);
    let design = Residuals::new(20_000)
        .design(&model("A=[[1,0.005],[0,1]],G=[0,1],C=[1,0]"))
        .unwrap();
    for seed in 0..20 {
        let inputs = simulate(&plant, 20_000, 1.0, &mut seeded(seed)).inputs;
        let rows = drive(&mut design.stage(), &inputs, || usize::MAX);
        mean = [0, 1].map(|i| mean[i] + rows[Port::OUTPUT][39_998 + i] / 20.0);
    }
    println!("Q and R: {mean:?}");
    assert!(
        (mean[0] / 0.25 - 1.0).abs() < 0.1 && (mean[1] / 0.73 - 1.0).abs() < 0.02,
        "{mean:?}"
    );
}

#[test]
fn residuals_learn_full_covariances_beside_control_inputs_and_gaps() {
    let plant = model(
        "A=[[1,0],[0.2,0.8]],B=[5,1],C=[[1,0],[1,1]],Q=[[1,0.4],[0.4,0.5]],R=[[2,-0.6],[-0.6,1]]",
    );
    let mut inputs = simulate(&plant, 40_000, 1.0, &mut seeded(8)).inputs;
    inputs
        .get_mut(Port::INPUT)
        .unwrap()
        .iter_mut()
        .step_by(501)
        .for_each(|y| *y = f64::NAN);
    let rows = &run(
        "residuals:horizon=40000,window=20,structure=full",
        &plant,
        &inputs,
    )[Port::OUTPUT];
    assert_close(
        &rows[rows.len() - 6..],
        &[1.0, 0.5, 0.4, 2.0, 1.0, -0.6],
        0.04,
        "Q and R",
    );
}

#[test]
fn residuals_forget_exactly_and_say_what_they_cannot_know() {
    let mut inputs = simulate(&model(TARGET), 1500, 1.0, &mut seeded(9)).inputs;
    let clean = run("residuals:horizon=500", &model(TARGET), &inputs);
    inputs.get_mut(Port::INPUT).unwrap()[200] = 1e100;
    let spoilt = run("residuals:horizon=500", &model(TARGET), &inputs);
    assert_eq!(
        spoilt[Port::OUTPUT][2 * 725..],
        clean[Port::OUTPUT][2 * 725..]
    );

    let twice = Residuals::new(500)
        .design(&model("A=1,C=1,D=[1,1]"))
        .unwrap();
    assert!(twice.ambiguity().unwrap().ends_with("Q, R0 + R1"));
    assert_eq!(
        Residuals::new(500)
            .design(&model(TARGET))
            .unwrap()
            .ambiguity(),
        None
    );
}

fn squared_error(rows: &[f64], truth: &[f64]) -> f64 {
    rows.iter()
        .zip(truth)
        .map(|(a, b)| (a - b).powi(2))
        .sum::<f64>()
        / rows.len() as f64
}

#[test]
fn a_badly_tuned_estimator_that_learns_catches_up() {
    let (plant, guess) = (model("A=1,C=1,Q=0.1,R=4"), model("A=1,C=1,Q=100,R=0.01"));
    let record = simulate(&plant, 10_000, 1.0, &mut seeded(10));
    for estimator in ["kalman:lag=3", "mvf:horizon=40,lag=10"] {
        let error =
            |rows: &Streams| squared_error(&rows[Port::OUTPUT][2000..], &record.states[2000..]);
        let best = error(&run(estimator, &plant, &record.inputs));
        let learned = run(&format!("{estimator},learn=4000"), &guess, &record.inputs);
        assert!(
            error(&learned) < 1.03 * best
                && error(&run(estimator, &guess, &record.inputs)) > 5.0 * best
        );
        assert_eq!(learned[Port::ADAPTED][..2], [100.0, 0.01]);
        assert_close(
            &learned[Port::ADAPTED][19_998..],
            &[0.1, 4.0],
            0.06,
            "in force",
        );
    }
}

#[test]
fn differencing_equals_a_model_with_the_coloured_noise_as_a_state() {
    let plant = model("A=[[1,0.1],[0,0.9]],B=[0.2,1],C=[1,0],G=[0.5,1],Q=0.3,R=2");
    let augmented = model(
        "A=[[1,0.1,0],[0,0.9,0],[0,0,0.8]],B=[0.2,1,0],C=[1,0,1],G=[[0.5,0],[1,0],[0,1]],Q=[0.3,2],R=1e-14",
    );
    let inputs = simulate(&augmented, 60, 1.0, &mut seeded(11)).inputs;
    for estimator in ["kalman:lag=0", "kalman:lag=3"] {
        let (have, want) = (
            run(&format!("{estimator},colour=0.8"), &plant, &inputs),
            run(estimator, &augmented, &inputs),
        );
        for port in [Port::OUTPUT, Port::SD] {
            let want: Vec<f64> = want[port]
                .chunks(3)
                .flat_map(|row| [row[0], row[1]])
                .collect();
            assert_close(&have[port][10..], &want[10..], 1e-6, estimator);
        }
    }
    let gap = stage_of::<f64>("rts:colour=0.5", &model("A=1,C=1,Q=1,R=1")).run(&[1.0, f64::NAN]);
    assert!(
        gap.unwrap_err()
            .to_string()
            .contains("row 1: a measurement is missing")
    );
}

#[test]
fn autoregressive_noise_is_held_through_a_continuous_step() {
    let coloured = model("polynomial:order=1,dt=0.5,Q=3,R=1")
        .with_autoregressive_noise(&[0.9])
        .unwrap();
    let want = "A=[[1,0.5,0.125],[0,1,0.5],[0,0,0.9]],C=[1,0,0],G=[0,0,1],Q=6,R=1,dt=0.5,states=['value','rate','noise0']";
    assert_eq!(coloured, model(want));
    assert!(model(TARGET).with_autoregressive_noise(&[]).is_err());
}

#[test]
fn bad_settings_are_refused() {
    for (estimator, words) in [
        (
            "rhlse:gain=[[1,nan]],horizon=3",
            "gain must hold finite numbers",
        ),
        ("rhlse:gain=1,horizon=0", "horizon must be from 1"),
        ("rhlse:gain=1,horizon=3,norm=two", "unknown variant `two`"),
        (
            "rhlse:gain=1,horizon=3,tolerance=1,varying=true",
            "for a constant gain",
        ),
        ("akf:window=0", "window must be from 1"),
        ("residuals:horizon=2", "horizon must be from 4"),
        (
            "residuals:horizon=50,window=60",
            "window must be from 4 to 50",
        ),
        ("kalman:learn=1", "learn must be from 4"),
        ("rts:learn=100", "unknown key"),
        ("ufir:horizon=9,learn=100", "unknown key"),
        ("kalman:colour=[1,2]", "colour is 1 by 2"),
        ("kalman:colour=0.5,learn=100", "cannot be used together"),
        ("kalman:lag=-1,colour=0.5", "cannot predict"),
        ("ufir:horizon=auto", "needs a recording"),
        ("mvf:horizon=auto,margin=0", "margin must be above 0"),
    ] {
        let message = refusal(estimator, TARGET);
        assert!(message.contains(words), "{estimator}: {message}");
    }
}
