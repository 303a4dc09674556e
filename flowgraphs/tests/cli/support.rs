//! Runs the command in a folder of its own.

use std::path::{Path, PathBuf};
use std::process::{Command, Output};

/// A mean of two samples, which is easy to check by eye.
pub const MEAN: &str = "-m polynomial:order=0 -e ufir:horizon=2";

pub fn repository() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..")
}

pub struct Folder(tempfile::TempDir);

impl Folder {
    pub fn with(files: &[(&str, &str)]) -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        for (name, text) in files {
            std::fs::write(folder.path(name), text).unwrap();
        }
        folder
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_recede"));
        command.args(line.split_whitespace()).current_dir(&self.0);
        command
    }

    /// The standard output of a run that succeeds.
    #[track_caller]
    pub fn run(&self, line: &str) -> String {
        let Output {
            status,
            stdout,
            stderr,
        } = self.command(line).output().unwrap();
        assert!(
            status.success(),
            "{line}: {}",
            String::from_utf8_lossy(&stderr)
        );
        String::from_utf8(stdout).unwrap()
    }

    /// Standard output and standard error.
    pub fn both(&self, line: &str) -> (String, String) {
        let output = self.command(line).output().unwrap();
        let [out, said] =
            [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        assert!(output.status.success(), "{said}");
        (out, said)
    }

    /// The standard error of a run that is refused with these words.
    #[track_caller]
    pub fn refuse(&self, line: &str, words: &str) -> String {
        let output = self.command(line).output().unwrap();
        let message = String::from_utf8(output.stderr).unwrap();
        assert!(
            matches!(output.status.code(), Some(1 | 2)),
            "{line}: {}",
            output.status
        );
        assert!(message.contains(words), "{line}: {message}");
        message
    }
}

/// The rows of CSV text, under its header.
pub fn numbers(csv: &str) -> Vec<Vec<f64>> {
    let row = |line: &str| line.split(',').map(|cell| cell.parse().unwrap()).collect();
    csv.lines().skip(1).map(row).collect()
}

/// The text has this header, and these rows to rounding.
#[track_caller]
pub fn assert_table(csv: &str, header: &str, rows: &[&[f64]]) {
    let close =
        |(have, want): (&f64, &f64)| (have - want).abs() < 1e-9 || (have.is_nan() && want.is_nan());
    let have = numbers(csv);
    assert_eq!(
        (csv.lines().next(), have.len()),
        (Some(header), rows.len()),
        "{csv}"
    );
    assert!(
        have.iter()
            .zip(rows)
            .all(|(have, want)| have.len() == want.len() && have.iter().zip(*want).all(close)),
        "{csv}"
    );
}
