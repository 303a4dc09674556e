//! Monte Carlo runs on all cores. They are summed in the order of their seeds, so the result does
//! not depend on the number of threads.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, PoisonError, mpsc};

use anyhow::Result;
use indicatif::{ProgressBar, ProgressStyle};
use recede_blocks::Runtime;

use super::Experiment;
use crate::base::interrupt;
use crate::graph::Writers;
use crate::graph::probe::{Sums, Tally};

/// What one probe saw in all the runs of one plan.
pub struct Gathered {
    pub first: Tally,
    /// For each span, its sums in each run.
    pub spans: Vec<Vec<Sums>>,
    /// For each row, its sums over the runs.
    pub rows: Vec<Sums>,
}

impl Gathered {
    fn new(tally: &Tally) -> Self {
        Self {
            first: tally.clone(),
            spans: vec![Vec::new(); tally.spans.len()],
            rows: Vec::new(),
        }
    }

    fn add(&mut self, tally: Tally) {
        self.spans
            .iter_mut()
            .zip(tally.spans)
            .for_each(|(runs, (_, sums))| runs.push(sums));
        let values = tally.kept.unwrap_or_default();
        self.rows
            .resize(self.rows.len().max(values.len()), Sums::default());
        self.rows
            .iter_mut()
            .zip(values)
            .for_each(|(sums, value)| sums.add(value));
    }
}

/// For each plan, what each probe saw. Only the very first run writes.
pub fn all(
    experiment: &Experiment,
    writers: Writers,
    threads: Option<usize>,
) -> Result<Vec<Vec<Gathered>>> {
    let (runs, total) = (experiment.runs, experiment.runs * experiment.plans.len());
    let runtime = if total == 1 {
        interrupt::runtime()?
    } else {
        Runtime::new()
    };
    let threads =
        threads.unwrap_or_else(|| std::thread::available_parallelism().map_or(1, usize::from));
    let threads = threads.min(total);
    let largest = experiment
        .plans
        .iter()
        .map(|plan| plan.footprint + plan.buffers)
        .max();
    recede::check_memory(
        &format!("{threads} runs at once (--threads)"),
        threads as u64 * largest.unwrap_or(0),
    )?;
    let (next, writers) = (AtomicUsize::new(0), Mutex::new(writers));
    let work = |results: mpsc::SyncSender<_>| {
        let jobs = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
        for job in jobs.take_while(|&job| job < total) {
            let take =
                || std::mem::take(&mut *writers.lock().unwrap_or_else(PoisonError::into_inner));
            let writers = if job == 0 { take() } else { Writers::new() };
            let seen =
                experiment.plans[job / runs].run(&runtime, (job % runs) as u64, writers, None);
            if results.send((job, seen)).is_err() {
                return;
            }
        }
    };
    let bar = if total > 1 {
        ProgressBar::new(total as u64)
    } else {
        ProgressBar::hidden()
    };
    bar.set_style(ProgressStyle::with_template(
        "{wide_bar} {pos}/{len} runs, {eta} left",
    )?);

    let outcome = std::thread::scope(|scope| {
        let (sender, results) = mpsc::sync_channel(threads);
        for sender in vec![sender; threads] {
            scope.spawn(|| work(sender));
        }
        let (mut gathered, mut early, mut due): (Vec<Vec<Gathered>>, _, _) =
            (Vec::new(), BTreeMap::new(), 0);
        for (job, seen) in results {
            early.insert(job, seen);
            while let Some(seen) = early.remove(&due) {
                let seen: Vec<Tally> = match seen {
                    Err(error) if total > 1 => {
                        return Err(anyhow::Error::context(
                            error,
                            format!("run {} of {total}", due + 1),
                        ));
                    }
                    seen => seen?,
                };
                if due % runs == 0 {
                    gathered.push(seen.iter().map(Gathered::new).collect());
                }
                gathered[due / runs]
                    .iter_mut()
                    .zip(seen)
                    .for_each(|(all, tally)| all.add(tally));
                due += 1;
                bar.inc(1);
            }
        }
        Ok(gathered)
    });
    bar.finish_and_clear();
    outcome.and_then(|gathered| {
        interrupt::check(&runtime, experiment.plans[0].is_live).map(|()| gathered)
    })
}
