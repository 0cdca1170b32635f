//! Finds, for some late sites, the extra delays at which each observation of a die would fail.
//!
//! A few delays are simulated for each pattern, and the gaps between them are halved wherever the outcome changes.
//! So a failure that comes and goes again within one gap, as a narrow glitch passes the clock edge, can be missed.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use rustc_hash::FxHashMap;

use super::steps::{LAST_STEP, STEPS_PER_PERIOD, StepSet, boundaries, contains, each_step, steps_from};
use crate::budget::Budget;
use crate::delays::{LateEdges, Lateness, Settled, TimedCone};
use crate::die::Die;
use crate::ids::{NodeId, PointId};
use crate::logic::Lanes;
use crate::netlist::Place;
use crate::sim::{Flip, FlippedBatch};
use crate::stimulus::spot;

/// The steps that are always simulated.
const FIRST_TRIED: [usize; 6] = [22, 43, 64, 85, 106, LAST_STEP];

/// A site with some of its edges late, and what that would do.
#[derive(Debug)]
pub(super) struct LateHypothesis {
    pub(super) place: Place,
    pub(super) edges: LateEdges,
    /// What the tester saw of the observations that fail at some delay.
    pub(super) observed: BTreeMap<PathGroup, Outcomes>,
}

/// Observations of one point that fail at the same delays, and so most likely lie at the end of the same path.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct PathGroup {
    pub(super) point: PointId,
    pub(super) failing_steps: StepSet,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Outcomes {
    pub(super) failed: u32,
    pub(super) passed: u32,
}

/// An endpoint that takes a wrong value at some delays, in one frame of one pattern.
struct Miss {
    frame: usize,
    endpoint: NodeId,
    lane: usize,
    steps: StepSet,
}

/// The patterns that a sweep has timed.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Examined {
    pub(super) failures: u32,
    pub(super) failing_patterns: u32,
    /// Whether they are all the usable ones that are at speed, and no other has failed.
    pub(super) is_whole_log: bool,
}

pub(super) struct Sweep<'s, 'a> {
    pub(super) die: &'s mut Die<'a>,
    pub(super) cone: TimedCone<'s>,
    pub(super) budget: Budget<'s>,
}

impl Sweep<'_, '_> {
    /// Fills in what was observed, on the `usable` lanes of each batch for as long as the budget lasts. All the
    /// hypotheses are held against the same patterns.
    pub(super) fn run(&mut self, hypotheses: &mut [LateHypothesis], usable: &[Lanes]) -> Examined {
        let mut batches: Vec<usize> = (0..usable.len()).filter(|&batch| self.die.logs[batch].is_at_speed()).collect();
        batches.sort_by_cached_key(|&batch| Reverse((self.failing_lanes(batch) & usable[batch]).count()));
        let fails_slowly =
            |batch: usize| !self.die.logs[batch].is_at_speed() && (self.failing_lanes(batch) & usable[batch]).any();
        let mut totals = Examined { is_whole_log: !(0..usable.len()).any(fails_slowly), ..Examined::default() };
        for batch in batches {
            let mut misses: Vec<Vec<Miss>> = hypotheses.iter().map(|_| Vec::new()).collect();
            let mut examined = Lanes::NONE;
            let failing = self.failing_lanes(batch);
            for lane in in_turns(usable[batch] & failing, usable[batch] & !failing) {
                if self.budget.is_spent(self.work()) {
                    break;
                }
                self.time_pattern(batch, lane, hypotheses, &mut misses);
                examined.set(lane, true);
            }
            for (hypothesis, misses) in hypotheses.iter_mut().zip(&misses) {
                if !self.budget.is_cancelled() {
                    self.observe(batch, misses, hypothesis);
                }
            }
            totals.is_whole_log &= examined == usable[batch];
            totals.failing_patterns += (failing & examined).count();
            totals.failures +=
                self.die.logs[batch].entries.values().map(|log| (log.fails & examined).count()).sum::<u32>();
        }
        totals
    }

    pub(super) fn work(&self) -> u64 {
        self.cone.work + self.die.work()
    }

    fn failing_lanes(&self, batch: usize) -> Lanes {
        self.die.logs[batch].entries.values().fold(Lanes::NONE, |lanes, log| lanes | log.fails)
    }

    fn time_pattern(&mut self, batch: usize, lane: usize, hypotheses: &[LateHypothesis], misses: &mut [Vec<Miss>]) {
        let block = self.die.logs[batch].block;
        let unrolling = self.die.logs[batch].unrolling;
        let good = |frame, node| block.good(spot(unrolling.netlist, frame, node)).get(lane);
        for frame in 0..unrolling.frames() {
            let Some(launch) = unrolling.launch(frame) else { continue };
            self.cone.launch(|node| Settled { before: good(launch, node), after: good(frame, node) });
            for (hypothesis, misses) in hypotheses.iter().zip(&mut *misses) {
                let by_endpoint = missing_steps(&mut self.cone, hypothesis);
                misses.extend(by_endpoint.into_iter().map(|(endpoint, steps)| Miss { frame, endpoint, lane, steps }));
            }
        }
    }

    /// Carries the misses of each delay to the tester, and counts what that saw there.
    fn observe(&mut self, batch: usize, misses: &[Miss], hypothesis: &mut LateHypothesis) {
        let block = self.die.logs[batch].block;
        let mut flipped = FlippedBatch::new(batch);
        let mut failing_lanes: FxHashMap<PointId, Lanes> = FxHashMap::default();
        let mut failing_steps: FxHashMap<(PointId, usize), StepSet> = FxHashMap::default();
        for step in each_step(misses.iter().fold(0, |all, miss| all | boundaries(miss.steps))) {
            flipped.set(&mut self.die.machine, flips_at(misses, step));
            for (&point, &value) in &flipped.points {
                let now = block.response[point.index()].opposite(value);
                let before = failing_lanes.insert(point, now).unwrap_or_default();
                for lane in (now ^ before).iter() {
                    *failing_steps.entry((point, lane)).or_default() ^= steps_from(step);
                }
            }
        }
        flipped.set(&mut self.die.machine, Vec::new());
        let log = &self.die.logs[batch];
        for ((point, lane), failing_steps) in failing_steps {
            let fails = log.entry(point).fails;
            if !log.seen(point, fails).unknown.get(lane) {
                let outcomes = hypothesis.observed.entry(PathGroup { point, failing_steps }).or_default();
                *(if fails.get(lane) { &mut outcomes.failed } else { &mut outcomes.passed }) += 1;
            }
        }
    }
}

/// The lanes of two sets, one of each in turn, so that a short budget still sees both.
fn in_turns(first: Lanes, second: Lanes) -> Vec<usize> {
    let mut numbered: Vec<(usize, usize)> = first.iter().enumerate().chain(second.iter().enumerate()).collect();
    numbered.sort_by_key(|&(turn, _)| turn);
    numbered.into_iter().map(|(_, lane)| lane).collect()
}

fn flips_at(misses: &[Miss], step: usize) -> Vec<Flip> {
    let mut by_endpoint: BTreeMap<(usize, NodeId), Lanes> = BTreeMap::new();
    for miss in misses.iter().filter(|miss| contains(miss.steps, step)) {
        by_endpoint.entry((miss.frame, miss.endpoint)).or_default().set(miss.lane, true);
    }
    by_endpoint.into_iter().map(|((frame, node), lanes)| Flip { frame, place: Place::stem(node), lanes }).collect()
}

/// The endpoints that are missed at one step.
struct Trial {
    step: usize,
    missed: Vec<NodeId>,
}

/// For each endpoint that a late site can make wrong in the launched cycle, the steps at which it does.
fn missing_steps(cone: &mut TimedCone, hypothesis: &LateHypothesis) -> BTreeMap<NodeId, StepSet> {
    let LateHypothesis { place, edges, .. } = *hypothesis;
    let mut steps: BTreeMap<NodeId, StepSet> = BTreeMap::new();
    if !cone.has_edges(place, edges) {
        return steps;
    }
    let mut try_step = |step: usize| {
        let extra = cone.period() * (step as f64 / STEPS_PER_PERIOD) as f32;
        Trial { step, missed: cone.missed_endpoints(Lateness { place, edges, extra }) }
    };
    let mut longer: Vec<Trial> = FIRST_TRIED.into_iter().rev().map(&mut try_step).collect();
    let mut known = Trial { step: 0, missed: Vec::new() };
    while let Some(next) = longer.pop() {
        if next.missed != known.missed && next.step > known.step + 1 {
            let between = try_step(known.step.midpoint(next.step));
            longer.extend([next, between]);
            continue;
        }
        // An endpoint that is in both lists is switched twice, and so stays as it is.
        for &endpoint in known.missed.iter().chain(&next.missed) {
            *steps.entry(endpoint).or_default() ^= steps_from(next.step);
        }
        known = next;
    }
    steps
}
