//! What is said of a fit.

use super::words::brief;
use crate::auto::{Fitting, Survey};
use crate::{Estimator, Fitted, Record, horizon};

fn line(name: &str, text: impl std::fmt::Display) -> String {
    format!("  {name:<16}{text}\n")
}

pub fn report(fitted: &Fitted) -> String {
    let mut text = String::new();
    for parameter in &fitted.parameters {
        let error = Some(parameter.standard_error).filter(|error| error.is_finite());
        let error = error.map(|error| {
            format!(
                " ± {}",
                brief(format!("{error:.1e}").parse().unwrap_or(error))
            )
        });
        text += &line(
            &parameter.name,
            brief(parameter.value) + &error.unwrap_or_default(),
        );
    }
    let ([early, late], (correlation, lag)) = (fitted.size, fitted.correlation);
    text += &line(
        "log likelihood",
        format_args!("{:.3}", fitted.log_likelihood),
    );
    text += "\nInnovations\n";
    text += &line(
        "whiteness",
        format_args!(
            "p = {:.3} (Ljung-Box); the largest autocorrelation is {correlation:.2}, at lag {lag}",
            fitted.whiteness
        ),
    );
    text += &line(
        "mean square",
        format_args!("{early:.2} in the first half and {late:.2} in the second; 1 is right"),
    );
    text += &line("beyond 4 sd", fitted.outliers);
    text.extend((fitted.left_out > 0).then(|| {
        line(
            "left out",
            format_args!("{} outlier(s) and sentinel(s)", fitted.left_out),
        )
    }));
    text
}

/// `estimator` has the horizon `auto`.
pub fn advice(fitted: &Fitted, estimator: &Estimator, record: Record<'_>) -> String {
    let model = &fitted.model;
    let mut text = "Horizon\n".to_owned();
    if let Ok(enough) = horizon::within_margin(model, 0, 0.05) {
        text += &line(
            &enough.to_string(),
            "comes within 5% of the Kalman filter's variance",
        );
    }
    let mut survey = Survey::new(model.channels());
    survey.push(record);
    match estimator
        .prepare(model, Some(survey.excerpt().record()), Fitting::Never)
        .map(|prepared| prepared.estimator)
    {
        Ok(chosen) => {
            text + &line(
                "advice",
                format_args!(
                    "--estimator {chosen}, by that and by how well it predicts these rows"
                ),
            )
        }
        Err(reason) => text + &line("no advice", reason),
    }
}
