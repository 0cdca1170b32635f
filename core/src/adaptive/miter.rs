//! One pattern for SAT to choose, with the dies that goals compare under it.

use rustc_hash::{FxHashMap, FxHashSet};

use super::sheet::Form;
use super::workshop::Goal;
use crate::cancel::Cancel;
use crate::fault::{Family, Fault, Kind};
use crate::ids::{NodeId, PointId};
use crate::logic::Bit;
use crate::netlist::Netlist;
use crate::patterns::Drive;
use crate::sat::{ChipId, Defects, Encoder, Lit, Source, Stimulus, Verdict};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Attempt {
    Met,
    /// No pattern of the form meets the condition.
    Impossible,
    /// None does together with the conditions so far.
    Conflicts,
    GaveUp,
}

/// The most conflicts for a condition on its own, and for one more in a pattern.
const CONFLICTS_ALONE: u64 = 20_000;
const CONFLICTS_PACKING: u64 = 200;

pub(super) struct Miter<'a> {
    pub(super) form: Form<'a>,
    pub(super) encoder: Encoder<'a>,
    good: ChipId,
    chips: FxHashMap<Vec<Fault>, ChipId>,
    masked: FxHashSet<PointId>,
    /// The conditions that the present pattern meets, and its bits.
    conditions: Vec<Lit>,
    bits: FxHashMap<Source, bool>,
}

impl<'a> Miter<'a> {
    pub(super) fn new(form: Form<'a>, cancel: &Cancel) -> Miter<'a> {
        let mut encoder = Encoder::new(form.set.netlist(), cancel);
        let good = encoder.good_chip(Stimulus::open(form.set, form.index));
        let (chips, conditions, bits) = Default::default();
        Miter { form, encoder, good, chips, masked: form.template().masked.iter().copied().collect(), conditions, bits }
    }

    /// Whether no X can arise in a pattern of the form.
    pub(super) fn is_two_valued(&self) -> bool {
        let (netlist, template) = (self.form.set.netlist(), self.form.template());
        let scanned: usize = self.form.set.layout().chains().iter().map(|chain| chain.cells.len()).sum();
        scanned + template.settled.len() >= netlist.registers().len()
            && netlist.constants.iter().all(|constant| constant.1 != Bit::X)
            && template.frames.iter().all(|frame| !frame.1.contains(&Drive::Fixed(Bit::X)))
    }

    pub(super) fn chip(&mut self, faults: &[Fault]) -> ChipId {
        if faults.is_empty() {
            return self.good;
        }
        let present = faults.iter().map(|&fault| (fault, Lit::TRUE));
        *self.chips.entry(faults.to_vec()).or_insert_with(|| self.encoder.faulty_chip(self.good, present))
    }

    /// The compared points that a path leads to from these faults.
    pub(super) fn points_of(&self, faults: &[Fault]) -> Vec<PointId> {
        let (set, timings) = (self.form.set, self.encoder.stimulus(self.good).timings());
        let defects =
            Defects::new(set.netlist(), set.layout(), &timings, faults.iter().map(|&fault| (fault, Lit::TRUE)));
        defects.points().iter().copied().filter(|point| !self.masked.contains(point)).collect()
    }

    /// True where the pattern meets the goal. `None` if that hangs on an erratic site, which nothing predicts.
    pub(super) fn condition(&mut self, goal: Goal, dies: &[Vec<Fault>]) -> Option<Lit> {
        let [a, b] = goal.dies().map(|die| &dies[die][..]);
        let mut moved: Vec<Fault> =
            a.iter().chain(b).copied().filter(|fault| a.contains(fault) != b.contains(fault)).collect();
        if moved.iter().any(|fault| fault.kind == Kind::Erratic) {
            return None;
        }
        let [a, b] =
            [a, b].map(|faults| faults.iter().copied().filter(|fault| fault.kind != Kind::Erratic).collect::<Vec<_>>());
        if let Goal::FailOnly(..) = goal {
            let (fails, passes) = (self.differs(&a, &[], &a), !self.differs(&b, &[], &b));
            return Some(self.encoder.formula.all([fails, passes]));
        }
        // A bridge or a broken chain carries a difference along paths that are not in the netlist.
        let is_local = |fault: &Fault| matches!(fault.kind.family(), Family::Stuck | Family::Transition);
        if !a.iter().chain(&b).all(is_local) {
            moved.extend(a.iter().filter(|fault| !is_local(fault) && b.contains(fault)));
        } else if self.agree_at_stem(&a, &b, &moved) {
            return Some(Lit::FALSE);
        }
        Some(self.differs(&a, &b, &moved))
    }

    /// Whether the faults that differ lie in one fanout-free region, and its stem is the same signal on both dies.
    /// Most equivalences are of this kind, and then the cones beyond the stem need not be encoded.
    fn agree_at_stem(&mut self, a: &[Fault], b: &[Fault], moved: &[Fault]) -> bool {
        let netlist = self.form.set.netlist();
        let mut stems = moved.iter().map(|fault| stem_of(netlist, netlist.place(fault.site).node()));
        let Some(stem) = stems.next().filter(|&stem| stems.all(|other| other == stem)) else { return false };
        let (a, b) = (self.chip(a), self.chip(b));
        (0..self.form.template().frames.len())
            .all(|frame| self.encoder.value(a, frame, stem) == self.encoder.value(b, frame, stem))
    }

    fn differs(&mut self, a: &[Fault], b: &[Fault], moved: &[Fault]) -> Lit {
        let (a, b) = (self.chip(a), self.chip(b));
        let differences: Vec<Lit> =
            self.points_of(moved).into_iter().map(|point| self.differ_at(a, b, point)).collect();
        self.encoder.formula.any(differences)
    }

    /// True where two dies differ at a point whose good value is known, so that the tester compares it.
    pub(super) fn differ_at(&mut self, a: ChipId, b: ChipId, point: PointId) -> Lit {
        let (differs, good) = (self.encoder.differ_at(a, b, point), self.encoder.observed(self.good, point));
        let is_compared = self.encoder.formula.any([good.at(false), good.at(true)]);
        self.encoder.formula.all([differs, is_compared])
    }

    /// Has the present pattern meet one more condition, or if `alone`, starts a new one with it.
    pub(super) fn add(&mut self, condition: Lit, alone: bool, allowance: u64) -> Attempt {
        if condition == Lit::FALSE {
            return Attempt::Impossible;
        }
        let assumptions = [if alone { &[][..] } else { &self.conditions }, &[condition]].concat();
        let conflicts =
            self.encoder.formula.conflicts_for(allowance).min(if alone { CONFLICTS_ALONE } else { CONFLICTS_PACKING });
        match self.encoder.formula.solve(&assumptions, conflicts) {
            Verdict::Unknown => return Attempt::GaveUp,
            Verdict::Sat(_) => {}
            Verdict::Unsat => {
                let core = self.encoder.formula.core(&assumptions);
                return if core.iter().all(|&lit| lit == condition) { Attempt::Impossible } else { Attempt::Conflicts };
            }
        }
        self.bits = self
            .encoder
            .formula
            .model()
            .map(|model| self.encoder.stimulus(self.good).assignment(model))
            .unwrap_or_default();
        self.conditions = assumptions;
        Attempt::Met
    }

    /// The present pattern's bit, if some cone needs it.
    pub(super) fn chosen(&self, source: Source) -> Option<bool> {
        self.bits.get(&source).copied()
    }

    /// True where a pattern differs from the present one in a bit that has been encoded so far.
    pub(super) fn unlike_present(&mut self) -> Lit {
        let mut bits: Vec<(Source, bool)> = self.bits.iter().map(|(&source, &level)| (source, level)).collect();
        bits.sort_unstable();
        let others: Vec<Lit> =
            bits.into_iter().map(|(source, level)| self.encoder.source(self.good, source).at(!level)).collect();
        self.encoder.formula.any(others)
    }

    pub(super) fn take_work(&mut self) -> u64 {
        self.encoder.formula.take_work()
    }
}

fn stem_of(netlist: &Netlist, mut node: NodeId) -> NodeId {
    while let &[reader] = netlist.fanout(node) {
        node = reader;
    }
    node
}
