//! Defects that follow no fault model, each worked out from a simple picture of its physics.
//!
//! They share no rule and no number with `auto`'s mechanisms, so they test its confidence on what it does not expect.
//! Each has a `Rule` that reads the chip's values and says which places are wrong, and the simulator does the rest.

mod bridge;
mod cell;
mod defect;
mod droop;
mod intermittent;
mod kind;
mod late;
mod open;
mod placer;
mod rule;
mod sample;
mod simulate;
#[cfg(test)]
mod tests;

pub use self::defect::PhysicalDefect;
pub use self::kind::PhysicalKind;
pub(super) use self::placer::Placer;
pub(super) use self::sample::draw_defect;
pub(super) use self::simulate::failures_of;
