//! `faultline campaign`.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result, bail, ensure};
use clap::builder::PossibleValuesParser;
use faultline_client::v1::run_campaign_response::Event;
use faultline_client::v1::{self as pb};
use faultline_core::Method;
use faultline_core::campaign::{Kinds, Recipe};
use serde_json::json;

use crate::Usage;
use crate::args::DesignArgs;
use crate::output::{self, Progress, count};
use crate::service::ServiceArgs;

#[derive(clap::Args)]
pub(crate) struct Args {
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
    /// kinds such as sa0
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

pub(crate) async fn run(args: Args) -> Result<ExitCode> {
    args.check().map_err(|error| Usage(error.to_string()))?;
    let mut folder = args.output.clone().map(Folder::new).transpose()?;
    let service = args.service.start().await?;
    let target = args.design.upload(&service).await?;
    let request = pb::RunCampaignRequest { design: target.design, pattern_sets: target.pattern_sets, ..args.request() };
    let mut events = service.client.analysis().run_campaign(request).await?.into_inner();
    let progress = Progress::bar("diagnosing simulated dies", args.dies.into());
    while let Some(response) = events.message().await? {
        match (response.event, &mut folder) {
            (Some(Event::Log(chunk)), Some(folder)) => folder.note_chunk(&chunk),
            (Some(Event::Die(die)), folder) => {
                let name = format!("die{:03}", die.number);
                if args.each {
                    let line =
                        json!({"die": name, "faults": die.faults, "failures": die.failures, "methods": die.methods});
                    progress.0.suspend(|| output::print_json(&line))?;
                }
                folder.as_mut().map_or(Ok(()), |folder| folder.write_die(name, die.faults))?;
                progress.0.inc(1);
            }
            (Some(Event::Summary(summary)), folder) => {
                drop(progress);
                folder.as_ref().map_or(Ok(()), Folder::write_truth)?;
                args.print(&summary.methods)?;
                return Ok(ExitCode::SUCCESS);
            }
            _ => {}
        }
    }
    bail!("the server ended the campaign early")
}

impl Args {
    /// The server checks the same, but only once the design is read.
    fn check(&self) -> Result<()> {
        let mut recipe = Recipe::default();
        (recipe.kinds, recipe.defects) = (self.kind.parse::<Kinds>()?, self.faults as usize);
        (recipe.dropped, recipe.flipped) = (self.drop, self.flip);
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

    fn print(&self, methods: &[pb::MethodFigures]) -> std::io::Result<()> {
        if self.json {
            return output::print_json(&json!({
                "dies": self.dies, "faults": self.faults, "kind": self.kind, "clustered": self.clustered,
                "drop": self.drop, "flip": self.flip, "failing_patterns": self.failing_patterns, "seed": self.seed,
                "methods": methods,
            }));
        }
        let (dies, defects) = (count(self.dies, "simulated die"), count(self.faults, "defect"));
        let mut lines = vec![format!("{dies} with {defects} each ({}), seed {}", self.kind, self.seed), String::new()];
        let row = |name: &str, cell: &dyn Fn(&pb::MethodFigures) -> String| {
            format!("{name:<21}{}", methods.iter().map(|method| format!("{:>10}", cell(method))).collect::<String>())
        };
        lines.push(row("", &|figures| figures.method.clone()));
        lines.extend(ROWS.iter().map(|&(name, digits, figure)| row(name, &|it| format!("{:.digits$}", figure(it)))));
        let auto = methods.iter().find(|figures| figures.method == Method::Auto.name());
        if let Some(auto) = auto.filter(|auto| !auto.calibration.is_empty()) {
            lines.extend([
                String::new(),
                format!("{:<21}{:>10}{:>10}{:>10}", "auto's confidence", "defects", "stated", "right"),
            ]);
            lines.extend(auto.calibration.iter().map(|pb::ConfidenceBin { from, to, defects, stated, right }| {
                format!("{:<21}{defects:>10}{stated:>10.3}{right:>10.3}", format!("{from:.2} to {to:.2}"))
            }));
        }
        output::print_lines(lines)
    }
}

/// A figure's name, its decimals and its value.
type Row = (&'static str, usize, fn(&pb::MethodFigures) -> f64);

const ROWS: [Row; 16] = [
    ("exact", 3, |it| it.exact),
    ("smallest", 3, |it| it.smallest),
    ("top_hit", 3, |it| it.top_hit),
    ("found", 3, |it| it.found),
    ("located", 3, |it| it.located),
    ("suspects", 2, |it| it.suspects),
    ("false_claims", 0, |it| it.false_claims.into()),
    ("accuracy", 3, |it| it.accuracy),
    ("resolution", 2, |it| it.resolution),
    ("candidates", 1, |it| it.candidates),
    ("excess", 2, |it| it.excess),
    ("candidate_resolution", 3, |it| it.candidate_resolution),
    ("precision", 3, |it| it.precision),
    ("budget_spent", 3, |it| it.budget_spent),
    ("seconds", 4, |it| it.seconds),
    ("slowest_seconds", 4, |it| it.slowest_seconds),
];

/// Where the dies are written.
struct Folder {
    path: PathBuf,
    /// The logs of the next die, and whether the last of them is still coming.
    logs: Vec<Vec<u8>>,
    is_open: bool,
    truth: BTreeMap<String, Vec<pb::Fault>>,
}

impl Folder {
    fn new(path: PathBuf) -> Result<Self> {
        let entries = std::fs::create_dir_all(&path).and_then(|()| std::fs::read_dir(&path));
        let is_empty = entries.with_context(|| path.display().to_string())?.next().is_none();
        ensure!(is_empty, "{}: the folder holds files already, which could be taken for these dies", path.display());
        Ok(Self { path, logs: Vec::new(), is_open: false, truth: BTreeMap::new() })
    }

    fn note_chunk(&mut self, chunk: &pb::FileChunk) {
        match self.logs.last_mut().filter(|_| self.is_open) {
            Some(log) => log.extend(&chunk.data),
            None => self.logs.push(chunk.data.to_vec()),
        }
        self.is_open = chunk.more;
    }

    fn write_die(&mut self, name: String, faults: Vec<pb::Fault>) -> Result<()> {
        for (log, set) in self.logs.iter().zip(1..) {
            self.write(&if self.logs.len() == 1 { format!("{name}.csv") } else { format!("{name}.{set}.csv") }, log)?;
        }
        self.logs.clear();
        self.truth.insert(name, faults);
        Ok(())
    }

    fn write_truth(&self) -> Result<()> {
        self.write("truth.json", (serde_json::to_string_pretty(&self.truth)? + "\n").as_bytes())
    }

    fn write(&self, name: &str, bytes: &[u8]) -> Result<()> {
        let path = self.path.join(name);
        std::fs::write(&path, bytes).with_context(|| path.display().to_string())
    }
}
