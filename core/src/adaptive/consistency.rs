//! Checks that the responses can all come from one die, and whether that die answers the same pattern alike each time.
//!
//! An intermittent defect and a swapped die both contradict the first logs. But the intermittent die still fails some
//! of the repeated patterns just as it did before, and another die fails none of them so.

use std::hash::{Hash, Hasher};

use rustc_hash::{FxHashMap, FxHasher};

use super::history::{AppliedPattern, History, point_text};
use crate::diagnosis::Diagnosis;
use crate::evidence::Evidence;
use crate::ids::PointId;
use crate::logic::Bit;
use crate::mechanism::Mechanism;
use crate::patterns::PatternSet;

/// About how many bits of the load, and of each frame's inputs, go into a fingerprint. That is enough to tell nearly
/// all patterns apart without reading a large design's patterns whole.
const FINGERPRINT_BITS: usize = 128;

/// What the patterns that were applied more than once show.
#[derive(Default)]
pub(super) struct Repeats {
    /// How often a round has repeated a failing pattern of the logs that [identify the die](History::identifies_die),
    /// and how often that failed as before.
    pub(super) tried: usize,
    pub(super) recurred: usize,
    /// Whether some pattern got two different responses.
    pub(super) is_intermittent: bool,
}

impl Repeats {
    /// The share of the repeats that failed again, if the die is intermittent and any did.
    pub(super) fn failing_share(&self) -> Option<f64> {
        (self.is_intermittent && self.recurred > 0).then(|| self.recurred as f64 / self.tried as f64)
    }
}

/// Gives the rate of an intermittent die's only defect, where the diagnosis has put its failures down to another cause.
pub(super) fn note_intermittence(diagnosis: &mut Diagnosis, repeats: &Repeats) {
    let Some([defect]) = diagnosis.multiplets.first_mut().map(|best| &mut best.defects[..]) else { return };
    let has_rate = defect.details.first().is_some_and(|it| matches!(it.mechanism, Mechanism::Intermittent { .. }));
    if repeats.recurred < repeats.tried && !has_rate {
        let cause = defect.behaviour.take().map(|words| words + "; ").unwrap_or_default();
        let Repeats { recurred, tried, .. } = repeats;
        defect.behaviour = Some(format!("{cause}intermittent: {recurred} of {tried} repeats failed as before"));
    }
}

/// Compares each pattern of each round with its earlier applications. The first logs are not compared with one another.
///
/// The error describes a contradiction in a round that seems to be of another die.
pub(super) fn compare_repeats(history: &History) -> Result<Repeats, String> {
    let mut repeats = Repeats::default();
    if history.rounds.is_empty() {
        return Ok(repeats);
    }
    let responses = Responses::new(&history.logs);
    let mut applications = Applications::default();
    for (log, evidence) in history.logs.iter().enumerate() {
        let recurred_before = repeats.recurred;
        let mut against_identity = None;
        for position in 0..evidence.patterns.len() {
            let later = AppliedPattern { log, position };
            let earlier_ones = applications.add(&history.logs, later);
            if history.round_of(log).is_none() {
                continue;
            }
            let mut is_counted = false;
            for &earlier in earlier_ones {
                let contradiction = responses.contradiction(earlier, later);
                repeats.is_intermittent |= contradiction.is_some();
                if earlier.log == log || !history.identifies_die(earlier.log) {
                    continue;
                }
                if !is_counted && responses.could_recur(earlier, later) {
                    is_counted = true;
                    repeats.tried += 1;
                    repeats.recurred += usize::from(contradiction.is_none());
                }
                against_identity = against_identity.or(contradiction);
            }
        }
        if let Some(Contradiction { failed, passed, point }) = against_identity
            && repeats.recurred == recurred_before
        {
            return Err(format!(
                "{} failed at {}, and {}, which is the same pattern, passed there",
                history.pattern_name(failed),
                point_text(&evidence.patterns, point),
                history.pattern_name(passed)
            ));
        }
    }
    Ok(repeats)
}

/// The applications of each test, by its fingerprint.
#[derive(Default)]
struct Applications(FxHashMap<u64, Vec<Vec<AppliedPattern>>>);

impl Applications {
    /// Adds one, and returns the earlier ones of the same test.
    fn add(&mut self, logs: &[Evidence], new: AppliedPattern) -> &[AppliedPattern] {
        let tests = self.0.entry(fingerprint(&logs[new.log].patterns, new.position)).or_default();
        let Some(same) = tests.iter().position(|test| is_same_test(logs, new, test[0])) else {
            tests.push(vec![new]);
            return &[];
        };
        let test = &mut tests[same];
        test.push(new);
        &test[..test.len() - 1]
    }
}

/// A compared point that failed in one application of a pattern, and is known to have passed in another.
#[derive(Clone, Copy)]
struct Contradiction {
    failed: AppliedPattern,
    passed: AppliedPattern,
    point: PointId,
}

struct Responses<'a> {
    logs: &'a [Evidence],
    /// The compared points at which each pattern failed, in order.
    failing: FxHashMap<AppliedPattern, Vec<PointId>>,
}

impl<'a> Responses<'a> {
    fn new(logs: &'a [Evidence]) -> Responses<'a> {
        let mut failing: FxHashMap<AppliedPattern, Vec<PointId>> = FxHashMap::default();
        for (log, evidence) in logs.iter().enumerate() {
            for failure in evidence.log.failures.iter().filter(|&&failure| evidence.is_compared(failure)) {
                failing.entry(AppliedPattern { log, position: failure.pattern }).or_default().push(failure.point);
            }
        }
        failing.values_mut().for_each(|points| points.sort_unstable());
        Responses { logs, failing }
    }

    fn failing_points(&self, pattern: AppliedPattern) -> &[PointId] {
        self.failing.get(&pattern).map_or(&[], Vec::as_slice)
    }

    fn has_failed(&self, pattern: AppliedPattern, point: PointId) -> bool {
        self.failing_points(pattern).binary_search(&point).is_ok()
    }

    fn has_passed(&self, pattern: AppliedPattern, point: PointId) -> bool {
        !self.has_failed(pattern, point) && self.logs[pattern.log].is_logged(pattern.position, point)
    }

    fn contradiction(&self, a: AppliedPattern, b: AppliedPattern) -> Option<Contradiction> {
        [(a, b), (b, a)].into_iter().find_map(|(failed, passed)| {
            let &point = self.failing_points(failed).iter().find(|&&point| self.has_passed(passed, point))?;
            Some(Contradiction { failed, passed, point })
        })
    }

    /// Whether the earlier application failed at a point whose outcome is known in the later one.
    fn could_recur(&self, earlier: AppliedPattern, later: AppliedPattern) -> bool {
        self.failing_points(earlier).iter().any(|&point| self.has_failed(later, point) || self.has_passed(later, point))
    }
}

/// A hash of a sample of a pattern's bits.
fn fingerprint(set: &PatternSet, position: usize) -> u64 {
    let (block, lane) = set.locate(position);
    let block = &set.blocks[block];
    let mut hasher = FxHasher::default();
    for columns in block.inputs.iter().chain([&block.load]) {
        for column in columns.iter().step_by(1 + columns.len() / FINGERPRINT_BITS) {
            column.get(lane).hash(&mut hasher);
        }
    }
    hasher.finish()
}

/// Whether two patterns are the same test. Loads that hold X are not, since the tester may fill it differently.
fn is_same_test(logs: &[Evidence], a: AppliedPattern, b: AppliedPattern) -> bool {
    let layout = logs[a.log].patterns.layout();
    let first = logs[a.log].patterns.pattern(a.position);
    let second = logs[b.log].patterns.pattern(b.position);
    let loaded = logs[a.log].patterns.loaded(a.position);
    let mut cells = layout.chains().iter().flat_map(|chain| &chain.cells);
    layout.scans_like(logs[b.log].patterns.layout())
        && first.load == second.load
        && first.frames == second.frames
        && cells.all(|cell| loaded[cell.register.index()] != Bit::X)
        && loaded == logs[b.log].patterns.loaded(b.position)
}
