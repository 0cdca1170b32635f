//! Bounds what a pattern file expands to. Its loops, repeats, groups and calls can all multiply, so a few bytes could
//! otherwise take all of a server's memory and time.

use std::cell::Cell;

use crate::error::ReadResult;
use crate::limits::{STIL_CHARS, STIL_CHARS_PER_BYTE, STIL_FREE_CHARS};
use crate::source::TextSpan;

/// The work that is left, in waveform characters.
pub(crate) struct ExpansionBudget(Cell<usize>);

impl ExpansionBudget {
    pub(crate) fn for_bytes(bytes: usize) -> Self {
        Self(Cell::new(STIL_CHARS.min(STIL_FREE_CHARS + STIL_CHARS_PER_BYTE * bytes)))
    }

    pub(crate) fn is_spent(&self) -> bool {
        self.0.get() == 0
    }

    /// `cause` is the part of the file that the error names if the budget runs out.
    pub(crate) fn spend(&self, characters: usize, cause: TextSpan) -> ReadResult {
        let Some(left) = self.0.get().checked_sub(characters) else {
            self.0.set(0);
            return Err(cause.error(format!(
                "loops and repeats expand past the limit: {STIL_FREE_CHARS} waveform characters plus \
                 {STIL_CHARS_PER_BYTE} for each byte of the file, and {STIL_CHARS} at most"
            )));
        };
        self.0.set(left);
        Ok(())
    }
}
