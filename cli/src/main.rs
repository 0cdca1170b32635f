//! The `faultline` command. Each subcommand is a file in `commands/`, and talks gRPC to the service.

mod args;
mod commands;
mod download;
mod exit;
mod generated;
mod includes;
mod logging;
mod output;
mod report;
mod service;
mod signals;

use std::process::ExitCode;

use clap::Parser;

use crate::commands::CliCommand;

// The system's allocator spends a fifth of the time to load a large design on page faults.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Tells why a chip failed its scan test.
#[derive(Parser)]
#[command(name = "faultline", version)]
struct Cli {
    #[command(subcommand)]
    command: CliCommand,
}

fn main() -> anyhow::Result<ExitCode> {
    let command = Cli::parse().command;
    let runtime = tokio::runtime::Builder::new_multi_thread().enable_all().thread_stack_size(8 << 20).build()?;
    let outcome = runtime.block_on(command.run());
    // Freeing a large design, or waiting for a cancelled job, would only hold up the exit.
    std::mem::forget(runtime);
    Ok(outcome.unwrap_or_else(|error| exit::report_error(&error)))
}
