//! The flags that name a design, and the upload of its files.

use std::path::{Path, PathBuf};

use anyhow::Result;
use faultline_client::{Client, DesignFiles, File, PatternFiles, UploadedDesign, v1 as pb};
use faultline_formats::{Design, ScanPins, Source};
use futures_util::future::try_join_all;

use crate::exit::UsageError;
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
    /// The delays of the cells and wires, which rank the suspects of a late transition and bound its extra delay
    #[arg(long, value_name = "FILE", requires = "netlist")]
    sdf: Option<PathBuf>,
    /// The time from launch to capture in at-speed patterns, in ns. By default, that of the longest path
    #[arg(long, value_name = "NS", requires = "sdf", value_parser = nanoseconds)]
    clock_period: Option<f64>,
    /// A LEF file of the layout: its technology, or its cells. It may repeat
    #[arg(long, value_name = "FILE", requires = "def")]
    lef: Vec<PathBuf>,
    /// The placed and routed layout, which gives each suspect its layers and coordinates
    #[arg(long, value_name = "FILE", requires_all = ["netlist", "lef"])]
    def: Option<PathBuf>,
    /// The cells' transistors as SPICE or CDL, or their defects as UDFM, to name defects inside cells. It may repeat
    #[arg(long, value_name = "FILE", requires = "netlist", visible_alias = "udfm")]
    spice: Vec<PathBuf>,
    /// A pattern file. It may repeat. The files that a STIL file includes must lie beside it, or be given too
    #[arg(long, value_name = "FILE")]
    patterns: Vec<PathBuf>,
    /// A list of the scan cells and outputs that new STIL or WGL patterns must not compare
    #[arg(long, value_name = "FILE", requires = "patterns")]
    mask: Option<PathBuf>,
    /// A waveform table or timeplate that is at speed. It may repeat. By default, every capture cycle but the first is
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
pub(crate) struct DesignSelection {
    /// Its id or name.
    pub(crate) design: String,
    /// Ids or names. An empty list means all of the design's.
    pub(crate) pattern_sets: Vec<String>,
}

pub(crate) struct CheckedDesign {
    pub(crate) design: pb::Design,
    pub(crate) sets: Vec<pb::PatternSet>,
}

struct FinishedUpload {
    target: DesignSelection,
    /// The design that `--netlist` gave.
    new_design: Option<pb::Design>,
    /// The sets that `--patterns` gave.
    new_sets: Vec<pb::PatternSet>,
}

impl DesignArgs {
    /// Uploads the files that were given, and prints their warnings. There must be patterns, here or on the server.
    pub(crate) async fn upload(&self, service: &Service) -> Result<DesignSelection> {
        self.check_patterns_are_given(service)?;
        self.upload_any(service).await
    }

    /// The same for a command that needs no patterns.
    pub(crate) async fn upload_any(&self, service: &Service) -> Result<DesignSelection> {
        Ok(self.upload_files(service, None, false).await?.target)
    }

    /// Uploads the design with a protocol for these pins as its pattern file.
    pub(crate) async fn upload_with_pins(&self, service: &Service, pins: &ScanPins) -> Result<DesignSelection> {
        let files = self.read_design_files().await?;
        let design = Design::read(&sources(&files.netlists), &sources(&files.libraries), self.top.as_deref())?;
        let protocol = File::new("scan-pins.spf", pins.protocol(&design)?);
        drop((design, files));
        Ok(self.upload_files(service, Some(protocol), false).await?.target)
    }

    /// The design and its pattern sets with their checks, also if they show the model to be wrong and so are not stored.
    pub(crate) async fn check(&self, service: &Service) -> Result<CheckedDesign> {
        self.check_patterns_are_given(service)?;
        let FinishedUpload { target, new_design, new_sets } = self.upload_files(service, None, true).await?;
        let design = match new_design {
            Some(design) => design,
            None => target.fetch_design(&service.client).await?,
        };
        let sets = if new_sets.is_empty() { target.fetch_pattern_sets(&service.client).await? } else { new_sets };
        Ok(CheckedDesign { design, sets })
    }

    fn check_patterns_are_given(&self, service: &Service) -> Result<()> {
        if self.patterns.is_empty() && !service.is_remote() {
            return Err(UsageError("this command needs --patterns FILE".into()).into());
        }
        Ok(())
    }

    /// `protocol` is a pattern file beside those of `--patterns`.
    async fn upload_files(
        &self,
        service: &Service,
        protocol: Option<File>,
        report_wrong_model: bool,
    ) -> Result<FinishedUpload> {
        if self.netlist.is_empty() && !service.is_remote() {
            return Err(UsageError("--design without --netlist needs --server URL".into()).into());
        }
        let mut design = self.design.clone().unwrap_or_default();
        let mut is_new = false;
        let mut new_design = None;
        if !self.netlist.is_empty() {
            let uploaded = self.upload_design(&service.client).await?;
            design = uploaded.id;
            is_new = uploaded.is_new;
            new_design = Some(uploaded.design);
        }
        let new_sets = self.upload_patterns(&service.client, &design, protocol, report_wrong_model).await;
        let are_patterns_accepted = new_sets.as_ref().is_ok_and(|sets| !sets.iter().any(shows_wrong_model));
        if is_new && service.is_remote() && !are_patterns_accepted {
            // A failed upload should leave no design behind. The server still keeps it if it has taken any patterns
            // for it, from this command or another.
            let request = pb::DeleteDesignRequest { design: design.clone(), only_if_unused: true };
            let _ = service.client.designs().delete_design(request).await;
        }
        let new_sets = new_sets?;
        let mut pattern_sets = self.pattern_set.clone();
        pattern_sets.extend(new_sets.iter().map(|set| set.id.clone()));
        Ok(FinishedUpload { target: DesignSelection { design, pattern_sets }, new_design, new_sets })
    }

    async fn upload_design(&self, client: &Client) -> Result<UploadedDesign> {
        let progress = Progress::spinner("reading the design");
        let uploaded = client.upload_design(self.read_design_files().await?).await?;
        drop(progress);
        uploaded.design.warnings.iter().for_each(output::warn);
        let stored_name = &uploaded.design.name;
        if self.design.as_ref().is_some_and(|name| name != stored_name) {
            output::warn(format!("the server has these files already, as the design {stored_name:?}"));
        }
        Ok(uploaded)
    }

    async fn upload_patterns(
        &self,
        client: &Client,
        design: &str,
        protocol: Option<File>,
        report_wrong_model: bool,
    ) -> Result<Vec<pb::PatternSet>> {
        let mut sets = Vec::new();
        let given = crate::includes::pattern_files(&self.patterns).await?;
        for mut files in given.into_iter().chain(protocol.map(PatternFiles::from)) {
            files.at_speed_tables.clone_from(&self.at_speed_table);
            files.report_wrong_model = report_wrong_model;
            files.mask = read_if_given(self.mask.as_deref()).await?;
            let progress = Progress::spinner("simulating the patterns");
            let set = client.upload_pattern_set(design, files).await?;
            drop(progress);
            set.warnings.iter().for_each(output::warn);
            sets.push(set);
        }
        Ok(sets)
    }

    async fn read_design_files(&self) -> Result<DesignFiles> {
        let mut files = DesignFiles::default();
        files.name = self.design.clone().unwrap_or_default();
        files.top = self.top.clone().unwrap_or_default();
        files.netlists = try_join_all(self.netlist.iter().map(File::read)).await?;
        files.libraries = try_join_all(self.library.iter().map(File::read)).await?;
        files.neighbours = read_if_given(self.neighbours.as_deref()).await?;
        files.sdf = read_if_given(self.sdf.as_deref()).await?;
        files.clock_period_ns = self.clock_period;
        files.lefs = try_join_all(self.lef.iter().map(File::read)).await?;
        files.def = read_if_given(self.def.as_deref()).await?;
        files.spice = try_join_all(self.spice.iter().map(File::read)).await?;
        Ok(files)
    }
}

async fn read_if_given(path: Option<&Path>) -> Result<Option<File>> {
    let Some(path) = path else { return Ok(None) };
    Ok(Some(File::read(path).await?))
}

fn nanoseconds(text: &str) -> Result<f64, &'static str> {
    let is_time = |time: &f64| time.is_finite() && *time > 0.0;
    text.parse().ok().filter(is_time).ok_or("it must be a number above 0, without a unit")
}

fn sources(files: &[File]) -> Vec<Source<'_>> {
    files.iter().map(|file| Source::new(&file.name, &file.data)).collect()
}

fn shows_wrong_model(set: &pb::PatternSet) -> bool {
    set.check.as_ref().is_some_and(|check| !check.wrong_model.is_empty())
}

impl DesignSelection {
    /// For a command that works on one pattern set. Empty means the design's only one.
    pub(crate) fn one_pattern_set(&self) -> Result<String> {
        match &self.pattern_sets[..] {
            [] => Ok(String::new()),
            [set] => Ok(set.clone()),
            _ => Err(UsageError("this command takes one pattern set".into()).into()),
        }
    }

    pub(crate) async fn fetch_design(&self, client: &Client) -> Result<pb::Design> {
        let request = pb::GetDesignRequest { design: self.design.clone() };
        Ok(client.designs().get_design(request).await?.into_inner().design.unwrap_or_default())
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
