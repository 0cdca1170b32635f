//! Broken scan chains: which chain and kind, then which cell.
//!
//! A chain defect spoils so much that path tracing has nothing to hold on to, so it is placed first, by simulation.
//! A few positions of each suspect chain and kind pick the best of them, and then every position of that chain is
//! tried. Moving the defect by one cell changes one loaded bit, which the event-driven simulator does cheaply.

use rustc_hash::FxHashSet;

use super::cost::{Hypothesis, Member, Prices};
use super::search::Search;
use super::suspects::StandIns;
use crate::fault::{Family, Fault, Kind};
use crate::ids::SiteId;
use crate::logic::Lanes;
use crate::netlist::Terminal;
use crate::patterns::{ChainPlace, Point, ScanLayout};

/// Chains up to this long are tried cell by cell. Longer ones are first narrowed down to that many cells.
const WINDOW: usize = 64;
/// From this many defects in the logic, a broken chain is worth a second look.
const CROWD: usize = 5;

impl<'a> Search<'a, '_> {
    fn layout(&self) -> &'a ScanLayout {
        self.die.logs[0].layout
    }

    /// Adds a chain defect for as long as one explains a good part of what is wrong.
    /// It looks where a chain test fails. With no such test, it looks where cells unload a constant, and at the chains
    /// `blind`, which are sorted.
    pub(crate) fn place_chain_defects(&mut self, start: Vec<Member>, blind: &[usize]) -> Vec<Member> {
        // A timing defect loads X, which a compactor can spread over every failure. That explains none of them.
        let open = |found: &Hypothesis| found.misfit.wrong() + found.misfit.vague_failing;
        let mut current = self.visit(start);
        while !self.is_spent() {
            let suspicions = self.suspect_chains(blind);
            let mut trials: Vec<(f64, usize, Kind)> = Vec::new();
            for (chain, kind) in suspicions {
                let length = self.layout().chains()[chain].cells.len();
                let coarse =
                    self.best_position(&current.members, chain, kind, [length / 6, length / 2, length * 5 / 6]);
                trials.extend(coarse.map(|(_, found)| (self.prices.of_progress(&found), chain, kind)));
            }
            trials.sort_by(|a, b| a.0.total_cmp(&b.0));
            let located: Vec<_> = trials
                .iter()
                .take(3)
                .filter_map(|&(_, chain, kind)| self.locate(&current.members, chain, kind))
                .collect();
            let best =
                located.into_iter().min_by(|a, b| self.prices.of_progress(a).total_cmp(&self.prices.of_progress(b)));
            match best.filter(|best| 10 * open(best) < 9 * open(&current)) {
                Some(best) => current = self.relocate_chain_defects(best),
                None => break,
            }
            current = self.visit(current.members);
        }
        current.members
    }

    /// The chains that these defects in the logic may stand for, where no chain test would have given one away.
    pub(crate) fn chains_in_disguise(&self, found: &Hypothesis) -> Vec<usize> {
        let faults = found.members.iter().map(|member| member.injected.fault);
        let in_logic = Vec::from_iter(faults.clone().filter(|&fault| self.position(fault).is_none()));
        if in_logic.is_empty() || self.has_chain_test() {
            return Vec::new();
        }
        // A stuck cell hides the unload of a second defect in its chain.
        let mut chains = Vec::from_iter(faults.filter_map(|fault| Some(self.position(fault)?.0)));
        let is_settled = found.misfit.is_exact() && found.is_plain();
        if in_logic.len() >= CROWD && !is_settled || !chains.is_empty() && (!is_settled || in_logic.len() >= CROWD) {
            return self.all_chains();
        }
        if in_logic.len() > 2 {
            let mut loaded = Vec::from_iter(in_logic.iter().filter_map(|fault| self.chain_behind(fault.site)));
            loaded.sort_unstable();
            let crowds =
                loaded.chunk_by(|a, b| a == b).filter(|same| same.len() > 2 && 2 * same.len() >= in_logic.len());
            chains.extend(crowds.map(|same| same[0]));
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

    /// The chain of the cell whose value a site has, or the inverse of it.
    fn chain_behind(&self, site: SiteId) -> Option<usize> {
        let netlist = self.die.netlist();
        let mut node = netlist.signal(netlist.place(site));
        while let &[only] = netlist.fanin(node) {
            node = only;
        }
        let Terminal::Register(register) = netlist.terminals[node.index()] else { return None };
        self.layout().position(register).map(|(chain, _)| chain)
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

    /// Moves each chain defect to its best cell, given all the other defects.
    pub(crate) fn relocate_chain_defects(&mut self, mut current: Hypothesis) -> Hypothesis {
        if current.members.len() < 2 {
            return current;
        }
        for member in current.members.clone() {
            let Some((chain, _, kind)) = self.position(member.injected.fault) else { continue };
            let others: Vec<Member> = current.members.iter().filter(|&other| *other != member).cloned().collect();
            let moved = self.locate(&others, chain, kind);
            if let Some(moved) =
                moved.filter(|moved| self.prices.of_progress(moved) < self.prices.of_progress(&current))
            {
                current = moved;
            }
        }
        current
    }

    /// The chain and the position of a chain defect, and its kind as seen at the chain's end.
    fn position(&self, fault: Fault) -> Option<(usize, usize, Kind)> {
        let ChainPlace { chain, position, inverted, .. } = self.layout().chain_place(self.die.netlist(), fault)?;
        Some((chain, position, inverted_if(fault.kind, inverted)))
    }

    /// The defects at a position: for a stuck one each pin of the link into it, and the cell if it is no such pin.
    fn chain_members(&self, chain: usize, kind: Kind, position: usize) -> Vec<Member> {
        let (netlist, layout) = (self.die.netlist(), self.layout());
        let links = layout.links_into(chain, position).iter().filter(|_| matches!(kind, Kind::Chain0 | Kind::Chain1));
        let mut faults = Vec::from_iter(links.map(|&(at, site)| Fault::new(site, inverted_if(kind, at.inverted))));
        // The last pin, which the logic does not see, comes first and stands for the link while the cell is sought.
        faults.sort_by_key(|fault| std::cmp::Reverse(netlist.place(fault.site).node));
        let cell = layout.chains()[chain].cells.get(position).and_then(|cell| {
            Some(Fault::new(netlist.registers()[cell.register.index()].site?, inverted_if(kind, cell.inverted)))
        });
        faults.extend(cell.filter(|&cell| layout.chain_place(netlist, cell).is_some_and(|at| at.is_in_cell)));
        // Where faults in the logic do as well, they are the smaller claim.
        faults.into_iter().map(|fault| self.plain(fault)).map(|it| Member { bits: it.bits + 1.0, ..it }).collect()
    }

    /// The best cell for a defect that looks like `kind` at the chain's end.
    fn locate(&mut self, others: &[Member], chain: usize, kind: Kind) -> Option<Hypothesis> {
        let mut window = 0..self.layout().chains()[chain].cells.len() + 1;
        while window.len() > WINDOW {
            let step = window.len() / 8;
            let (best, _) = self.best_position(others, chain, kind, window.clone().step_by(step))?;
            window = best.saturating_sub(step + step / 2).max(window.start)..(best + step + step / 2).min(window.end);
        }
        let (best, found) = self.best_position(others, chain, kind, window)?;
        let near = best.saturating_sub(1)..=best + 1;
        let members = Vec::from_iter(near.flat_map(|at| self.chain_members(chain, kind, at)).map(|it| (best, it)));
        let is_better = |pin: &Hypothesis, prices: &Prices| prices.of_progress(pin) < prices.of_progress(&found);
        let pin = self.best_member(others, members).map(|(_, pin)| pin).filter(|pin| is_better(pin, &self.prices));
        Some(pin.unwrap_or(found))
    }

    fn best_position(
        &mut self,
        others: &[Member],
        chain: usize,
        kind: Kind,
        positions: impl IntoIterator<Item = usize>,
    ) -> Option<(usize, Hypothesis)> {
        let first = |position| Some((position, self.chain_members(chain, kind, position).into_iter().next()?));
        // A link inside a cell of several bits has no pin.
        let members = positions.into_iter().filter_map(|from| (from..from + WINDOW).find_map(first)).collect();
        self.best_member(others, members)
    }

    /// The member that does best beside `others`, with its position. If the work runs out, the best so far.
    fn best_member(&mut self, others: &[Member], members: Vec<(usize, Member)>) -> Option<(usize, Hypothesis)> {
        let mut best: Option<(usize, Hypothesis)> = None;
        for (position, member) in members.into_iter().filter(|(_, member)| !others.contains(member)) {
            if self.is_spent() {
                break;
            }
            let found = self.visit([others, &[member]].concat());
            let price = self.prices.of_progress(&found);
            if best.as_ref().is_none_or(|best| price < self.prices.of_progress(&best.1)) {
                best = Some((position, found));
            }
        }
        best
    }

    /// The chains that may be broken, each with a kind as seen at the chain's end.
    fn suspect_chains(&self, blind: &[usize]) -> Vec<(usize, Kind)> {
        let layout = self.layout();
        let is_same = |other: &ScanLayout| {
            std::ptr::eq(other, layout) || other.chains() == layout.chains() && other.pins() == layout.pins()
        };
        let logs: Vec<_> = self.die.logs.iter().filter(|log| is_same(log.layout)).collect();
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

    /// The cells of the member's chain that give the same log.
    pub(crate) fn chain_stand_ins(&mut self, hypothesis: &Hypothesis, index: usize) -> StandIns {
        let (member, others) = (&hypothesis.members[index], hypothesis.without(&[index]));
        self.visit(hypothesis.members.clone());
        let wanted = self.die.wrong();
        let mut found = StandIns { suspects: vec![member.clone()], ..StandIns::default() };
        if let Some((chain, own, kind)) = self.position(member.injected.fault) {
            let cells = &self.layout().chains()[chain].cells;
            let sides: [Box<dyn Iterator<Item = usize>>; 2] = [Box::new((0..own).rev()), Box::new(own..=cells.len())];
            for side in sides {
                // A difference can vanish again further on, but not once a fair stretch of cells has shown one.
                let mut misses = 0;
                let stand_ins: Vec<_> = side.flat_map(|position| self.chain_members(chain, kind, position)).collect();
                for stand_in in stand_ins.into_iter().filter(|stand_in| stand_in.injected != member.injected) {
                    let moved = self.visit([&others[..], std::slice::from_ref(&stand_in)].concat());
                    if moved.misfit.wrong() == hypothesis.misfit.wrong()
                        && self.die.wrong() == wanted
                        && !others.contains(&stand_in)
                    {
                        found.suspects.push(stand_in);
                    } else {
                        misses += 1;
                    }
                    if misses == WINDOW || self.cancel.is_cancelled() {
                        break;
                    }
                }
            }
        }
        let without = self.visit(others).misfit;
        found.score.fixed = without.wrong() - hypothesis.misfit.wrong();
        found.wrong = self.die.wrong();
        found
    }
}

/// The kind that does the same to the data once it is inverted.
fn inverted_if(kind: Kind, invert: bool) -> Kind {
    match kind {
        _ if !invert => kind,
        Kind::Chain0 => Kind::Chain1,
        Kind::Chain1 => Kind::Chain0,
        Kind::ChainSlowToRise => Kind::ChainSlowToFall,
        Kind::ChainSlowToFall => Kind::ChainSlowToRise,
        other => other,
    }
}
