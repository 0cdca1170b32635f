//! Designs and pattern sets in memory. One that is not there is read again from its stored files.

use std::sync::Arc;

use faultline_core::Neighbours;
use faultline_formats::{Design, PatternOptions, Patterns, RawLog, Source, Warning, read_logs, read_neighbours};
use faultline_proto::v1::{self as pb, FileRole};

use super::cache::Cache;
use super::{Bundle, Origin};
use crate::error::{Error, Result};
use crate::ids::design_of;
use crate::pool::{Lane, Pool};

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
    origin: Origin,
    cache: Cache,
}

impl Loader {
    pub(crate) fn new(origin: Origin, pool: Pool, budget: u64) -> Self {
        Self { pool, origin, cache: Cache::new(budget) }
    }

    pub(crate) async fn design(&self, id: &str) -> Result<Arc<LoadedDesign>> {
        self.design_from(id, self.origin.fetch(id)).await
    }

    pub(crate) async fn pattern_set(&self, id: &str) -> Result<Arc<LoadedSet>> {
        self.pattern_set_from(id, Lane::Request, self.origin.fetch(id)).await
    }

    /// The file of a pattern set, as it was uploaded.
    pub(crate) async fn pattern_file(&self, id: &str) -> Result<Vec<u8>> {
        Ok(self.origin.fetch(id).await?.first_file()?.to_vec())
    }

    /// The logs of a file that holds many, so that each of their jobs need not read it all again.
    pub(crate) async fn logs(&self, file_id: &str, name: &str) -> Result<Arc<Vec<RawLog>>> {
        let load = async {
            let (bundle, name) = (self.origin.fetch(file_id).await?, name.to_owned());
            let read = move || Ok(read_logs(Source::new(&name, bundle.first_file()?))?);
            let logs = self.pool.run(Lane::Request, read).await?;
            let bytes = logs.iter().map(|log| LOG_BYTES + ROW_BYTES * log.rows()).sum();
            Ok((logs, bytes))
        };
        self.cache.get(&format!("{file_id} {name}"), load).await
    }

    /// Something that is worked out from the design or pattern set `owner`, and is forgotten with it.
    pub(crate) async fn derived<T: Send + Sync + 'static>(
        &self,
        owner: &str,
        what: &str,
        load: impl Future<Output = Result<(T, usize)>>,
    ) -> Result<Arc<T>> {
        self.cache.get(&format!("{owner} {what}"), load).await
    }

    /// `fetch` runs only if the design is not in memory.
    pub(super) async fn design_from(
        &self,
        id: &str,
        fetch: impl Future<Output = Result<Bundle>>,
    ) -> Result<Arc<LoadedDesign>> {
        let load = async {
            let Bundle { design, files, .. } = fetch.await?;
            let record = design.ok_or_else(|| Error::not_found("design", id))?;
            let loaded = self.pool.run(Lane::Request, move || read_design(&record, &files)).await?;
            let pairs = loaded.neighbours.as_ref().map_or(0, |pairs| pairs.pair_count());
            let bytes = loaded.design.netlist().bytes() + 16 * pairs;
            Ok((loaded, bytes))
        };
        self.cache.get(id, load).await
    }

    /// `fetch` runs only if the set is not in memory. Messages call the pattern file by the name in its record.
    pub(crate) async fn pattern_set_from(
        &self,
        id: &str,
        lane: Lane,
        fetch: impl Future<Output = Result<Bundle>>,
    ) -> Result<Arc<LoadedSet>> {
        let load = async {
            let design = self.design(design_of(id)).await?;
            let mut bundle = fetch.await?;
            let record = bundle.pattern_set.take().ok_or_else(|| Error::not_found("pattern set", id))?;
            let read = move || {
                let patterns = read_patterns(&design.design, &record, &bundle)?;
                let bytes = patterns.set().bytes();
                Ok((LoadedSet { name: super::base_name(&record.name).into(), design, patterns }, bytes))
            };
            self.pool.run(lane, read).await
        };
        self.cache.get(id, load).await
    }

    /// Drops all whose ids start with `prefix`.
    pub(crate) fn forget(&self, prefix: &str) {
        self.cache.forget(prefix);
    }

    pub(crate) fn bytes(&self) -> u64 {
        self.cache.bytes()
    }
}

fn with_role<'a>(files: &'a [pb::DesignFile], contents: &'a [bytes::Bytes], role: FileRole) -> Vec<Source<'a>> {
    let wanted = files.iter().zip(contents).filter(|(file, _)| file.role() == role);
    wanted.map(|(file, bytes)| Source::new(&file.name, bytes)).collect()
}

fn read_patterns(design: &Design, record: &pb::PatternSet, bundle: &Bundle) -> Result<Patterns> {
    let source = Source::new(&record.name, bundle.first_file()?);
    let extras = |role| with_role(&record.extra_files, &bundle.files[1..], role);
    let (includes, mut options) = (extras(FileRole::Include), PatternOptions::default());
    (options.includes, options.mask) = (&includes, extras(FileRole::Mask).pop());
    options.at_speed_tables.clone_from(&record.at_speed_tables);
    Ok(Patterns::read_with(design, source, &options)?)
}

fn read_design(record: &pb::Design, files: &[bytes::Bytes]) -> Result<LoadedDesign> {
    let sources = |role| with_role(&record.files, files, role);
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
