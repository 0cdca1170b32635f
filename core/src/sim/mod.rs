//! The one simulator: 256 patterns a word, a full sweep for the good chip, and events for a faulty one.

mod batch;
mod chains;
mod events;
pub(crate) mod good;
pub(crate) mod inject;
mod loops;
mod machine;
mod probe;
mod queue;
mod rules;
mod slots;
#[cfg(test)]
mod tests;

pub(crate) use self::batch::{Batch, Word};
pub(crate) use self::events::Change;
pub(crate) use self::loops::looping_bridge;
pub(crate) use self::machine::Machine;
pub(crate) use self::probe::Outcome;
pub(crate) use self::queue::Queue;
pub(crate) use self::rules::{Injected, Script};
pub(crate) use self::slots::Slots;
