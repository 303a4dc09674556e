//! Takes fixes into space for an estimator, and its rows back to the surface.

use std::marker::PhantomData;

use nalgebra::{Matrix6, SMatrix, Vector3};

use super::earth::Place;
use super::fixes::Fixes;
use crate::filters::Outputs;
use crate::stage::{StepChecker, put};
use crate::{Chunk, Event, Port, Ports, Real, Result, Settings, Stage};

/// The most rows that go through the estimator at once.
const BLOCK: usize = 256;

#[derive(Clone, Copy)]
enum Work<'a> {
    /// The points in hand, at these times.
    Process(Option<&'a [f64]>),
    /// Up to so many rows.
    Flush(usize),
}

pub(super) struct TrackStage<T> {
    ports: Ports,
    inner: Box<dyn Stage>,
    fixes: Fixes,
    step_checker: StepChecker,
    /// The first fix. Points count from there, which keeps their digits.
    origin: Option<Vector3<f64>>,
    taken: u64,
    points: Vec<f64>,
    deviations: Vec<f64>,
    states: Vec<f64>,
    residuals: Vec<f64>,
    covariances: Vec<f64>,
    events: Vec<Event>,
    samples: PhantomData<T>,
}

impl<T: Real> TrackStage<T> {
    pub fn new(inner: Box<dyn Stage>, ports: Ports) -> Self {
        Self {
            ports,
            inner,
            fixes: Fixes::default(),
            step_checker: StepChecker::unit(),
            origin: None,
            taken: 0,
            points: Vec::with_capacity(3 * BLOCK),
            deviations: Vec::with_capacity(3 * BLOCK),
            states: vec![0.0; 6 * BLOCK],
            residuals: vec![0.0; 3 * BLOCK],
            covariances: vec![0.0; 36 * BLOCK],
            events: Vec::with_capacity(8 * BLOCK),
            samples: PhantomData,
        }
    }

    /// Returns how many rows it wrote.
    fn run(
        &mut self,
        work: Work<'_>,
        out: &mut Outputs<'_, T>,
        outer: &mut Chunk<'_, T>,
    ) -> Result<usize> {
        let room = if let Work::Flush(rows) = work {
            rows
        } else {
            BLOCK
        };
        let mut chunk = Chunk::empty()
            .with_events(&mut self.events)
            .with_output(Port::OUTPUT, &mut self.states[..6 * room]);
        if out.residual.is_some() {
            chunk = chunk.with_output(Port::RESIDUAL, &mut self.residuals);
        }
        if out.wants_deviations() {
            chunk = chunk.with_output(Port::COVARIANCE, &mut self.covariances);
        }
        if !self.deviations.is_empty() {
            chunk = chunk.with_input(Port::MEASUREMENT_SD, &self.deviations);
        }
        let rows = match work {
            Work::Process(times) => self.inner.process(times.into_iter().fold(
                chunk.with_input(Port::INPUT, &self.points),
                Chunk::with_time,
            ))?,
            Work::Flush(_) => self.inner.flush(chunk)?,
        };
        // One bad fix is an outlier on each axis.
        self.events.dedup_by_key(|event| (event.row, event.name));
        outer.pass_on(self.events.drain(..));
        (0..rows).for_each(|row| self.write(row, out));
        Ok(rows)
    }

    fn write(&self, row: usize, out: &mut Outputs<'_, T>) {
        let (state, at) = (&self.states[6 * row..][..6], out.written);
        let place = Place::under(
            self.origin.unwrap_or_default() + Vector3::new(state[0], state[2], state[4]),
        );
        let (axes, metres, velocity) = (
            place.axes(),
            place.metres(),
            Vector3::new(state[1], state[3], state[5]),
        );
        let [north, east] = axes.map(|axis| axis.dot(&velocity));
        let (speed, course) = (north.hypot(east), east.atan2(north));
        let values = [
            place.lat,
            place.lon,
            speed,
            (course.to_degrees() + 360.0) % 360.0,
        ];
        out.written += 1;
        put(&mut out.state, at, values);
        put(&mut out.fitted, at, [place.lat, place.lon]);
        put(
            &mut out.residual,
            at,
            [0, 1].map(|i| {
                axes[i].dot(&Vector3::from_column_slice(&self.residuals[3 * row..][..3]))
                    / metres[i]
            }),
        );
        if out.wants_deviations() {
            let (ahead, right) = (
                axes[0] * course.cos() + axes[1] * course.sin(),
                axes[1] * course.cos() - axes[0] * course.sin(),
            );
            let slopes = [
                axes[0] / metres[0],
                axes[1] / metres[1],
                ahead,
                right * speed.max(1e-100).recip().to_degrees(),
            ];
            let jacobian = SMatrix::<f64, 4, 6>::from_fn(|i, j| {
                if j % 2 == i / 2 {
                    slopes[i][j / 2]
                } else {
                    0.0
                }
            });
            let covariance = jacobian
                * Matrix6::from_column_slice(&self.covariances[36 * row..][..36])
                * jacobian.transpose();
            let sd = |i: usize| covariance[(i, i)].sqrt();
            // At rest the course can be anything.
            put(
                &mut out.sd,
                at,
                [
                    sd(0),
                    sd(1),
                    sd(2),
                    if sd(3) > 180.0 { 180.0 } else { sd(3) },
                ],
            );
            put(&mut out.fitted_sd, at, [sd(0), sd(1)]);
            put(
                &mut out.covariance,
                at,
                covariance.as_slice().iter().copied(),
            );
        }
    }
}

impl<T: Real> Stage<T> for TrackStage<T> {
    fn ports(&self) -> &Ports {
        &self.ports
    }

    fn delay(&self) -> Option<usize> {
        self.inner.delay()
    }

    fn process(&mut self, mut chunk: Chunk<'_, T>) -> Result<usize> {
        let (rows, times) = (chunk.rows(&self.ports)?, chunk.time());
        let [frames, deviations] = [Port::INPUT, Port::MEASUREMENT_SD]
            .map(|port| chunk.input(port).unwrap_or_default().as_chunks::<2>().0);
        Fixes::check(frames.iter().map(|frame| frame.map(T::to_f64)), self.taken)?;
        self.step_checker
            .check(times.unwrap_or_default(), self.taken)?;
        self.step_checker
            .step_to(times.and_then(|times| times.last().copied()));
        let mut out = Outputs::new(&mut chunk);
        for block in (0..rows)
            .step_by(BLOCK)
            .map(|first| first..rows.min(first + BLOCK))
        {
            self.points.clear();
            self.deviations.clear();
            for at in block.clone() {
                let fix = self.fixes.take(
                    frames[at].map(T::to_f64),
                    times.map_or(self.taken as f64, |times| times[at]),
                );
                if let Err(Some(event)) = fix {
                    chunk.report(self.taken, event, 1.0);
                }
                let point = fix
                    .map(Place::point)
                    .map(|point| point - *self.origin.get_or_insert(point));
                self.points
                    .extend(&point.unwrap_or(Vector3::repeat(f64::NAN)));
                self.deviations.extend(
                    deviations
                        .get(at)
                        .iter()
                        .flat_map(|[north, east]| [north.to_f64().midpoint(east.to_f64()); 3]),
                );
                self.taken += 1;
            }
            self.run(
                Work::Process(times.map(|times| &times[block])),
                &mut out,
                &mut chunk,
            )?;
        }
        Ok(out.written)
    }

    fn flush(&mut self, mut chunk: Chunk<'_, T>) -> Result<usize> {
        let (room, mut out) = (chunk.room(&self.ports)?, Outputs::new(&mut chunk));
        while out.written < room
            && self.run(
                Work::Flush(BLOCK.min(room - out.written)),
                &mut out,
                &mut chunk,
            )? > 0
        {}
        Ok(out.written)
    }

    fn reset(&mut self) {
        self.inner.reset();
        self.step_checker.reset();
        (self.fixes, self.origin, self.taken) = (Fixes::default(), None, 0);
    }

    fn retune(&mut self, settings: &Settings) -> Result<()> {
        self.inner.retune(settings)
    }
}
