//! A table that is in memory, column by column, as the Python package has it. It is no part of the interface.

use std::collections::BTreeMap;
use std::io::Write;
use std::sync::Arc;

use jiff::Timestamp;
use jiff::tz::Offset;

/// Columns of one length.
#[derive(Default)]
pub struct Frame {
    pub columns: Vec<FrameColumn>,
    /// Whether its columns have names of their own, which a model may ask for.
    pub has_names: bool,
    /// If it is a part of a longer table: the first rows of that one's stamps and keys, by their columns' places. They settle
    /// the rounding, the unit, the order of a date and the step, which are then the same for all parts.
    pub head: Option<BTreeMap<usize, Values>>,
}

pub struct FrameColumn {
    pub name: String,
    pub values: Values,
    /// Whether its numbers are known to be samples, so that nothing need be guessed of them.
    pub is_plain: bool,
}

pub enum Values {
    /// A missing one is NaN.
    Numbers(Arc<Vec<f64>>),
    /// These may be stamps in nanoseconds, which outgrow a double.
    Integers(Vec<i64>),
    /// Ticks since 1970, of which a second has ten to the power `decimals`.
    Dates {
        ticks: Vec<i64>,
        decimals: u32,
        is_utc: bool,
    },
    /// The number of each row's word.
    Words {
        numbers: Vec<usize>,
        words: Vec<String>,
    },
}

impl Frame {
    pub fn rows(&self) -> usize {
        self.columns
            .first()
            .map_or(0, |column| column.values.rows())
    }

    /// The values whose first rows show what a column holds, unless nothing need be guessed of it.
    pub(crate) fn head_of(&self, column: usize) -> Option<&Values> {
        match (&self.head, &self.columns[column]) {
            (_, own) if own.is_plain => None,
            (Some(head), _) => head.get(&column),
            (None, own) => Some(&own.values),
        }
    }
}

impl Values {
    /// The ticks of a date that is missing.
    pub const NO_DATE: i64 = i64::MIN;

    pub fn rows(&self) -> usize {
        match self {
            Self::Numbers(numbers) => numbers.len(),
            Self::Integers(ticks) | Self::Dates { ticks, .. } => ticks.len(),
            Self::Words { numbers, .. } => numbers.len(),
        }
    }

    /// The decimals that its first `rows` need. They stand for those that a file printed, which show how stamps were rounded.
    pub(crate) fn decimals(&self, rows: usize) -> usize {
        match self {
            Self::Numbers(numbers) => {
                let of = |&number: &f64| decimals_of(zmij::Buffer::new().format(number));
                numbers.iter().take(rows).filter_map(of).max().unwrap_or(0)
            }
            &Self::Dates {
                ref ticks,
                decimals,
                ..
            } => {
                let is_enough = |count: &u32| {
                    ticks
                        .iter()
                        .take(rows)
                        .all(|tick| tick % 10_i64.pow(decimals - count) == 0)
                };
                (0..decimals).find(is_enough).unwrap_or(decimals) as usize
            }
            _ => 0,
        }
    }

    /// Appends the text of a row, with at least so many `decimals`. That of a missing value is empty.
    pub(crate) fn spell(&self, row: usize, decimals: usize, text: &mut Vec<u8>) {
        match self {
            Self::Numbers(numbers) if numbers[row].is_finite() => {
                let mut buffer = zmij::Buffer::new();
                let number = buffer.format(numbers[row]);
                let zeros = decimals_of(number).map_or(0, |own| decimals.saturating_sub(own));
                text.extend(number.bytes().chain(std::iter::repeat_n(b'0', zeros)));
            }
            Self::Numbers(_) => {}
            Self::Integers(integers) => drop(write!(text, "{}", integers[row])),
            Self::Dates { ticks, .. } if ticks[row] == Self::NO_DATE => {}
            Self::Dates {
                ticks,
                decimals: own,
                is_utc,
            } => {
                spell_date(ticks[row], *own, decimals, text);
                text.extend(is_utc.then_some(b'Z'));
            }
            Self::Words { numbers, words } => text.extend(
                words
                    .get(numbers[row])
                    .map_or("", |word| word.trim())
                    .bytes(),
            ),
        }
    }
}

/// `None` for a number with an exponent.
fn decimals_of(number: &str) -> Option<usize> {
    number
        .rsplit_once('.')
        .filter(|(_, fraction)| !fraction.contains('e'))
        .map(|(_, fraction)| fraction.len())
}

/// As ISO 8601, with the `fewest` decimals or as many more as it needs.
fn spell_date(ticks: i64, decimals: u32, fewest: usize, text: &mut Vec<u8>) {
    let (second, fraction) = (
        ticks.div_euclid(10_i64.pow(decimals)),
        ticks.rem_euclid(10_i64.pow(decimals)),
    );
    let Some(date) = Timestamp::from_second(second)
        .ok()
        .map(|moment| Offset::UTC.to_datetime(moment))
        .filter(|date| date.year() >= 0)
    else {
        return text.extend(b"beyond the years 0 to 9999");
    };
    let mut put = |number: i64, digits: u32, mark: &[u8]| {
        text.extend(
            (0..digits)
                .rev()
                .map(|place| b'0' + (number / 10_i64.pow(place) % 10) as u8),
        );
        text.extend(mark);
    };
    put(date.year().into(), 4, b"-");
    for (number, mark) in [
        (date.month(), b"-"),
        (date.day(), b"T"),
        (date.hour(), b":"),
        (date.minute(), b":"),
        (date.second(), b"."),
    ] {
        put(number.into(), 2, mark);
    }
    put(fraction, decimals, b"");
    let point = text.len() - decimals as usize - 1;
    while text.len() > point + 1 + fewest && text.ends_with(b"0") {
        text.pop();
    }
    text.pop_if(|last| *last == b'.');
}

#[cfg(test)]
mod tests {
    use super::Values;

    fn texts(values: &Values, head: usize) -> Vec<String> {
        let spelled = |row: usize| {
            let mut text = Vec::new();
            values.spell(row, values.decimals(head), &mut text);
            String::from_utf8(text).unwrap()
        };
        (0..values.rows()).map(spelled).collect()
    }

    #[test]
    fn stamps_have_the_decimals_of_the_finest_of_the_first() {
        let numbers = Values::Numbers(vec![0.1, 0.125, f64::NAN, 0.0625].into());
        assert_eq!(texts(&numbers, 2), ["0.100", "0.125", "", "0.0625"]);
        let dates = Values::Dates {
            ticks: vec![-1000, 951_782_400_250, Values::NO_DATE],
            decimals: 3,
            is_utc: true,
        };
        assert_eq!(
            texts(&dates, 1),
            ["1969-12-31T23:59:59Z", "2000-02-29T00:00:00.25Z", ""]
        );
        assert_eq!(texts(&dates, 2)[0], "1969-12-31T23:59:59.00Z");
    }
}
