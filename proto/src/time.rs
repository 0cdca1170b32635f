//! Times as users write them in a filter.

use std::time::SystemTime;

use prost_types::Timestamp;

/// Reads an RFC 3339 time, a date, milliseconds since 1970, or an age such as `12h`. With no offset, a time is in UTC.
pub fn parse_time(text: &str) -> Option<Timestamp> {
    // A shorter number is likelier a year, a date without hyphens or seconds than a time in early 1970.
    if text.bytes().all(|c| c.is_ascii_digit()) {
        let millis = text.parse::<u64>().ok().filter(|_| text.len() >= 12 || text == "0")?;
        return Some(Timestamp { seconds: (millis / 1000) as i64, nanos: (millis % 1000) as i32 * 1_000_000 });
    }
    let age = || SystemTime::now().checked_sub(humantime::parse_duration(text).ok()?).map(Timestamp::from);
    // An unescaped `+` in a URL arrives as a space.
    let with_offset = || text.rsplit_once(' ').and_then(|(time, offset)| format!("{time}+{offset}").parse().ok());
    text.parse().ok().or_else(with_offset).or_else(age)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_of_a_time_gives_the_same_second() {
        let spellings =
            ["2026-03-01", "2026-03-01T00:00:00Z", "2026-03-01 00:00:00", "2026-03-01T02:00:00+02:00", "1772323200000"];
        assert_eq!(spellings.map(|text| parse_time(text).map(|time| time.seconds)), [Some(1_772_323_200); 5]);
        assert_eq!(["", "2026", "yesterday"].map(parse_time), [None; 3]);
    }
}
