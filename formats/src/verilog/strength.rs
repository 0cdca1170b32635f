//! Drive strengths, as in `buf (strong0, weak1)`. Where drivers meet, the strongest decides.

use super::lexer::Token;
use super::parser::{Parsed, VerilogParser};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Strength {
    /// `highz`: no drive at all.
    Off,
    Weak,
    Pull,
    Strong,
    Supply,
}

/// How hard a driver drives each level.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct DriveStrength {
    pub(crate) low: Strength,
    pub(crate) high: Strength,
}

impl DriveStrength {
    pub(crate) const PULL: Self = Self { low: Strength::Pull, high: Strength::Pull };
    pub(crate) const STRONG: Self = Self { low: Strength::Strong, high: Strength::Strong };
    pub(crate) const SUPPLY: Self = Self { low: Strength::Supply, high: Strength::Supply };
}

/// The strength that a keyword names, and whether it is that of a 1.
fn named(token: Token<'_>) -> Option<(Strength, bool)> {
    let Token::Word(word) = token else { return None };
    let strength = match word.strip_suffix(['0', '1'])? {
        "highz" => Strength::Off,
        "weak" => Strength::Weak,
        "pull" => Strength::Pull,
        "strong" => Strength::Strong,
        "supply" => Strength::Supply,
        _ => return None,
    };
    Some((strength, word.ends_with('1')))
}

impl VerilogParser<'_, '_> {
    /// Reads the strengths in brackets, if those come next.
    pub(super) fn strength(&mut self) -> Parsed<Option<DriveStrength>> {
        if self.token != Token::Mark(b'(') || named(self.peek()?).is_none() {
            return Ok(None);
        }
        // Only a pull-up or a pull-down may leave one out.
        let mut strengths = DriveStrength::PULL;
        self.advance()?;
        loop {
            match named(self.token).ok_or_else(|| self.unexpected("a drive strength"))? {
                (strength, true) => strengths.high = strength,
                (strength, false) => strengths.low = strength,
            }
            self.advance()?;
            if !self.accept(b',')? {
                return self.expect(b')').map(|()| Some(strengths));
            }
        }
    }
}
