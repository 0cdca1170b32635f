//! `faultline demo`.

mod chip;
mod layout;
mod lot;
mod patterns;
mod placement;
mod transistors;

use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use anyhow::{Result, bail};
use faultline_client::{Client, Credentials, DesignFiles, File, v1 as pb};
use faultline_core::{ChipLayout, Kind};
use faultline_formats::{Design, Patterns, Source, read_layout};
use faultline_proto::json::DemoResult;
use faultline_server::{Server, Settings};
use futures_util::future::try_join_all;
use rand::{Rng, SeedableRng};

use self::chip::DemoRandom;
use self::lot::{DefectMix, DemoLot};
use crate::args::startup_error;
use crate::output::{self, Progress, count};
use crate::signals::stop_signal;

#[derive(clap::Args)]
pub(crate) struct DemoArgs {
    /// The address of the dashboard. By default, a free port on loopback
    #[arg(long, value_name = "HOST:PORT", default_value = "127.0.0.1:0", hide_default_value = true)]
    listen: String,
    /// Send the simulated lots to this running server, and exit. FAULTLINE_TOKEN holds its admin token
    #[arg(long, value_name = "URL", conflicts_with = "listen")]
    server: Option<String>,
    /// The number of lots
    #[arg(long, value_name = "N", default_value_t = 6, value_parser = clap::value_parser!(u32).range(1..100))]
    lots: u32,
    /// The failing dies in the last lot. Earlier lots have somewhat fewer
    #[arg(long, value_name = "N", default_value_t = 240, value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    dies: u32,
    /// The percentage of them that have the planted defect. It creeps in over the second half of the lots
    #[arg(long, value_name = "PERCENT", default_value_t = 15, value_parser = clap::value_parser!(u32).range(..=100))]
    planted: u32,
    /// The kinds of the random defects, such as sa0,sa1. By default, a mix of every family
    #[arg(long, value_delimiter = ',')]
    kind: Vec<Kind>,
    /// Send no logs of passing dies
    #[arg(long)]
    failing_only: bool,
    /// Another seed gives other lots, with another planted defect
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u32,
    /// Simulate dies of this design, in place of the demo's own. It may repeat
    #[arg(long, value_name = "FILE", requires = "patterns")]
    netlist: Vec<PathBuf>,
    /// A cell library of that design. It may repeat
    #[arg(long, value_name = "FILE", requires = "netlist")]
    library: Vec<PathBuf>,
    /// Its pattern file
    #[arg(long, value_name = "FILE", requires = "netlist")]
    patterns: Option<PathBuf>,
    /// Say what was planted as one line of JSON
    #[arg(long)]
    json: bool,
}

pub(crate) async fn run(args: DemoArgs) -> Result<ExitCode> {
    if let Some(url) = &args.server {
        let mut credentials = Credentials::default();
        credentials.token = std::env::var("FAULTLINE_TOKEN").ok();
        return simulate(&Client::connect(url, &credentials).await?, &args).await.map(|()| ExitCode::SUCCESS);
    }
    let private = std::fs::Permissions::from_mode(0o700);
    let folder = tempfile::Builder::new().prefix("faultline-demo-").permissions(private).tempdir()?;
    let mut settings = Settings::default();
    settings.listen = args.listen.clone();
    settings.data = folder.path().join("data");
    settings.reserve_mib = 0;
    settings.drain_seconds = 0.0;
    // One die of a large design can take long to simulate.
    settings.silence_seconds = 0.0;
    let stop = stop_signal()?;
    let server = Server::start(settings).await.map_err(startup_error)?;
    let url = format!("http://{}", server.address());
    let show = async {
        let client = Client::connect(&url, &Credentials::default()).await?;
        output::print_lines([format!("the dashboard is at {url}/")])?;
        simulate(&client, &args).await?;
        output::note("note", "Ctrl-C ends the demo, and removes its data");
        std::future::pending().await
    };
    let outcome = tokio::select! {
        outcome = show => outcome,
        _ = stop => Ok(ExitCode::SUCCESS),
    };
    server.stop().await?;
    outcome
}

/// The design whose dies are simulated.
struct DemoDesign {
    files: DesignFiles,
    pattern_file: File,
    /// That file, as read.
    patterns: Patterns,
    /// Only the demo's own design has one.
    layout: Option<ChipLayout>,
}

/// The design that the flags name, or else the demo's own.
async fn read_design(args: &DemoArgs) -> Result<DemoDesign> {
    let mut files = DesignFiles::default();
    let mut random = DemoRandom::seed_from_u64(0);
    files.netlists = try_join_all(args.netlist.iter().map(File::read)).await?;
    files.libraries = try_join_all(args.library.iter().map(File::read)).await?;
    if files.netlists.is_empty() {
        files.netlists.push(File::new("demo_dsp.v", chip::netlist(&mut random)));
        files.libraries.push(File::new("demo_cells.lib", chip::library()));
    }
    let netlists: Vec<_> = files.netlists.iter().map(source).collect();
    let libraries: Vec<_> = files.libraries.iter().map(source).collect();
    let design = Design::read(&netlists, &libraries, None)?;
    let pattern_file = match &args.patterns {
        Some(path) => File::read(path).await?,
        None => File::new("scan.stil", patterns::stil(&design, &mut random)?),
    };
    let patterns = Patterns::read(&design, source(&pattern_file))?;
    let mut layout = None;
    if args.netlist.is_empty() {
        let texts = layout::layout(&design.summary().top, design.netlist());
        let lef = File::new("demo_cells.lef", texts.lef);
        let def = File::new("demo_dsp.def", texts.def);
        layout = Some(read_layout(&design, &[source(&lef)], source(&def))?.layout);
        files.lefs.push(lef);
        files.def = Some(def);
        files.spice.push(File::new("demo_cells.spice", transistors::spice()));
    }
    Ok(DemoDesign { files, pattern_file, patterns, layout })
}

fn source(file: &File) -> Source<'_> {
    Source::new(&file.name, &file.data)
}

fn lots(args: &DemoArgs, random: &mut DemoRandom) -> Vec<DemoLot> {
    let clean_lots = args.lots / 2;
    let mut lots = Vec::new();
    for number in 1..=args.lots {
        let share_of_last_lot = if number == args.lots { 1.0 } else { random.random_range(0.72..0.92) };
        let failing = (f64::from(args.dies) * share_of_last_lot).ceil();
        // After the clean lots, the planted defect grows evenly to its full share in the last.
        let ramp = f64::from(number.saturating_sub(clean_lots)) / f64::from(args.lots - clean_lots);
        let planted = (failing * ramp * f64::from(args.planted) / 100.0).round() as usize;
        lots.push(DemoLot { name: format!("SIM{}{number:02}", args.seed), failing: failing as usize, planted });
    }
    lots
}

/// Uploads the design, streams the lots in, and waits until all are diagnosed.
async fn simulate(client: &Client, args: &DemoArgs) -> Result<()> {
    let DemoDesign { files, pattern_file, patterns, layout } = read_design(args).await?;
    let design = client.upload_design(files).await?.id;
    let set = client.upload_pattern_set(&design, pattern_file).await?;
    set.warnings.iter().for_each(output::warn);
    let mut random = DemoRandom::seed_from_u64(args.seed.into());
    let defects = DefectMix::new(patterns.set(), &args.kind, layout, &mut random)?;
    let netlist = patterns.set().netlist().clone();
    let fault = defects.planted;
    let lots = lots(args, &mut random);
    let mut dies = Vec::new();
    for lot in &lots {
        let logged =
            lot.dies(args.dies as usize, &mut random).into_iter().filter(|die| die.fails || !args.failing_only);
        dies.extend(logged.map(|die| (lot.name.clone(), die)));
    }

    let progress = Progress::bar("testing simulated dies", dies.len() as u64);
    let (sender, mut logs) = tokio::sync::mpsc::channel(64);
    let tester = tokio::task::spawn_blocking(move || -> Result<()> {
        for (lot, die) in dies {
            if sender.blocking_send(die.log(&lot, &patterns, &defects, &mut random)?).is_err() {
                break;
            }
        }
        Ok(())
    });
    let tags = [("source".to_owned(), "simulation".to_owned())].into();
    let batch = pb::Batch { design: design.clone(), pattern_sets: vec![set.id], tags, ..Default::default() };
    let logs = futures_util::stream::poll_fn(move |context| logs.poll_recv(context));
    let mut receipts = client.store_logs(batch, logs).await?;
    while let Some(receipt) = receipts.next().await? {
        if let Some(refusal) = receipt.refusals().next() {
            bail!("the server refused a simulated log: {refusal}");
        }
        progress.0.inc(1);
    }
    tester.await??;
    while client.yields().get_intake(pb::GetIntakeRequest { design: design.clone() }).await?.get_ref().pending > 0 {
        tokio::time::sleep(Duration::from_millis(200)).await;
    }
    drop(progress);

    let planted: usize = lots.iter().map(|lot| lot.planted).sum();
    let failing: usize = lots.iter().map(|lot| lot.failing).sum();
    if args.json {
        return Ok(output::print_json(&DemoResult {
            design_id: &design,
            lots: lots.iter().map(|lot| lot.name.as_str()).collect(),
            failing,
            planted,
            site: netlist.site_name(fault.site),
            kind: fault.kind.name(),
        })?);
    }
    let simulated = format!("simulated {} in {}", count(failing, "failing die"), count(lots.len(), "lot"));
    Ok(output::print_lines([format!("{simulated}, and planted `{}` in {planted} of them", fault.text(&netlist))])?)
}
