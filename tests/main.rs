//! End-to-end tests, through the real binary and real sockets.

mod acceptance;
mod access;
mod adaptive;
mod agent;
mod command_line;
mod common;
mod docs;
mod durability;
mod generation;
mod methods;
mod overload;
mod scale_out;
mod scan_flow;
mod service;
mod soak;
mod stores;
mod yields;
