//! What `recede design` shows.

use crate::support::{Folder, assert_table, numbers};

#[test]
fn the_tables_of_a_centred_mean() {
    let emit = |what| {
        Folder::with(&[]).run(&format!(
            "design -m polynomial:order=0,Q=0,R=6 -e ufir:horizon=3,lag=1 --rate 6 --emit {what}"
        ))
    };
    assert_table(
        &emit("gains"),
        "offset,value",
        &[&[-1.0, 1.0 / 3.0], &[0.0, 1.0 / 3.0], &[1.0, 1.0 / 3.0]],
    );
    assert_table(&emit("covariance"), "value", &[&[2.0]]);
    let response = numbers(&emit("response"));
    assert_eq!((response.len(), response[512][0]), (513, 3.0));
    for row in response {
        let want = (1.0 + 2.0 * (std::f64::consts::TAU * row[0] / 6.0).cos()) / 3.0;
        assert!((row[1] * row[2].cos() - want).abs() < 1e-12);
    }
}

#[test]
fn a_predictor_has_gains_on_the_inputs_beyond_its_window() {
    let gains =
        Folder::with(&[]).run("design -m A=0.5,B=3,C=1 -e ufir:horizon=1,lag=-2 --emit gains");
    assert_table(
        &gains,
        "offset,x0,x0.u0",
        &[&[-2.0, 0.25, 1.5], &[-1.0, 0.0, 3.0]],
    );
}

#[test]
fn the_summary_of_a_random_walk_shows_the_golden_ratio() {
    for estimator in ["kalman", "mvf:horizon=100", "fms:primary=60,auxiliary=40"] {
        let summary = Folder::with(&[]).run(&format!("design -m A=1,C=1,Q=1,R=1 -e {estimator}"));
        assert!(
            summary.contains("Error covariance\n           x0\n      0.61803\n"),
            "{summary}"
        );
        assert!(summary.lines().count() < 50, "{summary}");
    }
}
