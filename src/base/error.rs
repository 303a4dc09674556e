//! What can go wrong, in words that say what to do about it.

/// The result of anything in this crate that can be refused.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// Why a model, a design or a chunk was refused.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// Text that is not a valid TOML file or inline description.
    #[error("{0}")]
    Syntax(String),

    /// A key that is unknown, missing, or has a value that cannot be used.
    #[error("{key} {problem}")]
    #[non_exhaustive]
    Setting {
        /// The key, as a model file or an inline description spells it.
        key: String,
        /// What is wrong with it.
        problem: String,
    },

    /// A matrix whose size does not fit the rest of the model.
    #[error("{key} has {actual} {unit}, but {reason}")]
    #[non_exhaustive]
    Shape {
        /// The matrix, as a model file spells it.
        key: &'static str,
        /// What was counted: rows, columns or entries.
        unit: &'static str,
        /// How many the rest of the model calls for.
        expected: usize,
        /// How many it has.
        actual: usize,
        /// Where the expected number comes from.
        reason: String,
    },

    /// A mistake in the equations of a model.
    #[error("{}: {problem}", whereabouts(table, name, *character, *place))]
    #[non_exhaustive]
    Formula {
        /// The table of the model file, such as `dynamics`.
        table: &'static str,
        /// The key in that table.
        name: String,
        /// The character of the formula, from 1, or 0 if the fault is not in a formula's text.
        character: usize,
        /// The line and the column, from 1, if the model was [read from a file's text](crate::Model::from_toml).
        place: Option<(usize, usize)>,
        /// What is wrong there.
        problem: String,
    },

    /// No number of samples determines the state.
    #[error(
        "the model is unobservable: part of its state never shows in the measurements; \
         check C, or remove states that repeat one another"
    )]
    Unobservable,

    /// The window holds too few samples to determine the state.
    #[error(
        "{key} = {actual} is too short to determine the state; this model needs at least {needed}"
    )]
    #[non_exhaustive]
    TooShort {
        /// The setting that is too small.
        key: &'static str,
        /// Its value.
        actual: usize,
        /// The smallest value that works.
        needed: usize,
    },

    /// The buffers of a chunk do not match the ports of the stage.
    #[error("port `{port}` {problem}")]
    #[non_exhaustive]
    Port {
        /// The name of the port.
        port: &'static str,
        /// What is wrong with its buffer.
        problem: String,
    },

    /// A row that the stage cannot use. The stage took no part of the chunk that holds it.
    #[error("row {row}: {problem}")]
    #[non_exhaustive]
    Row {
        /// The row, counted from 0 at the start of the stream.
        row: u64,
        /// What is wrong with it.
        problem: String,
    },

    /// An adaptive filter or a plant has run away. The rows of the chunk before that one were written.
    #[error("row {row}: it has diverged; try a more cautious {key}")]
    #[non_exhaustive]
    Diverged {
        /// The row, counted from 0 at the start of the stream.
        row: u64,
        /// The setting that governs its pace.
        key: &'static str,
    },

    /// A request that cannot fit in memory. Nothing was allocated for it.
    #[error("{what} would need about {}", crate::base::limits::shortage(*bytes))]
    #[non_exhaustive]
    Memory {
        /// What was asked for.
        what: String,
        /// About how much it needs.
        bytes: u64,
    },

    /// A record that does not hold what is to be learned from it.
    #[error("{0}")]
    Record(String),
}

impl Error {
    /// An [`Error::Setting`]. `problem` continues a sentence that starts with the key.
    pub fn setting(key: impl Into<String>, problem: impl Into<String>) -> Self {
        Self::Setting {
            key: key.into(),
            problem: problem.into(),
        }
    }

    /// An [`Error::Port`]. `problem` continues a sentence that starts with the port.
    pub fn port(port: &'static str, problem: impl Into<String>) -> Self {
        Self::Port {
            port,
            problem: problem.into(),
        }
    }

    /// An [`Error::Setting`] for a `name` that is not among those `known`, with the nearest that
    /// is. `what` is the word for one of them, such as `key`.
    pub fn unknown(what: &str, name: &str, known: &[&str]) -> Self {
        let distance =
            |other: &str| strsim::osa_distance(&name.to_lowercase(), &other.to_lowercase());
        let nearest = known.iter().min_by_key(|other| distance(other));
        let advice = match nearest {
            None => "there are none".into(),
            Some(near) if distance(near) <= name.chars().count() / 3 => {
                format!("did you mean `{near}`?")
            }
            Some(_) if known.len() > 60 => {
                format!("the {what}s are {}, ...", known[..60].join(", "))
            }
            Some(_) => format!("the {what}s are {}", known.join(", ")),
        };
        Self::setting(
            format!("`{name}`"),
            format!("is an unknown {what}; {advice}"),
        )
    }

    pub(crate) fn formula(
        table: &'static str,
        name: &str,
        character: usize,
        problem: impl Into<String>,
    ) -> Self {
        Self::Formula {
            table,
            name: name.into(),
            character,
            place: None,
            problem: problem.into(),
        }
    }

    pub(crate) fn flushed() -> Self {
        Self::port(
            "input",
            "was flushed; reset the stage to start another stream",
        )
    }

    pub(crate) fn bad_deviation(row: u64, sd: f64) -> Self {
        Self::row(
            row,
            format!(
                "a measurement's standard deviation must be above 0 and below 1e150, not {sd}; if that means no reading, mark it as missing"
            ),
        )
    }

    pub(crate) fn memory(what: &str, bytes: u64) -> Self {
        Self::Memory {
            what: what.into(),
            bytes,
        }
    }

    pub(crate) fn diverged(row: u64, key: &'static str) -> Self {
        Self::Diverged { row, key }
    }

    /// An [`Error::Row`].
    pub fn row(row: u64, problem: impl Into<String>) -> Self {
        Self::Row {
            row,
            problem: problem.into(),
        }
    }
}

fn whereabouts(table: &str, name: &str, character: usize, place: Option<(usize, usize)>) -> String {
    let key = format!(
        "{table}.{}",
        name.chars()
            .take(100)
            .flat_map(char::escape_debug)
            .collect::<String>()
    );
    match (place, character) {
        (Some((line, column)), _) => format!("line {line}, column {column}: {key}"),
        (None, 0) => key,
        (None, _) => format!("{key}, column {character} of the formula"),
    }
}

/// `1 state`, `3 states`.
pub(crate) fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}
