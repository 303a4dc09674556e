//! Fits that faults do not move, and what is chosen for a series about which nothing is known.

use std::f64::consts::TAU;

use recede::auto::{Choice, Fitting, Habits, Survey};
use recede::{Estimator, Fit, Model, Port, Record, Stage};

use crate::support::{gaussian, seeded, simulate, stage_of};

fn noisy(rows: usize, sd: f64, signal: impl Fn(f64) -> f64) -> Vec<f64> {
    let noise = gaussian(&mut seeded(rows as u64), rows, 1);
    (0..rows)
        .map(|row| signal(row as f64) + sd * noise[row])
        .collect()
}

fn wave(time: f64) -> f64 {
    20.0 * (time / 80.0).sin()
}

/// The RMS error of some rows.
fn error(estimates: &[f64], rows: std::ops::Range<usize>, truth: impl Fn(f64) -> f64) -> f64 {
    (rows
        .clone()
        .map(|row| (estimates[row] - truth(row as f64)).powi(2))
        .sum::<f64>()
        / rows.len() as f64)
        .sqrt()
}

fn smoothed(samples: &[f64]) -> (Choice, Vec<f64>) {
    let choice = Choice::of(Record::new(samples), 1.0).unwrap();
    let estimates = choice
        .design()
        .unwrap()
        .stage::<f64>()
        .estimate_only(Record::new(samples), &[Port::FITTED])
        .unwrap();
    (
        choice,
        estimates.port(Port::FITTED).unwrap().as_slice().into(),
    )
}

#[test]
fn faults_move_neither_the_noise_nor_the_horizon_and_a_clean_record_keeps_its_fit() {
    let (plant, model): (Model, Model) = (
        "A=[[1,1],[0,1]],G=[0,1],C=[1,0],Q=1e-5,R=1"
            .parse()
            .unwrap(),
        "A=[[1,1],[0,1]],G=[0,1],C=[1,0]".parse().unwrap(),
    );
    let mut clean = simulate(&plant, 1500, 1.0, &mut seeded(1))
        .inputs
        .remove(Port::INPUT)
        .unwrap();
    let plain = Fit::new().run(&model, Record::new(&clean)).unwrap();
    assert_eq!(
        Fit::new()
            .run_robustly(&model, Record::new(&clean), None)
            .unwrap()
            .model,
        plain.model
    );

    let (mut spoilt, faults) = (
        clean.clone(),
        [
            (0..2, 7e5),
            (300..301, 1e200),
            (500..560, -999_999.0),
            (900..903, 0.5),
            (1499..1500, -3e4),
        ],
    );
    for (rows, value) in faults {
        spoilt[rows.clone()].fill(value);
        clean[rows].fill(f64::NAN);
    }
    for estimator in ["mvf", "mvf:gate=1e-6", "ufir"] {
        let estimator: Estimator = estimator.parse().unwrap();
        let [have, want] = [&spoilt, &clean].map(|samples| {
            estimator
                .prepare(&model, Some(Record::new(samples)), Fitting::IfNeeded)
                .unwrap()
        });
        assert_eq!(
            (have.estimator.to_string(), have.model),
            (want.estimator.to_string(), want.model)
        );
        assert!(have.fitted.is_none_or(|fitted| fitted.left_out == 67));
    }
}

#[test]
fn a_short_busy_spell_in_a_long_record_counts() {
    let signal = |time: f64| {
        if (700_000.0..701_005.0).contains(&time) {
            40.0 * (1.0 - ((time - 700_000.0) / 40.0).cos())
        } else {
            0.0
        }
    };
    let (samples, mut survey) = (noisy(1_000_000, 1.0, signal), Survey::new(1));
    samples
        .chunks(777)
        .for_each(|part| survey.push(Record::new(part)));
    let excerpt = survey.excerpt();
    assert!(excerpt.rows() < 2 * Survey::WHOLE);
    let mut stage = Choice::of(excerpt.record(), 1.0)
        .unwrap()
        .design()
        .unwrap()
        .stage::<f64>();
    let estimates = stage
        .estimate_only(Record::new(&samples[698_000..703_000]), &[Port::FITTED])
        .unwrap();
    assert!(
        error(
            estimates.port(Port::FITTED).unwrap().as_slice(),
            2000..3000,
            |time| signal(time + 698_000.0)
        ) < 0.5
    );
}

#[test]
fn a_stream_is_fitted_again_only_when_it_stops_matching() {
    let signal = |time: f64| {
        if time < 6000.0 {
            0.0
        } else {
            wave(time - 6000.0)
        }
    };
    let (samples, model) = (
        noisy(9000, 1.0, signal),
        "polynomial:order=1,Q=1e-16,R=1".parse().unwrap(),
    );
    let estimates = stage_of::<f64>("mvf:horizon=601,lag=300,refit=true", &model)
        .estimate(Record::new(&samples))
        .unwrap();
    let events = estimates.events();
    assert!(
        events[0].is_warning && (6000..6300).contains(&events[0].row) && events.len() <= 8,
        "{events:?}"
    );
    assert!(
        error(
            estimates.port(Port::FITTED).unwrap().as_slice(),
            6000..9000,
            signal
        ) < 0.4
    );
}

#[test]
fn habits_are_found_and_told_from_their_lookalikes() {
    let rounded = |samples: Vec<f64>| Vec::from_iter(samples.iter().map(|y| y.round()));
    let wrapped = |period: f64, samples: Vec<f64>| {
        Vec::from_iter(samples.iter().map(|y| y.rem_euclid(period)))
    };
    let held = |rows: usize, samples: Vec<f64>| {
        Vec::from_iter((0..samples.len()).map(|row| samples[row / rows * rows]))
    };
    let square = |time: f64| f64::from(time % 200.0 > 100.0);
    for (name, samples, want) in [
        (
            "north",
            wrapped(360.0, noisy(600, 2.0, wave)),
            (Some(360.0), false, false),
        ),
        (
            "radians",
            Vec::from_iter(
                wrapped(TAU, noisy(600, 0.02, |t| 0.3 * t))
                    .iter()
                    .map(|y| y - TAU / 2.0),
            ),
            (Some(TAU), false, false),
        ),
        (
            "an encoder",
            wrapped(4096.0, rounded(noisy(600, 2.0, |t| 37.0 * t))),
            (Some(4096.0), false, false),
        ),
        (
            "a held compass",
            held(5, wrapped(360.0, noisy(600, 1.0, wave))),
            (Some(360.0), true, false),
        ),
        ("held", held(2, noisy(600, 1.0, wave)), (None, true, false)),
        (
            "held on a grid",
            held(10, rounded(noisy(3000, 0.7, |_| 20.0))),
            (None, true, false),
        ),
        (
            "a meter",
            Vec::from_iter((0..600).map(|row| f64::from(row % 230 * 31 + row % 3))),
            (None, false, true),
        ),
        (
            "a load of 350",
            noisy(600, 0.5, |t| 3.0 + 347.0 * square(t)),
            (None, false, false),
        ),
        (
            "weekdays",
            Vec::from_iter((0..600).map(|row| f64::from(row / 24 % 7))),
            (None, false, false),
        ),
        (
            "a staircase",
            rounded(noisy(600, 0.0, |t| t / 20.0)),
            (None, false, false),
        ),
        (
            "noise on a grid",
            rounded(noisy(600, 0.8, |_| 20.0)),
            (None, false, false),
        ),
        ("a switch", noisy(600, 0.0, square), (None, false, false)),
        ("a constant", vec![5.0; 600], (None, false, false)),
    ] {
        let found = Habits::of(Record::new(&samples));
        assert_eq!(
            (found.wrap, found.held.is_some(), found.counter),
            want,
            "{name}"
        );
    }
}

#[test]
fn a_staircase_is_its_ramp_but_a_switch_and_an_alarm_stay_as_they_are() {
    let ramp = |time: f64| 20.3 + time / 70.0;
    let (_, estimates) = smoothed(&Vec::from_iter(
        (0..1000).map(|row| ramp(f64::from(row)).round()),
    ));
    assert!(error(&estimates, 0..1000, ramp) < 0.05);
    let states: [fn(f64) -> f64; 3] = [
        |t| f64::from(t % 130.0 > 50.0),
        |t| 9.0 * f64::from(t % 170.0 == 99.0),
        |t| [3.0, 17.5, 8.25][(t / 250.0) as usize],
    ];
    for state in states {
        let (choice, estimates) = smoothed(&noisy(700, 0.0, state));
        assert!(error(&estimates, 0..700, state) < 1e-6, "{choice:?}");
    }
}

#[test]
fn a_series_with_no_noise_loses_its_gaps_and_its_spikes() {
    for (signal, fault) in [
        (0.0, f64::NAN),
        (0.25, f64::NAN),
        (0.0, 65_535.0),
        (0.0, 85.0),
        (0.25, 3000.0),
    ]
    .map(|(rate, fault)| (move |t: f64| 21.5 + rate * t, fault))
    {
        let mut samples = noisy(300, 0.0, signal);
        samples[100] = fault;
        for gap in [0..4, 200..230] {
            samples[gap].fill(f64::NAN);
        }
        let (choice, estimates) = smoothed(&samples);
        assert!(error(&estimates, 0..300, signal) < 1e-8, "{choice:?}");
    }
}

#[test]
fn rest_is_smoothed_and_motion_is_kept() {
    let signal = |time: f64| {
        if (2000.0..2600.0).contains(&time) {
            300.0 * (time * TAU / 20.0).sin()
        } else {
            0.0
        }
    };
    let (choice, estimates) = smoothed(&noisy(6000, 1.0, signal));
    assert!(
        error(&estimates, 0..1900, signal) < 0.3 && error(&estimates, 2020..2580, signal) < 1.5,
        "{choice:?}"
    );
}

#[test]
fn filtered_noise_is_smoothed_but_a_fast_wave_is_not() {
    let mut samples = noisy(4000, 0.6, |_| 0.0);
    (1..4000).for_each(|row| samples[row] += 0.8 * samples[row - 1]);
    let slow = |time: f64| wave(time / 5.0);
    samples
        .iter_mut()
        .enumerate()
        .for_each(|(row, y)| *y += slow(row as f64));
    assert!(error(&smoothed(&samples).1, 0..4000, slow) < 0.45);
    let fast = |time: f64| 3.0 * (time * TAU / 17.0).sin();
    assert!(error(&smoothed(&noisy(4000, 1.0, fast)).1, 0..4000, fast) < 0.7);
}

#[test]
fn dense_spikes_bursts_and_a_bad_start_leave_the_smoothing_as_it_is() {
    let sizes = gaussian(&mut seeded(7), 2000, 2);
    let faults: [fn(usize, f64) -> bool; 3] = [
        |_, chance| chance > 1.2,
        |row, _| row % 300 > 293,
        |row, _| row < 5,
    ];
    for is_hit in faults {
        let mut samples = noisy(2000, 1.0, wave);
        (0..2000)
            .filter(|&row| is_hit(row, sizes[(row, 0)]))
            .for_each(|row| samples[row] += 40.0 + 80.0 * sizes[(row, 1)].abs());
        let (choice, estimates) = smoothed(&samples);
        assert!(error(&estimates, 0..2000, wave) < 0.3, "{choice:?}");
    }
}

#[test]
fn small_steps_and_stairs_stay_sharp_and_a_few_treads_make_a_ramp() {
    let stairs = |time: f64| {
        [(300.0, 7.0), (600.0, -7.0), (900.0, 60.0), (903.0, 30.0)]
            .iter()
            .filter(|step| time >= step.0)
            .map(|step| step.1)
            .sum()
    };
    let (choice, estimates) = smoothed(&noisy(1200, 1.0, stairs));
    assert!(
        choice.habits.steps == 4 && error(&estimates, 0..1200, stairs) < 0.3,
        "{choice:?}"
    );
    let ramp = |time: f64| time / 125.0;
    let (choice, estimates) = smoothed(&Vec::from_iter(
        (0..1000).map(|row| ramp(f64::from(row)).round()),
    ));
    assert!(error(&estimates, 0..1000, ramp) < 0.1, "{choice:?}");
}

#[test]
fn a_fast_rotation_survives_its_spikes() {
    let (mut samples, chances) = (
        noisy(2000, 2.0, |time| 108.0 * time),
        gaussian(&mut seeded(8), 2000, 2),
    );
    (0..2000)
        .filter(|&row| chances[(row, 0)] > 1.9)
        .for_each(|row| samples[row] += 150.0 * chances[(row, 1)]);
    samples
        .iter_mut()
        .for_each(|angle| *angle = angle.rem_euclid(360.0));
    let rows = Choice::of(Record::new(&samples), 1.0)
        .unwrap()
        .design()
        .unwrap()
        .stage()
        .run(&samples)
        .unwrap();
    assert!(
        rows.chunks(rows.len() / 2000)
            .all(|state| (state[1] - 108.0).abs() < 0.1)
    );
}

#[test]
fn a_sample_that_catches_a_step_half_way_is_kept() {
    let load = |time: f64| {
        time / 200.0
            + [0.0, 70.0, 200.0, 130.0, 0.0]
                [[200.0, 201.0, 500.0, 501.0].partition_point(|&step| step <= time)]
    };
    let (choice, estimates) = smoothed(&noisy(800, 1.0, load));
    assert!(
        choice.habits.outliers == 0 && error(&estimates, 0..800, load) < 0.3,
        "{choice:?}"
    );
}
