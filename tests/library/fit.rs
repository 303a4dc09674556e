//! Maximum likelihood, and the choice of a horizon.

use rand::Rng;
use recede::nalgebra::{DMatrix, DVector};
use recede::{Estimator, Fit, Fitted, Kalman, Model, Mvf, Port, Record, Structure, Trend, horizon};

use crate::support::{assert_close, gaussian, random_model, seeded, simulate};

fn model(text: &str) -> Model {
    text.parse().unwrap()
}

fn nile() -> Vec<f64> {
    let flow = |line: &str| line.split(',').nth(1).unwrap().trim().parse().unwrap();
    include_str!("../../data/nile.csv")
        .lines()
        .skip(1)
        .map(flow)
        .collect()
}

fn fit(text: &str, samples: &[f64]) -> Fitted {
    Fit::new().run(&model(text), Record::new(samples)).unwrap()
}

fn values(fitted: &Fitted) -> Vec<f64> {
    fitted
        .parameters
        .iter()
        .map(|parameter| parameter.value)
        .collect()
}

/// The expected values are those of statsmodels.
#[test]
fn the_nile_gives_the_known_values_at_any_scale_and_offset() {
    for (scale, offset) in [(1.0, 0.0), (1e-12, 0.0), (1e-5, 1e7), (1e12, -1e15)] {
        let samples: Vec<f64> = nile().iter().map(|flow| flow * scale + offset).collect();
        let fitted = fit("A=1,C=1", &samples);
        let unscaled: Vec<f64> = values(&fitted)
            .iter()
            .map(|value| value / scale / scale)
            .collect();
        assert_close(&unscaled, &[1469.2, 15098.5], 1e-4, "Q and R");
        assert!((fitted.log_likelihood + 99.0 * f64::ln(scale) + 632.5456).abs() < 1e-3);
        assert!(fitted.has_converged && fitted.whiteness > 0.05 && fitted.ambiguity.is_none());
    }
}

/// The restricted likelihood of a whole record from its dense covariance, less a constant.
fn dense_likelihood(model: &Model, samples: &[f64]) -> f64 {
    let (n, m, rows) = (
        model.states(),
        model.channels(),
        samples.len() / model.channels(),
    );
    let present: Vec<usize> = (0..samples.len())
        .filter(|&at| !samples[at].is_nan())
        .collect();
    let seen = |at: usize, from: usize| {
        model.observation().row(at % m) * model.transition().pow((at / m - from) as u32)
    };
    let process =
        model.process_gain() * model.process_noise().unwrap() * model.process_gain().transpose();
    let covariance = DMatrix::from_fn(present.len(), present.len(), |i, j| {
        let (a, b) = (present[i], present[j]);
        let driven =
            (1..=(a / m).min(b / m).min(rows)).map(|k| (seen(a, k) * &process).dot(&seen(b, k)));
        driven.sum::<f64>()
            + f64::from(a / m == b / m) * model.measurement_noise().unwrap()[(a % m, b % m)]
    });
    let first = DMatrix::from_fn(present.len(), n, |i, j| seen(present[i], 0)[j]);
    let y = DVector::from_fn(present.len(), |i, _| samples[present[i]]);
    let weight = covariance.clone().try_inverse().unwrap();
    let information = first.transpose() * &weight * &first;
    let rest =
        &y - &first * information.clone().try_inverse().unwrap() * first.transpose() * &weight * &y;
    -0.5 * (covariance.determinant().ln()
        + information.determinant().ln()
        + rest.dot(&(weight * &rest)))
}

#[test]
fn the_fit_is_a_maximum_of_the_exact_likelihood_with_gaps_and_correlated_channels() {
    let plant = model(
        "A=[[1,1,0],[0,1,0],[0,0,0.5]],C=[[1,0,0],[1,0,1]],G=[0,1,1],Q=1,R=[[2,0.8],[0.8,1]]",
    );
    let mut samples = simulate(&plant, 25, 1.0, &mut seeded(1))
        .inputs
        .remove(Port::INPUT)
        .unwrap();
    [1, 2, 14, 15, 30]
        .iter()
        .for_each(|&at| samples[at] = f64::NAN);
    let best = Fit::new()
        .structure(Structure::Full)
        .run(&plant, Record::new(&samples))
        .unwrap()
        .model;
    let (q, r) = (
        best.process_noise().unwrap(),
        best.measurement_noise().unwrap(),
    );
    let summit = dense_likelihood(&best, &samples);
    for factor in [0.99, 1.01] {
        let moved_r = |place: [usize; 2]| {
            r.map_with_location(|i, j, x| {
                if [i.min(j), i.max(j)] == place {
                    x * factor
                } else {
                    x
                }
            })
        };
        let trials = [
            (q * factor, r.clone()),
            (q.clone(), moved_r([0, 0])),
            (q.clone(), moved_r([0, 1])),
            (q.clone(), moved_r([1, 1])),
        ];
        for (q, r) in trials {
            let trial = best
                .to_builder()
                .process_noise(q)
                .measurement_noise(r)
                .build()
                .unwrap();
            assert!(dense_likelihood(&trial, &samples) < summit);
        }
    }
}

#[test]
fn the_truth_is_within_the_standard_errors() {
    for (text, truth) in [
        (
            "A=[[1,0.005],[0,1]],G=[0,1],C=[1,0],Q=0.25,R=0.73",
            &[0.25, 0.73][..],
        ),
        (
            "A=[[0.5,1],[0,0]],B=[1,3],C=[[1,0],[0,1]],G=[0,1],Q=2,R=[1e-3,5]",
            &[2.0, 1e-3, 5.0],
        ),
        (
            "A=[[1,0,0],[0,0.8,0.6],[0,-0.6,0.8]],C=[1,1,0],Q=[1e-4,0.1,0.1],R=1",
            &[1e-4, 0.1, 1.0],
        ),
    ] {
        let inputs = simulate(&model(text), 5000, 1.0, &mut seeded(2)).inputs;
        let controls = inputs.get(Port::CONTROL).cloned().unwrap_or_default();
        let fitted = Fit::new()
            .run(
                &model(text),
                Record::new(&inputs[Port::INPUT]).with_control(&controls),
            )
            .unwrap();
        assert_eq!(fitted.parameters.len(), truth.len());
        for (found, truth) in fitted.parameters.iter().zip(truth) {
            assert!(
                (found.value - truth).abs() < 3.0 * found.standard_error,
                "{text}: {found:?}"
            );
        }
        assert!(fitted.whiteness > 0.01 && fitted.size.iter().all(|size| (size - 1.0).abs() < 0.1));
    }
}

#[test]
fn a_wrong_model_shows_in_the_innovations() {
    let noise = gaussian(&mut seeded(3), 2000, 1);
    let humming: Vec<f64> = (0..2000)
        .map(|k| noise[k] + (2.0 * k as f64).sin())
        .collect();
    assert!(fit("A=1,C=1", &humming).whiteness < 1e-6);
    let swelling: Vec<f64> = (0..2000)
        .map(|k| noise[k] * if k < 1000 { 1.0 } else { 3.0 })
        .collect();
    assert_close(&fit("A=1,C=1", &swelling).size, &[0.2, 1.8], 0.03, "halves");
}

#[test]
fn what_cannot_be_learned_is_said() {
    assert!(
        fit("A=1,C=1,D=[1,2]", &nile())
            .ambiguity
            .unwrap()
            .ends_with("Q, R0 + 4 R1")
    );
    assert_eq!(
        fit("A=1,C=1", &[1.0, -1.0].repeat(50)).parameters[0].value,
        0.0
    );
    let ramp: Vec<f64> = (0..50).map(f64::from).collect();
    for (samples, words) in [
        (&[3.0; 50][..], "never change"),
        (&[1.0, 2.0, f64::NAN], "needs 5 samples"),
        (&ramp, "fits exactly"),
    ] {
        let message = Fit::new()
            .run(&model("polynomial:order=1"), Record::new(samples))
            .unwrap_err()
            .to_string();
        assert!(message.contains(words), "{message}");
    }
}

#[test]
fn the_horizon_within_a_margin_is_the_shortest_that_is() {
    for seed in 0..12 {
        let (plant, lag) = (random_model(&mut seeded(seed)), seed as isize % 4 - 1);
        let kalman = Kalman::new()
            .lag(lag)
            .design(&plant)
            .unwrap()
            .covariance()
            .unwrap()
            .diagonal();
        let is_within = |horizon: usize| {
            let design = Mvf::new(horizon).lag(lag).design(&plant);
            design.is_ok_and(|design| design.covariance().unwrap().diagonal() <= &kalman * 1.01)
        };
        let found = horizon::within_margin(&plant, lag, 0.01).unwrap();
        assert!(is_within(found) && !is_within(found - 1), "seed {seed}");
    }
    assert!(horizon::within_margin(&model("A=1,C=1,Q=0,R=1"), 0, 0.05).is_err());
}

#[test]
fn the_best_horizon_for_a_record_is_near_the_theory() {
    // The mean of N samples of a random walk predicts with variance R + R / N + Q N / 3, nearly.
    let walk = model("A=1,C=1,Q=3e-3,R=1");
    let samples = simulate(&walk, 20_000, 1.0, &mut seeded(4))
        .inputs
        .remove(Port::INPUT)
        .unwrap();
    assert!((22..46).contains(&horizon::best_for_ufir(&walk, Record::new(&samples)).unwrap()));
    let frozen = model("A=1,C=1,Q=0,R=1");
    assert!((22..46).contains(&horizon::best_for_mvf(&frozen, Record::new(&samples)).unwrap()));

    let resolved = |text: &str| {
        text.parse::<Estimator>()
            .unwrap()
            .resolve(&walk, None)
            .unwrap()
            .to_string()
    };
    let whole = horizon::within_margin(&walk, 0, 0.05).unwrap();
    assert_eq!(
        resolved("fms:primary=auto,auxiliary=auto"),
        format!("fms:auxiliary=1,primary={}", whole - 1)
    );
    assert_eq!(
        resolved("fms:primary=10,auxiliary=auto"),
        format!("fms:auxiliary={},primary=10", whole - 10)
    );
}

#[test]
fn a_trend_has_the_order_of_its_plant_and_bridges_gaps() {
    for order in 0..3 {
        let plant = model(&format!("polynomial:order={order},Q=0.01,R=1"))
            .discretize()
            .unwrap();
        let mut samples = simulate(&plant, 1000, 1.0, &mut seeded(5))
            .inputs
            .remove(Port::INPUT)
            .unwrap();
        samples[500..600].fill(f64::NAN);
        let trend = Trend::of(Record::new(&samples), 1.0).unwrap();
        assert!(
            trend.order == order && trend.lag > 100 && (trend.measurement_noise - 1.0).abs() < 0.2,
            "{trend:?}"
        );
    }
}

#[test]
fn a_full_fit_is_no_worse_than_a_diagonal_one_at_any_scale() {
    let plant =
        model("A=[[1,0],[0,1]],C=[[1,0],[0,1]],Q=[[0.1,0.05],[0.05,0.1]],R=[[1,-0.5],[-0.5,1]]");
    let samples = simulate(&plant, 500, 1.0, &mut seeded(6))
        .inputs
        .remove(Port::INPUT)
        .unwrap();
    let likelihood = |text: &str, structure, samples: &[f64]| {
        Fit::new()
            .structure(structure)
            .run(&model(text), Record::new(samples))
            .unwrap()
            .log_likelihood
    };
    let scaled: Vec<f64> = samples
        .chunks(2)
        .flat_map(|y| [y[0] * 1e-8, y[1] * 1e8])
        .collect();
    let [plain, scaled] = [&samples, &scaled]
        .map(|samples| likelihood("polynomial:order=0,axes=2", Structure::Full, samples));
    assert!((plain - scaled).abs() < 1e-3, "{plain} against {scaled}");

    let nearly_singular = "A=[[1,1,0.5],[0,1,1],[0,0,1]],C=[1,0,0]";
    let [diagonal, full] = [Structure::Diagonal, Structure::Full]
        .map(|structure| likelihood(nearly_singular, structure, &nile()));
    assert!(full >= diagonal - 1e-6);
}

#[test]
fn the_trend_of_a_long_uneven_record_is_that_of_a_whole_fit() {
    let (mut rng, rows) = (seeded(4), 3000);
    let times =
        Vec::from_iter((0..rows).map(|row| 0.02 * (row as f64 + rng.random_range(-0.3..0.3))));
    for order in 0..=2 {
        // A walk that is summed `order` times, in noise, with a tenth missing.
        let (draws, mut state) = (gaussian(&mut rng, rows, 2), [0.0; 3]);
        let samples = Vec::from_iter((0..rows).map(|row| {
            state[order] += 0.05_f64.powi(order as i32 + 1) * draws[(row, 0)];
            (0..order).for_each(|i| state[i] += state[i + 1]);
            if row % 10 == 3 {
                f64::NAN
            } else {
                50.0 + state[0] + draws[(row, 1)]
            }
        }));
        let record = Record::new(&samples).with_time(&times);
        let trend = Trend::of(record, 0.02).unwrap();
        let whole = Fit::new()
            .run(
                &Model::polynomial(trend.order).step(0.02).build().unwrap(),
                record,
            )
            .unwrap();
        assert_eq!(trend.order, order);
        for (have, want) in [trend.process_noise, trend.measurement_noise]
            .iter()
            .zip(&whole.parameters)
        {
            assert!(
                (have / want.value - 1.0).abs() < 1e-3,
                "order {order}: {have} and {want:?}"
            );
        }
    }
    let ramp = Vec::from_iter((0..3000).map(f64::from));
    let refusal = Trend::of(Record::new(&ramp), 1.0).unwrap_err();
    assert!(refusal.to_string().contains("fits exactly"), "{refusal}");
}
