//! Error metrics and consistency measures.

use recede::metric::chi_square_bounds;
use recede::{Blueprint, Model, Port};

use crate::support::{Streams, assert_close, drive, gaussian, random_model, run, seeded, simulate};

fn measure(metric: &str, model: Option<&Model>, inputs: &Streams) -> Streams {
    drive(
        &mut metric
            .parse::<Blueprint>()
            .unwrap()
            .design(model.unwrap_or(&"A=1,C=1".parse().unwrap()))
            .unwrap()
            .stage(),
        inputs,
        || 50,
    )
}

#[test]
fn averages_are_those_of_the_errors_that_are_there() {
    let [mut estimates, truth] =
        [1, 2].map(|seed| Vec::from(gaussian(&mut seeded(seed), 2, 60).data));
    estimates[20..36]
        .iter_mut()
        .step_by(2)
        .for_each(|value| *value = f64::NAN);
    estimates[51] = 1e100;
    let inputs = Streams::from([
        (Port::INPUT, estimates.clone()),
        (Port::TRUTH, truth.clone()),
    ]);
    for (keys, window) in [("", 60), (",window=7", 7)] {
        for kind in ["bias", "mse", "rmse", "peak"] {
            let want = |at: usize| {
                let errors = (0..=at)
                    .rev()
                    .step_by(2)
                    .take(window)
                    .map(|at| estimates[at] - truth[at]);
                let errors: Vec<f64> = errors.filter(|error| !error.is_nan()).collect();
                let mean = |power| {
                    errors.iter().map(|error| error.powi(power)).sum::<f64>() / errors.len() as f64
                };
                match kind {
                    "bias" => mean(1),
                    "mse" => mean(2),
                    "rmse" => mean(2).sqrt(),
                    _ => errors
                        .iter()
                        .fold(f64::NAN, |most, error| most.max(error.abs())),
                }
            };
            let rows = measure(&format!("{kind}:width=2{keys}"), None, &inputs);
            assert_close(
                &rows[Port::OUTPUT],
                &Vec::from_iter((0..120).map(want)),
                1e-13,
                kind,
            );
        }
    }
}

/// The expected values are SciPy's.
#[test]
fn chi_square_bounds_are_those_of_the_tables() {
    for (freedom, confidence, want) in [
        (1.0, 0.95, [9.82069117e-04, 5.02388619e+00]),
        (3.0, 0.999, [1.52789672e-02, 1.77299962e+01]),
        (1999.0, 0.95, [1.87697703e+03, 2.12481131e+03]),
        (2000.0, 0.95, [1.87794604e+03, 2.12584230e+03]),
        (1000000.0, 0.99, [9.96360984e+05, 1.00364653e+06]),
    ] {
        let have = chi_square_bounds(freedom, confidence);
        assert_close(
            &[have[0] / want[0], have[1] / want[1]],
            &[1.0; 2],
            1e-6,
            "bounds",
        );
    }
}

#[test]
fn a_right_model_is_consistent_and_a_wrong_one_is_not() {
    for seed in 0..6 {
        let model = random_model(&mut seeded(seed));
        let mut record = simulate(&model, 3000, 1.0, &mut seeded(seed));
        record
            .inputs
            .get_mut(Port::INPUT)
            .unwrap()
            .iter_mut()
            .step_by(97)
            .for_each(|y| *y = f64::NAN);
        for estimator in ["kalman", "mvf:horizon=12,lag=3", "ufir:horizon=12"] {
            let mut rows = run(estimator, &model, &record.inputs);
            let mut take = |port| rows.remove(port).unwrap();
            let inputs = [
                (Port::INPUT, take(Port::OUTPUT)),
                (Port::COVARIANCE, take(Port::COVARIANCE)),
                (Port::TRUTH, record.states.clone()),
            ];
            let nees = measure(
                &format!("nees:window=1,width={}", model.states()),
                None,
                &inputs.into(),
            );
            let pairs = nees[Port::OUTPUT].iter().zip(nees[Port::BOUNDS].chunks(2));
            let inside = pairs
                .filter(|(nees, bounds)| (bounds[0]..bounds[1]).contains(nees))
                .count();
            assert!(
                (2760..2920).contains(&inside),
                "{estimator}, seed {seed}: {inside}"
            );
        }
        let overrated = model
            .to_builder()
            .measurement_noise(model.measurement_noise().unwrap() * 0.3)
            .build()
            .unwrap();
        for (believed, is_right) in [(&model, true), (&overrated, false)] {
            let rows = run("kalman:lag=-1", believed, &record.inputs);
            let inputs = [
                (Port::INPUT, rows[Port::RESIDUAL].clone()),
                (Port::COVARIANCE, rows[Port::COVARIANCE].clone()),
            ];
            let nis = measure("nis:confidence=0.999", Some(believed), &inputs.into());
            assert_eq!(
                (nis[Port::BOUNDS][5998]..nis[Port::BOUNDS][5999])
                    .contains(&nis[Port::OUTPUT][2999]),
                is_right,
                "seed {seed}"
            );
        }
    }
}
