//! Past each limit comes a refusal, within 2 GiB of address space and a minute of processor time.

#![cfg(target_os = "linux")]

use std::process::Command;

use crate::support::{Folder, MEAN};

/// The messages of a run that fails, or `None` if it succeeds.
fn capped(folder: &Folder, line: &str) -> Option<String> {
    let output = Command::new("sh")
        .args([
            "-c",
            r#"ulimit -v 2097152; ulimit -t 60; exec "$0" "$@""#,
            env!("CARGO_BIN_EXE_recede"),
        ])
        .args(line.split_whitespace())
        // Every thread reserves address space, so their number must not follow the machine's.
        .envs([("MALLOC_ARENA_MAX", "2"), ("RAYON_NUM_THREADS", "2")])
        .current_dir(folder.path(""))
        .output()
        .unwrap();
    let messages = String::from_utf8_lossy(&output.stderr).into_owned();
    assert!(
        matches!(output.status.code(), Some(0 | 1)),
        "{line}: {}: {messages}",
        output.status
    );
    (!output.status.success()).then_some(messages)
}

fn refuse(folder: &Folder, cases: &[(&str, &str)]) {
    for (line, words) in cases {
        let messages = capped(folder, line).expect(line);
        assert!(messages.contains(words), "{line}: {messages}");
    }
}

fn graph(blocks: usize, keys: &str) -> String {
    let block = |k| format!("b{k} = {{ from = 'b{}', {keys} }}\n", k - 1);
    let blocks = String::from_iter((1..=blocks).map(block));
    format!(
        "version = 1\n[blocks]\nb0 = 'gaussian:count=5'\n{blocks}out = {{ kind = 'write', from = 'b{}' }}\n",
        blocks.lines().count()
    )
}

fn row(columns: usize) -> String {
    "1.5,".repeat(columns) + "\n"
}

#[test]
fn each_size_has_its_limit() {
    let folder = Folder::with(&[
        ("long.csv", &row(300_000)),
        ("wide.csv", &row(5000)),
        ("many.toml", &graph(500, "kind = 'peak'")),
        ("one.toml", &graph(1, "kind = 'peak'")),
    ]);
    std::os::unix::fs::symlink("/dev/zero", folder.path("endless.sigmf-meta")).unwrap();
    refuse(
        &folder,
        &[
            (
                "design -m polynomial:order=256 -e kalman",
                "257 states, but the limit is 256",
            ),
            (
                "design -m polynomial:order=9999999999,axes=9999999999 -e kalman",
                "the limit is 256",
            ),
            (
                "design -m A=1,C=1 -e ufir:horizon=1e12",
                "from 1 to 10000000",
            ),
            (
                "design -m A=1,C=1,Q=1,R=1 -e kalman:lag=1e12",
                "within 10000000",
            ),
            ("design -e rls:taps=5000,forgetting=1", "from 1 to 2048"),
            ("design -m /dev/zero -e kalman", "above the limit of 16 MiB"),
            ("estimate long.csv", "longer than 1 MiB"),
            ("estimate /dev/zero", "longer than 1 MiB"),
            ("estimate wide.csv", "the limit of 4096 blocks"),
            (
                "estimate /dev/zero --format f32 --channels 70000",
                "from 1 to 65536",
            ),
            ("estimate endless.sigmf-meta", "above the limit of 64 MiB"),
            ("run many.toml", "from 1 to 500 blocks"),
            ("run one.toml --set runs=2000000", "from 1 to 1000000"),
            ("bench -e kalman --bank 5000", "from 1 to 4096"),
        ],
    );
}

#[test]
fn sizes_that_are_each_allowed_must_fit_together() {
    let long = "kind = 'kalman', model = 'A=1,C=1,Q=1,R=1', lag = 10_000_000";
    let folder = Folder::with(&[
        ("wide.csv", &row(100)),
        ("long.toml", &graph(100, long)),
        ("one.toml", &graph(1, long)),
    ]);
    let axes = "-m polynomial:order=0,axes=200,Q=1,R=1";
    refuse(
        &folder,
        &[
            (
                &format!("design {axes} -e kalman:lag=1e7"),
                "but the limit is 16 GiB",
            ),
            (
                &format!("design {axes} -e mvf:horizon=1e5"),
                "gains for this model, but the limit is",
            ),
            (
                &format!("design {axes} -e mvf:horizon=1500"),
                "more than the system grants",
            ),
            (
                &format!("design {axes} -e residuals:horizon=100,window=5"),
                "GiB of memory",
            ),
            (
                "estimate wide.csv -m A=1,C=1,Q=1,R=1 -e kalman:lag=1e7",
                "100 estimator(s) would need",
            ),
            ("run long.toml", "the graph up to here would need"),
            (
                "run one.toml --set runs=100 --threads 100",
                "100 runs at once",
            ),
            (
                "bench -e kalman:lag=1e6 --bank 4000",
                "a bank of 4000 would need",
            ),
        ],
    );
}

#[test]
fn what_grows_with_the_input_stops_with_a_message() {
    refuse(
        &Folder::with(&[]),
        &[
            (
                "estimate /dev/zero --format f64 -m polynomial:order=0,axes=32,Q=1,R=1 -e rts",
                "keeping the whole record would need",
            ),
            (
                "fit /dev/zero --format f64 -m polynomial:order=0,axes=100",
                "rows ahead would need",
            ),
        ],
    );
}

#[test]
fn large_requests_within_the_limits_run() {
    let folder = Folder::with(&[
        ("wide.csv", &row(1000).repeat(3)),
        ("many.toml", &graph(498, "kind = 'peak'")),
    ]);
    for line in [
        &format!("estimate wide.csv {MEAN}"),
        "run many.toml",
        "design -m polynomial:order=1 -e ufir:horizon=2e5",
    ] {
        assert_eq!(capped(&folder, line), None, "{line}");
    }
}
