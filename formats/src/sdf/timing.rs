//! The delays that an SDF file has given so far, by pin, and their way into core's table.

use faultline_core::{CellArc, Delays, DelaysBuilder, InstanceId, NetId, RegisterId, RiseFall, SideInput, SiteId};
use foldhash::HashMap;

use super::clock_tree::ClockTree;
use super::condition::Condition;
use super::entry::{DelayChange, PartialDelay};
use super::pins::{PinFinder, PinId};
use crate::limits::NESTING;

/// A condition that holds for more states of its pins is taken to hold always.
const MOST_STATES: usize = 8;

pub(super) struct DesignTiming<'a> {
    pub(super) finder: PinFinder<'a>,
    /// By instance.
    paths: Vec<Vec<CellPath>>,
    /// By the pin at which each ends.
    pub(super) wires: HashMap<PinId, Wire>,
    pub(super) nets: HashMap<NetId, PartialDelay>,
    pub(super) setups: Vec<SetupCheck>,
}

pub(super) struct CellPath {
    /// `None` stands for every input.
    input: Option<PinId>,
    edge: Option<bool>,
    output: SiteId,
    /// Empty if it has none.
    condition: Box<str>,
    delay: PartialDelay,
}

#[derive(Default)]
pub(super) struct Wire {
    pub(super) driver: Option<PinId>,
    pub(super) delay: PartialDelay,
}

pub(super) struct SetupCheck {
    pub(super) register: RegisterId,
    pub(super) pin: SiteId,
    pub(super) edge: Option<bool>,
    pub(super) time: f32,
}

impl CellPath {
    pub(super) fn new(input: Option<PinId>, edge: Option<bool>, output: SiteId, condition: &str) -> CellPath {
        CellPath { input, edge, output, condition: condition.into(), delay: PartialDelay::default() }
    }

    fn is_same(&self, other: &CellPath) -> bool {
        self.covers(other) && other.covers(self)
    }

    /// Whether the other is this path, or one of its special cases.
    fn covers(&self, other: &CellPath) -> bool {
        self.output == other.output
            && (self.input.is_none() || self.input == other.input)
            && (self.edge.is_none() || self.edge == other.edge)
            && (self.condition.is_empty() || self.condition == other.condition)
    }

    /// A path that is given one way only, such as a reset's, can go no other. That delay then stands for both.
    fn delay(&self) -> RiseFall {
        self.delay.or(self.delay.rise.or(self.delay.fall).unwrap_or(0.0))
    }
}

impl<'a> DesignTiming<'a> {
    pub(super) fn new(finder: PinFinder<'a>) -> DesignTiming<'a> {
        DesignTiming {
            paths: (0..finder.netlist.instance_count()).map(|_| Vec::new()).collect(),
            finder,
            wires: HashMap::default(),
            nets: HashMap::default(),
            setups: Vec::new(),
        }
    }

    pub(super) fn path_count(&self, instance: InstanceId) -> usize {
        self.paths[instance.index()].len()
    }

    /// Sets the delay of a path. An increment goes to its special cases too.
    pub(super) fn change_path(&mut self, instance: InstanceId, mut path: CellPath, change: DelayChange) {
        let paths = &mut self.paths[instance.index()];
        let mut is_new = true;
        for known in paths.iter_mut() {
            if path.is_same(known) || change.is_increment && path.covers(known) {
                known.delay.apply(change);
                is_new = false;
            }
        }
        if is_new && change.values.rise.or(change.values.fall).is_some() {
            let general = paths.iter().find(|known| change.is_increment && known.covers(&path));
            path.delay = general.map_or(path.delay, |general| general.delay);
            path.delay.apply(change);
            paths.push(path);
        }
    }

    pub(super) fn into_delays(self) -> Delays {
        let netlist = self.finder.netlist;
        let mut builder = DelaysBuilder::new(netlist);
        for site in (0..netlist.sites().len()).map(SiteId::new).filter(|&site| self.finder.is_logic_input(site)) {
            builder.wire(site, self.wire_to(site));
        }
        for (instance, paths) in self.paths.iter().enumerate() {
            for path in paths.iter().filter(|path| !netlist.is_clock_pin(path.output)) {
                let from = self.logic_input(path);
                let arc = CellArc { from, edge: path.edge.filter(|_| from.is_some()), delay: path.delay() };
                for state in self.states(InstanceId::new(instance), &path.condition).unwrap_or_else(|| vec![Vec::new()])
                {
                    builder.arc(path.output, arc, &state);
                }
            }
        }
        for check in &self.setups {
            builder.setup(check.register, check.pin, check.edge, check.time);
        }
        self.add_clock_latencies(&mut builder);
        builder.finish()
    }

    /// The input of a path, unless that is a clock.
    fn logic_input(&self, path: &CellPath) -> Option<SiteId> {
        match path.input? {
            PinId::Site(site) => Some(site).filter(|&site| self.finder.is_logic_input(site)),
            PinId::Other(_) => None,
        }
    }

    /// The delay from a net's driver to a pin. A file may give it in pieces, from one module's port to the next.
    fn wire_to(&self, reader: SiteId) -> RiseFall {
        let net = self.finder.netlist.sites()[reader.index()].net;
        let mut total = self.nets.get(&net).copied().unwrap_or_default().or(0.0);
        let before = |wire: &&Wire| self.wires.get(&wire.driver.filter(|driver| matches!(driver, PinId::Other(_)))?);
        for wire in std::iter::successors(self.wires.get(&PinId::Site(reader)), before).take(2 * NESTING) {
            let delay = wire.delay.or(0.0);
            total = RiseFall { rise: total.rise + delay.rise, fall: total.fall + delay.fall };
        }
        total
    }

    /// The states of a cell's pins for which a condition holds, if it is one that can be followed.
    fn states(&self, instance: InstanceId, text: &str) -> Option<Vec<Vec<SideInput>>> {
        let condition = Condition::parse(text).filter(|condition| condition.states().count() <= MOST_STATES)?;
        let site_of = |pin: &&str| self.finder.site_of(instance, pin).filter(|&site| self.finder.is_logic_input(site));
        let pins: Vec<SiteId> = condition.pins.iter().map(site_of).collect::<Option<_>>()?;
        let levels = |state: usize| {
            pins.iter().enumerate().map(|(bit, &pin)| SideInput { pin, level: state >> bit & 1 == 1 }).collect()
        };
        Some(condition.states().map(levels).collect())
    }

    fn add_clock_latencies(&self, builder: &mut DelaysBuilder) {
        let netlist = self.finder.netlist;
        let mut tree = ClockTree::default();
        let is_off_the_logic = |pin: PinId| !matches!(pin, PinId::Site(site) if !netlist.is_clock_pin(site));
        for (&reader, wire) in self.wires.iter().filter(|&(&reader, _)| is_off_the_logic(reader)) {
            if let Some(driver) = wire.driver {
                tree.add(driver, reader, wire.delay.or(0.0));
            }
        }
        for path in self.paths.iter().flatten().filter(|path| netlist.is_clock_pin(path.output)) {
            if let Some(input) = path.input {
                tree.add(input, PinId::Site(path.output), path.delay());
            }
        }
        let clock_pins = (netlist.logic_sites().len()..netlist.sites().len()).map(SiteId::new);
        let ports = clock_pins.filter(|site| netlist.sites()[site.index()].instance.is_none());
        let latencies = tree.latencies(ports.map(PinId::Site));
        for (instance, paths) in self.paths.iter().enumerate() {
            let Some(&latency) = paths.iter().find_map(|path| latencies.get(&path.input?)) else { continue };
            for &register in self.finder.registers_of(InstanceId::new(instance)) {
                builder.clock_latency(register, latency);
            }
        }
    }
}
