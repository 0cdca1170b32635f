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

use super::Die;
use crate::fault::{Family, Fault, Kind};
use crate::ids::{NodeId, PointId, RegisterId, SiteId};
use crate::logic::{Lanes, Trits};
use crate::netlist::{Form, Place, Terminal};
use crate::patterns::{Point, spot};
use crate::sim::{Batch, Machine, Queue, Slots, Word};

/// A site on the walks, and how many of the sampled observations each fault there could fix at most.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Lead {
    pub(crate) site: SiteId,
    /// By the level that the fault pulls towards.
    stuck: [u32; 2],
    transition: [u32; 2],
    /// For a fault that may do anything.
    pub(crate) any: u32,
}

impl Lead {
    /// The stuck-at and transition faults here that could fix something, each with its bound.
    pub(crate) fn faults(self) -> impl Iterator<Item = (Fault, u32)> {
        let kinds = [false, true].into_iter().flat_map(move |level| {
            let index = usize::from(level);
            [(Kind::stuck_at(level), self.stuck[index]), (Kind::lingering_at(level), self.transition[index])]
        });
        kinds.filter(|&(_, bound)| bound > 0).map(move |(kind, bound)| (Fault::new(self.site, kind), bound))
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Trace {
    /// How many wrong observations the walks started from.
    pub(crate) samples: u32,
    pub(crate) leads: Vec<Lead>,
}

#[derive(Debug)]
pub(super) struct Tracer {
    /// Holds `last_spot - spot`, so that the latest spot comes first.
    queue: Queue,
    last_spot: usize,
    spots: Slots,
    /// The lanes whose walks reach each slot of `spots`.
    reached: Vec<Lanes>,
    sites: Slots,
    leads: Vec<Lead>,
    visits: u64,
}

/// The most sweeps of one trace. More would sharpen the bounds less than they cost.
const SWEEPS: usize = 6;
const SWEEPS_A_BATCH: usize = 3;

impl Die<'_> {
    /// Walks back from a sample of the wrong observations. `salt` varies the sample.
    pub(crate) fn trace(&mut self, salt: u32) -> Trace {
        for log in &mut self.logs {
            log.entries.values_mut().for_each(|entry| entry.sampled = Lanes::NONE);
            self.machine.charge(log.entries.len() as u64 / 4);
        }
        let mut batches = self.batches_by_wrong();
        batches.retain(|&batch| self.wrong_in(batch) > 0);
        batches.truncate(SWEEPS);
        let sweeps = (SWEEPS / batches.len().max(1)).min(SWEEPS_A_BATCH);
        let mut samples = 0;
        for batch in batches {
            let mut points: Vec<(PointId, Lanes)> = self.logs[batch].wrong().collect();
            points.sort_unstable_by_key(|(point, _)| {
                (point.0 ^ salt.wrapping_mul(0x85eb_ca6b)).wrapping_mul(0x9e37_79b9)
            });
            for _ in 0..sweeps {
                let mut taken = Lanes::NONE;
                for (point, left) in &mut points {
                    let lanes = *left & !taken;
                    if lanes.any() {
                        (taken, *left) = (taken | lanes, *left ^ lanes);
                        self.logs[batch].entries.entry(*point).or_default().sampled |= lanes;
                        self.tracer.start(&self.machine, batch, *point, lanes);
                    }
                }
                samples += taken.count();
                self.tracer.sweep(&self.machine, batch);
                points.reverse();
            }
        }
        self.finish_trace(samples)
    }

    /// Walks back from random observations that are right: how often a site is passed for no reason.
    pub(crate) fn trace_background(&mut self, salt: u32) -> Trace {
        let (mut random, mut samples) = (Xoshiro256PlusPlus::seed_from_u64(salt.into()), 0);
        for batch in self.batches_by_wrong().into_iter().take(1).flat_map(|batch| [batch; SWEEPS_A_BATCH]) {
            let log = &self.logs[batch];
            for lane in log.block.lanes().iter().filter(|_| !log.block.response.is_empty()) {
                let point = PointId::new(random.random_range(0..log.block.response.len()));
                let mut lanes = Lanes::NONE;
                lanes.set(lane, !log.entry(point).wrong.get(lane));
                samples += lanes.count();
                self.tracer.start(&self.machine, batch, point, lanes);
            }
            self.tracer.sweep(&self.machine, batch);
        }
        self.finish_trace(samples)
    }

    /// Walks back from one observation.
    pub(crate) fn trace_one(&mut self, batch: usize, point: PointId, lane: usize) -> Trace {
        let mut lanes = Lanes::NONE;
        lanes.set(lane, true);
        self.tracer.start(&self.machine, batch, point, lanes);
        self.tracer.sweep(&self.machine, batch);
        self.finish_trace(1)
    }

    fn finish_trace(&mut self, samples: u32) -> Trace {
        self.tracer.sites.truncate(0);
        // A walk that passes a site in several frames has been counted in each.
        for Lead { stuck, transition, any, .. } in &mut self.tracer.leads {
            stuck.iter_mut().chain(transition).chain([any]).for_each(|bound| *bound = samples.min(*bound));
        }
        self.machine.charge(2 * std::mem::take(&mut self.tracer.visits) + 20);
        Trace { samples, leads: std::mem::take(&mut self.tracer.leads) }
    }
}

impl Tracer {
    pub(super) fn new(machine: &Machine) -> Tracer {
        let netlist = machine.netlist();
        let spots = machine.batches().iter().map(Batch::frames).max().unwrap_or(0) * netlist.node_count();
        Tracer {
            queue: Queue::new(spots),
            last_spot: spots.saturating_sub(1),
            spots: Slots::new(spots),
            reached: Vec::new(),
            sites: Slots::new(netlist.sites().len()),
            leads: Vec::new(),
            visits: 0,
        }
    }

    fn start(&mut self, machine: &Machine, batch: usize, point: PointId, lanes: Lanes) {
        let (netlist, batch) = (machine.netlist(), &machine.batches()[batch]);
        if let Point::Output { output, strobe } = batch.layout.point(point) {
            return self.reach(batch.block.strobed_spot(netlist, output, strobe), lanes);
        }
        let registers = batch.layout.registers_of(point).iter();
        let origins = registers.flat_map(|&register: &RegisterId| batch.unload_origins(register));
        origins
            .filter_map(|register| batch.block.final_spot(netlist, register))
            .for_each(|spot| self.reach(spot, lanes));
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
        for (kind, other) in machine.rules_at(place) {
            match (kind.family(), other) {
                (Family::Stuck, _) => lanes = Lanes::NONE,
                (Family::Transition, _) if let Some(launch) = batch.block.launch(frame) => {
                    self.reach_driver(machine, launch, place, lanes);
                }
                (Family::Bridge, Some(other)) => {
                    // Not `other` itself, which a wired bridge would lead back from for ever.
                    for &input in netlist.fanin(other.node) {
                        self.reach(spot(netlist, frame, input), lanes);
                    }
                    lanes &= Lanes::splat(kind.is_wired());
                }
                _ => {}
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
    let (netlist, batch) = (machine.netlist(), &machine.batches()[index]);
    let mut pins: Vec<(Trits, Lanes)> = Vec::new();
    while let Some(reversed) = tracer.queue.pop() {
        let here = tracer.last_spot - reversed;
        let frame = if here < netlist.node_count() { 0 } else { here / netlist.node_count() };
        let node = NodeId::new(here - frame * netlist.node_count());
        let (gate, inputs, marked) = (netlist.gates[node.index()], netlist.fanin(node), machine.is_marked(node));
        let at_stem = std::mem::take(&mut tracer.reached[tracer.spots.get(here) - 1]);
        let lanes = if marked { tracer.cross(machine, batch, frame, Place::stem(node), at_stem) } else { at_stem };
        tracer.visits += 1 + inputs.len() as u64;

        pins.clear();
        for (pin, &input) in inputs.iter().enumerate() {
            let value = match marked {
                true => machine.view(index, frame).leaving(Place::branch(node, pin)),
                false => machine.read::<W>(batch, spot(netlist, frame, input)).into(),
            };
            pins.push((value, lanes));
        }
        match gate.form {
            Form::Pair | Form::Wide if pins.len() > 1 => {
                // Of several controlling inputs, prefer a shallow one: its walk ends soonest.
                let backwards = netlist.depths[gate.pair[1].index()] < netlist.depths[gate.pair[0].index()];
                let (mut undecided, count) = (lanes, pins.len());
                for step in 0..count {
                    let (value, followed) = &mut pins[if backwards { count - 1 - step } else { step }];
                    *followed = undecided & value.at(gate.controlling_level());
                    undecided ^= *followed;
                }
                pins.iter_mut().for_each(|(_, followed)| *followed |= undecided);
            }
            Form::Mux => {
                let select = pins[0].0;
                (pins[1].1, pins[2].1) = (lanes & !select.at(true), lanes & !select.at(false));
            }
            _ => {}
        }

        for &site in netlist.sites_at(node) {
            let place = netlist.place(site);
            let (value, lanes) =
                place.pin().map_or_else(|| (machine.read::<W>(batch, here).into(), at_stem), |pin| pins[pin]);
            if lanes.any() {
                // From the third frame on, the fault itself may have changed the frame before: count that as X.
                let earlier = batch.block.launch(frame).map(|launch| match launch {
                    0 if !marked => machine.read::<W>(batch, netlist.signal(place).index()).into(),
                    _ => Trits::splat(crate::logic::Bit::X),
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
        if gate.form == Form::Source
            && batch.block.is_captured_into(frame)
            && let Terminal::Register(register) = netlist.terminals[node.index()]
        {
            tracer.reach(spot(netlist, frame - 1, netlist.registers()[register.index()].next), lanes);
        }
    }
}
