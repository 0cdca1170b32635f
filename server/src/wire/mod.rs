//! Between the API's messages and the server's own types, by hand. gRPC and HTTP share it.
//!
//! The conversions move their strings and lists, so a large report is not copied. Each names every field of the
//! message that it makes, so that the compiler finds one that a new field of the API leaves out.

pub(crate) mod analysis;
mod common;
mod design;
mod diagnosis;
mod layout;
mod report;
mod responses;
mod session;
pub(crate) mod yields;

pub(crate) use self::common::convert_all;
pub(crate) use self::layout::layout_view;
pub(crate) use self::responses::metrics_response;
