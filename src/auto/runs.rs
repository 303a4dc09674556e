//! Runs of equal readings, and why they come: a hold, a coarse quantum, or a signal that stands still.

use crate::Record;
use crate::math::order::quantile;

/// Readings that last longer are a hold only if they come like clockwork, and follow one another smoothly.
const BRIEF: f64 = 25.0;

/// A reading may come so many usual holds late.
const LATE: f64 = 6.0;

/// A change of the reading, and how many rows and samples the one before it lasted.
#[derive(Clone, Copy)]
struct Change {
    to: f64,
    size: f64,
    rows: usize,
    samples: usize,
}

pub(super) struct Runs {
    changes: Vec<Change>,
    samples: usize,
    /// The least change, if most changes are that one.
    pub quantum: Option<f64>,
    pub is_mostly_zero: bool,
}

/// Whether a signal is 0 but for events, as that of a rain gauge or an alarm is.
pub(super) fn is_mostly_zero(samples: &[f64]) -> bool {
    let zeros = samples.iter().filter(|&&y| y == 0.0).count();
    5 * zeros > 4 * samples.iter().filter(|y| y.is_finite()).count()
}

impl Runs {
    pub fn of(record: Record<'_>) -> Self {
        let (mut changes, mut samples) = (Vec::with_capacity(record.measurements.len()), 0);
        for piece in record.pieces(1) {
            let mut last = None;
            for (row, &to) in piece
                .measurements
                .iter()
                .enumerate()
                .filter(|(_, y)| y.is_finite())
            {
                let (from, since, count) = *last.get_or_insert((to, row, samples));
                if to != from {
                    changes.push(Change {
                        to,
                        size: to - from,
                        rows: row - since,
                        samples: samples - count,
                    });
                    last = Some((to, row, samples));
                }
                samples += 1;
            }
        }
        let mut runs = Self {
            changes: without_spikes(changes),
            samples,
            quantum: None,
            is_mostly_zero: is_mostly_zero(record.measurements),
        };
        if runs.repeats() > 0.1 {
            runs.quantum = (runs.least())
                .filter(|&(_, count)| 5 * count >= 3 * runs.changes.len())
                .map(|(size, _)| size);
        }
        runs
    }

    /// The share of the samples that repeat the one before.
    fn repeats(&self) -> f64 {
        1.0 - (self.changes.len() + 1) as f64 / self.samples.max(1) as f64
    }

    /// The least change and how many there are of it, if the readings lie on such a grid. Rounding to decimals may
    /// make it two sizes.
    fn least(&self) -> Option<(f64, usize)> {
        let sizes = || self.changes.iter().map(|change| change.size.abs());
        let least = quantile(sizes(), 0.02)?;
        let small = || sizes().filter(|&size| size < 1.6 * least);
        let most = small().fold(least, f64::max);
        let is_near = |size: f64, other: f64| (size - other).abs() < 1e-3 * least;
        let count = small()
            .filter(|&size| is_near(size, least) || is_near(size, most))
            .count();
        (20 * count >= 19 * small().count()).then_some((most, count))
    }

    /// Whether it takes at least so many different values.
    fn has_levels(&self, count: usize) -> bool {
        let mut levels = Vec::new();
        self.changes.iter().any(|change| {
            levels.extend((!levels.contains(&change.to)).then_some(change.to));
            levels.len() >= count
        })
    }

    /// Whether most readings last for more than one sample.
    pub fn is_piecewise(&self) -> bool {
        2 * self
            .changes
            .iter()
            .filter(|change| change.samples > 1)
            .count()
            >= self.changes.len()
    }

    /// Whether its changes are many and of all sizes, so that a lone one is nothing odd.
    pub fn is_erratic(&self) -> bool {
        self.quantum.is_none() && self.changes.len() > 20
    }

    /// Whether it stands still between rare changes that are no flicker of a fine quantum. A mean across those would be wrong.
    pub fn is_switched(&self) -> bool {
        let is_fine = |quantum: f64| {
            self.changes
                .iter()
                .all(|change| quantum < 0.05 * change.to.abs())
        };
        self.is_mostly_zero || (self.repeats() > 0.9 && !self.quantum.is_some_and(is_fine))
    }

    /// If each reading is repeated until the next: after how many rows a repeat must be a new one.
    pub fn hold(&self) -> Option<usize> {
        // The first run is cut short.
        let changes = self
            .changes
            .get(1..)
            .filter(|changes| changes.len() >= 6 && self.repeats() > 0.2)?;
        let share = |test: &dyn Fn(&Change) -> bool| {
            changes.iter().filter(|change| test(change)).count() as f64 / changes.len() as f64
        };
        let length = |share: f64| quantile(changes.iter().map(|change| change.rows as f64), share);
        let (period, long) = (length(0.25)?, length(0.9)?);
        let is_clocked = period > 1.0 && share(&|change| change.rows as f64 % period == 0.0) > 0.9;
        let turns = changes
            .windows(2)
            .filter(|pair| (-2.5..-0.4).contains(&(pair[0].size / pair[1].size)))
            .count();
        let is_held = match self.quantum {
            // A ramp through a coarse quantum may keep time too, but it does not turn back.
            Some(_) => is_clocked && 5 * turns >= changes.len() && self.has_levels(3),
            None => {
                // Noise on a grid repeats a reading about as often as it moves one quantum.
                let by_chance =
                    self.least().map_or(0, |(_, count)| count) as f64 / self.samples as f64;
                share(&|change| change.samples > 1) > 0.25
                    && (is_clocked || self.repeats() > 1.5 * by_chance)
                    && self.has_levels(6)
            }
        };
        let is_regular = is_clocked || length(0.75)? <= 1.25 * period;
        let is_plausible = length(0.5)? <= BRIEF || (is_regular && self.is_smooth());
        // Where readings seldom repeat by themselves, a late one is likelier than a standstill.
        let repeats_itself = self.quantum.is_some() || (is_clocked && length(0.8)? > 2.0 * period);
        (is_held && is_plausible).then_some(if repeats_itself {
            period
        } else {
            LATE * length(0.5)?.max(long / 2.0)
        } as usize)
    }

    /// Whether each reading is nearer to the last than to their mean.
    fn is_smooth(&self) -> bool {
        let mean =
            self.changes.iter().map(|change| change.to).sum::<f64>() / self.changes.len() as f64;
        let typical = |of: &dyn Fn(&Change) -> f64| {
            quantile(self.changes.iter().map(|change| of(change).abs()), 0.5)
        };
        typical(&|change| change.size) < typical(&|change| 0.7 * (change.to - mean))
    }

    /// If it is a slow signal seen through a coarse quantum with little noise: the samples on a usual tread of that staircase.
    pub fn tread(&self) -> Option<usize> {
        let quantum = self.quantum.filter(|_| self.has_levels(4))?;
        let leaps = self
            .changes
            .iter()
            .filter(|change| change.size.abs() > 2.5 * quantum)
            .count();
        if 10 * leaps > self.changes.len() {
            return None;
        }
        // A flicker between two levels is no move.
        let (mut treads, mut length, mut pair) = (
            Vec::new(),
            0,
            [
                self.changes[0].to - self.changes[0].size,
                self.changes[0].to,
            ],
        );
        for change in &self.changes[1..] {
            length += change.samples;
            if pair
                .iter()
                .all(|level| (change.to - level).abs() > 0.5 * quantum)
            {
                treads.push((std::mem::take(&mut length), change.size));
                pair = [change.to - change.size, change.to];
            }
        }
        let onward = treads
            .windows(2)
            .filter(|pair| pair[0].1 * pair[1].1 > 0.0)
            .count();
        let tread = quantile(treads.iter().map(|tread| tread.0 as f64), 0.5)?;
        (treads.len() >= 3 && 3 * onward >= 2 * (treads.len() - 1) && tread >= 2.0)
            .then_some(tread as usize)
    }
}

/// Joins the two parts of each run that a lone, far sample has cut.
fn without_spikes(mut changes: Vec<Change>) -> Vec<Change> {
    let least = changes
        .iter()
        .map(|change| change.size.abs())
        .fold(f64::INFINITY, f64::min);
    let (mut kept, mut carried) = (0, (0, 0));
    for at in 0..changes.len() {
        let mut change = changes[at];
        let is_way_out = |out: &&Change| {
            carried == (0, 0)
                && change.samples == 1
                && out.size == -change.size
                && out.size.abs() > 4.0 * least
        };
        match changes[..kept].last().filter(is_way_out) {
            Some(out) => (kept, carried) = (kept - 1, (out.rows + change.rows, out.samples + 1)),
            None => {
                (change.rows, change.samples) =
                    (change.rows + carried.0, change.samples + carried.1);
                changes[kept] = change;
                (kept, carried) = (kept + 1, (0, 0));
            }
        }
    }
    changes.truncate(kept);
    changes
}
