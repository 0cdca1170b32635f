//! The records that describe the whole run: the lot, the wafers, the pins and the pattern files.

use std::collections::HashMap;
use std::sync::Arc;

use super::record::Fields;
use super::scan_test::Layout;
use crate::error::printable;
use crate::log::raw::{Budget, Key, RawLog};

/// The bytes of a MIR before its texts.
const MIR_FIXED_BYTES: usize = 15;

pub(super) struct Setup {
    /// An empty log with what all the file's logs share.
    pub(super) lot: RawLog,
    wafers: HashMap<u8, String>,
    tester_names: HashMap<u64, Arc<str>>,
    atpg_names: HashMap<u64, Arc<str>>,
    pub(super) sequences: HashMap<u16, Sequence>,
    /// The PSR that the next one continues.
    open_sequence: Option<u16>,
}

/// The pattern files that a test runs.
#[derive(Default)]
pub(super) struct Sequence {
    pub(super) name: String,
    /// Each file's first cycle and name, in the order in which they run.
    pub(super) files: Vec<(u64, String)>,
}

impl Setup {
    pub(super) fn new(lot: RawLog) -> Self {
        let (wafers, tester_names, atpg_names, sequences) = Default::default();
        Self { lot, wafers, tester_names, atpg_names, sequences, open_sequence: None }
    }

    pub(super) fn master(&mut self, mut fields: Fields<'_>) -> Result<(), String> {
        fields.take(MIR_FIXED_BYTES).ok_or("the MIR record is too short")?;
        self.lot.set(Key::Lot, &fields.text().unwrap_or_default())?;
        for key in ["part_type", "tester", "tester_type", "job"] {
            if let Some(value) = fields.text().filter(|value| !value.is_empty()) {
                self.lot.set_header(key, &value)?;
            }
        }
        Ok(())
    }

    pub(super) fn wafer(&mut self, mut fields: Fields<'_>) {
        if let Some(&[head, ..]) = fields.take(6) {
            self.wafers.insert(head, printable(fields.text().unwrap_or_default()));
        }
    }

    /// An empty log for a part on this head.
    pub(super) fn die_on(&self, head: u8) -> RawLog {
        let mut log = self.lot.sibling();
        let only = self.wafers.values().next().filter(|_| self.wafers.len() == 1);
        log.die.wafer = self.wafers.get(&head).or(only).filter(|id| !id.is_empty()).cloned();
        log
    }

    /// A PMR names its pin three ways, of which the last is nearest to the design's.
    pub(super) fn pin(&mut self, mut fields: Fields<'_>) {
        let (index, _channel_type) = (fields.u2(), fields.u2());
        let name = (0..3).map_while(|_| fields.text()).filter(|name| !name.is_empty()).last();
        if let Some((index, name)) = index.zip(name) {
            self.tester_names.insert(index.into(), name.into());
        }
    }

    pub(super) fn pin_names(&mut self, mut fields: Fields<'_>, layout: Layout) -> Option<()> {
        let (_, _total, count) = (layout.continuation(&mut fields)?, fields.u2()?, fields.u2()?);
        for index in fields.array(count.into(), 2)?.iter() {
            self.atpg_names
                .extend(Some(fields.text()?).filter(|name| !name.is_empty()).map(|name| (index, name.into())));
        }
        Some(())
    }

    pub(super) fn pin_name(&self, index: u64) -> Option<&Arc<str>> {
        self.atpg_names.get(&index).or_else(|| self.tester_names.get(&index))
    }

    pub(super) fn sequence(
        &mut self,
        mut fields: Fields<'_>,
        layout: Layout,
        budget: &mut Budget,
    ) -> Result<(), String> {
        let mut read = || {
            let (continuation, index, name) = (layout.continuation(&mut fields)?, fields.u2()?, fields.text()?);
            let (_absent, _total, count) = (fields.u1()?, fields.u2()?, usize::from(fields.u2()?));
            let (starts, _ends) = (fields.array(count, 8)?, fields.array(count, 8)?);
            let files = starts.iter().map(|start| Some((start, fields.text()?))).collect::<Option<Vec<_>>>()?;
            Some((continuation.more, index, Sequence { name, files }))
        };
        let (more, index, part) = read().ok_or("the PSR record is malformed")?;
        budget.add_rows(part.files.len())?;
        let index = match self.open_sequence {
            Some(open) => {
                self.sequences.entry(open).or_default().files.extend(part.files);
                open
            }
            None => {
                self.sequences.insert(index, part);
                index
            }
        };
        self.open_sequence = more.then_some(index);
        if !more {
            self.sequences.entry(index).or_default().files.sort();
        }
        Ok(())
    }
}
