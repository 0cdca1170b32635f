//! The signs, in a log or in a first answer, that a chain is broken. [`super::chain`] then places the defect.

use rustc_hash::FxHashSet;

use super::cost::Hypothesis;
use super::search::Search;
use crate::fault::{Family, Fault, Kind};
use crate::logic::Lanes;
use crate::netlist::{Op, Terminal};
use crate::patterns::Point;

/// From this many defects in the logic, a broken chain is worth a second look.
const CROWD: usize = 5;
/// Some chain defect fits nearly any shorter log, a timing one by the X that it loads.
const TELLING_FAILURES: u64 = 20;

impl Search<'_, '_> {
    /// The chains that may be broken, each with a kind as seen at the chain's end.
    pub(super) fn suspect_chains(&self, blind: &[usize]) -> Vec<(usize, Kind)> {
        let layout = self.layout();
        let logs: Vec<_> = self.die.logs.iter().filter(|log| log.layout.scans_like(layout)).collect();
        let logs = || logs.iter();
        let mut wrong_in_chain_test = vec![0; layout.pins().len()];
        let mut wrong_anywhere = wrong_in_chain_test.clone();
        for log in logs() {
            for (point, lanes) in log.wrong() {
                if let Point::Unload { pin, .. } = layout.point(point) {
                    wrong_anywhere[pin] += lanes.count() as usize;
                    wrong_in_chain_test[pin] += if log.block.timings.is_empty() { lanes.count() as usize } else { 0 };
                }
            }
        }
        let has_chain_test = self.has_chain_test();
        let mut suspects = Vec::new();
        for (index, pin) in layout.pins().iter().enumerate() {
            // A defect near the scan-in spoils only the load, and may leave its own pin right.
            let is_blind = !has_chain_test && pin.chains.iter().any(|chain| blind.binary_search(chain).is_ok());
            if !is_blind && wrong_anywhere[index] == 0 {
                continue;
            }
            let is_suspect = is_blind || wrong_in_chain_test[index] > 0;
            // From the scan-in end up to a stuck cell, all unload one level.
            let constant = || {
                let mut level = None;
                for cell in (0..layout.pin_length(index)).rev() {
                    let point = layout.id(Point::Unload { pin: index, cell })?;
                    let seen = logs().map(|log| log.seen(point, log.entry(point).fails));
                    let (zeros, ones) = seen
                        .fold((0, 0), |(zeros, ones), seen| (zeros + seen.zeros().count(), ones + seen.ones().count()));
                    if zeros.min(ones) > 0 || zeros + ones > 0 && *level.get_or_insert(ones > 0) != (ones > 0) {
                        break;
                    }
                    if zeros + ones >= 8 && logs().any(|log| log.entry(point).wrong != Lanes::NONE) {
                        return Some((ones > 0) != pin.inverted);
                    }
                }
                None
            };
            let kinds: Vec<Kind> = match is_suspect {
                true => Kind::all().filter(|kind| kind.family() == Family::Chain).collect(),
                false if has_chain_test || pin.chains.len() > 1 => Vec::new(),
                false => constant().map(|level| if level { Kind::Chain1 } else { Kind::Chain0 }).into_iter().collect(),
            };
            let own = pin.chains.iter().flat_map(|&chain| kinds.iter().map(move |&kind| (chain, kind)));
            suspects.extend(own.map(|suspect| (wrong_anywhere[index] == 0, suspect)));
        }
        suspects.sort_by_key(|&(is_right, _)| is_right);
        suspects.into_iter().map(|(_, suspect)| suspect).collect()
    }

    /// The chains that these defects in the logic may stand for, where no chain test would have given one away.
    pub(crate) fn chains_in_disguise(&self, found: &Hypothesis) -> Vec<usize> {
        let faults = found.members.iter().map(|member| member.injected.fault);
        let in_logic = Vec::from_iter(faults.clone().filter(|&fault| self.position(fault).is_none()));
        if in_logic.is_empty() || self.has_chain_test() || self.die.failures() < TELLING_FAILURES {
            return Vec::new();
        }
        // A stuck cell hides the unload of a second defect in its chain.
        let mut chains = Vec::from_iter(faults.filter_map(|fault| Some(self.position(fault)?.0)));
        let is_settled = found.misfit.is_exact() && found.is_plain();
        if in_logic.len() >= CROWD && !is_settled || !chains.is_empty() && (!is_settled || in_logic.len() >= CROWD) {
            return self.all_chains();
        }
        if in_logic.len() > 2 {
            // Only a stuck load passes for plain faults, and it gives all its cells one level.
            let loaded = in_logic.iter().filter_map(|&fault| self.cell_behind(fault));
            let mut loaded = Vec::from_iter(loaded.map(|(chain, level)| (chain, level.filter(|_| is_settled))));
            loaded.sort_unstable();
            let crowds =
                loaded.chunk_by(|a, b| a == b).filter(|same| same.len() > 2 && 2 * same.len() >= in_logic.len());
            chains.extend(crowds.map(|same| same[0].0));
            for (pin, failing) in self.failing_cells().into_iter().enumerate() {
                let cells = self.layout().pin_length(pin);
                if in_logic.len() >= CROWD.min(cells) && 3 * failing >= cells {
                    chains.extend(&self.layout().pins()[pin].chains);
                }
            }
        }
        chains.sort_unstable();
        chains
    }

    pub(crate) fn all_chains(&self) -> Vec<usize> {
        (0..self.layout().chains().len()).collect()
    }

    /// For a fault that only buffers and inverters part from a scan cell: the chain, and its level at the chain's end.
    fn cell_behind(&self, fault: Fault) -> Option<(usize, Option<bool>)> {
        let (netlist, layout) = (self.die.netlist(), self.layout());
        let (mut node, mut inverted) = (netlist.signal(netlist.place(fault.site)), false);
        while let &[only] = netlist.fanin(node) {
            (node, inverted) = (only, inverted != (netlist.op(node) == Op::Not));
        }
        let Terminal::Register(register) = netlist.terminals[node.index()] else { return None };
        let (chain, position) = layout.position(register)?;
        Some((
            chain,
            fault.kind.level().map(|level| level ^ inverted ^ layout.chains()[chain].cells[position].inverted),
        ))
    }

    pub(crate) fn has_chain_test(&self) -> bool {
        self.die.logs.iter().any(|log| log.block.timings.is_empty())
    }

    /// For each scan pin, how many bits of its unload fail in some pattern of the first set.
    fn failing_cells(&self) -> Vec<usize> {
        let entries = self.die.logs.iter().filter(|log| log.evidence == 0).flat_map(|log| &log.entries);
        let points: FxHashSet<_> = entries.filter(|(_, entry)| entry.fails.any()).map(|(&point, _)| point).collect();
        let mut counts = vec![0; self.layout().pins().len()];
        for point in points {
            if let Point::Unload { pin, .. } = self.layout().point(point) {
                counts[pin] += 1;
            }
        }
        counts
    }
}
