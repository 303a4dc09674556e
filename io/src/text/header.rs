//! The rows above the data: which holds the names, and which only describe the columns.

use std::collections::BTreeSet;

use super::cell;
use super::lines::{Cells, is_comment};
use super::sampling::Sampling;
use super::split::{Line, Row};

/// Words in a row of units or of logger statistics, in lower case and without SI prefixes.
const UNITS: &str = "s sec second seconds min h hr hz v volt volts a amp amps w ohm g m k c f degc degf deg rad \
    pa bar psi n t l db dbm lux ppm ppb rpm counts count sequence index samples utc unit units none \
    ts rn smp avg max tot std hh:mm:ss yr mo dy mn degt ft wh rh";
const TYPES: &str = "int integer long float double real string text str bool boolean numeric number datetime \
    int32 int64 float32 float64";

/// The most comment lines above the data that may be its header.
const COMMENTED_ROWS: usize = 4;

/// Takes off the last of the rows `above` the data while they only describe the columns, and returns any units.
pub(crate) fn pass_descriptions<'a>(
    above: &mut Vec<&'a Row>,
    is_names: impl Fn(&Row) -> bool,
) -> Option<&'a Row> {
    let mut units = None;
    while let [.., higher, last] = above[..] {
        if states_step(higher, last)
            || (!is_ruler(last) && is_units(last) && (is_names(higher) || is_units(higher)))
        {
            units = above.pop();
        } else if is_ruler(last)
            || (is_names(higher) && (is_types(last) || differs_less(last, higher)))
        {
            above.pop();
        } else {
            break;
        }
    }
    units
}

fn filled(row: &Row) -> impl Iterator<Item = &Vec<u8>> {
    row.cells.iter().filter(|text| !text.is_empty())
}

/// Whether a row has the step of the samples under the name of that setting.
fn states_step(names: &Row, row: &Row) -> bool {
    let is_step = |(name, value): (&Vec<u8>, &Vec<u8>)| {
        cell::is_number(value) && Sampling::is_key(&cell::text(name))
    };
    !row.shape().1 && !names.has_number() && names.cells.iter().zip(&row.cells).skip(1).any(is_step)
}

/// Whether it only underlines the names.
pub(crate) fn is_ruler(row: &Row) -> bool {
    row.used() > 0
        && filled(row)
            .all(|text| text.len() >= 2 && text.iter().all(|byte| b"-=_+ ".contains(byte)))
}

/// Whether it gives each column's type, or its width as in `15s`.
fn is_types(row: &Row) -> bool {
    filled(row).all(|text| match &text[..] {
        [width @ .., b's' | b'd' | b'n']
            if !width.is_empty() && width.iter().all(u8::is_ascii_digit) =>
        {
            true
        }
        text => TYPES
            .split_whitespace()
            .any(|word| text.eq_ignore_ascii_case(word.as_bytes())),
    })
}

/// Whether a row repeats itself under one that tells all the columns apart.
fn differs_less(row: &Row, higher: &Row) -> bool {
    let repeats = |row| BTreeSet::from_iter(filled(row)).len() < filled(row).count();
    repeats(row)
        && !repeats(higher)
        && filled(higher).count() >= filled(row).count()
        && !higher.has_number()
}

/// Whether most of what a row holds is units.
pub(crate) fn is_units(row: &Row) -> bool {
    let words = || filled(row).filter(|text| !cell::looks_numeric(text));
    2 * words().filter(|text| is_unit(&cell::text(text))).count() > words().count()
}

pub(crate) fn is_unit(text: &str) -> bool {
    let text = text.to_lowercase();
    let is_listed = |word: &str| UNITS.split_whitespace().any(|unit| unit == word);
    text.starts_with(['[', '(', '%', '°', '-'])
        || (text.contains(['/', '^', '²', '°']) && text.chars().count() <= 8)
        || ["yyyy", "hh:mm"]
            .iter()
            .any(|pattern| text.contains(pattern))
        || is_listed(&text)
        || text
            .strip_prefix(['n', 'u', 'µ', 'μ', 'm', 'c', 'h', 'k'])
            .is_some_and(is_listed)
}

/// The cells of a line, with any sign of a comment taken off.
pub(crate) fn uncommented((line, text): &Line, delimiter: u8) -> Row {
    let sign = text
        .iter()
        .take_while(|byte| is_comment(text) && b"#%/ ".contains(byte))
        .count();
    let mut cells = Cells::new(delimiter);
    cells.split(&text[sign..]);
    Row::new(*line, &cells)
}

/// The comments right above the data that have a cell for each column.
pub(crate) fn commented(head: &[Line], first_row: u64, delimiter: u8, width: usize) -> Vec<Row> {
    let above = &head[..head.partition_point(|(line, _)| *line < first_row)];
    let comments = above
        .iter()
        .rev()
        .take(COMMENTED_ROWS)
        .take_while(|(_, text)| is_comment(text));
    let rows = comments.map(|line| uncommented(line, delimiter));
    let mut rows = Vec::from_iter(rows.take_while(|row| width > 1 && row.cells.len() == width));
    rows.reverse();
    rows
}

/// Between blanks, `Time (s)` is one name.
pub(crate) fn join_units(names: &mut Vec<Vec<u8>>) {
    names.dedup_by(|unit, name| {
        let is_unit = matches!(unit.first(), Some(b'(' | b'['));
        name.extend([b' '].iter().chain(&*unit).filter(|_| is_unit));
        is_unit
    });
}
