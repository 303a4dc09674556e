//! All vector code. The instruction set is chosen at run time, so no build flag is needed.

mod bank;
mod panel;
mod peak;
mod quad;
mod real;
mod recursion;
mod short;
mod slices;
mod square;

use std::sync::LazyLock;

use pulp::{Arch, Simd, WithSimd};

pub(crate) use bank::{Bank, OVERRUN};
pub(crate) use panel::{Factor, PADDING, Panel};
pub use peak::multiply_add_burst;
pub(crate) use quad::{QUAD, Quad, Quads, each_lane, quad_size, splat, with_quads};
pub use real::Real;
pub(crate) use recursion::Recursion;
pub(crate) use short::{Short, Shorts, each};
pub(crate) use slices::{add_scaled, copy_finite, dot};
pub(crate) use square::{add_outer, combine};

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

/// Runs a closure that is marked `#[inline(always)]`, compiled for that instruction set. So is what
/// it inlines, which a `for` loop makes sure of and `for_each` does not.
///
/// The bound matters: a closure that may be called twice reaches `dispatch` through a shim that is
/// not inlined.
#[inline(always)]
pub(crate) fn vectorised<R>(work: impl FnOnce() -> R) -> R {
    arch().dispatch(work)
}

/// `a * b + c`, in one step where the instruction set has that.
#[inline(always)]
pub(crate) fn fused<S: Simd>(a: f64, b: f64, c: f64) -> f64 {
    if S::F64_LANES > 1 {
        a.mul_add(b, c)
    } else {
        a * b + c
    }
}

/// Rounds a tap, and drops it if it is subnormal, which some processors multiply very slowly.
fn normal<T: Real>(tap: f64) -> T {
    let is_normal = match size_of::<T>() {
        4 => !(tap as f32).is_subnormal(),
        _ => !tap.is_subnormal(),
    };
    T::from_f64(if is_normal { tap } else { 0.0 })
}

/// The size of a vector in the instruction set that is in use.
fn vector_bytes() -> usize {
    struct Size;

    impl WithSimd for Size {
        type Output = usize;

        fn with_simd<S: Simd>(self, _: S) -> usize {
            size_of::<S::f64s>()
        }
    }

    arch().dispatch(Size)
}

pub(crate) fn paths_of_this_machine() -> Vec<Arch> {
    let mut all = vec![Arch::Scalar, Arch::new()];
    #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
    all.extend(pulp::x86::V3::try_new().map(Arch::V3));
    all.dedup_by_key(|arch| std::mem::discriminant(arch));
    all
}

/// Calls a function whose constant parameter is a small size, or 0 for any other.
macro_rules! sized {
    ($size:expr, $function:ident $(::<$other:ty>)? ($($argument:expr),*)) => {
        match $size {
            1 => $function::<1 $(, $other)?>($($argument),*),
            2 => $function::<2 $(, $other)?>($($argument),*),
            3 => $function::<3 $(, $other)?>($($argument),*),
            4 => $function::<4 $(, $other)?>($($argument),*),
            5 => $function::<5 $(, $other)?>($($argument),*),
            6 => $function::<6 $(, $other)?>($($argument),*),
            _ => $function::<0 $(, $other)?>($($argument),*),
        }
    };
}

pub(crate) use sized;

/// A loop to `n`, written out if that is the constant `N`. The compiler leaves nested ones as they are.
#[inline(always)]
pub(crate) fn unrolled<const N: usize>(n: usize, mut body: impl FnMut(usize)) {
    macro_rules! each {
        ($($index:literal)*) => { $(if const { N > $index } { body($index) })* };
    }
    // With `const`, the copies of the body that cannot run are never compiled.
    if const { matches!(N, 1..=6) } {
        each!(0 1 2 3 4 5);
    } else {
        for index in 0..n {
            body(index)
        }
    }
}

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
    type Vector<S: Simd>: bytemuck::Pod;

    fn splat<S: Simd>(self, simd: S) -> Self::Vector<S>;

    /// `a * b + c`
    fn multiply_add<S: Simd>(
        simd: S,
        a: Self::Vector<S>,
        b: Self::Vector<S>,
        c: Self::Vector<S>,
    ) -> Self::Vector<S>;

    /// Runs the kernel. It is not generic, so it is compiled once, with this crate's settings.
    fn convolve(job: bank::Job<'_, Self>);

    /// How many values come before the first that is NaN or infinite.
    fn finite_run(values: &[Self]) -> usize;

    /// Rounds each value to this precision.
    fn narrow(values: &[f64], into: &mut [Self]);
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
                vectorised(
                    #[inline(always)]
                    || {
                        for (slot, &x) in into.iter_mut().zip(values) {
                            *slot = x as Self;
                        }
                    },
                );
            }

            fn finite_run(values: &[Self]) -> usize {
                const BLOCK: usize = 64;
                let (blocks, _) = values.as_chunks::<BLOCK>();
                // With no early exit inside a block, the compiler vectorises the test.
                let clean = vectorised(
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
