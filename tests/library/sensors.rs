//! Angles, held values, totals, matrices that come with each row, and estimates where there is no row.

use recede::{Estimator, Fit, Model, Port, Record};

use crate::support::{assert_close, gaussian, refusal, seeded, simulate, stage_of};

const ESTIMATORS: [&str; 4] = [
    "rts:",
    "kalman:",
    "mvf:horizon=41,lag=20,",
    "fms:primary=30,auxiliary=11,lag=-2,",
];

fn line() -> Model {
    "polynomial:order=1,Q=1e-3,R=1".parse().unwrap()
}

/// The states, frame after frame, of an estimator with some more keys.
fn states(estimator: &str, keys: &str, model: &Model, record: Record<'_>) -> Vec<f64> {
    let text = format!("{estimator}{keys}");
    let estimates = stage_of::<f64>(text.trim_end_matches([',', ':']), model)
        .estimate_only(record, &[Port::OUTPUT]);
    estimates.unwrap().states().unwrap().transpose().data.into()
}

#[test]
fn an_angle_is_estimated_unwrapped_and_written_in_its_own_range() {
    let noise = gaussian(&mut seeded(1), 400, 1);
    // It turns 25 degrees a row, so a gap hides a whole turn, and a spike lies nearly opposite.
    let turning = Vec::from_iter((0..400).map(|row| match row {
        200..215 => f64::NAN,
        _ => 10.0 + 25.0 * row as f64 + noise[row] + if row == 300 { 178.0 } else { 0.0 },
    }));
    for (estimator, start) in ESTIMATORS
        .into_iter()
        .flat_map(|estimator| [(estimator, 0.0), (estimator, -180.0)])
    {
        let wrap = |angle: f64| (angle - start).rem_euclid(360.0) + start;
        let readings = Vec::from_iter(turning.iter().map(|&angle| wrap(angle)));
        let mut want = states(estimator, "", &line(), Record::new(&turning));
        want.iter_mut()
            .step_by(2)
            .for_each(|value| *value = wrap(*value));
        assert_close(
            &states(estimator, "wrap=360", &line(), Record::new(&readings))[20..],
            &want[20..],
            1e-8,
            estimator,
        );
    }
}

#[test]
fn a_repeat_or_a_sentinel_is_a_missing_sample() {
    let (nan, mean) = (f64::NAN, "A=1,C=1,Q=1,R=1".parse().unwrap());
    let readings = [1.0, 1.0, 1.0, 2.0, nan, 2.0, -127.0, 2.0, 2.0, 3.0];
    for (keys, want) in [
        (
            "held=true,missing=-127",
            [1.0, nan, nan, 2.0, nan, nan, nan, nan, nan, 3.0],
        ),
        (
            "held=2,missing=[9,-127]",
            [1.0, nan, 1.0, 2.0, nan, 2.0, nan, 2.0, nan, 3.0],
        ),
    ] {
        assert_eq!(
            states("rts:", keys, &mean, Record::new(&readings)),
            states("rts:", "", &mean, Record::new(&want))
        );
    }
}

#[test]
fn a_total_keeps_its_rate_across_a_reset_and_its_value_follows_the_meter() {
    let readings = Vec::from_iter((0..200).map(|row| 3.0 * f64::from(row % 80 + 1)));
    for estimator in ESTIMATORS {
        let want = Vec::from_iter(readings.iter().flat_map(|&reading| [reading, 3.0]));
        assert_close(
            &states(estimator, "counter=true", &line(), Record::new(&readings))[10..],
            &want[10..],
            1e-9,
            estimator,
        );
    }
    let blink = [500.0, 503.0, 506.0, 0.0, 512.0, 515.0];
    let seen = "rts:counter=true"
        .parse::<Estimator>()
        .unwrap()
        .samples_of(&line(), Record::new(&blink));
    assert_close(
        &seen.unwrap(),
        &[500.0, 503.0, 506.0, f64::NAN, 512.0, 515.0],
        0.0,
        "a blink",
    );
    assert_close(
        &states("rts:", "counter=true", &line(), Record::new(&blink))[6..8],
        &[509.0, 3.0],
        1e-9,
        "its row",
    );
}

#[test]
fn matrices_on_ports_do_what_a_schedule_does() {
    let (rows, model): (_, Model) = (2500, "A=[[1,0],[0,1]],C=[1,1],Q=0.01,R=1".parse().unwrap());
    let [samples, weights]: [Vec<f64>; 2] = [(2, rows), (3, 2 * rows)]
        .map(|(seed, count)| gaussian(&mut seeded(seed), count, 1).data.into());
    let deviations = Vec::from_iter((0..rows).map(|row| 0.5 + (row % 7) as f64));
    let transitions =
        Vec::from_iter((0..rows).flat_map(|row| [0.9, 0.1 * (row % 3) as f64, 0.0, 1.0]));
    let record = Record::new(&samples)
        .with_measurement_sd(&deviations)
        .with_observation(&weights)
        .with_transition(&transitions);
    let own = weights.clone();
    let scheduled = model.with_schedule(move |row, mut at| {
        at.measurement_noise[0] = (0.5 + (row % 7) as f64).powi(2);
        at.observation
            .copy_from_slice(&own[2 * (row as usize).min(rows - 1)..][..2]);
        (at.transition[(0, 0)], at.transition[(0, 1)]) = (0.9, 0.1 * (row % 3) as f64);
    });
    for (estimator, gate) in ESTIMATORS
        .into_iter()
        .zip(["", ",gate=1e-30", ",gate=1e-30", ""])
    {
        let have = states(
            estimator,
            &format!("measurement_sd=true,varying=true{gate}"),
            &model,
            record,
        );
        assert_close(
            &have,
            &states(estimator, "", &scheduled, Record::new(&samples)),
            1e-9,
            estimator,
        );
    }
}

#[test]
fn a_missing_deviation_leaves_its_sample_out_and_a_bad_one_is_refused() {
    let mut stage = stage_of::<f64>(
        "kalman:measurement_sd=true",
        &"A=1,C=1,Q=0".parse().unwrap(),
    );
    let estimates = stage
        .estimate(Record::new(&[1.0, 50.0, 6.0]).with_measurement_sd(&[1.0, f64::NAN, 2.0]))
        .unwrap();
    assert_close(
        estimates.states().unwrap().as_slice(),
        &[1.0, 1.0, 2.0],
        1e-12,
        "weights of 1 and 1/4",
    );
    assert_eq!(
        (estimates.events()[0].row, estimates.events()[0].name),
        (1, "unweighted")
    );
    let refused = stage
        .estimate(Record::new(&[1.0, 2.0]).with_measurement_sd(&[1.0, 0.0]))
        .unwrap_err();
    assert!(
        refused
            .to_string()
            .starts_with("row 1: a measurement's standard deviation"),
        "{refused}"
    );
}

#[test]
fn a_fit_finds_the_drift_behind_samples_of_any_accuracy() {
    let plant = "A=1,C=1,Q=0.04,R=1".parse().unwrap();
    let (truth, noise) = (
        simulate(&plant, 4000, 1.0, &mut seeded(4)).states,
        gaussian(&mut seeded(5), 4000, 1),
    );
    let deviations = Vec::from_iter((0..4000).map(|row| if row % 10 < 3 { 30.0 } else { 0.3 }));
    let samples = Vec::from_iter((0..4000).map(|row| truth[row] + deviations[row] * noise[row]));
    let fitted = Fit::new()
        .run_robustly(
            &"A=1,C=1".parse().unwrap(),
            Record::new(&samples).with_measurement_sd(&deviations),
            None,
        )
        .unwrap();
    let [drift] = &fitted.parameters[..] else {
        panic!("{fitted:?}")
    };
    assert!(
        (drift.value - 0.04).abs() < 3.0 * drift.standard_error && fitted.left_out == 0,
        "{drift:?}, {}",
        fitted.left_out
    );
}

#[test]
fn an_estimate_between_or_after_rows_is_that_of_a_row_with_no_sample() {
    let (times, samples) = (
        [0.0, 1.0, 2.5, 3.0, 9.0, 10.0, 11.5],
        [1.0, 2.5, 2.0, 4.0, 11.0, 9.0, 12.0],
    );
    for (order, noise) in [(0, 0.5), (1, 0.3), (2, 1e-2), (2, 1e-9), (1, 0.0)] {
        let model: Model = format!("polynomial:order={order},Q={noise:e},R=0.7")
            .parse()
            .unwrap();
        for (estimator, place, time) in [
            ("rts", 4, 5.2),
            ("rts", 1, 0.25),
            ("rts", 7, 20.0),
            ("kalman", 4, 5.2),
            ("kalman", 7, 20.0),
        ] {
            let run = |samples: &[f64], times: &[f64]| {
                stage_of::<f64>(estimator, &model)
                    .estimate(Record::new(samples).with_time(times))
                    .unwrap()
            };
            let with = |values: &[f64], value: f64| {
                [&values[..place], &[value], &values[place..]].concat()
            };
            let (rows, want) = (
                run(&samples, &times),
                run(&with(&samples, f64::NAN), &with(&times, time)),
            );
            let mut interpolator = estimator
                .parse::<Estimator>()
                .unwrap()
                .interpolator(&model)
                .unwrap();
            for (row, &time) in times.iter().enumerate().take(place + 1) {
                interpolator.push(
                    time,
                    rows.states().unwrap().row(row).transpose().as_slice(),
                    rows.covariance(row).unwrap().as_slice(),
                );
            }
            let (point, what) = (
                interpolator.at(time),
                format!("{estimator}, order {order}, Q {noise}, at {time}"),
            );
            assert_close(
                point.state.as_slice(),
                want.states().unwrap().row(place).transpose().as_slice(),
                1e-5,
                &what,
            );
            assert_close(
                point.covariance.as_slice(),
                want.covariance(place).unwrap().as_slice(),
                1e-5,
                &what,
            );
        }
    }
}

#[test]
fn bad_keys_are_refused() {
    for (estimator, words) in [
        ("kalman:wrap=-1", "a period above 0"),
        ("kalman:wrap=[360,0,1]", "has 3 entries"),
        ("kalman:wrap=360,counter=true", "cannot both hold"),
        ("kalman:held=0.5", "must be true, or a number of rows"),
        ("ufir:horizon=5,measurement_sd=true", "unknown key"),
        ("mvf:varying=true", "horizon must be given"),
        ("kalman:refit=3", "must be true, or Q or R"),
        ("mvf:horizon=9,calm=[0.1,0.5]", "falling shares"),
    ] {
        let message = refusal(estimator, "A=1,C=1,Q=1,R=1");
        assert!(message.contains(words), "{estimator}: {message}");
    }
}
