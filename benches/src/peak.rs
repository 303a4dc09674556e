//! The most double-precision multiply-adds that one core can do.

use std::hint::black_box;

use pulp::{Arch, Simd, WithSimd};

use crate::race::Runner;

/// Enough independent chains to hide the latency of two units, and few enough for 16 registers.
const CHAINS: usize = 12;
const STEPS: usize = 100_000;

/// Multiply-adds on registers alone, in the widest vectors that the processor has.
pub fn runner() -> Runner {
    Box::new(|| Arch::new().dispatch(Chains))
}

struct Chains;

impl WithSimd for Chains {
    type Output = usize;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> usize {
        let (factor, term) = (
            simd.splat_f64s(black_box(0.5)),
            simd.splat_f64s(black_box(0.3)),
        );
        let mut chains = black_box([term; CHAINS]);
        for _ in 0..STEPS {
            for chain in &mut chains {
                *chain = simd.mul_add_e_f64s(*chain, factor, term);
            }
        }
        black_box(chains);
        STEPS * CHAINS * S::F64_LANES
    }
}
