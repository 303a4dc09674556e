//! Finds the columns that make one time together, and adds that time to the table.

use super::calendar::{Calendar, Part};
use super::column::{Content, Origin, Role, words};
use super::date::Moment;
use super::{Column, Decimal, TimeUnit};

/// What a derived time is called.
pub(crate) const TIME_NAMES: [&str; 3] = ["time", "datetime", "stamp"];

/// Joins what the names and the cells of the columns show to be one time.
pub(super) fn join_found(columns: &mut Vec<Column>) {
    join_neighbours(columns);
    let counted =
        || (1..columns.len()).find_map(|index| seconds_and_fraction(columns, index - 1, index));
    if let Some(calendar) = named_parts(columns).or_else(counted) {
        add_joined(columns, calendar);
    }
}

/// Whole seconds beside their fraction, as in `stamp.sec` and `stamp.nanosec`.
fn seconds_and_fraction(columns: &[Column], whole: usize, fraction: usize) -> Option<Calendar> {
    let unit = |index: usize| words(columns[index].name()).pop().unwrap_or_default();
    let digits = match unit(fraction).as_str() {
        "nanosec" | "nsec" | "nsecs" | "nanoseconds" => 9,
        "usec" | "usecs" | "microsec" | "microseconds" => 6,
        _ => return None,
    };
    let parts = vec![(Part::Seconds, whole), (Part::Fraction(digits), fraction)];
    let fits = |&(part, index): &(Part, usize)| {
        columns[index].is_numeric()
            && columns[index]
                .numbers()
                .flatten()
                .all(|number| part.admits(number))
    };
    (TimeUnit::of_word(&unit(whole)) == Some(TimeUnit::Second) && parts.iter().all(fits))
        .then_some(Calendar(parts))
}

/// A time of day takes the date in the column before it.
fn join_neighbours(columns: &mut [Column]) {
    for index in 1..columns.len() {
        if is_date(&columns[index - 1])
            && is_clock(&columns[index])
            && matches!(columns[index].origin, Origin::Cell(_))
        {
            let calendar = Calendar(vec![(Part::Date, index - 1), (Part::Clock, index)]);
            columns[index].head = joined_head(columns, &calendar);
            (columns[index].origin, columns[index - 1].role) =
                (Origin::Joined(calendar), Role::TimePart);
        }
    }
}

fn first_moment(column: &Column) -> Option<Moment> {
    Moment::parse(column.texts().next()?)
}

/// A spreadsheet may write midnight as the date alone.
fn is_date(column: &Column) -> bool {
    let has_time = |text: &[u8]| Moment::parse(text).is_some_and(|moment| moment.seconds.is_some());
    first_moment(column).is_some() && !column.texts().any(has_time)
}

fn is_clock(column: &Column) -> bool {
    first_moment(column).is_some_and(|moment| moment.days.is_none())
}

/// Whether it holds times of day as `905` or `090501`.
fn is_packed_clock(column: &Column) -> bool {
    let width = if column.texts().all(|text| text.len() == 6) {
        6
    } else {
        4
    };
    let is_time = |text: &[u8]| {
        let is_sixtieth = |at: usize| text.len() < at || text[text.len() - at] < b'6';
        text.len() <= width
            && text.iter().all(u8::is_ascii_digit)
            && is_sixtieth(2)
            && (width == 4 || is_sixtieth(4))
    };
    let is_late = |number: f64| number >= 100.0;
    let fits = |number: f64| number <= if width == 4 { 2400.0 } else { 240_000.0 };
    column.texts().all(is_time)
        && column.numbers().flatten().all(fits)
        && column.numbers().flatten().any(is_late)
}

/// The part of a time that a column is by its name, or by holding dates or times of day.
fn part_of(column: &Column, is_after_the_hour: bool) -> Option<Part> {
    match Part::named(&words(column.name()).concat(), is_after_the_hour) {
        _ if column.is_time() && is_date(column) => Some(Part::Date),
        _ if column.is_time() && is_clock(column) => Some(Part::Clock),
        None if matches!(&*column.name().to_lowercase(), "time" | "uhrzeit")
            && is_packed_clock(column) =>
        {
            Some(Part::Clock)
        }
        Some(Part::Month) if column.content == Content::Text && !column.is_blank() => {
            Some(Part::Month)
        }
        part => part.filter(|part| {
            column.is_numeric() && column.numbers().flatten().all(|number| part.admits(number))
        }),
    }
}

/// The parts of a time, in any order among the columns, as far down as none is lacking.
fn named_parts(columns: &[Column]) -> Option<Calendar> {
    let mut found: Vec<(Part, usize)> = Vec::new();
    for (index, column) in columns
        .iter()
        .enumerate()
        .filter(|(_, column)| matches!(column.origin, Origin::Cell(_)))
    {
        let is_after_the_hour = found.iter().any(|(part, _)| *part == Part::Hour);
        found.extend(part_of(column, is_after_the_hour).map(|part| (part, index)));
    }
    found.sort();
    let mut parts = Vec::from_iter(
        found
            .iter()
            .copied()
            .find(|(part, _)| matches!(part, Part::Date | Part::Year | Part::Hour)),
    );
    for (part, index) in found {
        // Some tables call the day of the year the day.
        let part = if (parts.last()?.0, part) == (Part::Year, Part::Day) {
            Part::DayOfYear
        } else {
            part
        };
        if part.follows(parts.last()?.0) {
            parts.push((part, index));
        }
    }
    let calendar = Calendar(parts);
    let head = joined_head(columns, &calendar);
    let readable = head
        .iter()
        .filter(|(_, text)| Moment::parse(text).is_some())
        .count();
    (calendar.0.len() > 1 && 2 * readable > head.len()).then_some(calendar)
}

/// Joins columns that a user names from the year down, and returns the index of the time that they make.
pub(crate) fn join(columns: &mut Vec<Column>, chosen: &[usize]) -> Result<usize, String> {
    if let Some(known) = columns.iter().position(|column| column.parts() == chosen) {
        return Ok(known);
    }
    let mut parts: Vec<(Part, usize)> = Vec::new();
    for &index in chosen {
        let (column, last) = (&columns[index], parts.last().map(|(part, _)| *part));
        let named = match Part::named(&words(column.name()).concat(), last == Some(Part::Hour)) {
            _ if is_date(column) => Some(Part::Date),
            _ if is_clock(column) => Some(Part::Clock),
            None if last.and_then(Part::next) == Some(Part::Hour) && is_packed_clock(column) => {
                Some(Part::Clock)
            }
            named => named,
        };
        let part = match last {
            _ if !matches!(column.origin, Origin::Cell(_)) => None,
            None => Some(named.unwrap_or(Part::Year))
                .filter(|part| matches!(part, Part::Date | Part::Year | Part::Hour)),
            Some(Part::Year) if named == Some(Part::Day) => Some(Part::DayOfYear),
            Some(last) => named.or(last.next()).filter(|part| part.follows(last)),
        };
        let problem = || {
            format!(
                "`{}` does not fit there; the parts of a time go from the year down",
                column.name()
            )
        };
        parts.push((part.ok_or_else(problem)?, index));
    }
    add_joined(columns, Calendar(parts));
    Ok(columns.len() - 1)
}

fn add_joined(columns: &mut Vec<Column>, calendar: Calendar) {
    let head = joined_head(columns, &calendar);
    calendar
        .columns()
        .for_each(|index| columns[index].role = Role::TimePart);
    let is_a_count = calendar.0[0].0 == Part::Seconds;
    let mut column = Column::derived(
        free_name(columns, &TIME_NAMES),
        Origin::Joined(calendar),
        head,
    )
    .into_time(is_a_count.then_some(TimeUnit::Second), Some(Decimal::Point));
    (column.content, column.dates) = (
        if is_a_count {
            Content::Numbers
        } else {
            Content::Dates
        },
        columns[0].dates,
    );
    columns.push(column);
}

fn joined_head(columns: &[Column], calendar: &Calendar) -> Vec<(u64, Vec<u8>)> {
    let lines = columns[0].head.iter().enumerate();
    lines
        .map(|(row, (line, _))| (*line, calendar.text(|index| &columns[index].head[row].1)))
        .collect()
}

/// The first of these names that no column has, or else the last.
pub(crate) fn free_name(columns: &[Column], names: &[&'static str]) -> &'static str {
    let is_free = |name: &&str| {
        !columns
            .iter()
            .any(|column| column.name().eq_ignore_ascii_case(name))
    };
    names
        .iter()
        .copied()
        .find(is_free)
        .unwrap_or(names[names.len() - 1])
}

impl Column {
    pub(super) fn into_time(mut self, unit: Option<TimeUnit>, decimal: Option<Decimal>) -> Self {
        (self.role, self.time_unit, self.decimal) = (Role::Time, unit, decimal);
        self
    }
}
