//! Learns Q and R from a recording: the yearly flow of the Nile, as a level that drifts.

use recede::{Fit, Model, Record, horizon};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let cells = include_str!("../data/nile.csv")
        .lines()
        .filter_map(|line| line.rsplit(',').next());
    let flows: Vec<f64> = cells.filter_map(|cell| cell.parse().ok()).collect();

    let fitted = Fit::new().run(&Model::polynomial(0).build()?, Record::new(&flows))?;
    for parameter in &fitted.parameters {
        println!(
            "{} = {:.0} ± {:.0}",
            parameter.name, parameter.value, parameter.standard_error
        );
    }
    let enough = horizon::within_margin(&fitted.model, 0, 0.05)?;
    println!("a window of {enough} years comes within 5% of the Kalman filter's variance");
    assert!(
        fitted.whiteness > 0.01,
        "the model should explain the record"
    );
    Ok(())
}
