//! `faultline info`.

use std::process::ExitCode;

use anyhow::Result;
use faultline_client::v1 as pb;
use faultline_proto::json::DesignDetails;

use crate::args::DesignArgs;
use crate::output::Align::Left;
use crate::output::{self, TextTable, count};
use crate::service::{Service, ServiceArgs};

const SHOWN_NAMES: usize = 12;

#[derive(clap::Args)]
pub(crate) struct InfoArgs {
    /// Print one line of JSON, with every port and cell type
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    design: DesignArgs,
    #[command(flatten)]
    service: ServiceArgs,
}

pub(crate) async fn run(args: InfoArgs) -> Result<ExitCode> {
    upload_and_print(&args.design, &args.service.start().await?, args.json).await
}

pub(super) async fn upload_and_print(design: &DesignArgs, service: &Service, as_json: bool) -> Result<ExitCode> {
    let target = design.upload_any(service).await?;
    let design = target.fetch_design(&service.client).await?;
    print(&design, &target.fetch_pattern_sets(&service.client).await?, as_json)?;
    Ok(ExitCode::SUCCESS)
}

pub(super) fn print(design: &pb::Design, sets: &[pb::PatternSet], as_json: bool) -> std::io::Result<()> {
    if as_json {
        output::print_json(&DesignDetails::new(design, sets))
    } else {
        output::print_lines(lines(design, sets))
    }
}

fn lines(design: &pb::Design, sets: &[pb::PatternSet]) -> Vec<String> {
    let summary = design.summary.clone().unwrap_or_default();
    let mut table = TextTable::new([Left, Left]);
    table.add_row(["design", &format!("{} ({})", design.name, design.id)]);
    table.add_row(["inputs", &ports(summary.inputs.as_ref())]);
    table.add_row(["outputs", &ports(summary.outputs.as_ref())]);
    table.add_row(["cells", &cells(&summary)]);
    table.add_row(["flip-flops", &summary.flip_flops.to_string()]);
    table.add_row(["fault sites", &summary.sites.to_string()]);
    table.add_row(["warnings", &design.warnings.len().to_string()]);
    if !summary.top.is_empty() {
        table.add_row(["top module", &summary.top]);
    }
    if summary.bidirectionals.as_ref().is_some_and(|ports| ports.count > 0) {
        table.add_row(["inouts", &ports(summary.bidirectionals.as_ref())]);
    }
    let rare =
        [("latches", summary.latches), ("black boxes", summary.black_boxes), ("neighbours", summary.neighbour_pairs)];
    for (label, number) in rare {
        if number > 0 {
            table.add_row([label, &number.to_string()]);
        }
    }
    if let Some(delays) = &summary.delays {
        let timed = format!("{}, longest path {:.2} ns", count(delays.timed_cells, "cell"), delays.longest_path_ns);
        table.add_row(["delays", &timed]);
    }
    if design.clock_period_ns > 0.0 {
        table.add_row(["clock period", &format!("{} ns", design.clock_period_ns)]);
    }
    if let Some(layout) = &summary.layout {
        let pb::Rectangle { x0, y0, x1, y1 } = layout.outline.unwrap_or_default();
        table.add_row(["layout", &format!("{}, {:.2} by {:.2} µm", layout.top, x1 - x0, y1 - y0)]);
        table.add_row(["", &layout_match(layout)]);
        table.add_row(["layers", &layout.layers.join(", ")]);
    }
    if let Some(models) = &summary.cell_models {
        let types = count(models.modelled_types + models.other_types, "cell type");
        table.add_row(["inside cells", &format!("defects can be named in {} of {types}", models.modelled_types)]);
    }
    for set in sets {
        let sizes = [count(set.patterns, "pattern"), count(set.chains, "chain"), count(set.scan_cells, "scan cell")];
        table.add_row(["pattern set", &format!("{} ({}): {}", set.name, set.id, sizes.join(", "))]);
        for feature in &set.scan_features {
            table.add_row(["", feature]);
        }
    }
    table.lines()
}

/// How well a layout matches its netlist.
pub(super) fn layout_match(layout: &pb::LayoutSummary) -> String {
    let placed = format!("{} of {} placed", layout.placed_cells, count(layout.cells, "cell"));
    let routed = format!("{} of {} routed", layout.routed_nets, count(layout.nets, "net"));
    format!("{placed}, {routed}, and {} with no logic", count(layout.other_cells, "further cell"))
}

fn ports(ports: Option<&pb::Ports>) -> String {
    ports.map_or("0".into(), |ports| number_with_names(ports.count, &ports.names))
}

/// The number of cells, and the commonest types.
fn cells(summary: &pb::DesignSummary) -> String {
    let mut types: Vec<_> = summary.cell_types.iter().collect();
    types.sort_by_key(|&(_, count)| std::cmp::Reverse(count));
    let types: Vec<_> = types.iter().map(|(name, count)| format!("{count} {name}")).collect();
    number_with_names(summary.cells, &types)
}

/// `14: a, b, ...`, with the first few names.
fn number_with_names(number: u64, names: &[String]) -> String {
    if names.is_empty() {
        number.to_string()
    } else if names.len() <= SHOWN_NAMES {
        format!("{number}: {}", names.join(", "))
    } else {
        format!("{number}: {}, ...", names[..SHOWN_NAMES].join(", "))
    }
}
