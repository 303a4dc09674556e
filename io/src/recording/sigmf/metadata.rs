//! What SigMF's metadata says of the samples: their captures, their losses and their annotations.

use std::path::PathBuf;

use jiff::Timestamp;
use serde::de::Error;
use serde::{Deserialize, Deserializer};
use serde_json::{Map, Number, Value};

use crate::Tag;

const COUNT: &str = "core:sample_count";

/// An integer as JSON Schema has it, for which `2.0` is one.
#[derive(Clone, Copy, Default)]
pub(super) struct Whole(pub u64);

impl Whole {
    fn of(number: &Number) -> Option<Self> {
        let float = number.as_f64().filter(|x| *x >= 0.0 && x.fract() == 0.0);
        number.as_u64().or(float.map(|x| x as u64)).map(Self)
    }
}

impl<'de> Deserialize<'de> for Whole {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let number = Number::deserialize(deserializer)?;
        Self::of(&number)
            .ok_or_else(|| D::Error::custom(format!("{number} is not a whole number from 0 up")))
    }
}

#[derive(Deserialize)]
pub(super) struct Metadata {
    pub global: Global,
    #[serde(default)]
    pub captures: Vec<Capture>,
    #[serde(default)]
    annotations: Vec<Annotation>,
}

#[derive(Deserialize)]
pub(super) struct Global {
    #[serde(rename = "core:datatype")]
    pub datatype: String,
    #[serde(rename = "core:sample_rate")]
    pub rate: Option<f64>,
    #[serde(rename = "core:num_channels")]
    pub channels: Option<Whole>,
    #[serde(rename = "core:offset", default)]
    offset: Whole,
    #[serde(rename = "core:dataset")]
    pub dataset: Option<PathBuf>,
    #[serde(rename = "core:trailing_bytes", default)]
    pub trailing_bytes: Whole,
    #[serde(rename = "core:extensions", default)]
    extensions: Value,
}

#[derive(Deserialize)]
pub(super) struct Capture {
    #[serde(rename = "core:sample_start", default)]
    pub start: Whole,
    #[serde(rename = "core:global_index")]
    global_index: Option<Whole>,
    #[serde(rename = "core:header_bytes", default)]
    pub header_bytes: Whole,
    #[serde(rename = "core:frequency")]
    pub frequency: Option<f64>,
    #[serde(rename = "core:datetime", default)]
    pub datetime: Value,
}

#[derive(Deserialize)]
struct Annotation {
    #[serde(rename = "core:sample_start")]
    start: Whole,
    #[serde(flatten)]
    fields: Map<String, Value>,
}

impl Capture {
    /// The time of its first sample, and the seconds in the last digit of that.
    pub fn time(&self) -> Option<(Timestamp, f64)> {
        let text = self.datetime.as_str()?;
        let time = text.parse().or_else(|_| format!("{text}Z").parse()).ok()?;
        let fraction = text.split_once('.').map_or("", |(_, fraction)| fraction);
        let decimals = fraction.bytes().take_while(u8::is_ascii_digit).count();
        Some((time, 0.1_f64.powi(decimals as i32)))
    }
}

impl Metadata {
    /// Indices should count from the offset. One that lies before it shows that all count from the file's start.
    pub fn with_true_offset(mut self) -> Self {
        let captures = self.captures.iter().map(|capture| capture.start.0);
        let mut indices = captures.chain(self.annotations.iter().map(|note| note.start.0));
        if indices.any(|index| index < self.global.offset.0) {
            self.global.offset = Whole(0);
        }
        self
    }

    pub fn row(&self, Whole(index): Whole) -> u64 {
        index - self.global.offset.0
    }

    /// The extensions without which, by their own account, the samples cannot be understood.
    pub fn required_extensions(&self) -> Vec<&str> {
        match &self.global.extensions {
            Value::Array(list) => (list.iter().filter(|entry| entry["optional"] == false))
                .filter_map(|entry| entry["name"].as_str())
                .collect(),
            // Before version 1, each name led to a version or to the word `optional`.
            Value::Object(map) => (map.iter().filter(|(_, version)| *version != "optional"))
                .map(|(name, _)| name.as_str())
                .collect(),
            _ => Vec::new(),
        }
    }

    pub fn tags(&self) -> Vec<(u64, Tag)> {
        let mut tags = self.losses();
        for (before, capture) in self.captures.iter().zip(self.captures.iter().skip(1)) {
            if let Some(hertz) = capture
                .frequency
                .filter(|&own| Some(own) != before.frequency)
            {
                tags.push((self.row(capture.start), Tag::of_frequency(hertz)));
            }
        }
        for Annotation { start, fields } in &self.annotations {
            // One with no count reaches to the end of its capture, which a stream knows only of the last.
            let next = self
                .captures
                .partition_point(|capture| capture.start.0 <= start.0);
            let open = self
                .captures
                .get(next)
                .map(|capture| capture.start.0 - start.0);
            let given = fields
                .get(COUNT)
                .and_then(Value::as_number)
                .and_then(Whole::of);
            let count = given
                .map(|count| count.0)
                .or(open)
                .map(|count| (COUNT.into(), count.into()));
            let fields = fields.clone().into_iter().chain(count);
            let fields = fields.map(|(key, value)| (key, crate::Value::from_json(value)));
            tags.push((self.row(*start), Tag::Fields(fields.collect())));
        }
        tags.sort_by_key(|(row, _)| *row);
        tags
    }

    /// The samples missing before each capture, by its global index or else by its time.
    fn losses(&self) -> Vec<(u64, Tag)> {
        let mut tags = Vec::new();
        // The global index that the capture would have with no loss.
        let mut expected = 0_u64;
        // The last capture with a time, by its global index.
        let mut timed = None;
        for (number, capture) in self.captures.iter().enumerate() {
            let before = self.captures[..number].last();
            expected = expected
                .saturating_add(capture.start.0 - before.map_or(0, |before| before.start.0));
            let by_index = capture
                .global_index
                .map(|index| i128::from(index.0) - i128::from(expected));
            let lost = by_index
                .or_else(|| self.lost_by_time(timed?, capture, expected))
                .unwrap_or(0);
            let mark = match lost {
                0 => None,
                1.. => Some(Tag::Lost(u64::try_from(lost).unwrap_or(u64::MAX))),
                _ => Some(Tag::Gap),
            };
            tags.extend(
                mark.filter(|_| number > 0)
                    .map(|mark| (self.row(capture.start), mark)),
            );
            expected = lost
                .saturating_add(expected.into())
                .clamp(0, u64::MAX.into()) as u64;
            timed = capture.time().map(|_| (expected, capture)).or(timed);
        }
        tags
    }

    /// The samples by which a capture is later than an `earlier` one implies, beyond the rounding
    /// of their times.
    fn lost_by_time(
        &self,
        (origin, earlier): (u64, &Capture),
        capture: &Capture,
        index: u64,
    ) -> Option<i128> {
        let ((then, first), (now, second), rate) =
            (earlier.time()?, capture.time()?, self.global.rate?);
        let excess = now.duration_since(then).as_secs_f64() - (index as f64 - origin as f64) / rate;
        // A writer may leave out zeros at the end, so the finer of the two tells its resolution.
        (excess.abs() > 0.999 * first.min(second)).then(|| (excess * rate).round() as i128)
    }
}
