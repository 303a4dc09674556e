//! The fast paths for gaps, uneven steps, smoothers and gates, against the square-root engine. A schedule that
//! changes nothing keeps a stage on that engine.

use std::process::Command;

use rand::prelude::*;
use recede::nalgebra::DMatrix;
use recede::{Chunk, Estimator, Model, Port, Settings, Sslms, Ssnlms, Stage};

use crate::support::{Streams, drive, gaussian, random_model, seeded, stage_of};

const ROWS: usize = 900;

const MODELS: [&str; 11] = [
    "polynomial:order=0,Q=1e-2,R=1",
    "polynomial:order=2,Q=1e-2,R=1",
    "polynomial:order=1,Q=0,R=1",
    "polynomial:order=1,Q=1e4,R=1e-2",
    "polynomial:order=2,axes=2,Q=1e-2,R=[[1,0.5],[0.5,2]]",
    "polynomial:order=1,axes=4,Q=1e-2,R=1",
    "sinusoid:frequency=0.13,harmonics=2,dt=1,Q=1e-2,R=1",
    "A=[[0,1],[-1,-3]],B=[0,1],C=[1,0],continuous=true,dt=1,Q=0.1,R=1",
    // A mode that is driven, that dies away, and that little or no noise renews.
    "A=[[1,1,0],[0,0.999,1],[0,0,0.5]],B=[0,0.5,1],C=[1,0,0],Q=[1e-2,1e-2,0],R=1",
    "A=[[1,1,0],[0,0.999,1],[0,0,0.8]],B=[0,0.5,1],C=[1,0,0],Q=[1e-2,1e-2,1e-22],R=1",
    "A=[[1.1,1],[0,0]],C=[1,0],Q=0.1,R=1,P0=1e3",
];

const ESTIMATORS: [&str; 17] = [
    "mvf:horizon=33",
    "mvf:horizon=40,lag=17",
    "mvf:horizon=24,lag=23",
    "mvf:horizon=30,lag=-2",
    "mvf:horizon=30,lag=-40",
    "ufir:horizon=40,lag=7",
    "kalman",
    "kalman:lag=1",
    "kalman:lag=10",
    "kalman:lag=-1",
    "kalman:lag=-3",
    "kalman:lag=-70",
    "rts",
    "kalman:gate=1e-3",
    "mvf:horizon=30,lag=12,gate=1e-3",
    "guarded:horizon=20",
    "ssrls:forgetting=0.8",
];

/// Noise on an offset. It has scattered gaps, a clean stretch with a spike, a long gap, and then uneven steps.
fn awkward(model: &Model, rng: &mut StdRng) -> Streams {
    let m = model.channels();
    let sample = |(at, noise): (usize, &f64)| match at / m {
        0..100 | 800.. if rng.random_bool(0.1) => f64::NAN,
        620 => 150.0,
        760..772 => f64::INFINITY,
        _ => 100.0 + noise,
    };
    let noise = gaussian(&mut seeded(5), ROWS, m);
    let mut inputs = Streams::from([(Port::INPUT, noise.iter().enumerate().map(sample).collect())]);
    if model.controls() > 0 {
        inputs.insert(
            Port::CONTROL,
            gaussian(rng, ROWS, model.controls()).data.into(),
        );
    }
    if model.is_continuous() {
        let time = |time: &mut f64, row: usize| {
            *time += match row {
                850 => 0.0,
                870 => 9.0,
                560 | 820.. => rng.random_range(0.5..1.5),
                _ => 1.0,
            };
            Some(*time)
        };
        inputs.insert(Port::TIME, (0..ROWS).scan(0.0, time).collect());
    }
    inputs
}

/// The states alone, in one chunk. Some paths are taken only when no deviations are wanted.
fn states(stage: &mut dyn Stage, inputs: &Streams) -> Vec<f64> {
    let n = stage.ports().outputs()[0].width();
    let mut states = vec![0.0; ROWS * n];
    let mut chunk = Chunk::empty().with_output(Port::OUTPUT, &mut states);
    for (&port, frames) in inputs {
        chunk = if port == Port::TIME {
            chunk.with_time(frames)
        } else {
            chunk.with_input(port, frames)
        };
    }
    let written = stage.process(chunk).unwrap();
    let tail = stage.flush(Chunk::empty().with_output(Port::OUTPUT, &mut states[written * n..]));
    assert_eq!(written + tail.unwrap(), ROWS);
    states
}

/// Each value is judged against its own size plus a typical size in its port.
#[track_caller]
fn assert_alike(have: &[f64], want: &[f64], what: &str) {
    let mut sizes = Vec::from_iter(want.iter().map(|x| x.abs()).filter(|x| x.is_finite()));
    assert!(
        have.len() == want.len() && sizes.len() > want.len() / 5,
        "{what}"
    );
    sizes.sort_by(f64::total_cmp);
    for (at, (have, want)) in have.iter().zip(want).enumerate() {
        let is_close = (have - want).abs() <= 1e-9 * (want.abs() + sizes[sizes.len() * 9 / 10]);
        assert!(
            is_close || (have.is_nan() && want.is_nan()),
            "{what}: value {at} is {have}, not {want}"
        );
    }
}

#[test]
fn every_port_is_that_of_the_square_root_engine() {
    let (mut rng, mut compared) = (seeded(13), 0);
    let random = Vec::from_iter((0..8).map(|_| random_model(&mut rng)));
    let models = MODELS
        .iter()
        .map(|text| text.parse().unwrap())
        .chain(random);
    for (index, model) in models.enumerate() {
        let (inputs, slow) = (awkward(&model, &mut rng), model.with_schedule(|_, _| {}));
        for estimator in ESTIMATORS {
            // Least squares with no noise loses the digits of a random model's fast modes on any path.
            if index >= MODELS.len() - 3 && estimator.starts_with("ssrls")
                || index >= MODELS.len() && estimator.starts_with("ufir")
            {
                continue;
            }
            let (mut stage, what) = (
                stage_of(estimator, &model),
                format!("model {index}, {estimator}"),
            );
            // A gate restarts no estimator whose schedule counts rows, but ports that are left open do the same.
            let mut engine = match estimator.contains("gate") {
                true => stage_of(&format!("{estimator},varying=true"), &model),
                false => stage_of(estimator, &slow),
            };
            let want = drive(&mut engine, &inputs, || usize::MAX);
            for (port, have) in drive(&mut stage, &inputs, || rng.random_range(1..300)) {
                // Where a model cannot follow the offset, its gate keeps starting afresh, and rejects most samples.
                if [Port::INNOVATION, Port::RESIDUAL].contains(&port)
                    && estimator.contains("gate")
                    && index >= 6
                {
                    continue;
                }
                // A difference of measurements has their rounding.
                let offset = if [Port::RESIDUAL, Port::INNOVATION].contains(&port) {
                    1.0
                } else {
                    0.0
                };
                let [have, want] = [&have, &want[port]]
                    .map(|values| Vec::from_iter(values.iter().map(|x| x + offset)));
                assert_alike(&have, &want, &format!("{what}, {port}"));
            }
            stage.reset();
            assert_alike(&states(&mut stage, &inputs), &want[Port::OUTPUT], &what);
            compared += 1;
        }
    }
    assert_eq!(compared, 304);
}

#[test]
fn the_deviations_of_rts_are_the_engines_where_they_settle_and_where_they_cease_to() {
    for text in [
        "polynomial:order=2,Q=1e-4,R=0.01",
        "polynomial:order=1,Q=1e-9,R=1",
        "polynomial:order=1,axes=2,Q=1,R=[1,1e6]",
    ] {
        let (model, mut rng): (Model, _) = (text.parse().unwrap(), seeded(5));
        let mut samples =
            Vec::from_iter(gaussian(&mut rng, 12_000, model.channels()).iter().copied());
        samples[9000] = f64::NAN;
        let times = (0..12_000).map(|row| f64::from(row) + if row > 2500 { 0.5 } else { 0.0 });
        let inputs = Streams::from([(Port::INPUT, samples), (Port::TIME, times.collect())]);
        let want = drive(
            &mut stage_of("rts", &model.with_schedule(|_, _| {})),
            &inputs,
            || usize::MAX,
        );
        let have = drive(&mut stage_of("rts", &model), &inputs, || {
            rng.random_range(1..900)
        });
        for port in [Port::OUTPUT, Port::SD, Port::FITTED_SD, Port::COVARIANCE] {
            assert_alike(&have[port], &want[port], &format!("{text}, {port}"));
        }
    }
}

#[test]
fn rts_gives_the_engines_rows_on_a_record_of_several_stretches() {
    const LONG: usize = 70_000;
    // They forget within a part of the first stretch, of the second, and never.
    for noise in ["1e-2", "1e-7", "0"] {
        let model: Model = format!("polynomial:order=1,Q={noise},R=1").parse().unwrap();
        let mut rng = seeded(6);
        let mut samples = Vec::from_iter(gaussian(&mut rng, LONG, 1).iter().copied());
        for (row, sample) in samples.iter_mut().enumerate() {
            match row {
                0..40 | 47_000..51_000 => *sample = f64::NAN,
                25_000..35_000 if rng.random_bool(0.1) => *sample = f64::NAN,
                _ => {}
            }
        }
        let times = (0..LONG).map(|row| row as f64 + 0.5 * (row / 16_000) as f64);
        let inputs = Streams::from([(Port::INPUT, samples), (Port::TIME, times.collect())]);
        let mut engine = stage_of("rts", &model.with_schedule(|_, _| {}));
        let want = drive(&mut engine, &inputs, || usize::MAX);
        let mut stage = stage_of("rts", &model);
        for (port, have) in drive(&mut stage, &inputs, || rng.random_range(1..9000)) {
            assert_alike(&have, &want[port], &format!("Q = {noise}, {port}"));
        }
    }
}

#[test]
fn a_constant_gain_on_uneven_steps_gives_the_rows_of_the_general_update() {
    // Its channels overlap, so a missing one changes the normalised gain of the other.
    let overlapping = "A=[[0,1],[0,0]],C=[[1,0],[1,1]],continuous=true,dt=1";
    for text in MODELS[..9].iter().chain([&overlapping]) {
        let model: Model = text.parse().unwrap();
        let (inputs, slow) = (
            awkward(&model, &mut seeded(4)),
            model.with_schedule(|_, _| {}),
        );
        let (plain, normalised) = (Sslms::new(0.05), Ssnlms::new(0.05).gamma(0.5));
        let fast = [plain.design(&model), normalised.design(&model)].map(Result::unwrap);
        let general = [
            plain.shape(fast[0].shape().unwrap()).design(&slow),
            normalised.shape(fast[1].shape().unwrap()).design(&slow),
        ];
        for (fast, general) in fast.iter().zip(general) {
            let want = states(&mut general.unwrap().stage(), &inputs);
            assert_alike(&states(&mut fast.stage(), &inputs), &want, text);
        }
    }
}

#[test]
fn adaptive_rows_near_gaps_do_not_depend_on_the_chunks() {
    let model: Model = MODELS[7].parse().unwrap();
    let inputs = awkward(&model, &mut seeded(2));
    for estimator in ["ssrls:forgetting=0.8", "sslms:mu=0.1"] {
        let [whole, pieces] = [ROWS, 7].map(|size| {
            let (mut stage, mut rows) = (stage_of(estimator, &model), vec![0.0; 2 * ROWS]);
            for start in (0..ROWS).step_by(size) {
                let of = |port: &str| &inputs[port][start..ROWS.min(start + size)];
                let chunk = Chunk::new(of(Port::INPUT), &mut rows[2 * start..]);
                let chunk = chunk.with_input(Port::CONTROL, of(Port::CONTROL));
                stage.process(chunk.with_time(of(Port::TIME))).unwrap();
            }
            rows
        });
        assert_eq!(whole, pieces, "{estimator}");
    }
}

#[test]
fn rare_gaps_and_outliers_after_settling_give_the_engines_rows() {
    const LONG: usize = 5000;
    for text in [
        "polynomial:order=2,Q=1e-4,R=0.01",
        "polynomial:order=1,Q=1e-5,R=1",
        "polynomial:order=1,axes=2,Q=0.1,R=[1,2]",
        "A=[[0,1],[-1,-3]],B=[0,1],C=[1,0],continuous=true,dt=1,Q=0.1,R=1",
    ] {
        let (model, mut rng): (Model, _) = (text.parse().unwrap(), seeded(8));
        let (m, noise) = (model.channels(), gaussian(&mut rng, LONG, model.channels()));
        // Lone gaps, one during a recovery, two in a row, one of a single channel, and spikes.
        let sample = |(at, noise): (usize, &f64)| match (at / m, at % m) {
            (1200 | 1700 | 1720 | 2300 | 2301 | 4600, _) | (2900, 0) => f64::NAN,
            (3400 | 4000 | 4010, _) => 50.0,
            _ => 0.05 * noise,
        };
        let mut inputs =
            Streams::from([(Port::INPUT, noise.iter().enumerate().map(sample).collect())]);
        if model.controls() > 0 {
            inputs.insert(
                Port::CONTROL,
                (gaussian(&mut rng, LONG, 1) * 0.1).data.into(),
            );
        }
        for estimator in [
            "kalman",
            "kalman:lag=10",
            "rts",
            "kalman:gate=1e-4",
            "guarded:horizon=20",
        ] {
            let mut engine = match estimator.contains("gate") {
                true => stage_of(&format!("{estimator},varying=true"), &model),
                false => stage_of(estimator, &model.with_schedule(|_, _| {})),
            };
            let want = drive(&mut engine, &inputs, || usize::MAX);
            for (port, have) in drive(&mut stage_of(estimator, &model), &inputs, || {
                rng.random_range(1..400)
            }) {
                assert_alike(&have, &want[port], &format!("{text}, {estimator}, {port}"));
            }
        }
    }
}

#[test]
fn and_on_every_lesser_instruction_set() {
    let lesser = ["AVX2", "scalar"]
        .into_iter()
        .skip_while(|&set| set != "scalar" && recede::instruction_set() != "AVX-512");
    for set in lesser {
        let mut test = Command::new(std::env::current_exe().unwrap());
        test.args([
            "--exact",
            "paths::every_port_is_that_of_the_square_root_engine",
            "paths::rare_gaps_and_outliers_after_settling_give_the_engines_rows",
            "flat::and_its_rows_are_the_direct_sums",
            "nonlinear::on_linear_equations_each_is_its_linear_twin",
            "reference::every_nonlinear_case_matches",
        ]);
        let report =
            String::from_utf8(test.env("RECEDE_SIMD", set).output().unwrap().stdout).unwrap();
        assert!(report.contains("ok. 5 passed"), "{set}: {report}");
    }
}

#[test]
fn a_retuning_reaches_the_same_rows_on_either_path() {
    let model: Model = "polynomial:order=1,Q=1e-2,R=1".parse().unwrap();
    let samples = &awkward(&model, &mut seeded(1))[Port::INPUT];
    let noise = Settings::new().with_matrix("R", &DMatrix::repeat(1, 1, 9.0));
    for estimator in [
        "kalman",
        "kalman:lag=5",
        "kalman:lag=-1",
        "kalman:lag=-4",
        "rts",
        "mvf:horizon=30,lag=4",
    ] {
        let run = |model: &Model| {
            let (mut stage, mut rows) = (stage_of::<f64>(estimator, model), vec![0.0; 2 * ROWS]);
            let mut written = stage
                .process(Chunk::new(&samples[..550], &mut rows))
                .unwrap();
            if estimator != "rts" {
                stage.retune(&noise).unwrap();
            }
            written += stage
                .process(Chunk::new(&samples[550..], &mut rows[2 * written..]))
                .unwrap();
            if estimator == "rts" {
                written = stage
                    .flush(Chunk::empty().with_output(Port::OUTPUT, &mut rows[..800]))
                    .unwrap();
                stage.retune(&noise).unwrap();
            }
            stage
                .flush(Chunk::empty().with_output(Port::OUTPUT, &mut rows[2 * written..]))
                .unwrap();
            rows
        };
        assert_alike(
            &run(&model),
            &run(&model.with_schedule(|_, _| {})),
            estimator,
        );
    }
}

#[test]
fn settled_smoothers_and_least_squares_cost_a_few_multiply_adds() {
    let model: Model = "polynomial:order=2,Q=1e-4,R=0.01".parse().unwrap();
    for estimator in ["kalman:lag=10", "ssrls:forgetting=0.9"] {
        let mut stage = estimator
            .parse::<Estimator>()
            .unwrap()
            .design(&model)
            .unwrap()
            .stage();
        stage
            .process(Chunk::new(&[1.0; 2000], &mut [0.0; 6000]))
            .unwrap();
        assert!(stage.multiply_adds().unwrap() < 100.0, "{estimator}");
    }
}

#[test]
fn a_mode_that_dies_in_a_gap_leaves_rows_that_do_not_depend_on_the_chunks() {
    let modes = DMatrix::from_diagonal(&vec![0.07, 0.7, 1.0, -0.9, -0.5].into());
    let builder = Model::builder(modes, DMatrix::repeat(1, 5, 1.0));
    let model = builder
        .process_noise(0.1)
        .measurement_noise(1.0)
        .build()
        .unwrap();
    let mut samples = Vec::from(gaussian(&mut seeded(2), 3000, 1).data);
    for start in (50..2900).step_by(71) {
        samples[start..start + 12].fill(f64::NAN);
    }
    let inputs = Streams::from([(Port::INPUT, samples)]);
    for estimator in ["mvf:horizon=30", "mvf:horizon=30,lag=12"] {
        let [whole, single] = [usize::MAX, 1].map(|size| {
            let rows = &drive(&mut stage_of(estimator, &model), &inputs, || size)[Port::OUTPUT];
            Vec::from_iter(rows.iter().map(|x| x.is_finite().then_some(*x)))
        });
        assert!(whole == single, "{estimator}");
    }
}

#[test]
fn a_far_prediction_is_the_filters_estimate_moved_on() {
    let text = "A=[[0.999,0.1,0],[-0.1,0.99,1],[0,0,0]],C=[1,0,0],Q=[0,1e-3,0.1],R=1";
    let model: Model = text.parse().unwrap();
    let samples = Vec::from(gaussian(&mut seeded(4), 1500, 1).data);
    let inputs = Streams::from([(Port::INPUT, samples)]);
    let run = |lag: isize| {
        drive(
            &mut stage_of(&format!("kalman:lag={lag}"), &model),
            &inputs,
            || 333,
        )
    };
    let (filtered, a, q) = (run(0), model.transition(), model.process_noise().unwrap());
    let at = |rows: &Streams, row: usize| {
        [(Port::OUTPUT, 1), (Port::COVARIANCE, 3)].map(|(port, width)| {
            DMatrix::from_column_slice(3, width, &rows[port][3 * width * row..][..3 * width])
        })
    };
    for lead in [2, 3, 64, 301, 1000] {
        let [mut x, mut p] = at(&filtered, 400);
        for _ in 0..lead {
            (x, p) = (a * x, a * p * a.transpose() + q);
        }
        let [state, covariance] = at(&run(-lead), 400 + lead as usize);
        assert!((state - &x).amax() < 1e-10 * x.amax(), "{lead}");
        assert!((covariance - &p).amax() < 1e-10 * p.amax(), "{lead}");
    }
}

#[test]
fn a_deviation_whose_square_overflows_is_still_predicted() {
    let model: Model = "A=1.1,C=1,Q=1,R=1".parse().unwrap();
    let inputs = Streams::from([(Port::INPUT, vec![1.0; 4200])]);
    let [now, later] = ["kalman", "kalman:lag=-4000"]
        .map(|text| drive(&mut stage_of(text, &model), &inputs, || 500)[Port::SD][4199]);
    let want = 1.1_f64.powi(4000) * f64::sqrt(now * now + 1.0 / (1.1 * 1.1 - 1.0));
    assert!((later / want - 1.0).abs() < 1e-9, "{later}, not {want}");
}
