//! Numbers, events and findings, as messages give them.

use crate::Fitted;
use crate::auto::{Choice, Habits};

/// Five significant digits, or all the digits of a whole number.
pub fn brief(value: f64) -> String {
    let rounded: f64 = format!("{value:.4e}").parse().unwrap_or(value);
    match value.abs() {
        size if size < 1e9 && value.fract() == 0.0 => format!("{}", value + 0.0),
        1e-3..1e6 => rounded.to_string(),
        _ => format!("{rounded:e}"),
    }
}

/// Seconds, with an SI prefix if they are less than one.
pub fn duration(seconds: f64) -> String {
    let units = [(1.0, "s"), (1e3, "ms"), (1e6, "µs"), (1e9, "ns")];
    let (factor, unit) = units
        .into_iter()
        .find(|(factor, _)| seconds * factor >= 0.999_995)
        .unwrap_or((1e12, "ps"));
    format!("{} {unit}", brief(seconds * factor))
}

/// Three significant digits.
pub fn figure(value: f64) -> String {
    let rounded: f64 = format!("{value:.2e}").parse().unwrap_or(value);
    match rounded.abs() {
        _ if value.is_nan() => "-".into(),
        size if size < 1e6 && value.fract() == 0.0 => format!("{}", value + 0.0),
        size @ 1e-3..1e6 => format!("{value:.*}", (2.0 - size.log10().floor()).max(0.0) as usize),
        _ => format!("{value:.2e}"),
    }
}

/// A word that a POSIX shell reads back as it is.
pub fn quoted(word: &str) -> String {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "_-+=:,./".contains(c);
    match !word.is_empty() && word.chars().all(is_plain) {
        true => word.into(),
        false => format!("'{}'", word.replace('\'', r"'\''")),
    }
}

/// The name of each event that a user hears of, and what follows its count.
const MEANINGS: &[(&str, &str)] = &[
    ("lost", "row(s) lost"),
    ("gap", "gap(s) of unknown length"),
    ("skipped", "line(s) or message(s) passed over"),
    ("late", "late row(s) put in order"),
    (
        "too_late",
        "row(s) too late for --reorder, and written as NaN",
    ),
    ("resumed", "series started afresh after a long silence"),
    ("outlier", "outlier(s) taken as missing"),
    ("sentinel", "sentinel(s) taken as missing"),
    (
        "unweighted",
        "sample(s) left out for want of a deviation or a row of C",
    ),
    ("step", "lasting step(s)"),
    ("repeat", "repeated fix(es) taken as no new reading"),
    (
        "realigned",
        "new start(s) of the orientation, after a gap or a loss",
    ),
    ("reset", "reset(s) of the total"),
    ("refit", "new fit(s) of the noise"),
    ("restart", "restart(s) from the FIR estimate"),
    (
        "misfit",
        "window(s) that no path comes near, whose rows cannot be trusted; if there are outliers, give gate=1e-6, and otherwise check the equations, x0, Q and R",
    ),
    (
        "wild",
        "sample(s) over 10 deviations from their prediction, and taken as they are; for outliers give gate=1e-6, and for an angle list it in `angles`",
    ),
    (
        "astray",
        "row(s) that cannot be trusted, since the samples keep far from the filter's predictions; check the equations, Q and R, or try guarded",
    ),
    (
        "held_input",
        "row(s) with a missing input, which kept its last value",
    ),
    (
        "no_input",
        "row(s) written as NaN, before every input had a value",
    ),
    (
        "domain",
        "row(s) written as NaN, where a formula left its domain or could not be integrated",
    ),
    (
        "unconverged",
        "row(s) written as NaN, where the search did not converge",
    ),
    (
        "cut",
        "cut(s) where the search failed; the rows before a cut do not use the samples after it",
    ),
];

/// The events that leave rows wrong or without a value.
const ALARMS: [&str; 7] = [
    "too_late",
    "misfit",
    "wild",
    "astray",
    "no_input",
    "domain",
    "unconverged",
];

/// A line for each sort of event that has a `count`, and whether that is an alarm.
pub fn events(count: impl Fn(&str) -> u64) -> impl Iterator<Item = (String, bool)> {
    let counted = MEANINGS
        .iter()
        .map(move |(name, meaning)| (count(name), meaning, ALARMS.contains(name)));
    counted
        .filter(|(count, ..)| *count > 0)
        .map(|(count, meaning, is_alarm)| (format!("{count} {meaning}"), is_alarm))
}

/// The keys that undo what a sensor does.
pub const HABIT_KEYS: [&str; 4] = ["wrap", "held", "counter", "gate"];

/// For each of the [`HABIT_KEYS`]: what to say of a column that seems to need it. Options know it as `spelled`.
pub fn habit_advice(habits: &Habits, spelled: &str) -> [Option<String>; 4] {
    let jumps = match (habits.outliers, habits.steps) {
        (0, 0) => None,
        (0, _) => Some("steps, which this estimator blends"),
        (_, 0) => Some("outliers, which this estimator takes as measurements"),
        _ => Some("outliers and steps, which this estimator blends into its rows"),
    };
    [
        habits.wrap.map(period).map(|period| {
            format!(
                "seems to wrap at {period}; if so, give --wrap {}",
                quoted(&format!("{spelled}={period}"))
            )
        }),
        habits.held.map(|_| {
            format!(
                "seems to repeat each reading until the next; if so, give --held {}",
                quoted(spelled)
            )
        }),
        habits.counter.then(|| {
            format!(
                "seems to be a total that starts again; if so, give --counter {}",
                quoted(spelled)
            )
        }),
        jumps.map(|what| format!("seems to have {what}; if so, give the estimator gate=1e-6")),
    ]
}

/// The period of an angle, as --wrap takes it.
fn period(period: f64) -> String {
    if period == std::f64::consts::TAU {
        "2pi".into()
    } else {
        period.to_string()
    }
}

/// The model and the window of a choice, and the habits that it undoes.
pub fn choice(choice: &Choice) -> String {
    let Habits {
        missing,
        held,
        wrap,
        counter,
        ..
    } = &choice.habits;
    let noise = choice
        .noise
        .map(|sd| format!(", noise {}", figure(sd)))
        .unwrap_or_default();
    let sentinels = Vec::from_iter(missing.iter().map(|&value| brief(value))).join(" and ");
    let parts = [
        Some(format!(
            "order {}, window {}{noise}",
            choice.order, choice.horizon
        )),
        choice.remark.clone(),
        wrap.map(|wrap| format!("wraps at {}", period(wrap))),
        held.map(|rows| format!("held for up to {rows} rows")),
        counter.then(|| "a counter".into()),
        (!missing.is_empty()).then(|| format!("{sentinels} is no reading")),
    ];
    Vec::from_iter(parts.into_iter().flatten()).join("; ")
}

/// `Q = 1469.2, R = 15099`
pub fn parameters(fitted: &Fitted) -> String {
    let each = fitted
        .parameters
        .iter()
        .map(|found| format!("{} = {}", found.name, brief(found.value)));
    each.collect::<Vec<_>>().join(", ")
}

/// The reasons not to trust a fit.
pub fn doubts(fitted: &Fitted) -> impl Iterator<Item = String> {
    let (correlation, lag) = fitted.correlation;
    let coloured = format!(
        "the innovations are not white (autocorrelation {correlation:.2} at lag {lag}), so the model \
         misses part of the signal and its error bars are only a guide"
    );
    let unfinished = "the search stopped short of a maximum".to_owned();
    let doubts = [
        (fitted.whiteness < 0.01, coloured),
        (!fitted.has_converged, unfinished),
    ];
    let doubts = doubts
        .into_iter()
        .filter_map(|(applies, doubt)| applies.then_some(doubt));
    fitted.ambiguity.clone().into_iter().chain(doubts)
}
