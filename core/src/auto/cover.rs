//! Every way to make the fit exact with a given number of further plain faults.
//!
//! Some member of any such set lies on the trace of any one wrong observation, so branching on that trace misses
//! nothing, and the last member must cover the whole sample. The likely branches go first, since on a large cone the
//! allowance ends the search long before it is complete.

use super::cost::{Hypothesis, Member};
use super::moves::{Kinds, Reach};
use super::search::Search;

impl Search<'_, '_> {
    /// Calls `found` with exact hypotheses of `base` and at most `size` more faults, until it returns false.
    /// Of the faults that could be the last one, it reports one of each family.
    pub(crate) fn covers(&mut self, base: &[Member], size: usize, found: &mut dyn FnMut(Hypothesis) -> bool) -> bool {
        let here = self.visit(base.to_vec());
        if here.misfit.is_exact() {
            return found(here);
        }
        if size == 0 {
            return true;
        }
        let next = if size == 1 { self.last_members() } else { self.branches(size) };
        for member in next {
            if size > 1 && self.is_spent() {
                break;
            }
            if !self.covers(&[base, &[member]].concat(), size - 1, found) {
                return false;
            }
        }
        true
    }

    fn last_members(&mut self) -> Vec<Member> {
        let (trace, order) = (self.trace(), self.die.batches_by_wrong());
        let mut last: Vec<Member> = Vec::new();
        for (fault, _) in self.plain_candidates(&trace.leads, trace.samples) {
            let is_new = last.iter().all(|known| known.injected.fault.kind.family() != fault.kind.family());
            if is_new && !self.is_spent() && self.die.score_if_exact(&fault.into(), &order).is_some() {
                last.push(self.plain(fault));
            }
        }
        last
    }

    fn branches(&mut self, size: usize) -> Vec<Member> {
        let trace = self.trace();
        let reach = Reach { moves: 4 * size, probes: 80, kinds: Kinds::Plain };
        let likely = self.within(self.work_left() / 2, |search| search.plain_moves(&trace, reach));
        let mut branches: Vec<Member> = likely.into_iter().map(|found| found.member).collect();
        let wrong = self.die.wrong();
        let pivots = [wrong.first(), wrong.get(wrong.len() / 2), wrong.last()].into_iter().flatten();
        let traces =
            pivots.filter_map(|&(batch, point, lanes)| Some(self.die.trace_one(batch, point, lanes.iter().next()?)));
        let narrowest = traces.min_by_key(|trace| trace.leads.len()).unwrap_or_default();
        let bounds: rustc_hash::FxHashMap<_, _> = trace.leads.iter().flat_map(|lead| lead.faults()).collect();
        let mut rest = self.plain_candidates(&narrowest.leads, 1);
        rest.sort_by_key(|(fault, _)| std::cmp::Reverse(bounds.get(fault).copied()));
        let rest: Vec<Member> =
            rest.into_iter().map(|(fault, _)| self.plain(fault)).filter(|member| !branches.contains(member)).collect();
        branches.extend(rest);
        branches
    }
}
