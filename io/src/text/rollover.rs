//! Clocks that jump back while time goes on: a counter that is full, midnight, and the end of summer time.

use jiff::SignedDuration;
use jiff::civil::{Date, Weekday};

use super::stamp::{DAY, Face, Stamp};

const HOUR: f64 = 3600.0;
const FULL: f64 = (1_u64 << 32) as f64;

/// What a counter rolls over at, as it is printed. One of milliseconds or microseconds may be printed in seconds.
const PERIODS: [(f64, &str); 10] = [
    (FULL, "a counter of 32 bits rolls over"),
    (FULL / 1e3, "a counter of 32 bits rolls over"),
    (FULL / 1e6, "a counter of 32 bits rolls over"),
    (FULL / 2.0, "a counter of 31 bits rolls over"),
    (FULL / 256.0, "a counter of 24 bits rolls over"),
    (FULL / 65536.0, "a counter of 16 bits rolls over"),
    (DAY, MIDNIGHT),
    (DAY * 1e3, MIDNIGHT),
    (7.0 * DAY, "the week ends"),
    (7.0 * DAY * 1e3, "the week ends"),
];
const MIDNIGHT: &str = "midnight passes";
const AUTUMN: &str = "local time goes back an hour";

/// Adds the jumps so far to the stamps of one series.
#[derive(Clone)]
pub(crate) struct Rollovers {
    /// 1 if the rows go forward in time, and -1 if the newest is first. All below is in that direction.
    sign: f64,
    offset: f64,
    /// The latest time so far, the step to it, and the period of the last roll-over.
    latest: Option<f64>,
    step: f64,
    period: f64,
}

impl Rollovers {
    pub fn new(sign: f64) -> Self {
        Self {
            sign,
            offset: 0.0,
            latest: None,
            step: 0.0,
            period: f64::INFINITY,
        }
    }

    /// The stamp on a clock that does not jump, and what happened if this one has just jumped.
    #[inline]
    pub fn follow(&mut self, stamp: Stamp, face: Face) -> (Stamp, Option<&'static str>) {
        let mut time = self.sign * stamp.time + self.offset;
        let (ahead, mut jump) = (self.latest.map_or(0.0, |latest| time - latest), None);
        if ahead <= 0.0 && self.latest.is_some() {
            if let Some((length, what)) = self.jump(-ahead, face) {
                (self.offset, time, jump) = (self.offset + length, time + length, Some(what));
                self.period = if what == AUTUMN {
                    f64::INFINITY
                } else {
                    length
                };
            }
        } else if (0.99 * self.period..=self.period).contains(&ahead) {
            // It is a late row from before the roll-over.
            time -= self.period;
        }
        if self.latest.is_none_or(|latest| time > latest) {
            self.step = self
                .latest
                .replace(time)
                .map_or(0.0, |latest| time - latest);
        }
        let noise = stamp.noise + 4.0 * f64::EPSILON * self.offset;
        (
            Stamp {
                time: self.sign * time,
                noise,
                ..stamp
            },
            jump,
        )
    }

    /// The jump that turns a fall by so much into a likely step.
    fn jump(&self, fall: f64, face: Face) -> Option<(f64, &'static str)> {
        match face {
            Face::Ticks(unit) => {
                let is_likely = |period: f64| {
                    period - fall > 0.0
                        && period - fall <= (3.0 * self.step).clamp(period / 1000.0, period / 10.0)
                };
                PERIODS
                    .into_iter()
                    .map(|(period, what)| (period * unit, what))
                    .find(|(period, _)| is_likely(*period))
            }
            Face::Minutes => (HOUR / 2.0..HOUR)
                .contains(&fall)
                .then_some((HOUR, "the minutes roll over")),
            Face::Wall { day: None, .. } if fall > DAY / 2.0 => Some((DAY, MIDNIGHT)),
            Face::Wall {
                seconds,
                day,
                is_local,
            } => {
                let is_likely = HOUR - fall > 0.0
                    && (0.3 * self.step..=3.0 * self.step.max(60.0)).contains(&(HOUR - fall));
                let dates = || day.into_iter().flatten().flatten().filter_map(date_of);
                // A stamp that only repeats is that jump if the rows are an hour apart, and only on the usual days.
                let is_a_fall = fall > 0.0 || (self.step == HOUR && dates().any(is_usual_end));
                let is_night = !(4.0 * HOUR..23.0 * HOUR).contains(&seconds);
                (is_local
                    && is_likely
                    && is_a_fall
                    && is_night
                    && (day.is_none() || dates().any(is_in_autumn)))
                .then_some((HOUR, AUTUMN))
            }
        }
    }
}

fn date_of(since_1970: i32) -> Option<Date> {
    Date::constant(1970, 1, 1)
        .checked_add(SignedDuration::from_hours(24 * i64::from(since_1970)))
        .ok()
}

/// In either hemisphere.
fn is_in_autumn(date: Date) -> bool {
    matches!(date.month(), 2..=4 | 9..=11)
}

/// The Sundays on which Europe, North America and Australia end summer time.
fn is_usual_end(date: Date) -> bool {
    date.weekday() == Weekday::Sunday
        && matches!((date.month(), date.day()), (10, 25..) | (11 | 4, ..=7))
}
