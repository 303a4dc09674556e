//! The keys of a graph file, with overrides, and the line that each came from.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Error, Result, anyhow, bail, ensure};
use recede::Settings;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use toml::de::{DeTable, DeValue};
use toml::{Spanned, Table, Value};

use crate::options::described::Precision;

/// The version of the format that is written, and the latest that is read.
pub const VERSION: i64 = 1;
/// What messages add to the name of a file whose keys may not be as it has them.
const CHANGED: &str = " with --set";
/// The most blocks in a file.
pub const MAX_BLOCKS: usize = 500;

/// The keys that lead to a value. An entry of a list has its number as its key.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Place(Vec<String>);

impl Place {
    pub fn of_block(name: &str) -> Self {
        Self::top("blocks").at(name)
    }

    pub fn top(key: &str) -> Self {
        Self::default().at(key)
    }

    pub fn at(&self, key: impl Display) -> Self {
        Self([&self.0[..], &[key.to_string()]].concat())
    }
}

/// The top level of a file.
#[derive(Default, Deserialize)]
pub struct Top {
    #[serde(rename = "version")]
    _version: i64,
    #[serde(default)]
    pub title: String,
    #[serde(default)]
    pub about: String,
    pub runs: Option<usize>,
    #[serde(default)]
    pub seed: u64,
    pub count: Option<u64>,
    #[serde(default)]
    pub precision: Precision,
    #[serde(default)]
    pub models: Table,
    pub blocks: Table,
    pub sweep: Option<Value>,
    #[serde(default)]
    pub tables: Vec<Value>,
    #[serde(default)]
    pub plots: Vec<Value>,
}

#[derive(Clone)]
pub struct GraphFile {
    /// What messages call it.
    pub name: String,
    /// Where its relative paths start.
    folder: PathBuf,
    keys: Table,
    /// Whether a command gives the blocks one by one, so that its user knows neither them nor a file.
    pub is_implicit: bool,
    /// Where each key stands: its line, and its byte.
    places: Arc<BTreeMap<Place, (usize, usize)>>,
}

impl Top {
    /// For a graph whose blocks a command gives.
    pub fn implicit(precision: Precision) -> Self {
        Self {
            precision,
            ..Self::default()
        }
    }
}

impl GraphFile {
    pub fn open(path: &Path) -> Result<Self> {
        let name = path.display().to_string();
        let text = crate::options::described::read_text(path).with_context(|| name.clone())?;
        Ok(Self {
            folder: path.parent().unwrap_or(path).into(),
            ..Self::from_text(&name, &text)?
        })
    }

    pub fn from_text(name: &str, text: &str) -> Result<Self> {
        let keys = Table::try_from(
            Settings::from_toml(text).map_err(|error| anyhow!("{name}, {error}"))?,
        )?;
        let breaks: Vec<usize> = text.match_indices('\n').map(|(at, _)| at).collect();
        let mut places = BTreeMap::new();
        let mut note = |place, byte| {
            places.insert(place, (1 + breaks.partition_point(|&at| at < byte), byte));
        };
        walk_table(
            DeTable::parse(text)?.get_ref(),
            &Place::default(),
            &mut note,
        );
        let file = Self {
            places: Arc::new(places),
            ..Self::from_keys(name, keys)
        };
        let problem = match file.keys.get("version") {
            Some(Value::Integer(VERSION)) => return Ok(file),
            Some(other) => {
                format!("this release reads version {VERSION} of graph files, not {other}")
            }
            None => format!("a graph file must start with version = {VERSION}"),
        };
        Err(file.error(&Place::top("version"), problem))
    }

    pub fn from_keys(name: &str, keys: Table) -> Self {
        Self {
            name: name.into(),
            folder: PathBuf::new(),
            keys,
            is_implicit: false,
            places: Arc::default(),
        }
    }

    /// The file of a command's own graph. `name` says what that graph is.
    pub fn implicit(name: &str) -> Self {
        Self {
            is_implicit: true,
            ..Self::from_keys(name, Table::new())
        }
    }

    pub fn top(&self) -> Result<Top> {
        let top: Top = self.read(&Place::default(), &self.keys.clone().into())?;
        if !(1..=MAX_BLOCKS).contains(&top.blocks.len()) {
            return Err(self.error(
                &Place::top("blocks"),
                format!("a graph has from 1 to {MAX_BLOCKS} blocks"),
            ));
        }
        Ok(top)
    }

    pub fn path(&self, path: &Path) -> PathBuf {
        if crate::options::output::is_stream(path) {
            path.into()
        } else {
            self.folder.join(path)
        }
    }

    /// Applies `block.key=value`, `model.key=value` or `key=value`.
    pub fn set(&mut self, assignment: &str) -> Result<()> {
        let (key, text) = assignment
            .split_once('=')
            .context("it must be BLOCK.KEY=VALUE")?;
        let is_file =
            key.ends_with(".path") || (key.ends_with(".model") && text.ends_with(".toml"));
        let value = match is_file && !crate::options::output::is_stream(text.as_ref()) {
            true => std::path::absolute(text)?.display().to_string().into(),
            false => text
                .parse()
                .or_else(|_| text.parse().map(Value::Float))
                .unwrap_or_else(|_| text.into()),
        };
        let swept = self
            .keys
            .get("sweep")
            .and_then(|sweep| sweep.get("key")?.as_str());
        ensure!(
            swept != Some(key.trim()),
            "that key is swept; set sweep.values instead"
        );
        if !self.name.ends_with(CHANGED) {
            self.name += CHANGED;
        }
        self.set_value(key.trim(), value)
    }

    pub fn set_value(&mut self, key: &str, value: Value) -> Result<()> {
        let Some((owner, key)) = key.split_once('.') else {
            self.keys.insert(key.into(), value);
            return Ok(());
        };
        if let Some(Value::Table(sweep)) = self.keys.get_mut("sweep").filter(|_| owner == "sweep") {
            sweep.insert(key.into(), value);
            return Ok(());
        }
        let names = |section: &str| {
            self.keys
                .get(section)
                .and_then(Value::as_table)
                .into_iter()
                .flat_map(Table::keys)
        };
        let Some(section) = ["blocks", "models"]
            .into_iter()
            .find(|section| names(section).any(|name| name == owner))
        else {
            let known: Vec<&str> = names("blocks")
                .chain(names("models"))
                .map(String::as_str)
                .collect();
            bail!(recede::Error::unknown("block", owner, &known));
        };
        let mut keys = self.table(&Place::top(section).at(owner), &self.keys[section][owner])?;
        keys.insert(key.into(), value);
        self.keys[section][owner] = keys.into();
        Ok(())
    }

    /// A table, or text in the inline form.
    pub fn table(&self, place: &Place, value: &Value) -> Result<Table> {
        match value {
            Value::Table(table) => Ok(table.clone()),
            Value::String(text) => Ok(Table::try_from(
                self.locate(place, text.parse::<Settings>())?,
            )?),
            _ => Err(self.error(place, format!("this must be a table of keys, not {value}"))),
        }
    }

    pub fn settings(&self, place: &Place, value: &Value) -> Result<Settings> {
        Ok(self.table(place, value)?.try_into()?)
    }

    /// Reads a table into a type whose fields are its keys.
    pub fn read<T: DeserializeOwned>(&self, place: &Place, value: &Value) -> Result<T> {
        self.locate(place, self.settings(place, value)?.parse())
    }

    /// The entries of a table in the order of the file.
    pub fn in_order<'a>(&self, place: &Place, table: &'a Table) -> Vec<(&'a String, &'a Value)> {
        let mut entries: Vec<_> = table.iter().collect();
        entries.sort_by_key(|(key, _)| {
            self.places
                .get(&place.at(key))
                .map_or(usize::MAX, |found| found.1)
        });
        entries
    }

    /// Puts a refusal of the library at the key that it names.
    pub fn locate<T>(&self, place: &Place, outcome: recede::Result<T>) -> Result<T> {
        outcome.map_err(|error| {
            let key = match &error {
                recede::Error::Formula { table, name, .. } => {
                    return self.error(&place.at(table).at(name), &error);
                }
                recede::Error::Setting { problem, .. } if problem.contains("unknown kind") => {
                    "kind"
                }
                recede::Error::Setting { key, .. } => key.trim_matches('`'),
                recede::Error::Shape { key, .. } | recede::Error::TooShort { key, .. } => key,
                _ => "",
            };
            self.error(&place.at(key), &error)
        })
    }

    /// As [`error`](Self::error), but a command gets its own error back, to put in its own words.
    pub fn fail(&self, place: &Place, error: impl Into<Error>) -> Error {
        match (self.is_implicit, error.into()) {
            (true, error) => error,
            (false, error) => self.error(place, error),
        }
    }

    /// An error at the line of a key, or of the nearest table that holds it.
    pub fn error(&self, place: &Place, problem: impl Display) -> Error {
        if self.is_implicit {
            return anyhow!("{problem:#}");
        }
        let mut nearer = (1..=place.0.len())
            .rev()
            .map(|length| Place(place.0[..length].to_vec()));
        let line = nearer
            .find_map(|place| self.places.get(&place))
            .map(|(line, _)| format!(", line {line}"));
        let owner = match &place.0[..] {
            [section, name, ..] if section == "blocks" => format!("block `{name}`: "),
            [section, name, ..] if section == "models" => format!("model `{name}`: "),
            _ => String::new(),
        };
        anyhow!(
            "{}{}: {owner}{problem:#}",
            self.name,
            line.unwrap_or_default()
        )
    }
}

fn walk_table(table: &DeTable<'_>, place: &Place, note: &mut impl FnMut(Place, usize)) {
    for (key, value) in table {
        note(place.at(key.get_ref()), key.span().start);
        walk(value, &place.at(key.get_ref()), note);
    }
}

fn walk(value: &Spanned<DeValue<'_>>, place: &Place, note: &mut impl FnMut(Place, usize)) {
    match value.get_ref() {
        DeValue::Table(table) => walk_table(table, place, note),
        DeValue::Array(entries) => {
            for (index, entry) in entries
                .iter()
                .enumerate()
                .filter(|(_, entry)| entry.get_ref().is_table())
            {
                note(place.at(index), entry.span().start);
                walk(entry, &place.at(index), note);
            }
        }
        _ => {}
    }
}
