//! The sweep back along a path for up to six states, with each row in vector registers.

use pulp::{Simd, WithSimd};

use super::Path;
use crate::filters::nonlinear::path::householder::TINY;
use crate::math::vector::{Quads, Short, Shorts, each};

/// See [`Path::sweep_back`].
pub(super) struct Sweep<'a, const N: usize> {
    pub path: &'a mut Path,
    /// A row for each channel.
    pub lines: &'a mut [(Short, f64)],
}

impl<const N: usize> WithSimd for Sweep<'_, N> {
    type Output = f64;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> f64 {
        let (v, zero, Self { path, lines }) =
            (Shorts::<S, N>(Quads(simd)), Shorts::<S, N>::ZERO, self);
        // `R` and `z`.
        let (mut root, mut known, mut gain) = ([zero; N], [0.0; N], 0.0);
        for at in (0..path.length).rev() {
            let (is_last, node) = (at + 1 == path.length, path.node_mut::<N>(at));
            // The rows `[R G | R A | z - R c]`.
            let (mut noise, mut state, mut target) = ([zero; N], [zero; N], known);
            if !is_last {
                each!(k < N, {
                    let (driven, moved) = (
                        v.make(
                            #[inline(always)]
                            |j| node.noise_root[j * N + k],
                        ),
                        v.make(
                            #[inline(always)]
                            |j| node.jacobian[j * N + k],
                        ),
                    );
                    each!(
                        i < N,
                        if i <= k {
                            let entry = v.get(root[i], k);
                            (noise[i], state[i]) = (
                                v.add_scaled(noise[i], entry, driven),
                                v.add_scaled(state[i], entry, moved),
                            );
                            target[i] -= entry * node.gap[k];
                        }
                    );
                });
                // The reflections whose top row is `[1 | 0 | -w]`.
                each!(j < N, {
                    let (mut along, mut sums, mut sum) = ([0.0; N], [zero; 2], -node.noise[j]);
                    each!(i < N, {
                        along[i] = v.get(noise[i], j);
                        sums = [
                            v.add_scaled(sums[0], along[i], noise[i]),
                            v.add_scaled(sums[1], along[i], state[i]),
                        ];
                        sum += along[i] * target[i];
                    });
                    let square = 1.0 + v.get(sums[0], j);
                    let (length, policy) = (
                        square.sqrt(),
                        &mut node.policy[j * (2 * N + 1)..][..2 * N + 1],
                    );
                    let scale = (square + length).recip();
                    let (inverse, pull) = ((length + 1.0) * scale, sum - length * node.noise[j]);
                    v.store(v.lead(v.scale(inverse, sums[0]), j, inverse), policy);
                    v.store(v.scale(inverse, sums[1]), &mut policy[N..]);
                    policy[2 * N] = sum * inverse;
                    gain += policy[2 * N] * policy[2 * N];
                    let sums = [v.scale(scale, sums[0]), v.scale(scale, sums[1])];
                    each!(i < N, {
                        (noise[i], state[i]) = (
                            v.sub_scaled(noise[i], along[i], sums[0]),
                            v.sub_scaled(state[i], along[i], sums[1]),
                        );
                        target[i] -= along[i] * (pull * scale);
                    });
                });
            }
            for (row, line) in lines.iter_mut().zip(node.lines.chunks_exact(N + 1)) {
                *row = (v.load(line), line[N]);
            }
            // The reflections whose top row is zero.
            each!(j < N, {
                let (mut sums, mut sum) = ([zero; 2], 0.0);
                for &(row, error) in &*lines {
                    (sums[0], sum) = (
                        v.add_scaled(sums[0], v.get(row, j), row),
                        sum + v.get(row, j) * error,
                    );
                }
                each!(i < N, {
                    let (along, half) = (v.get(state[i], j), usize::from(4 * i < 3 * N));
                    (sums[half], sum) = (
                        v.add_scaled(sums[half], along, state[i]),
                        sum + along * target[i],
                    );
                });
                let total = v.add(sums[0], sums[1]);
                let (square, inverse) = match v.get(total, j) {
                    ..TINY => (0.0, 0.0),
                    square => (square, square.recip()),
                };
                let (pull, push, length) = (v.scale(inverse, total), inverse * sum, square.sqrt());
                (root[j], known[j]) = (v.scale(length, pull), length * push);
                each!(i < N, {
                    let along = v.get(state[i], j);
                    (state[i], target[i]) = (
                        v.sub_scaled(state[i], along, pull),
                        target[i] - along * push,
                    );
                });
                for (row, error) in lines
                    .iter_mut()
                    .take(if j + 1 < N { usize::MAX } else { 0 })
                {
                    (*row, *error) = (
                        v.sub_scaled(*row, v.get(*row, j), pull),
                        *error - v.get(*row, j) * push,
                    );
                }
            });
        }
        each!(j < N, {
            v.store(
                v.lead(root[j], j, v.get(root[j], j)),
                &mut path.information[j * (N + 1)..],
            );
            path.information[j * (N + 1) + N] = known[j];
        });
        gain
    }
}
