//! Sessions on small random designs, with the naive evaluator as the tester and every pattern as the judge.

mod convergence;
mod dominance;
mod other_kinds;
mod patterns;
mod proofs;
mod testers;

use std::sync::Arc;

use super::findings::testable_suspects;
use super::*;
use crate::logic::Trits;
use crate::patterns::Columns;
use crate::sim::{Injected, Machine};
use crate::testing::naive;
use crate::testing::random::{BROADSIDE, Design, Random, SKEWED, SLOW, seeded};
use crate::*;

const STUCK: &[Kind] = &[Kind::StuckAt0, Kind::StuckAt1];
const TRANSITION: &[Kind] = &[Kind::SlowToRise, Kind::SlowToFall];
const BRIDGES: &[Kind] = &[Kind::Dominant, Kind::WiredAnd, Kind::WiredOr];
const STUCK_CELLS: &[Kind] = &[Kind::Chain0, Kind::Chain1];

const UNSEEN: Timing = Timing::new(false, false);
const SLOW_TWICE: &[Timing] = &[UNSEEN, SLOW[0]];
const SLOW_THRICE: &[Timing] = &[UNSEEN, UNSEEN, SLOW[0]];
const FAST_THRICE: &[Timing] = &[UNSEEN, Timing { at_speed: true, ..UNSEEN }, BROADSIDE[1]];

/// The kinds of a die's faults, and the templates that its tester can run. The first log has the first of those.
type Scenario = (&'static [Kind], &'static [&'static [Timing]]);
const STATIC: Scenario = (STUCK, &[SLOW, SLOW_TWICE]);
const TIMED: Scenario = (TRANSITION, &[BROADSIDE, SLOW]);
const LAUNCHED_BY_SHIFT: Scenario = (TRANSITION, &[SKEWED, SLOW]);

const LANE_BITS: usize = Lanes::COUNT.ilog2() as usize;

/// A die with its first log.
struct FailingDie {
    design: Design,
    random: Random,
    faults: Vec<Fault>,
    first: Evidence,
}

/// Every step of a session, and its rounds.
struct SessionTrace {
    steps: Vec<Step>,
    rounds: Vec<Round>,
}

impl FailingDie {
    /// Each fault fails the first patterns alone, and all do together. `None` if the design has too few such faults.
    fn new(
        seed: u64,
        (kinds, templates): Scenario,
        faults: usize,
        patterns: usize,
        with_unknown: bool,
    ) -> Option<FailingDie> {
        let mut random = seeded(seed);
        let design = Design::random(&mut random, 24, with_unknown);
        let drawn = design.patterns(&mut random, patterns, &templates[..1], 0.0);
        let patterns: Vec<Pattern> = (0..patterns).map(|position| drawn.pattern(position)).collect();
        let set = Arc::new(design.patterns(&mut random, 0, templates, 0.0).with_patterns(&patterns).unwrap());
        let fails = |faults: &[Fault]| !inject(&set, faults).unwrap().is_empty();
        let mut draws = (0..200).map(|_| design.faults(&mut random, faults, kinds));
        let faults = draws.find(|faults| faults.iter().all(|&fault| fails(&[fault])) && fails(faults))?;
        let first = Evidence::new(set.clone(), FailLog::new(naive::failures(&set, &faults)));
        Some(FailingDie { design, random, faults, first })
    }

    fn run(&self, options: &AdaptOptions) -> SessionTrace {
        self.run_with(options, |_, set, _| FailLog::new(naive::failures(set, &self.faults)))
    }

    /// `tester` gets the number of the round from 0, its patterns and its request.
    fn run_with(
        &self,
        options: &AdaptOptions,
        tester: impl FnMut(usize, &PatternSet, &Request) -> FailLog,
    ) -> SessionTrace {
        SessionTrace::new(std::slice::from_ref(&self.first), options, tester)
    }

    /// Every pattern of each template. The low bits of a pattern's number pick its lane, and the others its block.
    fn all_patterns(&self) -> Vec<PatternSet> {
        let of_template = |template: usize| {
            let columns = Columns::new(&self.first.patterns, template);
            let column = |block: usize, bit: usize| {
                let mut lanes = Lanes::NONE;
                match bit.checked_sub(LANE_BITS) {
                    Some(bit) => lanes = Lanes::splat(block >> bit & 1 == 1),
                    None => (0..Lanes::COUNT).for_each(|lane| lanes.set(lane, lane >> bit & 1 == 1)),
                }
                lanes
            };
            let of_block = |block| (0..columns.width()).map(|bit| column(block, bit)).collect();
            let blocks: Vec<Vec<Lanes>> = (0..1 << (columns.width() - LANE_BITS)).map(of_block).collect();
            columns.patterns(&blocks, 1 << columns.width())
        };
        (0..self.first.patterns.templates().len()).map(of_template).collect()
    }

    /// Whether no pattern tells the answer from the die.
    fn is_predicted_by(&self, step: &Step) -> bool {
        !can_distinguish(&self.all_patterns(), &self.faults, &answer(step))
    }
}

impl SessionTrace {
    fn new(
        first: &[Evidence],
        options: &AdaptOptions,
        mut tester: impl FnMut(usize, &PatternSet, &Request) -> FailLog,
    ) -> SessionTrace {
        let mut run = SessionTrace { steps: Vec::new(), rounds: Vec::new() };
        loop {
            run.steps.push(step(first, &run.rounds, options, &Cancel::default()).unwrap());
            let Next::Apply(request) = run.last().next.clone() else { return run };
            let set = first[request.set].patterns.with_patterns(request.patterns.iter().map(|it| &it.pattern)).unwrap();
            assert_eq!(set.check().contradicted + set.check().unpredicted, 0);
            assert!(!set.is_empty() && request.patterns.iter().all(|generated| !generated.note.is_empty()));
            let log = tester(run.rounds.len(), &set, &request);
            run.rounds.push(Round::new(Evidence::new(Arc::new(set), log), request.memo));
        }
    }

    fn last(&self) -> &Step {
        self.steps.last().unwrap()
    }

    fn ending(&self) -> Ending {
        let Next::End(ending) = &self.last().next else { unreachable!() };
        ending.clone()
    }

    /// Whether it has ended, unsettled, on a defect without a fault model.
    fn ends_on_no_model(&self) -> bool {
        self.ending() == Ending::Exhausted && answer(self.last()).iter().any(|fault| !fault.kind.is_modelled())
    }

    fn requests(&self) -> impl Iterator<Item = &Request> {
        self.steps.iter().filter_map(|step| if let Next::Apply(request) = &step.next { Some(request) } else { None })
    }
}

fn options(strategy: Strategy) -> AdaptOptions {
    let diagnosis = Options { budget: 4_000_000, max_multiplets: 4, ..Options::default() };
    AdaptOptions { strategy, max_rounds: 20, diagnosis, ..AdaptOptions::default() }
}

/// For dies that no model fits, whose every step uses up its whole budget.
fn quick_options(strategy: Strategy) -> AdaptOptions {
    let mut options = options(strategy);
    options.diagnosis.budget = 500_000;
    options
}

fn answer(step: &Step) -> Vec<Fault> {
    step.diagnosis.multiplets.first().map(Multiplet::first_suspects).unwrap_or_default()
}

fn suspects(step: &Step) -> Vec<Fault> {
    let defects = step.diagnosis.multiplets.iter().flat_map(|multiplet| &multiplet.defects);
    defects.flat_map(|defect| defect.suspects.iter().copied()).collect()
}

/// A die's value at each point of each block, X where it is not compared.
fn respond(set: &PatternSet, faults: &[Fault]) -> Vec<Vec<Trits>> {
    let mut values: Vec<Vec<Trits>> = set.blocks.iter().map(|block| block.response.clone()).collect();
    let injected: Vec<Injected> = faults.iter().map(|&fault| fault.into()).collect();
    Machine::new(set.netlist(), [set]).set_faults(&injected, |block, changes| {
        for &(point, value) in changes {
            let good = set.blocks[block].response[point.index()];
            values[block][point.index()] = value.replaced(good.unknown(), good);
        }
    });
    values
}

/// For each block, the patterns that two dies are sure to answer differently.
fn distinguishing_lanes(set: &PatternSet, a: &[Fault], b: &[Fault]) -> Vec<Lanes> {
    let differ = |all, (a, b): (&Trits, &Trits)| all | a.ones() & b.zeros() | a.zeros() & b.ones();
    respond(set, a).iter().zip(&respond(set, b)).map(|(a, b)| a.iter().zip(b).fold(Lanes::NONE, differ)).collect()
}

fn can_distinguish(sets: &[PatternSet], a: &[Fault], b: &[Fault]) -> bool {
    sets.iter().any(|set| distinguishing_lanes(set, a, b).into_iter().any(Lanes::any))
}

/// Counts the cases that go right, and lists the seeds of the others.
#[derive(Debug, Default)]
struct PassRate {
    right: usize,
    wrong: Vec<u64>,
}

impl PassRate {
    fn add(&mut self, seed: u64, is_right: bool) {
        if is_right { self.right += 1 } else { self.wrong.push(seed) }
    }

    /// Fails if too small a share went right, or if there were too few cases for the share to mean anything.
    #[track_caller]
    fn assert_at_least(&self, percent: usize, min_cases: usize) {
        let all = self.right + self.wrong.len();
        println!("{self:?}");
        assert!(all >= min_cases && 100 * self.right >= percent * all, "{self:?}");
    }
}
