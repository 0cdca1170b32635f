//! What a stored design or pattern set says about itself.

use std::collections::HashMap;

use faultline_core::{ChipLayout, InstanceId, LayerKind};
use faultline_formats::{LayoutMatch, MismatchPlace, Patterns};

use super::loader::LoadedDesign;
use crate::schema::{
    CellModelSummary, DelaySummary, LayoutSummary, NetlistSummary, PatternCheck, PortList, Problem, StoredMismatch,
    StoredPatternSet,
};

const LISTED_PORTS: usize = 4096;
const LISTED_CELL_TYPES: usize = 1000;

pub(super) fn summarise(loaded: &LoadedDesign) -> NetlistSummary {
    let netlist = loaded.design.netlist();
    let mut types = HashMap::<&str, u64>::new();
    for instance in (0..netlist.instance_count()).map(InstanceId::new) {
        *types.entry(netlist.instance(instance).cell_type).or_default() += 1;
    }
    let mut types: Vec<_> = types.into_iter().collect();
    types.sort_by_key(|&(name, count)| (std::cmp::Reverse(count), name));
    let summary = loaded.design.summary();
    NetlistSummary {
        top: summary.top,
        inputs: ports(summary.inputs),
        outputs: ports(summary.outputs),
        bidirectionals: ports(summary.bidirectionals),
        cells: summary.cells as u64,
        flip_flops: summary.flip_flops as u64,
        latches: summary.latches as u64,
        black_boxes: summary.black_boxes as u64,
        sites: netlist.sites().len() as u64,
        cell_types: types.into_iter().take(LISTED_CELL_TYPES).map(|(name, count)| (name.into(), count)).collect(),
        neighbour_pairs: loaded.neighbour_pairs() as u64,
        delays: loaded.delays.as_ref().map(|delays| DelaySummary {
            timed_cells: delays.timed_cells() as u64,
            longest_path_ns: delays.longest_path(),
        }),
        layout: loaded.layout.as_deref().zip(loaded.layout_match.as_ref()).map(|(it, matching)| layout(it, matching)),
        cell_models: loaded.cells.as_ref().map(|cells| CellModelSummary {
            modelled_types: cells.type_count() as u64,
            other_types: cells.left_count() as u64,
        }),
    }
}

fn layout(layout: &ChipLayout, matching: &LayoutMatch) -> LayoutSummary {
    let with_wires = layout.layers().iter().filter(|layer| layer.kind != LayerKind::Other);
    LayoutSummary {
        top: layout.name().into(),
        outline: layout.outline().into(),
        layers: with_wires.map(|layer| layer.name.clone()).collect(),
        cells: matching.cells as u64,
        placed_cells: matching.placed_cells as u64,
        nets: matching.nets as u64,
        routed_nets: matching.routed_nets as u64,
        other_cells: matching.other_cells as u64,
    }
}

fn ports(mut names: Vec<String>) -> PortList {
    let count = names.len() as u64;
    names.truncate(LISTED_PORTS);
    PortList { count, names }
}

/// Fills in what reading the set's files has shown.
pub(super) fn describe(set: &mut StoredPatternSet, patterns: &Patterns) {
    let chains = patterns.set().layout().chains();
    let check = patterns.check();
    set.patterns = patterns.set().len() as u64;
    set.chains = chains.len() as u64;
    set.scan_cells = chains.iter().map(|chain| chain.cells.len() as u64).sum();
    set.cycles = patterns.cycle_count().unwrap_or(0);
    set.scan_features = patterns.scan_features().to_vec();
    set.warnings = patterns.warnings().iter().map(Problem::from).collect();
    set.check = PatternCheck {
        compared: check.compared,
        mismatches: check.mismatches,
        unpredicted: check.unpredicted,
        places: check.places.iter().map(mismatch).collect(),
        causes: check.causes.clone(),
        wrong_model: check.wrong_model.clone().unwrap_or_default(),
    };
}

fn mismatch(place: &MismatchPlace) -> StoredMismatch {
    let level = |level: Option<bool>| level.map_or("X".into(), |level| u8::from(level).to_string());
    StoredMismatch {
        pin: place.pin.clone(),
        cell: place.cell.map(|cell| cell as u32),
        patterns: place.patterns,
        first_pattern: place.first_pattern,
        expected: level(Some(place.expected)),
        simulated: level(place.simulated),
    }
}
