//! Lines such as `temp:21.1,hum:50` or `Temp = 21.1 C  Humidity = 50%`, as microcontrollers print them.

use std::collections::{BTreeMap, BTreeSet};

use super::{Outcome, Record};
use crate::json::MAX_FIELDS;
use crate::text::date::Moment;
use crate::text::header::is_unit;
use crate::text::{Decimal, cell};

type Fields = Vec<(String, String)>;

/// Gathers a row from one line, or from several if each has only some of the names.
#[derive(Clone)]
pub(crate) struct Gatherer {
    has_decimal_commas: bool,
    /// How many names make a row, if that takes several lines.
    width: Option<usize>,
    open: Record,
    /// The first unit of each name that has one.
    pub(super) units: BTreeMap<String, String>,
}

impl Gatherer {
    /// `None` if no name comes twice, as in an instrument's header, or if the last lines have no names.
    pub(super) fn new(lines: &[&[u8]], decimal: Option<Decimal>, may_gather: bool) -> Option<Self> {
        let between_semicolons = lines.iter().any(|line| line.contains(&b';'));
        let has_decimal_commas = decimal.map_or(between_semicolons, |mark| mark == Decimal::Comma);
        let names = |line: &&[u8]| {
            Some(BTreeSet::from_iter(
                fields(line, has_decimal_commas)?
                    .into_iter()
                    .map(|(name, _)| name),
            ))
        };
        let sets = Vec::from_iter(lines.iter().filter_map(names));
        let all = BTreeSet::from_iter(sets.iter().flatten());
        let repeats = 2 * all.len() <= sets.iter().map(BTreeSet::len).sum() || lines.len() == 1;
        let turns = sets
            .windows(2)
            .filter(|pair| pair[0].is_disjoint(&pair[1]))
            .count();
        (repeats && lines.iter().rev().take(3).any(|line| is_record(line))).then(|| Self {
            has_decimal_commas,
            width: (may_gather && 2 * turns >= sets.len()).then_some(all.len()),
            open: Record::default(),
            units: lines
                .iter()
                .rev()
                .filter_map(|line| scan(line, has_decimal_commas))
                .flat_map(|scan| scan.units)
                .collect(),
        })
    }

    pub(super) fn take(&mut self, line: u64, text: &[u8]) -> Outcome {
        let Some(Scan { fields, units, .. }) = scan(text, self.has_decimal_commas) else {
            return Outcome::Bad("the line has no name:value".into());
        };
        for (name, unit) in &units {
            if let Some(first) = self.units.get(name).filter(|first| *first != unit) {
                let [name, unit, first] =
                    [name, unit, first].map(|text| cell::shown(text.as_bytes()));
                return Outcome::Bad(format!(
                    "{name} is in {unit} here, but was in {first}, and units are not converted"
                ));
            }
        }
        let Some(width) = self.width else {
            return Outcome::Record(Record { line, fields });
        };
        let is_known =
            |(name, _): &(String, String)| self.open.fields.iter().any(|(known, _)| known == name);
        let ended = fields.iter().any(is_known).then(|| self.flush()).flatten();
        if self.open.fields.is_empty() {
            self.open.line = line;
        }
        self.open.fields.extend(fields);
        let is_full = self.open.fields.len() >= width;
        ended
            .or_else(|| is_full.then(|| self.flush())?)
            .map_or(Outcome::Nothing, Outcome::Record)
    }

    pub(super) fn flush(&mut self) -> Option<Record> {
        Some(std::mem::take(&mut self.open)).filter(|record| !record.fields.is_empty())
    }
}

pub(super) fn is_record(line: &[u8]) -> bool {
    fields(line, false).is_some()
}

/// The values of a line, if a name is followed by a number. More numbers after `acc:1` are `acc_2` and so on.
fn fields(line: &[u8], has_decimal_commas: bool) -> Option<Fields> {
    scan(line, has_decimal_commas).map(|scan| scan.fields)
}

fn scan(line: &[u8], has_decimal_commas: bool) -> Option<Scan> {
    memchr::memchr2(b':', b'=', line)?;
    let (text, mut scan) = (cell::text(line), Scan::default());
    let is_cut = |&(at, mark): &(usize, &str)| {
        let is_digit = |at: Option<usize>| {
            at.and_then(|at| text.as_bytes().get(at))
                .is_some_and(u8::is_ascii_digit)
        };
        !(mark == ","
            && has_decimal_commas
            && is_digit(at.checked_sub(1))
            && is_digit(Some(at + 1)))
    };
    let mut start = 0;
    for (end, _) in text
        .match_indices([',', ';', '|', '\t', '&'])
        .filter(is_cut)
        .chain([(text.len(), "")])
    {
        text[start..end]
            .split_whitespace()
            .for_each(|word| scan.take(word));
        // A tab may also stand between a name and its value.
        if !text[end..].starts_with('\t') {
            scan.end_name();
        }
        (start, scan.words, scan.follows_value) = (end + 1, Vec::new(), false);
    }
    scan.end_name();
    scan.has_labelled_number.then_some(scan)
}

#[derive(Default)]
struct Scan {
    fields: Fields,
    units: Fields,
    /// What an `X` was of, as in `Gyro X`. A bare `Y` and `Z` are of that too.
    subject: Option<String>,
    /// The words so far of the next name, or that name once its colon has come.
    words: Vec<String>,
    name: Option<String>,
    last_name: Option<String>,
    follows_value: bool,
    has_labelled_number: bool,
}

impl Scan {
    fn take(&mut self, word: &str) {
        let is_moment = word.contains([':', '-', '/']) && Moment::parse(word.as_bytes()).is_some();
        match (
            word.split_once([':', '=']).filter(|_| !is_moment),
            number(word),
        ) {
            (Some((end, value)), _) => {
                self.end_name();
                self.words.push(end.into());
                let name = std::mem::take(&mut self.words).join(" ");
                self.name = Some(name.trim_matches(['>', '"', '\'', '{', ' ']).to_owned())
                    .filter(|name| name.starts_with(char::is_alphabetic))
                    .map(|name| self.with_subject(name));
                if !value.is_empty() {
                    self.push_word(value);
                }
            }
            (None, _) if is_moment => self.push(word),
            // A number among words is part of a name, as in `Sensor 2: 21.5`.
            (None, Some(_)) if self.words.is_empty() => {
                // InfluxDB's lines end in nanoseconds.
                self.name = self
                    .name
                    .take()
                    .or((word.len() == 19 && !word.contains('.')).then(|| "time".into()));
                self.push_word(word);
            }
            _ if self.name.is_some() => self.push(word),
            _ if std::mem::take(&mut self.follows_value)
                && (is_unit(word) || word.starts_with('*')) =>
            {
                self.note_unit(word)
            }
            _ => self.words.push(word.into()),
        }
    }

    fn push_word(&mut self, word: &str) {
        let number = number(word).unwrap_or(word);
        self.push(number);
        self.note_unit(word.split_once(number).map_or("", |(_, unit)| unit));
    }

    fn note_unit(&mut self, unit: &str) {
        let name = self
            .fields
            .last()
            .filter(|_| unit.contains(char::is_alphabetic));
        self.units
            .extend(name.map(|(name, _)| (name.clone(), unit.into())));
    }

    /// Gives an axis the name of what it is an axis of.
    fn with_subject(&mut self, name: String) -> String {
        let (subject, axis) = name.rsplit_once(' ').unwrap_or(("", &name));
        match (subject, axis, self.fields.last()) {
            ("", "X" | "x", Some((_, value))) if value.is_empty() => {
                self.subject = self.fields.pop().map(|(name, _)| name)
            }
            ("", "Y" | "y" | "Z" | "z", _) => {}
            (subject, axis, _) => {
                self.subject =
                    (matches!(axis, "X" | "x") && !subject.is_empty()).then(|| subject.into())
            }
        }
        self.subject
            .as_ref()
            .map_or(name.clone(), |subject| format!("{subject} {axis}"))
    }

    /// A name with no value has a missing one.
    fn end_name(&mut self) {
        if self.name.is_some() {
            self.push("");
        }
    }

    fn push(&mut self, value: &str) {
        let is_labelled = self.name.is_some();
        self.has_labelled_number |= is_labelled
            && (cell::is_number(value.as_bytes())
                || (!value.is_empty() && cell::is_missing(value.as_bytes())));
        self.last_name = self.name.take().or(self.last_name.take());
        let stem = self
            .last_name
            .clone()
            .unwrap_or_else(|| format!("column{}", self.fields.len() + 1));
        let mut names =
            std::iter::once(stem.clone()).chain((2..64).map(|number| format!("{stem}_{number}")));
        if self.fields.len() < MAX_FIELDS
            && let Some(name) =
                names.find(|name| self.fields.iter().all(|(known, _)| known != name))
        {
            self.fields.push((name, value.into()));
        }
        self.follows_value = true;
    }
}

/// The number that a word starts with, if the rest could be its unit.
fn number(word: &str) -> Option<&str> {
    let word = word
        .trim_start_matches(['(', '['])
        .trim_end_matches([')', ']', '}']);
    let (digits, unit) = word.split_at(
        word.find(|c: char| !(c.is_ascii_digit() || "+-.,".contains(c)))
            .unwrap_or(word.len()),
    );
    let is_bare_unit = !unit.starts_with(['x', 'X'])
        && (is_unit(unit) || !unit.contains(|c: char| c.is_ascii_digit()));
    [Some(word), is_bare_unit.then_some(digits)]
        .into_iter()
        .flatten()
        .find(|text| cell::is_number(text.as_bytes()))
}

#[cfg(test)]
mod tests {
    #[test]
    fn names_are_told_from_units_and_values() {
        for (line, want) in [
            ("temp:21.10,hum:50.13", "temp=21.10 hum=50.13"),
            (
                "Humidity: 50.00%  Temperature: -2.1°C",
                "Humidity=50.00 Temperature=-2.1",
            ),
            (
                "Air temp = 21.5 *C Pressure = 1013 hPa",
                "Air temp=21.5 Pressure=1013",
            ),
            ("Sensor 2:\t1e-3 V\tstate: on", "Sensor 2=1e-3 state=on"),
            (
                "1200,acc:1,2,3,id=0x1F",
                "column1=1200 acc=1 acc_2=2 acc_3=3 id=0x1F",
            ),
            (">t:nan time=10:00:01", "t=nan time=10:00:01"),
            (
                "Gyro X: 1, Y: 2 Acc: x=3 y=4 T: 5",
                "Gyro X=1 Gyro Y=2 Acc x=3 Acc y=4 T=5",
            ),
            (
                "air,room=a t=2,n=5i 1700000000000000000",
                "room=a t=2 n=5 time=1700000000000000000",
            ),
            ("a:,b:2", "a= b=2"),
            ("Status: ready", ""),
            ("10:00:01,5", ""),
        ] {
            let fields = super::fields(line.as_bytes(), false).unwrap_or_default();
            assert_eq!(
                Vec::from_iter(fields.iter().map(|(name, value)| format!("{name}={value}")))
                    .join(" "),
                want
            );
        }
    }
}
