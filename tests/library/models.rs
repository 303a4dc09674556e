//! Presets, sums, discretisation and the text forms of a model.

use std::f64::consts::TAU;

use recede::nalgebra::{DMatrix, dmatrix};
use recede::{Estimator, Model, Settings, Stage, Ufir};

use crate::support::assert_close;

fn discrete(text: &str) -> Model {
    text.parse::<Model>().unwrap().discretize().unwrap()
}

/// Every entry matches to 13 digits of its own size, however small.
#[track_caller]
fn assert_entries(have: &DMatrix<f64>, want: &DMatrix<f64>) {
    assert_eq!(have.shape(), want.shape());
    assert!(
        have.iter()
            .zip(want)
            .all(|(h, w)| (h - w).abs() <= 1e-13 * w.abs()),
        "{have:?} is not {want:?}"
    );
}

#[test]
fn a_polynomial_is_discretised_exactly_at_any_step() {
    let factorial = |k: usize| (1..=k).product::<usize>() as f64;
    for (order, dt) in [(0, 1.0_f64), (2, 1e-9), (3, 0.3), (6, 86400.0)] {
        let model = discrete(&format!("polynomial:order={order},Q=2,dt={dt}"));
        let n = order + 1;
        let step = |i: usize, j: usize| {
            if j < i {
                0.0
            } else {
                dt.powi((j - i) as i32) / factorial(j - i)
            }
        };
        assert_entries(model.transition(), &DMatrix::from_fn(n, n, step));
        let noise = |i: usize, j: usize| {
            let power = 2 * order + 1 - i - j;
            2.0 * dt.powi(power as i32)
                / (power as f64 * factorial(order - i) * factorial(order - j))
        };
        assert_entries(
            model.process_noise().unwrap(),
            &DMatrix::from_fn(n, n, noise),
        );
    }
}

#[test]
fn a_decay_with_a_held_input_is_discretised_exactly_even_when_stiff() {
    for rate in [0.5_f64, 1e6] {
        let model = discrete(&format!("continuous=true,A=-{rate},B=3,C=1,Q=4,dt=2"));
        assert!((model.transition()[0] - (-2.0 * rate).exp()).abs() < 1e-15);
        assert_entries(
            model.control(),
            &dmatrix![-3.0 * (-2.0 * rate).exp_m1() / rate],
        );
        assert_entries(
            model.process_noise().unwrap(),
            &dmatrix![-2.0 * (-4.0 * rate).exp_m1() / rate],
        );
    }
}

#[test]
fn a_trend_and_its_harmonics_are_told_apart() {
    let parts = [
        "polynomial:order=1",
        "sinusoid:frequency=50,harmonics=3,dt=0.001",
    ]
    .map(|text| text.parse().unwrap());
    let model = Model::sum(&parts).unwrap();
    let truth = |k: usize| {
        let t = k as f64 * 0.001;
        let (first, third) = (TAU * 50.0 * t + 0.4, TAU * 150.0 * t);
        [
            2.0 + 7.0 * t,
            7.0,
            first.cos(),
            -first.sin(),
            0.0,
            0.0,
            0.3 * third.cos(),
            -0.3 * third.sin(),
        ]
    };
    let samples: Vec<f64> = (0..100).map(truth).map(|x| x[0] + x[2] + x[6]).collect();
    let have = Ufir::new(40)
        .lag(20)
        .design(&model)
        .unwrap()
        .stage()
        .run(&samples)
        .unwrap();
    assert_close(
        &have,
        &(0..100).flat_map(truth).collect::<Vec<_>>(),
        1e-10,
        "states",
    );
    assert_eq!(
        model.state_names()[1..4],
        ["rate", "in_phase_1", "quadrature_1"]
    );
}

#[test]
fn tones_on_either_side_of_zero_are_told_apart() {
    let tone = |frequency| Model::tone(frequency).step(1e-6).build().unwrap();
    let model = Model::sum(&[tone(25e3), tone(-25e3)]).unwrap();
    let truth = |k: usize| {
        let (sin, cos) = (TAU * 0.025 * k as f64).sin_cos();
        [cos, sin, 0.5 * cos, -0.5 * sin]
    };
    let samples: Vec<f64> = (0..60)
        .map(truth)
        .flat_map(|x| [x[0] + x[2], x[1] + x[3]])
        .collect();
    let have = Ufir::new(16)
        .lag(8)
        .design(&model)
        .unwrap()
        .stage()
        .run(&samples)
        .unwrap();
    assert_close(
        &have,
        &(0..60).flat_map(truth).collect::<Vec<_>>(),
        1e-12,
        "states",
    );
    assert_eq!(model.state_names(), ["re", "im", "re_2", "im_2"]);
}

#[test]
fn each_axis_of_a_polynomial_is_a_channel() {
    let model = discrete("polynomial:order=1,axes=2,Q=[3,6],R=1");
    assert_eq!(
        model.state_names(),
        ["value_0", "rate_0", "value_1", "rate_1"]
    );
    assert_eq!(
        model.observation(),
        &dmatrix![1.0, 0.0, 0.0, 0.0; 0.0, 0.0, 1.0, 0.0]
    );
    assert_close(
        model.process_noise().unwrap().diagonal().as_slice(),
        &[1.0, 3.0, 2.0, 6.0],
        1e-15,
        "Q",
    );
}

#[test]
fn a_high_order_polynomial_is_recovered() {
    let samples: Vec<f64> = (0..200).map(|k| (k as f64 / 100.0 - 1.0).powi(9)).collect();
    let design = Ufir::new(101)
        .lag(50)
        .design(&Model::polynomial(10).build().unwrap())
        .unwrap();
    let values: Vec<f64> = design
        .stage()
        .run(&samples)
        .unwrap()
        .into_iter()
        .step_by(11)
        .collect();
    assert_close(&values, &samples, 1e-8, "value");
}

#[test]
fn slow_harmonics_are_observable() {
    let model: Model = "sinusoid:frequency=50,harmonics=5,dt=1e-5".parse().unwrap();
    assert!((Ufir::new(2000).design(&model).unwrap().response(5e-4)[0] - 1.0).norm() < 1e-9);
}

#[test]
fn a_sum_adds_measurement_noise_and_steps_with_its_discrete_part() {
    let parts = [
        "A=0.5,C=1,D=[1,1],Q=1,R=[1,2],dt=0.1",
        "polynomial:order=1,R=4",
    ]
    .map(|text| text.parse().unwrap());
    let model = Model::sum(&parts).unwrap();
    assert_eq!(
        model.transition(),
        &dmatrix![0.5, 0.0, 0.0; 0.0, 1.0, 0.1; 0.0, 0.0, 1.0]
    );
    assert_eq!(model.measurement_noise(), Some(&dmatrix![7.0]));
    assert_eq!(
        model.process_noise().unwrap().diagonal().as_slice(),
        [1.0, 0.0, 0.0]
    );
}

#[test]
fn files_and_inline_text_agree() {
    let file = "\u{feff}# a comment\r\nA = [[1, 0.5], [0, 1]]\r\nC = [[1, 0]]\r\nR = [[2]]\r\nstates = ['a,b', 'c']\r\n";
    let inline = "A=[[1,0.5],[0,1]], C=[1,0], R=2., states=['a,b','c']";
    assert_eq!(Model::from_toml(file).unwrap(), inline.parse().unwrap());
    assert_eq!(
        Model::from_toml("kind = 'tone'\nfrequency = -3").unwrap(),
        "tone:frequency=-3".parse().unwrap()
    );
}

#[test]
fn descriptions_print_as_they_are_read() {
    assert_eq!(
        "mvf: lag=-2, horizon=9"
            .parse::<Estimator>()
            .unwrap()
            .to_string(),
        "mvf:horizon=9,lag=-2"
    );
    let settings = Settings::new().with_matrix("Q", &dmatrix![1.0, 0.1; 0.1, 1e-9]);
    assert_eq!(settings.to_string().parse::<Settings>().unwrap(), settings);
}
