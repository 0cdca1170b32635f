//! Designs and their pattern sets: uploading, finding, loading and deleting them.

mod bundle;
mod cache;
mod loader;
mod upload;

use faultline_proto::v1 as pb;

pub(crate) use self::bundle::{Bundle, Origin};
pub(crate) use self::cache::Cache;
pub(crate) use self::loader::{LoadedDesign, LoadedSet, Loader};
pub(crate) use self::upload::{Receiver, check_name};
use crate::app::App;
use crate::convert::micros;
use crate::error::{Error, Result, quoted};
use crate::store::{Record, Store, Table};

/// Notes a design whose records are still being deleted, so that a restart finishes the job.
#[derive(prost::Message)]
pub(crate) struct Deletion {
    #[prost(string, tag = "1")]
    pub(crate) design_id: String,
}

impl Record for Deletion {
    const TABLE: Table = Table::Deletion;
    const NOUN: &str = "deletion";
}

impl Record for pb::Design {
    const TABLE: Table = Table::Design;
    const NOUN: &str = "design";
}

impl Record for pb::PatternSet {
    const TABLE: Table = Table::PatternSet;
    const NOUN: &str = "pattern set";
}

/// The design's pattern sets with these ids or names, in that order. With none given, the newest of
/// each name, in the order of their uploads. The result is never empty.
pub(crate) fn pattern_sets(store: &Store, design_id: &str, wanted: &[String]) -> Result<Vec<pb::PatternSet>> {
    let mut all = store.all::<pb::PatternSet>(design_id)?;
    all.sort_by_key(|set| micros(set.upload_time));
    let newest = |name: &str| all.iter().rfind(|set| set.id == name || set.name == base_name(name));
    let mut sets = Vec::new();
    for name in wanted {
        let set = newest(name).ok_or_else(|| Error::not_found("pattern set", name))?;
        if !sets.contains(set) {
            sets.push(set.clone());
        }
    }
    if wanted.is_empty() {
        sets.extend(all.iter().filter(|set| newest(&set.name).is_some_and(|it| it.id == set.id)).cloned());
    }
    if sets.is_empty() { Err(Error::Precondition("the design has no pattern set yet".into())) } else { Ok(sets) }
}

/// The design's pattern set with this id or name, or its only one if `name` is empty.
pub(crate) fn pattern_set(store: &Store, design_id: &str, name: &str) -> Result<pb::PatternSet> {
    let wanted = Vec::from_iter(Some(name.to_owned()).filter(|name| !name.is_empty()));
    match <[_; 1]>::try_from(pattern_sets(store, design_id, &wanted)?) {
        Ok([set]) => Ok(set),
        Err(several) => Err(Error::Invalid(format!("name one of the design's pattern sets: {}", names(&several)))),
    }
}

pub(crate) fn names(sets: &[pb::PatternSet]) -> String {
    sets.iter().take(20).map(|set| quoted(&set.name)).collect::<Vec<_>>().join(", ")
}

pub(crate) async fn delete(app: &App, design_id: String) -> Result<()> {
    let deletion = Deletion { design_id: design_id.clone() };
    let hide = app.store.write(move |tx| {
        tx.delete::<pb::Design>(&deletion.design_id)?;
        tx.put(&deletion.design_id, &deletion)
    });
    hide.await?;
    let _alone = app.upkeep.lock().await;
    finish_deletion(app, design_id).await?;
    if let Some(front) = &app.front {
        front.sweep(&app.store).await;
    }
    Ok(())
}

/// Call this with `App::upkeep` held: a second deletion at the same time could outlast a new upload.
pub(crate) async fn finish_deletion(app: &App, design_id: String) -> Result<()> {
    if app.store.get::<Deletion>(&design_id)?.is_none() {
        return Ok(());
    }
    app.store.delete_owned(&design_id).await?;
    app.jobs.queue.stop(&design_id);
    app.loader.forget(&design_id);
    app.store.sweep_files().await?;
    tracing::info!(design = design_id, "deleted a design");
    app.store.write(move |tx| tx.delete::<Deletion>(&design_id)).await
}

pub(crate) async fn delete_pattern_set(app: &App, id: String) -> Result<()> {
    let key = id.clone();
    app.store.write(move |tx| tx.delete::<pb::PatternSet>(&key)).await?;
    app.loader.forget(&id);
    app.store.sweep_files().await
}

/// A path's last part, whichever system it is from.
pub(crate) fn base_name(path: &str) -> &str {
    path.rsplit(['/', '\\']).next().unwrap_or(path)
}

/// The same without `.gz` and one more extension.
pub(crate) fn stem(path: &str) -> &str {
    let name = base_name(path).trim_end_matches(".gz");
    name.rsplit_once('.').map_or(name, |(stem, _)| stem)
}
