//! What becomes of a stage's events: tags, counts and warnings.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};

use futuresdr::runtime::dev::prelude::Tag;
use recede::Event;

use crate::context::lock;

/// How many events of each name a block has had so far.
#[derive(Clone, Debug, Default)]
pub struct EventCounts(Arc<Mutex<BTreeMap<&'static str, Count>>>);

#[derive(Debug, Default)]
struct Count {
    all: u64,
    rows: Vec<u64>,
}

/// The most rows that are kept for one name.
const KEPT: usize = 10_000;

impl EventCounts {
    /// The count of one name, such as `outlier`, `restart` or `lost`.
    pub fn get(&self, name: &str) -> u64 {
        lock(&self.0).get(name).map_or(0, |count| count.all)
    }

    /// The rows of a stage's first 10,000 events of one name.
    pub fn rows(&self, name: &str) -> Vec<u64> {
        lock(&self.0)
            .get(name)
            .map(|count| count.rows.clone())
            .unwrap_or_default()
    }

    /// Adds to a count, and returns whether it was 0.
    pub(crate) fn add(&self, name: &'static str, more: u64) -> bool {
        let mut counts = lock(&self.0);
        let count = &mut counts.entry(name).or_default().all;
        std::mem::replace(count, count.saturating_add(more)) == 0
    }

    pub(crate) fn set(&self, name: &'static str, count: u64) {
        lock(&self.0).entry(name).or_default().all = count;
    }

    /// Counts an event, and gives its tag. A warning has none, and is logged the first time.
    pub(crate) fn take(&self, event: &Event, block: Option<&str>) -> Option<Tag> {
        if self.add(event.name, 1) && event.is_warning {
            let block = block.map(|name| format!("{name}: ")).unwrap_or_default();
            futuresdr::tracing::warn!("{block}row {}: {}", event.row, event.name);
        }
        if let Some(count) = lock(&self.0)
            .get_mut(event.name)
            .filter(|count| count.rows.len() < KEPT)
        {
            count.rows.push(event.row);
        }
        (!event.is_warning).then(|| Tag::NamedF32(event.name.into(), event.value as f32))
    }
}
