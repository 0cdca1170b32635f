//! The one simulator of faulty chips: 256 patterns a word, event-driven on top of the good chip's values.

mod batch;
mod chains;
mod events;
mod flips;
mod inject;
mod injected;
mod loops;
mod machine;
mod probe;
mod queue;
mod sparse_index;
mod stem_responses;
#[cfg(test)]
mod tests;

pub(crate) use self::batch::{Batch, Word};
pub(crate) use self::events::Change;
pub(crate) use self::flips::{Flip, FlippedBatch};
pub use self::inject::inject;
pub(crate) use self::injected::{ErraticValues, Injected};
pub(crate) use self::loops::looping_bridge;
pub(crate) use self::machine::Machine;
pub(crate) use self::queue::Queue;
pub(crate) use self::sparse_index::SparseIndex;
pub(crate) use self::stem_responses::Outcome;
