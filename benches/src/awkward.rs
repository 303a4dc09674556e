//! Gaps, jitter, outliers, smoothers and gates. Few peers do this work, so `adskalman` is the yardstick: its filter or
//! its smoother, on three states.

use std::hint::black_box;

use anyhow::{Context, Result};
use bytemuck::cast_slice;
use recede::{Chunk, Design, Model, Port, Stage};

use crate::commands::cpu_runner;
use crate::ours::{CHUNK, PAPER, SMALL, design, noise};
use crate::peer::{Peer, Program};
use crate::race::{Runner, agree, per_cpu_second, race};
use crate::recursions::{their_filter, their_smoother};

/// The shares of the samples that are missing and that are outliers, and by which a step may vary.
#[derive(Clone, Copy)]
pub struct Faults {
    missing: f64,
    outliers: f64,
    pub jitter: f64,
}

const CLEAN: Faults = Faults {
    missing: 0.0,
    outliers: 0.0,
    jitter: 0.0,
};
const GAPS: Faults = Faults {
    missing: 0.1,
    ..CLEAN
};
const RARE_GAPS: Faults = Faults {
    missing: 0.001,
    ..CLEAN
};
const SPIKES: Faults = Faults {
    outliers: 0.001,
    ..CLEAN
};
const JITTER: Faults = Faults {
    jitter: 0.4,
    ..CLEAN
};

pub struct Case {
    pub name: &'static str,
    model: &'static str,
    estimator: &'static str,
    pub faults: Faults,
    pub target: f64,
}

const fn case(name: &'static str, estimator: &'static str, faults: Faults, target: f64) -> Case {
    Case {
        name,
        model: SMALL,
        estimator,
        faults,
        target,
    }
}

#[rustfmt::skip]
pub const CASES: &[Case] = &[
    case("`mvf` 80, 10% missing", "mvf:horizon=80", GAPS, 0.5),
    case("`mvf` 1024, 10% missing", "mvf:horizon=1024", GAPS, 0.5),
    case("`mvf` 81, centred, 10% missing", "mvf:horizon=81,lag=40", GAPS, 0.3),
    case("`mvf` 80, 0.1% missing", "mvf:horizon=80", RARE_GAPS, 3.0),
    case("`mvf` 80, uneven steps", "mvf:horizon=80", JITTER, 0.4),
    case("`kalman`, uneven steps", "kalman", JITTER, 1.0),
    case("`kalman:lag=10`", "kalman:lag=10", CLEAN, 8.0),
    case("`kalman:lag=10`, 10% missing", "kalman:lag=10", GAPS, 0.5),
    case("`rts`", "rts", CLEAN, 10.0),
    case("`rts`, 10% missing", "rts", GAPS, 2.0),
    case("`kalman`, gated, 0.1% outliers", "kalman:gate=1e-4", SPIKES, 4.0),
    case("`mvf` 80, gated, 0.1% outliers", "mvf:horizon=80,gate=1e-4", SPIKES, 2.0),
    case("`guarded` 80", "guarded:horizon=80", CLEAN, 3.0),
    case("`ssrls`", "ssrls:forgetting=0.97", CLEAN, 8.0),
    case("`mvf` 80, `learn=10000`", "mvf:horizon=80,learn=10000", CLEAN, 1.0),
    Case { model: PAPER, ..case("`mvf` 4096, the paper's model", "mvf:horizon=4096", CLEAN, 8.0) },
];

impl Faults {
    /// Noise of the deviation that the models expect.
    fn samples(self, rows: usize) -> Result<Vec<f64>> {
        let sample = |draws: &[f64]| {
            // Two squared Gaussians make a uniform number.
            let chance = (-0.5 * (draws[1] * draws[1] + draws[2] * draws[2])).exp();
            if chance < self.missing {
                f64::NAN
            } else {
                0.1 * draws[0] + 10.0 * f64::from(chance > 1.0 - self.outliers)
            }
        };
        Ok(noise(3 * rows, 1)?.chunks(3).map(sample).collect())
    }

    /// Each call takes the next chunk of a long stream. A smoother of whole records takes it as one.
    fn runner(self, design: &Design, rows: usize) -> Result<Runner> {
        let (mut stage, input, mut output) = (
            design.stage(),
            self.samples(16 * rows)?,
            vec![0.0; 3 * rows],
        );
        let wobble = |(row, draw): (u32, f64)| f64::from(row) + 0.5 * self.jitter * draw.tanh();
        let (mut times, mut calls) = (Vec::from_iter((0..).zip(noise(rows, 2)?).map(wobble)), 0);
        Ok(per_cpu_second(move || {
            let mut chunk = Chunk::new(&input[calls % 16 * rows..][..rows], black_box(&mut output));
            if self.jitter > 0.0 {
                times.iter_mut().for_each(|time| *time += rows as f64);
                chunk = chunk.with_time(&times);
            }
            stage.process(chunk)?;
            if stage.delay().is_none() {
                stage.flush(Chunk::empty().with_output(Port::OUTPUT, black_box(&mut output)))?;
                stage.reset();
            }
            calls += 1;
            Ok(rows)
        }))
    }
}

impl Case {
    pub fn yardstick(&self) -> &'static str {
        if self.estimator == "rts" {
            "adskalman's smoother"
        } else {
            "adskalman's filter"
        }
    }

    fn theirs(&self) -> Result<Runner> {
        match self.estimator {
            "rts" => their_smoother(SMALL, self.faults.samples(CHUNK)?),
            _ => Ok(their_filter::<3, 1>(SMALL, CLEAN.samples(CHUNK)?)?.0),
        }
    }

    pub fn race(&self) -> Result<[f64; 2]> {
        race(
            self.faults
                .runner(&design(self.model, self.estimator)?, CHUNK)?,
            self.theirs()?,
        )
    }

    pub fn race_from_a_file(&self) -> Result<[f64; 2]> {
        const ROWS: usize = 10_000_000;
        let folder = tempfile::tempdir()?;
        std::fs::write(
            folder.path().join("input.f64"),
            cast_slice(&self.faults.samples(ROWS)?),
        )?;
        let line = format!(
            "estimate input.f64 -m {} -e {} --output-format f64",
            self.model, self.estimator
        );
        race(cpu_runner(folder.path(), line, ROWS), self.theirs()?)
    }
}

pub fn against_statsmodels() -> Result<[f64; 2]> {
    const ROWS: usize = 100_000;
    let (ours, model, input) = (
        design(SMALL, "rts")?,
        SMALL.parse::<Model>()?.discretize()?,
        GAPS.samples(ROWS)?,
    );
    let noise = model.process_noise().context("the model has Q")?;
    let matrices = [model.transition().transpose().as_slice(), noise.as_slice()].concat();
    let peer = Peer::start(
        Program::Scientific,
        "smooth",
        &[
            ("matrices", cast_slice(&matrices)),
            ("input", cast_slice(&input)),
        ],
    )?;
    agree(&ours.stage().run(&input)?, &peer.output::<f64>()?, 1e-8)?;
    race(GAPS.runner(&ours, ROWS)?, peer.runner())
}
