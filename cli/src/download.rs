//! Writes an export to a file or to a terminal, as it arrives.

use std::fs::{File, Permissions};
use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use anyhow::{Context, Result};
use faultline_client::v1::{self as pb, ExportFormat};
use tonic::Streaming;

type ExportChunks = Streaming<pb::ExportDiesResponse>;

/// The format that a file's extension stands for, or else CSV.
pub(crate) fn format_of(path: &Path) -> ExportFormat {
    let extension = path.extension().unwrap_or_default().to_string_lossy();
    ExportFormat::from_word(&extension).unwrap_or(ExportFormat::Csv)
}

/// The file appears only when it is whole, unless it is a device, a pipe or a link, which must not be replaced.
pub(crate) async fn write_file(chunks: ExportChunks, path: &Path) -> Result<()> {
    let name = || path.display().to_string();
    if path.symlink_metadata().is_ok_and(|metadata| !metadata.is_file()) {
        return copy(chunks, File::create(path).with_context(name)?).await;
    }
    // As for any new file, the umask decides who may read it. By default a temporary file is its owner's alone.
    let mut builder = tempfile::Builder::new();
    builder.permissions(Permissions::from_mode(0o666));
    let mut file = builder.tempfile_in(path.parent().unwrap_or(path)).with_context(name)?;
    copy(chunks, &mut file).await?;
    file.persist(path).with_context(name)?;
    Ok(())
}

pub(crate) async fn copy(mut chunks: ExportChunks, mut sink: impl Write) -> Result<()> {
    while let Some(chunk) = chunks.message().await? {
        sink.write_all(&chunk.data)?;
    }
    Ok(sink.flush()?)
}
