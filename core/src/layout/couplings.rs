//! How much of a net runs beside each other net. Diagnosis asks that again and again, so recent answers are kept.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::chip::{ChipLayout, Coupling, Couplings, Route, rows};
use super::facing::WORK_PER_NET;
use crate::ids::{NetId, SiteId};

impl ChipLayout {
    /// The signals that a net can be bridged to, the likeliest first. `None` where [`Self::neighbours`] is.
    pub(crate) fn couplings(&self, net: NetId) -> Option<Arc<Couplings>> {
        let route = self.route(net).filter(|route| route.is_complete)?;
        let mut slot = self.recent[net.index() % self.recent.len()].lock().ok()?;
        if slot.as_ref().is_none_or(|recent| recent.net != net) {
            *slot = Some(Arc::new(self.find_couplings(net, route).unwrap_or(Couplings::too_large(net))));
        }
        slot.clone().filter(|couplings| couplings.is_known)
    }

    /// Those of the wires that lead only to these receivers, which an open before them leaves floating.
    pub(crate) fn couplings_beyond(&self, net: NetId, receivers: &[SiteId]) -> Option<Vec<Coupling>> {
        let route = self.route(net).filter(|route| route.has_tree)?;
        let couplings = self.couplings(net)?;
        let mut beyond = Vec::new();
        for (branch, couplings) in rows(&self.branches, &route.branches).iter().zip(&couplings.by_branch) {
            if rows(&self.receivers, &branch.receivers).iter().all(|receiver| receivers.contains(receiver)) {
                beyond.extend(couplings);
            }
        }
        Some(summed(beyond))
    }

    fn find_couplings(&self, net: NetId, route: &Route) -> Option<Couplings> {
        let mut work_left = WORK_PER_NET;
        let branches = rows(&self.branches, &route.branches);
        // Shapes whose cut does no harm come before the branches, and patches after them.
        let first = branches.first().map_or(route.shapes.end, |branch| branch.shapes.start);
        let end = branches.last().map_or(route.shapes.end, |branch| branch.shapes.end);
        let groups = branches.iter().map(|branch| branch.shapes.clone());
        let mut by_branch: Vec<Vec<Coupling>> = Vec::new();
        for shapes in groups.chain([route.shapes.start..first, end..route.shapes.end]) {
            let neighbours = self.neighbours_of_shapes(rows(&self.shapes, &shapes), &mut work_left)?;
            by_branch.push(neighbours.iter().map(|it| Coupling { driver: it.driver, weight: it.weight }).collect());
        }
        let whole = summed(by_branch.concat());
        by_branch.truncate(branches.len());
        Some(Couplings { net, is_known: true, whole, by_branch })
    }
}

/// One for each other net, the heaviest first.
fn summed(couplings: Vec<Coupling>) -> Vec<Coupling> {
    let mut weights: FxHashMap<SiteId, f64> = FxHashMap::default();
    couplings.iter().for_each(|coupling| *weights.entry(coupling.driver).or_default() += coupling.weight);
    let mut sums = Vec::from_iter(weights.into_iter().map(|(driver, weight)| Coupling { driver, weight }));
    sums.sort_by(|one, other| other.weight.total_cmp(&one.weight).then(one.driver.cmp(&other.driver)));
    sums
}
