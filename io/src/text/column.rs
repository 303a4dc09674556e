//! One column of a table: its name, what its first lines hold, and where its cells come from.

use std::sync::Arc;

use super::calendar::Calendar;
use super::lines::Cells;
use super::missing::Missing;
use super::{DateOrder, Decimal, TimeUnit, cell};

/// One column of a [`Table`](crate::Table).
#[derive(Clone, Debug)]
pub struct Column {
    name: String,
    unit: String,
    pub(crate) content: Content,
    pub(crate) origin: Origin,
    pub(crate) role: Role,
    /// Its decimal mark, if anything shows it.
    pub(crate) decimal: Option<Decimal>,
    pub(crate) dates: Option<DateOrder>,
    /// The unit of its stamps, if the user or the header gives it.
    pub(crate) time_unit: Option<TimeUnit>,
    pub(crate) missing: Arc<Missing>,
    /// Its cells in the first rows, with the number of each line. All columns have the same rows.
    pub(crate) head: Vec<(u64, Vec<u8>)>,
}

/// What most cells of a column hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Content {
    Numbers,
    Dates,
    Text,
    /// No data, such as an instrument's settings beside its samples.
    Other,
}

/// Where the text of a column comes from.
#[derive(Clone, Debug)]
pub(crate) enum Origin {
    Cell(usize),
    /// What stands before each line: a terminal's stamp, or the topic of a message.
    Margin,
    Joined(Calendar),
    /// It has no text, but the number of each row's series.
    Series,
    /// The start and the step that a header states on this line.
    Counted {
        start: f64,
        step: f64,
        line: u64,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Data,
    Time,
    /// It is a part of a time in several columns.
    TimePart,
    /// It is named like a time, but is in no order.
    Unordered,
}

impl Column {
    pub(crate) fn new(
        index: usize,
        name: Option<String>,
        unit: Option<String>,
        head: Vec<(u64, Vec<u8>)>,
        missing: &Arc<Missing>,
    ) -> Self {
        let count =
            |test: &dyn Fn(&[u8]) -> bool| head.iter().filter(|(_, text)| test(text)).count();
        let present =
            head.len() - count(&|text| missing.has_word(text) || cell::switch(text).is_some());
        let content = match (count(&cell::looks_numeric), count(&cell::looks_like_a_date)) {
            (numbers @ 1.., _) if 2 * numbers >= present => Content::Numbers,
            (_, dates) if 2 * dates > present => Content::Dates,
            _ => Content::Text,
        };
        let name = name.filter(|name| !name.is_empty());
        Self {
            name: name.map_or_else(
                || format!("column{}", index + 1),
                |name| cell::printable(&name),
            ),
            unit: cell::printable(&unit.unwrap_or_default()),
            content,
            origin: Origin::Cell(index),
            role: Role::Data,
            decimal: None,
            dates: None,
            time_unit: None,
            missing: missing.clone(),
            head,
        }
    }

    /// A column that is no cell of the lines.
    pub(crate) fn derived(name: &str, origin: Origin, head: Vec<(u64, Vec<u8>)>) -> Self {
        Self {
            origin,
            ..Self::new(0, Some(name.into()), None, head, &Arc::default())
        }
    }

    pub(crate) fn of_raw(is_complex: bool, width: usize) -> Vec<Self> {
        let missing = Arc::default();
        let column = |index: usize| {
            let (part, channel) = (["i", "q"][index % 2], index / 2 + 1);
            let name = is_complex.then(|| {
                if width == 2 {
                    part.into()
                } else {
                    format!("{part}_{channel}")
                }
            });
            Self {
                content: Content::Numbers,
                ..Self::new(index, name, None, Vec::new(), &missing)
            }
        };
        (0..width).map(column).collect()
    }

    /// Its name in the header, or else `column1`, `column2`, and so on. It has no control characters.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its cell in a row of units, which may be empty.
    pub fn unit(&self) -> &str {
        &self.unit
    }

    /// Its decimal mark, if anything shows it.
    pub fn decimal(&self) -> Option<Decimal> {
        self.decimal
    }

    /// Whether its first lines hold numbers, which are no part of a time in several columns.
    pub fn is_numeric(&self) -> bool {
        self.content == Content::Numbers && self.role != Role::TimePart
    }

    /// Whether its first lines only count the rows, from 0 or from 1.
    pub fn is_counter(&self) -> bool {
        let counts_from = |first: u32| {
            (first..)
                .zip(self.numbers())
                .all(|(row, value)| value == Some(row.into()))
        };
        self.head.len() >= 2 && (counts_from(0) || counts_from(1))
    }

    /// Whether it holds dates, or numbers that its name, its unit or the header show to be times.
    pub fn is_time(&self) -> bool {
        self.role == Role::Time
    }

    /// Whether it is one of several columns that make a time together.
    pub fn is_part_of_time(&self) -> bool {
        self.role == Role::TimePart
    }

    /// Whether it would be a time if its numbers were in order.
    pub fn runs_backwards(&self) -> bool {
        self.role == Role::Unordered
    }

    /// Whether its first lines hold nothing but missing values.
    pub fn is_blank(&self) -> bool {
        self.content == Content::Text && self.texts().all(|text| self.missing.has_word(text))
    }

    /// The columns that it is joined from, if it is a time in several.
    pub fn parts(&self) -> Vec<usize> {
        match &self.origin {
            Origin::Joined(calendar) => calendar.columns().collect(),
            _ => Vec::new(),
        }
    }

    /// The line of the header that gives its step, if it is a time that only counts the rows.
    pub fn stated_on(&self) -> Option<u64> {
        match self.origin {
            Origin::Counted { line, .. } => Some(line),
            _ => None,
        }
    }

    /// Its text in a row. That of a derived column is built in `scratch`.
    #[inline]
    pub(crate) fn text<'a>(&self, cells: &'a Cells, scratch: &'a mut Vec<u8>) -> &'a [u8] {
        match &self.origin {
            Origin::Cell(index) => return cells.get(*index),
            Origin::Margin => return &cells.margin,
            Origin::Series => return &[],
            Origin::Joined(calendar) => *scratch = calendar.text(|index| cells.get(index)),
            Origin::Counted { start, step, .. } => *scratch = counted(*start, *step, cells.row),
        }
        scratch
    }

    /// The number in its cell of a row, if that is spelt in the plainest way.
    #[inline]
    pub(crate) fn plain_value(&self, cells: &Cells) -> Option<f64> {
        let Origin::Cell(index) = self.origin else {
            return None;
        };
        let number = (self.decimal != Some(Decimal::Comma))
            .then(|| fast_float2::parse(cells.get(index)).ok())??;
        Some(self.missing.filter(number))
    }

    /// The number in one of its cells, which is NaN if that is missing.
    pub(crate) fn value(&self, text: &[u8]) -> Option<f64> {
        match cell::number(text, self.decimal) {
            Some(number) => Some(self.missing.filter(number)),
            None => self
                .missing
                .has_word(text)
                .then_some(f64::NAN)
                .or_else(|| cell::switch(text)),
        }
    }

    /// The words of its name and its unit, in lower case.
    pub(crate) fn words(&self) -> Vec<String> {
        [words(&self.name), words(&self.unit)].concat()
    }

    /// On how many of its first lines it repeats the cell above.
    pub(crate) fn repeats(&self) -> usize {
        self.head
            .windows(2)
            .filter(|pair| pair[0].1 == pair[1].1)
            .count()
    }

    pub(crate) fn texts(&self) -> impl Iterator<Item = &[u8]> + Clone {
        self.head.iter().map(|(_, text)| &text[..])
    }

    pub(crate) fn numbers(&self) -> impl Iterator<Item = Option<f64>> {
        self.texts().map(|text| cell::number(text, self.decimal))
    }
}

/// The time of a row, rounded to a billionth of a step.
pub(crate) fn counted(start: f64, step: f64, row: u64) -> Vec<u8> {
    let (time, scale) = (
        start + row as f64 * step,
        10_f64.powi(9 - step.log10().floor() as i32),
    );
    let rounded = if (time * scale).abs() < 1e15 {
        (time * scale).round() / scale
    } else {
        time
    };
    zmij::Buffer::new().format(rounded + 0.0).into()
}

/// In lower case. `TimeUS` is two.
pub(crate) fn words(text: &str) -> Vec<String> {
    let text = text.to_lowercase();
    let words = text.split(|c: char| !c.is_alphanumeric());
    let parts = words.flat_map(|word| match word.strip_prefix("time") {
        Some(unit @ ("ms" | "us" | "ns")) => ["time", unit],
        _ => [word, ""],
    });
    parts
        .filter(|word| !word.is_empty())
        .map(String::from)
        .collect()
}

/// The index of the column with this name or number, or why there is none.
pub(crate) fn find(columns: &[Column], wanted: &str) -> Result<usize, String> {
    let wanted = &*cell::printable(wanted.trim());
    let matching = |test: &dyn Fn(&str) -> bool| -> Vec<usize> {
        (0..columns.len())
            .filter(|&index| test(&columns[index].name))
            .collect()
    };
    let mut found = matching(&|name| name == wanted);
    if found.is_empty() {
        found = matching(&|name| name.to_lowercase() == wanted.to_lowercase());
    }
    let number = wanted.strip_prefix("column").unwrap_or(wanted);
    match (&found[..], number.parse::<usize>()) {
        ([only], _) => Ok(*only),
        ([first, second, ..], _) => Err(format!(
            "columns {} and {} are both named `{wanted}`; give the number of one",
            first + 1,
            second + 1
        )),
        ([], Ok(number)) if (1..=columns.len()).contains(&number) => Ok(number - 1),
        ([], Ok(number)) => Err(format!(
            "there is no column {number}; they are numbered 1 to {}",
            columns.len()
        )),
        ([], Err(_)) => {
            let names = || columns.iter().map(Column::name);
            let near = names().find(|name| strsim::osa_distance(name, wanted) <= wanted.len() / 4);
            let advice = match near {
                Some(name) => format!("did you mean `{name}`?"),
                None => format!(
                    "the columns are {}",
                    names().take(40).collect::<Vec<_>>().join(", ")
                ),
            };
            Err(format!("there is no column `{wanted}`; {advice}"))
        }
    }
}
