//! Finds the few shapes and moments through which whole blocks act, and checks that they are exact to rounding.

use std::ops::Range;

use nalgebra::{DMatrix, DVector};

use crate::math::linalg::{add_scaled, side_by_side};

/// A direction of the taps that is weaker than this share of the strongest is rounding.
const NEGLIGIBLE: f64 = 4.0 * f64::EPSILON;
/// The split is refused if the errors of an output's taps add up to more than so many roundings of
/// their sizes, and more than the root of their number, which is what a direct sum would lose.
const TOLERANCE: f64 = 64.0;
/// Exact taps split exactly, so what is left is mostly their own rounding. An error of up to so many times that
/// is accepted too, since a direct sum of those taps would be no better.
const TAP_ROUNDINGS: f64 = 8.0;
/// A last attempt allows so much more, since that rounding is measured on one sample.
const LAST_RESORT: f64 = 2.0;
/// The upper levels mix the outputs. This is the most that one may gain of the rounding of another, as a share of its size.
const MIXED_ROUNDING: f64 = 1e-11;
/// The most blocks that the directions are learned from. All are checked.
const EXAMPLES: usize = 48;
/// The directions beyond the modes that a split may spend on the rounding of the taps, if it must.
const SPARE: usize = 2;
/// The errors of the upper levels add up, and spares cost little there. So they are spent on any error above this.
const WORTH_SPARES: f64 = 24.0 * f64::EPSILON;

/// Measures the error of an output's taps themselves, summed over them. That takes time.
pub(super) type Rounding<'a> = &'a dyn Fn(usize) -> f64;

/// The taps of a filter: for each age from 0, a matrix from inputs to outputs, column by column.
pub(super) struct Taps {
    pub outputs: usize,
    pub inputs: usize,
    pub values: Vec<f64>,
    /// Whether they lead from moments to weights, which all share one unit.
    pub is_upper: bool,
}

impl Taps {
    pub fn length(&self) -> usize {
        self.values.len() / (self.outputs * self.inputs)
    }

    /// From a value of the input block to one of the output block that starts `distance` frames later.
    pub fn between(&self, distance: isize, row: usize, column: usize) -> f64 {
        let age = distance + (row / self.outputs) as isize - (column / self.inputs) as isize;
        let at =
            (age * self.inputs as isize + (column % self.inputs) as isize) * self.outputs as isize;
        usize::try_from(at)
            .ok()
            .and_then(|at| self.values.get(at + row % self.outputs))
            .copied()
            .unwrap_or(0.0)
    }

    /// All those between two blocks of so many frames, if the window of every row holds the whole input.
    fn between_blocks(&self, distance: usize, block: usize) -> DMatrix<f64> {
        let mut entries = Vec::with_capacity(block * block * self.outputs * self.inputs);
        for frame in 0..block {
            for input in 0..self.inputs {
                for age in distance - frame..distance - frame + block {
                    let first = (age * self.inputs + input) * self.outputs;
                    entries.extend(self.values[first..][..self.outputs].iter().copied());
                }
            }
        }
        DMatrix::from_vec(block * self.outputs, block * self.inputs, entries)
    }
}

/// For each of some blocks: its taps as `shapes * core * moments'`.
pub(super) struct Split {
    pub blocks: Range<usize>,
    pub shapes: DMatrix<f64>,
    pub moments: DMatrix<f64>,
    pub cores: Taps,
    /// For each output: the unit in which the cores count it.
    units: Vec<f64>,
    /// The most that an output's taps are off by, in its unit.
    error: f64,
    is_upper: bool,
}

/// The least and the most rounding of any output, each in its unit.
fn extremes(units: &[f64], rounding: Rounding<'_>) -> [f64; 2] {
    let seen = (0..units.len()).filter(|&output| units[output] > 0.0);
    seen.map(|output| (rounding(output) / units[output]).max(f64::EPSILON))
        .fold([f64::MAX, 0.0], |[least, most], share| {
            [least.min(share), most.max(share)]
        })
}

impl Split {
    /// Returns `None` if the taps of these `blocks` span more than so many `modes`.
    pub fn new(
        taps: &Taps,
        block: usize,
        blocks: Range<usize>,
        modes: usize,
        rounding: Rounding<'_>,
    ) -> Option<Self> {
        let attempt = |units: Vec<f64>, rounding: Rounding<'_>| {
            Self::in_units(units, taps, block, blocks.clone(), modes, rounding)
        };
        let mut sizes = vec![0.0; taps.outputs];
        for (at, tap) in taps.values.iter().enumerate() {
            sizes[at % taps.outputs] += tap.abs();
        }
        if taps.is_upper {
            return attempt(vec![sizes.iter().sum(); taps.outputs], rounding);
        }
        // The outputs of the first level differ by many orders, so each is judged by its own size.
        let slight = |output: usize| rounding(output).min(MIXED_ROUNDING * sizes[output]);
        attempt(sizes.clone(), &slight).or_else(|| {
            // The taps of a barely observable model carry much rounding. In these units each output has as much
            // as the cleanest, so none spoils another.
            let [least, _] = extremes(&sizes, rounding);
            let unit = |output: usize| sizes[output].max(rounding(output) / least);
            attempt((0..taps.outputs).map(unit).collect(), &|output| {
                LAST_RESORT * rounding(output)
            })
        })
    }

    fn in_units(
        units: Vec<f64>,
        taps: &Taps,
        block: usize,
        blocks: Range<usize>,
        modes: usize,
        rounding: Rounding<'_>,
    ) -> Option<Self> {
        let unit = |row: usize| units[row % taps.outputs];
        // Cores grow with the gain of their moments, and their rounding grows with them.
        let weight = |row: usize| match taps.is_upper {
            true => unit(row).min(1.0),
            false => unit(row),
        };
        let divisors = Vec::from_iter((0..block * taps.outputs).map(|row| match unit(row) {
            0.0 => f64::INFINITY,
            unit => unit,
        }));
        let scaled = |back: usize| {
            let mut whole = taps.between_blocks(back * block, block);
            for column in whole.as_mut_slice().chunks_exact_mut(divisors.len()) {
                (column.iter_mut().zip(&divisors)).for_each(|(tap, divisor)| *tap /= divisor);
            }
            whole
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
            // The weakest come first, so that the sums stay small for longest.
            let [mut shapes, moments] = [&shapes, &moments]
                .map(|all| all.select_columns(&Vec::from_iter((0..rank.min(all.ncols())).rev())));
            let (mut values, mut errors, turned) = (
                vec![0.0; shapes.ncols() * moments.ncols()],
                DVector::<f64>::zeros(shapes.nrows()),
                moments.transpose(),
            );
            for whole in blocks.clone().map(scaled) {
                let core = shapes.tr_mul(&(&whole * &moments));
                let excess = &shapes * &core * &turned - whole;
                for column in excess.as_slice().chunks_exact(errors.len()) {
                    let pairs = errors.as_mut_slice().iter_mut().zip(column);
                    pairs.for_each(|(error, excess)| *error += excess.abs());
                }
                values.extend(core.iter().map(|entry| entry * gain));
            }
            shapes
                .row_iter_mut()
                .enumerate()
                .for_each(|(row, mut entries)| entries *= unit(row));
            let cores = Taps {
                outputs: shapes.ncols(),
                inputs: moments.ncols(),
                values,
                is_upper: true,
            };
            let is_exact = |(row, &error): (usize, &f64)| {
                error <= f64::EPSILON * TOLERANCE.max((taps.length() as f64).sqrt())
                    || error * weight(row) <= TAP_ROUNDINGS * rounding(row % taps.outputs)
            };
            errors.iter().enumerate().all(is_exact).then(|| Self {
                blocks: blocks.clone(),
                shapes,
                moments: moments / gain,
                cores,
                units: units.clone(),
                error: errors.amax(),
                is_upper: taps.is_upper,
            })
        };
        let has_spares = shapes.ncols().max(moments.ncols()) > modes;
        let spared = || has_spares.then(|| of_rank(modes + SPARE))?;
        match of_rank(modes) {
            Some(split) if taps.is_upper && split.error > WORTH_SPARES => spared().or(Some(split)),
            split => split.or_else(spared),
        }
    }

    /// How much of the `rounding` of the taps is in the cores.
    pub fn rounding_of_cores(&self, rounding: Rounding<'_>) -> f64 {
        if self.is_upper {
            return rounding(0) / self.units[0].min(1.0);
        }
        let [least, most] = extremes(&self.units, rounding);
        most.min(least.max(MIXED_ROUNDING))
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
        let shares = rest.tr_mul(&direction);
        let columns = rest.as_mut_slice().chunks_exact_mut(direction.len());
        for (column, share) in columns.zip(shares.as_slice()) {
            add_scaled(column, -share, direction.as_slice());
        }
        floor = floor.max(NEGLIGIBLE * length);
        found.push(direction);
    }
    if found.is_empty() {
        DMatrix::zeros(rest.nrows(), 1)
    } else {
        DMatrix::from_columns(&found)
    }
}
