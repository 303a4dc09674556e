//! An estimator that is retuned, as it runs, from the noise in its own input.

use crate::stage::Inputs;
use crate::stage::KindDesign;
use crate::stage::put;
use crate::{Chunk, Design, Error, Port, Ports, Real, Result, Settings, Stage};
use crate::{ResidualsDesign, ResidualsStage};

/// An FIR or Kalman design joined to a [`Residuals`](crate::Residuals) estimator, by
/// [`ResidualsDesign::retuning`] or by the key `learn`.
///
/// ```
/// use recede::{Estimator, Model, Stage};
///
/// // The first guess calls the noise signal. After a while the filter knows better.
/// let model: Model = "polynomial:order=0,Q=100,R=0.01".parse()?;
/// let estimator: Estimator = "kalman:learn=1000".parse()?;
/// let rows = estimator.design(&model)?.stage().run(&[1.0_f64, -1.0].repeat(1000))?;
/// assert!(rows[50].abs() > 0.9 && rows[1999].abs() < 0.1);
/// # Ok::<(), recede::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct RetuningDesign {
    first: Design,
    learner: ResidualsDesign,
    /// The rows from one retuning to the next.
    period: usize,
    /// The unknowns of the first guess.
    guess: Vec<f64>,
}

impl ResidualsDesign {
    /// An FIR or Kalman estimator that this one retunes as they run, ten times a horizon.
    /// `first` is its design for the same model, with a first guess of `Q` and `R`.
    pub fn retuning(&self, first: &Design) -> Result<RetuningDesign> {
        RetuningDesign::new(first, self, self.period())
    }
}

impl RetuningDesign {
    fn new(first: &Design, learner: &ResidualsDesign, period: usize) -> Result<Self> {
        let mut trial = first.stage::<f64>();
        trial.retune(&Settings::new())?;
        if !trial
            .ports()
            .inputs()
            .starts_with(learner.stage::<f64>().ports().inputs())
        {
            return Err(Error::setting(
                "the two designs",
                "must be for the same model",
            ));
        }
        Ok(Self {
            first: first.clone(),
            guess: learner.given(),
            learner: learner.clone(),
            period,
        })
    }

    /// A running estimator for one stream.
    pub fn stage<T: Real>(&self) -> RetuningStage<T> {
        let (inner, names) = (self.first.stage(), self.learner.names());
        let adapted = Port::optional(Port::ADAPTED, names.len()).labelled(names);
        RetuningStage {
            ports: inner.ports().clone().and([], [adapted]),
            inner,
            learner: self.learner.stage(),
            in_force: self.guess.clone(),
            next: 0,
            design: self.clone(),
        }
    }
}

impl KindDesign for RetuningDesign {
    fn footprint(&self) -> u64 {
        // The first design, the one in force, and the next.
        3 * self.first.footprint() + self.learner.footprint()
    }

    fn boxed<T: Real>(&self) -> Box<dyn Stage<T>> {
        Box::new(self.stage())
    }

    fn notes(&self) -> Vec<String> {
        [self.first.notes(), KindDesign::notes(&self.learner)].concat()
    }
}

/// An estimator that learns its noise as it runs. [`RetuningDesign::stage`] makes one.
///
/// It has the ports of that estimator, and [`adapted`](Port::ADAPTED) for the entries of `Q` and
/// `R` that were in force when each row was written. Each retuning is a new design, and allocates.
pub struct RetuningStage<T: Real = f64> {
    design: RetuningDesign,
    ports: Ports,
    inner: Box<dyn Stage<T>>,
    learner: ResidualsStage<T>,
    in_force: Vec<f64>,
    next: u64,
}

impl<T: Real> RetuningStage<T> {
    fn report(&self, adapted: &mut Option<&mut [T]>, rows: std::ops::Range<usize>) {
        rows.for_each(|at| put(adapted, at, self.in_force.iter().copied()));
    }
}

impl<T: Real> Stage<T> for RetuningStage<T> {
    fn ports(&self) -> &Ports {
        &self.ports
    }

    fn delay(&self) -> Option<usize> {
        self.inner.delay()
    }

    fn process(&mut self, mut chunk: Chunk<'_, T>) -> Result<usize> {
        let inputs = Inputs::new(&chunk, &self.ports, Some(self.next))?;
        let mut adapted = chunk.take_output(Port::ADAPTED);
        let (period, mut read, mut written) = (self.design.period, 0, 0);
        while read < inputs.rows() {
            let due = period - (self.next % period as u64) as usize;
            let rows = read..inputs.rows().min(read + due);
            let fresh = self
                .inner
                .process(chunk.part(&self.ports, rows.clone(), written))?;
            self.report(&mut adapted, written..written + fresh);
            self.learner.push(&inputs, rows.clone(), &mut chunk);
            (read, written) = (rows.end, written + fresh);
            self.next += rows.len() as u64;
            if rows.len() < due {
                break;
            }
            self.learner.estimate();
            // A noise for which there is no design leaves the last one in force.
            if let Some(noise) = self.learner.noise()
                && self.inner.retune(&noise).is_ok()
            {
                self.in_force.copy_from_slice(self.learner.values());
            }
        }
        Ok(written)
    }

    fn flush(&mut self, mut chunk: Chunk<'_, T>) -> Result<usize> {
        let room = chunk.room(&self.ports)?;
        let mut adapted = chunk.take_output(Port::ADAPTED);
        let written = self.inner.flush(chunk.limited_to(room))?;
        self.report(&mut adapted, 0..written);
        Ok(written)
    }

    fn reset(&mut self) {
        if self.next >= self.design.period as u64 {
            self.inner = self.design.first.stage();
        }
        self.inner.reset();
        self.learner.reset();
        self.in_force.copy_from_slice(&self.design.guess);
        self.next = 0;
    }
}
