//! Bad input gets its cause and a non-zero exit, and costs no file.

use crate::support::{Folder, MEAN, assert_table};

const INPUT: &str = "t,y\n0,2\n1,4\n";

#[test]
fn a_refused_run_names_the_cause_and_leaves_the_output_alone() {
    let folder = Folder::with(&[
        ("in.csv", INPUT),
        ("back.csv", "t,y\n1,2\n0,4\n"),
        ("empty.f32", ""),
        ("shape.toml", "A = [[1, 0], [0, 1]]\nC = [[1]]"),
        ("key.toml", "kind = 'mvf'\nhorizn = 3"),
        ("out.csv", "precious"),
    ]);
    for (line, words) in [
        (
            "in.csv -m shape.toml -e rts",
            "shape.toml: C has 1 column, but A has 2 states",
        ),
        (
            "in.csv -m A=1,C=1 -e key.toml",
            "key.toml: `horizn` is an unknown key; did you mean `horizon`?",
        ),
        (
            "in.csv -m A=1,C=1,Q=1,R=-1 -e rts",
            "R is not positive definite",
        ),
        (
            "in.csv -m A=[[1,1],[0,1]],C=[0,1] -e ufir:horizon=9",
            "unobservable",
        ),
        (
            "in.csv -m polynomial:order=3 -e ufir:horizon=3",
            "too short to determine the state; this model needs at least 4",
        ),
        ("in.csv -m absent.toml -e rts", "absent.toml: No such file"),
        (
            "absent.csv -m A=1,C=1 -e ufir:horizon=2",
            "absent.csv: No such file",
        ),
        (
            "empty.f32 -m A=1,C=1 -e ufir:horizon=2",
            "empty.f32: it is empty",
        ),
        (
            "in.csv -m A=1,C=1 -e ufir:horizon=2 --columns z",
            "in.csv: there is no column `z`",
        ),
        (
            "in.csv -m A=1,C=1 -e ufir:horizon=2 --time 3",
            "there is no column 3",
        ),
        (
            "in.csv -m A=1,C=1 -e ufir:horizon=2 --sd --no-fit",
            "--sd needs Q and R",
        ),
        (
            "in.csv -m A=1,C=1 -e ufir:horizon=2 --rate 0",
            "must be above 0",
        ),
        (
            "in.csv -m A=1,C=1 -e ufir:horizon=2 --output-format cf32",
            "needs pairs of columns",
        ),
        (
            "in.csv -m A=1,B=1,C=1 -e ufir:horizon=2",
            "takes 1 control input",
        ),
        (
            "in.csv -m tone:frequency=1 -e ufir:horizon=2",
            "the estimator takes 2 channels",
        ),
        (
            "back.csv --time t -m polynomial:order=1 -e ufir:horizon=2",
            "back.csv, line 3: time runs backwards",
        ),
    ] {
        folder.refuse(&format!("estimate {line} -o out.csv"), words);
        folder.refuse(&format!("estimate {line} -o new.csv"), words);
        assert_eq!(folder.read("out.csv"), "precious");
        assert_eq!(folder.path("").read_dir().unwrap().count(), 6, "{line}");
    }
}

#[test]
fn the_output_never_overwrites_an_input() {
    let folder = Folder::with(&[("in.csv", INPUT), ("model.toml", "A = 1\nC = 1")]);
    std::fs::hard_link(folder.path("in.csv"), folder.path("alias.csv")).unwrap();
    for output in ["in.csv", "./in.csv", "alias.csv", "model.toml"] {
        folder.refuse(
            &format!("estimate in.csv -m model.toml -e ufir:horizon=2 -o {output}"),
            "is also an input",
        );
    }
    let file = || {
        std::fs::File::options()
            .read(true)
            .append(true)
            .open(folder.path("in.csv"))
            .unwrap()
    };
    let fails = |command: &mut std::process::Command| !command.output().unwrap().status.success();
    assert!(fails(
        folder
            .command(&format!("estimate - {MEAN} -o in.csv"))
            .stdin(file())
    ));
    assert!(fails(
        folder
            .command(&format!("estimate in.csv {MEAN}"))
            .stdout(file())
    ));
    assert_eq!(folder.read("in.csv"), INPUT);
}

#[test]
fn a_bad_row_keeps_both_the_old_output_and_the_rows_before_it() {
    let folder = Folder::with(&[("in.csv", "y\n2\n4\n?\n8\n"), ("out.csv", "precious")]);
    let message = folder.refuse(
        &format!("estimate in.csv {MEAN} -o out.csv"),
        "in.csv, line 4: `?` in column `y`",
    );
    assert_eq!(folder.read("out.csv"), "precious");
    let (_, kept) = message.split_once("the rows before that are in ").unwrap();
    assert_table(
        &folder.read(kept.split_once(", and").unwrap().0),
        "value",
        &[&[2.0], &[3.0]],
    );
}

#[test]
fn a_run_that_succeeds_replaces_the_output() {
    let folder = Folder::with(&[("in.csv", INPUT), ("out.csv", &"old\n".repeat(99))]);
    folder.run(&format!("estimate in.csv {MEAN} -o out.csv"));
    assert_table(
        &folder.read("out.csv"),
        "t,value",
        &[&[0.0, 2.0], &[1.0, 3.0]],
    );
    assert_eq!(folder.path("").read_dir().unwrap().count(), 2);
}

#[test]
fn faults_late_in_a_stream_are_reported() {
    let even: String = (0..1500).map(|k| format!("{k},1,1\n")).collect();
    let folder = Folder::with(&[
        ("in.csv", &format!("t,y,u\n{even}1500,1,\n")),
        ("reset.csv", &format!("t,y,u\n{even}{even}")),
        ("cut.f32", "123456"),
        ("word.csv", "t,y\n0,1\n1,2\nlater,3\n3,3\n"),
    ]);
    folder.refuse(
        &format!("estimate reset.csv {MEAN}"),
        "line 1502: time runs backwards",
    );
    folder.refuse(
        "estimate in.csv -m A=1,B=1,C=1 -e ufir:horizon=2 --inputs u",
        "data row 1501: control input 1 is missing",
    );
    folder.refuse(
        &format!("estimate cut.f32 {MEAN}"),
        "it ends 2 bytes into a frame of 4",
    );
    folder.refuse(
        "estimate word.csv -m A=1,C=1 -e ufir:horizon=2",
        "line 4: `later` in the time column",
    );
    if cfg!(target_os = "linux") {
        folder.refuse(
            &format!("estimate in.csv {MEAN} --rate 1 -o /dev/full"),
            "No space left",
        );
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_bad_setting_of_futuresdr_is_refused_by_name() {
    let folder = Folder::with(&[("in.csv", "y\n1\n")]);
    std::fs::create_dir(folder.path("futuresdr")).unwrap();
    for (variable, file, words) in [
        (
            ("FUTURESDR_QUEUE_SIZE", "0"),
            "",
            "FUTURESDR_QUEUE_SIZE must be a whole number",
        ),
        (
            ("FUTURESDR_LOG_LEVEL", "loud"),
            "",
            "FUTURESDR_LOG_LEVEL must be off, ",
        ),
        (
            ("FUTURESDR_OTHER", "x"),
            "stack_size = [1]",
            "config.toml: stack_size must be",
        ),
    ] {
        std::fs::write(folder.path("futuresdr/config.toml"), file).unwrap();
        let mut command = folder.command("estimate in.csv");
        let output = command
            .envs([variable])
            .env("XDG_CONFIG_HOME", folder.path(""))
            .output()
            .unwrap();
        let said = String::from_utf8(output.stderr).unwrap();
        assert!(
            output.status.code() == Some(1) && said.contains(words),
            "{said}"
        );
    }
}
