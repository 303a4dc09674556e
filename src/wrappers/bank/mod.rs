//! Many channels through one design.

mod stage;

use crate::base::memory::{check_memory, doubles};
use crate::base::values::within;
use crate::filters::adaptive::LANES;
use crate::signal::plumbing::MAX_WIDTH;
use crate::stage::KindDesign;
use crate::{AdaptiveDesign, Design, Error, Port, Real, Result, Stage};
use stage::BankStage;

/// One estimator for each of many channels, as one stage.
///
/// It has the ports of the design, with the frames of the channels side by side. They share `time`.
/// FIR filters and constant gains are vectorised along time in each channel. `sslmswam`, whose
/// recursion is serial, is vectorised across the channels, if its model has no `B`, `Q` or `R`; it
/// then takes no `time`.
///
/// ```
/// use recede::{Bank, Estimator, Stage};
///
/// let design = "sslms:mu=0.5".parse::<Estimator>()?.design(&"A=1,C=1".parse()?)?;
/// let mut bank = Bank::new(&design, 2).threads(2).design()?.stage();
/// assert_eq!(bank.run(&[8.0, 80.0, 8.0, 80.0])?, [4.0, 40.0, 6.0, 60.0]);
/// # Ok::<(), recede::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Bank {
    single: Design,
    channels: usize,
    threads: usize,
}

impl Bank {
    /// For so many channels, on the caller's thread.
    pub fn new(design: &Design, channels: usize) -> Self {
        Self {
            single: design.clone(),
            channels,
            threads: 1,
        }
    }

    /// Spreads the channels over so many threads: the caller's, and others that each stage owns.
    #[must_use]
    pub fn threads(self, threads: usize) -> Self {
        Self { threads, ..self }
    }

    /// Checks its sizes.
    pub fn design(&self) -> Result<Design> {
        let stage = self.single.stage::<f32>();
        let ports = stage.ports();
        if ports.inputs().is_empty() || stage.delay().is_none() {
            return Err(Error::setting(
                "a bank",
                "cannot hold a source, or a stage that keeps all its rows",
            ));
        }
        let widest = ports
            .inputs()
            .iter()
            .chain(ports.outputs())
            .map(Port::width)
            .fold(1, usize::max);
        within(
            "the channels of this bank",
            self.channels,
            1..=4096.min(MAX_WIDTH / widest),
        )?;
        within("threads", self.threads, 1..=1024)?;
        check_memory(&format!("a bank of {}", self.channels), self.footprint())?;
        Ok(Design::new(self.clone()))
    }
}

impl KindDesign for Bank {
    fn footprint(&self) -> u64 {
        let stage = self.single.stage::<f32>();
        let ports = stage.ports().inputs().iter().chain(stage.ports().outputs());
        let buffers = doubles([stage::PIECE, ports.map(Port::width).sum()]);
        self.channels as u64 * (self.single.footprint() + buffers)
    }

    fn boxed<T: Real>(&self) -> Box<dyn Stage<T>> {
        let lanes = self
            .single
            .downcast::<AdaptiveDesign>()
            .filter(|design| design.has_lanes());
        Box::new(match lanes {
            Some(design) => BankStage::new(self.channels, self.threads, LANES, |count| {
                design.lanes(count)
            }),
            None => BankStage::new(self.channels, self.threads, 1, |_| self.single.stage()),
        })
    }

    fn notes(&self) -> Vec<String> {
        self.single.notes()
    }
}
