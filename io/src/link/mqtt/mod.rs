//! `mqtt://` and `mqtts://`: the messages of a topic, as numbers, lines of CSV, JSON or binary frames.

mod publisher;
mod subscriber;
mod tls;

use std::hash::{BuildHasher, RandomState};
use std::io::{self, ErrorKind};
use std::time::Instant;

pub(super) use publisher::Publisher;
use rumqttc::{ConnectReturnCode, ConnectionError, MqttOptions, StateError, TlsError, Transport};
pub(super) use subscriber::source;

use super::Address;
use super::connection::{Retry, TIMEOUT};
use crate::Result;

/// Holds the password if the address has none, so that it stays off the command line.
const PASSWORD: &str = "RECEDE_MQTT_PASSWORD";
const KEYS: &[&str] = &["retry", "client_id", "ca", "cert", "key"];
const MAX_PACKET: usize = 64 << 20;

/// How to reach the broker, and the topic if `is_valid` takes it.
fn options(address: &Address, is_valid: fn(&str) -> bool) -> Result<(MqttOptions, String)> {
    let tls = tls::configuration(address)?;
    let (host, port) = address.host_and_port(Some(if tls.is_some() { 8883 } else { 1883 }))?;
    let topic = address.place.split_once('/').map(|(_, topic)| topic);
    let topic = topic
        .filter(|topic| !topic.is_empty() && is_valid(topic))
        .ok_or_else(|| {
            address.refuse("it needs a valid topic, as in mqtt://127.0.0.1/lab/temperature")
        })?;
    let id = address.read("client_id", "a name", |text| {
        Some(text.to_owned()).filter(|id| !id.is_empty() && !id.starts_with(' '))
    })?;
    let id = id.unwrap_or_else(|| format!("recede{:016x}", RandomState::new().hash_one(())));
    let mut options = MqttOptions::new(id, host, port);
    options
        .set_keep_alive(TIMEOUT)
        .set_max_packet_size(MAX_PACKET, MAX_PACKET);
    if let Some(tls) = tls {
        options.set_transport(Transport::tls_with_config(tls.into()));
    }
    if let Some((user, password)) = address.credentials.clone() {
        let password = Some(password)
            .filter(|own| !own.is_empty())
            .or_else(|| std::env::var(PASSWORD).ok());
        options.set_credentials(user, password.unwrap_or_default());
    }
    Ok((options, topic.into()))
}

/// Waits to connect again after an error, unless that cannot help. `since` is when the connection
/// was made. A broker that drops each one at once is not tried for ever.
fn recover(error: ConnectionError, since: Option<Instant>, retry: &mut Retry) -> io::Result<()> {
    if since.is_some_and(|since| since.elapsed() > TIMEOUT) {
        retry.succeed();
    }
    Err(io::Error::other(match error {
        ConnectionError::ConnectionRefused(ConnectReturnCode::ServiceUnavailable) => {
            return retry.pause("the broker is unavailable");
        }
        ConnectionError::ConnectionRefused(code) => {
            format!("the broker refused the connection: {code:?}")
        }
        ConnectionError::MqttState(StateError::Deserialization(
            rumqttc::mqttbytes::Error::PayloadSizeLimitExceeded(size),
        )) => format!("a message of {size} bytes is above the limit of 64 MiB"),
        ConnectionError::Tls(TlsError::Io(cause)) if cause.kind() != ErrorKind::InvalidData => {
            return retry.pause(cause);
        }
        ConnectionError::Tls(TlsError::Io(cause)) => {
            format!("TLS failed: {cause}; `ca` names the file of an authority to trust")
        }
        error @ ConnectionError::Tls(_) => error.to_string(),
        error => return retry.pause(error),
    }))
}
