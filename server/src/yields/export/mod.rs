//! Dies as a table or as markers, made a piece at a time as the caller reads it.

mod csv_file;
mod marker_file;
mod parquet_file;
mod table;

use bytes::Bytes;
use futures_util::{Stream, stream};

use self::csv_file::CsvFile;
use self::marker_file::MarkerFile;
use self::parquet_file::ParquetFile;
pub(crate) use self::table::ExportRows;
use self::table::{TableWriter, columns, write_die};
use super::selection::{DieSelection, ScannedDie};
use crate::error::Result;
use crate::ids::DiagnosisId;
use crate::store::Store;

/// Well within what a gRPC message may hold.
const CHUNK_BYTES: usize = 256 << 10;
/// The index entries that are looked at for one piece. It bounds how long a thread works for a caller that has gone.
const ENTRIES_PER_PIECE: usize = 512;

pub(crate) enum ExportFormat {
    Csv,
    Parquet,
    /// A KLayout marker database.
    Markers,
}

/// The dies that an export has yet to write.
pub(crate) enum ExportedDies {
    Selected { dies: Box<DieSelection>, next_sequence: u64 },
    Named(std::vec::IntoIter<DiagnosisId>),
}

impl ExportedDies {
    pub(crate) fn selected(dies: DieSelection) -> Self {
        Self::Selected { next_sequence: *dies.sequences.start(), dies: Box::new(dies) }
    }
}

/// The file, in chunks of at most [`CHUNK_BYTES`]. No thread waits for a slow reader.
pub(super) fn export_dies(
    store: Store,
    dies: ExportedDies,
    format: ExportFormat,
    rows: ExportRows,
) -> Result<impl Stream<Item = Result<Bytes>> + Send> {
    let rows = if matches!(format, ExportFormat::Markers) { ExportRows::Locations } else { rows };
    let writer: Box<dyn TableWriter> = match format {
        ExportFormat::Csv => Box::new(CsvFile::new(columns(rows))),
        ExportFormat::Parquet => Box::new(ParquetFile::new(columns(rows))?),
        ExportFormat::Markers => Box::new(MarkerFile::new(store.clone())),
    };
    let file = ExportFile { store, rows, writer, piece: Vec::new() };
    Ok(stream::try_unfold(DieExport { dies, file, is_whole: false, unsent: Bytes::new() }, DieExport::next_chunk))
}

struct DieExport {
    dies: ExportedDies,
    file: ExportFile,
    /// The last piece has been written.
    is_whole: bool,
    /// What is left of the current piece.
    unsent: Bytes,
}

struct ExportFile {
    store: Store,
    rows: ExportRows,
    writer: Box<dyn TableWriter>,
    piece: Vec<u8>,
}

impl DieExport {
    async fn next_chunk(mut self) -> Result<Option<(Bytes, Self)>> {
        while self.unsent.is_empty() {
            if self.is_whole {
                return Ok(None);
            }
            self = tokio::task::spawn_blocking(move || self.write_piece()).await??;
        }
        let chunk = self.unsent.split_to(self.unsent.len().min(CHUNK_BYTES));
        Ok(Some((chunk, self)))
    }

    fn write_piece(mut self) -> Result<Self> {
        self.is_whole = self.write_dies()?;
        if self.is_whole {
            self.file.writer.finish()?;
        }
        self.file.piece.extend(self.file.writer.take_bytes()?);
        self.unsent = std::mem::take(&mut self.file.piece).into();
        Ok(self)
    }

    /// Writes enough for a piece. Returns whether no die is left.
    fn write_dies(&mut self) -> Result<bool> {
        match &mut self.dies {
            ExportedDies::Selected { dies, next_sequence } => {
                for (seen, entry) in dies.scan(*next_sequence..=*dies.sequences.end()).enumerate() {
                    let ScannedDie { sequence, fact } = entry?;
                    if self.file.has_full_piece(seen) {
                        *next_sequence = sequence;
                        return Ok(false);
                    }
                    if let Some(fact) = fact {
                        self.file.write(&fact.summary.id)?;
                    }
                }
            }
            ExportedDies::Named(ids) => {
                for (seen, id) in ids.enumerate() {
                    self.file.write(&id)?;
                    if self.file.has_full_piece(seen) {
                        return Ok(false);
                    }
                }
            }
        }
        Ok(true)
    }
}

impl ExportFile {
    fn has_full_piece(&self, entries_seen: usize) -> bool {
        entries_seen == ENTRIES_PER_PIECE || self.piece.len() >= CHUNK_BYTES
    }

    /// A diagnosis that has been deleted meanwhile is left out.
    fn write(&mut self, id: &DiagnosisId) -> Result<()> {
        if let Some(diagnosis) = self.store.get(id)? {
            write_die(&mut *self.writer, &diagnosis, self.rows)?;
            self.piece.extend(self.writer.take_bytes()?);
        }
        Ok(())
    }
}
