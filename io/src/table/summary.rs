//! What all the cells of a column hold.

use crate::text::{Column, cell};

/// The cells of one column so far. [`Reader::summarize`](crate::Reader::summarize) asks for it.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Summary {
    /// How many are numbers.
    pub numbers: u64,
    /// How many are missing.
    pub missing: u64,
    /// How many are anything else, such as dates or words.
    pub others: u64,
    /// The least and the greatest number.
    pub range: Option<(f64, f64)>,
    /// The first and the last of the others, with no control characters.
    pub ends: Option<(String, String)>,
}

impl Summary {
    pub(crate) fn add_number(&mut self, number: f64) {
        if number.is_finite() {
            self.numbers += 1;
            self.range = Some(self.range.map_or((number, number), |(low, high)| {
                (low.min(number), high.max(number))
            }));
        } else {
            self.missing += 1;
        }
    }

    pub(crate) fn add(&mut self, column: &Column, text: &[u8]) {
        if let Some(number) = column.value(text) {
            return self.add_number(number);
        }
        let text = cell::printable(&cell::text(text));
        self.others += 1;
        self.ends = Some((
            self.ends
                .take()
                .map_or_else(|| text.clone(), |(first, _)| first),
            text,
        ));
    }
}
