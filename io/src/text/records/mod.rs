//! Text whose values carry their own names: JSON Lines, `name:value` lines and NMEA.
//!
//! Each notation turns lines into records. The columns are the names that the first records have among them.

mod json;
mod labelled;
mod nmea;

use std::collections::HashMap;

use super::lines::is_comment;
use super::split::Line;
use super::{Decimal, cell};
use crate::json::{DOCUMENT, MAX_FIELDS};
pub(crate) use nmea::has_sentence;

/// The names and the texts of some values, and the line that they start on.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Record {
    pub line: u64,
    pub fields: Vec<(String, String)>,
}

/// What a line gives.
pub(crate) enum Outcome {
    Nothing,
    Record(Record),
    /// It is not in the notation, for this reason.
    Bad(String),
    /// It was spoilt on its way, and this is what becomes of such lines.
    Lost(&'static str),
    /// It is sound but of no use, and this is what becomes of such lines.
    Skipped(&'static str),
}

#[derive(Clone)]
pub(crate) enum Notation {
    Json,
    Labelled(labelled::Gatherer),
    Nmea(nmea::Epochs),
}

/// Whether a line is in one of the notations.
pub(crate) fn is_record(line: &[u8]) -> bool {
    json::is_record(line) || has_sentence(line) || labelled::is_record(line)
}

impl Notation {
    /// The notation of most of these lines, if there is one. A document of JSON is refused with advice.
    pub fn of(
        head: &[Line],
        decimal: Option<Decimal>,
        may_gather: bool,
    ) -> Result<Option<Self>, &'static str> {
        let lines = head.iter().map(|(_, text)| text.trim_ascii());
        let lines = Vec::from_iter(
            lines.filter(|text| !is_comment(text) && text.iter().any(u8::is_ascii_digit)),
        );
        let count = |test: fn(&[u8]) -> bool| lines.iter().filter(|text| test(text)).count();
        Ok(if json::is_document(head) {
            return Err(DOCUMENT);
        } else if 2 * count(json::is_record) > lines.len() {
            Some(Self::Json)
        } else if 5 * count(has_sentence) > lines.len() {
            Some(Self::Nmea(nmea::Epochs::new(&lines)))
        } else if 2 * count(labelled::is_record) > lines.len() {
            labelled::Gatherer::new(&lines, decimal, may_gather).map(Self::Labelled)
        } else {
            None
        })
    }

    pub fn name(&self) -> &'static str {
        match self {
            Self::Json => "JSON Lines",
            Self::Labelled(_) => "name:value lines",
            Self::Nmea(_) => "NMEA",
        }
    }

    /// The unit that stands after the values of a name.
    pub fn unit(&self, name: &str) -> Option<String> {
        let Self::Labelled(gatherer) = self else {
            return None;
        };
        gatherer.units.get(name).cloned()
    }

    /// Whether a name has several units in these lines.
    pub fn changes_units(&self, head: &[Line]) -> bool {
        let mut notation = self.clone();
        head.iter().any(|(line, text)| {
            is_record(text) && matches!(notation.take(*line, text), Outcome::Bad(_))
        })
    }

    /// Takes a line that is neither blank nor a comment.
    pub fn take(&mut self, line: u64, text: &[u8]) -> Outcome {
        match self {
            Self::Json => json::take(line, text),
            Self::Labelled(gatherer) => gatherer.take(line, text),
            Self::Nmea(epochs) => epochs.take(line, text),
        }
    }

    /// The last record, if it was waiting for more lines.
    pub fn flush(&mut self) -> Option<Record> {
        match self {
            Self::Json => None,
            Self::Labelled(gatherer) => gatherer.flush(),
            Self::Nmea(epochs) => epochs.flush(),
        }
    }

    /// The records of the first lines. `is_whole` if no more lines follow.
    pub fn records(&self, head: &[Line], is_whole: bool) -> Vec<Record> {
        let mut notation = self.clone();
        let lines = head
            .iter()
            .filter(|(_, text)| !is_comment(text) && !text.trim_ascii().is_empty());
        let record = |(line, text): &Line| match notation.take(*line, text) {
            Outcome::Record(record) => Some(record),
            _ => None,
        };
        let mut records = Vec::from_iter(lines.filter_map(record));
        records.extend(notation.flush().filter(|_| is_whole));
        records
    }
}

/// The names of the columns, each with its place.
#[derive(Clone, Default)]
pub(crate) struct Names {
    pub in_order: Vec<String>,
    places: HashMap<String, usize>,
}

impl Names {
    /// Those of these records, in the order that they first come in.
    pub fn of(records: &[Record]) -> Self {
        let mut names = Self::default();
        for (name, _) in records.iter().flat_map(|record| &record.fields) {
            if names.in_order.len() < MAX_FIELDS && !names.places.contains_key(name) {
                names.places.insert(name.clone(), names.in_order.len());
                names.in_order.push(name.clone());
            }
        }
        names
    }

    /// The text of each column, and the name of any field that is in none.
    pub fn cells<'a>(&self, record: &'a Record) -> (Vec<&'a str>, Option<String>) {
        let (mut cells, mut unknown) = (vec![""; self.in_order.len()], None);
        for (name, text) in &record.fields {
            match self.places.get(name) {
                Some(&place) => cells[place] = text,
                None => unknown = Some(cell::shown(name.as_bytes())),
            }
        }
        (cells, unknown)
    }
}
