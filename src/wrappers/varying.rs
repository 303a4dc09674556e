//! The keys `measurement_sd` and `varying`: ports that give an estimator's `R`, `C` and `A` row by row.

use std::fmt;
use std::sync::Arc;

use crate::base::memory::doubles;
use crate::stage::{History, KindDesign, RowMatrices, VARYING};
use crate::{Chunk, Design, Model, Port, Ports, Real, Result, Settings, Stage};

type Designer = dyn Fn(&Model) -> Result<Design> + Send + Sync;

#[derive(Clone)]
pub(crate) struct VaryingDesign {
    model: Model,
    /// Each stage has a schedule of its own, and so a design. Those take no time, since they have no gains.
    designer: Arc<Designer>,
    /// A design on no rows, which stands for them.
    sample: Design,
    /// Which of the [`VARYING`] ports it has.
    used: [bool; 3],
    /// How many rows back the estimator looks, or `None` for all.
    memory: Option<usize>,
}

impl VaryingDesign {
    pub fn new(
        model: &Model,
        [has_deviations, has_matrices]: [bool; 2],
        designer: impl Fn(&Model) -> Result<Design> + Send + Sync + 'static,
    ) -> Result<Self> {
        model.check_constant(if has_matrices {
            "varying"
        } else {
            "measurement_sd"
        })?;
        let sample = designer(&RowMatrices::new(model, [false; 3], None).schedule(model))?;
        let memory = match sample.fir() {
            Some(fir) => Some(fir.horizon() + fir.lag().unsigned_abs()),
            None => sample
                .downcast()
                .and_then(crate::KalmanDesign::lag)
                .map(isize::unsigned_abs),
        };
        Ok(Self {
            model: model.clone(),
            designer: Arc::new(designer),
            sample,
            used: [has_deviations, has_matrices, has_matrices],
            memory: memory.map(|rows| rows + 2),
        })
    }

    /// The design that it wraps.
    pub fn inner(&self) -> &Design {
        &self.sample
    }

    fn ports(&self) -> impl Iterator<Item = Port> {
        let (n, m) = (self.model.states(), self.model.channels());
        let ports = [
            Port::required(Port::MEASUREMENT_SD, m),
            Port::optional(Port::OBSERVATION, m * n),
            Port::optional(Port::TRANSITION, n * n),
        ];
        ports
            .into_iter()
            .zip(self.used)
            .filter_map(|(port, is_used)| is_used.then_some(port))
    }
}

impl fmt::Debug for VaryingDesign {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("VaryingDesign").field(&self.sample).finish()
    }
}

impl KindDesign for VaryingDesign {
    fn boxed<T: Real>(&self) -> Box<dyn Stage<T>> {
        let matrices = RowMatrices::new(&self.model, self.used, self.memory);
        let design = (self.designer)(&matrices.schedule(&self.model));
        let inner = design.expect("the same design has been made once").stage();
        Box::new(VaryingStage {
            ports: inner.ports().clone().and(self.ports(), []),
            inner,
            matrices,
            samples: Vec::with_capacity(History::<T>::BLOCK * self.model.channels()),
        })
    }

    fn footprint(&self) -> u64 {
        let rows = self.memory.unwrap_or(0) + History::<f64>::BLOCK;
        self.sample.footprint() + doubles([rows, self.ports().map(|port| port.width()).sum()])
    }

    fn notes(&self) -> Vec<String> {
        self.sample.notes()
    }
}

struct VaryingStage<T: Real> {
    ports: Ports,
    inner: Box<dyn Stage<T>>,
    matrices: RowMatrices,
    samples: Vec<T>,
}

impl<T: Real> Stage<T> for VaryingStage<T> {
    fn ports(&self) -> &Ports {
        &self.ports
    }

    fn delay(&self) -> Option<usize> {
        self.inner.delay()
    }

    fn process(&mut self, mut chunk: Chunk<'_, T>) -> Result<usize> {
        let (count, mut written) = (chunk.rows(&self.ports)?, 0);
        for rows in History::<T>::blocks(count) {
            let mut part = chunk.part(&self.ports, rows, written);
            self.samples.clear();
            self.samples
                .extend_from_slice(part.input(Port::INPUT).unwrap_or_default());
            let given = VARYING.map(|port| part.take_input(port).unwrap_or_default());
            self.matrices.push(&mut self.samples, given, |row| {
                part.report(row, "unweighted", 0.0)
            })?;
            written += self
                .inner
                .process(part.with_input(Port::INPUT, &self.samples))?;
        }
        Ok(written)
    }

    fn flush(&mut self, chunk: Chunk<'_, T>) -> Result<usize> {
        self.inner.flush(chunk)
    }

    fn reset(&mut self) {
        self.matrices.reset();
        self.inner.reset();
    }

    fn retune(&mut self, settings: &Settings) -> Result<()> {
        self.inner.retune(settings)
    }
}
