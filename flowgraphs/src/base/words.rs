//! Numbers and commands, as messages give them.

use std::cell::Cell;
use std::io::Write;

use futuresdr::tracing::subscriber;
use recede::Fitted;
use recede::auto::{Choice, Habits};
use recede_blocks::EventCounts;

thread_local! {
    static IS_QUIET: Cell<bool> = const { Cell::new(false) };
}

/// Writes a line to standard error. Unlike `eprintln!`, it does not panic if nobody reads that, and it
/// spells out control characters.
pub fn say(message: impl std::fmt::Display) {
    if IS_QUIET.get() {
        return;
    }
    let _unless_closed = writeln!(
        std::io::stderr(),
        "{}",
        recede_io::escaped(&without_credentials(&message.to_string()))
    );
}

/// Does some work whose messages have been given already, or will be.
pub fn quietly<T>(work: impl FnOnce() -> T) -> T {
    let was_quiet = IS_QUIET.replace(true);
    let outcome = subscriber::with_default(subscriber::NoSubscriber::new(), work);
    IS_QUIET.set(was_quiet);
    outcome
}

/// On each line, stars take the place of what stands between `://`, or a mistyped `mqtt:`, and the
/// last `@`.
pub fn without_credentials(text: &str) -> String {
    let hide = |line: &str| {
        let hidden = ["://", "mqtt:", "mqtts:"].into_iter().find_map(|mark| {
            let (start, rest) = line.split_once(mark)?;
            Some(format!("{start}{mark}***@{}", rest.rsplit_once('@')?.1))
        });
        hidden.unwrap_or_else(|| line.into())
    };
    text.split_inclusive('\n').map(hide).collect()
}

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

/// Rows of cells as lines, with the first column to the left and the others to the right.
pub fn aligned(cells: &[Vec<String>]) -> String {
    let width = |column: usize| {
        cells
            .iter()
            .map(|row| row[column].chars().count())
            .max()
            .unwrap_or(0)
    };
    let widths = Vec::from_iter((0..cells[0].len()).map(width));
    let line = |row: &Vec<String>| {
        let others = row
            .iter()
            .zip(&widths)
            .skip(1)
            .map(|(cell, width)| format!("   {cell:>width$}"));
        format!("  {:1$}{2}\n", row[0], widths[0], String::from_iter(others))
    };
    cells.iter().map(line).collect()
}

/// A word that a POSIX shell reads back as it is.
pub fn quoted(word: &str) -> String {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "_-+=:,./".contains(c);
    match !word.is_empty() && word.chars().all(is_plain) {
        true => word.into(),
        false => format!("'{}'", word.replace('\'', r"'\''")),
    }
}

/// A user's text with no control characters, cut to at most `length` characters.
pub fn printable(text: &str, length: usize) -> String {
    let text = &without_credentials(text);
    let is_shown = |c: char| !c.is_control() && !matches!(c, '\u{fffe}' | '\u{ffff}');
    let characters = text.chars().map(|c| if is_shown(c) { c } else { ' ' });
    match text.chars().count() > length {
        true => characters.take(length - 1).chain(['…']).collect(),
        false => characters.collect(),
    }
}

/// What a user should hear of the events of a run.
pub fn events(counts: &EventCounts) -> impl Iterator<Item = String> {
    let meanings = [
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
    let counted = meanings
        .into_iter()
        .map(|(name, meaning)| (counts.get(name), meaning));
    counted
        .filter(|(count, _)| *count > 0)
        .map(|(count, meaning)| format!("{count} {meaning}"))
}

/// The period of an angle, as --wrap takes it.
pub fn period(period: f64) -> String {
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
