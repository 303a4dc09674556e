//! `mqtt://`: the messages of a topic, as numbers, lines of CSV, JSON or binary frames.

use std::hash::{BuildHasher, RandomState};
use std::io;

use rumqttc::{Client, ConnectionError, Event, MqttOptions, Packet, QoS, SubscribeReasonCode};

use super::connection::{Retry, TIMEOUT};
use super::{Courier, Link, Queue, Request};
use crate::Result;
use crate::table::MAX_LINE;

/// Holds the password if the address has none, so that it stays off the command line.
const PASSWORD: &str = "RECEDE_MQTT_PASSWORD";

pub(super) fn source(request: &Request<'_>) -> Result<Link> {
    let address = request.address;
    address.allow(&[Request::KEYS, &["retry"]])?;
    let (host, port) = address.host_and_port(Some(1883))?;
    let topic = address
        .place
        .split_once('/')
        .map(|(_, topic)| topic.to_owned())
        .filter(|topic| rumqttc::valid_filter(topic));
    let topic = topic.ok_or_else(|| {
        address.refuse("it needs a valid topic, as in mqtt://127.0.0.1/lab/temperature")
    })?;
    let host = if host.contains(':') {
        format!("[{host}]")
    } else {
        host
    };
    let mut options = MqttOptions::new(
        format!("recede{:016x}", RandomState::new().hash_one(())),
        host,
        port,
    );
    options
        .set_keep_alive(TIMEOUT)
        .set_max_packet_size(MAX_LINE, MAX_LINE);
    if let Some((user, password)) = address.credentials.clone() {
        let password = Some(password)
            .filter(|own| !own.is_empty())
            .or_else(|| std::env::var(PASSWORD).ok());
        options.set_credentials(user, password.unwrap_or_default());
    }
    let retry = Retry::new(address)?;
    request.start(Queue::Warns, move |courier| {
        receive(options, &topic, retry, courier)
    })
}

fn receive(
    options: MqttOptions,
    topic: &str,
    mut retry: Retry,
    courier: &mut Courier,
) -> io::Result<()> {
    let (client, mut connection) = Client::new(options, 16);
    let mut subscriptions = 0;
    for event in connection.iter() {
        match event {
            _ if !courier.wanted.is_so() => break,
            Ok(Event::Incoming(Packet::ConnAck(_))) => {
                client
                    .try_subscribe(topic, QoS::AtLeastOnce)
                    .map_err(io::Error::other)?;
                subscriptions += 1;
                if subscriptions > 1 {
                    courier.gap();
                }
            }
            Ok(Event::Incoming(Packet::SubAck(answer)))
                if answer.return_codes.contains(&SubscribeReasonCode::Failure) =>
            {
                return Err(io::Error::other("the broker refused the topic"));
            }
            Ok(Event::Incoming(Packet::SubAck(_))) => retry.succeed(),
            // A retained message comes again with every subscription.
            Ok(Event::Incoming(Packet::Publish(message)))
                if !message.retain || subscriptions == 1 =>
            {
                courier.message(&message.payload)?
            }
            Ok(_) => {}
            Err(ConnectionError::ConnectionRefused(code)) => {
                return Err(io::Error::other(format!(
                    "the broker refused the connection: {code:?}"
                )));
            }
            Err(error) => retry.pause(error)?,
        }
    }
    Ok(())
}
