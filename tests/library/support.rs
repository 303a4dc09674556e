//! Random models, simulated records, and a driver that collects every port of a stage.

use std::collections::BTreeMap;

use rand::prelude::*;
use rand_distr::StandardNormal;
use recede::nalgebra::{DMatrix, DVector};
use recede::{Chunk, Estimator, Model, Port, Real, Stage};

/// The frames of each port.
pub type Streams<T = f64> = BTreeMap<&'static str, Vec<T>>;

pub fn seeded(seed: u64) -> StdRng {
    StdRng::seed_from_u64(seed)
}

pub fn gaussian(rng: &mut StdRng, rows: usize, columns: usize) -> DMatrix<f64> {
    DMatrix::from_fn(rows, columns, |_, _| rng.sample(StandardNormal))
}

fn random_covariance(rng: &mut StdRng, size: usize) -> DMatrix<f64> {
    let factor = gaussian(rng, size, size);
    (&factor * factor.transpose() + DMatrix::identity(size, size)) * 0.1
}

/// One to four states, one to three channels, up to two inputs, and sometimes a singular A.
pub fn random_model(rng: &mut StdRng) -> Model {
    let (n, m) = (rng.random_range(1..=4), rng.random_range(1..=3));
    let (inputs, sources) = (rng.random_range(0..=2), rng.random_range(1..=n));
    let mut sizes = DVector::from_fn(n, |_, _| rng.random_range(0.7..1.05));
    if n > 1 && rng.random_bool(0.3) {
        sizes[0] = 0.0;
    }
    let a = gaussian(rng, n, n).qr().q()
        * DMatrix::from_diagonal(&sizes)
        * gaussian(rng, n, n).qr().q();
    Model::builder(a, gaussian(rng, m, n))
        .control(gaussian(rng, n, inputs))
        .process_gain(gaussian(rng, n, sources))
        .process_noise(random_covariance(rng, sources))
        .measurement_noise(random_covariance(rng, m))
        .build()
        .unwrap()
}

pub struct Record {
    pub states: Vec<f64>,
    pub inputs: Streams,
}

/// Runs the model from a random state, with its noise scaled by `loudness`.
pub fn simulate(model: &Model, rows: usize, loudness: f64, rng: &mut StdRng) -> Record {
    let factor =
        |noise: Option<&DMatrix<f64>>| noise.unwrap().clone().cholesky().unwrap().l() * loudness;
    let process = model.process_gain() * factor(model.process_noise());
    let measurement = factor(model.measurement_noise());
    let mut x = gaussian(rng, model.states(), 1) * 10.0;
    let (mut states, mut ys, mut us) = (vec![], vec![], vec![]);
    for _ in 0..rows {
        let u = gaussian(rng, model.controls(), 1);
        states.extend(&x);
        us.extend(&u);
        ys.extend(&(model.observation() * &x + &measurement * gaussian(rng, model.channels(), 1)));
        x = model.transition() * x
            + model.control() * u
            + &process * gaussian(rng, process.ncols(), 1);
    }
    let mut inputs = Streams::from([(Port::INPUT, ys)]);
    if model.controls() > 0 {
        inputs.insert(Port::CONTROL, us);
    }
    Record { states, inputs }
}

pub fn stage_of<T: Real>(estimator: &str, model: &Model) -> Box<dyn Stage<T>> {
    let design = estimator.parse::<Estimator>().unwrap().design(model);
    design
        .unwrap_or_else(|error| panic!("{estimator}: {error}"))
        .stage()
}

/// How many rows [`drive`] takes from a source.
pub const SOURCE_ROWS: usize = 200;

/// Feeds whole streams in chunks whose sizes `next_size` picks, and flushes likewise.
pub fn drive<T: Real>(
    stage: &mut dyn Stage<T>,
    inputs: &Streams<T>,
    mut next_size: impl FnMut() -> usize,
) -> Streams<T> {
    let ports = stage.ports().clone();
    let first = ports.inputs().first();
    let rows = first.map_or(SOURCE_ROWS, |port| inputs[port.name()].len() / port.width());
    // Spare room shows a stage that writes too many rows.
    let room = rows + 5;
    let mut outputs: Vec<Vec<T>> = (ports.outputs().iter())
        .map(|port| vec![T::from_f64(-77.0); room * port.width()])
        .collect();
    let times: Vec<f64> = inputs
        .get(Port::TIME)
        .into_iter()
        .flatten()
        .map(|time| time.to_f64())
        .collect();
    let (mut read, mut written) = (0, 0);
    loop {
        let flushing = read == rows;
        let size = next_size();
        let size = if flushing {
            size.clamp(1, room - written)
        } else {
            size.min(rows - read)
        };
        let mut chunk = Chunk::empty();
        for (port, frames) in ports.outputs().iter().zip(&mut outputs) {
            chunk = chunk.with_output(
                port.name(),
                &mut frames[written * port.width()..][..size * port.width()],
            );
        }
        if flushing {
            match stage.flush(chunk).unwrap() {
                0 => break,
                count => written += count,
            }
            continue;
        }
        for (&name, frames) in inputs {
            let width = frames.len() / rows;
            chunk = match name {
                Port::TIME => chunk.with_time(&times[read..][..size]),
                _ => chunk.with_input(name, &frames[read * width..][..size * width]),
            };
        }
        written += stage.process(chunk).unwrap();
        read += size;
        let held = stage.delay().unwrap_or(read).min(read);
        assert_eq!(written, read - held, "rows written after {read} were read");
    }
    let trimmed = |(port, mut frames): (&Port, Vec<T>)| {
        frames.truncate(written * port.width());
        (port.name(), frames)
    };
    ports.outputs().iter().zip(outputs).map(trimmed).collect()
}

pub fn run(estimator: &str, model: &Model, inputs: &Streams) -> Streams {
    drive(&mut stage_of(estimator, model), inputs, || usize::MAX)
}

/// Each value is within `tolerance` of its own size plus one. NaN matches only NaN, and not all may be.
#[track_caller]
pub fn assert_close<T: Real>(have: &[T], want: &[T], tolerance: f64, what: &str) {
    assert!(
        want.iter().any(|value| value.to_f64().is_finite()),
        "{what}: no number was compared"
    );
    assert_close_or_missing(have, want, tolerance, what);
}

/// The same for a part of a result, which may be all NaN.
#[track_caller]
pub fn assert_close_or_missing<T: Real>(have: &[T], want: &[T], tolerance: f64, what: &str) {
    assert_eq!(have.len(), want.len(), "{what}: length");
    for (at, (have, want)) in have.iter().zip(want).enumerate() {
        let (have, want) = (have.to_f64(), want.to_f64());
        let close = (have - want).abs() <= tolerance * (1.0 + want.abs());
        assert!(
            close || (have.is_nan() && want.is_nan()),
            "{what}: value {at} is {have}, not {want}"
        );
    }
}

/// Why an estimator cannot be read, or designed for a model.
#[track_caller]
pub fn refusal(estimator: &str, model: &str) -> String {
    let design = || {
        estimator
            .parse::<Estimator>()?
            .design(&model.parse::<Model>()?)
    };
    design().expect_err(estimator).to_string()
}
