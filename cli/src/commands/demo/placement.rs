//! Puts the cells of the demo's chip in rows, with those that share a net near each other.

use std::collections::{BTreeMap, BTreeSet};

use faultline_core::{InstanceId, NetId, Netlist, SiteId};

/// The netlist has no site for a flip-flop's clock pin, so the layout must know its name and its port.
const CLOCK_PIN: &str = "CK";
const CLOCK_PORT: &str = "clk";
/// A net with more pins goes everywhere, and says nothing of where a cell should be.
const MOST_PULLING_PINS: usize = 12;
const ROUNDS: usize = 20;
/// With the wires between the rows, this makes the chip about square.
const CELLS_PER_ROW_SQUARED: usize = 4;

/// The pins of one net.
#[derive(Default)]
pub(super) struct NetPins<'a> {
    pub(super) ports: Vec<&'a str>,
    pub(super) pins: Vec<CellPin<'a>>,
}

#[derive(Clone, Copy)]
pub(super) struct CellPin<'a> {
    pub(super) cell: InstanceId,
    pub(super) name: &'a str,
}

/// A place on the grid of rows and wiring tracks.
#[derive(Clone, Copy, Default)]
pub(super) struct Slot {
    pub(super) row: usize,
    pub(super) column: usize,
}

pub(super) struct Placement<'a> {
    pub(super) netlist: &'a Netlist,
    pub(super) nets: BTreeMap<NetId, NetPins<'a>>,
    /// The pins of each type of cell, from left to right. A cell is one column wider than that.
    pub(super) types: BTreeMap<&'a str, BTreeSet<&'a str>>,
    /// The left edge of each cell.
    pub(super) slots: Vec<Slot>,
    pub(super) rows: usize,
}

impl<'a> Placement<'a> {
    pub(super) fn new(netlist: &'a Netlist) -> Self {
        let nets = pins_by_net(netlist);
        let mut types: BTreeMap<&str, BTreeSet<&str>> = BTreeMap::new();
        for pin in nets.values().flat_map(|net| &net.pins) {
            types.entry(netlist.instance(pin.cell).cell_type).or_default().insert(pin.name);
        }
        let cells = netlist.instance_count();
        let rows = (cells / CELLS_PER_ROW_SQUARED).isqrt().max(1);
        let mut placement = Placement { netlist, nets, types, slots: vec![Slot::default(); cells], rows };
        placement.fill_rows(&Vec::from_iter((0..cells).map(|cell| [cell as f64; 2])));
        for _ in 0..ROUNDS {
            placement.fill_rows(&placement.pulled_to());
        }
        placement
    }

    pub(super) fn slot_of(&self, pin: CellPin) -> Slot {
        let slot = self.slots[pin.cell.index()];
        let pins_before = self.types[self.netlist.instance(pin.cell).cell_type].range(..pin.name).count();
        Slot { column: slot.column + 1 + pins_before, ..slot }
    }

    /// For each cell, the row and the column of the middle of its nets.
    fn pulled_to(&self) -> Vec<[f64; 2]> {
        let place = |cell: usize| [self.slots[cell].row as f64, self.slots[cell].column as f64];
        let mut pulls: Vec<Vec<[f64; 2]>> = (0..self.slots.len()).map(|cell| vec![place(cell)]).collect();
        for net in self.nets.values().filter(|net| net.pins.len() <= MOST_PULLING_PINS) {
            let centre = middle(&Vec::from_iter(net.pins.iter().map(|pin| place(pin.cell.index()))));
            net.pins.iter().for_each(|pin| pulls[pin.cell.index()].push(centre));
        }
        pulls.iter().map(|places| middle(places)).collect()
    }

    /// Packs the cells side by side, in the order of the rows and columns that they want.
    fn fill_rows(&mut self, wanted: &[[f64; 2]]) {
        let mut cells = Vec::from_iter(0..wanted.len());
        cells.sort_by(|&a, &b| wanted[a][0].total_cmp(&wanted[b][0]));
        for (row, cells) in cells.chunks_mut(wanted.len().div_ceil(self.rows)).enumerate() {
            cells.sort_by(|&a, &b| wanted[a][1].total_cmp(&wanted[b][1]));
            let mut column = 0;
            for &mut cell in cells {
                self.slots[cell] = Slot { row, column };
                column += self.types[self.netlist.instance(InstanceId::new(cell)).cell_type].len() + 1;
            }
        }
    }
}

fn middle(places: &[[f64; 2]]) -> [f64; 2] {
    [0, 1].map(|axis| places.iter().map(|place| place[axis]).sum::<f64>() / places.len() as f64)
}

fn pins_by_net(netlist: &Netlist) -> BTreeMap<NetId, NetPins<'_>> {
    let clock = netlist.find_site(CLOCK_PORT).map(|site| netlist.sites()[site.index()].net);
    let mut nets: BTreeMap<NetId, NetPins> = BTreeMap::new();
    for (row, site) in netlist.sites().iter().enumerate() {
        let name = netlist.site_name(SiteId::new(row));
        let net = nets.entry(site.net).or_default();
        let Some(cell) = site.instance else {
            net.ports.push(name);
            continue;
        };
        net.pins.push(CellPin { cell, name: name.rsplit('/').next().unwrap_or(name) });
        if let Some(clock) = clock.filter(|_| netlist.register_of(SiteId::new(row)).is_some()) {
            nets.entry(clock).or_default().pins.push(CellPin { cell, name: CLOCK_PIN });
        }
    }
    nets
}
