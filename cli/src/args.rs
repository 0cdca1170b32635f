//! Flags that several commands share.

use std::path::PathBuf;

use anyhow::Result;
use clap::builder::PossibleValuesParser;
use faultline_client::{Client, DesignFiles, File, PatternExtras, v1 as pb};
use faultline_core::Method;

use crate::Usage;
use crate::output::{self, Progress};
use crate::service::Service;

/// A design and its patterns: files, or what a server has stored.
#[derive(clap::Args)]
#[command(next_help_heading = "Design")]
pub(crate) struct DesignArgs {
    /// A netlist: Verilog, .bench or .ckt. Repeat it for a design in several files
    #[arg(long, value_name = "FILE", required_unless_present = "design")]
    netlist: Vec<PathBuf>,
    /// A cell library of a Verilog netlist. It may repeat
    #[arg(long, value_name = "FILE", requires = "netlist")]
    library: Vec<PathBuf>,
    /// The top module. By default, the one that no other module uses
    #[arg(long, value_name = "MODULE", requires = "netlist")]
    top: Option<String>,
    /// The pairs of nets that a bridge could join: CSV, or SPEF
    #[arg(long, value_name = "FILE", requires = "netlist", alias = "neighbors")]
    neighbours: Option<PathBuf>,
    /// A pattern file. It may repeat. The files that a STIL file includes must lie beside it, or be given too
    #[arg(long, value_name = "FILE")]
    patterns: Vec<PathBuf>,
    /// A list of the scan cells and outputs that new STIL patterns must not compare
    #[arg(long, value_name = "FILE", requires = "patterns")]
    mask: Option<PathBuf>,
    /// A STIL waveform table whose cycles are at speed. It may repeat. By default, every capture cycle but the first is
    #[arg(long, value_name = "TABLE", requires = "patterns", value_delimiter = ',')]
    at_speed_table: Vec<String>,
    /// In place of --netlist, the name or id of a design on the server. With it, the name to store the design under
    #[arg(long, value_name = "NAME")]
    design: Option<String>,
    /// In place of --patterns, the name or id of a pattern set on the server. By default, all the design's
    #[arg(long, value_name = "NAME", conflicts_with = "patterns")]
    pattern_set: Vec<String>,
}

/// A design that the service has, as requests name it.
pub(crate) struct Target {
    /// Its id or name.
    pub(crate) design: String,
    /// Ids or names. None means all of the design's.
    pub(crate) pattern_sets: Vec<String>,
}

impl DesignArgs {
    /// Uploads the files that were given, and prints their warnings. There must be patterns, here or on the server.
    pub(crate) async fn upload(&self, service: &Service) -> Result<Target> {
        if self.patterns.is_empty() && !service.is_remote() {
            return Err(Usage("this command needs --patterns FILE".into()).into());
        }
        self.upload_any(service).await
    }

    /// The same for a command that needs no patterns.
    pub(crate) async fn upload_any(&self, service: &Service) -> Result<Target> {
        let mut target =
            Target { design: self.design.clone().unwrap_or_default(), pattern_sets: self.pattern_set.clone() };
        if self.netlist.is_empty() && !service.is_remote() {
            return Err(Usage("--design without --netlist needs --server URL".into()).into());
        }
        if !self.netlist.is_empty() {
            let progress = Progress::spinner("reading the design");
            let design = service.client.upload_design(self.files().await?).await?;
            drop(progress);
            design.warnings.iter().for_each(output::warn);
            if self.design.as_ref().is_some_and(|name| *name != design.name) {
                output::warn(format!("the server has these files already, as the design {:?}", design.name));
            }
            target.design = design.id;
        }
        for (file, includes) in crate::includes::pattern_files(&self.patterns).await? {
            let mut extras = PatternExtras::default();
            (extras.includes, extras.at_speed_tables) = (includes, self.at_speed_table.clone());
            if let Some(path) = &self.mask {
                extras.mask = Some(File::read(path).await?);
            }
            let progress = Progress::spinner("simulating the patterns");
            let set = service.client.upload_pattern_set_with(&target.design, file, extras).await?;
            drop(progress);
            set.warnings.iter().for_each(output::warn);
            target.pattern_sets.push(set.id);
        }
        Ok(target)
    }

    async fn files(&self) -> Result<DesignFiles> {
        let read = |paths| futures_util::future::try_join_all(<[PathBuf]>::iter(paths).map(File::read));
        let mut files = DesignFiles::default();
        files.name = self.design.clone().unwrap_or_default();
        files.top = self.top.clone().unwrap_or_default();
        files.netlists = read(&self.netlist).await?;
        files.libraries = read(&self.library).await?;
        files.neighbours = read(self.neighbours.as_slice()).await?.pop();
        Ok(files)
    }
}

impl Target {
    /// For a command that works on one pattern set. Empty means the design's only one.
    pub(crate) fn one_pattern_set(&self) -> Result<String> {
        match &self.pattern_sets[..] {
            [_, _, ..] => Err(Usage("this command takes one pattern set".into()).into()),
            sets => Ok(sets.concat()),
        }
    }

    pub(crate) async fn fetch_pattern_sets(&self, client: &Client) -> Result<Vec<pb::PatternSet>> {
        if self.pattern_sets.is_empty() {
            return Ok(client.list_pattern_sets(&self.design).await?);
        }
        let mut sets = Vec::new();
        for name in &self.pattern_sets {
            let request = pb::GetPatternSetRequest { design: self.design.clone(), pattern_set: name.clone() };
            sets.extend(client.designs().get_pattern_set(request).await?.into_inner().pattern_set);
        }
        Ok(sets)
    }
}

/// How to diagnose.
#[derive(clap::Args)]
#[command(next_help_heading = "Diagnosis")]
pub(crate) struct MethodArgs {
    /// The method
    #[arg(long, value_name = "M", default_value = Method::default().name(), ignore_case = true)]
    #[arg(value_parser = PossibleValuesParser::new(Method::ALL.iter().map(|method| method.name())))]
    method: String,
    /// The work, in gate evaluations, after which a die's best answer so far is given
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    budget: Option<u64>,
    /// The most multiplets to list for a die
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..=1000))]
    max_multiplets: Option<u32>,
}

impl MethodArgs {
    pub(crate) fn options(&self) -> pb::DiagnosisOptions {
        let (budget, max_multiplets) = (self.budget.unwrap_or(0), self.max_multiplets.unwrap_or(0));
        pb::DiagnosisOptions { method: self.method.clone(), budget, max_multiplets }
    }
}

/// What fail logs may leave unsaid.
#[derive(clap::Args)]
#[command(next_help_heading = "Fail logs")]
pub(crate) struct LogArgs {
    /// The tester stops logging at N failures
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    fail_limit: Option<u64>,
    /// The tester stops logging a pin at N failures
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    pin_fail_limit: Option<u64>,
    /// The tester may have stopped at the last row
    #[arg(long)]
    incomplete: bool,
    /// Add N to each cycle of a cycle-based log
    #[arg(long, value_name = "N", default_value_t = 0, allow_negative_numbers = true, hide_default_value = true)]
    cycle_offset: i64,
    /// The tester's name for a pin, and the patterns' name for it. It may repeat
    #[arg(long, value_name = "TESTER=DESIGN", value_parser = pair)]
    pin_alias: Vec<(String, String)>,
    /// The lot, in place of the one in the logs
    #[arg(long)]
    lot: Option<String>,
    /// The wafer, in place of the one in the logs
    #[arg(long)]
    wafer: Option<String>,
    /// The test insertion, such as sort1. A die's logs from different insertions are diagnosed apart
    #[arg(long, value_name = "NAME")]
    insertion: Option<String>,
    /// A free tag to store with the results. It may repeat
    #[arg(long, value_name = "KEY=VALUE", value_parser = pair)]
    tag: Vec<(String, String)>,
}

impl LogArgs {
    pub(crate) fn batch(&self, target: Target, options: pb::DiagnosisOptions) -> pb::Batch {
        let text = |flag: &Option<String>| flag.clone().unwrap_or_default();
        let log_options = pb::LogOptions {
            fail_limit: self.fail_limit.unwrap_or(0),
            pin_fail_limit: self.pin_fail_limit.unwrap_or(0),
            incomplete: self.incomplete,
            cycle_offset: self.cycle_offset,
            pin_aliases: self.pin_alias.iter().cloned().collect(),
        };
        pb::Batch {
            design: target.design,
            pattern_sets: target.pattern_sets,
            options: Some(options),
            log_options: Some(log_options),
            die: Some(pb::Die { lot: text(&self.lot), wafer: text(&self.wafer), ..Default::default() }),
            tags: self.tag.iter().cloned().collect(),
            insertion: text(&self.insertion),
            ..Default::default()
        }
    }
}

/// Which stored diagnoses are meant.
#[derive(clap::Args)]
#[command(next_help_heading = "Filter")]
pub(crate) struct FilterArgs {
    /// Only this design, by name or id
    #[arg(long, value_name = "NAME")]
    design: Option<String>,
    /// Only this lot
    #[arg(long)]
    lot: Option<String>,
    /// Only this wafer
    #[arg(long)]
    wafer: Option<String>,
    /// Only results with this tag. It may repeat
    #[arg(long, value_name = "KEY=VALUE", value_parser = pair)]
    tag: Vec<(String, String)>,
    /// Only these: explained, partial, passing, error, cancelled, queued
    #[arg(long, value_delimiter = ',', value_parser = status)]
    status: Vec<i32>,
    /// Only results whose likeliest multiplet has a suspect of one of these kinds, such as sa0,dom
    #[arg(long, value_delimiter = ',')]
    kind: Vec<String>,
    /// Only logs that came at or after this: a UTC time such as 2026-03-01T08:00:00Z, a date, or an age such as 12h
    #[arg(long, value_name = "TIME", value_parser = time)]
    since: Option<std::time::SystemTime>,
    /// Only logs that came before this
    #[arg(long, value_name = "TIME", value_parser = time)]
    until: Option<std::time::SystemTime>,
}

impl FilterArgs {
    pub(crate) fn filter(self) -> pb::DiagnosisFilter {
        pb::DiagnosisFilter {
            design: self.design.unwrap_or_default(),
            lot: self.lot.unwrap_or_default(),
            wafer: self.wafer.unwrap_or_default(),
            tags: self.tag.into_iter().collect(),
            statuses: self.status,
            kinds: self.kind,
            since: self.since.map(Into::into),
            until: self.until.map(Into::into),
            ..Default::default()
        }
    }
}

pub(crate) fn pair(text: &str) -> Result<(String, String), &'static str> {
    let (key, value) = text.split_once('=').ok_or("there is no `=`")?;
    Ok((key.to_owned(), value.to_owned()))
}

fn status(word: &str) -> Result<i32, &'static str> {
    pb::DiagnosisStatus::from_word(word).map(Into::into).ok_or("there is no such status")
}

fn time(text: &str) -> Result<std::time::SystemTime, &'static str> {
    let age = humantime::parse_duration(text).ok().and_then(|age| std::time::SystemTime::now().checked_sub(age));
    let date = || humantime::parse_rfc3339_weak(&format!("{text} 00:00:00")).ok();
    humantime::parse_rfc3339_weak(text).ok().or_else(date).or(age).ok_or("this is no UTC time, date or age")
}
