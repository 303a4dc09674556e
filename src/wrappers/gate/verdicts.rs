//! What a gate that looks both ways makes of a whole record, with no estimator behind it.

use std::collections::VecDeque;

use super::Gate;
use crate::filters::nonlinear::Innovations;
use crate::noise::screen;
use crate::stage::{KindDesign, VARYING};
use crate::{Chunk, Design, Model, Port, Ports, Real, Record, Result, Stage};

/// A record's measurements with its outliers missing, and the rows at which it starts afresh.
#[derive(Clone, Debug)]
pub(crate) struct Verdicts {
    pub samples: Vec<f64>,
    /// Those of the record, and its steps.
    pub breaks: Vec<usize>,
}

impl Verdicts {
    /// The verdicts that find nothing.
    pub fn none(record: Record<'_>) -> Self {
        Self {
            samples: record.measurements.to_vec(),
            breaks: record.breaks.to_vec(),
        }
    }

    /// Those of a screen, which needs no model.
    pub fn screened(record: Record<'_>, channels: usize) -> Self {
        let (samples, breaks) = screen(record, channels);
        Self { samples, breaks }
    }

    pub fn agree_with(&self, other: &Self) -> bool {
        self.breaks == other.breaks
            && self
                .samples
                .iter()
                .map(|y| y.is_nan())
                .eq(other.samples.iter().map(|y| y.is_nan()))
    }

    /// Whether over one sample in fifty is an outlier, mostly with no other beside it.
    pub fn are_dense(&self, record: Record<'_>) -> bool {
        let pairs = record
            .measurements
            .iter()
            .zip(&self.samples)
            .filter(|(raw, _)| raw.is_finite());
        let flags = Vec::from_iter(pairs.map(|(_, kept)| kept.is_nan()));
        let lone = flags
            .windows(3)
            .filter(|three| *three == [false, true, false])
            .count();
        50 * lone > flags.len() && 2 * lone > self.counts(record).0
    }

    /// For one channel: whether a sample that lies between the two sides of a step has been left out.
    pub fn drop_a_stair(&self, record: Record<'_>) -> bool {
        let is_dropped = |&step: &usize| {
            let mut before = (0..step)
                .rev()
                .filter(|&row| record.measurements[row].is_finite());
            let (last, earlier) = (
                before.next()?,
                before.find(|&row| !self.samples[row].is_nan())?,
            );
            let (between, next) = (
                record.measurements[last],
                self.samples[step..].iter().find(|y| y.is_finite())?,
            );
            Some(
                self.samples[last].is_nan()
                    && (between - self.samples[earlier]) * (next - between) > 0.0,
            )
        };
        self.breaks
            .iter()
            .filter_map(is_dropped)
            .any(|is_dropped| is_dropped)
    }

    /// The record as they leave it.
    pub fn applied_to<'a>(&'a self, record: Record<'a>) -> Record<'a> {
        Record {
            measurements: &self.samples,
            breaks: &self.breaks,
            ..record
        }
    }

    /// How many samples of the record they leave out, and how many steps they find in it.
    pub fn counts(&self, record: Record<'_>) -> (usize, usize) {
        let pairs = record.measurements.iter().zip(&self.samples);
        (
            pairs
                .filter(|(raw, kept)| raw.is_finite() && kept.is_nan())
                .count(),
            self.breaks.len() - record.breaks.len(),
        )
    }
}

impl Gate {
    pub fn verdicts(self, model: &Model, record: Record<'_>) -> Result<Verdicts> {
        if !model.is_linear() {
            let sizes = Innovations::of(model, record, Some(self.rule()?))?.sizes;
            let samples = record
                .measurements
                .iter()
                .zip(sizes)
                .map(|(sample, size)| sample + 0.0 * size)
                .collect();
            return Ok(Verdicts {
                samples,
                breaks: record.breaks.to_vec(),
            });
        }
        let (model, m, rows) = (
            &model.clone().without_prior(),
            model.channels(),
            record.rows(model).max(1),
        );
        let sides = [(Port::CONTROL, record.controls)]
            .into_iter()
            .chain(VARYING.into_iter().zip(record.varying));
        let sides = sides
            .filter(|(_, frames)| !frames.is_empty())
            .map(|(port, frames)| Port::required(port, frames.len() / rows));
        let ports = Ports::new(
            [Port::required(Port::INPUT, m)].into_iter().chain(sides),
            [Port::optional(Port::OUTPUT, m)],
        );
        let mut stage = self
            .around(
                Design::new(Accepted::<f64>::new(ports.timed(model))),
                None,
                model,
            )?
            .stage::<f64>();
        let mut verdicts = Verdicts {
            samples: Vec::new(),
            breaks: record.breaks.to_vec(),
        };
        for span in record.spans(m) {
            let (piece, mut events) = (
                record.part(m, span.clone()).for_ports(stage.ports()),
                Vec::new(),
            );
            verdicts
                .samples
                .append(&mut piece.feed(&mut stage, &[Port::OUTPUT], &mut events)?[0]);
            let steps = events.iter().filter(|event| event.name == "step");
            verdicts
                .breaks
                .extend(steps.map(|step| span.start + step.row as usize));
            stage.reset();
        }
        verdicts.breaks.sort_unstable();
        verdicts.breaks.dedup();
        Ok(verdicts)
    }
}

/// Stands in for a smoother of the whole record, and gives back the samples that reach it.
#[derive(Debug)]
struct Accepted<T> {
    ports: Ports,
    held: VecDeque<T>,
}

impl<T> Accepted<T> {
    fn new(ports: Ports) -> Self {
        Self {
            ports,
            held: VecDeque::new(),
        }
    }
}

impl KindDesign for Accepted<f64> {
    fn boxed<T: Real>(&self) -> Box<dyn Stage<T>> {
        Box::new(Accepted::new(self.ports.clone()))
    }

    fn footprint(&self) -> u64 {
        0
    }
}

impl<T: Real> Stage<T> for Accepted<T> {
    fn ports(&self) -> &Ports {
        &self.ports
    }

    fn delay(&self) -> Option<usize> {
        None
    }

    fn process(&mut self, chunk: Chunk<'_, T>) -> Result<usize> {
        self.held
            .extend(chunk.input(Port::INPUT).unwrap_or_default());
        Ok(0)
    }

    fn flush(&mut self, mut chunk: Chunk<'_, T>) -> Result<usize> {
        let frames = chunk.take_output(Port::OUTPUT).unwrap_or_default();
        let count = frames.len().min(self.held.len());
        frames
            .iter_mut()
            .zip(self.held.drain(..count))
            .for_each(|(slot, sample)| *slot = sample);
        Ok(count / self.ports.inputs()[0].width())
    }

    fn reset(&mut self) {
        self.held.clear();
    }
}
