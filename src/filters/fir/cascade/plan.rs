//! The levels of a cascade: each is a long FIR filter as short edges and a low-rank middle.

use std::ops::Range;

use nalgebra::{DMatrix, DVector};

use super::split::{Rounding, Split, Taps};
use crate::Real;
use crate::math::vector::Panel;

/// A refused middle of up to so many blocks is summed directly: in the first level, and in the slower ones.
const FEW: [usize; 2] = [64, 1024];
/// A middle of fewer blocks is not worth its moments.
const FEWEST: usize = 2;

/// The frames in a block of every level but the first. Their frames are wide, so short edges pay.
const UPPER_BLOCK: usize = 4;

#[derive(Debug)]
pub(super) struct Level<T = f64> {
    pub block: usize,
    pub inputs: usize,
    /// The values in a frame of its output.
    pub width: usize,
    /// The frames before a block that it reads.
    pub reach: usize,
    /// The frames that are summed directly, counted from the oldest of those.
    pub edges: Vec<Range<usize>>,
    /// From the edges, with the weights of a middle between each two, to a block of outputs.
    pub outputs: Panel<T>,
    pub middles: Vec<Middle<T>>,
}

/// Whole blocks that lie in the window of every row of a block, and on one side of the lag.
#[derive(Debug)]
pub(super) struct Middle<T = f64> {
    /// From a block of inputs to its moments.
    pub moments: Panel<T>,
    /// How many blocks back the newest of them is.
    pub delay: usize,
    /// The filter from the moments to the weights of the output's shapes. The newest of those blocks has the age 1.
    pub level: Level<T>,
}

impl Level {
    /// `smooth` holds the ranges of ages over which the taps span no more than `modes` modes.
    /// Returns `None` if they turn out not to.
    pub fn new(
        taps: &Taps,
        block: usize,
        smooth: &[Range<usize>],
        modes: usize,
        rounding: Rounding<'_>,
    ) -> Option<Self> {
        let mut splits = Vec::new();
        for ages in smooth.iter().rev() {
            let blocks = (ages.start + block - 1).div_ceil(block)..ages.end / block;
            if blocks.len() >= FEWEST {
                match Split::new(taps, block, blocks.clone(), modes, rounding) {
                    None if blocks.len() > FEW[usize::from(taps.is_upper)] => return None,
                    split => splits.extend(split),
                }
            }
        }
        let reach = taps.length() - 1;
        let (mut edges, mut oldest) = (Vec::new(), 0);
        for Split { blocks, .. } in &splits {
            edges.push(oldest..reach - (blocks.end - 1) * block);
            oldest = reach - (blocks.start - 1) * block;
        }
        edges.push(oldest..reach + block);

        let height = block * taps.outputs;
        let mut columns = Vec::new();
        for (index, edge) in edges.iter().enumerate() {
            for (frame, input) in edge
                .clone()
                .flat_map(|frame| (0..taps.inputs).map(move |input| (frame, input)))
            {
                let tap = |row, _| taps.between(reach as isize - frame as isize, row, input);
                columns.push(DVector::from_fn(height, tap));
            }
            let shapes = splits
                .get(index)
                .into_iter()
                .flat_map(|split| split.shapes.column_iter());
            columns.extend(shapes.map(|shape| shape.into_owned()));
        }
        Some(Self {
            block,
            inputs: taps.inputs,
            width: taps.outputs,
            reach,
            edges,
            outputs: Panel::from_fn(height, columns.len(), |i, j| columns[j][i]),
            middles: splits
                .into_iter()
                .map(|split| Middle::new(split, modes, rounding))
                .collect::<Option<_>>()?,
        })
    }

    /// The level whose frames are this matrix times its own.
    pub fn seen_through(&self, matrix: &DMatrix<f64>) -> Self {
        let width = matrix.nrows();
        let entry = |row: usize, column: usize| {
            let own = |i: usize| self.outputs.get(row / width * self.width + i, column);
            (0..self.width)
                .map(|i| matrix[(row % width, i)] * own(i))
                .sum()
        };
        Self {
            width,
            outputs: Panel::from_fn(self.block * width, self.outputs.columns(), entry),
            ..self.rounded()
        }
    }

    pub fn rounded<T: Real>(&self) -> Level<T> {
        let middle = |middle: &Middle| Middle {
            moments: middle.moments.rounded(),
            delay: middle.delay,
            level: middle.level.rounded(),
        };
        Level {
            block: self.block,
            inputs: self.inputs,
            width: self.width,
            reach: self.reach,
            edges: self.edges.clone(),
            outputs: self.outputs.rounded(),
            middles: self.middles.iter().map(middle).collect(),
        }
    }
}

impl<T: Real> Level<T> {
    /// The multiply-adds of a row.
    pub fn cost(&self) -> f64 {
        let middles: f64 = self
            .middles
            .iter()
            .map(|middle| middle.moments.cost() as f64 + middle.level.cost())
            .sum();
        (self.outputs.cost() as f64 + middles) / self.block as f64
    }
}

impl Middle {
    fn new(split: Split, modes: usize, rounding: Rounding<'_>) -> Option<Self> {
        let (moments, ages) = (&split.moments, 1..split.cores.length());
        Some(Self {
            moments: Panel::from_fn(moments.ncols(), moments.nrows(), |i, j| moments[(j, i)]),
            delay: split.blocks.start,
            level: Level::new(&split.cores, UPPER_BLOCK, &[ages], modes, &|_| {
                split.rounding_of_cores(rounding)
            })?,
        })
    }
}
