//! Follows the phase, frequency and drift of a carrier.
//!
//! FutureSDR's filters decimate. Its mixer does not serve, since its oscillator is a running
//! product in `f32`, whose size drifts without limit.

use futuresdr::blocks::{Apply, FirBuilder};
use futuresdr::runtime::{BlockId, Flowgraph};
use recede::Real;
use recede::auto::CarrierFit;
use recede::auto::front::carrier::{Baseband, CarrierKeys};
use recede::num_complex::Complex64;
use recede_blocks::{Item, Result, StageBlock};
use serde::{Deserialize, Serialize};

/// Mixes a carrier down, filters it, unwraps its phase, and fits a parabola to a window of that.
///
/// Its rows are [`COLUMNS`](Self::COLUMNS), in `f64`: seconds from the first sample, turns ahead of
/// a carrier at `frequency`, hertz, and hertz a second. There are about 4 `power` `span` of them a
/// second. Missing samples keep their time, but tags do not pass. It logs a warning if the phase
/// is only noise.
///
/// ```
/// use futuresdr::blocks::{VectorSink, VectorSource};
/// use futuresdr::prelude::Flowgraph;
/// use recede_flowgraphs::CarrierTracker;
///
/// let samples = (0..2000).map(|k| (std::f64::consts::TAU * 50.2 * f64::from(k) / 400.0).cos());
/// let mut graph = Flowgraph::new();
/// let source = graph.add(VectorSource::<f64>::new(samples.collect()));
/// let tracker = CarrierTracker::new(50.0, 2.0).add_to::<f64>(&mut graph, 400.0)?;
/// let sink = graph.add(VectorSink::<f64>::new(0));
/// graph.stream_dyn(source, "output", tracker.first, "input")?;
/// graph.stream_dyn(tracker.last, "output", sink, "input")?;
///
/// let graph = recede_blocks::Runtime::new().run(graph)?;
/// assert!((sink.get(&graph)?.items()[4 * 10 + 2] - 50.2).abs() < 1e-3);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct CarrierTracker(CarrierKeys);

/// Blocks that were added to a graph in a row.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Chain {
    /// The block whose port `input` takes the stream.
    pub first: BlockId,
    /// The block whose port `output` gives the result.
    pub last: BlockId,
    /// The rows a second of that.
    pub rate: f64,
}

impl CarrierTracker {
    /// The names of its columns.
    pub const COLUMNS: [&str; 4] = CarrierFit::COLUMNS;

    /// For a carrier that stays within `span` hertz of `frequency`.
    pub fn new(frequency: f64, span: f64) -> Self {
        Self(CarrierKeys {
            frequency,
            span,
            power: 1,
            bandwidth: None,
            window: 1.0,
            lag: None,
        })
    }

    /// Raises the signal to a power, to bring back a suppressed carrier: 2 for BPSK, 4 for QPSK.
    #[must_use]
    pub fn power(self, power: u8) -> Self {
        Self(CarrierKeys { power, ..self.0 })
    }

    /// The full width of the modulation, which is kept until the power is taken. The default is
    /// half the rate, or for real samples as much as leaves out their mirror image.
    #[must_use]
    pub fn bandwidth(self, hertz: f64) -> Self {
        Self(CarrierKeys {
            bandwidth: Some(hertz),
            ..self.0
        })
    }

    /// How long a stretch each estimate is made from. The default is 1 s.
    #[must_use]
    pub fn window(self, seconds: f64) -> Self {
        Self(CarrierKeys {
            window: seconds,
            ..self.0
        })
    }

    /// How much of the window lies after the estimated instant. The default is half.
    #[must_use]
    pub fn lag(self, seconds: f64) -> Self {
        Self(CarrierKeys {
            lag: Some(seconds),
            ..self.0
        })
    }

    /// Adds its blocks to a graph, for real or complex items that come at `rate` a second.
    pub fn add_to<T: Item>(&self, graph: &mut Flowgraph, rate: f64) -> Result<Chain> {
        let plan = self.0.plan(rate, T::PARTS == 1)?;
        let widen = |item: &T| {
            let part = |index: usize| item.parts().get(index).map_or(0.0, |part| part.to_f64());
            Complex64::new(part(0), part(1))
        };
        let mut blocks = vec![graph.add(Apply::<_, T, Complex64>::new(widen)).id()];
        for step in plan.baseband {
            blocks.push(match step {
                Baseband::Stage(design) => {
                    graph.add(StageBlock::<Complex64>::new(design.stage())).id()
                }
                Baseband::Decimation { factor, taps } => graph
                    .add(FirBuilder::decimating_with_taps::<Complex64, Complex64, _>(
                        factor, taps,
                    ))
                    .id(),
            });
        }
        blocks.push(
            graph
                .add(StageBlock::<Complex64, f64>::new(plan.phase.stage()))
                .id(),
        );
        blocks.push(
            graph
                .add(StageBlock::<f64>::new(plan.fit.stage()).named("carrier"))
                .id(),
        );
        for pair in blocks.windows(2) {
            graph.stream_dyn(pair[0], "output", pair[1], "input")?;
        }
        Ok(Chain {
            first: blocks[0],
            last: blocks[blocks.len() - 1],
            rate: plan.rate,
        })
    }
}
