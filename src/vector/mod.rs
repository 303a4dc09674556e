//! All vector code. The instruction set is chosen at run time, so no build flag is needed.

mod bank;
mod panel;
mod peak;
mod slices;

use std::sync::LazyLock;

use pulp::{Arch, Simd};

pub(crate) use bank::{Bank, OVERRUN};
pub(crate) use panel::{Factor, PADDING, Panel};
pub use peak::multiply_add_burst;
pub(crate) use slices::{Projection, RankOne, add_scaled, dot};

/// The best instruction set of this processor, unless the environment asks for a lesser one.
#[inline]
pub(crate) fn arch() -> Arch {
    static CHOSEN: LazyLock<Arch> = LazyLock::new(|| {
        let wanted = std::env::var("RECEDE_SIMD").unwrap_or_default();
        let named = paths_of_this_machine()
            .into_iter()
            .find(|&arch| name_of(arch).eq_ignore_ascii_case(&wanted));
        named.unwrap_or_else(Arch::new)
    });
    *CHOSEN
}

fn paths_of_this_machine() -> Vec<Arch> {
    let mut all = vec![Arch::Scalar, Arch::new()];
    #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
    all.extend(pulp::x86::V3::try_new().map(Arch::V3));
    all.dedup_by_key(|arch| std::mem::discriminant(arch));
    all
}

/// Calls a function whose constant parameter is a small size, or 0 for any other.
macro_rules! sized {
    ($size:expr, $function:ident $arguments:tt) => {
        match $size {
            1 => $function::<1> $arguments,
            2 => $function::<2> $arguments,
            3 => $function::<3> $arguments,
            4 => $function::<4> $arguments,
            5 => $function::<5> $arguments,
            6 => $function::<6> $arguments,
            _ => $function::<0> $arguments,
        }
    };
}

pub(crate) use sized;

/// The instruction set that the kernels use on this processor: `AVX-512`, `AVX2`, `NEON` or
/// `scalar`. It is the best, unless the environment variable `RECEDE_SIMD` names another that it has.
pub fn instruction_set() -> &'static str {
    name_of(arch())
}

fn name_of(arch: Arch) -> &'static str {
    match arch {
        #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
        Arch::V4(_) => "AVX-512",
        #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
        Arch::V3(_) => "AVX2",
        #[cfg(target_arch = "aarch64")]
        Arch::Neon(_) => "NEON",
        _ => "scalar",
    }
}

/// A number that vector registers hold. Being unnameable outside the crate, it seals `Real`.
pub trait Lane: bytemuck::Pod {
    #[doc(hidden)]
    type Vector<S: Simd>: bytemuck::Pod;

    #[doc(hidden)]
    fn splat<S: Simd>(self, simd: S) -> Self::Vector<S>;

    /// `a * b + c`
    #[doc(hidden)]
    fn multiply_add<S: Simd>(
        simd: S,
        a: Self::Vector<S>,
        b: Self::Vector<S>,
        c: Self::Vector<S>,
    ) -> Self::Vector<S>;

    /// Runs the kernel. It is not generic, so it is compiled once, with this crate's settings.
    #[doc(hidden)]
    fn convolve(job: bank::Job<'_, Self>);

    /// How many values come before the first that is NaN or infinite.
    #[doc(hidden)]
    fn finite_run(values: &[Self]) -> usize;

    /// Rounds each value to this precision.
    #[doc(hidden)]
    fn narrow(values: &[f64], into: &mut [Self]);

    /// Widens each value, and makes it 0 if it is missing.
    #[doc(hidden)]
    fn widen_finite(values: &[Self], into: &mut [f64]);
}

macro_rules! lane {
    ($number:ty, $vector:ident, $splat:ident, $multiply_add:ident) => {
        impl Lane for $number {
            type Vector<S: Simd> = S::$vector;

            #[inline(always)]
            fn splat<S: Simd>(self, simd: S) -> S::$vector {
                simd.$splat(self)
            }

            #[inline(always)]
            fn multiply_add<S: Simd>(
                simd: S,
                a: S::$vector,
                b: S::$vector,
                c: S::$vector,
            ) -> S::$vector {
                simd.$multiply_add(a, b, c)
            }

            fn convolve(job: bank::Job<'_, Self>) {
                job.arch().dispatch(job);
            }

            fn narrow(values: &[f64], into: &mut [Self]) {
                arch().dispatch(
                    #[inline(always)]
                    || {
                        into.iter_mut()
                            .zip(values)
                            .for_each(|(slot, &x)| *slot = x as Self)
                    },
                );
            }

            fn widen_finite(values: &[Self], into: &mut [f64]) {
                let widen = |x: Self| if x.is_finite() { f64::from(x) } else { 0.0 };
                arch().dispatch(
                    #[inline(always)]
                    || {
                        into.iter_mut()
                            .zip(values)
                            .for_each(|(slot, &x)| *slot = widen(x))
                    },
                );
            }

            fn finite_run(values: &[Self]) -> usize {
                const BLOCK: usize = 64;
                let (blocks, _) = values.as_chunks::<BLOCK>();
                // With no early exit inside a block, the compiler vectorises the test.
                let clean = arch().dispatch(
                    #[inline(always)]
                    || {
                        let is_finite = |all: bool, x: &Self| all & x.is_finite();
                        (blocks.iter().take_while(|b| b.iter().fold(true, is_finite))).count()
                    },
                );
                let rest = values[clean * BLOCK..].iter();
                clean * BLOCK + rest.take_while(|x| x.is_finite()).count()
            }
        }
    };
}

lane!(f32, f32s, splat_f32s, mul_add_e_f32s);
lane!(f64, f64s, splat_f64s, mul_add_e_f64s);
