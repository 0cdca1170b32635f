//! What the commands that generate patterns share.

use std::io::Write;
use std::path::PathBuf;

use anyhow::{Context, Result};
use faultline_client::v1 as pb;

#[derive(Clone, Copy, clap::ValueEnum)]
pub(crate) enum Timing {
    /// One slow capture
    Slow,
    /// Launch on capture
    #[value(alias = "fast")]
    Broadside,
    /// Launch on the last shift
    Skewed,
    /// Broadside and skewed-load, as far as the pattern file shows them
    AtSpeed,
}

impl From<Timing> for pb::Timing {
    fn from(timing: Timing) -> Self {
        match timing {
            Timing::Slow => Self::Slow,
            Timing::Broadside => Self::Broadside,
            Timing::Skewed => Self::Skewed,
            Timing::AtSpeed => Self::AtSpeed,
        }
    }
}

#[derive(clap::Args)]
pub(crate) struct OutputArgs {
    /// Write the patterns here and the report to standard output. By default they go to standard output and error
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Print the report as one line of JSON
    #[arg(long)]
    json: bool,
}

impl OutputArgs {
    /// Writes the pattern file, and the report in one of its two forms.
    pub(crate) fn write(&self, patterns: &[u8], report: &impl serde::Serialize, lines: Vec<String>) -> Result<()> {
        let report = if self.json { serde_json::to_string(report)? } else { lines.join("\n") };
        match &self.output {
            Some(path) => {
                std::fs::write(path, patterns).with_context(|| path.display().to_string())?;
                writeln!(std::io::stdout(), "{report}")?;
            }
            None => {
                std::io::stdout().write_all(patterns)?;
                writeln!(std::io::stderr(), "{report}")?;
            }
        }
        Ok(())
    }
}
