//! Follows the phase, frequency and drift of a carrier.
//!
//! FutureSDR's filters decimate. Its mixer does not serve, since its oscillator is a running
//! product in `f32`, whose size drifts without limit.

use futuresdr::blocks::{Apply, FirBuilder};
use futuresdr::futuredsp::firdes::kaiser;
use futuresdr::runtime::{BlockId, Flowgraph};
use recede::auto::CarrierFit;
use recede::num_complex::Complex64;
use recede::{Design, Error, Mix, Phase, Power, Real};
use recede_blocks::{Item, Result, StageBlock};
use serde::{Deserialize, Serialize};

/// The most that one filter decimates by, which keeps it short.
const MAX_FACTOR: f64 = 16.0;
const RIPPLE: f64 = 1e-3;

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
pub struct CarrierTracker {
    frequency: f64,
    span: f64,
    #[serde(default = "one::<u8>")]
    power: u8,
    bandwidth: Option<f64>,
    #[serde(default = "one::<f64>")]
    window: f64,
    lag: Option<f64>,
}

fn one<T: From<u8>>() -> T {
    1.into()
}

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
        Self {
            frequency,
            span,
            power: 1,
            bandwidth: None,
            window: 1.0,
            lag: None,
        }
    }

    /// Raises the signal to a power, to bring back a suppressed carrier: 2 for BPSK, 4 for QPSK.
    #[must_use]
    pub fn power(self, power: u8) -> Self {
        Self { power, ..self }
    }

    /// The full width of the modulation, which is kept until the power is taken. The default is
    /// half the rate, or for real samples as much as leaves out their mirror image.
    #[must_use]
    pub fn bandwidth(self, hertz: f64) -> Self {
        Self {
            bandwidth: Some(hertz),
            ..self
        }
    }

    /// How long a stretch each estimate is made from. The default is 1 s.
    #[must_use]
    pub fn window(self, seconds: f64) -> Self {
        Self {
            window: seconds,
            ..self
        }
    }

    /// How much of the window lies after the estimated instant. The default is half.
    #[must_use]
    pub fn lag(self, seconds: f64) -> Self {
        Self {
            lag: Some(seconds),
            ..self
        }
    }

    /// Adds its blocks to a graph, for real or complex items that come at `rate` a second.
    pub fn add_to<T: Item>(&self, graph: &mut Flowgraph, rate: f64) -> Result<Chain> {
        let mixer = Mix::new(2, self.frequency, rate).design()?;
        let (power, bandwidth) = (
            usize::from(self.power),
            self.checked_bandwidth(T::PARTS == 1, rate)?,
        );
        let widen = |item: &T| {
            let part = |index: usize| item.parts().get(index).map_or(0.0, |part| part.to_f64());
            Complex64::new(part(0), part(1))
        };
        let first = graph.add(Apply::<_, T, Complex64>::new(widen)).id();
        let mut tail = Tail {
            graph,
            last: first,
            rate,
            start: 0.0,
        };
        tail.add::<Complex64, Complex64>(&mixer)?;
        if power != 1 {
            tail.narrow(bandwidth / 2.0)?;
            tail.add::<Complex64, Complex64>(&Power::new(power).design()?)?;
        }
        tail.narrow(self.span * f64::from(self.power))?;
        tail.add::<Complex64, f64>(&Phase::new(power).design()?)?;
        let fit = StageBlock::<f64>::new(self.fit(tail.rate, tail.start)?.stage()).named("carrier");
        let last = tail.graph.add(fit).id();
        tail.join(last)?;
        Ok(Chain {
            first,
            last,
            rate: tail.rate,
        })
    }

    fn checked_bandwidth(&self, is_real: bool, rate: f64) -> recede::Result<f64> {
        let room = if is_real {
            self.frequency.min(rate / 2.0 - self.frequency)
        } else {
            rate / 2.0
        };
        if room <= 0.0 {
            return Err(Error::setting(
                "frequency",
                format!("of real samples must lie between 0 and {}", rate / 2.0),
            ));
        }
        let bandwidth = within(
            "bandwidth",
            self.bandwidth.unwrap_or(room),
            1e-9 * rate,
            2.0 * room,
        )?;
        within(
            "span",
            self.span,
            1e-9 * rate,
            bandwidth.min(room) / 2.0 / f64::from(self.power.max(1)),
        )?;
        Ok(bandwidth)
    }

    fn fit(&self, rate: f64, start: f64) -> recede::Result<Design> {
        let horizon = (within("window", self.window, 3.0 / rate, 1e6 / rate)? * rate).round();
        let lag = within(
            "lag",
            self.lag.unwrap_or(self.window / 2.0),
            0.0,
            self.window,
        )? * rate;
        let fit = CarrierFit::new(horizon as usize, lag.min(horizon - 1.0) as isize, rate);
        fit.frequency(self.frequency)
            .power(self.power)
            .start(start)
            .design()
    }
}

fn within(key: &str, value: f64, least: f64, most: f64) -> recede::Result<f64> {
    let problem = || {
        format!(
            "must be from {} to {} here, not {value}",
            least as f32, most as f32
        )
    };
    (least..=most)
        .contains(&value)
        .then_some(value)
        .ok_or_else(|| Error::setting(key, problem()))
}

/// The end of a chain that is being built, with the rate of its rows and the time of the first.
struct Tail<'a> {
    graph: &'a mut Flowgraph,
    last: BlockId,
    rate: f64,
    start: f64,
}

impl Tail<'_> {
    fn join(&mut self, next: BlockId) -> Result<()> {
        Ok(self.graph.stream_dyn(
            std::mem::replace(&mut self.last, next),
            "output",
            next,
            "input",
        )?)
    }

    fn add<I: Item<Real = f64>, O: Item<Real = f64>>(&mut self, design: &Design) -> Result<()> {
        let block = self.graph.add(StageBlock::<I, O>::new(design.stage())).id();
        self.join(block)
    }

    /// Keeps what lies within `edge` hertz of zero, drops what lies beyond twice that, and lowers
    /// the rate to about four times that.
    fn narrow(&mut self, edge: f64) -> Result<()> {
        let mut is_done = self.rate <= 4.0 * edge;
        while !is_done {
            let wanted = (self.rate / (4.0 * edge)).floor();
            // An early filter only has to stop what would fold onto the band, and leaves the last a factor of 2 or more.
            let (factor, stop) = match wanted <= MAX_FACTOR {
                true => (wanted, 2.0 * edge),
                false => {
                    let factor = MAX_FACTOR.min((wanted / 2.0).floor());
                    (factor, self.rate / factor - 2.0 * edge)
                }
            };
            let taps =
                kaiser::lowpass::<f64>(edge / self.rate, 0.999 * (stop - edge) / self.rate, RIPPLE);
            self.start += (factor - 1.0 + (taps.len() - 1) as f64 / 2.0) / self.rate;
            let filter =
                FirBuilder::decimating_with_taps::<Complex64, Complex64, _>(factor as usize, taps);
            let filter = self.graph.add(filter).id();
            self.join(filter)?;
            (self.rate, is_done) = (self.rate / factor, wanted <= MAX_FACTOR);
        }
        Ok(())
    }
}
