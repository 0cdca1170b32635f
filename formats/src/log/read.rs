//! Recognises a fail log's format, and feeds its lines to that format's reader.

use super::raw::{Budget, LogFormat, RawLog, Stop};
use super::{cpp, native, ntu, stdf, tessent, tetramax};
use crate::error::{InputError, quote};
use crate::limits::{LOG_FILE_BYTES, ROW_BYTES};
use crate::source::{Source, Text};
use crate::words::before_comment;

/// How many lines that are neither blank nor comments may pass before the format shows.
const LINES_TO_RECOGNISE: usize = 200;

/// Reads every log of a file, in the file's order: one for each die and pattern set, and never none.
pub fn read_logs(source: Source<'_>) -> Result<Vec<RawLog>, InputError> {
    let (mut logs, mut first_of_die) = (read_any_format(source)?, 0);
    for index in 0..logs.len() {
        if !(logs[index].continues_die && logs[index].can_follow(&logs[first_of_die..index])) {
            (logs[index].continues_die, first_of_die) = (false, index);
        }
    }
    Ok(logs)
}

fn read_any_format(source: Source<'_>) -> Result<Vec<RawLog>, InputError> {
    let bytes = source.expand(LOG_FILE_BYTES)?;
    if stdf::is_stdf(&bytes) {
        return stdf::read(source.name, &bytes);
    }
    let text = Text::decode(source.name, bytes)?;
    if let Some((number, _)) = text.lines().find(|(_, line)| line.len() > ROW_BYTES) {
        return Err(text.error(number, format!("the line is longer than the limit of {ROW_BYTES} bytes")));
    }
    match recognise(&text)? {
        LogFormat::Ntu => feed(&text, ntu::Reader::new(text.name), ntu::recognises),
        LogFormat::Tessent => feed(&text, tessent::Reader::new(text.name), tessent::recognises),
        LogFormat::TetraMax => feed(&text, tetramax::Reader::new(text.name), tetramax::recognises),
        LogFormat::Cpp => feed(&text, cpp::Reader::new(text.name), cpp::recognises),
        LogFormat::Native | LogFormat::Stdf => native::read(&text),
    }
}

/// A reader of a format that has one statement a line.
pub(super) trait LineReader {
    /// Takes a line that is neither blank nor a comment. The error is a cause, without file or line.
    fn line(&mut self, number: u32, line: &str, budget: &mut Budget) -> Result<(), String>;

    fn finish(self) -> Result<Vec<RawLog>, String>;

    /// Whether a last line with no line end might have lost digits and still be readable.
    fn may_be_cut(_last_line: &str) -> bool {
        false
    }
}

fn statements<'a>(text: &'a Text<'_>) -> impl Iterator<Item = (u32, &'a str)> + Clone {
    let lines = text.lines().map(|(number, line)| (number, before_comment(line, "//")));
    lines.filter(|(_, line)| !line.is_empty() && !line.starts_with('#'))
}

fn recognise(text: &Text<'_>) -> Result<LogFormat, InputError> {
    type Test = fn(&str) -> bool;
    const SURE: [(Test, LogFormat); 5] = [
        (ntu::recognises, LogFormat::Ntu),
        (cpp::recognises, LogFormat::Cpp),
        (tessent::recognises, LogFormat::Tessent),
        (tetramax::recognises, LogFormat::TetraMax),
        (native::is_header, LogFormat::Native),
    ];
    const BY_ROWS: [(Test, LogFormat); 2] =
        [(native::is_bare_row, LogFormat::Native), (tetramax::is_bare_row, LogFormat::TetraMax)];

    let lines = statements(text).take(LINES_TO_RECOGNISE);
    let by = |tests: &[(Test, LogFormat)]| {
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
) -> Result<Vec<RawLog>, InputError> {
    let (mut budget, mut title, mut started, mut last) = (Budget::default(), None, false, (0, ""));
    for (number, line) in statements(text) {
        // Lines above the first statement are a title, unless they could be damaged rows.
        started = started || recognises(line) || could_be_row(line);
        if started {
            budget
                .add_rows(1)
                .and_then(|()| reader.line(number, line, &mut budget))
                .map_err(|c| text.error(number, c))?;
        } else {
            title.get_or_insert((number, line));
        }
        last = (number, line);
    }
    let mut logs = reader.finish().map_err(|cause| text.error(0, cause))?;
    native::apply_heading(text, &mut logs)?;
    if let (Some((number, line)), Some(log)) = (title, logs.first_mut()) {
        log.warn(number, format!("skipped the title {}", quote(line)));
    }
    if let Some(log) = logs.last_mut()
        && text.body.ends_with(last.1)
        && R::may_be_cut(last.1)
        && log.rows.iter().any(|row| row.expected.is_some())
    {
        log.rows.retain(|row| row.line != last.0);
        log.stop_at_least(Stop::Cut);
        log.warn(last.0, "the file is cut off in this row, which is left out; what follows it is unknown");
    }
    Ok(logs)
}

fn could_be_row(line: &str) -> bool {
    let first = line.split_whitespace().next().unwrap_or_default();
    crate::words::is_number(first) || ["vector", "chip", "c"].iter().any(|word| first.eq_ignore_ascii_case(word))
}
