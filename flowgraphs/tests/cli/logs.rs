//! Logs with several series, in no plain order, or with text that must stay text.

use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;

use crate::support::{Folder, MEAN};

const LINE: &str = "-m polynomial:order=1 -e ufir:horizon=2";

fn last_cells(csv: &str) -> Vec<f64> {
    csv.lines()
        .skip(1)
        .map(|line| line.rsplit(',').next().unwrap().parse().unwrap())
        .collect()
}

/// Row k of a room, which has its own level, slope and noise.
fn reading(room: usize, k: usize) -> String {
    let noise = (k * k * 7919 % 101) as f64 / 100.0 * (room + 1) as f64;
    format!(
        "{},r{room},{}\n",
        k * (room + 1),
        10.0 * room as f64 + 0.3 * (room * k) as f64 + noise
    )
}

#[test]
fn each_series_gets_the_rows_that_it_would_get_alone() {
    let alone = |room: usize| String::from_iter((0..150).map(|k| reading(room, k)));
    let turns = String::from_iter((0..450).map(|k| reading(k % 3, k / 3)));
    for rows in [turns, String::from_iter((0..3).map(alone))] {
        for options in [
            LINE,
            "-m polynomial:order=1 -e rts --sd",
            "-m polynomial:order=1,Q=1,R=1 -e kalman:lag=4",
            "--emit fitted",
        ] {
            let folder = Folder::with(&[("all.csv", &format!("time,room,y\n{rows}"))]);
            let all = folder.run(&format!("estimate all.csv --by room --time time {options}"));
            let labels = |text: &str| {
                Vec::from_iter(
                    text.lines()
                        .map(|line| line.split(',').take(2).collect::<String>()),
                )
            };
            assert_eq!(labels(&all)[1..], labels(&rows));
            for room in 0..3 {
                std::fs::write(
                    folder.path("one.csv"),
                    format!("time,room,y\n{}", alone(room)),
                )
                .unwrap();
                let want = last_cells(&folder.run(&format!("estimate one.csv {options}")));
                let own = all
                    .lines()
                    .filter(|line| line.contains("room") || line.contains(&format!(",r{room},")));
                let have = last_cells(&Vec::from_iter(own).join("\n"));
                let is_close =
                    |(a, b): (&f64, &f64)| (a - b).abs() < 1e-6 || (a.is_nan() && b.is_nan());
                assert!(
                    have.len() == 150 && have.iter().zip(&want).all(is_close),
                    "{options}, room {room}"
                );
            }
        }
    }
}

#[test]
fn the_graph_file_of_a_run_keeps_its_series_and_its_options() {
    let rows = String::from_iter((0..300).map(|k| reading(k % 2, k / 2).replace('\n', ",-1\n")));
    let folder = Folder::with(&[(
        "in.csv",
        &format!(
            "t,room,y,z\n{rows}oops\n{}",
            reading(0, 150).replace('\n', ",5\n")
        ),
    )]);
    let line = "estimate in.csv --time t --by room --missing -1 --skip-bad-lines --time-unit ms --reorder 1";
    std::fs::write(
        folder.path("run.toml"),
        folder.run(&format!("{line} --show")),
    )
    .unwrap();
    let rows = folder.run(line);
    assert_eq!(folder.run("run run.toml"), rows);
    assert!(
        rows.starts_with("t,room,y.value,y.rate,")
            && rows.lines().nth(2).unwrap().ends_with(",NaN"),
        "{rows}"
    );
}

#[test]
fn a_series_that_ends_early_holds_back_no_other() {
    let rows = String::from_iter(
        (0..300_000).map(|k| format!("{},{},{}\n", if k < 3 { "a" } else { "b" }, k % 7, k % 5)),
    );
    let folder = Folder::with(&[]);
    let mut command =
        folder.command("estimate - --by 1 -m polynomial:order=0 -e ufir:horizon=3,lag=1");
    let mut child = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    let (mut input, output) = (
        child.stdin.take().unwrap(),
        BufReader::new(child.stdout.take().unwrap()),
    );
    let writer = std::thread::spawn(move || input.write_all(rows.as_bytes()).map(|()| input));
    let mut lines = output.lines().map(Result::unwrap);
    // The input is still open.
    assert!(lines.nth(3).unwrap().starts_with("a,") && lines.next().unwrap().starts_with("b,"));
    let reader = std::thread::spawn(|| lines.count());
    drop(writer.join().unwrap());
    assert_eq!(
        (reader.join().unwrap(), child.wait().unwrap().success()),
        (299_996, true)
    );
}

#[test]
fn a_stream_waits_for_late_rows_no_longer_than_it_is_told() {
    let folder = Folder::with(&[]);
    let mut command = folder.command(&format!("estimate - {LINE} --reorder 0.2"));
    let mut child = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    let mut input = child.stdin.take().unwrap();
    input
        .write_all(b"time,y\n0,0\n0.1,1\n0.3,3\n0.2,2\n0.4,4\n")
        .unwrap();
    let lines = BufReader::new(child.stdout.take().unwrap()).lines().take(6);
    let rows = Vec::from_iter(lines.map(Result::unwrap)).join("\n");
    assert!(
        rows.contains("\n0.3,3") || rows.contains("\n0.3,2.99"),
        "{rows}"
    );
    assert!(
        last_cells(&rows)[1..]
            .iter()
            .all(|rate| (rate - 10.0).abs() < 1e-9),
        "{rows}"
    );
    drop(input);
    assert!(child.wait().unwrap().success());
}

#[test]
fn a_slice_of_a_table_in_reverse_is_a_slice_of_the_whole() {
    let rows = String::from_iter((0..50).rev().map(|k| format!("{k},{}\n", k * k)));
    let folder = Folder::with(&[("in.csv", &format!("time,y\n{rows}"))]);
    let (text, said) = folder.both(&format!("estimate in.csv {LINE} --start 40 --count 2"));
    let rates = last_cells(&text);
    assert!(
        rates.len() == 2 && (rates[0] - 17.0).abs() + (rates[1] - 15.0).abs() < 1e-9,
        "{text}"
    );
    assert!(said.contains("newest row is first"), "{said}");
}

#[test]
fn whatever_is_left_out_or_guessed_is_said() {
    for (text, words) in [
        (
            "n,note,y\n1,a,5\n2,b,7\n3,c,6\n",
            "no time, so rates are per row; left out `n`, `note`",
        ),
        ("a,b\n1,5,7\n2,6,8\n4,5,9\n", "has 2 names for 3 columns"),
        ("t,y\n0,5\n,\n2,7\n", "empty rows before this one"),
        ("t,y\n0,5\n1,7\nSum,12\n", "line 4: the table ends here"),
        (
            "t;y\n0;1,250\n1;1,500\n",
            "a comma is taken as a decimal comma",
        ),
        ("t,y\n0,5\n1,-9999\n2,7\n", "give --missing=-9999"),
        (
            "dt = 5 us\ny\n5\n7\n",
            "from the step in line 1, in steps of 0.000005 s (5 µs)",
        ),
        (
            "time,y\n0,5\n2,7\n1,6\n3,8\n4,9\n",
            "1 late row(s) put in order",
        ),
    ] {
        let said = Folder::with(&[("in.csv", text)])
            .both(&format!("estimate in.csv {MEAN}"))
            .1;
        assert!(said.contains(words), "{said}");
    }
}

#[test]
fn each_heading_comes_once() {
    let folder = Folder::with(&[("in.csv", "value,y,y\n0,5,6\n1,7,8\n")]);
    assert!(
        folder
            .run(&format!("estimate in.csv --time value {MEAN}"))
            .starts_with("value,y.value,y_2.value\n")
    );
    assert!(
        folder
            .run(&format!("estimate in.csv --time value --columns 2 {MEAN}"))
            .starts_with("value,value_2\n")
    );
}

#[test]
fn no_control_character_reaches_the_terminal() {
    let text = "t,k\x1b[2J,\u{9b}y\x07\n0,\x1b]0;a,5\n0,b\x08,6\n1,\x1b]0;a,7\n1,b\x08,8\n2,b\x08,\x1b[m\n3,b\x08,1\n";
    let folder = Folder::with(&[("\x1b.csv", text), ("m.toml", "A =\u{a0}1\nC = 1")]);
    for line in [
        "estimate \x1b.csv",
        "estimate \x1b.csv --skip-bad-lines",
        "inspect \x1b.csv",
        "estimate \x1b.csv --columns \x1b",
        "estimate --dates \x1b x",
    ] {
        let output = folder.command(line).output().unwrap();
        let all = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
        assert!(
            !all.is_empty() && !all.contains(|c: char| c.is_control() && c != '\n'),
            "{all:?}"
        );
    }
    folder.refuse(
        "design -m m.toml -e ufir:horizon=2",
        "line 1: not valid TOML: it has a no-break space, U+00A0",
    );
}

#[test]
fn inspect_shows_each_guess_beside_its_option() {
    let text = "My logger\nmillis;room;y\n0;a;1,5\n0;b;NA\n20;a;-3\n20;b;2\n40;a;7,25\n40;b;2\n";
    let report = Folder::with(&[("in.csv", text)]).run("inspect in.csv");
    let lines = Vec::from_iter(
        report
            .lines()
            .map(|line| Vec::from_iter(line.split_whitespace()).join(" ")),
    );
    for want in [
        "delimiter `;` --delimiter",
        "header line 2, with data from line 3 --header-line",
        "time `millis` --time",
        "unit 1 ms --time-unit",
        "step 20 ms --rate",
        "series by `room`, 2 series: `a`, `b` --by",
        "3 y numbers -3 to 7.25 1 measured",
    ] {
        assert!(lines.iter().any(|line| line == want), "{want}\n{report}");
    }
}

#[test]
fn a_fit_of_series_gives_each_and_their_mean() {
    let rows = String::from_iter([1, 3, 5, 7, 9].map(|y| format!("a,{y}\nb,{}\n", 100 + 2 * y)));
    let folder = Folder::with(&[("in.csv", &format!("k,y\n{rows}"))]);
    let (model, said) = folder.both("fit in.csv --by k -m polynomial:order=0,Q=0 --keep");
    assert!(
        said.contains("`a`: R = 10 ") && said.contains("`b`: R = 40 "),
        "{said}"
    );
    assert!(
        (recede::Model::from_toml(&model)
            .unwrap()
            .measurement_noise()
            .unwrap()[0]
            - 25.0)
            .abs()
            < 0.01
    );
}

#[test]
fn a_receiver_on_tcp_gives_a_row_for_each_instant() {
    let server = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let port = server.local_addr().unwrap().port();
    let sender = std::thread::spawn(move || {
        let mut peer = server.accept().unwrap().0;
        for (second, minutes, fix, spoilt) in
            [(0, 30, 1, 0), (1, 30, 0, 0), (2, 59, 1, 1), (3, 45, 1, 0)]
        {
            let body =
                format!("GPGGA,10000{second},10{minutes}.0,N,02000.0,E,{fix},08,1.0,5.0,M,0.0,M,,");
            write!(
                peer,
                "${body}*{:02X}\r\n",
                body.bytes().fold(spoilt, |sum, byte| sum ^ byte)
            )
            .unwrap();
        }
    });
    let line = format!(
        "estimate tcp://127.0.0.1:{port} --columns lat -m polynomial:order=0 -e ufir:horizon=1"
    );
    let (rows, said) = Folder::with(&[]).both(&line);
    sender.join().unwrap();
    assert_eq!(
        rows,
        "time,value\n10:00:00Z,10.5\n10:00:01Z,NaN\n10:00:03Z,10.75\n"
    );
    assert!(
        said.contains("line 3: the checksum is wrong") && said.contains("1 row(s) lost"),
        "{said}"
    );
}
