//! The cases in which other estimation libraries are reported to go wrong.

use recede::{Chunk, Model, Port};

use crate::support::{Streams, assert_close, gaussian, run, seeded, simulate, stage_of};

const EXACT: [&str; 6] = [
    "mvf:horizon=9,lag=2",
    "fms:primary=5,auxiliary=4",
    "ufir:horizon=9",
    "kalman",
    "kalman:lag=3",
    "rts",
];

fn model(text: &str) -> Model {
    text.parse().unwrap()
}

fn measured(samples: &[f64]) -> Streams {
    Streams::from([(Port::INPUT, samples.to_vec())])
}

#[test]
fn a_channel_that_is_missing_for_good_is_as_if_the_model_had_none() {
    let both = model("A=[[1,0.1],[0,0.9]],C=[[1,1],[1,0]],G=[0,1],Q=0.2,R=[[2,0.7],[0.7,1]]");
    let alone = model("A=[[1,0.1],[0,0.9]],C=[1,0],G=[0,1],Q=0.2,R=1");
    let samples = simulate(&alone, 300, 1.0, &mut seeded(1)).inputs;
    let padded = measured(&Vec::from_iter(
        samples[Port::INPUT].iter().flat_map(|&y| [f64::NAN, y]),
    ));
    for estimator in EXACT.into_iter().chain([
        "guarded:horizon=9",
        "kalman:gate=0.05",
        "ssrls:forgetting=0.9",
        "ssnlms:mu=0.3,shape=1",
    ]) {
        let (have, want) = (
            run(estimator, &both, &padded),
            run(estimator, &alone, &samples),
        );
        for port in [Port::OUTPUT, Port::SD] {
            assert_close(&have[port], &want[port], 1e-9, estimator);
        }
    }
    let learned = &run("residuals:horizon=300,window=20", &both, &padded)[Port::OUTPUT][897..];
    assert!(
        learned[1] == 2.0 && (learned[2] - 1.0).abs() < 0.3,
        "{learned:?}"
    );
}

#[test]
fn noise_is_learned_with_a_fifth_of_the_samples_missing() {
    let plant = model("A=[[1,1],[0,1]],G=[0,1],C=[1,0],Q=0.01,R=2");
    let (mut inputs, chance) = (
        simulate(&plant, 20_000, 1.0, &mut seeded(2)).inputs,
        gaussian(&mut seeded(3), 20_000, 1),
    );
    let samples = inputs.get_mut(Port::INPUT).unwrap().iter_mut().zip(&chance);
    samples
        .filter(|(_, chance)| **chance > 0.84)
        .for_each(|(y, _)| *y = f64::NAN);
    let learned =
        &run("residuals:horizon=20000,window=40", &plant, &inputs)[Port::OUTPUT][39_998..];
    assert!(
        (learned[0] / 0.01 - 1.0).abs() < 0.1 && (learned[1] / 2.0 - 1.0).abs() < 0.04,
        "{learned:?}"
    );
}

#[test]
fn as_many_samples_as_states_give_the_curve_through_them() {
    // 1 + 2 t + 3 t²
    let parabola = model("polynomial:order=2,Q=0,R=1");
    for estimator in EXACT.into_iter().chain(["guarded:horizon=9"]) {
        let rows = run(estimator, &parabola, &measured(&[1.0, 6.0, 17.0]));
        assert_close(
            &rows[Port::OUTPUT][6..],
            &[17.0, 14.0, 6.0],
            1e-12,
            estimator,
        );
        assert_close(
            &rows[Port::SD][6..],
            &[1.0, 6.5_f64.sqrt(), 6.0_f64.sqrt()],
            1e-12,
            estimator,
        );
    }
}

#[test]
fn a_residual_of_a_trillion_is_weighed_like_any_other() {
    // With Q = R = 1 the gain settles to the inverse of the golden ratio.
    let (gain, mut samples) = ((5.0_f64.sqrt() - 1.0) / 2.0, [0.0; 160]);
    samples[50] = 1e12;
    let rows = run("kalman", &model("A=1,C=1,Q=1,R=1"), &measured(&samples));
    let want: Vec<f64> = (0..110)
        .map(|age| 1e12 * gain * (1.0 - gain).powi(age))
        .collect();
    assert_close(&rows[Port::OUTPUT][50..], &want, 1e-12, "states");
    assert_close(
        &rows[Port::SD][50..],
        &[gain.sqrt(); 110],
        1e-14,
        "deviations",
    );
}

#[test]
fn states_of_very_different_sizes_are_only_a_change_of_units() {
    let plain = model("A=[[1,0.5],[-0.2,0.8]],C=[1,1],Q=[0.1,0.3],R=1");
    let scaled = model("A=[[1,0.5e-8],[-0.2e8,0.8]],C=[1e4,1e-4],Q=[0.1e-8,0.3e8],R=1");
    let mut inputs = simulate(&plain, 100, 1.0, &mut seeded(4)).inputs;
    inputs.get_mut(Port::INPUT).unwrap()[40..43].fill(f64::NAN);
    for estimator in EXACT.into_iter().chain(["guarded:horizon=9"]) {
        let (have, want) = (
            run(estimator, &scaled, &inputs),
            run(estimator, &plain, &inputs),
        );
        for port in [Port::OUTPUT, Port::SD] {
            let unscaled: Vec<f64> = have[port]
                .chunks(2)
                .flat_map(|x| [x[0] * 1e4, x[1] * 1e-4])
                .collect();
            assert_close(&unscaled, &want[port], 1e-10, estimator);
        }
    }
}

#[test]
fn ten_million_steps_in_single_precision_leave_the_covariance_right() {
    // Kalata's closed form for this model, at a tracking index of 0.001.
    let index: f64 = 1e-3;
    let r = (4.0 + index - (8.0 * index + index * index).sqrt()) / 4.0;
    let (alpha, beta) = (1.0 - r * r, 2.0 * (1.0 - r) * (1.0 - r));
    let want = [
        alpha,
        beta,
        beta,
        beta * (2.0 * alpha - beta) / (2.0 * (1.0 - alpha)),
    ];

    let mut filter = stage_of::<f32>(
        "kalman",
        &model("A=[[1,1],[0,1]],G=[0.5,1],C=[1,0],Q=1e-6,R=1"),
    );
    let samples: Vec<f32> = gaussian(&mut seeded(5), 10_000, 1)
        .iter()
        .map(|&y| y as f32)
        .collect();
    let mut covariances = vec![0.0; 40_000];
    for round in 0..1000 {
        let chunk = Chunk::empty().with_input(Port::INPUT, &samples);
        filter
            .process(if round < 999 {
                chunk
            } else {
                chunk.with_output(Port::COVARIANCE, &mut covariances)
            })
            .unwrap();
    }
    let ratios: Vec<f64> = covariances[39_996..]
        .iter()
        .zip(want)
        .map(|(&have, want)| f64::from(have) / want)
        .collect();
    assert_close(&ratios, &[1.0; 4], 1e-7, "covariance");
}

#[test]
fn a_fixed_lag_smoother_takes_no_more_memory_as_it_runs() {
    let mut smoother = stage_of::<f64>("kalman:lag=500", &model("polynomial:order=1,Q=1e-4,R=1"));
    let (samples, mut states) = (vec![3.0; 1000], vec![0.0; 2000]);
    let used = allocation_counter::measure(|| {
        for _ in 0..200 {
            smoother.process(Chunk::new(&samples, &mut states)).unwrap();
        }
    });
    assert_eq!(used.bytes_total, 0);
    assert_close(&states[1998..], &[3.0, 0.0], 1e-12, "last row");
}

#[test]
fn a_gap_across_which_an_unstable_model_loses_its_digits_is_reported() {
    // 1.1 to the power 194 is just over 1e8.
    let model: Model = "A=[[1.1,1],[0,0.9]],C=[1,0],Q=0.1,R=1".parse().unwrap();
    for estimator in ["kalman", "kalman:lag=3", "rts"] {
        for (gap, want) in [(2000..2192, None), (2000..2193, Some(2193)), (0..900, None)] {
            let (mut samples, mut events) = (vec![1.0_f64; 3000], Vec::new());
            samples[gap].fill(f64::NAN);
            let chunk = Chunk::empty().with_input(Port::INPUT, &samples);
            let mut stage = stage_of(estimator, &model);
            stage.process(chunk.with_events(&mut events)).unwrap();
            let rows = events.iter().map(|event| event.row);
            assert!(rows.eq(want), "{estimator}: {events:?}");
        }
    }
}
