//! Keys and values, from a TOML file or from the inline form `kind:key=value,key=value`.

use std::cell::Cell;
use std::fmt;
use std::str::FromStr;

use nalgebra::DMatrix;
use serde::de::value::MapDeserializer;
use serde::de::{self, DeserializeOwned, Visitor};
use serde::{Deserialize, Serialize};
use toml::de::{DeTable, DeValue};
use toml::{Table, Value};

use crate::base::document::{keep_order, keep_order_of};
use crate::base::values::{Entries, spelled};
use crate::{Error, Result};

/// The description of a model or an estimator, or new values for a running stage.
///
/// ```
/// use recede::Settings;
///
/// let inline: Settings = "mvf:horizon=80,lag=10".parse()?;
/// let file = Settings::from_toml("kind = 'mvf'\nhorizon = 80\nlag = 10")?;
/// assert_eq!(inline, file);
/// # Ok::<(), recede::Error>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Settings(Table);

impl Settings {
    /// No keys at all.
    pub fn new() -> Self {
        Self::default()
    }

    /// Reads the text of a TOML file.
    pub fn from_toml(text: &str) -> Result<Self> {
        let ordered = |mut table: Table| {
            if text.contains("dynamics") {
                keep_order(&mut table, DeTable::parse(text)?.get_ref(), false);
            }
            Ok(Self(table))
        };
        text.parse()
            .and_then(ordered)
            .map_err(|error: toml::de::Error| {
                let start = error.span().map_or(0, |span| span.start);
                let line = 1 + text.bytes().take(start).filter(|&b| b == b'\n').count();
                let (problem, fault) = (error.message(), error.span().unwrap_or_default());
                let before = text.get(..start).and_then(|text| text.chars().next_back());
                let within = text
                    .get(start..)
                    .unwrap_or_default()
                    .chars()
                    .take(fault.len() + 1);
                let culprit = within
                    .take_while(|&c| c != '\n')
                    .chain(before)
                    .find_map(lookalike);
                Error::Syntax(format!(
                    "line {line}: not valid TOML: {}",
                    culprit.as_deref().unwrap_or(problem)
                ))
            })
    }

    /// Sets a key to a number.
    #[must_use]
    pub fn with_number(mut self, key: &str, value: f64) -> Self {
        self.0.insert(key.into(), value.into());
        self
    }

    /// Sets a key to a matrix.
    #[must_use]
    pub fn with_matrix(mut self, key: &str, matrix: &DMatrix<f64>) -> Self {
        self.0.insert(key.into(), Entries::from(matrix).into());
        self
    }

    /// Reads the keys into a type whose fields they name. Any other key is an error.
    pub fn parse<T: DeserializeOwned>(&self) -> Result<T> {
        self.allow_only(keys_of::<T>())?;
        self.pick()
    }

    /// Reads the keys that `T` names, and ignores the rest.
    pub(crate) fn pick<T: DeserializeOwned>(&self) -> Result<T> {
        let current = Cell::new(None);
        T::deserialize(MapDeserializer::new(self.pairs(keys_of::<T>(), &current)))
            .map_err(|error| reword(&error, current.get()))
    }

    /// The pairs with these keys. `current` follows the key that is being read.
    fn pairs<'a>(
        &'a self,
        known: &'a [&str],
        current: &Cell<Option<&'a str>>,
    ) -> impl Iterator<Item = (&'a str, Value)> {
        let mut picked = self.0.iter().filter(|(key, _)| known.contains(&&key[..]));
        std::iter::from_fn(move || {
            let pair = picked.next();
            current.set(pair.map(|(key, _)| key.as_str()));
            pair.map(|(key, value)| (key.as_str(), whole_if_exact(value)))
        })
    }

    pub(crate) fn allow_only(&self, known: &[&str]) -> Result<()> {
        match self.0.keys().find(|key| !known.contains(&&key[..])) {
            Some(key) => Err(Error::unknown("key", key, known)),
            None => Ok(()),
        }
    }

    /// The fields of a description.
    pub(crate) fn of(description: &impl Serialize) -> Result<Self> {
        Table::try_from(description)
            .map(Self)
            .map_err(|error| Error::Syntax(error.to_string()))
    }

    /// These keys, with those of `changes` in their place.
    pub(crate) fn with_all(mut self, changes: &Self) -> Self {
        self.0.extend(changes.0.clone());
        self
    }

    pub(crate) fn get(&self, key: &str) -> Option<&Value> {
        self.0.get(key)
    }

    pub(crate) fn set(&mut self, key: &str, value: impl Into<Value>) {
        self.0.insert(key.into(), value.into());
    }

    /// Sets a key if there is a value for it.
    pub(crate) fn set_some(&mut self, key: &str, value: Option<impl Into<Value>>) {
        value.into_iter().for_each(|value| self.set(key, value));
    }

    pub(crate) fn without(&self, keys: &[&str]) -> Self {
        let mut rest = self.clone();
        rest.0.retain(|key, _| !keys.contains(&key));
        rest
    }

    /// The value of `kind`, and the other keys.
    pub(crate) fn split_kind(&self) -> Result<(Option<String>, Self)> {
        let mut rest = self.clone();
        match rest.0.remove("kind") {
            None => Ok((None, rest)),
            Some(Value::String(kind)) => Ok((Some(kind), rest)),
            Some(other) => Err(Error::setting(
                "kind",
                format!("must be a name, not {other}"),
            )),
        }
    }
}

/// Reads the inline form. Values have TOML's syntax, and a bare word is text.
impl FromStr for Settings {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let mut table = Table::new();
        let (head, tail) = text.split_once(':').unwrap_or((text, ""));
        let pairs = if head.contains('=') || head.trim().is_empty() {
            text
        } else {
            table.insert("kind".into(), head.trim().into());
            tail
        };
        for pair in split_pairs(pairs) {
            let Some((key, value)) = pair.split_once('=') else {
                return Err(Error::Syntax(format!("`{pair}` is not key=value")));
            };
            let key = key.trim();
            let parsed = DeValue::parse(value.trim());
            let mut value = inline_value(value.trim()).ok_or_else(|| {
                Error::setting(key, format!("has a value that cannot be read: `{value}`"))
            })?;
            parsed
                .iter()
                .for_each(|parsed| keep_order_of(key, &mut value, parsed.get_ref()));
            if table.insert(key.into(), value).is_some() {
                return Err(Error::setting(key, "is given twice"));
            }
        }
        Ok(Self(table))
    }
}

/// Writes the inline form.
impl fmt::Display for Settings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut separator = "";
        if let Some(Value::String(kind)) = self.0.get("kind") {
            f.write_str(kind)?;
            separator = ":";
        }
        for (key, value) in self.0.iter().filter(|(key, _)| *key != "kind") {
            match value.as_str().filter(|text| is_bare(text)) {
                Some(word) => write!(f, "{separator}{key}={word}")?,
                None => write!(f, "{separator}{key}={}", spelled(value, ","))?,
            }
            separator = ",";
        }
        Ok(())
    }
}

/// Splits at the commas that are outside brackets and quotes.
fn split_pairs(text: &str) -> impl Iterator<Item = &str> {
    let (mut depth, mut quote) = (0_i64, None);
    let ends_pair = move |c: char| {
        match (quote, c) {
            (Some(open), _) if c == open => quote = None,
            (None, '"' | '\'') => quote = Some(c),
            (None, '[' | '{') => depth += 1,
            (None, ']' | '}') => depth -= 1,
            _ => {}
        }
        c == ',' && depth == 0 && quote.is_none()
    };
    text.split(ends_pair).filter(|pair| !pair.trim().is_empty())
}

/// Whether text reads back as itself without quotes.
fn is_bare(text: &str) -> bool {
    inline_value(text).is_some_and(|value| value.as_str() == Some(text))
}

fn inline_value(text: &str) -> Option<Value> {
    let is_word = !text.is_empty()
        && text
            .chars()
            .all(|c| c.is_alphanumeric() || "_/".contains(c));
    (text.parse().ok())
        .or_else(|| text.parse().ok().map(Value::Float))
        .or_else(|| is_word.then(|| text.into()))
}

/// Lets `1e6` stand where a whole number is wanted.
fn whole_if_exact(value: &Value) -> Value {
    match *value {
        Value::Float(x) if x.fract() == 0.0 && x.abs() < 1e15 => Value::Integer(x as i64),
        _ => value.clone(),
    }
}

/// Turns serde's complaint into one that names the key first and no Rust type.
fn reword(error: &toml::de::Error, key: Option<&str>) -> Error {
    let message = error.message();
    if let Some(key) = message.strip_prefix("missing field ") {
        return Error::setting(key.trim_matches('`'), "is required");
    }
    let problem = message
        .replace("usize", "a whole number, 0 or more")
        .replace("u64", "a whole number, 0 or more")
        .replace("isize", "a whole number")
        .replace("f64", "a number");
    let Some(key) = key else {
        return Error::Syntax(problem);
    };
    let path = match error.to_string().trim_end().rsplit_once("\nin ") {
        Some((_, inner)) => format!("{key}.{}", inner.trim_matches('`')),
        None => key.into(),
    };
    Error::setting(&path, format!("has an {problem}"))
}

/// The field names of a struct that derives `Deserialize`.
pub(crate) fn keys_of<T: DeserializeOwned>() -> &'static [&'static str] {
    struct Probe<'a>(&'a mut &'static [&'static str]);

    impl<'de> de::Deserializer<'de> for Probe<'_> {
        type Error = de::value::Error;

        fn deserialize_struct<V: Visitor<'de>>(
            self,
            _: &'static str,
            fields: &'static [&'static str],
            visitor: V,
        ) -> Result<V::Value, Self::Error> {
            *self.0 = fields;
            self.deserialize_any(visitor)
        }

        fn deserialize_any<V: Visitor<'de>>(self, _: V) -> Result<V::Value, Self::Error> {
            Err(de::Error::custom("only the field names were wanted"))
        }

        serde::forward_to_deserialize_any! {
            bool i8 i16 i32 i64 u8 u16 u32 u64 f32 f64 char str string bytes byte_buf option unit
            unit_struct newtype_struct seq tuple tuple_struct map enum identifier ignored_any
        }
    }

    let mut fields: &[&str] = &[];
    let _always_an_error = T::deserialize(Probe(&mut fields));
    fields
}

/// Names a character that cannot be seen, or that a word processor puts in place of the one that TOML needs.
fn lookalike(c: char) -> Option<String> {
    let (name, plain) = match c {
        '\u{a0}' | '\u{202f}' | '\u{2007}' => ("a no-break space", "a plain space"),
        '\u{200b}'..='\u{200f}' | '\u{2060}' | '\u{feff}' | '\u{ad}' => {
            ("an invisible character", "nothing")
        }
        '‘' | '’' | '“' | '”' | '„' => ("a curly quote", "a straight one"),
        '−' | '–' | '—' | '‐' | '‑' => ("a typographic dash", "`-`"),
        '\t' | '\n' | '\r' | ' ' => return None,
        c if c.is_whitespace() => ("an unusual space", "a plain one"),
        c if c.is_control() => ("a control character", "nothing"),
        _ => return None,
    };
    Some(format!(
        "it has {name}, U+{:04X}; put {plain} in its place",
        u32::from(c)
    ))
}
