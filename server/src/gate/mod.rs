//! The middleware that every RPC and HTTP request passes. It applies the request's access rule and its caller's
//! limits, and counts it. It also ends a call whose client falls silent, or whose token is revoked.
//!
//! `guard` lets a call in. `request` and `response` then wrap its two bodies, to follow it until it ends.

mod call;
mod connections;
mod framing;
mod guard;
mod limits;
mod message_memory;
mod quota;
mod rate;
mod request;
mod response;
mod silence;
mod turns;

pub(crate) use self::connections::{Connection, OpenConnections};
pub(crate) use self::guard::{GateState, OPEN_REQUEST_BYTES, guard};
pub(crate) use self::limits::CallerLimits;
