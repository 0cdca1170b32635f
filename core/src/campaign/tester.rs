//! Tests a simulated die, on a tester that may stop logging early, miss failures and invent others.

use std::sync::Arc;

use rand::Rng;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::defects::DieDefects;
use super::recipe::Recipe;
use super::simulated_die::SimulatedDie;
use crate::cancel::{Cancel, Cancelled};
use crate::evidence::{Evidence, FailLog, Failure};
use crate::ids::PointId;
use crate::patterns::PatternSet;

/// How many observations are tried for each false row that is wanted, since some are X or fail already.
const TRIES_PER_FALSE_ROW: usize = 50;

/// The die with its logs. `None` if the defects cannot be on one die, or if no real failure of theirs is logged.
pub(super) fn test_die(
    recipe: &Recipe,
    sets: &[Arc<PatternSet>],
    defects: DieDefects,
    random: &mut Xoshiro256PlusPlus,
    cancel: &Cancel,
) -> Result<Option<SimulatedDie>, Cancelled> {
    cancel.check()?;
    let mut faithful = Vec::new();
    for (position, set) in sets.iter().enumerate() {
        let Some(failures) = defects.failures(sets, position) else { return Ok(None) };
        faithful.push(Evidence::new(set.clone(), truncated_log(failures, recipe.failing_patterns)));
    }
    let mut evidence = faithful.clone();
    for item in &mut evidence {
        item.log.failures.retain(|_| !random.random_bool(recipe.dropped));
    }
    if evidence.iter().all(|item| item.log.failures.is_empty()) {
        return Ok(None);
    }
    for (item, real) in evidence.iter_mut().zip(&faithful) {
        item.log.failures.extend(false_rows(real, recipe.flipped, random));
        item.log.failures.sort_unstable();
        item.log.failures.dedup();
    }
    let die = SimulatedDie::tested(defects, evidence, faithful, cancel);
    cancel.check()?;
    Ok(Some(die))
}

/// The log of a tester that stops after that many failing patterns. The failures must be in pattern order.
fn truncated_log(mut failures: Vec<Failure>, failing_patterns: Option<usize>) -> FailLog {
    let last = failing_patterns.and_then(|count| failures.chunk_by(|a, b| a.pattern == b.pattern).nth(count - 1));
    let cut = last.map(|rows| rows[0].pattern + 1);
    failures.retain(|failure| cut.is_none_or(|cut| failure.pattern < cut));
    FailLog { failures, cut, ..FailLog::default() }
}

/// Passing observations to log as failing: on average `share` of them for each real failure.
fn false_rows(real: &Evidence, share: f64, random: &mut Xoshiro256PlusPlus) -> Vec<Failure> {
    let Evidence { patterns: set, log } = real;
    // Rounding at random keeps the mean right on short logs.
    let wanted = (share * log.failures.len() as f64 + random.random::<f64>()) as usize;
    let mut rows = Vec::new();
    for _ in 0..wanted * TRIES_PER_FALSE_ROW {
        let pattern = random.random_range(0..log.cut.unwrap_or(set.len()));
        let (block, _) = set.locate(pattern);
        let points = set.blocks[block].response.len();
        let row = Failure { pattern, point: PointId::new(random.random_range(0..points.max(1))) };
        let is_compared = set.expected(pattern, row.point).known().is_some();
        if is_compared && log.failures.binary_search(&row).is_err() {
            rows.push(row);
        }
        if rows.len() == wanted {
            break;
        }
    }
    rows
}
