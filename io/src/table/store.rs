//! The values and the stamps' text of the rows that wait to be put in order.

use super::Batch;

/// Rows by the number of their arrival, from the oldest that is still needed.
pub(super) struct RowStore {
    width: usize,
    values: Vec<f64>,
    texts: Vec<u8>,
    /// How many rows and how many bytes of text have been let go of.
    gone: (u64, usize),
}

impl RowStore {
    pub fn new(width: usize) -> Self {
        Self {
            width,
            values: Vec::new(),
            texts: Vec::new(),
            gone: (0, 0),
        }
    }

    pub fn len(&self) -> usize {
        self.values.len() / self.width
    }

    pub fn bytes(&self) -> usize {
        8 * self.values.len() + self.texts.len()
    }

    /// Adds the rows of a batch. Returns the number of the first, and where their text starts.
    pub fn push(&mut self, batch: &Batch) -> (u64, usize) {
        let start = (
            self.gone.0 + self.len() as u64,
            self.gone.1 + self.texts.len(),
        );
        self.values.extend_from_slice(&batch.values);
        self.texts.extend_from_slice(&batch.labels);
        start
    }

    #[inline]
    pub fn values(&self, arrival: u64) -> &[f64] {
        &self.values[(arrival - self.gone.0) as usize * self.width..][..self.width]
    }

    pub fn text(&self, start: usize) -> &[u8] {
        self.texts[start - self.gone.1..]
            .split(|&byte| byte == b'\n')
            .next()
            .unwrap_or_default()
    }

    /// Lets go of the rows before this one, whose text starts there, or else of all.
    pub fn keep_from(&mut self, oldest: Option<(u64, usize)>) {
        let (arrival, text) = oldest.unwrap_or((
            self.gone.0 + self.len() as u64,
            self.gone.1 + self.texts.len(),
        ));
        self.values
            .drain(..(arrival - self.gone.0) as usize * self.width);
        self.texts.drain(..text - self.gone.1);
        self.gone = (arrival, text);
    }
}
