//! Gathers the files that STIL files include.

use std::collections::HashSet;
use std::path::{Component, Path, PathBuf};

use anyhow::Result;
use faultline_client::File;
use faultline_formats::{Source, included_files, limits::INCLUDES};

/// Each pattern file with those that it includes. A file that another includes is no pattern set of its own.
pub(crate) async fn pattern_files(paths: &[PathBuf]) -> Result<Vec<(File, Vec<File>)>> {
    let (mut sets, mut included) = (Vec::new(), HashSet::new());
    for path in paths {
        let (mut files, mut seen) = (vec![File::read(path).await?], HashSet::from([path.clone()]));
        let mut done = 0;
        while let Some(file) = files.get(done).filter(|_| files.len() <= INCLUDES) {
            for name in included_files(Source::new(&file.name, &file.data)) {
                if let Some(found) = find(&name, path, paths).filter(|found| seen.insert(found.clone())) {
                    files.push(File::read(&found).await?);
                    included.insert(found);
                }
            }
            done += 1;
        }
        sets.push((path, files.remove(0), files));
    }
    if sets.iter().any(|set| !included.contains(set.0)) {
        sets.retain(|set| !included.contains(set.0));
    }
    Ok(sets.into_iter().map(|(_, file, includes)| (file, includes)).collect())
}

/// Looks only among the files that were given and below the pattern file's folder, so that a pattern file cannot
/// have any other file of this machine sent to a server.
fn find(name: &str, includer: &Path, given: &[PathBuf]) -> Option<PathBuf> {
    let base = name.rsplit(['/', '\\']).next()?;
    let is_below = Path::new(name).components().all(|part| matches!(part, Component::Normal(_) | Component::CurDir));
    let spellings = |name: &str| [name.to_owned(), format!("{name}.gz")];
    let named = given.iter().filter(|path| spellings(base).iter().any(|base| path.file_name() == Some(base.as_ref())));
    let beside = is_below.then_some(name).into_iter().chain([base]).flat_map(spellings);
    named.cloned().chain(beside.map(|name| includer.with_file_name(name))).find(|path| path.is_file())
}
