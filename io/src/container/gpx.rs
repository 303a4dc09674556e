//! The points of a GPX track, as lines of JSON. It is read as it comes, so a track may be of any length.

use std::collections::VecDeque;
use std::io::{self, BufReader, Read, Take};

use quick_xml::Reader;
use quick_xml::events::{BytesStart, Event};
use serde_json::{Map, Value};

use super::{Bytes, foreign};
use crate::error::invalid;
use crate::text::lines::MAX_LINE;

/// The elements that are read, in a point or among its extensions, and their columns.
const FIELDS: [(&str, &str); 5] = [
    ("time", "time"),
    ("ele", "altitude"),
    ("speed", "speed"),
    ("course", "course"),
    ("hdop", "hdop"),
];
/// The deepest that elements may lie within each other.
const MAX_DEPTH: usize = 64;

/// Whether the text starts as XML does. An instrument may put tags of its own around a header.
pub(super) fn may_start(text: &[u8]) -> bool {
    let text = text.trim_ascii_start().to_ascii_lowercase();
    ["<?xml", "<gpx", "<!", "<html", "<kml", "<table"]
        .iter()
        .any(|start| text.starts_with(start.as_bytes()))
}

pub(super) struct Points {
    /// Its limit is set before each event, so that no event can fill the memory.
    xml: Reader<Take<BufReader<Bytes>>>,
    event: Vec<u8>,
    depth: usize,
    /// The point in hand, and the column of the element in hand.
    point: Option<Map<String, Value>>,
    column: Option<&'static str>,
    count: u64,
    lines: VecDeque<u8>,
}

impl Points {
    pub fn new(text: Bytes) -> Self {
        let mut xml = Reader::from_reader(BufReader::new(text).take(0));
        xml.config_mut().expand_empty_elements = true;
        Self {
            xml,
            event: Vec::new(),
            depth: 0,
            point: None,
            column: None,
            count: 0,
            lines: VecDeque::new(),
        }
    }

    /// Takes one event. Returns false at the end.
    fn advance(&mut self) -> io::Result<bool> {
        let mut buffer = std::mem::take(&mut self.event);
        buffer.clear();
        self.xml.get_mut().set_limit(MAX_LINE as u64);
        let event = self.xml.read_event_into(&mut buffer);
        let fault = |problem: &dyn std::fmt::Display| {
            invalid(format!("after {} points of GPX: {problem}", self.count))
        };
        match event {
            _ if self.xml.get_ref().limit() == 0 => {
                return Err(fault(&"an element is longer than 1 MiB"));
            }
            _ if self.depth > MAX_DEPTH => return Err(fault(&"its elements lie too deep")),
            Err(error) => return Err(fault(&error)),
            Ok(Event::Eof) if self.depth > 0 => return Err(fault(&"the file is cut short")),
            Ok(Event::Eof) if self.count == 0 => {
                return Err(invalid("this GPX has no points of a track or a route"));
            }
            Ok(Event::Eof) => return Ok(false),
            Ok(Event::Start(element)) => self.start(&element)?,
            Ok(Event::Text(text)) => self.fill(&text.into_inner()),
            Ok(Event::CData(text)) => self.fill(&text.into_inner()),
            Ok(Event::End(element)) => self.end(element.local_name().as_ref())?,
            Ok(_) => {}
        }
        self.event = buffer;
        Ok(true)
    }

    fn start(&mut self, element: &BytesStart<'_>) -> io::Result<()> {
        let name = element.local_name();
        match name.as_ref() {
            root if self.depth == 0 && root != "gpx" => {
                return Err(invalid(foreign::refusal_of_xml(root)));
            }
            "trkpt" | "rtept" => {
                let attribute =
                    |key: &str| Some(element.try_get_attribute(key).ok()??.value.trim().into());
                let first = ["time", "lat", "lon", "altitude"]
                    .map(|key| (key.into(), attribute(key).unwrap_or(Value::Null)));
                self.point = Some(Map::from_iter(first));
            }
            name => {
                self.column = FIELDS
                    .iter()
                    .find(|(known, _)| *known == name)
                    .map(|(_, column)| *column)
            }
        }
        self.depth += 1;
        Ok(())
    }

    fn fill(&mut self, text: &str) {
        if let Some((point, column)) = self
            .point
            .as_mut()
            .zip(self.column)
            .filter(|_| !text.trim().is_empty())
        {
            point.insert(column.into(), text.trim().into());
        }
    }

    fn end(&mut self, name: &str) -> io::Result<()> {
        (self.depth, self.column) = (self.depth.saturating_sub(1), None);
        if let Some(point) = self.point.take_if(|_| matches!(name, "trkpt" | "rtept")) {
            serde_json::to_writer(&mut self.lines, &point)?;
            self.lines.push_back(b'\n');
            self.count += 1;
        }
        Ok(())
    }
}

impl Read for Points {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.lines.is_empty() && self.advance()? {}
        self.lines.read(buffer)
    }
}
