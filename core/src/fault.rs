//! The kinds of defect, and a defect as a small value.

use std::fmt;
use std::str::FromStr;

use crate::ids::SiteId;
use crate::netlist::Netlist;

/// The rule for the value at a defective site.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Kind {
    /// Always 0.
    StuckAt0,
    /// Always 1.
    StuckAt1,
    /// At speed, the AND of what drives the site now and a frame earlier.
    SlowToRise,
    /// At speed, the OR of what drives the site now and a frame earlier.
    SlowToFall,
    /// What drives another net.
    Dominant,
    /// Both nets carry the AND of what drives them.
    WiredAnd,
    /// Both nets carry the OR of what drives them.
    WiredOr,
    /// Anything, pattern by pattern.
    Erratic,
    /// A scan cell whose shift path is stuck at 0.
    Chain0,
    /// A scan cell whose shift path is stuck at 1.
    Chain1,
    /// A scan cell whose shift path is slow to rise.
    ChainSlowToRise,
    /// A scan cell whose shift path is slow to fall.
    ChainSlowToFall,
    /// A scan cell that shifts a cycle early.
    ChainHold,
}

/// Kinds whose members can be suspects of one defect.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Family {
    /// Stuck at 0 or 1.
    Stuck,
    /// Slow to rise or to fall.
    Transition,
    /// A short between two nets.
    Bridge,
    /// A site that fits no model.
    Erratic,
    /// A broken shift path.
    Chain,
}

const KINDS: [(Kind, &str, Family); 13] = [
    (Kind::StuckAt0, "sa0", Family::Stuck),
    (Kind::StuckAt1, "sa1", Family::Stuck),
    (Kind::SlowToRise, "str", Family::Transition),
    (Kind::SlowToFall, "stf", Family::Transition),
    (Kind::Dominant, "dom", Family::Bridge),
    (Kind::WiredAnd, "and", Family::Bridge),
    (Kind::WiredOr, "or", Family::Bridge),
    (Kind::Erratic, "erratic", Family::Erratic),
    (Kind::Chain0, "chain0", Family::Chain),
    (Kind::Chain1, "chain1", Family::Chain),
    (Kind::ChainSlowToRise, "chain_str", Family::Chain),
    (Kind::ChainSlowToFall, "chain_stf", Family::Chain),
    (Kind::ChainHold, "chain_hold", Family::Chain),
];

impl Kind {
    /// Every kind.
    pub fn all() -> impl Iterator<Item = Kind> {
        KINDS.iter().map(|row| row.0)
    }

    /// Its name in files and results, such as `sa0`.
    pub fn name(self) -> &'static str {
        KINDS[self as usize].1
    }

    /// The family that it belongs to.
    #[inline(always)]
    pub fn family(self) -> Family {
        KINDS[self as usize].2
    }

    pub(crate) fn stuck_at(level: bool) -> Kind {
        if level { Kind::StuckAt1 } else { Kind::StuckAt0 }
    }

    /// The transition fault that leaves a site at `level` for too long.
    pub(crate) fn lingering_at(level: bool) -> Kind {
        if level { Kind::SlowToFall } else { Kind::SlowToRise }
    }

    /// The level that the kind pulls its site towards, if it has one.
    #[inline(always)]
    pub(crate) fn level(self) -> Option<bool> {
        match self {
            Kind::StuckAt0 | Kind::SlowToRise | Kind::WiredAnd | Kind::Chain0 | Kind::ChainSlowToRise => Some(false),
            Kind::StuckAt1 | Kind::SlowToFall | Kind::WiredOr | Kind::Chain1 | Kind::ChainSlowToFall => Some(true),
            Kind::Dominant | Kind::Erratic | Kind::ChainHold => None,
        }
    }

    pub(crate) fn is_wired(self) -> bool {
        matches!(self, Kind::WiredAnd | Kind::WiredOr)
    }
}

impl fmt::Display for Kind {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.name())
    }
}

impl FromStr for Kind {
    type Err = FaultError;

    fn from_str(name: &str) -> Result<Kind, FaultError> {
        Kind::all()
            .find(|kind| kind.name().eq_ignore_ascii_case(name))
            .ok_or_else(|| FaultError::UnknownKind(name.into()))
    }
}

/// One defect at one site.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub struct Fault {
    /// Where it is. For a dominant bridge, the victim.
    pub site: SiteId,
    /// What it does.
    pub kind: Kind,
    /// The second net of a bridge, at its driver.
    pub other: Option<SiteId>,
}

/// Why some names or faults describe no die that can be simulated.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum FaultError {
    /// No site has this name.
    #[error("the netlist has no site named `{0}`")]
    UnknownSite(String),
    /// No kind has this name.
    #[error("`{0}` is not a kind of defect; the kinds are {names}", names = KINDS.map(|row| row.1).join(", "))]
    UnknownKind(String),
    /// A bridge lacks its second net, or another kind has one.
    #[error("`{0}` takes {nets}", nets = if .0.family() == Family::Bridge { "a second net" } else { "no second net" })]
    SecondNet(Kind),
    /// A bridge names a branch.
    #[error("a bridge joins nets, and `{0}` is a branch of one")]
    NotANet(String),
    /// A bridge feeds a net back into its own cone.
    #[error("the bridge between `{0}` and `{1}` closes a loop")]
    Loop(String, String),
    /// A chain defect is neither on a scan cell nor a stuck pin of a shift path.
    #[error("`{0}` is not a scan cell")]
    NotAScanCell(String),
}

impl Fault {
    /// Its site, and a bridge's other net.
    pub(crate) fn ends(self) -> impl Iterator<Item = SiteId> {
        [Some(self.site), self.other].into_iter().flatten()
    }

    /// A fault of any kind but a bridge.
    pub fn new(site: SiteId, kind: Kind) -> Fault {
        debug_assert_ne!(kind.family(), Family::Bridge);
        Fault { site, kind, other: None }
    }

    /// A bridge. A wired one has no direction, so its nets are put in order.
    pub fn bridge(site: SiteId, kind: Kind, other: SiteId) -> Fault {
        debug_assert_eq!(kind.family(), Family::Bridge);
        let (site, other) = if kind.is_wired() && other < site { (other, site) } else { (site, other) };
        Fault { site, kind, other: Some(other) }
    }

    /// The fault that `SITE KIND [OTHER]` names.
    pub fn named(netlist: &Netlist, site: &str, kind: &str, other: Option<&str>) -> Result<Fault, FaultError> {
        let find = |name: &str| netlist.find_site(name).ok_or_else(|| FaultError::UnknownSite(name.into()));
        let net = |name: &str| match find(name)? {
            site if netlist.sites()[site.index()].drives_net => Ok(site),
            _ => Err(FaultError::NotANet(name.into())),
        };
        let kind: Kind = kind.parse()?;
        match (kind.family(), other) {
            (Family::Bridge, Some(other)) => Ok(Fault::bridge(net(site)?, kind, net(other)?)),
            (Family::Bridge, None) | (_, Some(_)) => Err(FaultError::SecondNet(kind)),
            (_, None) => Ok(Fault::new(find(site)?, kind)),
        }
    }

    /// The fault as `SITE KIND [OTHER]`.
    pub fn text(self, netlist: &Netlist) -> String {
        let other = self.other.map(|other| format!(" {}", netlist.site_name(other))).unwrap_or_default();
        format!("{} {}{other}", netlist.site_name(self.site), self.kind)
    }
}

/// Which nets run side by side in the layout, and so can be bridged.
#[derive(Clone, Debug, Default)]
pub struct Neighbours {
    /// Each pair in both directions, sorted.
    pairs: Vec<(SiteId, SiteId)>,
}

impl Neighbours {
    /// From pairs of nets, each given by the site at its driver, in any order and direction.
    pub fn new(pairs: impl IntoIterator<Item = (SiteId, SiteId)>) -> Neighbours {
        let mut pairs: Vec<_> = pairs.into_iter().filter(|(a, b)| a != b).flat_map(|(a, b)| [(a, b), (b, a)]).collect();
        pairs.sort_unstable();
        pairs.dedup();
        Neighbours { pairs }
    }

    /// The number of distinct pairs.
    pub fn pair_count(&self) -> usize {
        self.pairs.len() / 2
    }

    /// The neighbours of a net.
    pub fn of(&self, net: SiteId) -> impl Iterator<Item = SiteId> + '_ {
        let first = self.pairs.partition_point(|pair| pair.0 < net);
        self.pairs[first..].iter().take_while(move |pair| pair.0 == net).map(|pair| pair.1)
    }
}
