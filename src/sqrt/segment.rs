//! What a stretch of samples says, as a function of the unknown state `s` at its start.
//!
//! ```text
//! state at the end = F s + m + S' e         e ~ (0, I)        transition       = [F | m]
//!                0 = U s + z + e'           e' ~ (0, I)       information_root = [U | z]
//! ```
//!
//! This is a Kalman filter started from `s`, in square-root form: `S` and `U` are triangular and
//! change only by rotations, so no covariance can lose its definiteness, and `A` is never
//! inverted.
//!
//! An estimator that assumes the wrong noise, as `ufir` does, cannot read its error from `S` and
//! `U`. Its segments have extra columns beside `m` and `z`, which hold their response to
//! independent unit sources of the true noise. Those go through the same arithmetic as the data.

use crate::math::linalg::{Rotation, absorb, add_scaled, dot, flush_tiny, norm};
use crate::math::vector::sized;

/// Information this strong is as good as certainty. An unstable state that no noise reaches gathers
/// it exponentially, so it is capped before it overflows.
const CERTAIN: f64 = 1e130;

#[derive(Clone, Debug)]
pub(crate) struct Segment {
    states: usize,
    /// How many noise columns it owns. As many again receive those of a segment being joined.
    sources: usize,
    /// Whether nothing depends on `s`, so that `F` and `U` are unused.
    is_initialised: bool,
    pub(super) transition: Vec<f64>,
    pub(super) information_root: Vec<f64>,
    pub(super) covariance_root: Vec<f64>,
    gain: Vec<f64>,
    row: Vec<f64>,
    scratch: Vec<f64>,
}

impl Segment {
    /// The segment of no samples.
    pub fn new(states: usize, sources: usize) -> Self {
        let width = states + 1 + 2 * sources;
        let mut segment = Self {
            states,
            sources,
            is_initialised: false,
            transition: vec![0.0; states * width],
            information_root: vec![0.0; states * width],
            covariance_root: vec![0.0; states * states],
            gain: vec![0.0; states],
            row: vec![0.0; width],
            scratch: vec![0.0; states * width],
        };
        segment.clear();
        segment
    }

    pub fn states(&self) -> usize {
        self.states
    }

    pub fn sources(&self) -> usize {
        self.sources
    }

    /// The length of a row of `transition` or `information_root`.
    pub fn width(&self) -> usize {
        self.row.len()
    }

    pub fn is_initialised(&self) -> bool {
        self.is_initialised
    }

    /// An entry of `F`.
    pub fn sensitivity(&self, i: usize, j: usize) -> f64 {
        self.transition[i * self.width() + j]
    }

    pub fn set_sensitivity(&mut self, i: usize, j: usize, value: f64) {
        let width = self.width();
        self.transition[i * width + j] = value;
    }

    /// `m`, which is the estimate of the end state once the segment is initialised.
    pub fn mean(&mut self) -> impl Iterator<Item = &mut f64> {
        let width = self.width();
        self.transition[self.states..].iter_mut().step_by(width)
    }

    /// `[F | m]`, row by row.
    pub fn transition(&self) -> &[f64] {
        &self.transition
    }

    /// `S`, row by row.
    pub fn covariance_root(&self) -> &[f64] {
        &self.covariance_root
    }

    /// `[F | m]`, `[U | z]` and `S`, each row by row.
    pub fn parts_mut(&mut self) -> [&mut [f64]; 3] {
        [
            &mut self.transition,
            &mut self.information_root,
            &mut self.covariance_root,
        ]
    }

    pub fn clear(&mut self) {
        self.is_initialised = false;
        self.transition.fill(0.0);
        self.information_root.fill(0.0);
        self.covariance_root.fill(0.0);
        for i in 0..self.states {
            self.set_sensitivity(i, i, 1.0);
        }
    }

    pub fn copy_from(&mut self, other: &Self) {
        self.is_initialised = other.is_initialised;
        self.transition.copy_from_slice(&other.transition);
        self.information_root
            .copy_from_slice(&other.information_root);
        self.covariance_root.copy_from_slice(&other.covariance_root);
    }

    /// Sets the end state, which then no longer depends on `s`, with covariance `covariance_root covariance_root'`. `covariance_root` has
    /// a row for each state.
    pub fn set_state(&mut self, state: &[f64], covariance_root: &[f64]) {
        self.transition.fill(0.0);
        self.information_root.fill(0.0);
        self.covariance_root.fill(0.0);
        self.is_initialised = true;
        let (n, width) = (self.states, self.width());
        for (line, &value) in self.transition.chunks_exact_mut(width).zip(state) {
            line[n] = value;
        }
        let columns = covariance_root.len() / n;
        for j in 0..columns {
            for (i, entry) in self.row[..n].iter_mut().enumerate() {
                *entry = covariance_root[i * columns + j];
            }
            absorb(&mut self.covariance_root, &mut self.row[..n]);
        }
    }

    /// Grows by the segment that follows it.
    pub fn append(&mut self, next: &Self) {
        self.update_rows(&next.information_root);
        self.predict(next);
        self.bound_size();
    }

    /// Takes in what the following segment says about the end state, and stays where it is.
    pub fn condition(&mut self, next: &Self) {
        self.update(&next.information_root);
    }

    /// Takes in measurements of the end state, laid out like rows of `information_root`.
    pub fn update(&mut self, rows: &[f64]) {
        self.update_rows(rows);
        self.bound_size();
    }

    fn update_rows(&mut self, rows: &[f64]) {
        for row in rows.chunks_exact(self.width()) {
            if row[..self.states].iter().any(|&h| h != 0.0) {
                self.update_scalar(row);
            }
        }
    }

    /// Takes in one measurement `0 = h x + z + e` of the end state `x`, given as `[h | z]`.
    ///
    /// Returns `(g, d)`: its innovation has standard deviation `d`, and its gain is `g / d`.
    pub fn update_scalar(&mut self, measurement: &[f64]) -> (&[f64], f64) {
        let deviation = sized!(self.fixed_size(), update_scalar(self, measurement));
        (&self.gain, deviation)
    }

    /// Moves the end state through the `F`, `m` and `S` of the segment that follows.
    pub fn predict(&mut self, next: &Self) {
        sized!(self.fixed_size(), predict(self, next));
    }

    /// Its states, if they tell its width, and otherwise 0.
    fn fixed_size(&self) -> usize {
        if self.sources == 0 { self.states } else { 0 }
    }

    /// Its states and its width. `N` is its fixed size, or 0.
    #[inline(always)]
    fn sizes<const N: usize>(&self) -> (usize, usize) {
        if N > 0 {
            (N, N + 1)
        } else {
            (self.states, self.width())
        }
    }

    /// Restores the bounds on its size after a join.
    fn bound_size(&mut self) {
        if self.is_initialised {
            return;
        }
        let (n, width) = (self.states, self.width());
        for line in self.information_root.chunks_exact_mut(width) {
            if line[..n].iter().any(|value| value.abs() > CERTAIN) {
                let shrink = CERTAIN / norm(line[..n].iter().copied());
                line.iter_mut().for_each(|value| *value *= shrink);
            }
        }
        if self.sources > 0 {
            self.merge_sources();
        }
    }

    /// Rotates the received noise columns into its own. `2 n` rows need no more than `2 n`.
    fn merge_sources(&mut self) {
        let (n, width) = (self.states, self.width());
        let triangle = &mut self.scratch[..4 * n * n];
        let column = &mut self.row[..2 * n];
        triangle.fill(0.0);
        for j in n + 1..width {
            let lines = (self.transition.chunks_exact_mut(width))
                .chain(self.information_root.chunks_exact_mut(width));
            for (entry, line) in column.iter_mut().zip(lines) {
                *entry = std::mem::take(&mut line[j]);
            }
            absorb(triangle, column);
        }
        let lines = (self.transition.chunks_exact_mut(width))
            .chain(self.information_root.chunks_exact_mut(width));
        for (i, line) in lines.enumerate() {
            for (entry, source) in line[n + 1..].iter_mut().zip(triangle.chunks_exact(2 * n)) {
                *entry = source[i];
            }
        }
    }
}

fn update_scalar<const N: usize>(segment: &mut Segment, measurement: &[f64]) -> f64 {
    let (n, width) = segment.sizes::<N>();
    let (h, gain, row) = (
        &measurement[..n],
        &mut segment.gain[..n],
        &mut segment.row[..width],
    );
    let transition = &mut segment.transition[..n * width];

    // Carlson's update: rotate [S h | S] against [1 | 0] until the first column is gone.
    gain.fill(0.0);
    let mut deviation = 1.0;
    for (i, line) in segment.covariance_root[..n * n]
        .chunks_exact_mut(n)
        .enumerate()
        .rev()
    {
        let seen = dot(&line[i..], &h[i..]);
        if seen != 0.0 {
            let rotation = Rotation::new(deviation, seen);
            deviation = rotation.length;
            rotation.apply(&mut gain[i..], &mut line[i..]);
        }
    }

    let live = if segment.is_initialised { n } else { 0 };
    compose(row, measurement, transition, n, live);
    for value in &mut row[live..] {
        *value /= deviation;
    }
    for (line, &gain) in transition.chunks_exact_mut(width).zip(&*gain) {
        add_live(line, -gain, row, live);
    }
    if !segment.is_initialised {
        absorb(&mut segment.information_root[..n * width], row);
    }
    deviation
}

fn predict<const N: usize>(segment: &mut Segment, next: &Segment) {
    let (n, width) = segment.sizes::<N>();
    let live = if segment.is_initialised { n } else { 0 };
    let steps = || next.transition[..n * width].chunks_exact(width);
    for (line, step) in segment.scratch[..n * width]
        .chunks_exact_mut(width)
        .zip(steps())
    {
        compose(line, step, &segment.transition[..n * width], n, live);
    }
    std::mem::swap(&mut segment.transition, &mut segment.scratch);
    flush_tiny(&mut segment.transition[..n * width]);

    let (moved, root) = (
        &mut segment.scratch[..n * n],
        &mut segment.covariance_root[..n * n],
    );
    for (i, (line, old)) in moved
        .chunks_exact_mut(n)
        .zip(root.chunks_exact(n))
        .enumerate()
    {
        for (entry, step) in line.iter_mut().zip(steps()) {
            *entry = dot(&old[i..], &step[i..n]);
        }
    }
    flush_tiny(moved);
    root.copy_from_slice(&next.covariance_root);
    for line in moved.chunks_exact_mut(n) {
        absorb(root, line);
    }
}

/// Adds to the columns from `live` on. With its own branch, the whole of a row keeps its fixed size.
#[inline(always)]
fn add_live(target: &mut [f64], factor: f64, source: &[f64], live: usize) {
    match live {
        0 => add_scaled(target, factor, source),
        _ => add_scaled(&mut target[live..], factor, &source[live..]),
    }
}

/// Puts the end state into the form `[h | z | noise]`: `out = h transition + [0 | z | 0 | noise]`.
/// Columns before `live` are left at zero.
#[inline(always)]
fn compose(out: &mut [f64], form: &[f64], transition: &[f64], n: usize, live: usize) {
    let width = out.len();
    let sources = (width - n - 1) / 2;
    out.fill(0.0);
    out[n] = form[n];
    if sources > 0 {
        out[n + 1 + sources..].copy_from_slice(&form[n + 1..][..sources]);
    }
    for (&h, line) in form[..n].iter().zip(transition.chunks_exact(width)) {
        if h != 0.0 {
            add_live(out, h, line, live);
        }
    }
}
