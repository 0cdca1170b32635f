//! `faultline yield export`.

use std::io::IsTerminal;

use anyhow::Result;
use faultline_client::v1::{self as pb, ExportFormat, ExportRows};

use super::args::ExportArgs;
use crate::download::{copy, format_of, write_file};
use crate::exit::UsageError;
use crate::output;

pub(super) async fn run(args: ExportArgs) -> Result<()> {
    let asked = args.format.as_deref().and_then(ExportFormat::from_word);
    let format = asked.or(args.output.as_deref().map(format_of)).unwrap_or(ExportFormat::Csv);
    let is_terminal = args.output.is_none() && std::io::stdout().is_terminal();
    if format == ExportFormat::Parquet && is_terminal {
        return Err(UsageError("Parquet is binary: give --output FILE".into()).into());
    }
    let (mut service, filter) = args.scope.connect().await?;
    let request = pb::ExportDiesRequest {
        filter,
        bar: args.bar.bar(),
        format: format.into(),
        rows: ExportRows::from_word(&args.rows).unwrap_or_default().into(),
        diagnosis_ids: args.diagnosis,
    };
    let chunks = service.export_dies(request).await?.into_inner();
    match args.output {
        Some(path) => write_file(chunks, &path).await,
        None if is_terminal => {
            // The names in it are users' text, which a terminal must not act on.
            let mut table = Vec::new();
            copy(chunks, &mut table).await?;
            Ok(output::print_lines(String::from_utf8_lossy(&table).lines())?)
        }
        None => copy(chunks, std::io::stdout()).await,
    }
}
