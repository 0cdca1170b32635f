//! Compact detection and n-detection sets for stuck-at and transition faults.
//!
//! Every pattern is a *cube*, the bits that some faults rely on, over a random fill. All cubes stay open to the end.
//! Faults are taken hardest first, and one that the filled patterns miss is fitted into the cube that suits it best,
//! or opens a new one ([`pack`]). Then the weakest patterns are dissolved into the others ([`shrink`]).
//!
//! The structural search ([`podem`]) only proposes bits. The simulator says what is detected ([`grade`]), and CaDiCaL what
//! cannot be ([`prove`]).

mod circuit;
mod cubes;
mod faults;
mod first_tests;
mod generate;
mod grade;
mod justify;
mod levels;
mod options;
mod pack;
mod podem;
mod prove;
mod redundancy;
mod shrink;
mod testability;
#[cfg(test)]
mod tests;
mod two_rail;

pub(crate) use self::faults::FaultList;
pub use self::generate::{FaultStatus, TestSet, generate_tests};
pub use self::grade::{count_detections, detects};
pub(crate) use self::levels::{LevelRequest, pack_levels};
pub use self::options::{AtpgError, AtpgOptions, Launch};
