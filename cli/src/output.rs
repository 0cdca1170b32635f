//! The terminal. Results go to standard output; progress, warnings and errors to standard error.

use std::fmt::Display;
use std::io::{self, Write};
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};

/// Text from a user's files, with nothing in it that a terminal would act on.
pub(crate) fn plain(text: impl Display) -> String {
    let reorders = |c| matches!(c, '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    text.to_string().replace(|c: char| c.is_control() || reorders(c), "\u{fffd}")
}

pub(crate) fn note(label: &str, text: impl Display) {
    let _ = writeln!(io::stderr(), "{label}: {}", plain(text));
}

pub(crate) fn warn(text: impl Display) {
    note("warning", text);
}

/// Prints lines for people.
pub(crate) fn print_lines(lines: impl IntoIterator<Item = impl Display>) -> io::Result<()> {
    let text: String = lines.into_iter().map(|line| plain(line) + "\n").collect();
    io::stdout().write_all(text.as_bytes())
}

/// Prints one line of JSON.
pub(crate) fn print_json(value: &impl serde::Serialize) -> io::Result<()> {
    let mut line = serde_json::to_vec(value)?;
    line.push(b'\n');
    io::stdout().write_all(&line)
}

/// `1 defect`, `2 defects`.
pub(crate) fn count(number: impl TryInto<u64>, noun: &str) -> String {
    let number = number.try_into().unwrap_or(u64::MAX);
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// Shows on a terminal that work is going on, until it is dropped.
pub(crate) struct Progress(pub(crate) ProgressBar);

impl Progress {
    pub(crate) fn spinner(doing: &'static str) -> Self {
        Self::start(ProgressBar::new_spinner(), doing, "{spinner} {msg} {elapsed}")
    }

    pub(crate) fn bar(doing: &'static str, total: u64) -> Self {
        Self::start(ProgressBar::new(total), doing, "{msg} {bar:30} {pos}/{len} {elapsed}, about {eta} left")
    }

    fn start(bar: ProgressBar, doing: &'static str, template: &str) -> Self {
        if !bar.is_hidden() {
            bar.set_style(ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_spinner()));
            bar.set_message(doing);
            bar.enable_steady_tick(Duration::from_millis(200));
        }
        Self(bar)
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.0.finish_and_clear();
    }
}
