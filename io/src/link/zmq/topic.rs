//! Tells the topic of a message from its samples, and filters by it.
//!
//! GNU Radio sends a topic as a first part of its own. Other programs put it before the samples.

use super::header::Header;
use crate::link::RowQueue;

pub(super) struct Topics {
    /// What a message must start with. Empty means that there are no topics, and `None` that the
    /// messages must show it.
    wanted: Option<Vec<u8>>,
    /// The bytes that a part with samples is a multiple of.
    item: usize,
    /// The topic of the first message.
    first: Option<Vec<u8>>,
    /// How the last message of one part started, if that looked like a word.
    word: Option<[u8; 4]>,
    /// Whether a message has started with a part that holds samples.
    starts_with_samples: bool,
}

impl Topics {
    pub fn new(wanted: Option<&str>, item: usize) -> Self {
        Self {
            wanted: wanted.map(Into::into),
            item,
            first: None,
            word: None,
            starts_with_samples: false,
        }
    }

    pub fn prefix(&self) -> &[u8] {
        self.wanted.as_deref().unwrap_or_default()
    }

    pub fn is_wanted(&self, first_part: &[u8]) -> bool {
        first_part.starts_with(self.prefix())
    }

    /// Whether a first part may hold a topic, where the rows are text too.
    pub fn may_lead(&self, first_part: &[u8]) -> bool {
        let is_row = first_part
            .first()
            .is_some_and(|first| b"0123456789+-.{[".contains(first));
        !self.prefix().is_empty() || !is_row
    }

    /// The first part of a wanted message without its topic, or `None` if that is all it holds.
    pub fn strip<'a>(
        &mut self,
        part: &'a [u8],
        has_more: bool,
        queue: &mut RowQueue,
    ) -> Option<&'a [u8]> {
        let is_whole = |bytes: &[u8]| bytes.len().is_multiple_of(self.item);
        match (self.prefix().len(), has_more) {
            (0, false) => self.look_for_word(part, queue),
            (length, false) => {
                return Some(match &part[length..] {
                    all @ [b' ' | 0, rest @ ..]
                        if !is_whole(all) || Header::split(rest).is_some() =>
                    {
                        rest
                    }
                    all => all,
                });
            }
            (0, true) => {
                let may_be_topic = self.wanted.is_none() && !self.starts_with_samples;
                if is_text(part) && (may_be_topic || !is_whole(part)) {
                    let topic = part.escape_ascii();
                    queue.warn_once(format_args!(
                        "the first part of a message, `{topic}`, is taken as its topic; the key `topic` settles that"
                    ));
                    return self.note(part, queue);
                }
                self.starts_with_samples = true;
            }
            (_, true) => return self.note(part, queue),
        }
        Some(part)
    }

    fn note<'a>(&mut self, topic: &[u8], queue: &mut RowQueue) -> Option<&'a [u8]> {
        let first = self.first.get_or_insert_with(|| topic.into());
        if first != topic {
            let [first, other] = [first, topic].map(|one| one[..one.len().min(80)].escape_ascii());
            queue.warn_once(format_args!(
                "the topics `{first}` and `{other}` make one stream; the key `topic` chooses"
            ));
        }
        None
    }

    fn look_for_word(&mut self, part: &[u8], queue: &mut RowQueue) {
        let word = (part.first_chunk().copied()).filter(|word: &[u8; 4]| {
            word.iter()
                .all(|byte| byte.is_ascii_alphanumeric() || b"/_-. ".contains(byte))
        });
        if let Some(word) =
            std::mem::replace(&mut self.word, word).filter(|&last| Some(last) == word)
            && self.wanted.is_none()
            && self.item > 1
        {
            queue.warn_once(format_args!(
                "messages start with `{}`, which is read as samples; if it is a topic, give it as `topic`",
                word.escape_ascii()
            ));
        }
    }
}

fn is_text(part: &[u8]) -> bool {
    part.len() < 256 && str::from_utf8(part).is_ok_and(|text| !text.contains(char::is_control))
}
