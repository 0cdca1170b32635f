//! Finds the stuck chains behind a codec, where no pin shows one chain alone.
//!
//! The cells nearest the scan-in are unloaded through a stuck cell, wherever that is. So an observation that includes
//! one of them fails when the cell holds the other level, and passes when it holds the stuck one. The corrupted load
//! makes other observations fail too, but with no regard to what this cell holds.

use super::positions::ChainSymptom;
use crate::defects::Kind;
use crate::die::BatchLog;
use crate::scan::{ScanCell, ScanLayout, UnloadSource};

/// A stuck chain spoils a bit in at least one pattern of this many, even under masks.
const STUCK_CHAIN_PATTERNS_PER_WRONG: u64 = 8;
/// The cells from the scan-in end that are looked at. One alone may be masked, or may always hold the stuck level.
const STUCK_CHAIN_CELLS: usize = 4;
/// Chance passes this about once in 150 tries, and a false sign costs only a few simulations.
const STUCK_CHAIN_SIGMAS: f64 = 2.5;
/// Chains that a decompressor loads alike can share a sign, so more than the clearest are simulated.
const STUCK_CHAINS_TRIED: usize = 6;
/// How often a passing chain test must show a level. In one pattern, the spoiled bits of a stuck chain could cancel.
const SHIFTED_OBSERVATIONS: u32 = 2;

/// How many observations of a cell were made while it held one level, and how many of those are wrong.
#[derive(Clone, Copy, Default)]
struct WrongShare {
    observed: u32,
    wrong: u32,
}

/// The chains that look stuck, the clearest first.
pub(super) fn stuck_chains(layout: &ScanLayout, logs: &[&BatchLog]) -> Vec<ChainSymptom> {
    let wrong: u64 = logs.iter().flat_map(|log| log.wrong()).map(|(_, lanes)| u64::from(lanes.count())).sum();
    let observations: u64 = logs.iter().map(|log| log.observations()).sum();
    let patterns: u64 = logs.iter().map(|log| log.observations() / log.block.response.len().max(1) as u64).sum();
    if STUCK_CHAIN_PATTERNS_PER_WRONG * wrong < patterns {
        return Vec::new();
    }
    let overall_share = wrong as f64 / observations.max(1) as f64;
    let chain_tests: Vec<&BatchLog> = logs.iter().copied().filter(|log| log.is_chain_test()).collect();
    let mut signs = Vec::new();
    for (chain, cells) in layout.chains().iter().map(|chain| &chain.cells).enumerate() {
        let first_cells: Vec<_> =
            cells.iter().take(STUCK_CHAIN_CELLS).map(|&cell| wrong_shares(layout, logs, cell)).collect();
        for level in [false, true] {
            let strengths = first_cells
                .iter()
                .map(|shares| contrast(shares[usize::from(!level)], shares[usize::from(level)], overall_share));
            let strength = strengths.fold(0.0, f64::max);
            if strength >= STUCK_CHAIN_SIGMAS && !has_shifted(layout, &chain_tests, cells[0], !level) {
                signs.push((strength, ChainSymptom { chain, kind: Kind::chain_stuck_at(level) }));
            }
        }
    }
    signs.sort_by(|a, b| b.0.total_cmp(&a.0));
    signs.into_iter().take(STUCK_CHAINS_TRIED).map(|(_, symptom)| symptom).collect()
}

/// Whether the chain tests show that a level has gone through a whole chain, by way of its first cell.
fn has_shifted(layout: &ScanLayout, chain_tests: &[&BatchLog], first_cell: ScanCell, level: bool) -> bool {
    chain_tests.iter().all(|log| log.wrong().next().is_none())
        && wrong_shares(layout, chain_tests, first_cell)[usize::from(level)].observed >= SHIFTED_OBSERVATIONS
}

/// By the level that the cell holds, as the chain's end sees it.
fn wrong_shares(layout: &ScanLayout, logs: &[&BatchLog], cell: ScanCell) -> [WrongShare; 2] {
    let mut shares = [WrongShare::default(); 2];
    for log in logs {
        let held = log.block.good_from(log.unrolling.netlist, log.unrolling.final_state(cell.register));
        for &point in layout.points_of(cell.register) {
            let terms = layout.terms_of(point);
            let Some(&term) = terms.iter().find(|term| term.source == UnloadSource::Register(cell.register)) else {
                continue;
            };
            let entry = log.entry(point);
            let observed = log.block.mask(term).ones() & !log.seen(point, entry.fails).unknown();
            for level in [false, true] {
                let lanes = observed & held.at(level != cell.inverted);
                shares[usize::from(level)].observed += lanes.count();
                shares[usize::from(level)].wrong += (lanes & entry.wrong).count();
            }
        }
    }
    shares
}

/// By how many standard deviations more of `spoiled` is wrong than of `unspoiled`. If the cell never holds the stuck
/// level, the share of the whole log stands in for that.
fn contrast(spoiled: WrongShare, unspoiled: WrongShare, overall_share: f64) -> f64 {
    let observed = f64::from(spoiled.observed);
    let excess = f64::from(spoiled.wrong) / observed.max(1.0)
        - (f64::from(unspoiled.wrong) + overall_share) / (f64::from(unspoiled.observed) + 1.0);
    // The variance of a share is a quarter at most.
    2.0 * excess * observed.min(f64::from(unspoiled.observed).max(observed / 2.0)).sqrt()
}
