//! STDF V4-2007: follows the parts through a file, and gathers each one's scan test records.

mod record;
mod scan_test;
mod setup;
mod test_set;

use std::collections::BTreeMap;

use self::record::{FAR, FTR, Fields, MIR, NMR, PIR, PMR, PRR, PSR, Record, Records, STR, WIR};
use self::scan_test::{Layout, ScanTest, Site, Unreadable};
use self::setup::Setup;
use self::test_set::TestSet;
use super::raw::{Budget, LogFormat, RawLog};
use crate::error::{InputError, printable};

const TEST_FAILED: u8 = 0x80;
const NO_COORDINATE: i16 = i16::MIN;

pub(super) fn is_stdf(bytes: &[u8]) -> bool {
    matches!(bytes, [2, 0, 0, 10, 0..=2, ..] | [0, 2, 0, 10, 0..=2, ..])
}

pub(super) fn read(file: &str, bytes: &[u8]) -> Result<Vec<RawLog>, InputError> {
    let whole = |cause: &str| InputError::in_file(file, cause);
    let mut records = Records::new(bytes);
    let layout = choose_layout(&records).map_err(whole)?;
    let mut reader = Reader {
        layout,
        setup: Setup::new(RawLog::new(file, LogFormat::Stdf)),
        parts: BTreeMap::new(),
        last_site: (0, 0),
        done: Vec::new(),
        budget: Budget::default(),
        functional_only: 0,
    };
    for record in &mut records {
        reader.record(record).map_err(|cause| reader.setup.lot.error(record.number, cause))?;
    }
    reader.abandon_parts().map_err(|cause| whole(&cause))?;

    let (mut logs, functional) = (reader.done, reader.functional_only);
    let functional = (functional > 0).then(|| {
        format!("{functional} parts fail only in functional test records (FTR), which are not read: log STRs instead")
    });
    let cut = records.is_cut().then(|| "the file is cut off inside a record".to_owned());
    let mut notes = cut.into_iter().chain(functional);
    match logs.last_mut() {
        Some(log) => notes.for_each(|note| log.warn(0, note)),
        None => return Err(whole(&notes.next().unwrap_or("the file holds no scan tests (STR records)".to_owned()))),
    }
    Ok(logs)
}

/// The layout that reads the most STRs, and reads them best.
fn choose_layout(records: &Records<'_>) -> Result<Layout, &'static str> {
    let (mut scores, mut differ) = ([(0u64, 0u64); 2], false);
    for record in records.clone().filter(|record| record.kind == STR) {
        let readings = [Layout::Indexed, Layout::Flagged].map(|layout| ScanTest::read(record.fields, layout).ok());
        for (score, reading) in scores.iter_mut().zip(&readings) {
            *score = reading.as_ref().map_or(*score, |test| (score.0 + 1, score.1 + test.fit()));
        }
        differ |= matches!(&readings, [Some(indexed), Some(flagged)] if !indexed.same_failures(flagged));
    }
    match scores {
        [indexed, flagged] if indexed == flagged && differ => {
            Err("its STR records give different failures in the two known layouts: export the log as text")
        }
        [indexed, flagged] if indexed > flagged => Ok(Layout::Indexed),
        _ => Ok(Layout::Flagged),
    }
}

/// What has been logged for the part on one site.
#[derive(Default)]
struct Part<'a> {
    tests: Vec<TestSet<'a>>,
    problem: Option<InputError>,
    fails_functionally: bool,
}

struct Reader<'a> {
    layout: Layout,
    setup: Setup,
    parts: BTreeMap<Site, Part<'a>>,
    /// Of the last STR, for a continuation that has zeros in place of its site.
    last_site: Site,
    done: Vec<RawLog>,
    budget: Budget,
    functional_only: usize,
}

impl<'a> Reader<'a> {
    fn record(&mut self, record: Record<'a>) -> Result<(), String> {
        let mut fields = record.fields;
        let mut site = || fields.u1().zip(fields.u1()).ok_or("the record is too short");
        match record.kind {
            FAR => {
                self.abandon_parts()?;
                self.setup = Setup::new(RawLog::new(&self.setup.lot.file, LogFormat::Stdf));
            }
            MIR => self.setup.master(fields)?,
            WIR => self.setup.wafer(fields),
            PMR => self.setup.pin(fields),
            NMR => self.setup.pin_names(fields, self.layout).ok_or("the NMR record is malformed")?,
            PSR => self.setup.sequence(fields, self.layout, &mut self.budget)?,
            PIR => {
                let site = site()?;
                if let Some(earlier) = self.parts.insert(site, Part::default()) {
                    self.close(site, earlier, None)?;
                }
            }
            PRR => {
                let site = site()?;
                if let Some(part) = self.parts.remove(&site) {
                    self.close(site, part, Some(fields))?;
                }
            }
            FTR => {
                if let Some(&[_, _, _, _, head, site, flags]) = fields.take(7) {
                    self.parts.entry((head, site)).or_default().fails_functionally |= flags & TEST_FAILED != 0;
                }
            }
            STR => self.scan_test(record)?,
            _ => {}
        }
        Ok(())
    }

    fn scan_test(&mut self, record: Record<'a>) -> Result<(), String> {
        let malformed = "the STR record is malformed, or fits neither known layout";
        let head = scan_test::head(&mut { record.fields }, self.layout).ok_or(malformed)?;
        let is_open = |site| self.parts.get(&site).and_then(|part| part.tests.last()).is_some_and(TestSet::is_open);
        let continued = [head.site].into_iter().chain((head.site == (0, 0)).then_some(self.last_site));
        let continued = continued.filter(|_| head.continuation.is_first != Some(true)).find(|&site| is_open(site));
        self.last_site = continued.unwrap_or(head.site);
        let part = self.parts.entry(self.last_site).or_default();
        let cause = match (ScanTest::read(record.fields, self.layout), continued.and(part.tests.last_mut())) {
            (Ok(test), Some(set)) => {
                self.budget.add_rows(1 + test.rows + test.conditions.len())?;
                set.records.push((record.number, test));
                return Ok(());
            }
            (Ok(test), None) if head.continuation.is_first != Some(false) => {
                self.budget.add_log()?;
                self.budget.add_rows(test.rows + test.conditions.len())?;
                part.tests.push(TestSet { records: vec![(record.number, test)] });
                return Ok(());
            }
            (Ok(_), None) => "the STR record continues one that is missing",
            (Err(Unreadable::Malformed), _) => malformed,
            (Err(Unreadable::Ambiguous), _) => "the STR record can be read in two ways: export the log as text",
        };
        part.problem.get_or_insert_with(|| self.setup.lot.error(record.number, cause));
        Ok(())
    }

    fn abandon_parts(&mut self) -> Result<(), String> {
        std::mem::take(&mut self.parts).into_iter().try_for_each(|(site, part)| self.close(site, part, None))
    }

    /// `result` is the rest of the part's PRR, if the file has it.
    fn close(&mut self, (head, _): Site, part: Part<'_>, result: Option<Fields<'_>>) -> Result<(), String> {
        if part.tests.is_empty() && part.problem.is_none() {
            self.functional_only += usize::from(part.fails_functionally);
            return Ok(());
        }
        let mut die = self.setup.die_on(head);
        let retest = result.and_then(|mut fields| fields.u1()).is_some_and(|flags| flags & 3 != 0);
        if retest {
            die.set_header("retest", "true")?;
        }
        result.and_then(|fields| identify(&mut die, fields));
        if part.problem.is_some() {
            die.problem = part.problem;
            self.done.push(die);
            return self.budget.add_log();
        }
        for test in part.tests {
            for mut log in test.logs(&die, &self.setup, &mut self.budget)? {
                if result.is_none() {
                    log.warn(0, "the part has no PRR record, so the file is cut off and its x and y are unknown");
                }
                self.done.push(log);
            }
        }
        Ok(())
    }
}

/// Takes what a PRR has of X_COORD, Y_COORD and PART_ID.
fn identify(log: &mut RawLog, mut fields: Fields<'_>) -> Option<()> {
    let coordinate = |raw: u16| Some(raw.cast_signed()).filter(|&value| value != NO_COORDINATE).map(i32::from);
    fields.take(7)?;
    log.die.x = coordinate(fields.u2()?);
    log.die.y = coordinate(fields.u2()?);
    fields.u4()?;
    log.part = fields.text().filter(|id| !id.is_empty()).map(printable);
    Some(())
}
