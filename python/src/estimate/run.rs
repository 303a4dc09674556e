//! One lane through its estimator, a slice at a time.

use std::borrow::Cow;
use std::sync::{Arc, Mutex, PoisonError};

use anyhow::Result;
use recede::{Event, Port, Ports, Real, Stage};

use super::Options;
use crate::grid::{GridOptions, GridRows};
use crate::input::Lane;
use crate::plan::Plan;
use crate::pump::Written;
use crate::worker::Caller;

/// About so many values of output make a slice, which then stays in the caches on its way to the result.
const SLICE: usize = 1 << 15;
/// A row of a nonlinear model can take milliseconds, so no slice has more than these.
const NONLINEAR_SLICE: usize = 256;

/// Some rows of a lane.
pub struct Piece {
    pub lane: usize,
    /// The number of the first among its own rows, or else among those that are added to it.
    pub first: usize,
    pub is_added: bool,
    pub written: Written<f64>,
}

/// The buffers of pieces that have been taken, to be filled again.
#[derive(Default)]
pub struct Spares(Mutex<Vec<Written<f64>>>);

impl Spares {
    pub fn give_back(&self, written: Written<f64>) {
        self.0
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .push(written);
    }

    /// Takes the rows that were written, and leaves as much room.
    fn exchange(&self, written: &mut Written<f64>) -> Written<f64> {
        let spare = self.0.lock().unwrap_or_else(PoisonError::into_inner).pop();
        let mut buffers = spare
            .into_iter()
            .flat_map(|spare| spare.ports)
            .map(|(_, buffer)| buffer);
        let exchange = |(port, values): &mut (Port, Vec<f64>)| {
            let mut buffer = buffers.next().unwrap_or_default();
            buffer.resize(values.len(), 0.0);
            (port.clone(), std::mem::replace(values, buffer))
        };
        Written {
            ports: written.ports.iter_mut().map(exchange).collect(),
            rows: written.rows,
            events: Vec::new(),
        }
    }

    /// The same from single precision.
    fn widen(&self, written: &mut Written<f32>) -> Written<f64> {
        let widen = |(port, values): &(Port, Vec<f32>)| {
            (
                port.clone(),
                values.iter().map(|&value| value.into()).collect(),
            )
        };
        self.exchange(&mut Written {
            ports: written.ports.iter().map(widen).collect(),
            rows: written.rows,
            events: Vec::new(),
        })
    }
}

/// The last stage of a thread, with the ports of its plan. The next lane that shares that plan takes it over.
#[derive(Default)]
pub struct LastStage(Last<f64>, Last<f32>);

type Last<T> = Option<(Arc<Ports>, Box<dyn Stage<T>>)>;

pub struct Run<'a> {
    pub number: usize,
    pub lane: Lane<'a>,
    pub plan: &'a Plan,
    pub options: &'a Options,
    /// With the times of the rows that it adds to this lane.
    pub grid: Option<(&'a GridOptions, &'a [f64])>,
    pub spares: &'a Spares,
    pub caller: &'a Caller<Piece>,
}

impl<'a> Run<'a> {
    /// Sends all its rows to the caller, and gives its events.
    pub fn run(&self, last: &mut LastStage) -> Result<Vec<Event>> {
        match self.options.is_single {
            false => self.drive(&mut last.0, |frames| frames, Spares::exchange),
            true => self.drive(
                &mut last.1,
                |frames| frames.iter().map(|&value| value as f32).collect(),
                Spares::widen,
            ),
        }
    }

    fn drive<T: Real>(
        &self,
        last: &mut Last<T>,
        convert: fn(Cow<'a, [f64]>) -> Cow<'a, [T]>,
        take: fn(&Spares, &mut Written<T>) -> Written<f64>,
    ) -> Result<Vec<Event>> {
        let Self {
            lane, plan, caller, ..
        } = *self;
        let mut grid = self
            .grid
            .map(|(options, times)| GridRows::new(options, lane, plan, times))
            .transpose()?;
        let needed = grid.iter().flat_map(|_| [Port::OUTPUT, Port::COVARIANCE]);
        let ports = Vec::from_iter(self.options.ports.iter().map(String::as_str).chain(needed));
        let mut stage = last
            .take()
            .filter(|(own, _)| Arc::ptr_eq(own, &plan.ports))
            .map_or_else(|| plan.design.stage(), |(_, stage)| stage);
        let width: usize = plan
            .ports
            .outputs()
            .iter()
            .filter(|port| ports.contains(&port.name()))
            .map(Port::width)
            .sum();
        let is_linear = plan.model.as_ref().is_none_or(|model| model.is_linear());
        let (rows, slice) = (
            if width > 0 { lane.rows() } else { 0 },
            if is_linear {
                SLICE.div_ceil(width.max(1)).next_multiple_of(256)
            } else {
                NONLINEAR_SLICE
            },
        );
        let given = Vec::from_iter(
            lane.data.groups[lane.group]
                .keys()
                .copied()
                .filter(|port| plan.ports.input(port).is_ok()),
        );
        let times = lane
            .times()
            .filter(|_| plan.ports.input(Port::TIME).is_ok());

        let (mut written, mut counts) = (Written::new(&stage, &ports, slice.min(rows))?, [0; 2]);
        for first in (0..).step_by(slice).take_while(|_| rows > 0) {
            caller.check()?;
            written.rows = 0;
            if first < rows {
                let range = first..rows.min(first + slice);
                let frames = Vec::from_iter(
                    given
                        .iter()
                        .map(|port| convert(lane.frames(port, range.clone()))),
                );
                let inputs = Vec::from_iter(
                    given
                        .iter()
                        .copied()
                        .zip(frames.iter().map(|frames| &frames[..])),
                );
                written.process(&mut stage, &inputs, times.map(|times| &times[range]))
            } else {
                written.flush_some(&mut stage)
            }
            .map_err(|error| lane.locate(error))?;
            if first >= rows && written.rows == 0 {
                break;
            } else if written.rows == 0 {
                continue;
            }
            let own = take(self.spares, &mut written);
            let added = grid
                .as_mut()
                .map(|grid| grid.take(&own, || caller.check()))
                .transpose()?;
            for (is_added, written) in [(false, Some(own)), (true, added)] {
                let (Some(written), count) = (
                    written.filter(|written| written.rows > 0),
                    &mut counts[usize::from(is_added)],
                ) else {
                    continue;
                };
                let first = std::mem::replace(count, *count + written.rows);
                caller.send(Piece {
                    lane: self.number,
                    first,
                    is_added,
                    written,
                })?;
            }
        }
        stage.reset();
        *last = Some((plan.ports.clone(), stage));
        Ok(written.events)
    }
}
