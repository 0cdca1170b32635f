//! `faultline campaign`.

mod folder;
mod text;

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Result, bail};
use clap::builder::PossibleValuesParser;
use faultline_client::v1 as pb;
use faultline_client::v1::run_campaign_response::Event;
use faultline_core::Method;
use faultline_core::campaign::{Kinds, Recipe};
use faultline_proto::json::CampaignResult;

use self::folder::DieFolder;
use crate::args::DesignArgs;
use crate::exit::UsageError;
use crate::output::{self, Progress};
use crate::service::ServiceArgs;

#[derive(clap::Args)]
pub(crate) struct CampaignArgs {
    /// The methods to run on each die, with commas between them, or all
    #[arg(long, value_name = "M", default_value = "auto", value_delimiter = ',', ignore_case = true)]
    #[arg(value_parser = PossibleValuesParser::new(Method::ALL.iter().map(|method| method.name()).chain(["all"])))]
    method: Vec<String>,
    /// The number of dies
    #[arg(long, value_name = "N", default_value_t = 100)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=1_000_000))]
    dies: u32,
    /// The number of defects on each
    #[arg(long, value_name = "K", default_value_t = 2)]
    faults: u32,
    /// What to draw from, with commas between: stuck, transition, bridge, erratic, chain, chain_timing, mixed, or
    /// kinds such as sa0; or defects that follow no fault model: open, resistive, cell, stuck_open, delay,
    /// intermittent, droop, or physical for all of them
    #[arg(long, value_name = "KIND", default_value = "stuck")]
    kind: String,
    /// Put a die's defects just behind one net, or on one chain, where they mask one another
    #[arg(long)]
    clustered: bool,
    /// The share of failures that the tester misses, such as 0.05
    #[arg(long, value_name = "SHARE", default_value_t = 0.0)]
    drop: f64,
    /// The passing observations that it logs as failing, as a share of the real failures
    #[arg(long, value_name = "SHARE", default_value_t = 0.0)]
    flip: f64,
    /// It stops logging after N failing patterns
    #[arg(long, value_name = "N")]
    failing_patterns: Option<u32>,
    /// Picks the dies
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,
    /// The work, in gate evaluations, after which a method's best answer so far is taken
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    budget: Option<u64>,
    /// The most multiplets that a method lists for a die
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=1000))]
    max_multiplets: Option<u32>,
    /// Write the dies' fail logs and truth.json to this folder, which must be new or empty
    #[arg(short, long, value_name = "DIR")]
    output: Option<PathBuf>,
    /// Print the figures as one line of JSON
    #[arg(long)]
    json: bool,
    /// Before them, print one line of JSON for each die
    #[arg(long, requires = "json")]
    each: bool,
    #[command(flatten)]
    design: DesignArgs,
    #[command(flatten)]
    service: ServiceArgs,
}

pub(crate) async fn run(args: CampaignArgs) -> Result<ExitCode> {
    args.check().map_err(|error| UsageError(error.to_string()))?;
    let mut folder = args.output.clone().map(DieFolder::new).transpose()?;
    let service = args.service.start().await?;
    let target = args.design.upload(&service).await?;
    let request = pb::RunCampaignRequest { design: target.design, pattern_sets: target.pattern_sets, ..args.request() };
    let mut events = service.client.analysis().run_campaign(request.clone()).await?.into_inner();
    let progress = Progress::bar("diagnosing simulated dies", args.dies.into());
    while let Some(response) = events.message().await? {
        match response.event {
            Some(Event::Log(chunk)) => {
                if let Some(folder) = &mut folder {
                    folder.add_chunk(&chunk);
                }
            }
            Some(Event::Die(die)) => {
                if args.each {
                    progress.0.suspend(|| output::print_json(&die))?;
                }
                if let Some(folder) = &mut folder {
                    folder.write_die(die)?;
                }
                progress.0.inc(1);
            }
            Some(Event::Summary(summary)) => {
                drop(progress);
                if let Some(folder) = &folder {
                    folder.write_truth()?;
                }
                if args.json {
                    output::print_json(&CampaignResult { request: &request, methods: &summary.methods })?;
                } else {
                    output::print_lines(text::lines(&request, &summary.methods))?;
                }
                return Ok(ExitCode::SUCCESS);
            }
            None => {}
        }
    }
    bail!("the server ended the campaign early")
}

impl CampaignArgs {
    /// The server checks the same, but only once the design is read.
    fn check(&self) -> Result<()> {
        let mut recipe = Recipe::default();
        recipe.kinds = self.kind.parse::<Kinds>()?;
        recipe.defects = self.faults as usize;
        recipe.dropped = self.drop;
        recipe.flipped = self.flip;
        recipe.failing_patterns = self.failing_patterns.map(|count| count as usize);
        Ok(recipe.check()?)
    }

    fn request(&self) -> pb::RunCampaignRequest {
        let is_all = self.method.iter().any(|method| method.eq_ignore_ascii_case("all"));
        pb::RunCampaignRequest {
            methods: if is_all { Method::ALL.iter().map(Method::to_string).collect() } else { self.method.clone() },
            dies: self.dies,
            faults: self.faults,
            kinds: self.kind.clone(),
            clustered: self.clustered,
            drop: self.drop,
            flip: self.flip,
            failing_patterns: self.failing_patterns.unwrap_or(0),
            seed: self.seed,
            budget: self.budget.unwrap_or(0),
            max_multiplets: self.max_multiplets.unwrap_or(0),
            with_logs: self.output.is_some(),
            ..Default::default()
        }
    }
}
