//! The flag that writes the suspects' places on the layout to files.

use std::path::PathBuf;

use anyhow::Result;
use faultline_client::{Client, v1 as pb};

use crate::download::{format_of, write_file};
use crate::output;

#[derive(clap::Args)]
#[command(next_help_heading = "Output")]
pub(crate) struct LocationArgs {
    /// Write the suspects' layers and coordinates to this file: KLayout markers if it ends in .lyrdb, Parquet if in
    /// .parquet, and otherwise CSV. It may repeat
    #[arg(long, value_name = "FILE")]
    locations: Vec<PathBuf>,
}

/// The results that have been printed, as far as the files need them.
#[derive(Default)]
pub(crate) struct PrintedResults {
    ids: Vec<String>,
    has_location: bool,
}

impl PrintedResults {
    pub(crate) fn add(&mut self, diagnosis: &pb::Diagnosis) {
        let Some(report) = &diagnosis.report else { return };
        self.ids.push(diagnosis.id.clone());
        let defects = report.multiplets.iter().take(1).flat_map(|likeliest| &likeliest.defects);
        self.has_location |= defects.flat_map(|defect| &defect.suspects).any(|suspect| !suspect.locations.is_empty());
    }
}

impl LocationArgs {
    pub(crate) async fn write(&self, client: &Client, results: &PrintedResults) -> Result<()> {
        for path in &self.locations {
            // A request that names no diagnosis would mean all of the server's.
            if results.ids.is_empty() {
                output::warn(format!("{} is not written: no log has an answer", path.display()));
                continue;
            }
            if !results.has_location {
                output::warn(format!(
                    "{} lists no location; suspects have them only with --lef and --def",
                    path.display()
                ));
            }
            let request = pb::ExportDiesRequest {
                diagnosis_ids: results.ids.clone(),
                format: format_of(path).into(),
                rows: pb::ExportRows::Locations.into(),
                ..Default::default()
            };
            write_file(client.yields().export_dies(request).await?.into_inner(), path).await?;
        }
        Ok(())
    }
}
