//! Designs and pattern sets in memory. One that is not there is read again from its stored files.

use std::sync::Arc;

use faultline_core::Neighbours;
use faultline_formats::{Design, Patterns, RawLog, Source, Warning, read_logs, read_neighbours};
use faultline_proto::v1::{self as pb, FileRole};

use super::cache::Cache;
use crate::diagnoses::LogFile;
use crate::error::Result;
use crate::ids::design_of;
use crate::pool::{Lane, Pool};
use crate::store::Store;

/// About what a row of a fail log, and a log without its rows, take in memory.
const ROW_BYTES: usize = 48;
const LOG_BYTES: usize = 1024;

pub(crate) struct LoadedDesign {
    pub(crate) design: Design,
    pub(crate) neighbours: Option<Arc<Neighbours>>,
    pub(crate) warnings: Vec<Warning>,
}

pub(crate) struct LoadedSet {
    pub(crate) name: String,
    pub(crate) design: Arc<LoadedDesign>,
    pub(crate) patterns: Patterns,
}

pub(crate) struct Loader {
    pub(crate) pool: Pool,
    store: Store,
    cache: Cache,
}

impl Loader {
    pub(crate) fn new(store: Store, pool: Pool, budget: u64) -> Self {
        Self { pool, store, cache: Cache::new(budget) }
    }

    pub(crate) async fn design(&self, id: &str) -> Result<Arc<LoadedDesign>> {
        self.design_from(id, async {
            let record = self.store.need::<pb::Design>(id)?;
            let files = self.files(id, record.files.len()).await?;
            Ok((record, files))
        })
        .await
    }

    pub(crate) async fn pattern_set(&self, id: &str) -> Result<Arc<LoadedSet>> {
        self.pattern_set_from(id, async {
            let record = self.store.need::<pb::PatternSet>(id)?;
            Ok((record.name.clone(), self.files(id, 1).await?))
        })
        .await
    }

    /// The logs of a file that holds many, so that each of their jobs need not read it all again.
    pub(crate) async fn logs(&self, file_id: &str, name: &str) -> Result<Arc<Vec<RawLog>>> {
        let load = async {
            let (store, id, name) = (self.store.clone(), file_id.to_owned(), name.to_owned());
            let read = move || Ok(read_logs(Source::new(&name, &store.need::<LogFile>(&id)?.data))?);
            let logs = self.pool.run(Lane::Request, read).await?;
            let bytes = logs.iter().map(|log| LOG_BYTES + ROW_BYTES * log.rows()).sum();
            Ok((logs, bytes))
        };
        self.cache.get(&format!("{file_id} {name}"), load).await
    }

    /// `fetch` gives the design's record and the content of its files, and runs only if it is not in memory.
    pub(super) async fn design_from(
        &self,
        id: &str,
        fetch: impl Future<Output = Result<(pb::Design, Vec<Vec<u8>>)>>,
    ) -> Result<Arc<LoadedDesign>> {
        let load = async {
            let (record, files) = fetch.await?;
            let loaded = self.pool.run(Lane::Request, move || read_design(&record, &files)).await?;
            let pairs = loaded.neighbours.as_ref().map_or(0, |pairs| pairs.pair_count());
            let bytes = loaded.design.netlist().bytes() + 16 * pairs;
            Ok((loaded, bytes))
        };
        self.cache.get(id, load).await
    }

    /// `fetch` gives the pattern file's name and the content of the set's files.
    pub(crate) async fn pattern_set_from(
        &self,
        id: &str,
        fetch: impl Future<Output = Result<(String, Vec<Vec<u8>>)>>,
    ) -> Result<Arc<LoadedSet>> {
        let load = async {
            let design = self.design(design_of(id)).await?;
            let (name, files) = fetch.await?;
            let read = move || {
                let patterns = Patterns::read(&design.design, Source::new(&name, &files[0]))?;
                let bytes = patterns.set().bytes();
                Ok((LoadedSet { name: super::base_name(&name).into(), design, patterns }, bytes))
            };
            self.pool.run(Lane::Request, read).await
        };
        self.cache.get(id, load).await
    }

    async fn files(&self, owner: &str, count: usize) -> Result<Vec<Vec<u8>>> {
        read_files((0..count).map(|number| self.store.file_path(owner, number)).collect()).await
    }

    /// Drops all whose ids start with `prefix`.
    pub(crate) fn forget(&self, prefix: &str) {
        self.cache.forget(prefix);
    }

    pub(crate) fn bytes(&self) -> u64 {
        self.cache.bytes()
    }
}

pub(super) async fn read_files(paths: Vec<std::path::PathBuf>) -> Result<Vec<Vec<u8>>> {
    tokio::task::spawn_blocking(move || paths.iter().map(|path| Ok(std::fs::read(path)?)).collect()).await?
}

fn read_design(record: &pb::Design, files: &[Vec<u8>]) -> Result<LoadedDesign> {
    let sources = |role: FileRole| -> Vec<Source> {
        let wanted = record.files.iter().zip(files).filter(|(file, _)| file.role() == role);
        wanted.map(|(file, bytes)| Source::new(&file.name, bytes)).collect()
    };
    let top = Some(&*record.top).filter(|top| !top.is_empty());
    let design = Design::read(&sources(FileRole::Netlist), &sources(FileRole::Library), top)?;
    let (mut warnings, mut neighbours) = (design.warnings().to_vec(), None);
    if let Some(&source) = sources(FileRole::Neighbours).first() {
        let list = read_neighbours(&design, source)?;
        warnings.extend(list.warnings);
        neighbours = Some(Arc::new(list.neighbours));
    }
    Ok(LoadedDesign { design, neighbours, warnings })
}
