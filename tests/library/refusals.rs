//! Bad models, settings and chunks get an error that names the cause.

use recede::{Chunk, Error, Model, Port, Stage};

use crate::support::stage_of;

#[track_caller]
fn assert_refused(model: &str, estimator: &str, words: &str) {
    let message = crate::support::refusal(estimator, model);
    assert!(
        message.contains(words),
        "{model} with {estimator}: {message}"
    );
}

#[test]
fn bad_models() {
    for (model, words) in [
        (
            "A=[[1,0,0],[0,1,0],[0,0,1]],C=[1,0]",
            "C has 2 columns, but A has 3 states",
        ),
        ("A=[[1,2]],C=1", "A has 2 columns, but it has 1 row"),
        ("A=[[1,2],[3]],C=1", "A is ragged"),
        ("A=[],C=1", "A is empty"),
        ("A=one,C=1", "A must be rows of numbers"),
        ("A=nan,C=1", "A holds NaN"),
        ("A=1", "C is required"),
        ("A=1,C=1,B=[1,2]", "B has 2 rows, but A has 1 state"),
        (
            "A=1,C=1,G=[[1,1]],Q=[[1]]",
            "Q has 1 row, but G has 2 columns",
        ),
        ("A=1,C=1,x0=[1,2]", "x0 has 2 entries"),
        ("A=1,C=1,states=['a','b']", "states has 2 names"),
        ("A=1,C=1,Q=-1", "Q is not positive semidefinite"),
        ("A=1,C=1,R=0", "R is not positive definite"),
        (
            "A=1,C=[[1],[1]],R=[[1,2],[2,1]]",
            "R is not positive definite",
        ),
        (
            "A=1,C=[[1],[1]],R=[[1,1],[1,1]]",
            "R is not positive definite",
        ),
        ("A=1,C=[[1],[1]],R=[[1,0.5],[0,1]]", "R is not symmetric"),
        (
            "A=1,C=[[1],[1]],D=[[1],[1]],R=1",
            "D R D' is not positive definite",
        ),
        ("A=1,C=1,dt=0", "dt must be above 0"),
        ("A=1,C=1,r=1", "`r` is an unknown key; did you mean `R`?"),
        ("A=1,C=1,A=2", "A is given twice"),
        ("A=[[1,C=1", "A has a value that cannot be read"),
        ("A=1,C=1,continuous=true", "dt is needed"),
        ("A=1000,C=1,continuous=true,dt=1", "one step overflows"),
        ("polynomal:order=1", "did you mean `polynomial`?"),
        ("polynomial", "order is required"),
        ("polynomial:order=-1", "order has an invalid value"),
        ("polynomial:order=1e9", "the limit is 256"),
        ("polynomial:order=1,axes=0", "axes must be at least 1"),
        ("sinusoid:frequency=0", "frequency must be above 0"),
        (
            "sinusoid:frequency=50,harmonics=4,dt=0.0025",
            "half the sample rate",
        ),
    ] {
        assert_refused(model, "ufir:horizon=9", words);
    }
}

#[test]
fn bad_estimators() {
    for (estimator, words) in [
        ("mfv:horizon=9", "did you mean `mvf`?"),
        ("horizon=9", "kind is required"),
        ("fms", "primary is required"),
        ("mvf:horizn=9", "did you mean `horizon`?"),
        ("mvf:horizon", "is not key=value"),
        ("mvf:horizon=2.5", "expected a whole number"),
        ("mvf:horizon=0", "horizon must be from 1 to 10000000"),
        ("mvf:horizon=1e12", "horizon must be from 1 to 10000000"),
        ("mvf:horizon=9,lag=9", "lag must be less than the horizon"),
        ("mvf:horizon=9,lag=-9223372036854775808", "lag must be"),
        (
            "mvf:horizon=2",
            "horizon = 2 is too short to determine the state; this model needs at least 3",
        ),
        ("ufir:horizon=1,lag=-2", "needs at least 3"),
        ("fms:primary=9,auxiliary=2", "auxiliary = 2 is too short"),
        ("fms:primary=0,auxiliary=9", "primary must be at least 1"),
        ("kalman:lag=1e10", "lag must be within"),
        ("rts:lag=1", "`lag` is an unknown key"),
    ] {
        assert_refused("polynomial:order=2,Q=1,R=1", estimator, words);
    }
    assert_refused(
        "polynomial:order=1,Q=1",
        "kalman",
        "R must be in the model for kalman",
    );
    assert_refused(
        "polynomial:order=99,axes=2",
        "ufir:horizon=1e7",
        "the limit is 100000000",
    );
    // 1.2 to the power 101 is just under 1e8.
    assert_refused(
        "A=[[1.2,0.1],[0,1]],C=[1,1]",
        "ufir:horizon=300",
        "Keep it at 101 or less",
    );
}

#[test]
fn unobservable_models() {
    for matrices in [
        "A=[[1,1],[0,1]],C=[0,1]",
        "A=[[1,0],[0,1]],C=[1,1]",
        "A=[[1,0],[0,0.5]],C=[1,0]",
        // The mode along (1, -1) is unseen. It decays, stays or grows.
        "A=[[0.7,0.2],[0.2,0.7]],C=[1,1]",
        "A=[[0.9,-0.1],[-0.1,0.9]],C=[1,1]",
        "A=[[0.8,-0.3],[-0.3,0.8]],C=[1,1]",
        "A=1,C=0",
    ] {
        for estimator in ["mvf:horizon=500", "ufir:horizon=20", "kalman", "rts"] {
            assert_refused(&format!("{matrices},Q=1,R=1"), estimator, "unobservable");
        }
    }
    let twice = Model::sum(&[
        "polynomial:order=1".parse().unwrap(),
        "polynomial:order=0".parse().unwrap(),
    ]);
    assert_eq!(
        recede::Ufir::new(50).design(&twice.unwrap()).unwrap_err(),
        Error::Unobservable
    );
}

#[test]
fn a_prior_lets_a_kalman_filter_run_an_unobservable_model() {
    let model = "A=[[1,0],[0,0.5]],C=[1,0],Q=0,R=1,x0=[0,8],P0=1"
        .parse()
        .unwrap();
    assert_eq!(
        stage_of::<f32>("kalman", &model).run(&[2.0, 4.0]).unwrap(),
        [1.0, 8.0, 2.0, 4.0]
    );
}

#[test]
fn bad_sums() {
    for (parts, words) in [
        (
            ["polynomial:order=1", "tone:frequency=1"],
            "part 1 has 1 channel and part 2 has 2",
        ),
        (["A=1,C=1,dt=1", "A=0.5,C=1,dt=2"], "needs one dt"),
        (["A=1,C=1,P0=1", "A=0.5,C=1"], "P0 in every part"),
    ] {
        let error = Model::sum(&parts.map(|text| text.parse().unwrap())).unwrap_err();
        assert!(error.to_string().contains(words), "{error}");
    }
}

#[test]
fn a_broken_file_is_reported_with_its_line() {
    let error = Model::from_toml("A = [[1]]\nC = = 1\n").unwrap_err();
    assert!(error.to_string().starts_with("line 2: "), "{error}");
}

#[test]
fn bad_chunks() {
    let mut stage = stage_of("kalman", &"A=1,B=1,C=[[1],[1]],Q=1,R=1".parse().unwrap());
    let mut process = |y: &[f64], u: &[f64]| {
        let result = stage.process(Chunk::new(y, &mut [0.0; 9]).with_input(Port::CONTROL, u));
        result.map_err(|error| error.to_string())
    };
    assert!(
        process(&[0.0; 3], &[0.0])
            .unwrap_err()
            .contains("not whole frames of 2")
    );
    assert!(
        process(&[0.0; 4], &[0.0])
            .unwrap_err()
            .contains("has 1 rows, but `input` has 2")
    );
    assert_eq!(process(&[0.0; 4], &[0.0; 2]), Ok(2));
    assert!(
        process(&[0.0; 4], &[0.0, f64::NAN])
            .unwrap_err()
            .starts_with("row 3: control input 1 is missing")
    );

    let mut stage = stage_of("ufir:horizon=3", &"polynomial:order=0".parse().unwrap());
    stage.flush(Chunk::new(&[], &mut [0.0])).unwrap();
    assert!(
        stage
            .run(&[1.0])
            .unwrap_err()
            .to_string()
            .contains("reset the stage")
    );
}
