//! JSON as sensors and Python write it, with numbers that the standard has no spelling for.

use serde::de::DeserializeOwned;

/// Parses JSON, in which `NaN`, an infinity or a number out of range stands for `null`.
pub(crate) fn parse<T: DeserializeOwned>(text: &[u8]) -> serde_json::Result<T> {
    serde_json::from_slice(text).or_else(|error| match with_nulls(text) {
        mended if mended == text => Err(error),
        mended => serde_json::from_slice(&mended),
    })
}

fn with_nulls(mut text: &[u8]) -> Vec<u8> {
    let mut mended = Vec::with_capacity(text.len());
    while let Some(&first) = text.first() {
        let is_word = |byte: &u8| byte.is_ascii_alphanumeric() || b"+-.".contains(byte);
        let length = match first {
            b'"' => string_length(text),
            _ => text.iter().take_while(|byte| is_word(byte)).count().max(1),
        };
        let (token, rest) = text.split_at(length);
        // An Arduino prints `ovf` for a number that is too large.
        let is_missing = token == b"ovf"
            || fast_float2::parse::<f64, _>(token).is_ok_and(|number| !number.is_finite());
        mended.extend_from_slice(if is_missing { b"null" } else { token });
        text = rest;
    }
    mended
}

/// The bytes of the string that a text starts with, and of its quotes.
fn string_length(text: &[u8]) -> usize {
    let mut at = 1;
    while let Some(&byte) = text.get(at) {
        at += if byte == b'\\' { 2 } else { 1 };
        if byte == b'"' {
            break;
        }
    }
    at.min(text.len())
}
