//! Verilog's number literals.

use crate::limits::BUS_BITS;

/// One bit of a literal. The order is that of the first nets of a flattened design.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum BitLevel {
    Zero,
    One,
    Unknown,
    Floating,
}

impl From<bool> for BitLevel {
    fn from(high: bool) -> Self {
        if high { BitLevel::One } else { BitLevel::Zero }
    }
}

/// The bits of a number that states no width, unless it needs more.
pub(crate) const INTEGER_BITS: usize = 32;

/// A literal. Only the bits that were written are stored, so that a short text cannot take much memory.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct NumberLiteral {
    pub(crate) width: usize,
    pub(crate) is_signed: bool,
    /// Least significant first.
    written: Vec<BitLevel>,
    padding: BitLevel,
    /// Whether the padding goes on past its width, as that of `'1` and `'bz` does.
    fills_any_width: bool,
}

impl NumberLiteral {
    pub(crate) fn of(value: i64) -> NumberLiteral {
        let width = if i32::try_from(value).is_ok() { INTEGER_BITS } else { 64 };
        let written = (0..width).map(|bit| BitLevel::from(value >> bit & 1 == 1)).collect();
        NumberLiteral { width, is_signed: true, written, padding: BitLevel::Zero, fills_any_width: false }
    }

    /// Reads what follows the apostrophe, such as `sh3f`.
    pub(super) fn parse(width: Option<&str>, based: &str) -> Option<NumberLiteral> {
        let width = match width.map(|text| text.replace('_', "").parse::<usize>()) {
            None => None,
            Some(Ok(width)) if (1..=BUS_BITS).contains(&width) => Some(width),
            Some(_) => return None,
        };
        let is_signed = based.starts_with(['s', 'S']);
        let literal = |mut written: Vec<BitLevel>, padding: BitLevel| {
            let fills_any_width = width.is_none() && padding != BitLevel::Zero;
            let width = width.unwrap_or(written.len().clamp(INTEGER_BITS, BUS_BITS));
            written.truncate(width);
            NumberLiteral { width, is_signed, written, padding, fills_any_width }
        };
        let based = based.trim_start_matches(['s', 'S']).as_bytes();
        let (base, digits) = based.split_first()?;
        let level = |digit: u8| match digit {
            b'x' | b'X' => Some(BitLevel::Unknown),
            b'z' | b'Z' | b'?' => Some(BitLevel::Floating),
            _ => None,
        };
        if digits.is_empty() {
            let padding = level(*base).or(b"01".contains(base).then(|| (*base == b'1').into()))?;
            return Some(NumberLiteral { width: width.unwrap_or(1), ..literal(Vec::new(), padding) });
        }
        let digits = digits.iter().copied().filter(|&c| c != b'_' && !c.is_ascii_whitespace());
        let padding = level(digits.clone().next()?).unwrap_or(BitLevel::Zero);
        let bits_per_digit = match base.to_ascii_lowercase() {
            b'b' => 1,
            b'o' => 3,
            b'h' => 4,
            b'd' if padding != BitLevel::Zero => return Some(literal(Vec::new(), padding)),
            b'd' => {
                let value: u128 = digits.map(char::from).collect::<String>().parse().ok()?;
                let bits = 0..(u128::BITS - value.leading_zeros() + u32::from(is_signed)).min(u128::BITS);
                let written = bits.map(|bit| BitLevel::from(value >> bit & 1 == 1)).collect();
                return Some(literal(written, padding));
            }
            _ => return None,
        };
        let mut written = Vec::new();
        for digit in digits.rev() {
            let value = char::from(digit).to_digit(1 << bits_per_digit);
            for bit in 0..bits_per_digit {
                written.push(level(digit).or(value.map(|value| (value >> bit & 1 == 1).into()))?);
            }
        }
        Some(literal(written, padding))
    }

    /// A bit, which may lie past its width. Only a signed expression extends the sign.
    pub(crate) fn bit(&self, index: usize, extends_sign: bool) -> BitLevel {
        if index < self.width || self.fills_any_width {
            self.written.get(index).copied().unwrap_or(self.padding)
        } else if extends_sign {
            self.bit(self.width - 1, false)
        } else {
            BitLevel::Zero
        }
    }

    /// What a parameter of that type holds once it is given this number.
    pub(crate) fn converted(mut self, width: usize, is_signed: bool) -> NumberLiteral {
        let extension = self.bit(self.width, self.is_signed);
        if width > self.width && extension != self.padding {
            self.written.resize(self.width, self.padding);
            self.padding = extension;
        }
        self.written.truncate(width);
        NumberLiteral { width, is_signed, fills_any_width: false, ..self }
    }

    pub(crate) fn stored_bits(&self) -> usize {
        self.written.len()
    }

    /// Its value, if all its bits are known and it fits.
    pub(crate) fn value(&self) -> Option<i64> {
        if self.written.len() > 128 {
            return None;
        }
        let is_negative = self.is_signed && self.bit(self.width - 1, false) == BitLevel::One;
        let mut value = if is_negative { i64::MIN } else { 0 };
        for index in 0..=self.written.len().max(63) {
            match self.bit(index, self.is_signed) {
                level if index >= 63 && level == BitLevel::from(is_negative) => {}
                BitLevel::Zero if index < 63 => {}
                BitLevel::One if index < 63 => value |= 1 << index,
                _ => return None,
            }
        }
        Some(value)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn bits(width: Option<&str>, based: &str) -> String {
        let number = NumberLiteral::parse(width, based).unwrap();
        (0..6).rev().map(|bit| char::from(b"01xz"[number.bit(bit, number.is_signed) as usize])).collect()
    }

    #[test]
    fn literals_are_padded_and_cut_as_the_standard_says() {
        assert_eq!(bits(Some("4"), "b1_0"), "000010");
        assert_eq!(bits(Some("5"), "bx1"), "0xxxx1");
        assert_eq!(bits(Some("3"), "hF"), "000111");
        assert_eq!(bits(Some("6"), "sd 37"), "100101");
        assert_eq!(bits(Some("3"), "sb101"), "111101");
        assert_eq!(bits(None, "hz"), "zzzzzz");
        assert_eq!(bits(None, "1"), "111111");
        assert_eq!(NumberLiteral::parse(Some("2"), "b2"), None);
        assert_eq!(NumberLiteral::of(-3).value(), Some(-3));
    }
}
