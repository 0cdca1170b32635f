//! Adaptive diagnosis: asks the tester for the patterns that choose between the answers that a die's logs allow.
//!
//! The loop is one function. Given the evidence so far, [`step`] returns either a request for more patterns or the end
//! of the session. It keeps no state, so a caller that stores each [`RequestRecord`] and each log can go on days later.
//! Tester time is the main cost, so all that can be decided together goes into one round, and each pattern serves as
//! many purposes as it can.
//!
//! The method builds on Lin, Lu and Cheng, "Multiple-Fault Diagnosis Based On Adaptive Diagnostic Test Pattern
//! Generation" (IEEE TCAD, 2007), which the comments here call "the paper".

// What goes into a step and what comes out.
mod options;
mod request_record;
mod types;

// What the evidence says.
mod consistency;
mod dominance;
mod findings;
mod fitting_sets;
mod history;
mod relations;

// Which patterns to ask for.
mod aggressors;
mod controls;
mod exposure;
mod mc_ad;
mod nearby_pairs;
mod planner;
mod refute;
mod round_plan;
mod session;
mod so_slat;
mod split;
mod surroundings;
mod survey;

// How patterns are found, or proved not to exist.
mod collapsing;
mod cubes;
mod fault_sets;
mod generator;
mod level_search;
mod miter;
mod overlay;
mod templates;
mod trial_block;

#[cfg(test)]
mod tests;

pub use self::options::{AdaptOptions, Strategy, UnknownStrategy};
pub use self::request_record::RequestRecord;
pub use self::session::step;
pub use self::types::{Candidate, Ending, Next, Purpose, Request, Round, Step, Verdict};
