//! Reads an SDF file's entries one at a time, since a single `CELL` can hold all the wires of a design.

use super::entry::{CellHead, DelayChange, EdgedPin, Entry, PartialDelay};
use super::lexer::{Lexer, Token};
use crate::error::{ReadResult, quote};
use crate::limits::{NAME_BYTES, SDF_DELAY_NANOSECONDS};
use crate::source::Text;

const NANOSECONDS: [(&str, f64); 6] = [("fs", 1e-6), ("ps", 1e-3), ("ns", 1.0), ("us", 1e3), ("ms", 1e6), ("s", 1e9)];
const EDGES: [&str; 8] = ["posedge", "01", "z1", "0z", "negedge", "10", "z0", "1z"];
const RISING_EDGES: &[&str] = EDGES.split_at(4).0;
/// Where a list of six or twelve delays has those from Z to 1 and from Z to 0.
const FROM_Z: [usize; 2] = [3, 5];
const MOST_VALUES: usize = 12;

struct Parser<'a, F> {
    lexer: Lexer<'a>,
    divider: char,
    /// The nanoseconds in one of the file's units.
    unit: f64,
    has_cells: bool,
    take: F,
}

pub(super) fn parse(text: &Text<'_>, take: impl FnMut(&CellHead, &Entry) -> ReadResult) -> ReadResult {
    let mut parser = Parser { lexer: Lexer::new(text), divider: '.', unit: 1.0, has_cells: false, take };
    if parser.lexer.enter(&["DELAYFILE"])?.is_none() {
        return Err(text.error(0, "this is not an SDF file: it does not start with `(DELAYFILE`"));
    }
    while let Some(keyword) = parser.lexer.next_group()? {
        match keyword.as_str() {
            "CELL" => parser.cell()?,
            "DIVIDER" | "TIMESCALE" if parser.has_cells => {
                return Err(parser.lexer.error(format!("{keyword} must come before the first CELL")));
            }
            "DIVIDER" => parser.divider()?,
            "TIMESCALE" => parser.timescale()?,
            "SDFVERSION" | "DESIGN" | "DATE" | "VENDOR" | "PROGRAM" | "VERSION" | "VOLTAGE" | "PROCESS"
            | "TEMPERATURE" => parser.lexer.skip_group()?,
            other => return Err(parser.lexer.unexpected("CELL or an entry of the header", Token::Word(other))),
        }
    }
    parser.lexer.expect(Token::End, "the end of the file")
}

impl<F: FnMut(&CellHead, &Entry) -> ReadResult> Parser<'_, F> {
    fn divider(&mut self) -> ReadResult {
        self.divider = match self.lexer.words("a divider")?.concat().as_str() {
            "/" => '/',
            "." => '.',
            other => return Err(self.lexer.unexpected("`/` or `.` as the divider", Token::Word(other))),
        };
        Ok(())
    }

    fn timescale(&mut self) -> ReadResult {
        let text = self.lexer.words("a time")?.concat().to_ascii_lowercase();
        let in_unit = |&(unit, size): &(&str, f64)| Some(size * text.strip_suffix(unit)?.parse::<f64>().ok()?);
        let unit = NANOSECONDS.iter().find_map(in_unit).filter(|unit| unit.is_finite() && *unit > 0.0);
        self.unit =
            unit.ok_or_else(|| self.lexer.unexpected("a timescale such as 1ns or 100 ps", Token::Word(&text)))?;
        Ok(())
    }

    fn cell(&mut self) -> ReadResult {
        self.has_cells = true;
        let cell = self.cell_head()?;
        while let Some(keyword) = self.lexer.next_group()? {
            match keyword.as_str() {
                "DELAY" => self.delays(&cell)?,
                "TIMINGCHECK" => self.checks(&cell)?,
                "TIMINGENV" | "LABEL" | "CORRELATION" => self.lexer.skip_group()?,
                other => return Err(self.lexer.unexpected("DELAY or TIMINGCHECK", Token::Word(other))),
            }
        }
        Ok(())
    }

    fn cell_head(&mut self) -> ReadResult<CellHead> {
        self.lexer.enter(&["CELLTYPE"])?.ok_or_else(|| self.lexer.error("a CELL must start with its CELLTYPE"))?;
        let cell_type = self.lexer.words("a cell type")?.concat();
        // SDF 2.1 may give a path one level at a time.
        let mut levels = Vec::new();
        while self.lexer.enter(&["INSTANCE"])?.is_some() {
            levels.push(self.lexer.words("an instance")?.concat());
        }
        let instance = match &levels[..] {
            [] => return Err(self.lexer.error("a CELL must name its INSTANCE")),
            [only] if only == "*" => None,
            _ => Some(self.name(&levels.join(&self.divider.to_string()))?),
        };
        Ok(CellHead { cell_type: self.name(&cell_type)?, instance, offset: self.lexer.offset })
    }

    /// A name without its escapes, and with `/` between its levels.
    fn name(&self, written: &str) -> ReadResult<String> {
        if written.len() > 4 * NAME_BYTES {
            return Err(self.lexer.error(format!("a name is longer than the limit of {} bytes", 4 * NAME_BYTES)));
        }
        let mut name = String::with_capacity(written.len());
        let mut characters = written.chars();
        while let Some(character) = characters.next() {
            match character {
                '\\' => name.extend(characters.next()),
                _ if character == self.divider => name.push('/'),
                _ => name.push(character),
            }
        }
        Ok(name)
    }

    fn pin(&mut self) -> ReadResult<String> {
        let written = self.lexer.word("a pin")?;
        self.name(written)
    }

    fn edged_pin(&mut self) -> ReadResult<EdgedPin> {
        let edge = self.lexer.enter(&EDGES)?;
        let name = self.pin()?;
        if edge.is_some() {
            self.lexer.close()?;
        }
        Ok(EdgedPin { name, edge: edge.map(|edge| RISING_EDGES.contains(&edge)) })
    }

    fn delays(&mut self, cell: &CellHead) -> ReadResult {
        while let Some(keyword) = self.lexer.next_group()? {
            match keyword.as_str() {
                "ABSOLUTE" | "INCREMENT" => {
                    while let Some(kind) = self.lexer.next_group()? {
                        let entry = self.delay_entry(&kind, keyword == "INCREMENT")?;
                        (self.take)(cell, &entry)?;
                    }
                }
                "PATHPULSE" | "PATHPULSEPERCENT" | "GLOBALPATHPULSE" => self.lexer.skip_group()?,
                other => return Err(self.lexer.unexpected("ABSOLUTE or INCREMENT", Token::Word(other))),
            }
        }
        Ok(())
    }

    fn delay_entry(&mut self, kind: &str, is_increment: bool) -> ReadResult<Entry> {
        Ok(match kind {
            "IOPATH" => self.path(String::new(), is_increment)?,
            "COND" | "CONDELSE" => {
                let condition = self.condition()?;
                let path = self.path(condition, is_increment)?;
                self.lexer.close()?;
                path
            }
            "DEVICE" => {
                let output = if matches!(self.lexer.peek()?, Token::Word(_)) { Some(self.pin()?) } else { None };
                Entry::Path { input: None, output, condition: String::new(), delay: self.values(is_increment)? }
            }
            "INTERCONNECT" => {
                Entry::Wire { driver: Some(self.pin()?), reader: self.pin()?, delay: self.values(is_increment)? }
            }
            "PORT" => Entry::Wire { driver: None, reader: self.pin()?, delay: self.values(is_increment)? },
            "NETDELAY" => Entry::Net { net: self.pin()?, delay: self.values(is_increment)? },
            other => return Err(self.lexer.unexpected("a delay, such as IOPATH or INTERCONNECT", Token::Word(other))),
        })
    }

    fn path(&mut self, condition: String, is_increment: bool) -> ReadResult<Entry> {
        let input = Some(self.edged_pin()?);
        let output = Some(self.pin()?);
        while self.lexer.enter(&["RETAIN"])?.is_some() {
            self.lexer.skip_group()?;
        }
        Ok(Entry::Path { input, output, condition, delay: self.values(is_increment)? })
    }

    /// The text before an `IOPATH`, without its space and its label. Enters that `IOPATH`.
    fn condition(&mut self) -> ReadResult<String> {
        let mut condition = String::new();
        let mut depth = 0usize;
        while depth > 0 || self.lexer.enter(&["IOPATH"])?.is_none() {
            match self.lexer.next()? {
                Token::Word(word) => condition.push_str(word),
                Token::Quoted(_) => {}
                Token::Open => {
                    depth += 1;
                    condition.push('(');
                }
                Token::Close if depth > 0 => {
                    depth -= 1;
                    condition.push(')');
                }
                other => return Err(self.lexer.unexpected("an IOPATH after the condition", other)),
            }
        }
        Ok(condition)
    }

    /// The values that end an entry.
    fn values(&mut self, is_increment: bool) -> ReadResult<DelayChange> {
        let mut values = vec![self.value()?];
        while self.lexer.peek()? != Token::Close && values.len() < MOST_VALUES {
            values.push(self.value()?);
        }
        self.lexer.close()?;
        let [rise_from_z, fall_from_z] = FROM_Z.map(|position| values.get(position).copied().flatten());
        let fall = values.get(1).unwrap_or(&values[0]);
        let values = PartialDelay { rise: values[0].or(rise_from_z), fall: fall.or(fall_from_z) };
        Ok(DelayChange { values, is_increment })
    }

    /// One number or triple, unless it is empty. Pulse limits may stand in a group with it.
    fn value(&mut self) -> ReadResult<Option<f32>> {
        self.lexer.expect(Token::Open, "a value in parentheses")?;
        let has_limits = self.lexer.peek()? == Token::Open;
        if has_limits {
            self.lexer.next()?;
        }
        let text = self.lexer.words("a number or `)`")?.join(" ");
        let parts: Vec<Option<f32>> =
            text.splitn(4, ':').map(|part| self.time(part.trim())).collect::<ReadResult<_>>()?;
        let value = match parts[..] {
            [only] => only,
            [least, typical, most] => typical.or(most).or(least),
            _ => return Err(self.lexer.unexpected("one number, or three as in `1:2:3`", Token::Word(&text))),
        };
        if has_limits {
            self.lexer.skip_group()?;
        }
        Ok(value)
    }

    fn time(&self, text: &str) -> ReadResult<Option<f32>> {
        // PrimeTime writes `infinity` for a path that it has not timed, such as that from a reset that is tied off.
        if text.is_empty() || text.trim_start_matches('-').eq_ignore_ascii_case("infinity") {
            return Ok(None);
        }
        let number = text.parse::<f64>().ok().filter(|number| number.is_finite());
        let time = self.unit * number.ok_or_else(|| self.lexer.unexpected("a number", Token::Word(text)))?;
        if time.abs() > SDF_DELAY_NANOSECONDS {
            let cause = format!("the time {} is past the limit of {SDF_DELAY_NANOSECONDS} ns", quote(text));
            return Err(self.lexer.error(cause));
        }
        Ok(Some(time as f32))
    }

    fn checks(&mut self, cell: &CellHead) -> ReadResult {
        while let Some(keyword) = self.lexer.next_group()? {
            if keyword == "SETUP" || keyword == "SETUPHOLD" {
                let data = self.checked_pin()?;
                self.checked_pin()?;
                if let Some(time) = self.value()? {
                    (self.take)(cell, &Entry::Setup { data, time })?;
                }
            }
            self.lexer.skip_group()?;
        }
        Ok(())
    }

    /// A pin of a timing check. It is the last thing in its `COND`, if it has one.
    fn checked_pin(&mut self) -> ReadResult<EdgedPin> {
        if self.lexer.enter(&["COND"])?.is_none() {
            return self.edged_pin();
        }
        let mut last = self.lexer;
        loop {
            let start = self.lexer;
            match self.lexer.next()? {
                Token::Close => break,
                Token::Open => self.lexer.skip_group()?,
                Token::Word(_) | Token::Quoted(_) => {}
                Token::End => return Err(self.lexer.unexpected("`)`", Token::End)),
            }
            last = start;
        }
        self.lexer = last;
        let pin = self.edged_pin()?;
        self.lexer.close()?;
        Ok(pin)
    }
}
