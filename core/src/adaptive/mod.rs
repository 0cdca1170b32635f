//! The adaptive loop, as a function: given the evidence so far, [`step`] returns a pattern request or the end.
//!
//! It keeps no state, so a caller that stores each request's [`Memo`] and each answer can go on days later.
//! Tester time is what costs, so all that can be decided together goes into one round, and each pattern serves as
//! many purposes as it can.

// What the evidence says.
mod candidates;
mod consistency;
mod history;
mod memo;
mod multiplets;
mod relations;
// Which patterns to ask for.
mod controls;
mod mc_ad;
mod plan;
mod refute;
mod session;
mod so_slat;
mod split;
// How patterns are found, or proved not to exist.
mod cubes;
mod forms;
mod miter;
mod shape;
mod sheet;
mod workshop;

#[cfg(test)]
mod tests;
mod types;

pub use self::memo::Memo;
pub use self::session::step;
pub use self::types::{
    AdaptOptions, Candidate, Ending, Next, Purpose, Request, Round, Step, Strategy, UnknownStrategy, Verdict,
};
