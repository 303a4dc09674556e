//! One run of `recede estimate`: which rows are read, and which columns are written.

use std::io::IsTerminal;

use anyhow::{Context, Result, anyhow, bail, ensure};
use recede::{Design, Port, Ports, Real, Stage};
use recede_blocks::{Format, Item, Runtime, TableSink, TableSource, Timing};

use super::wiring::{Tap, Wired, longest_delay, wire};
use super::{Emit, Options};
use crate::base::words::{events, say};
use crate::base::{interrupt, limits};
use crate::options::input::{Selection, timing};
use crate::options::output::{Output, format_for, is_standard, signal};
use crate::report::picture::Picture;
use crate::report::watch::{Watch, take_settings};

pub struct Job<'a, T: Real + Item> {
    pub options: &'a Options,
    pub source: TableSource<T>,
    /// The sample rate that overrides the time stamps, if any.
    pub rate: Option<f64>,
    pub selection: Selection,
    /// One for each group.
    pub designs: Vec<Design>,
}

impl<T: Real + Item<Real = T>> Job<'_, T> {
    pub fn run(mut self, runtime: &Runtime) -> Result<()> {
        let options = self.options;
        self.check_memory()?;
        let stages: Vec<_> = self.designs.iter().map(Design::stage::<T>).collect();
        self.check_sides(stages[0].ports())?;
        let taps = self.taps(&stages)?;
        let header: Vec<Vec<String>> = taps.iter().map(|tap| tap.names.clone()).collect();
        let format = format_for(
            &options.output,
            options.output_format,
            header.concat().len(),
        )?;
        let (first, count) = self.rows_to_read(longest_delay(&stages));
        let (skip, kept) = (options.start - first, options.count.unwrap_or(u64::MAX));
        let timing = timing(self.rate, stages[0].ports().input(Port::TIME).is_ok());
        self.selection
            .time
            .map(|time| self.source.set_time(time, timing))
            .transpose()?;
        let is_timed = self.selection.time.is_some() && timing == Timing::Followed;
        let table = std::borrow::Borrow::<recede_io::Table>::borrow(self.source.table());
        let time_name = self
            .selection
            .time
            .map(|time| table.columns()[time].name().to_owned());
        let mut picture = options.plot.as_ref().map(|_| {
            Picture::new(
                table,
                self.selection.time,
                is_timed,
                options.model.rate.or(self.selection.signal.rate),
                skip..skip.saturating_add(kept),
                options.start,
            )
        });
        let measured: Vec<_> = (0..stages.len())
            .map(|group| self.measured(group))
            .collect();

        let inputs = || {
            options
                .model
                .files(options.estimator.as_ref())
                .chain([options.input.path.as_path()])
        };
        let others = || {
            inputs()
                .chain([options.output.as_path()])
                .filter(|path| !is_standard(path))
        };
        options
            .plot
            .iter()
            .try_for_each(|plot| Output::foresee(&plot.path, others()))?;
        let mut signal = signal(
            &header.concat(),
            self.step(format),
            self.selection.recorded(),
        );
        signal.start = signal.time_of(options.start);
        let (name, is_live, losses) = (
            table.name().to_owned(),
            table.is_live(),
            self.source.event_counts(),
        );
        let (output, mut destination) = Output::open(&options.output, format, inputs())?;
        if options.watch && is_standard(&options.output) && std::io::stdout().is_terminal() {
            destination = recede_io::Destination::from_writer("", std::io::sink(), format)?;
        }
        let mut counts = Vec::new();
        let run = || -> Result<()> {
            let mut sink = TableSink::<T>::new(destination.into(), &header)?
                .with_signal(signal)
                .with_rows(skip, kept);
            if let Some(name) = time_name {
                sink = sink.with_stamps(&name, self.source.stamps());
            }
            let source = self.source.with_rows(first, count);
            let ports: Vec<Ports> = stages.iter().map(|stage| stage.ports().clone()).collect();
            let mut wired = wire(source, &self.selection, stages, sink, &taps, is_timed)?;
            if let Some(picture) = &mut picture {
                wired.draw::<T>(picture, &ports, &measured, &taps)?;
            }
            counts.clone_from(&wired.counts);
            let mut watch = options
                .watch
                .then(|| Watch::new(&name, [&counts[..], std::slice::from_ref(&losses)].concat()));
            watch
                .as_mut()
                .map(|watch| wired.watch::<T>(watch, &measured, &taps))
                .transpose()?;
            execute(runtime, options, wired, watch, is_live).map_err(|error| {
                match error.downcast_ref() {
                    Some(recede_blocks::Error::Stage(recede::Error::Row {
                        row, problem, ..
                    })) => {
                        anyhow!("{name}, data row {}: {problem}", first + row + 1)
                    }
                    _ => error,
                }
            })
        };
        let outcome = run();
        events(&losses).for_each(|line| say(format_args!("{name}: {line}")));
        output.finish(outcome)?;
        for (counts, names) in counts.iter().zip(&measured) {
            events(counts).for_each(|line| say(format_args!("`{}`: {line}", names.join("`, `"))));
        }
        match options.plot.as_ref().zip(picture) {
            Some((plot, picture)) => plot.write(&picture.panels(), others()),
            None => Ok(()),
        }
    }

    fn check_memory(&self) -> Result<()> {
        // Frames of states or measurements are never wide enough to enlarge a buffer.
        let streams = limits::buffers(vec![
            1;
            2 + usize::from(self.options.sd)
                + usize::from(self.options.adapted)
        ]);
        let bytes = self
            .designs
            .iter()
            .map(|design| design.footprint() + streams)
            .sum();
        limits::check(
            &format!("{} estimator(s)", self.designs.len()),
            self.designs.len(),
            bytes,
        )
    }

    /// The time between rows, for a recording of them.
    fn step(&self, format: Format) -> Option<f64> {
        let time = self.selection.time.filter(|_| format != Format::CSV);
        let pace = time
            .and_then(|time| {
                std::borrow::Borrow::<recede_io::Table>::borrow(self.source.table())
                    .pace(time)
                    .ok()?
            })
            .filter(|pace| pace.is_even);
        self.options
            .model
            .rate
            .map(f64::recip)
            .or(pace.map(|pace| pace.step))
    }

    fn measured(&self, group: usize) -> Vec<String> {
        let name = |&column: &usize| {
            std::borrow::Borrow::<recede_io::Table>::borrow(self.source.table()).columns()[column]
                .name()
                .to_owned()
        };
        self.selection.groups[group].iter().map(name).collect()
    }

    fn check_sides(&self, ports: &Ports) -> Result<()> {
        for (name, columns) in &self.selection.sides {
            let port = ports.input(name).ok();
            let width = port
                .with_context(|| format!("--{name} needs an adaptive filter with varying=true"))?
                .width();
            ensure!(
                columns.len() == width,
                "--{name} needs {width} columns, not {}",
                columns.len()
            );
        }
        Ok(())
    }

    /// The first row and the number of rows that the rows to be written depend on.
    fn rows_to_read(&self, delay: Option<usize>) -> (u64, u64) {
        let Options { start, count, .. } = *self.options;
        // Near the end of the input a window reaches back a whole horizon, whatever the lag.
        let memory = |design: &Design| match design.fir() {
            Some(fir) => (fir.horizon() + fir.lag().min(0).unsigned_abs()) as u64,
            None => u64::MAX,
        };
        let memory = self.designs.iter().map(memory).max().unwrap_or(1);
        // A long window is summed in blocks. Starting on the same grid gives the same roundings.
        let grid = memory.checked_next_power_of_two().unwrap_or(1);
        let first = start.saturating_sub(memory) / grid * grid;
        let needed = count
            .zip(delay)
            .map(|(count, delay)| count.saturating_add(delay as u64));
        (
            first,
            needed.unwrap_or(u64::MAX).saturating_add(start - first),
        )
    }

    fn taps(&self, stages: &[Box<dyn Stage<T>>]) -> Result<Vec<Tap>> {
        let (main, sd) = match (self.options.emit, self.options.sd) {
            (Emit::State, sd) => (Port::OUTPUT, sd.then_some(Port::SD)),
            (Emit::Fitted, sd) => (Port::FITTED, sd.then_some(Port::FITTED_SD)),
            (Emit::Residual, false) => (Port::RESIDUAL, None),
            (Emit::Residual, true) => {
                bail!("--sd is the error of an estimate; use it with --emit state or fitted")
            }
        };
        let wanted = [
            (Some(main), "this estimator has only its states to --emit"),
            (
                sd,
                "--sd needs Q and R in the model, and an estimator of its state",
            ),
            (
                self.options.adapted.then_some(Port::ADAPTED),
                "--adapted needs an estimator that adapts",
            ),
        ];
        for (port, refusal) in wanted {
            let has = |port| {
                stages
                    .iter()
                    .any(|stage| stage.ports().output(port).is_ok())
            };
            ensure!(port.is_none_or(has), refusal);
        }
        let mut taps = Vec::new();
        for (group, stage) in stages.iter().enumerate() {
            let ports = wanted
                .iter()
                .filter_map(|(port, _)| stage.ports().output((*port)?).ok());
            taps.extend(ports.map(|port| Tap {
                group,
                port: port.name(),
                names: self.names(group, port),
            }));
        }
        Ok(taps)
    }

    /// The port's own labels, or else the names of the measured columns.
    fn names(&self, group: usize, port: &Port) -> Vec<String> {
        let measured = self.measured(group);
        let suffix = if port.name() == Port::FITTED_SD {
            "_sd"
        } else {
            ""
        };
        match (port.labels(), self.selection.groups.len()) {
            ([], _) => measured
                .iter()
                .map(|name| format!("{name}{suffix}"))
                .collect(),
            (labels, 1) => labels.to_vec(),
            (labels, _) => labels
                .iter()
                .map(|label| format!("{}.{label}", measured[0]))
                .collect(),
        }
    }
}

fn execute(
    runtime: &Runtime,
    options: &Options,
    wired: Wired,
    watch: Option<Watch>,
    is_live: bool,
) -> Result<()> {
    let running = runtime.start(wired.graph)?;
    if watch.is_some() && !is_standard(&options.input.path) {
        take_settings(running.handle(), wired.source, wired.estimators);
    }
    match watch {
        Some(watch) => watch.follow(running)?,
        None => running.wait()?,
    };
    interrupt::check(runtime, is_live)
}
