//! One level of a cascade at work: its recent inputs, and the levels below it.

use smallvec::SmallVec;

use super::plan::Level;
use crate::vector::Factor;

#[derive(Clone, Debug)]
pub(super) struct Line {
    frames: Vec<f64>,
    /// The frame at which the block in hand starts, and how many of its frames have come.
    start: usize,
    pending: usize,
    /// How many frames before that are kept.
    keep: usize,
    piece: usize,
    outputs: Vec<f64>,
    middles: Vec<Below>,
}

#[derive(Clone, Debug)]
struct Below {
    line: Line,
    moments: Vec<f64>,
    /// For the block in hand, and then those that follow it.
    weights: Vec<f64>,
}

impl Line {
    /// For calls of up to `piece` frames.
    pub fn new(level: &Level, piece: usize) -> Self {
        let (keep, blocks) = (level.reach + level.block, piece / level.block + 2);
        let below = |middle: &super::plan::Middle| Below {
            line: Self::new(&middle.level, blocks),
            moments: vec![0.0; blocks * middle.moments.height()],
            weights: vec![0.0; (blocks + 1) * middle.shapes],
        };
        Self {
            frames: vec![0.0; (2 * keep + 2 * blocks * level.block) * level.inputs],
            start: keep,
            pending: 0,
            keep,
            piece: blocks * level.block,
            outputs: vec![0.0; blocks * level.outputs.height()],
            middles: level.middles.iter().map(below).collect(),
        }
    }

    /// The next frame has this number. What it holds is then stale, and finite.
    pub fn seek(&mut self, level: &Level, position: u64) {
        self.pending = (position % level.block as u64) as usize;
        for (below, middle) in self.middles.iter_mut().zip(&level.middles) {
            below
                .line
                .seek(&middle.level, position / level.block as u64);
        }
    }

    /// The outputs for the next `count` frames, whose finite values `fill` writes.
    ///
    /// A block that is not whole is computed again as it fills. The frames still to come, like all
    /// others outside a row's window, meet only taps that are exactly zero.
    pub fn run(&mut self, level: &Level, count: usize, fill: impl FnOnce(&mut [f64])) -> &[f64] {
        let (inputs, width) = (level.inputs, level.width);
        if (self.start + self.piece) * inputs > self.frames.len() {
            self.frames.copy_within(
                (self.start - self.keep) * inputs..(self.start + self.pending) * inputs,
                0,
            );
            self.start = self.keep;
        }
        let (first, end) = (self.pending, self.pending + count);
        fill(&mut self.frames[(self.start + first) * inputs..(self.start + end) * inputs]);
        self.step(level, end);
        &self.outputs[first * width..end * width]
    }

    fn step(&mut self, level: &Level, end: usize) {
        let (whole, stride) = (end / level.block, level.block * level.inputs);
        let from = |frame: usize, columns: usize| Factor {
            values: &self.frames[frame * level.inputs..],
            stride,
            columns,
        };
        for (below, middle) in self
            .middles
            .iter_mut()
            .zip(&level.middles)
            .filter(|_| whole > 0)
        {
            let (height, count) = (middle.moments.height(), middle.level.inputs);
            let newest = from(self.start - (middle.delay - 1) * level.block, stride);
            middle
                .moments
                .multiply(&[newest], &mut below.moments[..whole * height]);
            let weights = below.line.run(&middle.level, whole, |frames| {
                for index in 0..count {
                    let moments = below.moments.chunks_exact(height);
                    frames
                        .chunks_exact_mut(count)
                        .zip(moments)
                        .for_each(|(frame, moments)| frame[index] = moments[index]);
                }
            });
            below.weights[middle.shapes..][..weights.len()].copy_from_slice(weights);
        }
        let mut factors = SmallVec::<[_; 5]>::new();
        for (index, edge) in level.edges.iter().enumerate() {
            factors.push(from(
                self.start - level.reach + edge.start,
                edge.len() * level.inputs,
            ));
            if let Some((below, middle)) = self.middles.get(index).zip(level.middles.get(index)) {
                factors.push(Factor {
                    values: &below.weights,
                    stride: middle.shapes,
                    columns: middle.shapes,
                });
            }
        }
        level.outputs.multiply(
            &factors,
            &mut self.outputs[..end.div_ceil(level.block) * level.outputs.height()],
        );
        drop(factors);
        for (below, middle) in self.middles.iter_mut().zip(&level.middles) {
            below
                .weights
                .copy_within(whole * middle.shapes..(whole + 1) * middle.shapes, 0);
        }
        (self.start, self.pending) = (self.start + whole * level.block, end % level.block);
    }
}
