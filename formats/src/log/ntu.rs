//! The `.failLog` files of National Taiwan University's VLSI testing course:
//! `vector[6] 23GAT(9) expect L, observe H  # T'10000'`, with or without blanks around the number.

use super::raw::{Budget, Level, LogFormat, Place, RawLog, Row, Section, When};
use super::read::LineReader;
use crate::error::quote;
use crate::words::{after_keyword, integer};

pub(super) fn recognises(line: &str) -> bool {
    after_bracket(line).is_some()
}

fn after_bracket(line: &str) -> Option<&str> {
    after_keyword(line, "vector")?.trim_start().strip_prefix('[')
}

pub(super) struct Reader(RawLog);

impl Reader {
    pub(super) fn new(file: &str) -> Self {
        Self(RawLog::new(file, LogFormat::Ntu))
    }
}

impl LineReader for Reader {
    fn line(&mut self, number: u32, line: &str, _: &mut Budget) -> Result<(), String> {
        let malformed = || format!("expected `vector[N] PIN expect L, observe H`, not {}", quote(line));
        let (statement, comment) = line.split_once('#').unwrap_or((line, ""));
        let (pattern, rest) = after_bracket(statement).and_then(|rest| rest.split_once(']')).ok_or_else(malformed)?;
        let words: Vec<&str> = rest.split([' ', '\t', ',']).filter(|word| !word.is_empty()).collect();
        let [pin, expect, expected, observe, observed] = words[..] else { return Err(malformed()) };
        if after_keyword(expect, "expect").and(after_keyword(observe, "observe")).is_none() {
            return Err(malformed());
        }
        let (log, pattern) = (&mut self.0, integer(pattern.trim(), "vector number")?);
        log.rows.push(Row {
            line: number,
            pin: log.names.id(pin),
            when: When::Pattern(Section::Scan, pattern, Place::Output),
            expected: Some(Level::parse(expected, "expected")?),
            observed: Some(Level::parse(observed, "observed")?),
        });
        if let Some(bits) = after_keyword(comment.trim(), "T'").and_then(|rest| rest.strip_suffix('\'')) {
            log.stimuli.entry(pattern).or_insert_with(|| (number, bits.to_owned()));
        }
        Ok(())
    }

    fn finish(self) -> Result<Vec<RawLog>, String> {
        Ok(vec![self.0])
    }
}
