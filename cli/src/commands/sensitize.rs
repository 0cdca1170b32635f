//! `faultline sensitize`.

use std::process::ExitCode;

use anyhow::Result;
use faultline_client::v1 as pb;
use serde_json::json;

use crate::args::DesignArgs;
use crate::output;
use crate::service::ServiceArgs;

#[derive(clap::Args)]
pub(crate) struct Args {
    /// Only these patterns, by number, with commas between them
    #[arg(long, value_name = "N", value_delimiter = ',')]
    pattern: Vec<u64>,
    /// The most bits in a set
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..=8))]
    max_size: u32,
    /// The work, in gate evaluations, after which a pattern's sets so far are given
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    budget: Option<u64>,
    /// List the sets under each pattern's counts
    #[arg(long, conflicts_with = "json")]
    full: bool,
    /// Print one line of JSON for each pattern, with its sets
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    design: DesignArgs,
    #[command(flatten)]
    service: ServiceArgs,
}

pub(crate) async fn run(args: Args) -> Result<ExitCode> {
    let service = args.service.start().await?;
    let target = args.design.upload(&service).await?;
    let request = pb::SensitizeRequest {
        pattern_set: target.one_pattern_set()?,
        design: target.design,
        patterns: args.pattern,
        max_size: args.max_size,
        budget: args.budget.unwrap_or(0),
        with_sets: args.full || args.json,
    };
    let mut responses = service.client.analysis().sensitize(request).await?.into_inner();
    if !args.json {
        let sizes = (1..=args.max_size).map(|size| format!("sets of {size}"));
        output::print_lines([row("pattern", ["inputs".to_owned()].into_iter().chain(sizes))])?;
    }
    let (mut sets, mut totals, mut patterns) = (Vec::new(), vec![0; args.max_size as usize + 1], 0);
    while let Some(pb::SensitizeResponse { pattern, inputs, counts, sets: some, budget_spent, more }) =
        responses.message().await?
    {
        sets.extend(some.into_iter().map(|set| set.inputs));
        if more {
            continue;
        }
        if budget_spent {
            output::warn(format!(
                "pattern {pattern}: the budget ended the search; a larger --budget may find more sets"
            ));
        }
        let (sets, numbers) = (std::mem::take(&mut sets), [&[inputs.into()], &counts[..]].concat());
        totals.iter_mut().zip(&numbers).for_each(|(total, number)| *total += number);
        patterns += 1;
        if args.json {
            output::print_json(
                &json!({"pattern": pattern, "inputs": inputs, "counts": counts, "sets": sets, "budget_spent": budget_spent}),
            )?;
        } else {
            let heading = row(&pattern.to_string(), numbers.iter().map(u64::to_string));
            output::print_lines([heading].into_iter().chain(sets.iter().map(|set| format!("    {}", set.join(" ")))))?;
        }
    }
    if !args.json && patterns > 1 {
        output::print_lines([row(
            "mean",
            totals.iter().map(|&total| format!("{:.1}", total as f64 / f64::from(patterns))),
        )])?;
    }
    Ok(ExitCode::SUCCESS)
}

fn row(label: &str, cells: impl Iterator<Item = String>) -> String {
    format!("{label:<8}{}", cells.map(|cell| format!("{cell:>11}")).collect::<String>())
}
