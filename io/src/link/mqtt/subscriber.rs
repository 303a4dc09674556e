//! Takes the messages of a topic, through the broker's restarts.

use std::io;
use std::time::Instant;

use rumqttc::{Client, Event, Packet, QoS, SubscribeReasonCode};

use crate::Result;
use crate::link::connection::Retry;
use crate::link::{Link, Overflow, Request};

pub(in crate::link) fn source(request: &Request<'_>) -> Result<Link> {
    let address = request.address;
    address.allow(&[Request::KEYS, super::KEYS, &["retained"]])?;
    let (options, topic) = super::options(address, rumqttc::valid_filter)?;
    let (takes_retained, mut retry) = (address.flag("retained")?, Retry::new(address)?);
    let has_topics = rumqttc::has_wildcards(&topic);
    let link = request.start(Overflow::Warns, move |queue| {
        let (client, mut connection) = Client::new(options, 16);
        let (mut connections, mut since) = (0, None);
        for event in connection.iter() {
            let packet = match event {
                _ if !queue.wanted.is_so() => break,
                Ok(Event::Incoming(packet)) => packet,
                Ok(Event::Outgoing(_)) => continue,
                Err(error) => {
                    super::recover(error, since.take(), &mut retry)?;
                    continue;
                }
            };
            if let (Packet::Publish(message), true) = (&packet, has_topics) {
                queue.set_topic(&message.topic);
            }
            match packet {
                Packet::ConnAck(_) => {
                    client
                        .try_subscribe(&topic, QoS::AtLeastOnce)
                        .map_err(io::Error::other)?;
                    (connections, since) = (connections + 1, Some(Instant::now()));
                    if connections > 1 {
                        queue.gap();
                    }
                }
                Packet::SubAck(answer)
                    if answer.return_codes.contains(&SubscribeReasonCode::Failure) =>
                {
                    return Err(io::Error::other("the broker refused the topic"));
                }
                Packet::Publish(message) if !message.retain => {
                    retry.succeed();
                    queue.message(&message.payload)?;
                }
                // A retained message comes again with every subscription.
                Packet::Publish(message) if connections == 1 => match takes_retained {
                    Some(true) => queue.message(&message.payload)?,
                    Some(false) => {}
                    None => queue.pass_over(format_args!(
                        "a retained message may be of any age, and retained=true would take it"
                    )),
                },
                _ => {}
            }
        }
        Ok(())
    });
    Ok(Link {
        has_topics,
        ..link?
    })
}
