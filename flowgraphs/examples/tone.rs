//! A flowgraph that mixes our blocks with FutureSDR's: it recovers a weak tone from IQ samples
//! that also hold an interferer a hundred times as strong, 1.3 kHz away.
//!
//! ```text
//! cargo run --release --example tone
//! ```

use std::f64::consts::TAU;

use futuresdr::blocks::{Apply, Head, Source, VectorSink};
use futuresdr::num_complex::{Complex32, Complex64};
use futuresdr::prelude::{Flowgraph, connect};
use recede::{Model, Ufir};
use recede_blocks::{Runtime, StageBlock};

const RATE: f64 = 48e3;
const WANTED: f64 = 5e3;
const INTERFERER: f64 = 6.3e3;
const SAMPLES: usize = 48_000;

fn main() -> anyhow::Result<()> {
    let tone = |frequency: f64| Model::tone(frequency).step(1.0 / RATE).build();
    let model = Model::sum(&[tone(WANTED)?, tone(INTERFERER)?])?;
    let design = Ufir::new(64).lag(32).design(&model)?;

    let mut time = 0.0;
    let radio = Source::<_, Complex32>::new(move || {
        let at = |frequency: f64| Complex64::cis(TAU * frequency * time);
        let sample = 0.01 * at(WANTED) + at(INTERFERER);
        time += 1.0 / RATE;
        Complex32::new(sample.re as f32, sample.im as f32)
    });
    let head = Head::<Complex32>::new(SAMPLES as u64);
    // Each row is a frame of two complex items: the wanted tone, then the interferer.
    let estimator = StageBlock::<Complex32>::new(design.stage());
    let amplitude = Apply::<_, Complex32, f32>::new(|tone: &Complex32| tone.norm());
    let sink = VectorSink::<f32>::new(2 * SAMPLES);

    let mut graph = Flowgraph::new();
    connect!(graph, radio > head > estimator > amplitude > sink);
    let graph = Runtime::new().run(graph)?;

    let sink = sink.get(&graph)?;
    let (rows, _) = sink.items().as_chunks::<2>();
    let [wanted, interferer] = rows[rows.len() / 2];
    println!(
        "{} rows: wanted {wanted:.5}, interferer {interferer:.5}",
        rows.len()
    );
    Ok(())
}
