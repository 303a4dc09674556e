//! Ticks at round dates and times of day, for an axis of seconds since 1970.

use jiff::civil::DateTime;
use jiff::tz::TimeZone;
use jiff::{Timestamp, ToSpan};

const DAY: f64 = 86_400.0;
const MONTH: f64 = 30.44 * DAY;
const MOST_TICKS: f64 = 8.0;

/// What the seconds on an axis count from.
#[derive(Clone, Copy, PartialEq)]
pub enum Epoch {
    Year1970,
    Midnight,
}

pub struct Calendar {
    pub ticks: Vec<(f64, String)>,
    /// The part of the first date that the ticks leave out.
    pub day: Option<String>,
}

fn civil(seconds: f64) -> Option<DateTime> {
    Some(
        TimeZone::UTC
            .to_datetime(Timestamp::from_microsecond((seconds * 1e6).round() as i64).ok()?),
    )
}

impl Calendar {
    /// `None` for a span that is no stretch of the calendar.
    pub fn of(start: f64, end: f64, epoch: Epoch) -> Option<Self> {
        let (first, least) = (
            civil(start)?,
            Some((end - start) / MOST_TICKS)
                .filter(|&step| step >= 1e-5 && civil(end).is_some())?,
        );
        let decimal = |least: f64| {
            [1.0, 2.0, 5.0, 10.0].map(|digit| digit * 10.0_f64.powf(least.log10().floor()))
        };
        let among = |steps: &[f64], unit: f64| {
            steps
                .iter()
                .map(|step| step * unit)
                .find(|&step| step >= least)
        };
        let step = among(&decimal(least), 1.0).filter(|&step| step <= 1.0);
        let step = step.or([1.0, 60.0]
            .into_iter()
            .find_map(|unit| among(&[1.0, 2.0, 5.0, 10.0, 15.0, 30.0], unit)));
        let step = step.or(among(
            &[1.0, 2.0, 3.0, 6.0, 12.0, 24.0, 48.0, 168.0, 336.0],
            3600.0,
        ));
        let pattern = match (step, epoch) {
            (Some(..60.0), _) => "%H:%M:%S%.f",
            (Some(..DAY), Epoch::Year1970) if end - start > DAY => "%b %-d %H:%M",
            (Some(..DAY), _) | (_, Epoch::Midnight) => "%H:%M",
            (Some(_), _) => "%Y-%m-%d",
            (None, _) if least <= 6.0 * MONTH => "%Y-%m",
            (None, _) => "%Y",
        };
        let places = match step {
            Some(step) => Vec::from_iter(
                (0..=MOST_TICKS as i32)
                    .map(|count| ((start / step).ceil() + f64::from(count)) * step),
            ),
            None => {
                let length = among(&[1.0, 2.0, 3.0, 6.0, 12.0], MONTH)
                    .or(among(&decimal(least / 12.0 / MONTH), 12.0 * MONTH))?;
                let (months, years) = (
                    (length / MONTH).round() as i32,
                    (length / 12.0 / MONTH).round().max(1.0) as i16,
                );
                let origin = DateTime::new(
                    first.year() - first.year().rem_euclid(years),
                    1,
                    1,
                    0,
                    0,
                    0,
                    0,
                )
                .ok()?;
                let seconds = |date: DateTime| {
                    Some(TimeZone::UTC.to_timestamp(date).ok()?.as_second() as f64)
                };
                origin
                    .series(months.min(200_000).months())
                    .take(24)
                    .filter_map(seconds)
                    .collect()
            }
        };
        let tick = |place: f64| Some((place, civil(place)?.strftime(pattern).to_string()));
        Some(Self {
            ticks: places
                .into_iter()
                .filter(|place| (start..=end).contains(place))
                .filter_map(tick)
                .collect(),
            day: (epoch == Epoch::Year1970 && pattern.contains("%H"))
                .then(|| first.date().to_string()),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ticks_fall_on_round_dates() {
        // 2024-02-28T22:10:00Z.
        let start = 1_709_158_200.0;
        for (span, first, second) in [
            (0.5, "22:10:00", "22:10:00.1"),
            (3.0 * 3600.0, "22:30", "23:00"),
            (3.0 * DAY, "Feb 29 00:00", "Feb 29 12:00"),
            (400.0 * DAY, "2024-03", "2024-05"),
            (40.0 * 365.0 * DAY, "2025", "2030"),
        ] {
            let ticks = Calendar::of(start, start + span, Epoch::Year1970)
                .unwrap()
                .ticks;
            assert_eq!([&ticks[0].1, &ticks[1].1], [first, second]);
        }
    }
}
