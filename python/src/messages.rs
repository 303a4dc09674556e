//! The library's errors and remarks, as Python's exceptions and as lines that name Python's arguments.

use std::collections::BTreeMap;
use std::fmt::{Debug, Display};
use std::io;
use std::sync::{Arc, Mutex, PoisonError};

use pyo3::exceptions::{PyMemoryError, PyValueError};
use pyo3::prelude::*;
use recede::auto::front::words;
use tracing::field::Field;
use tracing::span::{Attributes, Id, Record};
use tracing::{Event, Level, Metadata};

pyo3::create_exception!(
    recede,
    Error,
    PyValueError,
    "A model, an estimator, an option or the data was refused."
);

/// An error on its way to Python.
pub struct Failure(anyhow::Error);

pub type Outcome<T> = Result<T, Failure>;

impl<E: Into<anyhow::Error>> From<E> for Failure {
    fn from(error: E) -> Self {
        Self(error.into())
    }
}

impl From<Failure> for PyErr {
    fn from(Failure(error): Failure) -> Self {
        let error = match error.downcast::<PyErr>() {
            Ok(own) => return own,
            Err(other) => other,
        };
        let (message, cause) = (reworded(&format!("{error:#}")), error.root_cause());
        let library = match cause.downcast_ref() {
            Some(recede_io::Error::Refused(refusal)) => Some(refusal),
            _ => cause.downcast_ref(),
        };
        let system = match cause.downcast_ref() {
            Some(recede_io::Error::Io { cause, .. }) => Some(cause),
            _ => cause.downcast_ref::<io::Error>(),
        };
        match (
            library,
            system.filter(|cause| cause.raw_os_error().is_some()),
        ) {
            (Some(recede::Error::Memory { .. }), _) => PyMemoryError::new_err(message),
            (_, Some(cause)) => io::Error::new(cause.kind(), message).into(),
            _ => Error::new_err(message),
        }
    }
}

/// Spells `--time-unit` as `time_unit=`, and `--wrap heading=360` as `wrap="heading=360"`. Names in backticks stay.
fn reworded(message: &str) -> String {
    let mut text = String::new();
    let mut rest = message;
    while let Some((before, after)) = rest.split_once("--") {
        text += before;
        let name = after
            .split(|c: char| !(c.is_ascii_lowercase() || c == '-'))
            .next()
            .unwrap_or_default();
        let starts_a_word = text.is_empty() || text.ends_with([' ', '(']);
        if !(starts_a_word
            && name.starts_with(char::is_alphabetic)
            && text.matches('`').count().is_multiple_of(2))
        {
            (text, rest) = (text + "--", after);
            continue;
        }
        let is_advice = text.ends_with("give ") || after[name.len()..].starts_with('=');
        (text, rest) = (text + &name.replace('-', "_") + "=", &after[name.len()..]);
        // Advice that ends with a value can be pasted.
        match rest
            .get(1..)
            .filter(|value| is_advice && !value.is_empty() && rest.starts_with([' ', '=']))
        {
            Some(value) if !value.contains(' ') || value.starts_with('\'') => {
                (text, rest) = (format!("{text}\"{}\"", value.trim_matches('\'')), "")
            }
            _ => {}
        }
    }
    recede_io::escaped(&(text + rest))
}

/// Gives a line to the user. One that starts with `warning: ` becomes a warning.
pub fn say(line: impl Display) {
    tracing::info!("{line}");
}

/// Does some work on this thread, and returns what it said too, with no line twice.
pub fn listening<T>(work: impl FnOnce() -> T) -> (T, Vec<String>) {
    let listener = Listener::default();
    let outcome = tracing::subscriber::with_default(listener.clone(), work);
    let lines = std::mem::take(&mut *listener.0.lock().unwrap_or_else(PoisonError::into_inner));
    let mut seen = std::collections::HashSet::new();
    (
        outcome,
        lines
            .iter()
            .filter(|line| seen.insert(*line))
            .map(|line| reworded(line))
            .collect(),
    )
}

/// What to say of so many events of each name.
#[pyfunction]
pub fn event_lines(counts: BTreeMap<String, u64>) -> Vec<String> {
    let lines = words::events(|name| counts.get(name).copied().unwrap_or(0));
    lines
        .map(|(line, is_alarm)| {
            format!(
                "{}{}",
                if is_alarm { "warning: " } else { "" },
                reworded(&line)
            )
        })
        .collect()
}

/// Keeps the messages of `tracing`, through which `recede-io` warns.
#[derive(Clone, Default)]
struct Listener(Arc<Mutex<Vec<String>>>);

impl tracing::Subscriber for Listener {
    fn enabled(&self, metadata: &Metadata<'_>) -> bool {
        metadata.is_event() && metadata.target().starts_with("recede")
    }

    fn event(&self, event: &Event<'_>) {
        let mut line = String::from(if *event.metadata().level() <= Level::WARN {
            "warning: "
        } else {
            ""
        });
        event.record(&mut |_: &Field, value: &dyn Debug| line += &format!("{value:?}"));
        self.0
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .push(line);
    }

    fn new_span(&self, _: &Attributes<'_>) -> Id {
        Id::from_u64(1)
    }

    fn record(&self, _: &Id, _: &Record<'_>) {}

    fn record_follows_from(&self, _: &Id, _: &Id) {}

    fn enter(&self, _: &Id) {}

    fn exit(&self, _: &Id) {}
}
