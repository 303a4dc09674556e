//! A whole record in one call.

use recede::auto::Choice;
use recede::nalgebra::dmatrix;
use recede::{Chunk, Model, Port, Record, Stage, frames};

use crate::support::{assert_close, stage_of};

#[test]
fn one_call_takes_controls_and_times_and_gives_covariances() {
    // A level that is pushed at the rate `u`, and measured with a variance of 4.
    let model: Model = "continuous=true,dt=1,A=0,B=1,C=1,Q=0,R=4".parse().unwrap();
    let record = Record::new(&[1.0, 5.0, f64::NAN, 6.0])
        .with_control(&[1.0, 0.0, 1.0, 9.0])
        .with_time(&[0.0, 2.0, 2.5, 3.5]);
    let estimates = stage_of::<f32>("rts", &model).estimate(record).unwrap();
    // Less the pushes of 0, 2 and 3, the samples have the mean 7 / 3.
    let want = [0.0, 2.0, 2.0, 3.0].map(|push| 7.0 / 3.0 + push);
    assert_close(
        estimates.states().unwrap().as_slice(),
        &want,
        1e-6,
        "states",
    );
    assert_close(
        estimates.sd().unwrap().as_slice(),
        &[(4.0_f64 / 3.0).sqrt(); 4],
        1e-6,
        "sd",
    );
    assert_close(
        estimates.covariance(3).unwrap().as_slice(),
        &[4.0 / 3.0],
        1e-6,
        "covariance",
    );
    assert!(estimates.covariance(4).is_none());
}

#[test]
fn one_call_reports_events_and_refuses_times_that_it_cannot_follow() {
    let mut stage = stage_of::<f64>("kalman:gate=0.001", &"A=1,C=1,Q=0,R=1".parse().unwrap());
    let record = Record::new(&[1.0, 3.0, 99.0, 2.0]);
    let estimates = stage.estimate_only(record, &[Port::OUTPUT]).unwrap();
    assert_close(
        estimates.states().unwrap().as_slice(),
        &[1.0, 2.0, 2.0, 2.0],
        1e-12,
        "states",
    );
    assert!(estimates.sd().is_none());
    assert_eq!(
        Vec::from_iter(
            estimates
                .events()
                .iter()
                .map(|event| (event.row, event.name))
        ),
        [(2, "outlier")]
    );
    let refusal = stage
        .estimate(record.with_time(&[0.0, 1.0, 5.0, 6.0]))
        .unwrap_err();
    assert!(
        refusal.to_string().contains("`time` is not an input"),
        "{refusal}"
    );
}

#[test]
fn a_matrix_reaches_a_port_untransposed() {
    let model = "A=[[1,0],[0,1]],C=[[1,0],[0,1]],x0=[0,1]".parse().unwrap();
    let transitions: Vec<f64> = frames::from_matrix(&dmatrix![1.0, 5.0; 0.0, 1.0]).repeat(2);
    let (missing, mut states) = ([f64::NAN; 4], [0.0; 4]);
    let chunk = Chunk::new(&missing, &mut states).with_input(Port::TRANSITION, &transitions);
    stage_of("sslms:mu=0.1,varying=true", &model)
        .process(chunk)
        .unwrap();
    assert_eq!(
        frames::to_matrix(&states, 2),
        Some(dmatrix![0.0, 1.0; 5.0, 1.0])
    );
    assert_eq!(frames::to_matrix(&states, 3), None);
}

#[test]
fn a_series_with_no_trend_is_passed_through_with_the_reason() {
    let choice = Choice::of(Record::new(&[4.0, 7.0]), 1.0).unwrap();
    assert!(
        !choice.has_noise
            && choice
                .remark
                .as_ref()
                .unwrap()
                .starts_with("passed through: ")
    );
    assert_eq!(
        choice
            .design()
            .unwrap()
            .stage()
            .run(&[4.0_f32, 7.0])
            .unwrap(),
        [4.0, 7.0]
    );
}
