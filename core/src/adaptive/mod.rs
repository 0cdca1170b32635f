//! The adaptive loop, as a function: given the evidence so far, [`step`] returns a pattern request or the end.
//!
//! It keeps no state, so a caller that stores each request's [`Memo`] and each answer can go on days later.
//! Tester time is what costs, so all that can be decided together goes into one round, and each pattern serves as
//! many purposes as it can.

mod consistency;
mod mc_ad;
mod miter;
mod multiplets;
mod plan;
mod relations;
mod session;
mod sheet;
mod so_slat;
mod split;
mod types;
mod workshop;

pub use self::session::step;
pub use self::types::{
    AdaptOptions, Candidate, Ending, Memo, Next, Purpose, Request, Round, Step, Strategy, UnknownStrategy, Verdict,
};
