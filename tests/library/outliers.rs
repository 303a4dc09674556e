//! The outlier gate and the guarded filter.

use recede::source::Plant;
use recede::{Chunk, Event, Model, Port, Record};

use crate::support::{Streams, assert_close, gaussian, refusal, run, seeded, simulate, stage_of};

/// The states, and the rows of the events with this name.
fn watch(estimator: &str, model: &Model, samples: &[f64], name: &str) -> (Vec<f64>, Vec<u64>) {
    let (mut states, mut events) = (
        vec![0.0; samples.len() / model.channels() * model.states()],
        Vec::<Event>::new(),
    );
    stage_of(estimator, model)
        .process(Chunk::new(samples, &mut states).with_events(&mut events))
        .unwrap();
    (
        states,
        events
            .iter()
            .filter(|event| event.name == name)
            .map(|event| event.row)
            .collect(),
    )
}

#[test]
fn an_outlier_is_a_missing_sample_and_is_counted() {
    let model: Model = "f404".parse().unwrap();
    let mut clean = simulate(&model, 2000, 1.0, &mut seeded(1)).inputs;
    let mut spoilt = clean[Port::INPUT].clone();
    for (at, value) in [(201, 1e300), (900, -4.0), (902, 9.0), (3001, 5.0)] {
        (spoilt[at], clean.get_mut(Port::INPUT).unwrap()[at]) = (value, f64::NAN);
    }
    for estimator in [
        "mvf:horizon=10",
        "ufir:horizon=10",
        "kalman:lag=0",
        "ssrls:forgetting=0.9",
    ] {
        let (states, rejected) = watch(
            &format!("{estimator},gate=1e-7"),
            &model,
            &spoilt,
            "outlier",
        );
        assert_eq!(rejected, [100, 450, 451, 1500]);
        assert_close(
            &states,
            &run(estimator, &model, &clean)[Port::OUTPUT],
            1e-12,
            estimator,
        );
    }
}

#[test]
fn good_samples_are_rejected_as_often_as_the_significance_says() {
    let model: Model = "A=[[1,1],[0,1]],G=[0,1],C=[1,0],Q=1e-4,R=1"
        .parse()
        .unwrap();
    let inputs = simulate(&model, 20_000, 1.0, &mut seeded(2)).inputs;
    let rejected = watch("kalman:gate=0.01", &model, &inputs[Port::INPUT], "outlier")
        .1
        .len();
    assert!((160..250).contains(&rejected), "{rejected}");
}

#[test]
fn a_true_step_is_followed_within_one_horizon() {
    let (model, noise): (Model, _) = (
        "polynomial:order=1,Q=1e-9,R=1".parse().unwrap(),
        gaussian(&mut seeded(3), 400, 1),
    );
    for (horizon, height) in [(4, 50.0), (20, 8.0), (20, 1e9)] {
        let samples: Vec<f64> = (0..400)
            .map(|k| noise[k] + if k < 200 { 0.0 } else { height })
            .collect();
        let estimator = format!("mvf:horizon={horizon},gate=1e-5");
        let (states, rejected) = watch(&estimator, &model, &samples, "outlier");
        assert!(rejected.len() <= 3 && rejected[0] == 200, "{rejected:?}");
        assert!(
            states[2 * (199 + horizon)..]
                .iter()
                .step_by(2)
                .all(|value| (value - height).abs() < 3.5),
            "{estimator}"
        );
    }
}

/// The fitted values of a whole record, and the rows of its outliers and of its steps.
fn gated(estimator: &str, model: &Model, samples: &[f64]) -> (Vec<f64>, [Vec<u64>; 2]) {
    let estimates = stage_of::<f64>(estimator, model)
        .estimate_only(Record::new(samples), &[Port::FITTED])
        .unwrap();
    let rows = |name| {
        Vec::from_iter(
            estimates
                .events()
                .iter()
                .filter(|event| event.name == name)
                .map(|event| event.row),
        )
    };
    (
        estimates.port(Port::FITTED).unwrap().as_slice().into(),
        ["outlier", "step"].map(rows),
    )
}

#[test]
fn a_smoother_rejects_bad_first_and_last_samples_and_not_the_good_ones_beside_them() {
    let noise: Vec<f64> = gaussian(&mut seeded(4), 120, 1).data.into();
    for (order, bad) in (0..3).flat_map(|order| {
        [
            &[0][..],
            &[1],
            &[2],
            &[0, 1],
            &[119],
            &[50, 51, 52],
            &[50, 53],
        ]
        .map(|bad| (order, bad))
    }) {
        let model = format!("polynomial:order={order},Q=1e-8,R=1")
            .parse()
            .unwrap();
        let with = |value: f64| {
            Vec::from_iter((0..120).map(|row| {
                if bad.contains(&row) {
                    value
                } else {
                    noise[row as usize]
                }
            }))
        };
        for estimator in ["rts", "mvf:horizon=41,lag=20", "kalman:lag=15"] {
            let (have, [outliers, steps]) = gated(
                &format!("{estimator},gate=1e-5").replace("rts,", "rts:"),
                &model,
                &with(500.0),
            );
            assert_eq!(
                (&outliers[..], steps.len()),
                (bad, 0),
                "{estimator}, order {order}"
            );
            assert_close(
                &have,
                &gated(estimator, &model, &with(f64::NAN)).0,
                1e-9,
                estimator,
            );
        }
    }
}

#[test]
fn at_a_step_each_side_is_a_stream_of_its_own() {
    let noise = gaussian(&mut seeded(5), 300, 1);
    let samples = Vec::from_iter((0..300).map(|row| {
        noise[row] + [0.0, 40.0, -900.0][usize::from(row >= 100) + usize::from(row >= 112)]
    }));
    let (diffuse, informed): (Model, Model) = (
        "polynomial:order=1,Q=1e-6,R=1".parse().unwrap(),
        "polynomial:order=1,Q=1e-6,R=1,P0=1".parse().unwrap(),
    );
    // A filter has rejected three samples by the time that it knows.
    for (estimator, late) in [
        ("rts:", 0),
        ("mvf:horizon=61,lag=30,", 0),
        ("ufir:horizon=21,lag=10,", 0),
        ("fms:primary=20,auxiliary=5,lag=8,", 0),
        ("kalman:lag=4,", 0),
        ("kalman:", 3),
        ("mvf:horizon=30,", 3),
        ("guarded:horizon=10,", 3),
        ("ssrls:forgetting=0.95,", 3),
    ] {
        let (have, [outliers, steps]) =
            gated(&format!("{estimator}gate=1e-6"), &informed, &samples);
        assert_eq!(
            (outliers.len(), steps),
            (2 * late, vec![100 + late as u64, 112 + late as u64]),
            "{estimator}"
        );
        for (side, model, skipped) in [
            (0..100, &informed, 0),
            (100..112, &diffuse, late),
            (112..300, &diffuse, late),
        ] {
            let want = gated(
                estimator.trim_end_matches([',', ':']),
                model,
                &samples[side.clone()],
            )
            .0;
            assert_close(&have[side][skipped..], &want[skipped..], 1e-8, estimator);
        }
    }
}

#[test]
fn a_spike_just_after_a_step_stays_rejected() {
    let (noise, level) = (gaussian(&mut seeded(7), 200, 1), |row: usize| {
        if row < 100 { 0.0 } else { -44.0 }
    });
    for (order, spike) in (0..3).flat_map(|order| (101..105).map(move |spike| (order, spike))) {
        let samples = Vec::from_iter(
            (0..200).map(|row| level(row) + noise[row] - if row == spike { 400.0 } else { 0.0 }),
        );
        let fitted = gated(
            "rts:gate=1e-6",
            &format!("polynomial:order={order},Q=1e-12,R=1")
                .parse()
                .unwrap(),
            &samples,
        )
        .0;
        assert!(
            (105..200)
                .chain([spike])
                .all(|row| (fitted[row] - level(row)).abs() < 3.0),
            "order {order}, row {spike}"
        );
    }
}

#[test]
fn neither_a_peak_nor_a_burst_of_noise_is_an_outlier() {
    let (model, noise) = (
        "polynomial:order=1,Q=0.05,R=1".parse().unwrap(),
        gaussian(&mut seeded(6), 600, 1),
    );
    let peak = |row: usize| 80.0 * (-((row % 100) as f64 - 50.0).powi(2) / 18.0).exp();
    let loudness = |row: usize| 1.0 + 5.0 * (-(row as f64 - 300.0).powi(2) / 4000.0).exp();
    for samples in [
        Vec::from_iter((0..600).map(|row| peak(row) + noise[row])),
        (0..600).map(|row| loudness(row) * noise[row]).collect(),
    ] {
        assert_eq!(gated("rts:gate=1e-6", &model, &samples).1[0], [0; 0]);
    }
}

#[test]
fn guarded_has_the_best_of_both_on_the_engine() {
    let (engine, filter): (Model, Model) = ("f404".parse().unwrap(), "f404:P0=1".parse().unwrap());
    let plant = Plant::new().fault(150..=200, &"f404:delta=0.1".parse().unwrap());
    let (spans, mut squares, mut restarts) = ([80..150, 150..201, 211..260], [[0.0; 3]; 3], [0; 3]);
    for seed in 0..150 {
        let (mut samples, mut truth) = (vec![0.0; 600], vec![0.0; 900]);
        let chunk = Chunk::empty()
            .with_output(Port::OUTPUT, &mut samples)
            .with_output(Port::TRUTH, &mut truth);
        plant
            .clone()
            .seed(seed)
            .design(&engine)
            .unwrap()
            .stage()
            .process(chunk)
            .unwrap();
        for (estimator, squares) in ["kalman", "mvf:horizon=10", "guarded:horizon=10"]
            .iter()
            .zip(&mut squares)
        {
            let (states, restarted) = watch(estimator, &filter, &samples, "restart");
            for (at, span) in spans.iter().enumerate() {
                squares[at] += span
                    .clone()
                    .map(|k| (states[3 * k + 1] - truth[3 * k + 1]).powi(2))
                    .sum::<f64>();
                restarts[at] += restarted
                    .iter()
                    .filter(|&&row| span.contains(&(row as usize)))
                    .count();
            }
        }
    }
    let [kalman, mvf, guarded] = squares.map(|squares| squares.map(f64::sqrt));
    let ratios = [
        guarded[0] / kalman[0],
        guarded[1] / mvf[1],
        guarded[2] / mvf[2],
    ];
    println!("guarded against the better one: {ratios:?}, with restarts {restarts:?}");
    assert!(
        ratios[0] < 1.02
            && ratios[1] < 1.1
            && ratios[2] < 1.1
            && restarts[0] < 10
            && restarts[1] > 150
    );
}

#[test]
fn guarded_forgets_any_sample() {
    let model: Model = "polynomial:order=1,Q=1e-4,R=1".parse().unwrap();
    let mut samples = vec![2.0; 100];
    samples[50] = 1e308;
    let rows = run(
        "guarded:horizon=8",
        &model,
        &Streams::from([(Port::INPUT, samples)]),
    );
    assert_close(
        &rows[Port::OUTPUT][116..118],
        &[2.0, 0.0],
        1e-12,
        "after the window",
    );
}

#[test]
fn bad_settings_are_refused() {
    for (estimator, model, words) in [
        ("kalman:gate=3", "f404", "a chance between 0 and 1"),
        ("kalman:patience=3", "f404", "needs a gate"),
        (
            "mvf:horizon=5,gate=0.01,patience=3",
            "f404",
            "patience must be from 1 to 2",
        ),
        ("mvf:horizon=3,gate=0.01", "f404", "needs a horizon above"),
        (
            "ufir:horizon=5,gate=0.01",
            "A=1,C=1",
            "Q and R must be in the model for gate",
        ),
        (
            "guarded:horizon=10,significance=0",
            "f404",
            "significance must be",
        ),
        ("guarded:horizon=10,lag=1", "f404", "unknown key"),
    ] {
        let message = refusal(estimator, model);
        assert!(message.contains(words), "{estimator}: {message}");
    }
}
