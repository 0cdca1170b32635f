//! Parts that several records have.

use faultline_core::{Fault, Netlist, Rect};
use faultline_formats::InputError;

use crate::encoding::messages;
use crate::error::{Error, ErrorCode, Result};

messages! {
    /// A part of a layout, in microns.
    struct Rectangle {
        x0: f64 = 1,
        y0: f64 = 2,
        x1: f64 = 3,
        y1: f64 = 4,
    }

    /// A warning, or the error with which something ended.
    struct Problem {
        /// Empty if it is about no file.
        file: String = 1,
        /// 0 if it is about no line.
        line: u32 = 2,
        cause: String = 3,
        code: ErrorCode = 4,
    }

    /// Which die a log is from, as far as that is known. Ids are hashed from its encoding.
    struct DieIdentity {
        lot: String = 1,
        wafer: String = 2,
        x: Option<i32> = 3,
        y: Option<i32> = 4,
        part: String = 5,
    }

    /// A fault by the user's names, which mean the same to every release.
    struct NamedFault {
        site: String = 1,
        kind: String = 2,
        /// A bridge's second net, or empty.
        other: String = 3,
    }
}

impl Problem {
    pub(crate) fn warning(cause: impl Into<String>) -> Self {
        Self { cause: cause.into(), ..Self::default() }
    }
}

/// A reader's warning.
impl From<&InputError> for Problem {
    fn from(error: &InputError) -> Self {
        Self {
            file: error.file.clone(),
            line: error.line.unwrap_or(0),
            cause: error.cause.clone(),
            code: ErrorCode::None,
        }
    }
}

impl From<&Error> for Problem {
    fn from(error: &Error) -> Self {
        let described = match error {
            Error::Input(input) => input.into(),
            other => Self::warning(other.to_string()),
        };
        Self { code: error.code(), ..described }
    }
}

impl NamedFault {
    pub(crate) fn of(fault: Fault, netlist: &Netlist) -> Self {
        Self {
            site: netlist.site_name(fault.site).into(),
            kind: fault.kind.name().into(),
            other: fault.other.map_or("", |other| netlist.site_name(other)).into(),
        }
    }

    pub(crate) fn find_in(&self, netlist: &Netlist) -> Result<Fault> {
        let other = Some(self.other.as_str()).filter(|other| !other.is_empty());
        Fault::named(netlist, &self.site, &self.kind, other).map_err(Error::invalid)
    }
}

impl From<Rect> for Rectangle {
    fn from(rect: Rect) -> Self {
        let [x0, y0, x1, y1] = rect.microns();
        Self { x0, y0, x1, y1 }
    }
}
