//! SAT for the faults that the structural search gives up on: a test, or a proof that there is none.
//!
//! The faults of a fanout-free region share one faulty chip, with a select line each. Clauses that ask for an unbroken
//! path of differences (Larrabee's active path) let the solver see at once where an effect dies.

use std::sync::Arc;

use rayon::prelude::*;
use rustc_hash::FxHashMap;

use super::faults::{level, only_reader};
use crate::cancel::Cancel;
use crate::fault::{Fault, Kind};
use crate::ids::{NodeId, PointId, RegisterId};
use crate::netlist::{Netlist, Op, Terminal};
use crate::patterns::{
    Chain, Drive, PatternSet, PatternSetBuilder, ScanCell, ScanLayout, ScanPin, Template, Timing, spot,
};
use crate::sat::{ChipId, Encoder, Lit, Source, Stimulus, Verdict};

pub(super) enum Answer {
    /// The level of each free bit that the formula has.
    Test(Vec<(Source, bool)>),
    Untestable,
    Aborted,
}

/// The most faults on one faulty chip.
const GROUP: usize = 64;

/// Splits faults into runs that lie in one region.
pub(super) fn groups<'f, T>(netlist: &Netlist, items: &'f [T], fault: impl Fn(&T) -> Fault) -> Vec<&'f [T]> {
    let stem = |item: &T| {
        let node = netlist.place(fault(item).site).node;
        std::iter::successors(Some(node), |&node| only_reader(netlist, node).map(|pin| pin.node)).take(GROUP).last()
    };
    items.chunk_by(|a, b| stem(a) == stem(b)).flat_map(|region| region.chunks(GROUP)).collect()
}

/// Finds tests for some faults that lie close together, in one template.
pub(super) struct Prover<'a> {
    encoder: Encoder<'a>,
    good: ChipId,
    selects: Vec<Lit>,
    /// For each fault, true if a path of differences starts at it.
    starts: Vec<Lit>,
}

impl<'a> Prover<'a> {
    pub(super) fn new(design: &'a PatternSet, template: usize, faults: &[Fault], cancel: &Cancel) -> Prover<'a> {
        let (netlist, layout, form) = (&**design.netlist(), design.layout(), &design.templates()[template]);
        let mut encoder = Encoder::new(netlist, cancel);
        let good = encoder.good_chip(Stimulus::open(design, template));
        let select = |_| if faults.len() == 1 { Lit::TRUE } else { !encoder.formula.fresh() };
        let selects: Vec<Lit> = faults.iter().map(select).collect();
        let faulty = encoder.faulty_chip(good, faults.iter().copied().zip(selects.iter().copied()));

        let mut masked = form.masked.clone();
        masked.sort_unstable();
        let mut cone: Vec<usize> = encoder.defects(faulty).spots().collect();
        cone.sort_unstable();
        let mut on_path: FxHashMap<usize, Lit> = FxHashMap::default();
        let mut onward = Vec::new();
        for &here in cone.iter().rev() {
            let (frame, node) = (here / netlist.node_count(), NodeId::new(here % netlist.node_count()));
            let step = |frame: usize, node: NodeId| on_path.get(&spot(netlist, frame, node)).copied();
            let mut shown =
                |point: &PointId| masked.binary_search(point).is_err().then(|| encoder.differ_at(good, faulty, *point));
            onward.clear();
            onward.extend(netlist.fanout(node).iter().filter_map(|&reader| step(frame, reader)));
            match (netlist.terminals[node.index()], form.frames.get(frame + 1)) {
                (Terminal::Next(register), None) => onward.extend(layout.points_of(register).iter().filter_map(shown)),
                (Terminal::Next(register), Some((next, _))) if !next.shifted => {
                    onward.extend(step(frame + 1, netlist.registers()[register.index()].present));
                }
                (Terminal::Output(output), _) if form.frames[frame].0.strobe => {
                    let strobe = form.frames[..frame].iter().filter(|earlier| earlier.0.strobe).count();
                    onward.extend(shown(&layout.output_point(output, strobe)));
                }
                _ => {}
            }
            onward.retain(|&lit| lit != Lit::FALSE);
            if onward.is_empty() {
                continue;
            }
            let [a, b] = [good, faulty].map(|chip| encoder.value(chip, frame, node));
            if a != b {
                let lit = !encoder.formula.fresh();
                encoder.formula.require([!lit, a.at(true), b.at(true)]);
                encoder.formula.require([!lit, a.at(false), b.at(false)]);
                encoder.formula.require(onward.iter().copied().chain([!lit]));
                on_path.insert(here, lit);
            }
        }
        let start = |fault: &Fault| {
            let node = netlist.place(fault.site).node;
            let steps = (0..form.frames.len()).filter_map(|frame| on_path.get(&spot(netlist, frame, node)));
            encoder.formula.any(steps.copied())
        };
        let starts = faults.iter().map(start).collect();
        Prover { encoder, good, selects, starts }
    }

    /// Solves for the fault at this position.
    pub(super) fn solve(&mut self, fault: usize, conflicts: u64) -> Answer {
        let selects = self.selects.iter().enumerate().map(|(index, select)| select.negated_if(index != fault));
        let assumptions: Vec<Lit> = selects.chain([self.starts[fault]]).collect();
        if matches!(self.encoder.formula.solve(&assumptions, conflicts), Verdict::Unsat) {
            return Answer::Untestable;
        }
        match (self.encoder.formula.model(), self.encoder.stimulus(self.good)) {
            (Some(model), Stimulus::Open { variables, .. }) => {
                Answer::Test(variables.iter().map(|(&source, &lit)| (source, model.holds(lit))).collect())
            }
            _ => Answer::Aborted,
        }
    }
}

/// Which of these faults, none of which has a test in the templates, have none on an ideal tester either: one that
/// sets every input and register and sees every output and register. A transition is redundant if its stuck-at is.
pub(super) fn redundant(
    design: &PatternSet,
    templates: &[usize],
    faults: &[Fault],
    conflicts: u64,
    cancel: &Cancel,
) -> Vec<bool> {
    let netlist = design.netlist();
    let free = vec![(Timing::new(false, true), vec![Drive::Free; netlist.inputs().len()])];
    let registers = || (0..netlist.registers().len()).map(RegisterId::new);
    let is_seen_alone = |register: RegisterId| {
        design.layout().points_of(register).iter().any(|&point| design.layout().registers_of(point).len() == 1)
    };
    let is_free = |&template: &usize| {
        design.templates()[template].frames == free && design.templates()[template].masked.is_empty()
    };
    let was_ideal = templates.iter().any(is_free) && registers().all(is_seen_alone);
    let meets_unknown = meeting_unknowns(netlist);
    let is_clear = |fault: &Fault| !meets_unknown[netlist.place(fault.site).node.index()];
    if was_ideal {
        return faults.iter().map(is_clear).collect();
    }

    let chain = Chain::new("", registers().map(|register| ScanCell::new(register, false)).collect());
    let layout = ScanLayout::new(netlist, vec![chain], vec![ScanPin::new("", vec![0], false)]);
    let layout = Arc::new(layout.expect("each register is on the chain once"));
    let ideal = PatternSetBuilder::new(netlist.clone(), layout).finish(vec![Template::new(1, free)]);
    let stuck: Vec<Fault> = faults.iter().map(|&fault| Fault::new(fault.site, Kind::stuck_at(level(fault)))).collect();
    let testable = super::seeds::easily_tested(&ideal, &stuck, cancel);
    let open: Vec<usize> = (0..stuck.len()).filter(|&index| !testable[index] && is_clear(&stuck[index])).collect();
    let proved = groups(netlist, &open, |&index| stuck[index]).into_par_iter().flat_map_iter(|group| {
        let faults: Vec<Fault> = group.iter().map(|&index| stuck[index]).collect();
        let mut prover = (!cancel.is_cancelled()).then(|| Prover::new(&ideal, 0, &faults, cancel));
        let mut is_proved =
            move |index| matches!(prover.as_mut().map(|p| p.solve(index, conflicts)), Some(Answer::Untestable));
        (0..group.len()).filter(move |&index| is_proved(index)).map(|index| group[index])
    });
    let mut redundant = vec![false; faults.len()];
    proved.collect::<Vec<_>>().into_iter().for_each(|index| redundant[index] = true);
    redundant
}

/// The nodes whose fanout cones meet that of a constant X. What that X stands for might let a fault there through.
fn meeting_unknowns(netlist: &Netlist) -> Vec<bool> {
    let nodes = (0..netlist.node_count()).map(NodeId::new);
    let mut meets = vec![false; netlist.node_count()];
    for node in nodes.clone() {
        meets[node.index()] =
            netlist.op(node) == Op::Unknown || netlist.fanin(node).iter().any(|input| meets[input.index()]);
    }
    for node in nodes.rev() {
        meets[node.index()] |= netlist.fanout(node).iter().any(|reader| meets[reader.index()]);
    }
    meets
}
