//! The `faultline` command. Each subcommand is a file in `commands/`, and talks gRPC to the service.

mod args;
mod commands;
mod generated;
mod grouped;
mod includes;
mod output;
mod report;
mod service;

use std::process::ExitCode;

use clap::Parser;

use crate::commands::Command;

// The system's allocator spends a fifth of the time to load a large design on page faults.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Tells why a chip failed its scan test.
#[derive(Parser)]
#[command(name = "faultline", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

/// A mistake in the flags or settings that the parser cannot see. It exits with 2, as the parser does.
#[derive(Debug)]
struct Usage(String);

impl std::fmt::Display for Usage {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str(&self.0)
    }
}

impl std::error::Error for Usage {}

fn main() -> anyhow::Result<ExitCode> {
    let command = Cli::parse().command;
    let runtime = tokio::runtime::Builder::new_multi_thread().enable_all().thread_stack_size(8 << 20).build()?;
    let outcome = runtime.block_on(command.run());
    // Freeing a large design, or waiting for a cancelled job, would only hold up the exit.
    std::mem::forget(runtime);
    Ok(outcome.unwrap_or_else(|error| fail(&error)))
}

fn fail(error: &anyhow::Error) -> ExitCode {
    if error.downcast_ref::<std::io::Error>().is_some_and(|error| error.kind() == std::io::ErrorKind::BrokenPipe) {
        return ExitCode::SUCCESS;
    }
    let message = match error.downcast_ref::<tonic::Status>() {
        Some(status) => faultline_client::Error::from(status.clone()).to_string(),
        None => format!("{error:#}"),
    };
    output::note("error", message);
    if error.is::<Usage>() { ExitCode::from(2) } else { ExitCode::FAILURE }
}
