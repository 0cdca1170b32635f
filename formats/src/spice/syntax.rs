//! The statements of SPICE and CDL. Names are the same in any letter case.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::error::{InputError, ReadResult, quote};
use crate::limits::{NAME_BYTES, NESTING, SPICE_WORDS};
use crate::source::Text;
use crate::words::check_utf8;

/// What some files define, by names in lower case. Of two subcircuits with one name, the first counts.
#[derive(Default)]
pub(super) struct SpiceDefinitions<'a> {
    subcircuits: FxHashMap<String, Subcircuit<'a>>,
    /// Whether each model of a transistor is PMOS.
    pub(super) models: FxHashMap<String, bool>,
    pub(super) parameters: Parameters<'a>,
    pub(super) globals: FxHashSet<String>,
    words: usize,
}

/// The text of each parameter's value, by its name in lower case.
pub(super) type Parameters<'a> = FxHashMap<String, &'a str>;

pub(super) struct Subcircuit<'a> {
    pub(super) file: &'a Text<'a>,
    line: u32,
    name: &'a str,
    pub(super) ports: Vec<&'a str>,
    pub(super) parameters: Parameters<'a>,
    /// Its devices, and any `.if`, which makes it unusable.
    pub(super) devices: Vec<Statement<'a>>,
}

/// A line with its continuations.
#[derive(Default)]
pub(super) struct Statement<'a> {
    pub(super) line: u32,
    /// Never empty.
    pub(super) words: Vec<&'a str>,
    pub(super) assignments: Vec<(&'a str, &'a str)>,
}

impl Subcircuit<'_> {
    pub(super) fn error(&self, cause: impl Into<String>) -> InputError {
        self.file.error(self.line, cause)
    }
}

impl<'a> Statement<'a> {
    fn new(line: u32, tokens: &[&'a str]) -> Statement<'a> {
        let mut statement = Statement { line, ..Statement::default() };
        let mut rest = tokens;
        while let [word, after @ ..] = rest {
            rest = after;
            if let ["=", value, after @ ..] = rest
                && !statement.words.is_empty()
            {
                statement.assignments.push((word, value));
                rest = after;
            } else if statement.words.is_empty() || !(*word == "/" || word.eq_ignore_ascii_case("params:")) {
                statement.words.push(word);
            }
        }
        statement
    }

    pub(super) fn parameters(&self) -> Parameters<'a> {
        self.assignments.iter().map(|&(name, value)| (name.to_ascii_lowercase(), value)).collect()
    }
}

impl<'a> SpiceDefinitions<'a> {
    pub(super) fn subcircuit(&self, name: &str) -> Option<&Subcircuit<'a>> {
        self.subcircuits.get(&name.to_ascii_lowercase())
    }

    pub(super) fn read(&mut self, file: &'a Text<'a>) -> ReadResult {
        let mut open = Vec::new();
        let mut defines_something = false;
        let mut lines = file.lines().map(|(number, line)| (number, line.trim_start())).peekable();
        let mut tokens = Vec::new();
        while let Some((number, line)) = lines.next() {
            tokens.clear();
            self.split(line, &mut tokens).map_err(|cause| file.error(number, cause))?;
            if tokens.is_empty() {
                continue;
            }
            // Comments and empty lines may stand between a line and its continuation.
            while let Some((number, more)) = lines.next_if(|(_, line)| line.is_empty() || line.starts_with(['+', '*']))
            {
                let more = more.strip_prefix('+').unwrap_or_default();
                self.split(more, &mut tokens).map_err(|cause| file.error(number, cause))?;
            }
            let statement = Statement::new(number, &tokens);
            defines_something |= [".subckt", ".model", ".param"].iter().any(|it| tokens[0].eq_ignore_ascii_case(it));
            self.add(file, statement, &mut open).map_err(|cause| file.error(number, cause))?;
        }
        match open.last() {
            Some(last) => Err(last.error(format!("the subcircuit {} has no `.ends`", quote(last.name)))),
            None if defines_something => Ok(()),
            None => Err(file.error(0, "this is not SPICE, CDL or UDFM: it has no `.subckt` and no `Cell`")),
        }
    }

    /// `open` holds the subcircuits that have not yet ended.
    fn add(
        &mut self,
        file: &'a Text<'a>,
        statement: Statement<'a>,
        open: &mut Vec<Subcircuit<'a>>,
    ) -> Result<(), String> {
        let arguments = &statement.words[1..];
        match (statement.words[0].to_ascii_lowercase().as_str(), open.last_mut()) {
            (".subckt", _) => {
                let (&name, ports) = arguments.split_first().ok_or("`.subckt` needs a name")?;
                if open.len() == NESTING {
                    return Err(format!("subcircuits are defined inside more than {NESTING} others"));
                }
                let parameters = statement.parameters();
                let line = statement.line;
                open.push(Subcircuit { file, line, name, ports: ports.to_vec(), parameters, devices: Vec::new() });
            }
            (".ends", _) => {
                let ended = open.pop().ok_or("`.ends` has no `.subckt`")?;
                if let Some(name) = arguments.first().filter(|name| !name.eq_ignore_ascii_case(ended.name)) {
                    return Err(format!("`.ends` names {}, and ends {}", quote(name), quote(ended.name)));
                }
                self.subcircuits.entry(ended.name.to_ascii_lowercase()).or_insert(ended);
            }
            (".param", Some(subcircuit)) => subcircuit.parameters.extend(statement.parameters()),
            (".param", None) => self.parameters.extend(statement.parameters()),
            (".global", _) => self.globals.extend(arguments.iter().map(|name| name.to_ascii_lowercase())),
            (".model", _) => {
                if let [name, kind, ..] = arguments
                    && let kind @ ("nmos" | "pmos") = kind.to_ascii_lowercase().as_str()
                {
                    // The models for each range of sizes are numbered after a dot.
                    let name = name.split_once('.').map_or(*name, |(name, _)| name);
                    self.models.insert(name.to_ascii_lowercase(), kind == "pmos");
                }
            }
            (word, Some(subcircuit)) if word == ".if" || !word.starts_with('.') => subcircuit.devices.push(statement),
            _ => {}
        }
        Ok(())
    }

    /// Adds a line's words, `=` signs and quoted expressions, up to its comment.
    fn split(&mut self, line: &'a str, tokens: &mut Vec<&'a str>) -> Result<(), String> {
        let is_blank = |c: char| c.is_whitespace() || matches!(c, ',' | '(' | ')');
        let mut rest = line.trim_start();
        if rest.starts_with('*') {
            return Ok(());
        }
        loop {
            let is_value = tokens.last() == Some(&"=");
            rest = if is_value { rest.trim_start() } else { rest.trim_start_matches(is_blank) };
            let length = match rest.chars().next() {
                None | Some('$' | ';') => return Ok(()),
                Some('/') if rest.starts_with("//") => return Ok(()),
                Some('=') => 1,
                Some(mark @ ('\'' | '"' | '{')) => {
                    let closing = if mark == '{' { '}' } else { mark };
                    rest[1..].find(closing).map_or(rest.len(), |inside| inside + 2)
                }
                Some(_) if is_value => rest.find(|c: char| c.is_whitespace() || c == ';').unwrap_or(rest.len()),
                Some(_) => rest.find(|c| is_blank(c) || c == '=' || c == ';').unwrap_or(rest.len()),
            };
            let (token, after) = rest.split_at(length);
            if !is_value && token.len() > NAME_BYTES {
                return Err(format!("a name is longer than the limit of {NAME_BYTES} bytes"));
            }
            check_utf8(token)?;
            self.words += 1;
            if self.words > SPICE_WORDS {
                return Err(format!("the files hold more than the limit of {SPICE_WORDS} words"));
            }
            tokens.push(token.trim_end_matches(','));
            rest = after;
        }
    }
}
