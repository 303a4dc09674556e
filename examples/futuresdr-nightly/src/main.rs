//! Smooths a ramp that has a ripple on it, in a flowgraph.

use futuresdr::blocks::{VectorSink, VectorSource};
use futuresdr::prelude::{Flowgraph, Result, Runtime, connect};
use recede::{Model, Mvf, Port};
use recede_futuresdr_nightly::StageBlock;

fn main() -> Result<()> {
    let model = Model::polynomial(1)
        .process_noise(1e-6)
        .measurement_noise(0.01)
        .build()?;
    let stage = Mvf::new(80).lag(10).design(&model)?.stage();
    let smoother = StageBlock::<f64>::new(stage, &[Port::INPUT], &[Port::OUTPUT])?;

    let samples = (0..1000).map(f64::from).map(|k| 0.5 * k + 0.1 * k.sin());
    let source = VectorSource::<f64>::new(samples.collect());
    let sink = VectorSink::<f64>::new(2000);

    let mut graph = Flowgraph::new();
    connect!(graph, source > inputs[0].smoother.outputs[0] > sink);
    let graph = Runtime::new().run(graph)?;

    let sink = graph.block(&sink)?;
    let (rows, _) = sink.items().as_chunks::<2>();
    let [value, rate] = rows[500];
    println!(
        "Row 500 of {} has the value {value:.1} and the rate {rate:.2}.",
        rows.len()
    );
    Ok(())
}
