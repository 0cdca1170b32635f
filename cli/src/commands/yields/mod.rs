//! `faultline yield`.

mod text;

use std::io::{IsTerminal, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};
use faultline_client::v1::{self as pb, Dimension, ExportFormat, ExportRows};

use crate::args::FilterArgs;
use crate::service::RemoteArgs;
use crate::{Usage, output};

#[derive(clap::Args)]
pub(crate) struct Args {
    #[command(subcommand)]
    query: Query,
    /// Print the answer as JSON
    #[arg(long, global = true)]
    json: bool,
}

#[derive(clap::Subcommand)]
enum Query {
    /// What fails most
    Pareto {
        /// What to count by: site, instance, module, cell_type, kind or chain
        #[arg(long, default_value = "site", value_parser = dimension)]
        by: Dimension,
        /// The most bars to show
        #[arg(long, value_name = "N", default_value_t = 20, value_parser = clap::value_parser!(u32).range(1..=1000))]
        limit: u32,
        #[command(flatten)]
        scope: Scope,
    },
    /// The sites and cell types that fail more often than their share of the design predicts
    Systematic {
        /// The accepted chance of any finding at all among random defects
        #[arg(long, value_name = "P", default_value_t = 0.05)]
        significance: f64,
        #[command(flatten)]
        scope: Scope,
    },
    /// A wafer map, or several stacked
    WaferMaps {
        /// Draw each wafer on its own
        #[arg(long)]
        each_wafer: bool,
        #[command(flatten)]
        bar: BarArgs,
        #[command(flatten)]
        scope: Scope,
    },
    /// The counts of each lot
    Trend {
        #[command(flatten)]
        bar: BarArgs,
        #[command(flatten)]
        scope: Scope,
    },
    /// The best dies to send to the failure-analysis lab, for one bar of a Pareto
    Lab {
        /// The most dies to show
        #[arg(long, value_name = "N", default_value_t = 10, value_parser = clap::value_parser!(u32).range(1..=100))]
        limit: u32,
        #[command(flatten)]
        bar: BarArgs,
        #[command(flatten)]
        scope: Scope,
    },
    /// The dies, the newest first. With --site or --bar, all those that name it
    Dies {
        #[command(flatten)]
        bar: BarArgs,
        #[command(flatten)]
        scope: Scope,
    },
    /// Write the dies as a CSV or Parquet table
    Export(ExportArgs),
}

#[derive(clap::Args)]
struct Scope {
    #[command(flatten)]
    filter: FilterArgs,
    #[command(flatten)]
    remote: RemoteArgs,
}

#[derive(clap::Args)]
struct BarArgs {
    /// A bar of a Pareto, such as cell_type:NAND2 or module:alu
    #[arg(long, value_name = "BY:NAME", value_parser = bar)]
    bar: Option<pb::Bar>,
    /// The same as --bar site:SITE
    #[arg(long, conflicts_with = "bar")]
    site: Option<String>,
}

#[derive(clap::Args)]
struct ExportArgs {
    /// The file to write. By default, standard output
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// By default, parquet for a file that ends in .parquet, and otherwise csv
    #[arg(long, value_parser = ["csv", "parquet"])]
    format: Option<String>,
    /// What a row stands for
    #[arg(long, default_value = "suspects", value_parser = ["suspects", "dies"])]
    rows: String,
    #[command(flatten)]
    bar: BarArgs,
    #[command(flatten)]
    scope: Scope,
}

type Service = pb::yield_service_client::YieldServiceClient<faultline_client::Transport>;

impl Scope {
    async fn open(self) -> Result<(Service, Option<pb::DiagnosisFilter>)> {
        Ok((self.remote.connect().await?.yields(), Some(self.filter.filter())))
    }
}

impl BarArgs {
    fn bar(self) -> Option<pb::Bar> {
        self.bar.or(self.site.map(|name| pb::Bar { by: Dimension::Site.into(), name }))
    }
}

fn dimension(word: &str) -> Result<Dimension, String> {
    Dimension::from_word(word).ok_or_else(|| format!("it must be {}", Dimension::WORDS))
}

fn bar(text: &str) -> Result<pb::Bar, String> {
    pb::Bar::from_text(text).ok_or_else(|| format!("it must be BY:NAME, where BY is {}", Dimension::WORDS))
}

pub(crate) async fn run(Args { query, json }: Args) -> Result<ExitCode> {
    match query {
        Query::Pareto { by, limit, scope } => {
            let (mut service, filter) = scope.open().await?;
            let answer = service.get_pareto(pb::GetParetoRequest { filter, by: by.into(), limit }).await?;
            print(json, answer.get_ref(), |answer| text::pareto(answer, by))?;
        }
        Query::Systematic { significance, scope } => {
            let (mut service, filter) = scope.open().await?;
            let answer = service.find_systematic(pb::FindSystematicRequest { filter, significance }).await?;
            print(json, answer.get_ref(), text::systematic)?;
        }
        Query::WaferMaps { each_wafer, bar, scope } => {
            let ((mut service, filter), bar) = (scope.open().await?, bar.bar());
            let named = bar.is_some();
            let answer = service.get_wafer_maps(pb::GetWaferMapsRequest { filter, bar, each_wafer }).await?;
            print(json, answer.get_ref(), |answer| text::wafer_maps(answer, named))?;
        }
        Query::Trend { bar, scope } => {
            let ((mut service, filter), bar) = (scope.open().await?, bar.bar());
            let named = bar.is_some();
            let answer = service.get_trend(pb::GetTrendRequest { filter, bar }).await?;
            print(json, answer.get_ref(), |answer| text::trend(answer, named))?;
        }
        Query::Lab { limit, bar, scope } => {
            let bar = bar.bar().ok_or_else(|| Usage("this command needs --site SITE or --bar BY:NAME".into()))?;
            let (mut service, filter) = scope.open().await?;
            let answer = service.pick_lab_dies(pb::PickLabDiesRequest { filter, bar: Some(bar), limit }).await?;
            print(json, answer.get_ref(), text::lab)?;
        }
        Query::Dies { bar, scope } => list(scope, bar.bar(), json).await?,
        Query::Export(_) if json => return Err(Usage("an export is CSV or Parquet, and not JSON".into()).into()),
        Query::Export(args) => export(args).await?,
    }
    Ok(ExitCode::SUCCESS)
}

fn print<T: serde::Serialize>(json: bool, answer: &T, lines: impl Fn(&T) -> Vec<String>) -> std::io::Result<()> {
    if json { output::print_json(answer) } else { output::print_lines(lines(answer)) }
}

/// One line a die, as the pages come.
async fn list(scope: Scope, bar: Option<pb::Bar>, json: bool) -> Result<()> {
    let (mut service, filter) = scope.open().await?;
    let mut request = pb::ListDiesRequest { filter, bar, page_size: 1000, page_token: String::new() };
    loop {
        let page = service.list_dies(request.clone()).await?.into_inner();
        page.dies.iter().try_for_each(|die| print(json, die, text::die))?;
        request.page_token = page.next_page_token;
        if request.page_token.is_empty() {
            return Ok(());
        }
    }
}

async fn export(ExportArgs { output, format, rows, bar, scope }: ExportArgs) -> Result<()> {
    let extension = output.as_ref().and_then(|path| path.extension());
    let is_parquet =
        format.map_or(extension.is_some_and(|it| it.eq_ignore_ascii_case("parquet")), |it| it == "parquet");
    let is_terminal = output.is_none() && std::io::stdout().is_terminal();
    if is_parquet && is_terminal {
        return Err(Usage("Parquet is binary: give --output FILE".into()).into());
    }
    let (mut service, filter) = scope.open().await?;
    let format = if is_parquet { ExportFormat::Parquet } else { ExportFormat::Csv }.into();
    let rows = if rows == "dies" { ExportRows::Dies } else { ExportRows::Suspects }.into();
    let mut chunks = service.export_dies(pb::ExportDiesRequest { filter, bar: bar.bar(), format, rows }).await?;
    let mut copy = async |sink: &mut (dyn Write + Send)| -> Result<()> {
        while let Some(chunk) = chunks.get_mut().message().await? {
            sink.write_all(&chunk.data)?;
        }
        Ok(sink.flush()?)
    };
    match output {
        None if is_terminal => {
            let mut table = Vec::new();
            copy(&mut table).await?;
            Ok(output::print_lines(String::from_utf8_lossy(&table).lines())?)
        }
        None => copy(&mut std::io::stdout()).await,
        // A device or a pipe cannot be replaced.
        Some(path) if path.symlink_metadata().is_ok_and(|it| !it.is_file()) => {
            copy(&mut std::fs::File::create(&path).with_context(|| path.display().to_string())?).await
        }
        // The file appears only when it is whole.
        Some(path) => {
            let named = || path.display().to_string();
            let mut builder = tempfile::Builder::new();
            builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o666));
            let mut file = builder.tempfile_in(path.parent().unwrap_or(&path)).with_context(named)?;
            copy(&mut file).await?;
            file.persist(&path).map(drop).with_context(named)
        }
    }
}
