//! Uploaded netlists, libraries and patterns. An upload is a folder of numbered files, named after its record.

use std::fs;
use std::path::PathBuf;

use super::journal::sync;
use super::{Store, Table};
use crate::error::Result;

/// Files that are arriving. They vanish unless they are kept.
pub(crate) struct Upload {
    folder: tempfile::TempDir,
    store: Store,
}

impl Upload {
    /// Where the file with this number goes.
    pub(crate) fn path(&self, number: usize) -> PathBuf {
        self.folder.path().join(number.to_string())
    }

    /// Forces the files onto the disk. This is slow, so it comes before the transaction that keeps them.
    pub(crate) fn sync(&self) -> Result<()> {
        if self.store.shared.durable {
            for entry in fs::read_dir(self.folder.path())? {
                sync(&entry?.path())?;
            }
            sync(self.folder.path())?;
        }
        Ok(())
    }

    /// Makes these the files of `owner`. Call it inside the transaction that adds that record,
    /// where a sweep cannot come between the two.
    pub(crate) fn keep(self, owner: &str) -> Result<()> {
        let files = self.store.shared.folder.join("files");
        let _ = fs::remove_dir_all(files.join(owner));
        fs::rename(self.folder.path(), files.join(owner))?;
        if self.store.shared.durable {
            sync(&files)?;
        }
        Ok(())
    }
}

impl Store {
    pub(crate) fn upload(&self) -> Result<Upload> {
        Ok(Upload { folder: tempfile::tempdir_in(self.shared.folder.join("tmp"))?, store: self.clone() })
    }

    /// The files of a design or a pattern set, in the order of their upload.
    pub(crate) fn file_paths(&self, owner: &str) -> Vec<PathBuf> {
        let folder = self.shared.folder.join("files").join(owner);
        (0..).map(|number: usize| folder.join(number.to_string())).take_while(|path| path.exists()).collect()
    }

    /// Removes the files whose design or pattern set is gone.
    pub(crate) async fn sweep_files(&self) -> Result<()> {
        self.exclusive(|writer| {
            writer.prepare()?;
            let db = writer.shared.db();
            for entry in fs::read_dir(writer.shared.folder.join("files"))? {
                let entry = entry?;
                let owner = entry.file_name().to_string_lossy().into_owned();
                let owned = |table: Table| db.contains_key(table.key(&owner));
                if !owned(Table::Design)? && !owned(Table::PatternSet)? {
                    fs::remove_dir_all(entry.path())?;
                }
            }
            Ok(())
        })
        .await
    }
}
