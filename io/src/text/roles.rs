//! What the columns show only together: their decimal marks, and which of them is the time.
//!
//! The time is the first of these that a table has:
//!
//! 1. dates, in one column or several, or rising numbers under a name such as `time`;
//! 2. such numbers in reverse, or with some out of order;
//! 3. evenly spaced numbers with a unit of time, or with the step that the header states;
//! 4. that step alone.

use super::calendar::{Calendar, Part};
use super::column::{Content, Origin, Role, counted, words};
use super::date::Moment;
use super::packed::Packing;
use super::sampling::Sampling;
use super::{Column, Decimal, TableOptions, TimeUnit, cell};

/// The first word of the name of a time.
const TIMES: &str =
    "t ts seconds time timestamp date datetime year millis micros unix unixtime elapsed";
/// Words that name a date such as `20240131` anywhere in a name.
const DATES: &str = "date datum day ymd";
/// What a derived time is called.
pub(crate) const TIME_NAMES: [&str; 3] = ["time", "datetime", "stamp"];
/// Words that name a time anywhere in a name, if its steps are even.
const HINTS: &str = "time timestamp uptime runtime epoch elapsed zeit temps tiempo tempo";

/// Gives each column the options, and the decimal mark that it shows, or else that the others do.
pub(crate) fn settle_decimals(
    columns: &mut [Column],
    options: &TableOptions,
    decimal: Option<Decimal>,
) {
    let common = cell::usual_mark(
        columns
            .iter()
            .filter(|column| column.is_numeric())
            .flat_map(Column::texts),
    );
    for column in columns.iter_mut() {
        column.decimal = options
            .dialect
            .decimal
            .or(decimal)
            .or_else(|| cell::usual_mark(column.texts()))
            .or(common);
        (column.dates, column.time_unit) = (options.dialect.dates, options.time_unit);
    }
}

/// Gives each column its role, and adds any time that is derived.
pub(crate) fn settle(columns: &mut Vec<Column>, sampling: Option<Sampling>) {
    columns
        .iter_mut()
        .for_each(|column| column.role = first_role(column));
    join_neighbours(columns);
    if let Some(calendar) = named_parts(columns) {
        add_joined(columns, calendar);
    }
    if columns.iter().any(|column| {
        column.is_time()
            && !may_be_a_temperature(column)
            && 2 * column.repeats() < column.head.len()
    }) {
        let numbers = columns
            .iter_mut()
            .filter(|column| column.is_numeric() && may_be_a_temperature(column));
        numbers.for_each(|column| column.role = Role::Data);
    }
    let is_stated = |column: &Column| {
        sampling.is_some_and(|stated| has_step(column, stated.step) && !column.is_counter())
    };
    let tests: [&dyn Fn(&Column) -> bool; 3] =
        [&is_mostly_in_order, &is_stated, &is_even_and_named];
    for test in tests {
        if !columns.iter().any(Column::is_time) {
            columns
                .iter_mut()
                .filter(|column| test(column))
                .for_each(|column| column.role = Role::Time);
        }
    }
    if let Some(sampling) = sampling {
        follow_header(columns, sampling);
    }
}

fn first_role(column: &Column) -> Role {
    let is_named =
        matches!(&words(column.name())[..], [first] | [first, _] if is_listed(TIMES, first));
    let may_be_a_temperature = may_be_a_temperature(column);
    let names_a_date = words(column.name())
        .iter()
        .any(|word| is_listed(DATES, word) || word.starts_with("yyyymmdd"));
    match column.content {
        Content::Dates => Role::Time,
        Content::Numbers
            if names_a_date && matches!(Packing::of(column.texts(), false), Some(Packing::Day)) =>
        {
            Role::Time
        }
        _ if !(is_named && column.is_numeric()) => Role::Data,
        // A temperature rarely rises on every row.
        _ if may_be_a_temperature && column.numbers().is_sorted_by(|a, b| a < b) => Role::Time,
        _ if may_be_a_temperature => Role::Data,
        _ if steps(column).iter().all(|&step| step >= 0.0) => Role::Time,
        _ => Role::Unordered,
    }
}

fn may_be_a_temperature(column: &Column) -> bool {
    matches!(
        column.name().split(|c: char| !c.is_alphanumeric()).next(),
        Some("T" | "Ts" | "TS")
    )
}

fn is_listed(list: &str, word: &str) -> bool {
    list.split(' ').any(|listed| listed == word)
}

fn steps(column: &Column) -> Vec<f64> {
    let numbers = Vec::from_iter(column.numbers().flatten().filter(|number| !number.is_nan()));
    numbers.windows(2).map(|pair| pair[1] - pair[0]).collect()
}

/// The step that most rows take, within a tenth, leaving aside those that take none.
fn even_step(column: &Column) -> Option<f64> {
    let mut steps = steps(column);
    steps.retain(|&step| step != 0.0);
    steps.sort_by(f64::total_cmp);
    let usual = *steps
        .get(steps.len() / 2)
        .filter(|_| steps.len() >= 2 && column.is_numeric())?;
    let even = steps
        .iter()
        .filter(|&step| (step / usual - 1.0).abs() <= 0.1)
        .count();
    (3 * even > 2 * steps.len()).then_some(usual)
}

fn has_step(column: &Column, step: f64) -> bool {
    even_step(column).is_some_and(|own| (own / step - 1.0).abs() < 0.02)
}

/// Noise rises as often as it falls. A bare `t` could be a temperature that drifts, so its steps must be even.
fn is_mostly_in_order(column: &Column) -> bool {
    if column.role != Role::Unordered {
        return false;
    }
    let steps = steps(column);
    let [rises, falls] =
        [1.0, -1.0].map(|sign| steps.iter().filter(|&step| sign * step > 0.0).count());
    let (most, least) = (rises.max(falls), rises.min(falls));
    let is_ordered = most >= 2
        && (least <= 1
            || most >= 3 * least
            || (most >= 30 && 2 * most >= 3 * least)
            || has_trend(column));
    is_ordered
        && (column.words() != ["t"]
            || most >= 20 * least.max(1) && rises > falls
            || even_step(column).is_some())
}

/// Whether nearly all pairs of its numbers are in one order, however neighbours are shuffled.
fn has_trend(column: &Column) -> bool {
    let numbers = Vec::from_iter(column.numbers().flatten().filter(|number| !number.is_nan()));
    let pairs = || {
        (0..numbers.len()).flat_map(|at| numbers[..at].iter().zip(std::iter::repeat(numbers[at])))
    };
    let [rises, falls] = [1.0, -1.0].map(|sign| {
        pairs()
            .filter(|(first, second)| sign * (second - *first) > 0.0)
            .count()
    });
    numbers.len() >= 6 && rises.max(falls) >= 5 * rises.min(falls)
}

/// A column that is named like a time is one if it is in order within each series, which has these rows of the head.
pub(crate) fn settle_within(columns: &mut [Column], series: &[Vec<usize>]) {
    let has_time = columns.iter().any(Column::is_time);
    for column in columns
        .iter_mut()
        .filter(|column| !has_time && column.role == Role::Unordered)
    {
        let numbers = Vec::from_iter(column.numbers());
        let pairs = || {
            series
                .iter()
                .flat_map(|rows| rows.windows(2))
                .map(|pair| (numbers[pair[0]], numbers[pair[1]]))
        };
        let (rises, falls) = (
            pairs().filter(|(a, b)| a < b).count(),
            pairs().filter(|(a, b)| a > b).count(),
        );
        if rises.max(falls) > 3 * rises.min(falls) {
            column.role = Role::Time;
        }
    }
}

fn is_even_and_named(column: &Column) -> bool {
    let (name, unit) = (words(column.name()), words(column.unit()));
    // The `s` of `m/s` is no unit of time.
    let is_in_seconds = |words: &[String], text: &str| {
        let unit = words.last().and_then(|word| TimeUnit::of_word(word));
        !text.contains('/')
            && !words
                .iter()
                .any(|word| ["m", "per", "rad", "deg"].contains(&word.as_str()))
            && unit.is_some_and(|unit| unit.seconds() <= 1.0)
    };
    let has_unit = is_in_seconds(&unit, column.unit())
        || (name != ["s"] && is_in_seconds(&name, column.name()));
    let is_named = name.iter().any(|word| is_listed(HINTS, word));
    let rises = || {
        let steps = steps(column);
        steps.len() >= 10 && steps.iter().all(|&step| step > 0.0)
    };
    column.is_numeric() && (has_unit || is_named) && (even_step(column).is_some() || rises())
}

/// A stated step gives the time its unit, or is the time.
fn follow_header(columns: &mut Vec<Column>, Sampling { start, step, line }: Sampling) {
    use TimeUnit::{Microsecond, Millisecond, Nanosecond, Second};
    for column in columns
        .iter_mut()
        .filter(|column| column.is_time() && column.time_unit.is_none())
    {
        let has_own = column
            .words()
            .iter()
            .any(|word| TimeUnit::of_word(word).is_some());
        let fits = |unit: &TimeUnit| !has_own && has_step(column, step / unit.seconds());
        column.time_unit = [Second, Millisecond, Microsecond, Nanosecond]
            .into_iter()
            .find(fits);
    }
    if let Some(first) = columns
        .first()
        .filter(|_| !columns.iter().any(Column::is_time))
    {
        let head = (0..)
            .zip(&first.head)
            .map(|(row, (line, _))| (*line, counted(start, step, row)));
        let column = Column::derived(
            free_name(columns, &TIME_NAMES),
            Origin::Counted { start, step, line },
            head.collect(),
        );
        columns.push(column.into_time(Some(Second), Some(Decimal::Point)));
    }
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
        None if is_listed("time uhrzeit", &column.name().to_lowercase())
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
    let mut column = Column::derived(
        free_name(columns, &TIME_NAMES),
        Origin::Joined(calendar),
        head,
    )
    .into_time(None, None);
    (column.content, column.dates) = (Content::Dates, columns[0].dates);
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
    fn into_time(mut self, unit: Option<TimeUnit>, decimal: Option<Decimal>) -> Self {
        (self.role, self.time_unit, self.decimal) = (Role::Time, unit, decimal);
        self
    }
}
