//! Real recordings, which may not be shipped. They are looked for in `../shared/recordings`.

use recede::Model;
use rustfft::{FftPlanner, num_complex::Complex64};

use crate::support::{Folder, numbers, repository};

pub fn output(line: &str) -> String {
    let mut command = Folder::with(&[]).command(line);
    let output = command
        .current_dir(repository().join("../shared/recordings"))
        .output()
        .unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    String::from_utf8(output.stdout).unwrap()
}

fn estimate(recording: &str, options: &str) -> Vec<Vec<f64>> {
    numbers(&output(&format!("estimate {recording} {options}")))
}

#[test]
#[ignore = "needs the recordings"]
fn a_window_over_the_whole_gps_clock_record_gives_its_mean() {
    let rows = estimate(
        "clock_gps_1pps_phase.txt",
        "-m polynomial:order=0 -e ufir:horizon=99995",
    );
    assert_eq!(rows.len(), 99_995);
    assert!((rows[99_994][0] - 274.575e-9).abs() < 0.001e-9);
}

#[test]
#[ignore = "needs the recordings"]
fn an_offset_of_ten_million_costs_the_oscillator_record_no_digits() {
    let rows = estimate(
        "clock_ocxo_frequency.txt",
        "-m polynomial:order=0 -e ufir:horizon=19982",
    );
    assert!((rows[19_981][0] - 1e7 - 0.125564).abs() < 1e-6);
}

/// The expected values are those of statsmodels, on the records less their first value and scaled.
#[test]
#[ignore = "needs the recordings"]
fn the_clocks_are_fitted_as_they_stand() {
    for (recording, q, r) in [
        ("clock_gps_1pps_phase.txt", 2.518347e-18, 1.227104e-17),
        ("clock_ocxo_frequency.txt", 1.076800e-11, 4.011337e-7),
    ] {
        let model = Model::from_toml(&output(&format!("fit {recording} -m A=1,C=1"))).unwrap();
        assert!(
            (model.process_noise().unwrap()[0] / q - 1.0).abs() < 1e-3,
            "{model:?}"
        );
        assert!(
            (model.measurement_noise().unwrap()[0] / r - 1.0).abs() < 1e-3,
            "{model:?}"
        );
    }
}

/// Welch's spectrum in dB after the first 2 s, from Hann windows of 8 s, so in bins of 1/8 Hz.
fn spectrum(rows: &[Vec<f64>], rate: usize) -> Vec<f64> {
    let length = 8 * rate;
    let (fft, mut power) = (
        FftPlanner::new().plan_fft_forward(length),
        vec![0.0; length],
    );
    for segment in rows[2 * rate..].windows(length).step_by(length / 2) {
        let mean = segment.iter().map(|row| row[1]).sum::<f64>() / length as f64;
        let hann = |k: usize| {
            (std::f64::consts::PI * k as f64 / length as f64)
                .sin()
                .powi(2)
        };
        let mut bins: Vec<Complex64> = (0..length)
            .map(|k| ((segment[k][1] - mean) * hann(k)).into())
            .collect();
        fft.process(&mut bins);
        power
            .iter_mut()
            .zip(bins)
            .for_each(|(sum, bin)| *sum += bin.norm_sqr());
    }
    power.iter().map(|power| 10.0 * power.log10()).collect()
}

#[test]
#[ignore = "needs the recordings"]
fn sslms_takes_the_hum_out_of_both_ecgs_and_leaves_the_heart() {
    for (recording, rate, mains, mu) in [
        ("ecg_mitbih100_60hz.csv", 360, 60, 0.0175),
        ("ecg_biosppy_50hz.csv", 1000, 50, 0.0063),
    ] {
        let of = |options: &str| {
            spectrum(
                &estimate(recording, &format!("--columns 2 {options}")),
                rate,
            )
        };
        let line_above_floor = |spectrum: &[f64]| {
            let mut near = spectrum[8 * (mains - 5)..8 * (mains + 5)].to_vec();
            near.sort_by(f64::total_cmp);
            spectrum[8 * mains - 2..=8 * mains + 2]
                .iter()
                .fold(f64::MIN, |a, &b| a.max(b))
                - near[near.len() / 2]
        };
        let before = of("-m A=1,C=1 -e ufir:horizon=1");
        assert!(line_above_floor(&before) > 15.0);
        for pace in [format!("mu={mu}"), "bandwidth=1".into()] {
            let after = of(&format!(
                "-m sinusoid:frequency={mains} -e sslms:{pace} --emit residual"
            ));
            let change = (8..=320)
                .map(|bin| (after[bin] - before[bin]).abs())
                .fold(0.0, f64::max);
            let line = line_above_floor(&after);
            println!("{recording}, {pace}: line {line:.2} dB, change {change:.3} dB");
            assert!(line < 4.0 && change < 0.2);
        }
    }
}

/// One column of a table as it was read, less its missing values, and the number of its rows.
fn column(recording: &str, name: &str) -> (Vec<f64>, usize) {
    let table = output(&format!(
        "estimate {recording} --columns {name} -m polynomial:order=0 -e ufir:horizon=1"
    ));
    let values: Vec<f64> = table
        .lines()
        .skip(1)
        .map(|line| line.rsplit(',').next().unwrap().parse().unwrap())
        .collect();
    (
        values
            .iter()
            .copied()
            .filter(|value| !value.is_nan())
            .collect(),
        values.len(),
    )
}

#[test]
#[ignore = "needs the recordings"]
fn every_table_reads_as_it_is_and_has_its_measured_facts() {
    type Fact = (fn(&[f64]) -> f64, f64, f64);
    let mean = |values: &[f64]| values.iter().sum::<f64>() / values.len() as f64;
    let least = |values: &[f64]| values.iter().copied().fold(f64::MAX, f64::min);
    let most = |values: &[f64]| values.iter().copied().fold(f64::MIN, f64::max);
    let tables: [(&str, &str, usize, usize, &[Fact]); 10] = [
        ("ecg_mitbih100_60hz.csv", "v5_mv", 21_600, 0, &[]),
        ("ecg_biosppy_50hz.csv", "ecg_counts", 15_000, 0, &[]),
        (
            "clock_gps_1pps_phase.txt",
            "1",
            99_995,
            0,
            &[(mean, 274.575e-9, 5e-13)],
        ),
        (
            "clock_ocxo_frequency.txt",
            "1",
            19_982,
            0,
            &[(mean, 1e7 + 0.125564, 1e-5)],
        ),
        (
            "imu_xio_fusion.csv",
            "7",
            13_514,
            0,
            &[(
                |values| values[..500].iter().sum::<f64>() / 500.0,
                0.9933,
                1e-4,
            )],
        ),
        (
            "gps_car_drive.csv",
            "speed",
            10_800,
            0,
            &[(most, 57.83, 1e-9)],
        ),
        ("nile.csv", "volume", 100, 0, &[(mean, 919.35, 1e-9)]),
        (
            "co2.csv",
            "co2",
            2284,
            59,
            &[
                (|values| values[0], 316.1, 1e-9),
                (|values| values[2224], 371.5, 1e-9),
            ],
        ),
        (
            "logger_rigol_ds2072a.csv",
            "CH1",
            1400,
            0,
            &[
                (least, 0.008, 1e-9),
                (most, 0.328, 1e-9),
                (mean, 0.16489, 5e-6),
            ],
        ),
        (
            "logger_hobo_temp_rh.csv",
            "3",
            964,
            6,
            &[
                (least, 24.968, 1e-9),
                (most, 36.933, 1e-9),
                (mean, 29.978, 5e-4),
            ],
        ),
    ];
    for (recording, name, rows, missing, facts) in tables {
        let (values, count) = column(recording, name);
        assert_eq!(
            (count, count - values.len()),
            (rows, missing),
            "{recording}"
        );
        for (fact, want, tolerance) in facts {
            assert!(
                (fact(&values) - want).abs() <= *tolerance,
                "{recording}: {}, not {want}",
                fact(&values)
            );
        }
    }
    assert!(output("estimate gps_car_drive.csv --columns speed --count 1").starts_with("millis,"));
}
