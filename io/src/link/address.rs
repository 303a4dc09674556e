//! Addresses, such as `udp://127.0.0.1:9000?header=sequence`.
//!
//! They are not quite URLs: a topic may hold `#` and `+`, and a serial port is a path.

use std::fmt;
use std::str::FromStr;

use percent_encoding::percent_decode_str;

use crate::format::Kind;
use crate::{Error, Format, Result};

/// A live source or sink: `scheme://[user:password@]place[?key=value&...]`.
///
/// When it is shown, even by `Debug`, it has no credentials and no settings.
///
/// ```
/// let address: recede_io::Address = "mqtt://me:secret@localhost/lab/+?fields=celsius".parse()?;
/// assert_eq!(address.to_string(), "mqtt://localhost/lab/+");
/// # Ok::<(), recede_io::Error>(())
/// ```
#[derive(Clone)]
pub struct Address {
    pub(super) scheme: String,
    pub(super) credentials: Option<(String, String)>,
    pub(super) place: String,
    settings: Vec<(String, String)>,
}

impl Address {
    /// Whether a text is meant as an address, and not as a path.
    pub fn is_address(text: &str) -> bool {
        text.split_once("://").is_some_and(|(scheme, _)| {
            scheme.len() > 1 && scheme.chars().all(|c| c.is_ascii_alphanumeric())
        })
    }

    /// The same with this sample rate, unless it has its own.
    #[must_use]
    pub fn or_rate(mut self, rate: f64) -> Self {
        if self.text("rate").is_none() {
            self.settings.push(("rate".into(), rate.to_string()));
        }
        self
    }

    /// Its own format, or else the given one, or else `f32` for ZeroMQ and CSV for the others.
    pub fn format(&self, given: Option<Format>) -> Result<Format> {
        let own = self
            .text("format")
            .map(str::parse)
            .transpose()
            .map_err(|error| self.refuse(error))?;
        let usual = if self.scheme == "zmq" {
            Format::F32
        } else {
            Format::CSV
        };
        match own.or(given).unwrap_or(usual) {
            Format(Kind::Wav(_) | Kind::Sigmf(_)) => {
                Err(self.refuse("it carries text or raw samples, not WAV or SigMF"))
            }
            format => Ok(format),
        }
    }

    pub(super) fn refuse(&self, problem: impl fmt::Display) -> Error {
        Error::input(self.to_string(), problem.to_string())
    }

    pub(super) fn failed(&self) -> impl Fn(std::io::Error) -> Error {
        |cause| Error::io(&self.to_string(), cause)
    }

    /// Refuses any other key.
    pub(super) fn allow(&self, keys: &[&[&str]]) -> Result<()> {
        let keys = keys.concat();
        match self
            .settings
            .iter()
            .find(|(key, _)| !keys.contains(&key.as_str()))
        {
            Some((key, _)) => Err(self.refuse(recede::Error::unknown("key", key, &keys))),
            None => Ok(()),
        }
    }

    pub(super) fn settings(&self) -> impl Iterator<Item = (&str, &str)> {
        self.settings
            .iter()
            .map(|(key, value)| (key.as_str(), value.as_str()))
    }

    pub(super) fn text(&self, key: &str) -> Option<&str> {
        self.settings()
            .filter(|(own, _)| *own == key)
            .last()
            .map(|(_, value)| value)
    }

    /// The value of a key, if `read` accepts it. `wanted` says what it should be.
    pub(super) fn read<T>(
        &self,
        key: &str,
        wanted: &str,
        read: impl FnOnce(&str) -> Option<T>,
    ) -> Result<Option<T>> {
        let value = |text| {
            read(text).ok_or_else(|| self.refuse(format!("{key} must be {wanted}, not `{text}`")))
        };
        self.text(key).map(value).transpose()
    }

    pub(super) fn flag(&self, key: &str) -> Result<Option<bool>> {
        self.read(key, "true or false", |text| text.parse().ok())
    }

    pub(super) fn count(&self, key: &str, most: usize) -> Result<Option<usize>> {
        let wanted = format!("a whole number from 1 to {most}");
        self.read(key, &wanted, |text| {
            text.parse().ok().filter(|count| (1..=most).contains(count))
        })
    }

    pub(super) fn rate(&self) -> Result<Option<f64>> {
        self.read("rate", "a number above 0", |text| {
            text.parse()
                .ok()
                .filter(|rate: &f64| rate.is_normal() && *rate > 0.0)
        })
    }

    /// The host, which is loopback if it is left out, and the port.
    pub(super) fn host_and_port(&self, usual: Option<u16>) -> Result<(String, u16)> {
        let authority = self.place.split('/').next().unwrap_or_default();
        let (host, port) = match authority
            .rsplit_once(':')
            .filter(|_| !authority.ends_with(']'))
        {
            Some((host, port)) => (host, port.parse().ok()),
            None => (authority, usual),
        };
        let port = port.ok_or_else(|| {
            self.refuse(format!(
                "it needs a port from 0 to 65535, as in {}://127.0.0.1:9000",
                self.scheme
            ))
        })?;
        Ok((
            if host.is_empty() {
                "127.0.0.1"
            } else {
                host.trim_matches(['[', ']'])
            }
            .into(),
            port,
        ))
    }
}

impl FromStr for Address {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let decoded = |text: &str| percent_decode_str(text).decode_utf8_lossy().into_owned();
        let pair = |text: &str, separator: char, lone: &str| {
            let (first, second) = text.split_once(separator).unwrap_or((text, lone));
            (decoded(first), decoded(second))
        };
        let parts = text.split_once("://").filter(|_| Self::is_address(text));
        let (scheme, rest) = parts.ok_or_else(|| {
            Error::input("address", "it must start with a scheme, such as udp://")
        })?;
        let (credentials, rest) = split_credentials(rest)?;
        let credentials = credentials.map(|text| pair(text, ':', ""));
        let (place, query) = rest.split_once('?').unwrap_or((rest, ""));
        Ok(Self {
            scheme: scheme.to_lowercase(),
            credentials,
            place: decoded(place),
            settings: query
                .split_terminator('&')
                .map(|setting| pair(setting, '=', "true"))
                .collect(),
        })
    }
}

/// The credentials, and what follows them. They end at the last `@` before the first `/` or `?`.
///
/// A later `@` could end a password as well as be part of a topic, and the wrong reading would send
/// the password to another host. It is taken only where just one reading has a valid host.
fn split_credentials(text: &str) -> Result<(Option<&str>, &str)> {
    let Some((credentials, rest)) = text.rsplit_once('@') else {
        return Ok((None, text));
    };
    let Some((authority, _)) = credentials.split_once(['/', '?']) else {
        return Ok((Some(credentials), rest));
    };
    let port = authority
        .rsplit_once(':')
        .filter(|_| !authority.ends_with(']'));
    let is_no_host = port.is_some_and(|(_, port)| port.parse::<u16>().is_err());
    match authority {
        "" => Ok((None, text)),
        _ if is_no_host && !credentials.contains('@') => Ok((Some(credentials), rest)),
        _ => Err(Error::input(
            "address",
            "an `@` after a `/` or a `?` leaves the host in doubt; write `@` as %40 in a topic or \
             a value, and `/` and `?` as %2F and %3F in a user's name or a password",
        )),
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}://{}", self.scheme, self.place.replace('@', "%40"))
    }
}

impl fmt::Debug for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
