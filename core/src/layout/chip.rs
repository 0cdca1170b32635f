//! A layout's tables, and what is needed to draw it.

use std::ops::Range;
use std::sync::{Arc, Mutex};

use super::box_tree::BoxTree;
use super::rect::{Rect, Xy};
use super::technology::{Layer, LayerId, LayerRect, ViaId, ViaType};
use crate::ids::{InstanceId, NetId, SiteId};

/// The cells and wires of a design. Made by a [`super::ChipLayoutBuilder`].
#[derive(Debug, Default)]
pub struct ChipLayout {
    pub(super) name: String,
    pub(super) outline: Rect,
    pub(super) layers: Vec<Layer>,
    pub(super) via_types: Vec<ViaType>,
    /// By instance.
    pub(super) cells: Vec<Option<Rect>>,
    pub(super) cell_tree: BoxTree,
    /// Route by route, and within a route branch by branch.
    pub(super) shapes: Vec<Shape>,
    /// By layer.
    pub(super) shape_trees: Vec<BoxTree>,
    /// By layer: the cut layers whose vias have pads on it.
    pub(super) pad_sources: Vec<Vec<PadSource>>,
    pub(super) routes: Vec<Route>,
    pub(super) route_of_net: Vec<Option<u32>>,
    pub(super) branches: Vec<Branch>,
    /// Route by route, in the order of a walk from the driver, so that those of a branch lie together.
    pub(super) receivers: Vec<SiteId>,
    pub(super) unrouted_drivers: Vec<SiteId>,
    pub(super) mean_weights: MeanWeights,
    /// The couplings of some nets that have been asked about. A net's id says which slot is its.
    pub(super) recent: Vec<Mutex<Option<Arc<Couplings>>>>,
}

/// How much of a net runs beside another.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Coupling {
    /// The other net at its driver.
    pub(crate) driver: SiteId,
    /// The sum of the gaps' lengths, each over its width.
    pub(crate) weight: f64,
}

impl Coupling {
    /// The weight of one that the routing does not show, such as that between layers. A square gap has 1.
    const UNSEEN: f64 = 0.01;

    /// The weight of a net among some couplings. It is never 0.
    pub(crate) fn weight_to(couplings: &[Coupling], driver: SiteId) -> f64 {
        couplings.iter().find(|coupling| coupling.driver == driver).map_or(0.0, |it| it.weight).max(Self::UNSEEN)
    }
}

/// All that one net runs beside.
#[derive(Debug)]
pub(crate) struct Couplings {
    pub(super) net: NetId,
    pub(super) is_known: bool,
    /// The heaviest first.
    pub(crate) whole: Vec<Coupling>,
    pub(super) by_branch: Vec<Vec<Coupling>>,
}

impl Couplings {
    pub(super) fn too_large(net: NetId) -> Couplings {
        Couplings { net, is_known: false, whole: Vec::new(), by_branch: Vec::new() }
    }
}

/// Whose a wire is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Owner {
    /// A net of the netlist.
    Signal(NetId),
    /// Power if `true`, and ground if not.
    Supply(bool),
    /// A net that the netlist does not model.
    Other,
}

/// The wiring of one net.
#[derive(Debug)]
pub(super) struct Route {
    pub(super) owner: Owner,
    /// The net at its driver, unless that is a pin of the clock network.
    pub(super) driver: Option<SiteId>,
    /// Whether it joins all the pins that the netlist puts on the net.
    pub(super) is_complete: bool,
    /// Whether it also has one driver, so that a cut has a near and a far side.
    pub(super) has_tree: bool,
    pub(super) shapes: Range<u32>,
    pub(super) branches: Range<u32>,
}

/// The shapes whose cut leaves the same receivers floating.
#[derive(Debug)]
pub(super) struct Branch {
    pub(super) shapes: Range<u32>,
    pub(super) receivers: Range<u32>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Shape {
    /// For a via, the box round its cuts.
    pub(super) rect: Rect,
    pub(super) route: u32,
    /// It means something only for a via. As part of `kind`, it would make every shape four bytes larger.
    pub(super) via: ViaId,
    pub(super) layer: LayerId,
    pub(super) kind: ShapeKind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum ShapeKind {
    Wire,
    /// A wire that follows neither axis, so that its rectangle is mostly empty.
    Slanted,
    Via,
    Patch,
}

impl Shape {
    /// A shape that is yet to get its route.
    pub(super) fn new(kind: ShapeKind, LayerRect { layer, rect }: LayerRect) -> Shape {
        Shape { rect, route: 0, via: ViaId(0), layer, kind }
    }

    pub(super) fn of_via(via: ViaId, via_type: &ViaType, at: Xy) -> Shape {
        Shape { via, rect: via_type.cut.rect.moved(at), ..Shape::new(ShapeKind::Via, via_type.cut) }
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct PadSource {
    pub(super) cut_layer: LayerId,
    /// The farthest that a pad reaches past its cuts.
    pub(super) overhang: i32,
}

/// A place where a defect of some kind can be.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Spot {
    /// The layer.
    pub layer: LayerId,
    /// The gap that a bridge would cross, or the wire or via that an open would cut.
    pub rect: Rect,
    /// How likely a defect is here, beside others of its kind.
    pub weight: f64,
}

/// A place that a lab can look at.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Location {
    /// The layer, or `None` for the outline of a cell.
    pub layer: Option<LayerId>,
    /// The box.
    pub rect: Rect,
    /// The chance that the defect lies here, if its suspect is the right one.
    pub share: f64,
}

/// The weights of an average net, by which those of one net can be made into chances.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct MeanWeights {
    /// That of all its bridges to other signals.
    pub bridge: f64,
    /// That of all its opens.
    pub open: f64,
    /// The area of a cell, in square microns.
    pub cell_area: f64,
}

/// A wire, a patch, or a via's cuts or pad.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DrawnShape {
    /// Its layer.
    pub layer: LayerId,
    /// Its outline.
    pub rect: Rect,
    /// Its net.
    pub owner: Owner,
}

/// A rectangle of a layer, with the shape that it is part of.
#[derive(Clone, Copy)]
pub(super) struct ShapePart<'a> {
    pub(super) metal: LayerRect,
    pub(super) shape: &'a Shape,
}

pub(super) fn rows<'a, T>(table: &'a [T], range: &Range<u32>) -> &'a [T] {
    &table[range.start as usize..range.end as usize]
}

impl ChipLayout {
    /// The name of the design.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The box round the die.
    pub fn outline(&self) -> Rect {
        self.outline
    }

    /// The layers, by [`LayerId`].
    pub fn layers(&self) -> &[Layer] {
        &self.layers
    }

    /// The name of a layer. `None` stands for the outlines of cells.
    pub fn layer_name(&self, layer: Option<LayerId>) -> &str {
        layer.map_or("cell", |layer| &self.layers[layer.index()].name)
    }

    /// Where a cell lies, if it is placed.
    pub fn cell_outline(&self, instance: InstanceId) -> Option<Rect> {
        self.cells[instance.index()]
    }

    /// Whether a net's wires join all its pins.
    pub fn is_routed(&self, net: NetId) -> bool {
        self.route(net).is_some_and(|route| route.is_complete)
    }

    /// The drivers of the nets that are not routed. Nothing says which nets those run beside.
    pub fn unrouted_drivers(&self) -> &[SiteId] {
        &self.unrouted_drivers
    }

    /// The weights of an average net.
    pub fn mean_weights(&self) -> MeanWeights {
        self.mean_weights
    }

    /// The shapes of one net.
    pub fn shapes_of(&self, net: NetId) -> impl Iterator<Item = DrawnShape> + '_ {
        let shapes = self.route(net).map_or(&[][..], |route| rows(&self.shapes, &route.shapes));
        shapes.iter().flat_map(|shape| self.parts(shape)).map(|part| self.drawn(part))
    }

    /// The shapes that touch a window, layer by layer from the bottom.
    pub fn shapes_in(&self, window: Rect) -> impl Iterator<Item = DrawnShape> + '_ {
        let layers = (0..self.layers.len()).map(LayerId::new);
        layers.flat_map(move |layer| self.parts_in(LayerRect { layer, rect: window })).map(|part| self.drawn(part))
    }

    /// The netlist's cells that touch a window.
    pub fn cells_in(&self, window: Rect) -> impl Iterator<Item = (InstanceId, Rect)> + '_ {
        let outline = |cell: u32| self.cells[cell as usize].unwrap_or_default();
        self.cell_tree.touching(window, outline).map(move |cell| (InstanceId(cell), outline(cell)))
    }

    /// About how much memory the layout holds, in bytes.
    pub fn bytes(&self) -> usize {
        let trees: usize = self.shape_trees.iter().chain([&self.cell_tree]).map(BoxTree::bytes).sum();
        let nets = size_of_val(&self.routes[..]) + size_of_val(&self.route_of_net[..]);
        let branches = size_of_val(&self.branches[..]) + size_of_val(&self.receivers[..]);
        size_of_val(&self.shapes[..]) + size_of_val(&self.cells[..]) + trees + nets + branches
    }

    pub(super) fn route(&self, net: NetId) -> Option<&Route> {
        Some(&self.routes[(*self.route_of_net.get(net.index())?)? as usize])
    }

    pub(super) fn via_type(&self, shape: &Shape) -> &ViaType {
        &self.via_types[shape.via.0 as usize]
    }

    /// A shape's own rectangle, and the pads of a via.
    pub(super) fn parts<'a>(&'a self, shape: &'a Shape) -> impl Iterator<Item = ShapePart<'a>> {
        let pads = (shape.kind == ShapeKind::Via).then(|| {
            let via = self.via_type(shape);
            let at = Xy { x: shape.rect.x0 - via.cut.rect.x0, y: shape.rect.y0 - via.cut.rect.y0 };
            via.pads.map(|pad| LayerRect { rect: pad.rect.moved(at), ..pad })
        });
        let own = LayerRect { layer: shape.layer, rect: shape.rect };
        [own].into_iter().chain(pads.into_iter().flatten()).map(move |metal| ShapePart { metal, shape })
    }

    /// All that touches a window on its layer.
    pub(super) fn parts_in(&self, window: LayerRect) -> impl Iterator<Item = ShapePart<'_>> {
        let own = PadSource { cut_layer: window.layer, overhang: 0 };
        let sources = [own].into_iter().chain(self.pad_sources[window.layer.index()].iter().copied());
        let shapes = sources.flat_map(move |source| {
            let tree = &self.shape_trees[source.cut_layer.index()];
            tree.touching(window.rect.grown(source.overhang), |shape| self.shapes[shape as usize].rect)
        });
        let parts = shapes.flat_map(|shape| self.parts(&self.shapes[shape as usize]));
        parts.filter(move |part| part.metal.layer == window.layer && part.metal.rect.touches(window.rect))
    }

    fn drawn(&self, part: ShapePart) -> DrawnShape {
        DrawnShape {
            layer: part.metal.layer,
            rect: part.metal.rect,
            owner: self.routes[part.shape.route as usize].owner,
        }
    }
}
