//! The paper's search for a test: invert one bit at a time, and keep the change unless the test's score falls.
//!
//! The score, which the paper calls σ, is the number of observations at which the true candidates agree with the die,
//! less the same number for the false candidates.
//!
//! Most changes are kept. So a climb simulates its next few changes at once, each lane with one more of them than the
//! lane before, and advances as far as the first that lowers the score. All the climbs share the 256 lanes.

use rand::Rng;
use rand::seq::{IndexedRandom, SliceRandom};
use rand_xoshiro::Xoshiro256PlusPlus;
use rayon::prelude::*;
use rustc_hash::FxHashMap;

use crate::cancel::{Cancel, Cancelled};
use crate::defects::Fault;
use crate::ids::PointId;
use crate::logic::{Lanes, Trits};
use crate::patterns::{Columns, PatternSet};
use crate::sim::inject;
use crate::sim::{Injected, Machine};
use crate::stimulus::TesterBit;
use crate::stimulus::{GeneratedPattern, Pattern};

/// The paper's A1 and A0: how many climbs start from a test that the die fails, and from one that it passes.
const CLIMBS_FROM_FAILING: usize = 20;
const CLIMBS_FROM_PASSING: usize = 10;
pub(super) const CLIMBS: usize = CLIMBS_FROM_FAILING + CLIMBS_FROM_PASSING;
/// How often each bit is tried. A change that was refused may help once others have been made.
const PASSES: usize = 3;

/// A test that is being improved.
pub(super) struct Climb {
    /// The free bits of its template.
    pub(super) bits: Vec<bool>,
    /// The positions of the bits that are still to be tried, the next one last.
    pub(super) untried: Vec<usize>,
}

impl Climb {
    /// Starts from a pattern's bits, with random ones where it has none.
    fn starting_at(pattern: &Pattern, template: &Columns, random: &mut Xoshiro256PlusPlus) -> Climb {
        let mut bits = Vec::new();
        for &source in template.free_bits() {
            bits.push(level_of(pattern, source).unwrap_or_else(|| random.random()));
        }
        let mut untried = Vec::new();
        for _ in 0..PASSES {
            let mut pass: Vec<usize> = (0..bits.len()).collect();
            pass.shuffle(random);
            untried.extend(pass);
        }
        Climb { bits, untried }
    }

    /// Keeps the next changes up to the first that lowers the score, which is dropped. `scores[k]` is the score with
    /// the next `k` changes made.
    fn advance(&mut self, scores: &[i64]) {
        for pair in scores.windows(2) {
            let Some(bit) = self.untried.pop() else { break };
            if pair[1] < pair[0] {
                break;
            }
            self.bits[bit] ^= true;
        }
    }
}

/// Tests with a high score for a die, each climbed from a different pattern of the set.
pub(super) fn climbed_tests(
    templates: &[Columns],
    set: &PatternSet,
    die: &[Fault],
    candidates: &[Fault],
    random: &mut Xoshiro256PlusPlus,
    cancel: &Cancel,
) -> Result<Vec<GeneratedPattern>, Cancelled> {
    let mut fails = vec![false; set.len()];
    for failure in inject(set, die).into_iter().flatten() {
        fails[failure.pattern] = true;
    }
    let (failing, passing): (Vec<usize>, Vec<usize>) = (0..set.len()).partition(|&pattern| fails[pattern]);
    let failing_starts = failing.choose_multiple(random, CLIMBS_FROM_FAILING);
    let passing_starts = passing.choose_multiple(random, CLIMBS_FROM_PASSING);

    let mut climbs_by_template: Vec<Vec<Climb>> = templates.iter().map(|_| Vec::new()).collect();
    for &start in failing_starts.chain(passing_starts) {
        let is_clocked_alike = |columns: &Columns| {
            set.templates()[columns.template()].frames.iter().map(|(timing, _)| timing).eq(set.timings(start))
        };
        let index =
            templates.iter().position(is_clocked_alike).unwrap_or_else(|| random.random_range(0..templates.len()));
        climbs_by_template[index].push(Climb::starting_at(&set.pattern(start), &templates[index], random));
    }
    climbs_by_template
        .par_iter_mut()
        .zip(templates)
        .try_for_each(|(climbs, template)| run_climbs(template, climbs, die, candidates, cancel))?;

    let mut tests = Vec::new();
    for (climbs, template) in climbs_by_template.iter().zip(templates) {
        tests.extend(climbs.iter().map(|climb| pattern_from_bits(template, &climb.bits)));
    }
    Ok(tests)
}

fn level_of(pattern: &Pattern, source: TesterBit) -> Option<bool> {
    pattern.bit(source)?.known()
}

/// The pattern of a template that has these free bits.
pub(super) fn pattern_from_bits(template: &Columns, bits: &[bool]) -> GeneratedPattern {
    let columns: Vec<Lanes> = bits.iter().map(|&bit| Lanes::splat(bit)).collect();
    GeneratedPattern::new(template.template(), template.patterns(&[columns], 1).pattern(0), "")
}

/// Tries all the untried bits of each climb. A climb needs two lanes, so there must be no more than 128.
pub(super) fn run_climbs(
    template: &Columns,
    climbs: &mut [Climb],
    die: &[Fault],
    candidates: &[Fault],
    cancel: &Cancel,
) -> Result<(), Cancelled> {
    loop {
        cancel.check()?;
        let mut unfinished: Vec<&mut Climb> = climbs.iter_mut().filter(|climb| !climb.untried.is_empty()).collect();
        if unfinished.is_empty() {
            return Ok(());
        }
        let lanes_each = Lanes::COUNT / unfinished.len();
        let mut columns = vec![Lanes::NONE; template.width()];
        for (index, climb) in unfinished.iter().enumerate() {
            // The climb's first lane holds its test as it is, and each change holds from its own lane on.
            let first_lane = index * lanes_each;
            let lanes_from = |offset: usize| Lanes::first(first_lane + lanes_each) ^ Lanes::first(first_lane + offset);
            let own_lanes = lanes_from(0);
            for (column, &bit) in columns.iter_mut().zip(&climb.bits) {
                *column |= own_lanes & Lanes::splat(bit);
            }
            for (offset, &bit) in (1..lanes_each).zip(climb.untried.iter().rev()) {
                columns[bit] ^= lanes_from(offset);
            }
        }
        let scores = scores(&template.patterns(&[columns], lanes_each * unfinished.len()), die, candidates);
        for (climb, scores) in unfinished.iter_mut().zip(scores.chunks(lanes_each)) {
            climb.advance(scores);
        }
    }
}

/// The score in each lane of a set's only block, up to a constant.
///
/// Agreements are too many to count, so this counts disagreements with the opposite sign. A candidate disagrees with
/// the die wherever the die fails, less where the candidate fails too, and wherever the candidate fails alone.
fn scores(set: &PatternSet, die: &[Fault], candidates: &[Fault]) -> [i64; Lanes::COUNT] {
    let failing_lanes = |point: PointId, value: Trits| {
        let good = set.blocks[0].response[point.index()];
        (good.ones ^ value.ones) & !(good.unknown | value.unknown)
    };
    let mut die_failures: FxHashMap<PointId, Lanes> = FxHashMap::default();
    let injected: Vec<Injected> = die.iter().map(|&fault| fault.into()).collect();
    Machine::new(set.netlist(), [set]).set_faults(&injected, |_, changes| {
        die_failures.extend(changes.iter().map(|&(point, value)| (point, failing_lanes(point, value))));
    });

    let mut scores = [0; Lanes::COUNT];
    let mut add = |lanes: Lanes, amount: i64| {
        for lane in lanes.iter() {
            scores[lane] += amount;
        }
    };
    let mut machine = Machine::new(set.netlist(), [set]);
    let mut total_weight = 0;
    for &candidate in candidates {
        // What one disagreement of this candidate adds to the score.
        let weight = if die.contains(&candidate) { -1 } else { 1 };
        total_weight += weight;
        let outcome = machine.probe(0, &candidate.into());
        for &(point, value) in outcome.changes {
            let candidate_fails = failing_lanes(point, value) & outcome.lanes;
            let die_fails = die_failures.get(&point).copied().unwrap_or_default();
            add(candidate_fails & !die_fails, weight);
            add(candidate_fails & die_fails, -weight);
        }
    }
    for &lanes in die_failures.values() {
        add(lanes, total_weight);
    }
    scores
}
