//! The most multiply-adds that a core can do.

use std::hint::black_box;

use pulp::{Simd, WithSimd};

/// Enough independent chains to hide the latency of two units, and few enough for 16 registers.
const CHAINS: usize = 12;
const STEPS: usize = 100_000;

/// Does multiply-adds in `f64` on registers alone for a moment, and returns how many. Timed, it gives
/// the peak of a core with the [instruction set](crate::instruction_set) in use.
pub fn multiply_add_burst() -> usize {
    super::arch().dispatch(Chains)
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
