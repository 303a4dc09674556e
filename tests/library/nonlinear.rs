//! The estimators of equations, against their linear twins, closed forms and Monte Carlo runs.

use std::collections::BTreeMap;
use std::f64::consts::TAU;

use rand::prelude::*;
use recede::nalgebra::{DMatrix, DVector, matrix, vector};
use recede::source::Plant;
use recede::{Blueprint, Chunk, Estimates, Filter, Fit, Model, Port, Record, Stage, Ukf};

use crate::support::{Streams, assert_close, random_model, run, seeded, simulate, stage_of};

pub const PENDULUM: &str = include_str!("../reference/nonlinear/nonlinear-pendulum-ekf/model.toml");
pub const BEHIND: &str = include_str!("../reference/nonlinear/nonlinear-behind-ekf/model.toml");
pub const KINDS: [&str; 5] = [
    "ekf",
    "ukf",
    "rts",
    "mhe:horizon=12,lag=3",
    "guarded:horizon=12",
];

pub fn model(text: &str) -> Model {
    Model::from_toml(text).unwrap()
}

/// The inputs of an estimator, and the true states.
pub fn plant(model: &Model, rows: usize, seed: u64) -> (Streams, Vec<f64>) {
    let controls = Vec::from_iter((0..rows * model.controls()).map(|k| (0.11 * k as f64).sin()));
    let (mut samples, mut truth) = (
        vec![0.0; rows * model.channels()],
        vec![0.0; rows * model.states()],
    );
    let mut inputs =
        Streams::from_iter((!controls.is_empty()).then_some((Port::CONTROL, controls)));
    let chunk = inputs.iter().fold(Chunk::empty(), |chunk, (port, frames)| {
        chunk.with_input(port, frames)
    });
    let mut stage = Plant::new().seed(seed).design(model).unwrap().stage();
    stage
        .process(
            chunk
                .with_output(Port::OUTPUT, &mut samples)
                .with_output(Port::TRUTH, &mut truth),
        )
        .unwrap();
    inputs.insert(Port::INPUT, samples);
    (inputs, truth)
}

pub fn record(inputs: &Streams) -> Record<'_> {
    let side = |port| inputs.get(port).map_or(&[][..], Vec::as_slice);
    Record::new(&inputs[Port::INPUT]).with_control(side(Port::CONTROL))
}

pub fn estimate(estimator: &str, model: &Model, record: Record<'_>) -> Estimates {
    stage_of::<f64>(estimator, model).estimate(record).unwrap()
}

/// The rows of the events of one name.
pub fn events(estimates: &Estimates, name: &str) -> Vec<u64> {
    estimates
        .events()
        .iter()
        .filter(|event| event.name.contains(name))
        .map(|event| event.row)
        .collect()
}

/// The same linear model, written as formulas. With a `bend`, nothing shows that they are linear.
fn as_equations(linear: &Model, bend: bool) -> Model {
    let formula = |row: usize, matrices: &[(&DMatrix<f64>, &str)]| {
        let terms = matrices.iter().flat_map(|(matrix, name)| {
            (0..matrix.ncols()).map(move |j| format!("{:?} * {name}{j}", matrix[(row, j)]))
        });
        Vec::from_iter(terms).join(" + ") + if bend { " + max(x0 - 1e99, 0)" } else { "" }
    };
    let mut text = format!(
        "continuous = {}\ninputs = {:?}\n",
        linear.is_continuous(),
        Vec::from_iter((0..linear.controls()).map(|j| format!("u{j}")))
    );
    text.extend((0..linear.states()).map(|i| {
        format!(
            "dynamics.x{i} = '{}'\n",
            formula(i, &[(linear.transition(), "x"), (linear.control(), "u")])
        )
    }));
    text.extend((0..linear.channels()).map(|i| {
        format!(
            "measurements.y{i} = '{}'\n",
            formula(i, &[(linear.observation(), "x")])
        )
    }));
    let builder = model(&text)
        .to_builder()
        .step(1.0)
        .process_gain(linear.process_gain().clone())
        .process_noise(linear.process_noise().unwrap().clone());
    builder
        .measurement_noise(linear.measurement_noise().unwrap().clone())
        .initial_covariance(linear.initial_covariance().unwrap().clone())
        .build()
        .unwrap()
}

fn assert_twins(linear: &Model, equations: &Model, inputs: &Streams, tolerance: f64) {
    let twins = [
        ("ekf", "kalman"),
        ("ukf", "kalman"),
        ("ukf:alpha=0.1", "kalman"),
        ("ekf:measurement_sd=true", "kalman:measurement_sd=true"),
        ("rts", "rts"),
        ("mhe:horizon=14", "mvf:horizon=14"),
        (
            "mhe:horizon=14,lag=5,measurement_sd=true",
            "mvf:horizon=14,lag=5,measurement_sd=true",
        ),
        ("mhe:horizon=14,lag=-2", "mvf:horizon=14,lag=-2"),
    ];
    for (kind, twin) in twins {
        let mut inputs = inputs.clone();
        if kind.contains("_sd") {
            inputs.insert(
                Port::MEASUREMENT_SD,
                (0..inputs[Port::INPUT].len())
                    .map(|k| 0.3 + (k % 7) as f64 / 5.0)
                    .collect(),
            );
        }
        let have = run(kind, equations, &inputs);
        for (port, want) in run(twin, linear, &inputs)
            .into_iter()
            .filter(|(port, _)| have.contains_key(port))
        {
            // `mhe` gives the states that are determined where `mvf` gives none. A short window may barely determine them.
            let start = if kind.starts_with("mhe") {
                want.len() / 6
            } else {
                0
            };
            assert_close(
                &have[port][start..],
                &want[start..],
                tolerance,
                &format!("{kind}, {port}, {}", linear.to_toml()),
            );
        }
    }
}

#[test]
fn on_linear_equations_each_is_its_linear_twin() {
    for seed in 0..25 {
        let mut rng = seeded(seed);
        let linear = random_model(&mut rng);
        let prior = Vec::from_iter((0..linear.states()).map(|i| {
            if (i + seed as usize).is_multiple_of(3) {
                0.0
            } else {
                100.0
            }
        }));
        let (linear, mut inputs) = (
            linear
                .to_builder()
                .initial_covariance(prior)
                .build()
                .unwrap(),
            simulate(&linear, 60, 1.0, &mut rng).inputs,
        );
        inputs
            .get_mut(Port::INPUT)
            .unwrap()
            .iter_mut()
            .filter(|_| rng.random_bool(0.1))
            .for_each(|y| *y = f64::NAN);
        assert_twins(
            &linear,
            &as_equations(&linear, seed % 2 == 0),
            &inputs,
            1e-6,
        );
    }
}

#[test]
fn so_it_is_at_sizes_that_fill_two_registers_or_none() {
    for keys in [
        "order=4,Q=1e-6",
        "order=2,axes=2,Q=0.01",
        "order=1,axes=4,Q=1e6",
    ] {
        let linear = format!("polynomial:{keys},R=0.5,P0=10")
            .parse::<Model>()
            .unwrap()
            .discretize()
            .unwrap();
        assert_twins(
            &linear,
            &as_equations(&linear, false),
            &plant(&linear, 60, 1).0,
            1e-6,
        );
    }
}

#[test]
fn in_continuous_time_too_on_uneven_steps_and_across_a_gap() {
    let models = [
        "polynomial:order=2,Q=0.01,R=0.5,P0=10",
        "A=[[0,1],[-4,-0.05]],B=[0,1],C=[1,0],G=[0,1],Q=0.2,R=0.1,P0=4,continuous=true,dt=1",
    ];
    for (text, bend) in models
        .into_iter()
        .flat_map(|text| [(text, false), (text, true)])
    {
        let (linear, mut rng): (Model, _) = (text.parse().unwrap(), seeded(3));
        let mut inputs = plant(&linear, 60, 1).0;
        let times = (0..60).map(|k| {
            0.5 * f64::from(k - k / 50)
                + rng.random_range(0.0..0.4) * f64::from(k / 2 != 24 && k != 50)
                + 25.0 * f64::from(k > 30)
        });
        inputs.insert(Port::TIME, times.collect());
        assert_twins(&linear, &as_equations(&linear, bend), &inputs, 2e-6);
    }
}

#[test]
fn integration_keeps_its_digits_over_a_long_gap() {
    let logistic = model(
        "continuous = true\nx0 = 1e-3\nP0 = 1e-12\nQ = 0\nR = 1\ndt = 1\ndynamics.n = 'n * (1 - n)'\nmeasurements.y = 'n'",
    );
    let times = [0.0, 0.0, 0.01, 7.0, 12.0];
    let estimates = estimate(
        "ekf",
        &logistic,
        Record::new(&[f64::NAN; 5]).with_time(&times),
    );
    let exact = times.map(|time| 1.0 / (1.0 + 999.0 * f64::exp(-time)));
    assert_close(
        estimates.states().unwrap().as_slice(),
        &exact,
        1e-8,
        "the state",
    );
    assert_close(
        (estimates.sd().unwrap() * 1e6).as_slice(),
        &exact.map(|n| n * (1.0 - n) / 0.999e-3),
        1e-6,
        "its deviation",
    );

    // A circular orbit, for a thousand turns.
    let orbit = "continuous = true\ndt = 1\nx0 = { x = 1, vy = 1 }\nP0 = 0\nQ = 0\nR = 1\ndefine.r3 = 'hypot(x, y)^3'\n\
        dynamics = { x = 'vx', y = 'vy', vx = '-x / r3', vy = '-y / r3' }\nmeasurements.seen = 'x'";
    let estimates = estimate(
        "ekf",
        &model(orbit),
        Record::new(&[f64::NAN; 2]).with_time(&[0.0, 1000.0 * TAU]),
    );
    assert_close(
        estimates.states().unwrap().row(1).transpose().as_slice(),
        &[1.0, 0.0, 0.0, 1.0],
        5e-2,
        "the orbit",
    );
}

#[test]
fn monte_carlo_runs_confirm_the_error_bars() {
    const RUNS: u64 = 400;
    let discrete = model(&PENDULUM.replace("angle = 0.3, rate = 1", "angle = 0.01, rate = 0.04"));
    let continuous = "continuous = true\ndt = 0.1\nx0 = { angle = 1 }\nP0 = 0.01\nQ = { rate = 0.02 }\nR = 0.002\n\
        dynamics = { angle = 'rate', rate = '-9.81 * sin(angle)' }\nmeasurements = { side = 'sin(angle)', drop = '-cos(angle)' }";
    for model in [discrete, model(continuous)] {
        let mut squares = BTreeMap::<_, DVector<f64>>::new();
        for (inputs, truth) in (0..RUNS).map(|seed| plant(&model, 24, seed)) {
            for kind in KINDS {
                let estimates = estimate(kind, &model, record(&inputs));
                let errors = estimates.states().unwrap().row(18).transpose()
                    - DVector::from_column_slice(&truth[36..38]);
                *squares.entry(kind).or_insert(DVector::zeros(2)) += errors
                    .component_div(&estimates.sd().unwrap().row(18).transpose())
                    .map(|size| size * size);
            }
        }
        // A mean of 400 squares has the deviation 0.07.
        assert!(
            squares
                .values()
                .flatten()
                .all(|sum| (sum / RUNS as f64 - 1.0).abs() < 0.25),
            "{squares:?}"
        );
    }
}

#[test]
fn the_stepped_filter_gives_the_rows_of_the_stage_and_allocates_nothing() {
    let model = model(&PENDULUM.replace("1 - cos(angle)", "1 - cos(angle) + torque"));
    let inputs = plant(&model, 50, 2).0;
    for (kind, mut filter) in [
        ("ekf", Filter::new(&model).unwrap()),
        ("ukf", Filter::unscented(&model, &Ukf::new()).unwrap()),
    ] {
        assert!(
            filter
                .update(&vector![0.0, 0.0])
                .unwrap_err()
                .to_string()
                .contains("update_with_control")
        );
        let (want, mut states) = (run(kind, &model, &inputs), Vec::with_capacity(100));
        let counted = allocation_counter::measure(|| {
            for (y, &u) in inputs[Port::INPUT].chunks(2).zip(&inputs[Port::CONTROL]) {
                filter
                    .update_with_control(&vector![y[0], y[1]], &vector![u])
                    .unwrap();
                states.extend(filter.state().unwrap().iter().copied());
                filter.predict_with(&vector![u]).unwrap();
            }
        });
        assert_eq!((counted.count_total, &states), (0, &want[Port::OUTPUT]));
        let mut later = Filter::new(&model).unwrap();
        later.restore(&filter.snapshot()).unwrap();
        assert_eq!(
            (later.state(), later.covariance()),
            (filter.state(), filter.covariance())
        );
    }

    let mut filter = Filter::new(&model).unwrap();
    filter
        .set_state(&vector![0.0, 1.0], &matrix![3.0, 0.0; 0.0, 1.0])
        .unwrap();
    assert!(
        filter
            .update_with(
                &vector![1.0, 1.0],
                &matrix![1.0, 0.0; 0.0, 1.0],
                &matrix![1.0, 2.0; 2.0, 1.0]
            )
            .is_err()
    );
    filter
        .update_with(&vector![4.0], &matrix![1.0, 0.0], &matrix![1.0])
        .unwrap();
    let innovation = filter.innovation().unwrap();
    assert_close(
        &[
            filter.state().unwrap()[0],
            filter.covariance().unwrap()[0],
            innovation.error[0],
            innovation.covariance[0],
        ],
        &[3.0, 0.75, 4.0, 4.0],
        1e-14,
        "another sensor",
    );
}

#[test]
fn a_fit_recovers_the_noise_and_gravity_within_its_standard_errors() {
    let (truth, mut sizes) = (model(PENDULUM), Vec::new());
    let guess = PENDULUM
        .replace("9.81", "6")
        .replace("R = 0.01", "")
        .replace("rate = 1e-3", "rate = 1e-6")
        .replace("angle = 1e-6,", "");
    for seed in 0..20 {
        let mut inputs = plant(&truth, 1500, seed).0;
        inputs.get_mut(Port::INPUT).unwrap()[701] = 40.0;
        let fitted = Fit::new()
            .parameters(["gravity"])
            .run_robustly(&model(&guess), record(&inputs), None)
            .unwrap();
        assert!(
            fitted.has_converged
                && fitted.left_out == 1
                && fitted.model.process_noise().unwrap()[0] == 0.0
        );
        for (parameter, (name, value)) in fitted.parameters.iter().zip([
            ("Q.rate", 1e-3),
            ("R.side", 0.01),
            ("R.drop", 0.01),
            ("gravity", 9.81),
        ]) {
            assert_eq!(parameter.name, name);
            assert!(parameter.standard_error < 0.3 * value, "{parameter:?}");
            sizes.push((parameter.value - value) / parameter.standard_error);
        }
        assert!(
            (seed > 0 || sizes[3].abs() < 3.0)
                && fitted
                    .model
                    .to_toml()
                    .contains(&format!("gravity = {:?}", fitted.parameters[3].value)),
            "{seed}: {:?}",
            fitted.parameters
        );
    }
    let square = sizes.iter().map(|size| size * size).sum::<f64>() / sizes.len() as f64;
    assert!((0.6..1.6).contains(&square), "{sizes:?}");

    let twins = model(
        &PENDULUM
            .replace("h = 0.02", "h = 0.02\nmass = 1")
            .replace("gravity *", "mass * gravity *"),
    );
    let fitted = Fit::new()
        .keep_given(true)
        .parameters(["gravity", "mass"])
        .run(&twins, record(&plant(&truth, 300, 0).0))
        .unwrap();
    assert_eq!(
        fitted.ambiguity.unwrap(),
        "this record does not determine gravity, mass"
    );
}

#[test]
fn every_linear_kind_is_refused_with_the_one_to_use() {
    let model = model(BEHIND);
    let refusal = |text: &str, model: &Model| {
        text.parse::<Blueprint>()
            .unwrap()
            .design(model)
            .unwrap_err()
            .to_string()
    };
    for kind in Blueprint::kinds().filter(|kind| {
        kind.needs_model && kind.is_estimator && !KINDS.iter().any(|own| own.starts_with(kind.name))
    }) {
        let instead = if ["mvf", "fms", "ufir"].contains(&kind.name) {
            "use mhe"
        } else {
            "use ekf"
        };
        assert!(
            refusal(kind.example, &model).ends_with(instead),
            "{}",
            kind.name
        );
    }
    let typed = [
        recede::Kalman::new().design(&model).err(),
        recede::Rts::new().design(&model).err(),
        recede::Mvf::new(9).design(&model).err(),
        recede::Ufir::new(9).design(&model).err(),
        recede::Fms::new(9, 9).design(&model).err(),
        recede::Sslms::new(0.1).design(&model).err(),
        recede::Ssrls::new(0.9).design(&model).err(),
        recede::Guarded::new(9).design(&model).err(),
        Model::sum(&[model.clone(), model.clone()]).err(),
        model.with_autoregressive_noise(&[0.5]).err(),
    ];
    assert!(
        typed.iter().all(|error| error
            .as_ref()
            .is_some_and(|error| error.to_string().contains("needs a linear model"))),
        "{typed:?}"
    );

    let priorless = self::model(&BEHIND.replace("P0 =", "# "));
    assert!(
        ["ekf", "ukf", "rts"]
            .iter()
            .all(|kind| refusal(kind, &priorless).starts_with("P0 must be in the model"))
    );
    assert!(refusal("ukf:alpha=0.1,beta=0", &model).contains("to keep the covariance definite"));
}
