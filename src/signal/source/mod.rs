//! Sources: noise, plants and test signals.
//!
//! A source fills the outputs of each chunk, and goes on for ever unless it has a `count`. Its
//! `seed` alone fixes its samples, whatever the chunks or the threads.
//!
//! ```
//! use recede::source::Gaussian;
//! use recede::{Chunk, Port, Stage};
//!
//! let mut noise = Gaussian::new(4.0).seed(7).design()?.stage();
//! let mut samples = [0.0_f64; 1000];
//! noise.process(Chunk::empty().with_output(Port::OUTPUT, &mut samples))?;
//! let variance = samples.iter().map(|x| x * x).sum::<f64>() / 1000.0;
//! assert!((variance - 4.0).abs() < 0.5);
//! # Ok::<(), recede::Error>(())
//! ```

mod noise;
mod plant;
mod signals;

use std::fmt::Debug;

use nalgebra::DMatrix;
use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;
// Unlike rand's standard generator, this one never changes, so a seed keeps its meaning.
use rand_xoshiro::Xoshiro256PlusPlus as Generator;

pub use noise::{Autoregressive, ComplexGaussian, Gaussian, Impulsive, Uniform};
pub use plant::Plant;
pub use signals::{Chirp, Clock, Sequence, Tone, VanDerPol};

use crate::math::linalg::{add_scaled, root};
use crate::signal::plumbing::{Rowwise, rowwise};
use crate::{Design, Error, Port, Ports, Result};

/// What a source does for each row.
trait Process: Clone + Debug + Send + Sync + 'static {
    /// Whether it gives missing values on purpose.
    const HAS_GAPS: bool = false;

    fn start(&mut self, _chance: &mut Generator) {}

    /// `outputs` is the frame of `output`, and then that of `truth`.
    fn emit(&mut self, row: u64, controls: &[f64], chance: &mut Generator, outputs: &mut [f64]);
}

#[derive(Clone, Debug)]
struct Seeded<P> {
    process: P,
    seed: u64,
    count: Option<u64>,
    chance: Generator,
    row: u64,
}

impl<P: Process> Rowwise for Seeded<P> {
    fn step(&mut self, inputs: &[f64], outputs: &mut [f64]) {
        self.process
            .emit(self.row, inputs, &mut self.chance, outputs);
        self.row += 1;
    }

    fn reset(&mut self) {
        (self.chance, self.row) = (Generator::seed_from_u64(self.seed), 0);
        self.process.start(&mut self.chance);
    }

    fn count(&self) -> Option<u64> {
        self.count
    }

    fn must_be_finite(&self) -> bool {
        !P::HAS_GAPS
    }

    fn check(&self, row: u64, inputs: &[f64]) -> Result<()> {
        match inputs.iter().all(|input| input.is_finite()) {
            true => Ok(()),
            false => Err(Error::row(row, "a control input is missing")),
        }
    }
}

fn design(ports: Ports, process: impl Process, seed: u64, count: Option<u64>) -> Design {
    let chance = Generator::seed_from_u64(seed);
    rowwise(
        ports,
        Seeded {
            process,
            seed,
            count,
            chance,
            row: 0,
        },
    )
}

fn labelled(port: &'static str, labels: &[impl AsRef<str>]) -> Port {
    Port::optional(port, labels.len()).labelled(labels.iter().map(AsRef::as_ref))
}

/// The main output, whose values are `y`, or `y0`, `y1`, and so on.
fn output(width: usize) -> Port {
    let name = |channel: usize| {
        if width == 1 {
            "y".into()
        } else {
            format!("y{channel}")
        }
    };
    Port::optional(Port::OUTPUT, width).labelled((0..width).map(name))
}

fn normal(chance: &mut Generator) -> f64 {
    chance.sample(StandardNormal)
}

/// A Gaussian vector, as a root of its covariance.
#[derive(Clone, Debug)]
struct CovarianceRoot(DMatrix<f64>);

impl CovarianceRoot {
    fn new(key: &str, covariance: &DMatrix<f64>) -> Result<Self> {
        let is_symmetric = (covariance - covariance.transpose()).amax() <= 1e-9 * covariance.amax();
        let factor = root(covariance).filter(|_| is_symmetric);
        factor
            .map(Self)
            .ok_or_else(|| Error::setting(key, "is not symmetric and positive semidefinite"))
    }

    fn add_to(&self, values: &mut [f64], chance: &mut Generator) {
        for direction in self.0.as_slice().chunks_exact(self.0.nrows()) {
            add_scaled(values, normal(chance), direction);
        }
    }
}

/// Gives a source its `count`, and its `seed` if it is `random`, and lists it as a kind.
macro_rules! source_kind {
    (random $kind:ident, $name:literal, $keys:literal) => {
        impl $kind {
            crate::stage::setters! {
                /// The seed of its noise. The default is 0.
                seed: u64,
            }
        }
        source_kind!($kind, $name, $keys, Seed);
    };
    ($kind:ident, $($rest:tt)*) => {
        impl $kind {
            crate::stage::setters! {
                /// Ends it after so many rows.
                count: u64,
            }
        }
        crate::stage::kind_without_model!($kind, $($rest)*, Count);
    };
}

use source_kind;
