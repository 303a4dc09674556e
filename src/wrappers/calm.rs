//! The key `calm`: a smoother that averages more wherever the signal rests.
//!
//! The same window runs with `Q` and with some shares of it. The difference between one level and the next is kept
//! where its local mean square exceeds what noise explains, and shrunk away elsewhere: James-Stein shrinkage in
//! blocks, on a decomposition with no decimation. Each row is so a convex mix of the levels.

use std::collections::VecDeque;
use std::ops::Range;

use crate::base::memory::doubles;
use crate::math::vector::sized;
use crate::stage::{KindDesign, put};
use crate::{Chunk, Design, Error, Model, Port, Ports, Real, Result, Settings, Stage};

/// A difference is shrunk away below this multiple of the difference of the two levels' variances.
const NOISE: f64 = 1.5;
/// The most rows each way in a local mean, and the most levels.
const WIDEST: usize = 256;
const MOST_LEVELS: usize = 8;
const BLOCK: usize = 1024;
/// Squares are summed as whole numbers of this unit, so that one which leaves the sum leaves no trace.
const UNIT: f64 = 1.0 / 256.0;

#[derive(Clone, Debug)]
pub(crate) struct CalmDesign {
    model: Model,
    /// From the model's own `Q` down, each with its share of that.
    levels: Vec<(f64, Design)>,
    /// For each level but the last: how far each way its difference from the next is averaged.
    reaches: Vec<usize>,
}

impl CalmDesign {
    pub fn new(
        model: &Model,
        shares: &[f64],
        design: impl Fn(&Model) -> Result<Design>,
    ) -> Result<Self> {
        let shares = [&[1.0], shares].concat();
        if shares.len() > MOST_LEVELS
            || !shares
                .windows(2)
                .all(|pair| pair[1] > 0.0 && pair[1] < pair[0])
        {
            let problem = format!(
                "must be fewer than {MOST_LEVELS} falling shares of Q between 0 and 1, such as [0.01,1e-4]"
            );
            return Err(Error::setting("calm", problem));
        } else if model.channels() > 1 {
            return Err(Error::setting("calm", "needs a model of one channel"));
        }
        model.check_constant("calm")?;
        let noise = model.noise("calm")?.1[0];
        let level = |&share: &f64| Ok((share, design(&model.retuned(&scaled(model, share))?)?));
        let levels = shares.iter().map(level).collect::<Result<Vec<_>>>()?;
        // A level averages about as many samples as its variance is below that of one.
        let reach = |(_, design): &(f64, Design)| {
            let variance = design
                .fir()
                .and_then(|fir| fir.covariance())
                .map(|p| (model.observation() * p).dot(model.observation()));
            variance.map_or(WIDEST, |variance| {
                ((noise / variance) as usize).clamp(4, WIDEST)
            })
        };
        Ok(Self {
            model: model.clone(),
            reaches: levels[1..].iter().map(reach).collect(),
            levels,
        })
    }

    /// The design with the model's own `Q`.
    pub fn first(&self) -> &Design {
        &self.levels[0].1
    }

    fn widest(&self) -> usize {
        self.reaches.iter().copied().max().unwrap_or(0)
    }

    /// The most rows that a level keeps. With twice those that may wait, a short chunk seldom has to move them.
    fn room(&self) -> usize {
        2 * self.widest() + BLOCK
    }

    /// The widths of the [`OUTPUTS`].
    fn widths(&self) -> [usize; 3] {
        [self.model.states(), self.model.states().pow(2), 1]
    }
}

fn scaled(model: &Model, share: f64) -> Settings {
    model.process_noise().map_or_else(Settings::new, |noise| {
        Settings::new().with_matrix("Q", &(noise * share))
    })
}

impl KindDesign for CalmDesign {
    fn boxed<T: Real>(&self) -> Box<dyn Stage<T>> {
        let level = |(_, design): &(f64, Design)| Level {
            // Planning a cascade for each level would take longer than most records do.
            stage: design
                .fir()
                .map_or_else(|| design.stage(), |fir| Box::new(fir.direct_stage())),
            frames: (self.widths()).map(|width| vec![T::default(); self.room() * width]),
            squares: VecDeque::with_capacity(self.room() + 1),
            sum: 0,
        };
        let levels = Vec::from_iter(self.levels.iter().map(level));
        Box::new(CalmStage {
            ports: levels[0].stage.ports().clone(),
            levels,
            mix: self.widths().map(|width| vec![0.0; BLOCK * width]),
            shares: vec![0.0; BLOCK],
            weights: vec![0.0; BLOCK],
            first: 0,
            taken: 0,
            written: 0,
            design: self.clone(),
        })
    }

    fn footprint(&self) -> u64 {
        let held = doubles([
            self.levels.len() + 1,
            self.room(),
            self.widths().iter().sum::<usize>() + 2,
        ]);
        self.levels
            .iter()
            .map(|(_, design)| design.footprint())
            .sum::<u64>()
            + held
    }
}

struct Level<T> {
    stage: Box<dyn Stage<T>>,
    /// What it has given on the ports of [`OUTPUTS`].
    frames: [Vec<T>; 3],
    /// Its squared differences from the next level, against their noise, from one reach before the last row that was
    /// written, and their sum as far as one reach after it.
    squares: VecDeque<u64>,
    sum: u64,
}

const OUTPUTS: [&str; 3] = [Port::OUTPUT, Port::COVARIANCE, Port::RESIDUAL];

struct CalmStage<T> {
    design: CalmDesign,
    ports: Ports,
    levels: Vec<Level<T>>,
    /// For a block of rows: their mixed frames, the shares of the levels so far, and the weights of one level.
    mix: [Vec<f64>; 3],
    shares: Vec<f64>,
    weights: Vec<f64>,
    /// The first row that the levels keep, how many they have given, and how many have been written.
    first: usize,
    taken: usize,
    written: usize,
}

/// `C x`, from the entries of a state.
#[inline(always)]
fn seen(c: &[f64], state: impl Fn(usize) -> f64) -> f64 {
    (0..c.len()).map(|i| c[i] * state(i)).sum()
}

/// The variance of that, from the entries of a covariance.
#[inline(always)]
fn seen_variance(c: &[f64], covariance: impl Fn(usize) -> f64) -> f64 {
    seen(c, |i| seen(c, |j| covariance(i * c.len() + j)))
}

impl<T: Real> CalmStage<T> {
    /// Gives each level the inputs of a chunk, or flushes it, and keeps the rows that it gives. Returns how many.
    fn advance(&mut self, chunk: &mut Chunk<'_, T>, is_tail: bool) -> Result<usize> {
        self.make_room();
        let (widths, start, mut count) = (self.design.widths(), self.taken - self.first, 0);
        for (at, Level { stage, frames, .. }) in self.levels.iter_mut().enumerate() {
            let mut part = chunk.inputs_only();
            if at == 0 {
                part = chunk.outlet(&self.ports, None, BLOCK).with_inputs_of(&part);
            }
            for ((port, frames), width) in OUTPUTS.into_iter().zip(frames).zip(widths) {
                part = part.with_output(port, &mut frames[start * width..][..BLOCK * width]);
            }
            count = if is_tail {
                stage.flush(part)
            } else {
                stage.process(part)
            }?;
        }
        for at in 1..self.levels.len() {
            let (earlier, later) = self.levels.split_at_mut(at);
            let c = self.design.model.observation().as_slice();
            sized!(
                c.len(),
                compare::<T>(&mut earlier[at - 1], &later[0], c, start..start + count)
            );
        }
        self.taken += count;
        Ok(count)
    }

    /// Lets go of the rows that have been written, unless another block fits beside them.
    fn make_room(&mut self) {
        let (gone, held) = (self.written - self.first, self.taken - self.first);
        if held + BLOCK > self.design.room() {
            for level in &mut self.levels {
                for (frames, width) in level.frames.iter_mut().zip(self.design.widths()) {
                    frames.copy_within(gone * width..held * width, 0);
                }
            }
            self.first = self.written;
        }
    }

    /// Mixes the next `count` rows, on those of the [`OUTPUTS`] that are `wanted`.
    fn mix(&mut self, count: usize, wanted: [bool; 3]) {
        let (shares, weights) = (&mut self.shares[..count], &mut self.weights[..count]);
        let (widths, start) = (self.design.widths(), self.written - self.first);
        shares.fill(0.0);
        for (at, level) in self.levels.iter_mut().enumerate() {
            let reach = self.design.reaches.get(at);
            for ((kept, weight), row) in shares.iter_mut().zip(&mut *weights).zip(self.written..) {
                let share = reach
                    .map_or(1.0, |&reach| 1.0 - NOISE / level.mean_square(row, reach))
                    .max(*kept);
                *weight = share - std::mem::replace(kept, share);
            }
            for port in (0..OUTPUTS.len()).filter(|&port| wanted[port]) {
                let (width, sums) = (widths[port], &mut self.mix[port][..count * widths[port]]);
                let values = &level.frames[port][start * width..][..sums.len()];
                if at == 0 {
                    sums.fill(0.0);
                }
                for entry in 0..width {
                    // A level with no weight may be NaN.
                    for (row, &weight) in weights.iter().enumerate().filter(|(_, w)| **w > 0.0) {
                        sums[row * width + entry] += weight * values[row * width + entry].to_f64();
                    }
                }
            }
        }
    }

    /// Writes the next rows, up to a block of them, from row `at` of a chunk on.
    fn write(&mut self, outputs: &mut [Option<&mut [T]>; 6], at: usize, count: usize) {
        let [state, covariance, residual, fitted, sd, fitted_sd] = outputs;
        let wanted = [
            state.is_some() || fitted.is_some(),
            covariance.is_some() || sd.is_some() || fitted_sd.is_some(),
            residual.is_some(),
        ];
        self.mix(count, wanted);
        let c = self.design.model.observation().as_slice();
        let (n, [x, p, r]) = (c.len(), &self.mix);
        for (output, mix, width) in [(state, x, n), (covariance, p, n * n), (residual, r, 1)] {
            if let Some(output) = output {
                T::narrow(mix, &mut output[at * width..][..count * width]);
            }
        }
        if fitted.is_some() || wanted[1] {
            let rows = x.chunks_exact(n).zip(p.chunks_exact(n * n));
            for (at, (x, p)) in (at..at + count).zip(rows) {
                put(fitted, at, [seen(c, |i| x[i])]);
                put(sd, at, (0..n).map(|i| p[i * n + i].sqrt()));
                put(fitted_sd, at, [seen_variance(c, |i| p[i]).sqrt()]);
            }
        }
        self.written += count;
    }

    /// How many rows have all those that their local means need, if the stream goes on.
    fn ready(&self) -> usize {
        (self.taken - self.written).saturating_sub(self.design.widest())
    }

    fn outputs<'a>(chunk: &mut Chunk<'a, T>) -> [Option<&'a mut [T]>; 6] {
        [
            Port::OUTPUT,
            Port::COVARIANCE,
            Port::RESIDUAL,
            Port::FITTED,
            Port::SD,
            Port::FITTED_SD,
        ]
        .map(|port| chunk.take_output(port))
    }
}

/// Notes how far some rows of a level are from those of the `next`, as `c` sees them. `N` is its length, or 0.
fn compare<const N: usize, T: Real>(
    level: &mut Level<T>,
    next: &Level<T>,
    c: &[f64],
    rows: Range<usize>,
) {
    let [own, next] = [&level.frames, &next.frames];
    let difference = |port: usize, at: usize| own[port][at].to_f64() - next[port][at].to_f64();
    level.squares.extend(rows.map(|row| {
        let (n, c) = if N > 0 { (N, &c[..N]) } else { (c.len(), c) };
        let square = seen(c, |i| difference(0, row * n + i)).powi(2)
            / seen_variance(c, |i| difference(1, row * n * n + i)).abs();
        (square / UNIT).min(1e15) as u64
    }));
}

impl<T: Real> Level<T> {
    /// Moves the local mean on to a row, and returns it.
    fn mean_square(&mut self, row: usize, reach: usize) -> f64 {
        if row > reach {
            self.sum -= self.squares.pop_front().unwrap_or(0);
        }
        let span = row.min(reach) + reach + 1;
        self.sum += match row {
            0 => self.squares.iter().take(span).sum(),
            _ => self.squares.get(span - 1).copied().unwrap_or(0),
        };
        self.sum as f64 * UNIT / span.min(self.squares.len()) as f64
    }
}

impl<T: Real> Stage<T> for CalmStage<T> {
    fn ports(&self) -> &Ports {
        &self.ports
    }

    fn delay(&self) -> Option<usize> {
        Some(self.levels[0].stage.delay()? + self.design.widest())
    }

    fn process(&mut self, mut chunk: Chunk<'_, T>) -> Result<usize> {
        let (count, first) = (chunk.rows(&self.ports)?, self.written);
        let mut outputs = Self::outputs(&mut chunk);
        for start in (0..count).step_by(BLOCK) {
            self.advance(
                &mut chunk.part(&self.ports, start..count.min(start + BLOCK), 0),
                false,
            )?;
            self.write(&mut outputs, self.written - first, self.ready());
        }
        Ok(self.written - first)
    }

    fn flush(&mut self, mut chunk: Chunk<'_, T>) -> Result<usize> {
        let (room, first) = (chunk.room(&self.ports)?, self.written);
        let mut outputs = Self::outputs(&mut chunk);
        while self.written - first < room {
            let count = match self.ready() {
                0 if self.advance(&mut chunk, true)? > 0 => continue,
                0 if self.written == self.taken => break,
                0 => self.taken - self.written,
                ready => ready,
            };
            let at = self.written - first;
            self.write(&mut outputs, at, count.min(room - at));
        }
        Ok(self.written - first)
    }

    fn reset(&mut self) {
        for level in &mut self.levels {
            level.stage.reset();
            level.squares.clear();
            level.sum = 0;
        }
        (self.first, self.taken, self.written) = (0, 0, 0);
    }

    fn retune(&mut self, settings: &Settings) -> Result<()> {
        let model = self.design.model.retuned(settings)?;
        for (level, (share, _)) in self.levels.iter_mut().zip(&self.design.levels) {
            level
                .stage
                .retune(&settings.clone().with_all(&scaled(&model, *share)))?;
        }
        self.design.model = model;
        Ok(())
    }
}
