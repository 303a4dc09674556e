//! NMEA 0183. The sentences of one instant make one row, in degrees, metres and metres a second.

use jiff::civil::Date;
use nmea::sentences::rmc::RmcStatusOfFix;
use nmea::sentences::{parse_gga, parse_gll, parse_gns, parse_rmc, parse_vtg, parse_zda};
use nmea::{NmeaSentence, SentenceType};

use super::{Outcome, Record};

const NAMES: [&str; 6] = ["lat", "lon", "altitude", "speed", "course", "hdop"];
const KNOT: f64 = 1852.0 / 3600.0;

/// What some sentences say of one instant.
#[derive(Clone, Default)]
struct Fix {
    /// As `10:00:01.250`.
    time: Option<String>,
    date: Option<Date>,
    is_void: bool,
    /// In the order of [`NAMES`]. One that a sentence has a place for but leaves empty is NaN.
    values: [Option<f64>; 6],
}

#[derive(Clone)]
pub(crate) struct Epochs {
    /// The instant in hand, and its first line.
    open: Option<(u64, Fix)>,
    /// The last date that was given, and the time of the last row.
    date: Option<Date>,
    last_time: Option<String>,
    /// Which values the first sentences have a place for, and whether they have checksums.
    has: [bool; 6],
    has_checksums: bool,
}

/// The sentence in a line, from after its `$`.
fn sentence(line: &[u8]) -> Option<&[u8]> {
    let mut starts = memchr::memrchr_iter(b'$', line).map(|at| &line[at + 1..]);
    starts.find(|rest| rest.get(5) == Some(&b',') && rest[..5].iter().all(u8::is_ascii_uppercase))
}

pub(crate) fn has_sentence(line: &[u8]) -> bool {
    sentence(line).is_some()
}

/// The text before the checksum, if that is right or is not needed.
fn checked(sentence: &[u8], needs_checksum: bool) -> Option<&str> {
    let Some(star) = memchr::memchr(b'*', sentence) else {
        return std::str::from_utf8(sentence)
            .ok()
            .filter(|text| !needs_checksum && text.is_ascii());
    };
    let stated = u8::from_str_radix(
        std::str::from_utf8(sentence.get(star + 1..star + 3)?).ok()?,
        16,
    )
    .ok()?;
    let text = std::str::from_utf8(&sentence[..star]).ok()?;
    (text.is_ascii() && text.bytes().fold(0, |sum, byte| sum ^ byte) == stated).then_some(text)
}

/// The shortest decimal that gives an `f32`, which is the one that was sent.
fn widened(value: Option<f32>) -> Option<f64> {
    Some(
        value
            .and_then(|value| value.to_string().parse().ok())
            .unwrap_or(f64::NAN),
    )
}

/// What a sentence says. It is `Ok(None)` for one that gives no position, and `Err` for one that cannot be read.
///
/// The crate's own entry point is not used, since it refuses the long sentences of precise receivers.
fn parse(text: &str) -> Result<Option<Fix>, nmea::Error<'_>> {
    let Ok(message_id) = SentenceType::try_from(&text[2..5]) else {
        return Ok(None);
    };
    let sentence = NmeaSentence {
        talker_id: &text[..2],
        message_id,
        data: &text[6..],
        checksum: 0,
    };
    let degrees = |value: Option<f64>| value.or(Some(f64::NAN));
    let speed = |knots: Option<f32>| widened(knots).map(|knots| knots * KNOT);
    let (time, date, is_void, values) = match message_id {
        // Such a talker is a maker's own, as in `PGRMC`.
        _ if text.starts_with('P') => return Ok(None),
        SentenceType::GGA => {
            let gga = parse_gga(sentence)?;
            let values = [
                degrees(gga.latitude),
                degrees(gga.longitude),
                widened(gga.altitude),
                None,
                None,
                widened(gga.hdop),
            ];
            (
                gga.fix_time,
                None,
                text.split(',').nth(6) == Some("0"),
                values,
            )
        }
        SentenceType::GNS => {
            let gns = parse_gns(sentence)?;
            let is_void = text
                .split(',')
                .nth(6)
                .is_some_and(|modes| modes.bytes().all(|mode| mode == b'N'));
            (
                gns.fix_time,
                None,
                is_void,
                [
                    degrees(gns.lat),
                    degrees(gns.lon),
                    widened(gns.alt),
                    None,
                    None,
                    widened(gns.hdop),
                ],
            )
        }
        SentenceType::RMC => {
            let rmc = parse_rmc(sentence)?;
            let values = [
                degrees(rmc.lat),
                degrees(rmc.lon),
                None,
                speed(rmc.speed_over_ground),
                widened(rmc.true_course),
                None,
            ];
            (
                rmc.fix_time,
                rmc.fix_date,
                rmc.status_of_fix == RmcStatusOfFix::Invalid,
                values,
            )
        }
        SentenceType::GLL => {
            let gll = parse_gll(sentence)?;
            (
                gll.fix_time,
                None,
                !gll.valid,
                [
                    degrees(gll.latitude),
                    degrees(gll.longitude),
                    None,
                    None,
                    None,
                    None,
                ],
            )
        }
        SentenceType::VTG => {
            let vtg = parse_vtg(sentence)?;
            (
                None,
                None,
                false,
                [
                    None,
                    None,
                    None,
                    speed(vtg.speed_over_ground),
                    widened(vtg.true_course),
                    None,
                ],
            )
        }
        SentenceType::ZDA => {
            let zda = parse_zda(sentence)?;
            (zda.utc_time, zda.utc_date(), false, [None; 6])
        }
        _ => return Ok(None),
    };
    Ok(Some(Fix {
        time: time.map(|time| time.to_string()),
        date: date.and_then(|date| date.to_string().parse().ok()),
        is_void,
        values,
    }))
}

/// Whether midnight lies between two times of day.
fn passes_midnight(from: &str, to: &str) -> bool {
    from >= "18" && to < "06"
}

impl Epochs {
    pub(super) fn new(lines: &[&[u8]]) -> Self {
        let sentences = lines.iter().filter_map(|line| sentence(line));
        let has_checksums = sentences.clone().any(|sentence| sentence.contains(&b'*'));
        let fixes = Vec::from_iter(
            sentences.filter_map(|sentence| parse(checked(sentence, has_checksums)?).ok()?),
        );
        // Rows before the first date take that date, or the day before it.
        let first_time = fixes.iter().find_map(|fix| fix.time.as_ref());
        let dated =
            fixes.iter().find_map(
                |fix| match passes_midnight(first_time?, fix.time.as_ref()?) {
                    true => fix.date?.yesterday().ok(),
                    false => fix.date,
                },
            );
        let has =
            std::array::from_fn(|at| at < 3 || fixes.iter().any(|fix| fix.values[at].is_some()));
        Self {
            open: None,
            date: dated,
            last_time: None,
            has,
            has_checksums,
        }
    }

    pub(super) fn take(&mut self, line: u64, text: &[u8]) -> Outcome {
        let Some(sentence) = sentence(text) else {
            return match text.trim_ascii() {
                // A maker's own sentence, or one of AIS.
                [b'$', b'P', ..] | [b'!', ..] => Outcome::Nothing,
                _ => {
                    Outcome::Skipped("the line is no sentence of NMEA; such lines are passed over")
                }
            };
        };
        let fix = match checked(sentence, self.has_checksums).map(parse) {
            None => {
                return Outcome::Lost(
                    "the checksum is wrong or missing; such sentences are taken as lost",
                );
            }
            Some(Err(_)) => {
                return Outcome::Lost(
                    "the sentence cannot be read; such sentences are taken as lost",
                );
            }
            Some(Ok(None)) => return Outcome::Nothing,
            Some(Ok(Some(fix))) => fix,
        };
        match &mut self.open {
            _ if fix.time.is_none() && fix.values[0].is_some() => {
                return Outcome::Skipped(
                    "the receiver does not know the time yet; such sentences are passed over",
                );
            }
            Some((_, open)) if fix.time.is_none() || fix.time == open.time => open.merge(fix),
            None if fix.time.is_none() => {}
            _ => {
                let ended = self.flush();
                self.open = Some((line, fix));
                return ended.map_or(Outcome::Nothing, Outcome::Record);
            }
        }
        Outcome::Nothing
    }

    pub(super) fn flush(&mut self) -> Option<Record> {
        let (line, fix) = self.open.take()?;
        let time = fix.time?;
        let is_next_day = self
            .last_time
            .replace(time.clone())
            .is_some_and(|last| passes_midnight(&last, &time));
        self.date = self.date.and_then(|date| {
            fix.date.or(if is_next_day {
                date.tomorrow().ok()
            } else {
                Some(date)
            })
        });
        let stamp = self
            .date
            .map_or(format!("{time}Z"), |date| format!("{date}T{time}Z"));
        let text = |value: Option<f64>| {
            value
                .filter(|_| !fix.is_void)
                .unwrap_or(f64::NAN)
                .to_string()
        };
        let values = (0..NAMES.len())
            .filter(|&at| self.has[at])
            .map(|at| (NAMES[at].into(), text(fix.values[at])));
        Some(Record {
            line,
            fields: std::iter::once(("time".into(), stamp))
                .chain(values)
                .collect(),
        })
    }
}

impl Fix {
    fn merge(&mut self, other: Self) {
        (self.date, self.is_void) = (self.date.or(other.date), self.is_void || other.is_void);
        for (own, value) in self.values.iter_mut().zip(other.values) {
            *own = own.filter(|own| !own.is_nan()).or(value);
        }
    }
}
