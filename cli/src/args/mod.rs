//! Flags that several commands share.

mod design;
mod diagnosis;
mod filter;
mod locations;
mod parse;
mod scan_pins;
mod settings;

pub(crate) use self::design::{CheckedDesign, DesignArgs, DesignSelection};
pub(crate) use self::diagnosis::{LogArgs, MethodArgs};
pub(crate) use self::filter::FilterArgs;
pub(crate) use self::locations::{LocationArgs, PrintedResults};
pub(crate) use self::parse::duration;
pub(crate) use self::scan_pins::ScanPinArgs;
pub(crate) use self::settings::{SettingsArgs, startup_error};
