//! Opens a table of text: reads its first lines, and learns its columns from them.

use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use tracing::warn;

use super::cells::CellRows;
use crate::container::Contents;
use crate::ending::PATIENCE;
use crate::source::{ByteSource, Flow};
use crate::text::lines::{Lines, is_comment};
use crate::text::margin::Margin;
use crate::text::records::has_sentence;
use crate::text::shape::{Shape, Syntax};
use crate::text::split::Line;
use crate::text::{Column, Decimal, TableOptions};
use crate::{Error, Result};

/// How much of a table its layout is learned from.
pub(super) const HEAD_LINES: usize = 1000;
const HEAD_BYTES: usize = 2 << 20;
/// How long a pipe is given to deliver that much, once its first rows are there.
const HEAD_WAIT: Duration = Duration::from_millis(500);

/// What a binary message of a u-blox receiver starts with.
const UBX: &[u8] = b"\xb5\x62";

/// How a table of text was found to be laid out.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct TextLayout {
    /// Its format in words, such as `JSON Lines in gzip`.
    pub format: String,
    /// What stands between its cells, if they have no names of their own. A space stands for any run of blanks.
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
    pub is_all_in_head: bool,
}

/// What the text comes through.
pub(super) enum Carrier {
    /// A file or a pipe, whose contents are known once its first bytes have been read.
    Bytes(Arc<OnceLock<Contents>>),
    Link {
        has_topics: bool,
    },
}

pub(super) fn open(
    source: ByteSource,
    options: &TableOptions,
    carrier: &Carrier,
) -> Result<Opened> {
    let (mut lines, mut options) = (Lines::new(source), options.clone());
    let margin = matches!(carrier, Carrier::Link { has_topics: true }).then_some(Margin::Topic);
    let (head, is_all_in_head) = read_head(&mut lines, margin, &options)?;
    let contents = match carrier {
        Carrier::Bytes(contents) => contents.get().cloned().unwrap_or_default(),
        Carrier::Link { .. } => {
            // A sensor's `20,45` is two numbers, even under a line of one word.
            if !head
                .iter()
                .any(|(_, text)| memchr::memchr2(b';', b'\t', text).is_some())
            {
                options.dialect.decimal.get_or_insert(Decimal::Point);
            }
            Contents::default()
        }
    };
    options.delimiter = contents.delimiter.or(options.delimiter);
    let name = &lines.source.name;
    let shape =
        Shape::of(&head, margin, &options, true).map_err(|problem| Error::input(name, problem))?;
    let Shape {
        syntax,
        margin,
        columns,
        width,
        header_line,
        first_row,
        doubts,
    } = shape.ok_or_else(|| Error::input(name, no_rows(&head, &options)))?;
    for doubt in contents.doubt.iter().chain(&doubts) {
        warn!("{name}: {doubt}");
    }
    let (notation, delimiter) = match &syntax {
        Syntax::Delimited { delimiter, .. } => ("delimited text", Some(*delimiter)),
        Syntax::Records(notation, _) => (notation.name(), None),
    };
    let layout = TextLayout {
        format: contents.describe(notation),
        delimiter,
        header_line,
        first_row,
    };
    let head = head
        .into_iter()
        .filter(|(line, _)| *line >= first_row)
        .collect();
    Ok(Opened {
        is_all_in_head,
        columns,
        layout,
        rows: CellRows::new(lines, head, syntax, margin, width),
    })
}

fn no_rows(head: &[Line], options: &TableOptions) -> String {
    match options.header_line {
        _ if head.iter().all(|(_, text)| text.trim_ascii().is_empty()) => "it is empty".into(),
        Some(line @ 1..) => format!("it holds no row of numbers below line {line}"),
        _ => "it holds no row of numbers; if it is CSV, give its --delimiter, and if not, give its format".into(),
    }
}

/// The first lines, and whether they are all.
fn read_head(
    lines: &mut Lines,
    margin: Option<Margin>,
    options: &TableOptions,
) -> Result<(Vec<Line>, bool)> {
    let (mut head, mut bytes, mut filled, mut judged) = (Vec::new(), 0, 0_usize, 0);
    let (mut deadline, mut most): (Option<Instant>, _) = (None, HEAD_LINES);
    let is_live = lines.source.is_live();
    while filled < most && bytes < HEAD_BYTES {
        let patience = deadline.map_or(PATIENCE, |deadline| {
            deadline.saturating_duration_since(Instant::now())
        });
        let next = match lines.next(patience) {
            // The fault of a file comes again, after the rows before it.
            Err(Error::Io { .. }) if !is_live && filled > 2 => break,
            next => next?,
        };
        let is_idle = match next {
            // However long a header is, its names are reached.
            Ok((number, text)) if Some(number) < options.header_line => {
                head.extend(
                    (head.len() < HEAD_LINES && text.len() < HEAD_LINES)
                        .then(|| (number, text.to_vec())),
                );
                false
            }
            Ok((number, text)) => {
                // A receiver writes many lines a row, and may put binary messages between them.
                if has_sentence(text) {
                    most = 10 * HEAD_LINES;
                } else if text.contains(&0) && most == HEAD_LINES && !text.starts_with(UBX) {
                    return Err(
                        lines.error(number, "this is not text; give its format, such as f32")
                    );
                }
                // Lines with no digit say nothing of the data, so any number of them may come first.
                filled += usize::from(!is_comment(text) && text.iter().any(u8::is_ascii_digit));
                bytes += text.len() + 1;
                head.push((number, text.to_vec()));
                false
            }
            Err(Flow::Idle) if deadline.is_none() => true,
            Err(flow) => return Ok((head, flow == Flow::Ended)),
        };
        let is_due = filled > judged && (is_idle || filled < 20 || filled > judged + judged / 4);
        if is_due && deadline.is_none() && is_live {
            judged = filled;
            deadline = shows_layout(&head, margin, options).then(|| Instant::now() + HEAD_WAIT);
        }
    }
    Ok((head, false))
}

/// A lone column shows in one row. Others take two, to tell a time or a counter.
fn shows_layout(head: &[Line], margin: Option<Margin>, options: &TableOptions) -> bool {
    let is_shown = |shape: Shape| {
        // More names may follow on the next lines.
        let is_lone = shape.width == 1 && matches!(shape.syntax, Syntax::Delimited { .. });
        shape
            .columns
            .iter()
            .any(|column| column.is_numeric() && (is_lone || column.head.len() > 1))
    };
    Shape::of(head, margin, options, false).is_ok_and(|shape| shape.is_some_and(is_shown))
}
