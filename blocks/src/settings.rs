//! FutureSDR's own settings. It reads them once, on first use, and panics on a value that it dislikes.

use std::io;
use std::ops::RangeInclusive;

use config::{Config, Environment, File, Map, Source, Value};
use futuresdr::tracing::level_filters::LevelFilter;

/// The sizes with which FutureSDR can run a graph.
const SIZES: [(&str, RangeInclusive<u64>); 4] = [
    ("queue_size", 1..=1 << 24),
    ("buffer_size", 0..=1 << 32),
    ("stack_size", 1 << 17..=1 << 32),
    ("slab_reserved", 0..=1 << 32),
];

/// FutureSDR's own default. A graph that has more blocks than its queues have room can hang as it starts.
const LEAST_QUEUE: usize = 8192;

/// Keeps FutureSDR from reading a `config.toml` in the working directory, and refuses any of its
/// other settings that would make it panic: the user's own file, and `FUTURESDR_` variables.
///
/// It changes the working directory for a moment, so call it first in `main`, before any thread starts.
pub fn ignore_local_config() -> io::Result<()> {
    check_settings()?;
    let in_empty_folder = || {
        let (home, empty) = (std::env::current_dir()?, tempfile::tempdir()?);
        std::env::set_current_dir(&empty)?;
        futuresdr::runtime::config::config();
        std::env::set_current_dir(home)
    };
    if std::fs::exists("config.toml").unwrap_or(false) {
        in_empty_folder().map_err(|error| {
            io::Error::new(
                error.kind(),
                format!("cannot set config.toml aside: {error}"),
            )
        })?;
    }
    if futuresdr::runtime::config::config().queue_size < LEAST_QUEUE {
        futuresdr::runtime::config::set("queue_size", LEAST_QUEUE as u64);
    }
    Ok(())
}

fn check_settings() -> io::Result<()> {
    let invalid = |problem: String| io::Error::new(io::ErrorKind::InvalidInput, problem);
    let variables = keys_of(Environment::with_prefix("futuresdr"));
    for (key, value) in &variables {
        check(key, value)
            .map_err(|problem| invalid(format!("FUTURESDR_{} {problem}", key.to_uppercase())))?;
    }
    let Some(path) = dirs::config_dir().map(|folder| folder.join("futuresdr/config.toml")) else {
        return Ok(());
    };
    let keys = keys_of(File::from(path.as_path()));
    for (key, value) in keys.iter().filter(|(key, _)| !variables.contains_key(*key)) {
        check(key, value)
            .map_err(|problem| invalid(format!("{}: {key} {problem}", path.display())))?;
    }
    Ok(())
}

/// A source that cannot be read at all has none, since FutureSDR passes over it.
fn keys_of(source: impl Source + Send + Sync + 'static) -> Map<String, Value> {
    let built = Config::builder().add_source(source).build();
    built
        .and_then(|settings| settings.collect())
        .unwrap_or_default()
}

fn check(key: &str, value: &Value) -> Result<(), String> {
    let text = value.clone().into_string().ok();
    let is = |test: &dyn Fn(&str) -> bool| text.as_deref().is_some_and(test);
    let wanted = match (key, SIZES.iter().find(|(name, _)| *name == key)) {
        (_, Some((_, range)))
            if !is(&|text| text.parse().is_ok_and(|size| range.contains(&size))) =>
        {
            format!("a whole number from {} to {}", range.start(), range.end())
        }
        ("log_level", _) if !is(&|text| text.parse::<LevelFilter>().is_ok()) => {
            "off, error, warn, info, debug or trace".into()
        }
        ("ctrlport_enable", _) if !is(&|text| text.parse::<bool>().is_ok()) => {
            "true or false".into()
        }
        ("frontend_path", _) if text.is_none() => "a path".into(),
        _ => return Ok(()),
    };
    Err(format!(
        "must be {wanted}, not `{}`",
        value.to_string().escape_debug()
    ))
}
