//! Which candidates get the one replay of the whole test, which has room for 255.

use rustc_hash::FxHashSet;

use super::candidates::ShiftCandidate;
use super::fit::{self, FaultFit};
use super::power_up::fit_levels;
use super::trial::{FAULTY_LANES, ReplayTrials};
use crate::budget::Budget;

/// Each candidate is first tried until this many patterns have failed. A chain test alone is too regular to tell
/// them apart.
const SCREENING_PATTERNS: usize = 4;
/// Screening may take one part in this many of the work, and fitting the power-up levels as much of what is left.
const STAGE_PARTS: u64 = 2;
/// How many of the best groups of candidates have their power-up levels fitted. The true one spreads least X, or
/// nearly so.
const FITTED_GROUPS: usize = 6;

#[derive(Default)]
pub(super) struct ReplaySelection {
    pub(super) candidates: Vec<ShiftCandidate>,
    /// Whether a limit has left out a candidate that the logs do not refute.
    pub(super) is_incomplete: bool,
}

pub(super) fn select(trials: &mut ReplayTrials, candidates: &[ShiftCandidate], budget: Budget) -> ReplaySelection {
    let stage = |work| budget.part(work, budget.left(work) / STAGE_PARTS);
    let mut selection = ReplaySelection::default();
    let screening = stage(trials.work);
    let mut fits = Vec::new();
    for batch in candidates.chunks(FAULTY_LANES) {
        let outcome = trials.replay(batch, SCREENING_PATTERNS, screening);
        selection.is_incomplete = screening.is_spent(trials.work);
        // A batch that was cut short has had less chance to be wrong, so it cannot be ranked with the others.
        if !selection.is_incomplete || fits.is_empty() {
            fits.extend(outcome.fits);
        }
        if selection.is_incomplete {
            break;
        }
    }
    fits.sort_by(|a, b| a.bits().total_cmp(&b.bits()));
    let limit = fit::hopeless_bits(&fits);
    fits.retain(|fit| fit.bits() <= limit);

    selection.candidates = with_power_up_levels(trials, &fits, stage(trials.work));
    selection.candidates.truncate(FAULTY_LANES / 2);
    // A fault's second guess at the tester must not take the lane of a fault that has none yet.
    let mut seen = FxHashSet::default();
    let (firsts, seconds): (Vec<_>, Vec<_>) =
        fits.into_iter().map(|fit| fit.candidate).partition(|candidate| seen.insert(candidate.fault));
    selection.candidates.extend(firsts.into_iter().chain(seconds));
    let (kept, left_out) = selection.candidates.split_at(selection.candidates.len().min(FAULTY_LANES));
    selection.is_incomplete |= left_out.iter().any(|lost| kept.iter().all(|other| other.fault != lost.fault));
    selection.candidates.truncate(FAULTY_LANES);
    selection
}

/// Further candidates: those of the best faults that stop a clock, with levels for the flip-flops behind it.
fn with_power_up_levels(trials: &mut ReplayTrials, fits: &[FaultFit], budget: Budget) -> Vec<ShiftCandidate> {
    let stopping = fits.iter().filter(|fit| !fit.unclocked.is_empty());
    let groups = fit::grouped(stopping, |a, b| a.unclocked == b.unclocked && a.behaves_like(b));
    let mut candidates = Vec::new();
    for group in groups.iter().take(FITTED_GROUPS) {
        if let Some(fitted) = fit_levels(trials, group[0], budget) {
            let with_levels = |fit: &&FaultFit| ShiftCandidate { power_up: fitted.power_up.clone(), ..fit.candidate };
            candidates.extend(group.iter().map(with_levels));
        }
    }
    candidates
}
