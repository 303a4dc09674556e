//! The keys `every` and `forecast` of `write`: rows on an even grid in place of the input's, and rows after its last.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use recede::Real;
use recede::auto::front::grid::{Grid, own_time, values_on};
use recede::auto::{Interpolator, Point};
use recede_blocks::{Result, Rows};
use recede_io::{SeriesNames, StampFormat, Stamps, Writer};

/// The most rows that are gathered before they are written.
const BATCH: usize = 4096;

/// The interpolator of one estimator for each series. Clones share them.
#[derive(Clone)]
pub struct Interpolators {
    /// The one that a series starts with, unless it has been given its own.
    pub shared: Option<Interpolator>,
    pub is_continuous: bool,
    own: Arc<Mutex<BTreeMap<usize, Interpolator>>>,
    /// For a plot: some points of each series' forecast, whose times count from its last row as the stamps do.
    forecasts: Arc<Mutex<BTreeMap<usize, Vec<Point>>>>,
}

impl Interpolators {
    pub fn new(shared: Interpolator) -> Self {
        Self {
            is_continuous: shared.model().is_continuous(),
            shared: Some(shared),
            own: Arc::default(),
            forecasts: Arc::default(),
        }
    }

    fn all(&self) -> MutexGuard<'_, BTreeMap<usize, Interpolator>> {
        self.own.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn forecast(&self, series: usize) -> Vec<Point> {
        self.forecasts
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .get(&series)
            .cloned()
            .unwrap_or_default()
    }

    pub fn set(&self, series: usize, interpolator: Interpolator) {
        self.all().insert(series, interpolator);
    }

    /// Works on that of a series, if it has one.
    pub fn with<T>(&self, series: usize, work: impl FnOnce(&mut Interpolator) -> T) -> Option<T> {
        let mut all = self.all();
        if let Some(shared) = self.shared.as_ref().filter(|_| !all.contains_key(&series)) {
            all.insert(series, shared.clone());
        }
        all.get_mut(&series).map(work)
    }
}

/// How rows that were not read are labelled.
#[derive(Clone)]
pub struct Labelling {
    /// How a time is written, and how many of that format's units one of the models' is.
    pub format: StampFormat,
    pub scale: f64,
    /// The headings of the columns that tell series apart, and the names of those.
    pub series: Option<(Vec<String>, SeriesNames)>,
}

/// What a `write` block with those keys does. Its ports are the streams that it writes, then the state and any
/// covariance of each estimator, and then any numbers of series.
#[derive(Clone)]
pub struct GridPlan {
    pub every: Option<f64>,
    pub forecast: u64,
    /// The usual time from one row to the next.
    pub step: f64,
    pub widths: Vec<usize>,
    pub has_times: bool,
    /// For each stream that is written: its estimator, and the port of that.
    pub written: Vec<(usize, &'static str)>,
    /// For each estimator: its interpolators, and the places of its two ports.
    pub estimators: Vec<(Interpolators, usize, Option<usize>)>,
    pub labelling: Labelling,
}

/// How far a series has come.
#[derive(Clone, Copy, Default)]
struct Progress {
    rows: u64,
    time: f64,
    grid: Option<Grid>,
}

pub struct GridWriter {
    plan: GridPlan,
    writer: Writer,
    stamps: Option<Stamps>,
    series: BTreeMap<usize, Progress>,
    batch: Vec<f64>,
}

impl GridWriter {
    pub fn new(plan: GridPlan, writer: Writer, stamps: Option<(&str, Stamps)>) -> Self {
        let (writer, stamps) = match stamps {
            Some((name, stamps)) => (writer.with_stamps(name, stamps.clone()), Some(stamps)),
            None => (writer, None),
        };
        Self {
            plan,
            writer,
            stamps,
            series: BTreeMap::new(),
            batch: Vec::new(),
        }
    }

    /// Takes the next rows, and returns whether it wants more.
    pub fn take<T: Real>(&mut self, rows: &Rows<'_, T>) -> Result<bool> {
        let outcome = self.write(rows);
        let is_over = rows.is_last || outcome.is_err() || self.writer.is_finished();
        outcome.and(if is_over {
            self.writer.finish()
        } else {
            Ok(())
        })?;
        Ok(!is_over)
    }

    fn write<T: Real>(&mut self, rows: &Rows<'_, T>) -> recede_io::Result<()> {
        let (widths, count) = (
            self.plan.widths.clone(),
            rows.frames[0].len() / self.plan.widths[0],
        );
        if self.plan.every.is_none() {
            let groups = rows.frames.iter().copied().zip(widths.iter().copied());
            self.writer
                .write_groups(&Vec::from_iter(groups.take(self.plan.written.len())), [])?;
        }
        for row in 0..count {
            let frame = |port: usize| {
                Vec::from_iter(
                    rows.frames[port][row * widths[port]..][..widths[port]]
                        .iter()
                        .map(|value| value.to_f64()),
                )
            };
            let series = self
                .plan
                .labelling
                .series
                .as_ref()
                .map_or(0, |_| frame(widths.len() - 1)[0] as usize);
            let progress = self.series.entry(series).or_default();
            progress.time = rows
                .times
                .get(row)
                .copied()
                .unwrap_or(progress.rows as f64 * self.plan.step);
            if progress.rows == 0 {
                progress.grid = self.plan.every.map(|every| Grid::new(every, progress.time));
            }
            progress.rows += 1;
            let time = progress.time;
            let passed = progress.grid.as_mut().map(|grid| grid.before(time));
            for (interpolators, state, covariance) in &self.plan.estimators {
                interpolators.with(series, |own| {
                    own.push(
                        own_time(own, time, self.plan.step),
                        &frame(*state),
                        &covariance.map(frame).unwrap_or_default(),
                    )
                });
            }
            self.add_all(series, passed)?;
        }
        for (series, Progress { time, grid, .. }) in if rows.is_last {
            self.series.clone()
        } else {
            BTreeMap::new()
        } {
            self.keep_forecast(series, time);
            self.add_all(
                series,
                grid.map(|mut grid| grid.rest(time, self.plan.forecast)),
            )?;
            for ahead in 1..=if self.plan.every.is_none() {
                self.plan.forecast
            } else {
                0
            } {
                let Labelling { format, scale, .. } = self.plan.labelling;
                self.add(
                    series,
                    format.later(time * scale, self.plan.step * scale, ahead) / scale,
                )?;
            }
        }
        self.send()
    }

    fn keep_forecast(&self, series: usize, last: f64) {
        const POINTS: u64 = 200;
        let GridPlan {
            estimators,
            forecast,
            every,
            step,
            labelling,
            ..
        } = &self.plan;
        let spans = (0..=*forecast)
            .step_by(forecast.div_ceil(POINTS).max(1) as usize)
            .chain([*forecast]);
        for (all, ..) in estimators.iter().filter(|_| *forecast > 0) {
            let point = |rows: u64| {
                let ahead = rows as f64 * every.unwrap_or(*step);
                let mut point =
                    all.with(series, |own| own.at(own_time(own, last + ahead, *step)))?;
                point.time = ahead * labelling.scale;
                Some(point)
            };
            let points = spans.clone().filter_map(point).collect();
            all.forecasts
                .lock()
                .unwrap_or_else(PoisonError::into_inner)
                .insert(series, points);
        }
    }

    fn add_all(
        &mut self,
        series: usize,
        times: Option<impl Iterator<Item = f64>>,
    ) -> recede_io::Result<()> {
        for time in times.into_iter().flatten() {
            if self.writer.is_finished() {
                break;
            }
            self.add(series, time)?;
        }
        Ok(())
    }

    fn add(&mut self, series: usize, time: f64) -> recede_io::Result<()> {
        let GridPlan {
            estimators,
            written,
            widths,
            labelling:
                Labelling {
                    format,
                    scale,
                    series: names,
                },
            step,
            every,
            ..
        } = &self.plan;
        let points = Vec::from_iter(
            estimators
                .iter()
                .map(|(all, ..)| all.with(series, |own| own.at(own_time(own, time, *step)))),
        );
        for (&(estimator, port), &width) in written.iter().zip(widths) {
            let values = points[estimator]
                .as_ref()
                .map(|point| values_on(port, point))
                .unwrap_or_default();
            self.batch.extend(
                values
                    .into_iter()
                    .chain(std::iter::repeat(f64::NAN))
                    .take(width),
            );
        }
        if let Some(stamps) = &self.stamps {
            let stamp = format.spell(time * scale, every.unwrap_or(*step) * scale);
            stamps.add(&stamp, names.as_ref().map(|(_, names)| (names, series)));
        }
        if self.batch.len() >= BATCH * widths[0] {
            self.send()
        } else {
            Ok(())
        }
    }

    fn send(&mut self) -> recede_io::Result<()> {
        self.writer.write(&std::mem::take(&mut self.batch))
    }
}
