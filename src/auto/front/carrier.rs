//! A carrier's estimate from its samples: mix down, filter and decimate, unwrap the phase, and fit a parabola.

use std::f64::consts::PI;

use serde::{Deserialize, Serialize};

use crate::auto::CarrierFit;
use crate::{Chunk, Design, Error, Event, Mix, Phase, Port, Power, Result, Stage};

/// The most that one filter decimates by, which keeps it short.
const MAX_FACTOR: f64 = 16.0;
/// Of each filter's stop band, in decibels.
const ATTENUATION: f64 = 60.0;

/// The keys of the kind `carrier`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct CarrierKeys {
    pub frequency: f64,
    pub span: f64,
    #[serde(default = "one::<u8>")]
    pub power: u8,
    pub bandwidth: Option<f64>,
    #[serde(default = "one::<f64>")]
    pub window: f64,
    pub lag: Option<f64>,
}

fn one<T: From<u8>>() -> T {
    1.into()
}

/// A step from complex samples to complex samples.
pub enum Baseband {
    Stage(Design),
    /// Output k is the sum of the `taps` over the inputs from `factor` (k + 1) - 1 on.
    Decimation {
        factor: usize,
        taps: Vec<f64>,
    },
}

/// The steps in their order, with the rate of the rows that come out and the time of the first.
pub struct CarrierPlan {
    pub baseband: Vec<Baseband>,
    pub phase: Design,
    pub fit: Design,
    pub rate: f64,
    pub start: f64,
}

impl CarrierKeys {
    /// For real or complex samples that come at `rate` a second.
    pub fn plan(&self, rate: f64, is_real: bool) -> Result<CarrierPlan> {
        let mixer = Mix::new(2, self.frequency, rate).design()?;
        let (power, bandwidth) = (
            usize::from(self.power),
            self.checked_bandwidth(is_real, rate)?,
        );
        let mut chain = Chain {
            steps: vec![Baseband::Stage(mixer)],
            rate,
            start: 0.0,
        };
        if power != 1 {
            chain.narrow(bandwidth / 2.0);
            chain
                .steps
                .push(Baseband::Stage(Power::new(power).design()?));
        }
        chain.narrow(self.span * f64::from(self.power));
        let Chain { steps, rate, start } = chain;
        Ok(CarrierPlan {
            baseband: steps,
            phase: Phase::new(power).design()?,
            fit: self.fit(rate, start)?,
            rate,
            start,
        })
    }

    fn checked_bandwidth(&self, is_real: bool, rate: f64) -> Result<f64> {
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

    fn fit(&self, rate: f64, start: f64) -> Result<Design> {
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

fn within(key: &str, value: f64, least: f64, most: f64) -> Result<f64> {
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

/// The steps so far, with the rate of their rows and the time of the first.
struct Chain {
    steps: Vec<Baseband>,
    rate: f64,
    start: f64,
}

impl Chain {
    /// Keeps what lies within `edge` hertz of zero, drops what lies beyond twice that, and lowers
    /// the rate to about four times that.
    fn narrow(&mut self, edge: f64) {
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
            let taps = lowpass(edge / self.rate, 0.999 * (stop - edge) / self.rate);
            self.start += (factor - 1.0 + (taps.len() - 1) as f64 / 2.0) / self.rate;
            self.steps.push(Baseband::Decimation {
                factor: factor as usize,
                taps,
            });
            (self.rate, is_done) = (self.rate / factor, wanted <= MAX_FACTOR);
        }
    }
}

/// A sinc in a Kaiser window, whose length and shape are from Kaiser's formulas. Frequencies are in cycles a sample.
fn lowpass(edge: f64, transition: f64) -> Vec<f64> {
    let order = ((ATTENUATION - 7.95) / (14.36 * transition)).ceil();
    let (beta, cutoff) = (0.1102 * (ATTENUATION - 8.7), edge + transition / 2.0);
    let tap = |at: usize| {
        let offset = at as f64 - order / 2.0;
        let sinc = if offset == 0.0 {
            2.0 * cutoff
        } else {
            (2.0 * PI * cutoff * offset).sin() / (PI * offset)
        };
        sinc * bessel_i0(beta * (1.0 - (2.0 * offset / order).powi(2)).sqrt()) / bessel_i0(beta)
    };
    (0..=order as usize).map(tap).collect()
}

/// By its power series, which is exact to rounding for arguments of up to 10.
fn bessel_i0(x: f64) -> f64 {
    (1..30)
        .rev()
        .fold(1.0, |sum, k| 1.0 + sum * (x / f64::from(2 * k)).powi(2))
}

/// A plan at work on one stream, with no flowgraph.
pub struct CarrierStream {
    steps: Vec<Step>,
}

enum Step {
    Stage(Box<dyn Stage>),
    Decimator {
        factor: usize,
        taps: Vec<f64>,
        waiting: Vec<f64>,
    },
}

impl CarrierStream {
    pub fn new(plan: CarrierPlan) -> Self {
        let start = |step| match step {
            Baseband::Stage(design) => Step::Stage(design.stage()),
            Baseband::Decimation { factor, taps } => Step::Decimator {
                factor,
                taps,
                waiting: Vec::new(),
            },
        };
        let steps = plan
            .baseband
            .into_iter()
            .chain([plan.phase, plan.fit].map(Baseband::Stage));
        Self {
            steps: steps.map(start).collect(),
        }
    }

    /// Takes pairs of I and Q, and gives the rows that are ready: if they are the last, all that are left.
    pub fn process(
        &mut self,
        mut values: Vec<f64>,
        is_last: bool,
        events: &mut Vec<Event>,
    ) -> Result<Vec<f64>> {
        for step in &mut self.steps {
            values = match step {
                Step::Stage(stage) => {
                    let (rows, width) = (
                        values.len() / stage.ports().input(Port::INPUT)?.width(),
                        stage.ports().output(Port::OUTPUT)?.width(),
                    );
                    let mut output =
                        vec![0.0; (rows + stage.delay().filter(|_| is_last).unwrap_or(0)) * width];
                    let mut filled = width
                        * stage.process(Chunk::new(&values, &mut output).with_events(events))?;
                    while is_last
                        && let more @ 1.. = stage
                            .flush(Chunk::new(&[], &mut output[filled..]).with_events(events))?
                    {
                        filled += width * more;
                    }
                    output.truncate(filled);
                    output
                }
                Step::Decimator {
                    factor,
                    taps,
                    waiting,
                } => {
                    waiting.append(&mut values);
                    let windows = waiting
                        .as_chunks::<2>()
                        .0
                        .windows(taps.len())
                        .skip(*factor - 1)
                        .step_by(*factor);
                    let sum = |window: &[[f64; 2]]| {
                        window
                            .iter()
                            .zip(&*taps)
                            .fold([0.0; 2], |[i, q], (sample, tap)| {
                                [i + sample[0] * tap, q + sample[1] * tap]
                            })
                    };
                    let output = Vec::from_iter(windows.flat_map(sum));
                    waiting.drain(..output.len() * *factor);
                    output
                }
            };
        }
        Ok(values)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_lowpass_keeps_its_band_and_stops_the_rest() {
        let taps = lowpass(0.05, 0.05);
        let gain = |frequency: f64| {
            let phase =
                |at: usize| 2.0 * PI * frequency * (at as f64 - (taps.len() - 1) as f64 / 2.0);
            taps.iter()
                .enumerate()
                .map(|(at, tap)| tap * phase(at).cos())
                .sum::<f64>()
        };
        assert!((0..=50).all(|step| (gain(f64::from(step) / 1e3) - 1.0).abs() < 1.5e-3));
        assert!((100..=500).all(|step| gain(f64::from(step) / 1e3).abs() < 1.5e-3));
        assert!((bessel_i0(5.0) - 27.239_871_823_604_45).abs() < 1e-12);
    }

    #[test]
    fn a_stream_finds_its_tone_however_it_is_cut() {
        let keys: CarrierKeys = "frequency=50,span=2"
            .parse::<crate::Settings>()
            .unwrap()
            .parse()
            .unwrap();
        let samples = Vec::from_iter(
            (0..4000).flat_map(|k| [(2.0 * PI * 50.2 * f64::from(k) / 400.0).cos(), 0.0]),
        );
        let run = |size: usize| {
            let mut stream = CarrierStream::new(keys.plan(400.0, true).unwrap());
            let chunks = samples.chunks(2 * size).chain([&[][..]]);
            Vec::from_iter(chunks.flat_map(|chunk| {
                stream
                    .process(chunk.into(), chunk.is_empty(), &mut Vec::new())
                    .unwrap()
            }))
        };
        let (whole, cut) = (run(4000), run(7));
        assert!(whole.len() > 4 * 60 && whole.len() == cut.len());
        assert!(whole.iter().zip(&cut).all(|(a, b)| (a - b).abs() < 1e-9));
        assert!(whole.chunks(4).all(|row| (row[2] - 50.2).abs() < 1e-2));
    }
}
