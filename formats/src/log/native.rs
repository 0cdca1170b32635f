//! Faultline's own fail log: `# key: value` lines, then a table of `pattern,pin,cell,expected,observed`.

use super::budget::{ENTRY_BYTES, LogBudget};
use super::header::{self, IdentityKey, LogSetting, has_meaning};
use super::native_table::{HeaderEntry, LogColumn, LogTable};
use super::raw::{LogFormat, RawLog};
use crate::error::{ErrorList, InputError, quote};
use crate::source::Text;
use crate::table::{FieldSplitter, comment, is_gap, unpadded};
use crate::words::is_number;

const MAX_REMARKS: usize = 500;
const MAX_ENTRIES: usize = 1000;

pub(super) fn is_header(line: &str) -> bool {
    headings(line).is_some()
}

fn headings(line: &str) -> Option<Vec<String>> {
    let mentions = |word: &[u8]| line.as_bytes().windows(word.len()).any(|letters| letters.eq_ignore_ascii_case(word));
    if !mentions(b"pin") || !(mentions(b"pattern") || mentions(b"cycle")) {
        return None;
    }
    // Unquoting is slow to set up, so it waits until the line is known to be a header.
    let mut headings = Vec::new();
    FieldSplitter::for_header(line).split_into(&line.replace('"', ""), &mut headings);
    let has = |column| headings.iter().any(|heading| LogColumn::of(heading) == column);
    if !has(LogColumn::Pin) || !(has(LogColumn::Pattern) || has(LogColumn::Cycle)) {
        return None;
    }
    let count = FieldSplitter::for_header(line).split_into(line, &mut headings);
    headings.truncate(count);
    Some(headings)
}

/// A row of a table that has no header.
pub(super) fn is_bare_row(line: &str) -> bool {
    let mut splitter = FieldSplitter::for_header(line);
    let mut fields = Vec::new();
    let count = splitter.split_into(line, &mut fields);
    let by_tabs = !line.contains([',', ';', '|']);
    (count == 5 || !by_tabs && (2..=3).contains(&count)) && is_number(&fields[0]) && !is_gap(&fields[1])
}

pub(super) fn read(text: &Text<'_>, budget: &mut LogBudget) -> Result<Vec<RawLog>, InputError> {
    let mut reader = NativeLogReader {
        text,
        has_header: text.lines().any(|(_, line)| comment(line).is_none() && is_header(line)),
        entries: Vec::new(),
        table: None,
        done: Vec::new(),
        budget,
    };
    let mut errors = ErrorList::default();
    for (number, line) in text.lines() {
        let Err(error) = reader.line(number, line) else { continue };
        errors.note(Err(error))?;
        // The rows below a bad header cannot be judged.
        if reader.table.is_none() || is_header(line) || reader.budget.check().is_err() {
            break;
        }
    }
    errors.check()?;
    reader.close_table()?;
    if reader.done.is_empty() {
        return Err(text.error(0, "the log has no header and no rows"));
    }
    Ok(reader.done)
}

struct NativeLogReader<'a> {
    text: &'a Text<'a>,
    has_header: bool,
    /// The `key: value` lines since the last header or row. They belong to the next header if one follows.
    entries: Vec<HeaderEntry>,
    table: Option<LogTable>,
    done: Vec<RawLog>,
    budget: &'a mut LogBudget,
}

impl<'a> NativeLogReader<'a> {
    fn line(&mut self, number: u32, line: &'a str) -> Result<(), InputError> {
        let text = self.text;
        let here = |cause| text.error(number, cause);
        let content = unpadded(line);
        if content.is_empty() || content.starts_with("//") {
            return Ok(());
        }
        self.budget.add_rows(1).map_err(here)?;
        if let Some(comment) = comment(line) {
            // Some scripts write their header as a comment.
            let is_table_header = !self.has_header && self.table.is_none() && !comment.contains([' ', ':']);
            return match is_table_header.then(|| headings(comment)).flatten() {
                Some(headings) => self.open_table(number, comment, &headings),
                None => entry(comment).map_or(Ok(()), |(key, value)| self.note(number, key, value)),
            };
        }
        let starts_with_digit = content.starts_with(|c: char| c.is_ascii_digit());
        if let Some(headings) = (self.table.is_none() || !starts_with_digit).then(|| headings(line)).flatten() {
            return self.open_table(number, line, &headings);
        }
        if self.table.is_none() {
            match (is_bare_row(line), self.has_header) {
                (true, true) => return Err(here("a row stands above the header".to_owned())),
                (true, false) => self.open_table(number, line, &[])?,
                (false, false) => return Err(here(format!("the log has no header, and {} is no row", quote(line)))),
                (false, true) => {
                    let known = entry(content).filter(|(key, _)| has_meaning(key));
                    known.map_or(Ok(()), |(key, value)| self.note(number, key, value))?;
                }
            }
        }
        let Some(table) = &mut self.table else { return Ok(()) };
        table.entries.append(&mut self.entries);
        table.row(number, line, text.ends_in(line), self.budget).map_err(here)
    }

    /// Keeps a header entry. Past the limit, only a remark may be dropped.
    fn note(&mut self, number: u32, key: &'a str, value: &'a str) -> Result<(), InputError> {
        let kept = self.entries.len() + self.table.as_ref().map_or(0, |table| table.entries.len());
        match (kept, has_meaning(key)) {
            (..MAX_REMARKS, _) | (..MAX_ENTRIES, true) => {
                let bytes = ENTRY_BYTES + key.len() + value.len();
                self.budget.take(bytes).map_err(|cause| self.text.error(number, cause))?;
                self.entries.push(HeaderEntry { line: number, key: key.to_owned(), value: value.to_owned() });
            }
            (_, true) => return Err(self.text.error(number, format!("more than {MAX_ENTRIES} `key: value` lines"))),
            (_, false) => {}
        }
        Ok(())
    }

    fn open_table(&mut self, number: u32, line: &str, headings: &[String]) -> Result<(), InputError> {
        self.budget.add_log().map_err(|cause| self.text.error(number, cause))?;
        let named = self.entries.iter().any(|entry| IdentityKey::of(&entry.key).is_some());
        if let Some(table) = self.table.as_ref().filter(|_| !named) {
            if table.columns.iter().copied().eq(headings.iter().map(|heading| LogColumn::of(heading)))
                && table.has_identity
            {
                return Ok(());
            }
            let cause = "the header is repeated: delete it, or if another die starts here, put `# part:` or `# x:` \
                         and `# y:` lines above it";
            return Err(self.text.error(number, cause));
        }
        let entries = std::mem::take(&mut self.entries);
        self.close_table()?;
        let table = LogTable::new(self.text.name, number, line, headings, entries);
        self.table = Some(table.map_err(|cause| self.text.error(number, cause))?);
        Ok(())
    }

    fn close_table(&mut self) -> Result<(), InputError> {
        let Some(mut table) = self.table.take() else { return Ok(()) };
        table.entries.append(&mut self.entries);
        let mut common = table.blank;
        for HeaderEntry { line, key, value } in &table.entries {
            apply(&mut common, key, value, self.budget).map_err(|cause| self.text.error(*line, cause))?;
            self.budget.give_back(ENTRY_BYTES + key.len() + value.len());
        }
        let mut logs = table.logs;
        if logs.is_empty() {
            self.done.push(common);
            return Ok(());
        }
        for log in &mut logs {
            log.tags = common.tags.clone();
            log.warnings.append(&mut common.warnings);
        }
        header::share(common, &mut logs);
        self.done.append(&mut logs);
        Ok(())
    }
}

/// Gives the logs of another format what the `# key: value` lines of their file say, unless they say it themselves.
/// Some of those formats have no other way to name a die or a pattern set.
pub(super) fn apply_heading(text: &Text<'_>, logs: &mut [RawLog], budget: &mut LogBudget) -> Result<(), InputError> {
    let mut common = RawLog::new(text.name, LogFormat::Native);
    for (number, line) in text.lines() {
        if let Some((key, value)) = comment(line).and_then(entry).filter(|(key, _)| has_meaning(key)) {
            apply(&mut common, key, value, budget).map_err(|cause| text.error(number, cause))?;
        }
    }
    for log in logs.iter_mut().filter(|log| log.tags.is_empty()) {
        log.tags = common.tags.clone();
    }
    header::share(common, logs);
    Ok(())
}

/// `key: value`. Other comments are prose, unless their key is one that has a meaning.
fn entry(comment: &str) -> Option<(&str, &str)> {
    let (key, value) = comment.split_once([':', '=']).or_else(|| {
        let (key, value) = comment.split_once([' ', '\t', ',', ';']).unwrap_or((comment, ""));
        (LogSetting::of(key).is_some() && !value.trim().contains(' ')).then_some((key, value))
    })?;
    let key = key.trim();
    (has_meaning(key) || !key.is_empty() && !key.contains(' '))
        .then(|| (key, value.trim_start_matches([',', ';']).trim()))
}

fn identity(log: &RawLog) -> [Option<String>; 6] {
    let [x, y] = [log.die.x, log.die.y].map(|coordinate| coordinate.map(|value| value.to_string()));
    [log.die.lot.clone(), log.die.wafer.clone(), x, y, log.part.clone(), log.pattern_set.clone()]
}

fn apply(log: &mut RawLog, key: &str, value: &str, budget: &mut LogBudget) -> Result<(), String> {
    let before = identity(log);
    log.set_header(key, value, budget)?;
    if before.iter().zip(identity(log)).any(|(old, new)| old.is_some() && *old != new) {
        let remedy = "each die needs a header line of its own, or in another format a file of its own";
        return Err(format!("{} already has another value: {remedy}", quote(key)));
    }
    Ok(())
}
