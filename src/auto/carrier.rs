//! The phase, frequency and drift of a carrier: a least-squares parabola through its unwrapped phase.

use crate::stage::{KindDesign, put, setters};
use crate::{Chunk, Design, FirDesign, FirStage, Model, Port, Ports, Real, Result, Stage, Ufir};

/// The most rows that go through the fit at once.
const BLOCK: usize = 256;
/// The rows over which the size of the residuals is averaged.
const MEMORY: f64 = 64.0;
/// A residual of more turns than this counts as this, so that one slip does not raise the alarm.
const WORST: f64 = 0.25;
/// The phase of a carrier that is 5 dB above the noise in its band strays half as far on average.
const LOST: f64 = 0.1;

/// Turns the output of [`Phase`](crate::Phase) into rows of [`COLUMNS`](Self::COLUMNS): seconds, turns,
/// hertz, and hertz a second. It warns once if the phase is only noise.
///
/// ```
/// use recede::{Stage, auto::CarrierFit};
///
/// let phase = [0.0_f32, 0.25, 0.5, 0.75];
/// let rows = CarrierFit::new(3, 1, 2.0).frequency(50.0).design()?.stage().run(&phase)?;
/// assert_eq!(rows[4..7], [0.5, 0.25, 50.5]);
/// # Ok::<(), recede::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct CarrierFit {
    horizon: usize,
    lag: isize,
    rate: f64,
    frequency: f64,
    power: f64,
    start: f64,
}

impl CarrierFit {
    /// The names of its columns.
    pub const COLUMNS: [&str; 4] = ["time", "phase", "frequency", "drift"];

    /// A fit with this horizon and this lag, to rows that come at `rate` a second.
    pub fn new(horizon: usize, lag: isize, rate: f64) -> Self {
        Self {
            horizon,
            lag,
            rate,
            frequency: 0.0,
            power: 1.0,
            start: 0.0,
        }
    }

    setters! {
        /// The frequency that was mixed down to zero.
        frequency: f64,
        /// The power that the signal was raised to. The default is 1.
        power: u8,
        /// The time of the first row.
        start: f64,
    }

    /// Computes the gains.
    pub fn design(&self) -> Result<Design> {
        let model = Model::polynomial(2).step(self.rate.recip()).build()?;
        let parabola = Ufir::new(self.horizon).lag(self.lag).design(&model)?;
        Ok(Design::new(CarrierDesign {
            fit: self.clone(),
            parabola,
        }))
    }
}

#[derive(Debug)]
struct CarrierDesign {
    fit: CarrierFit,
    parabola: FirDesign,
}

impl KindDesign for CarrierDesign {
    fn footprint(&self) -> u64 {
        self.parabola.footprint()
    }

    fn boxed<T: Real>(&self) -> Box<dyn Stage<T>> {
        let output = Port::optional(Port::OUTPUT, 4).labelled(CarrierFit::COLUMNS);
        Box::new(CarrierStage {
            fit: self.fit.clone(),
            ports: Ports::new([Port::required(Port::INPUT, 1)], [output]),
            parabola: self.parabola.stage(),
            states: vec![T::default(); 3 * BLOCK],
            residuals: vec![T::default(); BLOCK],
            next: 0,
            mean_residual: Some(0.0),
        })
    }
}

struct CarrierStage<T> {
    fit: CarrierFit,
    ports: Ports,
    parabola: FirStage<T>,
    states: Vec<T>,
    residuals: Vec<T>,
    next: u64,
    /// In turns before the power was taken, until it has warned.
    mean_residual: Option<f64>,
}

impl<T: Real> CarrierStage<T> {
    /// Writes the rows that the parabola has just given.
    fn write(
        &mut self,
        rows: std::ops::Range<usize>,
        output: &mut Option<&mut [T]>,
        chunk: &mut Chunk<'_, T>,
    ) {
        let CarrierFit {
            rate,
            frequency,
            power,
            start,
            ..
        } = self.fit;
        for ((at, state), residual) in rows.zip(self.states.chunks_exact(3)).zip(&self.residuals) {
            let [phase, offset, drift] = [0, 1, 2].map(|i| state[i].to_f64());
            put(
                output,
                at,
                [
                    start + self.next as f64 / rate,
                    phase,
                    frequency + offset,
                    drift,
                ],
            );
            if let Some(mean) = self
                .mean_residual
                .as_mut()
                .filter(|_| !residual.to_f64().is_nan())
            {
                *mean += ((power * residual.to_f64().abs()).min(WORST) - *mean) / MEMORY;
            }
            if self.mean_residual.take_if(|mean| *mean > LOST).is_some() {
                chunk.warn(
                    self.next,
                    "the phase does not follow its fit: no carrier stands out within the span, or the window is too long",
                );
            }
            self.next += 1;
        }
    }
}

impl<T: Real> Stage<T> for CarrierStage<T> {
    fn ports(&self) -> &Ports {
        &self.ports
    }

    fn delay(&self) -> Option<usize> {
        self.parabola.delay()
    }

    fn process(&mut self, mut chunk: Chunk<'_, T>) -> Result<usize> {
        let (rows, mut output, mut written) =
            (chunk.rows(&self.ports)?, chunk.take_output(Port::OUTPUT), 0);
        for first in (0..rows).step_by(BLOCK) {
            let part = chunk.part(&self.ports, first..rows.min(first + BLOCK), 0);
            let part = part.with_output(Port::OUTPUT, &mut self.states);
            let count = self
                .parabola
                .process(part.with_output(Port::RESIDUAL, &mut self.residuals))?;
            self.write(written..written + count, &mut output, &mut chunk);
            written += count;
        }
        Ok(written)
    }

    fn flush(&mut self, mut chunk: Chunk<'_, T>) -> Result<usize> {
        let room = chunk.room(&self.ports)?.min(BLOCK);
        let part = Chunk::new(&[], &mut self.states)
            .with_output(Port::RESIDUAL, &mut self.residuals[..room]);
        let count = self.parabola.flush(part)?;
        self.write(0..count, &mut chunk.take_output(Port::OUTPUT), &mut chunk);
        Ok(count)
    }

    fn reset(&mut self) {
        self.parabola.reset();
        (self.next, self.mean_residual) = (0, Some(0.0));
    }
}
