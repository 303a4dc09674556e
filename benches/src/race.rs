//! Times several pieces of work in turns, so that all of them meet the same machine.

use std::time::{Duration, Instant};

const ROUNDS: usize = 21;
const TURN: Duration = Duration::from_millis(40);

/// Does a little work, and returns how many units of it.
pub type Runner = Box<dyn FnMut() -> usize>;

/// The median rate of each runner, in units a second.
pub fn race<const N: usize>(mut runners: [Runner; N]) -> [f64; N] {
    let mut rates = [[0.0; ROUNDS]; N];
    for round in 0..ROUNDS {
        for (runner, rates) in runners.iter_mut().zip(&mut rates) {
            let (start, mut units) = (Instant::now(), 0);
            while start.elapsed() < TURN {
                units += runner();
            }
            rates[round] = units as f64 / start.elapsed().as_secs_f64();
        }
    }
    rates.map(|mut rates| {
        rates.sort_by(f64::total_cmp);
        rates[ROUNDS / 2]
    })
}
