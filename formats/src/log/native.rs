//! Faultline's own fail log: `# key: value` lines, then a table of `pattern,pin,cell,expected,observed`.

use std::collections::HashMap;

use super::raw::{Budget, Key, Level, LogFormat, Place, RawLog, Row, Section, Stop, When};
use crate::error::{InputError, quote};
use crate::source::Text;
use crate::table::{Splitter, comment, is_gap, unpadded};
use crate::words::{after_keyword, folded, integer, is_number};

/// Marks the number of a chain test, for pattern files that count those apart.
pub(super) const CHAIN_TEST_PREFIX: &str = "chain:";
const MAX_COLUMNS: usize = 256;

#[derive(Debug, Clone, Copy, PartialEq)]
enum Column {
    Pattern,
    Cycle,
    Pin,
    Cell,
    Strobe,
    Expected,
    Observed,
    Identity(Key),
    Other,
}

const DEFAULT_COLUMNS: [Column; 5] = [Column::Pattern, Column::Pin, Column::Cell, Column::Expected, Column::Observed];

impl Column {
    fn of(heading: &str) -> Self {
        match folded(heading).as_str() {
            "pattern" | "patternid" | "patternnumber" => Self::Pattern,
            "cycle" | "cyclenumber" => Self::Cycle,
            "pin" | "pinname" => Self::Pin,
            "cell" | "cellnumber" => Self::Cell,
            "strobe" => Self::Strobe,
            "expected" | "expect" | "exp" | "expectedvalue" => Self::Expected,
            "observed" | "actual" | "got" | "observedvalue" | "actualvalue" => Self::Observed,
            _ => Key::of(heading).map_or(Self::Other, Self::Identity),
        }
    }
}

pub(super) fn is_header(line: &str) -> bool {
    headings(line).is_some()
}

fn headings(line: &str) -> Option<Vec<String>> {
    if !line.as_bytes().windows(3).any(|letters| letters.eq_ignore_ascii_case(b"pin")) {
        return None;
    }
    let mut headings = Vec::new();
    Splitter::for_header(line).split_into(line, &mut headings);
    let has = |column| headings.iter().any(|heading| Column::of(heading) == column);
    (has(Column::Pin) && (has(Column::Pattern) || has(Column::Cycle))).then_some(headings)
}

/// A row of a table that has no header.
pub(super) fn is_bare_row(line: &str) -> bool {
    let (mut splitter, mut fields) = (Splitter::for_header(line), Vec::new());
    let count = splitter.split_into(line, &mut fields);
    let by_tabs = !line.contains([',', ';', '|']);
    (count == 5 || !by_tabs && (2..=3).contains(&count)) && is_number(&fields[0]) && !is_gap(&fields[1])
}

pub(super) fn read(text: &Text<'_>) -> Result<Vec<RawLog>, InputError> {
    let mut reader = Reader {
        text,
        has_header: text.lines().any(|(_, line)| comment(line).is_none() && is_header(line)),
        entries: Vec::new(),
        table: None,
        done: Vec::new(),
        budget: Budget::default(),
    };
    for (number, line) in text.lines() {
        reader.line(number, line)?;
    }
    reader.close_table()?;
    Ok(reader.done)
}

struct Reader<'a> {
    text: &'a Text<'a>,
    has_header: bool,
    /// The `key: value` lines since the last header or row. They belong to the next header if one follows.
    entries: Vec<(u32, &'a str, &'a str)>,
    table: Option<Table>,
    done: Vec<RawLog>,
    budget: Budget,
}

impl<'a> Reader<'a> {
    fn line(&mut self, number: u32, line: &'a str) -> Result<(), InputError> {
        let text = self.text;
        let here = |cause| text.error(number, cause);
        let content = unpadded(line);
        if content.is_empty() || content.starts_with("//") {
            return Ok(());
        }
        self.budget.add_rows(1).map_err(here)?;
        if let Some(comment) = comment(line) {
            self.entries.extend(entry(comment).map(|(key, value)| (number, key, value)));
            return Ok(());
        }
        let starts_with_digit = content.starts_with(|c: char| c.is_ascii_digit());
        if let Some(headings) = (self.table.is_none() || !starts_with_digit).then(|| headings(line)).flatten() {
            return self.open_table(number, line, &headings);
        }
        if self.table.is_none() {
            match (is_bare_row(line), self.has_header) {
                (true, true) => return Err(here("a row stands above the header".to_owned())),
                (true, false) => self.open_table(number, line, &[])?,
                (false, false) if starts_with_digit => {
                    return Err(here(format!("cannot read the row {}", quote(line))));
                }
                (false, _) => {
                    let known = entry(content).filter(|(key, _)| Key::of(key).is_some() || is_setting(key));
                    self.entries.extend(known.map(|(key, value)| (number, key, value)));
                }
            }
        }
        let Some(table) = &mut self.table else { return Ok(()) };
        table.entries.append(&mut owned(&mut self.entries));
        let unterminated = std::ptr::eq(line.as_bytes().as_ptr_range().end, text.body.as_bytes().as_ptr_range().end);
        table.row(number, line, unterminated, &mut self.budget).map_err(here)
    }

    fn open_table(&mut self, number: u32, line: &str, headings: &[String]) -> Result<(), InputError> {
        let entries = owned(&mut self.entries);
        let named = entries.iter().any(|(_, key, _)| Key::of(key).is_some());
        if let Some(table) = self.table.as_ref().filter(|_| !named) {
            if table.columns.iter().copied().eq(headings.iter().map(|heading| Column::of(heading)))
                && table.has_identity
            {
                return Ok(());
            }
            let cause = "the header is repeated: delete it, or if another die starts here, put `# part:` or `# x:` \
                         and `# y:` lines above it";
            return Err(self.text.error(number, cause));
        }
        self.close_table()?;
        let table = self.budget.add_log().and_then(|()| Table::new(self.text.name, number, line, headings, entries));
        self.table = Some(table.map_err(|cause| self.text.error(number, cause))?);
        Ok(())
    }

    fn close_table(&mut self) -> Result<(), InputError> {
        let Some(mut table) = self.table.take() else { return Ok(()) };
        table.entries.append(&mut owned(&mut self.entries));
        let mut common = table.blank;
        for (number, key, value) in &table.entries {
            apply(&mut common, key, value).map_err(|cause| self.text.error(*number, cause))?;
        }
        if table.logs.is_empty() {
            self.done.push(common);
            return Ok(());
        }
        for mut log in table.logs {
            log.die.lot = log.die.lot.or_else(|| common.die.lot.clone());
            log.die.wafer = log.die.wafer.or_else(|| common.die.wafer.clone());
            (log.die.x, log.die.y) = (log.die.x.or(common.die.x), log.die.y.or(common.die.y));
            log.part = log.part.or_else(|| common.part.clone());
            log.pattern_set = log.pattern_set.or_else(|| common.pattern_set.clone());
            (log.tags, log.extent) = (common.tags.clone(), common.extent.clone());
            log.warnings.append(&mut common.warnings);
            self.done.push(log);
        }
        Ok(())
    }
}

fn owned(entries: &mut Vec<(u32, &str, &str)>) -> Vec<(u32, String, String)> {
    entries.drain(..).map(|(number, key, value)| (number, key.to_owned(), value.to_owned())).collect()
}

/// `key: value`. Other comments are prose, unless their key is one that has a meaning.
fn entry(comment: &str) -> Option<(&str, &str)> {
    let (key, value) = comment.split_once([':', '=']).or_else(|| {
        let (key, value) = comment.split_once([' ', '\t', ',', ';']).unwrap_or((comment, ""));
        (is_setting(key) && !value.trim().contains(' ')).then_some((key, value))
    })?;
    let key = key.trim();
    let meaningful = Key::of(key).is_some() || is_setting(key);
    (meaningful || !key.is_empty() && !key.contains(' ')).then(|| (key, value.trim_start_matches([',', ';']).trim()))
}

fn is_setting(key: &str) -> bool {
    matches!(folded(key).as_str(), "lastpattern" | "lastcycle" | "faillimit" | "incomplete")
}

fn identity(log: &RawLog) -> [Option<String>; 6] {
    let [x, y] = [log.die.x, log.die.y].map(|coordinate| coordinate.map(|value| value.to_string()));
    [log.die.lot.clone(), log.die.wafer.clone(), x, y, log.part.clone(), log.pattern_set.clone()]
}

fn apply(log: &mut RawLog, key: &str, value: &str) -> Result<(), String> {
    match folded(key).as_str() {
        "lastpattern" => match after_keyword(value, CHAIN_TEST_PREFIX) {
            Some(number) => {
                log.extent.last_chain_pattern = Some(integer(number, "last pattern")?);
                log.extent.chain_tests_only = true;
            }
            None => log.extent.last_pattern = Some(integer(value, "last pattern")?),
        },
        "lastcycle" => log.extent.last_cycle = Some(integer(value, "last cycle")?),
        "faillimit" => log.extent.limit = Some(integer(value, "fail limit")?),
        "incomplete" => match folded(value).as_str() {
            "" | "true" | "yes" | "1" => log.stop_at_least(Stop::Perhaps),
            "false" | "no" | "0" => log.stop_at_least(Stop::Complete),
            _ => return Err(format!("`incomplete` must be true or false, not {}", quote(value))),
        },
        _ => {
            let before = identity(log);
            log.set_header(key, value)?;
            if before.iter().zip(identity(log)).any(|(old, new)| old.is_some() && *old != new) {
                return Err(format!(
                    "{} already has another value: each die needs a header line of its own",
                    quote(key)
                ));
            }
        }
    }
    Ok(())
}

/// A header and the rows under it. Identity columns, where it has them, divide the rows among dies.
struct Table {
    splitter: Splitter,
    columns: Vec<Column>,
    has_identity: bool,
    entries: Vec<(u32, String, String)>,
    /// What each of its logs starts from.
    blank: RawLog,
    logs: Vec<RawLog>,
    by_identity: HashMap<Vec<String>, usize>,
    fields: Vec<String>,
    /// How many fields the shortest row so far has.
    narrowest: Option<usize>,
}

impl Table {
    fn new(
        file: &str,
        number: u32,
        line: &str,
        headings: &[String],
        entries: Vec<(u32, String, String)>,
    ) -> Result<Self, String> {
        if headings.len() > MAX_COLUMNS {
            return Err(format!("the header has more than the limit of {MAX_COLUMNS} columns"));
        }
        let mut blank = RawLog::new(file, LogFormat::Native);
        let mut columns = Vec::new();
        for heading in headings {
            match Column::of(heading) {
                Column::Other => columns.push(Column::Other),
                column if columns.contains(&column) => return Err(format!("two columns stand for {}", quote(heading))),
                column => columns.push(column),
            }
        }
        if let Some(heading) =
            headings.iter().find(|heading| !heading.is_empty() && Column::of(heading) == Column::Other)
        {
            blank.warn(number, format!("the column {} is not used", quote(heading)));
        }
        if headings.is_empty() {
            columns.extend(DEFAULT_COLUMNS);
        }
        Ok(Self {
            splitter: Splitter::for_header(line),
            has_identity: columns.iter().any(|column| matches!(column, Column::Identity(_))),
            columns,
            entries,
            blank,
            logs: Vec::new(),
            by_identity: HashMap::new(),
            fields: Vec::new(),
            narrowest: None,
        })
    }

    fn row(&mut self, number: u32, line: &str, unterminated: bool, budget: &mut Budget) -> Result<(), String> {
        let line = line.split_once(" #").filter(|_| !line.contains('"')).map_or(line, |(row, _)| row);
        let mut count = self.splitter.split_into(line, &mut self.fields);
        // Blanks cannot mark an empty field, so there an output's row is one field short.
        if self.splitter.by_blanks()
            && count + 1 == self.columns.len()
            && let Some(cell) = self.columns.iter().position(|&column| column == Column::Cell)
        {
            self.fields.truncate(count);
            self.fields.insert(cell, String::new());
            count += 1;
        }
        if self.fields[..count].iter().skip(self.columns.len()).any(|field| !field.is_empty()) {
            return Err(format!("the row has {count} fields, but the header has {}", self.columns.len()));
        }
        if unterminated && count < self.narrowest.unwrap_or(0).min(self.columns.len()) {
            return Err("the file is cut off in this row: delete the row, and mark the log as incomplete".to_owned());
        }
        self.narrowest = Some(self.narrowest.map_or(count, |narrowest| narrowest.min(count)));

        let index = self.log_of_row(count, budget)?;
        let (fields, log) = (&self.fields[..count], &mut self.logs[index]);
        let text =
            |wanted| self.columns.iter().zip(fields).find(|(column, _)| **column == wanted).map(|(_, f)| f.as_str());
        let field = |column| text(column).filter(|field| !is_gap(field));
        let level = |column, what| field(column).map(|value| Level::parse(value, what)).transpose();
        let place = match (field(Column::Cell), field(Column::Strobe)) {
            (Some(cell), _) => Place::Cell(integer(cell, "cell")?),
            (None, Some(strobe)) => Place::Strobe(integer(strobe, "strobe")?),
            (None, None) => Place::Output,
        };
        let when = match (field(Column::Pattern), field(Column::Cycle)) {
            (Some(pattern), _) => match after_keyword(pattern, CHAIN_TEST_PREFIX) {
                Some(pattern) => When::Pattern(Section::Chain, integer(pattern, "pattern")?, place),
                None => When::Pattern(Section::Scan, integer(pattern, "pattern")?, place),
            },
            (None, Some(cycle)) => When::Cycle(integer(cycle, "cycle")?),
            (None, None) => return Err("the row names no pattern".to_owned()),
        };
        let pin = text(Column::Pin).filter(|pin| !pin.is_empty()).ok_or("the row names no pin")?;
        let (expected, observed) = (level(Column::Expected, "expected")?, level(Column::Observed, "observed")?);
        log.rows.push(Row { line: number, pin: log.names.id(pin), when, expected, observed });
        Ok(())
    }

    fn log_of_row(&mut self, count: usize, budget: &mut Budget) -> Result<usize, String> {
        if !self.has_identity && !self.logs.is_empty() {
            return Ok(0);
        }
        let keyed = self.columns.iter().zip(&self.fields[..count]).filter_map(|(column, field)| match column {
            Column::Identity(key) => Some((*key, field)),
            _ => None,
        });
        let identity: Vec<String> = keyed.clone().map(|(_, field)| field.clone()).collect();
        if let Some(&index) = self.by_identity.get(&identity) {
            return Ok(index);
        }
        if self.has_identity && !self.logs.is_empty() && identity.iter().all(|field| is_gap(field)) {
            return Err("the row does not say which die it belongs to: fill in its die columns".to_owned());
        }
        let mut log = self.blank.sibling();
        for (key, field) in keyed.filter(|(_, field)| !is_gap(field)) {
            log.set(key, field)?;
        }
        if !self.logs.is_empty() {
            budget.add_log()?;
        }
        self.by_identity.insert(identity, self.logs.len());
        self.logs.push(log);
        Ok(self.logs.len() - 1)
    }
}
