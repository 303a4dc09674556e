//! A small linear recursion, block by block, with all the states of a block in registers.
//!
//! With so few states, setting up the tiles of a [`Panel`] would take longer than filling them.

use pulp::{Simd, WithSimd};

use super::{PADDING, Panel, add_scaled, fused, sized};
use crate::math::linalg::flush_tiny;

/// One call, for blocks of [`PADDING`] rows.
pub(crate) struct Recursion<'a> {
    /// From the state before a block, and then its inputs, to its states.
    pub responses: &'a Panel,
    /// What a block adds to the state before it, for each unit of that state, column by column.
    pub change: &'a [f64],
    pub inputs: &'a [f64],
    /// The number of the first block, and how many are whole. Only those move the state.
    pub first: u64,
    pub whole: usize,
    pub state: &'a mut [f64],
    pub rows: &'a mut [f64],
}

impl Recursion<'_> {
    /// Fills the rows and returns true, unless there are too many states.
    pub fn run(self) -> bool {
        fn with<const N: usize>(recursion: Recursion<'_>) -> bool {
            N > 0 && super::arch().dispatch(Job::<N>(recursion))
        }
        sized!(self.state.len(), with(self))
    }
}

struct Job<'a, const N: usize>(Recursion<'a>);

impl<const N: usize> WithSimd for Job<'_, N> {
    type Output = bool;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> bool {
        let Recursion {
            responses,
            change,
            inputs,
            first,
            whole,
            state: home,
            rows,
        } = self.0;
        let (size, change, mut state) = (PADDING * N, &change[..N * N], [0.0; N]);
        let (to_state, to_inputs) = responses.entries().split_at(N * size);
        state.copy_from_slice(home);
        let blocks = rows
            .chunks_exact_mut(size)
            .zip(inputs.chunks_exact(to_inputs.len() / size));
        for (block, (rows, inputs)) in blocks.enumerate() {
            let mut sums = [[0.0; PADDING]; N];
            let (sums, mut moved) = (sums.as_flattened_mut(), [0.0; N]);
            for (&input, column) in inputs.iter().zip(to_inputs.chunks_exact(size)) {
                add_scaled(simd, sums, input, column);
            }
            moved.copy_from_slice(&sums[size - N..]);
            for j in 0..N {
                add_scaled(simd, sums, state[j], &to_state[j * size..][..size]);
                for i in 0..N {
                    moved[i] = fused::<S>(change[j * N + i], state[j], moved[i]);
                }
            }
            rows.copy_from_slice(sums);
            if block < whole {
                for i in 0..N {
                    state[i] += moved[i];
                }
                if (first + block as u64).is_multiple_of(32) {
                    flush_tiny(&mut state);
                }
            }
        }
        home.copy_from_slice(&state);
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_path_matches_the_plain_loop() {
        // Two states: the running sum of the inputs, and the last of them.
        let responses = &Panel::from_fn(2 * PADDING, 2 + PADDING, |i, j| match i % 2 {
            0 => f64::from(j == 0 || (2..=2 + i / 2).contains(&j)),
            _ => f64::from(j == 2 + i / 2),
        });
        let inputs = &Vec::from_iter((1..=24).map(f64::from));
        let want = Vec::from_iter(
            inputs
                .iter()
                .flat_map(|&k| [100.0 + k * (k + 1.0) / 2.0, k]),
        );
        for arch in crate::math::vector::paths_of_this_machine() {
            let (state, rows) = (&mut [100.0, 7.0], &mut [f64::NAN; 48]);
            let change = &[0.0, 0.0, 0.0, -1.0];
            arch.dispatch(Job::<2>(Recursion {
                responses,
                change,
                inputs,
                first: 0,
                whole: 2,
                state,
                rows,
            }));
            assert_eq!((&rows[..], *state), (&want[..], [236.0, 16.0]), "{arch:?}");
        }
    }
}
