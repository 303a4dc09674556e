//! The two passes of the Rauch-Tung-Striebel smoother over a whole record.
//!
//! The forward pass keeps the filter's states, and its factors wherever they have not settled. The backward pass is
//! `x[k] += J (x[k+1] - prediction)`. It starts from the last row and ends at the first whose state the filter knew.

use std::ops::Range;

use nalgebra::{DMatrix, DVector};

use super::KalmanDesign;
use super::covariances::Covariances;
use super::factored::WhitenedModel;
use super::fast::{FastFilter, Wants};
use super::forward::ForwardFilter;
use crate::Real;
use crate::base::memory::{check_memory, doubles};
use crate::filters::Outputs;
use crate::filters::lanes::RtsGains;
use crate::math::linalg::root_of_factors;
use crate::math::vector::sized;
use crate::stage::{Frames, History};

/// The most bytes that the passes may keep. The square-root engine needs only the samples.
const LARGEST: u64 = 1 << 30;
/// That is checked each time the factors have grown by so many.
const CHECKED: usize = 1 << 20;

/// The smoothed estimates of a record, from its row `first` on.
#[derive(Clone, Debug)]
pub(super) struct SmoothedRecord {
    pub first: u64,
    states: Vec<f64>,
    /// If they were asked for.
    covariances: Option<Covariances>,
    /// What the rows after `first` say of its state, as whitened measurements `[h | z]`.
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

/// What the forward pass keeps.
#[derive(Default)]
struct Filtered {
    first: u64,
    states: Vec<f64>,
    factors: Vec<f64>,
    /// For each piece: its rows, counted from `first`, and where its factors are.
    pieces: Vec<(Range<usize>, Range<usize>)>,
}

impl SmoothedRecord {
    /// It runs a copy of a `filter` of that design. Returns `None` if the record or its model is one for the square-root engine.
    pub fn new<T: Real>(
        design: &KalmanDesign,
        filter: &ForwardFilter,
        history: &History<T>,
        wants_covariance: bool,
    ) -> Option<Self> {
        let (lanes, n, rows) = (
            design.lanes()?,
            design.model().states(),
            history.end() as usize,
        );
        let fits = |factors: usize| {
            let bytes = doubles([rows * n + factors * (1 + usize::from(wants_covariance))]);
            bytes <= LARGEST && check_memory("", 2 * bytes).is_ok()
        };
        fits(0).then_some(())?;
        let mut filter = filter.clone();
        filter.reset();
        let model = filter.whitened_model()?.clone();
        let filtered = Filtered::new(&mut filter, history, n, fits)?;
        let mut gains = RtsGains::new(lanes, FastFilter::PIECE, wants_covariance);
        Floors::new(design).set(&filtered.factors[..n * n], &mut gains);
        filtered.smooth(history, gains, wants_covariance.then_some(&model), n)
    }

    pub fn has_covariance(&self) -> bool {
        self.covariances.is_some()
    }

    pub fn write<T: Real>(
        &self,
        history: &History<T>,
        rows: Range<u64>,
        observation: &DMatrix<f64>,
        out: &mut Outputs<'_, T>,
    ) {
        let (n, [start, end]) = (
            observation.ncols(),
            [rows.start, rows.end].map(|row| (row - self.first) as usize),
        );
        let mut write = |part: Range<usize>, factors: &[f64]| {
            let first = self.first + part.start as u64;
            out.write_factored(
                &self.states[part.start * n..part.end * n],
                factors,
                observation,
                |at, channel| history.value(channel, first + at as u64),
            );
        };
        match &self.covariances {
            Some(covariances) => covariances
                .of(start..end)
                .for_each(|(part, factors)| write(part, factors)),
            None => write(start..end, &[]),
        }
    }
}

impl Filtered {
    /// It gives up once the factors no longer `fit` in memory.
    fn new<T: Real>(
        filter: &mut ForwardFilter,
        history: &History<T>,
        n: usize,
        fits: impl Fn(usize) -> bool,
    ) -> Option<Self> {
        let (wants, mut kept) = (
            Wants {
                factors: true,
                predictions: false,
            },
            Self::default(),
        );
        kept.states.reserve_exact(history.end() as usize * n);
        while filter.next() < history.end() {
            let piece = match filter.run_fast(history, history.end(), wants) {
                None => filter.run_exact(history),
                piece => piece,
            };
            let Some(piece) = piece else {
                kept.first = filter.next();
                kept.states.clear();
                kept.factors.clear();
                kept.pieces.clear();
                continue;
            };
            let (row, place) = ((piece.first - kept.first) as usize, kept.factors.len());
            kept.states.extend_from_slice(piece.states);
            kept.factors.extend_from_slice(piece.factors);
            if kept.factors.len() / CHECKED > place / CHECKED && !fits(kept.factors.len() + CHECKED)
            {
                return None;
            }
            // The step that leaves the last row of a steady piece may be uneven.
            let (last, end) = (row + piece.rows - 1, kept.factors.len());
            if piece.is_steady && history.step_to(piece.first + piece.rows as u64).is_some() {
                kept.pieces
                    .extend([(row..last, place..end), (last..last + 1, place..end)]);
            } else {
                kept.pieces.push((row..last + 1, place..end));
            }
        }
        (!kept.pieces.is_empty()).then_some(kept)
    }

    /// With a model, the covariances are smoothed too.
    fn smooth<T: Real>(
        self,
        history: &History<T>,
        mut gains: RtsGains,
        model: Option<&WhitenedModel>,
        n: usize,
    ) -> Option<SmoothedRecord> {
        let Self {
            first,
            mut states,
            factors: filtered,
            pieces,
        } = self;
        let (last, start) = (states.len() / n - 1, states[..n].to_vec());
        let mut covariances =
            model.map(|_| Covariances::new(n, last, &filtered[filtered.len() - n * n..]));
        // The filtered state of the row after the piece in hand, and what smoothing added to it.
        let (mut next, mut change) = (states[last * n..].to_vec(), vec![0.0; 2 * n]);
        for (rows, places) in pieces.into_iter().rev() {
            let (rows, filtered) = (rows.start..rows.end.min(last), &filtered[places]);
            if rows.is_empty() {
                continue;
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
            sized!(
                n,
                step_back(&gains, stride, &mut change, &mut states[..own])
            );
            if !change.iter().all(|x| x.is_finite()) {
                return None;
            }
            if let Some((covariances, model)) = covariances.as_mut().zip(model) {
                covariances.step_back(model, rows, &gains.frames, stride)?;
            }
        }
        let beyond = measurements_beyond(
            [&start, &filtered[..n * n]],
            &states[..n],
            covariances.as_ref().map(Covariances::earliest),
        )?;
        Some(SmoothedRecord {
            first,
            states,
            covariances,
            beyond,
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
    crate::math::linalg::flush_tiny(change);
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
