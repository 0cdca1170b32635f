//! Tests a simulated die, on a tester that may stop early and may be wrong.

use std::sync::Arc;

use rand::Rng;

use super::draw::Random;
use super::{Recipe, SimulatedDie};
use crate::cancel::{Cancel, Cancelled};
use crate::evidence::{Evidence, FailLog, Failure};
use crate::fault::Fault;
use crate::ids::PointId;
use crate::patterns::PatternSet;
use crate::sim::inject::inject;

/// How many observations are tried for each row to flip, since some are X or fail already.
const TRIES_A_FLIP: usize = 50;

/// `None` if the faults cannot be on one die, or no real failure of theirs is logged.
pub(super) fn test(
    recipe: &Recipe,
    sets: &[Arc<PatternSet>],
    faults: Vec<Fault>,
    random: &mut Random,
    cancel: &Cancel,
) -> Result<Option<SimulatedDie>, Cancelled> {
    let logs_of = |faults: &[Fault]| -> Option<Vec<FailLog>> {
        sets.iter().map(|set| Some(cut(inject(set, faults).ok()?, recipe.failing_patterns))).collect()
    };
    let Some(logs) = logs_of(&faults) else { return Ok(None) };
    let faithful: Vec<Evidence> =
        sets.iter().zip(&logs).map(|(set, log)| Evidence::new(set.clone(), log.clone())).collect();
    let mut evidence = faithful.clone();
    evidence.iter_mut().for_each(|item| item.log.failures.retain(|_| !random.random_bool(recipe.dropped)));
    if evidence.iter().all(|item| item.log.failures.is_empty()) {
        return Ok(None);
    }
    for (item, real) in evidence.iter_mut().zip(&faithful) {
        item.log.failures.extend(false_rows(real, recipe.flipped, random));
        item.log.failures.sort_unstable();
        item.log.failures.dedup();
    }
    let mut shown = faults.clone();
    for fault in &faults {
        cancel.check()?;
        let rest: Vec<Fault> = shown.iter().copied().filter(|other| other != fault).collect();
        if logs_of(&rest).as_ref() == Some(&logs) {
            shown = rest;
        }
    }
    Ok(Some(SimulatedDie { faults, shown, evidence, faithful }))
}

/// The log of failures that are in pattern order.
fn cut(mut failures: Vec<Failure>, failing_patterns: Option<usize>) -> FailLog {
    let last = failing_patterns.and_then(|count| failures.chunk_by(|a, b| a.pattern == b.pattern).nth(count - 1));
    let cut = last.map(|rows| rows[0].pattern + 1);
    failures.retain(|failure| cut.is_none_or(|cut| failure.pattern < cut));
    FailLog { failures, cut, ..FailLog::default() }
}

fn false_rows(real: &Evidence, share: f64, random: &mut Random) -> Vec<Failure> {
    let (set, log) = (&real.patterns, &real.log);
    let count = (share * log.failures.len() as f64 + random.random::<f64>()) as usize;
    let mut passing = || {
        let pattern = random.random_range(0..log.cut.unwrap_or(set.len()));
        let points = set.blocks[set.locate(pattern).0].response.len();
        let failure = Failure { pattern, point: PointId::new(random.random_range(0..points.max(1))) };
        let is_compared = set.expected(pattern, failure.point).known().is_some();
        (is_compared && log.failures.binary_search(&failure).is_err()).then_some(failure)
    };
    (0..count * TRIES_A_FLIP).filter_map(|_| passing()).take(count).collect()
}
