//! Uploading and listing designs and their pattern sets.

use faultline_proto::v1 as pb;
use faultline_proto::v1::upload_design_request::Chunk;
use futures_util::stream;

use crate::connect::Client;
use crate::error::Error;
use crate::file::File;

/// What a design is made from.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct DesignFiles {
    /// The design's name. By default, that of its first netlist.
    pub name: String,
    /// The top module. By default, the one that no other uses.
    pub top: String,
    /// At least one netlist.
    pub netlists: Vec<File>,
    /// Cell libraries.
    pub libraries: Vec<File>,
    /// The pairs of nets that a bridge could join.
    pub neighbours: Option<File>,
    /// The delays of the cells and wires.
    pub sdf: Option<File>,
    /// With `sdf`, the time from launch to capture in at-speed patterns. By default, that of the longest path.
    pub clock_period_ns: Option<f64>,
    /// With `def`, the technology and the cells' outlines and pins.
    pub lefs: Vec<File>,
    /// The placed and routed layout.
    pub def: Option<File>,
    /// The cells' transistors as SPICE or CDL, or their defects as UDFM.
    pub spice: Vec<File>,
}

/// The server's answer to the upload of a design.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct UploadedDesign {
    /// What later requests name this revision of the design by.
    pub id: String,
    /// False if the server had these files already, perhaps under another name.
    pub is_new: bool,
    /// Its name, its summary and its warnings.
    pub design: pb::Design,
}

/// What a pattern set is made from. Most need only the pattern file, which converts into this.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct PatternFiles {
    /// The pattern file.
    pub patterns: File,
    /// The files that a STIL file includes.
    pub includes: Vec<File>,
    /// A list of the scan cells and outputs that new STIL patterns must not compare.
    pub mask: Option<File>,
    /// The waveform tables whose cycles are at speed. By default, any cycle that follows another of its pattern is.
    pub at_speed_tables: Vec<String>,
    /// If the expected values show that the model is wrong, return the set with its check, in place of an error.
    pub report_wrong_model: bool,
}

impl From<File> for PatternFiles {
    fn from(patterns: File) -> Self {
        Self { patterns, includes: Vec::new(), mask: None, at_speed_tables: Vec::new(), report_wrong_model: false }
    }
}

/// The fail log of a simulated die.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct InjectedLog {
    /// The content of its file.
    pub data: Vec<u8>,
    /// Reasons to read it with care.
    pub warnings: Vec<pb::Problem>,
}

impl Client {
    /// Uploads a design, or finds that the server has it already.
    pub async fn upload_design(&self, files: DesignFiles) -> Result<UploadedDesign, Error> {
        let mut chunks = Vec::new();
        chunks.extend(files.netlists.into_iter().flat_map(File::chunks).map(Chunk::Netlist));
        chunks.extend(files.libraries.into_iter().flat_map(File::chunks).map(Chunk::Library));
        chunks.extend(files.neighbours.into_iter().flat_map(File::chunks).map(Chunk::Neighbours));
        chunks.extend(files.sdf.into_iter().flat_map(File::chunks).map(Chunk::Sdf));
        chunks.extend(files.lefs.into_iter().flat_map(File::chunks).map(Chunk::Lef));
        chunks.extend(files.def.into_iter().flat_map(File::chunks).map(Chunk::Def));
        chunks.extend(files.spice.into_iter().flat_map(File::chunks).map(Chunk::Spice));

        let clock_period_ns = files.clock_period_ns.unwrap_or(0.0);
        let mut requests =
            vec![pb::UploadDesignRequest { name: files.name, top: files.top, clock_period_ns, chunk: None }];
        for chunk in chunks {
            requests.push(pb::UploadDesignRequest { chunk: Some(chunk), ..Default::default() });
        }
        let response = self.designs().upload_design(stream::iter(requests)).await?.into_inner();
        let design = response.design.unwrap_or_default();
        Ok(UploadedDesign { id: design.id.clone(), is_new: response.created, design })
    }

    /// Uploads a pattern set for the design with this id or name.
    pub async fn upload_pattern_set(
        &self,
        design: &str,
        files: impl Into<PatternFiles>,
    ) -> Result<pb::PatternSet, Error> {
        let files = files.into();
        let mut requests = vec![pb::UploadPatternSetRequest {
            design: design.to_owned(),
            at_speed_tables: files.at_speed_tables,
            report_wrong_model: files.report_wrong_model,
            ..Default::default()
        }];
        for chunk in files.patterns.chunks() {
            requests.push(pb::UploadPatternSetRequest { patterns: Some(chunk), ..Default::default() });
        }
        for chunk in files.includes.into_iter().flat_map(File::chunks) {
            requests.push(pb::UploadPatternSetRequest { include: Some(chunk), ..Default::default() });
        }
        for chunk in files.mask.into_iter().flat_map(File::chunks) {
            requests.push(pb::UploadPatternSetRequest { mask: Some(chunk), ..Default::default() });
        }
        let response = self.designs().upload_pattern_set(stream::iter(requests)).await?.into_inner();
        Ok(response.pattern_set.unwrap_or_default())
    }

    /// Simulates a die with the request's faults.
    pub async fn inject(&self, request: pb::InjectRequest) -> Result<InjectedLog, Error> {
        let mut responses = self.designs().inject(request).await?.into_inner();
        let mut log = InjectedLog::default();
        while let Some(response) = responses.message().await? {
            log.data.extend_from_slice(&response.chunk.unwrap_or_default().data);
            log.warnings.extend(response.warnings);
        }
        Ok(log)
    }

    /// Every design that the token covers.
    pub async fn list_designs(&self) -> Result<Vec<pb::Design>, Error> {
        let mut request = pb::ListDesignsRequest::default();
        let mut designs = Vec::new();
        loop {
            let page = self.designs().list_designs(request.clone()).await?.into_inner();
            designs.extend(page.designs);
            request.page_token = page.next_page_token;
            if request.page_token.is_empty() {
                return Ok(designs);
            }
        }
    }

    /// Every pattern set of the design with this id or name.
    pub async fn list_pattern_sets(&self, design: &str) -> Result<Vec<pb::PatternSet>, Error> {
        let mut request = pb::ListPatternSetsRequest { design: design.into(), ..Default::default() };
        let mut sets = Vec::new();
        loop {
            let page = self.designs().list_pattern_sets(request.clone()).await?.into_inner();
            sets.extend(page.pattern_sets);
            request.page_token = page.next_page_token;
            if request.page_token.is_empty() {
                return Ok(sets);
            }
        }
    }
}
