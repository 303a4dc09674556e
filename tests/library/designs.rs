//! What designs expose, against the papers' formulas and closed forms.

use recede::nalgebra::{DMatrix, DVector, dmatrix};
use recede::{Fms, Kalman, Model, Mvf, Port, Rts, Ufir};

use crate::oracle::batch;
use crate::support::{assert_close, random_model, seeded, simulate};

fn oscillation() -> Model {
    "A=[[1,0.01,5e-5],[0,1,0.01],[0,0,1]],G=[1,0.3,0.3],C=[1,0,0],Q=0.01,R=0.04"
        .parse()
        .unwrap()
}

#[track_caller]
fn assert_near(have: &DMatrix<f64>, want: &DMatrix<f64>, tolerance: f64) {
    assert_eq!(have.shape(), want.shape());
    assert!(
        (have - want).amax() <= tolerance * want.amax(),
        "{have} is not {want}"
    );
}

#[test]
fn fms_matches_the_literal_formulas_of_kim_and_kwon() {
    let (primary, auxiliary) = (60, 20);
    let model = oscillation();
    let (a, c, g) = (
        model.transition(),
        model.observation(),
        model.process_gain(),
    );
    let (q, r, identity) = (0.01, 0.04, DMatrix::<f64>::identity(3, 3));
    let inverse = |matrix: DMatrix<f64>| matrix.try_inverse().unwrap();
    let back = |steps: usize| c * inverse(a.clone()).pow(steps as u32);

    // (9), (10), (14) and (15).
    let lambda = DMatrix::from_fn(auxiliary, 3, |i, j| back(auxiliary - i)[j]);
    let theta = DMatrix::from_fn(auxiliary, auxiliary, |i, j| {
        if j < i { 0.0 } else { (back(j - i + 1) * g)[0] }
    });
    let precision =
        inverse(&theta * theta.transpose() * q + DMatrix::identity(auxiliary, auxiliary) * r);
    let mut sigma = vec![inverse(lambda.transpose() * &precision * &lambda)];
    let gamma = &sigma[0] * lambda.transpose() * precision;
    // (16), (17), (19) and (20).
    let closed = |sigma: &DMatrix<f64>| a * inverse(&identity + sigma * c.transpose() * c / r);
    for j in 0..primary {
        sigma.push(closed(&sigma[j]) * &sigma[j] * a.transpose() + g * g.transpose() * q);
    }
    let mut phi = vec![identity.clone()];
    for j in 0..primary {
        phi.push(&phi[j] * closed(&sigma[primary - j - 1]));
    }
    let primary_gains = DMatrix::from_fn(3, primary, |i, j| {
        (&phi[primary - j] * &sigma[j] * c.transpose() / r)[i]
    });

    let design = Fms::new(primary, auxiliary).lag(-1).design(&model).unwrap();
    assert_near(
        &design.auxiliary_gains().into(),
        &(&phi[primary] * &gamma),
        1e-8,
    );
    assert_near(&design.primary_gains().into(), &primary_gains, 1e-8);
    assert_near(design.whole().covariance().unwrap(), &sigma[primary], 1e-8);
    assert_near(design.initial().gains(), &gamma, 1e-8);
    assert_near(design.initial().covariance().unwrap(), &sigma[0], 1e-8);
}

#[test]
fn the_exposed_gains_and_covariance_are_those_of_the_batch_equations() {
    let mut checked = 0;
    for (seed, lag) in (0..30).zip([0, 3, -1, -3, 9].into_iter().cycle()) {
        let mut rng = seeded(seed);
        let model = random_model(&mut rng);
        let inputs = simulate(&model, 13, 1.0, &mut rng).inputs;
        let designs = [
            (Mvf::new(10).lag(lag).design(&model), true),
            (Ufir::new(10).lag(lag).design(&model), false),
        ];
        for (design, weighted) in designs {
            let Ok((state, covariance)) =
                batch(&model, &inputs, 0..10, (9 - lag) as usize, weighted)
            else {
                continue;
            };
            let design = design.unwrap();
            let times = |gains: &DMatrix<f64>, port| match inputs.get(port) {
                Some(frames) => gains * DVector::from_column_slice(&frames[..gains.ncols()]),
                None => DVector::zeros(gains.nrows()),
            };
            let have =
                times(design.gains(), Port::INPUT) + times(design.control_gains(), Port::CONTROL);
            assert_close(have.as_slice(), state.as_slice(), 1e-9, "H Y + L U");
            assert_near(design.covariance().unwrap(), &covariance, 1e-9);
            checked += 1;
        }
    }
    assert!(checked > 40);
}

#[test]
fn a_million_sample_line_fit_has_the_textbook_gains() {
    let size = 1e6;
    let model = Model::polynomial(1)
        .process_noise(0.0)
        .measurement_noise(1.0)
        .build()
        .unwrap();
    let design = Ufir::new(1_000_000).design(&model).unwrap();
    for age in [0.0, 1.0, 333_333.0, 999_999.0] {
        let want = (2.0 * (2.0 * size - 1.0) - 6.0 * age) / (size * (size + 1.0));
        let have = design.gains()[(0, 999_999 - age as usize)];
        assert!(
            (have / want - 1.0).abs() < 1e-9,
            "age {age}: {have}, not {want}"
        );
    }
    let slope_variance = 12.0 / (size * (size * size - 1.0));
    assert!((design.covariance().unwrap()[(1, 1)] / slope_variance - 1.0).abs() < 1e-9);
}

#[test]
fn a_moving_mean_has_the_dirichlet_response() {
    let design = Ufir::new(5)
        .lag(2)
        .design(&Model::polynomial(0).build().unwrap())
        .unwrap();
    for frequency in [0.01, 0.2, 0.37] {
        let angle = std::f64::consts::PI * frequency;
        let want = (5.0 * angle).sin() / (5.0 * angle.sin());
        assert!((design.response(frequency)[0] - want).norm() < 1e-14);
    }
}

#[test]
fn a_predictor_passes_its_own_tone_with_no_phase_shift() {
    let model = Model::sinusoid(0.1, 1).step(1.0).build().unwrap();
    let design = Ufir::new(12).lag(-3).design(&model).unwrap();
    assert!((design.response(0.1)[0] - 1.0).norm() < 1e-12);
}

#[test]
fn a_random_walk_settles_to_the_roots_of_its_riccati_equation() {
    let (q, r) = (2.0_f64, 3.0);
    let model = Model::polynomial(0)
        .process_noise(q)
        .measurement_noise(r)
        .build()
        .unwrap();
    let predicted = (q + (q * q + 4.0 * q * r).sqrt()) / 2.0;
    let settled = |lag| {
        Kalman::new()
            .lag(lag)
            .design(&model)
            .unwrap()
            .covariance()
            .unwrap()
    };
    assert_near(&settled(0), &dmatrix![predicted - q], 1e-12);
    assert_near(&settled(-3), &dmatrix![predicted + 2.0 * q], 1e-12);
    let smoothed = dmatrix![q * r / (q * q + 4.0 * q * r).sqrt()];
    assert_near(&settled(100), &smoothed, 1e-12);
    assert_near(
        &Rts::new().design(&model).unwrap().covariance().unwrap(),
        &smoothed,
        1e-12,
    );
    let gains = Kalman::new().design(&model).unwrap().gains().unwrap();
    assert_near(&gains, &dmatrix![predicted / (predicted + r)], 1e-12);
    assert_near(
        Mvf::new(200).design(&model).unwrap().covariance().unwrap(),
        &dmatrix![predicted - q],
        1e-12,
    );
}
