//! One small matrix times many short vectors: the kernel of everything that works block by block.
//!
//! A tile of up to three vectors for each of up to eight blocks stays in registers. Every block sums its
//! columns in the same order, whatever tile it falls in, so a result does not depend on the chunking.
//! A tile leaves out the first and last columns where its rows are all zero.

use std::ops::Range;

use aligned_vec::{AVec, avec};
use pulp::{Simd, WithSimd};

/// The rows of a panel are padded to a multiple of this, which every vector width divides.
pub(crate) const PADDING: usize = 8;

/// Zeros are tracked for so many rows together.
const STRIPE: usize = 4;

/// A matrix, column by column.
#[derive(Clone, Debug)]
pub(crate) struct Panel {
    rows: usize,
    height: usize,
    entries: AVec<f64>,
    /// For every [`STRIPE`] rows: the columns outside which they have always been zero.
    spans: Vec<Range<usize>>,
}

/// What some neighbouring columns of a panel multiply: block `b` has `values[b * stride..][..columns]`.
#[derive(Clone, Copy)]
pub(crate) struct Factor<'a> {
    pub values: &'a [f64],
    pub stride: usize,
    pub columns: usize,
}

impl Panel {
    pub fn zeros(rows: usize, columns: usize) -> Self {
        let height = rows.next_multiple_of(PADDING);
        Self {
            rows,
            height,
            entries: avec![0.0; height * columns],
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

    pub fn set(&mut self, row: usize, column: usize, entry: f64) {
        // Some processors multiply subnormal numbers very slowly.
        self.entries[column * self.height + row] = if entry.is_subnormal() { 0.0 } else { entry };
        if entry != 0.0 {
            let span = &mut self.spans[row / STRIPE];
            *span = span.start.min(column)..span.end.max(column + 1);
        }
    }

    /// Its rows, with their padding.
    pub fn height(&self) -> usize {
        self.height
    }

    pub(super) fn entries(&self) -> &[f64] {
        &self.entries
    }

    /// The multiply-adds of one block.
    pub fn cost(&self) -> usize {
        let tiles = self.tiles(PADDING);
        tiles
            .map(|(rows, columns)| rows.len() * PADDING * columns.len())
            .sum()
    }

    /// The vectors of rows and the columns of each tile.
    fn tiles(&self, lanes: usize) -> impl Iterator<Item = (Range<usize>, Range<usize>)> {
        let (height, mut top) = (self.rows.div_ceil(lanes), 0);
        std::iter::from_fn(move || {
            let count = match height - top {
                0 => return None,
                1 => 1,
                2 | 4 => 2,
                _ => 3,
            };
            let rows = top..top + count;
            top += count;
            let spans = &self.spans[rows.start * lanes / STRIPE..(top * lanes).div_ceil(STRIPE)];
            let union = |all: Range<usize>, span: Range<usize>| {
                all.start.min(span.start)..all.end.max(span.end)
            };
            Some((rows, spans.iter().cloned().reduce(union)?))
        })
    }

    /// Fills `products`, [`height`](Self::height) values for each block, whose padding means nothing.
    pub fn multiply(&self, factors: &[Factor<'_>], products: &mut [f64]) {
        super::arch().dispatch(Job {
            panel: self,
            factors,
            products,
        });
    }
}

struct Job<'a> {
    panel: &'a Panel,
    factors: &'a [Factor<'a>],
    products: &'a mut [f64],
}

impl WithSimd for Job<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(mut self, simd: S) {
        for (rows, columns) in self.panel.tiles(S::F64_LANES) {
            match rows.len() {
                1 => self.band::<S, 1>(simd, rows.start, columns),
                2 => self.band::<S, 2>(simd, rows.start, columns),
                _ => self.band::<S, 3>(simd, rows.start, columns),
            }
        }
    }
}

impl Job<'_> {
    /// The same rows of every block.
    #[inline(always)]
    fn band<S: Simd, const VECTORS: usize>(&mut self, simd: S, top: usize, span: Range<usize>) {
        let (blocks, mut first) = (self.products.len() / self.panel.height, 0);
        while first + 8 <= blocks && S::REGISTER_COUNT >= 32 {
            self.tile::<S, VECTORS, 8>(simd, first, top, &span);
            first += 8;
        }
        while first + 4 <= blocks {
            self.tile::<S, VECTORS, 4>(simd, first, top, &span);
            first += 4;
        }
        for block in first..blocks {
            self.tile::<S, VECTORS, 1>(simd, block, top, &span);
        }
    }

    #[inline(always)]
    fn tile<S: Simd, const VECTORS: usize, const BLOCKS: usize>(
        &mut self,
        simd: S,
        first: usize,
        top: usize,
        span: &Range<usize>,
    ) {
        let height = self.panel.height / S::F64_LANES;
        let (entries, mut left) = (S::as_simd_f64s(&self.panel.entries).0, 0);
        let mut sums = [[simd.splat_f64s(0.0); VECTORS]; BLOCKS];
        for factor in self.factors {
            let (from, to) = (span.start.max(left), span.end.min(left + factor.columns));
            if from < to {
                let mut lines: [&[f64]; BLOCKS] = [&[]; BLOCKS];
                for (block, line) in lines.iter_mut().enumerate() {
                    *line = &factor.values[(first + block) * factor.stride + from - left..]
                        [..to - from];
                }
                let mut at = from * height + top;
                for j in 0..to - from {
                    let column = &entries[at..at + VECTORS];
                    at += height;
                    for (sums, line) in sums.iter_mut().zip(lines) {
                        let value = simd.splat_f64s(line[j]);
                        for (sum, &entries) in sums.iter_mut().zip(column) {
                            *sum = simd.mul_add_e_f64s(entries, value, *sum);
                        }
                    }
                }
            }
            left += factor.columns;
        }
        let (products, _) = S::as_mut_simd_f64s(self.products);
        for (block, sums) in sums.iter().enumerate() {
            products[(first + block) * height + top..][..VECTORS].copy_from_slice(sums);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_path_matches_the_plain_sum() {
        let entry = |i: usize, j: usize| {
            ((7 * i + 3 * j) % 11 * usize::from((i / 8..i / 4 + 3).contains(&j))) as f64
        };
        let values = Vec::from_iter((0..100).map(f64::from));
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
        for arch in crate::vector::paths_of_this_machine() {
            for rows in [1, 8, 13, 24, 32, 41] {
                let panel = &Panel::from_fn(rows, 9, entry);
                let mut products = vec![f64::NAN; 14 * panel.height()];
                arch.dispatch(Job {
                    panel,
                    factors: &factors,
                    products: &mut products,
                });
                for (block, product) in products.chunks(panel.height()).enumerate() {
                    let value = |j: usize| if j < 7 { 5 * block + j } else { block + j - 7 } as f64;
                    let want =
                        (0..rows).map(|i| (0..9).map(|j| entry(i, j) * value(j)).sum::<f64>());
                    assert!(want.eq(product[..rows].iter().copied()), "{arch:?}");
                }
            }
        }
    }
}
