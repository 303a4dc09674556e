//! What every stage promises. A kind joins by being listed in the library.

use std::sync::LazyLock;

use rand::prelude::*;
use recede::{Blueprint, Chunk, Design, Hold, Port, Real, Stage};

use crate::support::{Streams, assert_close, drive, seeded};

const ROWS: usize = 2600;
/// Retuning is a new design, which allocates. The subject with `learn=100000` is never due for one.
const RETUNED: [&str; 2] = ["learn=1000 ", "refit"];

struct Subject<T> {
    name: String,
    make: Box<dyn Fn() -> Box<dyn Stage<T>>>,
}

fn subjects<T: Real>() -> Vec<Subject<T>> {
    static DESIGNS: LazyLock<Vec<(String, Design)>> = LazyLock::new(designs);
    let subject = |(name, design): &'static (String, Design)| Subject {
        name: name.clone(),
        make: Box::new(|| design.stage()),
    };
    let holds = [Some(0), Some(1300), None].map(|rows| Subject {
        name: format!("a hold of {rows:?}"),
        make: Box::new(move || Box::new(Hold::new(2, rows))),
    });
    DESIGNS.iter().map(subject).chain(holds).collect()
}

fn designs() -> Vec<(String, Design)> {
    let models = [
        "polynomial:order=2,Q=1e-4,R=0.01",
        "A=[[0.5,1,0],[0,0,1],[0,0,0]],B=[0,0.5,1],C=[[1,0,0],[0,1,1]],Q=0.1,R=[[1,0.3],[0.3,2]]",
    ];
    let equations = |next: &str| {
        format!(
            "inputs=['u'],P0=1,Q=0.1,R=0.3,angles=['a'],dynamics={{a='{next}',b='-0.5*b+u'}},measurements={{y='a+0.1*sin(a)',z='b'}}"
        )
    };
    let (discrete, continuous) = (
        equations("0.5*tanh(a)+b"),
        equations("b-tanh(a)") + ",continuous=true,dt=0.05",
    );
    let variants = [
        "mvf:horizon=30,lag=-5",
        "ufir:horizon=1500,lag=1100",
        "mvf:horizon=400,lag=3",
        "kalman",
        "kalman:lag=-3",
        "sslmswam:mu=0.01,varying=true,mu_max=0.02",
        "ssnlms:mu=0.01,varying=true",
        "ssrlswam:forgetting=0.9,varying=true",
        "nlms:taps=5,mu=1,complex=true,predict=2",
        "rls:taps=3,forgetting=0.9,complex=true",
        "akf:window=30,structure=full,tolerance=0.01,norm=one,relative=true",
        "residuals:horizon=300,window=20,structure=full",
        "rhlse:gain=[[1,2],[3,4],[5,6]],horizon=7,varying=true",
        "rhlse:gain=[[1,2]],horizon=40,tolerance=0.01",
        "mvf:horizon=30,lag=10,learn=1000",
        "kalman:lag=2,learn=1000",
        "kalman:learn=100000",
        "mvf:horizon=auto,lag=4,colour=0.3",
        "kalman:colour=0.3",
        "mvf:horizon=12,lag=3,gate=0.05,patience=2",
        "sslms:mu=0.1,gate=0.01",
        "rts:gate=0.1",
        "kalman:lag=40,gate=0.2,patience=1,refit=true",
        "mvf:horizon=20,lag=5,wrap=1.5,held=3,missing=[0.5]",
        "kalman:lag=3,counter=true",
        "mvf:horizon=12,lag=4,measurement_sd=true,gate=0.01",
        "kalman:lag=2,varying=true",
    ];
    let estimators = Blueprint::kinds().map(|kind| kind.example).chain(variants);
    let pairs = estimators.flat_map(|estimator| models.map(|model| (estimator, model)));
    let design = |(estimator, model): (&str, &str)| {
        let parsed: Blueprint = estimator.parse().unwrap();
        let is_repeat = parsed.design_alone().is_ok() && model != models[0];
        let design = parsed.design(&model.parse().unwrap()).expect(estimator);
        (!is_repeat).then(|| (format!("{estimator} on {model}"), design))
    };
    let bank = |(estimator, model, channels): (&str, &str, usize)| {
        let single = estimator
            .parse::<Blueprint>()
            .unwrap()
            .design(&model.parse().unwrap());
        (
            format!("a bank of {estimator}"),
            recede::Bank::new(&single.unwrap(), channels)
                .design()
                .unwrap(),
        )
    };
    let banks = [
        ("mvf:horizon=9,lag=4", models[0], 3),
        ("sslmswam:mu=0.1", "A=0.9,C=1", 35),
    ];
    let nonlinear = [
        ("ekf:gate=0.01", &continuous[..]),
        ("ukf:measurement_sd=true,missing=[0.5]", &discrete),
        ("rts", &discrete),
        ("mhe:horizon=5,lag=2,gate=0.001", &discrete),
        ("mhe:horizon=3,lag=-2", &discrete),
        ("guarded:horizon=3,measurement_sd=true", &discrete),
        ("ekf", "attitude:dt=0.01,euler=true"),
        (
            "kalman:lag=3,gate=0.01,measurement_sd=true",
            "track:Q=1e9,R=1e9",
        ),
    ];
    let carrier = recede::auto::CarrierFit::new(400, 300, 10.0)
        .design()
        .unwrap();
    pairs
        .chain([(
            "mvf:horizon=41,lag=20,calm=[1e-2,1e-4]",
            "polynomial:order=1,Q=10,R=0.3",
        )])
        .chain(nonlinear)
        .filter_map(design)
        .chain(banks.map(bank))
        .chain([("a carrier's fit".into(), carrier)])
        .collect()
}

/// Noise on every input, with a few measurements missing.
fn inputs<T: Real>(name: &str, stage: &dyn Stage<T>, rows: usize, seed: u64) -> Streams<T> {
    let missing = if name.contains("colour") { 0.0 } else { 0.002 };
    let mut rng = seeded(seed);
    let mut stream = |port: &Port| {
        if port.name() == Port::TIME {
            // Mostly the usual step of 1, so that both paths are taken.
            let step = |_| {
                if rng.random_bool(0.004) {
                    f64::from(rng.random_range(0..12)) / 4.0
                } else {
                    1.0
                }
            };
            let times = (0..rows).map(step).scan(0.0, |time, step| {
                *time += step;
                Some(T::from_f64(*time))
            });
            return (Port::TIME, times.collect());
        }
        let draw = |_| match port.name() == Port::INPUT && rng.random_bool(missing) {
            true => T::from_f64(f64::NAN),
            false if port.name() == Port::MEASUREMENT_SD => T::from_f64(rng.random_range(0.1..1.0)),
            false => T::from_f64(rng.random_range(-1.0..1.0)),
        };
        (port.name(), (0..rows * port.width()).map(draw).collect())
    };
    stage.ports().inputs().iter().map(&mut stream).collect()
}

fn fed(inputs: &Streams) -> Chunk<'_, f64> {
    inputs
        .iter()
        .fold(Chunk::empty(), |chunk, (&port, frames)| match port {
            Port::TIME => chunk.with_time(frames),
            _ => chunk.with_input(port, frames),
        })
}

fn assert_same<T: Real>(have: &Streams<T>, want: &Streams<T>, tolerance: f64, name: &str) {
    for (port, want) in want {
        assert_close(&have[port], want, tolerance, &format!("{name}, {port}"));
    }
}

fn chunking_is_invisible<T: Real>(tolerance: f64) {
    for Subject { name, make } in subjects::<T>() {
        let inputs = inputs(&name, &make(), ROWS, 1);
        let whole = drive(&mut make(), &inputs, || usize::MAX);
        for largest in [1, 7, 1500] {
            let mut rng = seeded(largest as u64);
            let pieces = drive(&mut make(), &inputs, || rng.random_range(0..=largest));
            assert_same(&pieces, &whole, tolerance, &name);
        }
    }
}

#[test]
fn every_key_that_wraps_a_stage_has_a_subject() {
    let (names, mut shared) = (
        Vec::from_iter(subjects::<f64>().into_iter().map(|subject| subject.name)),
        0,
    );
    // The Kalman filter takes every wrapper, and few keys of its own.
    for key in Blueprint::kinds()
        .find(|kind| kind.name == "kalman")
        .unwrap()
        .keys
    {
        assert!(
            names
                .iter()
                .any(|name| name.contains(&format!("{}=", key.name))),
            "{}",
            key.name
        );
        shared += 1;
    }
    assert!(shared >= 5);
}

#[test]
fn any_chunking_gives_the_same_rows_in_f64() {
    chunking_is_invisible::<f64>(1e-12);
}

#[test]
fn any_chunking_gives_the_same_rows_in_f32() {
    chunking_is_invisible::<f32>(1e-5);
}

#[test]
fn reset_equals_new() {
    for Subject { name, make } in subjects::<f64>() {
        let mut used = make();
        let (earlier, inputs) = (inputs(&name, &used, 1700, 2), inputs(&name, &used, 300, 3));
        let want = drive(&mut make(), &inputs, || 64);

        drive(&mut used, &earlier, || 64);
        used.reset();
        assert_same(&drive(&mut used, &inputs, || 64), &want, 0.0, &name);

        used.reset();
        let unfinished = fed(&earlier);
        used.process(unfinished).unwrap();
        used.reset();
        assert_same(&drive(&mut used, &inputs, || 64), &want, 0.0, &name);
    }
}

#[test]
fn rows_out_equal_rows_in() {
    for Subject { name, make } in subjects::<f64>() {
        let mut stage = make();
        if stage.ports().inputs().is_empty() {
            continue;
        }
        for rows in [0, 1, 2, 9, 10, 11, 79, 80, 81, 1025] {
            let inputs = inputs(&name, &stage, rows, 4);
            let outputs = drive(&mut stage, &inputs, || 50);
            for port in stage.ports().outputs() {
                assert_eq!(outputs[port.name()].len(), rows * port.width(), "{name}");
            }
            stage.reset();
        }
    }
}

#[test]
fn an_output_does_not_depend_on_which_others_are_taken() {
    for Subject { name, make } in subjects::<f64>() {
        let inputs = inputs(&name, &make(), 200, 5);
        for (port, want) in drive(&mut make(), &inputs, || usize::MAX) {
            let (mut stage, mut have) = (make(), vec![0.0; want.len()]);
            let chunk = fed(&inputs);
            let written = stage.process(chunk.with_output(port, &mut have)).unwrap();
            stage
                .flush(Chunk::empty().with_output(port, &mut have[written * want.len() / 200..]))
                .unwrap();
            assert_close(&have, &want, 1e-12, &format!("{name}, {port}"));
        }
    }
}

#[test]
fn nothing_allocates_unless_its_delay_is_unbounded() {
    for Subject { name, make } in subjects::<f64>() {
        let mut stage = make();
        if stage.delay().is_none() || RETUNED.iter().any(|key| name.contains(key)) {
            continue;
        }
        let (ports, inputs) = (stage.ports().clone(), inputs(&name, &stage, ROWS, 6));
        let mut outputs: Vec<_> = ports
            .outputs()
            .iter()
            .map(|port| (port.name(), vec![0.0; ROWS * port.width()]))
            .collect();
        let mut later = inputs.clone();
        later
            .get_mut(Port::TIME)
            .into_iter()
            .flatten()
            .for_each(|time| *time += 1e4);
        let counted = allocation_counter::measure(|| {
            for (inputs, flushing) in [(&inputs, false), (&later, false), (&later, true)] {
                let chunk = fed(inputs);
                let chunk = (outputs.iter_mut()).fold(chunk, |chunk, (port, frames)| {
                    chunk.with_output(port, frames)
                });
                if flushing {
                    stage.flush(chunk)
                } else {
                    stage.process(chunk)
                }
                .unwrap();
            }
            stage.reset();
        });
        assert_eq!(counted.count_total, 0, "{name}");
    }
}

#[test]
fn a_chunk_that_does_not_fit_the_ports_is_refused() {
    for Subject { name, make } in subjects::<f64>() {
        let mut stage = make();
        if stage.ports().inputs().is_empty() {
            continue;
        }
        let inputs = inputs(&name, &stage, 4, 7);
        let mut refusal = |chunk| stage.process(chunk).expect_err(&name).to_string();
        let (mut small, mut stray) = ([0.0], [0.0; 99]);
        assert!(refusal(Chunk::empty()).contains("is required"));
        assert!(
            refusal(fed(&inputs).with_output(Port::OUTPUT, &mut small)).contains("has room for")
        );
        assert!(
            refusal(fed(&inputs).with_output("nowhere", &mut stray)).contains("is not an output")
        );
    }
}
