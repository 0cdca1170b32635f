//! Collects a layout net by net, so that a reader never holds more than one net's routing.

use std::ops::Range;
use std::sync::Mutex;

use super::box_tree::BoxTree;
use super::chip::{Branch, ChipLayout, MeanWeights, Owner, PadSource, Route, Shape, ShapeKind, rows};
use super::facing::WORK_PER_NET;
use super::rect::Rect;
use super::route_graph::RouteGraph;
use super::routing_tree::RoutingTree;
use super::technology::{Layer, LayerRect, ViaId, ViaType};
use super::wiring::NetWiring;
use crate::ids::{InstanceId, NetId, SiteId};
use crate::netlist::Netlist;

/// How many nets stand for all in [`MeanWeights`].
const SAMPLED_NETS: usize = 256;
/// For how many nets the couplings are kept. Each takes about a kilobyte.
const RECENT_NETS: usize = 8192;

/// Builds a [`ChipLayout`]. No coordinate may lie more than 2^29 nanometres from 0.
#[derive(Debug)]
pub struct ChipLayoutBuilder<'a> {
    netlist: &'a Netlist,
    /// By net.
    nets: Vec<NetPins>,
    layout: ChipLayout,
}

/// What the netlist puts on a net.
#[derive(Clone, Copy, Debug, Default)]
struct NetPins {
    /// `None` for a constant that no cell drives, which a layout may make in any way.
    driver: Option<SiteId>,
    /// The number of its other sites.
    others: u32,
    has_several_drivers: bool,
}

/// A shape, and the receivers that its cut leaves floating.
struct Piece {
    shape: Shape,
    floating: Range<u32>,
}

impl<'a> ChipLayoutBuilder<'a> {
    /// An empty layout of this netlist. The layers are in the order of their stack.
    pub fn new(netlist: &'a Netlist, layers: Vec<Layer>) -> Self {
        let net_count = netlist.sites().iter().map(|site| site.net.index() + 1).max().unwrap_or(0);
        let mut nets = vec![NetPins::default(); net_count];
        for (row, site) in netlist.sites().iter().enumerate() {
            let id = SiteId::new(row);
            let net = &mut nets[site.net.index()];
            let place = netlist.wired_place(id);
            if !site.drives_net {
                net.others += 1;
                net.has_several_drivers |= place.pin().is_none();
            } else if site.instance.is_some() || netlist.op(place.node()).constant().is_none() {
                net.driver = Some(id);
            }
        }
        let layout = ChipLayout {
            cells: vec![None; netlist.instance_count()],
            route_of_net: vec![None; net_count],
            pad_sources: vec![Vec::new(); layers.len()],
            recent: (0..net_count.min(RECENT_NETS)).map(|_| Mutex::default()).collect(),
            layers,
            ..ChipLayout::default()
        };
        ChipLayoutBuilder { netlist, nets, layout }
    }

    /// Whether a net must be one piece of metal in any layout of the netlist. A constant need not.
    pub fn is_driven(&self, net: NetId) -> bool {
        self.nets[net.index()].driver.is_some()
    }

    /// Whether a net has been added.
    pub fn has_net(&self, net: NetId) -> bool {
        self.layout.route(net).is_some()
    }

    /// The nets that have pins to join.
    pub fn nets_to_route(&self) -> impl Iterator<Item = NetId> + '_ {
        let nets = (0..self.nets.len()).map(NetId::new);
        nets.filter(|&net| self.is_driven(net) && (self.nets[net.index()].others > 0 || self.has_net(net)))
    }

    /// Whether a net has been added, with wires that join all its pins.
    pub fn is_routed(&self, net: NetId) -> bool {
        self.layout.is_routed(net)
    }

    /// Says where a cell lies.
    pub fn place(&mut self, instance: InstanceId, outline: Rect) {
        self.layout.cells[instance.index()] = Some(outline);
    }

    /// Adds a kind of via.
    pub fn add_via_type(&mut self, via: ViaType) -> ViaId {
        let cut = via.cut.rect;
        for LayerRect { layer, rect } in via.pads {
            let overhang = (cut.x0 - rect.x0).max(cut.y0 - rect.y0).max(rect.x1 - cut.x1).max(rect.y1 - cut.y1).max(0);
            let sources = &mut self.layout.pad_sources[layer.index()];
            match sources.iter_mut().find(|source| source.cut_layer == via.cut.layer) {
                Some(source) => source.overhang = source.overhang.max(overhang),
                None => sources.push(PadSource { cut_layer: via.cut.layer, overhang }),
            }
        }
        self.layout.via_types.push(via);
        ViaId(self.layout.via_types.len() as u32 - 1)
    }

    /// Adds a net. The sites of a signal's pins must all be on that signal, and differ.
    pub fn add_net(&mut self, owner: Owner, wiring: &NetWiring) {
        let first_shape = self.layout.shapes.len() as u32;
        let first_branch = self.layout.branches.len() as u32;
        let mut route =
            Route { owner, driver: None, is_complete: false, has_tree: false, shapes: 0..0, branches: 0..0 };
        match owner {
            Owner::Signal(net) => self.add_signal(net, wiring, &mut route),
            Owner::Supply(_) | Owner::Other => self.add_plain_shapes(wiring),
        }
        let layout = &mut self.layout;
        layout.shapes.extend(wiring.patches.iter().map(|&patch| Shape::new(ShapeKind::Patch, patch)));
        for shape in &mut layout.shapes[first_shape as usize..] {
            shape.route = layout.routes.len() as u32;
        }
        route.shapes = first_shape..layout.shapes.len() as u32;
        route.branches = first_branch..layout.branches.len() as u32;
        layout.routes.push(route);
    }

    fn add_plain_shapes(&mut self, wiring: &NetWiring) {
        let layout = &mut self.layout;
        for wire in &wiring.wires {
            let kind = if wire.is_slanted() { ShapeKind::Slanted } else { ShapeKind::Wire };
            layout.shapes.push(Shape::new(kind, LayerRect { layer: wire.layer, rect: wire.rect() }));
        }
        for placed in &wiring.vias {
            layout.shapes.push(Shape::of_via(placed.via, &layout.via_types[placed.via.0 as usize], placed.at));
        }
    }

    fn add_signal(&mut self, net: NetId, wiring: &NetWiring, route: &mut Route) {
        let pins = self.nets[net.index()];
        let graph = RouteGraph::new(wiring, &self.layout.via_types);
        let driver_pin = wiring.pins.iter().position(|&site| site.is_some() && site == pins.driver);
        // A bus is driven at its other sites, and a cell that no library defines has none.
        let needs_driver_pin = pins.driver.is_some_and(|site| self.netlist.sites()[site.index()].instance.is_some());
        let other_pins = wiring.sites().count() - usize::from(driver_pin.is_some());
        route.driver = pins.driver.filter(|&site| !self.netlist.is_clock_pin(site));
        route.is_complete = other_pins == pins.others as usize
            && (driver_pin.is_some() || !needs_driver_pin)
            && graph.joins_pins(wiring);
        let root = driver_pin.filter(|_| route.is_complete && route.driver.is_some() && !pins.has_several_drivers);
        let tree = root.map(|driver| RoutingTree::new(&graph, &wiring.pins, driver));
        route.has_tree = tree.is_some();

        let mut pieces = Vec::with_capacity(graph.links.len());
        for (row, link) in graph.links.iter().enumerate() {
            let floating = tree.as_ref().map_or(0..0, |tree| tree.floating[row].clone());
            pieces.extend(link.shape.map(|shape| Piece { shape, floating }));
        }
        self.add_branches(pieces, &tree.map(|tree| tree.receivers).unwrap_or_default());
        self.layout.route_of_net[net.index()] = Some(self.layout.routes.len() as u32);
    }

    /// `pieces` has the pieces of each straight wire one after another.
    fn add_branches(&mut self, mut pieces: Vec<Piece>, receivers: &[SiteId]) {
        pieces.dedup_by(|next, kept| {
            let are_wires = next.shape.kind == ShapeKind::Wire && kept.shape.kind == ShapeKind::Wire;
            let is_alike = are_wires && next.shape.layer == kept.shape.layer && next.floating == kept.floating;
            let is_same_wire = is_alike && next.shape.rect.continues(kept.shape.rect);
            if is_same_wire {
                kept.shape.rect = kept.shape.rect.union(next.shape.rect);
            }
            is_same_wire
        });
        pieces.sort_by_key(|piece| (piece.floating.start, piece.floating.end));
        let layout = &mut self.layout;
        let first_receiver = layout.receivers.len() as u32;
        layout.receivers.extend(receivers);
        for branch in pieces.chunk_by(|one, other| one.floating == other.floating) {
            let first_shape = layout.shapes.len() as u32;
            layout.shapes.extend(branch.iter().map(|piece| piece.shape));
            let floating = &branch[0].floating;
            if !floating.is_empty() {
                let receivers = first_receiver + floating.start..first_receiver + floating.end;
                layout.branches.push(Branch { shapes: first_shape..layout.shapes.len() as u32, receivers });
            }
        }
    }

    /// The layout of the design with this name. Without an `outline`, the die is as large as what lies on it.
    pub fn finish(self, name: &str, outline: Option<Rect>) -> ChipLayout {
        let unrouted = self.nets_to_route().filter(|&net| !self.is_routed(net));
        let drivers = unrouted.filter_map(|net| self.nets[net.index()].driver);
        let unrouted_drivers = drivers.filter(|&site| !self.netlist.is_clock_pin(site)).collect();
        let mut layout = ChipLayout { name: name.into(), unrouted_drivers, ..self.layout };
        let contents = layout.shapes.iter().map(|shape| shape.rect).chain(layout.cells.iter().flatten().copied());
        layout.outline = outline.or_else(|| contents.reduce(Rect::union)).unwrap_or_default();

        let mut on_layers = vec![Vec::new(); layout.layers.len()];
        for (row, shape) in layout.shapes.iter().enumerate() {
            on_layers[shape.layer.index()].push(row as u32);
        }
        let tree = |shapes| BoxTree::new(shapes, |shape| layout.shapes[shape as usize].rect);
        layout.shape_trees = on_layers.into_iter().map(tree).collect();
        let placed = (0..layout.cells.len() as u32).filter(|&cell| layout.cells[cell as usize].is_some());
        layout.cell_tree = BoxTree::new(placed.collect(), |cell| layout.cells[cell as usize].unwrap_or_default());
        layout.mean_weights = mean_weights(&layout);
        layout
    }
}

fn mean_weights(layout: &ChipLayout) -> MeanWeights {
    let with_trees: Vec<&Route> = layout.routes.iter().filter(|route| route.has_tree).collect();
    let mut work_left = 4 * WORK_PER_NET;
    let mut bridges = Vec::new();
    let mut opens = Vec::new();
    for route in with_trees.iter().step_by(with_trees.len().div_ceil(SAMPLED_NETS).max(1)) {
        let Owner::Signal(net) = route.owner else { continue };
        opens.extend(layout.opens(net).map(|opens| opens.iter().map(|open| open.weight).sum::<f64>()));
        let neighbours = layout.neighbours_of_shapes(rows(&layout.shapes, &route.shapes), &mut work_left);
        bridges.extend(neighbours.map(|neighbours| neighbours.iter().map(|it| it.weight).sum::<f64>()));
    }
    let areas: Vec<f64> = layout.cells.iter().flatten().map(|outline| outline.area()).collect();
    MeanWeights { bridge: mean(&bridges), open: mean(&opens), cell_area: mean(&areas) }
}

/// 1 where there is nothing to go by, so that it can always be divided by.
fn mean(values: &[f64]) -> f64 {
    let sum: f64 = values.iter().sum();
    if sum > 0.0 { sum / values.len() as f64 } else { 1.0 }
}
