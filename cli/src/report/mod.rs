//! A diagnosis, printed for people or as JSON.

mod grouped;
mod names;
mod suspects;
mod text;

use std::io;

use faultline_client::v1 as pb;
use faultline_proto::json::LogResult;

pub(crate) use self::names::{die, fault};
use crate::output;

#[derive(clap::Args)]
#[command(next_help_heading = "Output")]
pub(crate) struct ReportArgs {
    /// Print one line of JSON for each log
    #[arg(long)]
    pub(crate) json: bool,
    /// Show every suspect, failure and multiplet, and the ranking
    #[arg(long, conflicts_with = "json")]
    pub(crate) full: bool,
    /// List the suspects in up to five groups of equal rank, as NTU's VLSI testing course does
    #[arg(long, conflicts_with_all = ["json", "full"])]
    grouped: bool,
}

impl ReportArgs {
    /// Prints the result for the log at position `index` in the file `log`, and its warnings or its error.
    pub(crate) fn print(&self, log: &str, index: u32, diagnosis: &pb::Diagnosis) -> io::Result<()> {
        for warning in &diagnosis.warnings {
            output::warn(with_file(warning, log));
        }
        if let Some(error) = &diagnosis.error {
            output::note("error", with_file(error, log));
        }
        if self.json {
            output::print_json(&LogResult::new(log, index, diagnosis))
        } else if self.grouped {
            output::print_lines(grouped::lines(log, diagnosis))
        } else {
            output::print_lines(text::lines(log, diagnosis, self.full))
        }
    }
}

/// The engine knows no file names, and among many logs a message needs one.
fn with_file(problem: &pb::Problem, log: &str) -> pb::Problem {
    let file = if problem.file.is_empty() { log } else { &problem.file };
    pb::Problem { file: file.into(), ..problem.clone() }
}
