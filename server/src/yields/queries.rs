//! The way in for every yield query.

use std::collections::HashSet;
use std::sync::Arc;

use bytes::Bytes;
use faultline_core::Netlist;
use faultline_core::volume::{Bar, Detectability, SystematicReport, TalliedDesign, find_systematic};
use futures_util::Stream;

use super::export::{ExportFormat, ExportRows, ExportedDies, export_dies};
use super::intake::{IntakeRate, intake_rate};
use super::selection::DieSelection;
use super::statistics::tally_by_design;
use crate::caller::Caller;
use crate::catalogue::{Catalogue, LoadedDesign, Weighed};
use crate::diagnoses::{Diagnoses, FilterRequest};
use crate::error::{Error, Result};
use crate::ids::{DesignId, DiagnosisId, Id, OwnedId, PatternSetId};
use crate::pool::{Lane, Pool, blocking};
use crate::store::Store;

pub(crate) struct Yields {
    store: Store,
    pool: Pool,
    catalogue: Arc<Catalogue>,
    diagnoses: Arc<Diagnoses>,
}

impl Yields {
    pub(crate) fn new(store: Store, pool: Pool, catalogue: Arc<Catalogue>, diagnoses: Arc<Diagnoses>) -> Self {
        Self { store, pool, catalogue, diagnoses }
    }

    /// The dies that a request means, each by its current diagnosis, within what its caller may see.
    pub(crate) fn select(&self, caller: &Caller, wanted: FilterRequest, bar: Option<Bar>) -> Result<DieSelection> {
        let filter = self.diagnoses.filter(caller, FilterRequest { latest_only: true, ..wanted })?;
        DieSelection::new(&self.store, filter, bar)
    }

    /// These diagnoses, each once. All must exist, and be of designs that the caller may see.
    pub(crate) async fn named(&self, caller: &Caller, ids: Vec<DiagnosisId>) -> Result<ExportedDies> {
        let diagnoses = self.diagnoses.clone();
        let caller = caller.clone();
        blocking(move || {
            let mut found = Vec::new();
            let mut seen = HashSet::new();
            for id in ids {
                if seen.contains(&id) {
                    continue;
                }
                // An earlier id may lead to a diagnosis that has replaced it.
                let current = diagnoses.get(&caller, &id)?.id;
                if seen.insert(current.clone()) {
                    found.push(current);
                }
                seen.insert(id);
            }
            Ok(ExportedDies::Named(found.into_iter()))
        })
        .await
    }

    pub(crate) fn export(
        &self,
        dies: ExportedDies,
        format: ExportFormat,
        rows: ExportRows,
    ) -> Result<impl Stream<Item = Result<Bytes>> + Send + use<>> {
        export_dies(self.store.clone(), dies, format, rows)
    }

    /// Of a design or, if its name is empty, of all that the caller may see.
    pub(crate) async fn intake_rate(&self, caller: &Caller, design: &str) -> Result<IntakeRate> {
        let designs = self.catalogue.design_ids(caller, design)?;
        let store = self.store.clone();
        blocking(move || intake_rate(&store, &designs)).await
    }

    /// A design in memory, to draw its schematic or its layout from.
    pub(crate) async fn design(&self, caller: &Caller, name: &str) -> Result<Arc<LoadedDesign>> {
        self.catalogue.loader().design(&self.catalogue.design(caller, name)?.id).await
    }

    pub(crate) async fn systematic(&self, dies: DieSelection, significance: f64) -> Result<SystematicReport> {
        let mut designs = Vec::new();
        for (id, tally) in blocking(move || tally_by_design(&dies)).await? {
            let design = DesignId::new(&id);
            let netlist = match Box::pin(self.catalogue.loader().design(&design)).await {
                // The design has been deleted since its dies were read.
                Err(Error::NotFound(_)) => continue,
                loaded => loaded?.design.netlist().clone(),
            };
            let mut detectability = Vec::new();
            for pattern_sets in tally.test_programs() {
                detectability.push(self.detectability_of_program(&design, &netlist, pattern_sets).await?);
            }
            designs.push(TalliedDesign { id, netlist, tally, detectability });
        }
        blocking(move || Ok(find_systematic(&designs, significance))).await
    }

    /// What each of these pattern sets detects, if it still exists; failing all, what the design's others do. The
    /// result is never empty.
    async fn detectability_of_program(
        &self,
        design: &DesignId,
        netlist: &Arc<Netlist>,
        program: &[String],
    ) -> Result<Vec<Arc<Detectability>>> {
        let mut ids: Vec<_> = self.catalogue.sets_of(design)?.into_iter().map(|set| set.id).collect();
        let is_in_program = |id: &PatternSetId| program.iter().any(|used| used == id.as_str());
        if ids.iter().any(is_in_program) {
            ids.retain(is_in_program);
        }
        let mut sets = Vec::new();
        for id in ids {
            sets.push(self.detectability_of_set(&id).await?);
        }
        if sets.is_empty() {
            let netlist = netlist.clone();
            sets.push(Arc::new(blocking(move || Ok(Detectability::assume_full(&netlist))).await?));
        }
        Ok(sets)
    }

    /// It is measured once, and then kept in the cache with its pattern set.
    async fn detectability_of_set(&self, id: &PatternSetId) -> Result<Arc<Detectability>> {
        let loader = self.catalogue.loader();
        let measure = async {
            // Each layer of the cache multiplies the size of the future inside it, and stacks are small.
            let set = Box::pin(loader.pattern_set(id)).await?;
            let pool = self.pool.for_party(&id.design(), "coverage");
            pool.run(Lane::Request, pool.in_parallel(move || Ok(Detectability::measure(set.patterns.set())))).await
        };
        loader.derived(id, "coverage", measure).await
    }
}

impl Weighed for Detectability {
    fn bytes(&self) -> usize {
        Detectability::bytes(self)
    }
}
