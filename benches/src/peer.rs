//! A peer in a process of its own, so that it comes from its package as it is.
//!
//! It is given the name of its work and a folder of files. It writes `output` there, and prints a
//! line. Then for each line that it reads, it takes a turn and prints its samples a second.

use std::io::{BufRead, BufReader, Lines, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdout, Command, Stdio};

use anyhow::{Context, Result};
use recede::Real;
use tempfile::TempDir;

use crate::race::Runner;

pub fn repository() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..")
}

#[derive(Clone, Copy)]
pub enum Program {
    GnuRadio,
    Liquid,
    Scientific,
    Nonlinear,
    Package,
}

pub struct Peer {
    child: Child,
    lines: Lines<BufReader<ChildStdout>>,
    folder: TempDir,
}

impl Peer {
    pub fn start(program: Program, work: &str, files: &[(&str, &[u8])]) -> Result<Self> {
        let (root, folder) = (repository(), tempfile::tempdir()?);
        files
            .iter()
            .try_for_each(|(name, bytes)| std::fs::write(folder.path().join(name), bytes))?;
        let (command, script) = match program {
            Program::GnuRadio => ("/usr/bin/python3", Some("benches/peers/radio.py")),
            Program::Nonlinear => (
                "target/peers/python/bin/python",
                Some("benches/peers/nonlinear.py"),
            ),
            Program::Package => (
                "target/peers/python/bin/python",
                Some("benches/peers/package.py"),
            ),
            Program::Liquid => ("target/peers/liquid", None),
            Program::Scientific => (
                "target/peers/python/bin/python",
                Some("benches/peers/scientific.py"),
            ),
        };
        let mut child = Command::new(root.join(command))
            .args(script.map(|script| root.join(script)))
            .arg(work)
            .current_dir(&folder)
            .env("VOLK_CONFIGPATH", root.join("target/peers"))
            .env("PYTHONDONTWRITEBYTECODE", "1")
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .with_context(|| format!("cannot start {command}; benches/run installs the peers"))?;
        let lines = BufReader::new(child.stdout.take().context("the peer has no output")?).lines();
        let mut peer = Self {
            child,
            lines,
            folder,
        };
        peer.line()?;
        Ok(peer)
    }

    pub fn folder(&self) -> &Path {
        self.folder.path()
    }

    pub fn output<T: Real>(&self) -> Result<Vec<T>> {
        let bytes = std::fs::read(self.folder().join("output"))?;
        Ok(bytes
            .chunks_exact(size_of::<T>())
            .map(bytemuck::pod_read_unaligned)
            .collect())
    }

    pub fn runner(mut self) -> Runner {
        Box::new(move || {
            writeln!(self.child.stdin.as_ref().context("the peer has no input")?)?;
            Ok(self.line()?.parse()?)
        })
    }

    fn line(&mut self) -> Result<String> {
        Ok(self.lines.next().context("the peer has stopped")??)
    }
}

impl Drop for Peer {
    fn drop(&mut self) {
        let _ends_with_its_input = self.child.wait();
    }
}
