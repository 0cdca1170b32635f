//! Which jobs are running, in a file, so that the next process can tell which may have killed this one.
//!
//! The file is never synced. It has to outlive the process, not the machine.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;

use parking_lot::Mutex;

use crate::error::Result;

const SLOT_BYTES: usize = 64;

pub(super) struct Marks {
    file: File,
    used: Mutex<Vec<bool>>,
}

/// The job counts as running until this is dropped.
pub(super) struct Mark<'a> {
    marks: &'a Marks,
    slot: usize,
}

impl Marks {
    /// Returns the ids that the last process left marked, too.
    pub(super) fn open(path: &Path) -> Result<(Self, Vec<String>)> {
        let left = std::fs::read(path).unwrap_or_default();
        let ids = left.chunks(SLOT_BYTES).map(|slot| String::from_utf8_lossy(slot).trim_end_matches('\0').to_owned());
        let ids = ids.filter(|id| !id.is_empty()).collect();
        Ok((Self { file: File::create(path)?, used: Mutex::default() }, ids))
    }

    pub(super) fn mark(&self, id: &str) -> Mark<'_> {
        let mut used = self.used.lock();
        let slot = used.iter().position(|used| !used).unwrap_or(used.len());
        if slot == used.len() {
            used.push(false);
        }
        used[slot] = true;
        self.write(slot, id);
        Mark { marks: self, slot }
    }

    fn write(&self, slot: usize, id: &str) {
        let bytes: Vec<u8> = id.bytes().chain(std::iter::repeat(0)).take(SLOT_BYTES).collect();
        // A job whose mark is lost to a full disk only gets one more try.
        let _ = self.file.write_all_at(&bytes, (slot * SLOT_BYTES) as u64);
    }
}

impl Drop for Mark<'_> {
    fn drop(&mut self) {
        self.marks.write(self.slot, "");
        self.marks.used.lock()[self.slot] = false;
    }
}
