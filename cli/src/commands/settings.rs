//! `faultline settings`.

use std::process::ExitCode;

use anyhow::Result;

pub(crate) fn run() -> Result<ExitCode> {
    crate::output::print_lines(faultline_server::Settings::table().lines())?;
    Ok(ExitCode::SUCCESS)
}
