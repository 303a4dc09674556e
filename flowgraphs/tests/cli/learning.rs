//! `recede fit`, and what `recede estimate` works out for itself.

use std::io::Write;
use std::process::{Command, Stdio};

use recede::Model;

use crate::support::{Folder, numbers, repository};

fn with_nile() -> Folder {
    Folder::with(&[(
        "nile.csv",
        &std::fs::read_to_string(repository().join("data/nile.csv")).unwrap(),
    )])
}

#[test]
fn fit_writes_a_model_that_estimate_would_have_fitted() {
    let folder = with_nile();
    let (_, report) = folder.both("fit nile.csv -m A=[[1]],C=[[1]] -o model.toml");
    assert!(
        ["whiteness", "mean square", "mvf:horizon="]
            .iter()
            .all(|words| report.contains(words)),
        "{report}"
    );
    let model = Model::from_toml(&folder.read("model.toml")).unwrap();
    assert!((model.process_noise().unwrap()[0] / 1469.2 - 1.0).abs() < 1e-3);
    assert!((model.measurement_noise().unwrap()[0] / 15098.5 - 1.0).abs() < 1e-3);

    let (rows, said) = folder.both("estimate nile.csv -m A=1,C=1 --sd");
    assert!(
        said.contains("fitted Q = 1469.") && said.contains("chose mvf:horizon="),
        "{said}"
    );
    assert_eq!(rows, folder.run("estimate nile.csv -m model.toml --sd"));
    folder.refuse(
        "estimate nile.csv -m A=1,C=1 --no-fit",
        "Q and R must be in the model",
    );
    folder.refuse(
        "fit nile.csv -m model.toml -o model.toml",
        "is also an input",
    );
}

#[test]
fn a_given_noise_is_kept_by_estimate_and_by_fit_on_request() {
    let folder = with_nile();
    let kept = Model::from_toml(&folder.run("fit nile.csv -m A=1,C=1,R=7 --keep")).unwrap();
    assert_eq!(kept.measurement_noise().unwrap()[0], 7.0);
    assert!(
        !folder
            .both("estimate nile.csv -m A=1,C=1,R=7")
            .1
            .contains("R = ")
    );
    assert!(
        folder
            .run("fit nile.csv -m polynomial:order=0 --process-ar -0.5")
            .contains("noise0")
    );
}

#[test]
fn fit_refuses_what_it_cannot_learn_from() {
    let folder = Folder::with(&[
        ("in.csv", "a,b\n1,5\n4,5\n2,5\n7,5\n"),
        ("bad.csv", "a\n1\n4\n2\n7\n3\n1\n8\n2\n9\n4\nx\n"),
    ]);
    folder.refuse("fit in.csv -m A=1,C=1", "choose with --columns");
    folder.refuse("fit in.csv -m A=1,C=1 --columns b", "never change");
    folder.refuse(
        "fit in.csv -m polynomial:order=2 --columns a",
        "needs 6 samples",
    );
    folder.refuse("fit bad.csv -m A=1,C=1 --columns a", "line 12");
    folder.refuse("fit in.csv", "--model is required");
}

#[test]
fn the_rows_that_a_fit_reads_from_a_pipe_are_still_estimated() {
    let (folder, line) = (with_nile(), "-m polynomial:order=0 -e kalman --fit-rows 60");
    let mut command = folder.command(&format!("estimate - {line}"));
    let mut child = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    child
        .stdin
        .take()
        .unwrap()
        .write_all(folder.read("nile.csv").as_bytes())
        .unwrap();
    let piped = String::from_utf8(child.wait_with_output().unwrap().stdout).unwrap();
    assert_eq!(
        (numbers(&piped).len(), &piped),
        (100, &folder.run(&format!("estimate nile.csv {line}")))
    );
}

#[cfg(unix)]
#[test]
fn with_no_model_each_column_gets_a_command_that_reproduces_it() {
    let row = |k: usize| {
        let noise = (k * k * 7919 % 1009) as f64 / 1009.0;
        let gapped = if (700..720).contains(&k) {
            String::new()
        } else {
            (noise + 3.0 * (k as f64 / 90.0).sin()).to_string()
        };
        format!("{},{gapped},{},4\n", k as f64 / 8.0, 5.0 - noise)
    };
    let table = "t,it's $(wavy),flat,fixed\n".to_owned() + &(0..2000).map(row).collect::<String>();
    let folder = Folder::with(&[("log.csv", &table)]);
    let (whole, said) = folder.both("estimate log.csv --commands");
    let (whole, mut column) = (numbers(&whole), 1);
    assert!(whole.iter().flatten().all(|value| value.is_finite()));
    let error = whole
        .iter()
        .map(|row| (row[1] - 0.5 - 3.0 * (row[0] * 8.0 / 90.0).sin()).powi(2));
    assert!(error.sum::<f64>() / 2000.0 < 0.2 / 12.0);

    for command in said
        .lines()
        .filter_map(|line| line.strip_prefix("  recede "))
    {
        let script = format!("\"$0\" {command}");
        let output = Command::new("sh")
            .args(["-c", &script, env!("CARGO_BIN_EXE_recede")])
            .current_dir(folder.path(""))
            .output();
        let alone = numbers(&String::from_utf8(output.unwrap().stdout).unwrap());
        let width = alone[0].len() - 1;
        assert!(
            alone
                .iter()
                .zip(&whole)
                .all(|(alone, whole)| alone[1..] == whole[column..][..width]),
            "{command}"
        );
        column += width;
    }
    assert_eq!(column, whole[0].len(), "{said}");
}
