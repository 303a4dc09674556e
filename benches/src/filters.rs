//! The FIR estimators and the transversal filters.

use std::hint::black_box;

use anyhow::Result;
use bytemuck::cast_slice;
use futuresdr::futuredsp::FirFilter;
use futuresdr::futuredsp::prelude::Filter;
use recede::{Bank, Chunk, Design, Port, Real, Stage};
use recede_blocks::Item;

use crate::ours::{CHUNK, SMALL, bare, design, gains, in_flowgraph, mvf, noise, with_gaps, work};
use crate::peer::{Peer, Program};
use crate::race::{Runner, agree, per_cpu_second, per_wall_second, race};

type Rates = Result<[f64; 2]>;

/// The taps of each state, newest first.
pub fn taps<T: Real>(design: &Design) -> Result<Vec<Vec<T>>> {
    Ok(gains(design)?
        .gains()
        .row_iter()
        .map(|row| row.iter().rev().map(|&tap| T::from_f64(tap)).collect())
        .collect())
}

/// Checks a peer's three causal filters, one after another in `theirs`, wherever their windows are full.
pub fn check<A: Real, B: Real>(
    design: &Design,
    input: &[A],
    theirs: &[B],
    tolerance: f64,
) -> Result<()> {
    let (ours, fir) = (design.stage().run(input)?, gains(design)?);
    for (state, theirs) in theirs.chunks(input.len()).enumerate() {
        let (first, lag) = (fir.horizon() - 1, fir.lag().unsigned_abs());
        // A peer may keep back a last block that is not whole.
        let rows = first..input.len() / 2;
        agree(
            &Vec::from_iter(rows.clone().map(|row| ours[3 * (row - lag) + state])),
            &theirs[rows],
            tolerance,
        )?;
    }
    Ok(())
}

pub fn against_gnu_radio<T: Real + Item<Real = T>>(horizon: usize, lag: usize) -> Rates {
    let (design, input) = (mvf(horizon, lag)?, noise::<f32>(4 * CHUNK, 1)?);
    let files = [
        ("taps", cast_slice(&taps::<f32>(&design)?.concat()).to_vec()),
        ("input", cast_slice(&input).to_vec()),
    ];
    let peer = Peer::start(
        Program::GnuRadio,
        "filters",
        &files.each_ref().map(|(name, bytes)| (*name, &bytes[..])),
    )?;
    let ours = Vec::from_iter(input.iter().map(|&sample| T::from_f64(sample.into())));
    check(&design, &ours, &peer.output::<f32>()?, 1e-5)?;
    race(in_flowgraph::<T>(&design), peer.runner())
}

pub fn against_scipy(horizon: usize) -> Rates {
    let (design, input) = (mvf(horizon, 0)?, noise::<f64>(32 * CHUNK, 1)?);
    let taps = taps::<f64>(&design)?.concat();
    let peer = Peer::start(
        Program::Scientific,
        "filters",
        &[("taps", cast_slice(&taps)), ("input", cast_slice(&input))],
    )?;
    check(&design, &input, &peer.output::<f64>()?, 1e-12)?;
    race(bare::<f64>(&design)?, peer.runner())
}

pub fn against_futuredsp() -> Rates {
    let (design, input) = (mvf(80, 0)?, noise::<f32>(CHUNK, 1)?);
    let filter = |taps: Vec<f32>| {
        FirFilter::<f32, f32, [f32; 80]>::new(std::array::from_fn(|age| taps[age]))
    };
    let (filters, samples) = (
        Vec::from_iter(taps(&design)?.into_iter().map(filter)),
        input.clone(),
    );
    let run = move |outputs: &mut [f32]| {
        for (filter, output) in filters.iter().zip(outputs.chunks_mut(CHUNK)) {
            filter.filter(black_box(&samples), black_box(&mut output[79..]));
        }
        Ok(CHUNK - 79)
    };
    let mut outputs = vec![0.0; 3 * CHUNK];
    run(&mut outputs)?;
    check(&design, &input, &outputs, 1e-5)?;
    race(
        bare::<f32>(&design)?,
        per_cpu_second(move || run(&mut outputs)),
    )
}

pub fn against_a_shorter_horizon() -> Rates {
    race(bare::<f64>(&mvf(16384, 0)?)?, bare::<f64>(&mvf(1024, 0)?)?)
}

pub fn against_the_bare_stage() -> Rates {
    race(
        in_flowgraph::<f64>(&mvf(80, 0)?),
        bare::<f64>(&mvf(80, 0)?)?,
    )
}

/// The peer is a core that does the direct sum's multiply-adds, and nothing else, at its peak.
pub fn against_the_peak(model: &str, estimator: &str) -> Rates {
    let design = design(model, estimator)?;
    let [ours, peak] = race(
        bare::<f64>(&design)?,
        per_cpu_second(|| Ok(recede::multiply_add_burst())),
    )?;
    Ok([
        ours,
        peak / gains(&design)?
            .gains()
            .iter()
            .filter(|&&tap| tap != 0.0)
            .count() as f64,
    ])
}

pub fn with_missing_samples() -> Rates {
    let runner = |horizon| -> Result<Runner> {
        Ok(per_cpu_second(work(
            &mvf(horizon, 0)?,
            with_gaps(noise(CHUNK, 1)?)?,
        )))
    };
    race(runner(1024)?, runner(32)?)
}

pub fn with_uneven_steps() -> Rates {
    let runner = |horizon| -> Result<Runner> {
        let (mut stage, input, mut output) = (
            mvf(horizon, 0)?.stage(),
            noise::<f64>(CHUNK, 1)?,
            vec![0.0; 3 * CHUNK],
        );
        let mut times = Vec::from_iter(
            (0..)
                .zip(&input)
                .map(|(row, draw)| f64::from(row) + 0.4 * draw.tanh()),
        );
        Ok(per_cpu_second(move || {
            times.iter_mut().for_each(|time| *time += CHUNK as f64);
            Ok(stage.process(Chunk::new(&input, &mut output).with_time(&times))?)
        }))
    };
    race(runner(1024)?, runner(32)?)
}

/// Both learn an echo. They start differently, so their errors are compared once that is forgotten.
pub fn against_liquid(estimator: &str, name: &str) -> Rates {
    let (reference, mut desired) = (noise::<f32>(CHUNK, 1)?, noise::<f32>(CHUNK, 2)?);
    (3..CHUNK).for_each(|k| {
        desired[k] = 0.1 * desired[k] + 0.8 * reference[k - 1] - 0.3 * reference[k - 3]
    });
    let peer = Peer::start(
        Program::Liquid,
        name,
        &[
            ("reference", cast_slice(&reference)),
            ("desired", cast_slice(&desired)),
        ],
    )?;
    let mut stage = design(SMALL, estimator)?.stage::<f32>();
    let mut run = move |errors: &mut [f32]| {
        let chunk = Chunk::empty()
            .with_input(Port::INPUT, &desired)
            .with_input(Port::REFERENCE, &reference);
        Ok(stage.process(chunk.with_output(Port::RESIDUAL, black_box(errors)))?)
    };
    let mut errors = vec![0.0; CHUNK];
    run(&mut errors)?;
    agree(
        &errors[2000..3000],
        &peer.output::<f32>()?[2000..3000],
        1e-3,
    )?;
    race(per_cpu_second(move || run(&mut errors)), peer.runner())
}

const CHANNELS: usize = 64;

fn adaptive() -> Result<Design> {
    design("polynomial:order=2", "sslmswam:mu=0.1,alpha=1e-4")
}

pub fn bank_against_singles() -> Rates {
    let (single, input) = (adaptive()?, noise::<f64>(CHANNELS * 1024, 1)?);
    let (bank, channel) = (Bank::new(&single, CHANNELS).design()?, |index: usize| {
        input[index..].iter().step_by(CHANNELS).copied().collect()
    });
    let last: Vec<f64> = bank
        .stage()
        .run(&input)?
        .chunks(3)
        .skip(CHANNELS - 1)
        .step_by(CHANNELS)
        .flatten()
        .copied()
        .collect();
    let alone: Vec<f64> = channel(CHANNELS - 1);
    agree(&last, &single.stage().run(&alone)?, 1e-10)?;
    let mut singles = Vec::from_iter((0..CHANNELS).map(|index| work(&single, channel(index))));
    let mut bank = work(&bank, input.clone());
    race(
        per_cpu_second(move || Ok(CHANNELS * bank()?)),
        per_cpu_second(move || singles.iter_mut().map(|single| single()).sum()),
    )
}

pub fn bank_on_two_cores(estimator: &str) -> Rates {
    let single = design("polynomial:order=2", estimator)?;
    let runner = |threads| -> Result<Runner> {
        let mut bank = work::<f64>(
            &Bank::new(&single, CHANNELS).threads(threads).design()?,
            noise(CHANNELS * 1024, 1)?,
        );
        Ok(per_wall_second(move || Ok(CHANNELS * bank()?)))
    };
    race(runner(2)?, runner(1)?)
}
