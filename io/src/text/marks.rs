//! The decimal marks of a table whose cells stand between semicolons.

use super::{Column, Decimal};

/// Takes a comma that is in doubt as a decimal comma. Returns what the user should know.
pub(crate) fn settle_between_semicolons(columns: &mut [Column]) -> Vec<String> {
    let has_commas =
        |column: &Column| column.is_numeric() && column.texts().any(|text| text.contains(&b','));
    if columns
        .iter()
        .any(|column| column.decimal != Some(Decimal::Point) && has_commas(column))
    {
        for column in columns {
            column.decimal.get_or_insert(Decimal::Comma);
        }
        return vec![COMMA.into()];
    }
    let doubt = |column: &Column| {
        format!(
            "points in `{}` are taken as decimal points; --decimal comma makes them thousands marks",
            column.name()
        )
    };
    columns
        .iter()
        .filter(|column| may_group_thousands(column))
        .map(doubt)
        .collect()
}

pub(crate) const COMMA: &str = "between semicolons, a comma is taken as a decimal comma; --decimal point makes it a thousands mark";

/// Whether it has points, and every one could also be read as in `1.120` for 1120.
fn may_group_thousands(column: &Column) -> bool {
    let point = |text: &[u8]| Some((memchr::memchr(b'.', text)?, text.len(), text[0]));
    let mut points = column.texts().filter_map(point).peekable();
    let groups = |(at, length, first)| (1..=4).contains(&at) && length == at + 4 && first != b'0';
    column.is_numeric() && column.decimal.is_none() && points.peek().is_some() && points.all(groups)
}
