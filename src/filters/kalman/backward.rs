//! The backward pass of the Rauch-Tung-Striebel smoother, `x[k] += J (x[k+1] - prediction)`, a stretch of the record at a time.
//!
//! A pass may start before the record's end, since the product of its gains forgets where it started. Its rows count only
//! once that product has died away, and the stretch grows until it does. So a long record stays in the caches.

use std::ops::Range;

use nalgebra::{DMatrix, DVector};

use super::KalmanDesign;
use super::covariances::Covariances;
use super::factored::WhitenedModel;
use super::fast::FastFilter;
use super::filtered::Filtered;
use super::forward::ForwardFilter;
use crate::Real;
use crate::base::memory::{check_memory, doubles};
use crate::filters::Outputs;
use crate::filters::lanes::RtsGains;
use crate::math::linalg::{dot, flush_tiny, root_of_factors};
use crate::math::vector::sized;
use crate::stage::History;

/// The most bytes that the passes may keep. The square-root engine needs only the samples.
const LARGEST: u64 = 1 << 30;
/// The rows of the first stretch. One that does not forget its end within this part of its length grows so many times.
const STRETCH: usize = 16_384;
const OVERLAP: usize = 8;
const GROWTH: usize = 4;
/// A change of one at the end of a stretch is forgotten once this is left of it, whatever the units of the states.
const FORGOTTEN: f64 = 1e-100;

/// The smoothed estimates of some [`rows`](Self::rows) of a record.
#[derive(Clone, Debug)]
pub(super) struct SmoothedRecord {
    filtered: Filtered,
    /// How many rows it should have, and how many of its states are smoothed.
    stretch: usize,
    smoothed: usize,
    gains: RtsGains,
    floors: Floors,
    /// If the covariances were asked for.
    model: Option<WhitenedModel>,
    covariances: Option<Covariances>,
    /// If rows were passed over before the first: what the later ones say of its state, as whitened measurements `[h | z]`.
    pub beyond: Vec<f64>,
}

/// A backward pass magnifies rounding in a mode that dies away and that no noise renews. So under a model with decaying
/// modes, no variance may fall below this share of its first.
#[derive(Clone, Copy, Debug)]
pub(super) struct Floors(f64);

impl Floors {
    pub fn new(design: &KalmanDesign) -> Self {
        Self(if design.has_decaying_modes() {
            1e-10
        } else {
            0.0
        })
    }

    pub fn set(self, first: &[f64], gains: &mut RtsGains) {
        let pivots = first.iter().step_by(gains.floors.len() + 1);
        gains
            .floors
            .iter_mut()
            .zip(pivots)
            .for_each(|(floor, pivot)| *floor = self.0 * pivot);
    }
}

impl SmoothedRecord {
    /// It has no rows yet, and runs a copy of a `filter` of that design. Returns `None` if the model is one for the
    /// square-root engine.
    pub fn new(
        design: &KalmanDesign,
        filter: &ForwardFilter,
        wants_covariance: bool,
    ) -> Option<Self> {
        let model = filter.whitened_model()?;
        Some(Self {
            gains: RtsGains::new(design.lanes()?, FastFilter::PIECE, wants_covariance),
            filtered: Filtered::new(filter, design.model().states()),
            stretch: STRETCH,
            smoothed: 0,
            floors: Floors::new(design),
            model: wants_covariance.then(|| model.clone()),
            covariances: None,
            beyond: Vec::new(),
        })
    }

    pub fn has_covariance(&self) -> bool {
        self.model.is_some()
    }

    pub fn rows(&self) -> Range<u64> {
        self.filtered.first..self.filtered.first + self.smoothed as u64
    }

    /// Goes on to the next rows whose state the filter knows. Returns `None` if the rest is for the square-root engine.
    pub fn advance<T: Real>(&mut self, history: &History<T>) -> Option<()> {
        let (next, n, copies) = (
            self.rows().end,
            self.gains.floors.len(),
            1 + usize::from(self.has_covariance()),
        );
        let has_room = |numbers: usize| {
            let bytes = doubles([numbers, copies]);
            bytes <= LARGEST && check_memory("", 2 * bytes).is_ok()
        };
        self.filtered.discard(std::mem::take(&mut self.smoothed));
        loop {
            self.filtered.extend(history, self.stretch, has_room)?;
            let follows_on = self.filtered.first == next;
            let [state, factors] = [&self.filtered.states[..n], &self.filtered.factors[..n * n]];
            if next == 0 || !follows_on {
                self.floors.set(factors, &mut self.gains);
            }
            let start = [state.to_vec(), factors.to_vec()];
            self.smoothed = self.smooth(history)?;
            if self.smoothed == 0 {
                self.stretch *= GROWTH;
                continue;
            }
            self.beyond = match follows_on {
                true => Vec::new(),
                false => measurements_beyond(
                    [&start[0], &start[1]],
                    &self.filtered.states[..n],
                    self.covariances.as_ref().map(Covariances::earliest),
                )?,
            };
            return Some(());
        }
    }

    pub fn write<T: Real>(
        &self,
        history: &History<T>,
        rows: Range<u64>,
        observation: &DMatrix<f64>,
        out: &mut Outputs<'_, T>,
    ) {
        let (n, Filtered { first, states, .. }) = (observation.ncols(), &self.filtered);
        let [start, end] = [rows.start, rows.end].map(|row| (row - first) as usize);
        let mut write = |part: Range<usize>, factors: &[f64]| {
            out.write_factored(
                &states[part.start * n..part.end * n],
                factors,
                observation,
                |at, channel| history.value(channel, first + (part.start + at) as u64),
            );
        };
        match &self.covariances {
            Some(covariances) => covariances
                .of(start..end)
                .for_each(|(part, factors)| write(part, factors)),
            None => write(start..end, &[]),
        }
    }

    /// Smooths the rows that no row after the stretch can reach, and returns how many those are.
    fn smooth<T: Real>(&mut self, history: &History<T>) -> Option<usize> {
        let (n, gains) = (self.gains.floors.len(), &mut self.gains);
        let (first, is_last) = (self.filtered.first, self.filtered.end() == history.end());
        let Filtered {
            states,
            factors,
            pieces,
            ..
        } = &mut self.filtered;
        let last = states.len() / n - 1;
        let latest = &factors[factors.len() - n * n..];
        self.covariances = (self.model.as_ref()).map(|_| Covariances::new(n, last, latest));
        // The filtered state of the row after the piece in hand, and what smoothing added to it.
        let (mut next, mut change) = (states[last * n..].to_vec(), vec![0.0; 2 * n]);
        let (mut echo, mut unused) = (Echo::new(n), vec![0.0; FastFilter::PIECE * n]);
        let mut smoothed = is_last.then_some(last + 1);
        for (rows, places) in pieces.iter().rev() {
            let (rows, filtered) = (rows.start..rows.end.min(last), &factors[places.clone()]);
            if rows.is_empty() {
                continue;
            } else if smoothed.is_none() && last - rows.end > last / OVERLAP {
                return Some(0);
            }
            let (states, own) = (
                &mut states[rows.start * n..(rows.end + 1) * n],
                rows.len() * n,
            );
            states[own..].swap_with_slice(&mut next);
            let stride = if filtered.len() > n * n { 2 * n * n } else { 0 };
            match stride {
                0 => gains.compute_steady(history, first + rows.start as u64, states, filtered),
                _ => gains.compute(history, first + rows.start as u64, states, filtered),
            }
            states[own..].swap_with_slice(&mut next);
            next.copy_from_slice(&states[..n]);
            // The next stretch needs the filtered states of the rows that do not count yet.
            let states = smoothed.map_or(&mut unused[..], |_| states);
            sized!(n, step_back(gains, stride, &mut change, &mut states[..own]));
            if !change.iter().all(|x| x.is_finite()) {
                return None;
            }
            if smoothed.is_none() && echo.dies_within(&gains.frames, stride, rows.len()) {
                smoothed = Some(rows.start);
            }
            if let Some((covariances, model)) = self.covariances.as_mut().zip(self.model.as_ref()) {
                covariances.step_back(model, rows, &gains.frames, stride)?;
            }
        }
        Some(smoothed.unwrap_or(0))
    }
}

/// What is left of a change to the last row of a stretch, and scratch. The change stirs every mode.
struct Echo(Vec<f64>, Vec<f64>);

impl Echo {
    fn new(states: usize) -> Self {
        let change = (0..states).map(|i| (2.0 + i as f64).ln());
        Self(change.collect(), vec![0.0; states])
    }

    /// Takes it back over so many rows, whose gains are `stride` apart.
    fn dies_within(&mut self, gains: &[f64], stride: usize, rows: usize) -> bool {
        let Self(left, next) = self;
        (0..rows).rev().any(|at| {
            for (slot, gain) in next
                .iter_mut()
                .zip(gains[at * stride..].chunks_exact(left.len()))
            {
                *slot = dot(gain, left);
            }
            std::mem::swap(left, next);
            flush_tiny(left);
            left.iter().all(|x| x.abs() < FORGOTTEN)
        })
    }
}

/// Smooths the states from the last to the first. The first half of `change` is what was added to the row after them,
/// and the second is scratch. `N` is the number of states, or 0.
fn step_back<const N: usize>(
    gains: &RtsGains,
    stride: usize,
    change: &mut [f64],
    states: &mut [f64],
) {
    let (n, mut registers) = (if N > 0 { N } else { change.len() / 2 }, [[0.0; N]; 2]);
    registers
        .as_flattened_mut()
        .copy_from_slice(&change[..2 * N]);
    let (added, error) = if N > 0 {
        registers.as_flattened_mut()
    } else {
        &mut *change
    }
    .split_at_mut(n);
    for (at, state) in states.chunks_exact_mut(n).enumerate().rev() {
        let (gain, correction) = (
            &gains.frames[at * stride..][..n * n],
            &gains.corrections[at * n..][..n],
        );
        (0..n).for_each(|j| error[j] = added[j] + correction[j]);
        for i in 0..n {
            added[i] = (1..n).fold(gain[i * n] * error[0], |sum, j| {
                sum + gain[i * n + j] * error[j]
            });
            state[i] += added[i];
        }
    }
    change[..2 * N].copy_from_slice(registers.as_flattened());
    flush_tiny(change);
}

/// Whitened measurements `[h | z]` that turn a filtered estimate into a smoothed one. If its covariance is not
/// given, they halve the filtered one.
fn measurements_beyond(
    [mean, factors]: [&[f64]; 2],
    smoothed: &[f64],
    smoothed_factors: Option<&[f64]>,
) -> Option<Vec<f64>> {
    let n = mean.len();
    let root = |factors: &[f64]| {
        let mut root = vec![0.0; n * n];
        root_of_factors(factors, &mut root);
        DMatrix::from_row_slice(n, n, &root)
    };
    let (wide, smoothed) = (root(factors), DVector::from_column_slice(smoothed));
    let narrow = smoothed_factors.map_or_else(|| &wide * 0.5_f64.sqrt(), root);
    // In units of the smoothed root the information is `I`, of which the filter has `past' past`.
    let past = wide.solve_lower_triangular(&narrow)?;
    let pull =
        past.tr_mul(&wide.solve_lower_triangular(&(&smoothed - DVector::from_column_slice(mean)))?);
    let future = (DMatrix::identity(n, n) - past.tr_mul(&past))
        .try_symmetric_eigen(f64::EPSILON, 100 * n)?;
    let (directions, mut rows) = (
        narrow.tr_solve_lower_triangular(&future.eigenvectors)?,
        Vec::new(),
    );
    for (j, information) in future.eigenvalues.iter().enumerate() {
        let weight = information.max(f64::EPSILON).sqrt();
        let h = directions.column(j) * weight;
        rows.extend(&h);
        rows.push(-h.dot(&smoothed) - future.eigenvectors.column(j).dot(&pull) / weight);
    }
    rows.iter().all(|entry| entry.is_finite()).then_some(rows)
}
