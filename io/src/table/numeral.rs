//! Numbers with either decimal mark, and with or without marks between their thousands.

use super::{Decimal, cell};

/// A number, which is NaN if the cell says that it is missing. With no known mark, a number whose
/// comma could be either sort is not one.
#[inline]
pub(super) fn number(text: &[u8], decimal: Option<Decimal>) -> Option<f64> {
    if decimal != Some(Decimal::Comma)
        && let Ok(plain) = fast_float2::parse(text)
    {
        return Some(plain);
    }
    match (decimal, cell::is_missing(text)) {
        (_, true) => Some(f64::NAN),
        (Some(decimal), _) => spelled(text, decimal),
        (None, _) if text.contains(&b',') => spelled(text, evidence(text)?),
        (None, _) => spelled(text, Decimal::Point),
    }
}

pub(super) fn is_number(text: &[u8]) -> bool {
    !cell::is_missing(text)
        && [Decimal::Point, Decimal::Comma]
            .iter()
            .any(|&decimal| number(text, Some(decimal)).is_some())
}

/// The decimal mark, if the text is a number under that one alone.
pub(super) fn evidence(text: &[u8]) -> Option<Decimal> {
    match [Decimal::Point, Decimal::Comma].map(|decimal| spelled(text, decimal).is_some()) {
        [true, false] => Some(Decimal::Point),
        [false, true] => Some(Decimal::Comma),
        _ => None,
    }
}

/// The mark that most of these texts show.
pub(super) fn usual_mark<'a>(texts: impl Iterator<Item = &'a [u8]>) -> Option<Decimal> {
    let votes = texts
        .filter_map(evidence)
        .map(|decimal| if decimal == Decimal::Point { 1 } else { -1 });
    votes.reduce(|sum, vote| sum + vote).map(|sum| {
        if sum >= 0 {
            Decimal::Point
        } else {
            Decimal::Comma
        }
    })
}

fn spelled(text: &[u8], decimal: Decimal) -> Option<f64> {
    let (mark, other) = if decimal == Decimal::Point {
        ('.', ',')
    } else {
        (',', '.')
    };
    let text = cell::text(text);
    let digits = text.strip_prefix(['+', '-', '−']).unwrap_or(&text);
    let (whole, rest) = digits.split_at(digits.find([mark, 'e', 'E']).unwrap_or(digits.len()));
    let is_separator = |c: &char| [other, ' ', '\'', '’', '\u{a0}', '\u{202f}'].contains(c);
    let separator = whole.chars().find(is_separator).unwrap_or(other);
    let groups = || whole.split(separator);
    let first = groups().next()?;
    let is_grouped = (1..=3).contains(&first.len())
        && !first.starts_with('0')
        && groups().skip(1).all(|group| group.len() == 3);
    if !(first == whole || is_grouped) || rest.contains(other) || digits.starts_with(['+', '-']) {
        return None;
    }
    let rest = rest.chars().map(|c| match c {
        '−' => '-',
        c if c == mark => '.',
        c => c,
    });
    let size: f64 = fast_float2::parse(
        groups()
            .flat_map(str::chars)
            .chain(rest)
            .collect::<String>(),
    )
    .ok()?;
    Some(if text.starts_with(['-', '−']) {
        -size
    } else {
        size
    })
}
