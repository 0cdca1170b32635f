//! Draws the simulated dies that patterns are made for and measured on. A die is given by its faults.

use std::ops::RangeInclusive;
use std::sync::Arc;

use rand::seq::IndexedRandom;
use rand_xoshiro::Xoshiro256PlusPlus;
use rustc_hash::FxHashSet;

use super::dictionary::ResponseDictionary;
use super::types::PAPER_DIES;
use crate::atpg::{AtpgError, count_detections};
use crate::cancel::{Cancel, Cancelled};
use crate::defects::Fault;
use crate::patterns::PatternSet;

/// The paper draws `10 * (n - 1)` dies with `n` faults, for each `n` from 2 to 7.
const FAULTS_PER_DIE: RangeInclusive<usize> = 2..=7;
const DIES_PER_EXTRA_FAULT: usize = 10;
/// A site has two faults of one family, such as stuck at 0 and stuck at 1.
const FAULTS_PER_SITE: usize = 2;

/// The pool to draw from.
pub(super) fn detected_faults(
    set: &Arc<PatternSet>,
    faults: &[Fault],
    cancel: &Cancel,
) -> Result<Vec<Fault>, AtpgError> {
    let detections = count_detections(set, faults, cancel)?;
    Ok(faults.iter().zip(detections).filter(|&(_, count)| count > 0).map(|(&fault, _)| fault).collect())
}

/// Up to `wanted` dies whose candidate sets are large. Their faults leave the pool, so that no two dies share one.
pub(super) fn draw_poorly_diagnosed(
    dictionary: &ResponseDictionary,
    pool: &mut Vec<Fault>,
    wanted: usize,
    random: &mut Xoshiro256PlusPlus,
    cancel: &Cancel,
) -> Result<Vec<Vec<Fault>>, Cancelled> {
    let mut dies = Vec::new();
    for count in fault_counts(wanted.div_ceil(PAPER_DIES)) {
        cancel.check()?;
        let Some(faults) = draw_die(pool, count, random) else { break };
        if dies.len() == wanted {
            break;
        }
        if dictionary.diagnose(&faults).sharpness.is_large() {
            pool.retain(|fault| !faults.contains(fault));
            dies.push(faults);
        }
    }
    Ok(dies)
}

/// As many dies as the paper draws, whatever their candidates.
pub(super) fn draw_unselected(pool: &[Fault], random: &mut Xoshiro256PlusPlus) -> Vec<Vec<Fault>> {
    fault_counts(1).filter_map(|count| draw_die(pool, count, random)).collect()
}

/// The number of faults of each die to draw, for `scale` times as many dies as in the paper.
pub(super) fn fault_counts(scale: usize) -> impl Iterator<Item = usize> {
    FAULTS_PER_DIE.flat_map(move |faults| std::iter::repeat_n(faults, DIES_PER_EXTRA_FAULT * scale * (faults - 1)))
}

/// That many faults on different sites, unless the pool is too small.
pub(super) fn draw_die(pool: &[Fault], count: usize, random: &mut Xoshiro256PlusPlus) -> Option<Vec<Fault>> {
    let mut sites = FxHashSet::default();
    let drawn = pool.choose_multiple(random, FAULTS_PER_SITE * count).copied();
    let faults: Vec<Fault> = drawn.filter(|fault| sites.insert(fault.site)).take(count).collect();
    (faults.len() == count).then_some(faults)
}
