//! Problems with an input file, in the one form that every reader reports.

use std::fmt;

/// The longest piece of a user's text that a message repeats.
const QUOTE_CHARS: usize = 120;
/// The most warnings that one reading keeps.
const KEPT_WARNINGS: usize = 100;

/// A reading stops at this many errors. Finding the line of each may scan the file.
const MOST_ERRORS: usize = 20;

/// Why a file was refused, and where.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct InputError {
    /// The name that the file was given.
    pub file: String,
    /// The line, from 1. Absent for a binary file, or for a problem with the file as a whole.
    pub line: Option<u32>,
    /// What is wrong, and where possible what to do about it. Holds no control characters.
    pub cause: String,
    over_memory: bool,
}

pub(crate) type ReadResult<T = ()> = Result<T, InputError>;

/// A problem that did not stop the reading.
pub type Warning = InputError;

impl InputError {
    /// A problem on a line of a file. Line 0 stands for no line.
    pub fn at(file: &str, line: u32, cause: impl Into<String>) -> Self {
        Self {
            file: file.to_owned(),
            line: (line > 0).then_some(line),
            cause: printable(cause.into()),
            over_memory: false,
        }
    }

    /// A problem with a file as a whole.
    pub fn in_file(file: &str, cause: impl Into<String>) -> Self {
        Self::at(file, 0, cause)
    }

    /// Reading the file would take more memory than the caller allows.
    pub(crate) fn over_memory(file: &str, memory_bytes: usize) -> Self {
        let allowed = memory_bytes.div_ceil(1 << 20);
        let cause = format!("reading the file takes more than the {allowed} MiB of memory that it may use: split it");
        Self { over_memory: true, ..Self::in_file(file, cause) }
    }

    /// Whether the file was refused only for want of memory, so that it may be read with more.
    pub fn is_over_memory(&self) -> bool {
        self.over_memory
    }
}

impl fmt::Display for InputError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let file = printable(self.file.clone());
        match self.line {
            Some(line) => write!(f, "{file}:{line}: {}", self.cause),
            None => write!(f, "{file}: {}", self.cause),
        }
    }
}

impl std::error::Error for InputError {}

/// The errors of a reading that goes on after each, so that a user need not mend a file one run at a time.
#[derive(Default)]
pub(crate) struct ErrorList {
    errors: Vec<InputError>,
}

impl ErrorList {
    /// Keeps the error of a step. Fails, with all that were kept, once there are too many to go on.
    pub(crate) fn note(&mut self, step: ReadResult) -> ReadResult {
        let Err(error) = step else { return Ok(()) };
        if self.errors.len() < MOST_ERRORS {
            self.errors.push(error);
        }
        if self.errors.len() < MOST_ERRORS { Ok(()) } else { self.check() }
    }

    /// Fails at the place of the first error, if there is one, with a cause that lists the others.
    pub(crate) fn check(&self) -> ReadResult {
        let mut distinct: Vec<&InputError> = Vec::new();
        for error in &self.errors {
            if !distinct.contains(&error) {
                distinct.push(error);
            }
        }
        let Some(&first) = distinct.first() else { return Ok(()) };
        let mut cause = first.cause.clone();
        for pair in distinct.windows(2) {
            let mut next = pair[1].clone();
            if next.cause == pair[0].cause {
                next.cause = "the same".to_owned();
            }
            cause += &format!(". Also {next}");
        }
        if self.errors.len() == MOST_ERRORS {
            cause += ". The reading stopped there";
        }
        Err(InputError { cause, ..first.clone() })
    }
}

/// Messages reach terminals, so text from a file must not carry escape sequences into them.
pub(crate) fn printable(text: String) -> String {
    if !text.contains(char::is_control) {
        return text;
    }
    let visible = |c: char| match c {
        '\t' | '\n' | '\r' => ' ',
        c if c.is_control() => char::REPLACEMENT_CHARACTER,
        c => c,
    };
    text.chars().map(visible).collect()
}

/// A piece of the user's text for a message: in backquotes, and shortened if it is long.
pub(crate) fn quote(text: &str) -> String {
    match text.char_indices().nth(QUOTE_CHARS) {
        Some((end, _)) => format!("`{}...`", &text[..end]),
        None => format!("`{text}`"),
    }
}

/// Keeps a file with a problem on every line from flooding its reader.
pub(crate) fn cap_warnings(warnings: &mut Vec<Warning>) {
    if warnings.len() > KEPT_WARNINGS {
        let more = format!("{} more warnings are not shown", warnings.len() - KEPT_WARNINGS);
        let last = Warning::in_file(&warnings[KEPT_WARNINGS].file, more);
        warnings.truncate(KEPT_WARNINGS);
        warnings.push(last);
    }
}
