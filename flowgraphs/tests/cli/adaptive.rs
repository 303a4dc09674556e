//! Adaptive filters and the other kinds with ports of their own.

use crate::support::{Folder, assert_table};

#[test]
fn a_transversal_filter_takes_its_reference_from_the_inputs() {
    let folder = Folder::with(&[("in.csv", "u,d\n2,6\n4,10\n")]);
    let line = "estimate in.csv -e nlms:taps=1,mu=1,gamma=0 --inputs u";
    assert_table(&folder.run(line), "w0", &[&[3.0], &[2.5]]);
    assert_table(
        &folder.run(&format!("{line} --emit residual")),
        "d",
        &[&[6.0], &[-2.0]],
    );
    folder.refuse(
        "estimate in.csv -e lms:taps=1,mu=1",
        "reference takes 1 column",
    );
    folder.refuse(&format!("{line} -m A=1,C=1"), "nlms takes no --model");
    folder.refuse(&format!("{line} --adapted"), "--adapted needs");
    folder.refuse("estimate in.csv -e sslms:mu=1", "--model is required");
}

#[test]
fn columns_can_hold_a_varying_model() {
    let folder = Folder::with(&[("in.csv", "y,a,c\n8,3,2\n,1,1\n")]);
    let line =
        "estimate in.csv -m A=1,C=1 --transition a --observation c --adapted -e ssnlms:mu=0.5";
    assert_table(
        &folder.run(&format!("{line},varying=true")),
        "x0,mu",
        &[&[2.0, 0.5], &[6.0, 0.5]],
    );
    assert_eq!(
        folder.run(line),
        folder.run(&format!("{line},varying=true"))
    );
    folder.refuse(
        "estimate in.csv -m A=1,C=1 --transition a -e ufir:horizon=2",
        "--transition needs kalman, rts, mvf, fms or a state-space adaptive filter",
    );
}

#[test]
fn a_bandwidth_takes_its_time_from_the_stamps_even_for_a_discrete_model() {
    let folder = Folder::with(&[("in.csv", "t,y\n0,1\n0.01,1\n")]);
    let left = (-0.1 * std::f64::consts::PI).exp();
    let table = folder.run("estimate in.csv -m A=1,C=1 -e sslms:bandwidth=10 --emit residual");
    assert_table(&table, "t,y", &[&[0.0, left], &[0.01, left * left]]);
    assert!(
        folder
            .run("design -m A=1,C=1 -e sslms:bandwidth=10 --rate 100")
            .contains("mu=0.2696")
    );
}

#[test]
fn rhlse_reads_covariances_row_by_row() {
    let folder = Folder::with(&[("in.csv", "b\n8\n16\n")]);
    let table = folder.run("estimate in.csv -e rhlse:gain=2,horizon=2 --adapted");
    assert_table(&table, "X0_0,horizon", &[&[2.0, 1.0], &[3.0, 2.0]]);
    assert!(
        folder
            .run("design -e rhlse:gain=[1,1],horizon=2,structure=diagonal")
            .contains("X0 + X1")
    );
}
