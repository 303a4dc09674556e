//! Opens a table of text: reads its first lines, and learns its columns from them.

use std::time::{Duration, Instant};

use tracing::warn;

use super::cells::CellRows;
use crate::ending::PATIENCE;
use crate::source::{ByteSource, Flow};
use crate::text::layout::Layout;
use crate::text::lines::{Lines, is_comment};
use crate::text::split::Line;
use crate::text::{Column, Decimal, TableOptions, marks, roles};
use crate::{Error, Result};

/// How much of a table its layout is learned from.
const HEAD_LINES: usize = 1000;
const HEAD_BYTES: usize = 2 << 20;
/// How long a pipe is given to deliver that much, once its first rows are there.
const HEAD_WAIT: Duration = Duration::from_millis(500);

/// How a table of text was found to be laid out.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct TextLayout {
    /// What stands between its cells. A space stands for any run of blanks.
    pub delimiter: Option<u8>,
    /// The line of its names.
    pub header_line: Option<u64>,
    /// Its first line of data.
    pub first_row: u64,
}

pub(super) struct Opened {
    pub columns: Vec<Column>,
    pub layout: TextLayout,
    pub rows: CellRows,
}

pub(super) fn open(source: ByteSource, mut options: TableOptions, is_link: bool) -> Result<Opened> {
    let mut lines = Lines::new(source);
    let head = read_head(&mut lines, &options)?;
    // A sensor's `20,45` is two numbers, even under a line of one word.
    if is_link
        && !head
            .iter()
            .any(|(_, text)| memchr::memchr2(b';', b'\t', text).is_some())
    {
        options.dialect.decimal.get_or_insert(Decimal::Point);
    }
    let mut layout = Layout::of(&head, &options)
        .ok_or_else(|| Error::input(&lines.source.name, no_rows(&head, &options)))?;
    let (width, mut columns) = (layout.columns.len(), layout.columns);
    options.dialect.decimal = options.dialect.decimal.or(layout.decimal);
    roles::settle_decimals(&mut columns, &options);
    if layout.delimiter == b';' && width > 1 && options.dialect.decimal.is_none() {
        layout
            .doubts
            .extend(marks::settle_between_semicolons(&mut columns));
    }
    roles::settle(&mut columns, layout.sampling);
    for doubt in &layout.doubts {
        warn!("{}: {doubt}", lines.source.name);
    }
    let Layout {
        delimiter,
        header_line,
        first_row,
        ..
    } = layout;
    let names = head
        .iter()
        .find(|(line, _)| Some(*line) == header_line)
        .map(|(_, text)| text.clone());
    let head = head
        .into_iter()
        .filter(|(line, _)| *line >= first_row)
        .collect();
    Ok(Opened {
        columns,
        layout: TextLayout {
            delimiter: Some(delimiter),
            header_line,
            first_row,
        },
        rows: CellRows::new(lines, head, delimiter, width, names),
    })
}

fn no_rows(head: &[Line], options: &TableOptions) -> String {
    match options.header_line {
        _ if head.iter().all(|(_, text)| text.trim_ascii().is_empty()) => "it is empty".into(),
        Some(line @ 1..) => format!("it holds no row of numbers below line {line}"),
        _ => "it holds no row of numbers; if it is CSV, give its --delimiter, and if not, give its format".into(),
    }
}

fn read_head(lines: &mut Lines, options: &TableOptions) -> Result<Vec<Line>> {
    let (mut head, mut bytes, mut filled, mut judged) = (Vec::new(), 0, 0, 0);
    let mut deadline: Option<Instant> = None;
    while filled < HEAD_LINES && bytes < HEAD_BYTES {
        let patience = deadline.map_or(PATIENCE, |deadline| {
            deadline.saturating_duration_since(Instant::now())
        });
        match lines.next(patience)? {
            // However long a header is, its names are reached.
            Ok((number, text)) if Some(number) < options.header_line => {
                head.extend(
                    (head.len() < HEAD_LINES && text.len() < HEAD_LINES)
                        .then(|| (number, text.to_vec())),
                );
            }
            Ok((number, text)) if text.contains(&0) => {
                return Err(lines.error(number, "this is not text; give its format, such as f32"));
            }
            Ok((number, text)) => {
                // Lines with no digit say nothing of the data, so any number of them may come first.
                filled += usize::from(!is_comment(text) && text.iter().any(u8::is_ascii_digit));
                bytes += text.len() + 1;
                head.push((number, text.to_vec()));
            }
            Err(Flow::Idle) if deadline.is_none() => {}
            Err(_) => break,
        }
        let is_new = std::mem::replace(&mut judged, filled) < filled;
        if deadline.is_none()
            && is_new
            && (filled < 20 || filled % 20 == 0)
            && shows_layout(&head, options)
        {
            deadline = Some(Instant::now() + HEAD_WAIT);
        }
    }
    Ok(head)
}

/// A lone column shows in one row. Others take two, to tell a time or a counter.
fn shows_layout(head: &[Line], options: &TableOptions) -> bool {
    Layout::of(head, options).is_some_and(|layout| {
        let is_lone = layout.columns.len() == 1;
        layout
            .columns
            .iter()
            .any(|column| column.is_numeric() && (is_lone || column.head.len() > 1))
    })
}
