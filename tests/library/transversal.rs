//! Transversal LMS, NLMS and RLS.

use recede::nalgebra::{DMatrix, DVector};
use recede::num_complex::Complex64;
use recede::{Chunk, Estimator, Model, Port};

use crate::support::{Streams, assert_close, drive, gaussian, run, seeded};

fn filter(estimator: &str, desired: &[f64], reference: &[f64]) -> Streams {
    let design = estimator
        .parse::<Estimator>()
        .unwrap()
        .design_alone()
        .unwrap();
    let inputs = Streams::from([
        (Port::INPUT, desired.to_vec()),
        (Port::REFERENCE, reference.to_vec()),
    ]);
    drive(&mut design.stage(), &inputs, || 1000)
}

fn noise(seed: u64, length: usize) -> Vec<f64> {
    gaussian(&mut seeded(seed), length, 1).data.into()
}

#[test]
fn a_retuning_keeps_the_weights() {
    // With a reference of 1, each step moves the one weight by this share of the error.
    for (estimator, change, share) in [
        ("lms:taps=1,mu=0.5", "mu=0.25", 0.25),
        ("nlms:taps=1,mu=0.5,gamma=0", "mu=1", 1.0),
        ("rls:taps=1,forgetting=1,delta=1", "forgetting=0.5", 0.5),
    ] {
        let design = estimator
            .parse::<Estimator>()
            .unwrap()
            .design_alone()
            .unwrap();
        let (mut stage, mut weights) = (design.stage(), [0.0; 2]);
        for (sample, weight) in [8.0, 12.0].iter().zip(weights.chunks_mut(1)) {
            stage
                .process(Chunk::new(&[*sample], weight).with_input(Port::REFERENCE, &[1.0]))
                .unwrap();
            stage.retune(&change.parse().unwrap()).unwrap();
        }
        assert_close(&weights, &[4.0, 4.0 + share * 8.0], 1e-12, estimator);
        assert!(stage.retune(&"taps=2".parse().unwrap()).is_err());
    }
}

/// The reference `age` rows before `row`.
fn past<T: Copy + Default>(reference: &[T], row: usize, age: usize) -> T {
    row.checked_sub(age)
        .map_or(T::default(), |row| reference[row])
}

#[test]
fn the_state_space_filters_reduce_to_them() {
    let (desired, reference) = (noise(1, 300), noise(2, 300));
    let taps = (0..900)
        .map(|at| past(&reference, at / 3, at % 3))
        .collect();
    let inputs = Streams::from([(Port::INPUT, desired.clone()), (Port::OBSERVATION, taps)]);
    let weights: Model = "A=[[1,0,0],[0,1,0],[0,0,1]],C=[1,0,0]".parse().unwrap();
    for keys in [
        "lms:mu=0.05",
        "nlms:mu=0.7,gamma=0.1",
        "rls:forgetting=0.95,delta=0.1",
    ] {
        let general = run(&format!("ss{keys},varying=true"), &weights, &inputs);
        let special = filter(&format!("{keys},taps=3"), &desired, &reference);
        assert_close(&special[Port::OUTPUT], &general[Port::OUTPUT], 1e-12, keys);
    }
}

#[test]
fn complex_filters_follow_the_textbook_recursions() {
    let (desired, reference) = (noise(3, 400), noise(4, 400));
    let complex = |parts: &[f64]| -> Vec<Complex64> {
        parts
            .chunks(2)
            .map(|z| Complex64::new(z[0], z[1]))
            .collect()
    };
    let (d, u) = (complex(&desired), complex(&reference));
    let kinds = [
        "lms:mu=0.01",
        "nlms:mu=0.7,gamma=0.1",
        "rls:forgetting=0.95,delta=0.1",
    ];
    // These lengths reach the unrolled kernels, and every width of band.
    for (keys, length) in [3, 4, 8, 23]
        .into_iter()
        .flat_map(|length| kinds.map(|keys| (keys, length)))
    {
        let (mut w, mut p) = (
            DVector::<Complex64>::zeros(length),
            DMatrix::<Complex64>::identity(length, length).scale(10.0),
        );
        let (mut weights, mut errors) = (vec![], vec![]);
        for (row, wanted) in d.iter().enumerate() {
            let taps = DVector::from_fn(length, |age, _| past(&u, row, age));
            let error = wanted - w.dot(&taps);
            let gain = match &keys[..3] {
                "lms" => taps.conjugate().scale(0.01),
                "nlm" => taps.conjugate().scale(0.7 / (0.1 + taps.norm_squared())),
                _ => &p * taps.conjugate() / (0.95 + taps.dot(&(&p * taps.conjugate()))),
            };
            p = (&p - &gain * taps.transpose() * &p).unscale(0.95);
            w += gain * error;
            weights.extend(w.iter().flat_map(|z| [z.re, z.im]));
            errors.extend([error.re, error.im]);
        }
        let rows = filter(
            &format!("{keys},taps={length},complex=true"),
            &desired,
            &reference,
        );
        assert_close(&rows[Port::OUTPUT], &weights, 1e-9, keys);
        assert_close(&rows[Port::RESIDUAL], &errors, 1e-9, keys);
    }
}

#[test]
fn rls_tracks_again_after_a_million_rows_of_silence_or_one_tone_or_a_fade() {
    let quiets: [fn(usize) -> f64; 3] = [
        |_| 0.0,
        |row| (0.3 * row as f64).sin(),
        |row| 0.9_f64.powi(row as i32),
    ];
    for quiet in quiets {
        let middle = (0..1_000_000).map(quiet);
        let reference: Vec<f64> = noise(5, 500)
            .into_iter()
            .chain(middle)
            .chain(noise(6, 10_000))
            .collect();
        let plant = |row: usize| {
            if row < 1_000_500 {
                [1.0, 0.5, 0.0, -1.0]
            } else {
                [-2.0, 0.0, 3.0, 1.0]
            }
        };
        let response = |row: usize| {
            (0..4)
                .map(|age| plant(row)[age] * past(&reference, row, age))
                .sum()
        };
        let desired: Vec<f64> = (0..reference.len()).map(response).collect();
        let weights = &filter("rls:taps=4,forgetting=0.998", &desired, &reference)[Port::OUTPUT];
        assert!(weights.iter().all(|weight| weight.is_finite()));
        assert_close(
            &weights[weights.len() - 4..],
            &plant(usize::MAX),
            1e-6,
            "weights",
        );
    }
}

#[test]
fn weights_hold_through_missing_samples() {
    let rows = filter(
        "lms:taps=2,mu=0.5",
        &[2.0, f64::NAN, 4.0, 4.0, 3.0],
        &[1.0, 1.0, f64::NAN, 1.0, 1.0],
    );
    assert_eq!(
        rows[Port::OUTPUT],
        [1.0, 0.0, 1.0, 0.0, 1.0, 0.0, 1.0, 0.0, 2.0, 1.0]
    );
    assert_close(
        &rows[Port::RESIDUAL],
        &[2.0, f64::NAN, f64::NAN, f64::NAN, 2.0],
        0.0,
        "errors",
    );
}

#[test]
fn lms_that_runs_away_says_so() {
    let design = "lms:taps=8,mu=1,predict=1"
        .parse::<Estimator>()
        .unwrap()
        .design_alone()
        .unwrap();
    let outcome = design
        .stage()
        .process(Chunk::empty().with_input(Port::INPUT, &noise(7, 500)));
    assert!(outcome.unwrap_err().to_string().contains("diverged"));
}

#[test]
fn rls_recovers_from_one_enormous_reference_sample() {
    let mut reference = noise(8, 30_000);
    let desired: Vec<f64> = (0..30_000)
        .map(|row| reference[row] - 0.3 * past(&reference, row, 2))
        .collect();
    reference[100] = 1e20;
    let weights = &filter("rls:taps=3,forgetting=0.99", &desired, &reference)[Port::OUTPUT];
    assert!(weights.iter().all(|weight| weight.abs() < 10.0));
    assert_close(
        &weights[weights.len() - 3..],
        &[1.0, 0.0, -0.3],
        1e-6,
        "weights",
    );
}
