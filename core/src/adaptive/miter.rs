//! One pattern for SAT to choose, with the dies that are compared under it.

use rand::Rng;
use rand::seq::IndexedRandom;
use rustc_hash::FxHashMap;

use super::cubes::Cube;
use super::forms::Form;
use super::shape::stem_of;
use crate::cancel::Cancel;
use crate::fault::{Family, Fault};
use crate::ids::{NodeId, PointId};
use crate::sat::{ChipId, Defects, Encoder, Lit, Stimulus, Verdict};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Attempt {
    Met,
    /// No pattern of the form meets the condition.
    Impossible,
    GaveUp,
}

/// The most conflicts for a proof, and for a try that has others to fall back on.
const PROOF: u64 = 10_000;
pub(super) const TRY: u64 = 200;
/// How many points are tried before the cones of all are encoded.
const SAMPLE: usize = 4;

pub(super) struct Miter<'a> {
    pub(super) encoder: Encoder<'a>,
    form: Form<'a>,
    good: ChipId,
    chips: FxHashMap<Vec<Fault>, ChipId>,
    /// The work that is left.
    pub(super) allowance: u64,
    /// The last pattern that was found.
    pub(super) cube: Cube,
}

impl<'a> Miter<'a> {
    pub(super) fn new(form: Form<'a>, allowance: u64, cancel: &Cancel) -> Miter<'a> {
        let mut encoder = Encoder::new(form.set.netlist(), cancel);
        let good = encoder.good_chip(Stimulus::open(form.set, form.index));
        Miter { encoder, form, good, chips: FxHashMap::default(), allowance, cube: Cube::new() }
    }

    pub(super) fn chip(&mut self, faults: &[Fault]) -> ChipId {
        if faults.is_empty() {
            return self.good;
        }
        let present = faults.iter().map(|&fault| (fault, Lit::TRUE));
        *self.chips.entry(faults.to_vec()).or_insert_with(|| self.encoder.faulty_chip(self.good, present))
    }

    /// The compared points that a path leads to from these faults, in order.
    pub(super) fn points_of(&self, faults: &[Fault]) -> Vec<PointId> {
        let (set, timings) = (self.form.set, self.encoder.stimulus(self.good).timings());
        let lines = faults.iter().map(|&fault| (fault, Lit::TRUE));
        let mut points = Defects::new(set.netlist(), set.layout(), &timings, lines).points().to_vec();
        let masked: rustc_hash::FxHashSet<&PointId> = self.form.template().masked.iter().collect();
        points.retain(|point| !masked.contains(point));
        points
    }

    /// Looks for a pattern that two dies answer differently. `moved` are the faults that only one of them has.
    pub(super) fn tell(&mut self, a: &[Fault], b: &[Fault], moved: &[Fault]) -> Attempt {
        let chips = [self.chip(a), self.chip(b)];
        // A bridge or a broken chain carries a difference along paths that are not in the netlist.
        let carriers: Vec<Fault> = a.iter().copied().filter(|fault| !is_local(fault)).collect();
        let starts = [moved, &carriers].concat();
        if let Some(stem) = self.common_stem(&starts) {
            let differs = self.differ_inside(chips, stem);
            if self.solve(&[differs], TRY) == Attempt::Impossible {
                return Attempt::Impossible;
            }
        }
        self.show(chips, &self.points_of(&starts), Lit::TRUE)
    }

    /// Looks for a pattern that one die fails and another does not.
    pub(super) fn fail_only(&mut self, failing: &[Fault], passing: &[Fault]) -> Attempt {
        let (good, a, b) = (self.good, self.chip(failing), self.chip(passing));
        if let Some(stem) = self.common_stem(&[failing, passing].concat()) {
            let differences = [self.differ_inside([a, good], stem), self.differ_inside([a, b], stem)];
            if self.solve(&differences, TRY) == Attempt::Impossible {
                return Attempt::Impossible;
            }
        }
        let passes = !self.differ_at([b, good], &self.points_of(passing));
        self.show([a, good], &self.points_of(failing), passes)
    }

    /// The stem of the fanout-free region that all these faults lie in. Where it is the same signal on two dies,
    /// the cones beyond it need not be encoded.
    fn common_stem(&self, faults: &[Fault]) -> Option<NodeId> {
        let mut stems = faults.iter().map(|&fault| stem_of(self.form.set.netlist(), fault));
        stems.next().filter(|&stem| faults.iter().all(is_local) && stems.all(|other| other == stem))
    }

    fn differ_inside(&mut self, chips: [ChipId; 2], node: NodeId) -> Lit {
        let mut differences = Vec::new();
        for frame in 0..self.form.template().frames.len() {
            let [a, b] = chips.map(|chip| self.encoder.value(chip, frame, node));
            differences.extend([false, true].map(|level| self.encoder.formula.either(a.at(level), b.at(level))));
        }
        self.encoder.formula.any(differences)
    }

    fn show(&mut self, chips: [ChipId; 2], points: &[PointId], provided: Lit) -> Attempt {
        if points.len() > 2 * SAMPLE {
            let sample: Vec<PointId> = points.iter().copied().step_by(points.len().div_ceil(SAMPLE)).collect();
            let differs = self.differ_at(chips, &sample);
            if self.solve(&[provided, differs], TRY) == Attempt::Met {
                return Attempt::Met;
            }
        }
        let differs = self.differ_at(chips, points);
        self.solve(&[provided, differs], PROOF)
    }

    /// True where two dies differ at one of these points, and its good value is known, so that it is compared.
    pub(super) fn differ_at(&mut self, [a, b]: [ChipId; 2], points: &[PointId]) -> Lit {
        let mut differences = Vec::new();
        for &point in points {
            let mut differs = self.encoder.differ_at(a, b, point);
            if !self.form.is_two_valued && differs != Lit::FALSE {
                let good = self.encoder.observed(self.good, point);
                let is_compared = self.encoder.formula.any([good.at(false), good.at(true)]);
                differs = self.encoder.formula.all([differs, is_compared]);
            }
            differences.push(differs);
        }
        self.encoder.formula.any(differences)
    }

    /// Looks for a pattern that meets all these conditions.
    pub(super) fn solve(&mut self, conditions: &[Lit], conflicts: u64) -> Attempt {
        let formula = &mut self.encoder.formula;
        let conflicts = formula.conflicts_for(self.allowance).min(conflicts);
        let attempt = match conditions.contains(&Lit::FALSE) {
            true => Attempt::Impossible,
            false if conflicts == 0 => Attempt::GaveUp,
            false => match formula.solve(conditions, conflicts) {
                Verdict::Sat(_) => Attempt::Met,
                Verdict::Unsat => Attempt::Impossible,
                Verdict::Unknown => Attempt::GaveUp,
            },
        };
        self.allowance = self.allowance.saturating_sub(formula.take_work());
        if let (Attempt::Met, Some(model)) = (attempt, self.encoder.formula.model()) {
            self.cube = self.encoder.stimulus(self.good).assignment(model).into_iter().collect();
            self.cube.sort_unstable();
        }
        attempt
    }

    /// Whether a literal holds in the pattern that has just been found.
    pub(super) fn holds(&self, lit: Lit) -> bool {
        self.encoder.formula.model().is_some_and(|model| model.holds(lit))
    }

    /// Moves to a random pattern that meets the same conditions. Left to itself, the solver hardly varies its answer.
    pub(super) fn scatter(&mut self, conditions: &[Lit], random: &mut impl Rng) {
        const WISHES: usize = 256;
        const RETREATS: usize = 32;
        let sources: Vec<_> = self.cube.choose_multiple(random, WISHES).map(|bit| bit.0).collect();
        let mut wishes: Vec<Lit> =
            sources.into_iter().map(|source| self.encoder.source(self.good, source).at(random.random())).collect();
        for _ in 0..RETREATS {
            if self.solve(&[conditions, &wishes].concat(), TRY) != Attempt::Impossible {
                return;
            }
            let refused = self.encoder.formula.core(&wishes);
            wishes.retain(|wish| !refused.contains(wish));
        }
    }

    /// True where a pattern differs from the last one in a bit that has been encoded so far.
    pub(super) fn unlike_last(&mut self) -> Lit {
        let others: Vec<Lit> =
            self.cube.iter().map(|&(source, level)| self.encoder.source(self.good, source).at(!level)).collect();
        self.encoder.formula.any(others)
    }
}

/// Whether a fault acts at its site alone, and reads nothing else.
pub(super) fn is_local(fault: &Fault) -> bool {
    !matches!(fault.kind.family(), Family::Bridge | Family::Chain)
}
