//! Times two pieces of work in turns, so that both meet the same machine.

use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use cpu_time::ProcessTime;
use recede::Real;

const TURN: Duration = Duration::from_millis(50);
/// A race has at least the first number of rounds, and more up to the second while it is young.
const ROUNDS: [usize; 2] = [3, 15];
const YOUNG: Duration = Duration::from_secs(15);

/// Takes a turn, and returns its samples a second.
pub type Runner = Box<dyn FnMut() -> Result<f64>>;

/// Repeats `work`, which returns its samples, for a turn, and counts the CPU time of all threads.
pub fn per_cpu_second(work: impl FnMut() -> Result<usize> + 'static) -> Runner {
    runner(work, || ProcessTime::now().as_duration())
}

pub fn per_wall_second(work: impl FnMut() -> Result<usize> + 'static) -> Runner {
    let start = Instant::now();
    runner(work, move || start.elapsed())
}

fn runner(
    mut work: impl FnMut() -> Result<usize> + 'static,
    clock: impl Fn() -> Duration + 'static,
) -> Runner {
    Box::new(move || {
        let (start, before, mut samples) = (Instant::now(), clock(), 0);
        while start.elapsed() < TURN {
            samples += work()?;
        }
        Ok(samples as f64 / (clock() - before).as_secs_f64())
    })
}

/// The median rate of each.
pub fn race(ours: Runner, theirs: Runner) -> Result<[f64; 2]> {
    let (start, mut runners, mut rates) =
        (Instant::now(), [ours, theirs], [Vec::new(), Vec::new()]);
    for _ in (0..ROUNDS[1]).take_while(|&round| round < ROUNDS[0] || start.elapsed() < YOUNG) {
        for (runner, rates) in runners.iter_mut().zip(&mut rates) {
            rates.push(runner()?);
        }
    }
    Ok(rates.map(|mut rates| {
        rates.sort_by(f64::total_cmp);
        rates[rates.len() / 2]
    }))
}

/// Refuses to time a peer that computes something else. `tolerance` is a share of the largest value.
pub fn agree<A: Real, B: Real>(ours: &[A], theirs: &[B], tolerance: f64) -> Result<()> {
    ensure!(
        ours.len() == theirs.len() && !ours.is_empty(),
        "we give {} values, and the peer {}",
        ours.len(),
        theirs.len()
    );
    let size = ours
        .iter()
        .fold(0.0, |most, value| value.to_f64().abs().max(most));
    for (at, (ours, theirs)) in ours.iter().zip(theirs).enumerate() {
        let (ours, theirs) = (ours.to_f64(), theirs.to_f64());
        ensure!(
            (ours - theirs).abs() <= tolerance * size,
            "value {at} is {ours}, but the peer's is {theirs}"
        );
    }
    Ok(())
}
