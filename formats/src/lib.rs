//! Readers and writers of netlists, test patterns and fail logs. They take bytes, never paths.

#![allow(dead_code)]

mod error;
pub mod limits;
mod source;

pub use error::{InputError, Warning};
pub use source::Source;
