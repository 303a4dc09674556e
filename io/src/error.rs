//! Why a table could not be read or written.

use std::io;

/// The result of anything in this crate that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A failure, with its cause and its place.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A file, a pipe or a link could not be read or written.
    #[error("{place}: {cause}")]
    #[non_exhaustive]
    Io {
        /// Its name.
        place: String,
        /// What the system said.
        cause: io::Error,
    },

    /// The input does not hold what it should.
    #[error("{place}: {problem}")]
    #[non_exhaustive]
    Input {
        /// Its name, and the line if there is one.
        place: String,
        /// What is wrong there.
        problem: String,
    },

    /// A request is beyond a limit, such as that of memory.
    #[error(transparent)]
    Refused(#[from] recede::Error),
}

impl Error {
    pub(crate) fn io(place: &str, cause: io::Error) -> Self {
        Self::Io {
            place: place.into(),
            cause,
        }
    }

    pub(crate) fn input(place: impl Into<String>, problem: impl Into<String>) -> Self {
        Self::Input {
            place: place.into(),
            problem: problem.into(),
        }
    }
}

/// What a peer or a file says is wrong, and trying again will not help.
pub(crate) fn invalid(problem: impl Into<String>) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, problem.into())
}
