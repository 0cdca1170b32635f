//! The one SAT encoder: [`solver`] wraps CaDiCaL, [`formula`] builds gates, and [`encoder`] builds chips from them.

mod defects;
mod encoder;
mod formula;
mod solver;
mod stimulus;
#[cfg(test)]
mod tests;

pub(crate) use self::defects::Defects;
pub(crate) use self::encoder::{ChipId, Encoder};
pub(crate) use self::formula::Formula;
pub(crate) use self::solver::{Lit, Verdict};
pub(crate) use self::stimulus::{Source, Stimulus, fill_template};
