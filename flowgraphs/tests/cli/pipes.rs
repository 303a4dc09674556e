//! Streaming through pipes.

use std::io::{BufRead, BufReader, Read, Write};
use std::process::{Child, Stdio};

use crate::support::{Folder, MEAN};

fn spawn(folder: &Folder, line: &str) -> Child {
    let mut command = folder.command(line);
    command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap()
}

#[test]
fn rows_come_out_while_the_input_is_still_open() {
    let folder = Folder::with(&[]);
    let mut child = spawn(&folder, &format!("estimate - {MEAN} --precision f32"));
    let (mut input, mut rows) = (
        child.stdin.take().unwrap(),
        BufReader::new(child.stdout.take().unwrap()).lines(),
    );
    input.write_all(b"y\n2\n4\n").unwrap();
    assert_eq!(
        rows.by_ref()
            .take(3)
            .map(Result::unwrap)
            .collect::<Vec<_>>(),
        ["value", "2.0", "3.0"]
    );
    input.write_all(b"8\n").unwrap();
    assert_eq!(rows.next().unwrap().unwrap(), "6.0");
    drop(input);
    assert!(rows.next().is_none() && child.wait().unwrap().success());
}

#[test]
fn a_closed_output_ends_an_endless_run_quietly() {
    let folder = Folder::with(&[]);
    let mut child = spawn(&folder, &format!("estimate - --format f32 {MEAN}"));
    child.stdout.take();
    let _broken_pipe = std::io::copy(&mut std::io::repeat(0), &mut child.stdin.take().unwrap());
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success());
    assert_eq!(String::from_utf8(output.stderr).unwrap().lines().count(), 1);
}

#[test]
#[cfg(target_os = "linux")]
fn memory_does_not_grow_with_the_input() {
    const ROWS: usize = 100_000;
    for estimator in ["mvf:horizon=80,lag=10", "kalman:lag=10"] {
        let folder = Folder::with(&[]);
        let mut child = spawn(
            &folder,
            &format!("estimate - -m A=1,C=1,Q=1,R=1 -e {estimator}"),
        );
        let (mut input, output) = (child.stdin.take().unwrap(), child.stdout.take().unwrap());
        let reader = std::thread::spawn(|| BufReader::new(output).split(b'\n').count());
        let peak_kib = || -> usize {
            let mut status = String::new();
            std::fs::File::open(format!("/proc/{}/status", child.id()))
                .unwrap()
                .read_to_string(&mut status)
                .unwrap();
            status
                .split_once("VmHWM:")
                .unwrap()
                .1
                .split_whitespace()
                .next()
                .unwrap()
                .parse()
                .unwrap()
        };
        let piece = "2024-01-01T00:00:00,1.25\n".repeat(ROWS);
        (0..2).for_each(|_| input.write_all(piece.as_bytes()).unwrap());
        let early = peak_kib();
        // Keeping only the stamps of these rows would take 16 MiB, and only their values 6 MiB.
        (0..8).for_each(|_| input.write_all(piece.as_bytes()).unwrap());
        let late = peak_kib();
        drop(input);
        assert_eq!(reader.join().unwrap(), 10 * ROWS + 1);
        assert!(child.wait().unwrap().success());
        assert!(
            late < early + 5 * 1024,
            "{estimator}: from {early} KiB to {late} KiB"
        );
    }
}
