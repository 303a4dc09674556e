//! Takes a known tone out of a stream.

use recede::Result;
use recede_blocks::{Item, StageBlock};

/// A block whose port `residual` is its input less the tones at `frequencies`, and whose port
/// `fitted` is those tones. Each leaves a notch that is `bandwidth` wide at half power.
///
/// With real items it cancels hum, and with complex items spurs, whose frequencies have a sign.
/// `bandwidth=2` on the message port `retune` changes the notch while it runs.
///
/// ```
/// use futuresdr::blocks::{VectorSink, VectorSource};
/// use futuresdr::prelude::{Flowgraph, connect};
///
/// let hum = (0..2000).map(|k| (std::f32::consts::TAU * 50.0 * k as f32 / 1e3).sin());
/// let (source, sink) = (VectorSource::<f32>::new(hum.collect()), VectorSink::<f32>::new(2000));
/// let notch = recede_flowgraphs::canceller::<f32>(&[50.0], 2.0, 1e3)?;
///
/// let mut graph = Flowgraph::new();
/// connect!(graph, source > notch; notch.residual > sink);
/// let graph = recede_blocks::Runtime::new().run(graph)?;
/// assert!(sink.get(&graph)?.items()[1500..].iter().all(|left| left.abs() < 1e-3));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub fn canceller<T: Item>(frequencies: &[f64], bandwidth: f64, rate: f64) -> Result<StageBlock<T>> {
    let design = recede::auto::canceller(frequencies, bandwidth, rate, T::PARTS == 2)?;
    Ok(StageBlock::new(design.stage()))
}
