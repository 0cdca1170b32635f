//! The records that describe the whole run: the lot, the wafers, the pins, the chains and the pattern files.

use std::borrow::Cow;
use std::collections::HashMap;
use std::time::{Duration, SystemTime};

use super::record::RecordFields;
use super::scan_test::StrLayout;
use crate::error::printable;
use crate::log::budget::LogBudget;
use crate::log::header::IdentityKey;
use crate::log::raw::RawLog;

/// The bytes of a MIR between its two times and its texts.
const MIR_CODE_BYTES: usize = 7;
/// The most memory that the names in a record take, for each of its bytes.
const KEPT_BYTES_PER_BYTE: usize = 40;

pub(super) struct LotSetup {
    /// An empty log with what all the file's logs share.
    pub(super) lot: RawLog,
    wafers: HashMap<u8, String>,
    tester_names: HashMap<u64, String>,
    atpg_names: HashMap<u64, String>,
    chains: HashMap<u64, ChainDescription>,
    pub(super) sequences: HashMap<u16, PatternSequence>,
    /// The PSR that the next one continues.
    open_sequence: Option<u16>,
    /// The start of the lot or of its latest wafer, in seconds since 1970.
    start: Option<u32>,
    /// The memory that has been counted for these records.
    pub(super) bytes: usize,
}

struct ChainDescription {
    name: String,
    /// The index of the pin, or 0.
    scan_out: u64,
}

/// The pattern files that a test runs.
#[derive(Default)]
pub(super) struct PatternSequence {
    pub(super) name: String,
    /// Each file's first cycle and name, in the order in which they run.
    pub(super) files: Vec<(u64, String)>,
}

impl LotSetup {
    pub(super) fn new(lot: RawLog) -> Self {
        Self {
            lot,
            wafers: HashMap::new(),
            tester_names: HashMap::new(),
            atpg_names: HashMap::new(),
            chains: HashMap::new(),
            sequences: HashMap::new(),
            open_sequence: None,
            start: None,
            bytes: 0,
        }
    }

    /// Counts the memory for what will be kept of a record.
    pub(super) fn make_room(&mut self, record_bytes: usize, budget: &mut LogBudget) -> Result<(), String> {
        let bytes = KEPT_BYTES_PER_BYTE * record_bytes;
        budget.take(bytes)?;
        self.bytes += bytes;
        Ok(())
    }

    pub(super) fn master(&mut self, mut fields: RecordFields<'_>, budget: &mut LogBudget) -> Result<(), String> {
        let setup_time = fields.u4();
        let start_time = fields.u4();
        fields.take(MIR_CODE_BYTES).ok_or("the MIR record is too short")?;
        self.note_start(start_time.filter(is_time).or(setup_time));
        self.lot.set(IdentityKey::Lot, &fields.text().unwrap_or_default())?;
        for key in ["part_type", "tester", "tester_type", "job"] {
            if let Some(value) = fields.text().filter(|value| !value.is_empty()) {
                self.lot.add_tag(key, &value, budget)?;
            }
        }
        Ok(())
    }

    pub(super) fn wafer(&mut self, mut fields: RecordFields<'_>) {
        if let (Some(&[head, _site_group]), Some(start_time)) = (fields.take(2), fields.u4()) {
            self.note_start(Some(start_time));
            self.wafers.insert(head, printable(fields.text().unwrap_or_default()));
        }
    }

    /// The time never goes back, even if the tester's clock does.
    fn note_start(&mut self, time: Option<u32>) {
        self.start = self.start.max(time.filter(is_time));
    }

    /// An empty log for the next part that ends, on this head.
    pub(super) fn next_die(&mut self, head: u8) -> RawLog {
        let mut log = self.lot.sibling();
        // A part has no time of its own.
        log.tested = self.start.map(|start| SystemTime::UNIX_EPOCH + Duration::from_secs(start.into()));
        let only = self.wafers.values().next().filter(|_| self.wafers.len() == 1);
        log.die.wafer = self.wafers.get(&head).or(only).filter(|id| !id.is_empty()).cloned();
        log
    }

    /// A PMR names its pin three ways, of which the last is nearest to the design's.
    pub(super) fn pin(&mut self, mut fields: RecordFields<'_>) {
        let index = fields.u2();
        let _channel_type = fields.u2();
        let name = (0..3).map_while(|_| fields.text()).filter(|name| !name.is_empty()).last();
        if let Some((index, name)) = index.zip(name) {
            self.tester_names.insert(index.into(), name);
        }
    }

    pub(super) fn pin_names(&mut self, mut fields: RecordFields<'_>, layout: StrLayout) -> Option<()> {
        let _ = layout.continuation(&mut fields)?;
        let _total = fields.u2()?;
        let count = fields.u2()?;
        for index in fields.array(count.into(), 2)?.iter() {
            let name = fields.text()?;
            if !name.is_empty() {
                self.atpg_names.insert(index, name);
            }
        }
        Some(())
    }

    pub(super) fn pin_name(&self, index: u64) -> Option<&str> {
        self.atpg_names.get(&index).or_else(|| self.tester_names.get(&index)).map(String::as_str)
    }

    /// Of a CDR and its continuations, which only list more cells, the first counts.
    pub(super) fn chain(&mut self, mut fields: RecordFields<'_>, layout: StrLayout) -> Option<()> {
        let _ = layout.continuation(&mut fields)?;
        let index = fields.u2()?;
        let name = fields.text()?;
        let _length_and_scan_in = fields.take(6);
        let scan_out = fields.u2().unwrap_or(0).into();
        self.chains.entry(index.into()).or_insert(ChainDescription { name, scan_out });
        Some(())
    }

    /// What the design calls the chain of a CHN_NUM. In a file with CDRs that is the index of one, and else its name.
    pub(super) fn chain_name(&self, number: u64) -> Result<Cow<'_, str>, String> {
        if self.chains.is_empty() {
            return Ok(number.to_string().into());
        }
        let chain = self.chains.get(&number).ok_or_else(|| format!("no CDR record describes chain {number}"))?;
        let scan_out = self.pin_name(chain.scan_out).filter(|_| chain.scan_out != 0);
        let name = scan_out.or(Some(chain.name.as_str()).filter(|name| !name.is_empty()));
        name.map(Cow::from).ok_or_else(|| format!("the CDR record of chain {number} names neither it nor its scan-out"))
    }

    pub(super) fn sequence(
        &mut self,
        mut fields: RecordFields<'_>,
        layout: StrLayout,
        budget: &mut LogBudget,
    ) -> Result<(), String> {
        let mut read = || {
            let continuation = layout.continuation(&mut fields)?;
            let index = fields.u2()?;
            let name = fields.text()?;
            let _absent = fields.u1()?;
            let _total = fields.u2()?;
            let count = usize::from(fields.u2()?);
            let starts = fields.array(count, 8)?;
            let _ends = fields.array(count, 8)?;
            let files = starts.iter().map(|start| Some((start, fields.text()?))).collect::<Option<Vec<_>>>()?;
            Some((continuation.more, index, PatternSequence { name, files }))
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

/// Testers write all zeros or all ones where they have no time.
fn is_time(seconds: &u32) -> bool {
    !matches!(*seconds, 0 | u32::MAX)
}
