//! `ekf`, `ukf` and `mhe` beside a hand-written filter, filterpy and CasADi, on a target seen by range and bearing.

use std::f64::consts::{PI, TAU};
use std::hint::black_box;

use anyhow::{Context, Result};
use recede::nalgebra::{self, Matrix2, Matrix4, Vector2, Vector4, matrix, vector};
use recede::source::Plant;
use recede::{Chunk, Estimator, Model, Port, Stage};

use crate::peer::{Peer, Program};
use crate::race::{Runner, agree, per_cpu_second, race};

const MODEL: &str = include_str!("../../tests/reference/nonlinear/nonlinear-behind-ekf/model.toml");
const ROWS: usize = 500;
const HORIZON: usize = 20;

fn samples() -> Result<Vec<f64>> {
    let (mut plant, mut samples) = (
        Plant::new()
            .seed(1)
            .design(&Model::from_toml(MODEL)?)?
            .stage(),
        vec![0.0; 2 * ROWS],
    );
    plant.process(Chunk::empty().with_output(Port::OUTPUT, &mut samples))?;
    Ok(samples)
}

/// The whole record, from the start each time, and its states.
fn ours(estimator: &str) -> Result<(Runner, Vec<f64>)> {
    let (mut stage, samples) = (
        estimator
            .parse::<Estimator>()?
            .design(&Model::from_toml(MODEL)?)?
            .stage(),
        samples()?,
    );
    let states = stage.run(&samples)?;
    let mut output = states.clone();
    let work = move || {
        stage.reset();
        Ok(stage.process(Chunk::new(black_box(&samples), black_box(&mut output)))?)
    };
    Ok((per_cpu_second(work), states))
}

/// The filter as its user would write it: fixed sizes, a Jacobian by hand, and the cheapest symmetric update.
fn by_hand(samples: &[f64], states: &mut [f64]) -> Option<()> {
    let transition = black_box(
        matrix![1.0, 0.0, 0.1, 0.0; 0.0, 1.0, 0.0, 0.1; 0.0, 0.0, 1.0, 0.0; 0.0, 0.0, 0.0, 1.0],
    );
    let (process, noise) = (
        Matrix4::from_diagonal(&vector![1e-4, 1e-4, 2e-3, 2e-3]),
        Matrix2::from_diagonal(&vector![0.04, 1e-3]),
    );
    let (mut x, mut p): (Vector4<f64>, _) = (
        vector![-9.0, 3.0, 0.0, -1.0],
        Matrix4::from_diagonal(&vector![2.0, 2.0, 1.0, 1.0]),
    );
    for (y, row) in samples.chunks_exact(2).zip(states.chunks_exact_mut(4)) {
        let square = x.x * x.x + x.y * x.y;
        let (range, turn) = (square.sqrt(), y[1] - x.y.atan2(x.x));
        let error = Vector2::new(
            y[0] - range,
            if turn.abs() > PI {
                turn - TAU.copysign(turn)
            } else {
                turn
            },
        );
        let h = matrix![x.x / range, x.y / range, 0.0, 0.0; -x.y / square, x.x / square, 0.0, 0.0];
        let cross = p * h.transpose();
        let gain = cross * (h * cross + noise).try_inverse()?;
        (x, p) = (x + gain * error, p - gain * cross.transpose());
        row.copy_from_slice(x.as_slice());
        (x, p) = (
            transition * x,
            transition * p.symmetric_part() * transition.transpose() + process,
        );
    }
    Some(())
}

pub fn against_nalgebra() -> Result<[f64; 2]> {
    let ((runner, states), samples, mut theirs) = (ours("ekf")?, samples()?, vec![0.0; 4 * ROWS]);
    by_hand(&samples, &mut theirs).context("the peer has failed")?;
    agree(&states, &theirs, 1e-9)?;
    race(
        runner,
        per_cpu_second(move || {
            by_hand(black_box(&samples), black_box(&mut theirs))
                .map(|()| ROWS)
                .context("the peer has failed")
        }),
    )
}

/// `kind` is `ekf`, `ukf` or `mhe`. The last is compared from its first whole window on.
pub fn against_python(kind: &str) -> Result<[f64; 2]> {
    let (runner, states) = ours(&if kind == "mhe" {
        format!("mhe:horizon={HORIZON}")
    } else {
        kind.into()
    })?;
    let peer = Peer::start(
        Program::Nonlinear,
        kind,
        &[("input", bytemuck::cast_slice(&samples()?))],
    )?;
    agree(
        &states[if kind == "mhe" { 4 * (HORIZON - 1) } else { 0 }..],
        &peer.output::<f64>()?,
        1e-6,
    )?;
    race(runner, peer.runner())
}
