//! Warns when the phase that a tracker follows is only noise.

use recede::{Chunk, Port, Ports, Result, Stage};

/// The rows over which the strays are averaged.
const MEMORY: f64 = 64.0;
/// A stray of more turns than this counts as this, so that one slip does not raise the alarm.
const WORST: f64 = 0.25;
/// The phase of a carrier that is 5 dB above the noise in its band strays half as far on average.
const LOST: f64 = 0.1;

/// Takes the residuals of the fit to the phase, in turns before the power was taken.
pub(super) struct Lock {
    ports: Ports,
    power: f64,
    stray: f64,
    row: u64,
    has_warned: bool,
}

impl Lock {
    pub fn new(power: f64) -> Self {
        Self {
            ports: Ports::new([Port::required(Port::INPUT, 1)], []),
            power,
            stray: 0.0,
            row: 0,
            has_warned: false,
        }
    }
}

impl Stage for Lock {
    fn ports(&self) -> &Ports {
        &self.ports
    }

    fn process(&mut self, mut chunk: Chunk<'_, f64>) -> Result<usize> {
        let rows = chunk.rows(&self.ports)?;
        for residual in chunk.input(Port::INPUT).unwrap_or_default() {
            if !residual.is_nan() {
                self.stray += ((self.power * residual.abs()).min(WORST) - self.stray) / MEMORY;
            }
            if self.stray > LOST && !std::mem::replace(&mut self.has_warned, true) {
                chunk.warn(
                    self.row,
                    "the phase does not follow its fit: no carrier stands out within the span, or the window is too long",
                );
            }
            self.row += 1;
        }
        Ok(rows)
    }

    fn reset(&mut self) {
        *self = Self::new(self.power);
    }
}
