//! Fail logs. Each format's reader gives [`RawLog`]s, and one resolver checks them against the patterns.

mod cpp;
mod extent;
mod locate;
mod native;
mod native_table;
mod ntu;
mod raw;
mod read;
mod resolve;
mod stdf;
mod tessent;
mod tetramax;
mod write;

pub(crate) use self::raw::Section;
pub use self::raw::{DieId, LogFormat, RawLog};
pub use self::read::read_logs;
pub use self::resolve::{LogOptions, ResolvedLog};
pub use self::write::{Unwritable, write_log};
