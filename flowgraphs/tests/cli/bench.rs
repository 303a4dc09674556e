//! `recede bench`, and banks in graph files. No figure of speed is judged here.

use serde_json::Value;

use crate::support::{Folder, assert_table};

const BANK: &str = "version = 1\n[blocks]\nin = { kind = 'read', path = 'in.csv' }\n\
    mean = { kind = 'ufir', model = 'polynomial:order=0', horizon = 2, bank = 2, threads = 2, from = 'in' }\n\
    out = { kind = 'write', path = '-', from = 'mean' }";

fn folder() -> Folder {
    Folder::with(&[("bank.toml", BANK), ("in.csv", "a,b\n2,20\n4,40\n")])
}

#[test]
fn a_bank_in_a_graph_takes_its_channels_side_by_side() {
    assert_table(
        &folder().run("run bank.toml"),
        "1.value,2.value",
        &[&[2.0, 20.0], &[3.0, 30.0]],
    );
    folder().refuse("run bank.toml --set mean.bank=3", "width of 3");
}

#[test]
fn it_reports_each_estimator_and_each_block() {
    let results = |line: &str| {
        let report: Value =
            serde_json::from_str(&folder().run(&format!("bench --seconds 0.01 --json {line}")))
                .unwrap();
        assert_eq!(report["instruction_set"], recede::instruction_set());
        let results = report["results"].as_array().unwrap().clone();
        assert!(
            results
                .iter()
                .all(|row| row["rows_per_second"].as_f64() > Some(0.0))
        );
        results
    };
    let alone = results("-e ufir:horizon=10,lag=4 -e rts -e nlms:taps=4,mu=0.1");
    assert_eq!(
        (&alone[0]["delay_rows"], &alone[1]["delay_rows"]),
        (&4.into(), &Value::Null)
    );
    // Three states, ten taps each.
    assert_eq!(alone[0]["multiply_adds_per_row"], 30.0);
    assert!(alone[0]["share_of_peak"].is_f64() && alone[2]["latency_seconds"].is_f64());
    assert_eq!(
        results("-e ufir:horizon=10 --bank 5 --threads 2")[0]["multiply_adds_per_row"],
        30.0
    );
    let names = Vec::from_iter(
        results("bank.toml")
            .into_iter()
            .map(|row| row["name"].clone()),
    );
    assert_eq!(names, ["mean", "the whole graph"]);
    assert!(
        folder()
            .run("bench --seconds 0.01 -e kalman:gate=1e-4 --missing 0.1 --jitter 0.3 --outliers 0.01")
            .contains("Million rows/s")
    );
    folder().refuse("bench --outliers 1", "--outliers must be from 0");
    folder().refuse(
        "bench -m A=1,C=1,Q=1,R=1 -e kalman --jitter 0.1",
        "needs a continuous model",
    );
    folder().refuse("bench --threads 2", "needs --bank");
}
