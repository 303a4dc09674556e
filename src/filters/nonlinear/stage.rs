//! The design and the stage that the nonlinear estimators share.

use std::marker::PhantomData;

use super::engine::{Engine, Sink};
use super::feed::Feed;
use super::{Estimate, Row, Sensor, equations_of};
use crate::base::memory::doubles;
use crate::filters::{Outputs, estimator_ports};
use crate::math::angle::wrap;
use crate::stage::{KindDesign, Screening, put};
use crate::{Chunk, Design, Error, Event, Model, Port, Ports, Real, Result, Settings, Stage};

/// The design of an estimator whose engine `start` makes. That needs so many bytes beyond those of a filter.
pub(crate) fn design<E: Engine>(
    model: &Model,
    user: &str,
    screening: Screening,
    bytes: u64,
    start: impl FnOnce() -> Result<E>,
) -> Result<Design> {
    let (equations, n, m) = (equations_of(model, user)?, model.states(), model.channels());
    let footprint = bytes
        .saturating_add(doubles([40, n + m, n + m]))
        .saturating_mul(2);
    crate::check_memory(user, footprint)?;
    let deviations = screening
        .is_weighted
        .then(|| Port::required(Port::MEASUREMENT_SD, m));
    Ok(Design::new(Running {
        writer: Writer {
            sensor: Sensor::new(equations, &model.noise(user)?.1),
            angles: equations.angle_states.clone(),
            lines: vec![0.0; m * (n + 1)],
            unknown: Estimate {
                state: vec![f64::NAN; n],
                ..Estimate::new(n)
            },
        },
        engine: start()?,
        ports: estimator_ports(model, true)
            .and(deviations, [])
            .timed(model),
        feed: Feed::new(model)?,
        model: model.clone(),
        blanks: 0,
        is_ended: false,
        footprint,
    }))
}

/// A stage in either precision. One that has not started is its own design.
#[derive(Clone, Debug)]
struct Running<E> {
    ports: Ports,
    model: Model,
    feed: Feed,
    engine: E,
    writer: Writer,
    /// How many rows that came before every input had a value are still to be written.
    blanks: u64,
    is_ended: bool,
    footprint: u64,
}

impl<E: Engine> KindDesign for Running<E> {
    fn boxed<T: Real>(&self) -> Box<dyn Stage<T>> {
        Box::new(NonlinearStage(self.clone(), PhantomData))
    }

    fn footprint(&self) -> u64 {
        self.footprint
    }
}

struct NonlinearStage<T, E>(Running<E>, PhantomData<T>);

impl<T: Real, E: Engine> Stage<T> for NonlinearStage<T, E> {
    fn ports(&self) -> &Ports {
        &self.0.ports
    }

    fn delay(&self) -> Option<usize> {
        self.0.engine.delay()
    }

    fn process(&mut self, chunk: Chunk<'_, T>) -> Result<usize> {
        let Running {
            ports,
            feed,
            engine,
            writer,
            is_ended,
            blanks,
            ..
        } = &mut self.0;
        let frames = feed.check(&chunk, ports)?;
        if *is_ended {
            return Err(Error::flushed());
        }
        let mut sink = Buffers::new(chunk, writer, feed.skipped);
        for at in 0..frames.rows {
            match feed.row(&frames, at, &mut sink) {
                (row, true) => engine.push(row, &mut sink)?,
                (_, false) => (sink.first, *blanks) = (sink.first + 1, *blanks + 1),
            }
            if *blanks > 0
                && engine
                    .delay()
                    .is_some_and(|delay| feed.taken > delay as u64)
            {
                sink.write(feed.last(0.0), None);
                *blanks -= 1;
            }
        }
        Ok(sink.outputs.written)
    }

    fn flush(&mut self, chunk: Chunk<'_, T>) -> Result<usize> {
        let Running {
            ports,
            feed,
            engine,
            writer,
            is_ended,
            blanks,
            ..
        } = &mut self.0;
        let (room, mut sink) = (
            chunk.room(ports)?,
            Buffers::new(chunk, writer, feed.skipped),
        );
        *is_ended = true;
        while sink.outputs.written < room && *blanks > 0 {
            sink.write(feed.last(0.0), None);
            *blanks -= 1;
        }
        while sink.outputs.written < room && engine.drain(&mut sink)? {}
        Ok(sink.outputs.written)
    }

    fn reset(&mut self) {
        self.0.feed.reset();
        self.0.engine.reset();
        (self.0.blanks, self.0.is_ended) = (0, false);
    }

    fn retune(&mut self, settings: &Settings) -> Result<()> {
        let model = self.0.model.retuned(settings)?;
        self.0.engine.retune(&model)?;
        self.0.feed.retune(&model);
        self.0.model = model;
        Ok(())
    }
}

/// What it takes to write an estimate to the ports.
#[derive(Clone, Debug)]
struct Writer {
    sensor: Sensor,
    angles: Vec<usize>,
    lines: Vec<f64>,
    unknown: Estimate,
}

struct Buffers<'a, 'b, T> {
    outputs: Outputs<'a, T>,
    chunk: Chunk<'a, T>,
    writer: &'b mut Writer,
    /// The row of the stream that is row 0 of the engine.
    first: u64,
    wants_more: bool,
}

impl<'a, 'b, T: Real> Buffers<'a, 'b, T> {
    fn new(mut chunk: Chunk<'a, T>, writer: &'b mut Writer, first: u64) -> Self {
        let outputs = Outputs::new(&mut chunk);
        Self {
            wants_more: outputs.wants_deviations()
                || outputs.fitted.is_some()
                || outputs.residual.is_some(),
            outputs,
            chunk,
            writer,
            first,
        }
    }

    /// Writes the outputs other than the state.
    fn write_more(&mut self, at: usize, row: Row<'_>, estimate: Option<&Estimate>) {
        let (
            Writer {
                sensor,
                lines,
                unknown,
                ..
            },
            out,
        ) = (&mut *self.writer, &mut self.outputs);
        let Estimate { state, covariance } = estimate.unwrap_or(unknown);
        let (n, m) = (state.len(), row.samples.len());
        let known = |i: usize, j: usize| {
            if (state[i] + state[j]).is_nan() {
                f64::NAN
            } else {
                covariance.covariance(i.min(j), i.max(j))
            }
        };
        put(&mut out.sd, at, (0..n).map(|i| known(i, i).sqrt()));
        put(
            &mut out.covariance,
            at,
            (0..n * n).map(|entry| known(entry / n, entry % n)),
        );
        if out.fitted.is_some() || out.residual.is_some() || out.fitted_sd.is_some() {
            sensor.linearise(state, row, lines);
            let line = |c: usize| &lines[c * (n + 1)..][..=n];
            let fitted = |c: usize| {
                if estimate.is_some() {
                    sensor.written(c)
                } else {
                    f64::NAN
                }
            };
            put(&mut out.fitted, at, (0..m).map(fitted));
            put(
                &mut out.residual,
                at,
                (0..m).map(|c| line(c)[n] / row.weights[c] + 0.0 * fitted(c)),
            );
            put(
                &mut out.fitted_sd,
                at,
                (0..m).map(|c| {
                    covariance.between(&line(c)[..n], &line(c)[..n]).sqrt() / row.weights[c]
                        + 0.0 * fitted(c)
                }),
            );
        }
    }
}

impl<T: Real> Sink for Buffers<'_, '_, T> {
    fn wants_covariance(&self) -> bool {
        self.outputs.wants_deviations()
    }

    #[inline(always)]
    fn write(&mut self, row: Row<'_>, estimate: Option<&Estimate>) {
        let (state, at) = (
            &estimate.unwrap_or(&self.writer.unknown).state,
            self.outputs.written,
        );
        self.outputs.written += 1;
        if let Some(frames) = &mut self.outputs.state {
            let frame = &mut frames[at * state.len()..][..state.len()];
            frame
                .iter_mut()
                .zip(state)
                .for_each(|(slot, value)| *slot = T::from_f64(*value));
            self.writer
                .angles
                .iter()
                .for_each(|&i| frame[i] = T::from_f64(wrap(state[i])));
        }
        if self.wants_more {
            self.write_more(at, row, estimate);
        }
    }

    fn take(&mut self, event: Event) {
        self.chunk.pass_on(std::iter::once(Event {
            row: self.first + event.row,
            ..event
        }));
    }
}
