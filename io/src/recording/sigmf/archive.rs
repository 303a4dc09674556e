//! SigMF archives: the two files of a recording in one tar file. Nothing is unpacked.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::time::UNIX_EPOCH;

use crate::error::invalid;

const BLOCK: u64 = 512;

/// The files in an archive of one recording.
pub(super) struct Members<'a> {
    archive: &'a Path,
    /// The name, the position and the length of each.
    files: Vec<(PathBuf, u64, u64)>,
    metadata: PathBuf,
}

impl<'a> Members<'a> {
    pub fn of(archive: &'a Path) -> io::Result<Self> {
        let (mut tar, mut files) = (tar::Archive::new(File::open(archive)?), Vec::new());
        for entry in tar.entries_with_seek()? {
            // The crate's own message quotes the bytes that it could not read.
            let entry = entry.map_err(|_| {
                invalid("this is not a SigMF archive, which is a tar file with no compression")
            })?;
            let path = entry.path()?.into_owned();
            // The tar of macOS keeps the attributes of each file in a twin.
            let is_twin = path
                .file_name()
                .is_some_and(|name| name.as_encoded_bytes().starts_with(b"._"));
            if entry.header().entry_type().is_file() && !is_twin {
                files.push((path, entry.raw_file_position(), entry.size()));
            }
        }
        let names = files.iter().map(|(path, ..)| path);
        let described =
            Vec::from_iter(names.filter(|path| path.extension() == Some("sigmf-meta".as_ref())));
        match described[..] {
            [metadata] => Ok(Self {
                archive,
                metadata: metadata.clone(),
                files,
            }),
            [] => Err(invalid("the archive holds no .sigmf-meta file")),
            _ => Err(invalid(format!(
                "the archive holds {} recordings; unpack it with tar, and name one",
                described.len()
            ))),
        }
    }

    pub fn metadata(&self) -> io::Result<io::Take<File>> {
        self.open(&self.metadata)
    }

    /// The samples, which are in `dataset` if the metadata names one.
    pub fn data(&self, dataset: Option<&Path>) -> io::Result<io::Take<File>> {
        let usual = self.metadata.with_extension("sigmf-data");
        let named = dataset.map(|name| self.metadata.with_file_name(name));
        named
            .and_then(|path| self.open(&path).ok())
            .map_or_else(|| self.open(&usual), Ok)
    }

    fn open(&self, name: &Path) -> io::Result<io::Take<File>> {
        let found = self.files.iter().find(|(path, ..)| path == name);
        let &(_, position, length) =
            found.ok_or_else(|| invalid(format!("the archive holds no plain file {name:?}")))?;
        let mut file = File::open(self.archive)?;
        if file.seek(SeekFrom::Start(position))?.saturating_add(length) > file.metadata()?.len() {
            return Err(invalid(format!("the archive was cut short in {name:?}")));
        }
        Ok(file.take(length))
    }
}

/// An archive that is being written. It is whole after every write.
pub(crate) struct Archive {
    file: File,
    stem: String,
    /// The bytes of samples so far.
    size: u64,
}

impl Archive {
    /// The recording inside takes its name from `path`, if the header of a tar file can hold that.
    pub fn new(file: File, path: &Path) -> Self {
        let stem = path.file_stem().and_then(|stem| stem.to_str());
        let stem = stem.filter(|stem| stem.len() < 80 && !stem.starts_with('.'));
        Self {
            file,
            stem: stem.unwrap_or("recording").into(),
            size: 0,
        }
    }

    fn header(&self, extension: &str, size: u64) -> io::Result<tar::Header> {
        let mut header = tar::Header::new_ustar();
        header.set_path(format!("{0}/{0}.{extension}", self.stem))?;
        header.set_size(size);
        header.set_mode(0o644);
        header.set_mtime(UNIX_EPOCH.elapsed().unwrap_or_default().as_secs());
        header.set_cksum();
        Ok(header)
    }

    /// Adds samples, and writes the metadata after them.
    pub(super) fn append(&mut self, samples: &[u8], metadata: &[u8]) -> io::Result<()> {
        self.file.seek(SeekFrom::Start(BLOCK + self.size))?;
        self.file.write_all(samples)?;
        self.size += samples.len() as u64;
        let mut tail = tar::Builder::new(vec![
            0;
            (self.size.next_multiple_of(BLOCK) - self.size)
                as usize
        ]);
        tail.append(&self.header("sigmf-meta", metadata.len() as u64)?, metadata)?;
        self.file.write_all(&tail.into_inner()?)?;
        self.file.rewind()?;
        self.file
            .write_all(self.header("sigmf-data", self.size)?.as_bytes())
    }
}
