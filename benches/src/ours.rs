//! Our side of the races.

use std::hint::black_box;

use anyhow::{Context, Result};
use futuresdr::blocks::{Head, NullSink, NullSource};
use futuresdr::prelude::{Flowgraph, connect};
use futuresdr::runtime::dev::prelude::CpuBufferWriter;
use recede::source::Gaussian;
use recede::{Chunk, Design, Estimator, FirDesign, Model, Port, Real, Stage};
use recede_blocks::{Item, Runtime, StageBlock};

use crate::race::{Runner, per_cpu_second};

/// The rows in one call, as a flowgraph would hand them over.
pub const CHUNK: usize = 8192;
/// The rows of one run of a flowgraph, which make its start negligible.
const STREAM: usize = 20_000_000;

/// Three states, one channel.
pub const SMALL: &str = "polynomial:order=2,Q=1e-4,R=0.01";

/// The model of the filter's paper. It has a fast mode and a slow one.
pub const PAPER: &str =
    "A=[[1,0.01,5e-5],[0,1,0.01],[0,0,1]],G=[[1],[0.3],[0.3]],C=[[1,0,0]],Q=0.01,R=0.04";

pub fn design(model: &str, estimator: &str) -> Result<Design> {
    Ok(estimator
        .parse::<Estimator>()?
        .design(&model.parse::<Model>()?)?)
}

/// `mvf` on three states, with so little process noise that every tap of the window matters.
pub fn mvf(horizon: usize, lag: usize) -> Result<Design> {
    let noise = 0.01 * (8.0 / horizon as f64).powi(6);
    design(
        &format!("polynomial:order=2,Q={noise:e},R=0.01"),
        &format!("mvf:horizon={horizon},lag={lag}"),
    )
}

pub fn gains(design: &Design) -> Result<&FirDesign> {
    design.fir().context("the estimator has no window")
}

pub fn noise<T: Real>(count: usize, seed: u64) -> Result<Vec<T>> {
    let mut values = vec![T::default(); count];
    Gaussian::new(1.0)
        .seed(seed)
        .design()?
        .stage()
        .process(Chunk::empty().with_output(Port::OUTPUT, &mut values))?;
    Ok(values)
}

/// The same with about a tenth of them missing, at random.
pub fn with_gaps(mut values: Vec<f64>) -> Result<Vec<f64>> {
    for (draw, value) in noise::<f64>(values.len(), 99)?.iter().zip(&mut values) {
        *value = if *draw > 1.2816 { f64::NAN } else { *value };
    }
    Ok(values)
}

/// The whole stage, with its history, its search for gaps and its interleaved output.
pub fn work<T: Real>(design: &Design, input: Vec<T>) -> impl FnMut() -> Result<usize> + use<T> {
    let mut stage = design.stage::<T>();
    let [from, to] =
        [stage.ports().inputs(), stage.ports().outputs()].map(|ports| ports[0].width());
    let mut output = vec![T::default(); input.len() / from * to];
    move || {
        Ok(stage
            .process(Chunk::new(black_box(&input), black_box(&mut output)))
            .map(|_| input.len() / from)?)
    }
}

pub fn bare<T: Real>(design: &Design) -> Result<Runner> {
    let width = design.stage::<T>().ports().inputs()[0].width();
    Ok(per_cpu_second(work::<T>(design, noise(CHUNK * width, 1)?)))
}

/// Between FutureSDR's null source, head and null sink, as GNU Radio's filters are between its own.
/// Like those, it gets large buffers. It runs on one thread.
pub fn in_flowgraph<T: Real + Item<Real = T>>(design: &Design) -> Runner {
    let (design, runtime) = (design.clone(), Runtime::with_threads(1));
    per_cpu_second(move || {
        let (mut source, head, sink) = (
            NullSource::<T>::new(),
            Head::<T>::new(STREAM as u64),
            NullSink::<T>::new(),
        );
        source
            .output()
            .set_min_buffer_size_in_items(256 * 1024 / size_of::<T>());
        let (estimator, mut graph) = (StageBlock::<T>::new(design.stage()), Flowgraph::new());
        connect!(graph, source > head > estimator > sink);
        runtime.run(graph)?;
        Ok(STREAM)
    })
}
