//! The time of a table: which column it is, its pace, and the order that it puts the rows in.

use super::timeline::{Order, Timeline};
use super::{Decoder, Table};
use crate::text::stamp::StampReader;
use crate::text::{joining, pace};
use crate::{Axis, Error, Pace, Result, StampFormat, Timing};

impl Table {
    /// The first column that is a [time](crate::Column::is_time). If that one repeats itself and a later
    /// one does so less, as a date does beside a finer stamp, it is the later one.
    pub fn time_column(&self) -> Option<usize> {
        let times = self
            .columns
            .iter()
            .enumerate()
            .filter(|(_, column)| column.is_time());
        times
            .min_by_key(|(_, column)| 10 * column.repeats() / column.head.len().max(1))
            .map(|(index, _)| index)
    }

    /// How far apart the first stamps of a column are, or `None` if there are fewer than two. Among
    /// series, it is that of the one with the most of the first rows.
    pub fn pace(&self, column: usize) -> Result<Option<Pace>> {
        pace::pace(self.column(column)?, self.longest_series())
            .map_err(|(line, problem)| self.fault(line, problem))
    }

    /// The seconds in one unit of a column of numeric stamps, if anything tells.
    pub fn time_unit(&self, column: usize) -> Option<f64> {
        let reader = StampReader::new(self.columns.get(column)?);
        reader.unit().filter(|_| reader.is_in_seconds())
    }

    /// Whether the stamps of a column are dates or times of day, and no plain numbers.
    pub fn holds_dates(&self, column: usize) -> bool {
        self.columns
            .get(column)
            .is_some_and(|column| StampReader::new(column).unit().is_none())
    }

    /// For a plot against a time column. Dates are counted from the first.
    pub fn time_axis(&self, column: usize) -> Option<Axis> {
        pace::axis(self.columns.get(column)?, self.longest_series())
    }

    /// How to spell other times in the terms of a time column.
    pub fn stamp_format(&self, column: usize) -> Option<StampFormat> {
        StampFormat::of(self.columns.get(column)?)
    }

    /// Joins columns into a time, from the year down, and returns the index of that time.
    pub fn join_time(&mut self, parts: &[usize]) -> Result<usize> {
        parts
            .iter()
            .try_for_each(|&part| self.column(part).map(drop))?;
        match self.rows {
            Decoder::Csv(_) | Decoder::Frame(_) => joining::join(&mut self.columns, parts),
            Decoder::Raw(_) => {
                Err("only a table of text can have its time in several columns".into())
            }
        }
        .map_err(|problem| Error::input(&self.name, problem))
    }

    /// Makes a [`Reader`](crate::Reader) give the rows in the order of their stamps, unless those are only labels.
    /// A [`Writer`](crate::Writer) with its [stamps](crate::Reader::stamps) writes them as they came.
    ///
    /// A row may be late by `window`, in the unit of the [`Pace`]. With none, a row of a file may be late by
    /// 20,000 rows, and one of a stream not at all. A table with its newest row first is read whole.
    pub fn sort_by_time(&mut self, window: Option<f64>) {
        self.order = Order::OfTime { window };
    }

    fn longest_series(&self) -> &[usize] {
        self.head_rows
            .iter()
            .rev()
            .max_by_key(|rows| rows.len())
            .map_or(&[], Vec::as_slice)
    }

    pub(super) fn timeline(&self, index: usize, timing: Timing) -> Result<Timeline> {
        let (column, pace) = (self.column(index)?, self.pace(index).ok().flatten());
        let is_reversed = pace.is_some_and(|pace| pace.is_reversed) && !self.is_link;
        let order = match self.order {
            Order::OfTime { window: None } if self.is_live() && !is_reversed => Order::AsTheyCome,
            order => order,
        };
        let pace = pace.map(|pace| Pace {
            is_reversed,
            ..pace
        });
        let mut timeline = Timeline::new(&self.name, (index, column), timing, order, pace);
        if self.keys.is_some() {
            timeline.paces = self
                .head_rows
                .iter()
                .map(|rows| pace::pace(column, rows).ok()?)
                .collect();
        }
        timeline.notices.unit = self.unit_of_places();
        Ok(timeline)
    }
}
