//! Live runs: signals, losses, `--watch`, and recordings as inputs and outputs.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::process::{Child, Command, Stdio};

use crate::support::{Folder, MEAN, assert_table};

fn spawn(folder: &Folder, line: &str) -> Child {
    folder
        .command(line)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap()
}

fn signal(child: &Child, name: &str) {
    assert!(
        Command::new("sh")
            .args(["-c", &format!("kill -{name} {}", child.id())])
            .status()
            .unwrap()
            .success()
    );
}

fn wait_for(is_so: impl Fn() -> bool) {
    let mut tries = (0..3000).inspect(|_| std::thread::sleep(std::time::Duration::from_millis(10)));
    assert!(tries.any(|_| is_so()));
}

#[test]
#[cfg(unix)]
fn a_signal_flushes_the_tail_and_leaves_a_valid_file() {
    for name in ["INT", "TERM"] {
        let folder = Folder::with(&[]);
        let mut child = spawn(
            &folder,
            "estimate - --rate 100 -m polynomial:order=0 -e ufir:horizon=3,lag=1 -o out.wav",
        );
        let mut input = child.stdin.take().unwrap();
        // The last line is not whole, and so is no sample.
        input.write_all(b"2\n4\n9\n1").unwrap();
        wait_for(|| {
            hound::WavReader::open(folder.path("out.wav")).is_ok_and(|file| file.len() == 2)
        });
        signal(&child, name);
        assert!(child.wait().unwrap().success());
        let mut file = hound::WavReader::open(folder.path("out.wav")).unwrap();
        assert_eq!(file.spec().sample_rate, 100);
        assert_eq!(
            Vec::from_iter(file.samples::<f32>().map(Result::unwrap)),
            [3.0, 5.0, 5.0]
        );
    }
}

#[test]
#[cfg(unix)]
fn an_interrupted_run_of_known_length_fails_and_replaces_nothing() {
    let folder = Folder::with(&[("out.f32", "old")]);
    let child = spawn(
        &folder,
        "simulate --source gaussian --count 1000000000000 -o out.f32",
    );
    let sizes = || {
        std::fs::read_dir(folder.path(""))
            .unwrap()
            .map(|file| file.unwrap().metadata().unwrap().len())
    };
    wait_for(|| sizes().any(|size| size > 3));
    signal(&child, "INT");
    let output = child.wait_with_output().unwrap();
    assert_eq!(
        (output.status.code(), folder.read("out.f32")),
        (Some(1), "old".into())
    );
    assert!(
        String::from_utf8(output.stderr)
            .unwrap()
            .contains("interrupted")
    );
}

#[test]
#[cfg(unix)]
fn a_run_whose_output_stalls_says_so_and_ends_at_a_second_signal() {
    let folder = Folder::with(&[]);
    let mut child = spawn(&folder, "simulate --source gaussian --count 1000000000000");
    let mut rows = BufReader::new(child.stdout.take().unwrap()).lines();
    assert_eq!(rows.nth(100).map(|row| row.is_ok()), Some(true));
    std::thread::sleep(std::time::Duration::from_millis(500));
    signal(&child, "TERM");
    let mut said = BufReader::new(child.stderr.take().unwrap()).lines();
    assert!(said.any(|line| line.unwrap().contains("waiting for an output")));
    signal(&child, "TERM");
    assert_eq!(child.wait().unwrap().code(), Some(143));
}

#[test]
fn watch_shows_the_run_and_takes_settings_while_rows_come_one_by_one() {
    let (folder, listener) = (Folder::with(&[]), TcpListener::bind("127.0.0.1:0").unwrap());
    let place = listener.local_addr().unwrap();
    let mut child = spawn(
        &folder,
        &format!("estimate tcp://{place} -m polynomial:order=0 -e sslms:mu=0.5 --watch"),
    );
    let (mut sensor, mut keyboard) = (listener.accept().unwrap().0, child.stdin.take().unwrap());
    let mut rows = BufReader::new(child.stdout.take().unwrap())
        .lines()
        .map(Result::unwrap)
        .skip(1);
    let mut said = BufReader::new(child.stderr.take().unwrap())
        .lines()
        .map(Result::unwrap);
    sensor.write_all(b"8\n").unwrap();
    assert_eq!(rows.next().unwrap(), "4.0");

    keyboard.write_all(b"mu=3\nmu=0.25\n").unwrap();
    assert!(said.any(|line| line.contains("mu = 3 cannot converge")));
    assert!(said.any(|line| line == "now mu=0.25"));
    sensor.write_all(b"noise\n8\n").unwrap();
    assert_eq!(Vec::from_iter(rows.by_ref().take(2)), ["4.0", "5.0"]);
    drop(sensor);
    let rest = Vec::from_iter(said).join("\n");
    assert!(
        rest.contains("1 lost, 0 gaps, 0 outliers; in  column1 8; out value 5")
            && rest.ends_with("1 row(s) lost"),
        "{rest}"
    );
    assert!(child.wait().unwrap().success());
}

#[test]
fn a_recording_gives_its_rate_and_is_never_overwritten() {
    let folder = Folder::with(&[("in.csv", "t,y\n0,1\n0.25,2\n0.5,3\n")]);
    let line = "-m polynomial:order=1 -e ufir:horizon=2,lag=1";
    for name in ["a.wav", "a.sigmf-data"] {
        folder.run(&format!("estimate in.csv {line} --emit fitted -o {name}"));
        assert_table(
            &folder.run(&format!("estimate {name} {line}")),
            "value,rate",
            &[&[1.0, 4.0], &[2.0, 4.0], &[3.0, 4.0]],
        );
    }
    folder.refuse(
        &format!("estimate a.sigmf-meta {MEAN} -o a.sigmf-data"),
        "is also an input",
    );
    folder.refuse(
        &format!("estimate a.wav --channels 2 {MEAN}"),
        "1 columns of its own",
    );
    folder.refuse(
        "simulate --source gaussian --count 3 -o a.wav",
        "WAV needs a sample rate",
    );
    assert_eq!(
        hound::WavReader::open(folder.path("a.wav")).unwrap().len(),
        3
    );
}

#[test]
fn credentials_stay_out_of_every_message() {
    let graph = "version = 1\n[blocks]\nin = { kind = 'read', path = 'mqtt://me:secret@127.0.0.1:1/a?nope' }\n";
    let folder = Folder::with(&[("g.toml", graph)]);
    for line in [
        "estimate a.csv mqtt://me:secret@127.0.0.1/a",
        "run g.toml",
        "run hum --set nope.path=mqtt://me:secret@127.0.0.1/a",
    ] {
        assert!(
            !folder.refuse(line, "127.0.0.1").contains("secret"),
            "{line}"
        );
    }
}

#[test]
#[cfg(unix)]
fn a_signal_during_the_wait_for_a_fit_keeps_the_rows_so_far() {
    let folder = Folder::with(&[]);
    let mut child = spawn(&folder, "estimate - -m polynomial:order=0 -e kalman");
    let mut input = child.stdin.take().unwrap();
    (0..30).for_each(|row| writeln!(input, "{}", row * row % 7 + row).unwrap());
    let mut said = BufReader::new(child.stderr.take().unwrap()).lines();
    assert!(said.next().unwrap().unwrap().contains("measured"));
    signal(&child, "INT");
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success());
    assert_eq!(output.stdout.lines().count(), 31);
}

#[test]
fn a_stamp_that_runs_backwards_on_a_link_loses_only_its_own_row() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    let text = b"t,y\n10,10\n11,11\n12,12\n2,0\n13,13\n14,14\n";
    std::thread::spawn(move || listener.accept().unwrap().0.write_all(text));
    let line =
        format!("estimate tcp://{address} --time t -m polynomial:order=1 -e ufir:horizon=2,lag=1");
    let rows = [10.0, 11.0, 12.0, 13.0, 14.0].map(|t| [t, t, 1.0]);
    assert_table(
        &Folder::with(&[]).run(&line),
        "t,value,rate",
        &rows.each_ref().map(|row| &row[..]),
    );
}

#[test]
fn a_tone_beyond_half_the_rate_is_worth_a_warning() {
    let folder = Folder::with(&[("in.csv", "i,q\n1,0\n0,1\n")]);
    let said = |hertz: i32| {
        folder
            .both(&format!(
                "estimate in.csv --rate 100 -m tone:frequency={hertz} -e sslms:mu=0.1"
            ))
            .1
    };
    assert!(said(-51).contains("alias") && !said(-50).contains("alias"));
}

#[test]
#[cfg(unix)]
fn a_long_design_shows_its_progress_and_ends_at_a_signal() {
    let folder = Folder::with(&[("in.csv", "y\n1\n2\n")]);
    let model = "-m sinusoid:frequency=0.004,harmonics=60,Q=1,R=1 --rate 1";
    let mut child = spawn(
        &folder,
        &format!("estimate in.csv {model} -e mvf:horizon=100000 -o out.csv"),
    );
    let mut said = BufReader::new(child.stderr.take().unwrap())
        .lines()
        .map(Result::unwrap);
    assert!(said.any(|line| line.starts_with("computing the gains: ")));
    signal(&child, "INT");
    assert!(said.any(|line| line == "error: interrupted while computing the gains"));
    assert_eq!(child.wait().unwrap().code(), Some(1));
    assert!(!folder.path("out.csv").exists());
}
