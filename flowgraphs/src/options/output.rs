//! Where rows go, in a way that cannot destroy a file.
//!
//! A new file is written in place, so that it can be followed as it grows. A file that exists is
//! replaced only when the run has succeeded.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use recede_io::{Address, Destination, Format, Signal, sigmf_files};
use same_file::Handle;

use crate::base::words::say;

pub struct Output {
    /// What messages call it.
    name: String,
    drafts: Vec<Draft>,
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

/// The address that stands in place of a path, if one does.
pub fn address(path: &Path) -> Result<Option<Address>> {
    Ok(path
        .to_str()
        .filter(|text| Address::is_address(text))
        .map(str::parse)
        .transpose()?)
}

/// Whether it names something that can be read only once.
pub fn is_stream(path: &Path) -> bool {
    is_standard(path) || path.to_str().is_some_and(Address::is_address)
}

/// What a recording should say of rows with these names that came from `origin`.
pub fn signal(names: &[String], origin: Signal) -> Signal {
    let part = |name: &String| name.split('_').next().unwrap_or_default().to_owned();
    let is_pair = |pair: &[String]| matches!(pair, [a, b] if [("i", "q"), ("re", "im")].contains(&(&part(a), &part(b))));
    let mut signal = origin;
    // Twelve digits, so that the inverse of the inverse of 49 is 49.
    signal.rate = origin
        .rate
        .and_then(|rate| format!("{rate:.11e}").parse().ok());
    signal.is_complex = names.chunks(2).all(is_pair);
    signal
}

/// The format that was given, or that of the extension, or CSV, for rows of `width` values.
pub fn format_for(path: &Path, given: Option<Format>, width: usize) -> Result<Format> {
    let format = match address(path)? {
        Some(address) => address.format(given)?,
        None => given
            .or_else(|| Format::from_path(path))
            .map_or_else(|| csv_for(path), Ok)?,
    };
    ensure!(
        !format.is_complex() || width.is_multiple_of(2),
        "a complex output format needs pairs of columns, but there are {width}"
    );
    Ok(format)
}

/// Whether rows cannot be written there without a sample rate.
pub fn needs_rate(path: &Path, given: Option<Format>) -> bool {
    given
        .or_else(|| Format::from_path(path))
        .is_some_and(Format::is_wav)
}

/// CSV, unless the name promises something else.
fn csv_for(path: &Path) -> Result<Format> {
    const FOREIGN: &str =
        "png svg jpg pdf html xls xlsx ods json mp3 flac ogg parquet npy npz mat h5 gz zip";
    const RAW: &str = "iq raw bin pcm";
    let extension = path.extension().unwrap_or_default();
    match FOREIGN
        .split(' ')
        .find(|known| extension.eq_ignore_ascii_case(known))
    {
        Some("png" | "svg") => bail!("{}: rows are no picture; --plot draws one", path.display()),
        Some(kind) => bail!(
            "{}: rows cannot be written as {kind}; use .csv, .wav or .f32, or give the format",
            path.display()
        ),
        None => {
            if RAW
                .split(' ')
                .any(|known| extension.eq_ignore_ascii_case(known))
            {
                say(format_args!(
                    "warning: {}: the name does not tell which raw format is meant, so it gets CSV text; \
                     choose one with --output-format, such as f32 or cf32, or with `format` in a graph file",
                    path.display()
                ));
            }
            Ok(Format::CSV)
        }
    }
}

impl Output {
    /// Opens a file, an address, or standard output for `-`. It is refused if it is one of the `inputs`.
    pub fn open<'a>(
        path: &Path,
        format: Format,
        inputs: impl Iterator<Item = &'a Path>,
    ) -> Result<(Self, Destination)> {
        let (mut output, inputs) = (Self::new(path), Vec::from_iter(inputs));
        let destination = if let Some(address) = address(path)? {
            Destination::connect(&address, Some(format))?
        } else if is_standard(path) {
            Self::check(path, inputs.into_iter())?;
            Destination::from_writer(&output.name, io::stdout(), format)?
        } else {
            let outcome = Destination::create_with(path, format, |path| {
                Self::check(path, inputs.iter().copied())?;
                output.create(path)
            });
            outcome.inspect_err(|_| output.discard())?
        };
        Ok((output, destination))
    }

    fn new(path: &Path) -> Self {
        let name = if is_standard(path) {
            "standard output".into()
        } else {
            path.display().to_string()
        };
        Self {
            name,
            drafts: Vec::new(),
        }
    }

    fn create(&mut self, path: &Path) -> Result<File> {
        let (draft, file) =
            create(path).with_context(|| format!("cannot write {}", path.display()))?;
        self.drafts.extend(draft);
        Ok(file)
    }

    /// Removes the files that it has created, while they are still empty.
    fn discard(&mut self) {
        for draft in self.drafts.drain(..) {
            let _unless_gone = fs::remove_file(draft.path);
        }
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
        let is_or_holds = |other: &Path| {
            is_same(other)
                || (Format::from_path(other).is_some_and(Format::is_sigmf)
                    && sigmf_files(other).iter().any(|part| is_same(part)))
        };
        let name = Self::new(path).name;
        ensure!(
            !others.any(is_or_holds),
            "{name} is also an input or another output of this run; choose another"
        );
        Ok(())
    }

    /// Checks a file that is written after the run, so that a long run does not fail at its end.
    pub fn foresee<'a>(path: &Path, others: impl Iterator<Item = &'a Path>) -> Result<()> {
        Self::check(path, others)?;
        // Opening a named pipe would tell its reader that it has ended.
        if !is_standard(path)
            && (path.is_file() || path.is_dir() || !path.is_symlink() && !path.exists())
        {
            let mut trial = Self::new(path);
            trial.create(path)?;
            trial.discard();
        }
        Ok(())
    }

    /// Writes a whole file. A reader that has gone away is no error.
    pub fn save<'a>(
        path: &Path,
        inputs: impl Iterator<Item = &'a Path>,
        bytes: &[u8],
    ) -> Result<()> {
        Self::check(path, inputs)?;
        let mut output = Self::new(path);
        let mut writer: Box<dyn Write> = if is_standard(path) {
            Box::new(io::stdout())
        } else {
            Box::new(output.create(path)?)
        };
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
        self.drafts
            .into_iter()
            .fold(outcome, |outcome, draft| draft.finish(outcome))
    }
}

impl Draft {
    fn finish(self, outcome: Result<()>) -> Result<()> {
        let Self { path, replaces } = self;
        let outcome = outcome.and_then(|()| match &replaces {
            Some(old) => {
                fs::rename(&path, old).with_context(|| format!("cannot replace {}", old.display()))
            }
            None => Ok(()),
        });
        let Err(error) = outcome else { return Ok(()) };
        if fs::metadata(&path).is_ok_and(|file| file.len() == 0) && fs::remove_file(&path).is_ok() {
            return Err(error);
        }
        let untouched = replaces.map(|old| {
            format!(
                ", and {} is as it was",
                old.file_name().unwrap_or_default().display()
            )
        });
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

fn create(path: &Path) -> io::Result<(Option<Draft>, File)> {
    let existing = match File::options().write(true).open(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => {
            let draft = Draft {
                path: path.into(),
                replaces: None,
            };
            let mut options = File::options();
            return Ok((
                Some(draft),
                options.read(true).write(true).create(true).open(path)?,
            ));
        }
        opened => opened?,
    };
    let metadata = existing.metadata()?;
    if !metadata.is_file() {
        return Ok((None, existing));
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
    Ok((Some(Draft { path, replaces }), file))
}
