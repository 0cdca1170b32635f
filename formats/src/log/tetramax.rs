//! Synopsys TetraMAX failure data, by pattern (`7 c2 31 (exp=1, got=0)`) or by cycle (`C so_2 2211`).
//! A row may end in its expected value alone, as in `7 c2 31 1`.

use super::budget::LogBudget;
use super::header::{self, IdentityKey, LogSetting};
use super::line_reader::LineReader;
use super::raw::{DieId, LogFormat, RawLog};
use super::row::{LoggedLevel, RowPlace, RowTime};
use crate::error::quote;
use crate::patterns::TestSection;
use crate::words::{after_keyword, folded, integer, is_number};

const FIRST_PATTERN: &str = "`.first_pattern` is not supported: number the rows as the pattern file does";

pub(super) fn recognises(line: &str) -> bool {
    let (head, values) = split_values(line);
    match head.split_whitespace().take(5).collect::<Vec<_>>()[..] {
        ["C" | "c", _, cycle] => is_number(cycle),
        ["C" | "c", _, cycle, expected] => is_number(cycle) && is_level(expected),
        [first, ..] if is_number(first) => !values.is_empty(),
        [first, ..] => first.strip_prefix('.').is_some_and(|name| name.starts_with(char::is_alphabetic)),
        [] => false,
    }
}

fn is_level(word: &str) -> bool {
    word.len() == 1 && LoggedLevel::parse(word, "").is_ok()
}

/// A row without brackets, which alone says little about the format.
pub(super) fn is_bare_row(line: &str) -> bool {
    match line.split_whitespace().take(5).collect::<Vec<_>>()[..] {
        [pattern, _] => is_number(pattern),
        [pattern, _, cell] => is_number(pattern) && (is_number(cell) || is_level(cell)),
        [pattern, _, cell, expected] => is_number(pattern) && is_number(cell) && is_level(expected),
        _ => false,
    }
}

/// Splits a row where its `(exp=1, got=0)` starts.
fn split_values(line: &str) -> (&str, &str) {
    let Some(equals) = line.find('=') else { return (line, "") };
    let head = line[..equals].trim_end().trim_end_matches(|c: char| c.is_ascii_alphabetic());
    line.split_at(head.trim_end().trim_end_matches('(').len())
}

fn values(text: &str) -> Result<[Option<LoggedLevel>; 2], String> {
    let mut levels = [None, None];
    let mut words = text.split([' ', '\t', ',', '(', ')', '=']).filter(|word| !word.is_empty());
    while let Some(key) = words.next() {
        match (words.next(), after_keyword(key, "exp"), after_keyword(key, "got")) {
            (Some(value), Some(_), _) => levels[0] = Some(LoggedLevel::parse(value, "expected")?),
            (Some(value), _, Some(_)) => levels[1] = Some(LoggedLevel::parse(value, "observed")?),
            _ => return Err(format!("expected `(exp=1, got=0)`, not {}", quote(text.trim()))),
        }
    }
    Ok(levels)
}

pub(super) struct TetraMaxReader {
    done: Vec<RawLog>,
    /// An empty log with what the last `.header` says. It holds for each pattern set up to the next one.
    header: RawLog,
    /// The first of `done` that stands under that header.
    header_start: usize,
    log: RawLog,
    in_header: bool,
    /// Whether a row of `log` ends in its expected value alone.
    has_bare_values: bool,
}

impl TetraMaxReader {
    pub(super) fn new(file: &str) -> Self {
        let blank = RawLog::new(file, LogFormat::TetraMax);
        Self {
            done: Vec::new(),
            header: blank.clone(),
            header_start: 0,
            log: blank,
            in_header: false,
            has_bare_values: false,
        }
    }

    fn close_log(&mut self) {
        if std::mem::take(&mut self.has_bare_values) {
            for row in &mut self.log.rows {
                *row = row.with_cell_as_expected_value().unwrap_or(*row);
            }
        }
        let blank = RawLog::new(&self.log.file, LogFormat::TetraMax);
        self.done.push(std::mem::replace(&mut self.log, blank));
    }

    fn close_die(&mut self) {
        self.close_log();
        let mut header = std::mem::replace(&mut self.header, self.log.clone());
        let logs = &mut self.done[self.header_start..];
        for (index, log) in logs.iter_mut().enumerate() {
            log.continues_die = index > 0;
            log.is_of_same_run = index > 0 && header.names_die();
            log.tags = header.tags.clone();
            log.warnings.append(&mut header.warnings);
        }
        header::share(header, logs);
        self.header_start = self.done.len();
    }

    fn directive(&mut self, name: &str, argument: &str, budget: &mut LogBudget) -> Result<(), String> {
        match name.to_ascii_lowercase().as_str() {
            ".header" => {
                let has_logs = !self.log.rows.is_empty() || self.header_start < self.done.len();
                if has_logs || self.header.die != DieId::default() || self.header.names_die() {
                    budget.add_log()?;
                    self.close_die();
                }
                self.in_header = true;
            }
            ".pattern_file_name" => {
                if !self.log.rows.is_empty() || self.log.pattern_set.is_some() {
                    budget.add_log()?;
                    self.close_log();
                }
                self.log.set(IdentityKey::PatternSet, argument)?;
            }
            ".attr_file_name" => self.header.add_tag("attr_file_name", argument, budget)?,
            ".first_pattern" => return Err(FIRST_PATTERN.to_owned()),
            _ => {
                let setting =
                    LogSetting::of(name).ok_or_else(|| format!("unknown TetraMAX directive {}", quote(name)))?;
                // What is said of the tester above the first pattern set holds for all of them.
                let is_above_sets =
                    self.header_start == self.done.len() && self.log.pattern_set.is_none() && self.log.rows.is_empty();
                let is_for_all = is_above_sets && setting != LogSetting::CycleOffset;
                let log = if is_for_all { &mut self.header } else { &mut self.log };
                log.apply_setting(setting, argument)?;
            }
        }
        Ok(())
    }

    fn header_entry(&mut self, key: &str, value: &str, budget: &mut LogBudget) -> Result<(), String> {
        if folded(key) == "firstpattern" && value != "0" {
            return Err(FIRST_PATTERN.to_owned());
        }
        self.header.set_header(key, value, budget)
    }

    fn row(&mut self, number: u32, line: &str, budget: &mut LogBudget) -> Result<(), String> {
        let (head, tail) = split_values(line);
        let mut levels = values(tail)?;
        let mut words: Vec<&str> = head.split_whitespace().collect();
        // After a pin, a lone 0 or 1 may be a cell too. That is settled once the log and the pin are known.
        let ends_in_level = match words[..] {
            [_, _, _, last] => is_level(last),
            [_, _, last] => is_level(last) && !is_number(last),
            _ => false,
        };
        if let Some(expected) = words.pop_if(|_| ends_in_level && tail.is_empty()) {
            levels[0] = Some(LoggedLevel::parse(expected, "expected")?);
            self.has_bare_values = true;
        }
        let in_pattern =
            |text, place| Ok::<_, String>(RowTime::Pattern(TestSection::Scan, integer(text, "pattern")?, place));
        let (pin, when) = match words[..] {
            ["C" | "c", pin, cycle] => {
                self.log.origin.first_cycle = 1;
                (pin, RowTime::Cycle(integer(cycle, "cycle")?))
            }
            [pattern, pin] if is_number(pattern) => (pin, in_pattern(pattern, RowPlace::Output)?),
            [pattern, pin, cell] if is_number(pattern) => {
                (pin, in_pattern(pattern, RowPlace::Cell(integer(cell, "cell")?))?)
            }
            _ => {
                let forms =
                    "`PATTERN PIN [CELL]` or `C PIN CYCLE`, then perhaps the expected value or `(exp=1, got=0)`";
                return Err(format!("expected {forms}, not {}", quote(line)));
            }
        };
        self.log.add_row(number, pin, when, levels, budget)
    }
}

impl LineReader for TetraMaxReader {
    fn line(&mut self, number: u32, line: &str, budget: &mut LogBudget) -> Result<(), String> {
        let (first, rest) = line.split_once([' ', '\t', ':', '=']).unwrap_or((line, ""));
        let value = rest.trim_start_matches([' ', '\t', ':', '=']);
        if self.in_header {
            self.in_header = !first.eq_ignore_ascii_case(".end_header");
            if self.in_header {
                self.header_entry(first.trim_start_matches('.'), value, budget)?;
            }
            Ok(())
        } else if first.starts_with('.') {
            self.directive(first, value, budget)
        } else {
            self.row(number, line, budget)
        }
    }

    fn finish(mut self) -> Result<Vec<RawLog>, String> {
        if self.in_header {
            return Err("`.header` has no `.end_header`".to_owned());
        }
        self.close_die();
        Ok(self.done)
    }

    fn may_be_cut(last_line: &str) -> bool {
        !last_line.starts_with('.') && !last_line.contains('=') && last_line.split_whitespace().count() < 4
    }
}
