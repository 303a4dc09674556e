//! Reads a whole table into a frame.

use std::collections::HashMap;

use crate::frame::{Frame, FrameColumn, Values};
use crate::text::column::Content;
use crate::text::stamp::StampReader;
use crate::text::{Column, cell};
use crate::{Losses, Reader, Result, Table, Timing};

/// The frame of a table, with any `time` as its first column. The columns that the time is joined from are left out, and so
/// are an instrument's settings beside its samples. It stops early unless it `goes_on`.
pub fn collect(
    mut table: Table,
    time: Option<usize>,
    goes_on: impl Fn() -> bool,
) -> Result<(Frame, Losses)> {
    let (columns, has_names) = (table.columns().to_vec(), table.has_names());
    let is_kept = |&at: &usize| {
        Some(at) != time
            && columns[at].content != Content::Other
            && !(time.is_some() && columns[at].is_part_of_time())
    };
    let kept = Vec::from_iter(time.into_iter().chain((0..columns.len()).filter(is_kept)));
    let is_text = table.layout().is_some();
    let (worded, numeric): (Vec<usize>, Vec<usize>) = kept
        .iter()
        .partition(|&&at| is_text && (Some(at) == time || columns[at].content != Content::Numbers));
    let (mut numbers, mut texts) = (
        vec![Vec::new(); numeric.len()],
        vec![Vec::new(); worded.len()],
    );

    let mut reader = Reader::new(&mut table, numeric.clone())?;
    time.map(|time| reader.set_time(time, Timing::Labels))
        .transpose()?;
    reader.keep_texts(&worded);
    let (mut bytes, mut checked) = (0, 1 << 26);
    while !reader.is_finished() && goes_on() {
        let batch = reader.read(usize::MAX)?;
        for (at, column) in numbers.iter_mut().enumerate() {
            column.extend(batch.values.iter().skip(at).step_by(numeric.len()));
        }
        texts
            .iter_mut()
            .zip(&batch.texts)
            .for_each(|(all, (_, cells))| all.extend_from_slice(cells));
        bytes += 8 * batch.values.len()
            + batch
                .texts
                .iter()
                .map(|(_, cells)| 4 * cells.len())
                .sum::<usize>();
        if bytes > checked {
            recede::check_memory("reading the whole table", 2 * bytes as u64)?;
            checked = bytes + bytes / 4;
        }
    }
    let losses = reader.losses();

    let mut values = HashMap::<usize, Values>::from_iter(
        numeric.into_iter().zip(
            numbers
                .into_iter()
                .map(|numbers| Values::Numbers(numbers.into())),
        ),
    );
    for (at, text) in worded.into_iter().zip(&texts) {
        let cells = text
            .split_inclusive(|&byte| byte == b'\n')
            .map(<[u8]>::trim_ascii);
        let typed = match Some(at) == time {
            true if table.holds_dates(at) => dates(&table, at, cells.clone())?,
            true => integers(cells.clone()).or_else(|| numbers_of(&columns[at], cells.clone())),
            false => columns[at]
                .is_blank()
                .then(|| numbers_of(&columns[at], cells.clone()))
                .flatten(),
        };
        values.insert(at, typed.unwrap_or_else(|| words(cells)));
    }
    let column = |at: usize| {
        // Only its name can carry the unit of a time.
        let name = match (
            columns[at].name(),
            columns[at]
                .time_unit
                .map_or_else(|| columns[at].unit().into(), |unit| unit.to_string()),
        ) {
            (name, unit)
                if Some(at) == time
                    && !unit.is_empty()
                    && !table.holds_dates(at)
                    && !name.contains(&format!("({unit})")) =>
            {
                format!("{name} ({unit})")
            }
            (name, _) => name.into(),
        };
        Some(FrameColumn {
            name,
            values: values.remove(&at)?,
            is_plain: false,
        })
    };
    Ok((
        Frame {
            columns: kept.into_iter().filter_map(column).collect(),
            has_names,
            head: None,
        },
        losses,
    ))
}

fn integers<'a>(cells: impl Iterator<Item = &'a [u8]>) -> Option<Values> {
    cells
        .map(|text| std::str::from_utf8(text).ok()?.parse().ok())
        .collect::<Option<_>>()
        .map(Values::Integers)
}

fn numbers_of<'a>(column: &Column, cells: impl Iterator<Item = &'a [u8]>) -> Option<Values> {
    cells
        .map(|text| column.value(text))
        .collect::<Option<Vec<_>>>()
        .map(|numbers| Values::Numbers(numbers.into()))
}

/// In microseconds. Finer stamps stay text, and so do times of day, since only their order tells their days.
fn dates<'a>(
    table: &Table,
    time: usize,
    cells: impl Iterator<Item = &'a [u8]>,
) -> Result<Option<Values>> {
    let Some((format, first)) = table
        .stamp_format(time)
        .filter(|format| format.has_dates())
        .and_then(|format| Some((format, format.first_second()?)))
    else {
        return Ok(None);
    };
    let (mut reader, mut ticks) = (StampReader::new(&table.columns()[time]), Vec::new());
    for text in cells {
        ticks.push(match reader.read(text) {
            Ok((stamp, _)) if stamp.resolution < 0.9e-6 => return Ok(None),
            Ok((stamp, _)) => (first * 1e6).round() as i64 + (stamp.time * 1e6).round() as i64,
            Err(_) if cell::is_missing(text) => Values::NO_DATE,
            Err(problem) => {
                return Err(crate::Error::input(
                    format!("{}, data row {}", table.name(), ticks.len() + 1),
                    problem,
                ));
            }
        });
    }
    Ok(Some(Values::Dates {
        ticks,
        decimals: 6,
        is_utc: format.is_utc(),
    }))
}

fn words<'a>(cells: impl Iterator<Item = &'a [u8]>) -> Values {
    let (mut known, mut words) = (HashMap::new(), Vec::new());
    let number = |text: &'a [u8]| {
        *known.entry(text).or_insert_with(|| {
            words.push(cell::text(text).into());
            words.len() - 1
        })
    };
    Values::Words {
        numbers: cells.map(number).collect(),
        words,
    }
}
