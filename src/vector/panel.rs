//! One small matrix times many short vectors: the kernel of everything that works block by block.
//!
//! A tile of up to three vectors for each of four blocks stays in registers. Every block sums its
//! columns in the same order, whatever tile it falls in, so a result does not depend on the chunking.

use aligned_vec::{AVec, avec};
use pulp::{Simd, WithSimd};

/// The rows of a panel are padded to a multiple of this, which every vector width divides.
pub(crate) const PADDING: usize = 8;

/// A matrix, column by column.
#[derive(Clone, Debug)]
pub(crate) struct Panel {
    height: usize,
    entries: AVec<f64>,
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
            height,
            entries: avec![0.0; height * columns],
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
    }

    /// Its rows, with their padding.
    pub fn height(&self) -> usize {
        self.height
    }

    /// The multiply-adds of one block.
    pub fn cost(&self) -> usize {
        self.entries.len()
    }

    /// Fills `products`, [`height`](Self::height) values for each block.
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
        let (blocks, mut first) = (self.products.len() / self.panel.height, 0);
        while first + 4 <= blocks {
            self.blocks::<S, 4>(simd, first);
            first += 4;
        }
        for block in first..blocks {
            self.blocks::<S, 1>(simd, block);
        }
    }
}

impl Job<'_> {
    #[inline(always)]
    fn blocks<S: Simd, const BLOCKS: usize>(&mut self, simd: S, first: usize) {
        let (height, mut top) = (self.panel.height / S::F64_LANES, 0);
        while top < height {
            top += match height - top {
                1 => self.tile::<S, 1, BLOCKS>(simd, first, top),
                2 | 4 => self.tile::<S, 2, BLOCKS>(simd, first, top),
                _ => self.tile::<S, 3, BLOCKS>(simd, first, top),
            };
        }
    }

    #[inline(always)]
    fn tile<S: Simd, const VECTORS: usize, const BLOCKS: usize>(
        &mut self,
        simd: S,
        first: usize,
        top: usize,
    ) -> usize {
        let height = self.panel.height / S::F64_LANES;
        let (mut rest, _) = S::as_simd_f64s(&self.panel.entries);
        let mut sums = [[simd.splat_f64s(0.0); VECTORS]; BLOCKS];
        for &Factor {
            values,
            stride,
            columns,
        } in self.factors
        {
            let mut lines: [&[f64]; BLOCKS] = [&[]; BLOCKS];
            for (block, line) in lines.iter_mut().enumerate() {
                *line = &values[(first + block) * stride..][..columns];
            }
            for j in 0..columns {
                let column;
                (column, rest) = rest.split_at(height);
                let column = &column[top..][..VECTORS];
                for (sums, line) in sums.iter_mut().zip(lines) {
                    let value = simd.splat_f64s(line[j]);
                    for (sum, &entries) in sums.iter_mut().zip(column) {
                        *sum = simd.mul_add_e_f64s(entries, value, *sum);
                    }
                }
            }
        }
        let (products, _) = S::as_mut_simd_f64s(self.products);
        for (block, sums) in sums.iter().enumerate() {
            products[(first + block) * height + top..][..VECTORS].copy_from_slice(sums);
        }
        VECTORS
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_path_matches_the_plain_sum() {
        let entry = |i: usize, j: usize| ((7 * i + 3 * j) % 11) as f64;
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
                let mut products = vec![f64::NAN; 6 * panel.height()];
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
