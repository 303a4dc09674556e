//! `--watch`: a live view of a run at the top of the terminal, and settings typed below it.

use std::collections::VecDeque;
use std::io::{IsTerminal, Write};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use anyhow::Result;
use futuresdr::futures::executor::block_on;
use futuresdr::runtime::{BlockId, Flowgraph, FlowgraphHandle, Pmt};
use recede_blocks::{EventCounts, Running};

use crate::base::words::{brief, printable, say};
use crate::graph::probe::Gauge;
use crate::graph::{GraphBuilder, Stream};
use crate::report::plot::bar;

const TICK: Duration = Duration::from_millis(100);
/// The ticks over which the rate is taken, and between the lines that a log gets.
const SECOND: usize = 10;
const MAX_TRACES: usize = 12;
const HISTORY: usize = 400;

/// One column, as it stood at each tick that brought new rows.
struct Trace {
    label: String,
    gauge: Gauge,
    column: usize,
    rows: u64,
    values: VecDeque<f64>,
}

impl Trace {
    fn sample(&mut self) {
        let (rows, frame) = &*self.gauge.seen();
        if std::mem::replace(&mut self.rows, *rows) < *rows {
            self.values.push_front(frame[self.column]);
            self.values.truncate(HISTORY);
        }
    }

    fn latest(&self) -> String {
        self.values
            .front()
            .map_or("-".into(), |&value| brief(value))
    }

    fn line(&self, margin: usize, width: usize) -> String {
        let shown = || {
            self.values
                .iter()
                .take(width.saturating_sub(margin + 15))
                .copied()
        };
        let (low, high) = (
            shown().fold(f64::MAX, f64::min),
            shown().fold(f64::MIN, f64::max),
        );
        let bars: String = shown()
            .rev()
            .map(|value| {
                bar(if high > low {
                    (value - low) / (high - low)
                } else {
                    0.0 * value
                })
            })
            .collect();
        format!("{:margin$} {:>11}  {bars}", self.label, self.latest())
    }
}

pub struct Watch {
    title: String,
    traces: Vec<Trace>,
    counts: Vec<EventCounts>,
    /// When each of the last ticks was, and the rows by then.
    ticks: VecDeque<(Instant, u64)>,
}

impl Watch {
    pub fn new(title: &str) -> Self {
        Self {
            title: printable(title, 60),
            traces: Vec::new(),
            counts: Vec::new(),
            ticks: [(Instant::now(), 0)].into(),
        }
    }

    /// Shows the columns of a stream. The first that is added sets the count of rows.
    pub fn add(
        &mut self,
        builder: &mut GraphBuilder<'_>,
        stream: &Stream,
        labels: &[String],
    ) -> Result<()> {
        if self.traces.len() == MAX_TRACES {
            return Ok(());
        }
        let gauge = builder.gauge(stream)?;
        let trace = |(column, label): (usize, &String)| Trace {
            label: printable(label, 24),
            gauge: gauge.clone(),
            column,
            rows: 0,
            values: VecDeque::new(),
        };
        self.traces.extend(labels.iter().enumerate().map(trace));
        self.traces.truncate(MAX_TRACES);
        Ok(())
    }

    /// Draws until the run ends. If standard error is not a terminal, it gets a line each second.
    pub fn follow(
        mut self,
        running: Running<'_>,
        counts: Vec<EventCounts>,
    ) -> recede_blocks::Result<Flowgraph> {
        self.counts = counts;
        let is_terminal = std::io::stderr().is_terminal();
        if is_terminal {
            // Scroll what has been said out of the way, and leave the cursor under the view.
            let rows = usize::from(console::Term::stderr().size().0);
            say(format_args!(
                "{}\x1b[{};1H",
                "\n".repeat(rows),
                self.traces.len() + 4
            ));
        }
        let (alive, ended) = mpsc::channel::<()>();
        std::thread::scope(|scope| {
            scope.spawn(move || {
                for tick in 1.. {
                    let is_last = ended.recv_timeout(TICK) == Err(RecvTimeoutError::Disconnected);
                    let status = self.tick();
                    if is_terminal {
                        self.draw(&status);
                    } else if is_last || tick % SECOND == 0 {
                        let values = self
                            .traces
                            .iter()
                            .map(|trace| format!("; {} {}", trace.label, trace.latest()));
                        say(status + &String::from_iter(values));
                    }
                    if is_last {
                        return;
                    }
                }
            });
            let _until_the_end = alive;
            running.wait()
        })
    }

    fn tick(&mut self) -> String {
        self.traces.iter_mut().for_each(Trace::sample);
        let rows = self.traces.first().map_or(0, |trace| trace.rows);
        self.ticks.push_back((Instant::now(), rows));
        // A slow sensor is averaged over more of its rows.
        while self.ticks.len() > HISTORY
            || (self.ticks.len() > SECOND && rows - self.ticks[1].1 >= 100)
        {
            self.ticks.pop_front();
        }
        let (since, before) = self.ticks[0];
        let rate = (rows - before) as f64 / since.elapsed().as_secs_f64();
        let count = |name| {
            self.counts
                .iter()
                .map(|counts| counts.get(name))
                .sum::<u64>()
        };
        let rate = if rate < 100.0 {
            format!("{rate:.1}")
        } else {
            format!("{rate:.0}")
        };
        format!(
            "{rows} rows, {rate} a second, {} lost, {} gaps, {} outliers",
            count("lost"),
            count("gap"),
            count("outlier")
        )
    }

    fn draw(&self, status: &str) {
        let width = usize::from(console::Term::stderr().size().1).max(20);
        let margin = self
            .traces
            .iter()
            .map(|trace| trace.label.chars().count())
            .max()
            .unwrap_or(0);
        let traces = self.traces.iter().map(|trace| trace.line(margin, width));
        let hint = "Ctrl-C ends the run. Type new settings, such as R=0.1, and Enter.";
        let lines = [self.title.clone(), status.into()]
            .into_iter()
            .chain(traces)
            .chain([hint.into(), String::new()]);
        let text: String = lines
            .map(|line| printable(&line, width - 1) + "\x1b[K\r\n")
            .collect();
        let _unless_closed =
            std::io::stderr().write_all(format!("\x1b7\x1b[H{text}\x1b8").as_bytes());
    }
}

/// Sends each line of standard input to the radio if it names one of its keys, and otherwise to
/// every estimator. A block logs a refusal itself.
pub fn take_settings(handle: FlowgraphHandle, source: BlockId, estimators: Vec<BlockId>) {
    std::thread::spawn(move || {
        for line in std::io::stdin()
            .lines()
            .map_while(Result::ok)
            .filter(|line| !line.trim().is_empty())
        {
            let line = line.trim();
            let is_for_radio = ["frequency", "gain", "antenna", "bias_tee"]
                .iter()
                .any(|key| line.starts_with(key));
            let is_taken = |&block: &BlockId| {
                matches!(
                    block_on(handle.call(block, "retune", Pmt::String(line.into()))),
                    Ok(Pmt::Ok)
                )
            };
            if if is_for_radio {
                is_taken(&source)
            } else {
                estimators.iter().all(is_taken)
            } {
                say(format_args!("now {}", printable(line, 70)));
            }
        }
    });
}
