//! Designs and pattern sets.

use faultline_proto::v1 as pb;

use super::common::{convert_all, time_if_known};
use crate::schema::{
    FileRole, LayoutSummary, NetlistSummary, PatternCheck, PortList, StoredDesign, StoredMismatch, StoredPatternSet,
    UploadedFile,
};

impl From<StoredDesign> for pb::Design {
    fn from(design: StoredDesign) -> Self {
        Self {
            id: design.id.into(),
            name: design.name,
            top: design.top,
            files: convert_all(design.files),
            summary: design.summary.map(Into::into),
            warnings: convert_all(design.warnings),
            create_time: time_if_known(design.create_time),
            salvaged_name: design.salvaged_name,
            clock_period_ns: design.clock_period_ns,
        }
    }
}

impl From<UploadedFile> for pb::DesignFile {
    fn from(file: UploadedFile) -> Self {
        let role = match file.role {
            FileRole::Patterns => pb::FileRole::Unspecified,
            FileRole::Netlist => pb::FileRole::Netlist,
            FileRole::Library => pb::FileRole::Library,
            FileRole::Neighbours => pb::FileRole::Neighbours,
            FileRole::Include => pb::FileRole::Include,
            FileRole::Mask => pb::FileRole::Mask,
            FileRole::Sdf => pb::FileRole::Sdf,
            FileRole::Lef => pb::FileRole::Lef,
            FileRole::Def => pb::FileRole::Def,
            FileRole::Spice => pb::FileRole::Spice,
        };
        Self { name: file.name, role: role.into(), bytes: file.bytes }
    }
}

impl From<NetlistSummary> for pb::DesignSummary {
    fn from(summary: NetlistSummary) -> Self {
        let ports = |ports: PortList| Some(pb::Ports { count: ports.count, names: ports.names });
        Self {
            top: summary.top,
            inputs: ports(summary.inputs),
            outputs: ports(summary.outputs),
            bidirectionals: ports(summary.bidirectionals),
            cells: summary.cells,
            flip_flops: summary.flip_flops,
            latches: summary.latches,
            black_boxes: summary.black_boxes,
            sites: summary.sites,
            cell_types: summary.cell_types,
            neighbour_pairs: summary.neighbour_pairs,
            delays: summary
                .delays
                .map(|it| pb::DelaySummary { timed_cells: it.timed_cells, longest_path_ns: it.longest_path_ns }),
            layout: summary.layout.map(Into::into),
            cell_models: summary
                .cell_models
                .map(|it| pb::CellModelSummary { modelled_types: it.modelled_types, other_types: it.other_types }),
        }
    }
}

impl From<LayoutSummary> for pb::LayoutSummary {
    fn from(layout: LayoutSummary) -> Self {
        let LayoutSummary { top, outline, layers, cells, placed_cells, nets, routed_nets, other_cells } = layout;
        Self { top, outline: Some(outline.into()), layers, cells, placed_cells, nets, routed_nets, other_cells }
    }
}

impl From<StoredPatternSet> for pb::PatternSet {
    fn from(set: StoredPatternSet) -> Self {
        Self {
            id: set.id.into(),
            design_id: set.design_id.into(),
            name: set.name,
            patterns: set.patterns,
            chains: set.chains,
            scan_cells: set.scan_cells,
            cycles: set.cycles,
            check: Some(set.check.into()),
            warnings: convert_all(set.warnings),
            upload_time: time_if_known(set.upload_time),
            extra_files: convert_all(set.extra_files),
            at_speed_tables: set.at_speed_tables,
            path: set.path,
            scan_features: set.scan_features,
        }
    }
}

impl From<PatternCheck> for pb::Check {
    fn from(check: PatternCheck) -> Self {
        Self {
            compared: check.compared,
            mismatches: check.mismatches,
            unpredicted: check.unpredicted,
            places: convert_all(check.places),
            causes: check.causes,
            wrong_model: check.wrong_model,
        }
    }
}

impl From<StoredMismatch> for pb::MismatchPlace {
    fn from(place: StoredMismatch) -> Self {
        let StoredMismatch { pin, cell, patterns, first_pattern, expected, simulated } = place;
        Self { pin, cell, patterns, first_pattern, expected, simulated }
    }
}
