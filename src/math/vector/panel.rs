//! One small matrix times many short vectors: the kernel of everything that works block by block.
//!
//! A tile of up to three vectors for each of up to eight blocks stays in registers. Every block sums its
//! columns in the same order, whatever tile it falls in, so a result does not depend on the chunking.
//! A tile leaves out the first and last columns where its rows are all zero.

use std::ops::Range;

use aligned_vec::{AVec, avec};
use bytemuck::{cast_slice, pod_read_unaligned};
use pulp::{Simd, WithSimd};
use smallvec::SmallVec;

use super::normal;
use crate::Real;

/// The rows of a panel are padded to the size of so many doubles, which every vector width divides.
pub(crate) const PADDING: usize = 8;

/// Zeros are tracked for so many rows together.
const STRIPE: usize = 4;

/// A matrix, column by column.
#[derive(Clone, Debug)]
pub(crate) struct Panel<T = f64> {
    rows: usize,
    height: usize,
    entries: AVec<T>,
    /// For every [`STRIPE`] rows: the columns outside which they have always been zero.
    spans: Vec<Range<usize>>,
}

/// What some neighbouring columns of a panel multiply: block `b` has `values[b * stride..][..columns]`.
#[derive(Clone, Copy)]
pub(crate) struct Factor<'a, T = f64> {
    pub values: &'a [T],
    pub stride: usize,
    pub columns: usize,
}

impl<T: Real> Panel<T> {
    pub fn zeros(rows: usize, columns: usize) -> Self {
        let height = rows.next_multiple_of(PADDING * size_of::<f64>() / size_of::<T>());
        Self {
            rows,
            height,
            entries: avec![T::default(); height * columns],
            spans: vec![columns..0; height / STRIPE],
        }
    }

    pub fn from_fn(rows: usize, columns: usize, entry: impl Fn(usize, usize) -> f64) -> Self {
        let mut panel = Self::zeros(rows, columns);
        for j in 0..columns {
            (0..rows).for_each(|i| panel.set(i, j, entry(i, j)));
        }
        panel
    }

    /// The same in another precision.
    pub fn rounded<U: Real>(&self) -> Panel<U> {
        Panel::from_fn(self.rows, self.columns(), |i, j| self.get(i, j))
    }

    pub fn get(&self, row: usize, column: usize) -> f64 {
        self.entries[column * self.height + row].to_f64()
    }

    pub fn set(&mut self, row: usize, column: usize, entry: f64) {
        self.entries[column * self.height + row] = normal(entry);
        if entry != 0.0 {
            let span = &mut self.spans[row / STRIPE];
            *span = span.start.min(column)..span.end.max(column + 1);
        }
    }

    pub fn columns(&self) -> usize {
        self.entries.len() / self.height
    }

    /// Its rows, with their padding.
    pub fn height(&self) -> usize {
        self.height
    }

    pub(super) fn entries(&self) -> &[T] {
        &self.entries
    }

    /// The multiply-adds of one block, of which two in `f32` count as one.
    pub fn cost(&self) -> usize {
        let bytes = super::vector_bytes();
        let tiles = self.tiles(bytes / size_of::<T>());
        let vectors: usize = tiles
            .map(|(rows, columns)| rows.len() * columns.len())
            .sum();
        vectors * bytes / size_of::<f64>()
    }

    /// The vectors of rows and the columns of each tile, from the last to the first.
    fn tiles(&self, lanes: usize) -> impl Iterator<Item = (Range<usize>, Range<usize>)> {
        let mut left = self.rows.div_ceil(lanes);
        std::iter::from_fn(move || {
            let count = match left % 3 {
                _ if left <= 1 => Some(left).filter(|&count| count > 0)?,
                0 => 3,
                _ => 2,
            };
            left -= count;
            let rows = left..left + count;
            let spans = &self.spans[left * lanes / STRIPE..(rows.end * lanes).div_ceil(STRIPE)];
            let union = |all: Range<usize>, span: Range<usize>| {
                all.start.min(span.start)..all.end.max(span.end)
            };
            Some((rows, spans.iter().cloned().reduce(union)?))
        })
    }

    /// Fills `products`, [`height`](Self::height) values for each block, whose padding means nothing.
    pub fn multiply(&self, factors: &[Factor<'_, T>], products: &mut [T]) {
        super::arch().dispatch(Job {
            panel: self,
            factors,
            blocks: products.len() / self.height,
            stride: self.height,
            products,
        });
    }

    /// The same for so many blocks, with no padding between them. That of the last spills into up to
    /// [`OVERRUN`](super::OVERRUN) more values, as zeros if the factors are finite.
    pub fn multiply_packed(&self, factors: &[Factor<'_, T>], blocks: usize, products: &mut [T]) {
        super::arch().dispatch(Job {
            panel: self,
            factors,
            blocks,
            stride: self.rows,
            products,
        });
    }
}

struct Job<'a, T> {
    panel: &'a Panel<T>,
    factors: &'a [Factor<'a, T>],
    blocks: usize,
    /// From the products of one block to those of the next.
    stride: usize,
    products: &'a mut [T],
}

impl<T: Real> WithSimd for Job<'_, T> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) {
        let lanes = size_of::<T::Vector<S>>() / size_of::<T>();
        for (rows, columns) in self.panel.tiles(lanes) {
            match rows.len() {
                1 => self.band::<S, 1>(simd, rows.start * lanes, columns),
                2 => self.band::<S, 2>(simd, rows.start * lanes, columns),
                _ => self.band::<S, 3>(simd, rows.start * lanes, columns),
            }
        }
    }
}

impl<T: Real> Job<'_, T> {
    /// The same rows of every block, from `top` on.
    #[inline(always)]
    fn band<S: Simd, const VECTORS: usize>(&mut self, simd: S, top: usize, span: Range<usize>) {
        let (height, mut left) = (self.panel.height, 0);
        let mut parts = SmallVec::<[_; 5]>::new();
        for factor in self.factors {
            let (from, to) = (span.start.max(left), span.end.min(left + factor.columns));
            if from < to {
                let factor = Factor {
                    values: &factor.values[from - left..],
                    columns: to - from,
                    ..*factor
                };
                parts.push((&self.panel.entries[from * height..to * height], factor));
            }
            left += factor.columns;
        }
        let mut band = Band::<T, VECTORS> {
            parts: &parts,
            top,
            height,
            blocks: self.blocks,
            stride: self.stride,
            products: self.products,
            next: 0,
        };
        if S::REGISTER_COUNT >= 32 || VECTORS == 1 {
            band.fill::<S, 8>(simd);
        }
        band.fill::<S, 4>(simd);
        band.fill::<S, 1>(simd);
    }
}

struct Band<'a, T, const VECTORS: usize> {
    /// The columns that are not zero here, with what they multiply.
    parts: &'a [(&'a [T], Factor<'a, T>)],
    top: usize,
    height: usize,
    blocks: usize,
    stride: usize,
    products: &'a mut [T],
    next: usize,
}

impl<T: Real, const VECTORS: usize> Band<'_, T, VECTORS> {
    /// Fills as many tiles as fit.
    #[inline(always)]
    fn fill<S: Simd, const BLOCKS: usize>(&mut self, simd: S) {
        while self.next + BLOCKS <= self.blocks {
            let mut at = self.next * self.stride + self.top;
            for sums in &self.tile::<S, BLOCKS>(simd) {
                let sums: &[T] = cast_slice(sums);
                self.products[at..at + sums.len()].copy_from_slice(sums);
                at += self.stride;
            }
            self.next += BLOCKS;
        }
    }

    #[inline(always)]
    fn tile<S: Simd, const BLOCKS: usize>(&self, simd: S) -> [[T::Vector<S>; VECTORS]; BLOCKS] {
        let rows = size_of::<[T::Vector<S>; VECTORS]>() / size_of::<T>();
        let mut sums = [[T::default().splat(simd); VECTORS]; BLOCKS];
        for &(
            mut entries,
            Factor {
                values,
                stride,
                columns,
            },
        ) in self.parts
        {
            let mut lines: [&[T]; BLOCKS] = [&[]; BLOCKS];
            let mut at = self.next * stride;
            for line in &mut lines {
                *line = &values[at..at + columns];
                at += stride;
            }
            for j in 0..columns {
                let column;
                (column, entries) = entries.split_at(self.height);
                let column: [T::Vector<S>; VECTORS] =
                    pod_read_unaligned(cast_slice(&column[self.top..][..rows]));
                for (sums, line) in sums.iter_mut().zip(lines) {
                    let value = line[j].splat(simd);
                    for (sum, &entries) in sums.iter_mut().zip(&column) {
                        *sum = T::multiply_add(simd, entries, value, *sum);
                    }
                }
            }
        }
        sums
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn every_path_matches_the_plain_sum<T: Real>() {
        let entry = |i: usize, j: usize| {
            ((7 * i + 3 * j) % 11 * usize::from((i / 8..i / 4 + 3).contains(&j))) as f64
        };
        let values = Vec::from_iter((0..100).map(f64::from).map(T::from_f64));
        let factors = [
            Factor {
                values: &values,
                stride: 5,
                columns: 7,
            },
            Factor {
                values: &values,
                stride: 1,
                columns: 2,
            },
        ];
        for arch in crate::math::vector::paths_of_this_machine() {
            for case in 0..16 {
                let rows = [1, 6, 8, 13, 24, 32, 41, 70][case / 2];
                let panel = &Panel::from_fn(rows, 9, entry);
                let stride = [panel.height(), rows][case % 2];
                let mut products = vec![T::from_f64(f64::NAN); 13 * stride + panel.height()];
                arch.dispatch(Job {
                    panel,
                    factors: &factors,
                    blocks: 14,
                    stride,
                    products: &mut products,
                });
                for (block, product) in products.chunks(stride).take(14).enumerate() {
                    let value = |j: usize| if j < 7 { 5 * block + j } else { block + j - 7 } as f64;
                    let want =
                        (0..rows).map(|i| (0..9).map(|j| entry(i, j) * value(j)).sum::<f64>());
                    assert!(
                        want.eq(product[..rows].iter().map(|sum| sum.to_f64())),
                        "{arch:?}"
                    );
                }
            }
        }
    }

    #[test]
    fn every_path_matches_the_plain_sum_in_both_precisions() {
        every_path_matches_the_plain_sum::<f32>();
        every_path_matches_the_plain_sum::<f64>();
    }
}
