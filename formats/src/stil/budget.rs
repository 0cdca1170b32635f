//! Bounds what a STIL file expands to: its loops, repeats, groups and calls can all multiply.

use std::cell::Cell;

use super::syntax::{Done, Statement};
use crate::limits::{STIL_CHARS, STIL_CHARS_PER_BYTE, STIL_FREE_CHARS};

pub(super) struct Budget(Cell<usize>);

impl Budget {
    pub(super) fn for_bytes(bytes: usize) -> Budget {
        Budget(Cell::new(STIL_CHARS.min(STIL_FREE_CHARS + STIL_CHARS_PER_BYTE * bytes)))
    }

    pub(super) fn spend(&self, characters: usize, statement: &Statement) -> Done {
        let left = self.0.get().checked_sub(characters).ok_or_else(|| {
            statement.error(format!(
                "loops and repeats expand past the limit: {STIL_FREE_CHARS} waveform characters plus \
                 {STIL_CHARS_PER_BYTE} for each byte of the file, and {STIL_CHARS} at most"
            ))
        })?;
        self.0.set(left);
        Ok(())
    }
}
