//! Draws the defects of a die, by picking them at random and rejecting those that do not suit the recipe.
//!
//! Nothing here lists all the faults or visits the whole design, so a die of a large design is as quick to draw. Only
//! the estimate of its delays does, for a die with a small delay.

use std::sync::Arc;

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use rustc_hash::FxHashSet;

use super::defects::DieDefects;
use super::error::CampaignError;
use super::kinds::{DrawnKind, Placement, placement};
use super::physical::{PhysicalDefect, PhysicalKind, Placer, draw_defect};
use super::recipe::Recipe;
use super::simulated_die::{SimulatedDie, places_of};
use super::tester::test_die;
use crate::cancel::Cancel;
use crate::defects::{Fault, Kind, Neighbours};
use crate::delays::Delays;
use crate::ids::{NetId, NodeId, SiteId};
use crate::netlist::Netlist;
use crate::patterns::PatternSet;
use crate::scan::Chain;
use crate::sim::looping_bridge;

/// How often a die is begun anew, before the recipe is taken to be impossible with these patterns.
const ATTEMPTS_PER_DIE: usize = 100;
/// How many faults are tried for each defect of a die, since a weak set of patterns detects only some.
const TRIES_PER_DEFECT: usize = 20;
/// How many nets are tried as the apex of a cluster, since many have too small a cone.
const TRIES_PER_CLUSTER: usize = 20;
/// The most nodes of a cluster, for each defect. In a larger one the defects would seldom mask one another.
const MAX_CLUSTER_NODES_PER_DEFECT: usize = 40;
/// The fewest. A smaller cluster would seldom have enough detected faults on different nets.
const MIN_CLUSTER_NODES_PER_DEFECT: usize = 10;

impl Recipe {
    /// The die with this number, tested with each of the sets, which must share a netlist.
    /// With `neighbours`, only those nets are bridged.
    pub fn draw(
        &self,
        sets: &[Arc<PatternSet>],
        neighbours: Option<&Neighbours>,
        number: u64,
        cancel: &Cancel,
    ) -> Result<SimulatedDie, CampaignError> {
        self.check()?;
        let first = sets.first().ok_or(CampaignError::Undetected("there are no patterns"))?;
        // The seed is scrambled first, so that campaigns with neighbouring seeds share no dies.
        let campaign_seed: u64 = Xoshiro256PlusPlus::seed_from_u64(self.seed).random();
        let mut blocks = sets.iter().flat_map(|set| &set.blocks);
        let has_at_speed = blocks.any(|block| block.timings.iter().skip(1).any(|timing| timing.at_speed));
        let mut sampler = DefectSampler {
            recipe: self,
            kinds: self.kinds.for_patterns(has_at_speed),
            delays: self.delays.clone(),
            sets,
            netlist: first.netlist(),
            neighbours,
            chains: first.layout().chains().iter().filter(|chain| !chain.cells.is_empty()).collect(),
            random: Xoshiro256PlusPlus::seed_from_u64(campaign_seed.wrapping_add(number)),
            cancel,
        };
        sampler.check_kinds(has_at_speed)?;
        for _ in 0..ATTEMPTS_PER_DIE {
            cancel.check()?;
            let Some(defects) = sampler.draw_defects()? else { continue };
            if let Some(die) = test_die(self, sets, defects, &mut sampler.random, cancel)? {
                return Ok(die);
            }
        }
        cancel.check()?;
        Err(CampaignError::Undetected(if self.clustered {
            "no observed cone or chain is large enough for that many in a cluster"
        } else {
            "ask for fewer on a die, or give more patterns"
        }))
    }
}

struct DefectSampler<'a> {
    recipe: &'a Recipe,
    kinds: Vec<DrawnKind>,
    delays: Option<Arc<Delays>>,
    sets: &'a [Arc<PatternSet>],
    netlist: &'a Netlist,
    neighbours: Option<&'a Neighbours>,
    /// The chains that have cells.
    chains: Vec<&'a Chain>,
    random: Xoshiro256PlusPlus,
    cancel: &'a Cancel,
}

/// Where the defects of one die may lie. `None` means anywhere.
#[derive(Default)]
struct DefectArea<'a> {
    sites: Option<Vec<SiteId>>,
    chain: Option<&'a Chain>,
}

/// The defects of a die so far, and what they take up.
#[derive(Default)]
struct PartialDie {
    defects: DieDefects,
    nets: FxHashSet<NetId>,
    /// The simulator takes a physical defect only on nodes that have no other.
    nodes: FxHashSet<NodeId>,
}

impl<'a> DefectSampler<'a> {
    /// Refuses at once the kinds that this design or these patterns could never show.
    fn check_kinds(&self, has_at_speed: bool) -> Result<(), CampaignError> {
        let problem = if self.netlist.net_drivers().is_empty() {
            "the netlist has no nets"
        } else if self.chains.is_empty() && self.kinds.iter().any(|kind| kind.lies_on_a_scan_cell()) {
            "there is no scan chain"
        } else if !has_at_speed && self.kinds.iter().any(|kind| kind.acts_only_at_speed()) {
            "none of them is at speed"
        } else {
            return Ok(());
        };
        Err(CampaignError::Undetected(problem))
    }

    /// The defects of one die, unless too few of those that are tried will do.
    fn draw_defects(&mut self) -> Result<Option<DieDefects>, CampaignError> {
        let Some(area) = self.draw_area() else { return Ok(None) };
        let mut die = PartialDie::default();
        // A physical kind is tried until it is placed. Few sites suit some kinds, which would otherwise be rare.
        let mut unplaced = None;
        for _ in 0..TRIES_PER_DEFECT * self.recipe.defects {
            self.cancel.check()?;
            let Some(kind) = unplaced.or_else(|| self.kinds.choose(&mut self.random).copied()) else { break };
            let drawn = match kind {
                DrawnKind::Fault(kind) => {
                    let fault = self.draw_fault(kind, &area);
                    fault.filter(|&fault| self.can_be_simulated(fault, &die.defects.faults)).map(DieDefects::from)
                }
                DrawnKind::Physical(kind) => self.draw_physical(kind, &area).map(DieDefects::from),
            };
            let is_placed = drawn.is_some_and(|defect| self.add(defect, &mut die));
            unplaced = (!is_placed && matches!(kind, DrawnKind::Physical(_))).then_some(kind);
            if die.defects.len() == self.recipe.defects {
                return Ok(Some(die.defects));
            }
        }
        Ok(None)
    }

    /// Adds one defect to a die, if it is detected and there is room for it.
    fn add(&self, defect: DieDefects, die: &mut PartialDie) -> bool {
        let sites = places_of(&defect.faults, &defect.physical).concat();
        let nets: Vec<NetId> = sites.iter().map(|site| self.netlist.sites()[site.index()].net).collect();
        let nodes: Vec<NodeId> = sites.iter().map(|&site| self.netlist.place(site).node()).collect();
        let has_physical = !defect.physical.is_empty() || !die.defects.physical.is_empty();
        // The values of an erratic site are made up for faults alone.
        let has_erratic = defect.faults.iter().chain(&die.defects.faults).any(|fault| !fault.kind.is_modelled());
        let shares_net = nets.iter().any(|net| die.nets.contains(net));
        let shares_node = nodes.iter().any(|node| die.nodes.contains(node));
        if shares_net || has_physical && (shares_node || has_erratic) || !self.is_detected(&defect) {
            return false;
        }
        die.nets.extend(nets);
        die.nodes.extend(nodes);
        die.defects.faults.extend(defect.faults);
        die.defects.physical.extend(defect.physical);
        true
    }

    /// Whether the simulator gives the right log for a fault beside the others. It cannot settle a bridge that closes a
    /// loop, and it would not show that a stuck-at fault on a shift path breaks the chain.
    fn can_be_simulated(&self, fault: Fault, others: &[Fault]) -> bool {
        let closes_loop =
            fault.other.is_some() && looping_bridge(self.netlist, others.iter().copied().chain([fault])).is_some();
        !closes_loop && !self.sets.iter().any(|set| fault.blocks_the_shift(set.layout()))
    }

    /// Whether some set detects a defect when it is alone.
    fn is_detected(&self, defect: &DieDefects) -> bool {
        let mut sets = (0..self.sets.len()).take_while(|_| !self.cancel.is_cancelled());
        sets.any(|set| defect.failures(self.sets, set).is_some_and(|failures| !failures.is_empty()))
    }

    fn draw_physical(&mut self, kind: PhysicalKind, area: &DefectArea) -> Option<PhysicalDefect> {
        let site = match (&area.sites, kind) {
            (Some(_), _) | (None, PhysicalKind::Delay | PhysicalKind::Intermittent) => self.draw_site(area)?,
            (None, _) => *self.netlist.net_drivers().choose(&mut self.random)?,
        };
        let mut placer = Placer {
            netlist: self.netlist,
            sets: self.sets,
            neighbours: self.neighbours,
            delays: &mut self.delays,
            random: &mut self.random,
        };
        draw_defect(&mut placer, kind, site)
    }

    fn draw_fault(&mut self, kind: Kind, area: &DefectArea) -> Option<Fault> {
        match placement(kind) {
            Placement::AnySite => Some(Fault::new(self.draw_site(area)?, kind)),
            Placement::TwoNets => self.draw_bridge(kind, area),
            Placement::ScanCell => Some(Fault::new(self.draw_scan_cell(area)?, kind)),
        }
    }

    fn draw_site(&mut self, area: &DefectArea) -> Option<SiteId> {
        match &area.sites {
            Some(sites) => sites.choose(&mut self.random).copied(),
            None => Some(SiteId::new(self.random.random_range(0..self.netlist.logic_sites().len()))),
        }
    }

    fn draw_scan_cell(&mut self, area: &DefectArea) -> Option<SiteId> {
        let chain = area.chain.or_else(|| self.chains.choose(&mut self.random).copied())?;
        let cell = chain.cells.choose(&mut self.random)?;
        self.netlist.registers()[cell.register.index()].site
    }

    /// A bridge whose first net lies in the area.
    fn draw_bridge(&mut self, kind: Kind, area: &DefectArea) -> Option<Fault> {
        let nets = self.netlist.net_drivers();
        let site = *area.sites.as_deref().unwrap_or(nets).choose(&mut self.random)?;
        let other = match self.neighbours {
            Some(neighbours) => *neighbours.of(site).collect::<Vec<_>>().choose(&mut self.random)?,
            None => *nets.choose(&mut self.random)?,
        };
        // An area has branches among its sites too.
        self.netlist.sites()[site.index()].drives_net.then(|| Fault::bridge(site, kind, other))
    }

    fn draw_area(&mut self) -> Option<DefectArea<'a>> {
        if !self.recipe.clustered {
            return Some(DefectArea::default());
        }
        let chain = self.chains.choose(&mut self.random).copied();
        if self.kinds.iter().all(|kind| kind.lies_on_a_scan_cell()) {
            return Some(DefectArea { sites: None, chain });
        }
        let sites = (0..TRIES_PER_CLUSTER).find_map(|_| self.draw_cluster())?;
        Some(DefectArea { sites: Some(sites), chain })
    }

    /// The sites of the nearest part of a random net's fan-in cone, if they are enough and that net is observed.
    fn draw_cluster(&mut self) -> Option<Vec<SiteId>> {
        let apex = *self.netlist.net_drivers().choose(&mut self.random)?;
        let mut nodes = vec![self.netlist.place(apex).node()];
        let mut seen: FxHashSet<_> = nodes.iter().copied().collect();
        let mut expanded = 0;
        while expanded < nodes.len() && nodes.len() < MAX_CLUSTER_NODES_PER_DEFECT * self.recipe.defects {
            nodes.extend(self.netlist.fanin(nodes[expanded]).iter().filter(|&&input| seen.insert(input)));
            expanded += 1;
        }
        let is_large_enough = nodes.len() >= MIN_CLUSTER_NODES_PER_DEFECT * self.recipe.defects;
        // An erratic site takes both wrong values, so it is detected if the net is observed at either level.
        if !is_large_enough || !self.is_detected(&Fault::new(apex, Kind::Erratic).into()) {
            return None;
        }
        Some(nodes.iter().flat_map(|&node| self.netlist.sites_at(node)).copied().collect())
    }
}
