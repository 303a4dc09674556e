//! Where a table goes: a file, a pipe or an address.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;

use crate::format::{Encoding, Kind};
use crate::outlet::{Encoded, Outlet};
use crate::recording::wav::Medium;
use crate::recording::{sigmf, wav};
use crate::{Address, Error, Format, Result, link, sigmf_files};

/// An open output with its format. A [`Writer`](crate::Writer) writes to it.
pub struct Destination {
    pub(crate) name: String,
    pub(crate) format: Format,
    pub(crate) outlet: Box<dyn Outlet>,
    is_link: bool,
}

impl Destination {
    /// Its name, as messages give it.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Whether it is a file or a pipe of binary samples, which are best written many at once.
    #[doc(hidden)]
    pub fn is_bulk(&self) -> bool {
        !self.is_link && self.format != Format::CSV
    }

    /// Creates or replaces a file, or the two files of SigMF. A name that ends in `.sigmf` is an archive.
    pub fn create(path: impl AsRef<Path>, format: Format) -> Result<Self> {
        Self::create_with(path.as_ref(), format, |path| {
            let mut options = File::options();
            // Opening a named pipe to read as well would not wait for its reader.
            options
                .read(path.is_file() || !path.exists())
                .write(true)
                .create(true)
                .truncate(true);
            options
                .open(path)
                .map_err(|cause| Error::io(&path.display().to_string(), cause))
        })
    }

    /// The same, with `create` to open each file. It must give an empty one that can also be read.
    pub fn create_with<E: From<Error>>(
        path: &Path,
        format: Format,
        mut create: impl FnMut(&Path) -> Result<File, E>,
    ) -> Result<Self, E> {
        let name = path.display().to_string();
        if !format.is_sigmf() {
            return Ok(Self::from_file(&name, create(path)?, format)?);
        } else if sigmf::is_archive(path) {
            let archive = sigmf::Archive::new(create(path)?, path);
            return Ok(Self::new(
                &name,
                format,
                sigmf::Writer::new(sigmf::Medium::Archive(archive)),
            ));
        }
        let [data, meta] = sigmf_files(path);
        Ok(Self::from_sigmf_files(
            &name,
            [create(&data)?, create(&meta)?],
            format,
        ))
    }

    /// Writes to an empty file, which can also be read if it is for WAV. `name` stands for it in errors.
    pub fn from_file(name: &str, file: File, format: Format) -> Result<Self> {
        match format.0 {
            Kind::Wav(_) if file.metadata().is_ok_and(|metadata| metadata.is_file()) => Ok(
                Self::new(name, format, wav::Writer::new(Medium::File(file))),
            ),
            _ => Self::from_writer(name, file, format),
        }
    }

    /// Writes SigMF to two empty files: the data, and the metadata.
    pub fn from_sigmf_files(name: &str, [data, meta]: [File; 2], format: Format) -> Self {
        let format = Format(Kind::Sigmf(format.encoding().map(Encoding::in_container)));
        Self::new(
            name,
            format,
            sigmf::Writer::new(sigmf::Medium::Pair { data, meta }),
        )
    }

    /// Writes to a pipe, or anything else. WAV then has a header with no sizes.
    pub fn from_writer(
        name: &str,
        writer: impl Write + Send + 'static,
        format: Format,
    ) -> Result<Self> {
        match format.0 {
            Kind::Sigmf(_) => Err(Error::input(name, "SigMF is two files, so it needs a path")),
            Kind::Wav(_) => Ok(Self::new(
                name,
                format,
                wav::Writer::new(Medium::Stream(Box::new(writer))),
            )),
            _ => Ok(Self::new(name, format, Plain(writer))),
        }
    }

    /// Sends to `udp://`, `tcp://`, `zmq://` or `mqtt://`. With no format here or in the address, the
    /// first two carry CSV, ZeroMQ carries `f32`, and MQTT an object of JSON for each row.
    pub fn connect(address: &Address, format: Option<Format>) -> Result<Self> {
        let format = address.format(format)?;
        Ok(Self {
            name: address.to_string(),
            format,
            outlet: link::outlet(address)?,
            is_link: true,
        })
    }

    fn new(name: &str, format: Format, outlet: impl Outlet + 'static) -> Self {
        Self {
            name: name.into(),
            format,
            outlet: Box::new(outlet),
            is_link: false,
        }
    }
}

struct Plain<W>(W);

impl<W: Write + Send> Outlet for Plain<W> {
    fn write(&mut self, rows: Encoded<'_>) -> io::Result<()> {
        self.0.write_all(rows.bytes).and_then(|()| self.0.flush())
    }
}
