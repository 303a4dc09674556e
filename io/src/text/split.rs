//! The first lines of a table as one delimiter cuts them, and the shape of its rows of data.

use std::collections::BTreeMap;

use super::cell;
use super::date::Moment;
use super::lines::{Cells, MAX_QUOTED_LINES, is_comment};

/// The weights of a row that starts with a value, and of one with no garbled cell.
const VALUE: usize = 50;
const CLEAN: usize = 4;

/// A line and its number.
pub(crate) type Line = (u64, Vec<u8>);

pub(crate) struct Row {
    pub line: u64,
    /// There is at least one.
    pub cells: Vec<Vec<u8>>,
}

impl Row {
    pub fn new(line: u64, cells: &Cells) -> Self {
        let mut cells = Vec::from_iter(cells.iter().map(<[u8]>::to_vec));
        // Between blanks, a line of empty quotes has none.
        cells.resize(cells.len().max(1), Vec::new());
        Self { line, cells }
    }

    /// The number of cells up to the last that holds something.
    pub fn used(&self) -> usize {
        self.cells
            .iter()
            .rposition(|text| !text.is_empty())
            .map_or(0, |last| last + 1)
    }

    pub fn has_number(&self) -> bool {
        self.cells.iter().any(|text| cell::looks_numeric(text))
    }

    /// Its width, and whether it starts with a value, as the lines of a header seldom do.
    pub fn shape(&self) -> (usize, bool) {
        (self.cells.len(), cell::looks_like_a_value(&self.cells[0]))
    }

    /// How strongly it speaks for its `shape`.
    fn weight(&self, shape: (usize, bool)) -> usize {
        let is_garbled = |text: &Vec<u8>| {
            !cell::is_number(text)
                && (cell::looks_numeric(text) || cell::looks_like_a_date(text))
                && Moment::parse(text).is_none()
        };
        (if shape.1 { VALUE } else { 1 })
            * if self.cells.iter().any(is_garbled) {
                1
            } else {
                CLEAN
            }
    }
}

pub(crate) struct Split {
    pub delimiter: u8,
    /// The lines that are neither blank nor comments.
    pub rows: Vec<Row>,
    /// The shape of the rows of data, and how much speaks for it.
    pub shape: (usize, bool),
    support: usize,
}

impl Split {
    /// The split under the delimiter that the lines speak for.
    pub fn best(head: &[Line]) -> Self {
        // A comma can be part of a number and a space part of a date, so they come last.
        let delimiters = [b'\t', b';', b',', b' ', b'|'];
        let is_used = |&delimiter: &u8| {
            let is_in = |(_, text): &Line| memchr::memchr(delimiter, text).is_some();
            delimiter == b' ' || head.iter().any(is_in)
        };
        let (used, unused): (Vec<u8>, Vec<u8>) = delimiters.into_iter().partition(is_used);
        let first = Self::new(head, used[0]);
        if first.shape.0 > 1 && 2 * first.support >= VALUE * CLEAN * head.len() {
            return first;
        }
        // Those that no line holds all leave the lines whole, so one of them speaks for the rest.
        let others = used[1..].iter().chain(unused.first());
        let others = others.map(|&delimiter| Self::new(head, delimiter));
        let splits = Vec::from_iter([first].into_iter().chain(others));
        let most = splits.iter().map(|split| split.support).max().unwrap_or(0);
        let is_good = |split: &Self| split.shape.0 > 1 && 2 * split.support >= most;
        splits
            .into_iter()
            .find(is_good)
            .unwrap_or_else(|| Self::new(head, b';'))
    }

    pub fn new(head: &[Line], delimiter: u8) -> Self {
        let (mut cells, mut rows, mut at) = (Cells::new(delimiter), Vec::new(), 0);
        // Each quote that never ends halves the search for the next, so that many take no longer than two.
        let mut reach = MAX_QUOTED_LINES;
        while let Some((line, text)) = head.get(at) {
            at += 1;
            if is_comment(text) || text.trim_ascii().is_empty() {
                continue;
            }
            // A quoted cell may go on over some lines. If it never ends, its line stands alone.
            let (mut joined, mut later) = (text.clone(), head[at..].iter().take(reach).zip(1..));
            let mut taken = 0;
            while !cells.split(&joined) {
                let Some(((_, next), count)) = later.next() else {
                    (_, taken, reach) = (cells.split(text), 0, reach / 2);
                    break;
                };
                joined.extend([b' '].iter().chain(next));
                taken = count;
            }
            at += taken;
            rows.push(Row::new(*line, &cells));
        }
        let mut split = Self {
            delimiter,
            rows,
            shape: (0, false),
            support: 0,
        };
        split.weigh();
        split
    }

    /// Finds the shape that most speaks for.
    pub fn weigh(&mut self) {
        let mut supports = BTreeMap::new();
        for row in self.rows.iter().filter(|row| row.has_number()) {
            let shape = row.shape();
            *supports.entry(shape).or_insert(0) += row.weight(shape);
        }
        (self.shape, self.support) = supports
            .into_iter()
            .max_by_key(|(_, support)| *support)
            .unwrap_or_default();
    }
}
