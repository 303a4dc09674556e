//! Stretches from all of a long record, in bounded memory, for a fit that speaks for the whole of it.

use crate::Record;
use crate::math::order::quantile_of;

/// The rows of a stretch, and the most stretches that are kept for being evenly spread.
const STRETCH: usize = 2048;
const SPREAD: usize = 12;
/// The most that are kept for each [measure](Survey::measures), if it is so many times the usual one.
const BUSIEST: usize = 2;
const BUSY: f64 = 2.0;

/// Takes a record in parts, and keeps an [`Excerpt`] of it: all of a short one, or else stretches that are evenly
/// spread, with those in which it moves most and jumps furthest.
///
/// ```
/// use recede::{Record, auto::Survey};
///
/// let mut survey = Survey::new(1);
/// for level in (0..1000).map(|part| if part == 777 { 9.0 } else { 0.0 }) {
///     survey.push(Record::new(&[level; 1000]));
/// }
/// let excerpt = survey.excerpt();
/// assert!(excerpt.rows() < 40_000 && excerpt.record().measurements().contains(&9.0));
/// ```
#[derive(Clone, Debug)]
pub struct Survey {
    channels: usize,
    /// Every `stride`th stretch so far, the busiest by each measure, and the one that is being filled.
    spread: Vec<Stretch>,
    most: usize,
    stride: u64,
    busiest: [Vec<Stretch>; 2],
    open: Stretch,
}

#[derive(Clone, Debug, Default)]
struct Stretch {
    number: u64,
    /// Its measurements, control inputs, times and varying matrices.
    columns: [Vec<f64>; 6],
    /// How far it moves with its spikes left aside, and its largest jump, over all channels.
    measures: [f64; 2],
    /// Whether only those are known of it.
    is_absent: bool,
}

impl Survey {
    /// A record of up to so many rows is kept whole.
    pub const WHOLE: usize = SPREAD * STRETCH;

    /// For frames of so many channels.
    pub fn new(channels: usize) -> Self {
        Self {
            channels: channels.max(1),
            spread: Vec::new(),
            most: SPREAD,
            stride: 1,
            busiest: Default::default(),
            open: Stretch::default(),
        }
    }

    /// Keeps up to so many rows whole in place of [`WHOLE`](Self::WHOLE), and from half as many to as many of a longer record.
    #[must_use]
    pub fn keeping(self, rows: usize) -> Self {
        Self {
            most: rows.div_ceil(STRETCH).max(2),
            ..self
        }
    }

    /// Takes the next rows.
    pub fn push(&mut self, record: Record<'_>) {
        let (m, mut start) = (self.channels, 0);
        while start < record.measurements.len() / m {
            if self.is_full() {
                self.close();
            }
            let end = (record.measurements.len() / m)
                .min(start + STRETCH - self.open.columns[0].len() / m);
            let Record {
                measurements,
                controls,
                times,
                varying: [a, b, c],
                ..
            } = record.part(m, start..end);
            let parts = [measurements, controls, times.unwrap_or_default(), a, b, c];
            self.open
                .columns
                .iter_mut()
                .zip(parts)
                .for_each(|(column, part)| column.extend_from_slice(part));
            start = end;
        }
    }

    fn is_full(&self) -> bool {
        self.open.is_absent || self.open.columns[0].len() == STRETCH * self.channels
    }

    fn close(&mut self) {
        if !self.open.is_absent {
            self.open.measures = Self::measures(&self.open.columns[0], self.channels);
        }
        for (at, busiest) in self.busiest.iter_mut().enumerate() {
            let place =
                busiest.partition_point(|other| other.measures[at] >= self.open.measures[at]);
            if place < BUSIEST {
                busiest.insert(place, self.open.clone());
                busiest.truncate(BUSIEST);
            }
        }
        if self.spread.len() == self.most && self.open.number.is_multiple_of(self.stride) {
            self.stride *= 2;
            self.spread
                .retain(|stretch| stretch.number.is_multiple_of(self.stride));
        }
        self.spread.extend(
            self.open
                .number
                .is_multiple_of(self.stride)
                .then(|| self.open.clone()),
        );
        self.open.columns.iter_mut().for_each(Vec::clear);
        (self.open.number, self.open.is_absent) = (self.open.number + 1, false);
    }

    /// The stretches that it keeps, in order.
    fn kept(&self) -> Vec<Stretch> {
        let mut all = self.clone();
        let last = all.open.clone();
        all.close();
        let mut kept = Vec::from_iter(all.spread.iter().chain([&last]));
        for (at, busiest) in all.busiest.iter().enumerate() {
            let usual = quantile_of(
                &mut Vec::from_iter(all.spread.iter().map(|stretch| stretch.measures[at])),
                0.5,
            );
            kept.extend(busiest.iter().filter(|stretch| {
                usual.is_none_or(|usual| stretch.measures[at] > usual + BUSY.ln())
            }));
        }
        kept.sort_by_key(|stretch| stretch.number);
        kept.dedup_by_key(|stretch| stretch.number);
        kept.into_iter().cloned().collect()
    }

    /// What it has kept of the rows so far.
    pub fn excerpt(&self) -> Excerpt {
        let kept = self.kept();
        let mut excerpt = Excerpt {
            channels: self.channels,
            columns: Default::default(),
            breaks: Vec::new(),
        };
        for (at, stretch) in kept.iter().enumerate() {
            if at > 0 && kept[at - 1].number + 1 < stretch.number {
                excerpt.breaks.push(excerpt.rows());
            }
            excerpt
                .columns
                .iter_mut()
                .zip(&stretch.columns)
                .for_each(|(column, part)| column.extend_from_slice(part));
        }
        excerpt
    }
}

/// For a record that lies on many machines. Each measures its own stretches, and only those that are kept are fetched.
#[doc(hidden)]
impl Survey {
    pub const STRETCH: usize = STRETCH;

    /// Takes the next stretch by its measures alone.
    pub fn push_measures(&mut self, measures: [f64; 2]) {
        if self.is_full() {
            self.close();
        }
        (self.open.measures, self.open.is_absent) = (measures, true);
    }

    /// The number of each stretch that it keeps.
    pub fn kept_numbers(&self) -> Vec<u64> {
        self.kept().iter().map(|stretch| stretch.number).collect()
    }

    /// Those of a stretch are sums of logarithms, so that no channel's unit matters.
    pub fn measures(frames: &[f64], channels: usize) -> [f64; 2] {
        let mut measures = [0.0; 2];
        for channel in 0..channels {
            let mut samples = match channels {
                1 => frames.to_vec(),
                _ => frames
                    .iter()
                    .skip(channel)
                    .step_by(channels)
                    .copied()
                    .collect(),
            };
            samples.retain(|y| y.is_finite());
            let jumps = samples.windows(2).map(|pair| (pair[1] - pair[0]).abs());
            // Numbers with no sign are in the order of their bits, which are quicker to compare.
            let jump = f64::from_bits(jumps.map(f64::to_bits).fold(0, u64::max));
            let stride = (samples.len() / 64).max(5);
            let medians = Vec::from_iter(
                samples
                    .chunks_exact_mut(stride)
                    .filter_map(|group| quantile_of(&mut group[..5], 0.5)),
            );
            let squares = medians
                .windows(2)
                .map(|pair| (pair[1] - pair[0]).powi(2))
                .sum::<f64>()
                / medians.len().max(1) as f64;
            for (measure, size) in measures.iter_mut().zip([squares.sqrt(), jump]) {
                *measure += size.clamp(1e-300, 1e300).ln();
            }
        }
        measures
    }
}

/// The rows that a [`Survey`] has kept.
#[derive(Clone, Debug)]
pub struct Excerpt {
    channels: usize,
    columns: [Vec<f64>; 6],
    breaks: Vec<usize>,
}

impl Excerpt {
    /// Its rows, for a fit or a [`Choice`](super::Choice), which start afresh where rows were passed over.
    pub fn record(&self) -> Record<'_> {
        let [measurements, controls, times, varying @ ..] =
            self.columns.each_ref().map(Vec::as_slice);
        Record {
            measurements,
            controls,
            times: Some(times).filter(|times| !times.is_empty()),
            varying,
            breaks: &self.breaks,
        }
    }

    /// How many rows it has.
    pub fn rows(&self) -> usize {
        self.columns[0].len() / self.channels
    }

    /// Whether no row was passed over.
    pub fn is_whole(&self) -> bool {
        self.breaks.is_empty()
    }
}
