//! The cost of a row with gaps or uneven steps, at a short horizon and at a long one.

use std::hint::black_box;

use recede::{Chunk, Model, Mvf, Result, Stage};

use crate::race::{Runner, race};
use crate::{STATES, samples};

const ROWS: usize = 2048;

/// A number from 0 to 1 that looks random.
fn scattered(row: usize) -> f64 {
    ((row as f64).powi(2).sin() * 1e4).rem_euclid(1.0)
}

fn runner(model: &Model, horizon: usize, is_uneven: bool) -> Result<Runner> {
    let (mut stage, mut input) = (
        Mvf::new(horizon).design(model)?.stage(),
        samples::<f64>(ROWS),
    );
    for row in (0..ROWS).filter(|&row| !is_uneven && scattered(row) < 0.1) {
        input[row] = f64::NAN;
    }
    let mut times: Vec<f64> = (0..ROWS).map(|row| row as f64 + scattered(row)).collect();
    let mut output = vec![0.0; ROWS * STATES];
    Ok(Box::new(move || {
        times.iter_mut().for_each(|time| *time += ROWS as f64);
        let chunk = Chunk::new(black_box(&input), black_box(&mut output));
        let chunk = if is_uneven {
            chunk.with_time(&times)
        } else {
            chunk
        };
        stage.process(chunk).expect("the chunk fits the ports")
    }))
}

pub fn report(model: &Model) -> Result<()> {
    for (name, is_uneven) in [("10% missing", false), ("uneven steps", true)] {
        let [short, long] = race([
            runner(model, 32, is_uneven)?,
            runner(model, 1024, is_uneven)?,
        ]);
        println!(
            "{name}: {:.2} µs a row at horizon 32, and {:.2} at 1024, which is {:.2} times as much",
            1e6 / short,
            1e6 / long,
            short / long
        );
    }
    Ok(())
}
