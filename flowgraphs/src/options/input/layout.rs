//! The options that override what is guessed of a table of text.

use recede_io::front::{delimiter, window};
use recede_io::{DateOrder, Decimal, TableOptions, TimeUnit};

/// What --by takes for a table that is one series.
pub const NO_SERIES: &str = "none";

#[derive(Clone, clap::Args)]
#[command(next_help_heading = "How a table is read")]
pub struct LayoutOptions {
    /// Each value of these columns is a series of its own, or none [default: a text column that plainly splits the table]
    #[arg(long, value_name = "A,B")]
    pub by: Vec<String>,

    /// How late a row may come, in seconds. Rows are estimated in the order of time, and written as they came
    #[arg(long, value_name = "SECONDS", value_parser = window)]
    pub reorder: Option<f64>,

    /// Numbers and words that mean a missing value, such as -9999,ERR
    #[arg(
        long,
        value_name = "A,B",
        value_delimiter = ',',
        allow_hyphen_values = true
    )]
    pub missing: Vec<String>,

    /// s, ms, us, ns, min, h or d: the unit of time stamps that are numbers. Rates are then per second
    #[arg(long, value_name = "UNIT")]
    pub time_unit: Option<TimeUnit>,

    /// The character between cells, or tab, or space for any run of blanks
    #[arg(long, value_name = "C", value_parser = delimiter)]
    pub delimiter: Option<u8>,

    /// The line of the names, counted from 1, or 0 if there is none
    #[arg(long, value_name = "N")]
    pub header_line: Option<u64>,

    /// The sheet of a workbook, by name or by number from 1 [default: the first with numbers]
    #[arg(long, value_name = "NAME")]
    pub sheet: Option<String>,

    /// Count and pass over lines that are no rows, in place of stopping at the first
    #[arg(long)]
    pub skip_bad_lines: bool,

    /// point or comma, where a number such as 1,234 leaves the decimal mark in doubt
    #[arg(long, value_name = "MARK")]
    pub decimal: Option<Decimal>,

    /// dmy, mdy or ymd, where dates such as 01/02/24 leave their order in doubt
    #[arg(long, value_name = "ORDER")]
    pub dates: Option<DateOrder>,
}

impl LayoutOptions {
    pub fn for_table(&self) -> TableOptions {
        let mut options = TableOptions::default();
        (options.dialect.decimal, options.dialect.dates) = (self.decimal, self.dates);
        (options.delimiter, options.header_line) = (self.delimiter, self.header_line);
        (options.skip_bad_lines, options.time_unit) = (self.skip_bad_lines, self.time_unit);
        (options.missing, options.sheet) = (self.missing.clone(), self.sheet.clone());
        if !self.is_one_series() {
            options.by.clone_from(&self.by);
        }
        options
    }

    pub fn is_one_series(&self) -> bool {
        self.by == [NO_SERIES]
    }

    /// Those that were given, as the words of a command.
    pub fn words(&self) -> Vec<String> {
        let given = [
            ("--reorder", self.reorder.map(|window| window.to_string())),
            ("--time-unit", self.time_unit.map(|unit| unit.to_string())),
            ("--delimiter", self.delimiter.map(spell_delimiter)),
            (
                "--header-line",
                self.header_line.map(|line| line.to_string()),
            ),
            ("--sheet", self.sheet.clone()),
            ("--decimal", self.decimal.map(|mark| mark.to_string())),
            ("--dates", self.dates.map(|order| order.to_string())),
        ];
        let by = self.by.iter().map(|list| ("--by", Some(list.clone())));
        let pairs = by
            .chain(given)
            .filter_map(|(flag, value)| Some([flag.into(), value?]));
        let missing =
            (!self.missing.is_empty()).then(|| format!("--missing={}", self.missing.join(",")));
        pairs
            .flatten()
            .chain(missing)
            .chain(self.skip_bad_lines.then(|| "--skip-bad-lines".into()))
            .collect()
    }
}

pub fn spell_delimiter(delimiter: u8) -> String {
    match delimiter {
        b'\t' => "tab".into(),
        b' ' => "space".into(),
        mark => char::from(mark).into(),
    }
}
