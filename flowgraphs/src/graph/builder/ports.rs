//! The ports of a block: which stream goes to each input, and what the columns of each output are called.

use std::fmt;

use anyhow::Result;
use recede::Port;

use super::{Given, Stream};
use crate::graph::file::{GraphFile, Place};

/// A stream on a port that the stage lacks, or whose width is another.
#[derive(Debug)]
pub struct PortMismatch {
    pub port: String,
    /// The width of the port, if there is one, and that of the stream.
    pub widths: Option<[usize; 2]>,
    message: String,
}

impl fmt::Display for PortMismatch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl std::error::Error for PortMismatch {}

/// Matches streams to input ports. One that names no port goes to the first.
pub(super) fn connect(
    file: &GraphFile,
    block: &Place,
    ports: &[Port],
    given: &[Given],
) -> Result<Vec<(String, Stream)>> {
    let names: Vec<&str> = ports.iter().map(Port::name).collect();
    let mut inputs = Vec::new();
    for (name, stream, place) in given {
        let Some(port) = ports
            .iter()
            .find(|port| name.as_ref().is_none_or(|name| name == port.name()))
        else {
            return Err(match name {
                Some(name) => {
                    let message = recede::Error::unknown("input", name, &names).to_string();
                    file.fail(
                        place,
                        PortMismatch {
                            port: name.clone(),
                            widths: None,
                            message,
                        },
                    )
                }
                None => file.error(place, "it is a source, and takes no `from`"),
            });
        };
        if port.width() != stream.labels.len() {
            let (name, width, labels) = (port.name(), port.width(), stream.labels.join(", "));
            let message = format!(
                "port `{name}` has a width of {width}, but its stream has {}: {labels}",
                stream.labels.len()
            );
            return Err(file.fail(
                place,
                PortMismatch {
                    port: name.into(),
                    widths: Some([width, stream.labels.len()]),
                    message,
                },
            ));
        }
        inputs.push((port.name().to_owned(), stream.clone()));
    }
    match ports
        .iter()
        .find(|port| !port.is_optional() && !inputs.iter().any(|(name, _)| name == port.name()))
    {
        Some(loose) => Err(file.error(
            &block.at("from"),
            format!(
                "port `{0}` is loose: give it from = {{ {0} = ... }}",
                loose.name()
            ),
        )),
        None => Ok(inputs),
    }
}

/// The port's own labels, or those of the input that it follows, or numbers.
pub(super) fn labels(port: &Port, input: Option<&Stream>) -> Vec<String> {
    let suffix = if port.name() == Port::FITTED_SD {
        "_sd"
    } else {
        ""
    };
    match input
        .filter(|input| input.labels.len() == port.width() && port.name() != Port::COVARIANCE)
    {
        _ if !port.labels().is_empty() => port.labels().to_vec(),
        Some(input) => input
            .labels
            .iter()
            .map(|label| format!("{label}{suffix}"))
            .collect(),
        None => (1..=port.width())
            .map(|number| format!("{}{number}", port.name()))
            .collect(),
    }
}
