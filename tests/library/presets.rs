//! `attitude` and `track`, on simulated sensors.

use rand::prelude::*;
use rand_distr::StandardNormal;
use recede::auto::Fitting;
use recede::nalgebra::{Quaternion, UnitQuaternion, Vector3, vector};
use recede::{Estimates, Estimator, Model, Port, Record};

use crate::nonlinear::{estimate, events};
use crate::support::{refusal, seeded};

const STEP: f64 = 0.01;
const BIAS: Vector3<f64> = vector![0.01, -0.02, 0.015];

/// The nine readings and the true orientation of each row, where `motion` gives the rate and the acceleration at a time.
fn imu(
    seed: u64,
    seconds: usize,
    motion: impl Fn(f64) -> [Vector3<f64>; 2],
) -> (Vec<f64>, Vec<UnitQuaternion<f64>>) {
    let mut rng = seeded(seed);
    let mut noise = |sd: f64| Vector3::from_fn(|_, _| sd * rng.sample::<f64, _>(StandardNormal));
    let (mut pose, mut samples, mut poses) = (
        UnitQuaternion::from_scaled_axis(noise(2.0)),
        Vec::new(),
        Vec::new(),
    );
    for row in 0..100 * seconds {
        let [rate, acceleration] = motion(row as f64 * STEP);
        pose *= UnitQuaternion::from_scaled_axis(rate * STEP);
        samples.extend(&(rate * 1.004 + BIAS + noise(0.002)));
        samples.extend(&(pose.inverse() * (acceleration + vector![0.0, 0.0, 9.81]) + noise(0.04)));
        samples.extend(&(pose.inverse() * vector![0.0, 19.0, -43.0] + noise(0.5)));
        poses.push(pose);
    }
    (samples, poses)
}

fn tumbling(time: f64) -> [Vector3<f64>; 2] {
    let wave = |rates: Vector3<f64>| rates.map(|rate| (rate * time).cos());
    [
        2.0 * wave(vector![0.7, 1.1, 0.43]),
        4.0 * wave(vector![5.0, 3.7, 6.1]),
    ]
}

fn pose(estimates: &Estimates, row: usize) -> UnitQuaternion<f64> {
    let q = estimates.states().unwrap().row(row);
    UnitQuaternion::new_normalize(Quaternion::new(q[0], q[1], q[2], q[3]))
}

fn rms_degrees(errors: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = errors.len() as f64;
    (errors.map(|error| error * error).sum::<f64>() / count)
        .sqrt()
        .to_degrees()
}

/// The RMS error in degrees from a row on.
fn error(estimates: &Estimates, poses: &[UnitQuaternion<f64>], from: usize) -> f64 {
    rms_degrees((from..poses.len()).map(|row| pose(estimates, row).angle_to(&poses[row])))
}

fn attitude(keys: &str, samples: &[f64]) -> Estimates {
    estimate(
        "ekf",
        &format!("attitude:dt={STEP},{keys}").parse().unwrap(),
        Record::new(samples),
    )
}

#[test]
fn attitude_starts_from_any_pose_and_learns_the_bias() {
    type Motion = fn(f64) -> [Vector3<f64>; 2];
    let motions: [Motion; 4] = [
        |_| [Vector3::zeros(); 2],
        |_| [vector![0.0, 0.03, 0.03], Vector3::zeros()],
        |_| [vector![4.0, 0.0, 1.0], Vector3::zeros()],
        tumbling,
    ];
    for (seed, motion) in (0..12).zip(motions.into_iter().cycle()) {
        let (samples, poses) = imu(seed, 60, motion);
        let estimates = attitude("", &samples);
        assert!(
            error(&estimates, &poses, 2000) < 2.0 && estimates.events().is_empty(),
            "{seed}: {}",
            error(&estimates, &poses, 2000)
        );
        let (states, sd) = (
            estimates.states().unwrap().row(5999),
            estimates.sd().unwrap().row(5999),
        );
        assert!(
            (0..3).all(|i| (states[4 + i] - BIAS[i]).abs() < 4.0 * sd[4 + i]),
            "{seed}: {states} {sd}"
        );
        assert!(
            seed % 4 == 2 || (0..3).all(|i| sd[4 + i] < BIAS[i].abs() / 2.0),
            "{seed}: {sd}"
        );
    }
    let upside_down = attitude(
        "euler=true",
        &[0.0, 0.0, 0.0, 0.0, 0.0, -9.81, 19.0, 0.0, 43.0],
    );
    let [roll, pitch, yaw] = [7, 8, 9].map(|at| upside_down.states().unwrap()[at].to_degrees());
    assert!(
        (roll.abs() - 180.0).abs() + pitch.abs() + (yaw - 90.0).abs() < 1e-9,
        "{roll} {pitch} {yaw}"
    );
}

#[test]
fn attitude_rides_out_gaps_spikes_and_a_magnet() {
    let (mut samples, poses) = imu(1, 90, tumbling);
    for (row, frame) in samples.chunks_exact_mut(9).enumerate() {
        match row {
            2000..2800 => frame[6..]
                .iter_mut()
                .zip(&(poses[row].inverse() * vector![25.0, 5.0, -10.0]))
                .for_each(|(field, more)| *field += more),
            3000 => frame[0] = 1e300,
            3100 => frame[4] = -9999.0,
            3200..3203 | 5000..5200 => frame.fill(f64::NAN),
            _ if row % 4 > 0 => frame[6..].fill(f64::NAN),
            _ => {}
        }
    }
    let estimates = attitude("", &samples);
    assert_eq!(events(&estimates, "outlier"), [3000, 3100]);
    assert!(
        events(&estimates, "realigned")
            .iter()
            .all(|row| (5000..5200).contains(row))
            && estimates.states().unwrap()[(5190, 0)].is_nan()
    );
    assert!(
        error(&estimates, &poses[..5000], 1500) < 3.0 && error(&estimates, &poses, 6500) < 1.0,
        "{} {}",
        error(&estimates, &poses[..5000], 1500),
        error(&estimates, &poses, 6500)
    );

    // The gyroscope misses half a turn.
    let (first, second) = (
        imu(2, 20, |_| [Vector3::zeros(); 2]),
        imu(3, 40, |_| [Vector3::zeros(); 2]),
    );
    assert!(
        error(
            &attitude("", &[first.0, second.0].concat()),
            &[first.1, second.1].concat(),
            4500
        ) < 2.0
    );
}

#[test]
fn attitude_takes_other_units_and_six_axes_and_warns_of_wrong_ones() {
    let (samples, poses) = imu(4, 30, tumbling);
    let other = Vec::from_iter(
        samples
            .iter()
            .enumerate()
            .map(|(at, value)| [value.to_degrees(), value / 9.80665, value * 1e-6][at % 9 / 3]),
    );
    let (want, have) = (
        attitude("", &samples),
        attitude("gyroscope=deg/s,accelerometer=g", &other),
    );
    assert!(pose(&have, 2999).angle_to(&pose(&want, 2999)) < 1e-7);
    assert!(
        (have.states().unwrap()[(2999, 5)].to_radians() - want.states().unwrap()[(2999, 5)]).abs()
            < 1e-9
    );
    assert!(!events(&attitude("accelerometer=g", &other), "gyroscope=deg/s").is_empty());
    assert!(!events(&attitude("gyroscope=deg/s", &other), "accelerometer=g").is_empty());

    let six = attitude(
        "axes=6",
        &Vec::from_iter(samples.chunks(9).flat_map(|frame| &frame[..6]).copied()),
    );
    let up = |pose: UnitQuaternion<f64>| pose.inverse() * Vector3::z();
    assert!(rms_degrees((1500..3000).map(|row| up(pose(&six, row)).angle(&up(poses[row])))) < 1.5);
    assert!(refusal("mvf:horizon=9", "attitude:dt=1").ends_with("use ekf"));
    assert!(refusal("ekf", "attitude").starts_with("dt is needed"));
}

#[test]
fn a_track_crosses_the_date_line_and_the_pole() {
    // At 60° a degree of longitude is 55,800.0 m. At the pole one of latitude is 111,694.0 m.
    let eastward = |k: f64| {
        [
            60.0,
            (179.98 + 20.0 * k / 55_800.0 + 180.0) % 360.0 - 180.0,
            90.0,
        ]
    };
    let polar = |k: f64| {
        [
            90.0 - (20.0 * (k - 60.5) / 111_694.0).abs(),
            if k < 60.5 { 10.0 } else { -170.0 },
            if k < 60.5 { 0.0 } else { 180.0 },
        ]
    };
    let model: Model = "track:Q=0.1,R=4".parse().unwrap();
    for (path, kind) in [eastward, polar]
        .into_iter()
        .flat_map(|path: fn(f64) -> [f64; 3]| {
            ["rts", "ekf", "mhe:horizon=9,lag=4", "ufir:horizon=5"].map(|kind| (path, kind))
        })
    {
        let truth = Vec::from_iter((0..120).map(|k| path(f64::from(k))));
        let estimates = estimate(
            kind,
            &model,
            Record::new(&Vec::from_iter(
                truth.iter().flat_map(|row| [row[0], row[1]]),
            )),
        );
        for (row, [lat, lon, course]) in estimates.states().unwrap().row_iter().zip(truth).skip(2) {
            let turn = (row[3] - course + 180.0).rem_euclid(360.0) - 180.0;
            assert!(
                (row[0] - lat).abs() < 1e-7
                    && (row[1] - lon).abs() < 1e-6
                    && (row[2] - 20.0).abs() < 1e-3
                    && turn.abs() < 0.01,
                "{kind}: {row}"
            );
        }
    }
}

#[test]
fn a_track_fits_its_noise_in_metres_on_a_log_that_holds_its_fixes() {
    let (mut rng, mut samples, mut truth) = (seeded(1), vec![0.0; 6], Vec::new());
    let (mut position, mut velocity) = (Vector3::zeros(), vector![8.0, 8.0, 0.0]);
    for fix in 0..1500 {
        let mut noise =
            |sd: f64| Vector3::from_fn(|_, _| sd * rng.sample::<f64, _>(StandardNormal));
        let kick = noise(0.1);
        (position, velocity) = (position + velocity + kick / 2.0, velocity + kick);
        let seen = position + noise(3.0) + Vector3::repeat(if fix == 700 { 900.0 } else { 0.0 });
        samples.extend([seen.x / 110_574.0, 30.0 + seen.y / 111_320.0].repeat(4));
        truth.push(velocity.xy().norm());
    }
    let times = Vec::from_iter((0..samples.len() / 2).map(|row| row as f64 / 4.0));
    let (record, model) = (
        Record::new(&samples).with_time(&times),
        "track".parse().unwrap(),
    );
    let kind = Estimator::default_for(&model, false);
    let fitted = kind
        .parse::<Estimator>()
        .unwrap()
        .prepare(&model, Some(record), Fitting::IfNeeded)
        .unwrap()
        .model;
    let [q, r] =
        [fitted.process_noise(), fitted.measurement_noise()].map(|noise| noise.unwrap()[0]);
    assert!(
        (q / 0.01 - 1.0).abs() < 0.3 && (r / 9.0 - 1.0).abs() < 0.1,
        "{q} {r}"
    );
    assert_eq!(Model::from_toml(&fitted.to_toml()).unwrap(), fitted);

    let estimates = estimate(kind, &fitted, record);
    assert_eq!(
        [
            events(&estimates, "sentinel").len(),
            events(&estimates, "repeat").len(),
            events(&estimates, "outlier").len()
        ],
        [3, 4500, 1]
    );
    let size = |(fix, speed): (usize, &f64)| {
        (estimates.states().unwrap()[(3 + 4 * fix, 2)] - speed)
            / estimates.port(Port::SD).unwrap()[(3 + 4 * fix, 2)]
    };
    let square = truth
        .iter()
        .enumerate()
        .map(size)
        .map(|size| size * size)
        .sum::<f64>()
        / 1500.0;
    assert!((0.7..1.4).contains(&square), "{square}");
}
