//! One net's routing as a reader hands it over: in any order, and with nothing known of what joins what.

use super::rect::{Rect, Xy};
use super::technology::{LayerId, LayerRect, ViaId};
use crate::ids::SiteId;

/// A point on a layer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Joint {
    /// The layer.
    pub layer: LayerId,
    /// The point.
    pub at: Xy,
}

/// A straight wire.
#[derive(Clone, Copy, Debug)]
pub struct Wire {
    /// Its layer.
    pub layer: LayerId,
    /// The ends of its centre line.
    pub ends: [Xy; 2],
    /// Its width.
    pub width: i32,
    /// How far its metal goes past each end. `None` is half its width.
    pub extensions: [Option<i32>; 2],
}

impl Wire {
    /// Whether it follows neither axis.
    pub fn is_slanted(&self) -> bool {
        self.ends[0].x != self.ends[1].x && self.ends[0].y != self.ends[1].y
    }

    /// The box round its metal.
    pub fn rect(&self) -> Rect {
        let half = self.width / 2;
        let line = Rect::between(self.ends[0], self.ends[1]);
        let mut extensions = self.extensions.map(|extension| extension.unwrap_or(half));
        if self.ends[1] < self.ends[0] {
            extensions.reverse();
        }
        let [before, after] = extensions;
        if self.is_slanted() {
            line.grown(half)
        } else if line.height() == 0 {
            Rect { x0: line.x0 - before, x1: line.x1 + after, ..line.grown(half) }
        } else {
            Rect { y0: line.y0 - before, y1: line.y1 + after, ..line.grown(half) }
        }
    }
}

/// A via at its place.
#[derive(Clone, Copy, Debug)]
pub struct PlacedVia {
    /// Its kind.
    pub via: ViaId,
    /// Its place.
    pub at: Xy,
}

/// All that belongs to a net.
#[derive(Clone, Debug, Default)]
pub struct NetWiring {
    /// The wires.
    pub wires: Vec<Wire>,
    /// The vias.
    pub vias: Vec<PlacedVia>,
    /// Metal that has no centre line.
    pub patches: Vec<LayerRect>,
    /// Points that count as joined, with no metal between them.
    pub jumps: Vec<[Joint; 2]>,
    /// The site of each pin. One that the netlist lacks, such as a diode's, can still join two wires.
    pub(super) pins: Vec<Option<SiteId>>,
    pub(super) pin_shapes: Vec<PinShape>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct PinShape {
    /// A position in [`NetWiring::pins`].
    pub(super) pin: usize,
    pub(super) metal: LayerRect,
}

impl NetWiring {
    /// Adds a pin of a cell or a port. Its shapes count as joined to one another.
    pub fn add_pin(&mut self, site: Option<SiteId>, shapes: impl IntoIterator<Item = LayerRect>) {
        let pin = self.pins.len();
        self.pins.push(site);
        self.pin_shapes.extend(shapes.into_iter().map(|metal| PinShape { pin, metal }));
    }

    /// The sites of its pins.
    pub fn sites(&self) -> impl Iterator<Item = SiteId> + '_ {
        self.pins.iter().flatten().copied()
    }

    /// The number of its wires, vias and patches.
    pub fn shape_count(&self) -> usize {
        self.wires.len() + self.vias.len() + self.patches.len()
    }
}
