//! Designs, their pattern sets, and the check of those against the good chip.

use super::object::{json_object, messages, time};
use crate::v1;

/// A design with every port and cell type, as `faultline info` and `faultline designs` print it.
#[derive(Debug)]
pub struct DesignDetails<'a> {
    design: &'a v1::Design,
    summary: v1::DesignSummary,
    pattern_sets: &'a [v1::PatternSet],
}

json_object! {
    DesignDetails<'_> as it {
        bidirectionals: it.summary.bidirectionals,
        black_boxes: it.summary.black_boxes,
        cell_models?: it.summary.cell_models,
        cell_types: it.summary.cell_types,
        cells: it.summary.cells,
        clock_period_ns?: it.design.clock_period_ns,
        delays?: it.summary.delays,
        flip_flops: it.summary.flip_flops,
        id: it.design.id,
        inputs: it.summary.inputs,
        latches: it.summary.latches,
        layout?: it.summary.layout,
        name: it.design.name,
        neighbour_pairs: it.summary.neighbour_pairs,
        outputs: it.summary.outputs,
        pattern_sets: it.pattern_sets.iter().map(PatternSetSize).collect::<Vec<_>>(),
        sites: it.summary.sites,
        top: it.summary.top,
        warnings: messages(&it.design.warnings),
    }
}
json_object! { v1::Ports { count, names } }
json_object! { v1::DelaySummary { timed_cells, longest_path_ns } }
json_object! { v1::LayoutSummary { top, outline, layers, cells, placed_cells, nets, routed_nets, other_cells } }
json_object! { v1::CellModelSummary { modelled_types, other_types } }

impl<'a> DesignDetails<'a> {
    /// The details of a design that has these pattern sets.
    pub fn new(design: &'a v1::Design, pattern_sets: &'a [v1::PatternSet]) -> Self {
        Self { design, summary: design.summary.clone().unwrap_or_default(), pattern_sets }
    }
}

/// A design without its lists of names, as the HTTP routes give it.
#[derive(Debug)]
pub struct DesignOverview {
    /// The design.
    pub design: v1::Design,
    /// Its pattern sets.
    pub pattern_sets: Vec<v1::PatternSet>,
}

json_object! {
    DesignOverview as it {
        cells: it.design.summary.as_ref().map_or(0, |summary| summary.cells),
        create_time: time(it.design.create_time),
        flip_flops: it.design.summary.as_ref().map_or(0, |summary| summary.flip_flops),
        id: it.design.id,
        name: it.design.name,
        pattern_sets,
        sites: it.design.summary.as_ref().map_or(0, |summary| summary.sites),
        warnings: messages(&it.design.warnings),
    }
}

/// The designs that a caller of the HTTP routes may see.
#[derive(Debug)]
pub struct DesignList {
    /// The designs.
    pub designs: Vec<DesignOverview>,
}

json_object! { DesignList { designs } }

/// A pattern set without its warnings.
struct PatternSetSize<'a>(&'a v1::PatternSet);

json_object! {
    PatternSetSize<'_> as set {
        chains: set.0.chains,
        id: set.0.id,
        name: set.0.name,
        patterns: set.0.patterns,
        scan_cells: set.0.scan_cells,
        scan_features?: set.0.scan_features,
    }
}
json_object! { v1::PatternSet as set { ..PatternSetSize(set), warnings: messages(&set.warnings) } }

/// What `faultline check` found.
#[derive(Debug)]
pub struct CheckResult<'a> {
    /// The sets, each with its check.
    pub pattern_sets: &'a [v1::PatternSet],
    /// How well the layout matches the netlist, if there is one.
    pub layout: Option<&'a v1::LayoutSummary>,
}

json_object! {
    CheckResult<'_> as result {
        compared: result.checks().map(|check| check.compared).sum::<u64>(),
        layout?,
        mismatches: result.mismatches(),
        pattern_sets: result.pattern_sets.iter().map(CheckedSet).collect::<Vec<_>>(),
    }
}

impl CheckResult<'_> {
    /// The mismatches in all the sets.
    pub fn mismatches(&self) -> u64 {
        self.checks().map(|check| check.mismatches).sum()
    }

    fn checks(&self) -> impl Iterator<Item = &v1::Check> {
        self.pattern_sets.iter().filter_map(|set| set.check.as_ref())
    }
}

struct CheckedSet<'a>(&'a v1::PatternSet);

json_object! { CheckedSet<'_> as set { check: set.0.check, name: set.0.name, patterns: set.0.patterns } }
json_object! { v1::Check { causes, compared, mismatches, places, unpredicted, wrong_model? } }
json_object! { v1::MismatchPlace { cell, expected, first_pattern, patterns, pin, simulated } }
