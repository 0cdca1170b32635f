//! CSV in which every name stays text in a spreadsheet.

use std::borrow::Cow;
use std::time::{Duration, UNIX_EPOCH};

use csv::{QuoteStyle, Writer, WriterBuilder};

use super::table::{Column, Value};
use super::{Encoder, broken};
use crate::error::Result;

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];

pub(super) struct CsvFile(Writer<Vec<u8>>);

impl CsvFile {
    pub(super) fn new(columns: &[&Column]) -> Result<Self> {
        let header = columns.iter().map(|column| column.name).collect::<Vec<_>>().join(",") + "\n";
        Ok(Self(writer(header.into())))
    }
}

/// All text is quoted, since a spreadsheet may split at semicolons and tabs too.
fn writer(start: Vec<u8>) -> Writer<Vec<u8>> {
    WriterBuilder::new().quote_style(QuoteStyle::NonNumeric).buffer_capacity(1024).from_writer(start)
}

impl Encoder for CsvFile {
    fn row(&mut self, values: &[Value]) -> Result<()> {
        for value in values {
            let field: Cow<str> = match value {
                Value::Text(text) if is_unsafe(text) => format!("'{text}").into(),
                Value::Text(text) => Cow::Borrowed(text),
                Value::Integer(number) => number.map(|it| it.to_string()).unwrap_or_default().into(),
                Value::Real(number) => number.map(|it| it.to_string()).unwrap_or_default().into(),
                Value::Time(micros) => {
                    humantime::format_rfc3339_micros(UNIX_EPOCH + Duration::from_micros(*micros)).to_string().into()
                }
            };
            self.0.write_field(&*field).map_err(broken)?;
        }
        self.0.write_record(None::<&[u8]>).map_err(broken)
    }

    fn take(&mut self, _last: bool) -> Result<Vec<u8>> {
        std::mem::replace(&mut self.0, writer(Vec::new())).into_inner().map_err(broken)
    }
}

/// Whether a spreadsheet would run the text as a formula, or show something else in its place. Text that starts with
/// the guard itself counts too, so that a program can always take one `'` off.
fn is_unsafe(text: &str) -> bool {
    let bare = text.trim();
    let is_formula = bare.starts_with(['=', '+', '-', '@', '\'', '#', '＝', '＋', '－', '＠']);
    let is_truth = ["true", "false"].iter().any(|word| bare.eq_ignore_ascii_case(word));
    is_formula || is_truth || text.starts_with(['\t', '\r', '\n']) || is_number_or_date(text)
}

/// A whole number that is shown as it is written, such as the wafer `7`, is left alone.
fn is_number_or_date(text: &str) -> bool {
    if text.bytes().all(|c| c.is_ascii_digit()) {
        return text.len() > 11 || text.len() > 1 && text.starts_with('0');
    }
    let is_part = |word: &str| {
        let is_month = |month: &&str| month.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word));
        ["", "e", "am", "pm"].iter().any(|part| word.eq_ignore_ascii_case(part))
            || word.len() >= 3 && MONTHS.iter().any(is_month)
    };
    let is_exponent = |c: char| c.eq_ignore_ascii_case(&'e');
    let mut words = text.split(|c: char| c.is_ascii_digit() || " .,:/-+%$€£()".contains(c));
    text.contains(|c: char| c.is_ascii_digit())
        && !text.starts_with(is_exponent)
        && text.matches(is_exponent).count() <= 3
        && words.all(is_part)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_names_that_a_spreadsheet_would_change_are_guarded() {
        let changed = [
            "=1+1",
            "+A1",
            "-2",
            "@SUM(A1)",
            " =cmd",
            "\tx",
            "'quoted",
            "#N/A",
            "007",
            "1E5",
            "2e-3",
            "3-4",
            "1/2",
            "12:30",
            "1.50",
            "50%",
            "MAR1",
            "2-Sep",
            "TRUE",
            "123456789012",
        ];
        changed.iter().for_each(|name| assert!(is_unsafe(name), "{name}"));
        let kept =
            ["", "7", "0", "120", "A113", "E12", "G17", "u_alu/g12/Y", "n12->g3", "mar", "<script>", "7a", "q[3]"];
        kept.iter().for_each(|name| assert!(!is_unsafe(name), "{name}"));
    }
}
