//! The flags of `faultline adapt`.

use std::path::PathBuf;
use std::time::Duration;

use clap::builder::PossibleValuesParser;
use faultline_core::adaptive::Strategy;

use crate::args::{DesignArgs, LocationArgs, LogArgs, duration};
use crate::report::ReportArgs;
use crate::service::ServiceArgs;

#[derive(clap::Args)]
#[command(mut_arg("netlist", |netlist| netlist.required_unless_present_any(["resume", "diagnosis"])))]
pub(crate) struct AdaptArgs {
    /// The die's first fail log, or one for each pattern set
    #[arg(value_name = "LOG", required_unless_present_any = ["resume", "diagnosis"])]
    pub(super) logs: Vec<PathBuf>,
    /// The command that applies the pattern file named after it, and prints the fail log
    #[arg(long, value_name = "CMD", value_parser = command)]
    pub(super) tester: String,
    /// The seconds, or a time such as 20m, after which the tester command is stopped. 0 is never
    #[arg(long, value_name = "TIME", default_value = "300", value_parser = duration)]
    pub(super) tester_timeout: Duration,
    /// How long to try to reach a server that has gone
    #[arg(long, value_name = "TIME", default_value = "60", value_parser = duration)]
    pub(super) reconnect_timeout: Duration,
    /// In place of a design and a log, start from this stored diagnosis
    #[arg(long, value_name = "ID", conflicts_with_all = FIRST_LOG_FLAGS)]
    pub(super) diagnosis: Option<String>,
    /// In place of a design and a log, go on with this session
    #[arg(long, value_name = "ID", conflicts_with_all = FIRST_LOG_FLAGS)]
    #[arg(conflicts_with_all = ["diagnosis", "method", "candidates", "captures", "repeats", "seed"])]
    pub(super) resume: Option<String>,
    /// Without --server, keep the session in this folder, also after it has ended
    #[arg(long, value_name = "DIR")]
    pub(super) data: Option<PathBuf>,
    #[command(flatten)]
    pub(super) design: DesignArgs,
    #[command(flatten)]
    pub(super) session: SessionArgs,
    #[command(flatten)]
    pub(super) log: LogArgs,
    #[command(flatten)]
    pub(super) report: ReportArgs,
    #[command(flatten)]
    pub(super) locations: LocationArgs,
    #[command(flatten)]
    pub(super) service: ServiceArgs,
}

/// What only a first log can make use of.
const FIRST_LOG_FLAGS: [&str; 16] = [
    "logs",
    "netlist",
    "patterns",
    "design",
    "pattern_set",
    "budget",
    "max_multiplets",
    "fail_limit",
    "pin_fail_limit",
    "incomplete",
    "cycle_offset",
    "pin_alias",
    "lot",
    "wafer",
    "insertion",
    "tag",
];

#[derive(clap::Args)]
#[command(next_help_heading = "Session")]
pub(super) struct SessionArgs {
    /// Which patterns to ask for
    #[arg(long, value_name = "M", default_value = Strategy::default().name(), ignore_case = true)]
    #[arg(value_parser = PossibleValuesParser::new(Strategy::ALL.iter().map(|strategy| strategy.name())))]
    pub(super) method: String,
    /// Another tool's candidates, one `SITE KIND [OTHER]` a line. By default, the log's own suspects
    #[arg(long, value_name = "FILE")]
    pub(super) candidates: Option<PathBuf>,
    /// The most rounds on the tester [default: 10]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(..=100))]
    pub(super) max_rounds: Option<u32>,
    /// The most patterns, over all rounds [default: 1000]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(..=5000))]
    pub(super) max_patterns: Option<u32>,
    /// The capture cycles of an MC-AD pattern [default: 3]
    #[arg(long, value_name = "K", value_parser = clap::value_parser!(u32).range(1..=16))]
    pub(super) captures: Option<u32>,
    /// How many SO-SLAT patterns a transition fault gets [default: 1]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=64))]
    pub(super) repeats: Option<u32>,
    /// Varies the patterns
    #[arg(long, value_name = "N")]
    pub(super) seed: Option<u64>,
    /// The work, in gate evaluations, after which a round's best answer so far is used
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    pub(super) budget: Option<u64>,
    /// The most multiplets to list
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=1000))]
    pub(super) max_multiplets: Option<u32>,
}

fn command(text: &str) -> Result<String, &'static str> {
    match text.trim() {
        "" => Err("the command is empty"),
        command => Ok(command.to_owned()),
    }
}
