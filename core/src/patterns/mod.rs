//! A set of patterns with the good chip's values, computed once and shared by all dies.

mod block;
mod builder;
mod check;
mod columns;
mod folding;
mod set;

pub(crate) use self::block::Block;
pub use self::builder::{PatternSetBuilder, TooLarge};
pub use self::check::{Check, Mismatch};
pub(crate) use self::columns::Columns;
pub use self::set::PatternSet;
