//! Backups: a tar archive of the journal and the uploaded files at one moment. A restore builds the index anew.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::path::{Component, Path, PathBuf};

use super::Store;
use super::journal::{Journal, sync};
use crate::error::{Error, Result};

/// The last entry of an archive: the checksum of all the others, which also shows that none was cut off.
const SEAL: &str = "CHECKSUM";

/// The store at one moment, as hard links that outlive compaction and deletion.
pub(crate) struct Snapshot {
    links: tempfile::TempDir,
    /// The name in the store and the length of each link. The newest journal file goes on growing.
    files: Vec<(PathBuf, u64)>,
    /// The number and length of each journal file.
    segments: Vec<(u32, u64)>,
}

impl Store {
    pub(crate) async fn snapshot(&self) -> Result<Snapshot> {
        self.exclusive(|writer| {
            writer.prepare()?;
            let (root, journal) = (&writer.shared.folder, &writer.shared.journal);
            let (mut paths, segments) = (vec![root.join("FORMAT")], journal.sizes()?);
            paths.extend(segments.iter().map(|&(segment, _)| journal.path(segment)));
            for upload in fs::read_dir(root.join("files"))? {
                for file in fs::read_dir(upload?.path())? {
                    paths.push(file?.path());
                }
            }
            let (links, mut files) = (tempfile::tempdir_in(root.join("tmp"))?, Vec::new());
            for path in &paths {
                let name = path.strip_prefix(root).unwrap_or(path);
                let link = links.path().join(name);
                fs::create_dir_all(link.parent().unwrap_or(links.path()))?;
                fs::hard_link(path, link)?;
                files.push((name.to_owned(), path.metadata()?.len()));
            }
            Ok(Snapshot { links, files, segments })
        })
        .await
    }
}

impl Snapshot {
    /// Fails if the journal is damaged, so that a copy of the damage does not replace a sound backup. This blocks.
    pub(crate) fn check(&self) -> Result<()> {
        Journal::open(self.links.path().join("journal"))?.check(&self.segments)
    }

    pub(crate) fn write(&self, out: impl Write) -> std::io::Result<()> {
        let (mut archive, mut hasher) = (tar::Builder::new(out), blake3::Hasher::new());
        let header = |size| {
            let mut header = tar::Header::new_gnu();
            header.set_size(size);
            header.set_mode(0o600);
            header.set_mtime(super::now_micros() / 1_000_000);
            header
        };
        for (name, size) in &self.files {
            let file = File::open(self.links.path().join(name))?;
            hasher.update(name.as_os_str().as_encoded_bytes());
            archive.append_data(&mut header(*size), name, Hashed(file.take(*size), &mut hasher))?;
        }
        let seal = hasher.finalize().to_hex();
        archive.append_data(&mut header(seal.len() as u64), SEAL, seal.as_bytes())?;
        archive.into_inner()?.flush()
    }
}

struct Hashed<'a, R>(R, &'a mut blake3::Hasher);

impl<R: Read> Read for Hashed<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> std::io::Result<usize> {
        let count = self.0.read(buffer)?;
        self.1.update(&buffer[..count]);
        Ok(count)
    }
}

/// Makes a store in `folder`, which must be empty or absent, from a backup. A damaged backup leaves nothing behind.
pub async fn restore(archive: impl Read + Send + 'static, folder: &Path) -> Result<()> {
    use std::os::unix::fs::DirBuilderExt;
    let folder = folder.to_owned();
    let store = tokio::task::spawn_blocking(move || {
        fs::DirBuilder::new().recursive(true).mode(0o700).create(&folder)?;
        if fs::read_dir(&folder)?.flatten().any(|entry| entry.file_name() != "lost+found") {
            return Err(Error::Precondition(format!("{} is not empty", folder.display())));
        }
        let staging = tempfile::tempdir_in(&folder)?;
        super::make_private(staging.path())?;
        unpack(archive, staging.path())?;
        // The seal says only that this is what was backed up, and opening would take damage for a torn write.
        let journal = Journal::open(staging.path().join("journal"))?;
        journal.check(&journal.sizes()?)?;
        // `FORMAT` goes last: without it, a restore that was interrupted is not taken for a store.
        for name in ["journal", "files", "FORMAT"] {
            fs::rename(staging.path().join(name), folder.join(name))?;
        }
        Store::open(&folder, true, 0)
    });
    store.await??.close().await
}

fn unpack(archive: impl Read, folder: &Path) -> Result<()> {
    let damaged = |cause: &str| Error::Invalid(format!("this is not a whole Faultline backup: {cause}"));
    let unreadable = |error: std::io::Error| damaged(&crate::error::quoted(&error.to_string()));
    let (mut archive, mut hasher) = (tar::Archive::new(archive), blake3::Hasher::new());
    fs::create_dir(folder.join("files"))?;
    for entry in archive.entries().map_err(unreadable)? {
        let mut entry = entry.map_err(unreadable)?;
        let name = entry.path().map_err(unreadable)?.into_owned();
        if name == Path::new(SEAL) {
            let mut seal = String::new();
            entry.take(100).read_to_string(&mut seal).map_err(unreadable)?;
            if seal != hasher.finalize().to_hex().as_str() {
                return Err(damaged("its checksum is wrong"));
            }
            return Ok(sync(&folder.join("files"))?);
        }
        let known = ["FORMAT", "journal", "files"].iter().any(|top| name.starts_with(top));
        if !known || !name.components().all(|part| matches!(part, Component::Normal(_))) {
            return Err(damaged("it holds other files"));
        }
        let path = folder.join(&name);
        let parent = path.parent().unwrap_or(folder);
        fs::create_dir_all(parent)?;
        let mut file = File::create_new(&path)?;
        hasher.update(name.as_os_str().as_encoded_bytes());
        std::io::copy(&mut Hashed(&mut entry, &mut hasher), &mut file)?;
        file.sync_all()?;
        sync(parent)?;
    }
    Err(damaged("it is cut off"))
}
