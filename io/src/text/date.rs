//! Dates and times of day, in their common spellings.

use jiff::civil::Date;

use super::DateOrder;

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] = [
    "monday",
    "tuesday",
    "wednesday",
    "thursday",
    "friday",
    "saturday",
    "sunday",
];
pub(crate) const ORDERS: [DateOrder; 3] = [
    DateOrder::DayFirst,
    DateOrder::MonthFirst,
    DateOrder::YearFirst,
];

/// A date, a time of day, or both.
#[derive(Clone, Copy)]
pub(crate) struct Moment {
    /// The days since 1970 under each of [`ORDERS`], where it is a date under that order.
    pub days: Option<[Option<i32>; 3]>,
    /// The seconds since midnight, in UTC if an offset was given.
    pub seconds: Option<f64>,
    /// The decimals of those.
    pub decimals: usize,
    /// Whether it names UTC or an offset from it. Otherwise it may be local time.
    pub has_offset: bool,
}

impl Moment {
    pub fn parse(text: &[u8]) -> Option<Self> {
        Self::parse_iso(text).or_else(|| Self::parse_any(text))
    }

    /// The commonest spelling, quickly: `2024-01-31T13:05:09`, with any fraction and any `Z`.
    fn parse_iso(text: &[u8]) -> Option<Self> {
        let [
            y1,
            y2,
            y3,
            y4,
            b'-',
            m1,
            m2,
            b'-',
            d1,
            d2,
            b'T' | b' ',
            h1,
            h2,
            b':',
            n1,
            n2,
            b':',
            s1,
            s2,
            ref rest @ ..,
        ] = *text
        else {
            return None;
        };
        let digit = |byte: u8| byte.is_ascii_digit().then(|| (byte - b'0') as i8);
        let pair = |tens: u8, ones: u8| Some(10 * digit(tens)? + digit(ones)?);
        let date = Date::new(
            100 * i16::from(pair(y1, y2)?) + i16::from(pair(y3, y4)?),
            pair(m1, m2)?,
            pair(d1, d2)?,
        )
        .ok()?;
        let (hours, minutes, seconds) = (
            pair(h1, h2)?,
            pair(n1, n2).filter(|&n| n < 60)?,
            pair(s1, s2).filter(|&s| s <= 60)?,
        );
        let fraction = match rest.strip_suffix(b"Z").unwrap_or(rest) {
            [] => &[],
            [b'.', digits @ ..] if digits.len() <= 12 => digits,
            _ => return None,
        };
        let part = fraction.iter().rev().try_fold(0.0, |sum, &byte| {
            Some((sum + f64::from(digit(byte)?)) / 10.0)
        })?;
        Some(Self {
            days: Some([Some(since_1970(date)); 3]),
            seconds: Some(
                f64::from(hours) * 3600.0 + f64::from(minutes) * 60.0 + f64::from(seconds) + part,
            ),
            decimals: fraction.len(),
            has_offset: rest.ends_with(b"Z"),
        })
    }

    fn parse_any(text: &[u8]) -> Option<Self> {
        let text = std::str::from_utf8(text)
            .ok()
            .filter(|text| text.len() <= 64 && text.is_ascii())?;
        if matches!(text.len(), 12 | 14) && text.bytes().all(|byte| byte.is_ascii_digit()) {
            return Self::parse(
                format!(
                    "{} {}:{}:{:0>2}",
                    &text[..8],
                    &text[8..10],
                    &text[10..12],
                    &text[12..]
                )
                .as_bytes(),
            );
        }
        // An interval counts by its start.
        if let Some((start, _)) = text
            .split_once(" - ")
            .filter(|(start, end)| start.contains(':') && end.contains(':'))
        {
            return Self::parse(start.as_bytes());
        }
        if let Some(spelled) = spell_compact(text) {
            return Self::parse(spelled.as_bytes());
        }
        let clock = text.find(':').map(|colon| {
            text[..colon]
                .trim_end_matches(|c: char| c.is_ascii_digit())
                .len()
        });
        let (date, clock) = text.split_at(clock.unwrap_or(text.len()));
        let date = date.trim_end_matches(['T', ' ', ',', '_']);
        let days = if date.is_empty() {
            None
        } else {
            Some(days(date)?)
        };
        let time = if clock.is_empty() {
            None
        } else {
            Some(time_of_day(clock)?)
        };
        let undated = Self {
            days: None,
            seconds: None,
            decimals: 0,
            has_offset: false,
        };
        (days.is_some() || time.is_some()).then_some(Self {
            days,
            ..time.unwrap_or(undated)
        })
    }
}

/// Gives colons to the time in `20240131:1230` or `20240131T123059.5Z`.
fn spell_compact(text: &str) -> Option<String> {
    let (date, rest) = text.split_at_checked(8)?;
    let rest = whole(date).and(rest.strip_prefix(['T', ' ', ':', '-', '_']))?;
    match rest.bytes().take_while(u8::is_ascii_digit).count() {
        4 => Some(format!("{date} {}:{}", &rest[..2], &rest[2..])),
        6 => Some(format!(
            "{date} {}:{}:{}",
            &rest[..2],
            &rest[2..4],
            &rest[4..]
        )),
        _ => None,
    }
}

fn since_1970(date: Date) -> i32 {
    (date.duration_since(Date::constant(1970, 1, 1)).as_hours() / 24) as i32
}

fn whole(text: &str) -> Option<i32> {
    text.bytes()
        .all(|byte| byte.is_ascii_digit())
        .then(|| text.parse().ok())?
}

fn days(text: &str) -> Option<[Option<i32>; 3]> {
    let among = |names: &[&str], word: &str| {
        let starts = |name: &&str| {
            name.get(..word.len())
                .is_some_and(|start| start.eq_ignore_ascii_case(word))
        };
        names.iter().position(starts).filter(|_| word.len() >= 3)
    };
    if let Some((year, quarter @ ("1" | "2" | "3" | "4"))) = text.split_once('Q') {
        let year = year.trim_end_matches(['-', ' ']);
        return days(&format!("{year}-{}", 3 * whole(quarter)? - 2)).filter(|_| year.len() == 4);
    }
    let (mut numbers, mut count, mut month) = ([""; 3], 0, None);
    for word in text
        .split(['-', '/', '.', ' ', ','])
        .filter(|word| !word.is_empty())
    {
        if let Some(index) = among(&MONTHS, word) {
            month = Some(index as i32 + 1);
        } else if among(&WEEKDAYS, word).is_none() {
            *numbers.get_mut(count)? = whole(word).map(|_| word)?;
            count += 1;
        }
    }
    let day = |year: &str, month: Option<i32>, day: &str| {
        let year = match (year.len(), whole(year)?) {
            (4, year) => year,
            (2, year) => year + if year < 70 { 2000 } else { 1900 },
            _ => return None,
        };
        let date = Date::new(
            year as i16,
            month?.try_into().ok()?,
            whole(day)?.try_into().ok()?,
        )
        .ok()?;
        Some(since_1970(date))
    };
    let days = match (&numbers[..count], month) {
        (&[year], Some(_)) => [day(year, month, "1"); 3],
        (&[year, date], Some(_)) if year.len() == 4 => [day(year, month, date); 3],
        (&[date, year], Some(_)) => [day(year, month, date); 3],
        (&[all], None) if all.len() == 8 => [day(&all[..4], whole(&all[4..6]), &all[6..]); 3],
        (&[year, month], None) if year.len() == 4 && text.contains(['-', '/']) => {
            [day(year, whole(month), "1"); 3]
        }
        (&[year, month, date], None) if year.len() == 4 => [day(year, whole(month), date); 3],
        // With points the day comes first, and only with hyphens can a short year.
        (&[a, b, c], None) if text.contains(['-', '/', '.']) => [
            day(c, whole(b), a),
            day(c, whole(a), b).filter(|_| !text.contains('.')),
            day(a, whole(b), c).filter(|_| text.contains('-')),
        ],
        _ => return None,
    };
    days.iter().any(Option::is_some).then_some(days)
}

/// `13:05`, `1:05:09.25 PM`, `13:05:09+02:00`, or the minutes and seconds of `05:09.25`.
fn time_of_day(text: &str) -> Option<Moment> {
    let (clock, rest) = text.split_at(
        text.find(|c: char| !(c.is_ascii_digit() || ":.,".contains(c)))
            .unwrap_or(text.len()),
    );
    let milliseconds = || {
        clock
            .rsplit_once(':')
            .filter(|(start, last)| start.matches(':').count() == 2 && last.len() == 3)
    };
    let (clock, fraction) = clock
        .split_once(['.', ','])
        .or_else(milliseconds)
        .unwrap_or((clock, ""));
    let mut parts = clock.split(':').map(whole);
    let (mut hours, minutes, seconds) = match (parts.next()??, parts.next()??, parts.next()) {
        (hours, minutes, Some(seconds)) => (hours, minutes, seconds?),
        (hours, minutes, None) if fraction.is_empty() => (hours, minutes, 0),
        (minutes, seconds, None) if text[clock.len()..].starts_with('.') => {
            (minutes / 60, minutes % 60, seconds)
        }
        _ => return None,
    };
    let mut rest = rest.trim_start();
    for (word, added) in [("am", 0), ("pm", 12), ("a", 0), ("p", 12)] {
        let is_whole = !rest
            .get(word.len()..)
            .is_some_and(|after| after.starts_with(char::is_alphabetic));
        if is_whole
            && rest
                .get(..word.len())
                .is_some_and(|start| start.eq_ignore_ascii_case(word))
            && (1..=12).contains(&hours)
        {
            (hours, rest) = (hours % 12 + added, rest[word.len()..].trim_start());
        }
    }
    // The names of other zones are not unique, so they only tell summer time from winter time.
    if (3..=4).contains(&rest.len())
        && rest.ends_with(['T', 'Z'])
        && rest.bytes().all(|c| c.is_ascii_uppercase())
    {
        let is_summer =
            rest.ends_with("DT") || ["CEST", "EEST", "WEST", "BST", "MESZ"].contains(&rest);
        rest = if is_summer { "+01" } else { "Z" };
    }
    let zone = ["Z", "UTC", "GMT"]
        .iter()
        .find_map(|name| rest.strip_prefix(name))
        .unwrap_or(rest);
    let offset = match zone.split_at_checked(1) {
        None => 0,
        Some((sign @ ("+" | "-"), size)) => {
            let (hours, minutes) = size
                .split_once(':')
                .or(size.split_at_checked(2))
                .unwrap_or((size, ""));
            let minutes = if minutes.is_empty() {
                0
            } else {
                whole(minutes).filter(|&minutes| minutes < 60)?
            };
            (whole(hours).filter(|&hours| hours < 24)? * 60 + minutes)
                * if sign == "+" { 60 } else { -60 }
        }
        Some(_) => return None,
    };
    let part = fraction.bytes().rev().try_fold(0.0, |sum, digit| {
        Some((sum + f64::from(char::from(digit).to_digit(10)?)) / 10.0)
    })?;
    let whole = f64::from(hours) * 3600.0 + f64::from(minutes) * 60.0 + f64::from(seconds)
        - f64::from(offset);
    (minutes < 60 && seconds <= 60 && parts.next().is_none()).then_some(Moment {
        days: None,
        seconds: Some(whole + part),
        decimals: fraction.len(),
        has_offset: !rest.is_empty(),
    })
}
