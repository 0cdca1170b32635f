//! The published methods, one a file, beside what they share: the [`responses`] of single faults and their
//! [`dictionary`], the marking of [`suspects`], and the simulation of an [`answer`].

mod answer;
pub(crate) mod dictionary;
pub(crate) mod dsie;
mod eliminate;
mod free_sites;
pub(crate) mod gains;
pub(crate) mod obo;
mod regions;
pub(crate) mod responses;
pub(crate) mod sat;
pub(crate) mod sensitize;
mod suspects;
#[cfg(test)]
mod tests;
pub(crate) mod weighted;
