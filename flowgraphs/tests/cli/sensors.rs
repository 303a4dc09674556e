//! What sensors do, and rows that the input lacks, through the command.

use std::io::Write;
use std::process::Stdio;

use crate::support::{Folder, assert_table, numbers, repository};

const LINE: &str = "-m polynomial:order=1 -e ufir:horizon=3,lag=1";

/// Between -0.5 and 0.5, with no pattern.
fn noise(row: u32) -> f64 {
    let hash = u64::from(row + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    ((hash ^ (hash >> 31)).wrapping_mul(0xbf58_476d_1ce4_e5b9) >> 11) as f64 / (1_u64 << 53) as f64
        - 0.5
}

fn table(header: &str, rows: u32, row: impl Fn(u32) -> String) -> String {
    format!(
        "{header}\n{}",
        String::from_iter((0..rows).map(|k| row(k) + "\n"))
    )
}

fn habits() -> Folder {
    let row = |k: u32| {
        let (heading, position) = (
            (f64::from(3 * k) + noise(k)).rem_euclid(360.0),
            f64::from(k / 5 * 5) + noise(k / 5),
        );
        format!(
            "{k},{heading},{position},{},{}",
            k % 170 * 9 + k % 2,
            if k == 77 { 400.0 } else { 20.0 + noise(k) }
        )
    };
    Folder::with(&[(
        "in.csv",
        &table("t,heading,position,energy,level", 400, row),
    )])
}

#[test]
fn with_no_options_each_column_gets_one_line_of_what_was_found() {
    let (_, said) = habits().both("estimate in.csv");
    let lines = Vec::from_iter(said.lines());
    assert!(
        lines[0].starts_with("in.csv: measured") && lines.len() == 6,
        "{said}"
    );
    for (line, words) in
        lines[2..]
            .iter()
            .zip(["wraps at 360", "held for", "a counter", "1 outlier"])
    {
        assert!(line.contains("window") && line.contains(words), "{said}");
    }
    let (_, said) = habits().both("estimate in.csv --wrap none --held none --counter none");
    assert!(
        !said.contains("wraps") && !said.contains("held") && !said.contains("counter"),
        "{said}"
    );
}

#[test]
fn with_a_model_nothing_is_undone_unasked_and_each_option_is_named() {
    let (folder, options) = (
        habits(),
        ["--wrap heading=360", "--held position", "--counter energy"],
    );
    let (rows, said) = folder.both(&format!("estimate in.csv {LINE}"));
    assert!(
        options
            .iter()
            .chain(&["`level` seems to have outliers"])
            .all(|words| said.contains(words)),
        "{said}"
    );
    assert!(numbers(&rows)[120][2] < -100.0 && numbers(&rows)[77][7] > 100.0);
    let (rows, said) = folder.both(&format!(
        "estimate in.csv -m polynomial:order=1 -e rts:gate=1e-6 {}",
        options.join(" ")
    ));
    assert!(!said.contains("warning"), "{said}");
    assert!(numbers(&rows).iter().all(|row| {
        [(2, 3.0), (4, 1.0), (6, 9.0), (8, 0.0)]
            .iter()
            .all(|&(at, rate)| (row[at] - rate).abs() < 0.3)
    }));
    let fitted: recede::Model = recede::Model::from_toml(
        &folder.run("fit in.csv --columns heading --wrap 360 -m polynomial:order=1"),
    )
    .unwrap();
    assert!((12.0 * fitted.measurement_noise().unwrap()[0] - 1.0).abs() < 0.2);
    for (options, words) in [
        ("--wrap heading", "a period is needed"),
        ("--wrap heading=0", "must be above 0"),
        ("--held speed", "speed"),
        (
            "--columns level --counter energy",
            "`energy` is not measured",
        ),
        (
            "--columns level --observation energy -m A=[[1,0],[0,1]],C=[1,1]",
            "--observation needs 2 columns, not 1",
        ),
        (
            "--columns level --measurement-sd energy,position",
            "names 2 columns",
        ),
        (
            &format!("--columns level --measurement-sd energy {LINE}"),
            "needs kalman, rts, mvf or fms",
        ),
        (
            "--columns level --measurement-sd energy -m A=1,C=1,Q=1 -e rts",
            "data row 1: a measurement's standard deviation",
        ),
    ] {
        folder.refuse(&format!("estimate in.csv {options}"), words);
    }
}

#[test]
fn a_deviation_serves_all_columns_or_one_each() {
    let folder = Folder::with(&[("in.csv", "a,b,s,u\n0,0,1,2\n5,5,2,1\n")]);
    let line = "estimate in.csv --columns a,b -e kalman --measurement-sd";
    assert_table(
        &folder.run(&format!("{line} s -m A=1,C=1,Q=0")),
        "a.x0,b.x0",
        &[&[0.0, 0.0], &[1.0, 1.0]],
    );
    assert_table(
        &folder.run(&format!("{line} s,u -m A=1,C=1,Q=0")),
        "a.x0,b.x0",
        &[&[0.0, 0.0], &[1.0, 4.0]],
    );
    assert_table(
        &folder.run(&format!("{line} u -m A=[[1,0],[0,1]],C=[[1,0],[0,1]],Q=0")),
        "x0,x1",
        &[&[0.0, 0.0], &[4.0, 4.0]],
    );
}

#[test]
fn a_file_is_fitted_on_all_of_it_and_a_pipe_again_when_it_changes() {
    let truth = |k: u32| {
        if !(50_000..50_628).contains(&k) {
            0.0
        } else {
            20.0 * (1.0 - (f64::from(k - 50_000) / 50.0).cos())
        }
    };
    let text = table("load", 63_000, |k| format!("{:.3}", truth(k) + noise(k)));
    let folder = Folder::with(&[("in.csv", &text)]);
    let worst = |rows: &str| {
        numbers(rows)
            .iter()
            .zip(0..)
            .map(|(row, k)| (row[0] - truth(k)).abs())
            .fold(0.0, f64::max)
    };
    let (rows, said) = folder.both("estimate in.csv -m polynomial:order=1 -e rts");
    assert!(
        worst(&rows) < 0.5 && said.contains("from all over the record"),
        "{said}"
    );
    let (rows, said) = folder.both("estimate in.csv -m polynomial:order=1 -e rts --fit-rows 5000");
    assert!(
        worst(&rows) > 5.0 && said.contains("on the first 5000 rows"),
        "{said}"
    );

    let mut command = folder.command("estimate - -o out.csv");
    let mut child = command
        .stdin(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    child
        .stdin
        .take()
        .unwrap()
        .write_all(text.as_bytes())
        .unwrap();
    let said = String::from_utf8(child.wait_with_output().unwrap().stderr).unwrap();
    assert!(
        worst(&folder.read("out.csv")) < 1.0 && said.contains("no longer match the fit"),
        "{said}"
    );
}

#[test]
fn a_forecast_goes_on_from_the_last_row_with_error_bars_that_grow() {
    let folder = Folder::with(&[("in.csv", "t,y\n0,4\n2,4\n")]);
    // After two samples the variance is 3/4, and each step of 2 adds 2.
    let want = [
        [0.0, 4.0, 1.0],
        [2.0, 4.0, 0.75_f64.sqrt()],
        [4.0, 4.0, 2.75_f64.sqrt()],
        [6.0, 4.0, 4.75_f64.sqrt()],
    ];
    for (model, names) in [
        ("polynomial:order=0,Q=1,R=1", "t,value,value_sd"),
        ("A=1,C=1,Q=2,R=1", "t,x0,x0_sd"),
    ] {
        assert_table(
            &folder.run(&format!(
                "estimate in.csv -m {model} -e kalman --sd --forecast 2"
            )),
            names,
            &want.each_ref().map(|row| &row[..]),
        );
    }
    folder.refuse(
        "estimate in.csv -m A=1,C=1,Q=1,R=1 -e kalman --every 3",
        "only at whole steps",
    );
    folder.refuse(
        &format!("estimate in.csv {LINE} --every 1e-12"),
        "no finer than",
    );
    folder.refuse(
        &format!("estimate in.csv {LINE} --forecast 1 --emit residual"),
        "only whole states",
    );
}

#[test]
fn steps_are_warned_of_only_where_a_fitted_gate_finds_them() {
    let co2 = std::fs::read_to_string(repository().join("data/co2.csv")).unwrap();
    let row = |k: u32| format!("{}", noise(k) + f64::from(k / 150 * 20));
    let folder = Folder::with(&[("co2.csv", &co2), ("step.csv", &table("y", 300, row))]);
    for (name, has_steps) in [("co2.csv", false), ("step.csv", true)] {
        let (_, said) = folder.both(&format!("estimate {name} {LINE}"));
        assert_eq!(said.contains("seems to have steps"), has_steps, "{said}");
    }
}

#[test]
fn a_grid_with_a_unit_says_so_if_the_stamps_have_none() {
    let folder = Folder::with(&[("in.csv", "t,y\n0,0\n50,5\n100,10\n150,15\n")]);
    for (options, is_a_guess) in [
        ("--every 1min", true),
        ("--every 60", false),
        ("--every 1min --time-unit s", false),
        ("--every 1min --rate 0.02", false),
    ] {
        let (rows, said) = folder.both(&format!("estimate in.csv {LINE} --emit fitted {options}"));
        assert_eq!(said.contains("taken as seconds"), is_a_guess, "{said}");
        assert!((numbers(&rows)[2][1] - 12.0).abs() < 1e-9, "{rows}");
    }
}

#[test]
fn a_grid_has_the_stamps_of_its_input_and_a_row_for_each_series() {
    let rows = |text: &str, options: &str| {
        let out = Folder::with(&[("in.csv", text)])
            .run(&format!("estimate in.csv {LINE} --emit fitted {options}"));
        let row = |line: &str| {
            line.rsplit_once(',')
                .map(|(labels, y)| format!("{labels} {:.3}", y.parse::<f64>().unwrap()))
                .unwrap()
        };
        Vec::from_iter(out.lines().skip(1).map(row)).join("; ")
    };
    assert_eq!(
        rows(
            "t,y\n0.1,1\n0.25,2.5\n0.42,4.2\n",
            "--every 0.1 --forecast 1"
        ),
        "0.1 1.000; 0.2 2.000; 0.3 3.000; 0.4 4.000; 0.5 5.000"
    );
    assert_eq!(
        rows("t,y\n4,8\n3,6\n0,0\n", "--time t --every 2"),
        "0 0.000; 2 4.000; 4 8.000"
    );
    assert_eq!(
        rows("day,y\n2024-02-27,1\n2024-02-28,2\n", "--forecast 2"),
        "2024-02-27 1.000; 2024-02-28 2.000; 2024-02-29 3.000; 2024-03-01 4.000"
    );
    assert!(
        rows(
            "day,y\n2023-11-01,1\n2023-12-01,1\n2024-01-01,1\n",
            "--forecast 3"
        )
        .ends_with("2024-02-01 1.000; 2024-03-01 1.000; 2024-04-01 1.000")
    );
    assert_eq!(
        rows(
            "time,y\n2024-01-01T23:59:00Z,0\n2024-01-02T00:00:10Z,7\n",
            "--every 30s"
        ),
        "2024-01-01T23:59:00Z 0.000; 2024-01-01T23:59:30Z 3.000; 2024-01-02T00:00:00Z 6.000"
    );
    assert_eq!(
        rows(
            "t,y\n0,340\n2,356\n4,12\n",
            "--every 3 --forecast 1 --wrap y=360"
        ),
        "0 340.000; 3 4.000; 6 28.000"
    );
    assert_eq!(
        rows(
            "t,room,y\n0,a,1\n0,b,10\n1,a,2\n1,b,20\n",
            "--by room --forecast 1"
        ),
        "0,a 1.000; 0,b 10.000; 1,a 2.000; 1,b 20.000; 2,a 3.000; 2,b 30.000"
    );
}
