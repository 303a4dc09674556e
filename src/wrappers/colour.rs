//! An estimator run on differenced measurements, for coloured measurement noise.

use nalgebra::{DMatrix, DVector};

use crate::base::values::Entries;
use crate::filters::estimator_ports;
use crate::stage::Inputs;
use crate::stage::KindDesign;
use crate::{Chunk, Design, Error, Model, Port, Ports, Real, Result, Stage};

/// The most differences that go to the inner estimator at once.
const BLOCK: usize = 256;

/// A design for [`Model::differenced`], and what it takes to feed it.
#[derive(Clone, Debug)]
pub(crate) struct ColouredDesign {
    inner: Design,
    /// `[Ψ | C B]`: the part of a measurement that the row before it explains.
    carried: DMatrix<f64>,
    ports: Ports,
}

impl ColouredDesign {
    pub fn new(inner: Design, model: &Model, colour: &Entries) -> Result<Self> {
        let colour = colour.square("colour", model.channels())?;
        let driven = model.observation() * model.discretize()?.control();
        let ports = estimator_ports(model, true);
        let is_of_state =
            |port: &&Port| [Port::OUTPUT, Port::SD, Port::COVARIANCE].contains(&port.name());
        Ok(Self {
            inner,
            carried: crate::math::linalg::side_by_side(&[colour, driven]),
            ports: Ports::new(
                ports.inputs().to_vec(),
                ports.outputs().iter().filter(is_of_state).cloned(),
            ),
        })
    }
}

impl KindDesign for ColouredDesign {
    fn footprint(&self) -> u64 {
        self.inner.footprint()
    }

    fn boxed<T: Real>(&self) -> Box<dyn Stage<T>> {
        let (m, width) = self.carried.shape();
        Box::new(ColouredStage {
            inner: self.inner.stage(),
            previous: DVector::zeros(width),
            difference: DVector::zeros(m),
            differences: Vec::with_capacity(BLOCK * m),
            controls: Vec::with_capacity(BLOCK * width),
            next: Some(0),
            design: self.clone(),
        })
    }
}

struct ColouredStage<T: Real> {
    design: ColouredDesign,
    inner: Box<dyn Stage<T>>,
    /// The last row: its measurements, and then its control inputs.
    previous: DVector<f64>,
    difference: DVector<f64>,
    differences: Vec<T>,
    controls: Vec<T>,
    /// The number of the next row, or `None` once the last has been passed on.
    next: Option<u64>,
}

impl<T: Real> ColouredStage<T> {
    /// Queues the row before the one in hand, whose difference is now known.
    fn queue(&mut self) {
        let inputs = &self.previous.as_slice()[self.difference.len()..];
        // The last row has no difference, and drives no later one.
        let fed_back = self
            .difference
            .iter()
            .map(|&z| if z.is_nan() { 0.0 } else { z });
        self.controls
            .extend(inputs.iter().copied().chain(fed_back).map(T::from_f64));
        self.differences
            .extend(self.difference.iter().map(|&z| T::from_f64(z)));
    }

    fn pass_on(&mut self, chunk: &mut Chunk<'_, T>, written: usize) -> Result<usize> {
        let part = chunk.part(&self.design.ports, 0..0, written);
        let part = part.with_input(Port::INPUT, &self.differences);
        let outcome = self
            .inner
            .process(part.with_input(Port::CONTROL, &self.controls));
        self.differences.clear();
        self.controls.clear();
        outcome
    }
}

impl<T: Real> Stage<T> for ColouredStage<T> {
    fn ports(&self) -> &Ports {
        &self.design.ports
    }

    fn delay(&self) -> Option<usize> {
        self.inner.delay().map(|delay| delay + 1)
    }

    fn process(&mut self, mut chunk: Chunk<'_, T>) -> Result<usize> {
        let inputs = Inputs::new(&chunk, &self.design.ports, self.next)?;
        let first = self.next.unwrap_or_default();
        if let Some(at) =
            (0..inputs.rows()).find(|&at| !inputs.measurements(at).all(f64::is_finite))
        {
            let problem = "a measurement is missing, and coloured noise is removed by differences";
            return Err(Error::row(first + at as u64, problem));
        }
        let mut written = 0;
        for at in 0..inputs.rows() {
            if first + at as u64 > 0 {
                self.difference
                    .iter_mut()
                    .zip(inputs.measurements(at))
                    .for_each(|(z, y)| *z = y);
                self.difference
                    .gemv(-1.0, &self.design.carried, &self.previous, 1.0);
                self.queue();
            }
            let row = inputs.measurements(at).chain(inputs.controls(at));
            self.previous
                .iter_mut()
                .zip(row)
                .for_each(|(slot, value)| *slot = value);
            if (at + 1) % BLOCK == 0 || at + 1 == inputs.rows() {
                written += self.pass_on(&mut chunk, written)?;
            }
        }
        self.next = Some(first + inputs.rows() as u64);
        Ok(written)
    }

    fn flush(&mut self, mut chunk: Chunk<'_, T>) -> Result<usize> {
        let mut written = 0;
        if chunk.room(&self.design.ports)? > 0 && self.next.take().is_some_and(|rows| rows > 0) {
            self.difference.fill(f64::NAN);
            self.queue();
            written = self.pass_on(&mut chunk, 0)?;
        }
        Ok(written
            + self
                .inner
                .flush(chunk.part(&self.design.ports, 0..0, written))?)
    }

    fn reset(&mut self) {
        self.inner.reset();
        self.next = Some(0);
    }
}
