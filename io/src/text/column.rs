//! What the first lines of a table tell about each column.

use super::date::Moment;
use super::{DateOrder, Decimal, Dialect, cell};

/// The first word of the name of a time.
const TIMES: [&str; 13] = [
    "t",
    "ts",
    "seconds",
    "time",
    "timestamp",
    "date",
    "datetime",
    "year",
    "millis",
    "micros",
    "unix",
    "unixtime",
    "elapsed",
];

/// One column of a [`Table`](crate::Table).
#[derive(Clone, Debug)]
pub struct Column {
    name: String,
    unit: String,
    kind: Kind,
    /// Its decimal mark, if anything shows it.
    pub(crate) decimal: Option<Decimal>,
    pub(crate) dates: Option<DateOrder>,
    /// Whether it holds times of day, whose dates are in the column before it.
    pub(crate) has_date: bool,
    /// Its cells in the first lines, with the number of each line.
    pub(crate) head: Vec<(u64, Vec<u8>)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Kind {
    Numbers,
    Dates,
    Other,
}

impl Column {
    pub(crate) fn new(
        index: usize,
        name: Option<String>,
        unit: Option<String>,
        head: Vec<(u64, Vec<u8>)>,
    ) -> Self {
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
            unit: unit.unwrap_or_default(),
            kind,
            decimal: None,
            dates: None,
            has_date: false,
            head,
        }
    }

    pub(crate) fn of_raw(is_complex: bool, width: usize) -> Vec<Self> {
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
                kind: Kind::Numbers,
                ..Self::new(index, name, None, Vec::new())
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

    /// Whether it holds dates, or is named like a time and never decreases.
    pub fn is_time(&self) -> bool {
        // A temperature rarely rises on every row.
        let in_order = || match self.may_be_a_temperature() {
            true => self.numbers().is_sorted_by(|a, b| a < b),
            false => self.numbers().flatten().filter(|x| !x.is_nan()).is_sorted(),
        };
        self.kind == Kind::Dates || (self.is_named_like_a_time() && in_order())
    }

    /// Whether it would be a time if its numbers were in order.
    pub fn runs_backwards(&self) -> bool {
        self.is_named_like_a_time() && !self.is_time() && !self.may_be_a_temperature()
    }

    fn may_be_a_temperature(&self) -> bool {
        matches!(
            self.name.split(|c: char| !c.is_alphanumeric()).next(),
            Some("T" | "Ts" | "TS")
        )
    }

    /// Whether it holds numbers under a name such as `t` or `time (s)`.
    fn is_named_like_a_time(&self) -> bool {
        matches!(&words(&self.name)[..], [first] | [first, _] if self.is_numeric() && TIMES.contains(&first.as_str()))
    }

    /// Whether its first lines hold nothing but missing values.
    pub fn is_blank(&self) -> bool {
        self.kind == Kind::Other && self.texts().all(cell::is_missing)
    }

    /// Whether it has points, and every one could also be read as in `1.120` for 1120.
    pub(crate) fn may_group_thousands(&self) -> bool {
        let point =
            |(_, text): &(u64, Vec<u8>)| Some((memchr::memchr(b'.', text)?, text.len(), text[0]));
        let mut points = self.head.iter().filter_map(point).peekable();
        let groups =
            |(at, length, first)| (1..=4).contains(&at) && length == at + 4 && first != b'0';
        self.is_numeric() && self.decimal.is_none() && points.peek().is_some() && points.all(groups)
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

    fn texts(&self) -> impl Iterator<Item = &[u8]> {
        self.head.iter().map(|(_, text)| &text[..])
    }

    fn numbers(&self) -> impl Iterator<Item = Option<f64>> {
        self.texts().map(|text| cell::number(text, self.decimal))
    }
}

/// In lower case. `TimeUS` is two.
fn words(text: &str) -> Vec<String> {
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

/// Works out what the columns show only together: the decimal mark of one that does not show its
/// own, and a time of day that goes with the date beside it.
pub(crate) fn settle(columns: &mut [Column], dialect: Dialect) {
    let common = cell::usual_mark(
        columns
            .iter()
            .filter(|column| column.is_numeric())
            .flat_map(Column::texts),
    );
    for column in columns.iter_mut() {
        column.decimal = dialect
            .decimal
            .or_else(|| cell::usual_mark(column.texts()))
            .or(common);
        column.dates = dialect.dates;
    }
    for index in 1..columns.len() {
        let [.., date, time] = &mut columns[..=index] else {
            continue;
        };
        let first = |column: &Column| column.texts().next().and_then(Moment::parse);
        let is_date = first(date).is_some_and(|moment| moment.seconds.is_none());
        if is_date && first(time).is_some_and(|moment| moment.days.is_none()) {
            for ((_, time), date) in time.head.iter_mut().zip(date.texts()) {
                *time = [date, time].join(&b' ');
            }
            (time.has_date, date.kind) = (true, Kind::Other);
        }
    }
}

/// The index of the column with this name or number, or why there is none.
pub(crate) fn find(columns: &[Column], wanted: &str) -> Result<usize, String> {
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
