//! The sets of candidates that fit every response: enumeration, intersection and invariants.
//!
//! Each candidate has a select line, and each observation constrains those lines. A master formula holds the select
//! lines alone, and proposes the smallest set that nothing rules out yet. That set is simulated on all the evidence,
//! the first logs included. An observation that refutes it is encoded on its own, gives up the few select lines that
//! are to blame, and is dropped. So the master is the intersection of the patterns' solutions, and memory holds one
//! cone of one pattern however many there are.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use crate::cancel::Cancel;
use crate::die::Die;
use crate::fault::{Fault, Kind};
use crate::sat::{Defects, Encoder, Formula, Lit, Stimulus, Verdict};
use crate::sim::{Injected, looping_bridge};

/// The most sets to list, the most faults in one, and the most proposals.
const MAX_SETS: usize = 64;
const MAX_SIZE: usize = 32;
const MAX_PROPOSALS: usize = 2_000;

/// The sets that fit and have no subset that does, smallest first.
pub(super) fn fitting_sets(die: &mut Die, candidates: &[Fault], cancel: &Cancel) -> Vec<Vec<Fault>> {
    let candidates: Vec<Fault> = candidates.iter().copied().filter(|fault| fault.kind != Kind::Erratic).collect();
    let mut master = Formula::new(cancel);
    let selects: Vec<Lit> = candidates.iter().map(|_| !master.fresh()).collect();
    let most = candidates.len().min(MAX_SIZE);
    let more_than = master.count(&selects, most + 1);
    let mut blamer = Blamer { candidates: &candidates, cones: FxHashMap::default(), cancel };
    let (mut sets, mut bound) = (Vec::new(), 0);
    for _ in 0..MAX_PROPOSALS {
        let chosen: Vec<bool> = match master.solve(&[!more_than[bound]], 100_000) {
            Verdict::Sat(model) => selects.iter().map(|&select| model.holds(select)).collect(),
            Verdict::Unsat if bound < most => {
                bound += 1;
                continue;
            }
            _ => break,
        };
        let members = (0..candidates.len()).filter(|&index| chosen[index]);
        let faults: Vec<Fault> = members.clone().map(|index| candidates[index]).collect();
        let blamed: Vec<usize> = if looping_bridge(die.netlist(), faults.iter().copied()).is_some() {
            members.collect()
        } else if die.set_faults(&faults.iter().map(|&fault| Injected::from(fault)).collect::<Vec<_>>()).is_exact() {
            sets.push(faults);
            members.collect()
        } else {
            blamer.blame(die, &chosen)
        };
        if sets.len() == MAX_SETS || blamed.is_empty() {
            break;
        }
        master.require(blamed.into_iter().map(|index| selects[index].negated_if(chosen[index])));
    }
    sets
}

struct Blamer<'c> {
    candidates: &'c [Fault],
    /// The candidates' cones in each batch. Every formula here numbers the select lines alike, so they can be shared.
    cones: FxHashMap<usize, Rc<Defects>>,
    cancel: &'c Cancel,
}

impl Blamer<'_> {
    /// The candidates whose being chosen or not is enough to get one observation wrong.
    fn blame(&mut self, die: &Die, chosen: &[bool]) -> Vec<usize> {
        let everyone = (0..chosen.len()).collect();
        let wrong = die.wrong();
        let Some(&(batch, point, lanes)) = wrong.get(wrong.len() / 2) else { return everyone };
        let Some(lane) = lanes.iter().next() else { return everyone };
        if looping_bridge(die.netlist(), self.candidates.iter().copied()).is_some() {
            return everyone;
        }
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
        let core = encoder.formula.core(&assumptions);
        (0..chosen.len()).filter(|&index| core.contains(&assumptions[index])).collect()
    }
}
