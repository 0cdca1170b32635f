//! `faultline info`.

use std::process::ExitCode;

use anyhow::Result;
use faultline_client::v1 as pb;
use serde_json::json;

use crate::args::DesignArgs;
use crate::output::{self, count};
use crate::service::{Service, ServiceArgs};

const SHOWN_NAMES: usize = 12;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Print one line of JSON, with every port and cell type
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    design: DesignArgs,
    #[command(flatten)]
    service: ServiceArgs,
}

pub(crate) async fn run(args: Args) -> Result<ExitCode> {
    upload_and_print(&args.design, &args.service.start().await?, args.json).await
}

pub(super) async fn upload_and_print(design: &DesignArgs, service: &Service, as_json: bool) -> Result<ExitCode> {
    let target = design.upload_any(service).await?;
    let request = pb::GetDesignRequest { design: target.design.clone() };
    let design = service.client.designs().get_design(request).await?.into_inner().design.unwrap_or_default();
    print(&design, &target.fetch_pattern_sets(&service.client).await?, as_json)?;
    Ok(ExitCode::SUCCESS)
}

pub(super) fn print(design: &pb::Design, sets: &[pb::PatternSet], as_json: bool) -> std::io::Result<()> {
    if !as_json {
        return output::print_lines(lines(design, sets));
    }
    let set = |set: &pb::PatternSet| {
        let pb::PatternSet { id, name, patterns, chains, scan_cells, .. } = set;
        json!({"id": id, "name": name, "patterns": patterns, "chains": chains, "scan_cells": scan_cells})
    };
    let mut value = json!(design.summary.clone().unwrap_or_default());
    value["id"] = json!(design.id);
    value["name"] = json!(design.name);
    value["warnings"] = design.warnings.iter().map(ToString::to_string).collect();
    value["pattern_sets"] = sets.iter().map(set).collect();
    output::print_json(&value)
}

fn lines(design: &pb::Design, sets: &[pb::PatternSet]) -> Vec<String> {
    let summary = design.summary.clone().unwrap_or_default();
    let some = |names: &[String]| {
        let more = if names.len() > SHOWN_NAMES { ", ..." } else { "" };
        if names.is_empty() {
            String::new()
        } else {
            format!(": {}{more}", names[..names.len().min(SHOWN_NAMES)].join(", "))
        }
    };
    let ports =
        |ports: &Option<pb::Ports>| ports.as_ref().map_or("0".into(), |it| format!("{}{}", it.count, some(&it.names)));
    let mut types: Vec<_> = summary.cell_types.iter().collect();
    types.sort_by_key(|(_, count)| std::cmp::Reverse(**count));
    let types: Vec<_> = types.iter().map(|(name, count)| format!("{count} {name}")).collect();
    let always = [
        ("design", format!("{} ({})", design.name, design.id)),
        ("inputs", ports(&summary.inputs)),
        ("outputs", ports(&summary.outputs)),
        ("cells", format!("{}{}", summary.cells, some(&types))),
        ("flip-flops", summary.flip_flops.to_string()),
        ("fault sites", summary.sites.to_string()),
        ("warnings", design.warnings.len().to_string()),
    ];
    let if_any = [
        ("top module", summary.top.clone()),
        ("inouts", ports(&summary.bidirectionals)),
        ("latches", summary.latches.to_string()),
        ("black boxes", summary.black_boxes.to_string()),
        ("neighbours", summary.neighbour_pairs.to_string()),
    ];
    let sets = sets.iter().map(|set| {
        let (patterns, chains) = (count(set.patterns, "pattern"), count(set.chains, "chain"));
        (
            "pattern set",
            format!("{} ({}): {patterns}, {chains}, {}", set.name, set.id, count(set.scan_cells, "scan cell")),
        )
    });
    let rows =
        always.into_iter().chain(if_any.into_iter().filter(|(_, value)| !["", "0"].contains(&&**value))).chain(sets);
    rows.map(|(label, value)| format!("{label:<12} {value}")).collect()
}
