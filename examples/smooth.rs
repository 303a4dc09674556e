//! Smooths a slice that has a gap, and gives each value its error bar.

use recede::{Model, Mvf, Record, Stage};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut samples: Vec<f64> = (0..200)
        .map(|k| 0.5 * f64::from(k) + f64::from(k % 3 - 1))
        .collect();
    samples[95..105].fill(f64::NAN);

    let model = Model::polynomial(1)
        .process_noise(1e-4)
        .measurement_noise(1.0)
        .build()?;
    let mut smoother = Mvf::new(41).lag(20).design(&model)?.stage::<f64>();
    let estimates = smoother.estimate(Record::new(&samples))?;

    let (states, sd) = estimates
        .states()
        .zip(estimates.sd())
        .ok_or("the model has no noise")?;
    let (value, rate) = (states[(100, 0)], states[(100, 1)]);
    println!(
        "row 100, in the gap: {value:.2} ± {:.2}, rising by {rate:.3} a row",
        sd[(100, 0)]
    );
    assert!((value - 50.0).abs() < 2.0 * sd[(100, 0)]);
    Ok(())
}
