//! The `auxi` chunk, in which SpectraVue, SDR#, HDSDR and SDRuno describe IQ samples.
//!
//! It holds the start and the stop time, each as the eight words of a Windows `SYSTEMTIME`, and
//! then the centre frequency and the sample rate. SDR Console writes XML in UTF-16 instead.

use std::time::SystemTime;

use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::Offset;

use super::number;
use crate::Signal;

const LENGTH: usize = 164;

/// The centre frequency and the start that the body of a chunk gives.
pub(super) fn read(body: &[u8]) -> (Option<f64>, Option<SystemTime>) {
    let (text, _) = encoding_rs::UTF_16LE.decode_with_bom_removal(body);
    let (frequency, start) = match text.starts_with('<') {
        true => {
            let value = text.split_once("RadioCenterFreq=\"");
            let hertz = value.and_then(|(_, rest)| rest.split('"').next()?.parse().ok());
            (hertz, None)
        }
        false => (
            body.get(32..36).map(|bytes| number(bytes) as f64),
            read_time(body),
        ),
    };
    (frequency.filter(|hertz| hertz.is_normal()), start)
}

fn read_time(body: &[u8]) -> Option<SystemTime> {
    let word = |index: usize| i16::try_from(number(body.get(2 * index..2 * index + 2)?)).ok();
    let small = |index: usize| i8::try_from(word(index)?).ok();
    let nanoseconds = i32::from(word(7)?).checked_mul(1_000_000)?;
    let (year, month, day) = (word(0)?, small(1)?, small(3)?);
    let time = DateTime::new(
        year,
        month,
        day,
        small(4)?,
        small(5)?,
        small(6)?,
        nanoseconds,
    );
    Some(Offset::UTC.to_timestamp(time.ok()?).ok()?.into())
}

/// The body of the chunk for a recording of so many `rows`, if its frequency fits.
pub(super) fn write(signal: Signal, rows: u64, frame: usize) -> Option<Vec<u8>> {
    let frequency = u32::try_from(signal.frequency?.round() as i64).ok()?;
    let mut body = [
        &write_time(signal.start)[..],
        &write_time(signal.time_of(rows)),
        &frequency.to_le_bytes(),
        &(signal.rate?.round() as u32).to_le_bytes(),
    ]
    .concat();
    // SDR++ takes all that follows the format for samples, so the chunk is a whole number of frames.
    body.resize((8 + LENGTH).next_multiple_of(frame) - 8, 0);
    Some(body)
}

fn write_time(time: Option<SystemTime>) -> Vec<u8> {
    let time = time.and_then(|time| Timestamp::try_from(time).ok());
    let words = time.map_or([0; 8], |time| {
        let time = Offset::UTC.to_datetime(time);
        [
            time.year(),
            time.month().into(),
            time.weekday().to_sunday_zero_offset().into(),
            time.day().into(),
            time.hour().into(),
            time.minute().into(),
            time.second().into(),
            time.millisecond(),
        ]
    });
    words.into_iter().flat_map(i16::to_le_bytes).collect()
}
