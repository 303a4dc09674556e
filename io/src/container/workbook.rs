//! One sheet of an `.xlsx` workbook as CSV, with a line for each of its rows.

use std::fmt::Display;
use std::io::{self, Cursor, Read};
use std::panic::{AssertUnwindSafe, catch_unwind};

use calamine::{DataRef, ExcelDateTime, Reader, SheetType, SheetVisible, Xlsx};
use zip::ZipArchive;

use super::Bytes;
use crate::error::invalid;
use crate::text::cell;

/// The most bytes of a workbook, packed or unpacked, and of a sheet as CSV.
const MAX_BYTES: u64 = 512 << 20;

type Book<'a> = Xlsx<Cursor<&'a [u8]>>;

pub(super) struct Sheet {
    /// In backquotes.
    pub name: String,
    pub text: Vec<u8>,
    pub doubt: Option<String>,
}

/// The sheet that is `wanted`, or else the first that is visible and has numbers.
pub(super) fn read(reader: Bytes, wanted: Option<&str>) -> io::Result<Sheet> {
    let mut bytes = Vec::new();
    within_limit(reader.take(MAX_BYTES + 1).read_to_end(&mut bytes)? as u64)?;
    check_archive(&bytes)?;
    let choose = || {
        choose(
            &mut Xlsx::new(Cursor::new(&bytes[..])).map_err(damaged)?,
            wanted,
        )
    };
    catch_unwind(AssertUnwindSafe(choose)).unwrap_or_else(|_| Err(damaged("its reader failed")))
}

fn damaged(cause: impl Display) -> io::Error {
    invalid(format!(
        "this workbook cannot be read: {cause}; save it again as .xlsx, or as CSV"
    ))
}

fn within_limit(bytes: u64) -> io::Result<()> {
    match bytes {
        ..=MAX_BYTES => Ok(()),
        _ => Err(invalid(format!(
            "this workbook is above the limit of {} MiB unpacked; save its sheet as CSV",
            MAX_BYTES >> 20
        ))),
    }
}

/// Refuses an archive that is no workbook, or that unpacks to too much, whatever sizes it states.
fn check_archive(bytes: &[u8]) -> io::Result<()> {
    let mut archive = ZipArchive::new(Cursor::new(bytes)).map_err(damaged)?;
    let has = |name: &str| archive.index_for_name(name).is_some();
    if has("content.xml") || has("xl/workbook.bin") {
        return Err(invalid(
            "this is an .ods or .xlsb workbook, which is not read as a table; save it as .xlsx or CSV",
        ));
    } else if !has("[Content_Types].xml") && !has("xl/workbook.xml") {
        return Err(invalid(
            "this is a ZIP archive, which is not read as a table; unpack it first, or pipe in `unzip -p FILE NAME`",
        ));
    }
    let mut total = 0_u64;
    for index in 0..archive.len() {
        let part = archive.by_index(index).map_err(damaged)?;
        let size = part.size();
        total = total.saturating_add(size);
        within_limit(total)?;
        if io::copy(&mut part.take(size + 1), &mut io::sink()).map_err(damaged)? > size {
            return Err(damaged("a part is larger than it says"));
        }
    }
    recede::check_memory("reading this workbook", 3 * total).map_err(io::Error::other)
}

fn choose(book: &mut Book<'_>, wanted: Option<&str>) -> io::Result<Sheet> {
    let sheets = Vec::from_iter(
        book.sheets_metadata()
            .iter()
            .filter(|sheet| sheet.typ == SheetType::WorkSheet)
            .cloned(),
    );
    let shown = |name: &str| cell::shown(name.as_bytes());
    let all = Vec::from_iter(sheets.iter().take(20).map(|sheet| shown(&sheet.name))).join(", ");
    let candidates = match wanted {
        Some(wanted) => {
            let numbered = || sheets.get(wanted.parse::<usize>().ok()?.checked_sub(1)?);
            let found = sheets
                .iter()
                .find(|sheet| sheet.name.eq_ignore_ascii_case(wanted))
                .or_else(numbered);
            vec![found.ok_or_else(|| {
                invalid(format!(
                    "there is no sheet {}; the sheets are {all}",
                    shown(wanted)
                ))
            })?]
        }
        None => sheets
            .iter()
            .filter(|sheet| sheet.visible == SheetVisible::Visible)
            .collect(),
    };
    for sheet in candidates {
        let (rows, name) = (rows(book, &sheet.name)?, shown(&sheet.name));
        if wanted.is_some() || rows.numeric > 1 || sheets.len() == 1 {
            let doubt = (wanted.is_none() && sheets.len() > 1)
                .then(|| format!("of the sheets {all}, {name} is read; --sheet chooses another"));
            return Ok(Sheet {
                name,
                text: rows.into_csv()?,
                doubt,
            });
        }
    }
    Err(invalid(format!(
        "none of its sheets has rows of numbers: {all}"
    )))
}

/// The rows of a sheet as CSV with no line ends, each as far as its last cell.
#[derive(Default)]
struct Rows {
    text: Vec<u8>,
    /// For each row that holds something: its number from 0, where it ends in the text, and the number of its last column.
    ends: Vec<(u32, usize, u32)>,
    /// How many hold a number.
    numeric: usize,
}

fn rows(book: &mut Book<'_>, sheet: &str) -> io::Result<Rows> {
    let (mut cells, mut rows, mut counted) = (
        book.worksheet_cells_reader(sheet).map_err(damaged)?,
        Rows::default(),
        None,
    );
    while let Some(cell) = cells.next_cell().map_err(damaged)? {
        let ((row, column), text) = (cell.get_position(), spell(cell.get_value()));
        let passed = match rows.ends.last() {
            _ if text.is_empty() => continue,
            Some(&(last, _, before)) if (last, before) >= (row, column) => {
                return Err(damaged("its cells are out of order"));
            }
            Some(&(last, _, before)) if last == row => rows.ends.pop().map_or(0, |_| before),
            _ => 0,
        };
        within_limit(rows.text.len() as u64 + u64::from(column - passed))?;
        rows.text
            .extend(std::iter::repeat_n(b',', (column - passed) as usize).chain(text.bytes()));
        rows.ends.push((row, rows.text.len(), column));
        if counted != Some(row) && cell::is_number(text.trim_matches('"').as_bytes()) {
            (counted, rows.numeric) = (Some(row), rows.numeric + 1);
        }
    }
    Ok(rows)
}

impl Rows {
    fn into_csv(self) -> io::Result<Vec<u8>> {
        let widest = self.ends.iter().map(|end| end.2).max().unwrap_or(0);
        let last = self.ends.last().map_or(0, |end| end.0);
        within_limit(
            (u64::from(last) + 1)
                .saturating_mul(u64::from(widest) + 1)
                .saturating_add(self.text.len() as u64),
        )?;
        let (mut csv, mut start, mut next) = (Vec::new(), 0, 0);
        for (row, end, column) in self.ends {
            csv.extend(std::iter::repeat_n(b'\n', (row - next) as usize));
            csv.extend_from_slice(&self.text[start..end]);
            csv.extend(std::iter::repeat_n(b',', (widest - column) as usize).chain([b'\n']));
            (start, next) = (end, row + 1);
        }
        Ok(csv)
    }
}

fn spell(value: &DataRef<'_>) -> String {
    let quoted = |text: &str| match text.trim() {
        "" => String::new(),
        text => format!("\"{}\"", cell::printable(text).replace('"', "\"\"")),
    };
    match value {
        DataRef::Int(number) => number.to_string(),
        DataRef::Float(number) if (1e-5..1e19).contains(&number.abs()) || *number == 0.0 => {
            number.to_string()
        }
        DataRef::Float(number) => format!("{number:e}"),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => {
            quoted(text)
        }
        DataRef::SharedString(text) => quoted(text),
        DataRef::Bool(flag) => u8::from(*flag).to_string(),
        DataRef::DateTime(moment) => spell_moment(moment),
        DataRef::Error(_) => "#N/A".into(),
        DataRef::Empty => String::new(),
    }
}

/// A date with its time, or else a time of day or a duration, to the millisecond.
fn spell_moment(moment: &ExcelDateTime) -> String {
    let clock = |millis: u64| {
        let fraction = if millis.is_multiple_of(1000) {
            String::new()
        } else {
            format!(".{:03}", millis % 1000)
        };
        format!(
            "{:02}:{:02}:{:02}{fraction}",
            millis / 3_600_000,
            millis / 60_000 % 60,
            millis / 1000 % 60
        )
    };
    match moment.as_f64() {
        days if !(0.0..3e6).contains(&days) => days.to_string(),
        days if days < 2.0 || moment.is_duration() => clock((days * 86_400e3).round() as u64),
        days => {
            let (year, month, day, hours, minutes, seconds, millis) = moment.to_ymd_hms_milli();
            let millis = ((u64::from(hours) * 60 + u64::from(minutes)) * 60 + u64::from(seconds))
                * 1000
                + u64::from(millis);
            let time = if days.fract() == 0.0 {
                String::new()
            } else {
                format!(" {}", clock(millis))
            };
            format!("{year:04}-{month:02}-{day:02}{time}")
        }
    }
}
