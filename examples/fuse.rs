//! Fuses two sensors at different rates: a rough position each second, and a speed every 70 ms.

use recede::nalgebra::{matrix, vector};
use recede::{Filter, Model};

enum Reading {
    Position(f64),
    Speed(f64),
}

fn main() -> recede::Result<()> {
    let positions = (0..=10).map(|k| {
        (
            f64::from(k),
            Reading::Position(f64::from(3 * k + k % 2 * 2 - 1)),
        )
    });
    let speeds = (0..140).map(|k| {
        (
            0.07 * f64::from(k),
            Reading::Speed(3.0 + 0.1 * f64::from(k % 3 - 1)),
        )
    });
    let mut readings: Vec<_> = positions.chain(speeds).collect();
    readings.sort_by(|a, b| a.0.total_cmp(&b.0));

    // The model's own sensor sees the position.
    let mut filter = Filter::new(
        &Model::polynomial(1)
            .process_noise(0.01)
            .measurement_noise(1.0)
            .build()?,
    )?;
    let mut now = 0.0;
    for (time, reading) in readings {
        filter.predict_by(time - now)?;
        now = time;
        match reading {
            Reading::Position(metres) => filter.update(&vector![metres])?,
            Reading::Speed(speed) => {
                filter.update_with(&vector![speed], &matrix![0.0, 1.0], &matrix![0.01])?
            }
        }
    }
    let (state, covariance) = filter
        .state()
        .zip(filter.covariance())
        .expect("both were measured");
    let sd = covariance[(0, 0)].sqrt();
    println!(
        "after {now} s: {:.2} ± {sd:.2} m, at {:.2} m/s",
        state[0], state[1]
    );
    assert!((state[0] - 30.0).abs() < 2.0 * sd);
    Ok(())
}
