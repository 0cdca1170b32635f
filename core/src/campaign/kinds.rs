//! The kinds of defect that a campaign draws from, and where it puts each.

use std::fmt;
use std::str::FromStr;

use super::error::CampaignError;
use super::physical::PhysicalKind;
use crate::defects::{Family, Kind};

/// One or more kinds of defect, parsed from names of groups or of kinds with commas between them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Kinds(pub(super) Vec<DrawnKind>);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum DrawnKind {
    Fault(Kind),
    Physical(PhysicalKind),
}

impl DrawnKind {
    fn name(self) -> &'static str {
        match self {
            DrawnKind::Fault(kind) => kind.name(),
            DrawnKind::Physical(kind) => kind.name(),
        }
    }

    pub(super) fn acts_only_at_speed(self) -> bool {
        match self {
            DrawnKind::Fault(kind) => kind.acts_only_at_speed(),
            DrawnKind::Physical(kind) => kind.acts_only_at_speed(),
        }
    }

    pub(super) fn lies_on_a_scan_cell(self) -> bool {
        matches!(self, DrawnKind::Fault(kind) if placement(kind) == Placement::ScanCell)
    }
}

impl Kinds {
    /// The kinds to draw. Whoever asks for every physical kind gets those that the patterns can show.
    pub(super) fn for_patterns(&self, has_at_speed: bool) -> Vec<DrawnKind> {
        let has_every_physical = PhysicalKind::ALL.iter().all(|&kind| self.0.contains(&DrawnKind::Physical(kind)));
        let mut kinds = self.0.clone();
        if has_every_physical && !has_at_speed {
            kinds.retain(|kind| !matches!(kind, DrawnKind::Physical(kind) if kind.acts_only_at_speed()));
        }
        kinds
    }
}

/// The group of all the physical kinds.
const PHYSICAL: &str = "physical";

const GROUPS: [(&str, &[Kind]); 7] = [
    ("stuck", &[Kind::StuckAt0, Kind::StuckAt1]),
    ("transition", &[Kind::SlowToRise, Kind::SlowToFall]),
    ("bridge", &[Kind::Dominant, Kind::WiredAnd, Kind::WiredOr]),
    ("erratic", &[Kind::Erratic]),
    ("chain", &[Kind::Chain0, Kind::Chain1]),
    ("chain_timing", &[Kind::ChainSlowToRise, Kind::ChainSlowToFall, Kind::ChainHold]),
    ("mixed", &[Kind::StuckAt0, Kind::StuckAt1, Kind::Erratic, Kind::Dominant]),
];

impl FromStr for Kinds {
    type Err = CampaignError;

    fn from_str(names: &str) -> Result<Kinds, CampaignError> {
        let mut kinds = Vec::new();
        for name in names.split(',').map(str::trim) {
            kinds.extend(kinds_named(name).ok_or_else(|| unknown_kind(name))?);
        }
        kinds.sort_unstable();
        kinds.dedup();
        Ok(Kinds(kinds))
    }
}

fn kinds_named(name: &str) -> Option<Vec<DrawnKind>> {
    if let Some((_, members)) = GROUPS.iter().find(|(group, _)| group.eq_ignore_ascii_case(name)) {
        return Some(members.iter().copied().map(DrawnKind::Fault).collect());
    }
    let physical = PhysicalKind::ALL.map(DrawnKind::Physical);
    if name.eq_ignore_ascii_case(PHYSICAL) {
        return Some(physical.into());
    }
    let mut single = Kind::all().map(DrawnKind::Fault).chain(physical);
    single.find(|kind| kind.name().eq_ignore_ascii_case(name)).map(|kind| vec![kind])
}

fn unknown_kind(name: &str) -> CampaignError {
    let groups = [&GROUPS.map(|(group, _)| group)[..], &[PHYSICAL], &PhysicalKind::ALL.map(PhysicalKind::name)];
    CampaignError::UnknownKind { name: name.into(), groups: groups.concat().join(", ") }
}

impl fmt::Display for Kinds {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0.iter().map(|kind| kind.name()).collect::<Vec<_>>().join(","))
    }
}

/// Where a defect is put when it is drawn.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Placement {
    /// On any stem or branch.
    AnySite,
    /// Between two nets.
    TwoNets,
    /// On the shift path of a scan cell.
    ScanCell,
}

pub(super) fn placement(kind: Kind) -> Placement {
    match kind.family() {
        Family::Stuck | Family::Transition | Family::Erratic => Placement::AnySite,
        Family::Bridge => Placement::TwoNets,
        Family::Chain => Placement::ScanCell,
    }
}
