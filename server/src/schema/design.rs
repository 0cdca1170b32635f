//! Designs and pattern sets. Their files lie beside the journal, in a folder each.

use std::collections::BTreeMap;

use super::common::{Problem, Rectangle};
use crate::encoding::{enumeration, messages};
use crate::ids::{DesignId, IdHasher, PatternSetId};
use crate::names::base_name;
use crate::time::Time;

messages! {
    /// Designs that share a name are revisions of one design.
    struct StoredDesign {
        id: DesignId = 1,
        name: String = 2,
        /// The top module that the upload asked for, or empty.
        top: String = 3,
        files: Vec<UploadedFile> = 4,
        /// Absent if the record was lost, and a salvage made this one from the files alone.
        summary: Option<NetlistSummary> = 5,
        warnings: Vec<Problem> = 6,
        create_time: Time = 7,
        /// The name that a salvage gave it, if it has been uploaded again since.
        salvaged_name: String = 8,
        /// The time from launch to capture that the upload stated, or 0.
        clock_period_ns: f64 = 9,
    }

    struct UploadedFile {
        name: String = 1,
        role: FileRole = 2,
        bytes: u64 = 3,
    }

    struct NetlistSummary {
        top: String = 1,
        inputs: PortList = 2,
        outputs: PortList = 3,
        bidirectionals: PortList = 4,
        cells: u64 = 5,
        flip_flops: u64 = 6,
        latches: u64 = 7,
        black_boxes: u64 = 8,
        sites: u64 = 9,
        /// The commonest types, each with its number of instances.
        cell_types: BTreeMap<String, u64> = 10,
        neighbour_pairs: u64 = 11,
        delays: Option<DelaySummary> = 12,
        layout: Option<LayoutSummary> = 13,
        cell_models: Option<CellModelSummary> = 14,
    }

    struct DelaySummary {
        timed_cells: u64 = 1,
        longest_path_ns: f64 = 2,
    }

    /// `design.proto` explains the fields.
    struct LayoutSummary {
        top: String = 1,
        outline: Rectangle = 2,
        layers: Vec<String> = 3,
        cells: u64 = 4,
        placed_cells: u64 = 5,
        nets: u64 = 6,
        routed_nets: u64 = 7,
        other_cells: u64 = 8,
    }

    struct CellModelSummary {
        modelled_types: u64 = 1,
        other_types: u64 = 2,
    }

    struct PortList {
        count: u64 = 1,
        /// Only the first, if there are very many.
        names: Vec<String> = 2,
    }

    /// Pattern sets that share a name are versions of one file.
    struct StoredPatternSet {
        id: PatternSetId = 1,
        design_id: DesignId = 2,
        /// The last part of `path`.
        name: String = 3,
        patterns: u64 = 4,
        chains: u64 = 5,
        scan_cells: u64 = 6,
        cycles: u64 = 7,
        check: PatternCheck = 8,
        warnings: Vec<Problem> = 9,
        upload_time: Time = 10,
        /// The files that follow the pattern file: those that it includes, and a mask list.
        extra_files: Vec<UploadedFile> = 11,
        at_speed_tables: Vec<String> = 12,
        /// The pattern file's name as it was sent.
        path: String = 13,
        /// A codec, a clock controller or launch on shift, in words.
        scan_features: Vec<String> = 14,
    }

    /// The simulated good chip against the values that the pattern file expects.
    struct PatternCheck {
        compared: u64 = 1,
        mismatches: u64 = 2,
        unpredicted: u64 = 3,
        places: Vec<StoredMismatch> = 4,
        causes: Vec<String> = 5,
        /// Why the model cannot be that of these patterns, or empty.
        wrong_model: String = 6,
    }

    struct StoredMismatch {
        pin: String = 1,
        cell: Option<u32> = 2,
        patterns: u64 = 3,
        first_pattern: u64 = 4,
        expected: String = 5,
        simulated: String = 6,
    }

    /// Notes a design whose records are still being deleted, so that a restart finishes the job.
    struct Deletion {
        design_id: DesignId = 1,
        name: String = 2,
    }
}

enumeration! {
    /// Ids are hashed from these numbers.
    enum FileRole {
        #[default]
        Patterns = 0,
        Netlist = 1,
        Library = 2,
        Neighbours = 3,
        Include = 4,
        Mask = 5,
        Sdf = 6,
        Lef = 7,
        Def = 8,
        Spice = 9,
    }
}

impl StoredDesign {
    /// The name that the ids of its dies are made from. It must not change once there are dies.
    pub(crate) fn name_for_dies(&self) -> &str {
        if self.salvaged_name.is_empty() { &self.name } else { &self.salvaged_name }
    }

    /// The id that it has if its files, in their order, have these hashes.
    pub(crate) fn id_from(&self, hashes: &[blake3::Hash]) -> DesignId {
        let roles = self.files.iter().map(|file| file.role);
        let mut hasher = hash_files("design", roles, hashes).field(&self.top);
        if self.clock_period_ns != 0.0 {
            hasher = hasher.field(self.clock_period_ns.to_le_bytes());
        }
        hasher.design_id()
    }
}

impl StoredPatternSet {
    pub(crate) fn file_count(&self) -> usize {
        1 + self.extra_files.len()
    }

    /// The id that it has if its files, in their order, have these hashes.
    pub(crate) fn id_from(&self, hashes: &[blake3::Hash]) -> PatternSetId {
        let roles = [FileRole::Patterns].into_iter().chain(self.extra_files.iter().map(|file| file.role));
        let mut hasher = hash_files("pattern set", roles, hashes).field(&self.name);
        for file in &self.extra_files {
            hasher = hasher.field(base_name(&file.name));
        }
        for table in &self.at_speed_tables {
            hasher = hasher.field(table);
        }
        hasher.id_within(&self.design_id)
    }
}

fn hash_files(kind: &str, roles: impl Iterator<Item = FileRole>, hashes: &[blake3::Hash]) -> IdHasher {
    let mut hasher = IdHasher::new(kind);
    for (role, hash) in roles.zip(hashes) {
        hasher = hasher.field((role as u32).to_le_bytes()).field(hash.as_bytes());
    }
    hasher
}
