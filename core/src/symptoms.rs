//! What a die's logs say of its shift before anything is simulated.

use rustc_hash::FxHashSet;

use crate::evidence::{Evidence, Failure};

/// From this many failures in chain tests the shift is broken. Fewer may be slips of the tester.
pub(crate) const CHAIN_TEST_FAILURES: usize = 4;
/// A log is gross from this many failures a pattern, if half of the patterns fail. Few defects in the logic do that.
const GROSS_FAILURES_PER_PATTERN: usize = 4;
/// A fault in a clock controller makes more observations wrong than this, on average over the patterns.
pub(crate) const CONTROLLER_WRONG_PER_PATTERN: u64 = 3;

/// Counts over all the logs.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct ShiftSymptoms {
    failures: usize,
    chain_test_failures: usize,
    failing_patterns: usize,
    /// The patterns that were logged, in full or in part.
    patterns: usize,
    /// Whether some log is for patterns whose shifts can be replayed.
    pub(crate) has_script: bool,
}

impl ShiftSymptoms {
    pub(crate) fn of<'a>(logs: impl IntoIterator<Item = &'a Evidence>) -> ShiftSymptoms {
        let mut symptoms = ShiftSymptoms::default();
        for evidence in logs {
            let mut failing_patterns = FxHashSet::default();
            for &failure in evidence.log.failures.iter().filter(|&&failure| evidence.is_compared(failure)) {
                symptoms.failures += 1;
                symptoms.chain_test_failures += usize::from(is_in_chain_test(evidence, failure));
                failing_patterns.insert(failure.pattern);
            }
            symptoms.failing_patterns += failing_patterns.len();
            symptoms.patterns += evidence.logged_patterns().max(failing_patterns.len());
            symptoms.has_script |= evidence.patterns.script().is_some();
        }
        symptoms
    }

    pub(crate) fn fails_chain_test(&self) -> bool {
        self.chain_test_failures >= CHAIN_TEST_FAILURES
    }

    /// Whether the die fails as widely as one does whose shift is broken.
    pub(crate) fn is_gross(&self) -> bool {
        2 * self.failing_patterns >= self.patterns && self.failures >= GROSS_FAILURES_PER_PATTERN * self.patterns
    }

    pub(crate) fn has_more_failures_per_pattern_than(&self, count: u64) -> bool {
        self.failures as u64 > count * self.patterns as u64
    }

    /// Whether there is a failure for every few patterns, so that a replay soon refutes the faults that give none.
    pub(crate) fn is_dense(&self) -> bool {
        GROSS_FAILURES_PER_PATTERN * self.failures >= self.patterns
    }
}

/// Whether a failure is in a pattern that only shifts, or whose clock controller lets no pulse through.
pub(crate) fn is_in_chain_test(evidence: &Evidence, failure: Failure) -> bool {
    evidence.patterns.folded().unwrap_or(&evidence.patterns).timings(failure.pattern).is_empty()
}
