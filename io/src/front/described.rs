//! Models and estimators, each as a file or inline.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use recede::{Estimator, Model, Settings};
use toml::Table;

/// The most bytes in a model, estimator or graph file.
const MAX_TEXT: u64 = 16 << 20;

pub fn model(text: &str) -> Result<Model> {
    match is_file(text) {
        true => model_file(Path::new(text)),
        false => load("--model", text, Model::from_settings),
    }
}

pub fn estimator(text: &str) -> Result<Estimator> {
    load("--estimator", text, Estimator::from_settings)
}

/// The keys of an estimator, as a block of a graph file has them.
pub fn estimator_keys(text: &str) -> Result<Table> {
    Ok(Table::try_from(load("--estimator", text, |keys| {
        Ok(keys.clone())
    })?)?)
}

/// A name that ends in `.toml` is a file. So is text with no keys that is a path or that exists,
/// unless it is a whole description, as `kalman` is.
pub fn is_file(text: &str) -> bool {
    let is_description = text.contains('=') || text.parse::<Estimator>().is_ok();
    text.ends_with(".toml")
        || (!is_description && (text.contains(['/', '\\', '.']) || Path::new(text).is_file()))
}

pub fn model_file(path: &Path) -> Result<Model> {
    from_file(path, Model::from_toml)
}

pub fn load<T>(option: &str, text: &str, read: fn(&Settings) -> recede::Result<T>) -> Result<T> {
    if !is_file(text) {
        return (text.parse().and_then(|settings| read(&settings)))
            .with_context(|| format!("{option} {text}"));
    }
    from_file(Path::new(text), |text| read(&Settings::from_toml(text)?))
}

fn from_file<T>(path: &Path, read: impl Fn(&str) -> recede::Result<T>) -> Result<T> {
    let parse = || -> Result<T> { Ok(read(&read_text(path)?)?) };
    parse().with_context(|| path.display().to_string())
}

/// The text of a TOML file.
pub fn read_text(path: &Path) -> Result<String> {
    let mut bytes = Vec::new();
    let length = File::open(path)?
        .take(MAX_TEXT + 1)
        .read_to_end(&mut bytes)? as u64;
    ensure!(
        length <= MAX_TEXT,
        "it is above the limit of {} MiB",
        MAX_TEXT >> 20
    );
    // A value of two bytes takes a few hundred while it is parsed.
    recede::check_memory("reading it", 200 * length)?;
    // A byte-order mark overrides UTF-8.
    let (toml, _, is_malformed) = encoding_rs::UTF_8.decode(&bytes);
    ensure!(!is_malformed, "this is not UTF-8 text, which TOML must be");
    Ok(toml.into_owned())
}
