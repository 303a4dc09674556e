//! Why a source could not be opened, or a flowgraph failed.

use std::io;

/// The result of anything in this crate that can fail.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A failure, with its cause and its place.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A block has failed: one of ours that was given a name, or any other.
    #[error("block `{name}`: {cause}")]
    #[non_exhaustive]
    Block {
        /// Its name.
        name: String,
        /// Why.
        cause: Box<Error>,
    },

    /// A stage refused its input.
    #[error(transparent)]
    Stage(#[from] recede::Error),

    /// A file or a pipe could not be read or written.
    #[error("{place}: {cause}")]
    #[non_exhaustive]
    Io {
        /// The file's name.
        place: String,
        /// What the system said.
        cause: io::Error,
    },

    /// The input does not hold what it should.
    #[error("{place}: {problem}")]
    #[non_exhaustive]
    Input {
        /// The file's name, and the line if there is one.
        place: String,
        /// What is wrong there.
        problem: String,
    },

    /// A block panicked.
    #[error("{block} panicked: {message}")]
    #[non_exhaustive]
    Panic {
        /// The block's name.
        block: String,
        /// What it panicked with.
        message: String,
    },

    /// FutureSDR refused the graph, or a block failed and told only the program's own log why.
    #[error(transparent)]
    Runtime(#[from] futuresdr::runtime::Error),
}

impl Error {
    pub(crate) fn input(place: impl Into<String>, problem: impl Into<String>) -> Self {
        Self::Input {
            place: place.into(),
            problem: problem.into(),
        }
    }

    pub(crate) fn panic(block: &str, payload: &(dyn std::any::Any + Send)) -> Self {
        let message = (payload.downcast_ref::<String>().map(String::as_str))
            .or_else(|| payload.downcast_ref::<&str>().copied());
        Self::Panic {
            block: block.into(),
            message: message.unwrap_or("no message").into(),
        }
    }
}

impl From<recede_io::Error> for Error {
    fn from(error: recede_io::Error) -> Self {
        match error {
            recede_io::Error::Io { place, cause, .. } => Self::Io { place, cause },
            recede_io::Error::Input { place, problem, .. } => Self::Input { place, problem },
            recede_io::Error::Refused(error) => Self::Stage(error),
            other => Self::input("a table", other.to_string()),
        }
    }
}
