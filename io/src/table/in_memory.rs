//! The rows of a [`Frame`]. Its stamps and its keys are spelled, and so are read as those of a file are.

use std::sync::Arc;

use super::Batch;
use super::head::HEAD_LINES;
use crate::frame::{Frame, Values};
use crate::source::Flow;
use crate::text::column::{Content, Origin, Role};
use crate::text::lines::Cells;
use crate::text::missing::Missing;
use crate::text::{Column, Decimal, roles};
use crate::{Error, Result, TableOptions};

pub(super) struct FrameRows {
    pub frame: Arc<Frame>,
    name: String,
    decimals: Vec<usize>,
    pub next: usize,
}

impl FrameRows {
    pub fn new(
        name: &str,
        frame: Arc<Frame>,
        options: &TableOptions,
    ) -> Result<(Vec<Column>, Self)> {
        let (rows, missing) = (frame.rows(), Arc::new(Missing::new(&options.missing)));
        if let Some(odd) = frame
            .columns
            .iter()
            .find(|column| column.values.rows() != rows)
        {
            return Err(Error::input(
                name,
                format!(
                    "it has {rows} rows, but `{}` has {}",
                    odd.name,
                    odd.values.rows()
                ),
            ));
        }
        let heads = Vec::from_iter((0..frame.columns.len()).map(|at| frame.head_of(at)));
        let head = heads
            .iter()
            .flatten()
            .map(|own| own.rows().min(HEAD_LINES))
            .min()
            .unwrap_or(0);
        let decimals = Vec::from_iter(
            heads
                .iter()
                .map(|own| own.map_or(0, |own| own.decimals(head))),
        );
        let mut columns = Vec::new();
        for (index, own) in frame.columns.iter().enumerate() {
            let cell = |row: usize| {
                let mut text = Vec::new();
                if let Some(values) = heads[index] {
                    values.spell(row, decimals[index], &mut text);
                }
                (row as u64, text)
            };
            let mut column = Column::new(
                index,
                Some(own.name.clone()),
                None,
                (0..head).map(cell).collect(),
                &missing,
            );
            (column.dates, column.time_unit) = (options.dialect.dates, options.time_unit);
            (column.content, column.decimal) = match &own.values {
                Values::Numbers(numbers)
                    if !own.is_plain
                        && rows > 0
                        && !numbers.iter().any(|number| number.is_finite()) =>
                {
                    (Content::Text, None)
                }
                Values::Numbers(_) | Values::Integers(_) => {
                    (Content::Numbers, Some(Decimal::Point))
                }
                Values::Dates { .. } => (Content::Dates, None),
                Values::Words { .. } => (column.content, options.dialect.decimal),
            };
            columns.push(column);
        }
        if head > 0 {
            roles::settle(&mut columns, None);
        }
        columns
            .iter_mut()
            .zip(&frame.columns)
            .filter(|(_, own)| own.is_plain)
            .for_each(|(column, _)| column.role = Role::Data);
        Ok((
            columns,
            Self {
                frame,
                name: name.into(),
                decimals,
                next: 0,
            },
        ))
    }

    /// Visits the cells of each of some rows until `visit` returns false. Only those of the `wanted` columns have text.
    pub fn scan(
        &self,
        rows: std::ops::Range<usize>,
        wanted: &[&Column],
        mut visit: impl FnMut(u64, &Cells) -> Result<bool>,
    ) -> Result<()> {
        let own = |column: &&Column| {
            if let Origin::Cell(index) = column.origin {
                vec![index]
            } else {
                column.parts()
            }
        };
        let wanted = Vec::from_iter(wanted.iter().flat_map(own));
        let (mut cells, mut texts) = (
            Cells::new(b','),
            vec![Vec::new(); wanted.iter().max().map_or(0, |last| last + 1)],
        );
        for row in rows {
            for &at in &wanted {
                texts[at].clear();
                self.frame.columns[at]
                    .values
                    .spell(row, self.decimals[at], &mut texts[at]);
            }
            cells.set(&texts);
            if !visit(row as u64, &cells)? {
                break;
            }
        }
        Ok(())
    }

    /// Every value of a batch is the number of its row's series. The samples are in the frame already.
    pub fn read(&mut self, batch: &mut Batch, limit: usize, columns: &[Column]) -> Result<Flow> {
        let (keys, time) = (
            batch.keys.clone(),
            batch.time_column().map(|time| &columns[time]),
        );
        let wanted = Vec::from_iter(
            keys.iter()
                .flat_map(|keys| &keys.columns)
                .map(|&key| &columns[key])
                .chain(time),
        );
        let (rows, mut scratch, mut key) = (
            self.next..self.frame.rows().min(self.next + limit),
            Vec::new(),
            Vec::new(),
        );
        self.next = rows.end;
        self.scan(rows, &wanted, |row, cells| {
            let fail = |problem| Error::input(format!("{}, row {row}", self.name), problem);
            keys.iter()
                .for_each(|keys| keys.spell(cells, columns, &mut scratch, &mut key));
            let series = keys
                .as_ref()
                .map_or(Ok(0), |keys| keys.names.number(&key))
                .map_err(fail)?;
            time.map_or(Ok(()), |time| {
                batch.stamp(time.text(cells, &mut scratch), row, series)
            })
            .map_err(fail)?;
            batch
                .values
                .extend(std::iter::repeat_n(series as f64, batch.columns.len()));
            Ok(true)
        })?;
        Ok(if self.next == self.frame.rows() {
            Flow::Ended
        } else {
            Flow::Flowing
        })
    }
}
