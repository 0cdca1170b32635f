//! How a frame is run: when it is strobed, whether it is at speed, and what its clock pulse does.

use crate::ids::DomainId;

/// How a frame is run. By default it is slow and not strobed, and every register captures at its end.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Timing {
    /// Its cycle follows the one before so soon that transition faults act. Ignored in a first frame.
    pub at_speed: bool,
    /// The outputs are compared once the logic has settled.
    pub strobe: bool,
    /// It is a later step of the same tester cycle as the frame before, such as the clock's trailing edge.
    pub continues_cycle: bool,
    /// What ends the frame.
    pub pulse: Pulse,
    /// Frames before it are [left out](crate::PatternSet::folded). After the netlist's inputs it then has one for each
    /// register, and those of the clock controller hold what these say.
    pub(crate) is_folded: bool,
}

impl Timing {
    /// A frame that starts a cycle, and at whose end every register captures.
    pub const fn new(at_speed: bool, strobe: bool) -> Timing {
        Timing { at_speed, strobe, continues_cycle: false, pulse: Pulse::CAPTURE, is_folded: false }
    }
}

/// The clock pulse that ends a frame.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Pulse {
    /// With scan enable high the chains shift by one cell, and the registers off the chains keep their values.
    /// A skewed load is a frame that ends with such a pulse, and then a frame at speed.
    pub scan_enable: bool,
    /// The clock domains that get no pulse. Their registers keep their values.
    pub idle_domains: DomainSet,
}

impl Pulse {
    /// Every register captures.
    pub const CAPTURE: Pulse = Pulse { scan_enable: false, idle_domains: DomainSet::NONE };
    /// Every chain shifts.
    pub const SHIFT: Pulse = Pulse { scan_enable: true, idle_domains: DomainSet::NONE };
}

/// Some clock domains, out of the first [`DomainSet::CAPACITY`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct DomainSet(u64);

impl DomainSet {
    /// How many domains a set can tell apart.
    pub const CAPACITY: usize = 64;
    /// No domain.
    pub const NONE: DomainSet = DomainSet(0);

    /// The set with one more domain.
    ///
    /// # Panics
    /// If the domain's number is not below [`Self::CAPACITY`].
    pub const fn with(self, domain: DomainId) -> DomainSet {
        assert!(domain.index() < DomainSet::CAPACITY);
        DomainSet(self.0 | 1 << domain.index())
    }

    /// Whether a domain is in the set.
    #[inline(always)]
    pub fn contains(self, domain: DomainId) -> bool {
        self.0.checked_shr(domain.0).is_some_and(|rest| rest & 1 == 1)
    }
}
