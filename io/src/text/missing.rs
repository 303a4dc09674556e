//! The words and numbers that a user names as standing for a missing value.

use super::cell;

/// What a user has named.
#[derive(Debug, Default)]
pub(crate) struct Missing {
    words: Vec<String>,
    numbers: Vec<f64>,
}

impl Missing {
    pub fn new(named: &[String]) -> Self {
        let mut missing = Self::default();
        for word in named.iter().map(|word| word.trim()) {
            missing.numbers.extend(word.parse::<f64>().ok());
            missing.words.push(word.into());
        }
        missing
    }

    /// Whether a cell that is no number is one of those words, or a common one.
    pub fn has_word(&self, text: &[u8]) -> bool {
        let is_named = |word: &String| cell::text(text).eq_ignore_ascii_case(word);
        cell::is_missing(text) || (self.words.iter().any(is_named) && !cell::is_number(text))
    }

    pub fn has_no_numbers(&self) -> bool {
        self.numbers.is_empty()
    }

    /// The number, or NaN if it is one of those.
    #[inline]
    pub fn filter(&self, number: f64) -> f64 {
        if self.numbers.contains(&number) {
            f64::NAN
        } else {
            number
        }
    }
}
