//! Where each of many single faults fails on an otherwise good chip. It depends on no die, so it can serve many.
//!
//! The faults of a fanout-free region differ only in the lanes in which they invert its stem. So a batch keeps one
//! list of failing points a region, and one set of lanes a fault.

use std::ops::Range;
use std::sync::Arc;

use multiversion::multiversion;
use rustc_hash::FxHashMap;

use crate::budget::Budget;
use crate::defects::Fault;
use crate::die::{BatchLog, Observations};
use crate::ids::{NodeId, PointId};
use crate::logic::Lanes;
use crate::netlist::Netlist;
use crate::patterns::Block;
use crate::sim::{Machine, Outcome};

#[derive(Clone, Debug)]
pub(crate) struct Responses {
    faults: Vec<Fault>,
    /// One for each batch.
    tables: Vec<Arc<BatchResponses>>,
    /// The same for the first faults, if those were [shared](Self::shared). Otherwise empty.
    earlier: Vec<Arc<BatchResponses>>,
    /// Which of those first faults are suspects.
    is_suspect: Vec<bool>,
}

#[derive(Clone, Debug, Default)]
struct BatchResponses {
    groups: Vec<GroupSpans>,
    effects: Vec<(PointId, Lanes)>,
    members: Vec<GroupMember>,
    /// Each fault's row of `members`, if it fails in this batch, from the fault numbered `first`.
    rows: Vec<Option<u32>>,
    first: usize,
}

#[derive(Clone, Debug)]
struct GroupSpans {
    effects: Range<usize>,
    members: Range<usize>,
}

/// A fault that has the effects of its group in some lanes.
#[derive(Clone, Copy, Debug)]
pub(super) struct GroupMember {
    pub(super) lanes: Lanes,
    pub(super) fault: usize,
    group: usize,
}

/// A fault that inverts the stem of its region in some lanes.
#[derive(Clone, Copy)]
struct StemInversion {
    fault: usize,
    stem: NodeId,
    lanes: Lanes,
}

/// A single fault against a die's logs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct FaultTally {
    /// The failing observations that it fails too.
    pub(crate) explained: i64,
    /// The passing observations that it fails.
    pub(crate) contaminated: i64,
}

/// What became of the faults that were not added.
#[derive(Debug, Default)]
pub(super) struct OmittedFaults {
    /// Those that need a simulation of their own, if that was not allowed.
    pub(super) deferred: Vec<Fault>,
    /// Whether the budget or the memory ran out.
    pub(super) is_cut: bool,
}

/// The most effects and members to keep: about 250 MB.
const MAX_ROWS: usize = 4 << 20;

impl Responses {
    /// Simulates faults in the logic, as many as the budget allows, on a machine that has none injected.
    pub(crate) fn of(machine: &mut Machine, faults: &[Fault], budget: Budget) -> Responses {
        let mut responses = Responses::empty(machine);
        for region in by_region(machine.netlist(), faults.iter().copied()) {
            if !responses.add_all(machine, &region, budget) {
                break;
            }
        }
        responses
    }

    pub(super) fn empty(machine: &Machine) -> Responses {
        let tables = machine.batches().iter().map(|_| Arc::default()).collect();
        Responses { faults: Vec::new(), tables, earlier: Vec::new(), is_suspect: Vec::new() }
    }

    /// The same responses, to which more can be added without copying these.
    pub(super) fn shared(&self, is_suspect: impl Fn(Fault) -> bool) -> Responses {
        Responses {
            faults: self.faults.clone(),
            tables: self.tables.iter().map(|_| Arc::default()).collect(),
            earlier: self.tables.clone(),
            is_suspect: self.faults.iter().map(|&fault| is_suspect(fault)).collect(),
        }
    }

    /// The responses to these patterns and then those of `later`, which must hold the same faults.
    pub(crate) fn joined(&self, later: &Responses) -> Responses {
        assert!(self.faults == later.faults && self.earlier.is_empty() && later.earlier.is_empty());
        Responses { tables: self.tables.iter().chain(&later.tables).cloned().collect(), ..self.clone() }
    }

    /// The faults, in the order that the other methods number them by.
    pub(crate) fn faults(&self) -> &[Fault] {
        &self.faults
    }

    /// Whether the fault with this number is more than a part of what was shared.
    pub(super) fn is_suspect(&self, fault: usize) -> bool {
        self.is_suspect.get(fault).is_none_or(|&is| is)
    }

    /// Each group of a batch: its failing points, and the faults that share them.
    pub(super) fn groups(&self, batch: usize) -> impl Iterator<Item = (&[(PointId, Lanes)], &[GroupMember])> {
        self.earlier.get(batch).into_iter().chain([&self.tables[batch]]).flat_map(|table| table.groups())
    }

    /// Adds the faults of one region that only invert its stem in the last frame, and so share one simulation.
    pub(super) fn add_inversions(&mut self, machine: &mut Machine, region: &[Fault], budget: Budget) -> OmittedFaults {
        self.add(machine, region, false, budget)
    }

    /// Adds any faults of one region. Returns whether the budget and the memory sufficed.
    pub(super) fn add_all(&mut self, machine: &mut Machine, region: &[Fault], budget: Budget) -> bool {
        !self.add(machine, region, true, budget).is_cut
    }

    fn add(
        &mut self,
        machine: &mut Machine,
        region: &[Fault],
        may_simulate_alone: bool,
        budget: Budget,
    ) -> OmittedFaults {
        let mut omitted = OmittedFaults::default();
        let rows: usize = self.tables.iter().map(|table| table.effects.len() + table.rows.len()).sum();
        let mut shared: Vec<Vec<StemInversion>> = vec![Vec::new(); self.tables.len()];
        let mut inversions = Vec::new();
        for &fault in region {
            if rows > MAX_ROWS || budget.is_spent(machine.work()) {
                omitted.is_cut = true;
                break;
            }
            inversions.clear();
            let each = (0..self.tables.len()).map(|batch| machine.inversion(batch, &fault.into()));
            inversions.extend(each.take_while(|inversion| may_simulate_alone || inversion.is_some()));
            if inversions.len() < self.tables.len() {
                omitted.deferred.push(fault);
                continue;
            }
            let index = self.faults.len();
            self.faults.push(fault);
            for (batch, &inversion) in inversions.iter().enumerate() {
                let table = Arc::make_mut(&mut self.tables[batch]);
                let block = machine.batches()[batch].block;
                table.first = self.is_suspect.len();
                table.rows.push(None);
                match inversion {
                    Some((stem, lanes)) if lanes.any() => {
                        shared[batch].push(StemInversion { fault: index, stem, lanes })
                    }
                    Some(_) => {}
                    None => {
                        let work = table.push(block, machine.probe(batch, &fault.into()), [(index, Lanes::ALL)]);
                        machine.charge(work);
                    }
                }
            }
        }
        for (batch, members) in shared.iter().enumerate() {
            for members in members.chunk_by(|a, b| a.stem == b.stem) {
                let lanes = members.iter().fold(Lanes::NONE, |all, member| all | member.lanes);
                let block = machine.batches()[batch].block;
                let outcome = machine.invert_once(batch, members[0].stem, lanes);
                let members = members.iter().map(|member| (member.fault, member.lanes));
                let work = Arc::make_mut(&mut self.tables[batch]).push(block, outcome, members);
                machine.charge(work);
            }
        }
        omitted
    }

    /// The observations that the fault with this number fails, in order.
    pub(crate) fn failures(&self, fault: usize) -> impl Iterator<Item = Observations> + '_ {
        let tables = if fault < self.is_suspect.len() { &self.earlier } else { &self.tables };
        tables.iter().enumerate().flat_map(move |(batch, table)| {
            let member = table.rows[fault - table.first].map(|row| &table.members[row as usize]);
            let failures = member.into_iter().flat_map(|member| table.failures(member));
            failures.map(move |(point, lanes)| (batch, point, lanes))
        })
    }

    /// Each fault against the logs of the same batches.
    pub(crate) fn tallies(&self, logs: &[BatchLog]) -> Vec<FaultTally> {
        let mut tallies = vec![FaultTally::default(); self.faults.len()];
        let tables = self.earlier.iter().zip(logs).chain(self.tables.iter().zip(logs));
        tables.for_each(|(table, log)| tally(table, log, &mut tallies));
        tallies
    }

    /// About how much memory it holds, without what it shares.
    pub(super) fn bytes(&self) -> usize {
        bytes_of(&self.faults) + self.tables.iter().map(|table| table.bytes()).sum::<usize>()
    }
}

impl BatchResponses {
    /// Adds a group. Returns the work of scoring it later, which is paid now so that the budget bounds that too.
    fn push(&mut self, block: &Block, outcome: Outcome, members: impl IntoIterator<Item = (usize, Lanes)>) -> u64 {
        let first_effect = self.effects.len();
        let first_member = self.members.len();
        let mut seen = Lanes::NONE;
        for &(point, value) in outcome.changes {
            let good = block.response[point.index()];
            let failing = (good.ones ^ value.ones) & !(good.unknown | value.unknown) & outcome.lanes;
            if failing.any() {
                self.effects.push((point, failing));
            }
            seen |= failing;
        }
        for (fault, lanes) in members.into_iter().filter(|member| (member.1 & seen).any()) {
            self.rows[fault - self.first] = Some(self.members.len() as u32);
            self.members.push(GroupMember { lanes: lanes & seen, fault, group: self.groups.len() });
        }
        let effects = first_effect..self.effects.len();
        let members = first_member..self.members.len();
        let observations: u64 = self.effects[first_effect..].iter().map(|effect| u64::from(effect.1.count())).sum();
        let work = observations / 16 + (effects.len() * members.len() / 4 + 2 * members.len()) as u64;
        if seen.any() {
            self.groups.push(GroupSpans { effects, members });
        }
        work
    }

    fn failures(&self, member: &GroupMember) -> impl Iterator<Item = (PointId, Lanes)> {
        let effects = &self.effects[self.groups[member.group].effects.clone()];
        effects.iter().map(|&(point, lanes)| (point, lanes & member.lanes)).filter(|(_, lanes)| lanes.any())
    }

    fn bytes(&self) -> usize {
        bytes_of(&self.groups) + bytes_of(&self.effects) + bytes_of(&self.members) + bytes_of(&self.rows)
    }

    fn groups(&self) -> impl Iterator<Item = (&[(PointId, Lanes)], &[GroupMember])> {
        self.groups.iter().map(|spans| (&self.effects[spans.effects.clone()], &self.members[spans.members.clone()]))
    }
}

/// The memory that a vector holds, its spare room included.
fn bytes_of<T>(vector: &Vec<T>) -> usize {
    vector.capacity() * size_of::<T>()
}

/// The lanes in which a point was seen to fail, and to pass.
#[inline(always)]
pub(super) fn verdicts(log: &BatchLog, point: PointId) -> (Lanes, Lanes) {
    let fails = log.entry(point).fails;
    (fails, !(fails | log.seen(point, fails).unknown))
}

#[multiversion(targets("x86_64+avx2+popcnt"))]
fn tally(table: &BatchResponses, log: &BatchLog<'_>, tallies: &mut [FaultTally]) {
    for (effects, members) in table.groups() {
        for &(point, lanes) in effects {
            let (fails, passes) = verdicts(log, point);
            let explained = lanes & fails;
            let contaminated = lanes & passes;
            if explained.any() {
                for member in members {
                    tallies[member.fault].explained += i64::from((explained & member.lanes).count());
                }
            }
            for member in members {
                tallies[member.fault].contaminated += i64::from((contaminated & member.lanes).count());
            }
        }
    }
}

/// The faults of each fanout-free region. The regions come in the order of their first faults.
pub(super) fn by_region(netlist: &Netlist, faults: impl IntoIterator<Item = Fault>) -> Vec<Vec<Fault>> {
    let mut region_of: FxHashMap<NodeId, usize> = FxHashMap::default();
    let mut regions: Vec<Vec<Fault>> = Vec::new();
    let mut path = Vec::new();
    for fault in faults {
        let mut node = netlist.place(fault.site).node;
        let region = loop {
            if let Some(&region) = region_of.get(&node) {
                break region;
            }
            path.push(node);
            let &[reader] = netlist.fanout(node) else {
                regions.push(Vec::new());
                break regions.len() - 1;
            };
            node = reader;
        };
        region_of.extend(path.drain(..).map(|node| (node, region)));
        regions[region].push(fault);
    }
    regions
}
