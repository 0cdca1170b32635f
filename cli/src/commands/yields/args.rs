//! The flags of `faultline yield`.

use std::path::PathBuf;

use anyhow::Result;
use faultline_client::Transport;
use faultline_client::v1::yield_service_client::YieldServiceClient;
use faultline_client::v1::{self as pb, Dimension};

use crate::args::FilterArgs;
use crate::service::RemoteArgs;

#[derive(clap::Args)]
pub(crate) struct YieldsArgs {
    #[command(subcommand)]
    pub(super) query: YieldQuery,
    /// Print the answer as JSON
    #[arg(long, global = true)]
    pub(super) json: bool,
}

#[derive(clap::Subcommand)]
pub(super) enum YieldQuery {
    /// What fails most
    Pareto {
        /// What to count by: site, instance, module, cell_type, kind or chain
        #[arg(long, default_value = "site", value_parser = dimension)]
        by: Dimension,
        /// The most bars to show
        #[arg(long, value_name = "N", default_value_t = 20, value_parser = clap::value_parser!(u32).range(1..=1000))]
        limit: u32,
        #[command(flatten)]
        scope: ScopeArgs,
    },
    /// The sites and cell types that fail more often than their share of the design predicts
    Systematic {
        /// The accepted chance of any finding at all among random defects
        #[arg(long, value_name = "P", default_value_t = 0.05)]
        significance: f64,
        #[command(flatten)]
        scope: ScopeArgs,
    },
    /// A wafer map, or several stacked
    WaferMaps {
        /// Draw each wafer on its own
        #[arg(long)]
        each_wafer: bool,
        #[command(flatten)]
        bar: BarArgs,
        #[command(flatten)]
        scope: ScopeArgs,
    },
    /// The counts of each lot
    Trend {
        #[command(flatten)]
        bar: BarArgs,
        #[command(flatten)]
        scope: ScopeArgs,
    },
    /// The best dies to send to the failure-analysis lab, for one bar of a Pareto
    Lab {
        /// The most dies to show
        #[arg(long, value_name = "N", default_value_t = 10, value_parser = clap::value_parser!(u32).range(1..=100))]
        limit: u32,
        #[command(flatten)]
        bar: BarArgs,
        #[command(flatten)]
        scope: ScopeArgs,
    },
    /// The dies, the newest first. With --site or --bar, all those that name it
    Dies {
        #[command(flatten)]
        bar: BarArgs,
        #[command(flatten)]
        scope: ScopeArgs,
    },
    /// Write the dies as a CSV or Parquet table, or their locations as KLayout markers
    Export(ExportArgs),
}

#[derive(clap::Args)]
pub(super) struct ScopeArgs {
    #[command(flatten)]
    filter: FilterArgs,
    #[command(flatten)]
    remote: RemoteArgs,
}

#[derive(clap::Args)]
pub(super) struct BarArgs {
    /// A bar of a Pareto, such as cell_type:NAND2 or module:alu
    #[arg(long, value_name = "BY:NAME", value_parser = bar)]
    bar: Option<pb::Bar>,
    /// The same as --bar site:SITE
    #[arg(long, conflicts_with = "bar")]
    site: Option<String>,
}

#[derive(clap::Args)]
pub(super) struct ExportArgs {
    /// The file to write. By default, standard output
    #[arg(long, short, value_name = "FILE")]
    pub(super) output: Option<PathBuf>,
    /// By default, the file's extension, or else csv. lyrdb is a KLayout marker database of the locations
    #[arg(long, value_parser = ["csv", "parquet", "lyrdb"])]
    pub(super) format: Option<String>,
    /// What a row stands for
    #[arg(long, default_value = "suspects", value_parser = ["suspects", "dies", "locations"])]
    pub(super) rows: String,
    /// In place of a filter, the id of a diagnosis. It may repeat
    #[arg(long, value_name = "ID")]
    pub(super) diagnosis: Vec<String>,
    #[command(flatten)]
    pub(super) bar: BarArgs,
    #[command(flatten)]
    pub(super) scope: ScopeArgs,
}

impl ScopeArgs {
    /// The service to ask, and the filter for the request.
    pub(super) async fn connect(self) -> Result<(YieldServiceClient<Transport>, Option<pb::DiagnosisFilter>)> {
        Ok((self.remote.connect().await?.yields(), Some(self.filter.filter())))
    }
}

impl BarArgs {
    pub(super) fn bar(self) -> Option<pb::Bar> {
        self.bar.or(self.site.map(|name| pb::Bar { by: Dimension::Site.into(), name }))
    }
}

fn dimension(word: &str) -> Result<Dimension, String> {
    Dimension::from_word(word).ok_or_else(|| format!("it must be {}", Dimension::WORDS))
}

fn bar(text: &str) -> Result<pb::Bar, String> {
    pb::Bar::from_text(text).ok_or_else(|| format!("it must be BY:NAME, where BY is {}", Dimension::WORDS))
}
