//! Settings that stand beside the first samples, in columns of their own.

use super::cell;
use super::sampling::Sampling;
use super::split::Split;

/// The columns that held them, and each setting as a line of text.
#[derive(Default)]
pub(crate) struct SideSettings {
    pub columns: Vec<usize>,
    pub lines: Vec<(u64, String)>,
}

impl SideSettings {
    /// Empties their cells, so that the rows which hold them have the shape of the others.
    ///
    /// A column of their names has the step among them, in a row that also holds samples. Their values
    /// are in the next column, and any units in the one after that.
    pub fn take(split: &mut Split) -> Self {
        let (mut found, width) = (Self::default(), split.shape.0);
        let is_full = |cells: &[Vec<u8>]| {
            cells.len() == width && cells.iter().filter(|text| cell::is_number(text)).count() >= 3
        };
        let Some(first) = split
            .rows
            .iter()
            .position(|row| row.cells.len() == width && row.has_number())
        else {
            return found;
        };
        for names in 0..width.saturating_sub(3) {
            let rows = &split.rows[first..];
            let is_step =
                |cells: &[Vec<u8>]| is_full(cells) && Sampling::is_key(&cell::text(&cells[names]));
            let ends_in_samples = rows.last().is_some_and(|row| {
                row.cells
                    .get(names)
                    .is_none_or(|text| !cell::looks_numeric(text))
            });
            if !ends_in_samples
                || rows
                    .iter()
                    .take(40)
                    .filter(|row| is_step(&row.cells))
                    .count()
                    != 1
            {
                continue;
            }
            let has_units = !rows.iter().any(|row| {
                row.cells
                    .get(names + 2)
                    .is_some_and(|text| cell::is_number(text))
            });
            let columns = names..names + 2 + usize::from(has_units);
            for row in split.rows[first..]
                .iter_mut()
                .filter(|row| row.cells.len() == width)
            {
                let cells =
                    Vec::from_iter(row.cells[columns.clone()].iter_mut().map(std::mem::take));
                found
                    .lines
                    .push((row.line, cell::text(&cells.join(&b'\t')).replace(',', ".")));
            }
            found.columns.extend(columns);
            split.weigh();
        }
        found
    }
}
