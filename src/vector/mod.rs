//! All vector code. The instruction set is chosen at run time, so no build flag is needed.

mod bank;

use pulp::{Arch, Simd};

pub(crate) use bank::{Bank, OVERRUN};

/// The instruction set that the kernels use on this processor: `AVX-512`, `AVX2`, `NEON` or
/// `scalar`.
pub fn instruction_set() -> &'static str {
    match Arch::new() {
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

            fn finite_run(values: &[Self]) -> usize {
                const BLOCK: usize = 64;
                let (blocks, _) = values.as_chunks::<BLOCK>();
                // With no early exit inside a block, the compiler vectorises the test.
                let clean = Arch::new().dispatch(|| {
                    let is_finite = |all: bool, x: &Self| all & x.is_finite();
                    (blocks.iter().take_while(|b| b.iter().fold(true, is_finite))).count()
                });
                let rest = values[clean * BLOCK..].iter();
                clean * BLOCK + rest.take_while(|x| x.is_finite()).count()
            }
        }
    };
}

lane!(f32, f32s, splat_f32s, mul_add_e_f32s);
lane!(f64, f64s, splat_f64s, mul_add_e_f64s);
