//! Uploads: files go to the disk as they come, and are kept only once they have been read without an error.

use std::io;

use bytes::Bytes;
use faultline_formats::InputError;
use tokio::io::AsyncWriteExt;

use super::bundle::Bundle;
use super::describe::{describe, summarise};
use super::find::Catalogue;
use crate::caller::Caller;
use crate::error::{Error, Result, quoted};
use crate::ids::{BundleId, DesignId};
use crate::names::{base_name, check_name, stem};
use crate::pool::{Lane, blocking};
use crate::schema::{Deletion, FileRole, Problem, StoredDesign, StoredPatternSet, UploadedFile};
use crate::settings::mib;
use crate::store::{Transaction, UploadFolder};
use crate::time::Time;

const MAX_FILES: usize = 4096;

/// The files of one design or pattern set, so far.
pub(crate) struct Upload<'a> {
    catalogue: &'a Catalogue,
    folder: UploadFolder,
    files: Vec<UploadedFile>,
    /// Of each file that has ended.
    hashes: Vec<blake3::Hash>,
    open: Option<OpenFile>,
    bytes: u64,
}

struct OpenFile {
    file: tokio::fs::File,
    hasher: blake3::Hasher,
}

pub(crate) struct DesignReceipt {
    pub(crate) design: StoredDesign,
    pub(crate) is_new: bool,
}

/// What an upload says of its design. Whatever is empty or 0 is left to the files.
#[derive(Default)]
pub(crate) struct DesignOptions {
    pub(crate) name: String,
    pub(crate) top: String,
    pub(crate) clock_period_ns: f64,
}

pub(crate) struct PatternSetOptions {
    pub(crate) at_speed_tables: Vec<String>,
    /// A set that shows the model to be wrong is never stored. With this it is described, and otherwise refused.
    pub(crate) report_wrong_model: bool,
}

impl<'a> Upload<'a> {
    pub(crate) fn new(catalogue: &'a Catalogue) -> Result<Self> {
        catalogue.store.check_space(0)?;
        let folder = catalogue.store.upload()?;
        Ok(Self { catalogue, folder, files: Vec::new(), hashes: Vec::new(), open: None, bytes: 0 })
    }

    /// Adds the next piece of a file. `name` counts in a file's first piece, and `more` is false in its last.
    pub(crate) async fn push(&mut self, role: FileRole, name: &str, data: &[u8], more: bool) -> Result<()> {
        self.bytes += data.len() as u64;
        let limit = self.catalogue.max_upload_mib;
        if self.bytes > mib(limit) {
            return Err(Error::TooLarge(format!("the upload is over this server's limit of {limit} MiB")));
        }
        self.catalogue.store.check_space(data.len() as u64)?;
        let mut open = match self.open.take() {
            Some(open) => open,
            None => self.begin_file(role, name).await?,
        };
        let Some(entry) = self.files.last_mut().filter(|entry| entry.role == role) else {
            return Err(Error::invalid("a file began before the one before it had ended"));
        };
        entry.bytes += data.len() as u64;
        open.hasher.update(data);
        open.file.write_all(data).await?;
        if more {
            self.open = Some(open);
        } else {
            open.file.flush().await?;
            self.hashes.push(open.hasher.finalize());
        }
        Ok(())
    }

    async fn begin_file(&mut self, role: FileRole, name: &str) -> Result<OpenFile> {
        if self.files.len() == MAX_FILES {
            return Err(Error::TooLarge(format!("an upload holds at most {MAX_FILES} files")));
        }
        check_name("a file's name", name)?;
        let name = if name.is_empty() { format!("file{}", self.files.len() + 1) } else { name.to_owned() };
        let file = tokio::fs::File::create(self.folder.path(self.files.len())).await?;
        self.files.push(UploadedFile { name, role, bytes: 0 });
        Ok(OpenFile { file, hasher: blake3::Hasher::new() })
    }

    /// Reads the files as a design, and stores it unless it is stored already.
    pub(crate) async fn into_design(self, caller: &Caller, options: DesignOptions) -> Result<DesignReceipt> {
        let Catalogue { store, loader, .. } = self.catalogue;
        let mut design = self.new_design(options)?;
        let stored = store.get::<StoredDesign>(&design.id)?;
        if !caller.covers(stored.as_ref().unwrap_or(&design)) {
            return Err(caller.design_not_covered());
        }
        if let Some(stored) = stored {
            self.folder.repair(&BundleId::of(&stored.id)).await?;
            // One without a summary has lost its record, and has come back from its files alone.
            if stored.summary.is_some() {
                return Ok(DesignReceipt { design: stored, is_new: false });
            }
        }
        let fetch = async { Ok(Bundle { design: Some(design.clone()), pattern_set: None, files: self.read().await? }) };
        let loaded = loader.design_from(&design.id, fetch).await?;
        let folder = self.folder;
        let prepare = blocking(move || {
            folder.sync()?;
            Ok((folder, summarise(&loaded), loaded.warnings.iter().map(Problem::from).collect()))
        });
        let (folder, summary, warnings) = prepare.await?;
        design.summary = Some(summary);
        design.warnings = warnings;
        design.create_time = Time::now();
        let uploaded = store.write(move |tx| keep_design(tx, design, folder)).await?;
        tracing::info!(design = %uploaded.design.id, by = caller.name(), "stored a design");
        Ok(uploaded)
    }

    /// The design's record, without what only reading its files can show.
    fn new_design(&self, options: DesignOptions) -> Result<StoredDesign> {
        let DesignOptions { name, top, clock_period_ns } = options;
        self.check_ended()?;
        let Some(netlist) = self.files.iter().find(|file| file.role == FileRole::Netlist) else {
            return Err(Error::invalid("the upload holds no netlist"));
        };
        self.check_design_files(clock_period_ns)?;
        check_name("the design's name", &name)?;
        check_name("the top module's name", &top)?;
        let mut name = if name.is_empty() { stem(&netlist.name).to_owned() } else { name };
        if name.is_empty() || DesignId::parse(&name).is_some() {
            name = format!("design-{name}");
        }
        let mut design = StoredDesign { name, top, clock_period_ns, files: self.files.clone(), ..Default::default() };
        design.id = design.id_from(&self.hashes);
        Ok(design)
    }

    fn check_design_files(&self, clock_period_ns: f64) -> Result<()> {
        let singles = [
            (FileRole::Neighbours, "file of neighbouring nets"),
            (FileRole::Sdf, "SDF file"),
            (FileRole::Def, "DEF file"),
        ];
        if let Some((_, what)) = singles.iter().find(|(role, _)| self.count(*role) > 1) {
            return Err(Error::Invalid(format!("a design takes one {what}")));
        }
        if (self.count(FileRole::Def) > 0) != (self.count(FileRole::Lef) > 0) {
            return Err(Error::invalid("a layout takes a DEF file, and the LEF files of its technology and its cells"));
        }
        if !clock_period_ns.is_finite() || clock_period_ns < 0.0 {
            return Err(Error::Invalid(format!("the clock period is {clock_period_ns} ns, and must be above 0")));
        }
        if clock_period_ns > 0.0 && self.count(FileRole::Sdf) == 0 {
            return Err(Error::invalid("a clock period is of use only with an SDF file"));
        }
        Ok(())
    }

    /// Reads the files as a pattern set of `design`, and stores it as the newest of its name.
    pub(crate) async fn into_pattern_set(
        self,
        design: DesignId,
        options: PatternSetOptions,
    ) -> Result<StoredPatternSet> {
        let Catalogue { store, loader, .. } = self.catalogue;
        let mut set = self.new_pattern_set(design, options.at_speed_tables)?;
        let fetch = async {
            // Errors name the file as its sender did.
            let record = StoredPatternSet { name: set.path.clone(), ..set.clone() };
            Ok(Bundle { design: None, pattern_set: Some(record), files: self.read().await? })
        };
        let loaded = loader.pattern_set_from(&set.id, Lane::Request, fetch).await?;
        describe(&mut set, &loaded.patterns);
        if let Some(cause) = &loaded.patterns.check().wrong_model {
            loader.forget(&set.id);
            return if options.report_wrong_model {
                Ok(set)
            } else {
                Err(InputError::in_file(&set.path, cause).into())
            };
        }
        if store.has::<StoredPatternSet>(&set.id)? {
            self.folder.repair(&BundleId::of(&set.id)).await?;
        }
        let folder = self.folder;
        let folder = blocking(move || folder.sync().map(|()| folder)).await?;
        let set = store.write(move |tx| keep_pattern_set(tx, set, folder)).await?;
        tracing::info!(pattern_set = %set.id, "stored a pattern set");
        Ok(set)
    }

    /// The set's record, without what only reading its files can show.
    fn new_pattern_set(&self, design_id: DesignId, at_speed_tables: Vec<String>) -> Result<StoredPatternSet> {
        self.check_ended()?;
        let starts_with_patterns = self.files.first().is_some_and(|file| file.role == FileRole::Patterns);
        if !starts_with_patterns || self.count(FileRole::Patterns) > 1 || self.count(FileRole::Mask) > 1 {
            return Err(Error::invalid(
                "an upload of a pattern set holds one file, then any that it includes, and at most one mask list",
            ));
        }
        check_name("the list of at-speed tables", &at_speed_tables.join(","))?;
        let path = self.files[0].name.clone();
        let mut set = StoredPatternSet {
            design_id,
            name: base_name(&path).into(),
            path,
            extra_files: self.files[1..].to_vec(),
            at_speed_tables,
            ..Default::default()
        };
        set.id = set.id_from(&self.hashes);
        Ok(set)
    }

    fn check_ended(&self) -> Result<()> {
        if let (Some(_), Some(file)) = (&self.open, self.files.last()) {
            return Err(Error::Invalid(format!("the stream ended in the middle of {}", quoted(&file.name))));
        }
        Ok(())
    }

    fn count(&self, role: FileRole) -> usize {
        self.files.iter().filter(|file| file.role == role).count()
    }

    async fn read(&self) -> Result<Vec<Bytes>> {
        let paths: Vec<_> = (0..self.files.len()).map(|number| self.folder.path(number)).collect();
        blocking(move || {
            let mut files = Vec::new();
            for path in paths {
                let with_path = |error: io::Error| io::Error::new(error.kind(), format!("{}: {error}", path.display()));
                files.push(std::fs::read(&path).map_err(with_path)?.into());
            }
            Ok(files)
        })
        .await
    }
}

fn keep_design(tx: &mut Transaction, mut design: StoredDesign, folder: UploadFolder) -> Result<DesignReceipt> {
    if tx.has::<Deletion>(&design.id)? {
        return Err(Error::Unavailable("this design is still being deleted; try again shortly".into()));
    }
    let stored = tx.get::<StoredDesign>(&design.id)?;
    let is_new = stored.is_none();
    match stored {
        Some(stored) if stored.summary.is_some() => return Ok(DesignReceipt { design: stored, is_new }),
        Some(salvaged) => design.salvaged_name = salvaged.name,
        None => folder.keep(&BundleId::of(&design.id))?,
    }
    tx.put(&design.id, &design)?;
    Ok(DesignReceipt { design, is_new })
}

fn keep_pattern_set(tx: &mut Transaction, mut set: StoredPatternSet, folder: UploadFolder) -> Result<StoredPatternSet> {
    tx.need::<StoredDesign>(&set.design_id)?;
    if !tx.has::<StoredPatternSet>(&set.id)? {
        folder.keep(&BundleId::of(&set.id))?;
    }
    set.upload_time = tx.next_time();
    tx.put(&set.id, &set)?;
    Ok(set)
}
