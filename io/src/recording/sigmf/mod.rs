//! SigMF recordings: a file of samples and one of JSON that describes them, apart or in a tar archive.

mod archive;
mod metadata;
mod reader;
mod writer;

use std::path::{Path, PathBuf};

pub(crate) use archive::Archive;
pub(crate) use reader::open;
pub(crate) use writer::{Medium, Writer};

/// Whether the name is that of an archive.
pub(crate) fn is_archive(path: &Path) -> bool {
    path.extension()
        .is_some_and(|own| own.eq_ignore_ascii_case("sigmf"))
}

/// The data file and the metadata file of a SigMF recording, given either one or their common stem.
pub fn sigmf_files(path: impl AsRef<Path>) -> [PathBuf; 2] {
    let (path, extensions) = (path.as_ref(), ["sigmf-data", "sigmf-meta"]);
    let is_ours = path
        .extension()
        .is_some_and(|own| own == "sigmf" || extensions.iter().any(|&one| own == one));
    extensions.map(|extension| {
        let mut name = if is_ours {
            path.with_extension("")
        } else {
            path.into()
        }
        .into_os_string();
        name.push(format!(".{extension}"));
        name.into()
    })
}
