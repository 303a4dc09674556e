//! Vectors of up to eight numbers, held in registers. `N` is their length, and the lanes beyond it are zero.

use pulp::Simd;

use super::{QUAD, Quad, Quads, each_lane, splat};

pub(crate) type Short = [Quad; 2];

/// The arithmetic of such vectors in one instruction set.
#[derive(Clone, Copy)]
pub(crate) struct Shorts<S, const N: usize>(pub Quads<S>);

impl<S: Simd, const N: usize> Shorts<S, N> {
    pub const ZERO: Short = [[0.0; QUAD]; 2];

    #[inline(always)]
    fn halves(half: impl Fn(usize) -> Quad) -> Short {
        [
            half(0),
            if const { N > QUAD } {
                half(1)
            } else {
                [0.0; QUAD]
            },
        ]
    }

    #[inline(always)]
    pub fn make(self, entry: impl Fn(usize) -> f64) -> Short {
        Self::halves(
            #[inline(always)]
            |half| {
                each_lane(
                    #[inline(always)]
                    |lane| {
                        if half * QUAD + lane < N {
                            entry(half * QUAD + lane)
                        } else {
                            0.0
                        }
                    },
                )
            },
        )
    }

    #[inline(always)]
    pub fn load(self, values: &[f64]) -> Short {
        let values = &values[..N];
        self.make(
            #[inline(always)]
            |i| values[i],
        )
    }

    #[inline(always)]
    pub fn store(self, vector: Short, values: &mut [f64]) {
        values[..N].copy_from_slice(&vector.as_flattened()[..N]);
    }

    #[inline(always)]
    pub fn get(self, vector: Short, i: usize) -> f64 {
        vector[i / QUAD][i % QUAD]
    }

    /// The same vector with zeros before entry `i`, and `value` in it.
    #[inline(always)]
    pub fn lead(self, vector: Short, i: usize, value: f64) -> Short {
        let (places, head) = (
            self.make(
                #[inline(always)]
                |k| k as f64,
            ),
            self.make(
                #[inline(always)]
                |k| if k == i { value } else { 0.0 },
            ),
        );
        Self::halves(
            #[inline(always)]
            |half| {
                self.0
                    .if_less(splat(i as f64), places[half], vector[half], head[half])
            },
        )
    }

    #[inline(always)]
    pub fn add(self, a: Short, b: Short) -> Short {
        Self::halves(
            #[inline(always)]
            |half| self.0.add(a[half], b[half]),
        )
    }

    #[inline(always)]
    pub fn scale(self, factor: f64, vector: Short) -> Short {
        Self::halves(
            #[inline(always)]
            |half| self.0.mul(splat(factor), vector[half]),
        )
    }

    /// `sum + factor vector`
    #[inline(always)]
    pub fn add_scaled(self, sum: Short, factor: f64, vector: Short) -> Short {
        Self::halves(
            #[inline(always)]
            |half| self.0.add_product(sum[half], splat(factor), vector[half]),
        )
    }

    /// `sum - factor vector`
    #[inline(always)]
    pub fn sub_scaled(self, sum: Short, factor: f64, vector: Short) -> Short {
        Self::halves(
            #[inline(always)]
            |half| self.0.sub_product(sum[half], splat(factor), vector[half]),
        )
    }
}

/// A loop to the constant `N`, written out. It is a macro so that its body is sure to be inlined.
macro_rules! each {
    ($index:ident < $count:ident, $body:expr) => {
        crate::math::vector::unrolled::<$count>(
            $count,
            #[inline(always)]
            |$index| $body,
        )
    };
}

pub(crate) use each;
