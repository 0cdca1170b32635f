//! The kinds of defect that follow no fault model.

/// What is physically wrong.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum PhysicalKind {
    /// Some branches of a net float, and are coupled to other nets.
    Open,
    /// A resistance joins two nets.
    Resistive,
    /// Two pins are shorted inside a cell.
    Cell,
    /// A transistor never conducts, so that its cell's output can keep its old value.
    StuckOpen,
    /// A site is late by part of the clock period.
    Delay,
    /// A contact to a supply comes and goes.
    Intermittent,
    /// A few neighbouring gates share a weak supply.
    Droop,
}

impl PhysicalKind {
    /// Every kind.
    pub const ALL: [PhysicalKind; 7] = [
        PhysicalKind::Open,
        PhysicalKind::Resistive,
        PhysicalKind::Cell,
        PhysicalKind::StuckOpen,
        PhysicalKind::Delay,
        PhysicalKind::Intermittent,
        PhysicalKind::Droop,
    ];

    /// Its name on the command line and in results.
    pub fn name(self) -> &'static str {
        match self {
            PhysicalKind::Open => "open",
            PhysicalKind::Resistive => "resistive",
            PhysicalKind::Cell => "cell",
            PhysicalKind::StuckOpen => "stuck_open",
            PhysicalKind::Delay => "delay",
            PhysicalKind::Intermittent => "intermittent",
            PhysicalKind::Droop => "droop",
        }
    }

    pub(crate) fn acts_only_at_speed(self) -> bool {
        matches!(self, PhysicalKind::StuckOpen | PhysicalKind::Delay)
    }
}
