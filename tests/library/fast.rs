//! The fast paths against plain arithmetic: long windows, settled gains, and banks.

use rand::prelude::*;
use recede::nalgebra::{DMatrix, DVector};
use recede::{Bank, Chunk, Estimator, FirDesign, Model, Port, Sslms, Stage};

use crate::support::{
    Streams, assert_close, drive, gaussian, random_model, seeded, simulate, stage_of,
};

const LONG: [(&str, &str); 9] = [
    ("polynomial:order=2,Q=1e-4,R=0.01", "mvf:horizon=1024"),
    (
        "polynomial:order=2,Q=1e-15,R=0.01",
        "mvf:horizon=1000,lag=500",
    ),
    ("polynomial:order=2,Q=1e-20,R=0.01", "mvf:horizon=16384"),
    ("polynomial:order=3", "ufir:horizon=777,lag=-40"),
    ("polynomial:order=0", "ufir:horizon=3001,lag=2990"),
    (
        "polynomial:order=1,axes=2,Q=1e-7,R=[1,1e6]",
        "mvf:horizon=600,lag=17",
    ),
    (
        "sinusoid:frequency=0.013,harmonics=3,dt=1,Q=1e-5,R=1",
        "mvf:horizon=2000,lag=300",
    ),
    ("tone:frequency=0.21,dt=1", "ufir:horizon=500"),
    (
        "A=[[1,1,0],[0,0.999,1],[0,0,0]],B=[0,0.5,1],C=[1,0,0],Q=1e-8,R=1",
        "mvf:horizon=900,lag=100",
    ),
];

fn long_design(model: &str, estimator: &str) -> FirDesign {
    let design = estimator
        .parse::<Estimator>()
        .unwrap()
        .design(&model.parse().unwrap())
        .unwrap();
    design.fir().unwrap().clone()
}

/// The states alone, in chunks of random sizes, with no tail.
fn states(stage: &mut dyn Stage, inputs: &Streams, largest: usize) -> Vec<f64> {
    let width = |port| stage.ports().input(port).unwrap().width();
    let widths = Vec::from_iter(inputs.keys().map(|&port| width(port)));
    let (rows, n) = (
        inputs[Port::INPUT].len() / width(Port::INPUT),
        stage.ports().outputs()[0].width(),
    );
    let (mut output, mut rng, mut read, mut written) = (vec![0.0; rows * n], seeded(9), 0, 0);
    while read < rows {
        let size = rng.random_range(1..=largest).min(rows - read);
        let mut chunk = Chunk::empty().with_output(Port::OUTPUT, &mut output[written * n..]);
        for ((&port, frames), width) in inputs.iter().zip(&widths) {
            chunk = chunk.with_input(port, &frames[read * width..][..size * width]);
        }
        (read, written) = (read + size, written + stage.process(chunk).unwrap());
    }
    output.truncate(written * n);
    output
}

fn noise(model: &Model, rows: usize, offset: f64) -> Streams {
    let mut rng = seeded(3);
    let mut draw = |width: usize, offset: f64| {
        Vec::from_iter(gaussian(&mut rng, rows, width).iter().map(|x| x + offset))
    };
    let mut inputs = Streams::from([(Port::INPUT, draw(model.channels(), offset))]);
    inputs.extend((model.controls() > 0).then(|| (Port::CONTROL, draw(model.controls(), 0.0))));
    inputs
}

#[test]
fn a_long_window_is_the_plain_sum_to_rounding_at_a_fraction_of_its_cost() {
    for (model, estimator) in LONG {
        let design = long_design(model, estimator);
        let (horizon, (n, taps)) = (design.horizon(), design.gains().shape());
        let (mut stage, inputs) = (
            design.stage(),
            noise(design.model(), 2 * horizon + 999, 1e3),
        );
        assert!(
            stage.multiply_adds().unwrap() < 0.4 * (n * taps) as f64,
            "{model} {estimator}"
        );
        let have = states(&mut stage, &inputs, 700);
        for first in (0..horizon + 900).step_by(horizon / 50 + 1) {
            let row = (first + horizon - 1)
                .checked_add_signed(-design.lag())
                .unwrap();
            for (i, have) in have[row * n..][..n].iter().enumerate() {
                // Sums with their rounding errors carried along.
                let (mut sum, mut lost, mut size) = (0.0, 0.0, 0.0);
                for (port, frames) in &inputs {
                    let gains = if *port == Port::INPUT {
                        design.gains()
                    } else {
                        design.control_gains()
                    };
                    let window = &frames[first * frames.len() / (2 * horizon + 999)..];
                    for term in gains
                        .row(i)
                        .iter()
                        .zip(window)
                        .map(|(gain, sample)| gain * sample)
                    {
                        let (next, part): (f64, _) = (sum + term, sum + term - sum);
                        (lost, sum, size) = (
                            lost + (sum - (next - part)) + (term - part),
                            next,
                            size + term.abs(),
                        );
                    }
                }
                let error = (have - (sum + lost)).abs() / size;
                assert!(
                    error < 1e-14,
                    "{model} {estimator}: row {row}, state {i}: {error:e}"
                );
            }
        }
    }
}

#[test]
fn a_long_window_forgets_exactly_and_whatever_the_chunking() {
    for (model, estimator) in LONG
        .into_iter()
        .filter(|(_, estimator)| !estimator.contains("16384"))
    {
        let design = long_design(model, estimator);
        let (horizon, n, m) = (
            design.horizon(),
            design.model().states(),
            design.model().channels(),
        );
        let clean = noise(design.model(), 4 * horizon, 0.0);
        let want = states(&mut design.stage(), &clean, 5000);
        for (at, wild) in [
            (horizon + 37, 1.7e308),
            (2 * horizon, f64::NAN),
            (2 * horizon + 15, -1e300),
        ] {
            let mut inputs = clean.clone();
            inputs.get_mut(Port::INPUT).unwrap()[at * m] = wild;
            let have = states(&mut design.stage(), &inputs, 40);
            let first = at.checked_add_signed(-design.lag()).unwrap();
            for rows in [
                horizon * n..first.max(horizon) * n,
                (first + horizon) * n..want.len(),
            ] {
                assert!(have[rows.clone()] == want[rows], "{estimator}");
            }
        }
    }
}

#[test]
fn a_cascade_in_f32_rounds_no_worse_than_a_plain_sum_and_forgets_exactly() {
    for (model, estimator) in [
        ("polynomial:order=2,Q=1e-8,R=0.01", "mvf:horizon=80"),
        ("polynomial:order=2,Q=1e-4,R=0.01", "mvf:horizon=159,lag=70"),
        ("polynomial:order=3", "ufir:horizon=150,lag=-3"),
        ("tone:frequency=0.21,dt=1", "ufir:horizon=128"),
        (
            "polynomial:order=2,Q=1e-15,R=0.01",
            "mvf:horizon=700,lag=350",
        ),
    ] {
        let design = long_design(model, estimator);
        let (horizon, (n, taps), m) = (
            design.horizon(),
            design.gains().shape(),
            design.model().channels(),
        );
        let samples = Vec::from_iter(
            noise(design.model(), 3000, 30.0)[Port::INPUT]
                .iter()
                .map(|&y| y as f32),
        );
        let have = design.stage().run(&samples).unwrap();
        let row_of = |first: usize| {
            (first + horizon - 1)
                .checked_add_signed(-design.lag())
                .unwrap()
        };
        // For each state: the squared errors of ours, and of a sum from left to right.
        let mut errors = vec![[0.0; 2]; n];
        for first in 0..2000 {
            for (i, errors) in errors.iter_mut().enumerate() {
                let terms = || (0..taps).map(|j| (design.gains()[(i, j)], samples[first * m + j]));
                let want: f64 = terms().map(|(gain, y)| gain * f64::from(y)).sum();
                let plain: f32 = terms().map(|(gain, y)| gain as f32 * y).sum();
                for (error, sum) in errors.iter_mut().zip([have[row_of(first) * n + i], plain]) {
                    *error += (f64::from(sum) - want).powi(2);
                }
            }
        }
        assert!(
            errors.iter().all(|[ours, plain]| ours <= &(1.5 * plain)),
            "{estimator}: {errors:?}"
        );

        for wild in [f32::MAX, f32::NAN] {
            let (mut spoilt, mut stage, mut rows) =
                (samples.clone(), design.stage(), vec![0.0; have.len()]);
            spoilt[1001 * m] = wild;
            spoilt.chunks(7 * m).fold(0, |done, frames| {
                done + n * stage
                    .process(Chunk::new(frames, &mut rows[done..]))
                    .unwrap()
            });
            for clean in [
                row_of(0)..row_of(1002 - horizon),
                row_of(1002)..row_of(2000),
            ] {
                let clean = clean.start * n..clean.end * n;
                assert!(rows[clean.clone()] == have[clean], "{estimator}, {wild}");
            }
        }
    }
}

/// The textbook filter. With a `gain` it uses that one, and coasts through a frame that is not whole.
fn textbook(model: &Model, inputs: &Streams, gain: Option<&DMatrix<f64>>) -> Vec<f64> {
    let (a, c, g, m, p) = (
        model.transition(),
        model.observation(),
        model.process_gain(),
        model.channels(),
        model.controls(),
    );
    let (q, r) = (
        g * model.process_noise().unwrap() * g.transpose(),
        model.measurement_noise().unwrap(),
    );
    let (mut x, mut covariance, mut rows) = (
        model.initial_state().clone(),
        model.initial_covariance().unwrap().clone(),
        vec![],
    );
    for (row, y) in inputs[Port::INPUT].chunks(m).enumerate() {
        let seen = Vec::from_iter((0..m).filter(|&channel| y[channel].is_finite()));
        let (h, r) = (
            c.select_rows(&seen),
            r.select_rows(&seen).select_columns(&seen),
        );
        let best = &covariance
            * h.transpose()
            * (&h * &covariance * h.transpose() + &r)
                .try_inverse()
                .unwrap();
        let k = gain.map_or(best, |gain| gain.select_columns(&seen));
        x += &k * (DVector::from_column_slice(y).select_rows(&seen) - &h * &x);
        rows.extend(&x);
        let keep = DMatrix::identity(x.len(), x.len()) - &k * h;
        covariance =
            a * (&keep * covariance * keep.transpose() + &k * r * k.transpose()) * a.transpose()
                + &q;
        let u = inputs
            .get(Port::CONTROL)
            .map_or(&[][..], |inputs| &inputs[row * p..][..p]);
        x = a * x + model.control() * DVector::from_column_slice(u);
    }
    rows
}

#[test]
fn kalman_and_sslms_are_the_textbook_filters_as_they_settle_and_meet_gaps() {
    for seed in 0..30 {
        let mut rng = seeded(seed);
        let model = match seed {
            0 => "polynomial:order=2,axes=4,Q=1e-3,R=0.5"
                .parse::<Model>()
                .unwrap()
                .discretize()
                .unwrap(),
            _ => random_model(&mut rng),
        };
        let model = model.to_builder().initial_covariance(1.0);
        let model = if seed % 2 == 0 {
            model.measurement_noise(0.5)
        } else {
            model
        }
        .build()
        .unwrap();
        let mut inputs = noise(&model, 1500, 0.0);
        let samples = inputs.get_mut(Port::INPUT).unwrap();
        for row in (600..640).step_by(3).chain([1400]) {
            samples[row * model.channels()] = f64::NAN;
        }
        let sslms = Sslms::new(0.05).design(&model).unwrap();
        let kalman = (stage_of("kalman", &model), None);
        for (mut stage, gain) in [
            (Box::new(sslms.stage()) as Box<dyn Stage>, sslms.gains()),
            kalman,
        ] {
            let have = states(&mut stage, &inputs, 2000);
            assert_close(
                &have,
                &textbook(&model, &inputs, gain.as_ref()),
                1e-11,
                &format!("seed {seed}"),
            );
            stage.reset();
            assert_eq!(states(&mut stage, &inputs, 9), have, "seed {seed}");
        }
    }
}

#[test]
fn a_slow_settled_filter_loses_no_digits_to_an_offset() {
    let model: Model = "polynomial:order=1,Q=1e-12,R=1".parse().unwrap();
    let wiggles = Vec::from_iter((0..200_000).map(|k| f64::from(k % 7) / 1024.0));
    let run = |offset: f64| {
        stage_of("kalman", &model)
            .run(&Vec::from_iter(wiggles.iter().map(|y| y + offset)))
            .unwrap()
    };
    let (plain, moved) = (run(0.0), run(1e7));
    let errors = Vec::from_iter(
        (plain.chunks(2).zip(moved.chunks(2)))
            .map(|(plain, moved)| (moved[0] - 1e7 - plain[0]).abs()),
    );
    // Until it settles, each row rounds 1e7 by up to 1e-9, and it remembers a thousand rows.
    assert!(errors[0].is_nan() && errors[1..].iter().all(|error| *error < 1e-6));
    assert!(errors[100_000..].iter().all(|error| *error < 1e-8));
}

#[test]
fn a_bank_is_its_channels_one_by_one_on_any_number_of_threads() {
    let noisy: Model = "polynomial:order=1,axes=2,Q=0.1,R=1".parse().unwrap();
    for (estimator, model) in [
        ("mvf:horizon=9,lag=4", &noisy),
        ("kalman", &noisy),
        (
            "sslmswam:mu=0.1,alpha=1e-3",
            &"polynomial:order=1,axes=2".parse().unwrap(),
        ),
    ] {
        let design = estimator
            .parse::<Estimator>()
            .unwrap()
            .design(model)
            .unwrap();
        let mut rng = seeded(1);
        let mut channels = Vec::from_iter(
            (0..35).map(|_| simulate(&noisy.discretize().unwrap(), 1100, 0.01, &mut rng).inputs),
        );
        channels[33].get_mut(Port::INPUT).unwrap()[701] = f64::NAN;
        let side_by_side = |streams: &[Streams], port: &str| {
            let width = streams[0][port].len() / 1100;
            Vec::from_iter((0..1100).flat_map(|row| {
                streams
                    .iter()
                    .flat_map(move |one| one[port][row * width..][..width].to_vec())
            }))
        };
        let singles = Vec::from_iter(
            channels
                .iter()
                .map(|inputs| drive(&mut design.stage(), inputs, || 5000)),
        );
        for threads in [1, 3] {
            let mut bank = Bank::new(&design, 35)
                .threads(threads)
                .design()
                .unwrap()
                .stage();
            for (port, have) in drive(
                &mut bank,
                &[(Port::INPUT, side_by_side(&channels, Port::INPUT))].into(),
                || 5000,
            ) {
                assert_close(
                    &have,
                    &side_by_side(&singles, port),
                    1e-9,
                    &format!("{estimator}, {port}"),
                );
            }
        }
    }
}
