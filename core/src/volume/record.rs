//! What the statistics need to know of a diagnosed die.

use crate::{DieVerdict, Kind};

/// A die with its current diagnosis. A name that is not known is empty.
#[derive(Clone, Debug)]
pub struct DieRecord<'a> {
    /// The design, which the names of sites, instances, modules and chains belong to.
    pub design_id: &'a str,
    /// When its last log was accepted, in microseconds since 1970.
    pub arrival_micros: u64,
    /// The lot.
    pub lot: &'a str,
    /// The wafer within the lot.
    pub wafer: &'a str,
    /// The column on the wafer.
    pub x: Option<i32>,
    /// The row on the wafer.
    pub y: Option<i32>,
    /// How it counts in the yield. A die can be known to fail before it is diagnosed.
    pub verdict: DieVerdict,
    /// How far its diagnosis got.
    pub status: AnswerStatus,
    /// The ids of the pattern sets that it was tested with.
    pub pattern_sets: &'a [String],
    /// The defects of its likeliest answer.
    pub defects: Vec<DefectRecord<'a>>,
}

/// How far a die's diagnosis got.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AnswerStatus {
    /// It is queued or running.
    Pending,
    /// The die passed, so there is nothing to explain.
    Passing,
    /// The answer reproduces the logs.
    Explained,
    /// The answer reproduces only part of them.
    Partial,
    /// It ended in an error, or was cancelled.
    Unanswered,
}

/// One defect of a die.
#[derive(Clone, Debug)]
pub struct DefectRecord<'a> {
    /// The estimated chance, from 0 to 1, that a real defect is at one of the suspects.
    pub confidence: f64,
    /// The places where it could be. There is at least one.
    pub suspects: Vec<SuspectRecord<'a>>,
}

/// A place where a defect could be, in the user's names. A name that does not apply is empty.
#[derive(Clone, Copy, Debug)]
pub struct SuspectRecord<'a> {
    /// The site.
    pub site: &'a str,
    /// What the defect does there.
    pub kind: Kind,
    /// The second net of a bridge.
    pub other: &'a str,
    /// The gate or cell that the site is a pin of.
    pub instance: &'a str,
    /// The module that holds that instance.
    pub module: &'a str,
    /// The instance's library cell or gate type.
    pub cell_type: &'a str,
    /// The scan chain, for a site of a scan cell.
    pub chain: &'a str,
    /// The part of its defect that it counts for. Those of a defect add up to 1.
    pub share: f64,
}

impl<'a> SuspectRecord<'a> {
    /// Its name in one dimension. It is empty if there is none, as for the cell type of a port.
    pub fn name(&self, by: Dimension) -> &'a str {
        match by {
            Dimension::Site => self.site,
            Dimension::Instance => self.instance,
            Dimension::Module => self.module,
            Dimension::CellType => self.cell_type,
            Dimension::Kind => self.kind.name(),
            Dimension::Chain => self.chain,
        }
    }
}

/// What defects are counted by.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dimension {
    /// The suspect's site. For a bridge, that is its first net.
    Site,
    /// The gate or cell that the site is a pin of.
    Instance,
    /// The module that holds that instance.
    Module,
    /// The instance's library cell or gate type.
    CellType,
    /// The kind of defect.
    Kind,
    /// The scan chain, for a site of a scan cell.
    Chain,
}

impl Dimension {
    /// Whether a name means the same in every design. Two designs' sites `G17` have nothing to do with each other.
    pub(super) fn is_shared_by_designs(self) -> bool {
        match self {
            Self::CellType | Self::Kind => true,
            Self::Site | Self::Instance | Self::Module | Self::Chain => false,
        }
    }
}

/// Rounds a sum of shares to a millionth. Without this, three thirds could lose a tie with one whole.
pub(super) fn round_shares(sum: f64) -> f64 {
    // Adding 0 turns -0, which would be printed with its sign, into 0.
    (sum * 1e6).round() / 1e6 + 0.0
}
