//! The filter that is stepped by hand, against the textbook's covariance form and against the stage.

use std::f64::consts::TAU;

use rand::prelude::*;
use recede::nalgebra::{DMatrix, DVector, DVectorView, dmatrix, dvector, matrix, vector};
use recede::{Filter, Model, Port, Snapshot};

use crate::support::{assert_close, gaussian, random_model, run, seeded, simulate};

fn state(filter: &Filter) -> Vec<f64> {
    let unknown = vec![f64::NAN; filter.model().states()];
    filter
        .state()
        .map_or(unknown, |state| state.as_slice().into())
}

#[test]
fn it_follows_the_textbook_with_sensors_of_any_size() {
    for seed in 0..30 {
        let mut rng = seeded(seed);
        let model = random_model(&mut rng);
        let (n, a, g) = (model.states(), model.transition(), model.process_gain());
        let (mut x, mut p) = (gaussian(&mut rng, n, 1), DMatrix::identity(n, n) * 3.0);
        let mut filter = Filter::new(&model).unwrap();
        filter.set_state(&DVector::from(x.column(0)), &p).unwrap();
        for step in 0..40 {
            if rng.random_bool(0.5) {
                let u = gaussian(&mut rng, model.controls(), 1);
                filter.predict_with(&u.column(0)).unwrap();
                x = a * x + model.control() * u;
                p = a * p * a.transpose() + g * model.process_noise().unwrap() * g.transpose();
            }
            let m = *[0, 0, 1, 3, 14].choose(&mut rng).unwrap();
            let half = gaussian(&mut rng, m, m);
            let (c, r) = match m {
                0 => (
                    model.observation().clone(),
                    model.measurement_noise().unwrap().clone(),
                ),
                _ => (
                    gaussian(&mut rng, m, n),
                    &half * half.transpose() + DMatrix::identity(m, m),
                ),
            };
            let mut y = DVector::from(gaussian(&mut rng, c.nrows(), 1).column(0));
            if y.len() > 1 && rng.random_bool(0.3) {
                y[0] = f64::NAN;
            }
            match m {
                0 => filter.update(&y),
                _ => filter.update_with(&y, &c, &r),
            }
            .unwrap();

            let (error, s) = (&y - &c * &x, &c * &p * c.transpose() + r);
            let (innovation, what) = (
                filter.innovation().unwrap(),
                format!("seed {seed}, step {step}"),
            );
            assert_close(innovation.error.as_slice(), error.as_slice(), 1e-9, &what);
            assert_close(innovation.covariance.as_slice(), s.as_slice(), 1e-9, &what);
            let kept = Vec::from_iter((0..y.len()).filter(|&i| y[i].is_finite()));
            let (error, c, s) = (
                error.select_rows(&kept),
                c.select_rows(&kept),
                s.select_rows(&kept).select_columns(&kept),
            );
            let precision = s.clone().try_inverse().unwrap();
            let density = -0.5 * (error.dot(&(&precision * &error)) + (s * TAU).determinant().ln());
            assert_close(&[innovation.log_likelihood], &[density], 1e-9, &what);

            let gain = &p * c.transpose() * precision;
            x += &gain * error;
            p -= gain * c * &p;
            p = (&p + p.transpose()) / 2.0;
            assert_close(&state(&filter), x.as_slice(), 1e-9, &what);
            assert_close(
                filter.covariance().unwrap().as_slice(),
                p.as_slice(),
                1e-9,
                &what,
            );
        }
    }
}

#[test]
fn it_gives_the_rows_of_the_stage_and_goes_on_from_a_snapshot() {
    for seed in 0..30 {
        let mut rng = seeded(seed);
        let model = random_model(&mut rng);
        let (m, p) = (model.channels(), model.controls());
        let mut inputs = simulate(&model, 400, 1.0, &mut rng).inputs;
        inputs.get_mut(Port::INPUT).unwrap()[20..60]
            .iter_mut()
            .step_by(7)
            .for_each(|y| *y = f64::NAN);
        let controls = inputs.get(Port::CONTROL).map_or(&[][..], Vec::as_slice);
        let (mut filter, mut states, mut errors) =
            (Filter::new(&model).unwrap(), Vec::new(), Vec::new());
        for (row, frame) in inputs[Port::INPUT].chunks(m).enumerate() {
            filter.update(&DVectorView::from(frame)).unwrap();
            states.extend(state(&filter));
            errors.extend(
                &filter
                    .innovation()
                    .map_or(DVector::repeat(m, f64::NAN), |last| last.error),
            );
            if [0, 1, 30].contains(&row) {
                let saved: Snapshot =
                    toml::from_str(&toml::to_string(&filter.snapshot()).unwrap()).unwrap();
                filter = Filter::new(&model).unwrap();
                filter.restore(&saved).unwrap();
            }
            filter
                .predict_with(&DVectorView::from(&controls[row * p..][..p]))
                .unwrap();
        }
        assert_close(
            &run("kalman", &model, &inputs)[Port::OUTPUT],
            &states,
            1e-9,
            &format!("seed {seed}"),
        );
        for kind in ["kalman", "kalman:lag=5", "kalman:lag=-1", "rts"] {
            assert_close(
                &run(kind, &model, &inputs)[Port::INNOVATION],
                &errors,
                1e-6,
                &format!("seed {seed}, {kind}"),
            );
        }
    }
}

#[test]
fn a_time_step_moves_a_continuous_model_exactly() {
    let model: Model = "continuous=true,dt=1,A=[[0,1],[0,0]],B=[0,1],G=[0,1],C=[[1,0]],Q=3,R=1"
        .parse()
        .unwrap();
    let mut filter = Filter::new(&model).unwrap();
    filter
        .set_state(&vector![1.0, 2.0], &matrix![0.0, 0.0; 0.0, 0.0])
        .unwrap();
    for time in [0.25, 1.0, 0.0, 0.75] {
        filter.predict_by_with(time, &vector![4.0]).unwrap();
    }
    // Over t = 2: x + v t + u t² / 2, and q [t³ / 3, t² / 2; t² / 2, t].
    assert_close(&state(&filter), &[13.0, 10.0], 1e-12, "state");
    assert_close(
        filter.covariance().unwrap().as_slice(),
        &[8.0, 6.0, 6.0, 6.0],
        1e-12,
        "covariance",
    );
}

#[test]
fn a_step_allocates_nothing() {
    let mut filter = Filter::new(&"polynomial:order=2,Q=1e-4,R=0.01".parse().unwrap()).unwrap();
    let (y, c, r) = (
        dvector![1.0, f64::NAN],
        dmatrix![0.0, 1.0, 0.0; 1.0, 0.0, 0.0],
        DMatrix::identity(2, 2),
    );
    let counted = allocation_counter::measure(|| {
        for k in 0..50 {
            filter
                .update(&vector![f64::from(k)])
                .and(filter.predict())
                .unwrap();
            filter
                .update_with(&y, &c, &r)
                .and(filter.predict_by(0.3))
                .unwrap();
        }
        assert!(filter.state().is_some());
    });
    assert_eq!(counted.count_total, 0);
}

#[test]
fn a_refused_step_names_its_cause_and_changes_nothing() {
    let mut filter = Filter::new(&"A=1,B=1,C=1,Q=1,R=1,x0=5,P0=2".parse().unwrap()).unwrap();
    filter
        .update_with(&vector![7.0], &matrix![1.0], &matrix![1.0])
        .unwrap();
    let (before, two) = (filter.snapshot(), dvector![1.0, 1.0]);
    let other = Filter::new(&"polynomial:order=1,Q=1,R=1".parse().unwrap())
        .unwrap()
        .snapshot();
    for (outcome, words) in [
        (
            filter.predict(),
            "u has 0 entries, but the model has 1 control input",
        ),
        (filter.predict_with(&vector![f64::NAN]), "u must be finite"),
        (
            filter.predict_by_with(0.5, &vector![1.0]),
            "needs a continuous model",
        ),
        (
            filter.update(&two),
            "y has 2 entries, but the model has 1 channel",
        ),
        (
            filter.update_with(&two, &dmatrix![1.0], &dmatrix![1.0]),
            "C has 1 rows, but y has 2 channels",
        ),
        (
            filter.update_with(&two, &dmatrix![1.0; 1.0], &dmatrix![1.0, 2.0; 2.0, 1.0]),
            "positive definite",
        ),
        (
            filter.update_with(&two, &dmatrix![1.0; 1.0], &dmatrix![1.0, 0.5; 0.0, 1.0]),
            "symmetric",
        ),
        (filter.set_state(&vector![0.0], &matrix![-1.0]), "P must be"),
        (filter.restore(&other), "another number of states"),
    ] {
        let message = outcome.unwrap_err().to_string();
        assert!(message.contains(words), "{message}");
    }
    assert_eq!(
        (filter.snapshot(), filter.innovation().unwrap().error[0]),
        (before, 2.0)
    );
}
