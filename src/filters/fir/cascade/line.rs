//! One level of a cascade at work: its recent inputs, and the levels below it.

use smallvec::SmallVec;

use super::plan::{Level, Middle};
use crate::Real;
use crate::math::vector::{Factor, sized};

#[derive(Clone, Debug)]
pub(super) struct Line<T> {
    frames: Vec<T>,
    /// The frame at which the block in hand starts, and how many of its frames have come.
    start: usize,
    pending: usize,
    /// How many frames before that are kept.
    keep: usize,
    piece: usize,
    /// The outputs of a block of which only some are wanted.
    part: Vec<T>,
    middles: Vec<Below<T>>,
}

#[derive(Clone, Debug)]
struct Below<T> {
    line: Line<f64>,
    moments: Vec<T>,
    /// For the block in hand, and then those that follow it.
    weights: Vec<T>,
    /// The new ones, before they are rounded.
    exact: Vec<f64>,
}

impl<T: Real> Line<T> {
    /// For calls of up to `piece` frames.
    pub fn new(level: &Level<T>, piece: usize) -> Self {
        let (keep, blocks) = (level.reach + level.block, piece / level.block + 2);
        let below = |middle: &Middle<T>| Below {
            line: Line::new(&middle.level, blocks),
            moments: vec![T::default(); blocks * middle.moments.height()],
            weights: vec![T::default(); (blocks + 1) * middle.shapes],
            exact: vec![0.0; blocks * middle.shapes],
        };
        Self {
            frames: vec![T::default(); (2 * keep + 2 * blocks * level.block) * level.inputs],
            start: keep,
            pending: 0,
            keep,
            piece: blocks * level.block,
            part: vec![T::default(); level.outputs.height()],
            middles: level.middles.iter().map(below).collect(),
        }
    }

    /// The next frame has this number. What it holds is then stale, and finite.
    pub fn seek(&mut self, level: &Level<T>, position: u64) {
        self.pending = (position % level.block as u64) as usize;
        for (below, middle) in self.middles.iter_mut().zip(&level.middles) {
            below
                .line
                .seek(&middle.level, position / level.block as u64);
        }
    }

    /// Writes the outputs of the next frames, whose finite values `fill` gives.
    ///
    /// A block that is not whole is computed again as it fills. The frames still to come, like all
    /// others outside a row's window, meet only taps that are exactly zero.
    pub fn run(&mut self, level: &Level<T>, outputs: &mut [T], fill: impl FnOnce(&mut [T])) {
        let inputs = level.inputs;
        if (self.start + self.piece) * inputs > self.frames.len() {
            self.frames.copy_within(
                (self.start - self.keep) * inputs..(self.start + self.pending) * inputs,
                0,
            );
            self.start = self.keep;
        }
        let end = self.pending + outputs.len() / level.width;
        fill(&mut self.frames[(self.start + self.pending) * inputs..(self.start + end) * inputs]);
        self.step(level, end, outputs);
    }

    fn step(&mut self, level: &Level<T>, end: usize, outputs: &mut [T]) {
        let (whole, size) = (end / level.block, level.block * level.width);
        for (below, middle) in self
            .middles
            .iter_mut()
            .zip(&level.middles)
            .filter(|_| whole > 0)
        {
            let newest = self.start - (middle.delay - 1) * level.block;
            below.weigh(
                middle,
                blocks(&self.frames, level, newest, level.block),
                whole,
            );
        }

        let skipped = self.pending * level.width;
        let (head, rest) = outputs.split_at_mut(((size - skipped) % size).min(outputs.len()));
        let (body, tail) = rest.split_at_mut(rest.len() / size * size);
        self.write(level, usize::from(skipped > 0), body);
        for (block, from, outputs) in [(0, skipped, head), (whole, 0, tail)] {
            if !outputs.is_empty() {
                let mut part = std::mem::take(&mut self.part);
                self.write(level, block, &mut part);
                outputs.copy_from_slice(&part[from..][..outputs.len()]);
                self.part = part;
            }
        }

        for (below, middle) in self.middles.iter_mut().zip(&level.middles) {
            below
                .weights
                .copy_within(whole * middle.shapes..(whole + 1) * middle.shapes, 0);
        }
        (self.start, self.pending) = (self.start + whole * level.block, end % level.block);
    }

    /// The outputs of whole blocks, which start so many blocks after the one in hand.
    fn write(&self, level: &Level<T>, first: usize, outputs: &mut [T]) {
        if outputs.is_empty() {
            return;
        }
        let oldest = self.start + first * level.block - level.reach;
        let mut factors = SmallVec::<[_; 5]>::new();
        for (index, edge) in level.edges.iter().enumerate() {
            factors.push(blocks(&self.frames, level, oldest + edge.start, edge.len()));
            if let Some((below, middle)) = self.middles.get(index).zip(level.middles.get(index)) {
                factors.push(Factor {
                    values: &below.weights[first * middle.shapes..],
                    stride: middle.shapes,
                    columns: middle.shapes,
                });
            }
        }
        level.outputs.multiply(&factors, outputs);
    }
}

/// For each block: `count` frames, which for the first start at `first`.
fn blocks<'a, T>(frames: &'a [T], level: &Level<T>, first: usize, count: usize) -> Factor<'a, T> {
    Factor {
        values: &frames[first * level.inputs..],
        stride: level.block * level.inputs,
        columns: count * level.inputs,
    }
}

impl<T: Real> Below<T> {
    /// Takes so many more blocks, and works out the weights of the block that follows each.
    fn weigh(&mut self, middle: &Middle<T>, inputs: Factor<'_, T>, count: usize) {
        let (height, width) = (middle.moments.height(), middle.level.inputs);
        let (moments, exact) = (
            &mut self.moments[..count * height],
            &mut self.exact[..count * middle.shapes],
        );
        middle.moments.multiply(&[inputs], moments);
        self.line.run(&middle.level, exact, |frames| {
            sized!(width, unpad::<T>(moments, height, frames, width))
        });
        T::narrow(exact, &mut self.weights[middle.shapes..]);
    }
}

/// Takes the first `width` of every `height` moments. `N` is `width`, or 0.
fn unpad<const N: usize, T: Real>(moments: &[T], height: usize, frames: &mut [f64], width: usize) {
    let width = if N > 0 { N } else { width };
    for (frame, moments) in frames
        .chunks_exact_mut(width)
        .zip(moments.chunks_exact(height))
    {
        for (slot, moment) in frame.iter_mut().zip(&moments[..width]) {
            *slot = moment.to_f64();
        }
    }
}
