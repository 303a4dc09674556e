//! Four numbers that go through the same arithmetic, one in each lane of a vector.
//!
//! No lane affects another, so a result does not depend on what the other lanes hold.

use pulp::{Arch, Simd, WithSimd};

pub(crate) const QUAD: usize = 4;

pub(crate) type Quad = [f64; QUAD];

/// A value for each lane. Unlike `std::array::from_fn`, it is sure to be inlined.
#[inline(always)]
pub(crate) fn each_lane<T>(mut value: impl FnMut(usize) -> T) -> [T; QUAD] {
    [value(0), value(1), value(2), value(3)]
}

/// The same value in each lane. `[value; QUAD]` is a loop to the compiler, which takes long to remove thousands.
#[inline(always)]
pub(crate) fn splat(value: f64) -> Quad {
    [value, value, value, value]
}

/// A size to compile a job for, or 0 if this processor has no vectors. Without them such code is long, and no faster.
pub(crate) fn quad_size(size: usize) -> usize {
    if matches!(super::arch(), Arch::Scalar) {
        0
    } else {
        size
    }
}

/// Runs a job with vectors of up to four numbers. `N` is 0, or what [`quad_size`] gave.
pub(crate) fn with_quads<const N: usize, J: WithSimd>(job: J) -> J::Output {
    match super::arch() {
        #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
        Arch::V4(simd) => Simd::vectorize(*simd, job),
        #[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
        Arch::V3(simd) => Simd::vectorize(simd, job),
        #[cfg(target_arch = "aarch64")]
        Arch::Neon(simd) => Simd::vectorize(simd, job),
        _ if const { N == 0 } => Simd::vectorize(pulp::Scalar::new(), job),
        _ => unreachable!("a size is compiled only for vectors"),
    }
}

/// The arithmetic of quads in one instruction set.
#[derive(Clone, Copy)]
pub(crate) struct Quads<S>(pub S);

/// Applies an operation on vectors to quads, a vector at a time.
///
/// It has no loop: a kernel inlines thousands of these, and the compiler takes long to remove so many.
macro_rules! lanewise {
    ($($name:ident),* => $result:expr) => {{
        let mut out = [0.0; QUAD];
        let vectors: &mut [S::f64s] = bytemuck::cast_slice_mut(&mut out);
        macro_rules! vector {
            ($at:literal) => {
                if const { $at < QUAD / S::F64_LANES } {
                    $(let $name = bytemuck::cast_slice::<f64, S::f64s>(&$name)[$at];)*
                    vectors[$at] = $result;
                }
            };
        }
        vector!(0);
        vector!(1);
        vector!(2);
        vector!(3);
        out
    }};
}

impl<S: Simd> Quads<S> {
    #[inline(always)]
    pub fn add(self, a: Quad, b: Quad) -> Quad {
        lanewise!(a, b => self.0.add_f64s(a, b))
    }

    #[inline(always)]
    pub fn sub(self, a: Quad, b: Quad) -> Quad {
        lanewise!(a, b => self.0.sub_f64s(a, b))
    }

    #[inline(always)]
    pub fn mul(self, a: Quad, b: Quad) -> Quad {
        lanewise!(a, b => self.0.mul_f64s(a, b))
    }

    #[inline(always)]
    pub fn recip(self, a: Quad) -> Quad {
        lanewise!(a => self.0.div_f64s(self.0.splat_f64s(1.0), a))
    }

    #[inline(always)]
    pub fn sqrt(self, a: Quad) -> Quad {
        lanewise!(a => self.0.sqrt_f64s(a))
    }

    #[inline(always)]
    pub fn abs(self, a: Quad) -> Quad {
        lanewise!(a => self.0.abs_f64s(a))
    }

    /// `sum + a b`
    #[inline(always)]
    pub fn add_product(self, sum: Quad, a: Quad, b: Quad) -> Quad {
        lanewise!(sum, a, b => self.0.mul_add_e_f64s(a, b, sum))
    }

    /// `sum - a b`
    #[inline(always)]
    pub fn sub_product(self, sum: Quad, a: Quad, b: Quad) -> Quad {
        lanewise!(sum, a, b => self.0.negate_mul_add_e_f64s(a, b, sum))
    }

    /// `then` where `a < b`, and `otherwise` elsewhere, also where either is NaN.
    #[inline(always)]
    pub fn if_less(self, a: Quad, b: Quad, then: Quad, otherwise: Quad) -> Quad {
        lanewise!(a, b, then, otherwise => self.0.select_f64s(self.0.less_than_f64s(a, b), then, otherwise))
    }
}
