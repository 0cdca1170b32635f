//! Synopsys TetraMAX failure data, by pattern (`7 c2 31 (exp=1, got=0)`) or by cycle (`C so_2 2211`).

use super::raw::{Budget, Key, Level, LogFormat, Place, RawLog, Row, Section, Stop, When};
use super::read::LineReader;
use crate::error::quote;
use crate::words::{after_keyword, integer, is_number};

pub(super) fn recognises(line: &str) -> bool {
    let (head, values) = split_values(line);
    match head.split_whitespace().take(4).collect::<Vec<_>>()[..] {
        ["C" | "c", _, cycle] => is_number(cycle),
        [first, ..] if is_number(first) => !values.is_empty(),
        [first, ..] => first.strip_prefix('.').is_some_and(|name| name.starts_with(char::is_alphabetic)),
        [] => false,
    }
}

/// A row without values, which alone says little about the format.
pub(super) fn is_bare_row(line: &str) -> bool {
    match line.split_whitespace().take(4).collect::<Vec<_>>()[..] {
        [pattern, _] => is_number(pattern),
        [pattern, _, cell] => is_number(pattern) && is_number(cell),
        _ => false,
    }
}

/// Splits a row where its `(exp=1, got=0)` starts.
fn split_values(line: &str) -> (&str, &str) {
    let Some(equals) = line.find('=') else { return (line, "") };
    let head = line[..equals].trim_end().trim_end_matches(|c: char| c.is_ascii_alphabetic());
    line.split_at(head.trim_end().trim_end_matches('(').len())
}

fn values(text: &str) -> Result<[Option<Level>; 2], String> {
    let mut levels = [None, None];
    let mut words = text.split([' ', '\t', ',', '(', ')', '=']).filter(|word| !word.is_empty());
    while let Some(key) = words.next() {
        match (words.next(), after_keyword(key, "exp"), after_keyword(key, "got")) {
            (Some(value), Some(_), _) => levels[0] = Some(Level::parse(value, "expected")?),
            (Some(value), _, Some(_)) => levels[1] = Some(Level::parse(value, "observed")?),
            _ => return Err(format!("expected `(exp=1, got=0)`, not {}", quote(text.trim()))),
        }
    }
    Ok(levels)
}

pub(super) struct Reader {
    done: Vec<RawLog>,
    log: RawLog,
    in_header: bool,
}

impl Reader {
    pub(super) fn new(file: &str) -> Self {
        Self { done: Vec::new(), log: RawLog::new(file, LogFormat::TetraMax), in_header: false }
    }

    fn start(&mut self, next: RawLog, budget: &mut Budget) -> Result<(), String> {
        self.done.push(std::mem::replace(&mut self.log, next));
        budget.add_log()
    }

    fn directive(&mut self, name: &str, argument: &str, budget: &mut Budget) -> Result<(), String> {
        match name.to_ascii_lowercase().as_str() {
            ".header" => {
                if !self.log.rows.is_empty() || self.log.die != Default::default() {
                    self.start(RawLog::new(&self.log.file, LogFormat::TetraMax), budget)?;
                }
                self.in_header = true;
            }
            ".pattern_file_name" => {
                if !self.log.rows.is_empty() || self.log.pattern_set.is_some() {
                    self.start(RawLog { continues_die: true, ..self.log.sibling() }, budget)?;
                }
                self.log.set(Key::PatternSet, argument)?;
            }
            ".attr_file_name" => self.log.set_header("attr_file_name", argument)?,
            ".cycle_offset" if argument.eq_ignore_ascii_case("continue") => {
                return Err("`.cycle_offset continue` is not supported: count each pattern file's cycles from 1".into());
            }
            ".cycle_offset" => self.log.origin.cycle_offset = integer::<i32>(argument, "cycle offset")?.into(),
            ".failure_memory_limit" => self.log.extent.pin_limit = Some(integer(argument, "limit")?),
            ".failing_cycles_limit" => self.log.extent.limit = Some(integer(argument, "limit")?),
            ".failure_buffer_limit_reached" if argument.eq_ignore_ascii_case("none") => {
                self.log.stop_at_least(Stop::Complete);
            }
            ".incomplete_failures" | ".failure_buffer_limit_reached" | ".truncate" => {
                self.log.stop_at_least(Stop::Perhaps);
            }
            ".first_pattern" => {
                return Err("`.first_pattern` is not supported: number the rows as the pattern file does".to_owned());
            }
            _ => return Err(format!("unknown TetraMAX directive {}", quote(name))),
        }
        Ok(())
    }

    fn row(&mut self, number: u32, line: &str) -> Result<(), String> {
        let (head, tail) = split_values(line);
        let [expected, observed] = values(tail)?;
        let in_pattern = |text, place| Ok::<_, String>(When::Pattern(Section::Scan, integer(text, "pattern")?, place));
        let (pin, when) = match head.split_whitespace().collect::<Vec<_>>()[..] {
            ["C" | "c", pin, cycle] => {
                self.log.origin.first_cycle = 1;
                (pin, When::Cycle(integer(cycle, "cycle")?))
            }
            [pattern, pin] if is_number(pattern) => (pin, in_pattern(pattern, Place::Output)?),
            [pattern, pin, cell] if is_number(pattern) => {
                (pin, in_pattern(pattern, Place::Cell(integer(cell, "cell")?))?)
            }
            _ => {
                let forms = "`PATTERN PIN [CELL]` or `C PIN CYCLE`, then perhaps `(exp=1, got=0)`";
                return Err(format!("expected {forms}, not {}", quote(line)));
            }
        };
        self.log.rows.push(Row { line: number, pin: self.log.names.id(pin), when, expected, observed });
        Ok(())
    }
}

impl LineReader for Reader {
    fn line(&mut self, number: u32, line: &str, budget: &mut Budget) -> Result<(), String> {
        let (first, rest) = line.split_once([' ', '\t', ':', '=']).unwrap_or((line, ""));
        if self.in_header {
            self.in_header = !first.eq_ignore_ascii_case(".end_header");
            if self.in_header {
                self.log.set_header(first.trim_start_matches('.'), rest.trim_start_matches([' ', '\t', ':', '=']))?;
            }
            Ok(())
        } else if first.starts_with('.') {
            self.directive(first, rest.trim(), budget)
        } else {
            self.row(number, line)
        }
    }

    fn finish(mut self) -> Result<Vec<RawLog>, String> {
        if self.in_header {
            return Err("`.header` has no `.end_header`".to_owned());
        }
        self.done.push(self.log);
        Ok(self.done)
    }

    fn may_be_cut(last_line: &str) -> bool {
        !last_line.starts_with('.') && !last_line.contains('=')
    }
}
