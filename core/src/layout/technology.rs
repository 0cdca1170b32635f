//! The layers of a process, and the vias between them.

use super::rect::Rect;

/// A layer, counted from the bottom of the stack.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LayerId(u16);

impl LayerId {
    /// The id of the layer at this position.
    pub const fn new(index: usize) -> Self {
        Self(index as u16)
    }

    /// The position of the layer, from 0.
    pub const fn index(self) -> usize {
        self.0 as usize
    }
}

/// What a layer is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LayerKind {
    /// Wires.
    Routing,
    /// The cuts of vias.
    Cut,
    /// Wells, implants and the like.
    Other,
}

/// One mask of the process.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Layer {
    /// The name that results use.
    pub name: String,
    /// What it is for.
    pub kind: LayerKind,
    /// The usual width of a wire, in nanometres.
    pub width: i32,
    /// The distance between the middles of neighbouring tracks.
    pub pitch: i32,
}

/// A rectangle on a layer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LayerRect {
    /// The layer.
    pub layer: LayerId,
    /// The rectangle.
    pub rect: Rect,
}

/// A kind of via, in the order in which they were given to the builder.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ViaId(pub(super) u32);

/// The shapes of a via, about the point at which it is placed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ViaType {
    /// The box round its cuts.
    pub cut: LayerRect,
    /// The number of cuts.
    pub cuts: u32,
    /// The metal below and above.
    pub pads: [LayerRect; 2],
}
