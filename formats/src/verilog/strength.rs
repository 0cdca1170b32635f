//! Drive strengths, as in `buf (strong0, weak1)`. Where drivers meet, the strongest decides.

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

impl Strength {
    /// The strength that a keyword names, and whether it is that of a 1.
    pub(super) fn named(word: &str) -> Option<(Strength, bool)> {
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
}
