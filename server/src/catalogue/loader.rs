//! Designs and pattern sets in memory. One that is not there is read again from its stored files.

use std::sync::Arc;

use bytes::Bytes;
use faultline_core::{CellDefects, ChipLayout, Delays, Neighbours};
use faultline_formats::{
    Design, LayoutMatch, PatternOptions, PatternSource, Patterns, Source, Warning, read_cell_defects, read_layout,
    read_neighbours, read_sdf,
};

use super::bundle::{Bundle, BundleSource};
use super::cache::{LoadedCache, Weighed};
use crate::error::{Error, Result};
use crate::ids::{BundleId, DesignId, Id, OwnedId, PatternSetId};
use crate::names::base_name;
use crate::pool::{CrashWatch, Lane, Pool};
use crate::schema::{FileRole, StoredDesign, StoredPatternSet, UploadedFile};
use crate::settings::{Settings, mib};

const BYTES_A_NEIGHBOUR_PAIR: usize = 16;

pub(crate) struct LoadedDesign {
    pub(crate) design: Design,
    pub(crate) neighbours: Option<Arc<Neighbours>>,
    pub(crate) delays: Option<Arc<Delays>>,
    /// In nanoseconds, if the upload stated it.
    pub(crate) clock_period: Option<f64>,
    pub(crate) layout: Option<Arc<ChipLayout>>,
    pub(super) layout_match: Option<LayoutMatch>,
    pub(crate) cells: Option<Arc<CellDefects>>,
    pub(crate) warnings: Vec<Warning>,
}

pub(crate) struct LoadedSet {
    pub(crate) id: PatternSetId,
    pub(crate) name: String,
    pub(crate) design: Arc<LoadedDesign>,
    pub(crate) patterns: Patterns,
}

impl LoadedDesign {
    pub(super) fn neighbour_pairs(&self) -> usize {
        self.neighbours.as_ref().map_or(0, |neighbours| neighbours.pair_count())
    }
}

impl Weighed for LoadedDesign {
    fn bytes(&self) -> usize {
        self.design.netlist().bytes()
            + BYTES_A_NEIGHBOUR_PAIR * self.neighbour_pairs()
            + self.delays.as_deref().map_or(0, Delays::bytes)
            + self.layout.as_deref().map_or(0, ChipLayout::bytes)
            + self.cells.as_deref().map_or(0, CellDefects::bytes)
    }
}

impl Weighed for LoadedSet {
    fn bytes(&self) -> usize {
        self.patterns.set().bytes()
    }
}

pub(crate) struct Loader {
    pool: Pool,
    source: Box<dyn BundleSource>,
    cache: LoadedCache,
}

impl Loader {
    pub(crate) fn new(source: impl BundleSource + 'static, pool: Pool, settings: &Settings) -> Self {
        Self { pool, source: Box::new(source), cache: LoadedCache::new(mib(settings.cache_mib)) }
    }

    pub(crate) async fn design(&self, id: &DesignId) -> Result<Arc<LoadedDesign>> {
        self.design_from(id, self.fetch(BundleId::of(id))).await
    }

    pub(crate) async fn pattern_set(&self, id: &PatternSetId) -> Result<Arc<LoadedSet>> {
        self.pattern_set_from(id, Lane::Request, self.fetch(BundleId::of(id))).await
    }

    /// A pattern set's own file or a log file, as it was sent. It is not kept in memory.
    pub(crate) async fn file(&self, id: BundleId) -> Result<Bytes> {
        self.fetch(id).await?.first_file().cloned()
    }

    async fn fetch(&self, id: BundleId) -> Result<Bundle> {
        // Files can be too large for the memory.
        let _mark = CrashWatch::mark_current();
        self.source.fetch(&id).await
    }

    /// Something that is worked out from a pattern set, and is forgotten with it.
    pub(crate) async fn derived<T: Weighed>(
        &self,
        set: &PatternSetId,
        what: &str,
        load: impl Future<Output = Result<T>>,
    ) -> Result<Arc<T>> {
        self.cache.get(&format!("{set} {what}"), load).await
    }

    /// `fetch` runs only if the design is not in memory.
    pub(super) async fn design_from(
        &self,
        id: &DesignId,
        fetch: impl Future<Output = Result<Bundle>>,
    ) -> Result<Arc<LoadedDesign>> {
        let load = async {
            let Bundle { design, files, .. } = fetch.await?;
            let record = design.ok_or_else(|| Error::not_found("design", id.as_str()))?;
            self.pool.for_party(id, id.as_str()).run(Lane::Request, move || read_design(&record, &files)).await
        };
        self.cache.get(id.as_str(), load).await
    }

    /// `fetch` runs only if the set is not in memory. Messages call the pattern file by the name in its record.
    pub(crate) async fn pattern_set_from(
        &self,
        id: &PatternSetId,
        lane: Lane,
        fetch: impl Future<Output = Result<Bundle>>,
    ) -> Result<Arc<LoadedSet>> {
        let load = async {
            let design = self.design(&id.design()).await?;
            let mut bundle = fetch.await?;
            let record = bundle.pattern_set.take().ok_or_else(|| Error::not_found("pattern set", id.as_str()))?;
            let pool = self.pool.for_party(&id.design(), id.as_str());
            let id = id.clone();
            let read = move || {
                let patterns = read_patterns(&design.design, &record, &bundle)?;
                Ok(LoadedSet { id, name: base_name(&record.name).into(), design, patterns })
            };
            match lane {
                // A round has too few patterns to be worth more threads.
                Lane::Session => pool.run(lane, read).await,
                _ => pool.run(lane, pool.in_parallel(read)).await,
            }
        };
        self.cache.get(id.as_str(), load).await
    }

    /// Call this after the engine has run on these sets. It may have left results in them for the next die.
    pub(crate) fn weigh_again(&self, sets: &[Arc<LoadedSet>]) {
        for set in sets {
            self.cache.weigh_again(set.id.as_str(), &**set);
        }
    }

    /// Drops a pattern set, or a design with all its sets.
    pub(crate) fn forget(&self, id: &impl OwnedId) {
        self.cache.forget(id.as_str());
    }

    pub(crate) fn bytes(&self) -> u64 {
        self.cache.bytes()
    }
}

fn with_role<'a>(files: &'a [UploadedFile], contents: &'a [Bytes], role: FileRole) -> Vec<Source<'a>> {
    let wanted = files.iter().zip(contents).filter(|(file, _)| file.role == role);
    wanted.map(|(file, bytes)| Source::new(&file.name, bytes)).collect()
}

fn read_patterns(design: &Design, record: &StoredPatternSet, bundle: &Bundle) -> Result<Patterns> {
    let source = Source::new(&record.name, bundle.first_file()?);
    let extras = |role| with_role(&record.extra_files, &bundle.files[1..], role);
    let includes = extras(FileRole::Include);
    let mut options = PatternOptions::default();
    options.includes = &includes;
    options.mask = extras(FileRole::Mask).pop();
    options.at_speed_tables.clone_from(&record.at_speed_tables);
    Ok(Patterns::read(design, PatternSource { file: source, options })?)
}

fn read_design(record: &StoredDesign, files: &[Bytes]) -> Result<LoadedDesign> {
    let sources = |role| with_role(&record.files, files, role);
    // A stored design keeps the top module that was found when it was uploaded.
    let found = record.summary.as_ref().map_or("", |summary| &summary.top);
    let top = [&*record.top, found].into_iter().find(|top| !top.is_empty());
    let design = Design::read(&sources(FileRole::Netlist), &sources(FileRole::Library), top)?;
    let mut loaded = LoadedDesign {
        warnings: design.warnings().to_vec(),
        design,
        neighbours: None,
        delays: None,
        clock_period: Some(record.clock_period_ns).filter(|&period| period > 0.0),
        layout: None,
        layout_match: None,
        cells: None,
    };
    if let Some(source) = sources(FileRole::Neighbours).pop() {
        let list = read_neighbours(&loaded.design, source)?;
        loaded.warnings.extend(list.warnings);
        loaded.neighbours = Some(Arc::new(list.neighbours));
    }
    if let Some(source) = sources(FileRole::Sdf).pop() {
        let read = read_sdf(&loaded.design, source)?;
        loaded.warnings.extend(read.warnings);
        loaded.delays = Some(Arc::new(read.delays));
    }
    if let Some(def) = sources(FileRole::Def).pop() {
        let read = read_layout(&loaded.design, &sources(FileRole::Lef), def)?;
        loaded.warnings.extend(read.warnings);
        loaded.layout = Some(Arc::new(read.layout));
        loaded.layout_match = Some(read.matching);
    }
    let cell_files = sources(FileRole::Spice);
    if !cell_files.is_empty() {
        let read = read_cell_defects(&loaded.design, &cell_files)?;
        loaded.warnings.extend(read.warnings);
        loaded.cells = Some(Arc::new(read.defects));
    }
    Ok(loaded)
}
