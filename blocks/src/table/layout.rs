//! Works out a CSV table's delimiter, header and columns from its first lines.

use super::lines::{Cells, is_comment};
use super::{Column, cell};

/// A line and its number.
pub(super) type Line = (u64, Vec<u8>);

pub(super) struct Layout {
    pub delimiter: u8,
    pub columns: Vec<Column>,
    /// The number of the first line after the header.
    pub first_row: u64,
}

impl Layout {
    /// Returns `None` if the lines hold no row of numbers.
    pub fn of(head: &[Line]) -> Option<Self> {
        let lines: Vec<&Line> = (head.iter())
            .filter(|(_, text)| !is_comment(text) && !text.trim_ascii().is_empty())
            .collect();
        // A comma can be part of a number and a space part of a date, so they come last.
        let splits = [b'\t', b';', b',', b' '].map(|delimiter| Split::new(&lines, delimiter));
        let split = splits
            .iter()
            .find(|split| split.width > 1)
            .unwrap_or(&splits[2]);

        // Lines of text above the table that have fewer cells are its title.
        let is_title = |(_, cells): &&(u64, Vec<Vec<u8>>)| {
            cells.len() < split.used
                && !cell::looks_numeric(cells.first().map_or(&[][..], Vec::as_slice))
        };
        let rows = &split.rows[split.rows.iter().take_while(is_title).count()..];
        let start = rows.iter().position(|(_, cells)| is_data(cells))?;
        let later = split.columns(None, &rows[start + 1..]);
        // Some names may look like numbers, but then another stands above numbers and does not.
        let names_numbers = |(text, column): (&Vec<u8>, &Column)| {
            column.is_numeric() && !cell::looks_numeric(text) && !cell::is_missing(text)
        };
        let header = match rows[..start]
            .iter()
            .position(|(_, cells)| !is_filled(cells))
        {
            None if rows[start].1.iter().zip(&later).any(names_numbers) => Some(start),
            first => first,
        };
        let body = &rows[header.map_or(0, |header| header + 1)..];
        Some(Self {
            delimiter: split.delimiter,
            columns: split.columns(header.map(|header| &rows[header].1[..]), body),
            first_row: header.map_or(body[0].0, |header| rows[header].0 + 1),
        })
    }
}

/// The number of cells up to the last that holds something.
fn used(cells: &[Vec<u8>]) -> usize {
    cells
        .iter()
        .rposition(|text| !text.is_empty())
        .map_or(0, |last| last + 1)
}

fn is_data(cells: &[Vec<u8>]) -> bool {
    cells.iter().any(|text| cell::looks_numeric(text))
}

fn is_filled(cells: &[Vec<u8>]) -> bool {
    cells.iter().all(|text| cell::number(text).is_some())
}

/// The first lines as one delimiter cuts them.
struct Split {
    delimiter: u8,
    rows: Vec<(u64, Vec<Vec<u8>>)>,
    /// The usual number of cells.
    width: usize,
    /// The same, without the empty cells that a delimiter at the end of each line adds.
    used: usize,
}

impl Split {
    fn new(lines: &[&Line], delimiter: u8) -> Self {
        let mut cells = Cells::new(delimiter);
        let mut cut = |(number, text): &&Line| {
            cells.split(text);
            (
                *number,
                cells.iter().map(<[u8]>::to_vec).collect::<Vec<_>>(),
            )
        };
        let rows: Vec<_> = lines.iter().map(&mut cut).collect();
        let median = |count: fn(&[Vec<u8>]) -> usize| {
            let mut counts: Vec<usize> = rows.iter().map(|(_, cells)| count(cells)).collect();
            counts.sort_unstable();
            counts.get(counts.len() / 2).copied().unwrap_or(0)
        };
        Self {
            delimiter,
            width: median(<[_]>::len),
            used: median(used),
            rows,
        }
    }

    /// The columns under a header. Without one, there are as many as most rows have.
    fn columns(&self, names: Option<&[Vec<u8>]>, body: &[(u64, Vec<Vec<u8>>)]) -> Vec<Column> {
        let width = names.map_or(self.width, |names| {
            used(names).max(self.width.min(names.len()))
        });
        let column = |index: usize| {
            let cells = body
                .iter()
                .filter(|(_, cells)| cells.iter().any(|text| !text.is_empty()));
            let cells = cells.filter_map(|(line, cells)| Some((*line, cells.get(index)?.clone())));
            Column::new(
                index,
                names.map(|names| cell::text(&names[index])),
                cells.collect(),
            )
        };
        (0..width).map(column).collect()
    }
}
