//! End-to-end tests, through the real binary and real sockets.

mod acceptance;
mod adaptive;
mod command_line;
mod common;
mod generation;
mod methods;
mod scan_flow;
mod service;
mod yields;
