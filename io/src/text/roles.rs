//! What the columns show only together: their decimal marks, and which of them is the time.
//!
//! The time is the first of these that a table has:
//!
//! 1. dates, in one column or several, or rising numbers under a name such as `time`;
//! 2. such numbers in reverse, or with some out of order;
//! 3. evenly spaced numbers with a unit of time, or with the step that the header states;
//! 4. that step alone.

use super::column::{Content, Origin, Role, counted, words};
use super::joining::{TIME_NAMES, free_name, join_found};
use super::packed::Packing;
use super::sampling::Sampling;
use super::{Column, Decimal, TableOptions, TimeUnit, cell};

/// The first word of the name of a time.
const TIMES: &str =
    "t ts seconds time timestamp date datetime year millis micros unix unixtime elapsed";
/// Words that name a date such as `20240131` anywhere in a name.
const DATES: &str = "date datum day ymd";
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
    join_found(columns);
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
