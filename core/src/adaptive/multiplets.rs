//! The sets of candidates that fit every response: enumeration, intersection and invariants.
//!
//! Each candidate has a select line, and each observation constrains those lines. A master formula holds the select
//! lines alone, and proposes the smallest set that nothing rules out yet. That set is simulated on all the evidence,
//! the first logs included. An observation that refutes it is encoded on its own, gives up the few select lines that
//! are to blame, and is dropped. So the master is the intersection of the patterns' solutions, and memory holds one
//! cone of one pattern however many there are.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::shape::shape_of;
use crate::cancel::Cancel;
use crate::die::Die;
use crate::fault::{Family, Fault, Kind};
use crate::sat::{Defects, Encoder, Formula, Lit, Stimulus, Verdict};
use crate::sim::{Injected, looping_bridge};

/// The most sets to list, and the most faults in one.
const MAX_SETS: usize = 64;
const MAX_SIZE: usize = 32;

/// The sets that fit and have no subset that does, smallest first.
#[derive(Default)]
pub(super) struct Solutions {
    pub(super) sets: Vec<Vec<Fault>>,
    /// Whether there may be more.
    pub(super) is_cut_short: bool,
}

/// Enumerates them with that much work. Of candidates that the structure makes equivalent, the last stands for all.
pub(super) fn fitting_sets(die: &mut Die, candidates: &[Fault], work: u64, cancel: &Cancel) -> Solutions {
    let netlist = die.netlist();
    let mut candidates: Vec<Fault> = candidates.iter().copied().filter(|fault| fault.kind != Kind::Erratic).collect();
    candidates.sort_by_key(|fault| std::cmp::Reverse(netlist.place(fault.site)));
    let mut shapes = rustc_hash::FxHashSet::default();
    candidates.retain(|&fault| shapes.insert(shape_of(netlist, &[fault])));

    let mut master = Formula::new(cancel);
    let selects: Vec<Lit> = candidates.iter().map(|_| !master.fresh()).collect();
    for (a, b) in (0..selects.len()).flat_map(|a| (0..a).map(move |b| (a, b))) {
        if are_exclusive(candidates[a], candidates[b]) {
            master.require([!selects[a], !selects[b]]);
        }
    }
    let most = candidates.len().min(MAX_SIZE);
    let more_than = master.count(&selects, most + 1);
    let may_loop = looping_bridge(netlist, candidates.iter().copied()).is_some();
    let mut blamer = Blamer { candidates: &candidates, cones: FxHashMap::default(), work: 0, cancel };
    let (mut sets, mut bound, limit) = (Vec::new(), 0, die.work().saturating_add(work));
    while sets.len() < MAX_SETS && die.work() + blamer.work < limit {
        let chosen: Vec<bool> = match master.solve(&[!more_than[bound]], 10_000) {
            Verdict::Sat(model) => selects.iter().map(|&select| model.holds(select)).collect(),
            Verdict::Unsat if bound < most => {
                bound += 1;
                continue;
            }
            Verdict::Unsat => return Solutions { sets, is_cut_short: false },
            Verdict::Unknown => break,
        };
        blamer.work += master.take_work();
        let members = (0..candidates.len()).filter(|&index| chosen[index]);
        let faults: Vec<Fault> = members.clone().map(|index| candidates[index]).collect();
        let blamed: Vec<usize> = if may_loop && looping_bridge(netlist, faults.iter().copied()).is_some() {
            members.collect()
        } else if die.set_faults(&faults.iter().map(|&fault| Injected::from(fault)).collect::<Vec<_>>()).is_exact() {
            sets.push(faults);
            members.collect()
        } else if may_loop {
            (0..chosen.len()).collect()
        } else {
            blamer.blame(die, &chosen)
        };
        master.require(blamed.into_iter().map(|index| selects[index].negated_if(chosen[index])));
    }
    Solutions { sets, is_cut_short: true }
}

/// Whether two faults cannot share a die. A site can be slow both ways, and have nothing else twice.
pub(super) fn are_exclusive(a: Fault, b: Fault) -> bool {
    let families = [a, b].map(|fault| fault.kind.family());
    let is_in_chain = families.map(|family| family == Family::Chain);
    a.site == b.site && families != [Family::Transition; 2] && is_in_chain[0] == is_in_chain[1]
}

struct Blamer<'c> {
    candidates: &'c [Fault],
    /// The candidates' cones in each batch. Every formula here numbers the select lines alike, so they can be shared.
    cones: FxHashMap<usize, Rc<Defects>>,
    work: u64,
    cancel: &'c Cancel,
}

impl Blamer<'_> {
    /// The candidates whose being chosen or not is enough to get one observation wrong.
    fn blame(&mut self, die: &Die, chosen: &[bool]) -> Vec<usize> {
        let everyone = (0..chosen.len()).collect();
        let wrong = die.wrong();
        let Some(&(batch, point, lanes)) = wrong.get(wrong.len() / 2) else { return everyone };
        let Some(lane) = lanes.iter().next() else { return everyone };
        let (log, mut encoder) = (&die.logs[batch], Encoder::new(die.netlist(), self.cancel));
        let selects: Vec<Lit> = chosen.iter().map(|_| !encoder.formula.fresh()).collect();
        let cones = self.cones.entry(batch).or_insert_with(|| {
            let lines = self.candidates.iter().copied().zip(selects.iter().copied());
            Rc::new(Defects::new(die.netlist(), log.layout, &log.block.timings, lines))
        });
        let good = encoder.good_chip(Stimulus::Applied { block: log.block, layout: log.layout, lane });
        let chip = encoder.chip_with(good, cones.clone());
        let contradiction = encoder.observed(chip, point).at(!log.seen(point, log.entry(point).fails).ones().get(lane));
        encoder.formula.require([!contradiction]);
        let assumptions: Vec<Lit> =
            selects.iter().zip(chosen).map(|(select, chosen)| select.negated_if(!chosen)).collect();
        encoder.formula.solve(&assumptions, 10_000);
        self.work += encoder.formula.take_work() + 8 * wrong.len() as u64;
        let core = encoder.formula.core(&assumptions);
        (0..chosen.len()).filter(|&index| core.contains(&assumptions[index])).collect()
    }
}
