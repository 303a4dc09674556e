//! What `recede estimate` writes.

use std::f64::consts::FRAC_1_SQRT_2;

use crate::support::{Folder, MEAN, assert_table, numbers, repository};

const NAN: f64 = f64::NAN;

#[test]
fn the_readme_commands_run_as_typed() {
    let (readme, folder) = (
        std::fs::read_to_string(repository().join("README.md")).unwrap(),
        Folder::with(&[]),
    );
    std::fs::create_dir(folder.path("data")).unwrap();
    std::fs::copy(
        repository().join("data/nile.csv"),
        folder.path("data/nile.csv"),
    )
    .unwrap();
    let lines = readme.lines().filter_map(|line| {
        line.strip_prefix("cargo run --release -- ")
            .or(line.strip_prefix("recede "))
    });
    let outputs: Vec<String> = lines.map(|line| folder.run(line)).collect();
    assert!(outputs[0].starts_with("Why finite memory matters"));
    let rows = numbers(&outputs[1]);
    // The Nile's mean flow was 1098 up to 1898, and 850 after it.
    let mean = |rows: &[Vec<f64>]| rows.iter().map(|row| row[1]).sum::<f64>() / rows.len() as f64;
    assert_eq!((rows.len(), rows[0][0], rows[99][0]), (100, 1871.0, 1970.0));
    assert!((mean(&rows[..28]) - 1098.0).abs() < 25.0 && (mean(&rows[28..]) - 850.0).abs() < 15.0);
}

#[test]
fn each_group_of_columns_gets_an_estimator_and_counters_and_text_are_left_out() {
    let folder = Folder::with(&[("in.csv", "n,time,a,note,b\n0,0.0,2,x,10\n1,0.5,4,y,30\n")]);
    let table = folder.run("estimate in.csv -m polynomial:order=0,Q=0,R=1 -e mvf:horizon=2 --sd");
    let header = "time,a.value,a.value_sd,b.value,b.value_sd";
    assert_table(
        &table,
        header,
        &[
            &[0.0, 2.0, 1.0, 10.0, 1.0],
            &[0.5, 3.0, FRAC_1_SQRT_2, 20.0, FRAC_1_SQRT_2],
        ],
    );
}

#[test]
fn fitted_and_residual_go_under_the_inputs_names() {
    let folder = Folder::with(&[("in.csv", "a,b\n2,9\n4,9\n,9\n8,9\n")]);
    let emit = |what| folder.run(&format!("estimate in.csv {MEAN} --columns A --emit {what}"));
    assert_table(&emit("fitted"), "a", &[&[2.0], &[3.0], &[4.0], &[8.0]]);
    assert_table(&emit("residual"), "a", &[&[0.0], &[1.0], &[NAN], &[0.0]]);
}

#[test]
fn control_inputs_are_shared_by_the_groups() {
    let folder = Folder::with(&[("in.csv", "a,u,b\n5,2,1\n7,3,3\n10,0,6\n")]);
    let table = folder.run("estimate in.csv -m A=1,B=1,C=1 -e ufir:horizon=2,lag=-1 --inputs u");
    assert_table(
        &table,
        "a.x0,b.x0",
        &[&[NAN, NAN], &[7.0, 3.0], &[10.0, 6.0]],
    );
}

#[test]
fn the_step_comes_from_the_rate_then_the_stamps_then_dt() {
    let folder = Folder::with(&[
        ("stamped.csv", "t,y\n0,5\n0.5,7\n"),
        ("bare.csv", "y\n5\n7\n"),
    ]);
    let rate = |rest: &str| {
        *numbers(&folder.run(&format!("estimate -e ufir:horizon=2 {rest}")))[1]
            .last()
            .unwrap()
    };
    for (rest, want) in [
        ("stamped.csv -m polynomial:order=1,dt=4 --rate 10", 20.0),
        ("stamped.csv -m polynomial:order=1,dt=4", 4.0),
        ("bare.csv -m polynomial:order=1,dt=4", 0.5),
        ("bare.csv -m polynomial:order=1", 2.0),
    ] {
        assert!((rate(rest) - want).abs() < 1e-12, "{rest}");
    }
}

#[test]
fn stamps_and_names_stay_text_and_numbers_read_back_exactly() {
    let input = "when,\"=cmd|a,b\"\n2024-01-01T00:00:00Z,0.30000000000000004\n=1+1,-1.2345678901234567e-200\nJan 3,1\n";
    let table = Folder::with(&[("in.csv", input)])
        .run("estimate in.csv -m A=1,C=1 -e ufir:horizon=1 --emit fitted --time when");
    let want = "when,\"'=cmd|a,b\"\n2024-01-01T00:00:00Z,0.30000000000000004\n'=1+1,-1.2345678901234567e-200\nJan 3,1.0\n";
    assert_eq!(table, want);
}

#[test]
fn slices_join_into_the_whole() {
    let rows: String = (0..300)
        .map(|k| format!("{k},{}\n", f64::from(k).sin()))
        .collect();
    let folder = Folder::with(&[("in.csv", &format!("t,y\n{rows}"))]);
    for estimator in [
        "mvf:horizon=30,lag=20",
        "ufir:horizon=9,lag=-4",
        "kalman:lag=3",
        "rts",
    ] {
        let line = format!("estimate in.csv -m polynomial:order=1,Q=0.1,R=1 -e {estimator}");
        let slice = |(start, count)| {
            numbers(&folder.run(&format!("{line} --start {start} --count {count}")))
        };
        let joined = [(0, 100), (100, 0), (100, 195), (295, 50), (400, 1)]
            .map(slice)
            .concat();
        let joined: Vec<&[f64]> = joined.iter().map(Vec::as_slice).collect();
        assert_table(&folder.run(&line), "t,value,rate", &joined);
    }
}

#[test]
fn raw_floats_are_known_by_their_extension() {
    let folder = Folder::with(&[]);
    let iq = [1.0_f32, 10.0, 3.0, 30.0].map(f32::to_le_bytes).concat();
    std::fs::write(folder.path("in.cf32"), &iq).unwrap();
    folder.run("estimate in.cf32 -m tone:frequency=0 --rate 1 -e ufir:horizon=2 --precision f32 -o out.f64");
    assert_eq!(
        std::fs::read(folder.path("out.f64")).unwrap(),
        [1.0, 10.0, 2.0, 20.0].map(f64::to_le_bytes).concat()
    );
    let second = folder.run(&format!("estimate out.f64 --channels 2 --columns 2 {MEAN}"));
    assert_table(&second, "value", &[&[10.0], &[15.0]]);
}

#[test]
fn a_config_file_in_the_working_directory_is_none_of_its_business() {
    let folder = Folder::with(&[
        ("in.csv", "2\n4\n"),
        ("config.toml", "buffer_size = 'large'\nlog_level = 7"),
    ]);
    assert_table(
        &folder.run(&format!("estimate in.csv {MEAN}")),
        "value",
        &[&[2.0], &[3.0]],
    );
}
