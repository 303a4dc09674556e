//! What one cell of text holds.

use std::borrow::Cow;

use super::Decimal;
use super::date::Moment;

/// Whether it says that a value is missing, in a way that no name or unit is spelt.
pub(crate) fn is_null(cell: &[u8]) -> bool {
    is_among(cell, &["", "nan", "na", "n/a", "null"]) || is_spreadsheet_error(cell)
}

/// Whether it says so in any common way.
pub(crate) fn is_missing(cell: &[u8]) -> bool {
    const WORDS: [&str; 20] = [
        "∞",
        "-∞",
        "unavailable",
        "unknown",
        "missing",
        "none",
        "nil",
        "undefined",
        "no data",
        "nodata",
        "n.a.",
        "nat",
        "<na>",
        "\\n",
        "ovf",
        "-nan(ind)",
        "1.#qnan",
        "-1.#ind",
        ".",
        "—",
    ];
    is_null(cell)
        || cell == b"MM"
        || is_among(cell, &WORDS)
        || cell.iter().all(|&byte| byte == b'-')
}

/// Such as `#DIV/0!`, `#NAME?` or `#N/A`, in any language, or `Err:502`.
pub(crate) fn is_spreadsheet_error(cell: &[u8]) -> bool {
    match cell {
        [b'#', word @ .., b'!' | b'?'] => {
            let is_shouted =
                |byte: &u8| byte.is_ascii_uppercase() || b"/0_".contains(byte) || !byte.is_ascii();
            (3..16).contains(&word.len()) && word.iter().all(is_shouted)
                || is_among(word, &["div/0", "value", "num", "ref", "name", "null"])
        }
        [b'#', word @ ..] => is_among(word, &["n/a", "nv", "n/d", "n/b"]),
        _ => cell
            .strip_prefix(b"Err:5")
            .is_some_and(|code| code.len() == 2),
    }
}

/// 1 for `on` or `true`, and 0 for `off` or `false`.
pub(crate) fn switch(cell: &[u8]) -> Option<f64> {
    let is_on = is_among(cell, &["on", "true"]);
    (is_on || is_among(cell, &["off", "false"])).then_some(is_on.into())
}

/// Whether it labels a row that sums up the others.
pub(crate) fn is_total(cell: &[u8]) -> bool {
    const WORDS: [&str; 20] = [
        "total",
        "totals",
        "grand total",
        "sum",
        "summe",
        "gesamt",
        "mean",
        "average",
        "avg",
        "median",
        "min",
        "minimum",
        "max",
        "maximum",
        "std",
        "stdev",
        "stddev",
        "std dev",
        "standard deviation",
        "count",
    ];
    cell.first().is_some_and(u8::is_ascii_alphabetic)
        && is_among(cell.strip_suffix(b":").unwrap_or(cell), &WORDS)
}

pub(crate) fn is_among(cell: &[u8], words: &[&str]) -> bool {
    words
        .iter()
        .any(|word| cell.eq_ignore_ascii_case(word.as_bytes()))
}

/// The digits before and after the point, if it is only those and a sign. Most cells are, and they are settled at once.
fn plain(cell: &[u8]) -> Option<(&[u8], Option<&[u8]>)> {
    let digits = cell.strip_prefix(b"-").unwrap_or(cell);
    let length = digits
        .iter()
        .take_while(|byte| byte.is_ascii_digit())
        .count();
    match digits.split_at(length) {
        ([], _) => None,
        (whole, []) => Some((whole, None)),
        (whole, [b'.', rest @ ..]) if rest.iter().all(u8::is_ascii_digit) => {
            Some((whole, Some(rest)))
        }
        _ => None,
    }
}

/// Whether it is a number or a date, or stands for a missing one.
pub(crate) fn looks_like_a_value(cell: &[u8]) -> bool {
    is_null(cell) || looks_numeric(cell) || looks_like_a_date(cell)
}

/// Whether it is a number, or a garbled one such as `1,2,3` or `1 00`. Such a
/// column must fail with its line, and not be passed over as text.
pub(crate) fn looks_numeric(cell: &[u8]) -> bool {
    let is_sign_of_a_number = |byte: &u8| {
        matches!(
            byte,
            b'0'..=b'9' | b'+' | b'-' | b'.' | b',' | b'e' | b'E' | b'\'' | b' '
        )
    };
    is_number(cell)
        || (cell.iter().any(u8::is_ascii_digit)
            && cell.iter().all(is_sign_of_a_number)
            && !looks_like_a_date(cell))
}

/// Whether it starts like `2024-01-31`, `31.1.2024`, `1/31/24`, `2024-01` or `12:30`, or is a
/// date with the name of its month, or is one like `20240131:1230`.
pub(crate) fn looks_like_a_date(cell: &[u8]) -> bool {
    if plain(cell).is_some() {
        return false;
    }
    let starts_with = |separator: u8, parts: usize| {
        let mut pieces = cell.splitn(parts, |&byte| byte == separator);
        let digits =
            |piece: &[u8]| (1..=4).contains(&piece.len()) && piece.iter().all(u8::is_ascii_digit);
        pieces.by_ref().take(parts - 1).all(digits)
            && pieces
                .next()
                .and_then(<[u8]>::first)
                .is_some_and(u8::is_ascii_digit)
    };
    let is_compact = cell.get(8).is_some_and(|byte| b" :-_".contains(byte));
    let is_spelled_out =
        (is_compact || cell.iter().any(u8::is_ascii_alphabetic)) && Moment::parse(cell).is_some();
    let is_dotted = starts_with(b'.', 3) && !is_number(cell);
    starts_with(b'-', 2)
        || starts_with(b':', 2)
        || starts_with(b'/', 3)
        || is_dotted
        || is_spelled_out
}

/// The cell as text: UTF-8 if it is, and otherwise the Western Windows code page.
pub(crate) fn text(cell: &[u8]) -> Cow<'_, str> {
    match std::str::from_utf8(cell) {
        Ok(text) => text.into(),
        Err(_) => encoding_rs::WINDOWS_1252.decode(cell).0,
    }
}

/// Whether it is a control character, or one that turns the direction of text.
fn steers(c: char) -> bool {
    c.is_control() || matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// A message that cannot steer a terminal. Each control character but the line feed is spelt out, as in `\u{1b}`.
pub fn escaped(message: &str) -> String {
    let spell = |c: char| {
        if steers(c) && c != '\n' {
            c.escape_default().collect()
        } else {
            String::from(c)
        }
    };
    message.chars().map(spell).collect()
}

/// A cell that cannot do so. Each control character becomes a blank.
pub(crate) fn printable(text: &str) -> String {
    text.replace(steers, " ")
}

/// The cell for a message: short, and with no control characters.
pub(crate) fn shown(cell: &[u8]) -> String {
    let text = text(cell).replace(steers, "?");
    let rest = if text.chars().count() > 40 { "..." } else { "" };
    format!("`{}{rest}`", text.chars().take(40).collect::<String>())
}

/// A number, which is NaN if the cell says that it is missing. With no known mark, a number whose
/// comma could be either sort is not one.
#[inline]
pub(crate) fn number(text: &[u8], decimal: Option<Decimal>) -> Option<f64> {
    if decimal != Some(Decimal::Comma)
        && let Ok(plain) = fast_float2::parse(text)
    {
        return Some(plain);
    }
    match (decimal, is_missing(text)) {
        (_, true) => Some(f64::NAN),
        (Some(decimal), _) => spelled(text, decimal),
        (None, _) if text.contains(&b',') => spelled(text, decimal_mark(text)?),
        (None, _) => spelled(text, Decimal::Point),
    }
}

pub(crate) fn is_number(text: &[u8]) -> bool {
    let is_read = |decimal: Decimal| number(text, Some(decimal)).is_some();
    plain(text).is_some()
        || (!is_missing(text) && (is_read(Decimal::Point) || is_read(Decimal::Comma)))
}

/// The decimal mark, if the text is a number under that one alone.
pub(crate) fn decimal_mark(text: &[u8]) -> Option<Decimal> {
    if let Some((whole, fraction)) = plain(text) {
        let may_be_thousands = fraction?.len() == 3 && whole.len() <= 3 && whole[0] != b'0';
        return (!may_be_thousands).then_some(Decimal::Point);
    }
    match [Decimal::Point, Decimal::Comma].map(|decimal| spelled(text, decimal).is_some()) {
        [true, false] => Some(Decimal::Point),
        [false, true] => Some(Decimal::Comma),
        _ => None,
    }
}

/// The mark that most of these texts show.
pub(crate) fn usual_mark<'a>(texts: impl Iterator<Item = &'a [u8]>) -> Option<Decimal> {
    let votes = texts
        .filter_map(decimal_mark)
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
    // A whole line, cut at the wrong delimiter, has its mark many times.
    if memchr::memchr_iter(mark as u8, text).nth(1).is_some() {
        return None;
    }
    let text = self::text(text);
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
