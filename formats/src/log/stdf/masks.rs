//! Remembers the mask maps of a file, for the STRs that say that theirs is the one before.

use std::collections::HashMap;

use super::scan_test::{MaskSource, ScanTest};
use crate::log::budget::{ENTRY_BYTES, LogBudget};

#[derive(Default)]
pub(super) struct EarlierMasks<'a> {
    latest: Option<&'a [u8]>,
    by_test_number: HashMap<u32, &'a [u8]>,
}

impl<'a> EarlierMasks<'a> {
    pub(super) fn note(&mut self, test_number: u32, test: &ScanTest<'a>, budget: &mut LogBudget) -> Result<(), String> {
        if test.mask_source == MaskSource::Own || !test.mask_map.is_empty() {
            self.latest = Some(test.mask_map);
            if self.by_test_number.insert(test_number, test.mask_map).is_none() {
                budget.take(ENTRY_BYTES)?;
            }
        }
        Ok(())
    }

    /// The one before may be the file's or that test's. Both count, which can only discard evidence.
    pub(super) fn inherited_by(&self, test: &ScanTest<'_>) -> [Option<&'a [u8]>; 2] {
        let earlier = [self.latest, self.by_test_number.get(&test.head.test_number).copied()];
        if test.mask_source == MaskSource::Inherited && test.mask_map.is_empty() { earlier } else { [None; 2] }
    }
}
