//! One level of a cascade at work: its recent inputs, and the levels below it.

use smallvec::SmallVec;

use super::plan::{Level, Middle};
use crate::Real;
use crate::math::vector::{Factor, OVERRUN};

#[derive(Clone, Debug)]
pub(super) struct Line<T> {
    frames: Vec<T>,
    /// The frame at which the block in hand starts, and how many frames have come from there on.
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
    line: Line<T>,
    /// Its last outputs. The frame `first` is for the block in hand, and the next for those that follow it.
    weights: Vec<T>,
    first: usize,
}

impl<T: Real> Line<T> {
    /// For calls of up to `piece` frames.
    pub fn new(level: &Level<T>, piece: usize) -> Self {
        let (keep, blocks) = (level.reach + level.block, piece / level.block + 2);
        let below = |Middle { level, .. }: &Middle<T>| Below {
            line: Line::new(level, blocks),
            weights: vec![T::default(); (blocks + 2 * level.block) * level.width + OVERRUN],
            first: 0,
        };
        Self {
            frames: vec![T::default(); 2 * (keep + blocks * level.block) * level.inputs + OVERRUN],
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

    /// Writes the outputs of the next frames, whose finite values `fill` gives. A block of them must be whole vectors.
    ///
    /// A block that is not whole is computed again as it fills. The frames still to come, like all
    /// others outside a row's window, meet only taps that are exactly zero.
    pub fn run(&mut self, level: &Level<T>, outputs: &mut [T], fill: impl FnOnce(&mut [T])) {
        let (size, skipped) = (level.block * level.width, self.pending * level.width);
        let count = outputs.len() / level.width;
        fill(&mut self.vacancy(level)[..count * level.inputs]);
        self.take(level, count);

        let (head, rest) = outputs.split_at_mut(((size - skipped) % size).min(outputs.len()));
        let (body, tail) = rest.split_at_mut(rest.len() / size * size);
        self.write(level, usize::from(skipped > 0), body.len() / size, body);
        for (block, from, outputs) in [(0, skipped, head), (self.pending / level.block, 0, tail)] {
            if !outputs.is_empty() {
                let mut part = std::mem::take(&mut self.part);
                self.write(level, block, 1, &mut part);
                outputs.copy_from_slice(&part[from..][..outputs.len()]);
                self.part = part;
            }
        }
        self.pass_whole_blocks(level);
    }

    /// Where the next frames go.
    fn vacancy(&mut self, level: &Level<T>) -> &mut [T] {
        let inputs = level.inputs;
        if (self.start + self.piece) * inputs + OVERRUN > self.frames.len() {
            self.frames.copy_within(
                (self.start - self.keep) * inputs..(self.start + self.pending) * inputs,
                0,
            );
            self.start = self.keep;
        }
        &mut self.frames[(self.start + self.pending) * inputs..]
    }

    /// Takes so many frames from there, and hands the blocks that they complete to the levels below.
    fn take(&mut self, level: &Level<T>, count: usize) {
        self.pending += count;
        let whole = self.pending / level.block;
        for (below, middle) in (self.middles.iter_mut().zip(&level.middles)).filter(|_| whole > 0) {
            let newest = self.start - (middle.delay - 1) * level.block;
            let inputs = blocks(&self.frames, level, newest, level.block);
            below.weigh(middle, inputs, whole);
        }
    }

    fn pass_whole_blocks(&mut self, level: &Level<T>) {
        let whole = self.pending / level.block;
        (self.start, self.pending) = (self.start + whole * level.block, self.pending % level.block);
        for below in &mut self.middles {
            below.first += whole;
        }
    }

    /// The outputs of `count` blocks, which start so many after the one in hand.
    fn write(&self, level: &Level<T>, first: usize, count: usize, outputs: &mut [T]) {
        if count == 0 {
            return;
        }
        let oldest = self.start + first * level.block - level.reach;
        let mut factors = SmallVec::<[_; 5]>::new();
        for (index, edge) in level.edges.iter().enumerate() {
            factors.push(blocks(&self.frames, level, oldest + edge.start, edge.len()));
            if let Some((below, middle)) = self.middles.get(index).zip(level.middles.get(index)) {
                let shapes = middle.level.width;
                factors.push(Factor {
                    values: &below.weights[(below.first + first) * shapes..],
                    stride: shapes,
                    columns: shapes,
                });
            }
        }
        level.outputs.multiply_packed(&factors, count, outputs);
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
    /// Takes so many more blocks, and works out the weights of those and of the next. A block's own
    /// moments have no share in its weights.
    fn weigh(&mut self, middle: &Middle<T>, inputs: Factor<'_, T>, count: usize) {
        let (line, level) = (&mut self.line, &middle.level);
        self.first = line.pending;
        let moments = line.vacancy(level);
        middle.moments.multiply_packed(&[inputs], count, moments);
        line.take(level, count);
        line.write(level, 0, line.pending / level.block + 1, &mut self.weights);
        line.pass_whole_blocks(level);
    }
}
