//! Deals the rows of a stream to their series, and gathers the estimates in the same order.

use std::collections::VecDeque;

use super::BySeries;
use super::lane::{Lane, Wiring};
use crate::{Chunk, Error, Event, Port, Ports, Real, Result, Settings, Stage, check_memory};

const MAX_SERIES: f64 = 65_536.0;

pub(super) struct SeriesStage<T> {
    design: BySeries,
    /// The first chunk of a stream says which ports are in use.
    wiring: Option<Wiring<T>>,
    lanes: Vec<Lane<T>>,
    /// The series of each row that has not gone out, and the number of the next row to come in.
    order: VecDeque<usize>,
    next: u64,
    /// The sum of the delays of the stages so far, and of their bytes.
    delays: usize,
    footprint: u64,
    retunings: Vec<Settings>,
}

impl<T: Real> SeriesStage<T> {
    pub fn new(design: BySeries) -> Self {
        Self {
            design,
            wiring: None,
            lanes: Vec::new(),
            order: VecDeque::new(),
            next: 0,
            delays: 0,
            footprint: 0,
            retunings: Vec::new(),
        }
    }

    /// Takes the outputs out of a chunk, and does some `work` before it fills them.
    fn exchange(
        &mut self,
        mut chunk: Chunk<'_, T>,
        work: impl FnOnce(&mut Self, &mut Wiring<T>, &Chunk<'_, T>) -> Result<()>,
    ) -> Result<usize> {
        let (ports, room) = (&self.design.ports, chunk.room(&self.design.ports)?);
        let mut series = chunk.take_output(Port::SERIES);
        let mut outputs = Vec::from_iter(
            ports
                .outputs()
                .iter()
                .filter_map(|port| Some((port.clone(), chunk.take_output(port.name())?))),
        );
        let is_given =
            |port: &&Port| port.name() != Port::SERIES && chunk.input(port.name()).is_some();
        let mut wiring = self.wiring.take().unwrap_or_else(|| Wiring {
            inputs: ports.inputs().iter().filter(is_given).cloned().collect(),
            outputs: outputs.iter().map(|(port, _)| port.clone()).collect(),
            buffers: vec![Vec::new(); outputs.len()],
            events: Vec::new(),
        });
        let outcome = match wiring
            .outputs
            .iter()
            .eq(outputs.iter().map(|(port, _)| port))
        {
            true => work(self, &mut wiring, &chunk),
            false => Err(Error::port(
                Port::OUTPUT,
                "and the other outputs must be the same in every chunk of a stream of series",
            )),
        };
        chunk.pass_on(wiring.events.drain(..));
        self.wiring = Some(wiring);
        outcome?;

        let mut written = 0;
        while let Some(number) = self
            .order
            .front()
            .copied()
            .filter(|&number| written < room && self.lanes[number].ready > 0)
        {
            let lane = &mut self.lanes[number];
            for ((port, buffer), queue) in outputs.iter_mut().zip(&mut lane.outputs) {
                buffer[written * port.width()..]
                    .iter_mut()
                    .zip(queue.drain(..port.width()))
                    .for_each(|(slot, value)| *slot = value);
            }
            series
                .iter_mut()
                .for_each(|series| series[written] = T::from_f64(number as f64));
            (lane.ready, written) = (lane.ready - 1, written + 1);
            self.order.pop_front();
        }
        Ok(written)
    }

    /// Gives each row to its lane. Returns the lanes that have fresh rows.
    fn deal(&mut self, wiring: &Wiring<T>, chunk: &Chunk<'_, T>) -> Result<Vec<usize>> {
        let (numbers, mut touched) = (chunk.input(Port::SERIES).unwrap_or_default(), Vec::new());
        let frames = |port: &Port| {
            chunk.input(port.name()).ok_or_else(|| {
                Error::port(
                    port.name(),
                    "was in the first chunk, but is not in this one",
                )
            })
        };
        let inputs = wiring
            .inputs
            .iter()
            .map(frames)
            .collect::<Result<Vec<_>>>()?;
        for (at, number) in numbers.iter().map(|number| number.to_f64()).enumerate() {
            if !(0.0..MAX_SERIES).contains(&number) || number.fract() != 0.0 {
                return Err(Error::row(
                    self.next,
                    format!(
                        "its series must be a whole number from 0 and below {MAX_SERIES}, not {number}"
                    ),
                ));
            }
            let number = number as usize;
            self.lanes
                .resize_with(self.lanes.len().max(number + 1), || Lane::new(wiring));
            let lane = &mut self.lanes[number];
            for ((port, frames), own) in wiring.inputs.iter().zip(&inputs).zip(&mut lane.inputs) {
                own.extend_from_slice(&frames[at * port.width()..][..port.width()]);
            }
            lane.times.extend(chunk.time().map(|times| times[at]));
            lane.rows.push_back(self.next);
            self.order.push_back(number);
            (lane.fresh, self.next) = (lane.fresh + 1, self.next + 1);
            touched.extend(
                (lane.fresh == 1 || lane.fresh == self.design.first_rows).then_some(number),
            );
        }
        Ok(touched)
    }

    /// Runs the fresh rows of a lane, which first gets its design and its stage if it has none.
    fn run_lane(&mut self, wiring: &mut Wiring<T>, number: usize) -> Result<()> {
        let lane = &mut self.lanes[number];
        if lane.fresh == 0 {
            return Ok(());
        }
        let is_new = lane.design.is_none();
        if is_new {
            lane.design = Some(lane.with_record(wiring, self.design.first_rows, |record| {
                (self.design.choose)(number, record)
            }));
        }
        if let (Some(Some(design)), None) = (&lane.design, &lane.stage) {
            if is_new {
                self.footprint += design.footprint();
                check_memory("an estimator for each series", self.footprint)?;
            } else {
                wiring.events.push(Event {
                    row: lane.rows[0],
                    name: "resumed",
                    value: number as f64,
                    is_warning: false,
                });
            }
            let stage = lane.stage.insert(design.stage());
            self.retunings
                .iter()
                .try_for_each(|settings| stage.retune(settings))?;
            self.delays += if is_new {
                stage.delay().unwrap_or(0)
            } else {
                0
            };
        }
        lane.process(wiring)
    }

    /// Hurries each series that holds back too many rows.
    fn hurry(&mut self, wiring: &mut Wiring<T>) -> Result<()> {
        let is_overdue = |stage: &Self, row: u64| {
            stage.next - row
                > (stage.design.patience + 4 * stage.delays * stage.lanes.len().min(16)) as u64
        };
        if !is_overdue(self, self.next - self.order.len() as u64) {
            return Ok(());
        }
        for number in 0..self.lanes.len() {
            if self.lanes[number]
                .rows
                .front()
                .is_some_and(|&row| is_overdue(self, row))
            {
                self.run_lane(wiring, number)?;
            }
            let lane = &self.lanes[number];
            let can_end = lane
                .stage
                .as_ref()
                .is_some_and(|stage| stage.delay().is_some());
            if can_end && lane.rows.back().is_some_and(|&row| is_overdue(self, row)) {
                self.lanes[number].finish(wiring)?;
            }
        }
        check_memory(
            "the rows that wait for their series",
            64 * self.order.len() as u64,
        )
    }
}

impl<T: Real> Stage<T> for SeriesStage<T> {
    fn ports(&self) -> &Ports {
        &self.design.ports
    }

    fn delay(&self) -> Option<usize> {
        (!self.design.has_delay).then_some(0)
    }

    fn process(&mut self, chunk: Chunk<'_, T>) -> Result<usize> {
        chunk.rows(&self.design.ports)?;
        self.exchange(chunk, |stage, wiring, chunk| {
            for number in stage.deal(wiring, chunk)? {
                let lane = &stage.lanes[number];
                if lane.design.is_some() || lane.fresh >= stage.design.first_rows {
                    stage.run_lane(wiring, number)?;
                }
            }
            stage.hurry(wiring)
        })
    }

    fn flush(&mut self, chunk: Chunk<'_, T>) -> Result<usize> {
        if self.order.is_empty() {
            return Ok(0);
        }
        self.exchange(chunk, |stage, wiring, _| {
            (0..stage.lanes.len()).try_for_each(|number| {
                stage.run_lane(wiring, number)?;
                stage.lanes[number].finish(wiring)
            })
        })
    }

    fn reset(&mut self) {
        *self = Self {
            retunings: std::mem::take(&mut self.retunings),
            ..Self::new(self.design.clone())
        };
    }

    fn retune(&mut self, settings: &Settings) -> Result<()> {
        let mut stages = self
            .lanes
            .iter_mut()
            .filter_map(|lane| lane.stage.as_mut())
            .peekable();
        stages
            .peek()
            .ok_or_else(|| Error::setting("this stage", "has no series that is running yet"))?;
        stages.try_for_each(|stage| stage.retune(settings))?;
        self.retunings.push(settings.clone());
        Ok(())
    }
}
