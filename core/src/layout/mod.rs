//! Where a design's cells and wires lie, and so where its bridges and opens can be.
//!
//! A [`ChipLayout`] is a side table of the netlist, made once for a design. It keeps each net's shapes grouped by the
//! receivers that a cut would leave floating. It keeps nothing for pairs of nets: which wires face each other is
//! worked out for one net when it is asked, from a tree of boxes for each layer.

mod box_tree;
mod builder;
mod chip;
mod couplings;
mod facing;
mod opens;
mod rect;
mod route_graph;
mod routing_tree;
mod technology;
mod wiring;

pub use self::builder::ChipLayoutBuilder;
pub(crate) use self::chip::Coupling;
pub use self::chip::{ChipLayout, DrawnShape, Location, MeanWeights, Owner, Spot};
pub use self::facing::Neighbour;
pub use self::opens::Open;
pub use self::rect::{Rect, Xy};
pub use self::technology::{Layer, LayerId, LayerKind, LayerRect, ViaId, ViaType};
pub use self::wiring::{Joint, NetWiring, PlacedVia, Wire};
