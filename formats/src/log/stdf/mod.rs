//! STDF V4-2007: follows the parts through a file, and gathers each one's scan test records.

mod flags;
mod masks;
mod record;
mod rows;
mod scan_test;
mod setup;
mod test_set;

use std::collections::BTreeMap;

use self::flags::{PartFlags, TestFlags};
use self::masks::EarlierMasks;
pub(super) use self::record::is_stdf;
use self::record::{
    CDR, FAR, FTR, MIR, MPR, NMR, PIR, PMR, PRR, PSR, PTR, RecordFields, STR, StdfRecord, StdfRecords, WIR,
};
use self::scan_test::{ScanTest, StrError, StrLayout, TestSite};
use self::setup::LotSetup;
use self::test_set::ScanTestRun;
use super::budget::{ENTRY_BYTES, LogBudget};
use super::raw::{LogFormat, RawLog};
use super::verdict::StatedVerdict;
use crate::error::{InputError, printable};

const NO_COORDINATE: i16 = i16::MIN;
/// The most bytes of a CDR up to the end of its name.
const CDR_NAME_BYTES: usize = 260;

pub(super) fn read(file: &str, bytes: &[u8], budget: &mut LogBudget) -> Result<Vec<RawLog>, InputError> {
    let whole = |cause: &str| InputError::in_file(file, cause);
    let mut records = StdfRecords::new(bytes);
    let longest = records.clone().map(|record| record.fields.len()).max().unwrap_or(0);
    budget.start(file, longest).map_err(|cause| whole(&cause))?;
    let layout = choose_layout(&records).map_err(whole)?;
    let mut reader = StdfReader {
        layout,
        has_scan_tests: records.clone().any(|record| record.kind == STR),
        setup: LotSetup::new(RawLog::new(file, LogFormat::Stdf)),
        masks: EarlierMasks::default(),
        parts: BTreeMap::new(),
        last_site: (0, 0),
        done: Vec::new(),
        budget,
    };
    for record in &mut records {
        reader.record(record).map_err(|cause| reader.setup.lot.error(record.number, cause))?;
    }
    reader.abandon_parts().map_err(|cause| whole(&cause))?;

    let mut logs = reader.done;
    let cut = records.is_cut().then_some("the file is cut off inside a record");
    match (logs.last_mut(), cut) {
        (Some(log), Some(cut)) => log.warn(0, cut),
        (Some(_), None) => {}
        (None, _) => return Err(whole(cut.unwrap_or("the file holds no scan tests (STR) and no part's result (PRR)"))),
    }
    Ok(logs)
}

/// How well a layout reads a file's STRs. More records count for more than a better fit.
#[derive(Default, PartialEq, Eq, PartialOrd, Ord)]
struct LayoutScore {
    records: u64,
    fit: u64,
}

impl LayoutScore {
    fn add(&mut self, reading: Option<&ScanTest<'_>>) {
        if let Some(test) = reading {
            self.records += 1;
            self.fit += test.fit();
        }
    }
}

fn choose_layout(records: &StdfRecords<'_>) -> Result<StrLayout, &'static str> {
    let mut indexed_score = LayoutScore::default();
    let mut flagged_score = LayoutScore::default();
    let mut readings_differ = false;
    for record in records.clone().filter(|record| record.kind == STR) {
        let indexed = ScanTest::read(record.fields, StrLayout::Indexed).ok();
        let flagged = ScanTest::read(record.fields, StrLayout::Flagged).ok();
        indexed_score.add(indexed.as_ref());
        flagged_score.add(flagged.as_ref());
        if let (Some(indexed), Some(flagged)) = (indexed, flagged) {
            readings_differ |= !indexed.same_failures(&flagged);
        }
    }
    if indexed_score == flagged_score && readings_differ {
        return Err("its STR records give different failures in the two known layouts: export the log as text");
    }
    Ok(if indexed_score > flagged_score { StrLayout::Indexed } else { StrLayout::Flagged })
}

/// What has been logged for the part on one site.
#[derive(Default)]
struct PartRecords<'a> {
    tests: Vec<ScanTestRun<'a>>,
    problem: Option<InputError>,
    /// By its tests of other kinds.
    verdict: StatedVerdict,
    /// The memory that has been counted for it, until it ends.
    bytes: usize,
}

impl PartRecords<'_> {
    fn make_room(&mut self, bytes: usize, budget: &mut LogBudget) -> Result<(), String> {
        budget.take(bytes)?;
        self.bytes += bytes;
        Ok(())
    }
}

struct StdfReader<'a, 'b> {
    layout: StrLayout,
    has_scan_tests: bool,
    setup: LotSetup,
    masks: EarlierMasks<'a>,
    parts: BTreeMap<TestSite, PartRecords<'a>>,
    /// Of the last STR, for a continuation that has zeros in place of its site.
    last_site: TestSite,
    done: Vec<RawLog>,
    budget: &'b mut LogBudget,
}

impl<'a> StdfReader<'a, '_> {
    fn record(&mut self, record: StdfRecord<'a>) -> Result<(), String> {
        let mut fields = record.fields;
        if matches!(record.kind, WIR | PMR | NMR | PSR | CDR) {
            // A CDR may list every cell of its chain, and those are not kept.
            let kept = if record.kind == CDR { fields.len().min(CDR_NAME_BYTES) } else { fields.len() };
            self.setup.make_room(kept, self.budget)?;
        }
        let mut site = || fields.u1().zip(fields.u1()).ok_or("the record is too short");
        match record.kind {
            FAR => {
                self.abandon_parts()?;
                self.budget.give_back(self.setup.bytes);
                self.masks = EarlierMasks::default();
                self.setup = LotSetup::new(RawLog::new(&self.setup.lot.file, LogFormat::Stdf));
            }
            MIR => self.setup.master(fields, self.budget)?,
            WIR => self.setup.wafer(fields),
            PMR => self.setup.pin(fields),
            // Only the STRs show which layout these have, and only the STRs need them.
            NMR | PSR | CDR if !self.has_scan_tests => {}
            // One that cannot be read leaves its chain without a name, which matters only if that chain fails.
            CDR => self.setup.chain(fields, self.layout).unwrap_or_default(),
            NMR => self.setup.pin_names(fields, self.layout).ok_or("the NMR record is malformed")?,
            PSR => self.setup.sequence(fields, self.layout, self.budget)?,
            PIR => {
                let site = site()?;
                if let Some(earlier) = self.parts.remove(&site) {
                    self.close(site, earlier, None)?;
                }
            }
            PRR => {
                let site = site()?;
                let part = self.parts.remove(&site).unwrap_or_default();
                self.close(site, part, Some(fields))?;
            }
            FTR | PTR | MPR => {
                if let Some(&[_, _, _, _, head, site, flags]) = fields.take(7)
                    && TestFlags(flags).failed()
                {
                    let reason = match record.kind {
                        FTR => "the part fails a functional test (FTR), whose failing cycles are not read",
                        _ => "the part fails a parametric test (PTR or MPR)",
                    };
                    let part = self.parts.entry((head, site)).or_default();
                    if part.bytes == 0 {
                        part.make_room(ENTRY_BYTES + 2 * size_of::<PartRecords>(), self.budget)?;
                    }
                    part.verdict.raise(StatedVerdict::FailedElsewhere(reason));
                }
            }
            STR => self.scan_test(record)?,
            _ => {}
        }
        Ok(())
    }

    fn scan_test(&mut self, record: StdfRecord<'a>) -> Result<(), String> {
        let malformed = "the STR record is malformed, or fits neither known layout";
        let head = scan_test::head(&mut { record.fields }, self.layout).ok_or(malformed)?;
        let is_open = |site| self.parts.get(&site).and_then(|part| part.tests.last()).is_some_and(ScanTestRun::is_open);
        let continued = [head.site].into_iter().chain((head.site == (0, 0)).then_some(self.last_site));
        let continued = continued.filter(|_| head.continuation.is_first != Some(true)).find(|&site| is_open(site));
        self.last_site = continued.unwrap_or(head.site);
        let part = self.parts.entry(self.last_site).or_default();
        let test = ScanTest::read(record.fields, self.layout);
        // A list has room for four records from the start, and a malformed record leaves a message.
        let conditions = test.as_ref().map_or(0, |test| 2 * size_of_val(&test.conditions[..]));
        let message = ENTRY_BYTES + self.setup.lot.file.len();
        part.make_room(4 * size_of::<ScanTest>() + 2 * size_of::<PartRecords>() + conditions + message, self.budget)?;
        let cause = match (test, continued.and(part.tests.last_mut())) {
            (Ok(test), Some(set)) => {
                self.budget.add_rows(1 + test.rows + test.conditions.len())?;
                self.masks.note(set.test_number(), &test, self.budget)?;
                set.records.push((record.number, test));
                return Ok(());
            }
            (Ok(test), None) if head.continuation.is_first != Some(false) => {
                self.budget.add_log()?;
                self.budget.add_rows(test.rows + test.conditions.len())?;
                let inherited_masks = self.masks.inherited_by(&test);
                self.masks.note(test.head.test_number, &test, self.budget)?;
                part.tests.push(ScanTestRun { records: vec![(record.number, test)], inherited_masks });
                return Ok(());
            }
            (Ok(_), None) => "the STR record continues one that is missing",
            (Err(StrError::Malformed), _) => malformed,
            (Err(StrError::Ambiguous), _) => "the STR record can be read in two ways: export the log as text",
        };
        part.problem.get_or_insert_with(|| self.setup.lot.error(record.number, cause));
        Ok(())
    }

    fn abandon_parts(&mut self) -> Result<(), String> {
        for (site, part) in std::mem::take(&mut self.parts) {
            self.close(site, part, None)?;
        }
        Ok(())
    }

    /// `result` is the rest of the part's PRR, if the file has it.
    fn close(
        &mut self,
        (head, _): TestSite,
        part: PartRecords<'_>,
        result: Option<RecordFields<'_>>,
    ) -> Result<(), String> {
        let mut die = self.setup.next_die(head);
        let flags = result.and_then(|mut fields| fields.u1()).map(PartFlags);
        if flags.is_some_and(PartFlags::is_retest) {
            die.add_tag("retest", "true", self.budget)?;
        }
        if let Some(fields) = result {
            identify(&mut die, fields);
        }
        let mut verdict = part.verdict;
        verdict.raise(flags.map_or(StatedVerdict::Withheld("the part has no result (PRR)"), PartFlags::verdict));

        let first = self.done.len();
        if part.problem.is_some() {
            self.budget.add_log()?;
            self.done.push(RawLog { problem: part.problem, ..die.sibling() });
        } else {
            for test in part.tests {
                self.done.extend(test.logs(&die, &self.setup, self.budget)?);
            }
        }
        if self.done.len() == first && result.is_some() {
            self.budget.add_verdict()?;
            let passes_every_test = matches!(verdict, StatedVerdict::Passed);
            self.done.push(RawLog { verdict_only: true, passes_every_test, ..die });
        }
        self.budget.give_back(part.bytes);

        let logs = &mut self.done[first..];
        if logs.iter().any(|log| log.rows() > 0 || matches!(log.verdict, StatedVerdict::Failed(_))) {
            verdict = StatedVerdict::FailedOtherLog;
        }
        for (index, log) in logs.iter_mut().enumerate() {
            log.is_of_same_run = index > 0;
            log.verdict.raise(verdict);
            if result.is_none() {
                log.warn(0, "the part has no PRR record, so the file is cut off and its x and y are unknown");
            }
        }
        Ok(())
    }
}

/// Takes what a PRR has of X_COORD, Y_COORD and PART_ID.
fn identify(log: &mut RawLog, mut fields: RecordFields<'_>) -> Option<()> {
    let coordinate = |raw: u16| Some(raw.cast_signed()).filter(|&value| value != NO_COORDINATE).map(i32::from);
    fields.take(7)?;
    log.die.x = coordinate(fields.u2()?);
    log.die.y = coordinate(fields.u2()?);
    fields.u4()?;
    log.part = fields.text().filter(|id| !id.is_empty()).map(printable);
    Some(())
}
