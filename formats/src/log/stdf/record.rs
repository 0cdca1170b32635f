//! STDF's framing and field types.

/// A record's REC_TYP and REC_SUB.
pub(super) type RecordKind = (u8, u8);

pub(super) const FAR: RecordKind = (0, 10);
pub(super) const MIR: RecordKind = (1, 10);
pub(super) const PMR: RecordKind = (1, 60);
pub(super) const PSR: RecordKind = (1, 90);
pub(super) const NMR: RecordKind = (1, 91);
pub(super) const CDR: RecordKind = (1, 94);
pub(super) const WIR: RecordKind = (2, 10);
pub(super) const PIR: RecordKind = (5, 10);
pub(super) const PRR: RecordKind = (5, 20);
pub(super) const PTR: RecordKind = (15, 10);
pub(super) const MPR: RecordKind = (15, 15);
pub(super) const FTR: RecordKind = (15, 20);
pub(super) const STR: RecordKind = (15, 30);

/// Whether the bytes start with a FAR, in either byte order.
pub(in crate::log) fn is_stdf(bytes: &[u8]) -> bool {
    matches!(bytes, [2, 0, 0, 10, 0..=2, ..] | [0, 2, 0, 10, 0..=2, ..])
}

#[derive(Clone, Copy)]
pub(super) struct StdfRecord<'a> {
    /// From 1.
    pub(super) number: u32,
    pub(super) kind: RecordKind,
    pub(super) fields: RecordFields<'a>,
}

/// The whole records of a file.
#[derive(Clone)]
pub(super) struct StdfRecords<'a> {
    rest: RecordFields<'a>,
    count: u32,
}

impl<'a> StdfRecords<'a> {
    /// The file starts with a FAR, whose length of 2 shows the byte order.
    pub(super) fn new(bytes: &'a [u8]) -> Self {
        Self { rest: RecordFields { bytes, big_endian: bytes.first() == Some(&0) }, count: 0 }
    }

    /// Once they have all been read: whether part of a record is left over. Padding with zeros is not.
    pub(super) fn is_cut(&self) -> bool {
        self.rest.bytes.iter().any(|&byte| byte != 0)
    }
}

impl<'a> Iterator for StdfRecords<'a> {
    type Item = StdfRecord<'a>;

    fn next(&mut self) -> Option<StdfRecord<'a>> {
        // Files that were joined need not share a byte order.
        if is_stdf(self.rest.bytes) {
            self.rest.big_endian = self.rest.bytes[0] == 0;
        }
        let mut rest = self.rest;
        let length = rest.u2()?;
        let kind = (rest.u1()?, rest.u1()?);
        let fields = RecordFields { bytes: rest.take(length.into())?, ..rest };
        self.rest = rest;
        self.count += 1;
        Some(StdfRecord { number: self.count, kind, fields })
    }
}

/// What is left of a record. Each reader gives `None` if the record ends first.
#[derive(Clone, Copy)]
pub(super) struct RecordFields<'a> {
    bytes: &'a [u8],
    big_endian: bool,
}

impl<'a> RecordFields<'a> {
    pub(super) fn is_empty(&self) -> bool {
        self.bytes.is_empty()
    }

    pub(super) fn len(&self) -> usize {
        self.bytes.len()
    }

    pub(super) fn take(&mut self, count: usize) -> Option<&'a [u8]> {
        self.bytes.split_off(..count)
    }

    pub(super) fn u1(&mut self) -> Option<u8> {
        self.take(1).map(|bytes| bytes[0])
    }

    pub(super) fn u2(&mut self) -> Option<u16> {
        self.array(1, 2)?.get(0).map(|value| value as u16)
    }

    pub(super) fn u4(&mut self) -> Option<u32> {
        self.array(1, 4)?.get(0).map(|value| value as u32)
    }

    pub(super) fn u8(&mut self) -> Option<u64> {
        self.array(1, 8)?.get(0)
    }

    /// Cn: a length and that many characters.
    pub(super) fn chars(&mut self) -> Option<&'a [u8]> {
        let length = self.u1()?;
        self.take(length.into())
    }

    pub(super) fn text(&mut self) -> Option<String> {
        self.chars().map(text)
    }

    /// Dn: a number of bits, and their bytes.
    pub(super) fn bit_map(&mut self) -> Option<&'a [u8]> {
        let bits = self.u2()?;
        self.take(usize::from(bits).div_ceil(8))
    }

    /// `count` unsigned numbers of `width` bytes.
    pub(super) fn array(&mut self, count: usize, width: u8) -> Option<NumberArray<'a>> {
        if count > 0 && !matches!(width, 1 | 2 | 4 | 8) {
            return None;
        }
        let bytes = self.take(count.checked_mul(width.into())?)?;
        Some(NumberArray { bytes, width: width.into(), big_endian: self.big_endian })
    }
}

pub(super) fn text(bytes: &[u8]) -> String {
    let text =
        str::from_utf8(bytes).map_or_else(|_| bytes.iter().map(|&byte| char::from(byte)).collect(), String::from);
    text.trim_matches([' ', '\0']).to_owned()
}

/// Numbers that are decoded only when asked for, so that trying a layout on a record costs little.
#[derive(Clone, Copy, Default)]
pub(super) struct NumberArray<'a> {
    bytes: &'a [u8],
    width: usize,
    big_endian: bool,
}

impl NumberArray<'_> {
    pub(super) fn len(&self) -> usize {
        self.bytes.len().checked_div(self.width).unwrap_or(0)
    }

    pub(super) fn get(&self, index: usize) -> Option<u64> {
        let bytes = self.bytes.get(index * self.width..(index + 1) * self.width).filter(|bytes| !bytes.is_empty())?;
        let push = |value: u64, &byte: &u8| value << 8 | u64::from(byte);
        Some(if self.big_endian { bytes.iter().fold(0, push) } else { bytes.iter().rev().fold(0, push) })
    }

    pub(super) fn iter(self) -> impl Iterator<Item = u64> {
        (0..).map_while(move |index| self.get(index))
    }
}
