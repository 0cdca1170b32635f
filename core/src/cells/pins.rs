//! A cell's pins and its function, as the netlist has them.

use rustc_hash::FxHashSet;
use smallvec::SmallVec;

use super::table::{Rows, rows_where};
use crate::ids::{InstanceId, NodeId, SiteId};
use crate::netlist::{Netlist, Op, Place};

/// The deepest logic that is taken for one cell's.
const DEEPEST_FUNCTION: usize = 64;

/// A type of cell that can have a table: it has one output, which is always driven, and no state.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CellType {
    /// Its name in the library.
    pub name: String,
    /// Its input pins, in the order of the bits of a row.
    pub inputs: Vec<String>,
    /// Its output pin.
    pub output: String,
    /// The rows in which the good output is 1.
    pub(super) function: Rows,
}

impl CellType {
    /// The most inputs that it can have.
    pub const MAX_INPUTS: usize = Rows::COUNT.ilog2() as usize;

    /// All such types that a netlist uses outside its clock network.
    pub fn all_in(netlist: &Netlist) -> Vec<CellType> {
        let mut types = Vec::new();
        let mut found = FxHashSet::default();
        for instance in (0..netlist.instance_count()).map(InstanceId::new) {
            let name = netlist.instance(instance).cell_type;
            if !found.contains(name)
                && let Some(pins) = CellPins::of(netlist, instance)
                && let Some(function) = pins.function(netlist)
            {
                found.insert(name);
                types.push(CellType {
                    name: name.to_owned(),
                    inputs: pins.inputs.iter().map(|&input| pin_name(netlist, input).to_owned()).collect(),
                    output: pin_name(netlist, pins.output).to_owned(),
                    function,
                });
            }
        }
        types
    }

    /// The number of its rows.
    pub fn row_count(&self) -> usize {
        1 << self.inputs.len()
    }

    /// The good output in a row.
    pub fn level(&self, row: usize) -> bool {
        self.function.get(row)
    }

    /// The rows in which the good output has this level.
    pub(super) fn rows_at(&self, level: bool) -> Rows {
        rows_where(self.row_count(), |row| self.level(row) == level)
    }

    /// A row in words, such as `A=0 B=1`.
    pub(super) fn row_text(&self, row: usize) -> String {
        let levels = self.inputs.iter().enumerate().map(|(input, name)| format!("{name}={}", row >> input & 1));
        Vec::from_iter(levels).join(" ")
    }
}

/// The sites of an instance that has one output, and some inputs.
pub(super) struct CellPins {
    pub(super) output: SiteId,
    /// In the order of their names.
    pub(super) inputs: SmallVec<[SiteId; CellType::MAX_INPUTS]>,
}

impl CellPins {
    pub(super) fn of(netlist: &Netlist, instance: InstanceId) -> Option<CellPins> {
        let sites = netlist.instance_sites(instance);
        if !(2..=CellType::MAX_INPUTS + 1).contains(&sites.len())
            || sites.iter().any(|&site| netlist.is_clock_pin(site))
        {
            return None;
        }
        let is_input = |site: &SiteId| netlist.place(*site).pin().is_some();
        let mut inputs: SmallVec<_> = sites.iter().copied().filter(is_input).collect();
        inputs.sort_by_key(|&input| pin_name(netlist, input));
        let output = sites.iter().copied().find(|site| !is_input(site))?;
        let is_only_driver = inputs.len() + 1 == sites.len() && netlist.sites()[output.index()].drives_net;
        is_only_driver.then_some(CellPins { output, inputs })
    }

    /// Whether just the pins of this type are connected.
    pub(super) fn are_those_of(&self, netlist: &Netlist, cell: &CellType) -> bool {
        pin_name(netlist, self.output) == cell.output
            && self.inputs.iter().map(|&input| pin_name(netlist, input)).eq(cell.inputs.iter().map(String::as_str))
    }

    /// The rows in which the output is 1, unless it depends on more than the inputs.
    fn function(&self, netlist: &Netlist) -> Option<Rows> {
        let value = self.value_of(netlist, netlist.place(self.output).node(), 0)?;
        Some(value & Rows::first(1 << self.inputs.len()))
    }

    fn value_of(&self, netlist: &Netlist, node: NodeId, depth: usize) -> Option<Rows> {
        match netlist.op(node) {
            Op::Zero => return Some(Rows::NONE),
            Op::One => return Some(Rows::ALL),
            Op::Input | Op::Register | Op::Unknown => return None,
            _ if depth == DEEPEST_FUNCTION => return None,
            _ => {}
        }
        let mut values = Vec::new();
        for (pin, &driver) in netlist.fanin(node).iter().enumerate() {
            let is_here = |&input: &SiteId| netlist.place(input) == Place::branch(node, pin);
            let is_a_net = |site: &SiteId| netlist.sites()[site.index()].drives_net;
            values.push(match self.inputs.iter().position(is_here) {
                Some(input) => rows_where(Rows::COUNT, |row| row >> input & 1 == 1),
                None if netlist.sites_at(driver).iter().any(is_a_net) => return None,
                None => self.value_of(netlist, driver, depth + 1)?,
            });
        }
        Some(netlist.gates[node.index()].of_pins(values.len(), |pin| values[pin]))
    }
}

fn pin_name(netlist: &Netlist, site: SiteId) -> &str {
    let name = netlist.site_name(site);
    name.rsplit_once('/').map_or(name, |(_, pin)| pin)
}
