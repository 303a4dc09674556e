//! Which rows of a delimited table are its data, its names and its units.
//!
//! The rows of data are those of the commonest shape. The names stand right above the first of
//! them, or above the rows that describe the columns. Whatever stands above the names is passed over.

use super::header::{is_ruler, is_units, pass_descriptions};
use super::missing::Missing;
use super::split::{Row, Split};
use super::{Decimal, Dialect, cell};

/// So many rows of numbers above the data are no instrument's header.
const SHORTEST_TABLE: usize = 5;

/// Which rows play which part.
pub(crate) struct Parts<'a> {
    pub split: &'a Split,
    /// For each cell of a row: whether it is mostly a number.
    pub numeric: Vec<bool>,
    pub names: Option<&'a Row>,
    pub units: Option<&'a Row>,
    pub body: &'a [Row],
}

impl<'a> Parts<'a> {
    pub fn of(split: &'a Split, missing: &Missing) -> Option<Self> {
        let (rows, (width, starts_with_value)) = (&split.rows, split.shape);
        let shaped: Vec<&Row> = rows
            .iter()
            .filter(|row| row.shape() == split.shape && row.has_number())
            .collect();
        let is_numeric = |column: usize| {
            let present = shaped
                .iter()
                .map(|row| &row.cells[column])
                .filter(|text| !missing.has_word(text) && cell::switch(text).is_none());
            let numbers = present
                .clone()
                .filter(|text| cell::looks_numeric(text))
                .count();
            numbers > 0 && 2 * numbers >= present.count()
        };
        let numeric: Vec<bool> = (0..width).map(is_numeric).collect();
        let is_clean = |row: &Row| {
            let fits = |(text, &is_numeric): (&Vec<u8>, &bool)| {
                !is_numeric || cell::looks_numeric(text) || missing.has_word(text)
            };
            row.cells.iter().zip(&numeric).all(fits)
        };
        let first = rows
            .iter()
            .position(|row| row.shape() == split.shape && row.has_number() && is_clean(row))?;

        let is_date = |text: &Vec<u8>| cell::looks_like_a_date(text);
        let dated = rows[first].cells.iter().position(is_date);
        let has_date = |row: &Row| {
            row.cells.len() == width && width > 2 && dated.is_some_and(|at| is_date(&row.cells[at]))
        };

        // Faulty rows of data must be reported, and not taken for a header.
        let is_data = |row: &&Row| {
            let is_empty = row.cells.iter().all(|text| cell::is_null(text));
            // Other words for a missing value could also be names or units.
            let is_described = row.line == rows[0].line || is_ruler(row) || is_units(row);
            let has_words = row.cells.len() == width
                && is_clean(row)
                && missing.has_word(&row.cells[0])
                && (row.has_number() || !is_described);
            let opens_with_value = row.shape().1 && !row.cells[0].is_empty();
            is_empty
                || has_date(row)
                || (has_words && !row.cells[0].is_empty())
                || opens_with_value
                || (!starts_with_value
                    && row.shape() == split.shape
                    && row.has_number()
                    && is_clean(row))
        };
        let mut start = first - rows[..first].iter().rev().take_while(is_data).count();
        let needed = needed(&numeric);
        let is_names = |row: &&Row| row.used() + usize::from(width > 2) >= needed;
        let mut above: Vec<&Row> = rows[..start].iter().filter(|row| row.used() > 0).collect();
        let units = pass_descriptions(&mut above, |row| is_names(&row));
        let is_faulty = |row: &Row| {
            let numbers = row.cells.iter().filter(|text| cell::looks_numeric(text));
            row.cells.len() == width && 2 * numbers.count() >= needed
        };
        if let [.., names, last] = above[..]
            && units.is_none()
            && is_faulty(last)
            && is_names(&names)
            && !names.has_number()
        {
            above.pop();
            start = rows.partition_point(|row| row.line < last.line);
        }
        let mut names = above.pop().filter(is_names);
        if names.is_none() && !has_date(&rows[start]) {
            start += rows[start..first]
                .iter()
                .take_while(|row| row.cells.len() != width)
                .count();
            // A name may look like a number, but then another stands above numbers and does not.
            if (start < first && !is_clean(&rows[start]))
                || has_numbered_names(&rows[start..])
                || has_years_as_names(&rows[start..])
            {
                (names, start) = (Some(&rows[start]), start + 1);
            }
        }
        Some(Self {
            split,
            numeric,
            names,
            units,
            body: &rows[start..],
        })
    }

    /// Whether two columns of digits are really the halves of one number.
    pub fn is_one_column_with_commas(&self, dialect: Dialect) -> bool {
        let is_one =
            |row: &Row| cell::number(&row.cells.join(&b','), Some(Decimal::Comma)).is_some();
        let above = self.above().last();
        let has_whole_numbers = self
            .body
            .iter()
            .rev()
            .skip(1)
            .any(|row| row.cells.len() == 1);
        let is_suggested = above.is_some_and(|row| row.cells.len() == 1) || has_whole_numbers;
        self.split.delimiter == b','
            && self.names.is_none_or(|names| names.cells.len() == 1)
            && self.body.iter().all(is_one)
            && dialect
                .decimal
                .map_or(is_suggested, |decimal| decimal == Decimal::Comma)
    }

    /// Whether the column with no name is the first, which then holds words, dates or R's row numbers.
    pub fn has_row_names(&self, used: usize) -> bool {
        let counts = (1..)
            .zip(self.body)
            .all(|(number, row)| row.cells[0] == number.to_string().as_bytes());
        self.numeric[used - 1] && (!self.numeric[0] || (counts && self.split.delimiter == b' '))
    }

    /// The last line of an earlier table of another shape, which must not pass for a header.
    pub fn end_of_earlier_table(&self) -> Option<u64> {
        let above = self.above();
        let is_data = |row: &Row| row.shape().1 && row.has_number();
        let runs = above.chunk_by(|a, b| a.shape() == b.shape() && is_data(a) && is_data(b));
        runs.filter(|run| run.len() >= SHORTEST_TABLE)
            .find_map(|run| Some(run.last()?.line))
    }

    /// The rows of data, without messages between them and without totals or a footer after them.
    pub fn samples(&self, missing: &Missing) -> Vec<&'a Row> {
        let is_sample = |row: &&Row| {
            let mut cells = row
                .cells
                .iter()
                .zip(&self.numeric)
                .filter(|(_, is_numeric)| **is_numeric);
            let has_value = cells.any(|(text, _)| {
                cell::looks_numeric(text) || missing.has_word(text) || cell::switch(text).is_some()
            });
            row.used() > 0 && row.cells.len() >= self.needed() && has_value
        };
        let is_footer = |row: &mut &Row| {
            cell::is_total(&row.cells[0])
                || (self.split.shape.1 && !row.shape().1 && !missing.has_word(&row.cells[0]))
        };
        let mut rows = Vec::from_iter(self.body.iter().filter(is_sample));
        while rows.len() > 1 && rows.pop_if(is_footer).is_some() {}
        rows
    }

    /// The rows above the data.
    pub fn above(&self) -> &'a [Row] {
        &self.split.rows[..self.split.rows.len() - self.body.len()]
    }

    fn needed(&self) -> usize {
        needed(&self.numeric)
    }
}

/// The cells up to the last number.
fn needed(numeric: &[bool]) -> usize {
    numeric
        .iter()
        .rposition(|&is_numeric| is_numeric)
        .map_or(1, |last| last + 1)
}

/// Whether the rows start as pandas writes an array: `,0,1` above a row that is numbered 0.
fn has_numbered_names(rows: &[Row]) -> bool {
    let counts = |names: &[Vec<u8>]| {
        (0..)
            .zip(names)
            .all(|(number, name): (u32, _)| *name == number.to_string().as_bytes())
    };
    matches!(rows, [names, next, ..] if names.cells.len() > 1 && names.cells[0].is_empty() && counts(&names.cells[1..]) && next.cells[0] == b"0")
}

/// Whether the numbers of the first row are three or more years in a row, and those of the next are not.
fn has_years_as_names(rows: &[Row]) -> bool {
    let is_years = |row: &Row| {
        let numbers = Vec::from_iter(
            row.cells
                .iter()
                .filter_map(|text| cell::number(text, None))
                .filter(|x| !x.is_nan()),
        );
        numbers.len() >= 3
            && (1800.0..2100.0).contains(&numbers[0])
            && numbers.is_sorted_by(|year, next| *next == year.trunc() + 1.0)
    };
    matches!(rows, [names, next, ..] if is_years(names) && !is_years(next) && !cell::looks_numeric(&names.cells[0]))
}
