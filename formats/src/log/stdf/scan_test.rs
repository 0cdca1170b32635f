//! The scan test record, STR, in the two layouts that circulate.
//!
//! Nothing in a file names its layout, or says for sure whether a record has its two pin maps. So each reading is
//! tried, and the one that fills the record best is kept.

use super::flags::TestFlags;
use super::record::{NumberArray, RecordFields};
use crate::limits::TAGS;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum StrLayout {
    /// Records start with REC_INDX and REC_TOT, and DATA_FLG says which arrays are there.
    Indexed,
    /// Records start with CONT_FLG, and each array has a count of its own.
    Flagged,
}

/// Where a record stands in a set of records that continue one another.
#[derive(Clone, Copy, Default)]
pub(super) struct Continuation {
    /// Unknown in the flagged layout.
    pub(super) is_first: Option<bool>,
    pub(super) more: bool,
}

impl StrLayout {
    pub(super) fn continuation(self, fields: &mut RecordFields<'_>) -> Option<Continuation> {
        match (self, fields.u1()?) {
            (Self::Flagged, flag) => Some(Continuation { is_first: None, more: flag != 0 }),
            (Self::Indexed, index) => {
                let total = fields.u1().filter(|&total| (1..=total).contains(&index))?;
                Some(Continuation { is_first: Some(index == 1), more: index < total })
            }
        }
    }
}

/// A test head and a site on it.
pub(super) type TestSite = (u8, u8);

/// The start of an STR, which the layouts share.
#[derive(Clone, Copy, Default)]
pub(super) struct StrHead<'a> {
    pub(super) continuation: Continuation,
    pub(super) test_number: u32,
    pub(super) site: TestSite,
    pub(super) sequence: u16,
    pub(super) flags: TestFlags,
    pub(super) name: &'a [u8],
}

/// What bits 2 and 3 of FMU_FLG say of the mask map.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum MaskSource {
    #[default]
    Unstated,
    Own,
    Inherited,
}

#[derive(Clone, Default)]
pub(super) struct ScanTest<'a> {
    pub(super) head: StrHead<'a>,
    pub(super) patterns_altered: bool,
    pub(super) mask_source: MaskSource,
    pub(super) mask_map: &'a [u8],
    pub(super) lost_map: &'a [u8],
    pub(super) cycles_run: u64,
    pub(super) detected: u32,
    pub(super) logged: u32,
    pub(super) cycle_base: u64,
    pub(super) bit_base: u32,
    /// The first BIT_POS that is a capture cycle, or 0.
    pub(super) capture_start: u16,
    pub(super) limited_pins: NumberArray<'a>,
    pub(super) limits: NumberArray<'a>,
    /// Each a name and a value, or else `name=value` and nothing.
    pub(super) conditions: Vec<(&'a [u8], &'a [u8])>,
    /// The length of its longest array.
    pub(super) rows: usize,
    pub(super) cycles: NumberArray<'a>,
    pub(super) pins: NumberArray<'a>,
    pub(super) chains: NumberArray<'a>,
    pub(super) expected: PackedStates<'a>,
    pub(super) captured: PackedStates<'a>,
    pub(super) has_new_data: bool,
    pub(super) patterns: NumberArray<'a>,
    pub(super) bits: NumberArray<'a>,
    /// Whether the fields fill the record, with none left off and no byte to spare.
    exact: bool,
}

/// Waveform characters, a byte each or packed as indexes into an alphabet.
#[derive(Clone, Copy, Default)]
pub(super) struct PackedStates<'a> {
    bytes: &'a [u8],
    bits: usize,
    alphabet: &'a [u8],
}

impl PackedStates<'_> {
    /// Its last byte may have room for more than the record's `rows`.
    fn len(&self, rows: usize) -> usize {
        (8 * self.bytes.len()).checked_div(self.bits).unwrap_or(0).min(rows)
    }

    pub(super) fn iter(self, rows: usize) -> impl Iterator<Item = u8> {
        (0..rows).map_while(move |row| self.get(row))
    }

    pub(super) fn get(&self, row: usize) -> Option<u8> {
        let byte = *self.bytes.get(row * self.bits / 8)?;
        if self.bits == 8 {
            return Some(byte);
        }
        let index = usize::from(byte) >> (row * self.bits % 8) & ((1 << self.bits) - 1);
        Some(self.alphabet.get(index).copied().unwrap_or(b'?'))
    }
}

/// Why a record has no reading.
#[derive(Clone, Copy)]
pub(super) enum StrError {
    Malformed,
    Ambiguous,
}

pub(super) fn head<'a>(fields: &mut RecordFields<'a>, layout: StrLayout) -> Option<StrHead<'a>> {
    let continuation = layout.continuation(fields)?;
    let test_number = fields.u4()?;
    let site = (fields.u1()?, fields.u1()?);
    let sequence = fields.u2()?;
    let flags = fields.u1()?;
    let _log_type = fields.chars()?;
    let name = fields.chars()?;
    Some(StrHead { continuation, test_number, site, sequence, flags: TestFlags(flags), name })
}

impl<'a> ScanTest<'a> {
    pub(super) fn read(mut fields: RecordFields<'a>, layout: StrLayout) -> Result<Self, StrError> {
        let mut start = || {
            let head = head(&mut fields, layout)?;
            let _alarm = fields.chars()?;
            let _program = fields.chars()?;
            let _result = fields.chars()?;
            let _z = fields.u1()?;
            Some((head, fields.u1()?))
        };
        let (head, map_flags) = start().ok_or(StrError::Malformed)?;
        let flagged = usize::from(map_flags & 3 == 1) + usize::from(map_flags >> 2 & 3 == 1);
        let mask_source = match map_flags >> 2 & 3 {
            1 => MaskSource::Own,
            2 => MaskSource::Inherited,
            _ => MaskSource::Unstated,
        };
        let readings = [flagged, (flagged + 2) % 3, (flagged + 1) % 3].map(|maps| {
            let mut test = Self { head, mask_source, patterns_altered: map_flags & 16 != 0, ..Self::default() };
            test.read_body(fields, layout, maps, map_flags).map(|()| test)
        });
        let best = readings.iter().flatten().map(Self::fit).max().ok_or(StrError::Malformed)?;
        let mut rivals = readings.into_iter().flatten().filter(|reading| reading.fit() == best);
        let chosen = rivals.next().ok_or(StrError::Malformed)?;
        if rivals.all(|rival| rival.same_failures(&chosen)) { Ok(chosen) } else { Err(StrError::Ambiguous) }
    }

    /// Greater for a reading that is less likely to be chance.
    pub(super) fn fit(&self) -> u64 {
        8 * u64::from(self.exact)
            + 4 * u64::from(self.is_even())
            + 2 * u64::from(self.rows > 0)
            + u64::from(self.rows as u64 == self.logged.into())
    }

    pub(super) fn array_lengths(&self) -> [usize; 7] {
        let [cycles, pins, chains, patterns, bits] =
            [self.cycles, self.pins, self.chains, self.patterns, self.bits].map(|it| it.len());
        [cycles, pins, chains, self.expected.len(self.rows), self.captured.len(self.rows), patterns, bits]
    }

    fn is_even(&self) -> bool {
        self.array_lengths().iter().all(|&length| length == 0 || length == self.rows)
    }

    /// Whether it says when and where each of its rows failed, with no help from another record.
    pub(super) fn has_whole_rows(&self) -> bool {
        let is_placed = self.cycles.len() + self.patterns.len() > 0 && self.pins.len() + self.chains.len() > 0;
        self.rows == 0 || self.is_even() && is_placed
    }

    pub(super) fn same_failures(&self, other: &Self) -> bool {
        let arrays = |test: &Self| [test.cycles, test.pins, test.chains, test.patterns, test.bits].into_iter();
        self.rows == other.rows
            && arrays(self).flat_map(NumberArray::iter).eq(arrays(other).flat_map(NumberArray::iter))
    }

    fn read_body(&mut self, mut fields: RecordFields<'a>, layout: StrLayout, maps: usize, map_flags: u8) -> Option<()> {
        if maps == 2 {
            self.mask_map = fields.bit_map()?;
            self.lost_map = fields.bit_map()?;
        } else if maps == 1 {
            // A lone map that the flags do not name is taken for both, which can only discard evidence.
            let map = fields.bit_map()?;
            let is_lost = map_flags & 3 == 1;
            let is_mask = map_flags >> 2 & 3 == 1;
            self.mask_map = if is_mask || !is_lost { map } else { &[] };
            self.lost_map = if is_lost || !is_mask { map } else { &[] };
        }
        self.cycles_run = fields.u8()?;
        self.detected = fields.u4()?;
        self.logged = fields.u4()?;
        self.cycle_base = fields.u8()?;
        match layout {
            StrLayout::Indexed => self.read_indexed(&mut fields)?,
            StrLayout::Flagged => self.read_flagged(&mut fields)?,
        }
        self.exact &= fields.is_empty();
        // Arrays of different lengths are more likely a wrong reading, unless they fill the record.
        (self.exact || self.is_even()).then_some(())
    }

    fn read_indexed(&mut self, fields: &mut RecordFields<'a>) -> Option<()> {
        self.bit_base = fields.u2()?.into();
        let absent = fields.u1()?;
        let conditions = fields.u2()?;
        let rows = fields.u4()? as usize;
        let limits = fields.u2()?;
        let bits = usize::from(fields.u1()?);
        let alphabet = fields.chars()?;
        let data_bytes = usize::from(fields.u2()?);
        let user_widths = fields.take(4)?;
        self.limited_pins = fields.array(limits.into(), 2)?;
        self.limits = fields.array(limits.into(), 4)?;
        let names = (0..conditions).map(|_| fields.chars()).collect::<Option<Vec<_>>>()?;
        for name in names {
            self.add_condition(name, fields.chars()?);
        }

        let count = |bit: u8, count: usize| if absent >> bit & 1 == 0 { count } else { 0 };
        self.cycles = fields.array(count(0, rows), 4)?;
        self.pins = fields.array(count(1, rows), 2)?;
        self.chains = fields.array(count(2, rows), 2)?;
        let mut states = |bit: u8| {
            let legal = rows == 0 || matches!(bits, 1 | 2 | 4 | 8);
            let sound = absent >> bit & 1 == 1 || legal && data_bytes == (rows * bits).div_ceil(8);
            sound.then_some(PackedStates { bytes: fields.take(count(bit, data_bytes))?, bits, alphabet })
        };
        self.captured = states(3)?;
        self.expected = states(4)?;
        self.has_new_data = !states(5)?.bytes.is_empty();
        self.patterns = fields.array(count(6, rows), 4)?;
        self.bits = fields.array(count(7, rows), 4)?;
        self.rows = rows;
        self.exact = user_widths.iter().all(|&width| fields.take(rows * usize::from(width)).is_some());
        (rows == 0 || self.cycles.len() + self.pins.len() + self.chains.len() + self.patterns.len() > 0).then_some(())
    }

    fn read_flagged(&mut self, fields: &mut RecordFields<'a>) -> Option<()> {
        self.bit_base = fields.u4()?;
        let conditions = fields.u2()?;
        let limits = fields.u2()?;
        let widths = fields.take(9)?;
        self.capture_start = fields.u2()?;
        self.limited_pins = fields.array(limits.into(), 2)?;
        self.limits = fields.array(limits.into(), 4)?;
        for _ in 0..conditions {
            self.add_condition(fields.chars()?, &[]);
        }

        self.exact = true;
        self.cycles = self.counted(fields, widths[0])?;
        self.pins = self.counted(fields, widths[1])?;
        self.chains = self.counted(fields, widths[2])?;
        self.expected = self.counted_states(fields)?;
        self.captured = self.counted_states(fields)?;
        self.has_new_data = !self.counted_states(fields)?.bytes.is_empty();
        self.patterns = self.counted(fields, widths[3])?;
        self.bits = self.counted(fields, widths[4])?;
        for &width in &widths[5..] {
            self.exact &= fields.u2().and_then(|count| fields.take(usize::from(count) * usize::from(width))).is_some();
        }
        Some(())
    }

    /// Conditions become tags, so one more than a log keeps is enough to warn of the rest.
    fn add_condition(&mut self, name: &'a [u8], value: &'a [u8]) {
        if self.conditions.len() <= TAGS {
            self.conditions.push((name, value));
        }
    }

    /// The count before an array. Trailing ones may be left off.
    fn count(&mut self, fields: &mut RecordFields<'a>) -> Option<usize> {
        self.exact &= !fields.is_empty();
        let count = if fields.is_empty() { 0 } else { usize::from(fields.u2()?) };
        self.rows = self.rows.max(count);
        Some(count)
    }

    fn counted(&mut self, fields: &mut RecordFields<'a>, width: u8) -> Option<NumberArray<'a>> {
        let count = self.count(fields)?;
        fields.array(count, width)
    }

    fn counted_states(&mut self, fields: &mut RecordFields<'a>) -> Option<PackedStates<'a>> {
        let count = self.count(fields)?;
        Some(PackedStates { bytes: fields.take(count)?, bits: 8, alphabet: &[] })
    }
}
