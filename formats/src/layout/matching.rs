//! Holds a layout against the netlist.
//!
//! Cells are matched by name. Nets are matched by the pins that they join, since tools rename nets freely. What the
//! layout lacks only limits what can be located. What it contradicts shows that it is of another revision.

use faultline_core::{ChipLayoutBuilder, InstanceId, NetId, NetWiring, Netlist, SiteId, Xy};

use super::components::Components;
use super::technology::{NameMap, Spelling, Technology};
use super::words::Words;
use crate::error::{ReadResult, Warning, quote};

/// A layout may lack one in this many of the netlist's cells, which may be models of what lies outside it.
const CELLS_PER_MISSING: usize = 100;

/// How much of a netlist its layout covers.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct LayoutMatch {
    /// The netlist's cells.
    pub cells: usize,
    /// Those that have a place.
    pub placed_cells: usize,
    /// The netlist's nets that have pins to join.
    pub nets: usize,
    /// Those whose wires join all their pins.
    pub routed_nets: usize,
    /// The layout's cells that have no logic in the netlist, such as fill, taps and diodes.
    pub other_cells: usize,
}

/// Problems of one kind.
#[derive(Default)]
struct Tally {
    count: usize,
    /// Of the first.
    line: u32,
    example: String,
}

impl Tally {
    fn add(&mut self, line: u32, example: impl FnOnce() -> String) {
        if self.count == 0 {
            self.line = line;
            self.example = example();
        }
        self.count += 1;
    }
}

pub(super) struct Matcher<'a> {
    netlist: &'a Netlist,
    summary: LayoutMatch,
    /// The sites that are no cell's pins, by their plain names.
    ports: NameMap<SiteId>,
    rewired: Tally,
    /// By net: the line at which the layout has it, or 0.
    net_lines: Vec<u32>,
}

impl<'a> Matcher<'a> {
    /// Gives each component its instance, and each instance its place.
    pub(super) fn of_cells(
        netlist: &'a Netlist,
        components: &mut Components,
        technology: &Technology,
        spelling: Spelling,
        words: &Words,
        builder: &mut ChipLayoutBuilder,
        warnings: &mut Vec<Warning>,
    ) -> ReadResult<Self> {
        let mut summary = LayoutMatch { cells: netlist.instance_count(), ..LayoutMatch::default() };
        let mut buffer = String::new();
        let mut missing = Tally::default();
        let mut retyped = Tally::default();
        let mut unplaced = Tally::default();
        for instance in (0..netlist.instance_count()).map(InstanceId::new) {
            let names = netlist.instance(instance);
            let path = spelling.plain(names.path, &mut buffer);
            let own = components.find(path);
            // The netlist may hold the gates inside a block or cell that the layout places as a whole.
            let enclosing = || path.rmatch_indices('/').find_map(|(end, _)| components.find(&path[..end]));
            let Some(row) = own.or_else(enclosing) else {
                missing.add(0, || quote(names.path));
                continue;
            };
            let component = &mut components.rows[row as usize];
            let cell = &technology.macros[component.cell as usize];
            if own.is_some() && cell.name != names.cell_type {
                let types =
                    || format!("is a {} here, and a {} in the netlist", quote(&cell.name), quote(names.cell_type));
                retyped.add(component.line, || format!("{} {}", quote(names.path), types()));
                continue;
            }
            if cell.size == Xy::default() {
                let cause = format!("no LEF file gives the size and pins of the cell {}", quote(&cell.name));
                return Err(words.error_at(component.line, cause));
            }
            component.instance = own.map(|_| instance);
            match component.outline(cell) {
                Some(outline) => builder.place(instance, outline),
                None => unplaced.add(component.line, || quote(names.path)),
            }
        }
        let lacks =
            format!("lacks {} of the netlist's {} cells, such as {}", missing.count, summary.cells, missing.example);
        if missing.count * CELLS_PER_MISSING > summary.cells {
            return Err(words.error_at(0, another_revision(&format!("it {lacks}"))));
        }
        if retyped.count > 0 {
            let how = format!("{} (cells that differ: {})", retyped.example, retyped.count);
            return Err(words.error_at(retyped.line, another_revision(&how)));
        }
        if missing.count > 0 {
            warnings.push(words.error_at(0, format!("the layout {lacks}")));
        }
        if unplaced.count > 0 {
            let cause = format!("cells that are not placed: {}, such as {}", unplaced.count, unplaced.example);
            warnings.push(words.error_at(unplaced.line, cause));
        }
        summary.placed_cells = summary.cells - missing.count - unplaced.count;
        summary.other_cells = components.rows.iter().filter(|component| component.instance.is_none()).count();
        let mut ports = NameMap::default();
        for site in (0..netlist.sites().len()).filter(|&site| netlist.sites()[site].instance.is_none()).map(SiteId::new)
        {
            ports.entry(spelling.plain(netlist.site_name(site), &mut buffer).to_owned()).or_insert(site);
        }
        Ok(Matcher { netlist, summary, ports, rewired: Tally::default(), net_lines: Vec::new() })
    }

    pub(super) fn port_site(&self, name: &str) -> Option<SiteId> {
        self.ports.get(name).copied()
    }

    /// A flip-flop's clock pin has none, nor has a pin that the cell's logic does not read.
    pub(super) fn pin_site(&self, instance: InstanceId, pin: &str) -> Option<SiteId> {
        let is_pin =
            |site: &SiteId| self.netlist.site_name(*site).strip_suffix(pin).is_some_and(|it| it.ends_with('/'));
        self.netlist.instance_sites(instance).iter().copied().find(is_pin)
    }

    pub(super) fn net_of(&self, site: SiteId) -> NetId {
        self.netlist.sites()[site.index()].net
    }

    /// The netlist's net that has the pins of the layout's net on this line. `None` if none has, or the two disagree.
    pub(super) fn match_net(&mut self, name: &str, line: u32, wiring: &NetWiring) -> Option<NetId> {
        let netlist = self.netlist;
        let first = wiring.sites().next()?;
        let net = self.net_of(first);
        let pin = |site| quote(netlist.site_name(site));
        if let Some(other) = wiring.sites().find(|&site| self.net_of(site) != net) {
            let example =
                || format!("the net {} joins {} and {}, and the netlist does not", quote(name), pin(first), pin(other));
            self.rewired.add(line, example);
            return None;
        }
        self.net_lines.resize(self.net_lines.len().max(net.index() + 1), 0);
        let earlier = self.net_lines[net.index()];
        if earlier != 0 {
            let example = || {
                format!(
                    "the netlist joins {} to the pins of the net at line {earlier}, and the layout does not",
                    pin(first)
                )
            };
            self.rewired.add(line, example);
            return None;
        }
        self.net_lines[net.index()] = line;
        Some(net)
    }

    pub(super) fn finish(
        mut self,
        builder: &ChipLayoutBuilder,
        words: &Words,
        warnings: &mut Vec<Warning>,
    ) -> ReadResult<LayoutMatch> {
        if self.rewired.count > 0 {
            let how = format!("{} (nets that differ: {})", self.rewired.example, self.rewired.count);
            return Err(words.error_at(self.rewired.line, another_revision(&how)));
        }
        let mut unrouted = Tally::default();
        for net in builder.nets_to_route() {
            self.summary.nets += 1;
            if !builder.is_routed(net) {
                let line = self.net_lines.get(net.index()).copied().unwrap_or(0);
                unrouted.add(line, || quote(self.netlist.net_name(net)));
            }
        }
        self.summary.routed_nets = self.summary.nets - unrouted.count;
        if unrouted.count > 0 {
            let Tally { count, line, example } = unrouted;
            let nets = format!("{count} of {} nets, such as {example}", self.summary.nets);
            warnings.push(
                words.error_at(
                    line,
                    format!("no routing joins all the pins of {nets}: those keep their logical suspects"),
                ),
            );
        }
        Ok(self.summary)
    }
}

fn another_revision(how: &str) -> String {
    format!(
        "the layout is of another design or revision than the netlist: {how}. Give the netlist that was written with this layout"
    )
}
