//! Real recordings, which may not be shipped. They are looked for in `../shared/recordings`.

use crate::support::{Folder, numbers, repository};

fn estimate(recording: &str, options: &str) -> Vec<Vec<f64>> {
    let mut command = Folder::with(&[]).command(&format!("estimate {recording} {options}"));
    let output = command
        .current_dir(repository().join("../shared/recordings"))
        .output()
        .unwrap();
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    numbers(&String::from_utf8(output.stdout).unwrap())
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
