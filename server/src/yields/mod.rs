//! Questions about many dies at once, answered from the store's lookups. Each query is a file.
//!
//! `fact` says what is indexed for a die, and `selection` finds the facts that a request means. The gRPC service and
//! the HTTP routes both call the functions that are named here.

mod baseline;
mod dies;
mod export;
mod fact;
mod intake;
mod maps;
mod pareto;
mod schematic;
mod selection;
mod significance;
mod systematic;

pub(crate) use self::dies::{lab_dies, list_dies};
pub(crate) use self::export::export;
pub(crate) use self::fact::index;
pub(crate) use self::intake::intake;
pub(crate) use self::maps::{trend, wafer_maps};
pub(crate) use self::pareto::pareto;
pub(crate) use self::schematic::schematic;
pub(crate) use self::systematic::systematic;

/// A request's limit on the length of a list, where 0 takes the default.
fn limit(asked: u32, default: usize, most: usize) -> usize {
    if asked == 0 { default } else { most.min(asked as usize) }
}

/// Cuts a list where it would outgrow a gRPC message. Returns whether it had to.
fn fit<M: prost::Message>(list: &mut Vec<M>) -> bool {
    let (length, mut bytes) = (list.len(), 0);
    list.retain(|item| {
        bytes += item.encoded_len() + 4;
        bytes <= crate::diagnoses::query::PAGE_BYTES
    });
    list.len() < length
}
