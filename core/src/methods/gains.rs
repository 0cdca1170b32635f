//! Ranks all stuck-at and transition faults by how much of a die's log each would put right.
//!
//! A fault's *gain* is the wrong observations that it would put right, less the right ones that it would spoil, if it
//! acted beside the injected faults as it does alone, and in the last frame only. That is an estimate, which picks
//! the faults that are then simulated.
//!
//! Such a fault inverts the stem of its fanout-free region in some lanes. So the table holds what inverting each stem
//! does, and in which lanes each site reaches its stem. One pass over the stems bounds the gains in each region, and
//! only the regions that could beat the faults in hand have theirs counted.

use std::cmp::Reverse;

use multiversion::multiversion;
use rustc_hash::FxHashSet;

use crate::budget::Budget;
use crate::defects::{Fault, Kind, Pull};
use crate::die::{BatchLog, Die};
use crate::ids::{NodeId, PointId, SiteId};
use crate::logic::{Lanes, Value};
use crate::netlist::Netlist;
use crate::patterns::PatternSet;
use crate::sim::Machine;
use crate::stimulus::spot;
use crate::table::Lists;

const KINDS: [Kind; 4] = [Kind::StuckAt0, Kind::StuckAt1, Kind::SlowToRise, Kind::SlowToFall];
/// The most memory for a table.
const MOST_BYTES: usize = 250 << 20;
/// How many comparisons of some lanes with a point of the log take as long as one gate evaluation.
const STEPS_PER_WORK: u64 = 8;
/// With several frames, the last must show one site in this many. Otherwise it is not the one that captures.
const SITES_PER_SHOWN: usize = 3;

pub(crate) struct GainTable {
    /// By region.
    sites: Lists<SiteId>,
    batches: Vec<BatchTable>,
}

struct BatchTable {
    /// Its position among the batches. Chain tests have no table.
    batch: usize,
    /// By region: the observations that fail if its stem is inverted.
    effects: Lists<(PointId, Lanes)>,
    /// By site: the lanes in which inverting it inverts its stem, and that is seen.
    reaching: Vec<Lanes>,
}

/// Which faults are of interest.
#[derive(Clone, Copy)]
pub(crate) struct GainQuery {
    pub(crate) most_faults: usize,
    /// At least 1.
    pub(crate) least_gain: i64,
    /// A fault's gain may be this many times below the best.
    pub(crate) range: i64,
}

/// The observations of one point.
#[derive(Clone, Copy)]
struct PointVerdict {
    wrong: Lanes,
    right: Lanes,
}

impl GainTable {
    /// `machine` runs the set, and has nothing injected. `None` if the budget or the memory does not suffice, or if
    /// the table would miss most faults.
    pub(super) fn build(machine: &mut Machine, set: &PatternSet, budget: Budget) -> Option<GainTable> {
        let netlist = machine.netlist();
        let is_folded = machine.batches().iter().any(|batch| batch.unrolling.is_folded());
        let is_simulated = |node| !is_folded || !set.layout().is_in_clock_controller(node);
        let regions = Regions::new(netlist, is_simulated);
        let mut table = GainTable { sites: regions.sites.clone(), batches: Vec::new() };
        for batch in (0..set.blocks.len()).filter(|&batch| !set.blocks[batch].timings.is_empty()) {
            table.batches.push(BatchTable::build(machine, batch, &regions, budget)?);
            if table.bytes() > MOST_BYTES {
                return None;
            }
        }
        let sites = netlist.logic_sites().len();
        let shown = (0..sites).filter(|&site| table.batches.iter().any(|batch| batch.reaching[site].any())).count();
        let has_one_frame = set.blocks.iter().all(|block| block.timings.len() <= 1);
        (has_one_frame || SITES_PER_SHOWN * shown >= sites).then_some(table)
    }

    /// The admitted faults that gain most, the best first. Of those of one family that act alike, one stands for all.
    /// The die is charged for the work.
    pub(crate) fn best(&self, die: &Die, query: GainQuery, admits: impl Fn(Fault) -> bool) -> Vec<Fault> {
        let verdicts: Vec<Vec<PointVerdict>> = self.batches.iter().map(|it| verdicts(&die.logs[it.batch])).collect();
        let mut bounds = vec![0; self.sites.len()];
        let mut steps = 0;
        for (table, verdicts) in self.batches.iter().zip(&verdicts) {
            steps += add_bounds(&table.effects, verdicts, &mut bounds);
        }
        let mut regions: Vec<usize> = (0..bounds.len()).filter(|&region| bounds[region] >= query.least_gain).collect();
        regions.sort_unstable_by_key(|&region| (Reverse(bounds[region]), region));

        let mut best: Vec<(Reverse<i64>, Fault)> = Vec::new();
        let mut least_gain = query.least_gain;
        let mut counted = FxHashSet::default();
        let mut active = Vec::new();
        for region in regions {
            if bounds[region] < least_gain {
                break;
            }
            counted.clear();
            for fault in self.sites.row(region).iter().flat_map(|&site| KINDS.map(|kind| Fault::new(site, kind))) {
                let Some(pull) = fault.pull(die.netlist()) else { continue };
                active.clear();
                active.extend(self.batches.iter().map(|it| it.active(&die.logs[it.batch], fault.site, pull)));
                steps += STEPS_PER_WORK;
                let is_active = active.iter().any(|lanes| lanes.any());
                if !is_active || !admits(fault) || !counted.insert((pull.needs_launch, fingerprint(&active))) {
                    continue;
                }
                let mut gain = 0;
                for ((table, verdicts), &lanes) in self.batches.iter().zip(&verdicts).zip(&active) {
                    gain += gain_in(lanes, table.effects.row(region), verdicts);
                    steps += table.effects.row(region).len() as u64;
                }
                if gain >= least_gain {
                    let entry = (Reverse(gain), fault);
                    best.insert(best.partition_point(|&better| better < entry), entry);
                    best.truncate(query.most_faults);
                    let last_place = best.get(query.most_faults - 1).map_or(0, |&(Reverse(gain), _)| gain);
                    least_gain = least_gain.max(gain / query.range).max(last_place);
                }
            }
        }
        die.charge(steps / STEPS_PER_WORK);
        best.into_iter().filter(|&(Reverse(gain), _)| gain >= least_gain).map(|(_, fault)| fault).collect()
    }

    pub(super) fn bytes(&self) -> usize {
        let of_batch = |table: &BatchTable| table.effects.bytes() + size_of_val(&table.reaching[..]);
        self.sites.bytes() + self.batches.iter().map(of_batch).sum::<usize>()
    }
}

/// The fanout-free regions that have sites.
struct Regions {
    stems: Vec<NodeId>,
    sites: Lists<SiteId>,
}

impl Regions {
    fn new(netlist: &Netlist, has_sites: impl Fn(NodeId) -> bool) -> Regions {
        let mut stem_of: Vec<NodeId> = (0..netlist.node_count()).map(NodeId::new).collect();
        for node in (0..netlist.node_count()).rev() {
            if let &[reader] = netlist.fanout(NodeId::new(node)) {
                stem_of[node] = stem_of[reader.index()];
            }
        }
        let node_of = |site: SiteId| netlist.place(site).node;
        let sites = (0..netlist.logic_sites().len()).map(SiteId::new).filter(|&site| has_sites(node_of(site)));
        let mut by_stem: Vec<(NodeId, SiteId)> = sites.map(|site| (stem_of[node_of(site).index()], site)).collect();
        by_stem.sort_unstable();
        let mut regions = Regions { stems: Vec::new(), sites: Lists::default() };
        for region in by_stem.chunk_by(|a, b| a.0 == b.0) {
            regions.stems.push(region[0].0);
            regions.sites.push(region.iter().map(|&(_, site)| site));
        }
        regions
    }
}

impl BatchTable {
    fn build(machine: &mut Machine, batch: usize, regions: &Regions, budget: Budget) -> Option<BatchTable> {
        let netlist = machine.netlist();
        let block = machine.batches()[batch].block;
        let mut effects = Lists::default();
        // By node: the lanes in which inverting it inverts its stem, and that is seen.
        let mut seen = vec![Lanes::NONE; netlist.node_count()];
        for &stem in &regions.stems {
            if budget.is_spent(machine.work()) || effects.bytes() > MOST_BYTES {
                return None;
            }
            let changes = machine.invert_once(batch, stem, block.lanes()).changes.iter();
            let failing = changes.map(|&(point, value)| (point, block.response[point.index()].opposite(value)));
            effects.push(failing.filter(|(_, lanes)| lanes.any()));
            seen[stem.index()] = effects.row(effects.len() - 1).iter().fold(Lanes::NONE, |all, effect| all | effect.1);
        }

        let last_frame = block.timings.len() - 1;
        let mut reaching = vec![Lanes::NONE; netlist.logic_sites().len()];
        for node in (0..netlist.node_count()).rev().map(NodeId::new) {
            let at_output = seen[node.index()];
            if !at_output.any() {
                continue;
            }
            let inputs = netlist.fanin(node);
            let good = |node| block.good(spot(netlist, last_frame, node));
            let at_pin = |inverted: usize| {
                let value_at = |pin: usize| good(inputs[pin]).inverted_if(pin == inverted);
                at_output & netlist.gates[node.index()].of_pins(inputs.len(), value_at).opposite(good(node))
            };
            for &site in netlist.sites_at(node).iter().filter(|&&site| !netlist.is_clock_pin(site)) {
                reaching[site.index()] = netlist.place(site).pin().map_or(at_output, at_pin);
            }
            for (pin, input) in inputs.iter().enumerate().filter(|(_, input)| netlist.fanout(**input).len() == 1) {
                seen[input.index()] = at_pin(pin);
            }
            machine.charge((inputs.len() * inputs.len()) as u64);
            if budget.is_spent(machine.work()) {
                return None;
            }
        }
        Some(BatchTable { batch, effects, reaching })
    }

    /// The lanes in which a fault inverts its stem.
    #[inline(always)]
    fn active(&self, log: &BatchLog, site: SiteId, pull: Pull) -> Lanes {
        let unrolling = log.unrolling;
        let last_frame = unrolling.frames() - 1;
        let value = |frame| log.block.good(spot(unrolling.netlist, frame, unrolling.netlist.signal(pull.place)));
        let lanes = self.reaching[site.index()] & value(last_frame).at(!pull.level);
        if !pull.needs_launch {
            return lanes;
        }
        unrolling.launch(last_frame).map_or(Lanes::NONE, |launch| lanes & value(launch).at(pull.level))
    }
}

fn fingerprint(active: &[Lanes]) -> u64 {
    let mix = |hash: u64, word: u64| (hash.rotate_left(26) ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    active.iter().flat_map(|lanes| lanes.0).fold(1, mix)
}

fn verdicts(log: &BatchLog) -> Vec<PointVerdict> {
    let verdict = |point| {
        let entry = log.entry(point);
        PointVerdict { wrong: entry.wrong, right: !(entry.wrong | log.seen(point, entry.fails).unknown) }
    };
    (0..log.block.response.len()).map(PointId::new).map(verdict).collect()
}

/// Adds to each region's bound the most that one of its faults could gain in a batch. Returns the steps.
#[multiversion(targets("x86_64+avx2+popcnt"))]
fn add_bounds(effects: &Lists<(PointId, Lanes)>, verdicts: &[PointVerdict], bounds: &mut [i64]) -> u64 {
    let mut steps = 0;
    for (region, bound) in bounds.iter_mut().enumerate() {
        let mut fixes = 0;
        let mut fixing = Lanes::NONE;
        let mut breaking = Lanes::NONE;
        for &(point, lanes) in effects.row(region) {
            let PointVerdict { wrong, right } = verdicts[point.index()];
            breaking |= lanes & right;
            if (lanes & wrong).any() {
                fixes += (lanes & wrong).count();
                fixing |= lanes & wrong;
            }
        }
        // In each pattern a fault has all the stem's effects or none, so it cannot have the fixes without the breaks.
        if fixes > 0 {
            *bound += i64::from(fixes - (fixing & breaking).count());
        }
        steps += effects.row(region).len() as u64;
    }
    steps
}

#[multiversion(targets("x86_64+avx2+popcnt"))]
fn gain_in(active: Lanes, effects: &[(PointId, Lanes)], verdicts: &[PointVerdict]) -> i64 {
    let mut gain = 0;
    for &(point, lanes) in effects {
        let PointVerdict { wrong, right } = verdicts[point.index()];
        gain += i64::from((active & lanes & wrong).count()) - i64::from((active & lanes & right).count());
    }
    gain
}
