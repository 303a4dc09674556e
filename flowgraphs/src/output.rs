//! Where rows go, in a way that cannot destroy a file.
//!
//! A new file is written in place, so that it can be followed as it grows. A file that exists is
//! replaced only when the run has succeeded.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use recede_blocks::Format;
use same_file::Handle;

pub struct Output {
    /// What messages call it.
    pub name: String,
    draft: Option<Draft>,
}

/// A file that this run created.
struct Draft {
    path: PathBuf,
    /// The file that it will replace.
    replaces: Option<PathBuf>,
}

pub fn is_standard(path: &Path) -> bool {
    path == Path::new("-")
}

/// The format that was given, or that of the extension, or CSV, for rows of `width` values.
pub fn format_for(path: &Path, given: Option<Format>, width: usize) -> Result<Format> {
    let is_binary = |extension: &str| {
        path.extension()
            .is_some_and(|own| own.eq_ignore_ascii_case(extension))
    };
    ensure!(
        given.is_some()
            || !["wav", "cs16", "cs8", "cu8", "sigmf-data"]
                .into_iter()
                .any(is_binary),
        "{}: this format cannot be written; the formats are csv, f32, f64, cf32 and cf64",
        path.display()
    );
    let format = given
        .or_else(|| Format::of_path(path))
        .unwrap_or(Format::Csv);
    ensure!(
        !format.is_complex() || width.is_multiple_of(2),
        "a complex output format needs pairs of columns, but there are {width}"
    );
    Ok(format)
}

impl Output {
    /// Opens `path`, or standard output for `-`. It is refused if it is one of the `inputs`.
    pub fn open<'a>(
        path: &Path,
        inputs: impl Iterator<Item = &'a Path>,
    ) -> Result<(Self, Box<dyn Write + Send>)> {
        let name = if is_standard(path) {
            "standard output".into()
        } else {
            path.display().to_string()
        };
        Self::check(path, inputs)?;
        let (draft, writer) = create(path).with_context(|| format!("cannot write {name}"))?;
        Ok((Self { name, draft }, writer))
    }

    /// Refuses a path that is one of the other files of this run, under any name.
    pub fn check<'a>(path: &Path, mut others: impl Iterator<Item = &'a Path>) -> Result<()> {
        let (target, whole) = (
            regular_file(path, Handle::stdout),
            std::path::absolute(path).ok(),
        );
        let is_same = |other: &Path| match &target {
            Some(target) => {
                regular_file(other, Handle::stdin).is_some_and(|other| other == *target)
            }
            None => {
                !is_standard(path) && !path.exists() && std::path::absolute(other).ok() == whole
            }
        };
        let name = if is_standard(path) {
            "standard output".into()
        } else {
            path.to_string_lossy()
        };
        ensure!(
            !others.any(is_same),
            "{name} is also an input or another output of this run; choose another"
        );
        Ok(())
    }

    /// Writes a whole file. A reader that has gone away is no error.
    pub fn save<'a>(
        path: &Path,
        inputs: impl Iterator<Item = &'a Path>,
        bytes: &[u8],
    ) -> Result<()> {
        let (output, mut writer) = Self::open(path, inputs)?;
        let written = match writer.write_all(bytes).and_then(|()| writer.flush()) {
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
            written => written.with_context(|| output.name.clone()),
        };
        output.finish(written)
    }

    /// Writes to standard output.
    pub fn print(text: &str) -> Result<()> {
        Self::save(Path::new("-"), std::iter::empty(), text.as_bytes())
    }

    /// Puts the file in place if the run succeeded. If not, says where its rows are.
    pub fn finish(self, outcome: Result<()>) -> Result<()> {
        let Some(Draft { path, replaces }) = self.draft else {
            return outcome;
        };
        let outcome = outcome.and_then(|()| match &replaces {
            Some(old) => {
                fs::rename(&path, old).with_context(|| format!("cannot replace {}", self.name))
            }
            None => Ok(()),
        });
        let Err(error) = outcome else { return Ok(()) };
        if fs::metadata(&path).is_ok_and(|file| file.len() == 0) && fs::remove_file(&path).is_ok() {
            return Err(error);
        }
        let untouched = replaces.map(|_| format!(", and {} is as it was", self.name));
        bail!(
            "{error:#}\nthe rows before that are in {}{}",
            path.display(),
            untouched.unwrap_or_default()
        )
    }
}

/// The identity of a regular file. Opening anything else, such as a named pipe, could block.
fn regular_file(path: &Path, standard: fn() -> io::Result<Handle>) -> Option<Handle> {
    let handle = match is_standard(path) {
        true => standard().ok()?,
        false => path.is_file().then(|| Handle::from_path(path).ok())??,
    };
    handle
        .as_file()
        .metadata()
        .ok()?
        .is_file()
        .then_some(handle)
}

fn create(path: &Path) -> io::Result<(Option<Draft>, Box<dyn Write + Send>)> {
    if is_standard(path) {
        return Ok((None, Box::new(io::stdout())));
    }
    let existing = match File::options().write(true).open(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => {
            let draft = Draft {
                path: path.into(),
                replaces: None,
            };
            return Ok((Some(draft), Box::new(File::create(path)?)));
        }
        opened => opened?,
    };
    let metadata = existing.metadata()?;
    if !metadata.is_file() {
        return Ok((None, Box::new(existing)));
    }
    // Through any link, so that the link still leads to the new rows.
    let old = path.canonicalize()?;
    let (file, path) = tempfile::Builder::new()
        .prefix(old.file_name().unwrap_or_default())
        .suffix(".partial")
        .tempfile_in(old.parent().unwrap_or(Path::new(".")))?
        .keep()?;
    file.set_permissions(metadata.permissions())?;
    let replaces = Some(old);
    Ok((Some(Draft { path, replaces }), Box::new(file)))
}
