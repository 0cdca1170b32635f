//! `faultline check`.

use std::process::ExitCode;

use anyhow::{Result, ensure};
use faultline_client::v1 as pb;
use faultline_proto::json::CheckResult;

use super::info::layout_match;
use crate::args::{CheckedDesign, DesignArgs};
use crate::exit::exit_code;
use crate::output::{self, count};
use crate::service::ServiceArgs;

const SHOWN_PLACES: usize = 20;

#[derive(clap::Args)]
pub(crate) struct CheckArgs {
    /// Print one line of JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    design: DesignArgs,
    #[command(flatten)]
    service: ServiceArgs,
}

pub(crate) async fn run(args: CheckArgs) -> Result<ExitCode> {
    let service = args.service.start().await?;
    let CheckedDesign { design, sets } = args.design.check(&service).await?;
    ensure!(!sets.is_empty(), "the design has no pattern set yet");
    let layout = design.summary.and_then(|summary| summary.layout);
    let result = CheckResult { pattern_sets: &sets, layout: layout.as_ref() };
    if args.json {
        output::print_json(&result)?;
    } else {
        output::print_lines(sets.iter().flat_map(lines))?;
        output::print_lines(layout.iter().map(|layout| format!("layout: {}", layout_match(layout))))?;
    }
    Ok(exit_code(result.mismatches() == 0))
}

fn lines(set: &pb::PatternSet) -> Vec<String> {
    let check = set.check.clone().unwrap_or_default();
    let patterns = count(set.patterns, "pattern");
    let values = count(check.compared, "value");
    let mut lines = vec![format!("{}: {patterns}, {values} compared, mismatches: {}", set.name, check.mismatches)];
    for place in check.places.iter().take(SHOWN_PLACES) {
        let pb::MismatchPlace { pin, first_pattern, expected, simulated, .. } = place;
        let cell = place.cell.map(|cell| format!(" cell {cell}")).unwrap_or_default();
        let patterns = count(place.patterns, "pattern");
        let example = format!("pattern {first_pattern} expects {expected}, and the good chip gives {simulated}");
        lines.push(format!("  {pin}{cell}: in {patterns}; {example}"));
    }
    if check.places.len() > SHOWN_PLACES {
        lines.push("  and at more places".into());
    }
    lines.extend(check.causes.iter().map(|cause| format!("  likely cause: {cause}")));
    lines
}
