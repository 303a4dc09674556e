//! The options `every` and `forecast`: rows on an even grid in place of a lane's own, and rows after its last.

use anyhow::{Context, Result, anyhow};
use recede::Port;
use recede::auto::Interpolator;
use recede::auto::front::grid::{self, Grid, own_time, values_on};
use recede_io::StampFormat;

use crate::input::Lane;
use crate::plan::Plan;
use crate::pump::Written;

#[derive(Clone, Copy)]
pub struct GridOptions {
    pub every: Option<f64>,
    pub forecast: u64,
    /// The usual time from one row to the next.
    pub step: f64,
    /// How a time is written, and how many of that format's units one of the model's is.
    pub format: StampFormat,
    pub scale: f64,
    /// Whether the stamps are dates in text, in numbers or in several columns, which added ones cannot be like.
    pub spells_all: bool,
}

impl GridOptions {
    fn name(&self) -> &'static str {
        if self.every.is_some() {
            "--every"
        } else {
            "--forecast"
        }
    }

    pub fn time_of(&self, lane: Lane<'_>, row: usize) -> f64 {
        lane.times()
            .map_or(row as f64 * self.step, |times| times[row])
    }

    pub fn spell(&self, time: f64) -> String {
        self.format.spell(
            time * self.scale,
            self.every.unwrap_or(self.step) * self.scale,
        )
    }

    /// The time of each row that it adds to a lane.
    pub fn times(&self, lane: Lane<'_>) -> Result<Vec<f64>> {
        let Some(last) = lane
            .rows()
            .checked_sub(1)
            .map(|row| self.time_of(lane, row))
        else {
            return Ok(Vec::new());
        };
        let (first, Self { step, scale, .. }) = (self.time_of(lane, 0), *self);
        let count = self.forecast as f64 + self.every.map_or(0.0, |every| (last - first) / every);
        recede::check_memory("the added rows", (count * 200.0) as u64)?;
        let Some(every) = self.every else {
            return Ok((1..=self.forecast)
                .map(|ahead| self.format.later(last * scale, step * scale, ahead) / scale)
                .collect());
        };
        let (mut grid, mut times) = (Grid::new(every, first), Vec::new());
        (0..lane.rows()).for_each(|row| times.extend(grid.before(self.time_of(lane, row))));
        times.extend(grid.rest(last, self.forecast));
        Ok(times)
    }

    /// Refuses a plan that has no estimates at those times.
    pub fn check(&self, plan: &Plan) -> Result<Interpolator> {
        let interpolator = || {
            let model = plan
                .model
                .as_ref()
                .ok_or("it needs an estimator with a model")?;
            grid::check_grid(
                self.every,
                Some(self.forecast),
                self.step,
                model.is_continuous(),
            )?;
            grid::interpolator(&plan.estimator, model, &plan.design)
        };
        interpolator()
            .map_err(|problem: String| anyhow!(problem))
            .context(self.name())
    }
}

/// Takes the rows of a lane as they are written, and gives those at other times.
pub struct GridRows<'a> {
    options: &'a GridOptions,
    lane: Lane<'a>,
    interpolator: Interpolator,
    /// The times that are still to come, and how many rows of the lane it has taken.
    times: &'a [f64],
    taken: usize,
}

impl<'a> GridRows<'a> {
    pub fn new(
        options: &'a GridOptions,
        lane: Lane<'a>,
        plan: &Plan,
        times: &'a [f64],
    ) -> Result<Self> {
        Ok(Self {
            options,
            lane,
            interpolator: options.check(plan)?,
            times,
            taken: 0,
        })
    }

    /// The rows that lie before the last of those `written`, on the same ports. Those of a residual are NaN.
    pub fn take(
        &mut self,
        written: &Written<f64>,
        goes_on: impl Fn() -> Result<()>,
    ) -> Result<Written<f64>> {
        let mut added = Written {
            ports: written
                .ports
                .iter()
                .map(|(port, _)| (port.clone(), Vec::new()))
                .collect(),
            rows: 0,
            events: Vec::new(),
        };
        for row in 0..written.rows {
            let frame = |name: &str| {
                let found = written.ports.iter().find(|(port, _)| port.name() == name);
                found.map_or(&[][..], |(port, values)| {
                    &values[row * port.width()..][..port.width()]
                })
            };
            let time = self.options.time_of(self.lane, self.taken);
            self.interpolator.push(
                own_time(&self.interpolator, time, self.options.step),
                frame(Port::OUTPUT),
                frame(Port::COVARIANCE),
            );
            self.taken += 1;
            // A later row may have the same time.
            let due = if self.taken < self.lane.rows() {
                self.times.iter().take_while(|&&own| own < time).count()
            } else {
                self.times.len()
            };
            for &time in self.times.split_off(..due).unwrap_or_default() {
                goes_on()?;
                let point =
                    self.interpolator
                        .at(own_time(&self.interpolator, time, self.options.step));
                for (port, rows) in &mut added.ports {
                    let values = if port.name() == Port::COVARIANCE {
                        point.covariance.as_slice().into()
                    } else {
                        values_on(port.name(), &point)
                    };
                    rows.extend(
                        values
                            .into_iter()
                            .chain(std::iter::repeat(f64::NAN))
                            .take(port.width()),
                    );
                }
                added.rows += 1;
            }
        }
        Ok(added)
    }
}
