//! Steps a Kalman filter by hand: a cart that is pushed, and whose position is measured.

use recede::nalgebra::{dmatrix, vector};
use recede::{Filter, Model};

fn main() -> recede::Result<()> {
    let model = Model::builder(dmatrix![1.0, 1.0; 0.0, 1.0], dmatrix![1.0, 0.0])
        .control(dmatrix![0.5; 1.0])
        .process_noise(1e-3)
        .measurement_noise(0.25)
        .build()?;
    let mut filter = Filter::new(&model)?;

    let mut log_likelihood = 0.0;
    for position in [0.2, 0.4, 2.3, 4.1, 8.2, 12.4] {
        filter.update(&vector![position])?;
        // With no guess of the first state, it takes two positions to know the speed.
        if let Some(innovation) = filter.innovation() {
            println!(
                "{position:5} was {:+.2} off its prediction",
                innovation.error[0]
            );
            log_likelihood += innovation.log_likelihood;
        }
        filter.predict_with(&vector![1.0])?;
    }
    let state = filter.state().expect("six positions determine it");
    println!(
        "next at {:.1}, moving at {:.1}; log likelihood {log_likelihood:.2}",
        state[0], state[1]
    );
    assert!((state[1] - 6.0).abs() < 0.2);
    Ok(())
}
