//! A die whose defects are known.

use super::defects::DieDefects;
use super::physical::PhysicalDefect;
use crate::cancel::Cancel;
use crate::defects::Fault;
use crate::evidence::Evidence;
use crate::ids::SiteId;

/// A die whose defects are known.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SimulatedDie {
    /// Its defects that follow a fault model.
    pub faults: Vec<Fault>,
    /// Those without which the logs would differ.
    pub shown: Vec<Fault>,
    /// Its defects that follow none.
    pub physical: Vec<PhysicalDefect>,
    /// Those without which the logs would differ.
    pub(super) shown_physical: Vec<PhysicalDefect>,
    /// What the tester logged, for each pattern set.
    pub evidence: Vec<Evidence>,
    /// The same, with no row dropped or flipped.
    pub(super) faithful: Vec<Evidence>,
}

impl SimulatedDie {
    /// A die that was simulated elsewhere, with these defects and the logs that they gave.
    pub fn new(faults: Vec<Fault>, evidence: Vec<Evidence>) -> SimulatedDie {
        let defects = DieDefects { faults, physical: Vec::new() };
        SimulatedDie::tested(defects, evidence.clone(), evidence, &Cancel::default())
    }

    pub(super) fn tested(
        defects: DieDefects,
        evidence: Vec<Evidence>,
        faithful: Vec<Evidence>,
        cancel: &Cancel,
    ) -> SimulatedDie {
        let shown = defects.shown_in(&faithful, cancel);
        SimulatedDie {
            faults: defects.faults,
            shown: shown.faults,
            physical: defects.physical,
            shown_physical: shown.physical,
            evidence,
            faithful,
        }
    }

    /// For each defect, the sites that a right diagnosis may name. The faults come first.
    pub fn places(&self) -> Vec<Vec<SiteId>> {
        places_of(&self.faults, &self.physical)
    }

    /// The same for the defects that the logs show.
    pub(super) fn shown_places(&self) -> Vec<Vec<SiteId>> {
        places_of(&self.shown, &self.shown_physical)
    }
}

pub(super) fn places_of(faults: &[Fault], physical: &[PhysicalDefect]) -> Vec<Vec<SiteId>> {
    let of_faults = faults.iter().map(|fault| fault.ends().collect());
    of_faults.chain(physical.iter().map(|defect| defect.places.clone())).collect()
}
