//! Judges the first multiplet as a lab would: by where it points, whatever kind it names.

use super::simulated_die::SimulatedDie;
use super::tally::Tally;
use crate::defects::Fault;
use crate::diagnosis::{Defect, Diagnosis};
use crate::ids::SiteId;

/// The confidence from which a false defect misleads a lab.
const MISLEADING_CONFIDENCE: f64 = 0.9;

impl SimulatedDie {
    /// Fills in `clean`, `misled` and the calibration.
    pub(super) fn judge_places(&self, diagnosis: &Diagnosis, tally: &mut Tally) {
        let Some(best) = diagnosis.multiplets.first() else { return };
        let real_sites = self.places().concat();
        let mut is_all_real = true;
        for defect in &best.defects {
            let is_real = points_at(defect, &real_sites);
            tally.add_confidence(defect.confidence, is_real);
            is_all_real &= is_real;
            if !is_real && defect.confidence >= MISLEADING_CONFIDENCE {
                tally.misled = 1.0;
            }
        }
        let is_named_once =
            |places: &Vec<SiteId>| best.defects.iter().filter(|defect| points_at(defect, places)).count() == 1;
        tally.clean = f64::from(is_all_real && self.shown_places().iter().all(is_named_once));
    }
}

fn points_at(defect: &Defect, places: &[SiteId]) -> bool {
    defect.suspects.iter().any(|&suspect| lies_at(suspect, places))
}

pub(super) fn lies_at(fault: Fault, places: &[SiteId]) -> bool {
    fault.ends().any(|site| places.contains(&site))
}
