//! Path tracing: which sites could put a wrong observation right.
//!
//! From a wrong point, walk back through the faulty machine. Where inputs hold a gate's controlling level, all of
//! them must change for its output to change, so following one is enough; otherwise follow every input. Any set of
//! further faults that puts the observation right has a member that is active on the walk.
//!
//! One backward sweep walks 256 lanes, each from a point of its own. A few sweeps give a sample of the wrong
//! observations, and each site's share of that sample bounds what a fault there can fix.

use multiversion::multiversion;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::leads::{Lead, PathTrace};
use super::log::{BatchLog, Observation};
use crate::defects::{Action, Operand};
use crate::ids::{NodeId, PointId, SiteId};
use crate::logic::{Lanes, Trits};
use crate::netlist::{GateClass, Place};
use crate::scan::UnloadSource;
use crate::sim::{Batch, Machine, Queue, SparseIndex, Word};
use crate::stimulus::spot;
use crate::symptoms::CONTROLLER_WRONG_PER_PATTERN;

#[derive(Debug)]
pub(super) struct Tracer {
    /// Holds `last_spot - spot`, so that the latest spot comes first.
    queue: Queue,
    last_spot: usize,
    spots: SparseIndex,
    /// The lanes whose walks reach each slot of `spots`.
    reached: Vec<Lanes>,
    sites: SparseIndex,
    leads: Vec<Lead>,
    visits: u64,
    /// Every walk passes the clock controller, and a fault there is the costliest of all to simulate. It spoils a whole
    /// clock domain, so its sites are leads only while much is wrong.
    suspects_clock_controller: bool,
}

/// The most sweeps of one trace. More would sharpen the bounds less than they cost.
const SWEEPS: usize = 6;
const SWEEPS_A_BATCH: usize = 3;

/// The work that is charged for a trace, and for each node and pin that it visits.
const TRACE_WORK: u64 = 20;
const VISIT_WORK: u64 = 2;
/// How many points' samples can be cleared for one unit of work.
const CLEARED_PER_WORK: u64 = 4;

impl Tracer {
    pub(super) fn new(machine: &Machine) -> Tracer {
        let netlist = machine.netlist();
        let spots = machine.batches().iter().map(Batch::frames).max().unwrap_or(0) * netlist.node_count();
        Tracer {
            queue: Queue::new(spots),
            last_spot: spots.saturating_sub(1),
            spots: SparseIndex::new(spots),
            reached: Vec::new(),
            sites: SparseIndex::new(netlist.sites().len()),
            leads: Vec::new(),
            visits: 0,
            suspects_clock_controller: false,
        }
    }

    /// Walks back from a sample of the wrong observations of the first of these batches, and marks that in the logs.
    pub(super) fn trace_wrong(
        &mut self,
        machine: &Machine,
        logs: &mut [BatchLog],
        batches: &[usize],
        seed: u32,
    ) -> PathTrace {
        for log in logs.iter_mut() {
            log.entries.values_mut().for_each(|entry| entry.sampled = Lanes::NONE);
            machine.charge(log.entries.len() as u64 / CLEARED_PER_WORK);
        }
        if logs.iter().any(|log| log.layout.has_clock_controller()) {
            let wrong: u64 = logs.iter().flat_map(BatchLog::wrong).map(|(_, lanes)| u64::from(lanes.count())).sum();
            let patterns: u64 = logs.iter().map(|log| u64::from(log.block.lanes().count())).sum();
            self.suspects_clock_controller = wrong > CONTROLLER_WRONG_PER_PATTERN * patterns;
        }
        let batches = &batches[..batches.len().min(SWEEPS)];
        let sweeps = (SWEEPS / batches.len().max(1)).min(SWEEPS_A_BATCH);
        let shuffled = |point: PointId| (point.0 ^ seed.wrapping_mul(0x85eb_ca6b)).wrapping_mul(0x9e37_79b9);
        let mut samples = 0;
        for &batch in batches {
            let mut points: Vec<(PointId, Lanes)> = logs[batch].wrong().collect();
            points.sort_unstable_by_key(|&(point, _)| shuffled(point));
            for _ in 0..sweeps {
                // Each lane starts from the first point that is wrong in it and has not been sampled there.
                let mut taken = Lanes::NONE;
                for (point, unsampled) in &mut points {
                    let lanes = *unsampled & !taken;
                    if lanes.any() {
                        taken |= lanes;
                        *unsampled ^= lanes;
                        logs[batch].entries.entry(*point).or_default().sampled |= lanes;
                        self.start(machine, batch, *point, lanes);
                    }
                }
                samples += taken.count();
                self.sweep(machine, batch);
                points.reverse();
            }
        }
        self.finish(machine, samples)
    }

    /// Walks back from random observations of a batch that are right.
    pub(super) fn trace_right(&mut self, machine: &Machine, log: &BatchLog, batch: usize, seed: u32) -> PathTrace {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed.into());
        let points = log.block.response.len();
        let patterns = if points == 0 { Lanes::NONE } else { log.block.lanes() };
        let mut samples = 0;
        for _ in 0..SWEEPS_A_BATCH {
            for lane in patterns.iter() {
                let point = PointId::new(random.random_range(0..points));
                let mut lanes = Lanes::NONE;
                lanes.set(lane, !log.entry(point).wrong.get(lane));
                samples += lanes.count();
                self.start(machine, batch, point, lanes);
            }
            self.sweep(machine, batch);
        }
        self.finish(machine, samples)
    }

    pub(super) fn trace_one(&mut self, machine: &Machine, observation: Observation) -> PathTrace {
        let mut lanes = Lanes::NONE;
        lanes.set(observation.lane, true);
        self.start(machine, observation.batch, observation.point, lanes);
        self.sweep(machine, observation.batch);
        self.finish(machine, 1)
    }

    fn finish(&mut self, machine: &Machine, samples: u32) -> PathTrace {
        self.sites.truncate(0);
        // A walk that passes a site in several frames has been counted in each.
        for Lead { stuck, transition, any, .. } in &mut self.leads {
            for bound in stuck.iter_mut().chain(transition).chain([any]) {
                *bound = samples.min(*bound);
            }
        }
        machine.charge(VISIT_WORK * std::mem::take(&mut self.visits) + TRACE_WORK);
        PathTrace { samples, leads: std::mem::take(&mut self.leads) }
    }

    fn start(&mut self, machine: &Machine, batch: usize, point: PointId, lanes: Lanes) {
        let netlist = machine.netlist();
        let batch = &machine.batches()[batch];
        let unrolling = batch.unrolling;
        if !unrolling.layout.is_unload(point) {
            for (frame, node) in unrolling.observed_at(point) {
                self.reach(spot(netlist, frame, node), lanes);
            }
            return;
        }
        for term in unrolling.layout.terms_of(point) {
            let lanes = lanes & !batch.block.mask(term).zeros();
            let (UnloadSource::Register(register), true) = (term.source, lanes.any()) else { continue };
            for origin in batch.unload_origins(register) {
                if let Some((frame, node)) = unrolling.final_state(origin).origin.captured() {
                    self.reach(spot(netlist, frame, node), lanes);
                }
            }
        }
    }

    #[inline(always)]
    fn reach(&mut self, spot: usize, lanes: Lanes) {
        let slot = self.spots.claim(spot);
        match self.reached.get_mut(slot - 1) {
            Some(reached) => *reached |= lanes,
            None => self.reached.push(lanes),
        }
        self.queue.push(self.last_spot - spot);
    }

    fn sweep(&mut self, machine: &Machine, batch: usize) {
        if machine.is_three_valued(batch) {
            sweep::<Trits>(self, machine, batch)
        } else {
            sweep::<Lanes>(self, machine, batch)
        }
        self.spots.truncate(0);
        self.reached.clear();
    }

    /// Credits a site with the walks that pass it. `earlier` is its value a frame before, if this one is at speed.
    #[inline(always)]
    fn credit(&mut self, site: SiteId, lanes: Lanes, value: Trits, earlier: Option<Trits>) {
        let slot = self.sites.claim(site.index());
        if slot > self.leads.len() {
            self.leads.push(Lead { site, stuck: [0; 2], transition: [0; 2], any: 0 });
        }
        let lead = &mut self.leads[slot - 1];
        lead.any += lanes.count();
        for level in [false, true] {
            let active = lanes & !value.at(level);
            lead.stuck[usize::from(level)] += active.count();
            if let Some(earlier) = earlier {
                lead.transition[usize::from(level)] += (active & !earlier.at(!level)).count();
            }
        }
    }

    /// Follows the walks through the injected faults at a place. Returns the lanes that go on to what drives it.
    #[cold]
    fn cross(&mut self, machine: &Machine, batch: &Batch, frame: usize, place: Place, mut lanes: Lanes) -> Lanes {
        let netlist = machine.netlist();
        for effect in machine.effects_at(place).filter(|effect| effect.acts_in(batch.unrolling, frame)) {
            match effect.operand {
                Operand::Level(_) => {}
                Operand::Earlier => {
                    if let Some(earlier) = batch.unrolling.previous_cycle(frame) {
                        self.reach_driver(machine, earlier, place, lanes);
                    }
                }
                // Not `other` itself, which a wired bridge would lead back from for ever.
                Operand::Other(other) => {
                    for &input in netlist.fanin(other.node) {
                        self.reach(spot(netlist, frame, input), lanes);
                    }
                }
                // An erratic site may pass its input on.
                Operand::Free => continue,
            }
            if effect.action == Action::Replace {
                lanes = Lanes::NONE;
            }
        }
        lanes
    }

    fn reach_driver(&mut self, machine: &Machine, frame: usize, place: Place, lanes: Lanes) {
        let netlist = machine.netlist();
        self.reach(spot(netlist, frame, netlist.signal(place)), lanes);
        if place.pin().is_none() {
            netlist.fanin(place.node).iter().for_each(|&input| self.reach(spot(netlist, frame, input), lanes));
        }
    }
}

#[multiversion(targets("x86_64+avx2+popcnt+bmi1"))]
fn sweep<W: Word>(tracer: &mut Tracer, machine: &Machine<'_>, index: usize) {
    let netlist = machine.netlist();
    let batch = &machine.batches()[index];
    // For each pin of a gate, its value and the lanes whose walks go through it.
    let mut pins: Vec<(Trits, Lanes)> = Vec::new();
    let first_at_speed = batch.unrolling.first_at_speed();
    let suspects_clock_controller = tracer.suspects_clock_controller && !batch.unrolling.is_folded();
    while let Some(reversed) = tracer.queue.pop() {
        let here = tracer.last_spot - reversed;
        let frame = if here < netlist.node_count() { 0 } else { here / netlist.node_count() };
        let node = NodeId::new(here - frame * netlist.node_count());
        let gate = netlist.gates[node.index()];
        let inputs = netlist.fanin(node);
        let marked = machine.is_marked(node);
        let at_stem = std::mem::take(&mut tracer.reached[tracer.spots.get(here) - 1]);
        let lanes = if marked { tracer.cross(machine, batch, frame, Place::stem(node), at_stem) } else { at_stem };
        tracer.visits += 1 + inputs.len() as u64;

        pins.clear();
        for (pin, &input) in inputs.iter().enumerate() {
            let value = if marked {
                machine.view(index, frame).leaving(Place::branch(node, pin))
            } else {
                machine.read::<W>(batch, spot(netlist, frame, input)).into()
            };
            pins.push((value, lanes));
        }
        match gate.class {
            GateClass::Pair | GateClass::Wide if pins.len() > 1 => {
                // Of several controlling inputs, prefer a shallow one: its walk ends soonest.
                let backwards = netlist.depths[gate.pair[1].index()] < netlist.depths[gate.pair[0].index()];
                let mut undecided = lanes;
                let count = pins.len();
                for step in 0..count {
                    let (value, followed) = &mut pins[if backwards { count - 1 - step } else { step }];
                    *followed = undecided & value.at(gate.controlling_level());
                    undecided ^= *followed;
                }
                pins.iter_mut().for_each(|(_, followed)| *followed |= undecided);
            }
            GateClass::Mux => {
                let select = pins[0].0;
                pins[1].1 = lanes & !select.at(true);
                pins[2].1 = lanes & !select.at(false);
            }
            _ => {}
        }

        let is_passed_over = !suspects_clock_controller && batch.unrolling.layout.is_in_clock_controller(node);
        for &site in if is_passed_over { &[] } else { netlist.sites_at(node) } {
            let place = netlist.place(site);
            let (value, lanes) =
                place.pin().map_or_else(|| (machine.read::<W>(batch, here).into(), at_stem), |pin| pins[pin]);
            if lanes.any() {
                // Once a frame has been at speed, the fault itself may have changed it: count that as X.
                let earlier = batch.unrolling.launch(frame).map(|launch| {
                    if marked || Some(launch) >= first_at_speed {
                        return Trits::splat(crate::logic::Bit::X);
                    }
                    machine.read::<W>(batch, spot(netlist, launch, netlist.signal(place))).into()
                });
                tracer.credit(site, lanes, value, earlier);
            }
        }
        for (pin, (&input, &(_, lanes))) in inputs.iter().zip(&pins).enumerate() {
            let lanes =
                if marked { tracer.cross(machine, batch, frame, Place::branch(node, pin), lanes) } else { lanes };
            if lanes.any() {
                tracer.reach(spot(netlist, frame, input), lanes);
            }
        }
        if gate.class == GateClass::Source
            && let Some((earlier, data_input)) = batch.unrolling.captured_from(frame, node)
        {
            tracer.reach(spot(netlist, earlier, data_input), lanes);
        }
    }
}
