//! The cost of a long FIR window does not grow with it, on any model. Operations are counted, not timed.

use recede::nalgebra::{DMatrix, DVector};
use recede::{Model, Mvf, Port, Stage};

use crate::support::{Streams, drive, gaussian, seeded};

/// Stable and unstable modes, fast and slow ones, control inputs, and in every fifth model a mode that is singular.
fn varied_models(seed: u64) -> impl Iterator<Item = Model> {
    let mut rng = seeded(seed);
    (0..24).map(move |case| {
        let (n, mut draw) = (1 + case % 4, |rows, columns| {
            gaussian(&mut rng, rows, columns)
        });
        let mut modes =
            DVector::from_fn(n, |_, _| 1.0 + draw(1, 1)[0] * [0.2, 0.01, 0.001][case % 3]);
        modes[0] *= f64::from(n == 1 || case % 5 > 0);
        let axes = draw(n, n).qr().q();
        let builder = Model::builder(
            &axes * DMatrix::from_diagonal(&modes) * axes.transpose(),
            draw(1 + case / 12, n),
        );
        let builder = builder
            .control(draw(n, case / 6 % 2))
            .process_noise([1.0, 1e-4][case / 4 % 2]);
        builder.measurement_noise(1.0).build().unwrap()
    })
}

#[test]
fn the_cost_of_a_complete_window_is_nearly_flat_on_any_model() {
    let paper = "A=[[1,0.01,5e-5],[0,1,0.01],[0,0,1]],G=[[1],[0.3],[0.3]],C=[1,0,0],Q=0.01,R=0.04";
    let models = [8, 10].into_iter().flat_map(varied_models);
    for (case, model) in models.chain([paper.parse().unwrap()]).enumerate() {
        let [short, long] = [1024, 8192].map(|horizon| {
            let design = Mvf::new(horizon)
                .lag((case % 2 * horizon / 3) as isize)
                .design(&model)
                .unwrap();
            design.stage::<f64>().multiply_adds().unwrap()
        });
        assert!(long < 1.5 * short, "case {case}: {short} and {long}");
    }
}

#[test]
fn and_its_rows_are_the_direct_sums() {
    const HORIZON: usize = 2048;
    for (case, model) in varied_models(10).enumerate() {
        let lag = case % 2 * HORIZON / 3;
        let design = Mvf::new(HORIZON).lag(lag as isize).design(&model).unwrap();
        let (n, m, p) = (model.states(), model.channels(), model.controls());
        let [y, u] = [m, p].map(|width| gaussian(&mut seeded(3), width, HORIZON + 300));
        let mut inputs = Streams::from([(Port::INPUT, y.as_slice().to_vec())]);
        inputs.extend((p > 0).then(|| (Port::CONTROL, u.as_slice().to_vec())));
        let rows = &drive(&mut design.stage(), &inputs, || usize::MAX)[Port::OUTPUT];
        for start in (0..300).step_by(23) {
            let parts = [(design.gains(), &y), (design.control_gains(), &u)];
            for i in 0..n {
                let terms = parts.iter().flat_map(|(gains, samples)| {
                    let window = &samples.as_slice()[start * samples.nrows()..];
                    (0..gains.ncols()).map(move |j| (gains[(i, j)], window[j]))
                });
                let (sum, size) = terms.fold((0.0, 0.0), |(sum, size), (gain, sample)| {
                    (sum + gain * sample, size + gain.abs())
                });
                let error = rows[(start + HORIZON - 1 - lag) * n + i] - sum;
                assert!(error.abs() < 1e-10 * size, "case {case}: {error} of {size}");
            }
        }
    }
}

#[test]
fn a_long_window_fits_what_its_states_give() {
    const ROWS: usize = 3000;
    let motion = "A=[[1,0.1,0.005],[0,1,0.1],[0,0,1]],B=[[0],[0],[1]],Q=0.01,R=1";
    for observation in ["[-2,0,0]", "[[0,0.5,0],[3,0,0]]", "[[1,0,0],[1,-1,2]]"] {
        let model: Model = format!("{motion},C={observation}").parse().unwrap();
        let [y, u] = [model.channels(), 1].map(|width| gaussian(&mut seeded(4), width, ROWS));
        let inputs = Streams::from([
            (Port::INPUT, y.as_slice().to_vec()),
            (Port::CONTROL, u.as_slice().to_vec()),
        ]);
        for lag in [0, 400] {
            let mut stage = Mvf::new(1024).lag(lag).design(&model).unwrap().stage();
            assert!(stage.multiply_adds().unwrap() < 1500.0, "it has no cascade");
            let outputs = drive(&mut stage, &inputs, || 700);
            let want =
                model.observation() * DMatrix::from_column_slice(3, ROWS, &outputs[Port::OUTPUT]);
            let complete = 1024 * model.channels()..want.len();
            for (have, want) in complete.map(|at| (outputs[Port::FITTED][at], want[at])) {
                assert!(
                    (have - want).abs() < 1e-11,
                    "C = {observation}, lag {lag}: {have}, not {want}"
                );
            }
        }
    }
}
