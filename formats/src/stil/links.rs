//! The pins that a chain's data pass on their way from cell to cell, found while a shift is run on variables.

use faultline_core::{Netlist, NodeId, Op, RegisterId, ScanCell, ShiftLink, SiteId};
use rustc_hash::FxHashMap;

use super::symbolic::{Symbolic, Value, X};

/// The most latches and half-cycle flip-flops between two cells.
const HOPS: usize = 8;

/// The way of one bit, back from where it arrives to a register or an input.
struct Path {
    /// Each with whether it has the inverse of what arrives.
    sites: Vec<(SiteId, bool)>,
    source: (NodeId, bool),
}

#[derive(Default)]
pub(super) struct Paths {
    /// By the node of a register's present value.
    into_registers: FxHashMap<NodeId, Path>,
    into_outputs: Vec<Path>,
    /// The output pins of each register's cell that show it.
    cell_outputs: Option<Vec<ShiftLink>>,
}

impl Paths {
    /// Takes in one step of the shift, in which `strobed` are the scan-outs that are compared.
    pub(super) fn note(&mut self, netlist: &Netlist, symbolic: &Symbolic, strobed: &[NodeId]) {
        for register in netlist.registers() {
            if !self.into_registers.contains_key(&register.present) {
                let path = Path::to(netlist, symbolic, register.next).filter(|path| path.source.0 != register.present);
                self.into_registers.extend(path.map(|path| (register.present, path)));
            }
        }
        self.cell_outputs.get_or_insert_with(|| cell_outputs(netlist, symbolic));
        // A pin inside or after a compactor belongs to no one chain.
        let (mut pending, mut seen) = (strobed.to_vec(), rustc_hash::FxHashSet::default());
        while let Some(node) = pending.pop() {
            if !seen.insert(node) {
                continue;
            }
            if !symbolic.is_parity(symbolic.values[node.index()]) {
                self.into_outputs.extend(Path::to(netlist, symbolic, node));
            } else if matches!(netlist.op(node), Op::Xor | Op::Xnor) {
                pending.extend(netlist.fanin(node));
            } else {
                pending.extend(carrier(netlist, &symbolic.values, node).map(|pin| netlist.fanin(node)[pin]));
            }
        }
    }

    /// The links of these chains, each given from its scan-out end.
    pub(super) fn links<'c>(
        &self,
        netlist: &Netlist,
        chains: impl Iterator<Item = &'c Vec<ScanCell>>,
    ) -> Vec<ShiftLink> {
        let node = |cell: &ScanCell| netlist.registers()[cell.register.index()].present;
        let (mut links, mut ends) = (self.cell_outputs.clone().unwrap_or_default(), FxHashMap::default());
        for cells in chains.filter(|cells| ends.insert(node(&cells[0]), cells[0].register).is_none()) {
            for (index, cell) in cells.iter().enumerate() {
                let before = cells.get(index + 1).map(node);
                let is_start = |source| before.map_or(netlist.op(source) == Op::Input, |before| source == before);
                let path = self.into_registers.get(&node(cell)).and_then(|path| self.follow(path, is_start));
                let sites = path.into_iter().flat_map(|path| path.sites);
                links.extend(sites.map(|(site, inverted)| ShiftLink::before(cell.register, site, inverted)));
            }
        }
        for path in self.into_outputs.iter().filter_map(|path| self.follow(path, |source| ends.contains_key(&source))) {
            let (last, inverts) = (ends[&path.source.0], path.source.1);
            links.extend(path.sites.iter().map(|&(site, inverted)| ShiftLink::after(last, site, inverted != inverts)));
        }
        links
    }

    /// The path, continued through registers until it starts where it should.
    fn follow(&self, first: &Path, is_start: impl Fn(NodeId) -> bool) -> Option<Path> {
        let mut whole = Path { sites: first.sites.clone(), source: first.source };
        for _ in 0..HOPS {
            let (node, inverts) = whole.source;
            if is_start(node) {
                return Some(whole);
            }
            let earlier = self.into_registers.get(&node)?;
            whole.sites.extend(earlier.sites.iter().map(|&(site, inverted)| (site, inverted != inverts)));
            whole.source = (earlier.source.0, earlier.source.1 != inverts);
        }
        None
    }
}

impl Path {
    /// `None` unless the node only copies a register or an input.
    fn to(netlist: &Netlist, symbolic: &Symbolic, mut node: NodeId) -> Option<Path> {
        let (values, mut sites) = (&symbolic.values, Vec::new());
        let arriving = values[node.index()];
        symbolic.single(arriving)?;
        loop {
            let is_inverted = |node: NodeId| values[node.index()] != arriving;
            let pin = carrier(netlist, values, node);
            for &site in netlist.sites_at(node) {
                match netlist.place(site).pin() {
                    None => sites.push((site, is_inverted(node))),
                    Some(own) if Some(own) == pin => sites.push((site, is_inverted(netlist.fanin(node)[own]))),
                    Some(_) => {}
                }
            }
            if matches!(netlist.op(node), Op::Register | Op::Input) {
                return Some(Path { sites, source: (node, is_inverted(node)) });
            }
            node = netlist.fanin(node)[pin?];
        }
    }
}

fn cell_outputs(netlist: &Netlist, symbolic: &Symbolic) -> Vec<ShiftLink> {
    let mut outputs = Vec::new();
    for (index, register) in netlist.registers().iter().enumerate() {
        let cell = register.site.and_then(|site| netlist.sites()[site.index()].instance);
        let pins = cell.into_iter().flat_map(|cell| netlist.instance_sites(cell));
        for &site in pins.filter(|site| netlist.sites()[site.index()].drives_net) {
            let source = Path::to(netlist, symbolic, netlist.place(site).node()).map(|path| path.source);
            let own = source.filter(|source| source.0 == register.present);
            outputs.extend(own.map(|(_, inverted)| ShiftLink::output(RegisterId::new(index), site, inverted)));
        }
    }
    outputs
}

/// The input whose value, or its inverse, a gate passes on.
fn carrier(netlist: &Netlist, values: &[Value], node: NodeId) -> Option<usize> {
    let input = |pin: usize| values[netlist.fanin(node)[pin].index()];
    match netlist.op(node) {
        Op::Mux if input(0) < X => Some(1 + input(0) as usize),
        _ => (0..netlist.fanin(node).len()).find(|&pin| input(pin) | 1 == values[node.index()] | 1),
    }
}
