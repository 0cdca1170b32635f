//! Small pieces of line-based text.

use faultline_core::Bit;

use crate::error::quote;
use crate::packing::PACKED_EXTENSIONS;

/// The line up to its comment, without blanks at either end.
pub(crate) fn before_comment<'a>(line: &'a str, marker: &str) -> &'a str {
    // Searching for one byte is many times faster than for a string, and a line can hold a whole scan load.
    let mut starts = memchr::memchr_iter(marker.as_bytes()[0], line.as_bytes());
    starts.find(|&start| line[start..].starts_with(marker)).map_or(line, |start| &line[..start]).trim()
}

/// The text inside one pair of double or single quotes, or all of it.
pub(crate) fn unquoted(text: &str) -> &str {
    let inside = |mark: char| text.strip_prefix(mark)?.strip_suffix(mark);
    inside('"').or_else(|| inside('\'')).unwrap_or(text)
}

/// The rest of the text, if it starts with this word in any letter case.
pub(crate) fn after_keyword<'a>(text: &'a str, keyword: &str) -> Option<&'a str> {
    let (head, rest) = text.split_at_checked(keyword.len())?;
    head.eq_ignore_ascii_case(keyword).then_some(rest)
}

/// A heading or a key, reduced so that `Lot ID`, `lot_id` and `LOT-ID` are one. A byte that was not UTF-8
/// was most likely a letter, and stays.
pub(crate) fn folded(key: &str) -> String {
    key.chars()
        .filter(|&c| c.is_alphanumeric() || c == char::REPLACEMENT_CHARACTER)
        .flat_map(char::to_lowercase)
        .collect()
}

/// Refuses a name in which decoding replaced a byte. All such bytes become one character, so two nets, chains or dies
/// with different names would be taken for one.
pub(crate) fn check_utf8(name: &str) -> Result<(), String> {
    if name.is_ascii() || !name.contains(char::REPLACEMENT_CHARACTER) {
        return Ok(());
    }
    Err(format!("the name {} holds a byte that is not UTF-8: save the file as UTF-8", quote(name)))
}

/// A whole number. Data frames write `7.0` in a column that has gaps; `7.000` may mean 7000, and is refused.
pub(crate) fn integer<T: TryFrom<i128>>(text: &str, what: &str) -> Result<T, String> {
    let digits = [".0", ".00", ",0", ",00"].iter().find_map(|tail| text.strip_suffix(tail)).unwrap_or(text);
    let value = match digits.strip_prefix('\u{2212}') {
        Some(magnitude) => magnitude.parse::<u64>().map(|value| -i128::from(value)),
        None => digits.parse::<i128>(),
    };
    let value = value.map_err(|_| format!("the {what} must be a whole number in plain digits, not {}", quote(text)))?;
    T::try_from(value).map_err(|_| format!("the {what} {value} is out of range"))
}

/// Whether the text is one or more decimal digits.
pub(crate) fn is_number(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

pub(crate) fn bit_char(bit: Bit) -> char {
    bit.known().map_or('X', |level| if level { '1' } else { '0' })
}

/// Whether an include statement's path could mean a file that was given: only the last part of each counts.
pub(crate) fn names_same_file(given: &str, included: &str) -> bool {
    let unpacked = |name| PACKED_EXTENSIONS.iter().find_map(|ending| str::strip_suffix(name, ending)).unwrap_or(name);
    let base = |path| str::rsplit(path, ['/', '\\']).next().map(unpacked);
    base(given) == base(included)
}

/// A pin's name without what tools change in it: letter case, quotes, escapes, a leading slash, the bus brackets.
pub(crate) fn respelled(name: &str) -> String {
    let kept = unquoted(name).trim_start_matches('/').chars().filter(|&c| c != '\\' && c != '"' && !c.is_whitespace());
    let bracketed = kept.map(|c| match c {
        '<' => '[',
        '>' => ']',
        c => c.to_ascii_lowercase(),
    });
    bracketed.collect()
}
