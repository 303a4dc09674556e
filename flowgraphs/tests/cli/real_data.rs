//! Uneven time, outliers and cut files, through the command.

use crate::support::{Folder, assert_table};

/// y = 1 + 2 t, with a repeated stamp.
const UNEVEN: &str = "t,y\n0,1\n0.5,2\n0.5,2\n3,7\n3.25,7.5\n";

#[test]
fn a_continuous_model_follows_uneven_stamps_and_a_discrete_one_warns() {
    let graph = "version = 1\n[blocks]\nlog = 'read:path=\"in.csv\"'\nout = { kind = 'write', from = 'line' }\n\
        line = { kind = 'ufir', model = 'polynomial:order=1', horizon = 3, lag = 2, from = 'log' }";
    let folder = Folder::with(&[("in.csv", UNEVEN), ("g.toml", graph)]);
    let want = [0.0, 0.5, 0.5, 3.0, 3.25].map(|t| [t, 1.0 + 2.0 * t, 2.0]);
    let line = "estimate in.csv -m polynomial:order=1 -e ufir:horizon=3,lag=2";
    for table in
        [line, "run g.toml", &format!("{line} --precision f32")].map(|line| folder.run(line))
    {
        assert_table(&table, "t,value,rate", &want.each_ref().map(|row| &row[..]));
    }
    let warning = "line 4: the time `0.5` is not one even step";
    assert!(
        folder
            .both("estimate in.csv -m A=1,C=1 -e ufir:horizon=2")
            .1
            .contains(warning)
    );
    assert!(
        !folder
            .both("estimate in.csv -m A=1,C=1 -e ufir:horizon=2 --rate 1")
            .1
            .contains(warning)
    );
}

#[test]
fn outliers_and_restarts_are_counted() {
    let rows: String = (0..60)
        .map(|k| format!("{}\n", if k == 20 { 99 } else { 50 * (k / 40) }))
        .collect();
    let folder = Folder::with(&[("in.csv", &format!("y\n{rows}"))]);
    let (table, said) =
        folder.both("estimate in.csv -m A=1,C=1,Q=0,R=1 -e mvf:horizon=8,gate=0.001");
    assert!(
        said.contains("`y`: 4 outlier(s)") && said.contains("1 lasting step(s)"),
        "{said}"
    );
    let levels = crate::support::numbers(&table).concat();
    assert!(levels[..43].iter().all(|&level| level == 0.0) && (levels[47] - 50.0).abs() < 1e-9);
    assert!(
        folder
            .both("estimate in.csv -m A=1,C=1,Q=0,R=1 -e guarded:horizon=8")
            .1
            .contains("restart(s)")
    );
}

#[test]
fn a_last_line_that_is_cut_short_is_reported_and_the_rest_is_kept() {
    let model = "\u{feff}A = [[1]]\r\nC = [[1]]\r\n";
    let folder = Folder::with(&[("in.csv", "a,y\n7,2\n3,4\n5"), ("m.toml", model)]);
    let (table, said) = folder.both("estimate in.csv --columns y -m m.toml -e ufir:horizon=2");
    assert_table(&table, "x0", &[&[2.0], &[3.0]]);
    assert!(
        said.contains("line 4: the last line seems cut short"),
        "{said}"
    );
}

#[test]
fn the_error_band_of_the_co2_demo_widens_in_its_gap() {
    let tables: serde_json::Value =
        serde_json::from_str(&Folder::with(&[]).run("demo co2 --json")).unwrap();
    let figure = |row: usize, span: usize| {
        tables[0]["rows"][row]["figures"][span]["value"]
            .as_f64()
            .unwrap()
    };
    // The yearly means of the record are 319.0 in 1963 and 369.4 in 2000.
    assert!((figure(0, 0) - 319.0).abs() < 0.3 && (figure(0, 2) - 369.4).abs() < 0.3);
    assert!(figure(2, 1) > 1.5 * figure(2, 2));
}
