//! After a long stream, a stage gives what a fresh one does, and has taken no more memory.
//!
//! `RECEDE_SOAK=1e9` sets the length, which by default is short.

use rand::prelude::*;
use recede::{Chunk, Estimator, Model, Real, Stage};

use crate::support::seeded;

const CHUNK: usize = 1 << 14;
/// The chunks that the fresh stage sees, which outlast any window and any Kalman filter's start.
const FRESH: usize = 3;
const THREE_STATES: &str = "polynomial:order=2,Q=1e-12,R=1";

/// `tolerance` is a share of the signal's level.
fn soak<T: Real>(model: &str, estimator: &str, missing: f64, tolerance: f64) {
    let samples = std::env::var("RECEDE_SOAK").map_or(2e5, |text| text.parse().unwrap());
    let chunks = (samples / CHUNK as f64).ceil() as usize;
    let model: Model = model.parse().unwrap();
    let design = estimator
        .parse::<Estimator>()
        .unwrap()
        .design(&model)
        .unwrap();
    let run = |first: usize| {
        let (mut stage, mut input) = (design.stage::<T>(), vec![T::default(); CHUNK]);
        let mut rows = vec![T::default(); CHUNK * model.states()];
        let allocations = allocation_counter::measure(|| {
            for chunk in first..chunks {
                // Noise on an offset that grows, so that whatever is carried along would show.
                let mut rng = seeded(chunk as u64);
                for (k, sample) in (chunk * CHUNK..).zip(&mut input) {
                    let value = 100.0 + 1e-6 * k as f64 + rng.random_range(-1.0..1.0);
                    *sample = T::from_f64(if rng.random_bool(missing) {
                        f64::NAN
                    } else {
                        value
                    });
                }
                stage.process(Chunk::new(&input, &mut rows)).unwrap();
            }
        });
        assert_eq!(allocations.count_total, 0);
        rows
    };
    let (soaked, fresh) = (run(0), run(chunks - FRESH));
    let level = fresh[0].to_f64();
    let errors = soaked
        .iter()
        .zip(&fresh)
        .map(|(a, b)| (a.to_f64() - b.to_f64()).abs() / level);
    let worst = errors.max_by(f64::total_cmp).unwrap();
    println!(
        "{estimator}, {missing} missing, {} samples: {worst:e}",
        chunks * CHUNK
    );
    assert!(level > 99.0 && worst <= tolerance);
}

#[test]
fn the_direct_sum_in_f32() {
    soak::<f32>(THREE_STATES, "mvf:horizon=48,lag=10", 0.0, 0.0);
}

#[test]
fn the_direct_sum_in_f64() {
    soak::<f64>(THREE_STATES, "mvf:horizon=48,lag=10", 0.0, 0.0);
}

#[test]
fn the_cascade_in_f32() {
    soak::<f32>(THREE_STATES, "mvf:horizon=128", 0.0, 0.0);
}

#[test]
fn the_cascade_in_f64() {
    soak::<f64>(THREE_STATES, "mvf:horizon=4096,lag=1000", 0.0, 0.0);
}

#[test]
fn windows_with_gaps() {
    soak::<f64>("polynomial:order=1,Q=1e-6,R=1", "mvf:horizon=129", 0.1, 0.0);
}

#[test]
fn the_settled_kalman_filter() {
    soak::<f64>(THREE_STATES, "kalman", 0.0, 1e-13);
}

#[test]
fn the_kalman_filter_with_gaps() {
    soak::<f64>(THREE_STATES, "kalman", 0.1, 1e-13);
}

#[test]
fn the_fixed_lag_kalman_smoother() {
    soak::<f64>(THREE_STATES, "kalman:lag=4", 0.0, 1e-13);
}
