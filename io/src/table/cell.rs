//! What one cell of text holds.

use std::borrow::Cow;

use super::date::Moment;
use super::numeral;

pub(super) fn is_missing(cell: &[u8]) -> bool {
    ["", "nan", "na", "n/a", "#n/a", "null"]
        .iter()
        .any(|word| cell.eq_ignore_ascii_case(word.as_bytes()))
}

/// Whether it is a number, or a garbled one such as `1,2,3` or `1 00`. Such a
/// column must fail with its line, and not be passed over as text.
pub(super) fn looks_numeric(cell: &[u8]) -> bool {
    let is_sign_of_a_number = |byte: &u8| {
        matches!(
            byte,
            b'0'..=b'9' | b'+' | b'-' | b'.' | b',' | b'e' | b'E' | b'\'' | b' '
        )
    };
    numeral::is_number(cell)
        || (cell.iter().any(u8::is_ascii_digit)
            && cell.iter().all(is_sign_of_a_number)
            && !looks_like_a_date(cell))
}

/// Whether it starts like `2024-01-31`, `31.1.2024`, `1/31/24`, `2024-01` or `12:30`, or is a
/// date with the name of its month.
pub(super) fn looks_like_a_date(cell: &[u8]) -> bool {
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
    let is_spelled_out = cell.iter().any(u8::is_ascii_alphabetic) && Moment::parse(cell).is_some();
    let is_dotted = starts_with(b'.', 3) && !numeral::is_number(cell);
    starts_with(b'-', 2)
        || starts_with(b':', 2)
        || starts_with(b'/', 3)
        || is_dotted
        || is_spelled_out
}

/// The cell as text: UTF-8 if it is, and otherwise the Western Windows code page.
pub(super) fn text(cell: &[u8]) -> Cow<'_, str> {
    match std::str::from_utf8(cell) {
        Ok(text) => text.into(),
        Err(_) => encoding_rs::WINDOWS_1252.decode(cell).0,
    }
}

/// The cell for a message: short, and with no control characters.
pub(super) fn shown(cell: &[u8]) -> String {
    let text = text(cell);
    let printable = text.chars().map(|c| if c.is_control() { '?' } else { c });
    let rest = if text.chars().count() > 40 { "..." } else { "" };
    format!("`{}{rest}`", printable.take(40).collect::<String>())
}
