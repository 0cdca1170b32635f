//! The LEF and DEF files of the demo's chip, in a made-up process with four metal layers.
//!
//! No two nets can touch, by the way they are routed. Each pin rises on `M2`, in a column of its own, to its net's
//! track on `M3` above the row. A net that spans rows, or has a port on the bottom edge, has one spine on `M4`.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::ops::RangeInclusive;

use faultline_core::{InstanceId, Netlist};

use super::placement::{NetPins, Placement, Slot};

/// These are in nanometres, and those of a row from its bottom.
const PITCH: usize = 400;
const CELL_HEIGHT: usize = 2400;
const PIN_HEIGHT: usize = 800;
const FIRST_TRACK: usize = 1200;
const FIRST_ROW: usize = 2000;
const METALS: usize = 4;

pub(super) struct LayoutTexts {
    pub(super) lef: String,
    pub(super) def: String,
}

/// A net's wires.
struct RoutedNet<'a> {
    name: &'a str,
    pins: &'a NetPins<'a>,
    /// The column of its spine.
    spine: Option<usize>,
    /// By row.
    trunks: BTreeMap<usize, Trunk>,
}

#[derive(Default)]
struct Trunk {
    pin_columns: Vec<usize>,
    track: usize,
}

impl RoutedNet<'_> {
    fn span(&self, trunk: &Trunk) -> RangeInclusive<usize> {
        let columns = trunk.pin_columns.iter().copied().chain(self.spine);
        columns.clone().min().unwrap_or(0)..=columns.max().unwrap_or(0)
    }
}

pub(super) fn layout(name: &str, netlist: &Netlist) -> LayoutTexts {
    let placement = Placement::new(netlist);
    let mut nets = with_spines(&placement);
    let mut row_bottoms = vec![FIRST_ROW];
    for row in 0..placement.rows {
        let tracks = assign_tracks(&mut nets, row);
        row_bottoms.push(row_bottoms[row] + (FIRST_TRACK + tracks * PITCH).max(CELL_HEIGHT + 2 * PITCH));
    }
    LayoutTexts { lef: lef(&placement), def: def(name, &placement, &nets, &row_bottoms) }
}

/// Gives each net that needs a spine the free column nearest to its middle pin.
fn with_spines<'a>(placement: &'a Placement) -> Vec<RoutedNet<'a>> {
    let mut rows_taken: BTreeMap<usize, Vec<RangeInclusive<usize>>> = BTreeMap::new();
    let mut nets = Vec::new();
    for (&net, pins) in placement.nets.iter().filter(|(_, net)| !net.pins.is_empty()) {
        let mut slots: Vec<Slot> = pins.pins.iter().map(|&pin| placement.slot_of(pin)).collect();
        slots.sort_by_key(|slot| slot.column);
        let mut trunks: BTreeMap<usize, Trunk> = BTreeMap::new();
        slots.iter().for_each(|slot| trunks.entry(slot.row).or_default().pin_columns.push(slot.column));
        let highest = trunks.keys().copied().max().unwrap_or(0);
        let lowest = trunks.keys().copied().min().filter(|_| pins.ports.is_empty()).unwrap_or(0);
        let is_free = |column: &usize| {
            rows_taken.get(column).into_iter().flatten().all(|rows| *rows.end() < lowest || highest < *rows.start())
        };
        let wanted = slots[slots.len() / 2].column;
        let mut nearest = (0..).flat_map(|distance| [wanted + distance, wanted.saturating_sub(distance).max(1)]);
        let spine = if trunks.len() > 1 || !pins.ports.is_empty() { nearest.find(is_free) } else { None };
        if let Some(column) = spine {
            rows_taken.entry(column).or_default().push(lowest..=highest);
        }
        nets.push(RoutedNet { name: placement.netlist.net_name(net), pins, spine, trunks });
    }
    nets
}

/// Gives the trunks of a row, from left to right, each the lowest track that is free. Returns the number of tracks.
fn assign_tracks(nets: &mut [RoutedNet], row: usize) -> usize {
    let spans = nets.iter().enumerate().filter_map(|(index, net)| Some((index, net.span(net.trunks.get(&row)?))));
    let mut spans = Vec::from_iter(spans);
    spans.sort_by_key(|(_, span)| *span.start());
    let mut track_ends: Vec<usize> = Vec::new();
    for (net, span) in spans {
        let track = track_ends.iter().position(|end| end < span.start()).unwrap_or(track_ends.len());
        track_ends.resize(track_ends.len().max(track + 1), 0);
        track_ends[track] = *span.end();
        nets[net].trunks.entry(row).or_default().track = track;
    }
    track_ends.len()
}

fn microns(nanometres: usize) -> f64 {
    nanometres as f64 / 1000.0
}

fn lef(placement: &Placement) -> String {
    let mut text = String::from("# A made-up process, and the outlines and pins of its cells.\nVERSION 5.8 ;\n");
    for metal in 1..=METALS {
        let rules = format!("WIDTH {} ; PITCH {} ;", microns(PITCH / 2), microns(PITCH));
        let _ = writeln!(text, "LAYER M{metal} TYPE ROUTING ; {rules} END M{metal}");
        if metal < METALS {
            let _ = writeln!(text, "LAYER V{metal} TYPE CUT ; END V{metal}");
        }
    }
    let square = format!("RECT -{0} -{0} {0} {0} ;", microns(PITCH / 4));
    for below in 1..METALS {
        let layers = [format!("M{below}"), format!("V{below}"), format!("M{}", below + 1)];
        let shapes = layers.map(|layer| format!("  LAYER {layer} ; {square}\n")).concat();
        let _ = writeln!(text, "VIA via{below} DEFAULT\n{shapes}END via{below}");
    }
    for (cell, pins) in &placement.types {
        let _ =
            writeln!(text, "MACRO {cell}\n  SIZE {} BY {} ;", microns((pins.len() + 1) * PITCH), microns(CELL_HEIGHT));
        for (column, pin) in (1..).zip(pins) {
            let x = column * PITCH;
            let corners = [x - PITCH / 4, PIN_HEIGHT - PITCH / 2, x + PITCH / 4, PIN_HEIGHT + PITCH / 2];
            let corners = corners.map(|corner| microns(corner).to_string()).join(" ");
            let _ = writeln!(text, "  PIN {pin} PORT LAYER M1 ; RECT {corners} ; END END {pin}");
        }
        let _ = writeln!(text, "END {cell}");
    }
    text + "END LIBRARY\n"
}

fn def(name: &str, placement: &Placement, nets: &[RoutedNet], row_bottoms: &[usize]) -> String {
    let last_column = nets.iter().flat_map(|net| net.trunks.values().map(|trunk| *net.span(trunk).end())).max();
    let width = (last_column.unwrap_or(0) + 1) * PITCH;
    let component = |(cell, slot): (usize, &Slot)| {
        let names = placement.netlist.instance(InstanceId::new(cell));
        format!("{} {} + PLACED ( {} {} ) N", names.path, names.cell_type, slot.column * PITCH, row_bottoms[slot.row])
    };
    let mut ports = Vec::new();
    for net in nets {
        let shape = format!("LAYER M4 ( -{0} 0 ) ( {0} {PITCH} )", PITCH / 4);
        let place = format!("PLACED ( {} 0 ) N", net.spine.unwrap_or(0) * PITCH);
        ports.extend(net.pins.ports.iter().map(|port| format!("{port} + NET {} + {shape} + {place}", net.name)));
    }
    let rails = |name: &str, usage: &str, height: usize| {
        let rail = |bottom: &usize| format!("M1 {PITCH} ( 0 {} ) ( {width} * )", bottom + height);
        let rails = Vec::from_iter(row_bottoms[..placement.rows].iter().map(rail));
        format!("{name} + USE {usage}\n  + ROUTED {}", rails.join("\n  NEW "))
    };
    [
        format!("# A generated layout. No chip was made from it.\nVERSION 5.8 ;\nDESIGN {name} ;\n"),
        format!("UNITS DISTANCE MICRONS 1000 ;\nDIEAREA ( 0 0 ) ( {width} {} ) ;\n", row_bottoms[placement.rows]),
        section("COMPONENTS", placement.slots.iter().enumerate().map(component).collect()),
        section("PINS", ports),
        section("SPECIALNETS", vec![rails("VSS", "GROUND", 0), rails("VDD", "POWER", CELL_HEIGHT)]),
        section("NETS", nets.iter().map(|net| net_statement(net, placement.netlist, row_bottoms)).collect()),
        "END DESIGN\n".into(),
    ]
    .concat()
}

fn section(name: &str, items: Vec<String>) -> String {
    format!("{name} {} ;\n{}END {name}\n", items.len(), String::from_iter(items.iter().map(|it| format!("- {it} ;\n"))))
}

fn net_statement(net: &RoutedNet, netlist: &Netlist, row_bottoms: &[usize]) -> String {
    let mut text = net.name.to_owned();
    text.extend(net.pins.ports.iter().map(|port| format!(" ( PIN {port} )")));
    text.extend(net.pins.pins.iter().map(|pin| format!(" ( {} {} )", netlist.instance(pin.cell).path, pin.name)));
    let mut paths = Vec::new();
    let mut spine_heights = Vec::from_iter((!net.pins.ports.is_empty()).then_some(PITCH / 2));
    for (&row, trunk) in &net.trunks {
        let y = row_bottoms[row] + FIRST_TRACK + trunk.track * PITCH;
        for column in &trunk.pin_columns {
            paths.push(format!("M1 ( {} {} ) via1 ( * {y} ) via2", column * PITCH, row_bottoms[row] + PIN_HEIGHT));
        }
        let span = net.span(trunk);
        if span.start() < span.end() {
            paths.push(format!("M3 ( {} {y} ) ( {} * )", span.start() * PITCH, span.end() * PITCH));
        }
        paths.extend(net.spine.map(|column| format!("M3 ( {} {y} ) via3", column * PITCH)));
        spine_heights.push(y);
    }
    if let (Some(column), [bottom, .., top]) = (net.spine, &spine_heights[..]) {
        paths.push(format!("M4 ( {} {bottom} ) ( * {top} )", column * PITCH));
    }
    format!("{text}\n  + ROUTED {}", paths.join("\n  NEW "))
}
