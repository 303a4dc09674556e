//! The cases in `tests/reference`, whose rows come from the papers' formulas in Python.

use std::collections::BTreeMap;
use std::fs::read_to_string;
use std::path::Path;

use recede::{Estimator, Model, Port};

use crate::support::{Streams, drive};

const CASES: &str = "
    adaptive-sslms adaptive-sslmswam adaptive-ssnlms adaptive-ssrls fir-f404-predictor
    fir-f404-smoother fir-fms fir-long-horizon fir-scaled fir-short-input fir-singular-with-inputs
    fir-ufir fir-unstable gaps-fir gaps-kalman gaps-predictor gaps-singular gaps-unstable
    kalman-filter kalman-fixed-lag kalman-no-prior kalman-predictor kalman-rts kalman-rts-unexcited
    kalman-slow";

/// The cells of each column, which are `None` where they are empty.
fn columns(path: &Path) -> BTreeMap<String, Vec<Option<f64>>> {
    let text = read_to_string(path).unwrap();
    let table: Vec<Vec<&str>> = text.lines().map(|line| line.split(',').collect()).collect();
    let column = |j: usize| table[1..].iter().map(|row| row[j].parse().ok()).collect();
    (table[0].iter().enumerate())
        .map(|(j, name)| (name.to_string(), column(j)))
        .collect()
}

fn check(folder: &Path) {
    let text = |name| read_to_string(folder.join(name)).unwrap();
    let model = Model::from_toml(&text("model.toml")).unwrap();
    let estimator = Estimator::from_toml(&text("estimator.toml")).unwrap();
    let tolerance = text("case.toml").parse::<toml::Table>().unwrap()["tolerance"]
        .as_float()
        .unwrap();

    let input = columns(&folder.join("input.csv"));
    let frames = |letter: char, width: usize, names: &[String]| -> Vec<f64> {
        let name = |j: usize| names.get(j).cloned().unwrap_or(format!("{letter}{j}"));
        let cell = |at: usize| input[&name(at % width)][at / width].unwrap();
        (0..input[&name(0)].len() * width).map(cell).collect()
    };
    let mut inputs = Streams::from([(
        Port::INPUT,
        frames('y', model.channels(), model.channel_names()),
    )]);
    if model.controls() > 0 {
        inputs.insert(
            Port::CONTROL,
            frames('u', model.controls(), model.control_names()),
        );
    }
    let outputs = drive(
        &mut estimator.design(&model).unwrap().stage(),
        &inputs,
        || 17,
    );

    let (expected, n) = (columns(&folder.join("expected.csv")), model.states());
    let mut compared = 0;
    for (port, suffix) in [(Port::OUTPUT, ""), (Port::SD, "_sd")] {
        for (state, name) in model.state_names().iter().enumerate() {
            let cells = match expected.get(&format!("{name}{suffix}")) {
                None if !outputs.contains_key(port) => continue,
                cells => cells.unwrap(),
            };
            let mut sizes: Vec<f64> = cells
                .iter()
                .flatten()
                .filter(|x| !x.is_nan())
                .map(|x| x.abs())
                .collect();
            sizes.sort_by(f64::total_cmp);
            let typical = sizes.get(sizes.len() / 2).copied().unwrap_or(0.0);
            for (row, want) in expected["row"].iter().zip(cells) {
                let (row, Some(want)) = (row.unwrap() as usize, want) else {
                    continue;
                };
                let have = outputs[port][row * n + state];
                let close = (have - want).abs() <= tolerance * (want.abs() + typical);
                let place = format!("{}, row {row}, {name}{suffix}", folder.display());
                assert!(
                    close || (have.is_nan() && want.is_nan()),
                    "{place}: {have}, not {want}"
                );
                compared += usize::from(close);
            }
        }
    }
    assert!(
        compared >= n,
        "{}: no row of numbers was compared",
        folder.display()
    );
}

#[test]
fn every_case_matches() {
    let cases = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/reference/cases");
    let mut found = Vec::from_iter(
        cases
            .read_dir()
            .unwrap()
            .map(|entry| entry.unwrap().file_name()),
    );
    found.sort();
    assert_eq!(found, Vec::from_iter(CASES.split_whitespace()));
    found.iter().for_each(|name| check(&cases.join(name)));
}

#[test]
fn every_nonlinear_case_matches() {
    let cases = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/reference/nonlinear");
    let folders = Vec::from_iter(
        cases
            .read_dir()
            .unwrap()
            .map(|entry| entry.unwrap().path())
            .filter(|path| path.join("case.toml").exists()),
    );
    assert_eq!(folders.len(), 10);
    folders.iter().for_each(|folder| check(folder));
}
