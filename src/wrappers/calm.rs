//! The key `calm`: a smoother that averages more wherever the signal rests.
//!
//! The same window runs with `Q` and with some shares of it. The difference between one level and the next is kept
//! where its local mean square exceeds what noise explains, and shrunk away elsewhere: James-Stein shrinkage in
//! blocks, on a decomposition with no decimation. Each row is so a convex mix of the levels.

use std::collections::VecDeque;

use crate::base::memory::doubles;
use crate::math::linalg::dot;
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

    /// The numbers that a level gives for a row: its state, its covariance and its residual.
    fn width(&self) -> usize {
        self.model.states() * (self.model.states() + 1) + 1
    }
}

fn scaled(model: &Model, share: f64) -> Settings {
    model.process_noise().map_or_else(Settings::new, |noise| {
        Settings::new().with_matrix("Q", &(noise * share))
    })
}

impl KindDesign for CalmDesign {
    fn boxed<T: Real>(&self) -> Box<dyn Stage<T>> {
        let (n, held) = (self.model.states(), self.widest() + BLOCK);
        let level = |(_, design): &(f64, Design)| Level {
            // Planning a cascade for each level would take longer than most records do.
            stage: design
                .fir()
                .map_or_else(|| design.stage(), |fir| Box::new(fir.direct_stage())),
            buffers: [n, n * n, 1].map(|width| vec![T::default(); BLOCK * width]),
            rows: Vec::with_capacity(held * self.width()),
            squares: VecDeque::with_capacity(held + self.widest() + 1),
            sum: 0,
        };
        let levels = Vec::from_iter(self.levels.iter().map(level));
        Box::new(CalmStage {
            ports: levels[0].stage.ports().clone(),
            levels,
            mix: vec![0.0; self.width()],
            taken: 0,
            written: 0,
            design: self.clone(),
        })
    }

    fn footprint(&self) -> u64 {
        let held = doubles([
            self.levels.len(),
            2 * (self.widest() + BLOCK),
            self.width() + 1,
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
    /// For the ports of [`OUTPUTS`].
    buffers: [Vec<T>; 3],
    /// Its rows up to the last that it has given. They hold all that have not been written.
    rows: Vec<f64>,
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
    mix: Vec<f64>,
    /// How many rows the levels have given, and how many have been written.
    taken: usize,
    written: usize,
}

/// The variance of `C x`.
fn seen_variance(model: &Model, covariance: &[f64]) -> f64 {
    let c = model.observation().as_slice();
    let lines = c.iter().zip(covariance.chunks_exact(c.len()));
    lines.map(|(weight, line)| weight * dot(c, line)).sum()
}

fn seen(model: &Model, state: &[f64]) -> f64 {
    dot(model.observation().as_slice(), state)
}

impl<T: Real> CalmStage<T> {
    /// Gives each level the inputs of a chunk, or flushes it, and keeps the rows that it gives. Returns how many.
    fn advance(&mut self, chunk: &mut Chunk<'_, T>, is_tail: bool) -> Result<usize> {
        let (model, mut count) = (&self.design.model, 0);
        let n = model.states();
        for (at, Level { stage, buffers, .. }) in self.levels.iter_mut().enumerate() {
            let inputs = chunk.inputs_only();
            let part = if at == 0 {
                chunk
                    .outlet(&self.ports, None, BLOCK)
                    .with_inputs_of(&inputs)
            } else {
                inputs
            };
            let part = OUTPUTS
                .into_iter()
                .zip(buffers)
                .fold(part, |part, (port, buffer)| part.with_output(port, buffer));
            count = if is_tail {
                stage.flush(part)
            } else {
                stage.process(part)
            }?;
        }
        let (width, waiting) = (self.mix.len(), self.taken - self.written);
        for level in &mut self.levels {
            level.keep(waiting, count, n);
        }
        for at in 1..self.levels.len() {
            let (earlier, later) = self.levels.split_at_mut(at);
            let (Level { rows, squares, .. }, next) = (&mut earlier[at - 1], &later[0].rows);
            let [own, next] =
                [&*rows, next].map(|rows| rows[rows.len() - count * width..].chunks_exact(width));
            for (own, next) in own.zip(next) {
                for ((difference, own), next) in self.mix.iter_mut().zip(own).zip(next) {
                    *difference = own - next;
                }
                let (x, p) = self.mix.split_at(n);
                let square = seen(model, x).powi(2) / seen_variance(model, p).abs();
                squares.push_back((square / UNIT).min(1e15) as u64);
            }
        }
        self.taken += count;
        Ok(count)
    }

    /// Mixes the next row, and writes it as row `at` of a chunk.
    fn write(&mut self, outputs: &mut [Option<&mut [T]>; 6], at: usize) {
        let (model, row, mut kept) = (&self.design.model, self.written, 0.0_f64);
        self.mix.fill(0.0);
        for (level, reach) in self
            .levels
            .iter_mut()
            .zip(self.design.reaches.iter().copied().map(Some).chain([None]))
        {
            let share = reach
                .map_or(1.0, |reach| 1.0 - NOISE / level.mean_square(row, reach))
                .max(kept);
            let weight = share - std::mem::replace(&mut kept, share);
            if weight > 0.0 {
                let start = level.rows.len() - (self.taken - row) * self.mix.len();
                for (sum, value) in self.mix.iter_mut().zip(&level.rows[start..]) {
                    *sum += weight * value;
                }
            }
        }
        let (n, [state, covariance, residual, fitted, sd, fitted_sd]) = (model.states(), outputs);
        let (x, (p, r)) = (&self.mix[..n], self.mix[n..].split_at(n * n));
        put(state, at, x.iter().copied());
        put(covariance, at, p.iter().copied());
        put(residual, at, [r[0]]);
        put(fitted, at, [seen(model, x)]);
        put(sd, at, (0..n).map(|i| p[i * n + i].sqrt()));
        put(fitted_sd, at, [seen_variance(model, p).sqrt()]);
        self.written += 1;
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

impl<T: Real> Level<T> {
    /// Keeps the rows that are `waiting`, and so many more from its buffers, of `n` states.
    fn keep(&mut self, waiting: usize, count: usize, n: usize) {
        let (width, mut first) = (n * (n + 1) + 1, 0);
        // Moving them for each short chunk would take long.
        if self.rows.len() + count * width > self.rows.capacity() {
            self.rows.drain(..self.rows.len() - waiting * width);
        }
        let start = self.rows.len();
        self.rows.resize(start + count * width, 0.0);
        for (buffer, size) in self.buffers.iter().zip([n, n * n, 1]) {
            for (row, frame) in self.rows[start..]
                .chunks_exact_mut(width)
                .zip(buffer.chunks_exact(size))
            {
                for (slot, value) in row[first..].iter_mut().zip(frame) {
                    *slot = value.to_f64();
                }
            }
            first += size;
        }
    }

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
            while self.written + self.design.widest() < self.taken {
                self.write(&mut outputs, self.written - first);
            }
        }
        Ok(self.written - first)
    }

    fn flush(&mut self, mut chunk: Chunk<'_, T>) -> Result<usize> {
        let (room, first) = (chunk.room(&self.ports)?, self.written);
        let mut outputs = Self::outputs(&mut chunk);
        while self.written - first < room {
            let is_short = self.written + self.design.widest() >= self.taken;
            if !is_short || (self.advance(&mut chunk, true)? == 0 && self.written < self.taken) {
                self.write(&mut outputs, self.written - first);
            } else if self.written == self.taken {
                break;
            }
        }
        Ok(self.written - first)
    }

    fn reset(&mut self) {
        for level in &mut self.levels {
            level.stage.reset();
            level.rows.clear();
            level.squares.clear();
            level.sum = 0;
        }
        (self.taken, self.written) = (0, 0);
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
