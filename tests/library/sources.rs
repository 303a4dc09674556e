//! Noise, plants and signals.

use std::f64::consts::TAU;

use recede::{Blueprint, Chunk, Model, Port};

use crate::support::{Streams, assert_close, drive};

fn samples(description: &str, model: Option<&str>, port: &'static str, rows: usize) -> Vec<f64> {
    let model: Option<Model> = model.map(|text| text.parse().unwrap());
    let mut stage = description
        .parse::<Blueprint>()
        .unwrap()
        .design(&model.unwrap_or("A=1,C=1".parse().unwrap()))
        .unwrap()
        .stage();
    let width = stage.ports().output(port).unwrap().width();
    let mut frames = vec![0.0; rows * width];
    let written = stage
        .process(Chunk::empty().with_output(port, &mut frames))
        .unwrap();
    frames.truncate(written * width);
    frames
}

/// The mean of `values[first + k step] * values[second + k step]`.
fn moment(values: &[f64], step: usize, first: usize, second: usize) -> f64 {
    let products: Vec<f64> = values[first..]
        .iter()
        .zip(&values[second..])
        .step_by(step)
        .map(|(a, b)| a * b)
        .collect();
    products.iter().sum::<f64>() / products.len() as f64
}

#[test]
fn each_noise_has_its_covariance_and_its_shape() {
    for (noise, covariance, kurtosis) in [
        (
            "gaussian:covariance=[[1,0.5],[0.5,2]]",
            [1.0, 0.5, 2.0],
            3.0,
        ),
        ("gaussian:covariance=[[1,-2],[-2,4]]", [1.0, -2.0, 4.0], 3.0),
        ("uniform:variance=2,channels=2", [2.0, 0.0, 2.0], 1.8),
        ("complex_gaussian:variance=4", [2.0, 0.0, 2.0], 3.0),
        (
            "impulsive:probability=0.25,variance=8,channels=2",
            [2.0, 0.0, 2.0],
            12.0,
        ),
    ] {
        let values = samples(noise, None, Port::OUTPUT, 100_000);
        assert_close(
            &[(0, 0), (0, 1), (1, 1)].map(|(i, j)| moment(&values, 2, i, j)),
            &covariance,
            0.02,
            noise,
        );
        let squares: Vec<f64> = values.iter().map(|x| x * x / covariance[0]).collect();
        assert_close(
            &[moment(&squares, 2, 0, 0), moment(&values, 2, 0, 2)],
            &[kurtosis, 0.0],
            0.06,
            noise,
        );
    }
}

#[test]
fn autoregressive_noise_is_stationary_from_its_first_row() {
    let noise = |seed: u64| {
        samples(
            &format!("autoregressive:coefficients=[1.2,-0.5],seed={seed}"),
            None,
            Port::OUTPUT,
            2,
        )
    };
    let starts: Vec<f64> = (0..4000).flat_map(noise).collect();
    // From the Yule-Walker equations.
    let variance = 1.5 / (0.5 * (1.5 * 1.5 - 1.2 * 1.2));
    assert_close(
        &[moment(&starts, 2, 0, 0), moment(&starts, 2, 0, 1)],
        &[variance, 0.8 * variance],
        0.05,
        "moments",
    );
}

#[test]
fn a_seed_fixes_the_samples_and_a_count_ends_them() {
    let noise = |keys: &str| samples(&format!("gaussian:{keys}"), None, Port::OUTPUT, 10);
    assert_eq!(noise("seed=1,count=4"), noise("seed=1")[..4]);
    assert_ne!(noise("seed=1"), noise("seed=2"));
    assert_eq!(
        samples("sequence:values=[[1,2],[3,4]]", None, Port::OUTPUT, 9),
        [1.0, 2.0, 3.0, 4.0]
    );
}

#[test]
fn a_plant_follows_its_inputs_and_its_faults() {
    let plant: Blueprint = "plant:faults=[{from=1,to=2,C=10},{from=2,to=2,model='A=0,B=1,C=-1'}]"
        .parse()
        .unwrap();
    let mut stage = plant
        .design(&"A=2,B=1,C=1,x0=1".parse().unwrap())
        .unwrap()
        .stage();
    let rows = drive(
        &mut stage,
        &Streams::from([(Port::CONTROL, vec![1.0, 0.0, 5.0, 0.0])]),
        || 3,
    );
    assert_eq!(rows[Port::TRUTH], [1.0, 3.0, 6.0, 5.0]);
    assert_eq!(rows[Port::OUTPUT], [1.0, 30.0, -6.0, 5.0]);
    assert!(
        stage
            .process(Chunk::empty().with_input(Port::CONTROL, &[f64::NAN]))
            .is_err()
    );
}

#[test]
fn a_plant_has_the_noise_of_its_model() {
    let model = Some("A=0.6,C=2,G=3,Q=0.5,D=[1,1],R=[1,2]");
    let [states, measured] =
        [Port::TRUTH, Port::OUTPUT].map(|port| samples("plant", model, port, 100_000));
    let variance = 4.5 / (1.0 - 0.36);
    assert_close(
        &[moment(&states, 1, 0, 0), moment(&measured, 1, 0, 0)],
        &[variance, 4.0 * variance + 3.0],
        0.02,
        "variances",
    );
}

#[test]
fn the_presets_are_the_papers_plants() {
    let cases = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/reference/cases");
    for (preset, case) in [("f404", "fir-f404-smoother"), ("oscillation", "fir-fms")] {
        let want = Model::from_toml(
            &std::fs::read_to_string(format!("{cases}/{case}/model.toml")).unwrap(),
        )
        .unwrap();
        let have: Model = preset.parse().unwrap();
        let entries = |model: &Model| -> Vec<f64> {
            let noises = [
                model.process_noise().unwrap(),
                model.measurement_noise().unwrap(),
            ];
            [
                model.transition(),
                model.observation(),
                model.process_gain(),
            ]
            .into_iter()
            .chain(noises)
            .flatten()
            .copied()
            .collect()
        };
        assert_close(&entries(&have), &entries(&want), 1e-15, preset);
    }
}

#[test]
fn van_der_pol_has_its_known_period_at_any_step() {
    for (step, rows) in [(0.01, 4000), (0.5, 80)] {
        let states = samples(&format!("van_der_pol:dt={step}"), None, Port::TRUTH, rows);
        let x: Vec<f64> = states.into_iter().step_by(2).collect();
        let rises = (1..rows).filter(|&k| x[k - 1] < 0.0 && x[k] >= 0.0);
        let times: Vec<f64> = rises
            .map(|k| step * (k as f64 - x[k] / (x[k] - x[k - 1])))
            .collect();
        assert!(
            ((times[5] - times[1]) / 4.0 - 6.663_287).abs() < 0.02 * step,
            "{times:?}"
        );
    }
}

#[test]
fn a_chirp_has_a_quadratic_phase() {
    let chirp = samples(
        "chirp:frequency=-30,sweep=200,amplitude=2,phase=1,dt=0.001,complex=true",
        None,
        Port::OUTPUT,
        500,
    );
    let phases = (0..500)
        .map(|k| f64::from(k) / 1e3)
        .map(|t| 1.0 + TAU * (100.0 * t * t - 30.0 * t));
    assert_close(
        &chirp,
        &Vec::from_iter(phases.flat_map(|phase| [2.0 * phase.cos(), 2.0 * phase.sin()])),
        1e-12,
        "chirp",
    );
}

#[test]
fn bad_settings_are_refused() {
    for (description, words) in [
        ("gaussian:covariance=[[1,2],[2,1]]", "positive semidefinite"),
        ("gaussian:covariance=[[1,0.5],[0,1]]", "not symmetric"),
        ("gaussian:seed=-1", "seed has an invalid value"),
        ("uniform:variance=-1", "variance must be 0 or more"),
        ("autoregressive:coefficients=[0.5,0.5]", "stable"),
        ("impulsive:probability=2", "at most 1"),
        ("van_der_pol:damping=1e9", "too long"),
        ("tone:frequency=inf", "must be finite"),
        ("sequence:values=[]", "is empty"),
        ("plant:faults=[{from=5,to=4}]", "entry 1: to = 4 is before"),
        (
            "plant:faults=[{from=5,to=6,model='f404'}]",
            "must have the plant's states",
        ),
        ("plant:faults=[{from=5,to=6,r=1}]", "did you mean `R`"),
        ("rmse:window=0", "window must be from 1"),
        ("nees:confidence=1", "between 0 and 1"),
        ("nis", "R must be in the model"),
        ("norms:width=3", "square"),
        ("select:indices=[3],width=3", "indices must be from 0 to 2"),
        ("gausian", "did you mean `gaussian`"),
    ] {
        let design = || {
            description
                .parse::<Blueprint>()?
                .design(&"A=1,C=1".parse()?)
        };
        let message = design().expect_err(description).to_string();
        assert!(message.contains(words), "{description}: {message}");
    }
}
