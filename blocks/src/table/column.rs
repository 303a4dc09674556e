//! What the first lines of a table tell about each column.

use super::{Format, cell};

/// One column of a [`Table`](crate::Table).
#[derive(Clone, Debug)]
pub struct Column {
    name: String,
    kind: Kind,
    /// Its cells in the first lines, with the number of each line.
    pub(super) head: Vec<(u64, Vec<u8>)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Kind {
    Numbers,
    Dates,
    Other,
}

impl Column {
    pub(super) fn new(index: usize, name: Option<String>, head: Vec<(u64, Vec<u8>)>) -> Self {
        let count = |test: fn(&[u8]) -> bool| head.iter().filter(|(_, text)| test(text)).count();
        let present = head.len() - count(cell::is_missing);
        let kind = match (count(cell::looks_numeric), count(cell::looks_like_a_date)) {
            (numbers @ 1.., _) if 2 * numbers >= present => Kind::Numbers,
            (_, dates) if 2 * dates > present => Kind::Dates,
            _ => Kind::Other,
        };
        let name = name.filter(|name| !name.is_empty());
        Self {
            name: name.unwrap_or_else(|| format!("column{}", index + 1)),
            kind,
            head,
        }
    }

    pub(super) fn of_raw(format: Format, width: usize) -> Vec<Self> {
        let column = |index: usize| {
            let name = (format.is_complex() && width == 2).then(|| ["i", "q"][index].into());
            Self {
                kind: Kind::Numbers,
                ..Self::new(index, name, Vec::new())
            }
        };
        (0..width).map(column).collect()
    }

    /// Its name in the header, or else `column1`, `column2`, and so on.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// Whether its first lines hold numbers.
    pub fn is_numeric(&self) -> bool {
        self.kind == Kind::Numbers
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

    pub(super) fn is_time(&self) -> bool {
        let is_named_so = matches!(
            self.words().first().map(String::as_str),
            Some("t" | "time" | "timestamp" | "date" | "datetime" | "year")
        );
        // `T` alone is as likely a temperature, which rarely rises on every row.
        let in_order = || match self.name.split(|c: char| !c.is_alphanumeric()).next() {
            Some("T") => self.numbers().is_sorted_by(|a, b| a < b),
            _ => self.numbers().flatten().filter(|x| !x.is_nan()).is_sorted(),
        };
        self.kind == Kind::Dates
            || (self.is_numeric() && is_named_so && self.words().len() <= 2 && in_order())
    }

    /// Whether it has points, and every one could also be read as in `1.120` for 1120.
    pub(super) fn may_group_thousands(&self) -> bool {
        let point =
            |(_, text): &(u64, Vec<u8>)| Some((memchr::memchr(b'.', text)?, text.len(), text[0]));
        let mut points = self.head.iter().filter_map(point).peekable();
        let groups =
            |(at, length, first)| (1..=4).contains(&at) && length == at + 4 && first != b'0';
        self.is_numeric() && points.peek().is_some() && points.all(groups)
    }

    /// The words of its name, in lower case.
    pub(super) fn words(&self) -> Vec<String> {
        let words = self.name.split(|c: char| !c.is_alphanumeric());
        words
            .filter(|word| !word.is_empty())
            .map(str::to_lowercase)
            .collect()
    }

    fn numbers(&self) -> impl Iterator<Item = Option<f64>> {
        self.head.iter().map(|(_, text)| cell::number(text))
    }
}

/// The index of the column with this name or number, or why there is none.
pub(super) fn find(columns: &[Column], wanted: &str) -> Result<usize, String> {
    let wanted = wanted.trim();
    let matching = |test: &dyn Fn(&str) -> bool| -> Vec<usize> {
        (0..columns.len())
            .filter(|&index| test(&columns[index].name))
            .collect()
    };
    let mut found = matching(&|name| name == wanted);
    if found.is_empty() {
        found = matching(&|name| name.to_lowercase() == wanted.to_lowercase());
    }
    match (&found[..], wanted.parse::<usize>()) {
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
