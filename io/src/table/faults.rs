//! What becomes of a line that is no row: a loss, a line passed over, a footer, or an error.

use super::Batch;
use super::notices::Notices;
use crate::text::cell;
use crate::text::lines::{Cells, Lines};
use crate::{Result, Tag};

/// So many bad lines in a row are no longer noise on a link, and no longer a footer.
const MAX_GARBLED: usize = 100;
const MAX_FOOTER: u64 = 1000;

/// A line that is no row.
pub(super) struct Fault {
    pub line: u64,
    pub problem: String,
    /// Whether it looks like a row that went wrong, and not like a remark or a total.
    pub is_like_data: bool,
}

pub(super) struct Faults {
    skips: bool,
    /// From a sensor, where a bad line is a lost row: how many have come in a row.
    garbled: Option<usize>,
    /// The first line of what may be a footer, and how many it has. It is one if no row follows.
    footer: Option<(Fault, u64)>,
}

impl Faults {
    pub fn new(skips: bool, is_link: bool) -> Self {
        Self {
            skips,
            garbled: is_link.then_some(0),
            footer: None,
        }
    }

    pub fn reset(&mut self) {
        (self.garbled, self.footer) = (self.garbled.and(Some(0)), None);
    }

    pub fn is_in_footer(&self) -> bool {
        self.footer.is_some()
    }

    /// Notes a good row.
    pub fn accept(&mut self) {
        self.garbled = self.garbled.and(Some(0));
    }

    /// More data has come, so what seemed to be a footer is an error.
    fn refute_footer(&mut self, lines: &Lines) -> Result<()> {
        self.footer
            .take()
            .map_or(Ok(()), |(first, _)| Err(first.into_error(lines)))
    }

    pub fn take(
        &mut self,
        fault: Fault,
        lines: &Lines,
        notices: &mut Notices,
        batch: &mut Batch,
    ) -> Result<()> {
        let Fault {
            line,
            problem,
            is_like_data,
        } = &fault;
        match (&mut self.footer, &mut self.garbled) {
            _ if self.skips => {
                notices.once(
                    "bad",
                    *line,
                    format_args!("{problem}; such lines are passed over"),
                );
                batch.tag(Tag::Skipped(1));
            }
            (_, Some(run @ ..MAX_GARBLED)) => {
                *run += 1;
                notices.once(
                    "bad",
                    *line,
                    format_args!("{problem}; such lines are taken as lost"),
                );
                batch.tag(Tag::Lost(1));
                batch.add_missing(usize::from(!batch.has_labels()));
            }
            (Some((_, count @ ..MAX_FOOTER)), _) if !is_like_data => *count += 1,
            (Some(_), _) => return self.refute_footer(lines),
            (None, None) if !is_like_data => self.footer = Some((fault, 1)),
            // Its writer was cut off.
            _ if lines.unended == Some(*line) => {
                notices.warn(
                    *line,
                    format_args!("the last line seems cut short, and is left out: {problem}"),
                );
            }
            _ => return Err(fault.into_error(lines)),
        }
        Ok(())
    }

    /// The input has ended.
    pub fn end(&mut self, notices: &Notices) {
        if let Some((Fault { line, problem, .. }, count)) = self.footer.take() {
            let problem = problem.split("; ").next().unwrap_or_default();
            notices.warn(line, format_args!("the table ends here, and its last {count} line(s) are left out as a footer: {problem}"));
        }
    }
}

impl Fault {
    fn into_error(self, lines: &Lines) -> crate::Error {
        let advice = if self.problem.contains("--") {
            ""
        } else {
            "; --skip-bad-lines passes over such lines"
        };
        lines.error(self.line, self.problem + advice)
    }
}

/// Whether a line starts with a value. Where rows start with a word: whether it has their width, and a number.
pub(super) fn is_like_data(
    cells: &Cells,
    width: usize,
    (lead, starts_with_word): (usize, bool),
) -> bool {
    let first = cells.get(lead.min(cells.len().saturating_sub(1)));
    let is_value = cell::looks_numeric(first) || cell::looks_like_a_date(first);
    let has_number = cells.len() >= width
        && cells
            .iter()
            .any(|text| cell::looks_numeric(text) || cell::looks_like_a_date(text));
    // In a lone column, one word is a value that went wrong.
    let is_lone_word = width == 1
        && first.iter().all(u8::is_ascii_graphic)
        && !cell::is_total(first)
        && !cell::is_among(first, &["end", "eof", "done"]);
    match starts_with_word {
        _ if is_lone_word && cells.len() == 1 && !first.is_empty() => true,
        true => has_number && !cell::is_total(first),
        false if is_value => cells.len() >= width || cells.iter().all(cell::looks_like_a_value),
        false => has_number && !first.is_empty() && cell::is_missing(first),
    }
}
