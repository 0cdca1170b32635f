//! The exposures that tell what kind of defect is at a suspect, and whether it lies a gate or two away.
//!
//! An open leaves only some of a net's branches floating, and a resistive bridge upsets only some receivers. So each
//! branch is exposed at each level. A defect inside a cell acts for only some of its inputs. So each cell nearby is
//! exposed under each combination, which also shows those cells with the suspect's path blocked.

use super::exposure::{Exposure, Levels, NodeLevel};
use crate::defects::{Fault, Kind};
use crate::ids::{NetId, NodeId, SiteId};
use crate::netlist::{GateClass, Netlist};

/// The most nets of one defect's suspects, and the most sites on each of them.
const MOST_NETS: usize = 8;
const SITES_PER_NET: usize = 16;
/// The most nodes to walk in search of cells. Chains of buffers and the insides of library cells take many.
const MOST_NODES: usize = 120;
/// A cell with more inputs has too many combinations.
const MOST_CELL_INPUTS: usize = 4;

/// How closely the surroundings are looked at.
#[derive(Clone, Copy)]
pub(super) struct Scrutiny {
    pub(super) cells: usize,
    /// How many patterns each exposure is to have.
    pub(super) patterns: usize,
    /// Whether a site must change at speed to count as exposed.
    pub(super) at_speed: bool,
}

/// The exposures round one defect's suspects. Those of one fault are in a row.
pub(super) fn exposures(netlist: &Netlist, suspects: &[Fault], scrutiny: Scrutiny) -> Vec<Exposure> {
    let mut exposures = Vec::new();
    let mut expose = |site: SiteId, level: bool, levels: Levels| {
        let kind = if scrutiny.at_speed { Kind::slow_to_leave(level) } else { Kind::stuck_at(level) };
        exposures.push(Exposure { fault: Fault::new(site, kind), levels, patterns: scrutiny.patterns });
    };
    for site in sites_on_nets(netlist, suspects) {
        // A bridge can pull a receiver only to the level of the other net.
        let far_end = far_end(netlist, suspects[0], site);
        for level in [false, true] {
            expose(site, level, far_end.map(|node| NodeLevel { node, level }).into_iter().collect());
        }
    }
    for cell in nearby_cells(netlist, suspects, scrutiny.cells) {
        let output = netlist.place(cell.output).node();
        for level in [false, true] {
            for combination in 0..1usize << cell.inputs.len() {
                let inputs = cell.inputs.iter().enumerate();
                let inputs = inputs.map(|(pin, &node)| NodeLevel { node, level: combination >> pin & 1 == 1 });
                expose(cell.output, level, inputs.chain([NodeLevel { node: output, level: !level }]).collect());
            }
        }
    }
    exposures
}

fn net_of(netlist: &Netlist, site: SiteId) -> NetId {
    netlist.sites()[site.index()].net
}

/// The drivers and branches of the suspects' nets, those of the likeliest first.
fn sites_on_nets(netlist: &Netlist, suspects: &[Fault]) -> Vec<SiteId> {
    let mut nets = Vec::new();
    for site in suspects[0].ends().chain(suspects.iter().map(|suspect| suspect.site)) {
        if nets.len() < MOST_NETS && !nets.contains(&net_of(netlist, site)) {
            nets.push(net_of(netlist, site));
        }
    }
    let mut by_net = vec![Vec::new(); nets.len()];
    for (index, site) in netlist.logic_sites().iter().enumerate() {
        if let Some(net) = nets.iter().position(|&net| net == site.net) {
            by_net[net].push(SiteId::new(index));
        }
    }
    let spread = |sites: Vec<SiteId>| {
        let spacing = sites.len().div_ceil(SITES_PER_NET).max(1);
        sites.into_iter().step_by(spacing)
    };
    by_net.into_iter().flat_map(spread).collect()
}

/// If the fault is a bridge and the site is on one of its nets, the node of the other.
fn far_end(netlist: &Netlist, fault: Fault, site: SiteId) -> Option<NodeId> {
    let ends = [fault.site, fault.other?];
    let own = ends.iter().position(|&end| net_of(netlist, end) == net_of(netlist, site))?;
    Some(netlist.place(ends[1 - own]).node())
}

/// A gate or library cell with several inputs and no state.
struct LogicCell {
    output: SiteId,
    inputs: Vec<NodeId>,
}

/// The cells that are the fewest wires away from the suspects, in either direction.
fn nearby_cells(netlist: &Netlist, suspects: &[Fault], wanted: usize) -> Vec<LogicCell> {
    let mut nodes: Vec<NodeId> = Vec::new();
    let visit = |nodes: &mut Vec<NodeId>, node: NodeId| {
        if nodes.len() < MOST_NODES && !nodes.contains(&node) {
            nodes.push(node);
        }
    };
    for suspect in suspects {
        visit(&mut nodes, netlist.place(suspect.site).node());
    }
    let mut cells = Vec::new();
    let mut expanded = 0;
    while let Some(&node) = nodes.get(expanded).filter(|_| cells.len() < wanted) {
        cells.extend(cell_driving(netlist, node));
        for &neighbour in netlist.fanin(node).iter().chain(netlist.fanout(node)) {
            visit(&mut nodes, neighbour);
        }
        expanded += 1;
    }
    cells
}

fn cell_driving(netlist: &Netlist, node: NodeId) -> Option<LogicCell> {
    let drives_net = |site: &SiteId| netlist.sites()[site.index()].drives_net;
    let output = netlist.sites_at(node).iter().copied().find(drives_net)?;
    if netlist.gates[node.index()].class == GateClass::Source || netlist.register_at(output).is_some() {
        return None;
    }
    let pins = netlist.fellow_pins(output).iter().copied().filter(|site| !drives_net(site));
    let pins: Vec<_> = pins.map(|site| netlist.place(site)).collect();
    // A plain gate has a site only for those of its inputs that are branches.
    let inputs = if pins.iter().all(|pin| pin.node() == node) {
        netlist.fanin(node).to_vec()
    } else {
        pins.into_iter().map(|pin| netlist.signal(pin)).collect()
    };
    (2..=MOST_CELL_INPUTS).contains(&inputs.len()).then_some(LogicCell { output, inputs })
}
