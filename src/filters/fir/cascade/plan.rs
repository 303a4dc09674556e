//! Splits a long FIR filter into short edges and a low-rank middle.

use std::ops::Range;

use nalgebra::{DMatrix, DVector};

use crate::Real;
use crate::math::linalg::side_by_side;
use crate::math::vector::Panel;

/// A direction of the taps that is weaker than this share of the strongest is rounding.
const NEGLIGIBLE: f64 = 4.0 * f64::EPSILON;
/// The split is refused if the errors of an output's taps add up to more than so many roundings of
/// their sizes, and more than the root of their number, which is what a direct sum would lose.
const TOLERANCE: f64 = 64.0;
/// Exact taps split exactly, so what is left is mostly their own rounding. An error of up to so many times that
/// is accepted too, since a direct sum of those taps would be no better.
const TAP_ROUNDINGS: f64 = 8.0;
/// The most of that rounding that is allowed for in the levels that mix the outputs, as a share of their sizes.
const MIXED_ROUNDING: f64 = 1e-11;
/// A refused middle of up to so many blocks is summed directly: in the first level, and in the slower ones.
const FEW: [usize; 2] = [64, 1024];
/// The most blocks that the directions are learned from. All are checked.
const EXAMPLES: usize = 48;
/// The directions beyond the modes that a split may spend on the rounding of the taps, if it must.
const SPARE: usize = 2;
/// A middle of fewer blocks is not worth its moments.
const FEWEST: usize = 2;

/// The frames in a block of every level but the first. Their frames are wide, so short edges pay.
const UPPER_BLOCK: usize = 4;

/// Measures the error of an output's taps themselves, summed over them. That takes time.
pub(super) type Rounding<'a> = &'a dyn Fn(usize) -> f64;

/// The taps of a filter: for each age from 0, a matrix from inputs to outputs, column by column.
pub(super) struct Taps {
    pub outputs: usize,
    pub inputs: usize,
    pub values: Vec<f64>,
}

impl Taps {
    fn length(&self) -> usize {
        self.values.len() / (self.outputs * self.inputs)
    }

    /// From a value of the input block to one of the output block that starts `distance` frames later.
    fn between(&self, distance: isize, row: usize, column: usize) -> f64 {
        let age = distance + (row / self.outputs) as isize - (column / self.inputs) as isize;
        let at =
            (age * self.inputs as isize + (column % self.inputs) as isize) * self.outputs as isize;
        usize::try_from(at)
            .ok()
            .and_then(|at| self.values.get(at + row % self.outputs))
            .copied()
            .unwrap_or(0.0)
    }
}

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
                    None if blocks.len() > FEW[usize::from(taps.inputs > 1)] => return None,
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
                .map(|split| split.into_middle(modes, rounding))
                .collect::<Option<_>>()?,
        })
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

/// For each of some blocks: its taps as `shapes * core * moments'`.
struct Split {
    blocks: Range<usize>,
    shapes: DMatrix<f64>,
    moments: DMatrix<f64>,
    cores: Taps,
    /// For each output: the sum of the sizes of its taps, in which the cores are counted.
    sizes: Vec<f64>,
}

impl Split {
    fn new(
        taps: &Taps,
        block: usize,
        blocks: Range<usize>,
        modes: usize,
        rounding: Rounding<'_>,
    ) -> Option<Self> {
        // The outputs of the first level differ by many orders, so each is judged by its own size.
        let mut sizes = vec![0.0; taps.outputs];
        taps.values
            .iter()
            .enumerate()
            .for_each(|(at, tap)| sizes[at % taps.outputs] += tap.abs());
        if taps.inputs > 1 {
            sizes = vec![sizes.iter().sum(); taps.outputs];
        }
        let size = |row: usize| sizes[row % taps.outputs];
        let scaled = |back: usize| {
            let entry = |i: usize, j: usize| {
                if size(i) > 0.0 {
                    taps.between((back * block) as isize, i, j) / size(i)
                } else {
                    0.0
                }
            };
            DMatrix::from_fn(block * taps.outputs, block * taps.inputs, entry)
        };
        // Modes that die quickly show only near the ends.
        let is_example = |back: &usize| {
            (back - blocks.start).min(blocks.end - 1 - back) < 4
                || back.is_multiple_of(blocks.len().div_ceil(EXAMPLES))
        };
        let examples = Vec::from_iter(blocks.clone().filter(is_example).map(scaled));
        let shapes = directions(side_by_side(&examples), modes + SPARE);
        let moments = directions(
            side_by_side(&Vec::from_iter(examples.iter().map(DMatrix::transpose))),
            modes + SPARE,
        );

        // With this gain no moment is larger than its largest input, so none overflows.
        let gain = (moments.nrows() as f64).sqrt().log2().ceil().exp2();
        let of_rank = |rank: usize| {
            let [mut shapes, moments] =
                [&shapes, &moments].map(|all| all.columns(0, rank.min(all.ncols())).into_owned());
            let (mut values, mut errors, turned) = (
                vec![0.0; shapes.ncols() * moments.ncols()],
                DVector::zeros(shapes.nrows()),
                moments.transpose(),
            );
            for whole in blocks.clone().map(scaled) {
                let core = shapes.tr_mul(&(&whole * &moments));
                errors += (&shapes * &core * &turned - whole).abs().column_sum();
                values.extend(core.iter().map(|entry| entry * gain));
            }
            shapes
                .row_iter_mut()
                .enumerate()
                .for_each(|(row, mut entries)| entries *= size(row));
            let cores = Taps {
                outputs: shapes.ncols(),
                inputs: moments.ncols(),
                values,
            };
            let is_exact = |(row, &error): (usize, &f64)| {
                error <= f64::EPSILON * TOLERANCE.max((taps.length() as f64).sqrt())
                    || error * size(row) <= TAP_ROUNDINGS * rounding(row % taps.outputs)
            };
            errors.iter().enumerate().all(is_exact).then(|| Self {
                blocks: blocks.clone(),
                shapes,
                moments: moments / gain,
                cores,
                sizes: sizes.clone(),
            })
        };
        let has_spares = shapes.ncols().max(moments.ncols()) > modes;
        of_rank(modes).or_else(|| has_spares.then(|| of_rank(modes + SPARE))?)
    }

    fn into_middle(self, modes: usize, rounding: Rounding<'_>) -> Option<Middle> {
        let shares = || {
            self.sizes
                .iter()
                .enumerate()
                .map(|(output, size)| rounding(output) / size)
        };
        let rounding = &|_| shares().fold(f64::EPSILON, f64::max).min(MIXED_ROUNDING);
        Some(Middle {
            moments: Panel::from_fn(self.moments.ncols(), self.moments.nrows(), |i, j| {
                self.moments[(j, i)]
            }),
            delay: self.blocks.start,
            level: Level::new(
                &self.cores,
                UPPER_BLOCK,
                std::slice::from_ref(&(1..self.cores.length())),
                modes,
                rounding,
            )?,
        })
    }
}

/// From 1 to `most` orthonormal columns that span those of `rest`, by Gram-Schmidt with pivoting.
fn directions(mut rest: DMatrix<f64>, most: usize) -> DMatrix<f64> {
    rest /= rest.amax().max(f64::MIN_POSITIVE);
    let (mut found, mut floor) = (Vec::<DVector<f64>>::new(), 0.0);
    while found.len() < most.min(rest.nrows()) {
        let (pivot, length) =
            DVector::from_iterator(rest.ncols(), rest.column_iter().map(|column| column.norm()))
                .argmax();
        if length <= floor {
            break;
        }
        let mut direction = rest.column(pivot) / length;
        for _ in 0..2 {
            found
                .iter()
                .for_each(|earlier| direction.axpy(-earlier.dot(&direction), earlier, 1.0));
            direction.normalize_mut();
        }
        rest.ger(-1.0, &direction, &rest.tr_mul(&direction), 1.0);
        floor = floor.max(NEGLIGIBLE * length);
        found.push(direction);
    }
    if found.is_empty() {
        DMatrix::zeros(rest.nrows(), 1)
    } else {
        DMatrix::from_columns(&found)
    }
}
