//! Recognises a fail log's format, and feeds its lines to that format's reader.

use std::borrow::Cow;

use super::budget::LogBudget;
use super::line_reader::LineReader;
use super::raw::{LogFormat, RawLog};
use super::{cpp, native, ntu, stdf, tessent, tetramax};
use crate::error::{ErrorList, InputError, quote};
use crate::limits::{LOG_FILE_BYTES, ROW_BYTES};
use crate::source::{Source, Text};
use crate::words::{before_comment, is_number};

/// How many lines that are neither blank nor comments may pass before the format shows.
const LINES_TO_RECOGNISE: usize = 200;

/// A fail-log file to read. A [`Source`] alone stands for one that may take any amount of memory.
#[derive(Debug, Clone, Copy)]
pub struct LogSource<'a> {
    /// The file.
    pub file: Source<'a>,
    /// The most memory, beside the file's own bytes, for unpacking, decoding and the logs themselves. The reading stops
    /// where more would be needed, with an error for which [`InputError::is_over_memory`] is true.
    pub memory_bytes: Option<usize>,
}

impl<'a> From<Source<'a>> for LogSource<'a> {
    fn from(file: Source<'a>) -> Self {
        Self { file, memory_bytes: None }
    }
}

/// Reads every log of a file, in the file's order: one for each die and pattern set, and never none.
pub fn read_logs<'a>(source: impl Into<LogSource<'a>>) -> Result<Vec<RawLog>, InputError> {
    let LogSource { file, memory_bytes } = source.into();
    read_file(file, memory_bytes)
}

fn read_file(source: Source<'_>, memory: Option<usize>) -> Result<Vec<RawLog>, InputError> {
    let memory_bytes = memory.unwrap_or(usize::MAX);
    let bytes = source.expand(LOG_FILE_BYTES, memory)?;
    let budget_beside = |held: usize| LogBudget::new(memory_bytes.saturating_sub(held), size_of::<RawLog>());
    let mut budget;
    let logs = if stdf::is_stdf(&bytes) {
        budget = budget_beside(if let Cow::Owned(unpacked) = &bytes { unpacked.len() } else { 0 });
        stdf::read(source.name, &bytes, &mut budget)
    } else {
        let text = Text::decode(source.name, bytes, memory)?;
        budget = budget_beside(text.bytes());
        read_text(&text, &mut budget)
    };
    if budget.is_over_memory() {
        return Err(InputError::over_memory(source.name, memory_bytes));
    }
    let mut logs = logs?;
    let mut first_of_die = 0;
    for index in 0..logs.len() {
        let log = &logs[index];
        let continues = log.is_of_same_run || log.continues_die && log.can_follow(&logs[first_of_die..index]);
        logs[index].continues_die = continues;
        if !continues {
            first_of_die = index;
        }
    }
    Ok(logs)
}

fn read_text(text: &Text<'_>, budget: &mut LogBudget) -> Result<Vec<RawLog>, InputError> {
    let mut longest = 0;
    for (number, line) in text.lines() {
        if line.len() > ROW_BYTES {
            return Err(text.error(number, format!("the line is longer than the limit of {ROW_BYTES} bytes")));
        }
        longest = longest.max(line.len());
    }
    budget.start(text.name, longest).map_err(|cause| text.error(0, cause))?;
    match recognise(text)? {
        LogFormat::Ntu => feed(text, ntu::NtuReader::new(text.name), ntu::recognises, budget),
        LogFormat::Tessent => feed(text, tessent::TessentReader::new(text.name), tessent::recognises, budget),
        LogFormat::TetraMax => feed(text, tetramax::TetraMaxReader::new(text.name), tetramax::recognises, budget),
        LogFormat::Cpp => feed(text, cpp::CppReader::new(text.name), cpp::recognises, budget),
        LogFormat::Native | LogFormat::Stdf => native::read(text, budget),
    }
}

fn statements<'a>(text: &'a Text<'_>) -> impl Iterator<Item = (u32, &'a str)> + Clone {
    let lines = text.lines().map(|(number, line)| (number, before_comment(line, "//")));
    lines.filter(|(_, line)| !line.is_empty() && !line.starts_with('#'))
}

fn recognise(text: &Text<'_>) -> Result<LogFormat, InputError> {
    type LineTest = fn(&str) -> bool;
    const SURE: [(LineTest, LogFormat); 5] = [
        (ntu::recognises, LogFormat::Ntu),
        (cpp::recognises, LogFormat::Cpp),
        (tessent::recognises, LogFormat::Tessent),
        (tetramax::recognises, LogFormat::TetraMax),
        (native::is_header, LogFormat::Native),
    ];
    const BY_ROWS: [(LineTest, LogFormat); 2] =
        [(native::is_bare_row, LogFormat::Native), (tetramax::is_bare_row, LogFormat::TetraMax)];

    let lines = statements(text).take(LINES_TO_RECOGNISE);
    let by = |tests: &[(LineTest, LogFormat)]| {
        lines.clone().find_map(|(_, line)| tests.iter().find(|(test, _)| test(line)).map(|&(_, format)| format))
    };
    by(&SURE).or_else(|| by(&BY_ROWS)).ok_or_else(|| match lines.clone().next() {
        None => text.error(0, "the log is empty; a passing die is a `pattern,pin,cell` header with no rows"),
        Some((number, line)) => text.error(
            number,
            format!(
                "{} starts no known fail log: expected a header with `pattern` and `pin` columns, \
                 or a Tessent, TetraMAX, Cadence CPP, NTU or STDF file",
                quote(line)
            ),
        ),
    })
}

fn feed<R: LineReader>(
    text: &Text<'_>,
    mut reader: R,
    recognises: fn(&str) -> bool,
    budget: &mut LogBudget,
) -> Result<Vec<RawLog>, InputError> {
    let mut title = None;
    let mut started = false;
    let mut last = None;
    let mut errors = ErrorList::default();
    // Why the last row cannot be read, if it has no line end either.
    let mut unfinished = None;
    for (number, line) in statements(text) {
        // Lines above the first statement are a title, unless they could be damaged rows.
        started = started || recognises(line) || could_be_row(line);
        if !started {
            title.get_or_insert((number, line));
            continue;
        }
        budget.add_rows(1).map_err(|cause| text.error(number, cause))?;
        match reader.line(number, line, budget) {
            Ok(()) => last = Some((number, line)),
            Err(cause) if text.ends_in(line) && could_be_row(line) && budget.check().is_ok() => {
                unfinished = Some((number, cause));
            }
            Err(cause) => {
                errors.note(Err(text.error(number, cause)))?;
                // What follows a bad statement may depend on it.
                if !could_be_row(line) || budget.check().is_err() {
                    break;
                }
            }
        }
    }
    errors.check()?;
    let mut logs = reader.finish().map_err(|cause| text.error(0, cause))?;
    native::apply_heading(text, &mut logs, budget)?;
    if let (Some((number, line)), Some(log)) = (title, logs.first_mut()) {
        log.warn(number, format!("skipped the title {}", quote(line)));
    }
    if let Some((number, cause)) = unfinished {
        match &mut logs[..] {
            // The rows of a CPP file's chips may be mixed, so any of them could have lost some.
            [] | [RawLog { format: LogFormat::Cpp, .. }, _, ..] => return Err(text.error(number, cause)),
            [.., log] => log.cut_off_in_row(number),
        }
    } else if let (Some((number, line)), Some(log)) = (last, logs.last_mut())
        && text.ends_in(line)
        && R::may_be_cut(line)
        && log.rows.iter().any(|row| row.expected.is_some())
    {
        log.rows.retain(|row| row.line != number);
        log.cut_off_in_row(number);
    }
    Ok(logs)
}

fn could_be_row(line: &str) -> bool {
    let first = line.split_whitespace().next().unwrap_or_default();
    let keywords = ["vector", "chip", "c"];
    is_number(first) || ntu::recognises(line) || keywords.iter().any(|word| first.eq_ignore_ascii_case(word))
}
