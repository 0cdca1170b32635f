//! Finds the instances and pins that an SDF file names.

use faultline_core::{InstanceId, Netlist, RegisterId, SiteId};
use foldhash::HashMap;

/// A pin or a port.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum PinId {
    Site(SiteId),
    /// One that is no site, such as a flip-flop's clock pin or a port of a module. It has a number for its name.
    Other(u32),
}

pub(super) struct PinFinder<'a> {
    pub(super) netlist: &'a Netlist,
    instances: HashMap<&'a str, InstanceId>,
    of_type: HashMap<&'a str, Vec<InstanceId>>,
    registers: HashMap<InstanceId, Vec<RegisterId>>,
    others: HashMap<String, u32>,
}

impl<'a> PinFinder<'a> {
    pub(super) fn new(netlist: &'a Netlist) -> PinFinder<'a> {
        let mut finder = PinFinder {
            netlist,
            instances: HashMap::default(),
            of_type: HashMap::default(),
            registers: HashMap::default(),
            others: HashMap::default(),
        };
        for instance in (0..netlist.instance_count()).map(InstanceId::new) {
            let names = netlist.instance(instance);
            finder.instances.insert(names.path, instance);
            finder.of_type.entry(names.cell_type).or_default().push(instance);
        }
        for register in (0..netlist.registers().len()).map(RegisterId::new) {
            // The registers of a cell that has several are `path#0` and so on.
            let name = netlist.register_name(register);
            if let Some(instance) = finder.instance(name).or_else(|| finder.instance(name.rsplit_once('#')?.0)) {
                finder.registers.entry(instance).or_default().push(register);
            }
        }
        finder
    }

    pub(super) fn instance(&self, path: &str) -> Option<InstanceId> {
        self.instances.get(path).copied()
    }

    pub(super) fn instances_of(&self, cell_type: &str) -> &[InstanceId] {
        self.of_type.get(cell_type).map_or(&[], Vec::as_slice)
    }

    pub(super) fn registers_of(&self, instance: InstanceId) -> &[RegisterId] {
        self.registers.get(&instance).map_or(&[], Vec::as_slice)
    }

    /// The site on a pin of a cell.
    pub(super) fn site_of(&self, instance: InstanceId, pin: &str) -> Option<SiteId> {
        let site = self.netlist.find_site(&joined(self.netlist.instance(instance).path, pin))?;
        (self.netlist.sites()[site.index()].instance == Some(instance)).then_some(site)
    }

    /// The pin with a full path. A module's port is not the driver of its net, although its name finds that.
    pub(super) fn pin(&mut self, path: String) -> PinId {
        let of_cell = || path.rsplit_once('/').and_then(|(cell, pin)| self.site_of(self.instance(cell)?, pin));
        match self.netlist.find_site(&path).filter(|&site| self.netlist.site_name(site) == path).or_else(of_cell) {
            Some(site) => PinId::Site(site),
            None => {
                let next = self.others.len() as u32;
                PinId::Other(*self.others.entry(path).or_insert(next))
            }
        }
    }

    /// Whether a site is an input of a cell or an output port, in the logic.
    pub(super) fn is_logic_input(&self, site: SiteId) -> bool {
        self.netlist.place(site).pin().is_some()
    }
}

/// The path of something inside an instance, whose own path is empty for the top.
pub(super) fn joined(instance: &str, name: &str) -> String {
    if instance.is_empty() { name.to_owned() } else { format!("{instance}/{name}") }
}
