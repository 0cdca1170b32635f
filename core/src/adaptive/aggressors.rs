//! The nets that could be driving a suspect, and the patterns that would find them out.
//!
//! A site that is bridged to a net at 0 is stuck at 0 for as long as that net stays there. Many nets hardly ever change
//! under ordinary patterns, so each net that has had the stuck level whenever the site failed is given the other one.

use smallvec::smallvec;

use super::exposure::{Exposure, NodeLevel, Sightings};
use crate::auto::aggressors;
use crate::defects::{Fault, Kind};
use crate::diagnosis::Defect;
use crate::die::Die;
use crate::ids::{NodeId, SiteId};
use crate::netlist::Netlist;
use crate::options::Options;

/// The most suspects to consider as victims, and the most of them, with different sightings, to find aggressors for.
const SUSPECTS: usize = 32;
const VICTIMS: usize = 4;
/// The most nets to test for one victim. Those nearest in the netlist's order are kept.
const MOST_NETS: usize = 8192;
/// The most of them to test the other way round, each of which takes a simulation or a formula of its own.
const MOST_REVERSED_NETS: usize = 256;
/// Where the site has both failed and passed, the rarer outcome is to be seen this often with each net that could cause
/// it. Fewer would fit many nets by chance, or pass for slips of the tester.
const SIGHTINGS_OF_RARE_OUTCOME: usize = 5;

/// A stuck-at fault that a bridge could be imitating, and what the logs have shown of it.
pub(super) struct Victim {
    fault: Fault,
    level: bool,
    sightings: Sightings,
    /// The sites of the suspects that have the same level and sightings, its own first.
    sites: Vec<SiteId>,
}

/// The victims among a defect's suspects. The die must have the other defects injected.
pub(super) fn victims(die: &mut Die, defect: &Defect) -> Vec<Victim> {
    let mut victims: Vec<Victim> = Vec::new();
    let is_static = |suspect: &&Fault| !suspect.kind.acts_only_at_speed() && !suspect.kind.breaks_chain();
    for suspect in defect.suspects.iter().filter(is_static).take(SUSPECTS) {
        let levels = [false, true].into_iter().filter(|&level| suspect.kind.level().is_none_or(|own| own == level));
        for level in levels {
            for site in suspect.ends().take(if suspect.kind.is_wired() { 2 } else { 1 }) {
                let fault = Fault::new(site, Kind::stuck_at(level));
                if victims.iter().any(|known| known.level == level && known.sites.contains(&site)) {
                    continue;
                }
                let sightings = Sightings::of(die, fault);
                if let Some(alike) = victims.iter_mut().find(|it| it.level == level && it.sightings == sightings) {
                    alike.sites.push(site);
                } else if sightings.failed() > 0 && victims.len() < VICTIMS {
                    victims.push(Victim { fault, level, sightings, sites: vec![site] });
                }
            }
        }
    }
    victims
}

impl Victim {
    /// The share of its sightings in which it failed.
    pub(super) fn failing_share(&self) -> f64 {
        self.sightings.failed() as f64 / (self.sightings.failed() + self.sightings.passed()) as f64
    }

    /// Exposes the victim with each possible aggressor at the level that it has seldom or never had.
    pub(super) fn exposures(&self, die: &Die, options: &Options) -> Vec<Exposure> {
        let failed = self.sightings.failed();
        let passed = self.sightings.passed();
        let patterns = if passed == 0 { 1 } else { SIGHTINGS_OF_RARE_OUTCOME.saturating_sub(failed.min(passed)) };
        if patterns == 0 {
            return Vec::new();
        }
        let level = if passed <= failed { !self.level } else { self.level };
        let expose = |node| Exposure { fault: self.fault, levels: smallvec![NodeLevel { node, level }], patterns };
        self.possible_aggressors(die, options).into_iter().map(expose).collect()
    }

    /// Other ways to see a bridge, for the nets that no pattern could move off the stuck level while it exposed the
    /// victim.
    ///
    /// While the victim is driven to the stuck level, a wired bridge pulls the aggressor there too, and a dominant one
    /// pulls the victim off it.
    pub(super) fn reversed_exposures(&self, netlist: &Netlist, unmet: &[NodeLevel]) -> Vec<Exposure> {
        let mut exposures = Vec::new();
        if self.sightings.passed() > 0 {
            return exposures;
        }
        let mut expose = |site, level, wanted| {
            exposures.push(Exposure {
                fault: Fault::new(site, Kind::stuck_at(level)),
                levels: smallvec![wanted],
                patterns: 1,
            });
        };
        let drives_net = |site: &SiteId| netlist.sites()[site.index()].drives_net;
        let victims: Vec<SiteId> = self.sites.iter().copied().filter(drives_net).take(VICTIMS).collect();
        let unmet = &unmet[..unmet.len().min(MOST_REVERSED_NETS)];
        for &victim in &victims {
            unmet.iter().for_each(|&aggressor| expose(victim, !self.level, aggressor));
        }
        for aggressor in unmet.iter().filter_map(|it| netlist.sites_at(it.node).iter().copied().find(drives_net)) {
            for &victim in &victims {
                expose(aggressor, self.level, NodeLevel { node: netlist.place(victim).node(), level: self.level });
            }
        }
        exposures
    }

    /// The nets that had the stuck level whenever the victim failed, and never when it passed. The nearest come first.
    fn possible_aggressors(&self, die: &Die, options: &Options) -> Vec<NodeId> {
        let netlist = die.netlist();
        let own_net = netlist.sites()[self.fault.site.index()].net;
        let is_own = |driver: &SiteId| netlist.sites()[driver.index()].net == own_net;
        let Some(driver) = netlist.net_drivers().iter().copied().find(is_own) else { return Vec::new() };
        let mut nets = aggressors::of(options, netlist, driver).into_owned();
        nets.retain(|&net| net != driver);
        let fits = |&node: &NodeId| {
            self.sightings.0.iter().all(|seen| {
                let value = die.captured_node(seen.batch, node);
                !(seen.failed & value.at(!self.level) | seen.passed & value.at(self.level)).any()
            })
        };
        let mut nodes: Vec<NodeId> = nets.into_iter().map(|net| netlist.place(net).node()).filter(fits).collect();
        let own_node = netlist.place(self.fault.site).node();
        nodes.sort_by_key(|node| node.index().abs_diff(own_node.index()));
        nodes.truncate(MOST_NETS);
        nodes
    }
}
