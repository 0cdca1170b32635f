//! A SAT miter: copies of the design with different faults, all under one pattern that the solver chooses.
//!
//! Only the cones that a question needs are encoded, so each question is first tried on a small part of the design.

use rand::Rng;
use rand::seq::IndexedRandom;
use rustc_hash::{FxHashMap, FxHashSet};

use super::collapsing::stem_of;
use super::cubes::Cube;
use super::exposure::NodeLevel;
use super::templates::TesterTemplate;
use crate::budget::Budget;
use crate::defects::Fault;
use crate::ids::{NodeId, PointId};
use crate::sat::{ChipId, Encoder, Lit, SatOutcome, SelectableFaults, Stimulus};

/// The most conflicts for a search that has no fallback. Most such searches end as proofs of equivalence.
const PROOF_CONFLICTS: u64 = 10_000;
/// The most conflicts for a shortcut, or a search that has others to fall back on.
pub(super) const QUICK_CONFLICTS: u64 = 200;
/// How many points are tried before the cones of all are encoded. If a pattern exists, a few points usually give it.
const SAMPLED_POINTS: usize = 4;
/// The most points to encode where no proof is needed.
const SHOWING_POINTS: usize = 24;
/// How many bits of a pattern get a random value when it is varied, and how often those that conflict are freed again.
const RANDOMISED_BITS: usize = 256;
const RANDOMISING_ATTEMPTS: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum MiterOutcome {
    /// The pattern is in [`Miter::cube`].
    Found,
    /// No pattern of the template meets the condition.
    Impossible,
    /// The search reached its limit, and proves nothing.
    Aborted,
}

pub(super) struct Miter<'a> {
    pub(super) encoder: Encoder<'a>,
    /// The last pattern that was found.
    pub(super) cube: Cube,
    template: TesterTemplate<'a>,
    good: ChipId,
    faulty: FxHashMap<Vec<Fault>, ChipId>,
    budget: Budget<'a>,
    work: u64,
}

impl<'a> Miter<'a> {
    pub(super) fn new(template: TesterTemplate<'a>, budget: Budget<'a>) -> Miter<'a> {
        let mut encoder = Encoder::new(template.set.netlist(), budget.cancel());
        let good = encoder.good_chip(Stimulus::open(template.set, template.index));
        Miter { encoder, cube: Cube::new(), template, good, faulty: FxHashMap::default(), budget, work: 0 }
    }

    pub(super) fn work(&self) -> u64 {
        self.work
    }

    pub(super) fn is_spent(&self) -> bool {
        self.budget.is_spent(self.work)
    }

    /// Leaves further searches bounded only by their own limits on conflicts.
    pub(super) fn lift_budget(&mut self) {
        self.budget = Budget::unlimited(self.budget.cancel());
    }

    /// The copy of the design that has these faults.
    pub(super) fn chip(&mut self, faults: &[Fault]) -> ChipId {
        if faults.is_empty() {
            return self.good;
        }
        let present = faults.iter().map(|&fault| (fault, Lit::TRUE));
        *self.faulty.entry(faults.to_vec()).or_insert_with(|| self.encoder.faulty_chip(self.good, present))
    }

    /// The unmasked points that a path leads to from these faults, in order.
    pub(super) fn points_reached_by(&self, faults: &[Fault]) -> Vec<PointId> {
        let present = faults.iter().map(|&fault| (fault, Lit::TRUE));
        let mut points = SelectableFaults::new(self.encoder.unrolling(self.good), present).points().to_vec();
        let masked: FxHashSet<&PointId> = self.template.definition().masked.iter().collect();
        points.retain(|point| !masked.contains(point));
        points
    }

    /// Looks for a pattern that two dies answer differently. `differing` are the faults that only one of them has.
    pub(super) fn distinguish(&mut self, a: &[Fault], b: &[Fault], differing: &[Fault]) -> MiterOutcome {
        let chips = [self.chip(a), self.chip(b)];
        // A bridge or a broken chain that both dies have can carry a difference along paths outside the netlist.
        let mut origins = differing.to_vec();
        origins.extend(a.iter().filter(|&&fault| !fault.kind.is_local()));
        if let Some(stem) = self.common_stem(&origins) {
            let differs = self.differ_at_node(chips, stem);
            if self.solve(&[differs], QUICK_CONFLICTS) == MiterOutcome::Impossible {
                return MiterOutcome::Impossible;
            }
        }
        self.find_difference(chips, &self.points_reached_by(&origins), Lit::TRUE)
    }

    /// Looks for a pattern that one die fails and another passes.
    pub(super) fn detect_only_first(&mut self, failing: &[Fault], passing: &[Fault]) -> MiterOutcome {
        let failing_chip = self.chip(failing);
        let passing_chip = self.chip(passing);
        if let Some(stem) = self.common_stem(&[failing, passing].concat()) {
            let is_wrong = self.differ_at_node([failing_chip, self.good], stem);
            let differs = self.differ_at_node([failing_chip, passing_chip], stem);
            if self.solve(&[is_wrong, differs], QUICK_CONFLICTS) == MiterOutcome::Impossible {
                return MiterOutcome::Impossible;
            }
        }
        let passes = !self.differ_at_points([passing_chip, self.good], &self.points_reached_by(passing));
        self.find_difference([failing_chip, self.good], &self.points_reached_by(failing), passes)
    }

    /// True where a die answers differently with one more fault, at one of a sample of the points that it reaches.
    pub(super) fn shows(&mut self, others: &[Fault], fault: Fault) -> Lit {
        let chips = [self.chip(others), self.chip(&[others, &[fault]].concat())];
        let points = self.points_reached_by(&[fault]);
        let spacing = points.len().div_ceil(SHOWING_POINTS).max(1);
        self.differ_at_points(chips, &Vec::from_iter(points.into_iter().step_by(spacing)))
    }

    /// True where the good chip has all these levels.
    pub(super) fn has_levels(&mut self, levels: &[NodeLevel]) -> Lit {
        let last_frame = self.template.definition().frames.len() - 1;
        let each: Vec<Lit> = levels
            .iter()
            .map(|wanted| self.encoder.value(self.good, last_frame, wanted.node).at(wanted.level))
            .collect();
        self.encoder.formula.all(each)
    }

    /// The stem of the fanout-free region that holds all these faults, if one does. Two dies that cannot differ at that
    /// stem cannot differ beyond it, which is proved without encoding the cones beyond it.
    fn common_stem(&self, faults: &[Fault]) -> Option<NodeId> {
        let netlist = self.template.set.netlist();
        let stem = stem_of(netlist, *faults.first()?);
        faults.iter().all(|&fault| fault.kind.is_local() && stem_of(netlist, fault) == stem).then_some(stem)
    }

    /// True where two dies differ at a node in some frame. X counts as a value of its own.
    fn differ_at_node(&mut self, chips: [ChipId; 2], node: NodeId) -> Lit {
        let mut differences = Vec::new();
        for frame in 0..self.template.definition().frames.len() {
            let [a, b] = chips.map(|chip| self.encoder.value(chip, frame, node));
            for level in [false, true] {
                differences.push(self.encoder.formula.either(a.at(level), b.at(level)));
            }
        }
        self.encoder.formula.any(differences)
    }

    /// Looks for a pattern that meets the condition, and in which two dies differ at one of these points.
    fn find_difference(&mut self, chips: [ChipId; 2], points: &[PointId], condition: Lit) -> MiterOutcome {
        // A sample pays only if it leaves out most of the points.
        if points.len() > 2 * SAMPLED_POINTS {
            let sample: Vec<PointId> = points.iter().copied().step_by(points.len().div_ceil(SAMPLED_POINTS)).collect();
            let differs = self.differ_at_points(chips, &sample);
            if self.solve(&[condition, differs], QUICK_CONFLICTS) == MiterOutcome::Found {
                return MiterOutcome::Found;
            }
        }
        let differs = self.differ_at_points(chips, points);
        self.solve(&[condition, differs], PROOF_CONFLICTS)
    }

    /// True where two dies differ at one of these points and the tester compares it, since its good value is known.
    pub(super) fn differ_at_points(&mut self, [a, b]: [ChipId; 2], points: &[PointId]) -> Lit {
        let mut differences = Vec::new();
        for &point in points {
            let mut differs = self.encoder.differ_at(a, b, point);
            if !self.template.is_two_valued && differs != Lit::FALSE {
                let good = self.encoder.observed(self.good, point);
                let is_compared = self.encoder.formula.any([good.at(false), good.at(true)]);
                differs = self.encoder.formula.all([differs, is_compared]);
            }
            differences.push(differs);
        }
        self.encoder.formula.any(differences)
    }

    /// Looks for a pattern that meets all these conditions.
    pub(super) fn solve(&mut self, conditions: &[Lit], max_conflicts: u64) -> MiterOutcome {
        let formula = &mut self.encoder.formula;
        let conflicts = formula.conflicts_for(self.budget.left(self.work)).min(max_conflicts);
        let outcome = if conditions.contains(&Lit::FALSE) {
            MiterOutcome::Impossible
        } else if conflicts == 0 {
            MiterOutcome::Aborted
        } else {
            match formula.solve(conditions, conflicts) {
                SatOutcome::Sat(_) => MiterOutcome::Found,
                SatOutcome::Unsat => MiterOutcome::Impossible,
                SatOutcome::Unknown => MiterOutcome::Aborted,
            }
        };
        self.work += formula.take_work();
        if outcome == MiterOutcome::Found
            && let Some(model) = self.encoder.formula.model()
        {
            self.cube = self.encoder.stimulus(self.good).assignment(model).into_iter().collect();
            self.cube.sort_unstable();
        }
        outcome
    }

    /// Whether a literal holds in the pattern that has just been found.
    pub(super) fn holds(&self, lit: Lit) -> bool {
        self.encoder.formula.model().is_some_and(|model| model.holds(lit))
    }

    /// Moves to a random pattern that meets the same conditions. Left to itself, the solver hardly varies its answer,
    /// so this assumes random values for some bits, and drops those that the solver blames until the rest fit.
    pub(super) fn randomise(&mut self, conditions: &[Lit], random: &mut impl Rng) {
        let mut assumed = Vec::new();
        for &(source, _) in self.cube.choose_multiple(random, RANDOMISED_BITS) {
            assumed.push(self.encoder.tester_bit(self.good, source).at(random.random()));
        }
        for _ in 0..RANDOMISING_ATTEMPTS {
            if self.solve(&[conditions, &assumed].concat(), QUICK_CONFLICTS) != MiterOutcome::Impossible {
                return;
            }
            let blamed = self.encoder.formula.core(&assumed);
            assumed.retain(|bit| !blamed.contains(bit));
        }
    }

    /// True where a pattern differs from the last one that was found, in a bit that has been encoded so far.
    pub(super) fn differs_from_last_pattern(&mut self) -> Lit {
        let inverted: Vec<Lit> =
            self.cube.iter().map(|&(source, level)| self.encoder.tester_bit(self.good, source).at(!level)).collect();
        self.encoder.formula.any(inverted)
    }
}
