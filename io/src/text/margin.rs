//! What stands before each line and is no part of it: the stamp that a terminal adds, or the topic of a message.

use super::date::Moment;
use super::records::is_record;
use super::split::Line;

/// What a link puts between a topic and its line.
pub(crate) const TOPIC_END: u8 = 0x1f;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Margin {
    /// `10:00:10.120 -> 510,43`, `[2024-01-31 10:00:10] 510,43`, or a bare stamp before a record.
    Stamp,
    Topic,
}

impl Margin {
    /// A stamp, if most lines have one.
    pub fn of(head: &[Line]) -> Option<Self> {
        let lines = head
            .iter()
            .filter(|(_, text)| text.iter().any(u8::is_ascii_digit));
        let stamped = lines
            .clone()
            .filter(|(_, text)| split_stamp(text).is_some())
            .count();
        (2 * stamped > lines.count()).then_some(Self::Stamp)
    }

    /// The margin of a line, which may be empty, and the rest.
    pub fn split(self, line: &[u8]) -> (&[u8], &[u8]) {
        match self {
            Self::Stamp => split_stamp(line),
            Self::Topic => memchr::memchr(TOPIC_END, line).map(|at| (&line[..at], &line[at + 1..])),
        }
        .unwrap_or((&[], line))
    }
}

fn split_stamp(line: &[u8]) -> Option<(&[u8], &[u8])> {
    let is_stamp = |text: &[u8]| Moment::parse(text).is_some_and(|moment| moment.seconds.is_some());
    if let Some(inner) = line.strip_prefix(b"[") {
        let (stamp, rest) = inner.split_at(memchr::memchr(b']', inner)?);
        return is_stamp(stamp).then(|| (stamp, rest[1..].trim_ascii_start()));
    }
    // A stamp has up to three words, and the longest counts.
    let blanks = Vec::from_iter(memchr::memchr2_iter(b' ', b'\t', line).take(3));
    let (stamp, rest) = line.split_at(blanks.into_iter().rfind(|&at| is_stamp(&line[..at]))?);
    let rest = rest.trim_ascii_start();
    let marked = rest.strip_prefix(b"->").or(rest.strip_prefix(b">"));
    Some((
        stamp.trim_ascii_end(),
        marked
            .or(is_record(rest).then_some(rest))?
            .trim_ascii_start(),
    ))
}

#[cfg(test)]
mod tests {
    use super::Margin;

    #[test]
    fn a_stamp_is_a_margin_if_a_mark_or_a_record_follows_it() {
        for (line, stamp, rest) in [
            ("10:00:10.120 -> 510,43", "10:00:10.120", "510,43"),
            ("[2024-01-31 10:00:10] 1\t2", "2024-01-31 10:00:10", "1\t2"),
            ("1/31/24 1:05:09 PM t=2", "1/31/24 1:05:09 PM", "t=2"),
            ("10:00:10 510,43", "", "10:00:10 510,43"),
            ("[1,2]", "", "[1,2]"),
        ] {
            assert_eq!(
                Margin::Stamp.split(line.as_bytes()),
                (stamp.as_bytes(), rest.as_bytes())
            );
        }
    }
}
