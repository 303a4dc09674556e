//! Splits a table into series, and looks through a whole file for them.

use std::collections::HashSet;
use std::fs::File;
use std::time::Duration;

use super::cells::{CellRows, Next};
use super::keys::{Keys, MAX_SERIES, SeriesNames};
use super::series::{Sample, is_identity};
use super::{Decoder, Table};
use crate::container::Unpacked;
use crate::source::{ByteSource, Stream};
use crate::text::column::{Content, Origin};
use crate::text::lines::{Cells, Lines};
use crate::text::margin::Margin;
use crate::text::roles;
use crate::{Column, Error, Result};

/// How many rows join the sample where a key has a new value, and the most that it holds.
const AFTER_A_CHANGE: usize = 12;
const MOST_SAMPLED: usize = 20_000;

impl Table {
    /// The columns that plainly split it into series, stacked or in turns. A label or a flag of quality splits
    /// nothing, nor does a column that is `taken`. It looks through the whole of a file that has text columns.
    ///
    /// If there are none, a stream warns when a column that is named like an identity changes later.
    pub fn series_columns(&mut self, time: Option<usize>, taken: &[usize]) -> Result<Vec<usize>> {
        time.map(|time| self.column(time)).transpose()?;
        let (is_live, margin) = match &self.rows {
            Decoder::Csv(text) => (self.is_live(), text.rows.margin),
            Decoder::Frame(_) => (false, None),
            Decoder::Raw(_) => return Ok(Vec::new()),
        };
        let is_topic = |column: &Column| {
            margin == Some(Margin::Topic) && matches!(column.origin, Origin::Margin)
        };
        let topic = self.columns.iter().position(is_topic);
        if let Some(topic) = topic
            .filter(|&topic| self.columns[topic].repeats() + 1 < self.columns[topic].head.len())
        {
            return Ok(vec![topic]);
        }
        let mut sample = Sample::of_head(&self.columns, time, taken);
        if time.is_some() && !sample.keys.is_empty() {
            self.widen(&mut sample)?;
        }
        let found = sample.split(&self.columns);
        let doubtful = topic.or(sample
            .keys
            .iter()
            .copied()
            .find(|&key| is_identity(&self.columns[key])));
        if let (Decoder::Csv(text), true) = (&mut self.rows, is_live && found.is_empty()) {
            text.watched = doubtful;
        }
        Ok(found)
    }

    /// Makes each value of these columns a series of its own, and returns the index of a new column that holds
    /// the number of each row's series. Each series then has its own order of time, and a
    /// [`Writer`](crate::Writer) with [stamps](crate::Reader::stamps) writes these columns.
    pub fn split_by(&mut self, columns: &[usize]) -> Result<usize> {
        columns
            .iter()
            .try_for_each(|&column| self.column(column).map(drop))?;
        if columns.is_empty() || matches!(self.rows, Decoder::Raw(_)) || self.keys.is_some() {
            return Err(Error::input(
                &self.name,
                "only a table of text can be split into series, once, and by at least one column",
            ));
        }
        let keys = Keys {
            columns: columns.into(),
            numbers: self.columns.len(),
            names: SeriesNames::default(),
        };
        self.head_rows = keys
            .head_rows(&self.columns)
            .map_err(|problem| Error::input(&self.name, problem))?;
        roles::settle_within(&mut self.columns, &self.head_rows);
        let (mut scratch, mut key, mut last) = (Vec::new(), Vec::new(), Vec::new());
        self.scan(columns, |line, cells| {
            keys.spell(cells, &self.columns, &mut scratch, &mut key);
            if key != last {
                keys.names
                    .number(&key)
                    .map_err(|problem| self.fault(line, problem))?;
                last.clone_from(&key);
            }
            Ok(true)
        })?;
        let head = self.columns[0]
            .head
            .iter()
            .map(|(line, _)| (*line, Vec::new()))
            .collect();
        let mut numbers = Column::derived("series", Origin::Series, head);
        numbers.content = Content::Other;
        self.columns.push(numbers);
        Ok(self.keys.insert(keys).numbers)
    }

    /// If it is split: the key columns, the column of the series' numbers, and their names.
    pub fn series(&self) -> Option<(&[usize], usize, &SeriesNames)> {
        self.keys
            .as_ref()
            .map(|keys| (&keys.columns[..], keys.numbers, &keys.names))
    }

    /// Adds the rows around each new value of a key after the head, and the last row.
    fn widen(&self, sample: &mut Sample) -> Result<()> {
        let (wanted, mut scratch) = (Vec::from_iter(sample.columns()), Vec::new());
        let texts = |cells: &Cells| {
            Vec::from_iter(
                wanted
                    .iter()
                    .map(|&at| self.columns[at].text(cells, &mut Vec::new()).to_vec()),
            )
        };
        let known = |key: usize| {
            (
                Vec::new(),
                HashSet::from_iter(sample.rows.iter().map(|row| row[key].clone())),
            )
        };
        let mut keys: Vec<(Vec<u8>, HashSet<Vec<u8>>)> =
            (0..sample.keys.len()).map(known).collect();
        let (head_end, mut previous, mut is_kept, mut owed) = (
            self.columns[0].head.last().map_or(0, |row| row.0),
            Cells::new(b','),
            true,
            0_usize,
        );
        self.scan(&wanted, |line, cells| {
            if line <= head_end {
                return Ok(true);
            }
            for (&at, (last, seen)) in wanted
                .iter()
                .zip(&mut keys)
                .filter(|(_, (_, seen))| seen.len() <= MAX_SERIES)
            {
                let text = self.columns[at].text(cells, &mut scratch);
                if text != last {
                    text.clone_into(last);
                    owed = if seen.contains(text) || !seen.insert(text.into()) {
                        owed
                    } else {
                        AFTER_A_CHANGE
                    };
                }
            }
            if owed > 0 {
                sample.rows.extend(
                    (!is_kept)
                        .then(|| texts(&previous))
                        .into_iter()
                        .chain([texts(cells)]),
                );
            } else {
                previous.copy(cells);
            }
            (is_kept, owed) = (owed > 0, owed.saturating_sub(1));
            Ok(sample.rows.len() < MOST_SAMPLED)
        })?;
        sample.rows.extend((!is_kept).then(|| texts(&previous)));
        Ok(())
    }

    /// Visits each whole row of a file that is longer than its head, until `visit` returns false.
    /// A fault only ends it, since the run will report that. Only the `wanted` columns are sure to have their cells.
    fn scan(
        &self,
        wanted: &[usize],
        mut visit: impl FnMut(u64, &Cells) -> Result<bool>,
    ) -> Result<()> {
        if let Decoder::Frame(rows) = &self.rows {
            return rows.scan(
                0..rows.frame.rows(),
                &Vec::from_iter(wanted.iter().map(|&at| &self.columns[at])),
                visit,
            );
        }
        let Some(mut rows) = self.rows_again() else {
            return Ok(());
        };
        let needed = self.columns[..rows.width]
            .iter()
            .rposition(Column::is_numeric)
            .unwrap_or(0);
        loop {
            match rows.next(Duration::MAX) {
                Ok(Next::Row(line)) if rows.cells.len() > needed => {
                    if !visit(line, &rows.cells)? {
                        return Ok(());
                    }
                    rows.cells.row += 1;
                }
                Ok(Next::Nothing(_)) | Err(_) => return Ok(()),
                Ok(_) => {}
            }
        }
    }

    fn rows_again(&self) -> Option<CellRows> {
        let (Decoder::Csv(text), Some((path, sheet))) = (&self.rows, &self.file) else {
            return None;
        };
        let file = File::open(path).ok().filter(|_| !text.is_all_in_head)?;
        let source = ByteSource::new(
            &self.name,
            Box::new(Stream(Unpacked::new(Box::new(file), sheet.clone()))),
            false,
        );
        text.rows
            .again(Lines::new(source), text.layout.first_row)
            .ok()
    }
}
