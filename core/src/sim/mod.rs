//! The one simulator.

pub(crate) mod good;
