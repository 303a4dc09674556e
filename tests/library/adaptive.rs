//! The state-space adaptive filters.

use std::f64::consts::{PI, TAU};

use recede::nalgebra::{DMatrix, DVector, dmatrix};
use recede::{Estimator, Model, Port, Sslms, Ssrls, Stage};

use crate::support::{
    Streams, assert_close, drive, gaussian, random_model, refusal, run, seeded, simulate, stage_of,
};

fn model(text: &str) -> Model {
    text.parse().unwrap()
}

fn measured(samples: impl IntoIterator<Item = f64>) -> Streams {
    Streams::from([(Port::INPUT, samples.into_iter().collect())])
}

#[test]
fn every_kind_finds_the_state_of_a_noise_free_plant() {
    for seed in 0..20 {
        let mut rng = seeded(seed);
        let plant = random_model(&mut rng);
        let record = simulate(&plant, 400, 0.0, &mut rng);
        let states = &record.states[390 * plant.states()..];
        for estimator in [
            "ssrls:forgetting=0.8",
            "ssrlswam:forgetting=0.8,forgetting_max=0.8",
        ] {
            let rows = &run(estimator, &plant, &record.inputs)[Port::OUTPUT];
            assert_close(&rows[390 * plant.states()..], states, 1e-6, estimator);
        }
    }
    // The identity cannot do this, so a shape has to be chosen.
    let cubic = model("polynomial:order=3,axes=2,dt=0.01");
    let inputs = measured((0..3000).flat_map(|k| [(0.01 * f64::from(k)).powi(3), 1.0]));
    for estimator in [
        "sslms:mu=0.1",
        "ssnlms:mu=0.1,gamma=1",
        "sslmswam:mu=0.1",
        "sslms:bandwidth=1",
    ] {
        let rows = &run(estimator, &cubic, &inputs)[Port::OUTPUT];
        assert_close(
            &rows[rows.len() - 5..],
            &[6.0, 1.0, 0.0, 0.0, 0.0],
            1e-6,
            estimator,
        );
    }
}

#[test]
fn ssrls_is_weighted_least_squares_on_the_samples_that_are_there() {
    let mut rng = seeded(3);
    let (a, c) = (dmatrix![0.9, 0.4; -0.4, 0.9], gaussian(&mut rng, 2, 2));
    let mut samples = gaussian(&mut rng, 2, 30);
    (samples[(0, 20)], samples[(0, 25)], samples[(1, 25)]) = (f64::NAN, f64::NAN, f64::INFINITY);
    let (mut information, mut evidence) = (DMatrix::zeros(2, 2), DVector::zeros(2));
    for (row, frame) in samples.column_iter().enumerate() {
        let seen = &c * a.clone().try_inverse().unwrap().pow(29 - row as u32);
        for channel in (0..2).filter(|&channel| frame[channel].is_finite()) {
            let h = seen.row(channel).transpose();
            information += 0.8_f64.powi(29 - row as i32) * &h * h.transpose();
            evidence += 0.8_f64.powi(29 - row as i32) * h * frame[channel];
        }
    }
    let plant = Model::builder(a, c).build().unwrap();
    let rows = run(
        "ssrls:forgetting=0.8,delta=1e-8",
        &plant,
        &measured(samples.iter().copied()),
    );
    let want = information.try_inverse().unwrap() * evidence;
    assert_close(&rows[Port::OUTPUT][58..], want.as_slice(), 1e-9, "last row");
}

#[test]
fn the_identity_is_the_shape_wherever_it_converges() {
    let design = Sslms::new(0.1)
        .design(&model("sinusoid:frequency=50,dt=1e-3"))
        .unwrap();
    assert_eq!(design.shape(), Some(&DMatrix::identity(2, 2)));
    assert_eq!(design.gains(), Some(dmatrix![0.1; 0.0]));

    // Brown's double exponential smoothing, with its discount of 0.9.
    let design = Sslms::new(0.19)
        .design(&model("polynomial:order=1"))
        .unwrap();
    assert_close(
        design.gains().unwrap().as_slice(),
        &[0.19, 0.01],
        1e-9,
        "gains",
    );
}

#[test]
fn a_step_that_cannot_converge_is_refused_with_the_range_that_can() {
    for (estimator, plant, words) in [
        ("sslms:mu=2", "A=1,C=1", "above 0 and below 2"),
        ("sslms:mu=0.1", "A=1,C=10", "above 0 and below 0.02"),
        ("ssnlms:mu=5,gamma=100", "A=1,C=10", "above 0 and below 4"),
        // |2 (1 - mu)| < 1
        ("sslmswam:mu=0.1", "A=2,C=1", "above 0.5 and below 1.5"),
        (
            "sslms:mu=0.1,shape=1",
            "polynomial:order=1",
            "shape converges at no step size",
        ),
        (
            "sslms:mu=0.1,shape=[1,2,3]",
            "polynomial:order=1",
            "shape is 1 by 3",
        ),
        ("sslms:mu=0.1", "A=[[1,0],[0,1]],C=[1,1]", "unobservable"),
        ("sslms:mu=-1", "A=1,C=1", "mu must be above 0"),
        ("sslms", "A=1,C=1", "mu or bandwidth is required"),
        ("sslms:mu=1,bandwidth=1", "A=1,C=1", "cannot both"),
        (
            "sslms:bandwidth=1",
            "A=1,C=1",
            "needs the time between rows",
        ),
        (
            "sslms:bandwidth=90",
            "sinusoid:frequency=10,dt=1e-3",
            "can reach only",
        ),
        ("sslmswam:mu=0.1,mu_max=0.05", "A=1,C=1", "must lie from"),
        ("ssrls:forgetting=1.1", "A=1,C=1", "at most 1"),
        (
            "ssrls:forgetting=0.9,delta=0",
            "A=1,C=1",
            "delta must be at least",
        ),
        ("nlms:taps=4,mu=2", "A=1,C=1", "above 0 and below 2"),
        ("rls:taps=0,forgetting=1", "A=1,C=1", "taps must be from 1"),
    ] {
        let message = refusal(estimator, plant);
        assert!(message.contains(words), "{estimator}: {message}");
    }
    assert!(
        "sslms:mu=1"
            .parse::<Estimator>()
            .unwrap()
            .design_alone()
            .is_err()
    );
}

#[test]
fn a_bandwidth_is_the_width_of_the_notch() {
    let hum = model("sinusoid:frequency=60,dt=1e-3");
    for estimator in [
        "sslms:bandwidth=2",
        "ssnlms:bandwidth=2,gamma=3",
        "ssrls:bandwidth=2",
    ] {
        for edge in [59.0, 61.0] {
            let tone = measured((0..6000).map(|k| (TAU * edge * f64::from(k) / 1e3).sin()));
            let rest = &run(estimator, &hum, &tone)[Port::RESIDUAL][5000..];
            let power = rest.iter().map(|x| x * x).sum::<f64>() / 500.0;
            assert!((power - 0.5).abs() < 0.02, "{estimator} at {edge}: {power}");
        }
    }
    let forgetting = Ssrls::with_bandwidth(2.0)
        .design(&hum)
        .unwrap()
        .forgetting()
        .unwrap();
    assert!((forgetting - (-2e-3 * PI).exp()).abs() < 1e-15);
}

#[test]
fn adaptive_memory_descends_the_true_gradient() {
    let plant = model("A=[[1,0.1],[-0.2,0.9]],C=[[1,0],[0.5,1]]");
    let mut samples = gaussian(&mut seeded(5), 2, 200);
    samples[(1, 90)] = f64::NAN;
    let inputs = measured(samples.iter().copied());
    for (kind, key, value) in [("sslms", "mu", 0.2), ("ssrls", "forgetting", 0.9)] {
        // Half the squared error of the predictions.
        let cost = |value: f64| {
            let rows = run(&format!("{kind}:{key}={value}"), &plant, &inputs);
            let states = DMatrix::from_column_slice(2, 199, &rows[Port::OUTPUT][..398]);
            let errors =
                samples.columns(1, 199) - plant.observation() * plant.transition() * states;
            errors
                .iter()
                .filter(|e| !e.is_nan())
                .map(|e| 0.5 * e * e)
                .sum::<f64>()
        };
        let slope = (cost(value + 1e-6) - cost(value - 1e-6)) / 2e-6;
        let adapted = run(
            &format!("{kind}wam:{key}={value},alpha=1e-10"),
            &plant,
            &inputs,
        );
        let descent = (adapted[Port::ADAPTED][199] - value) / 1e-10;
        assert!(
            (descent + slope).abs() < 1e-5 * slope.abs(),
            "{kind}: {descent} against {slope}"
        );
    }
}

#[test]
fn a_schedule_and_streams_of_matrices_are_the_same_thing() {
    let turn = |row: u64| 0.1 + 1e-3 * row as f64;
    let transition = move |row: u64| dmatrix![turn(row).cos(), turn(row).sin(); -turn(row).sin(), turn(row).cos()];
    let observation = |row: u64| dmatrix![1.0, (row % 3) as f64];
    let mut state = dmatrix![2.0; -1.0];
    let mut inputs = Streams::new();
    for row in 0..300 {
        state = if row > 0 {
            transition(row - 1) * state
        } else {
            state
        };
        inputs
            .entry(Port::INPUT)
            .or_default()
            .push((observation(row) * &state)[0]);
        inputs
            .entry(Port::TRANSITION)
            .or_default()
            .extend(&transition(row).transpose());
        inputs
            .entry(Port::OBSERVATION)
            .or_default()
            .extend(&observation(row));
    }
    let design = Sslms::new(0.2)
        .varying(true)
        .design(&model("A=[[1,0],[0,1]],C=[1,0]"))
        .unwrap();
    let streamed = drive(&mut design.stage(), &inputs, || 7);
    assert_close(
        &streamed[Port::OUTPUT][598..],
        state.as_slice(),
        1e-9,
        "a chirp",
    );

    let plant = model("A=[[1,0],[0,1]],C=[1,0]").with_schedule(move |row, mut at| {
        at.transition.copy_from(&transition(row));
        at.observation.copy_from(&observation(row));
    });
    let mut scheduled = Sslms::new(0.2).design(&plant).unwrap().stage();
    assert_eq!(
        scheduled.run(&inputs[Port::INPUT]).unwrap(),
        streamed[Port::OUTPUT]
    );
}

#[test]
fn a_filter_that_runs_away_says_so() {
    let mut stage = stage_of::<f64>("sslms:mu=100,varying=true", &model("A=1,C=1"));
    assert!(
        stage
            .run(&[1.0; 1000])
            .unwrap_err()
            .to_string()
            .contains("diverged")
    );
}

#[test]
fn ssrls_survives_a_million_rows_that_say_nothing() {
    let tone = |row: usize| (0.3 * row as f64).cos();
    let plant = model(&format!("sinusoid:frequency={},dt=1", 0.3 / TAU));
    for (estimator, silence) in [
        ("ssrls:forgetting=0.998", 0.0),
        ("ssrlswam:forgetting=0.998", f64::NAN),
    ] {
        let mut samples: Vec<f64> = (0..1_011_000).map(tone).collect();
        samples[1000..1_001_000].fill(silence);
        let rows = stage_of::<f64>(estimator, &plant).run(&samples).unwrap();
        assert!(rows.iter().all(|x| x.is_finite()));
        assert!(
            (rows[2 * 1_010_999] - tone(1_010_999)).abs() < 1e-6,
            "{estimator}"
        );
    }
}

#[test]
fn the_deviation_is_that_of_the_gain_in_use() {
    // x += mu (y - x) on a random walk: P = ((1 - mu)² Q + mu² R) / (1 - (1 - mu)²).
    let want = ((0.64 * 2.0 + 0.04 * 5.0) / 0.36_f64).sqrt();
    for estimator in ["sslms:mu=0.2", "ssrls:forgetting=0.8"] {
        let rows = run(estimator, &model("A=1,C=1,Q=2,R=5"), &measured([0.0; 300]));
        assert_close(
            &[rows[Port::SD][299], rows[Port::FITTED_SD][299]],
            &[want; 2],
            1e-12,
            estimator,
        );
    }
}
