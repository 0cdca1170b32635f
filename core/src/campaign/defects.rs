//! The defects of one simulated die, and which of them its logs show.

use std::sync::Arc;

use super::physical::{PhysicalDefect, failures_of};
use crate::cancel::Cancel;
use crate::defects::Fault;
use crate::evidence::{Evidence, Failure};
use crate::patterns::PatternSet;

#[derive(Clone, Debug, Default)]
pub(super) struct DieDefects {
    pub(super) faults: Vec<Fault>,
    pub(super) physical: Vec<PhysicalDefect>,
}

impl From<Fault> for DieDefects {
    fn from(fault: Fault) -> Self {
        DieDefects { faults: vec![fault], physical: Vec::new() }
    }
}

impl From<PhysicalDefect> for DieDefects {
    fn from(defect: PhysicalDefect) -> Self {
        DieDefects { faults: Vec::new(), physical: vec![defect] }
    }
}

impl DieDefects {
    pub(super) fn len(&self) -> usize {
        self.faults.len() + self.physical.len()
    }

    /// The failures on one of the sets, in pattern order, if the defects can be simulated together.
    pub(super) fn failures(&self, sets: &[Arc<PatternSet>], set: usize) -> Option<Vec<Failure>> {
        failures_of(sets, set, &self.faults, &self.physical)
    }

    /// The defects without which the logs would differ. No method can be expected to find the others. They are
    /// dropped one at a time, so of two that each give the same failures, one stays. If the caller cancels, some may
    /// not be dropped.
    pub(super) fn shown_in(&self, evidence: &[Evidence], cancel: &Cancel) -> DieDefects {
        let with_all = self.logged_failures(evidence);
        let mut shown = self.clone();
        let mut kept = 0;
        while kept < shown.len() && !cancel.is_cancelled() {
            let rest = shown.without(kept);
            if rest.logged_failures(evidence) == with_all {
                shown = rest;
            } else {
                kept += 1;
            }
        }
        shown
    }

    /// The faults count first.
    fn without(&self, position: usize) -> DieDefects {
        let mut rest = self.clone();
        match position.checked_sub(self.faults.len()) {
            None => _ = rest.faults.remove(position),
            Some(position) => _ = rest.physical.remove(position),
        }
        rest
    }

    /// The failures up to the end of each log.
    fn logged_failures(&self, evidence: &[Evidence]) -> Option<Vec<Vec<Failure>>> {
        let sets: Vec<Arc<PatternSet>> = evidence.iter().map(|item| item.patterns.clone()).collect();
        let mut logs = Vec::new();
        for (set, item) in evidence.iter().enumerate() {
            let mut failures = self.failures(&sets, set)?;
            failures.retain(|failure| item.log.cut.is_none_or(|cut| failure.pattern < cut));
            logs.push(failures);
        }
        Some(logs)
    }
}
