//! recede beside its peers, in one run. `benches/run` installs them and starts this.

mod awkward;
mod chart;
mod commands;
mod filters;
mod nonlinear;
mod ours;
mod package;
mod peer;
mod race;
mod recursions;
mod released;

use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::Parser;

use ours::SMALL;
use recursions::Ours;

/// Twelve states, four channels.
const LARGE: &str = "polynomial:order=2,axes=4,Q=1e-4,R=[[0.01,0.002,0.002,0.002],[0.002,0.02,0.002,0.002],[0.002,0.002,0.03,0.002],[0.002,0.002,0.002,0.04]]";

/// Prints each race as a row of a Markdown table. Rates are in million samples a second.
#[derive(Parser)]
struct Options {
    /// Run only what has one of these in its name, such as kalman, scaling or spur
    only: Vec<String>,

    /// Draw the ratios into an SVG file
    #[arg(long, value_name = "FILE")]
    chart: Option<PathBuf>,
}

struct Row {
    work: String,
    peer: &'static str,
    target: Option<f64>,
    /// Our rate, and the peer's.
    race: Box<dyn Fn() -> Result<[f64; 2]>>,
}

fn row(
    work: impl Into<String>,
    peer: &'static str,
    target: Option<f64>,
    race: impl Fn() -> Result<[f64; 2]> + 'static,
) -> Row {
    Row {
        work: work.into(),
        peer,
        target,
        race: Box::new(race),
    }
}

#[rustfmt::skip]
fn clean_rows() -> Vec<Row> { vec![
    row("`mvf` 80, f32, flowgraph", "GNU Radio", Some(4.0), || filters::against_gnu_radio::<f32>(80, 0)),
    row("`mvf` 1024, f64, flowgraph", "GNU Radio", Some(3.0), || filters::against_gnu_radio::<f64>(1024, 0)),
    row("`mvf` 1024, centred, flowgraph", "GNU Radio", Some(1.5), || filters::against_gnu_radio::<f64>(1024, 512)),
    row("`mvf` 80, f32", "futuredsp", None, filters::against_futuredsp),
    row("`mvf` 1024", "SciPy", None, || filters::against_scipy(1024)),
    row("`mvf` 16384", "our 1024", Some(0.5), filters::against_a_shorter_horizon),
    row("`mvf` 80, flowgraph", "the bare stage", Some(0.8), filters::against_the_bare_stage),
    row("`mvf` 80", "the multiply-add peak", None, || filters::against_the_peak(SMALL, "mvf:horizon=80")),
    row("`mvf` 80, 12 states", "the multiply-add peak", None, || filters::against_the_peak(LARGE, "mvf:horizon=80")),
    row("`mvf` 1024, 12 states", "the multiply-add peak", None, || filters::against_the_peak(LARGE, "mvf:horizon=1024")),
    row("`mvf` 1024, 10% missing", "our 32", Some(0.5), filters::with_missing_samples),
    row("`mvf` 1024, uneven steps", "our 32", Some(0.5), filters::with_uneven_steps),
    row("`kalman`", "adskalman", Some(20.0), || recursions::kalman::<3, 1>(SMALL, Ours::Stage)),
    row("`kalman`, 10% missing", "adskalman", Some(2.0), || recursions::kalman::<3, 1>(SMALL, Ours::StageWithGaps)),
    row("`kalman`, 12 states", "adskalman", None, || recursions::kalman::<12, 4>(LARGE, Ours::Stage)),
    row("`Filter`, stepped by hand", "adskalman", Some(1.0), || recursions::kalman::<3, 1>(SMALL, Ours::ByHand)),
    row("`Filter`, 12 states", "adskalman", Some(1.0), || recursions::kalman::<12, 4>(LARGE, Ours::ByHand)),
    row("`sslms`", "a plain nalgebra loop", Some(3.0), recursions::sslms),
    row("`nlms`, 32 taps, f32", "liquid-dsp", Some(3.0), || filters::against_liquid("nlms:taps=32,mu=0.5,gamma=0", "lms")),
    row("`rls`, 16 taps, f32", "liquid-dsp", Some(20.0), || filters::against_liquid("rls:taps=16,forgetting=0.99", "rls")),
    row("bank of 64 `sslmswam`", "64 single ones", Some(4.0), filters::bank_against_singles),
    row("that bank on 2 cores (wall)", "1 core", Some(1.7), || filters::bank_on_two_cores("sslmswam:mu=0.1,alpha=1e-4")),
    row("2 slices on 2 cores (wall)", "1 core", Some(1.7), commands::slices),
    row("CSV to CSV (wall)", "pandas and SciPy", Some(10.0), commands::csv),
    row("`recede fit` (wall)", "statsmodels", Some(20.0), commands::fit),
    row("`ekf`", "a hand-written nalgebra filter", Some(0.5), nonlinear::against_nalgebra),
    row("`ekf`", "filterpy", Some(50.0), || nonlinear::against_python("ekf")),
    row("`ukf`", "filterpy", Some(50.0), || nonlinear::against_python("ukf")),
    row("`mhe` 20", "CasADi", Some(50.0), || nonlinear::against_python("mhe")),
    row("Python: `savgol_filter`, window 101, order 3", "SciPy", Some(5.0), || package::against_its_peer("savgol")),
    row("Python: `kalman`, a million rows", "statsmodels", Some(50.0), || package::against_its_peer("kalman")),
    row("Python: `rts`, a million rows", "statsmodels", Some(50.0), || package::against_its_peer("rts")),
    row("Python: `kalman`, both lean", "statsmodels", None, || package::against_its_peer("lean-kalman")),
    row("Python: `rts`, both lean", "statsmodels", None, || package::against_its_peer("lean-rts")),
    row("Python: `rts`, 1000 series, 10% missing", "simdkalman", Some(10.0), || package::against_its_peer("series")),
    row("Python: `Filter` in a loop", "filterpy", Some(10.0), || package::against_its_peer("loop")),
] }

/// Gaps, jitter, smoothers and gates: the bare stage, and then the command.
fn awkward_rows() -> Vec<Row> {
    let mut rows = Vec::new();
    for case in awkward::CASES {
        rows.push(row(case.name, case.yardstick(), Some(case.target), || {
            case.race()
        }));
    }
    for case in awkward::CASES
        .iter()
        .filter(|case| case.faults.jitter == 0.0)
    {
        rows.push(row(
            format!("{}, from a file", case.name),
            case.yardstick(),
            Some(case.target * 4.0 / 5.0),
            || case.race_from_a_file(),
        ));
    }
    rows.extend([
        row(
            "`rts`, 10% missing, long",
            "statsmodels",
            None,
            awkward::against_statsmodels,
        ),
        row(
            "`mvf` 80, f32, the paper's model, from a file",
            "GNU Radio",
            Some(4.0),
            || commands::against_gnu_radio::<f32>(80),
        ),
        row(
            "`mvf` 1024, f64, the paper's model, from a file",
            "GNU Radio",
            Some(3.0),
            || commands::against_gnu_radio::<f64>(1024),
        ),
    ]);
    for (name, estimator) in [
        ("`mvf` 80", "mvf:horizon=80"),
        ("`kalman:lag=10`", "kalman:lag=10"),
        ("`rts`", "rts"),
    ] {
        for (states, keys) in [
            (2, "order=1"),
            (6, "order=2,axes=2"),
            (12, "order=2,axes=4"),
        ] {
            let line = format!(
                "bench --json --seconds 0.2 --missing 0.1 -m polynomial:{keys},Q=1e-4,R=0.01 -e {estimator}"
            );
            rows.push(row(
                format!("{name}, 10% missing, {states} states"),
                "release 0.1.0",
                None,
                move || released::bench(&line),
            ));
        }
    }
    for name in ["gps_car_drive.csv", "imu_xio_fusion.csv"] {
        let path = peer::repository().join("../shared/recordings").join(name);
        if path.exists() {
            rows.push(row(
                format!("no options on `{name}`"),
                "release 0.1.0",
                Some(30.0),
                move || released::estimate(&path),
            ));
        }
    }
    rows
}

/// Three significant digits.
fn brief(value: f64) -> String {
    format!(
        "{value:.*}",
        (2.0 - value.log10().floor()).max(0.0) as usize
    )
}

fn main() -> Result<()> {
    let options = Options::parse();
    let is_wanted =
        |name: &str| options.only.is_empty() || options.only.iter().any(|word| name.contains(word));
    println!(
        "With {}:\n\n| Work | Against | Ours | Theirs | Ratio | Target |\n|---|---|---|---|---|---|",
        recede::instruction_set()
    );
    let (rows, mut results) = (
        Vec::from_iter(awkward_rows().into_iter().chain(clean_rows())),
        Vec::new(),
    );
    for row in rows.iter().filter(|row| is_wanted(&row.work)) {
        let [ours, theirs] =
            (row.race)().with_context(|| format!("{} against {}", row.work, row.peer))?;
        let ratio = ours / theirs;
        let target = row.target.map(|target| {
            format!(
                "{target}{}",
                if ratio < target { ", **missed**" } else { "" }
            )
        });
        let figures = [ours / 1e6, theirs / 1e6, ratio].map(brief).join(" | ");
        println!(
            "| {} | {} | {figures} | {} |",
            row.work,
            row.peer,
            target.unwrap_or_default()
        );
        results.push((row, ratio));
    }
    options
        .chart
        .as_ref()
        .map(|path| chart::draw(path, &results))
        .transpose()?;
    if is_wanted("scaling") {
        println!("\n{}", commands::scaling()?);
    }
    if is_wanted("spur") {
        println!("\n{}", commands::spur()?);
    }
    Ok(())
}
