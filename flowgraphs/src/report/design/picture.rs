//! What `--plot` shows: the gains and the frequency response of an FIR design.

use std::f64::consts::TAU;

use anyhow::Result;
use recede::Model;

use super::facts::{Facts, Sheet};
use crate::graph::Envelope;
use crate::report::plot::{Line, Panel};

/// How far below its peak a response is drawn, in dB.
const DEPTH: f64 = 100.0;

/// The gains of each state, which differ in their units, and then all the responses.
pub fn panels(facts: &Facts<'_>) -> Result<Vec<Panel>> {
    let horizon = facts.design.fir().map_or(1, |fir| fir.horizon());
    let [low, top] = band(facts.model, horizon);
    // Ten points a lobe, as far as time allows.
    let points = ((10.0 * (top - low) * horizon as f64) as usize)
        .min(100_000_000 / horizon)
        .max(800);
    let (response, gains) = (facts.response(points, [low, top])?, facts.gains()?);
    let states = facts.model.state_names();
    let of_state = |(state, name): (usize, &String)| Panel {
        title: format!("Gains of {name}"),
        x_label: "offset of the sample from the estimated row".into(),
        y_label: "gain".into(),
        lines: (1 + state..gains.names.len())
            .step_by(states.len())
            .map(|at| line(&gains, at, |gain| gain))
            .collect(),
        ..Panel::default()
    };
    let magnitude = |at: usize| {
        let mut line = line(&response, at, |size| 20.0 * size.max(1e-300).log10());
        let floor = line
            .points
            .iter()
            .fold(f64::MIN, |top, point| top.max(point.1))
            - DEPTH;
        line.points
            .iter_mut()
            .for_each(|point| point.1 = point.1.max(floor));
        Line {
            label: line.label.trim_end_matches("_magnitude").into(),
            ..line
        }
    };
    let unit = if facts.step.is_some() {
        "unit of time"
    } else {
        "sample"
    };
    let response = Panel {
        title: "Frequency response".into(),
        x_label: format!("frequency, in cycles per {unit}"),
        y_label: "magnitude (dB)".into(),
        lines: (1..response.names.len())
            .step_by(2)
            .map(magnitude)
            .filter(|line| line.points[1].1 > -5000.0)
            .collect(),
        ..Panel::default()
    };
    Ok([response]
        .into_iter()
        .chain(states.iter().enumerate().map(of_state))
        .collect())
}

/// A long window passes only what is near the model's own frequencies. This is in cycles per sample.
fn band(model: &Model, horizon: usize) -> [f64; 2] {
    let schur = model
        .discretize()
        .ok()
        .and_then(|model| model.transition().clone().try_schur(f64::EPSILON, 10_000));
    let poles = schur.map(|schur| schur.complex_eigenvalues());
    let own = poles.iter().flatten().map(|pole| pole.arg().abs() / TAU);
    let margin = 40.0 / horizon as f64;
    let [low, top] = [f64::min, f64::max].map(|pick| own.clone().reduce(pick).unwrap_or(0.0));
    [(low - margin).max(0.0), (top + margin).min(0.5)]
}

/// One column of a sheet against its first.
fn line(sheet: &Sheet, column: usize, shown: impl Fn(f64) -> f64) -> Line {
    let width = sheet.names.len();
    let envelope: Envelope = sheet.values[column..]
        .iter()
        .step_by(width)
        .map(|&value| shown(value))
        .collect();
    let points = envelope.points(|row| sheet.values[row as usize * width]);
    Line {
        label: sheet.names[column].clone(),
        points,
        ..Line::default()
    }
}
