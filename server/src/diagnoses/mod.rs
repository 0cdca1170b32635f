//! Logs and diagnoses in the store, and every change that they can go through. Each change is one transaction.
//!
//! A die's `history` is a list of its tests, which only grows. `current` works out from it which diagnosis speaks for
//! the die, and every change here ends by having `history::settle` mark that one.

mod admit;
mod caveats;
mod current;
mod delete;
mod find;
mod finish;
mod growth;
mod history;
mod identity;
mod migrate;
mod options;
mod query;
mod refine;
pub(crate) mod repair;
mod report;
mod suspects;

pub(crate) use self::admit::{Admission, NewLog, RunStart, admit, with_options};
pub(crate) use self::delete::{delete, delete_of_design, delete_round, delete_session};
pub(crate) use self::find::{Diagnoses, find_in};
pub(crate) use self::finish::finish;
pub(crate) use self::growth::{LongerFile, retire, set_apart};
pub(crate) use self::identity::{KeyParts, die_id};
pub(crate) use self::migrate::migrate;
pub(crate) use self::options::{engine_options, fill_defaults};
pub(crate) use self::query::{Filter, FilterRequest, ListOptions};
pub(crate) use self::refine::{Refined, add_without_log, refine, warn_of_inconsistency};
pub(crate) use self::report::job_result;
pub(crate) use self::suspects::name_suspect;
