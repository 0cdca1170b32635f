//! The delays of a design, and what a late site does under them. Times are in nanoseconds.

mod extra_delay;
mod table;
mod timed_cone;

pub use self::extra_delay::ExtraDelay;
pub use self::table::{CellArc, Delays, DelaysBuilder, RiseFall, SideInput};
pub(crate) use self::timed_cone::{LateEdges, Lateness, Settled, TimedCone};
