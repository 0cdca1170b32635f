//! Gathering the files that STIL files include.

use std::collections::HashSet;
use std::path::{Component, Path, PathBuf};

use anyhow::Result;
use faultline_client::{File, PatternFiles};
use faultline_formats::{PACKED_EXTENSIONS, Source, included_files, limits::INCLUDES};

/// Each pattern file with those that it includes. A file that another includes is no pattern set of its own.
pub(crate) async fn pattern_files(paths: &[PathBuf]) -> Result<Vec<PatternFiles>> {
    let mut sets = Vec::new();
    let mut included = HashSet::new();
    for path in paths {
        sets.push((path, read_with_includes(path, paths, &mut included).await?));
    }
    // If the files include each other in a circle, all are kept, so that the server can report that.
    if paths.iter().any(|path| !included.contains(path)) {
        sets.retain(|(path, _)| !included.contains(*path));
    }
    Ok(sets.into_iter().map(|(_, files)| files).collect())
}

/// Reads a pattern file and all that it includes, at any depth. Their paths are added to `included`.
async fn read_with_includes(path: &Path, given: &[PathBuf], included: &mut HashSet<PathBuf>) -> Result<PatternFiles> {
    let mut files = vec![File::read(path).await?];
    let mut seen = HashSet::from([path.to_owned()]);
    let mut next = 0;
    // The server refuses a set with more includes than its limit, so there is no need to look further.
    while next < files.len() && files.len() <= INCLUDES {
        let file = &files[next];
        for name in included_files(Source::new(&file.name, &file.data)) {
            if let Some(found) = find(&name, path, given)
                && seen.insert(found.clone())
            {
                files.push(File::read(&found).await?);
                included.insert(found);
            }
        }
        next += 1;
    }
    let mut set = PatternFiles::from(files.remove(0));
    set.includes = files;
    Ok(set)
}

/// Looks only among the files that were given and below the pattern file's folder, so that a pattern file cannot
/// have any other file of this machine sent to a server.
fn find(name: &str, includer: &Path, given: &[PathBuf]) -> Option<PathBuf> {
    let spellings = |name: &str| -> Vec<String> {
        [""].iter().chain(&PACKED_EXTENSIONS).map(|ending| format!("{name}{ending}")).collect()
    };
    let base_name = name.rsplit(['/', '\\']).next()?;
    let is_below = Path::new(name).components().all(|part| matches!(part, Component::Normal(_) | Component::CurDir));

    let mut candidates = Vec::new();
    for path in given {
        if spellings(base_name).iter().any(|spelling| path.file_name() == Some(spelling.as_ref())) {
            candidates.push(path.clone());
        }
    }
    if is_below {
        candidates.extend(spellings(name).iter().map(|spelling| includer.with_file_name(spelling)));
    }
    candidates.extend(spellings(base_name).iter().map(|spelling| includer.with_file_name(spelling)));
    candidates.into_iter().find(|path| path.is_file())
}
