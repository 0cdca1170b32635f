//! Dies as a table, made a piece at a time as the caller reads it.

mod csv_file;
mod parquet_file;
mod table;

use std::sync::Arc;

use bytes::Bytes;
use faultline_proto::CHUNK_BYTES;
use faultline_proto::v1::{self as pb, ExportFormat, ExportRows};
use futures_util::{Stream, TryStreamExt, stream};

use self::csv_file::CsvFile;
use self::parquet_file::ParquetFile;
use self::table::{Column, Value};
use super::selection::{Selection, known};
use crate::access::Caller;
use crate::app::App;
use crate::error::{Error, Result};

/// The index entries that one step looks at.
const STEP: usize = 512;

/// A file format.
trait Encoder: Send {
    fn row(&mut self, values: &[Value]) -> Result<()>;
    /// The bytes that are ready. `last` ends the file.
    fn take(&mut self, last: bool) -> Result<Vec<u8>>;
}

struct Export {
    selection: Selection,
    columns: Vec<&'static Column>,
    each_suspect: bool,
    encoder: Box<dyn Encoder>,
    next: u64,
}

/// The file, in chunks that fit a gRPC message. No thread waits for a slow reader.
pub(crate) fn export(
    app: &Arc<App>,
    caller: &Caller,
    request: pb::ExportDiesRequest,
) -> Result<impl Stream<Item = Result<Bytes>> + Send + use<>> {
    let selection = Selection::new(app, caller, request.filter, request.bar)?.only_named();
    let each_suspect = known::<ExportRows>("rows", request.rows)? != ExportRows::Dies;
    let columns = table::columns(each_suspect);
    let encoder: Box<dyn Encoder> = match known("format", request.format)? {
        ExportFormat::Unspecified | ExportFormat::Csv => Box::new(CsvFile::new(&columns)?),
        ExportFormat::Parquet => Box::new(ParquetFile::new(&columns)?),
    };
    let export = Export { next: *selection.sequences.start(), selection, columns, each_suspect, encoder };
    let pieces = stream::try_unfold((app.clone(), Some(export)), |(app, export)| async move {
        let Some(export) = export else { return Ok::<_, Error>(None) };
        let (mut piece, export) = app.blocking(move |app| export.step(app)).await?;
        let chunks =
            std::iter::from_fn(move || (!piece.is_empty()).then(|| Ok(piece.split_to(piece.len().min(CHUNK_BYTES)))));
        Ok(Some((stream::iter(chunks), (app, export))))
    });
    Ok(pieces.try_flatten())
}

impl Export {
    /// The next bytes, and the rest of the export if there is any.
    fn step(mut self, app: &App) -> Result<(Bytes, Option<Self>)> {
        let (mut is_last, mut piece) = (true, Vec::new());
        for (seen, entry) in self.selection.scan(self.next..=*self.selection.sequences.end()).enumerate() {
            let (sequence, fact) = entry?;
            if seen == STEP || piece.len() >= CHUNK_BYTES {
                (self.next, is_last) = (sequence, false);
                break;
            }
            if let Some(diagnosis) = fact.map_or(Ok(None), |fact| app.store.get(&fact.summary.id))? {
                table::rows(&diagnosis, &self.columns, self.each_suspect, |values| self.encoder.row(values))?;
                piece.extend(self.encoder.take(false)?);
            }
        }
        piece.extend(self.encoder.take(is_last)?);
        Ok((piece.into(), (!is_last).then_some(self)))
    }
}

fn broken(error: impl std::fmt::Display) -> Error {
    Error::Internal(format!("cannot write the export: {error}"))
}
