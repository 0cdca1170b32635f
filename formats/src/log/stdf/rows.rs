//! The failures of an STR and its continuations, row by row.
//!
//! Where each array has a count of its own, a writer may fill a record with one array and go on with the others in the
//! next. An array is then its parts, end to end.

use super::scan_test::ScanTest;

/// An STR, with its number in the file.
pub(super) type NumberedTest<'a> = (u32, ScanTest<'a>);

pub(super) struct StrRow {
    /// The number of the record that says when it failed.
    pub(super) record: u32,
    pub(super) cycle: Option<u64>,
    pub(super) pin: Option<u64>,
    pub(super) chain: Option<u64>,
    pub(super) expected: Option<u8>,
    pub(super) captured: Option<u8>,
    pub(super) pattern: Option<u64>,
    /// Its BIT_POS, and what is to be added to that.
    pub(super) bit: Option<(u64, u32)>,
}

/// The groups of records whose arrays together give whole rows.
fn groups<'r, 'a>(records: &'r [NumberedTest<'a>]) -> impl Iterator<Item = &'r [NumberedTest<'a>]> {
    let are_whole = records.iter().all(|(_, test)| test.has_whole_rows());
    records.chunks(if are_whole { 1 } else { records.len() })
}

/// The lengths of the shortest and of the longest array that a group has.
fn extremes(group: &[NumberedTest<'_>]) -> (usize, usize) {
    let mut totals = [0; 7];
    for (_, test) in group {
        totals.iter_mut().zip(test.array_lengths()).for_each(|(total, length)| *total += length);
    }
    let present = totals.into_iter().filter(|&total| total > 0);
    (present.clone().min().unwrap_or(0), present.max().unwrap_or(0))
}

/// Whether every array that is there has an entry for every row.
pub(super) fn are_even(records: &[NumberedTest<'_>]) -> bool {
    groups(records).map(extremes).all(|(shortest, longest)| shortest == longest)
}

pub(super) fn count(records: &[NumberedTest<'_>]) -> usize {
    groups(records).map(|group| extremes(group).0).sum()
}

pub(super) fn rows<'r>(records: &'r [NumberedTest<'r>]) -> impl Iterator<Item = StrRow> {
    groups(records).flat_map(|group| rows_of_group(group, &records[0].1))
}

/// A continuation with zeros for its bases has those of `first`.
fn rows_of_group<'r>(group: &'r [NumberedTest<'r>], first: &'r ScanTest<'r>) -> impl Iterator<Item = StrRow> {
    let tests = || group.iter().map(|(_, test)| test);
    let mut cycles = tests().flat_map(|test| {
        let base = if test.cycle_base == 0 { first.cycle_base } else { test.cycle_base };
        test.cycles.iter().map(move |offset| offset.saturating_add(base))
    });
    let mut bits = tests().flat_map(|test| {
        let base = if test.bit_base == 0 { first.bit_base } else { test.bit_base };
        test.bits.iter().map(move |bit| (bit, base))
    });
    let mut pins = tests().flat_map(|test| test.pins.iter());
    let mut chains = tests().flat_map(|test| test.chains.iter());
    let mut expected = tests().flat_map(|test| test.expected.iter(test.rows));
    let mut captured = tests().flat_map(|test| test.captured.iter(test.rows));
    let mut patterns = tests().flat_map(|test| test.patterns.iter());
    let mut numbers = group
        .iter()
        .flat_map(|(number, test)| std::iter::repeat_n(*number, test.cycles.len().max(test.patterns.len())));
    (0..extremes(group).0).map(move |_| StrRow {
        record: numbers.next().unwrap_or(group[0].0),
        cycle: cycles.next(),
        pin: pins.next(),
        chain: chains.next(),
        expected: expected.next(),
        captured: captured.next(),
        pattern: patterns.next(),
        bit: bits.next(),
    })
}
