//! A design on one screen.

use anyhow::Result;
use recede::{Design, Estimator};

use super::facts::{Facts, Sheet};
use crate::base::words::brief;

/// The most rows of a table that are shown. A longer one shows its two ends.
const SHOWN: usize = 12;

pub fn text(estimator: &Estimator, design: &Design, facts: Option<&Facts<'_>>) -> String {
    let notes: String = design
        .notes()
        .iter()
        .map(|note| format!("note       {note}\n"))
        .collect();
    format!(
        "estimator  {estimator}\n{notes}{}",
        facts.map(of_model).unwrap_or_default()
    )
}

fn of_model(facts: &Facts<'_>) -> String {
    let states = facts.model.state_names();
    let mut text = format!("states     {}\n", states.join(", "));
    if let Some(step) = facts.step {
        text += &format!("step       {}\n", step as f32);
    }
    let covariance = facts.covariance();
    if let Ok(sheet) = &covariance {
        let variances = sheet.values.iter().step_by(states.len() + 1);
        let deviations = Sheet {
            names: sheet.names.clone(),
            values: variances.map(|variance| variance.sqrt()).collect(),
        };
        text += &section("Standard deviation of the error", Ok(deviations));
    }
    text += &section("Error covariance", covariance);
    if let Some(initial) = facts.initial_covariance() {
        text += &section(
            "Error covariance of the initial estimate from the auxiliary window",
            Ok(initial),
        );
    }
    if facts.design.fir().is_none() {
        return text + &section("Gains of the filter, a row for each channel", facts.gains());
    }
    text += &section(
        "Gains, by a sample's offset from the estimated row",
        facts.gains(),
    );
    let unit = if facts.step.is_some() {
        "unit of time"
    } else {
        "sample"
    };
    let title = format!("Frequency response, in cycles per {unit} and radians");
    text + &section(&title, facts.response(SHOWN - 2, [0.0, 0.5]))
}

fn section(title: &str, sheet: Result<Sheet>) -> String {
    let sheet = match sheet {
        Ok(sheet) => sheet,
        Err(reason) => return format!("\n{title}\n  none: {reason}\n"),
    };
    let line = |cells: &mut dyn Iterator<Item = String>| -> String {
        let padded = cells.zip(&sheet.names).map(|(cell, name)| {
            let width = name.chars().count().max(11) + 2;
            format!("{cell:>width$}")
        });
        padded.collect::<String>() + "\n"
    };
    let mut text = format!("\n{title}\n") + &line(&mut sheet.names.iter().cloned());
    let rows = sheet.values.chunks(sheet.names.len());
    let hidden = rows.len().saturating_sub(SHOWN);
    for (index, row) in rows.enumerate() {
        if !(SHOWN / 2..SHOWN / 2 + hidden).contains(&index) {
            text += &line(&mut row.iter().map(|&value| brief(value)));
        } else if index == SHOWN / 2 {
            text += &format!("  ... {hidden} more rows, which --emit writes\n");
        }
    }
    text
}
